"""Draws on the integers."""

from math import inf, lgamma, log
from typing import Any

import numpy as np
from numba import njit
from scipy import stats
from scipy.stats import sampling

import fastars

from . import unuran
from .bulk import DRAWS
from .timing import race, show

_SETS = 20_000
_NATURAL = (0.0, inf)


@njit
def com_poisson(k: int, log_mu: float, nu: float) -> float:
    return nu * (k * log_mu - lgamma(k + 1))


@njit
def _sweep(mus: np.ndarray, nus: np.ndarray, out: np.ndarray, rng: Any, work: np.ndarray, hinted: bool) -> None:
    for i in range(out.size):
        args = log(mus[i]), nus[i]
        if hinted:
            scale = (mus[i] / nus[i]) ** 0.5
            out[i] = fastars.draw(com_poisson, rng, args, _NATURAL, mus[i], scale, work=work, discrete=True)
        else:
            out[i] = fastars.draw(com_poisson, rng, args, _NATURAL, work=work, discrete=True)


def poisson() -> None:
    rng, out = np.random.default_rng(1), np.empty(DRAWS, np.int64)
    urn = sampling.DiscreteAliasUrn(stats.poisson.pmf(np.arange(150), 50), random_state=rng)
    jobs = {"SciPy": (lambda: urn.rvs(DRAWS), DRAWS), "NumPy": (lambda: rng.poisson(50, DRAWS), DRAWS)}
    for make in (fastars.ARS, fastars.AutoSampler):
        sampler = make(com_poisson, args=(log(50), 1.0), domain=_NATURAL, discrete=True, rng=rng)
        jobs[make.__name__] = (lambda sampler=sampler: sampler.rvs(out=out), DRAWS)
    times = race(jobs, 21)
    show(
        "2^21 draws from Poisson(50), and how many times faster that is",
        ["Sampler", "ns per draw", "SciPy's DiscreteAliasUrn", "NumPy's poisson"],
        [
            [name, times.median(name) * 1e9, times.ratio("SciPy", name), times.ratio("NumPy", name)]
            for name in ("ARS", "AutoSampler")
        ],
    )


def _changing_row(least: float, most: float) -> list[Any]:
    rng, out, work = np.random.default_rng(1), np.empty(_SETS, np.int64), fastars.workspace()
    mus, nus = np.exp(rng.uniform(log(least), log(most), _SETS)), np.exp(rng.uniform(log(0.5), log(2.0), _SETS))
    ours = {
        "no hints": lambda: _sweep(mus, nus, out, rng, work, False),
        "hints": lambda: _sweep(mus, nus, out, rng, work, True),
        "draw_each": lambda: fastars.draw_each(
            com_poisson, (np.log(mus), nus), domain=_NATURAL, discrete=True, rng=rng
        ),
    }
    dari = unuran.com_poisson(rng)
    peer = {"DARI": lambda: dari(mus, nus, out)} if dari else {}
    times = race({name: (job, _SETS) for name, job in (ours | peer).items()}, 21)
    ratios = [times.ratio("DARI", name) if dari else "" for name in ours]
    return [f"{least:g} to {most:g}", times.median("no hints") * 1e9, *ratios]


def changing() -> None:
    rows = [_changing_row(*means) for means in ((0.5, 5), (5, 50), (1, 1000))]
    show(
        "One COM-Poisson draw for each mu and nu in (1/2, 2): times faster than UNU.RAN's DARI, given the mode and sum",
        ["mu", "ns per draw", "draw, no hints", "draw, start and scale", "draw_each, no hints"],
        rows,
    )
    if not rows[0][-1]:
        print(unuran.MISSING)


def main() -> None:
    poisson()
    changing()
