"""The log-concave densities of the bulk benchmarks, in the form that each sampler wants."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import exp, inf, log, log1p, tanh
from typing import Any

from numba import njit
from scipy.stats import sampling

import fastars

from .baseline import PythonARS


@dataclass
class Density:
    """The peers get the mode and good starts. fastars gets the function and the domain only."""

    name: str
    logpdf: Callable[[float], float]
    slope: Callable[[float], float]
    domain: tuple[float, float]
    mode: float
    starts: tuple[float, float]
    pdf: Callable[[float], float]  # for SciPy, each written out
    dpdf: Callable[[float], float]

    @cached_property
    def jitted(self) -> tuple[Any, Any]:
        return njit(self.logpdf), njit(self.slope)

    @cached_property
    def with_args(self) -> tuple[Any, Any]:
        """The same with a location to pass."""
        logpdf, slope = self.jitted
        return njit(lambda x, m: logpdf(x - m)), njit(lambda x, m: slope(x - m))

    def ars(self, rng: Any, slopes: bool = True) -> fastars.ARS:
        logpdf, slope = self.jitted
        return fastars.ARS(logpdf, slope if slopes else None, domain=self.domain, rng=rng)

    def scipy_tdr(self, rng: Any, c: float = -0.5) -> Any:
        return sampling.TransformedDensityRejection(self, mode=self.mode, domain=self.domain, c=c, random_state=rng)

    def scipy_pinv(self, rng: Any) -> Any:
        return sampling.NumericalInversePolynomial(self, center=self.mode, domain=self.domain, random_state=rng)

    def python_ars(self) -> PythonARS:
        logpdf, slope = self.logpdf, self.slope
        return PythonARS(lambda x: (logpdf(x), slope(x)), self.starts, self.domain, random.Random(1))


LINE, POSITIVE = (-inf, inf), (0.0, inf)
DENSITIES = [
    Density(
        "normal",
        lambda x: -x * x / 2,
        lambda x: -x,
        LINE,
        0.0,
        (-1.0, 1.0),
        lambda x: exp(-x * x / 2),
        lambda x: -x * exp(-x * x / 2),
    ),
    Density(
        "exp(-abs(x)³/3)",
        lambda x: -(abs(x) ** 3) / 3,
        lambda x: -x * abs(x),
        LINE,
        0.0,
        (-1.0, 1.0),
        lambda x: exp(-abs(x * x * x) / 3),
        lambda x: -x * abs(x) * exp(-abs(x * x * x) / 3),
    ),
    Density(
        "gamma(3)",
        lambda x: 2 * log(x) - x,
        lambda x: 2 / x - 1,
        POSITIVE,
        2.0,
        (1.0, 4.0),
        lambda x: x * exp(-x) * x,
        lambda x: x * exp(-x) * (2 - x),
    ),
    Density(
        "beta(2, 5)",
        lambda x: log(x) + 4 * log1p(-x),
        lambda x: 1 / x - 4 / (1 - x),
        (0.0, 1.0),
        0.2,
        (0.1, 0.4),
        lambda x: x * (1 - x) ** 4,
        lambda x: (1 - 5 * x) * (1 - x) ** 3,
    ),
    Density(
        "logistic",
        lambda x: -abs(x) - 2 * log1p(exp(-abs(x))),
        lambda x: (1 if x < 0 else -1) * (2 / (1 + exp(-abs(x))) - 1),
        LINE,
        0.0,
        (-1.5, 1.5),
        lambda x: (e := exp(-abs(x))) / (1 + e) ** 2,
        lambda x: -tanh(x / 2) * (e := exp(-abs(x))) / (1 + e) ** 2,
    ),
]
