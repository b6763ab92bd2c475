"""Three models of the BUGS examples, each from one short joint density.

The data are simulated, unless --data names a JSON file of the form {"data": {"r": [...], "n": [...], ...}}: with x
and t for Pump, r and n for Surgical, and x1 and x2 too for Seeds.
"""

import argparse
import json
from math import exp, inf, lgamma, log, log1p
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

import fastars

Array = np.ndarray


@njit
def binomial(eta: float, r: float, n: float) -> float:
    return r * eta - n * (max(eta, 0.0) + log1p(exp(-abs(eta))))


@njit
def precision(log_tau: float, count: int, squares: float) -> float:
    """Normal effects with the precision tau ~ Gamma(0.001, 0.001), as a density of log(tau)."""
    return (0.001 + count / 2) * log_tau - (0.001 + squares / 2) * exp(log_tau)


@njit
def pump(theta: Array, x: Array, t: Array) -> float:
    """alpha, beta, and each pump's rate."""
    alpha, beta = theta[0], theta[1]
    total = -alpha - 0.9 * log(beta) - beta + x.size * (alpha * log(beta) - lgamma(alpha))
    for i in range(x.size):
        total += (alpha + x[i] - 1) * log(theta[2 + i]) - (beta + t[i]) * theta[2 + i]
    return total


@njit
def surgical(theta: Array, r: Array, n: Array) -> float:
    """mu, log(tau), and each hospital's log-odds."""
    total = squares = 0.0
    for i in range(r.size):
        total, squares = total + binomial(theta[2 + i], r[i], n[i]), squares + (theta[2 + i] - theta[0]) ** 2
    return total + precision(theta[1], r.size, squares) - 1e-6 * theta[0] ** 2 / 2


@njit
def plate(theta: Array, k: int, data: Array) -> float:
    r, n, x1, x2 = data[k, 0], data[k, 1], data[k, 2], data[k, 3]
    return binomial(theta[0] + theta[1] * x1 + theta[2] * x2 + theta[3] * x1 * x2 + theta[5 + k], r, n)


@njit
def seeds(theta: Array, data: Array) -> float:
    """Four coefficients, log(tau), and each plate's effect. The columns of the data are r, n, x1 and x2."""
    total = squares = 0.0
    for k in range(len(data)):
        total, squares = total + plate(theta, k, data), squares + theta[5 + k] ** 2
    for j in range(4):
        total -= 1e-6 * theta[j] ** 2 / 2
    return total + precision(theta[4], len(data), squares)


@njit
def seeds_indexed(theta: Array, i: int, data: Array) -> float:
    """The same, less the terms that do not hold theta[i]."""
    if i > 4:
        return plate(theta, i - 5, data) - exp(theta[4]) * theta[i] ** 2 / 2
    if i == 4:
        return precision(theta[4], len(data), np.sum(theta[5:] ** 2))
    total = -1e-6 * theta[i] ** 2 / 2
    for k in range(len(data)):
        if (i % 2 == 0 or data[k, 2]) and (i < 2 or data[k, 3]):
            total += plate(theta, k, data)
    return total


def posterior(model: str, data: dict[str, Any], draws: int, **options: Any) -> dict[str, Array]:
    """The chains of the model's main quantities."""
    if model == "pump":
        x, t = np.array([data["x"], data["t"]], float)
        chain = fastars.gibbs(pump, np.ones(2 + x.size), draws, args=(x, t), domain=(0, inf), **options)
        return {"alpha": chain[..., 0], "beta": chain[..., 1]}
    if model == "surgical":
        r, n = np.array([data["r"], data["n"]], float)
        chain = fastars.gibbs(surgical, np.zeros(2 + r.size), draws, args=(r, n), **options)
        return {"mu": chain[..., 0], "sigma": np.exp(-chain[..., 1] / 2)}
    table = np.column_stack([data[name] for name in ("r", "n", "x1", "x2")]).astype(float)
    logpdf = seeds_indexed if options.get("indexed") else seeds
    chain = fastars.gibbs(logpdf, np.zeros(5 + len(table)), draws, args=(table,), **options)
    coefficients = {name: chain[..., j] for j, name in enumerate(("alpha0", "alpha1", "alpha2", "alpha12"))}
    return coefficients | {"sigma": np.exp(-chain[..., 4] / 2)}


def simulate(rng: np.random.Generator) -> dict[str, Array]:
    x1, x2, n, t = np.arange(20) // 10, np.arange(20) % 2, rng.integers(10, 80, 20), rng.uniform(1, 100, 20)
    eta = -0.5 + 1.3 * x2 - 0.8 * x1 * x2 + rng.normal(0, 0.3, 20)
    r, x = rng.binomial(n, 1 / (1 + np.exp(-eta))), rng.poisson(t * rng.gamma(0.7, 1, 20))
    return {"r": r, "n": n, "x1": x1, "x2": x2, "x": x, "t": t}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", choices=("pump", "surgical", "seeds"))
    parser.add_argument("--data", type=Path, metavar="FILE")
    parser.add_argument("--draws", type=int, default=20_000)
    options = parser.parse_args()
    data = json.loads(options.data.read_bytes())["data"] if options.data else simulate(np.random.default_rng(1))
    print(f"{options.model}, 4 chains of {options.draws:,} draws\n{'':8} {'mean':>8} {'sd':>8}")
    for name, chain in posterior(options.model, data, options.draws, rng=1, workers=-1).items():
        print(f"{name:8} {chain.mean():8.4f} {chain.std():8.4f}")


if __name__ == "__main__":
    main()
