"""A queue with one server, simulated in compiled code that takes its service times from a stream.

Arrivals are Poisson. Most jobs are quick and a few are slow, so the service time has two modes. The
Pollaczek-Khinchine formula gives the mean wait, from the first two moments of the service time.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from math import exp, inf, log
from typing import Any

import numpy as np
from numba import njit
from scipy import integrate

import fastars

RATE = 0.4  # of arrivals


def service(t: float) -> float:
    return log(t * exp(-3 * t) + 0.02 * exp(-((t - 4) ** 2) / 0.5))


@njit(nogil=True)
def mean_wait(stream: Any, rng: np.random.Generator, duration: float) -> float:
    """By Lindley's recursion. How many jobs arrive is not known beforehand."""
    clock = wait = total = 0.0
    jobs = 0
    while clock < duration:
        gap = rng.exponential(1 / RATE)
        clock, total, jobs = clock + gap, total + wait, jobs + 1
        wait = max(wait + stream.next() - gap, 0.0)
    return total / jobs


def exact_wait() -> float:
    mass, first, second = (integrate.quad(lambda t, k=k: t**k * exp(service(t)), 0, 40)[0] for k in range(3))
    return RATE * second / mass / (2 * (1 - RATE * first / mass))


def simulate(duration: float, runs: int, seed: int) -> np.ndarray:
    sampler, rngs = fastars.AutoSampler(service, domain=(0, inf)), np.random.default_rng(seed).spawn(runs)
    with ThreadPoolExecutor() as pool:
        return np.array(list(pool.map(lambda rng: mean_wait(sampler.stream(rng), rng, duration), rngs)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=1e7)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    simulate(10.0, 1, 0)  # compile
    start = time.perf_counter()
    waits = simulate(options.duration, 16, options.seed)
    print(f"about {16 * RATE * options.duration:,.0f} jobs in {time.perf_counter() - start:.2f} s")
    print(f"mean wait:   {waits.mean():.4f} +/- {waits.std(ddof=1) / 4:.4f}")
    print(f"exact value: {exact_wait():.4f}")


if __name__ == "__main__":
    main()
