"""`to_scipy()`: its speed, and its error against closed forms."""

from math import inf
from typing import Any

import numpy as np
from scipy import stats

import fastars

from .bulk import DRAWS
from .densities import DENSITIES, Density
from .timing import race, show

_LAWS = {
    "normal": stats.norm(),
    "gamma(3)": stats.gamma(3),
    "gamma(0.05)": stats.gamma(0.05),
    "Cauchy": stats.cauchy(),
    "Student t(1/2)": stats.t(0.5),
    "lognormal(3)": stats.lognorm(3),
    "arcsine": stats.arcsine(),
}


def _speed_row(density: Density) -> list[Any]:
    def make() -> Any:
        return fastars.AutoSampler(density.logpdf, domain=density.domain).to_scipy()

    ours, theirs, u = make(), density.scipy_pinv(1), np.random.default_rng(1).random(DRAWS)
    steady = race({"fastars": (lambda: ours.ppf(u), DRAWS), "PINV": (lambda: theirs.ppf(u), DRAWS)})
    setup = race({"fastars": (make, 1), "PINV": (lambda: density.scipy_pinv(1), 1)}, 31)
    return [
        density.name,
        steady.median("fastars") * 1e9,
        steady.ratio("PINV", "fastars"),
        setup.median("fastars") * 1e3,
        setup.ratio("PINV", "fastars"),
    ]


def _error_row(name: str) -> list[Any]:
    """Less the probability between a quantile's neighbouring floats, which no method can resolve."""
    law, tail = _LAWS[name], np.geomspace(1e-15, 0.1, 1_000)
    frozen = fastars.AutoSampler(law.logpdf, domain=law.support()).to_scipy()
    u = np.r_[np.random.default_rng(1).random(200_000), tail, 1 - tail]
    x = frozen.ppf(u)
    exact, grain = law.cdf(x), law.cdf(np.nextafter(x, inf)) - law.cdf(np.nextafter(x, -inf))
    return [name, *(f"{np.max(abs(value - exact) - grain):.0e}" for value in (frozen.cdf(x), u))]


def main() -> None:
    show(
        "Quantiles of a plain function, against SciPy's NumericalInversePolynomial",
        ["Density", "ppf on 2^21 points, ns each", "Times faster", "Sampler and to_scipy(), ms", "Times faster"],
        map(_speed_row, DENSITIES),
    )
    show("Largest error against closed forms", ["Density", "cdf", "ppf, in u"], map(_error_row, _LAWS))
