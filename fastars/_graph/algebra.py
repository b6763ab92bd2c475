"""Arithmetic on nodes, with the identities that keep intervals narrow and far from overflow.

Every rewrite is exact in real arithmetic. One that changes the float marks its node as `rounded`, so that a jump after
it is not trusted at a tie.
"""

from math import exp as scalar_exp
from math import inf, log2, nan, sqrt

import numpy as np

from .._kernels.tape import primitives as p
from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import (
    ADD,
    CONSTANT,
    DIVIDE,
    FLOOR,
    LOG_ADD_EXP,
    MAXIMUM,
    MULTIPLY,
    NEGATE,
    PIECEWISE,
    SELECT,
)
from .folding import fold, values_of
from .logic import less, select
from .nodes import REDUCE, Node, constant, current, in_order, is_continuous, node, rounded, shape_of

_KEEPING_SIGNS = {p.EXPM1, p.LOG1P, p.ARCTAN, p.ARCSIN, p.ARCSINH, p.TANH, p.ERF}
_POWERS = (p.SQUARE, p.WHOLE_POWER, p.POWER)
_LARGEST_FLOOR, _LARGEST_DROPPED = 1e-2, 1e-8  # a larger one may be meant, so the user must decide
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
    elif function is p.SQUARE and a.whole:  # so that small integers are known to stay exact
        high = max(a.low * a.low, a.high * a.high)
    made = node(function, (a,), (first, second), low, high)
    least, most = function.domain
    made.defined = a.defined and least <= a.low and a.high <= most and (a.finite or not function.periodic)
    inside = made.defined and (least < a.low or a.positive or least == -inf) and (a.high < most or most == inf)
    made.finite = a.finite and inside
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
        if is_dropped_floor(a.detail, b):
            return b
        if abs(a.detail) == 1.0:
            rest = _one_plus(b if a.detail > 0.0 else negate(b))
            if rest:
                return rounded(rest) if a.detail > 0.0 else negate(rest)
    elif softened := _softplus_in(a, b) or _softplus_in(b, a):
        return softened
    made = node(ADD, (a, b), None, a.low + b.low, a.high + b.high)
    made.positive |= (a.positive and b.low >= 0.0) or (b.positive and a.low >= 0.0)
    made.finite, made.steep = a.finite and b.finite, a.steep or b.steep
    made.defined = (
        a.defined and b.defined and (a.finite or b.finite or min(a.low, b.low) > -inf or max(a.high, b.high) < inf)
    )
    return made


def is_dropped_floor(floor: float, guarded: Node) -> bool:
    """Note a constant that may guard a logarithm against zero, and say whether this trace leaves it out."""
    if not (0.0 < floor <= _LARGEST_FLOOR and guarded.varies):
        return False
    graph = current()
    graph.floors.append(floor)
    return floor <= _LARGEST_DROPPED and any(not np.all(abs(values_of(guarded, x, {})) > floor) for x in graph.far)


def _one_plus(a: Node) -> Node | None:
    """1 + a in a form that does not cancel, if there is one."""
    opposite = negate(a)
    if a.op is p.ERF or opposite.op is p.ERF:
        inner = a.inputs[0] if a.op is p.ERF else negate(opposite.inputs[0])
        return multiply(constant(2.0), exp(apply(p.LOG_NDTR, multiply(constant(sqrt(2.0)), inner))))
    if opposite.op is p.COS:
        return multiply(constant(2.0), power(apply(p.SIN, multiply(constant(0.5), opposite.inputs[0])), constant(2.0)))
    if opposite.op is p.GAMMA_BELOW or opposite.op is p.GAMMA_ABOVE:
        return apply(
            p.GAMMA_ABOVE if opposite.op is p.GAMMA_BELOW else p.GAMMA_BELOW, opposite.inputs[0], *opposite.detail
        )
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
    made.defined = a.defined and b.defined and (made.finite or (a.finite and (a.positive or a.high < 0.0)))
    return made


def _is_power_of_two(number: float) -> bool:
    return 1e-9 < abs(number) < 1e9 and log2(abs(number)).is_integer()


