"""Comparisons and branches on nodes. A truth value is 1 or 0."""

from math import inf

import numpy as np

from .._kernels.tape.steps import ADD, CONSTANT, EQUAL, LESS, LESS_EQUAL, LOOKUP, SELECT
from .folding import fold
from .nodes import Node, constant, is_continuous, node, rounded, shape_of


def _compare(op: int, a: Node, b: Node, always: bool, never: bool) -> Node:
    if a.op == CONSTANT and b.op == CONSTANT:
        return fold(op, (a, b))
    always = always and a.defined and b.defined  # NaN fails every comparison
    if always or never:
        return constant(np.broadcast_to(always, shape_of((a, b))))
    if a.whole and b.whole and a is not b:  # by a margin of 1/2, which rounding cannot leave undecided
        if op == EQUAL:
            return select(less_equal(a, b), less_equal(b, a), constant(False))
        a, op = node(ADD, (constant(0.5 if op == LESS else -0.5), a)), LESS
    made = _as_truth(node(op, (a, b), None, 0.0, 1.0))
    for missing in filter(None, map(is_missing, dict.fromkeys((a, b)))):
        made = select(missing, constant(False), made)
    return made


def _as_truth(made: Node) -> Node:
    made.boolean = made.finite = made.defined = True
    return made


def is_missing(a: Node) -> Node | None:
    """Where a lookup finds NaN in its data; None for any other node. A tape takes a NaN itself for a value unknown."""
    if a.op != LOOKUP or a.defined or a.detail.varies:
        return None
    made = _as_truth(node(LOOKUP, a.inputs, a.detail.missing, 0.0, 1.0))
    made.whole = True
    return made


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
