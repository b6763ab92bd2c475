"""What each function of NumPy, `math` and `scipy.special` means. To add one, add a rule here.

A rule is written in terms of the others. A function that cannot be needs a primitive, in
`_kernels/tape/primitives.py`.
"""

import functools
import math
import operator
from collections.abc import Callable
from math import inf, nan, pi, sqrt
from typing import Any

import numpy as np

from .._graph import algebra, logic
from .._graph.nodes import TraceError
from .._kernels.tape import primitives as p
from .._kernels.tape.steps import CONSTANT, INTERPOLATE, STAIRS
from .._trace.tracer import RULES, Tracer, as_tracer, lift, node_of, traced

Rule = Callable[..., Any]
LOG_2 = math.log(2.0)
_HIGHEST_DEGREE = 30  # intervals widen with each step of a recurrence


def rule(names: str, meaning: Rule | None = None) -> Any:
    """Register a rule under some names; with none given, decorate one. "math.f" wins over "f" for that module."""
    if meaning is None:
        return functools.partial(rule, names)
    RULES.update(dict.fromkeys(names.split(), meaning))
    return meaning


def primitive(function: p.Primitive, *parameters: float) -> Rule:
    return lift(lambda a: algebra.apply(function, a, *parameters))


def fixed(value: Any, what: str) -> float:
    """A parameter that must be one plain number."""
    if (type(value) is Tracer and (value.node.op != CONSTANT or value.loop)) or np.ndim(value):
        raise TraceError(f"{what} is an array, or depends on x")
    return float(value)


def _on_tracers(function: Rule) -> Rule:
    return lambda first, *rest: function(as_tracer(first), *rest)


for _names, _function in {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide true_divide": operator.truediv,
    "power pow float_power": operator.pow,
    "negative": operator.neg,
    "positive real conjugate": operator.pos,
    "absolute abs fabs": operator.abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "invert": operator.invert,
    "square": lambda x: x**2,
    "sqrt": lambda x: x**0.5,
    "reciprocal": lambda x: 1 / x,
    "deg2rad radians": lambda x: x * (pi / 180),
    "rad2deg degrees": lambda x: x * (180 / pi),
    "isnan": lambda x: x != x,
    "isfinite": lambda x: (-inf < x) & (x < inf),
    "isinf": lambda x: abs(x) == inf,
    "isneginf": lambda x: x == -inf,
    "logical_not": lambda x: x == 0,
}.items():
    rule(_names, _on_tracers(_function))  # type: ignore[arg-type]

exp, log = rule("exp", lift(algebra.exp)), rule("log", lift(algebra.log))
where, floor = rule("where", lift(logic.select)), rule("floor", lift(algebra.floor))
maximum, logaddexp = rule("maximum", lift(algebra.maximum)), rule("logaddexp", lift(algebra.log_add_exp))
minimum = rule("minimum", lambda a, b: -maximum(-as_tracer(a), -as_tracer(b)))
expm1, softplus = rule("expm1", primitive(p.EXPM1)), rule("softplus", primitive(p.SOFTPLUS))
log1p = rule("log1p", lambda x: log(1.0 + as_tracer(x)) if as_tracer(x).node.op != CONSTANT else primitive(p.LOG1P)(x))
sin, cos = rule("sin", primitive(p.SIN)), rule("cos", primitive(p.COS))
arctan, arcsin = rule("arctan atan", primitive(p.ARCTAN)), rule("arcsin asin", primitive(p.ARCSIN))
arcsinh, log_ndtr = rule("arcsinh asinh", primitive(p.ARCSINH)), rule("log_ndtr", primitive(p.LOG_NDTR))
ndtri = rule("ndtri", primitive(p.NDTRI))
rule("tanh", primitive(p.TANH))
rule("erf", primitive(p.ERF))
rule("psi digamma", primitive(p.DIGAMMA))

