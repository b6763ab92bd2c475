"""The distributions of `scipy.stats`, whose own code turns every argument into an array.

Each formula is for loc = 0 and scale = 1, and takes SciPy's shapes in SciPy's order.
"""

import inspect
import math
import sys
from collections.abc import Callable
from math import inf, nan, pi
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from .._graph.nodes import TraceError, current
from .._trace.library import is_library
from .._trace.registry import OBJECT_RULES, RULES
from .._trace.tracer import Tracer, as_tracer, traced
from . import elementary as o
from . import special
from .elementary import LOG_2, exp, log, log1p, softplus, where
from .fits import Fitted
from .special import betaln, gammaln, log_choose, log_ndtr, xlog1py, xlogy
from .tables import looked_up

Formula = Callable[..., Any]
_ROOT_TAU, _LOG_PI = math.log(2 * pi) / 2, math.log(pi)
_REALS, _POSITIVE, _UNIT = (-inf, inf), (0.0, inf), (0.0, 1.0)


class MassFunction(TraceError):
    """x is the count of a discrete distribution, but is taken to be continuous."""


class Law(NamedTuple):
    log_density: Formula
    support: Any = _REALS  # or a function of the shapes
    log_above: Formula | None = None  # of the survival function
    log_below: Formula | None = None
    signed: tuple[int, ...] = ()  # the shapes that need not be positive


def _normal(z: Any) -> Any:
    return -(z**2) / 2 - _ROOT_TAU


def _gamma(z: Any, a: Any) -> Any:
    return xlogy(a - 1, z) - z - gammaln(a)


def _student_above(z: Any, v: Any) -> Any:
    if v.node.low == inf:
        return log_ndtr(-z)
    tail = special.betainc(v / 2, 0.5, v / (v + z**2)) / 2
    return where(z > 0, log(tail), log1p(-tail))


def _cauchy_above(z: Any) -> Any:
    return log(RULES["arctan2"](1.0, z)) - _LOG_PI


def _laplace_above(z: Any) -> Any:
    return where(z > 0, -z - LOG_2, log1p(-exp(z) / 2))


def _tail_index(z: Any, c: Any) -> Any:
    """log(1 + c * z) / c, which is z at c = 0."""
    return o.at_zero(c, z, log1p(c * z) / c)


def _normal_between(a: Any, b: Any) -> Any:
    near, far = where(a > 0, -a, b), where(a > 0, -b, a)
    return log_ndtr(near) + log(-o.expm1(log_ndtr(far) - log_ndtr(near)))


def _wald(z: Any, mean: Any = 1.0) -> Any:
    return -_ROOT_TAU - 1.5 * log(z) - (z - mean) ** 2 / (2 * mean**2) / z


def _zeta(a: Any) -> float:
    return sys.modules["scipy.special"].zeta(o.fixed(a, "the exponent of zipf"))


_GAMMA = Law(_gamma, _POSITIVE, lambda z, a: log(special.gammaincc(a, z)), lambda z, a: log(special.gammainc(a, z)))
_LOG_UNIFORM = Law(lambda z, a, b: -log(z) - log(log(b) - log(a)), lambda a, b: (a, b))
_VON_MISES = Law(
    lambda z, k: where(k >= 0, k * (o.cos(z) - 1) - 2 * _ROOT_TAU - special.log_ive(0, k), nan), signed=(0,)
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
    "moyal": Law(lambda z: -(z + exp(-z)) / 2 - _ROOT_TAU),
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
        lambda z, p, b: xlogy(p - 1, z) - b * (z + 1 / z - 2) / 2 - LOG_2 - special.log_kve(p, b),
        _POSITIVE,
        signed=(0,),
    ),
    "levy": Law(lambda z: -1.5 * log(z) - 0.5 / z - _ROOT_TAU, _POSITIVE),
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


