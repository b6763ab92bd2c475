"""Arithmetic on nodes, with the identities that keep intervals narrow and far from overflow.

Every rewrite is exact in real arithmetic, except that a division by a constant becomes a product.
"""

from math import exp as scalar_exp
from math import inf, log2, sqrt
from typing import Any

import numpy as np

from .._kernels.tape import primitives as p
from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, FLOOR, LOG_ADD_EXP, MAXIMUM, MULTIPLY, NEGATE, SELECT
from .folding import fold
from .logic import less, select
from .nodes import REDUCE, Node, constant, current, node, shape_of

_KEEPING_SIGNS = {p.EXPM1, p.LOG1P, p.ARCTAN, p.ARCSIN, p.ARCSINH, p.TANH, p.ERF}
_ALWAYS_FINITE = {p.EXP, p.EXPM1, p.SOFTPLUS, p.ABS, p.SQUARE, p.WHOLE_POWER}
_POWERS = (p.SQUARE, p.WHOLE_POWER, p.POWER)
_LARGEST_FLOOR = 1e-8
_HIGHEST_WHOLE_POWER = 64


def equals(a: Node, number: float) -> bool:
    return a.op == CONSTANT and not a.shape and a.detail == number


def apply(function: Primitive, a: Node, first: float = 0.0, second: float = 0.0) -> Node:
    if a.op == CONSTANT:
        return fold(function, (a,), (first, second))
    low, high = function.image
    if function is p.EXP:
        low, high = scalar_exp(min(a.low, 700.0)), scalar_exp(a.high) if a.high < 700.0 else inf
    elif function in _KEEPING_SIGNS or function is p.LOG or function is p.WHOLE_POWER:
        pivot = float(function is p.LOG)
        even = function is p.WHOLE_POWER and first % 2 == 0
        low, high = 0.0 if a.low >= pivot or even else low, 0.0 if a.high <= pivot and not even else high
    made = node(function, (a,), (first, second), low, high)
    made.finite = a.finite and (function in _ALWAYS_FINITE or (a.positive and function in (p.LOG, p.POWER)))
    made.positive |= (function is p.EXP and a.finite) or (function in _POWERS and a.positive)
    made.steep = function is p.EXP or (function in _POWERS and a.steep)
    return made


def negate(a: Node) -> Node:
    if a.op == CONSTANT:
        return fold(NEGATE, (a,))
    if a.op == NEGATE:
        return a.inputs[0]
    made = node(NEGATE, (a,), None, -a.high, -a.low)
    made.finite, made.steep = a.finite, a.steep
    return made


def _ordered(a: Node, b: Node) -> tuple[Node, Node]:
    """A constant comes first, and otherwise the older node."""
    return (b, a) if a.op != CONSTANT and (b.op == CONSTANT or b.number < a.number) else (a, b)


def add(a: Node, b: Node) -> Node:
    a, b = _ordered(a, b)
    if b.op == CONSTANT:
        return fold(ADD, (a, b))
    if a.op == CONSTANT and not a.shape:
        if a.detail == 0.0:
            return b
        if 0.0 < a.detail <= _LARGEST_FLOOR and b.low >= 0.0 and is_dropped_floor():
            return b
        if abs(a.detail) == 1.0:
            rest = _one_plus(b if a.detail > 0.0 else negate(b))
            if rest:
                return rest if a.detail > 0.0 else negate(rest)
    elif softened := _softplus_in(a, b) or _softplus_in(b, a):
        return softened
    made = node(ADD, (a, b), None, a.low + b.low, a.high + b.high)
    made.positive |= (a.positive and b.low >= 0.0) or (b.positive and a.low >= 0.0)
    made.finite, made.steep = a.finite and b.finite, a.steep or b.steep
    return made


def is_dropped_floor() -> bool:
    """Note a constant that guards a logarithm against zero, and say whether this trace leaves such out."""
    graph = current()
    graph.floors = True
    return not graph.keep_floors


