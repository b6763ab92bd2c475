"""Pump: failure counts with a gamma prior of unknown shape, by a compiled Gibbs sampler.

    x[i] ~ Poisson(theta[i] * t[i]),  theta[i] ~ Gamma(shape alpha, rate beta)
    alpha ~ Exponential(1),  beta ~ Gamma(0.1, 1)

Only alpha has no standard conditional. The data are simulated, unless --data names a JSON file of
the form {"data": {"x": [...], "t": [...]}}.
"""

import argparse
import json
import time
from math import lgamma, log
from pathlib import Path

import numpy as np
from numba import njit

import fastars


@njit
def shape(alpha: float, pumps: int, pull: float) -> float:
    """The conditional log-density of alpha. Its slope would need the digamma function, so go without."""
    return alpha * pull - pumps * lgamma(alpha)


@njit
def log_gamma_draw(shape: float, rate: float, rng: np.random.Generator) -> float:
    """The log of a gamma draw. The draw itself can underflow to zero when the shape is small."""
    return log(rng.gamma(shape + 1, 1 / rate)) - rng.standard_exponential() / shape


@njit(nogil=True)
def gibbs(x: np.ndarray, t: np.ndarray, sweeps: int, rng: np.random.Generator, work: np.ndarray) -> np.ndarray:
    """The chain of alpha, beta and each theta."""
    pumps = x.size
    alpha = beta = 1.0
    chain = np.empty((sweeps, 2 + pumps))
    for sweep in range(sweeps):
        total = log_total = 0.0
        for i in range(pumps):
            log_theta = log_gamma_draw(alpha + x[i], beta + t[i], rng)
            chain[sweep, 2 + i] = theta = np.exp(log_theta)
            total += theta
            log_total += log_theta
        log_beta = log_gamma_draw(0.1 + pumps * alpha, 1 + total, rng)
        chain[sweep, 1] = beta = np.exp(log_beta)
        pull = pumps * log_beta + log_total - 1
        chain[sweep, 0] = alpha = fastars.draw(shape, rng, (pumps, pull), domain=(0, np.inf), work=work)
    return chain


def load(path: Path | None, rng: np.random.Generator) -> np.ndarray:
    """The counts and the times. Simulated ones have alpha = 0.7 and beta = 0.9."""
    if path is None:
        t = np.exp(rng.uniform(0, 5, 10))
        return np.array([rng.poisson(rng.gamma(0.7, 1 / 0.9, t.size) * t), t])
    data = json.loads(path.read_bytes())["data"]
    table = np.array([data["x"], data["t"]], dtype=float)
    if not np.all(table >= 0):
        raise ValueError("x and t must not be negative")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FILE")
    parser.add_argument("--sweeps", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    try:
        x, t = load(options.data, rng)
    except (OSError, KeyError, TypeError, ValueError) as error:
        parser.error(f"cannot read {options.data}: {error!r}")

    gibbs(x, t, 100, rng, fastars.workspace())  # compile
    work, start = fastars.workspace(), time.perf_counter()
    chain = gibbs(x, t, options.sweeps, rng, work)
    seconds, evaluations = time.perf_counter() - start, fastars.evaluations(work) / options.sweeps
    print(f"{options.sweeps:,} sweeps in {seconds:.2f} s, {evaluations:.2f} evaluations per draw")
    print(f"{'':10} {'mean':>8} {'sd':>8}")
    names = ["alpha", "beta", *(f"theta[{i + 1}]" for i in range(x.size))]
    for name, draws in zip(names, chain[options.sweeps // 50 :].T, strict=True):
        print(f"{name:10} {draws.mean():8.4f} {draws.std():8.4f}")


if __name__ == "__main__":
    main()
