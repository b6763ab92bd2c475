"""Densities of any shape, typed as people type them, each with a CDF that shares no code with fastars."""

import functools
import math
from dataclasses import dataclass
from math import exp, inf, log, pi, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numba import njit
from scipy import special, stats
from scipy.special import gammaln, logsumexp

from .oracle import quadrature

LINE, POSITIVE, UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)


class Formula(NamedTuple):
    logpdf: Any
    domain: tuple
    truth: Any  # a CDF, or the edges of a quadrature of the function itself
    args: tuple = ()

    def cdf(self):
        if callable(self.truth):
            return self.truth
        return quadrature(np.vectorize(lambda x: self.logpdf(x, *self.args), otypes=[float]), self.truth)[0]


def even(left, right, *breaks, count=1_500):
    return np.union1d(np.linspace(left, right, count), breaks)


def wide(left, right, *breaks, count=2_000):
    return np.union1d(np.geomspace(left, right, count), breaks)


def mixture(*parts):
    return lambda x: sum(weight * part.cdf(x) for weight, part in parts) / sum(weight for weight, _ in parts)


def pole_tail_and_two_modes(x):
    return np.log(x**-0.5 * np.exp(-x) / sqrt(pi) + stats.norm.pdf(x, 30, 2) + 0.5 / (1 + x) ** 1.5)


_rng = np.random.default_rng(7)
claims = _rng.lognormal(1.0, 0.8, 40)
table = pd.DataFrame({"dose": _rng.normal(size=90), "exposure": _rng.uniform(0.5, 2, 90)})
table["events"] = _rng.poisson(table.exposure * np.exp(0.4 * table.dose))
table["died"] = _rng.random(90) < special.expit(table.dose)
outliers = np.r_[_rng.normal(size=30), _rng.normal(9, 1, 27)]
design, weights = _rng.normal(size=(50, 3)), np.array([0.5, -1.0, 0.2])
response = design @ weights + _rng.standard_t(3, 50)
angles = _rng.vonmises(0.3, 2.0, 25)
bins, heights = np.array([0.0, 1.0, 2.5, 3.0, 7.0]), np.array([2.0, 0.0, 5.0, 0.5])


def crystal_ball(x, alpha=1.2, n=3.0):
    if x > -alpha:
        return -x * x / 2
    return n * log(n / alpha) - alpha**2 / 2 - n * log(n / alpha - alpha - x)


def beta_decay(energy, end=0.782, mass=0.511):
    momentum = sqrt(energy**2 + 2 * energy * mass)
    eta = 2 * pi / 137 * (energy + mass) / momentum
    return log(eta / (1 - exp(-eta)) * momentum * (energy + mass) * (end - energy) ** 2)


@dataclass
class Nucleus:
    radius: float
    skin: float = 0.54

    @property
    def edge(self):
        return self.radius / self.skin

    def density(self, r):
        return 1 / (1 + math.exp(r / self.skin - self.edge))

    def logpdf(self, r):
        return math.log(4 * pi * r * r * self.density(r))


@njit
def huber(m, ys):
    total = 0.0
    for y in ys:
        if abs(y - m) < 1.345:
            total -= (y - m) ** 2 / 2
        else:
            total -= 1.345 * (abs(y - m) - 1.345 / 2)
    return total - np.log1p(m * m)


def one_coefficient(b, j=1):
    beta = weights.copy()
    beta[j] = b
    return stats.t.logpdf(response - design @ beta, 3).sum()


def two_components(m):
    parts = np.array([stats.norm.logpdf(outliers, m), stats.norm.logpdf(outliers, 4.5, 6)])
    return logsumexp(parts, axis=0, b=np.array([[0.4], [0.6]])).sum() - m * m / 200


def bernoulli_rows(b, xs, ys):
    likelihood = 1.0
    for x, y in zip(xs, ys, strict=True):
        p = 1 / (1 + math.exp(-b * x))
        likelihood *= p if y else 1 - p
    return math.log(likelihood) - abs(b) ** 0.5


def spliced(x, threshold=5.0):
    body, tail = stats.lognorm(0.8, scale=2), stats.genpareto(0.4, threshold, 3)
    return body.logpdf(x) if x <= threshold else body.logsf(threshold) + tail.logpdf(x)


