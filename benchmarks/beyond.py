"""Densities that are not log-concave."""

import random
from collections.abc import Callable
from math import exp, log, log1p, pi, tan
from typing import Any

import numpy as np
from numba import njit

import fastars

from .bulk import DRAWS, extra_megabytes
from .densities import LINE, Density
from .timing import race, show

_LOG_BOUND, _REJECTION_DRAWS, _PYTHON_DRAWS = -log(0.09), 1 << 18, 1 << 13


def mixture(x: float) -> float:
    """2/3 N(0, 1) + 1/3 N(3, 1), unnormalised."""
    t = 3 * x - 4.5 - log(2)
    return -x * x / 2 + max(t, 0.0) + log1p(exp(-abs(t)))


@njit
def concave(x: float) -> tuple[float, float]:
    return -x * x / 2, -x


@njit
def convex(x: float) -> tuple[float, float]:
    t = 3 * x - 4.5 - log(2)
    return np.logaddexp(0.0, t), 3 / (1 + exp(-t))


def draw_cauchy(rng: Any) -> float:
    return 1 + tan(pi * (rng.random() - 0.5))


def log_cauchy(x: float) -> float:
    return -log(pi * (1 + (x - 1) ** 2))


def python_rejection(size: int, rng: Any) -> list[float]:
    draws: list[float] = []
    while len(draws) < size:
        x = draw_cauchy(rng)
        if log(1 - rng.random()) <= mixture(x) - log_cauchy(x) - _LOG_BOUND:
            draws.append(x)
    return draws


_STUDENT = Density(
    "t(3)",
    lambda x: -2 * log1p(x * x / 3),
    lambda x: -4 * x / (3 + x * x),
    LINE,
    0.0,
    (-1.0, 1.0),
    lambda x: (3 + x * x) ** -2,
    lambda x: -4 * x * (3 + x * x) ** -3,
)
_MIXTURE = Density(
    "mixture",
    mixture,
    mixture,
    LINE,
    0.0,
    (-1.0, 4.0),
    lambda x: 2 * exp(-x * x / 2) + exp(-(x - 3) * (x - 3) / 2),
    mixture,
)  # PINV asks for no slope
_JITTED, _PROPOSAL = njit(mixture), (njit(draw_cauchy), njit(log_cauchy))
MAKERS: dict[str, Callable[[], Any]] = {
    "TDR": lambda: fastars.TDR(*_STUDENT.jitted, rng=1),
    "ConcaveConvexARS": lambda: fastars.ConcaveConvexARS(concave, convex, tail_slopes=(0, 3), rng=1),
    "RejectionSampler": lambda: fastars.RejectionSampler(_JITTED, _PROPOSAL, _LOG_BOUND, rng=1),
    "ARMS": lambda: fastars.ARMS(_JITTED, rng=1),
}


def main() -> None:
    rng, source = np.random.default_rng(1), random.Random(1)
    tdr, pinv = _STUDENT.scipy_tdr(rng), _MIXTURE.scipy_pinv(rng)
    contests = [
        ("TDR", DRAWS, "SciPy TDR", lambda: tdr.rvs(DRAWS), DRAWS),
        ("ConcaveConvexARS", DRAWS, "SciPy PINV", lambda: pinv.rvs(DRAWS), DRAWS),
        (
            "RejectionSampler",
            _REJECTION_DRAWS,
            "Python loop, NumPy's Generator",
            lambda: python_rejection(_PYTHON_DRAWS, rng),
            _PYTHON_DRAWS,
        ),
        (
            "RejectionSampler",
            _REJECTION_DRAWS,
            "Python loop, random module",
            lambda: python_rejection(_PYTHON_DRAWS, source),
            _PYTHON_DRAWS,
        ),
        ("ARMS", _REJECTION_DRAWS, "SciPy PINV", lambda: pinv.rvs(DRAWS), DRAWS),
    ]
    rows = []
    for name, size, peer, job, units in contests:
        sampler, out = MAKERS[name](), np.empty(size)
        times = race({name: (lambda sampler=sampler, out=out: sampler.rvs(out=out), size), peer: (job, units)}, 21)
        rows.append(
            [name, times.median(name) * 1e9, peer, times.ratio(peer, name), extra_megabytes(MAKERS[name], 10**7)]
        )
    show(
        "TDR on Student t(3), and the others on the normal mixture",
        ["Sampler", "ns per draw", "Peer", "Times faster", "MB beyond 10^7 draws"],
        rows,
    )
    x = MAKERS["ARMS"]().rvs(1_001_000)[1_000:]
    print(f"\nARMS, lag-1 autocorrelation of 10^6 steps after the first 1,000: {np.corrcoef(x[:-1], x[1:])[0, 1]:.4f}")
