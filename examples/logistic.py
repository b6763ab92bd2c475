"""Bayesian logistic regression on simulated data, with one Gibbs chain on each of several threads.

    y[i] ~ Bernoulli(p[i]),  logit(p) = X @ beta,  each beta ~ Normal(0, sd 10)

Every evaluation passes over all the data, so evaluations are the whole cost, and a draw takes three.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from math import exp, log1p

import numpy as np
from numba import njit

import fastars

PRIOR_PRECISION = 0.01
TRUTH = np.array([-0.5, 1.0, -2.0, 0.5, 0.0])


@njit
def conditional(beta: float, column: np.ndarray, rest: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The log-density of one coefficient, and its slope, which shares the exponentials."""
    value, slope = -PRIOR_PRECISION * beta * beta / 2, -PRIOR_PRECISION * beta
    for i in range(y.size):
        eta = rest[i] + beta * column[i]
        odds = exp(-abs(eta))
        value += y[i] * eta - max(eta, 0.0) - log1p(odds)
        slope += column[i] * (y[i] - (1.0 if eta > 0 else odds) / (1.0 + odds))
    return value, slope


@njit(nogil=True)
def gibbs(columns: np.ndarray, y: np.ndarray, sweeps: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The chain of the coefficients, and the mean evaluations per draw."""
    terms = len(columns)
    beta, eta, chain = np.zeros(terms), np.zeros(y.size), np.empty((sweeps, terms))
    works = [fastars.workspace() for _ in range(terms)]
    for sweep in range(sweeps):
        for k in range(terms):
            eta -= beta[k] * columns[k]
            beta[k] = fastars.draw(conditional, rng, (columns[k], eta, y), work=works[k])
            eta += beta[k] * columns[k]
        chain[sweep] = beta
    return chain, sum([fastars.evaluations(work) for work in works]) / chain.size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--sweeps", type=int, default=2_000)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    columns = np.vstack([np.ones(options.rows), rng.normal(size=(TRUTH.size - 1, options.rows))])
    y = (rng.logistic(size=options.rows) < TRUTH @ columns).astype(float)

    gibbs(columns, y, 20, rng)  # compile
    start = time.perf_counter()
    with ThreadPoolExecutor(options.chains) as pool:  # each chain has its own Generator and workspaces
        runs = list(pool.map(lambda own: gibbs(columns, y, options.sweeps, own), rng.spawn(options.chains)))
    seconds, evaluations = time.perf_counter() - start, np.mean([count for _, count in runs])
    print(f"{options.chains} x {options.sweeps:,} sweeps in {seconds:.2f} s, {evaluations:.2f} evaluations per draw")
    print(f"{'':8} {'mean':>8} {'sd':>8} {'truth':>8}")
    for k, draws in enumerate(np.vstack([chain[options.sweeps // 10 :] for chain, _ in runs]).T):
        print(f"beta[{k}]  {draws.mean():8.4f} {draws.std():8.4f} {TRUTH[k]:8.4f}")


if __name__ == "__main__":
    main()
