"""Shapes and reductions. Rearranging an expression rearranges its constants, so the kernels need only flat loops."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

from .._kernels.tape import primitives, steps
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, MULTIPLY, NEGATE
from . import algebra, logic, lookups
from .algebra import add, multiply, negate
from .logic import broadcast
from .nodes import REDUCE, SEGMENT_SUM, Node, TraceError, constant, current, in_order, rounded, shape_of
from .sums import reduce_all, summed, total
from .tables import tabulated

MOST_STACKED = 256  # expressions in one array; it takes a mask for each
_UNROLLED = 6  # elements; so few are cheaper without a loop
BUILDERS: dict[Any, Callable[..., Node]] = {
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
    steps.WITHIN: lookups.within,
    primitives.LOG: algebra.log,
}


def rebuild(like: Node, inputs: list[Node]) -> Node:
    """The same operation on other inputs."""
    if like.op in BUILDERS:
        return BUILDERS[like.op](*inputs)
    if like.op == REDUCE:
        return reduce_all(like.detail, logic.broadcast(inputs[0], like.inputs[0].shape))
    if like.op == SEGMENT_SUM:
        return summed(inputs[0], like.inputs[0].shape, lookups.Segment(inputs[1], inputs[2], like.detail))
    if like.op == steps.LOOKUP:
        return lookups.lookup(like.detail, *inputs)
    if isinstance(like.op, primitives.Primitive):
        return algebra.apply(like.op, inputs[0], *like.detail)
    return tabulated(inputs[0], like.detail)


def rearrange(a: Node, move: Callable[[np.ndarray], Any]) -> Node:
    """What `move`, an indexing or a reshaping, makes of an expression."""

    def moved(array: Node) -> Node:
        values = move(np.broadcast_to(array.detail, a.shape))
        return constant(values != 0.0 if array.boolean else values)

    return broadcast(_with_constants(a, moved), np.shape(move(np.broadcast_to(False, a.shape))))


def take(a: Node, indexes: Sequence[Node], typed: np.ndarray | None = None) -> Node:
    """The elements of an expression at one index for each axis, none of which need be constant."""
    taken = _with_constants(a, lambda array: lookups.element_of(array, indexes, typed))
    return broadcast(taken, shape_of(indexes))


def _with_constants(a: Node, replace: Callable[[Node], Node]) -> Node:
    """The same expression over other arrays."""
    made: dict[Node, Node] = {}
    for each in in_order(a, arrays_only=True):
        if not each.shape:
            made[each] = each
        else:
            made[each] = replace(each) if each.op == CONSTANT else rebuild(each, [made[part] for part in each.inputs])
        made[each].rounded |= each.rounded and made[each].op != CONSTANT
    return made[a]


def substitute(nodes: list[Node], replaced: dict[Node, Node]) -> dict[Node, Node]:
    """What some nodes, in order, become when a few of them are replaced. It adds to `replaced`, and gives that."""
    for each in nodes:
        if each not in replaced:
            inputs = [replaced[part] for part in each.inputs]
            replaced[each] = each if all(map(operator.is_, inputs, each.inputs)) else rebuild(each, inputs)
    return replaced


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
    if len(axes) == len(a.shape) and (current().keeps_rows or math.prod(a.shape) > _UNROLLED or _is_masked(a)):
        return rounded(total(a, a.shape)) if op == ADD and not current().keeps_rows else reduce_all(op, a)
    for i in reversed(axes):
        parts = [rearrange(a, functools.partial(_slice, i, k)) for k in range(a.shape[i])]
        a = functools.reduce(BUILDERS[op], parts)
    return a


def _slice(axis: int, k: int, array: np.ndarray) -> Any:
    return array[(slice(None),) * axis + (k,)]


def _is_masked(a: Node) -> bool:
    return a.op == steps.SELECT and a.inputs[0] in current().segments
