"""Sparse regression with a horseshoe prior (Carvalho, Polson and Scott 2010), by a compiled Gibbs sampler.

    y ~ Normal(X @ beta, 1),  beta[j] ~ Normal(0, (tau * lambda[j])^2),  tau, lambda[j] ~ half-Cauchy(0, 1)

The conditionals of the scales are not log-concave, and their tails are long, so they take slice steps.
The data are simulated.
"""

import argparse
import time
from math import inf, log, log1p, sqrt

import numpy as np
from numba import njit

import fastars


@njit
def precision(eta: float, count: int, squares: float) -> float:
    """The conditional log-density of 1 / scale^2, for the scale of so many coefficients."""
    return (count - 1) / 2 * log(eta) - eta * squares / 2 - log1p(eta)


@njit(nogil=True)
def gibbs(x: np.ndarray, y: np.ndarray, sweeps: int, rng: np.random.Generator) -> np.ndarray:
    """The chain of each beta, and then of log(tau)."""
    gram, pull, size = np.zeros((x.shape[1], x.shape[1])), np.zeros(x.shape[1]), x.shape[1]
    for row in range(y.size):
        gram += np.outer(x[row], x[row])
        pull += x[row] * y[row]
    beta, local, overall = np.zeros(size), np.ones(size), 1.0
    chain = np.empty((sweeps, size + 1))
    for sweep in range(sweeps):
        for j in range(size):
            beta[j], weight = 0.0, gram[j, j] + overall * local[j]
            beta[j] = rng.normal((pull[j] - np.sum(gram[j] * beta)) / weight, 1 / sqrt(weight))
            local[j] = fastars.slice_step(precision, rng, local[j], (1, overall * beta[j] ** 2), (0, inf))
        overall = fastars.slice_step(precision, rng, overall, (size, np.sum(local * beta**2)), (0, inf))
        chain[sweep, :size], chain[sweep, size] = beta, -log(overall) / 2
    return chain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sweeps", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    truth = np.r_[3.0, -2.0, 1.0, np.zeros(17)]
    x = rng.normal(size=(60, truth.size))
    y = x @ truth + rng.normal(size=60)

    gibbs(x, y, 10, rng)  # compile
    start = time.perf_counter()
    chain = gibbs(x, y, options.sweeps, rng)[options.sweeps // 10 :]
    print(f"{options.sweeps:,} sweeps in {time.perf_counter() - start:.2f} s")
    print(f"{'':10} {'mean':>8} {'sd':>8} {'truth':>8}")
    for j, value in enumerate(truth):
        print(f"{f'beta[{j}]':10} {chain[:, j].mean():8.4f} {chain[:, j].std():8.4f} {value:8.4f}")


if __name__ == "__main__":
    main()
