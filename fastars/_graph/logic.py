"""Comparisons and branches on nodes. A truth value is 1 or 0."""

import functools
from math import inf

import numpy as np

from .._kernels.tape import steps
from .._kernels.tape.primitives import Primitive
from .._kernels.tape.steps import ADD, CONSTANT, EQUAL, LESS, LESS_EQUAL, LOOKUP, SELECT, WITHIN
from .folding import fold
from .nodes import (
    AS_TYPED,
    EXACT_INTEGERS,
    Node,
    Operation,
    constant,
    current,
    in_order,
    is_continuous,
    node,
    rounded,
    shape_of,
)

# The operations that give NaN if any operand is.
_SPREADING = {steps.NEGATE, ADD, steps.MULTIPLY, steps.DIVIDE, steps.LOG_ADD_EXP, steps.MAXIMUM, steps.FLOOR}
# The operands from which some of them make one.
_INDETERMINATE: dict[Operation, list[tuple[float, float]]] = {
    ADD: [(inf, -inf), (-inf, inf)],
    steps.MULTIPLY: [(0.0, inf), (0.0, -inf), (inf, 0.0), (-inf, 0.0)],
    steps.DIVIDE: [(0.0, 0.0), (inf, inf), (inf, -inf), (-inf, inf), (-inf, -inf)],
}
# Those that can hold a value on a whole stretch of the line.
LEVELLING = {SELECT, steps.FLOOR, steps.MAXIMUM, steps.PIECEWISE_CONSTANT, steps.PIECEWISE, LESS, LESS_EQUAL}


def _compare(op: int, a: Node, b: Node, always: bool, never: bool) -> Node:
    if a.op == CONSTANT and b.op == CONSTANT:
        return fold(op, (a, b))
    always = always and a.defined and b.defined  # NaN fails every comparison
    if always or never:
        return constant(np.broadcast_to(always, shape_of((a, b))))
    if a.whole and b.whole and a is not b:  # by a margin of 1/2, which rounding cannot leave undecided
        if op == EQUAL:
            return select(less_equal(a, b), less_equal(b, a), constant(False))
        is_exact = a.op == CONSTANT and max(-a.low, a.high) < EXACT_INTEGERS / 2
        a, op = (fold if is_exact else node)(ADD, (constant(0.5 if op == LESS else -0.5), a)), LESS
    made = _as_truth(node(op, (a, b), None, 0.0, 1.0))
    for undefined in filter(None, map(is_undefined, dict.fromkeys((a, b)))):
        made = select(undefined, constant(False), made)
    return made


def _as_truth(made: Node) -> Node:
    made.boolean = made.finite = made.defined = True
    return made


def is_undefined(a: Node) -> Node | None:
    """Where it is surely NaN: by its data, a function's domain, or as 0 * inf. None if no such place is known.

    A tape takes a NaN itself for a value that it does not know, so a comparison must be told of these.
    """
    known = current().undefined
    for each in () if a.defined else in_order(a, leaves=known):
        if each not in known:
            known[each] = None if each.defined else _find_undefined(each, [known[part] for part in each.inputs])
    return known.get(a)


def _find_undefined(a: Node, of_inputs: list[Node | None]) -> Node | None:
    if a.op == CONSTANT:
        return constant(np.isnan(a.detail), ("undefined", a))
    if a.op == LOOKUP and not a.detail.varies:
        made = _as_truth(node(LOOKUP, a.inputs, a.detail.missing, 0.0, 1.0))
        made.whole = True
        return made
    if a.op == SELECT and any(of_inputs[1:]):
        return select(a.inputs[0], *[each or constant(False) for each in of_inputs[1:]])
    places = of_inputs if a.op in _SPREADING else of_inputs[:1] if a.op in (WITHIN, AS_TYPED) else []
    if isinstance(a.op, Primitive):
        (argument,), (least, most) = a.inputs, a.op.domain
        below = less(argument, constant(least)) if argument.low < least else None
        above = less(constant(most), argument) if argument.high > most else None
        places = [*of_inputs, below, above]
    elif a.op in _INDETERMINATE and a.varies:
        places = [*of_inputs, *_indeterminate(a)]
    found = list(dict.fromkeys(filter(None, places)))
    return functools.reduce(lambda first, second: select(first, constant(True), second), found) if found else None


def _indeterminate(a: Node) -> list[Node]:
    """Where it is a form such as 0 * inf, which intervals take for a number. Single points of the line do not count."""
    first, second = a.inputs
    pairs = [(u, v) for u, v in _INDETERMINATE[a.op] if _may_be(first, u) and _may_be(second, v)]
    if not pairs or (is_continuous(a) and not any(each.op in LEVELLING and each.varies for each in in_order(a))):
        return []
    return [select(equal(first, constant(u)), equal(second, constant(v)), constant(False)) for u, v in pairs]


def _may_be(a: Node, value: float) -> bool:
    return a.low <= value <= a.high and not (a.finite if value else a.positive)


def sign_bit(a: Node) -> Node:
    """Whether it is negative. The sign of a zero is not traced, so there the answer is left open."""
    if a.op == CONSTANT:
        return constant(np.signbit(a.detail))
    if a.positive or a.high < 0.0 or is_continuous(a):
        return less(a, constant(0.0))
    return _as_truth(rounded(node(LESS, (a, constant(0.0)), "open at zero", 0.0, 1.0)))


def _surely_below(a: Node, b: Node) -> bool:
    return (
        a.high < b.low or (a.high <= 0.0 and b.positive) or (a.finite and b.low == inf) or (b.finite and a.high == -inf)
    )


def less(a: Node, b: Node) -> Node:
    return _compare(LESS, a, b, _surely_below(a, b), a.low >= b.high)


def less_equal(a: Node, b: Node) -> Node:
    return _compare(LESS_EQUAL, a, b, a.high <= b.low and a.finite | b.finite, _surely_below(b, a))


def equal(a: Node, b: Node) -> Node:
    return _compare(EQUAL, a, b, a is b, _surely_below(a, b) or _surely_below(b, a))


def truth(a: Node) -> Node:
    return a if a.boolean else negation(equal(a, constant(0.0)))


def negation(a: Node) -> Node:
    return select(a, constant(False), constant(True))


def select(condition: Node, chosen: Node, otherwise: Node) -> Node:
    inputs = (condition := truth(condition)), chosen, otherwise
    if chosen is otherwise or (condition.op == CONSTANT and condition.low == condition.high):
        return broadcast(chosen if condition.low else otherwise, shape_of(inputs))
    boolean = chosen.boolean and otherwise.boolean
    if condition.op == chosen.op == otherwise.op == CONSTANT:
        made = fold(SELECT, inputs)
    else:
        made = node(SELECT, inputs, None, min(chosen.low, otherwise.low), max(chosen.high, otherwise.high))
        made.steep, made.finite = chosen.steep or otherwise.steep, chosen.finite and otherwise.finite
        made.positive |= chosen.positive and otherwise.positive
    made.boolean |= boolean
    return made


def broadcast(a: Node, shape: tuple[int, ...]) -> Node:
    if a.shape == shape:
        return a
    if a.op == CONSTANT:
        made = constant(np.broadcast_to(a.detail, shape), ("broadcast", a, shape))
    else:
        made = node(ADD, (broadcast(constant(0.0), shape), a), None, a.low, a.high)
    made.boolean, made.finite, made.defined = a.boolean, a.finite, a.defined
    return made
