"""Seeds: logistic regression with a random effect for each plate, by a compiled Gibbs sampler.

    r[i] ~ Binomial(n[i], p[i])
    logit(p[i]) = alpha0 + alpha1*x1[i] + alpha2*x2[i] + alpha12*x1[i]*x2[i] + b[i]
    b[i] ~ Normal(0, precision tau),  each alpha ~ Normal(0, precision 1e-6),  tau ~ Gamma(0.001, 0.001)

The data are simulated, unless --data names a JSON file of the form
{"data": {"r": [...], "n": [...], "x1": [...], "x2": [...]}}.
"""

import argparse
import json
import time
from math import exp, log, sqrt
from pathlib import Path

import numpy as np
from numba import njit

import fastars

NAMES = ("alpha0", "alpha1", "alpha2", "alpha12", "sigma")
PRIOR_PRECISION = 1e-6


@njit
def binomial(eta: float, r: float, n: float) -> tuple[float, float]:
    """The log-likelihood of r successes in n trials at log-odds eta, and its slope."""
    odds = exp(-abs(eta))
    p = (1.0 if eta > 0 else odds) / (1.0 + odds)
    return r * eta - n * (max(eta, 0.0) + log(1.0 + odds)), r - n * p


@njit
def effect(b: float, r: float, n: float, rest: float, tau: float) -> tuple[float, float]:
    """The conditional log-density of one plate's effect. `rest` is the rest of its log-odds."""
    value, slope = binomial(rest + b, r, n)
    return value - tau * b * b / 2, slope - tau * b


@njit
def coefficient(
    alpha: float, old: float, column: np.ndarray, eta: np.ndarray, r: np.ndarray, n: np.ndarray
) -> tuple[float, float]:
    """The conditional log-density of one coefficient. `eta` holds the log-odds at its old value."""
    value, slope = -PRIOR_PRECISION * alpha * alpha / 2, -PRIOR_PRECISION * alpha
    for i in range(eta.size):
        if column[i] != 0.0:
            term, term_slope = binomial(eta[i] + (alpha - old) * column[i], r[i], n[i])
            value += term
            slope += term_slope * column[i]
    return value, slope


@njit(nogil=True)
def gibbs(
    design: np.ndarray, r: np.ndarray, n: np.ndarray, sweeps: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The chain of the coefficients and sigma, and the mean evaluations per draw."""
    terms, plates = design.shape
    alpha, b, eta, tau = np.zeros(terms), np.zeros(plates), np.zeros(plates), 10.0
    # A workspace for each variable remembers where that variable's conditional was.
    works = [fastars.workspace() for _ in range(terms + plates)]
    chain = np.empty((sweeps, terms + 1))
    for sweep in range(sweeps):
        for k in range(terms):
            new = fastars.draw(coefficient, rng, (alpha[k], design[k], eta, r, n), work=works[k])
            for i in range(plates):
                eta[i] += (new - alpha[k]) * design[k, i]
            alpha[k] = chain[sweep, k] = new
        squares = 0.0
        for i in range(plates):
            rest = eta[i] - b[i]
            b[i] = fastars.draw(effect, rng, (r[i], n[i], rest, tau), work=works[terms + i])
            eta[i] = rest + b[i]
            squares += b[i] * b[i]
        tau = rng.gamma(0.001 + plates / 2, 1 / (0.001 + squares / 2))
        chain[sweep, terms] = 1 / sqrt(tau)
    evaluations = 0
    for work in works:
        evaluations += fastars.evaluations(work)
    return chain, evaluations / (sweeps * len(works))


def simulate(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """21 plates, with alpha = (-0.5, 0.1, 1.3, -0.8) and sigma = 0.3."""
    x1, x2 = np.repeat([0, 0, 1, 1], [5, 6, 5, 5]), np.repeat([0, 1, 0, 1], [5, 6, 5, 5])
    n = rng.integers(5, 80, x1.size)
    eta = -0.5 + 0.1 * x1 + 1.3 * x2 - 0.8 * x1 * x2 + rng.normal(0, 0.3, x1.size)
    return {"r": rng.binomial(n, 1 / (1 + np.exp(-eta))), "n": n, "x1": x1, "x2": x2}


def load(path: Path | None, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The design matrix, with a row for each coefficient, and the successes and trials."""
    data = simulate(rng) if path is None else json.loads(path.read_bytes())["data"]
    r, n, x1, x2 = np.array([data[name] for name in ("r", "n", "x1", "x2")], dtype=float)
    if not np.all((r >= 0) & (r <= n)):
        raise ValueError("each r must lie between 0 and n")
    return np.array([np.ones(r.size), x1, x2, x1 * x2]), r, n


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FILE")
    parser.add_argument("--sweeps", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    try:
        data = load(options.data, rng)
    except (OSError, KeyError, TypeError, ValueError) as error:
        parser.error(f"cannot read {options.data}: {error!r}")

    gibbs(*data, 1, rng)  # compile
    start = time.perf_counter()
    chain, evaluations = gibbs(*data, options.sweeps, rng)
    seconds = time.perf_counter() - start
    print(f"{options.sweeps:,} sweeps in {seconds:.2f} s, {evaluations:.2f} evaluations per draw")
    print(f"{'':8} {'mean':>8} {'sd':>8}")
    for name, draws in zip(NAMES, chain[options.sweeps // 50 :].T, strict=True):
        print(f"{name:8} {draws.mean():8.4f} {draws.std():8.4f}")


if __name__ == "__main__":
    main()
