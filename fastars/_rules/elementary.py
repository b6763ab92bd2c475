"""Arithmetic, and the elementary functions of NumPy and `math`.

A rule is written in terms of the others. It takes only the arguments that it implements: any other ends the trace.
"""

import functools
import math
import operator
from collections.abc import Callable
from math import inf, nan, pi
from typing import Any

import numpy as np

from .._graph import algebra, logic
from .._graph.nodes import TraceError, in_order, is_continuous, rounded
from .._kernels.tape import primitives as p
from .._kernels.tape import steps
from .._kernels.tape.steps import CONSTANT
from .._trace.registry import RULES
from .._trace.tracer import Tracer, Value, as_tracer, lift, traced

Rule = Callable[..., Any]
LOG_2 = math.log(2.0)
VARYING_ORDER = "is an array, or depends on x or a parameter"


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
        raise TraceError(f"{what} {VARYING_ORDER}")
    return float(value)


def may_stay_at_zero(x: Value) -> bool:
    """On a stretch, or in rows whose data are zero. A model's tape cannot ask the function about a NaN there."""
    nodes = in_order(as_tracer(x).node)
    return any(
        each.op in logic.LEVELLING or (each.op == CONSTANT and each.shape and not each.detail.all()) for each in nodes
    )


def at_zero(x: Any, limit: Any, otherwise: Any) -> Any:
    """Fill in a removable singularity, unless it has no mass."""
    x = as_tracer(x)
    moving = is_continuous(x.node) and not any(each.op in logic.LEVELLING for each in in_order(x.node))
    return otherwise if moving else where(x == 0, limit, otherwise)


def _on_tracers(function: Rule) -> Rule:
    return lambda first, *rest: function(as_tracer(first), *rest)


def _not_whole(x: Tracer) -> Tracer:
    if x.node.whole:
        raise TraceError("it passes an integer where NumPy would truncate the result")
    return x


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
    "reciprocal": lambda x: 1 / _not_whole(x),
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
where, floor = lift(logic.select), rule("floor", lift(algebra.floor))
maximum, logaddexp = rule("maximum", lift(algebra.maximum)), rule("logaddexp", lift(algebra.log_add_exp))
minimum = rule("minimum", lambda a, b: -maximum(-as_tracer(a), -as_tracer(b)))
expm1, softplus = rule("expm1", primitive(p.EXPM1)), rule("softplus", primitive(p.SOFTPLUS))
log1p = rule("log1p", lambda x: log(1.0 + as_tracer(x)) if as_tracer(x).node.op != CONSTANT else primitive(p.LOG1P)(x))
sin, cos = rule("sin", primitive(p.SIN)), rule("cos", primitive(p.COS))
arctan, arcsin = rule("arctan atan", primitive(p.ARCTAN)), rule("arcsin asin", primitive(p.ARCSIN))
arcsinh = rule("arcsinh asinh", primitive(p.ARCSINH))
rule("tanh", primitive(p.TANH))

# Elementary functions
_sign_bit = lift(logic.sign_bit)


def _keeping_nan(x: Any, result: Any) -> Any:
    return where(as_tracer(x) == x, result, nan)


sign = rule("sign", lambda x: _keeping_nan(x, where(as_tracer(x) > 0, 1.0, where(as_tracer(x) < 0, -1.0, 0.0))))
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
rule("sinc", lambda x: where(abs(x := as_tracer(x)) < 1e-9, 1.0, _clip(sin(pi * x) / (pi * x), -0.25, 1.0)))
rule("sinh", lambda x: exp(x) * -expm1(-2 * x) / 2 if as_tracer(x).node.low >= 0 else (expm1(x) - expm1(-x)) / 2)
rule("arccosh acosh", lambda x: where(as_tracer(x) >= 1, arcsinh(((x - 1) * (x + 1)) ** 0.5), nan))
rule("arctanh atanh", lambda x: (log1p(x) - log1p(-as_tracer(x))) / 2)
rule("copysign", lambda a, b: where(_sign_bit(b), -abs(as_tracer(a)), abs(as_tracer(a))))
rule("heaviside", lambda x, middle: where(as_tracer(x) == 0, middle, _keeping_nan(x, 1.0 * (as_tracer(x) > 0))))
rule("remainder mod", lambda a, b: _remainder(a, b, floor))
rule("fmod", lambda a, b: _remainder(a, b, trunc))
rule("math.remainder", lambda a, b: _remainder(a, b, _round))
rule("floor_divide", lambda a, b: floor(_quotient(a, b, floor)))
rule("builtins.max", lambda a, b: where(as_tracer(b) == b, maximum(a, b), a))
rule("builtins.min", lambda a, b: where(as_tracer(b) == b, minimum(a, b), a))
rule("fmax", lambda a, b: where(as_tracer(a) != a, b, where(as_tracer(b) != b, a, maximum(a, b))))
rule("fmin", lambda a, b: -RULES["fmax"](-as_tracer(a), -as_tracer(b)))
rule("logical_and", lambda a, b: where(a, as_tracer(b) != 0, False))
rule("logical_or", lambda a, b: where(a, True, as_tracer(b) != 0))


