"""`sample` on formulas of any shape, as plain Python functions."""

import tracemalloc
from collections.abc import Callable
from math import exp, expm1, lgamma, log, log1p, sin
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import njit
from scipy import interpolate
from scipy.special import gammaln
from scipy.stats import sampling

import fastars

from .bulk import DRAWS
from .densities import DENSITIES, LINE, POSITIVE
from .history import Jobs
from .timing import race, show

# Each with its domain and a centre, which only SciPy gets.
SHAPES: dict[str, tuple[Callable[[float], float], tuple[float, float], float]] = {
    "normal": (lambda x: -x * x / 2, LINE, 0.0),
    "Student t(3)": (lambda x: -2 * log1p(x * x / 3), LINE, 0.0),
    "lognormal": (lambda x: -log(x) - log(x) ** 2 / 2, POSITIVE, 0.4),
    "two normals": (lambda x: np.logaddexp(-x * x / 2, -((x - 5) ** 2) / 2), LINE, 0.0),
    "ripples": (lambda x: sin(5 * x) - x * x / 2, LINE, 0.3),
    "powers": (lambda x: -(abs(x) ** 4.2) + abs(x) ** 2.1 + 0.1 * x * x, LINE, 0.7),
    "Planck": (lambda x: log(x**3 / (exp(x) - 1)), POSITIVE, 2.8),
    "concentration": (lambda a: 9 * log(a) + lgamma(a) - lgamma(a + 200) - a / 2, POSITIVE, 1.5),
}


_PDFS: dict[str, Callable[[float], float]] = {  # the same for SciPy, each in its quickest form
    "normal": lambda x: exp(-x * x / 2),
    "Student t(3)": lambda x: (1 + x * x / 3) ** -2,
    "lognormal": lambda x: exp(-(log(x) ** 2) / 2) / x if x > 0 else 0.0,
    "two normals": lambda x: exp(-x * x / 2) + exp(-(x - 5) * (x - 5) / 2),
    "ripples": lambda x: exp(sin(5 * x) - x * x / 2),
    "powers": lambda x: exp(-(abs(x) ** 4.2) + abs(x) ** 2.1 + 0.1 * x * x),
    "Planck": lambda x: x**3 / expm1(x) if 0 < x < 700 else 0.0,
    "concentration": lambda a: exp(9 * log(a) + lgamma(a) - lgamma(a + 200) - a / 2 + 863) if 0 < a < 1e9 else 0.0,
}
_SCIPY_DOMAINS = {"ripples": (-7.0, 7.0)}  # it fails on the whole line


def _inversion(name: str, seed: int) -> Any:
    _, domain, centre = SHAPES[name]
    pdf, domain, rng = _PDFS[name], _SCIPY_DOMAINS.get(name, domain), np.random.default_rng(seed)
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
    "Student t, two modes": lambda m, x, y: -2 * np.sum(np.log1p((x + 3 - abs(m)) ** 2 / 3)),
    "Student t scale": lambda s, x, y: np.sum(-s - 2 * np.log1p((x * np.exp(-s)) ** 2 / 3)),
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
    one_mode = (2, 4) if "two modes" in name else (-np.inf, np.inf)
    jobs = {
        "large": lambda: fastars.sample(logpdf, 1_000, args=large, rng=1),
        "small": lambda: fastars.sample(logpdf, 1_000, args=small, rng=1),
        "concave": lambda: fastars.ARS(LIKELIHOODS["logistic"], args=large, rng=1).rvs(1_000),
        "ARS": lambda: fastars.ARS(logpdf, args=large, domain=one_mode, rng=1).rvs(1_000),
        "ARS, small": lambda: fastars.ARS(logpdf, args=small, domain=one_mode, rng=1).rvs(1_000),
    }
    jobs["small"]()
    times = race({key: (job, 1) for key, job in jobs.items()}, 3, warm_up=False)
    growth = _peak_bytes(jobs["large"]) / _peak_bytes(jobs["small"])
    ratios = [
        times.ratio(*pair)
        for pair in (("large", "ARS"), ("large", "concave"), ("large", "small"), ("ARS", "ARS, small"))
    ]
    return [name, times.median("large"), *ratios, growth]


def dispersion_jobs() -> Jobs:
    """A negative binomial's, for `rows.py`, whose own imports an earlier fastars lacks."""
    rng = np.random.default_rng(1)
    mean = np.exp(rng.normal(1, 1, 1000))
    y = rng.negative_binomial(3, 3 / (3 + mean))

    def logpdf(r: float, y: np.ndarray, mean: np.ndarray) -> float:
        return np.sum(gammaln(y + r) - gammaln(r) + r * np.log(r) - (y + r) * np.log(r + mean)) - r / 10

    def job() -> float:
        return fastars.sample(logpdf, args=(y, mean * rng.uniform(0.99, 1.01)), domain=POSITIVE, rng=rng)

    return {"dispersion": job}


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


def spline() -> None:
    knots = np.linspace(0, 10, 1_000)
    fit = interpolate.CubicSpline(
        knots, np.exp(-knots / 3) * (1.2 + np.sin(2 * knots)) + np.exp(-50 * (knots - 7) ** 2)
    )
    jobs = {
        "fastars": lambda: fastars.sample(lambda x: np.log(fit(x)), 1_000, domain=(0, 10), rng=1),
        "PINV": lambda: sampling.NumericalInversePolynomial(SimpleNamespace(pdf=fit), center=1, domain=(0, 10)).rvs(
            1_000
        ),
    }
    times = race({name: (job, 1) for name, job in jobs.items()})
    row = [times.median("fastars") * 1e3, times.ratio("PINV", "fastars")]
    show("A cubic spline of 1,000 knots: set-up and 1,000 draws", ["ms", "Times faster than PINV"], [row])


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
    spline()
    likelihoods()