def _repeated_factor(a: Node, b: Node) -> Node | None:
    """x * x is a square, which cannot be negative; and so is c * x * x."""
    (base, first), (other, second) = _base_and_exponent(a), _base_and_exponent(b)
    if base is other:
        return power(base, constant(first + second))
    for rest, factor in (a.inputs, a.inputs[::-1]) if a.op == MULTIPLY and b.varies else ():
        if _base_and_exponent(factor)[0] is other:
            return rounded(multiply(rest, multiply(factor, b)))
    return None


def divide(a: Node, b: Node) -> Node:
    if b.op == CONSTANT:
        if a.op == CONSTANT:
            return fold(DIVIDE, (a, b))
        exact = not b.shape and _is_power_of_two(b.detail)
        safe = (1e-290 < b.low and b.high < 1e290) or (-1e290 < b.low and b.high < -1e-290)
        if safe and (exact or a.shape or b.shape or is_continuous(a)):  # a product is quicker, and sums see through it
            product = multiply(fold(DIVIDE, (constant(1.0), b)), a)
            return product if exact else rounded(product)
    elif b.op == ADD and a in b.inputs and min(each.low for each in b.inputs) >= 0.0 and (a.steep or is_continuous(b)):
        other = b.inputs[a is b.inputs[0]]  # a / (a + c) is logistic
        return exp(negate(apply(p.SOFTPLUS, subtract(log(other), log(a)))))
    elif b.steep and b.low >= 0.0 and (b.positive or b.op is p.EXP):
        return multiply(a, exp(negate(log(b))))
    signed = (a.low >= 0.0 or a.high <= 0.0) and (b.low >= 0.0 or b.high <= 0.0)
    alike = (a.low >= 0.0) == (b.low >= 0.0)
    made = node(DIVIDE, (a, b), None, 0.0 if signed and alike else -inf, 0.0 if signed and not alike else inf)
    made.positive, made.steep = a.positive and b.positive, a.steep or b.steep
    made.finite = a.finite and (b.positive or b.high < 0.0)
    made.defined = a.defined and b.defined and made.finite
    return made


def power(a: Node, b: Node) -> Node:
    if a.op == CONSTANT and b.op == CONSTANT:
        return constant(np.power(a.detail, b.detail), ("power", a, b))
    if b.op != CONSTANT or b.shape:
        if a.low >= 0.0 or is_continuous(b) or (b.op == CONSTANT and np.all(b.detail % 1)):
            return exp(multiply(b, log(a)))
        half, size = multiply(b, constant(0.5)), exp(multiply(b, log(absolute(a))))  # as in (-1)**k
        signed = select(less(floor(half), half), negate(size), size)
        return select(less(a, constant(0.0)), select(less(floor(b), b), constant(nan), signed), size)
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
        return rounded(divide(constant(1.0), power(a, constant(-exponent))))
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
    undone = a.op is p.LOG and a.inputs[0].low >= 0.0 and (is_continuous(a) or not a.inputs[0].whole)
    return a.inputs[0] if undone else apply(p.EXP, a)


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
    if a.low < 0.0 and current().tables and any(each.op == PIECEWISE for each in in_order(a)):
        a = maximum(constant(0.0), a)  # where a spline dips below zero there is no density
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
    for larger, other in ((a, b), (b, a)):
        if larger.low >= other.high and other.defined and shape_of((a, b)) == larger.shape:
            return larger
    if a.op == CONSTANT and not a.shape:  # as in clip(p, 1e-15, 1 - 1e-15)
        if is_dropped_floor(a.detail, b) or (0.0 < 1 + a.detail <= _LARGEST_DROPPED and current().far):
            return b
    made = node(MAXIMUM, (a, b), None, max(a.low, b.low), max(a.high, b.high))
    made.steep, made.finite = a.steep or b.steep, a.finite and b.finite
    made.positive |= a.positive or b.positive
    return made


def floor(a: Node) -> Node:
    if a.op == CONSTANT:
        return fold(FLOOR, (a,))
    if a.whole or a.op == FLOOR:
        return a
    low, high = float(np.floor(a.low)), a.high
    if a.op == DIVIDE and a.inputs[0].whole and a.inputs[1].whole and a.inputs[1].positive:
        a = divide(add(a.inputs[0], constant(0.5)), a.inputs[1])  # k // n, kept clear of the places where it jumps
    made = node(FLOOR, (a,), None, low, high)
    made.finite = a.finite
    return made