@rule("pandas.isna pandas.core.dtypes.missing.isna")
def _is_missing(x: Value) -> Tracer:
    if type(x) is not Tracer:
        raise TraceError("it calls pandas.isna on a list or a tuple")
    return x != x


rule("pandas.notna pandas.core.dtypes.missing.notna", lambda x: ~_is_missing(x))


def _quotient(a: object, b: object, to_integer: Rule) -> Tracer:
    """As it is before rounding: 1 // 0.1 is 9. By a whole divisor, rounding cannot reach the next integer."""
    a, divisor = as_tracer(a), as_tracer(b).node
    if not (divisor.whole or (divisor.op == CONSTANT and not np.any(divisor.detail % 1))):
        rounded((a / b).node)
    elif to_integer is floor and divisor.positive and (a.node.whole or a.node.op == steps.FLOOR):
        return (a + 0.5) / b  # clear of the jumps, where no enclosure could tell the side
    return a / b


def _remainder(a: Any, b: Any, to_integer: Rule) -> Any:
    result = a - b * to_integer(_quotient(a, b, to_integer))
    rounded(result.node)
    if to_integer is floor and as_tracer(b).node.positive:  # intervals would not see that it stays within the divisor
        result = _clip(result, 0.0, b)
    return at_zero(b, 0.0 if result.node.whole else nan, result)


@rule("round around rint")
def _round(x: Any, decimals: int = 0) -> Any:
    """Ties go to the even neighbour."""
    x, unit = as_tracer(x), 10.0 ** abs(decimals)
    if decimals:
        return _round(x * unit) / unit if decimals > 0 else _round(x / unit) * unit
    return x if x.node.whole else floor((x + 0.5) / 2) + ceil((x - 0.5) / 2)


@rule("builtins.round")
def _round_exactly(x: Tracer, decimals: int) -> Any:
    """Python rounds the decimal expansion, where NumPy multiplies first."""
    if decimals > 0:
        rounded((x * 10.0**decimals).node)
    return _round(x, decimals)


@rule("arctan2 atan2")
def _arctan2(y: Any, x: Any) -> Any:
    y, x = as_tracer(y), as_tracer(x)
    half_turn = where(_sign_bit(y), -pi, pi)
    flat = at_zero(y, 0.0, arctan(y / x)) + where(_sign_bit(x), half_turn, 0.0)
    return where(abs(y) > abs(x), half_turn / 2 - arctan(x / y), flat)


@rule("clip")
def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    least, most = named.pop("min", named.pop("lower", a_min)), named.pop("max", named.pop("upper", a_max))
    if named:
        raise TraceError(f"it calls clip with {', '.join(named)}=")
    x = x if least is None else maximum(x, least)
    return x if most is None else minimum(x, most)


@rule("select")
def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = where(condition, choice, default)
    return default


@rule("piecewise")
def _piecewise(x: Any, conditions: Any, pieces: Any) -> Any:
    x, conditions = _not_whole(as_tracer(x)), conditions if isinstance(conditions, list | tuple) else [conditions]
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    return _select(conditions[::-1], values[: len(conditions)][::-1], *values[len(conditions) :])


@rule("polyval")
def _polyval(coefficients: Any, x: Any) -> Any:
    first, *rest = getattr(coefficients, "coeffs", coefficients) if not traced(coefficients) else coefficients
    return functools.reduce(lambda total, coefficient: total * x + coefficient, rest, as_tracer(first))
