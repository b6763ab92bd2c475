"""The formulas of the families of `scipy.stats`.

Each is for loc = 0 and scale = 1, and takes SciPy's shapes in SciPy's order.
"""

import math
from math import inf, nan, pi
from typing import Any, NamedTuple

from ..._trace.registry import RULES
from ..._trace.tracer import Tracer
from .. import elementary as o
from .. import special
from ..elementary import LOG_2, Rule, exp, log, log1p, softplus, where
from ..special import betaln, gammaln, log_choose, log_ndtr, xlog1py, xlogy

ROOT_TAU, _LOG_PI = math.log(2 * pi) / 2, math.log(pi)
REALS, _POSITIVE, _UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)


class Law(NamedTuple):
    log_density: Rule
    support: Any = REALS  # or a function of the shapes
    log_above: Rule | None = None  # of the survival function
    log_below: Rule | None = None
    signed: tuple[int, ...] = ()  # the shapes that need not be positive


def _normal(z: Tracer) -> Tracer:
    return -(z**2) / 2 - ROOT_TAU


def _gamma(z: Tracer, a: Tracer) -> Tracer:
    return xlogy(a - 1, z) - z - gammaln(a)


def _student_above(z: Tracer, v: Tracer) -> Tracer:
    if v.node.low == inf:
        return log_ndtr(-z)
    tail = special.betainc(v / 2, 0.5, v / (v + z**2)) / 2
    return where(z > 0, log(tail), log1p(-tail))


def _cauchy_above(z: Tracer) -> Tracer:
    return log(RULES["arctan2"](1.0, z)) - _LOG_PI


def _laplace_above(z: Tracer) -> Tracer:
    return where(z > 0, -z - LOG_2, log1p(-exp(z) / 2))


def _tail_index(z: Tracer, c: Tracer) -> Tracer:
    """log(1 + c * z) / c, which is z at c = 0."""
    return o.at_zero(c, z, log1p(c * z) / c)


def _normal_between(a: Tracer, b: Tracer) -> Tracer:
    near, far = where(a > 0, -a, b), where(a > 0, -b, a)
    return log_ndtr(near) + log(-o.expm1(log_ndtr(far) - log_ndtr(near)))


def _wald(z: Tracer, mean: Tracer | float = 1.0) -> Tracer:
    return -ROOT_TAU - 1.5 * log(z) - (z - mean) ** 2 / (2 * mean**2) / z


def _crystal_ball(z: Tracer, b: Tracer, m: Tracer) -> Tracer:
    mass = m / b / (m - 1) * exp(-(b**2) / 2) + exp(ROOT_TAU + log_ndtr(b))
    tail = -(b**2) / 2 - m * log1p(-(b + z) * b / m)
    return where(m > 1, where(z > -b, -(z**2) / 2, tail) - log(mass), nan)


