"""Taking a joint density apart into terms, each a sum over rows. A coordinate then pays only for its own rows."""

import functools
import math
from math import inf
from typing import NamedTuple

import numpy as np

from .._graph import arrays
from .._graph.algebra import add, apply, divide, equals, multiply, negate
from .._graph.folding import values_of
from .._graph.logic import broadcast, less, less_equal, negation, select
from .._graph.nodes import REDUCE, SEGMENT_SUM, Node, TraceError, constant, in_order, shape_of
from .._graph.sums import reduce_all
from .._kernels.tape.primitives import SOFTPLUS
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, LESS, LESS_EQUAL, MAXIMUM, MULTIPLY, NEGATE, SELECT
from .predictors import is_linear

_MOST_UNROLLED = 256  # rows of a sum that stands inside another function
_COMPARISONS = (LESS, LESS_EQUAL)


class Term(NamedTuple):
    """The sum of a node's elements. A wall is 0 or -inf, and where it is -inf the other terms need not be defined."""

    root: Node
    is_wall: bool = False


class Terms:
    def __init__(self, root: Node) -> None:
        self.linear: set[Node] = set()
        self._summing: set[Node] = set()  # the nodes that hold a sum which is not linear
        self._seen: set[Node] = set()
        self._parts: dict[Node, tuple[Node, Node]] = {}
        self._weights: dict[tuple[Node, Node], Node] = {}  # of each term, by the condition under which it counts
        self.straight: list[Node] = []  # the terms that are linear
        self.curved: list[Term] = []
        self.constant = 0.0
        self._split(self._regrouped(root))
        for (a, gate), weight in self._weights.items():
            self._keep(select(gate, multiply(weight, a), constant(0.0)))

    def _note(self, a: Node) -> Node:
        for each in in_order(a, leaves=self._seen):
            if each not in self._seen:
                self._seen.add(each)
                if is_linear(each, self.linear):
                    self.linear.add(each)
                elif each.op in (REDUCE, SEGMENT_SUM) or not self._summing.isdisjoint(each.inputs):
                    self._summing.add(each)
        return a

    def _regrouped(self, root: Node) -> Node:
        made: dict[Node, Node] = {}
        for each in in_order(root):
            inputs = [made[part] for part in each.inputs]
            same = all(new is old for new, old in zip(inputs, each.inputs, strict=True))
            made[each] = self._note(self._rewritten(self._note(each if same else arrays.rebuild(each, inputs))))
        return made[root]

    def _rewritten(self, a: Node) -> Node:
        """With its linear summands next to each other, and with masks in place of the choices that the data make."""
        if a.op == SELECT and a.inputs[0].op == CONSTANT and all(each.finite and each.defined for each in a.inputs):
            mask = (a.inputs[0].detail != 0.0) * 1.0
            if not a.boolean:
                return add(multiply(constant(mask), a.inputs[1]), multiply(constant(1 - mask), a.inputs[2]))
        if a.op == ADD and all(each.op == CONSTANT for each in a.inputs):  # the margin beside a huge integer
            return add(*a.inputs)
        if a.op == LESS and (equals(a.inputs[0], -inf) or equals(a.inputs[1], inf)):
            end = int(not equals(a.inputs[0], -inf))
            return self._is_clear_of(a.inputs[end], a.inputs[1 - end])
        if a.op not in (ADD, NEGATE) or a in self.linear or a in self._summing:
            return a
        zero = constant(0.0)
        pairs = [self._parts.get(each) or ((each, zero) if each in self.linear else (zero, each)) for each in a.inputs]
        straight, rest = (add(*both) if a.op == ADD else negate(*both) for both in zip(*pairs, strict=True))
        if straight.op != CONSTANT:
            a = add(straight, rest)
        self._parts[a] = straight, rest
        return a

    def _is_clear_of(self, infinity: Node, a: Node) -> Node:
        """Part by part, so that `isfinite(log_prior)` ties no rows together."""
        if a.op == SELECT and a.inputs[0].op != CONSTANT:
            return select(a.inputs[0], *[self._is_clear_of(infinity, each) for each in a.inputs[1:]])
        if a in self._summing and a.op == ADD:
            first, second = (self._is_clear_of(infinity, each) for each in a.inputs)
            return select(first, second, constant(False))
        if a in self._summing and a.op == REDUCE and a.detail == ADD:
            failing = broadcast(negation(self._is_clear_of(infinity, a.inputs[0])), a.inputs[0].shape)
            return less_equal(reduce_all(MAXIMUM, failing), constant(0.0))
        return less(infinity, a) if infinity.low < 0.0 else less(a, infinity)

    def _split(self, root: Node) -> None:
        """Each node comes with its weight in the whole, whose shape is that of the rows."""
        waiting = [(root, constant(1.0), constant(True))]
        while waiting:
            a, weight, gate = waiting.pop()
            op, inputs = a.op, a.inputs
            if op == ADD and a not in self.linear:
                waiting += [(each, _spread(weight, a), gate) for each in reversed(inputs)]
            elif op == NEGATE:
                waiting.append((inputs[0], negate(weight), gate))
            elif op == REDUCE and a.detail == ADD and not (weight.shape or gate.shape):
                waiting.append((inputs[0], weight, gate))
            elif op in (MULTIPLY, DIVIDE) and (k := self._side_to_split(a)) is not None:
                waiting.append((inputs[k], (multiply if op == MULTIPLY else divide)(weight, inputs[1 - k]), gate))
            elif op == SELECT and inputs[0].op != CONSTANT and (k := _failing_branch(a)) is not None:
                self._guard(inputs[0], k == 1, multiply(weight, inputs[k]), gate)
                waiting.append((inputs[3 - k], _spread(weight, a), gate))
            elif op == SELECT and a in self._summing and inputs[0] not in self._summing:
                for branch, taken in ((inputs[2], negation(inputs[0])), (inputs[1], inputs[0])):
                    waiting.append((branch, _spread(weight, a), select(gate, taken, constant(False))))
            elif op is SOFTPLUS and inputs[0].op == NEGATE:  # so that successes and failures share one
                waiting += [(apply(SOFTPLUS, negate(inputs[0])), weight, gate), (inputs[0], weight, gate)]
            else:
                self._collect(a, weight, gate)

    def _side_to_split(self, product: Node) -> int | None:
        first, second = product.inputs
        if product.op == MULTIPLY and first.op == CONSTANT:
            return 1
        if second.op == CONSTANT or (first in self._summing and second not in self._summing):
            return 0
        return 1 if product.op == MULTIPLY and second in self._summing and first not in self._summing else None

    def _collect(self, a: Node, weight: Node, gate: Node) -> None:
        shape = shape_of((a, gate))
        if weight.op == CONSTANT and np.broadcast_shapes(shape, weight.shape) != shape:  # rows that are all alike
            weight = constant(_summed_to(shape, weight.detail))
        elif weight.op != CONSTANT:
            a, weight = multiply(weight, a), constant(1.0)
        self._weights[a, gate] = add(self._weights.get((a, gate), constant(0.0)), weight)

    def _guard(self, condition: Node, failing: bool, value: Node, gate: Node) -> None:
        """The density has this `value`, which is not finite, where the truth of the condition is `failing`."""
        zero, is_wall = constant(0.0), value.op == CONSTANT and value.high == -inf
        if condition.op == SELECT and self._note(condition) in self._summing:  # as from `and`, `or` and `not`
            test, *branches = condition.inputs
            if test not in self._summing:
                for branch, taken in zip(branches, (test, negation(test)), strict=True):
                    self._guard(branch, failing, value, select(gate, taken, constant(False)))
                return
            for k, branch in enumerate(branches):
                if equals(branch, failing):
                    self._guard(test, k == 0, value, gate)
                    return self._guard(branches[1 - k], failing, value, gate)
        sides = constant(-inf) if is_wall else value, zero
        self._keep(
            select(gate, select(_row_by_row(condition, failing), *sides[:: 1 if failing else -1]), zero), is_wall
        )

    def _keep(self, a: Node, is_wall: bool = False) -> None:
        if self._note(a) in self._summing:
            a = self._note(self._unrolled(a))
        if a.op == CONSTANT:
            self.constant += float(np.sum(a.detail))
        elif a in self.linear:
            self.straight.append(a)
        else:
            self.curved.append(Term(a, is_wall))

    def _unrolled(self, a: Node) -> Node:
        """A sum inside another function ties all its rows together, so each is written out."""
        made: dict[Node, Node] = {}
        for each in in_order(a, leaves=self.linear):
            if each not in self._summing:
                made[each] = each
            elif each.op == SEGMENT_SUM or (each.op == REDUCE and math.prod(each.inputs[0].shape) > _MOST_UNROLLED):
                raise TraceError(f"it takes a function of a sum that has over {_MOST_UNROLLED} rows and is not linear")
            elif each.op == REDUCE:
                term = made[each.inputs[0]]
                rows = [arrays.rearrange(term, lambda array, i=i: array[i]) for i in np.ndindex(term.shape)]  # type: ignore[misc]
                made[each] = functools.reduce(arrays.BUILDERS[each.detail], rows)
            else:
                made[each] = arrays.rebuild(each, [made[part] for part in each.inputs])
        return made[a]