# Elementary functions
sign = rule("sign", lambda x: where(as_tracer(x) > 0, 1.0, where(as_tracer(x) < 0, -1.0, 0.0)))
ceil = rule("ceil", lambda x: -floor(-as_tracer(x)))
trunc = rule("trunc fix", lambda x: where(as_tracer(x) < 0, ceil(x), floor(x)))
cosh = rule("cosh", lambda x: exp(logaddexp(x, -as_tracer(x)) - LOG_2))
rule("math.log", lambda x, base=None: log(x) if base is None else log(x) / log(base))
rule("log2", lambda x: log(x) / LOG_2)
rule("log10", lambda x: log(x) / math.log(10.0))
rule("exp2", lambda x: 2.0 ** as_tracer(x))
rule("exp10", lambda x: 10.0 ** as_tracer(x))
rule("logaddexp2", lambda a, b: logaddexp(as_tracer(a) * LOG_2, as_tracer(b) * LOG_2) / LOG_2)
rule("cbrt", lambda x: sign(x) * abs(as_tracer(x)) ** (1 / 3))
rule("hypot", lambda *sides: sum(as_tracer(side) ** 2 for side in sides) ** 0.5)
rule("tan", lambda x: sin(x) / cos(x))
rule("arccos acos", lambda x: 2 * arcsin(((1 - as_tracer(x)) / 2) ** 0.5))
rule("sinc", lambda x: sin(pi * as_tracer(x)) / (pi * as_tracer(x)))
rule("sinh", lambda x: exp(x) * -expm1(-2 * x) / 2 if as_tracer(x).node.low >= 0 else (expm1(x) - expm1(-x)) / 2)
rule("arccosh acosh", lambda x: where(as_tracer(x) >= 1, arcsinh(((x - 1) * (x + 1)) ** 0.5), nan))
rule("arctanh atanh", lambda x: (log1p(x) - log1p(-as_tracer(x))) / 2)
rule("copysign", lambda a, b: where(as_tracer(b) < 0, -abs(as_tracer(a)), abs(as_tracer(a))))
rule("heaviside", lambda x, middle: where(as_tracer(x) > 0, 1.0, where(as_tracer(x) < 0, 0.0, middle)))
rule("floor_divide", lambda a, b: floor(as_tracer(a) / b))
rule("remainder mod", lambda a, b: a - b * floor(as_tracer(a) / b))
rule("fmod", lambda a, b: a - b * trunc(as_tracer(a) / b))
rule("math.remainder", lambda a, b: a - b * floor(as_tracer(a) / b + 0.5))
rule("fmax", lambda a, b: where(as_tracer(a) != a, b, where(as_tracer(b) != b, a, maximum(a, b))))
rule("fmin", lambda a, b: -RULES["fmax"](-as_tracer(a), -as_tracer(b)))
rule("logical_and", lambda a, b: where(a, as_tracer(b) != 0, False))
rule("logical_or", lambda a, b: where(a, True, as_tracer(b) != 0))


@rule("round around rint")
def _round(x: Any, decimals: int = 0) -> Any:
    """Ties go up, not to even, so only a constant can tell the difference."""
    if as_tracer(x).node.op == CONSTANT:
        return Tracer(node_of(np.round(as_tracer(x).node.detail, decimals)), as_tracer(x).loop)
    return floor(x * 10.0**decimals + 0.5) / 10.0**decimals


@rule("arctan2 atan2")
def _arctan2(y: Any, x: Any) -> Any:
    y, x = as_tracer(y), as_tracer(x)
    half_turn = where(y < 0, -pi, pi)
    return where(abs(y) > abs(x), half_turn / 2 - arctan(x / y), arctan(y / x) + where(x < 0, half_turn, 0.0))


@rule("clip")
def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    least, most = named.pop("min", named.pop("lower", a_min)), named.pop("max", named.pop("upper", a_max))
    x = x if least is None else maximum(x, least, **named)
    return x if most is None else minimum(x, most, **named)


@rule("select")
def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = where(condition, choice, default)
    return default