_GAMMA = Law(_gamma, _POSITIVE, lambda z, a: log(special.gammaincc(a, z)), lambda z, a: log(special.gammainc(a, z)))
_LOG_UNIFORM = Law(lambda z, a, b: -log(z) - log(log(b) - log(a)), lambda a, b: (a, b))
_VON_MISES = Law(
    lambda z, k: where(k >= 0, k * (o.cos(z) - 1) - 2 * ROOT_TAU - special.log_ive(0, k), nan), signed=(0,)
)
CONTINUOUS = {
    "norm": Law(_normal, log_above=lambda z: log_ndtr(-z), log_below=log_ndtr),
    "lognorm": Law(
        lambda z, s: _normal(log(z) / s + s) + s**2 / 2 - log(s),
        _POSITIVE,
        lambda z, s: log_ndtr(-log(z) / s),
        lambda z, s: log_ndtr(log(z) / s),
    ),
    "halfnorm": Law(
        lambda z: _normal(z) + LOG_2,
        _POSITIVE,
        lambda z: log_ndtr(-z) + LOG_2,
        lambda z: log(RULES["erf"](z / math.sqrt(2))),
    ),
    "truncnorm": Law(lambda z, a, b: _normal(z) - _normal_between(a, b), lambda a, b: (a, b), signed=(0, 1)),
    "skewnorm": Law(lambda z, a: _normal(z) + log_ndtr(a * z) + LOG_2, signed=(0,)),
    "exponnorm": Law(lambda z, k: (0.5 / k - z) / k + log_ndtr(z - 1 / k) - log(k)),
    "gennorm": Law(lambda z, b: log(b / 2) - gammaln(1 / b) - abs(z) ** b),
    "johnsonsu": Law(lambda z, a, b: log(b) - log1p(z**2) / 2 + _normal(a + b * o.arcsinh(z)), signed=(0,)),
    "t": Law(
        lambda z, v: where(v == inf, _normal(z), -betaln(v / 2, 0.5) - log(v) / 2 - (v + 1) / 2 * log1p(z**2 / v)),
        log_above=_student_above,
        log_below=lambda z, v: _student_above(-z, v),
    ),
    "cauchy": Law(lambda z: -_LOG_PI - log1p(z**2), log_above=_cauchy_above, log_below=lambda z: _cauchy_above(-z)),
    "halfcauchy": Law(lambda z: LOG_2 - _LOG_PI - log1p(z**2), _POSITIVE),
    "laplace": Law(lambda z: -abs(z) - LOG_2, log_above=_laplace_above, log_below=lambda z: _laplace_above(-z)),
    "logistic": Law(lambda z: -softplus(z) - softplus(-z), log_above=lambda z: -softplus(z)),
    "hypsecant": Law(lambda z: -_LOG_PI - log(o.cosh(z))),
    "gumbel_r": Law(lambda z: -z - exp(-z), log_below=lambda z: -exp(-z)),
    "gumbel_l": Law(lambda z: z - exp(z), log_above=lambda z: -exp(z)),
    "moyal": Law(lambda z: -(z + exp(-z)) / 2 - ROOT_TAU),
    "crystalball": Law(_crystal_ball),
    "loggamma": Law(lambda z, c: c * z - exp(z) - gammaln(c)),
    "genextreme": Law(
        lambda z, c: where(c * z < 1, -(1 - c) * _tail_index(z, -c) - exp(-_tail_index(z, -c)), -inf), signed=(0,)
    ),
    "genpareto": Law(lambda z, c: where(c * z > -1, -(1 + c) * _tail_index(z, c), -inf), _POSITIVE, signed=(0,)),
    "expon": Law(lambda z: -z, _POSITIVE, lambda z: -z),
    "truncexpon": Law(lambda z, b: -z - log(-o.expm1(-b)), lambda b: (0.0, b)),
    "gamma": _GAMMA,
    "erlang": _GAMMA,
    "chi2": Law(
        lambda z, v: _gamma(z / 2, v / 2) - LOG_2,
        _POSITIVE,
        lambda z, v: log(special.gammaincc(v / 2, z / 2)),
        lambda z, v: log(special.gammainc(v / 2, z / 2)),
    ),
    "chi": Law(lambda z, v: xlogy(v - 1, z) - z**2 / 2 - (v / 2 - 1) * LOG_2 - gammaln(v / 2), _POSITIVE),
    "invgamma": Law(lambda z, a: -(a + 1) * log(z) - 1 / z - gammaln(a), _POSITIVE),
    "gengamma": Law(lambda z, a, c: log(abs(c)) + xlogy(c * a - 1, z) - z**c - gammaln(a), _POSITIVE, signed=(1,)),
    "nakagami": Law(lambda z, v: LOG_2 + xlogy(v, v) - gammaln(v) + xlogy(2 * v - 1, z) - v * z**2, _POSITIVE),
    "rayleigh": Law(lambda z: log(z) - z**2 / 2, _POSITIVE, lambda z: -(z**2) / 2),
    "maxwell": Law(lambda z: 2 * log(z) + _normal(z) + LOG_2, _POSITIVE),
    "rice": Law(lambda z, b: log(z) - (z - b) ** 2 / 2 + special.log_ive(0, z * b), _POSITIVE, signed=(0,)),
    "weibull_min": Law(lambda z, c: log(c) + xlogy(c - 1, z) - z**c, _POSITIVE, lambda z, c: -(z**c)),
    "weibull_max": Law(lambda z, c: log(c) + xlogy(c - 1, -z) - (-z) ** c, (-inf, 0.0)),
    "invweibull": Law(lambda z, c: log(c) - (c + 1) * log(z) - z**-c, _POSITIVE, log_below=lambda z, c: -(z**-c)),
    "gompertz": Law(lambda z, c: log(c) + z - c * o.expm1(z), _POSITIVE, lambda z, c: -c * o.expm1(z)),
    "invgauss": Law(_wald, _POSITIVE),
    "wald": Law(_wald, _POSITIVE),
    "geninvgauss": Law(
        lambda z, p, b: xlogy(p - 1, z) - b * (z + 1 / z - 2) / 2 - LOG_2 - log(RULES["kve"](p, b)),
        _POSITIVE,
        signed=(0,),
    ),
    "levy": Law(lambda z: -1.5 * log(z) - 0.5 / z - ROOT_TAU, _POSITIVE),
    "pareto": Law(lambda z, b: log(b) - (b + 1) * log(z), (1.0, inf), lambda z, b: -b * log(z)),
    "lomax": Law(lambda z, c: log(c) - (c + 1) * log1p(z), _POSITIVE, lambda z, c: -c * log1p(z)),
    "fisk": Law(
        lambda z, c: log(c) + xlogy(c - 1, z) - 2 * softplus(c * log(z)), _POSITIVE, lambda z, c: -softplus(c * log(z))
    ),
    "burr12": Law(lambda z, c, d: log(c * d) + xlogy(c - 1, z) - (d + 1) * softplus(c * log(z)), _POSITIVE),
    "betaprime": Law(lambda z, a, b: xlogy(a - 1, z) - (a + b) * log1p(z) - betaln(a, b), _POSITIVE),
    "f": Law(
        lambda z, m, n: (
            xlogy(m / 2 - 1, z) + m / 2 * log(m / n) - (m + n) / 2 * log1p(m / n * z) - betaln(m / 2, n / 2)
        ),
        _POSITIVE,
    ),
    "beta": Law(
        lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b),
        _UNIT,
        lambda z, a, b: log(special.betainc(b, a, 1 - z)),
        lambda z, a, b: log(special.betainc(a, b, z)),
    ),
    "uniform": Law(lambda z: 0.0, _UNIT, log_below=log),
    "arcsine": Law(lambda z: -_LOG_PI - (log(z) + log1p(-z)) / 2, _UNIT),
    "powerlaw": Law(lambda z, a: log(a) + xlogy(a - 1, z), _UNIT),
    "triang": Law(lambda z, c: LOG_2 + log(where(z < c, z / c, (1 - z) / (1 - c))), _UNIT, signed=(0,)),
    "loguniform": _LOG_UNIFORM,
    "reciprocal": _LOG_UNIFORM,
    "vonmises": _VON_MISES,
    "vonmises_line": _VON_MISES._replace(support=(-pi, pi)),
}