def _spread(weight: Node, over: Node) -> Node:
    """A part with fewer rows than its whole counts once for each of those."""
    return multiply(constant(np.ones(over.shape)), weight) if shape_of((weight, over)) != weight.shape else weight


def _summed_to(shape: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    values = np.broadcast_to(values, np.broadcast_shapes(shape, values.shape))
    values = values.sum(axis=tuple(range(values.ndim - len(shape))))
    return np.sum(values, axis=tuple(k for k, length in enumerate(shape) if length == 1), keepdims=True)


def _failing_branch(choice: Node) -> int | None:
    """The input of a SELECT that is infinite or NaN throughout."""
    return next(
        (k for k in (1, 2) if choice.inputs[k].op == CONSTANT and not np.isfinite(choice.inputs[k].detail).any()), None
    )


def _row_by_row(condition: Node, failing: bool) -> Node:
    """A condition that fails once a maximum is too large, as with `any` or `all`, fails if one of its rows does."""
    tops = [each for each in in_order(condition) if each.op == REDUCE and each.detail == MAXIMUM]
    nodes = in_order(condition, leaves=tops)
    rest = [each.op for each in nodes if each not in tops and each.op not in (CONSTANT, NEGATE)]
    if len(tops) == len(rest) == 1 and rest[0] in _COMPARISONS:
        if bool(values_of(condition, 0.0, {tops[0]: 1e300}, nodes)) == failing:
            return arrays.substitute(nodes, {tops[0]: tops[0].inputs[0]})[condition]
    return condition