def _one_plus(a: Node) -> Node | None:
    """1 + a in a form that does not cancel, if there is one."""
    opposite = negate(a)
    if a.op is p.ERF or opposite.op is p.ERF:
        inner = a.inputs[0] if a.op is p.ERF else negate(opposite.inputs[0])
        return multiply(constant(2.0), exp(apply(p.LOG_NDTR, multiply(constant(sqrt(2.0)), inner))))
    if opposite.op is p.COS:
        return multiply(constant(2.0), power(apply(p.SIN, multiply(constant(0.5), opposite.inputs[0])), constant(2.0)))
    if opposite.op is p.GAMMA_BELOW:
        return apply(p.GAMMA_ABOVE, opposite.inputs[0], *opposite.detail)
    if opposite.op is not p.EXP:
        return None
    exponent = opposite.inputs[0]
    if exponent.op is p.LOG_NDTR:
        return exp(apply(p.LOG_NDTR, negate(exponent.inputs[0])))
    if exponent.op == NEGATE and exponent.inputs[0].op is p.SOFTPLUS:  # the logistic function
        return exp(negate(apply(p.SOFTPLUS, negate(exponent.inputs[0].inputs[0]))))
    return negate(apply(p.EXPM1, exponent))


def _softplus_in(a: Node, b: Node) -> Node | None:
    """The ways in which people keep log(1 + exp(t)) from overflowing all give the same node."""
    if b.op == NEGATE and b.inputs[0].op is p.SOFTPLUS:
        inner = _softplus_in(negate(a), b.inputs[0])
        return inner and negate(inner)
    if b.op is not p.SOFTPLUS:
        return None
    t = negate(b.inputs[0])
    if t is a:
        return apply(p.SOFTPLUS, a)
    if t.op is p.ABS and a.op == MAXIMUM and equals(a.inputs[0], 0.0) and absolute(a.inputs[1]) is t:
        return apply(p.SOFTPLUS, a.inputs[1])
    return None


def subtract(a: Node, b: Node) -> Node:
    return add(a, negate(b))


def _base_and_exponent(a: Node) -> tuple[Node, float]:
    return (a.inputs[0], a.detail[0] or 2.0) if a.op is p.SQUARE or a.op is p.WHOLE_POWER else (a, 1.0)


def multiply(a: Node, b: Node) -> Node:
    a, b = _ordered(a, b)
    if b.op == CONSTANT:
        return fold(MULTIPLY, (a, b))
    if a.op == NEGATE or b.op == NEGATE:
        return negate(multiply(negate(a), b) if a.op == NEGATE else multiply(a, negate(b)))
    if a.op == CONSTANT:
        if not a.shape and abs(a.detail) == 1.0:
            return b if a.detail > 0.0 else negate(b)
        if not a.shape and b.op == MULTIPLY and b.inputs[0].op == CONSTANT and _is_power_of_two(a.detail):
            return multiply(multiply(a, b.inputs[0]), b.inputs[1])
    elif a.boolean or b.boolean:
        return select(a, b, constant(0.0)) if a.boolean else select(b, a, constant(0.0))
    elif a.op is p.EXP and b.op is p.EXP:
        return exp(add(a.inputs[0], b.inputs[0]))
    elif repeated := _repeated_factor(a, b) or _repeated_factor(b, a):
        return repeated
    ends = [0.0, 0.0] if a.low == a.high == 0.0 else [a.low * b.low, a.low * b.high]
    if a.low != a.high or not a.finite:
        ends = [left * right if left and right else 0.0 for left in (a.low, a.high) for right in (b.low, b.high)]
    made = node(MULTIPLY, (a, b), None, min(ends), max(ends))
    made.positive |= a.positive and b.positive
    made.finite, made.steep = a.finite and b.finite, a.steep or b.steep
    return made


def _is_power_of_two(number: float) -> bool:
    return 1e-9 < abs(number) < 1e9 and log2(abs(number)).is_integer()


