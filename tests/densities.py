"""Test densities, as a few jitted families so that few need compiling. Stored pickles name some of them."""

from math import inf, lgamma
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy import special, stats

import fastars

from .oracle import quadrature_cdf

jit = njit(error_model="numpy")
LINE, POSITIVE = (-inf, inf), (0.0, inf)
POWER, GAMMA, BETA, LINEAR, LOG_RATE, SURVIVAL, CANCELLING, STUDENT, PARETO, FISHER, BUMPS, FLAWED = range(12)


@jit
def family(x, kind, a, b, c, d):
    """(value, slope) of one of many densities."""
    if kind == POWER:  # exponent, location, scale, offset
        z = (x - b) / c
        return d - abs(z) ** a / a, -np.sign(z) * abs(z) ** (a - 1) / c
    if kind == GAMMA:  # shape, location, scale. NaN below the location
        return (a - 1) * np.log(x - b) - (x - b) / c, (a - 1) / (x - b) - 1 / c
    if kind == BETA:  # two shapes, location, scale. -inf outside
        z = (x - c) / d
        if not 0 < z < 1:
            return -inf, np.nan
        return (a - 1) * np.log(z) + (b - 1) * np.log1p(-z), ((a - 1) / z - (b - 1) / (1 - z)) / d
    if kind == LINEAR:  # slope, and -inf above b
        return (a * x, a) if x < b else (-inf, 0.0)
    if kind == LOG_RATE:  # count, prior mean, prior precision
        return a * x - np.exp(x) - c * (x - b) ** 2 / 2, a - np.exp(x) - c * (x - b)
    if kind == SURVIVAL:  # the logistic density as p * (1 - p), whose right tail is rounding noise
        p = 1 / (1 + np.exp(-x))
        return np.log(p) + np.log(1 - p), 1 - 2 * p
    if kind == CANCELLING:  # a Dirichlet process's log-concentration, with no slope
        return a * x - np.exp(-x) / 2 + lgamma(np.exp(x)) - lgamma(np.exp(x) + b), np.nan
    if kind == STUDENT:  # degrees of freedom, location, scale, offset
        z = (x - b) / c
        return d - (a + 1) / 2 * np.log1p(z * z / a), -(a + 1) * z / (a + z * z) / c
    if kind == PARETO:
        return -(a + 1) * np.log(x), -(a + 1) / x
    if kind == FISHER:
        return (a / 2 - 1) * np.log(x) - (a + b) / 2 * np.log1p(a * x / b), (a / 2 - 1) / x - (a + b) / 2 * a / (
            b + a * x
        )
    if kind == BUMPS:  # unit normals at -a and a
        return -x * x / 2 + np.logaddexp(a * x, -a * x), a * np.tanh(a * x) - x
    # FLAWED: a normal whose slope is a times too steep, with the value d between b and c
    return d if b < x < c else -x * x / 2, -a * x


@jit
def value(x, kind, a, b, c, d):
    return family(x, kind, a, b, c, d)[0]


@jit
def slope(x, kind, a, b, c, d):
    return family(x, kind, a, b, c, d)[1]


def member(kind, a=0.0, b=0.0, c=1.0, d=0.0):
    return kind, float(a), float(b), float(c), float(d)


@jit
def normal(x):
    return -x * x / 2, -x


