"""Sums over rows of data. Where a sum has sufficient statistics, they are taken once, and not at each x."""

import math
from math import inf

from .._kernels.tape.primitives import SQUARE
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, LOG_ADD_EXP, MULTIPLY, NEGATE, SELECT
from .algebra import add, divide, equals, maximum, multiply, negate, power, subtract
from .folding import fold
from .logic import broadcast, less, select
from .lookups import Segment
from .nodes import REDUCE, SEGMENT_SUM, Node, constant, current, node
from .normal_form import Line, as_line, does_not_vary, raised_to

_DEEPEST = 8  # levels that are searched for a term that needs no loop


def reduce_all(op: int, a: Node) -> Node:
    """All elements combined by ADD, LOG_ADD_EXP or MAXIMUM, in a loop."""
    return fold(REDUCE, (a,), op) if a.op == CONSTANT else _looped(REDUCE, (a,), op)


def _looped(op: int, inputs: tuple[Node, ...], detail: object) -> Node:
    a = inputs[0]
    made = node(
        op, inputs, detail, 0.0 if a.low >= 0.0 else -inf, 0.0 if a.high <= 0.0 and detail != LOG_ADD_EXP else inf
    )
    made.steep, made.finite, made.positive = a.steep and op == REDUCE, a.finite, a.positive and op == REDUCE
    made.defined &= a.finite or a.low > -inf or a.high < inf
    return made


def total(a: Node, shape: tuple[int, ...], segment: Segment | None = None) -> Node:
    """The sum of `a`, broadcast to a shape; or of the rows in a segment alone."""
    if segment and not a.shape:
        return multiply(maximum(constant(0.0), subtract(segment.stop, segment.first)), a)
    if a.shape != shape and not segment:
        return multiply(constant(math.prod(shape) / math.prod(a.shape)), total(a, a.shape))
    if not shape:
        return a
    if a.op == NEGATE:
        return negate(total(a.inputs[0], shape, segment))
    if a.op == ADD and not a.steep and (_collapses(a.inputs[0]) or _collapses(a.inputs[1])):
        return add(*(total(each, shape, segment) for each in a.inputs))
    if a.op in (MULTIPLY, DIVIDE):
        first, second = a.inputs
        if not second.shape:
            return (multiply if a.op == MULTIPLY else divide)(total(first, shape, segment), second)
        if a.op == MULTIPLY and not first.shape:
            return multiply(first, total(second, shape, segment))
    if not segment and (masked := _masked(a, shape)):
        return total(masked[0], shape, masked[1])
    return _by_statistics(a, shape, segment) or summed(a, shape, segment)


def _masked(a: Node, shape: tuple[int, ...], depth: int = _DEEPEST) -> tuple[Node, Segment] | None:
    """The term and the segment, if `a` is zero in the rows of every group but one."""
    if not depth or a.op != SELECT or not equals(a.inputs[2], 0.0):
        return None
    mask, term, zero = a.inputs
    if find := current().segments.get(mask):
        return (term, find()) if mask.shape == shape else None
    if mask.op == SELECT and equals(mask.inputs[2], 0.0):  # both of two conditions, of which either may pick a group
        for one, other in (mask.inputs[:2], mask.inputs[1::-1]):
            if one.boolean and (found := _masked(select(one, select(other, term, zero), zero), shape, depth - 1)):
                return found
    return None


def summed(a: Node, shape: tuple[int, ...], segment: Segment | None) -> Node:
    if not segment:
        return reduce_all(ADD, a)
    return _looped(SEGMENT_SUM, (broadcast(a, shape), segment.first, segment.stop), segment.order)


def _collapses(a: Node, depth: int = _DEEPEST) -> bool:
    """Whether some term of a sum looks like one that needs no loop."""
    if not (a.shape and a.varies):
        return True
    if depth == 0 or a.op not in (NEGATE, ADD, MULTIPLY, DIVIDE, SQUARE):
        return False
    return (any if a.op == ADD else all)(_collapses(each, depth - 1) for each in a.inputs)


def _is_constant(a: Node) -> bool:
    return a.op == CONSTANT


def _by_statistics(a: Node, shape: tuple[int, ...], segment: Segment | None) -> Node | None:
    """For a line in one scalar, or its square. Constant statistics are the best, since a family's rows share them."""
    inner = a.inputs[0] if a.op is SQUARE else a
    if a.op == CONSTANT or not _is_polynomial(inner):
        return None
    if a.op is SQUARE and inner.op in (MULTIPLY, DIVIDE):
        rows, factor = inner.inputs if inner.op == DIVIDE or inner.inputs[0].shape else inner.inputs[::-1]
        if not factor.shape:
            squares = total(power(rows, constant(2.0)), shape, segment)
            return multiply(squares, raised_to(factor, 2.0 if inner.op == MULTIPLY else -2.0))
    line = as_line(inner, _is_constant) or (as_line(inner, does_not_vary) if a.varies else None)
    if not line:
        return None
    if a.op is SQUARE:
        return _completed_square(line, shape, segment)
    return add(total(line.offset, shape, segment), multiply(total(line.slope, shape, segment), line.scalar))


def _is_polynomial(a: Node, depth: int = _DEEPEST) -> bool:
    """Whether all that varies from row to row is only added and multiplied. If not, no normal form is tried."""
    if not (a.shape and a.varies):
        return True
    return (
        depth > 0
        and a.op in (NEGATE, ADD, MULTIPLY, DIVIDE)
        and all(_is_polynomial(each, depth - 1) for each in a.inputs)
    )


def _completed_square(line: Line, shape: tuple[int, ...], segment: Segment | None) -> Node | None:
    """Around the least-squares value of the scalar, so that nothing cancels."""

    def sum_of(a: Node) -> Node:
        return summed(a, shape, segment) if a.shape == shape else total(a, shape, segment)

    two, zero = constant(2.0), constant(0.0)
    weight = sum_of(power(line.slope, two))
    best = negate(divide(sum_of(multiply(line.slope, line.offset)), weight))
    if (weight.op == CONSTANT and not (weight.positive and weight.finite)) or (best.op == CONSTANT and not best.finite):
        return None
    best = select(less(zero, weight), best, zero)
    residuals = sum_of(power(add(line.offset, multiply(best, line.slope)), two))
    return add(residuals, multiply(weight, power(subtract(line.scalar, best), two)))