def _repeated_factor(a: Node, b: Node) -> Node | None:
    """x * x is a square, which cannot be negative; and so is c * x * x."""
    (base, first), (other, second) = _base_and_exponent(a), _base_and_exponent(b)
    if base is other:
        return power(base, constant(first + second))
    if a.op == MULTIPLY and a.inputs[0].op == CONSTANT and _base_and_exponent(a.inputs[1])[0] is other:
        return multiply(a.inputs[0], multiply(a.inputs[1], b))
    return None


def divide(a: Node, b: Node) -> Node:
    if b.op == CONSTANT:
        if a.op == CONSTANT:
            return fold(DIVIDE, (a, b))
        if (1e-290 < b.low and b.high < 1e290) or (-1e290 < b.low and b.high < -1e-290):
            return multiply(fold(DIVIDE, (constant(1.0), b)), a)
    elif b.op == ADD and a in b.inputs and min(each.low for each in b.inputs) >= 0.0:  # a / (a + c) is logistic
        other = b.inputs[a is b.inputs[0]]
        return exp(negate(apply(p.SOFTPLUS, subtract(log(other), log(a)))))
    elif b.steep and b.low >= 0.0 and (b.positive or b.op is p.EXP):
        return multiply(a, exp(negate(log(b))))
    signed = (a.low >= 0.0 or a.high <= 0.0) and (b.low >= 0.0 or b.high <= 0.0)
    alike = (a.low >= 0.0) == (b.low >= 0.0)
    made = node(DIVIDE, (a, b), None, 0.0 if signed and alike else -inf, 0.0 if signed and not alike else inf)
    made.positive, made.finite, made.steep = a.positive and b.positive, a.finite and b.positive, a.steep or b.steep
    return made


def power(a: Node, b: Node) -> Node:
    if a.op == CONSTANT and b.op == CONSTANT:
        return constant(np.power(a.detail, b.detail), ("power", a, b))
    if b.op != CONSTANT and b.whole and a.low < 0.0:  # as in (-1)**k
        half = multiply(b, constant(0.5))
        size = exp(multiply(b, log(absolute(a))))
        return select(less(a, constant(0.0)), select(less(floor(half), half), negate(size), size), size)
    if b.op != CONSTANT or b.shape:
        if a.low >= 0.0 or b.op != CONSTANT or np.any(b.detail % 1):
            return exp(multiply(b, log(a)))
        sign = select(less(a, constant(0.0)), constant(1 - 2 * (b.detail % 2), ("signs", b)), constant(1.0))
        return multiply(sign, exp(multiply(b, log(absolute(a)))))
    exponent = b.detail
    if exponent == 1.0:
        return a
    if exponent == 0.0:
        return constant(np.ones(a.shape))
    if a.op is p.EXP:
        return exp(multiply(b, a.inputs[0]))
    if exponent % 1 or (a.low >= 0.0 and not 0 < exponent <= _HIGHEST_WHOLE_POWER):
        return apply(p.POWER, a, exponent)
    if exponent < 0.0:
        return divide(constant(1.0), power(a, constant(-exponent)))
    if exponent % 2 == 0 and (a.op == NEGATE or a.op is p.ABS):
        a = a.inputs[0]
    if exponent > _HIGHEST_WHOLE_POWER:
        return multiply(a, power(a, constant(exponent - 1))) if exponent % 2 else apply(p.POWER, absolute(a), exponent)
    return apply(p.SQUARE, a) if exponent == 2.0 else apply(p.WHOLE_POWER, a, exponent)


def absolute(a: Node) -> Node:
    if a.low >= 0.0 or a.high <= 0.0:
        return a if a.low >= 0.0 else negate(a)
    if a.op == NEGATE:
        return absolute(a.inputs[0])
    if a.steep and a.op in (MULTIPLY, DIVIDE):
        return (multiply if a.op == MULTIPLY else divide)(*map(absolute, a.inputs))
    return apply(p.ABS, a)


def exp(a: Node) -> Node:
    return a.inputs[0] if a.op is p.LOG and a.inputs[0].low >= 0.0 else apply(p.EXP, a)