def _chance(p: Tracer, log_mass: Tracer) -> Tracer:
    return where((p >= 0) & (p <= 1), log_mass, nan)


DISCRETE = {
    "poisson": Law(lambda k, mu: where(mu >= 0, xlogy(k, mu) - mu - gammaln(k + 1), nan), _POSITIVE, signed=(0,)),
    "bernoulli": Law(lambda k, p: _chance(p, xlogy(k, p) + xlog1py(1 - k, -p)), _UNIT, signed=(0,)),
    "binom": Law(
        lambda k, n, p: _chance(p, log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p)),
        lambda n, p: (0.0, n),
        signed=(0, 1),
    ),
    "nbinom": Law(
        lambda k, n, p: _chance(p, gammaln(k + n) - gammaln(k + 1) - gammaln(n) + n * log(p) + xlog1py(k, -p)),
        _POSITIVE,
    ),
    "geom": Law(lambda k, p: _chance(p, xlog1py(k - 1, -p) + log(p)), (1.0, inf)),
    "betabinom": Law(
        lambda k, n, a, b: log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        lambda n, a, b: (0.0, n),
        signed=(0,),
    ),
    "hypergeom": Law(
        lambda k, m, n, draws: log_choose(n, k) + log_choose(m - n, draws - k) - log_choose(m, draws),
        lambda m, n, draws: (o.maximum(draws - (m - n), 0.0), o.minimum(n, draws)),
        signed=(1, 2),
    ),
    "logser": Law(lambda k, p: _chance(p, k * log(p) - log(k) - log(-log1p(-p))), (1.0, inf)),
    "zipf": Law(lambda k, a: -a * log(k) - log(special.zeta(a)), (1.0, inf)),
    "yulesimon": Law(lambda k, a: log(a) + betaln(k, a + 1), (1.0, inf)),
    "dlaplace": Law(lambda k, a: log(RULES["tanh"](a / 2)) - a * abs(k)),
    "randint": Law(lambda k, low, high: -log(high - low), lambda low, high: (low, high - 1), signed=(0, 1)),
}