def _chance(p: Any, log_mass: Any) -> Any:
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
    "zipf": Law(lambda k, a: -a * log(k) - log(_zeta(a)), (1.0, inf)),
    "yulesimon": Law(lambda k, a: log(a) + betaln(k, a + 1), (1.0, inf)),
    "dlaplace": Law(lambda k, a: log(RULES["tanh"](a / 2)) - a * abs(k)),
    "randint": Law(lambda k, low, high: -log(high - low), lambda low, high: (low, high - 1), signed=(0, 1)),
}
_DENSITIES = {"logpdf": False, "pdf": True, "logpmf": False, "pmf": True}  # whether to take the exponential
METHODS = _DENSITIES | {"logsf": False, "sf": True, "logcdf": False, "cdf": True}


def _is_own(thing: Any) -> bool:
    return not is_library(getattr(thing, "__module__", None) or "builtins")


def _own_law(family: Any, discrete: bool) -> Law | None:
    """Of a histogram, or of a subclass by the methods that SciPy has it override."""
    own, (log_name, name) = TracedDistribution(family), ("_logpmf", "_pmf") if discrete else ("_logpdf", "_pdf")
    overrides = [each for each in (log_name, name, "_argcheck", "_get_support") if _is_own(getattr(type(family), each))]
    if isinstance(family, sys.modules["scipy.stats"].rv_histogram) and not overrides:
        edges = family._hbins  # which no public attribute gives
        heights = np.r_[0.0, family.pdf(edges[:-1] / 2 + edges[1:] / 2), 0.0]
        return Law(lambda z: looked_up(z, edges, np.log(heights)))
    if log_name not in overrides and name not in overrides:
        return None

    def log_density(z: Any, *shapes: Any) -> Any:
        value = as_tracer(getattr(own, overrides[0])(RULES["atleast_1d"](z).alias(), *shapes))
        value = value if z.shape else value.item()
        value = value if overrides[0] == log_name else log(value)
        return where(own._argcheck(*shapes), value, nan) if "_argcheck" in overrides else value

    support = own._get_support if "_get_support" in overrides else (family.a, family.b)
    return Law(log_density, support, signed=tuple(range(family.numargs)) * ("_argcheck" in overrides))


def family_of(value: Any) -> Any:
    """The distribution, such as `norm` or a user's own, that a value is or is frozen from; else None."""
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return None
    if isinstance(value, stats.rv_histogram) or (
        isinstance(value, stats.rv_continuous | stats.rv_discrete) and _is_own(type(value))
    ):
        return value
    if not type(value).__module__.startswith("scipy.stats"):
        return None
    family = getattr(value, "dist", value)
    if family is not value and (own := family_of(family)):
        return own
    known = getattr(stats, str(getattr(family, "name", "")), None)
    return family if type(known) is type(family) else None


def trace_method(family: Any, method: str, x: Any, args: tuple[Any, ...], named: dict[str, Any]) -> Any:
    """One of METHODS, called with x and the parameters."""
    name, discrete = family.name, hasattr(family, "pmf")
    listed = type(getattr(sys.modules["scipy.stats"], str(name), None)) is type(family)
    law = (DISCRETE if discrete else CONTINUOUS).get(name) if listed else _own_law(family, discrete)
    if law is None or (method in _DENSITIES and discrete != method.endswith("pmf")):
        raise TraceError(f"it calls scipy.stats.{name}.{method}")
    names = (family.shapes or "").replace(",", " ").split()
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*names, "loc", "scale"], args, strict=False)) | named
    x, loc, scale, *shapes = (
        as_tracer(each).unlabelled() for each in (x, given["loc"], given["scale"], *map(given.get, names))
    )
    z = (x - loc) / scale
    lower, upper = law.support(*shapes) if callable(law.support) else law.support
    if method in _DENSITIES:
        inside = as_tracer(True) if lower is _REALS[0] else z >= lower
        inside = inside if upper is _REALS[1] else inside & (z <= upper)
        if discrete:
            inside = inside & _is_whole(z, name)
        result = where(inside, law.log_density(z, *shapes) - log(scale), -inf)
    else:
        above = method.endswith("sf")
        own, other = (law.log_above, law.log_below) if above else (law.log_below, law.log_above)
        if not (formula := own or other):
            raise TraceError(f"it calls scipy.stats.{name}.{method}")
        result = formula(z, *shapes) if own else log1p(-exp(formula(z, *shapes)))
        result = where(z < lower, 0.0 if above else -inf, where(z > upper, -inf if above else 0.0, result))
    valid = scale > 0
    for i, shape in enumerate(shapes):
        valid = valid if i in law.signed else valid & (shape > 0)
    result = where(valid, result, nan)
    return exp(result) if METHODS[method] else result


