"""The smooth functions of one variable that formulas are built from.

Each gives its value, its two derivatives, and the absolute error that cancellation may have left in
them. Between its `critical_points` all three are monotone, so their values at those and at the ends of
an interval bound them. NaN stands for an unknown value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from math import copysign, exp, expm1, inf, lgamma, log, log1p, nan, pi, sqrt
from typing import Any

import numpy as np

from ..._native.jit import entry, kernel, publish, switch
from ..._native.machine import call_scipy
from .intervals import EVERYTHING, Interval
from .special import BESSEL_FAR, log_normal_cdf, polygammas, reduced_bessel_i, scaled_bessel_k
from .steps import Step

Derivatives = tuple[float, float, float, float]
POSITIVE, NEGATIVE, UNIT, SIGNED_UNIT = (0.0, inf), (-inf, 0.0), (0.0, 1.0), (-1.0, 1.0)
CONCAVE, CONVEX = -1, 1
SINE, BESSEL = 1, 2
MOST_CRITICAL = 3


@dataclass(eq=False)
class Primitive:
    number: int
    derivatives: Any
    reference: Any  # its value on arrays: the name of a function of NumPy or scipy.special, or a function of (t, p, q)
    domain: Interval = EVERYTHING  # beyond it the function counts as undefined, so a rule must keep within it
    image: Interval = EVERYTHING
    critical_points: Callable[[float, float], tuple[float, ...]] = lambda p, q: ()
    periodic: int = 0  # SINE or BESSEL: it has no end of critical points, so `jets.py` has a bound of its own for it
    direction: int = 0  # 1 if it rises throughout, -1 if it falls
    curvature: int = 0
    error: float = 1e-15  # relative, in the value
    scipy: str = ""  # the function whose address it finds in `step.first`


PRIMITIVES: list[Primitive] = []


def primitive(reference: Any, **facts: Any) -> Callable[[Callable[[float, Step], Derivatives]], Primitive]:
    def register(derivatives: Callable[[float, Step], Derivatives]) -> Primitive:
        inlined = derivatives.__name__ in ("EXP", "LOG", "LOG1P", "SQUARE")  # any other compiles when a formula has it
        stub = kernel(derivatives) if inlined else entry(derivatives)
        publish(stub, f"{__name__}.{derivatives.__name__}")
        PRIMITIVES.append(Primitive(len(PRIMITIVES), stub, reference, **facts))
        return PRIMITIVES[-1]

    return register


def _special() -> Any:
    return import_module("scipy.special")


def _log_bessel_i(t: Any, order: float, _: float) -> Any:
    t = np.asarray(t)
    at_zero = -order * log(2.0) - lgamma(order + 1)
    far = (1 - 4 * order * order) / (8 * t) - np.log(2 * pi * t) / 2  # SciPy gives NaN from about 10^9 on
    scaled = np.where(t > max(BESSEL_FAR, 1e5 * order * order), far, np.log(_special().ive(order, t)))
    return np.where(t == 0.0, at_zero, scaled - order * np.log(t))


def _at(*points: float) -> Callable[[float, float], tuple[float, ...]]:
    return lambda p, q: points


@primitive("exp", image=POSITIVE, direction=1, curvature=CONVEX)
def EXP(t: float, step: Step) -> Derivatives:
    value = exp(t)
    return value, value, value, 0.0


@primitive("expm1", image=(-1.0, inf), direction=1, curvature=CONVEX)
def EXPM1(t: float, step: Step) -> Derivatives:
    return expm1(t), exp(t), exp(t), 0.0


@primitive("log", domain=POSITIVE, direction=1, curvature=CONCAVE)
def LOG(t: float, step: Step) -> Derivatives:
    slope = 1.0 / abs(t)
    return log(t), slope, -slope * slope, 0.0


@primitive("log1p", domain=(-1.0, inf), direction=1, curvature=CONCAVE)
def LOG1P(t: float, step: Step) -> Derivatives:
    slope = 1.0 / (1.0 + t)
    return log1p(t), slope, -slope * slope, 0.0


@primitive(
    lambda t, p, q: np.logaddexp(0.0, t), image=POSITIVE, critical_points=_at(0.0), direction=1, curvature=CONVEX
)
def SOFTPLUS(t: float, step: Step) -> Derivatives:
    """log(1 + exp(t))"""
    small = exp(-abs(t))
    share = 1.0 / (1.0 + small)
    return max(t, 0.0) + log1p(small), share if t > 0.0 else small * share, small * share * share, 0.0


@primitive(lambda t, p, q: np.log(-np.expm1(t)), domain=NEGATIVE, image=NEGATIVE, direction=-1, curvature=CONCAVE)
def LOG1MEXP(t: float, step: Step) -> Derivatives:
    """log(1 - exp(t))"""
    steepness = 1.0 / expm1(abs(t))
    return log(-expm1(t)) if t > -0.7 else log1p(-exp(t)), -steepness, -steepness * (1.0 + steepness), 0.0


@primitive("absolute", image=POSITIVE, critical_points=_at(0.0), curvature=CONVEX)
def ABS(t: float, step: Step) -> Derivatives:
    return (abs(t), copysign(1.0, t), 0.0, 0.0) if t else (0.0, 0.0, inf, 0.0)


@primitive("square", image=POSITIVE, critical_points=_at(0.0), curvature=CONVEX)
def SQUARE(t: float, step: Step) -> Derivatives:
    return t * t, 2 * t, 2.0, 0.0


@primitive(lambda t, p, q: np.power(t, p), critical_points=_at(0.0), error=1e-14)
def WHOLE_POWER(t: float, step: Step) -> Derivatives:
    """For whole p from 3 to 64."""
    lower = t ** int(step.p - 2)
    return lower * t * t, step.p * lower * t, step.p * (step.p - 1) * lower, 0.0


@primitive(lambda t, p, q: np.power(t, p), domain=POSITIVE, image=POSITIVE)
def POWER(t: float, step: Step) -> Derivatives:
    t, p = abs(t), step.p
    value = t**p
    if 1e-290 < value < inf:
        return value, p * (value / t), p * (p - 1) * (value / t / t), 0.0
    return value, p * t ** (p - 1), p * (p - 1) * t ** (p - 2), 0.0


@primitive("sin", image=SIGNED_UNIT, periodic=SINE)
def SIN(t: float, step: Step) -> Derivatives:
    return math.sin(t), math.cos(t), -math.sin(t), 0.0


@primitive("cos", image=SIGNED_UNIT, periodic=SINE)
def COS(t: float, step: Step) -> Derivatives:
    return math.cos(t), -math.sin(t), -math.cos(t), 0.0


@primitive("arctan", image=(-1.6, 1.6), critical_points=_at(-sqrt(1 / 3), 0.0, sqrt(1 / 3)), direction=1)
def ARCTAN(t: float, step: Step) -> Derivatives:
    slope = 1.0 / (1.0 + t * t)
    return math.atan(t), slope, -2 * t * slope * slope if slope else 0.0, 0.0


@primitive("arcsin", domain=SIGNED_UNIT, critical_points=_at(0.0), direction=1)
def ARCSIN(t: float, step: Step) -> Derivatives:
    slope = 1.0 / sqrt((1.0 - t) * (1.0 + t))
    return math.asin(t), slope, t * slope * slope * slope, 0.0


@primitive("arcsinh", critical_points=_at(-sqrt(0.5), 0.0, sqrt(0.5)), direction=1)
def ARCSINH(t: float, step: Step) -> Derivatives:
    slope = 1.0 / math.hypot(1.0, t)
    return math.asinh(t), slope, -t * slope * slope * slope if slope else 0.0, 0.0


@primitive(
    "tanh", image=SIGNED_UNIT, critical_points=_at(-math.atanh(sqrt(1 / 3)), 0.0, math.atanh(sqrt(1 / 3))), direction=1
)
def TANH(t: float, step: Step) -> Derivatives:
    value, slope = math.tanh(t), 1.0 / math.cosh(t) / math.cosh(t)
    return value, slope, -2 * value * slope, 0.0


@primitive("erf", image=SIGNED_UNIT, critical_points=_at(-sqrt(0.5), 0.0, sqrt(0.5)), direction=1, error=1e-14)
def ERF(t: float, step: Step) -> Derivatives:
    slope = 2 / sqrt(pi) * exp(-t * t)
    return math.erf(t), slope, -2 * t * slope if slope else 0.0, 0.0


@primitive("log_ndtr", image=NEGATIVE, direction=1, curvature=CONCAVE, error=1e-14)
def LOG_NDTR(t: float, step: Step) -> Derivatives:
    value, slope, curvature = log_normal_cdf(t)
    return value, slope, curvature, -1e-15 * min(t, 40.0) ** 2 * value if t > 0.0 else 0.0


@primitive("ndtri", domain=UNIT, critical_points=_at(0.5), direction=1, error=1e-14, scipy="ndtri")
def NDTRI(t: float, step: Step) -> Derivatives:
    value = call_scipy(step.first, (t,))
    slope = sqrt(2 * pi) * exp(value * value / 2)
    return value, slope, value * slope * slope, 0.0


@primitive("gammaln", domain=POSITIVE, critical_points=_at(1.4616321449683623), curvature=CONVEX, error=2e-15)
def LOG_GAMMA(t: float, step: Step) -> Derivatives:
    slope, curvature, _, _ = polygammas(abs(t))
    return lgamma(t) if 0.0 < t < inf else inf, slope, curvature, 2e-14 if t < 16.0 else 0.0


@primitive("psi", domain=POSITIVE, direction=1, curvature=CONCAVE, error=1e-14)
def DIGAMMA(t: float, step: Step) -> Derivatives:
    value, slope, curvature, _ = polygammas(abs(t))
    return value, slope, curvature, 2e-14 if t < 16.0 else 0.0


@primitive(_log_bessel_i, domain=POSITIVE, direction=-1, curvature=CONVEX, error=1e-13, scipy="ive")
def LOG_BESSEL_I(t: float, step: Step) -> Derivatives:
    """log(ive(p, t) / t^p), for p >= -1/2. Its slope is concave (Simpson and Spector 1984)."""
    value, reduced = reduced_bessel_i(step.first, step.p, t)
    ratio = reduced * t if t < inf else 1.0
    return value, ratio - 1.0, 1.0 - ratio * ratio - (2 * step.p + 1) * reduced, 1e-13 * (1.0 + abs(step.p))


@primitive(
    lambda t, p, q: np.log(_special().kve(p, t)),
    domain=POSITIVE,
    direction=-1,
    curvature=CONVEX,
    error=1e-13,
    scipy="kve",
)
def LOG_BESSEL_K(t: float, step: Step) -> Derivatives:
    """log(kve(p, t)), for p >= 0."""
    value, ratio = scaled_bessel_k(step.first, step.p, t)
    if t < 1e-150:  # the derivatives overflow
        return value, nan, nan, 1e-13
    curvature = 1.0 - ratio * ratio + ((1.0 - 2 * step.p) * ratio + step.p / t) / t
    return value, 1.0 - ratio - step.p / t, curvature, 2e-13 * (1.0 + step.p)


@primitive(
    lambda t, p, q: _special().jv(p, t), domain=POSITIVE, image=SIGNED_UNIT, periodic=BESSEL, error=1e-12, scipy="jv"
)
def BESSEL_J(t: float, step: Step) -> Derivatives:
    """For p >= 0."""
    if t > 1e8:  # the leading term
        size, phase = sqrt(2 / pi / t), (step.p / 2 + 0.25) * pi
        value = size * (math.cos(t) * math.cos(phase) + math.sin(t) * math.sin(phase))
        slope = size * (math.cos(t) * math.sin(phase) - math.sin(t) * math.cos(phase))
        return value, slope, -value, size * min(2 * (1.0 + step.p) ** 2 / t + 1e-15 * t, 2.0)  # as rough as SciPy's own
    value = call_scipy(step.first, (step.p, t))
    below = call_scipy(step.first, (step.p - 1, t))
    above = call_scipy(step.first, (step.p + 1, t))
    bend = (call_scipy(step.first, (step.p - 2, t)) + call_scipy(step.first, (step.p + 2, t)) - 2 * value) / 4
    error = (1e-13 * (1.0 + step.p) + 1e-15 * t) * (abs(value) + abs(above))
    return value, (below - above) / 2, bend, error


def _gamma_critical(a: float, _: float) -> tuple[float, ...]:
    return (a - 1 - sqrt(a - 1), a - 1, a - 1 + sqrt(a - 1)) if a > 1 else ()


@kernel
def _gamma_density(t: float, a: float) -> tuple[float, float]:
    if not 0.0 < t < inf:
        return (0.0, 0.0) if t > 0.0 or a > 2.0 else (nan, nan)
    density = exp((a - 1) * log(t) - t - lgamma(a))
    return density, density * (a - 1 - t) / t if density > 1e-290 or t > 1.0 or a > 2.0 else nan


@primitive(
    lambda t, p, q: _special().gammainc(p, t),
    domain=POSITIVE,
    image=UNIT,
    critical_points=_gamma_critical,
    direction=1,
    error=1e-11,
    scipy="gammainc",
)
def GAMMA_BELOW(t: float, step: Step) -> Derivatives:
    slope, curvature = _gamma_density(t, step.p)
    return call_scipy(step.first, (step.p, t)), slope, curvature, 0.0


@primitive(
    lambda t, p, q: _special().gammaincc(p, t),
    domain=POSITIVE,
    image=UNIT,
    critical_points=_gamma_critical,
    direction=-1,
    error=1e-11,
    scipy="gammaincc",
)
def GAMMA_ABOVE(t: float, step: Step) -> Derivatives:
    slope, curvature = _gamma_density(t, step.p)
    return call_scipy(step.first, (step.p, t)), -slope, -curvature, 0.0


def _beta_critical(a: float, b: float) -> tuple[float, ...]:
    """The mode of the beta density, and its points of inflection."""
    a, b = a - 1, b - 1
    if a + b == 0:
        return ((1 - a) / 2,)
    if a + b == 1:
        return a, (a - 1) / 2 if a else 0.0
    mode, spread = a / (a + b), sqrt(max(a * b / (a + b - 1), 0.0)) / (a + b)
    return mode - spread, mode, mode + spread


@primitive(
    lambda t, p, q: _special().betainc(p, q, t),
    domain=UNIT,
    image=UNIT,
    critical_points=_beta_critical,
    direction=1,
    error=1e-11,
    scipy="betainc",
)
def BETA_BELOW(t: float, step: Step) -> Derivatives:
    a, b = step.p, step.q
    density = exp((a - 1) * log(t) + (b - 1) * log1p(-t) + lgamma(a + b) - lgamma(a) - lgamma(b))
    curvature = density * ((a - 1) / t - (b - 1) / (1 - t)) if density > 1e-290 or a > 2.0 else nan
    return call_scipy(step.first, (a, b, t)), density, curvature, 0.0


derivatives = switch([each.derivatives for each in PRIMITIVES])
