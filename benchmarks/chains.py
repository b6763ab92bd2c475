"""Chains on a jitted function of a vector, with the warm-up counted."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from math import exp
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from numba import njit

import fastars

from .gibbs import effective_size
from .timing import race, show

_DRAWS, _WALKERS, _STEPS, _ROUNDS = 20_000, 32, 3_000, 5


@njit
def line(theta: np.ndarray, years: np.ndarray, y: np.ndarray) -> float:
    squares = 0.0
    for i in range(y.size):
        squares += (y[i] - theta[0] - theta[1] * years[i]) ** 2
    return -y.size * theta[2] - squares * exp(-2 * theta[2]) / 2


def _rate(job: Callable[[], np.ndarray]) -> tuple[float, float]:
    """Effective draws of the slowest coordinate: a second, and a sweep."""
    start = perf_counter()
    chains = job()
    seconds, effective = perf_counter() - start, sum(map(effective_size, chains))
    return effective / seconds, effective / chains[..., 0].size


def calendar_line() -> None:
    rng, years = np.random.default_rng(1), np.arange(1990.0, 2025)
    args = years, 3 + 0.2 * (years - 2000) + rng.normal(size=years.size)
    jobs = {"fastars": partial(fastars.gibbs, line, np.zeros(3), _DRAWS, args=args, rng=rng)}

    def ensemble() -> np.ndarray:
        import emcee

        sampler = emcee.EnsembleSampler(_WALKERS, 3, line, args=args)
        sampler.run_mcmc(1e-3 * rng.normal(size=(_WALKERS, 3)), _STEPS)
        return sampler.get_chain(discard=_STEPS // 5).swapaxes(0, 1)

    jobs["fastars"]()
    peers: Any = jobs | ({"emcee": ensemble} if find_spec("emcee") else {})
    rates = dict(
        zip(peers, np.swapaxes([[_rate(job) for job in peers.values()] for _ in range(_ROUNDS)], 0, 1), strict=True)
    )
    rows = [[name, *np.median(own, axis=0), median(rates["fastars"][:, 0] / own[:, 0])] for name, own in rates.items()]
    show(
        "A line through calendar years, from zero",
        ["Sampler", "Effective draws a second", "A sweep", "fastars over it"],
        rows,
    )


@njit
def group_means(theta: np.ndarray, i: int, y: np.ndarray) -> float:
    if i > 1:
        return -((y[i - 2] - theta[i]) ** 2) * 2 - (theta[i] - theta[0]) ** 2 * exp(-2 * theta[1]) / 2
    return -(y.size - 1) * theta[1] - np.sum((theta[2:] - theta[0]) ** 2) * exp(-2 * theta[1]) / 2


def growth() -> None:
    ys = {str(groups): np.random.default_rng(1).normal(3, 2, groups) for groups in (100, 1_000)}
    call = partial(fastars.gibbs, group_means, draws=1_000, indexed=True, rng=1)
    times = race({name: (partial(call, np.r_[0, 0, y], args=y), 1) for name, y in ys.items()}, _ROUNDS)
    show(
        "Group means, indexed: seconds",
        ["100 groups", "1,000", "Growth"],
        [[*map(times.median, ys), times.ratio("1000", "100")]],
    )


def main() -> None:
    calendar_line()
    growth()
