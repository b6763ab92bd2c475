"""What each function of NumPy, `math` and `scipy.special` means. To add one, add a rule here.

A rule is written in terms of the others. A function that cannot be needs a primitive, in
`_kernels/formula/primitives.py`.
"""

import functools
import math
import operator
from collections.abc import Callable
from math import inf, nan, pi, sqrt
from typing import Any

import numpy as np

from .._kernels.formula import primitives as p
from .._kernels.formula.steps import CONSTANT, INTERPOLATE, STAIRS
from . import algebra, logic
from .graph import Unreadable
from .standin import RULES, StandIn, lift, node_of, traced

Rule = Callable[..., Any]
LOG_2 = math.log(2.0)
_HIGHEST_DEGREE = 30  # intervals widen with each step of a recurrence


def reads(names: str, rule: Rule | None = None) -> Any:
    """Register a rule under some names; with none given, decorate one. "math.f" wins over "f" for that module."""
    if rule is None:
        return functools.partial(reads, names)
    RULES.update(dict.fromkeys(names.split(), rule))
    return rule


def stand_in(value: Any) -> StandIn:
    return value if type(value) is StandIn else StandIn(node_of(value))


def primitive(function: p.Primitive, *parameters: float) -> Rule:
    return lift(lambda a: algebra.apply(function, a, *parameters))


def fixed(value: Any, what: str) -> float:
    """A parameter that must be one plain number."""
    if (type(value) is StandIn and (value.node.op != CONSTANT or value.loop)) or np.ndim(value):
        raise Unreadable(f"{what} is an array, or depends on x")
    return float(value)


def _on_stand_ins(function: Rule) -> Rule:
    return lambda first, *rest: function(stand_in(first), *rest)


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
    reads(_names, _on_stand_ins(_function))  # type: ignore[arg-type]

exp, log = reads("exp", lift(algebra.exp)), reads("log", lift(algebra.log))
where, floor = reads("where", lift(logic.select)), reads("floor", lift(algebra.floor))
maximum, logaddexp = reads("maximum", lift(algebra.maximum)), reads("logaddexp", lift(algebra.log_add_exp))
minimum = reads("minimum", lambda a, b: -maximum(-stand_in(a), -stand_in(b)))
expm1, softplus = reads("expm1", primitive(p.EXPM1)), reads("softplus", primitive(p.SOFTPLUS))
log1p = reads("log1p", lambda x: log(1.0 + stand_in(x)) if stand_in(x).node.op != CONSTANT else primitive(p.LOG1P)(x))
sin, cos = reads("sin", primitive(p.SIN)), reads("cos", primitive(p.COS))
arctan, arcsin = reads("arctan atan", primitive(p.ARCTAN)), reads("arcsin asin", primitive(p.ARCSIN))
arcsinh, log_ndtr = reads("arcsinh asinh", primitive(p.ARCSINH)), reads("log_ndtr", primitive(p.LOG_NDTR))
ndtri = reads("ndtri", primitive(p.NDTRI))
reads("tanh", primitive(p.TANH))
reads("erf", primitive(p.ERF))
reads("psi digamma", primitive(p.DIGAMMA))

# Elementary functions
sign = reads("sign", lambda x: where(stand_in(x) > 0, 1.0, where(stand_in(x) < 0, -1.0, 0.0)))
ceil = reads("ceil", lambda x: -floor(-stand_in(x)))
trunc = reads("trunc fix", lambda x: where(stand_in(x) < 0, ceil(x), floor(x)))
cosh = reads("cosh", lambda x: exp(logaddexp(x, -stand_in(x)) - LOG_2))
reads("math.log", lambda x, base=None: log(x) if base is None else log(x) / log(base))
reads("log2", lambda x: log(x) / LOG_2)
reads("log10", lambda x: log(x) / math.log(10.0))
reads("exp2", lambda x: 2.0 ** stand_in(x))
reads("exp10", lambda x: 10.0 ** stand_in(x))
reads("logaddexp2", lambda a, b: logaddexp(stand_in(a) * LOG_2, stand_in(b) * LOG_2) / LOG_2)
reads("cbrt", lambda x: sign(x) * abs(stand_in(x)) ** (1 / 3))
reads("hypot", lambda *sides: sum(stand_in(side) ** 2 for side in sides) ** 0.5)
reads("tan", lambda x: sin(x) / cos(x))
reads("arccos acos", lambda x: 2 * arcsin(((1 - stand_in(x)) / 2) ** 0.5))
reads("sinc", lambda x: sin(pi * stand_in(x)) / (pi * stand_in(x)))
reads("sinh", lambda x: exp(x) * -expm1(-2 * x) / 2 if stand_in(x).node.low >= 0 else (expm1(x) - expm1(-x)) / 2)
reads("arccosh acosh", lambda x: where(stand_in(x) >= 1, arcsinh(((x - 1) * (x + 1)) ** 0.5), nan))
reads("arctanh atanh", lambda x: (log1p(x) - log1p(-stand_in(x))) / 2)
reads("copysign", lambda a, b: where(stand_in(b) < 0, -abs(stand_in(a)), abs(stand_in(a))))
reads("heaviside", lambda x, middle: where(stand_in(x) > 0, 1.0, where(stand_in(x) < 0, 0.0, middle)))
reads("floor_divide", lambda a, b: floor(stand_in(a) / b))
reads("remainder mod", lambda a, b: a - b * floor(stand_in(a) / b))
reads("fmod", lambda a, b: a - b * trunc(stand_in(a) / b))
reads("math.remainder", lambda a, b: a - b * floor(stand_in(a) / b + 0.5))
reads("fmax", lambda a, b: where(stand_in(a) != a, b, where(stand_in(b) != b, a, maximum(a, b))))
reads("fmin", lambda a, b: -RULES["fmax"](-stand_in(a), -stand_in(b)))
reads("logical_and", lambda a, b: where(a, stand_in(b) != 0, False))
reads("logical_or", lambda a, b: where(a, True, stand_in(b) != 0))


