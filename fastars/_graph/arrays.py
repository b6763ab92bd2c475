"""Shapes and reductions. Rearranging an expression rearranges its constants, so the kernel needs only flat loops."""

import functools
import math
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

from .._kernels.tape import primitives, steps
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, MULTIPLY, NEGATE
from . import algebra, logic
from .algebra import add, multiply, negate
from .folding import fold
from .logic import broadcast
from .nodes import REDUCE, Node, TraceError, constant, in_order, node, rounded, shape_of

MOST_STACKED = 256  # expressions in one array; it takes a mask for each
_UNROLLED = 6  # elements; so few are cheaper without a loop
_BUILDERS: dict[Any, Callable[..., Node]] = {
    NEGATE: negate,
    ADD: add,
    MULTIPLY: multiply,
    DIVIDE: algebra.divide,
    steps.LOG_ADD_EXP: algebra.log_add_exp,
    steps.MAXIMUM: algebra.maximum,
    steps.LESS: logic.less,
    steps.LESS_EQUAL: logic.less_equal,
    steps.EQUAL: logic.equal,
    steps.SELECT: logic.select,
    steps.FLOOR: algebra.floor,
    primitives.LOG: algebra.log,
}


def rebuild(like: Node, inputs: list[Node]) -> Node:
    """The same operation on other inputs."""
    if like.op in _BUILDERS:
        return _BUILDERS[like.op](*inputs)
    if like.op == REDUCE:
        return _reduce_all(like.detail, logic.broadcast(inputs[0], like.inputs[0].shape))
    if isinstance(like.op, primitives.Primitive):
        return algebra.apply(like.op, inputs[0], *like.detail)
    return algebra.tabulated(inputs[0], like.detail)


def rearrange(a: Node, move: Callable[[np.ndarray], Any]) -> Node:
    """What `move`, an indexing or a reshaping, makes of an expression."""
    moved: dict[Node, Node] = {}
    for each in in_order(a, arrays_only=True):
        inputs = [moved[part] for part in each.inputs] if each.shape else []
        if not each.shape:
            moved[each] = each
        elif each.op == CONSTANT:
            values = move(np.broadcast_to(each.detail, a.shape))
            moved[each] = constant(values != 0.0 if each.boolean else values)
        else:
            moved[each] = rebuild(each, inputs)
        moved[each].rounded |= each.rounded and moved[each].op != CONSTANT
    return broadcast(moved[a], np.shape(move(np.broadcast_to(False, a.shape))))


def stack(items: Sequence[Node]) -> Node:
    """Along a new first axis."""
    if len(items) > MOST_STACKED:
        raise TraceError(f"it fills an array with more than {MOST_STACKED} separate expressions")
    shape = shape_of(items)
    places = np.arange(len(items)).reshape(-1, *(1,) * len(shape))
    result = items[0]
    for i in range(1, len(items)):
        result = logic.select(constant(places == i), items[i], result)
    return broadcast(result, (len(items), *shape))


def reduce(op: int, a: Node, axis: Any = None) -> Node:
    """Combine elements by ADD, LOG_ADD_EXP or MAXIMUM."""
    axes = range(len(a.shape)) if axis is None else sorted(np.arange(len(a.shape))[np.atleast_1d(axis)].tolist())
    if not a.shape:
        return a
    if 0 in a.shape:
        return constant(np.sum(np.zeros(a.shape), axis) + (0.0 if op == ADD else -inf))
    if len(axes) == len(a.shape) and math.prod(a.shape) > _UNROLLED:
        return rounded(_total(a, a.shape)) if op == ADD else _reduce_all(op, a)
    for i in reversed(axes):
        parts = [rearrange(a, functools.partial(_slice, i, k)) for k in range(a.shape[i])]
        a = functools.reduce(_BUILDERS[op], parts)
    return a


def _slice(axis: int, k: int, array: np.ndarray) -> Any:
    return array[(slice(None),) * axis + (k,)]


def _reduce_all(op: int, a: Node) -> Node:
    if a.op == CONSTANT:
        return fold(REDUCE, (a,), op)
    signed = op != steps.LOG_ADD_EXP
    made = node(REDUCE, (a,), op, 0.0 if a.low >= 0.0 else -inf, 0.0 if a.high <= 0.0 and signed else inf)
    made.steep, made.finite, made.positive = a.steep, a.finite, a.positive
    made.defined &= a.finite or a.low > -inf or a.high < inf
    return made


def _total(a: Node, shape: tuple[int, ...]) -> Node:
    """The sum of `a`, broadcast to a shape. Where it has sufficient statistics, the rows are summed once, here."""
    if a.shape != shape:
        return multiply(constant(math.prod(shape) / math.prod(a.shape)), _total(a, a.shape))
    if not shape:
        return a
    if a.op == NEGATE:
        return negate(_total(a.inputs[0], shape))
    if a.op == ADD and not a.steep and (_collapses(a.inputs[0]) or _collapses(a.inputs[1])):
        return add(*(_total(each, shape) for each in a.inputs))
    if a.op in (MULTIPLY, DIVIDE):
        first, second = a.inputs
        if not second.shape:
            return _BUILDERS[a.op](_total(first, shape), second)
        if a.op == MULTIPLY and not first.shape:
            return multiply(first, _total(second, shape))
    if (line := _line(a)) and line[2]:
        return add(_total(line[0], shape), multiply(_total(line[1], shape), line[2]))
    if a.op is primitives.SQUARE and (line := _line(a.inputs[0])) and line[2]:
        offset, slope = (np.broadcast_to(each.detail, shape).reshape(-1) for each in line[:2])
        if 0.0 < (weight := float(slope @ slope)) < inf and np.isfinite(best := -(slope @ offset) / weight):
            spread = algebra.power(algebra.subtract(line[2], constant(best)), constant(2.0))
            return add(constant(np.sum((offset + best * slope) ** 2)), multiply(constant(weight), spread))
    return _reduce_all(ADD, a)


def _collapses(a: Node, depth: int = 8) -> bool:
    """Whether some term of a sum looks like one that needs no loop."""
    if not a.shape or a.op == CONSTANT:
        return True
    if depth == 0 or a.op not in (NEGATE, ADD, MULTIPLY, DIVIDE, primitives.SQUARE):
        return False
    return (any if a.op == ADD else all)(_collapses(each, depth - 1) for each in a.inputs)


def _line(a: Node) -> tuple[Node, Node, Node | None] | None:
    """`a` as offset + slope * s, with constants for the first two and a scalar for s."""
    zero = constant(0.0)
    if a.op == CONSTANT or not a.shape:
        return (a, zero, None) if a.op == CONSTANT else (zero, constant(1.0), a)
    if a.op not in (NEGATE, ADD, MULTIPLY, DIVIDE):
        return None
    if a.op == DIVIDE:
        first, second = a.inputs
        return (
            (zero, first, algebra.divide(constant(1.0), second)) if first.op == CONSTANT and not second.shape else None
        )
    lines = [_line(each) for each in a.inputs]
    if not (one := lines[0]) or not (other := lines[-1]):
        return None
    if a.op == NEGATE:
        return negate(one[0]), negate(one[1]), one[2]
    if a.op == ADD and (one[2] is None or one[2] is other[2]):
        return add(one[0], other[0]), add(one[1], other[1]), other[2]
    if a.op == MULTIPLY and one[2] is None:
        return multiply(one[0], other[0]), multiply(one[0], other[1]), other[2]
    return None
