"""`sample` on formulas of any shape, as plain Python functions."""

import tracemalloc
from collections.abc import Callable
from math import exp, lgamma, log, log1p, sin
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import njit
from scipy.stats import sampling

import fastars

from .bulk import DRAWS
from .densities import DENSITIES, LINE, POSITIVE
from .timing import race, show

# Each with its domain and a centre, which only SciPy gets.
SHAPES: dict[str, tuple[Callable[[float], float], tuple[float, float], float]] = {
    "normal": (lambda x: -x * x / 2, LINE, 0.0),
    "Student t(3)": (lambda x: -2 * log1p(x * x / 3), LINE, 0.0),
    "lognormal": (lambda x: -log(x) - log(x) ** 2 / 2, POSITIVE, 0.4),
    "two normals": (lambda x: np.logaddexp(-x * x / 2, -((x - 5) ** 2) / 2), LINE, 0.0),
    "ripples": (lambda x: sin(5 * x) - x * x / 2, LINE, 0.3),
    "Planck": (lambda x: log(x**3 / (exp(x) - 1)), POSITIVE, 2.8),
    "concentration": (lambda a: 9 * log(a) + lgamma(a) - lgamma(a + 200) - a / 2, POSITIVE, 1.5),
}


_SCIPY_DOMAINS = {"ripples": (-7.0, 7.0)}  # it fails on the whole line


def _inversion(name: str, seed: int) -> Any:
    logpdf, domain, centre = SHAPES[name]
    domain = _SCIPY_DOMAINS.get(name, domain)
    top = logpdf(centre)

    def pdf(x: float) -> float:
        try:
            return exp(logpdf(x) - top)
        except (ArithmeticError, ValueError):
            return 0.0

    rng = np.random.default_rng(seed)
    return sampling.NumericalInversePolynomial(SimpleNamespace(pdf=pdf), center=centre, domain=domain, random_state=rng)


def _shape_row(name: str) -> list[Any]:
    logpdf, domain, _ = SHAPES[name]
    setup = race(
        {
            "fastars": (lambda: [fastars.sample(logpdf, 1_000, domain=domain, rng=seed) for seed in range(5)], 5),
            "PINV": (lambda: [_inversion(name, seed).rvs(1_000) for seed in range(5)], 5),
        }
    )
    ours, theirs, out = fastars.AutoSampler(logpdf, domain=domain, rng=1), _inversion(name, 1), np.empty(DRAWS)
    steady = race({"fastars": (lambda: ours.rvs(out=out), DRAWS), "PINV": (lambda: theirs.rvs(DRAWS), DRAWS)}, 21)
    return [
        name,
        setup.median("fastars") * 1e6,
        setup.ratio("PINV", "fastars"),
        steady.median("fastars") * 1e9,
        steady.ratio("PINV", "fastars"),
    ]


def _one_draw_row(density: Any) -> list[Any]:
    seeds = range(20)
    times = race(
        {
            "fastars": (
                lambda: [fastars.sample(density.logpdf, domain=density.domain, rng=seed) for seed in seeds],
                20,
            ),
            "TDR": (lambda: [density.scipy_tdr(np.random.default_rng(seed)) for seed in seeds], 20),
        },
        21,
    )
    return [density.name, times.median("fastars") * 1e6, times.ratio("fastars", "TDR")]


@njit
def _logistic_loop(b: float, x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(x.size):
        total += y[i] * b * x[i] - log1p(exp(b * x[i]))
    return total


LIKELIHOODS: dict[str, Callable[..., float]] = {
    "Poisson": lambda b, x, y: np.sum(y * b * x - np.exp(b * x)),
    "logistic": lambda b, x, y: np.sum(y * b * x - np.logaddexp(0, b * x)),
    "logistic, a jitted loop": _logistic_loop,
    "logistic, a Cauchy prior": lambda b, x, y: np.sum(y * b * x - np.logaddexp(0, b * x)) - np.log1p(b * b),
    "Student t location": lambda m, x, y: -2 * np.sum(np.log1p((x - m) ** 2 / 3)),
}


def _rows(count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    x = rng.normal(size=count)
    return x, (rng.random(count) < 1 / (1 + np.exp(-x))).astype(float)


def _peak_bytes(job: Callable[[], Any]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _likelihood_row(name: str) -> list[Any]:
    logpdf, large, small = LIKELIHOODS[name], _rows(10**6), _rows(10**5)
    jobs = {
        "large": lambda: fastars.sample(logpdf, 1_000, args=large, rng=1),
        "small": lambda: fastars.sample(logpdf, 1_000, args=small, rng=1),
        "concave": lambda: fastars.ARS(LIKELIHOODS["logistic"], args=large, rng=1).rvs(1_000),
        "ARS": lambda: fastars.ARS(logpdf, args=large, rng=1).rvs(1_000),
        "ARS, small": lambda: fastars.ARS(logpdf, args=small, rng=1).rvs(1_000),
    }
    jobs["small"]()
    times = race({key: (job, 1) for key, job in jobs.items()}, 3, warm_up=False)
    growth = _peak_bytes(jobs["large"]) / _peak_bytes(jobs["small"])
    ratios = [
        times.ratio(*pair)
        for pair in (("large", "ARS"), ("large", "concave"), ("large", "small"), ("ARS", "ARS, small"))
    ]
    return [name, times.median("large"), *ratios, growth]


def shapes() -> None:
    show(
        "sample on a plain function, against SciPy's NumericalInversePolynomial",
        ["Density", "Set-up and 1,000 draws, µs", "Times faster", "Steady, ns per draw", "Times faster"],
        map(_shape_row, SHAPES),
    )
    show(
        "One draw from a new concave formula",
        ["Density", "µs", "Over SciPy TDR's set-up"],
        map(_one_draw_row, DENSITIES),
    )


def likelihoods() -> None:
    show(
        "1,000 draws from a likelihood over 10^6 rows",
        [
            "Likelihood",
            "Seconds",
            "Over ARS",
            "Over ARS on logistic rows",
            "Over 10^5 rows",
            "The same for ARS",
            "Memory over 10^5 rows",
        ],
        map(_likelihood_row, LIKELIHOODS),
    )


def main() -> None:
    shapes()
    likelihoods()