def _spliced_cdf(x):
    body = stats.lognorm(0.8, scale=2)
    return body.cdf(np.minimum(x, 5)) + body.sf(5) * stats.genpareto(0.4, 5, 3).cdf(x)


def censored_shape(k):
    seen = claims < 6
    return stats.weibull_min.logpdf(claims[seen], k, scale=4).sum() + (~seen).sum() * stats.weibull_min.logsf(
        6, k, scale=4
    )


def makeham(t, age, a=5e-4, b=7e-5, c=1.09):
    return np.log(a + b * c ** (age + t)) - a * t - b * c**age * (c**t - 1) / np.log(c)


FORMULAS = {
    "a pole, a heavy tail and two modes": Formula(
        pole_tail_and_two_modes, POSITIVE, mixture((1, stats.gamma(0.5)), (1, stats.norm(30, 2)), (1, stats.lomax(0.5)))
    ),
    "modes a billion apart": Formula(
        lambda x: logsumexp([-x * x / 2, -((x + 1e9) ** 2) / 8]),
        LINE,
        mixture((1, stats.norm()), (2, stats.norm(-1e9, 2))),
    ),
    "a pole inside": Formula(lambda x: -0.5 * log(abs(x - 2)) - abs(x - 2), LINE, stats.dgamma(0.5, 2).cdf),
    "a tiny scale": Formula(lambda x: -np.log1p((x / 1e-40) ** 2), LINE, stats.cauchy(0, 1e-40).cdf),
    "a floor under the logarithm": Formula(lambda x: np.log(stats.norm.pdf(x) + 1e-300), LINE, special.ndtr),
    "a domain error, caught": Formula(lambda x: _caught(x), LINE, stats.gamma(0.5).cdf),
    # a physicist
    "Fermi-Dirac": Formula(
        lambda e: np.log(np.sqrt(e) / (np.exp((e - 5) / 0.1) + 1)), POSITIVE, wide(1e-7, 9, count=9_000)
    ),
    "Bose-Einstein": Formula(lambda e: log(sqrt(e) / (exp(e) - 1)), POSITIVE, wide(1e-15, 40, count=6_000)),
    "Maxwell-Jüttner": Formula(
        lambda g: np.log(g * np.sqrt(g * g - 1) * np.exp(-g / 0.3) / special.kn(2, 1 / 0.3)),
        (1, inf),
        1 + wide(1e-7, 12),
    ),
    "Crystal Ball": Formula(crystal_ball, LINE, stats.crystalball(1.2, 3).cdf),
    "beta decay": Formula(beta_decay, (0, 0.782), even(0, 0.782)),
    "Woods-Saxon": Formula(Nucleus(6.4).logpdf, POSITIVE, even(0, 25)),
    "hydrogen 3s": Formula(
        lambda r: np.log((r * (27 - 18 * r + 2 * r**2) * np.exp(-r / 3)) ** 2), POSITIVE, even(0, 90, count=9_000)
    ),
    "Rutherford": Formula(lambda t: np.log(np.sin(t) / np.sin(t / 2) ** 4), (1e-3, pi), wide(1e-3, pi, count=9_000)),
    "Henyey-Greenstein": Formula(
        lambda mu, g: -1.5 * np.log(1 + g * g - 2 * g * mu), (-1, 1), 1 - wide(1e-9, 2, count=9_000)[::-1], (0.95,)
    ),
    "Watt": Formula(lambda e: np.log(np.exp(-e / 0.988) * np.sinh(np.sqrt(2.249 * e))), POSITIVE, wide(1e-7, 40)),
    "synchrotron": Formula(lambda x: np.log(x * special.kv(5 / 3, x)), POSITIVE, wide(1e-24, 40, count=6_000)),
    "NFW": Formula(lambda r: np.log(np.log(1 + r) - r / (1 + r)) - 3 * np.log(r + 0.1), (0, 10), wide(1e-4, 10)),
    "double slit": Formula(
        lambda x: np.log(np.cos(4 * x) ** 2 * np.sinc(x / 3) ** 2), (-12, 12), even(-12, 12, count=9_000)
    ),
    "a histogram": Formula(lambda x: np.log(heights[np.searchsorted(bins, x) - 1]), (0, 7), even(0, 7, *bins)),
    # a statistician
    "Poisson regression in pandas": Formula(
        lambda b: (table.events * b * table.dose - table["exposure"] * np.exp(b * table.dose)).sum() - np.log1p(b * b),
        LINE,
        even(-0.3, 1.1, count=200),
    ),
    "probit": Formula(
        lambda b, x, y: np.sum(np.log(np.where(y, stats.norm.cdf(b * x), 1 - stats.norm.cdf(b * x)))),
        LINE,
        even(-0.4, 3.2, count=500),
        (table.dose.values, table.died.values),
    ),
    "Huber, row by row": Formula(huber, LINE, even(-3, 12), (outliers,)),
    "one coefficient of many": Formula(one_coefficient, LINE, even(-2.5, 0.5, count=400)),
    "a mixture's mean": Formula(two_components, LINE, even(-3, 12, count=600)),
    "a product over rows": Formula(bernoulli_rows, LINE, even(-1, 4, 0), (table.dose.tolist(), table.died.tolist())),
    "von Mises concentration": Formula(
        lambda k: k * np.cos(angles - 0.3).sum() - 25 * np.log(special.i0(k)), POSITIVE, even(0, 12)
    ),
    "correlation": Formula(
        lambda r: -10 * log(1 - r * r) - (19 - 24 * r + 21) / (2 * (1 - r * r)) * 0.5, (-1, 1), even(-1, 1)
    ),
    "half-Cauchy scale": Formula(
        lambda s: (
            stats.halfcauchy.logpdf(s, scale=5)
            + sum(stats.norm.logpdf(y, 0, sqrt(v + s**2)) for y, v in ((28, 225), (8, 100), (-3, 256)))
        ),
        POSITIVE,
        wide(1e-5, 1e4, count=500),
    ),
    "a kernel estimate by hand": Formula(
        lambda x: np.log(np.mean(np.exp(-0.5 * ((x - outliers) / 0.2) ** 2))),
        LINE,
        mixture(*[(1, stats.norm(y, 0.2)) for y in outliers]),
    ),
    "Dirichlet precision": Formula(
        lambda a: 12 * (gammaln(3 * a) - 3 * gammaln(a)) - 48 * (a - 1) - 2 * np.log1p(a), POSITIVE, even(0, 15)
    ),
    # an actuary
    "lognormal with a Pareto tail": Formula(spliced, POSITIVE, _spliced_cdf),
    "a censored Weibull shape": Formula(censored_shape, POSITIVE, even(0.3, 3.5, count=400)),
    "Gompertz-Makeham": Formula(functools.partial(makeham, age=40), POSITIVE, even(0, 95)),
    "Burr": Formula(
        lambda x: np.log(2 * 0.8 * (x / 1e4) ** 2 / (x * (1 + (x / 1e4) ** 2) ** 1.8)),
        POSITIVE,
        stats.burr12(2, 0.8, scale=1e4).cdf,
    ),
    "excess of a deductible": Formula(
        lambda y: stats.pareto(1.1, scale=500).logpdf(y + 2e3), POSITIVE, stats.lomax(1.1, scale=2e3).cdf
    ),
    "the largest of ten claims": Formula(
        lambda x: 9 * np.log(special.gammainc(2.5, x)) + 1.5 * np.log(x) - x,
        POSITIVE,
        lambda x: special.gammainc(2.5, x) ** 10,
    ),
    "Wang's transform": Formula(
        lambda u: 0.5 * stats.norm.ppf(u), UNIT, lambda u: special.ndtr(special.ndtri(u) - 0.5)
    ),
    "seasonal claims": Formula(
        lambda t: np.log(1.2 + np.cos(2 * pi * (t % 1))) - 0.3 * math.floor(t),
        (0, 6),
        even(0, 6, *range(6), count=5_000),
    ),
}


def _caught(x):
    try:
        return -math.log(x) / 2 - x
    except ValueError:
        return -inf
