"""Plausible values: one exact draw from each examinee's posterior ability, as large-scale assessments report them.

The items follow a three-parameter logistic model, whose guessing makes a posterior skewed or even bimodal. Posterior
means understate the spread of abilities, and plausible values do not. The answers are simulated.
"""

import argparse

import numpy as np

import fastars

Array = np.ndarray
GUESSING = 0.2


def chance(ability: Array | float, slope: Array, difficulty: Array) -> Array:
    return GUESSING + (1 - GUESSING) / (1 + np.exp(-slope * (ability - difficulty)))


def logpdf(ability: float, i: int, right: Array, slope: Array, difficulty: Array) -> float:
    p = chance(ability, slope, difficulty)
    return np.sum(right[i] * np.log(p) + (1 - right[i]) * np.log(1 - p)) - ability**2 / 2


def simulate(examinees: int, items: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    slope, difficulty = rng.uniform(0.7, 2.5, items), rng.normal(size=items)
    return rng.binomial(1, chance(rng.normal(size=(examinees, 1)), slope, difficulty)), slope, difficulty


def by_quadrature(right: Array, slope: Array, difficulty: Array) -> tuple[Array, Array]:
    """A grid of abilities, and each examinee's posterior mass at each."""
    grid = np.linspace(-6, 6, 601)
    p = chance(grid[:, None], slope, difficulty)
    masses = np.exp(right @ np.log(p).T + (1 - right) @ np.log1p(-p).T - grid**2 / 2)
    return grid, masses / masses.sum(axis=1, keepdims=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--examinees", type=int, default=20_000)
    count = parser.parse_args().examinees
    data = simulate(count, 12, np.random.default_rng(1))
    values = fastars.draw_each(logpdf, np.arange(count), shared=data, rng=1, workers=-1)
    grid, masses = by_quadrature(*data)
    means, squares = masses @ grid, masses @ grid**2
    print(f"plausible values: mean {values.mean():6.3f}, sd {values.std():.3f}")
    print(f"by quadrature:    mean {means.mean():6.3f}, sd {np.sqrt(squares.mean() - means.mean() ** 2):.3f}")
    print(f"posterior means:  mean {means.mean():6.3f}, sd {means.std():.3f}")


if __name__ == "__main__":
    main()