def _is_whole(count: Tracer, name: str) -> Any:
    whole = o.floor(count) == count
    if count.node is current().variable and not current().discrete:
        raise MassFunction(f"scipy.stats.{name} is a mass function")
    return whole


class TracedDistribution:
    """Stands in for a family such as `norm`, or for a frozen one if it has `parameters`."""

    def __init__(self, family: Any, parameters: tuple[Any, Any] | None = None, frozen: Any = None) -> None:
        self._family, self._parameters, self._frozen = family, parameters, frozen

    def __call__(self, *args: Any, **named: Any) -> "TracedDistribution":
        return TracedDistribution(self._family, (args, named))

    def __getattr__(self, name: str) -> Any:
        if not self._parameters and _is_own(type(self._family)):  # as `self` in its own methods
            declared, isolate = getattr(type(self._family), name, None), current().sandbox.isolate
            if isinstance(inspect.getattr_static(type(self._family), name, None), FunctionType) and _is_own(declared):
                return MethodType(isolate(declared), self)
            if not hasattr(sys.modules["scipy.stats"].rv_continuous, name) and name not in METHODS:
                return isolate(getattr(self._family, name))

        def method(*args: Any, **named: Any) -> Any:
            fixed, fixed_named = self._parameters or ((), {})
            if not traced((args, fixed, tuple(named.values()), tuple(fixed_named.values()))):
                return getattr(self._real(), name)(*args, **named)
            if name == "ppf" and self._family.name == "norm" and len(args) == 1 and not (fixed or fixed_named or named):
                return special.ndtri(args[0])
            if name not in METHODS:
                raise TraceError(f"it calls scipy.stats.{self._family.name}.{name}")
            x, args = (args[0], args[1:]) if args else (named.pop("k" if "k" in named else "x"), ())
            return trace_method(self._family, name, x, (*args, *fixed), named | fixed_named)

        return method if callable(getattr(self._family, name, None)) else getattr(self._real(), name)

    def _real(self) -> Any:
        if self._frozen is None:
            self._frozen = (
                self._family(*self._parameters[0], **self._parameters[1]) if self._parameters else self._family
            )
        return self._frozen


@OBJECT_RULES.append
def _traced_distribution(value: Any) -> TracedDistribution | None:
    if family := family_of(value):
        return TracedDistribution(family, None if value is family else (value.args, value.kwds), value)
    stats: Any = sys.modules.get("scipy.stats")
    is_normal = isinstance(value, getattr(stats, "Normal", ()))
    if is_normal and np.ndim(value.mu) == 0:
        return TracedDistribution(stats.norm, ((value.mu, value.sigma), {}))
    return None


@OBJECT_RULES.append
def _kernel_estimate(kde: Any) -> Fitted | None:
    if type(kde) is not getattr(sys.modules.get("scipy.stats"), "gaussian_kde", None) or kde.d != 1:
        return None

    def logpdf(x: Any) -> Any:
        if math.prod((x := as_tracer(x)).shape) > 1:
            raise TraceError("it calls a kernel estimate on an array")
        width = math.sqrt(kde.covariance[0, 0])
        terms = np.log(kde.weights) - ((x.item() - kde.dataset[0]) / width) ** 2 / 2
        return RULES["atleast_1d"](RULES["logsumexp"](terms) - (_ROOT_TAU + math.log(width)))

    return Fitted(kde, logpdf=logpdf, **dict.fromkeys(("__call__", "evaluate", "pdf"), lambda x: exp(logpdf(x))))