def log(a: Node) -> Node:
    """People type log(pdf). Taken apart, it neither underflows nor loses the shape of its factors."""
    op, inputs = a.op, a.inputs
    if op is p.EXP:
        return inputs[0]
    if op in _POWERS:
        exponent = a.detail[0] or 2.0
        return multiply(constant(exponent), log(inputs[0] if op is p.POWER or exponent % 2 else absolute(inputs[0])))
    if (product := inputs[0] if op == NEGATE else a).op in (MULTIPLY, DIVIDE):
        first, second = product.inputs
        if op == NEGATE:
            first = negate(first)
        if first.low < 0.0 and second.low < 0.0:
            first, second = negate(first), negate(second)
        if first.low >= 0.0 or second.low >= 0.0:
            return (add if product.op == MULTIPLY else subtract)(log(first), log(second))
    elif op == ADD:
        if a.steep and inputs[0].low >= 0.0 and inputs[1].low >= 0.0:
            return log_add_exp(log(inputs[0]), log(inputs[1]))
        if equals(inputs[0], 1.0):
            return apply(p.LOG1P, inputs[1])
    elif op == NEGATE and inputs[0].op is p.EXPM1:
        return apply(p.LOG1MEXP, inputs[0].inputs[0])
    elif op is p.EXPM1:
        return add(inputs[0], apply(p.LOG1MEXP, negate(inputs[0])))
    elif op == SELECT:
        return select(inputs[0], log(inputs[1]), log(inputs[2]))
    elif op == MAXIMUM and inputs[0].low >= 0.0 and inputs[1].low >= 0.0:
        return maximum(log(inputs[0]), log(inputs[1]))
    elif op == REDUCE and a.detail == ADD and a.steep and a.low >= 0.0:
        return node(REDUCE, (log(inputs[0]),), LOG_ADD_EXP)
    return apply(p.LOG, a)


def log_add_exp(a: Node, b: Node) -> Node:
    a, b = _ordered(a, b)
    if b.op == CONSTANT:
        return fold(LOG_ADD_EXP, (a, b))
    if a.op == CONSTANT and a.finite:
        return add(a, apply(p.SOFTPLUS, subtract(b, a)))
    return b if equals(a, -inf) else node(LOG_ADD_EXP, (a, b), None, max(a.low, b.low))


def maximum(a: Node, b: Node) -> Node:
    a, b = _ordered(a, b)
    if b.op == CONSTANT:
        return fold(MAXIMUM, (a, b))
    if (a.low >= b.high or b.low >= a.high) and shape_of((a, b)) == (larger := a if a.low >= b.high else b).shape:
        return larger
    if a.op == CONSTANT and not a.shape:  # as in clip(p, 1e-15, 1 - 1e-15)
        guard = (0.0 < a.detail <= _LARGEST_FLOOR and b.low >= 0.0) or (0.0 < 1 + a.detail <= _LARGEST_FLOOR)
        if guard and is_dropped_floor():
            return b
    made = node(MAXIMUM, (a, b), None, max(a.low, b.low), max(a.high, b.high))
    made.steep = a.steep or b.steep
    return made


def floor(a: Node) -> Node:
    if a.op == CONSTANT:
        return fold(FLOOR, (a,))
    if a.whole or a.op == FLOOR:
        return a
    low, high = float(np.floor(a.low)), a.high
    if (
        a.op == MULTIPLY
        and a.inputs[1].whole
        and a.inputs[0].op == CONSTANT
        and 0.0 < (part := a.inputs[0].low) == a.inputs[0].high
    ):
        if abs(1 / part - round(1 / part)) < 1e-12 / part:  # k // n, kept clear of the places where it jumps
            a = add(a, constant(part / 2))
    return node(FLOOR, (a,), None, low, high)


def tabulated(op: int, a: Node, knots: Any, values: Any) -> Node:
    """INTERPOLATE or STAIRS."""
    table = constant(np.array(knots, np.float64)), constant(np.array(values, np.float64))
    return fold(op, (a,), table) if a.op == CONSTANT else node(op, (a,), table, table[1].low, table[1].high)