@jit
def shifted(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2, (mean - x) / sd**2


@jit
def mixture(x):
    """2/3 N(0, 1) + 1/3 N(3, 1), unnormalised."""
    return np.logaddexp(-x * x / 2, -((x - 3) ** 2) / 2 - np.log(2))


@jit
def mixture_convex(x):
    t = 3 * x - 4.5 - np.log(2)
    return np.logaddexp(0, t), 3 / (1 + np.exp(-t))


def mixture_cdf(x):
    return (2 * special.ndtr(x) + special.ndtr(x - 3)) / 3


@jit
def draw_cauchy(rng):
    return 1 + rng.standard_cauchy()


@jit
def log_cauchy(x):
    return -np.log(np.pi * (1 + (x - 1) ** 2))


def plain_gamma(x, shape):
    return (shape - 1) * np.log(x) - x


def pole_tail_and_modes(x):
    """Equal parts of gamma(1/2), Lomax(1/2), N(30, 2^2) and N(60, 2^2)."""
    normals = (np.exp(-((x - 30) ** 2) / 8) + np.exp(-((x - 60) ** 2) / 8)) / np.sqrt(8 * np.pi)
    return np.log(np.exp(-x) / np.sqrt(np.pi * x) + 0.5 / (1 + x) ** 1.5 + normals)


def pole_tail_and_modes_cdf(x):
    return (special.erf(np.sqrt(x)) + 1 - (1 + x) ** -0.5 + special.ndtr(x / 2 - 15) + special.ndtr(x / 2 - 30)) / 4


def poisson_50(k):
    return k * np.log(50) - special.gammaln(k + 1)


def unreadable_poisson_50(k):
    return poisson_50(int(str(k)))


def unreadable_normal(x):
    return -(float(str(x)) ** 2) / 2


SAMPLERS = {
    "ARS": (lambda rng: fastars.ARS(normal, rng=rng), special.ndtr),
    "TDR": (lambda rng: fastars.TDR(family, args=member(STUDENT, 3), rng=rng), lambda x: special.stdtr(3, x)),
    "ConcaveConvexARS": (
        lambda rng: fastars.ConcaveConvexARS(normal, mixture_convex, tail_slopes=(0, 3), rng=rng),
        mixture_cdf,
    ),
    "AutoSampler": (
        lambda rng: fastars.AutoSampler(pole_tail_and_modes, domain=POSITIVE, rng=rng),
        pole_tail_and_modes_cdf,
    ),
    "RejectionSampler": (
        lambda rng: fastars.RejectionSampler(mixture, (draw_cauchy, log_cauchy), -np.log(0.09), rng=rng),
        mixture_cdf,
    ),
    "ARMS": (lambda rng: fastars.ARMS(mixture, rng=rng), mixture_cdf),
}
EXACT = [name for name in SAMPLERS if name != "ARMS"]


class Target(NamedTuple):
    args: tuple
    outcome: Any  # the CDF, or the class of the right error
    domain: tuple = LINE
    start: Any = None


def _gaussian(mean, sd, offset=0.0, domain=LINE, start=None):
    cdf = stats.truncnorm((domain[0] - mean) / sd, (domain[1] - mean) / sd, mean, sd).cdf
    return Target(
        member(POWER, 2, mean, sd, offset), stats.norm(mean, sd).cdf if domain == LINE else cdf, domain, start
    )


def _log_rate(count, mean, precision):
    return quadrature_cdf(lambda x: count * x - np.exp(x) - precision * (x - mean) ** 2 / 2, -12, 6)


def _concentration(x):
    return 1.5 * x - np.exp(-x) / 2 - sum(np.log(np.exp(x) + i) for i in range(10))


LOG_CONCAVE = {
    "normal": _gaussian(0, 1),
    "far and narrow": _gaussian(1e9, 1),
    "tiny": _gaussian(-1e-3, 1e-12),
    "vast": _gaussian(0, 1e40),
    "large offset": _gaussian(5, 2, -1e9),
    "far tail": _gaussian(0, 1, domain=(-inf, -40.0)),
    "vast box": _gaussian(3, 1, domain=(-1e300, 1e300)),
    "starts on one side": _gaussian(-300, 1, start=(0.0, 1.0, 2.0)),
    "starts on the bounds": _gaussian(0, 1, domain=(-1.0, 2.0), start=(2.0, -1.0)),
    "a start at the mode": _gaussian(1e-14, 1, start=(-3.0, 0.0, 3.0)),
    "starts that nearly coincide": _gaussian(0, 1, start=(1.0, 1.0 + 1e-15, 1.0 + 2e-15)),
    "absurd starts": _gaussian(0, 1, start=(-1e140, 1e200)),
    "kink": Target(member(POWER, 1, 7.3), stats.laplace(7.3).cdf),
    "far kink": Target(member(POWER, 1, -1e8, 0.1), stats.laplace(-1e8, 0.1).cdf),
    "nearly a box": Target(member(POWER, 200), quadrature_cdf(lambda x: -(x**200) / 200, -1.1, 1.1)),
    "gamma": Target(member(GAMMA, 1.2), stats.gamma(1.2).cdf, POSITIVE),
    "shifted gamma": Target(member(GAMMA, 1e6, -50, 1e-3), stats.gamma(1e6, -50, 1e-3).cdf, (-50.0, inf)),
    "exponential": Target(member(LINEAR, -1e7, inf), stats.expon(scale=1e-7).cdf, POSITIVE),
    "flat": Target(member(LINEAR, 0, inf), stats.uniform(-3, 1003).cdf, (-3.0, 1000.0)),
    "mode on a hidden edge": Target(member(LINEAR, 1e4, 2.5), lambda x: np.exp(1e4 * (x - 2.5))),
    "beta": Target(member(BETA, 1.01, 300, 0, 1), stats.beta(1.01, 300).cdf, (0.0, 1.0)),
    "hidden support": Target(member(BETA, 2, 3, 20, 5), stats.beta(2, 3, 20, 5).cdf),
    "hidden box with a start": Target(member(BETA, 1, 1, 1e3, 1e-4), stats.uniform(1e3, 1e-4).cdf, start=1e3 + 1e-5),
    "a start that overflows": Target(member(LOG_RATE, 4, 0, 1e-6), _log_rate(4, 0, 1e-6), start=705.0),
    "a start past overflow": Target(member(LOG_RATE, 0, 1, 1), _log_rate(0, 1, 1), start=1e5),
    "noisy tail": Target(member(SURVIVAL), special.expit, start=(-1.0, 1.0, 28.0, 33.0, 35.0, 36.0)),
    "cancelling terms": Target(
        member(CANCELLING, 1.5, 10), quadrature_cdf(_concentration, -6, 9), start=(-2.0, 0.0, 31.0)
    ),
}

UNUSABLE = {
    "heavy tails": Target(member(STUDENT, 4), fastars.ConcavityError),
    "two modes": Target(member(BUMPS, 2.5), fastars.ConcavityError, start=(-3.5, 0.0, 3.5)),
    "far modes": Target(member(BUMPS, 40), fastars.ConcavityError, start=(-40.0, 0.0, 40.0)),
    "convex": Target(member(POWER, -1), fastars.ConcavityError, (1.0, 5.0)),
    "a pole": Target(member(GAMMA, 0.5), fastars.ConcavityError, POSITIVE),
    "a hole": Target(member(FLAWED, 1, 0.2, 0.4, -inf), fastars.ConcavityError),
    "a dent": Target(member(FLAWED, 1, 0.2, 0.4, -0.2), fastars.ConcavityError),
    "rising": Target(member(LINEAR, 2, inf), fastars.ImproperDensityError),
    "flat half-line": Target(member(LINEAR, 0, inf), fastars.ImproperDensityError, POSITIVE),
    "no support": Target(member(LINEAR, 0, -inf), fastars.ImproperDensityError),
    "domain forgotten": Target(member(GAMMA, 3), fastars.DensityValueError),
    "NaN in the tail": Target(member(FLAWED, 1, 2, inf, np.nan), fastars.DensityValueError),
    "+inf": Target(member(FLAWED, 1, 0.2, 0.4, inf), fastars.DensityValueError),
    "too narrow": Target(member(POWER, 2, 1, 1e-17), fastars.SamplingError),
    "too large": Target(member(POWER, 2, 0, 1, 1e18), fastars.SamplingError),
    "just too large": Target(member(POWER, 2, 5, 1, 2e12), fastars.SamplingError),
    "too large and negative": Target(member(POWER, 2, 0, 1, -1e18), fastars.SamplingError),
}


def hulls(targets):
    """(name, function) for the tangent and the chord hull of each target."""
    return [
        (name, hull)
        for name, target in targets.items()
        for hull in ("tangents", "chords")
        if hull == "chords" or target.args[0] != CANCELLING
    ]


FUNCTION = {"tangents": family, "chords": value}


def student_family(x, v):
    return -(v + 1) / 2 * np.log1p(x * x / v)


def sheared_normal(x, y):
    return -(x * x + (y - x) ** 2) / 2


def normal_mean(mean, y):
    return -np.sum((y - mean) ** 2) / 2