@rule("piecewise")
def _piecewise(x: Any, conditions: Any, pieces: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


@rule("polyval")
def _polyval(coefficients: Any, x: Any) -> Any:
    first, *rest = getattr(coefficients, "coeffs", coefficients) if not traced(coefficients) else coefficients
    return functools.reduce(lambda total, coefficient: total * x + coefficient, rest, as_tracer(first))


rule("numpy.polynomial.polynomial.polyval", lambda x, c: _polyval(list(c)[::-1], x))


# Tables
def _knots(knots: Any) -> np.ndarray:
    array = np.asarray(knots, np.float64)
    if array.ndim != 1 or not array.size or not np.all(np.diff(array) >= 0):
        raise TraceError("the knots of its table are not in order")
    return array


@rule("interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = _knots(xp), np.asarray(fp, np.float64)
    if values.shape != knots.shape or not np.isfinite([knots, values]).all() or not np.all(np.diff(knots) > 0):
        raise TraceError("its table repeats a knot, or is not finite")
    result = lift(lambda a: algebra.tabulated(INTERPOLATE, a, knots, values))(x)
    result = result if left is None else where(x < knots[0], left, result)
    return result if right is None else where(x > knots[-1], right, result)


@rule("searchsorted")
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    knots = _knots(a) if side == "right" else np.nextafter(_knots(a), inf)
    return lift(lambda x: algebra.tabulated(STAIRS, x, knots, np.arange(knots.size + 1)))(v)


rule("digitize", lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"))
rule("bisect_right bisect", lambda a, x: searchsorted(a, x, "right"))
rule("bisect_left", searchsorted)


# Special functions
@rule("gammaln lgamma loggamma")
def gammaln(x: Any) -> Any:
    x = as_tracer(x)
    return where(x > 0, primitive(p.LOG_GAMMA)(x), inf) if x.node.whole else primitive(p.LOG_GAMMA)(x)


def _gamma_sign(x: Any) -> Any:
    return where(as_tracer(x) < 0, 1 - 2 * (floor(x) % 2), 1.0)


ndtr, expit = rule("ndtr", lambda x: exp(log_ndtr(x))), rule("expit", lambda x: exp(-softplus(-as_tracer(x))))
erfc = rule("erfc", lambda x: 2 * ndtr(-sqrt(2.0) * as_tracer(x)))
betaln = rule("betaln", lambda a, b: gammaln(a) + gammaln(b) - gammaln(as_tracer(a) + b))
gamma = rule("gamma", lambda x: _gamma_sign(x) * exp(gammaln(x)))
_rgamma = rule("rgamma", lambda x: _gamma_sign(x) * exp(-gammaln(x)))
rule("log_expit", lambda x: -softplus(-as_tracer(x)))
rule("logit", lambda x: log(x) - log1p(-as_tracer(x)))
rule("erfcx", lambda x: exp(as_tracer(x) ** 2) * erfc(x))
rule("erfinv", lambda x: ndtri((as_tracer(x) + 1) / 2) / sqrt(2.0))
rule("exprel", lambda x: expm1(x) / x)
rule("beta", lambda a, b: gamma(a) * gamma(b) * _rgamma(as_tracer(a) + b))
rule("factorial", lambda n: where(as_tracer(n) >= 0, gamma(n + 1), 0.0))
rule("poch", lambda a, n: gamma(as_tracer(a) + n) * _rgamma(a))
rule("multigammaln", lambda a, d: d * (d - 1) / 4 * math.log(pi) + sum(gammaln(a - j / 2) for j in range(d)))
rule("entr", lambda x: -as_tracer(x) * log(x))
rule("boxcox", lambda x, power: expm1(power * log(x)) / power if traced(power) or power else log(x))
gammainc = rule("gammainc", lambda a, x: primitive(p.GAMMA_BELOW, fixed(a, "the shape of gammainc"))(x))
gammaincc = rule("gammaincc", lambda a, x: primitive(p.GAMMA_ABOVE, fixed(a, "the shape of gammaincc"))(x))
betainc = rule("betainc", lambda a, b, x: primitive(p.BETA_BELOW, *(fixed(s, "a shape of betainc") for s in (a, b)))(x))


def log_choose(n: Any, k: Any) -> Any:
    return gammaln(as_tracer(n) + 1) - gammaln(as_tracer(k) + 1) - gammaln(as_tracer(n) - k + 1)


rule("binom", lambda n, k: gamma(as_tracer(n) + 1) * _rgamma(as_tracer(k) + 1) * _rgamma(as_tracer(n) - k + 1))
rule("comb", lambda n, k: where((as_tracer(k) >= 0) & (as_tracer(k) <= n), exp(log_choose(n, k)), 0.0))


def _times_log(logarithm: Rule) -> Rule:
    def product(a: Any, b: Any) -> Any:
        """Intervals take 0 * inf as 0 already, so only constants need a guard."""
        a, term = as_tracer(a), logarithm(b)
        guarded = a.node.op == CONSTANT and (term.node.op == CONSTANT or a.node.low == a.node.high)
        return where(a == 0, 0.0, a * term) if guarded else a * term

    return product


xlogy, xlog1py = rule("xlogy", _times_log(log)), rule("xlog1py", _times_log(log1p))


def log_ive(order: Any, x: Any) -> Any:
    """For x >= 0; or for any x at order 0."""
    order = fixed(order, "the order of a Bessel function")
    order, x = abs(order) if order.is_integer() else order, abs(as_tracer(x)) if order == 0 else as_tracer(x)
    if order < -0.5:
        raise TraceError("it calls the Bessel function I with an order below -1/2")
    return primitive(p.LOG_BESSEL_I, order)(x) + xlogy(order, x)


def log_kve(order: Any, x: Any) -> Any:
    return primitive(p.LOG_BESSEL_K, abs(fixed(order, "the order of a Bessel function")))(x)


@rule("ive")
def _ive(order: Any, x: Any, exponent: Any = 0.0) -> Any:
    x = as_tracer(x)
    if not fixed(order, "the order of a Bessel function").is_integer():
        return where(x >= 0, exp(log_ive(order, abs(x)) + exponent), nan)
    size = exp(log_ive(order, abs(x)) + exponent)
    return where(x < 0, -size, size) if order % 2 else size


_iv = rule("iv", lambda order, x: _ive(order, x, abs(as_tracer(x))))
_kve, _kv = rule("kve", lambda v, x: exp(log_kve(v, x))), rule("kv kn", lambda v, x: exp(log_kve(v, x) - x))
for _order in (0, 1):
    for _name, _rule in {"i{}": _iv, "i{}e": _ive, "k{}": _kv, "k{}e": _kve}.items():
        rule(_name.format(_order), functools.partial(_rule, _order))


def _orthogonal(step: Rule) -> Rule:
    """From a family's recurrence: step(n, p[n], p[n - 1], *parameters, x) is p[n + 1]."""

    def polynomial(degree: Any, *args: Any) -> Any:
        if (degree := fixed(degree, "the degree of a polynomial")) not in range(_HIGHEST_DEGREE + 1):
            raise TraceError(f"the degree of its polynomial is not a whole number up to {_HIGHEST_DEGREE}")
        last, before = as_tracer(1.0), 0.0
        for n in range(int(degree)):
            last, before = step(n, last, before, *args), last
        return last

    return polynomial


_laguerre = _orthogonal(lambda n, last, before, a, x: ((2 * n + 1 + a - x) * last - (n + a) * before) / (n + 1))
rule("eval_genlaguerre", _laguerre)
rule("eval_laguerre", lambda degree, x: _laguerre(degree, 0, x))
rule("eval_legendre", _orthogonal(lambda n, last, before, x: ((2 * n + 1) * x * last - n * before) / (n + 1)))
rule("eval_hermite", _orthogonal(lambda n, last, before, x: 2 * (x * last - n * before)))
rule("eval_hermitenorm", _orthogonal(lambda n, last, before, x: x * last - n * before))