@reads("round around rint")
def _round(x: Any, decimals: int = 0) -> Any:
    """Ties go up, not to even, so only a constant can tell the difference."""
    if stand_in(x).node.op == CONSTANT:
        return StandIn(node_of(np.round(stand_in(x).node.detail, decimals)), stand_in(x).loop)
    return floor(x * 10.0**decimals + 0.5) / 10.0**decimals


@reads("arctan2 atan2")
def _arctan2(y: Any, x: Any) -> Any:
    y, x = stand_in(y), stand_in(x)
    half_turn = where(y < 0, -pi, pi)
    return where(abs(y) > abs(x), half_turn / 2 - arctan(x / y), arctan(y / x) + where(x < 0, half_turn, 0.0))


@reads("clip")
def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    least, most = named.pop("min", named.pop("lower", a_min)), named.pop("max", named.pop("upper", a_max))
    x = x if least is None else maximum(x, least, **named)
    return x if most is None else minimum(x, most, **named)


@reads("select")
def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = where(condition, choice, default)
    return default


@reads("piecewise")
def _piecewise(x: Any, conditions: Any, pieces: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


@reads("polyval")
def _polyval(coefficients: Any, x: Any) -> Any:
    first, *rest = getattr(coefficients, "coeffs", coefficients) if not traced(coefficients) else coefficients
    return functools.reduce(lambda total, coefficient: total * x + coefficient, rest, stand_in(first))


reads("numpy.polynomial.polynomial.polyval", lambda x, c: _polyval(list(c)[::-1], x))


# Tables
def _knots(knots: Any) -> np.ndarray:
    array = np.asarray(knots, np.float64)
    if array.ndim != 1 or not array.size or not np.all(np.diff(array) >= 0):
        raise Unreadable("the knots of its table are not in order")
    return array


@reads("interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = _knots(xp), np.asarray(fp, np.float64)
    if values.shape != knots.shape or not np.isfinite([knots, values]).all() or not np.all(np.diff(knots) > 0):
        raise Unreadable("its table repeats a knot, or is not finite")
    result = lift(lambda a: algebra.tabulated(INTERPOLATE, a, knots, values))(x)
    result = result if left is None else where(x < knots[0], left, result)
    return result if right is None else where(x > knots[-1], right, result)


@reads("searchsorted")
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    knots = _knots(a) if side == "right" else np.nextafter(_knots(a), inf)
    return lift(lambda x: algebra.tabulated(STAIRS, x, knots, np.arange(knots.size + 1)))(v)


reads("digitize", lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"))
reads("bisect_right bisect", lambda a, x: searchsorted(a, x, "right"))
reads("bisect_left", searchsorted)


# Special functions
@reads("gammaln lgamma loggamma")
def gammaln(x: Any) -> Any:
    x = stand_in(x)
    return where(x > 0, primitive(p.LOG_GAMMA)(x), inf) if x.node.whole else primitive(p.LOG_GAMMA)(x)


def _gamma_sign(x: Any) -> Any:
    return where(stand_in(x) < 0, 1 - 2 * (floor(x) % 2), 1.0)


ndtr, expit = reads("ndtr", lambda x: exp(log_ndtr(x))), reads("expit", lambda x: exp(-softplus(-stand_in(x))))
erfc = reads("erfc", lambda x: 2 * ndtr(-sqrt(2.0) * stand_in(x)))
betaln = reads("betaln", lambda a, b: gammaln(a) + gammaln(b) - gammaln(stand_in(a) + b))
gamma = reads("gamma", lambda x: _gamma_sign(x) * exp(gammaln(x)))
_rgamma = reads("rgamma", lambda x: _gamma_sign(x) * exp(-gammaln(x)))
reads("log_expit", lambda x: -softplus(-stand_in(x)))
reads("logit", lambda x: log(x) - log1p(-stand_in(x)))
reads("erfcx", lambda x: exp(stand_in(x) ** 2) * erfc(x))
reads("erfinv", lambda x: ndtri((stand_in(x) + 1) / 2) / sqrt(2.0))
reads("exprel", lambda x: expm1(x) / x)
reads("beta", lambda a, b: gamma(a) * gamma(b) * _rgamma(stand_in(a) + b))
reads("factorial", lambda n: where(stand_in(n) >= 0, gamma(n + 1), 0.0))
reads("poch", lambda a, n: gamma(stand_in(a) + n) * _rgamma(a))
reads("multigammaln", lambda a, d: d * (d - 1) / 4 * math.log(pi) + sum(gammaln(a - j / 2) for j in range(d)))
reads("entr", lambda x: -stand_in(x) * log(x))
reads("boxcox", lambda x, power: expm1(power * log(x)) / power if traced(power) or power else log(x))
gammainc = reads("gammainc", lambda a, x: primitive(p.GAMMA_BELOW, fixed(a, "the shape of gammainc"))(x))
gammaincc = reads("gammaincc", lambda a, x: primitive(p.GAMMA_ABOVE, fixed(a, "the shape of gammaincc"))(x))
betainc = reads(
    "betainc", lambda a, b, x: primitive(p.BETA_BELOW, *(fixed(s, "a shape of betainc") for s in (a, b)))(x)
)


def log_choose(n: Any, k: Any) -> Any:
    return gammaln(stand_in(n) + 1) - gammaln(stand_in(k) + 1) - gammaln(stand_in(n) - k + 1)


reads("binom", lambda n, k: gamma(stand_in(n) + 1) * _rgamma(stand_in(k) + 1) * _rgamma(stand_in(n) - k + 1))
reads("comb", lambda n, k: where((stand_in(k) >= 0) & (stand_in(k) <= n), exp(log_choose(n, k)), 0.0))


def _times_log(logarithm: Rule) -> Rule:
    def product(a: Any, b: Any) -> Any:
        """Intervals take 0 * inf as 0 already, so only constants need a guard."""
        a, term = stand_in(a), logarithm(b)
        guarded = a.node.op == CONSTANT and (term.node.op == CONSTANT or a.node.low == a.node.high)
        return where(a == 0, 0.0, a * term) if guarded else a * term

    return product


xlogy, xlog1py = reads("xlogy", _times_log(log)), reads("xlog1py", _times_log(log1p))


def log_ive(order: Any, x: Any) -> Any:
    """For x >= 0; or for any x at order 0."""
    order = fixed(order, "the order of a Bessel function")
    order, x = abs(order) if order.is_integer() else order, abs(stand_in(x)) if order == 0 else stand_in(x)
    if order < -0.5:
        raise Unreadable("it calls the Bessel function I with an order below -1/2")
    return primitive(p.LOG_BESSEL_I, order)(x) + xlogy(order, x)


def log_kve(order: Any, x: Any) -> Any:
    return primitive(p.LOG_BESSEL_K, abs(fixed(order, "the order of a Bessel function")))(x)


@reads("ive")
def _ive(order: Any, x: Any, exponent: Any = 0.0) -> Any:
    x = stand_in(x)
    if not fixed(order, "the order of a Bessel function").is_integer():
        return where(x >= 0, exp(log_ive(order, abs(x)) + exponent), nan)
    size = exp(log_ive(order, abs(x)) + exponent)
    return where(x < 0, -size, size) if order % 2 else size


_iv = reads("iv", lambda order, x: _ive(order, x, abs(stand_in(x))))
_kve, _kv = reads("kve", lambda v, x: exp(log_kve(v, x))), reads("kv kn", lambda v, x: exp(log_kve(v, x) - x))
for _order in (0, 1):
    for _name, _rule in {"i{}": _iv, "i{}e": _ive, "k{}": _kv, "k{}e": _kve}.items():
        reads(_name.format(_order), functools.partial(_rule, _order))


def _orthogonal(step: Rule) -> Rule:
    """From a family's recurrence: step(n, p[n], p[n - 1], *parameters, x) is p[n + 1]."""

    def polynomial(degree: Any, *args: Any) -> Any:
        if (degree := fixed(degree, "the degree of a polynomial")) not in range(_HIGHEST_DEGREE + 1):
            raise Unreadable(f"the degree of its polynomial is not a whole number up to {_HIGHEST_DEGREE}")
        last, before = stand_in(1.0), 0.0
        for n in range(int(degree)):
            last, before = step(n, last, before, *args), last
        return last

    return polynomial


_laguerre = _orthogonal(lambda n, last, before, a, x: ((2 * n + 1 + a - x) * last - (n + a) * before) / (n + 1))
reads("eval_genlaguerre", _laguerre)
reads("eval_laguerre", lambda degree, x: _laguerre(degree, 0, x))
reads("eval_legendre", _orthogonal(lambda n, last, before, x: ((2 * n + 1) * x * last - n * before) / (n + 1)))
reads("eval_hermite", _orthogonal(lambda n, last, before, x: 2 * (x * last - n * before)))
reads("eval_hermitenorm", _orthogonal(lambda n, last, before, x: x * last - n * before))
