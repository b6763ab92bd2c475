"""A joint density as factors, and the state that a chain keeps for it: the coordinates, and then the predictors."""

import contextlib
import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from importlib import import_module
from math import inf
from typing import NamedTuple

import numpy as np

from .._graph.algebra import add, multiply
from .._graph.lookups import Facts, whole_of
from .._graph.nodes import REDUCE, Node, TraceError, all_in_order, constant, in_order, node
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import CONSTANT, LOOKUP, PARAMETER
from .._native.machine import take_float_errors
from .._runtime.arguments import Array
from .._runtime.density import Function, value_of
from .._tapes.tape import Column, work_of
from .._trace.paths import Trace
from .._trace.tracer import Tracer
from .._trace.tracing import Caller, trace
from .parameters import Parameters
from .predictors import Entries, Predictor, Sparse, Unknowns, entries_of, sparse, stacked
from .terms import Terms

STATE = "state"  # the home of its columns
_DEEPEST = 40  # a term with a longer chain of steps is part of a recurrence, and shares them with others
_FEWEST_MERGED = 4  # terms with the same steps. Fewer are more likely to be different parts of the model
_MOST_REACH = 1 << 25  # pairs of a row and a coordinate that a label could pick for it


class Joint(NamedTuple):
    """The user's function with its data, which are passed by name if the parameters are."""

    logpdf: Function
    parameters: Parameters
    args: tuple[object, ...]
    data: Mapping[str, object]

    def call(self, function: Function, unknowns: Mapping[str, object], *args: object, **data: object) -> object:
        """Further results, such as emcee's blobs, are dropped."""
        result = function(**unknowns, **data) if self.parameters.named else function(*unknowns.values(), *args)
        return result[0] if isinstance(result, tuple | list) and result else result

    def value(self, theta: Array, *index: int) -> float:
        """`index` is for a function that takes the coordinate whose turn it is."""
        with np.errstate(all="ignore"):
            result = self._result(theta, *index)
        return value_of(lambda _: result, (), 0.0)

    def errors(self, theta: Array, *index: int) -> set[str]:
        """Of "overflow" and "divide by zero", which log(0) is too, those that arise on the way to the value."""
        found: set[str] = set()
        take_float_errors()
        with np.errstate(all="ignore", over="call", divide="call", call=lambda name, _: found.add(name)):
            with contextlib.suppress(Exception):
                self._result(theta, *index)
            return found | take_float_errors()

    def _result(self, theta: Array, *index: int) -> object:
        unknowns = self.parameters.unpack(theta) if self.parameters.named else {"theta": theta.copy()}
        return self.call(self.logpdf, unknowns, *index, *self.args, **self.data)


class Factor(NamedTuple):
    """One formula, summed over rows. Each of its leaves is a predictor or a column of data."""

    nodes: list[Node]  # in order, so the last is the result
    predictors: dict[Node, Predictor]
    data: dict[Node, Array]  # with one number, or one for each row
    rows: int
    is_wall: bool
    labelled: dict[Node, Sparse]  # for each lookup such as mu[z], the coordinates that each row might pick


class Model:
    """Raises `TraceError`."""

    def __init__(self, joint: Joint) -> None:
        self.parameters, self.size = joint.parameters, joint.parameters.size
        formula = trace(joint.logpdf, functools.partial(_begin, joint))
        self.work = work_of(formula.nodes)  # of one call
        self.length = self.size  # of the state
        self._known: dict[Hashable, Predictor] = {}
        with formula.graph, np.errstate(all="ignore"):
            formula.graph.operations = 0
            terms = Terms(formula.root)
            self.constant = terms.constant
            self.factors = [self._factor(*group) for group in _alike(terms)] + self._straight(terms.straight)
        self.predictors = list(self._known.values())
        kept = [each for each in self.predictors if each.place >= self.size]
        everything = np.arange(self.size)
        blocks = [sparse(1.0, everything, everything, (self.size,) * 2), *[each.matrix(self.size) for each in kept]]
        self.matrix: Sparse = import_module("scipy.sparse").vstack(blocks, "csr")  # gives the state, with `offset`
        self.offset = np.concatenate([np.zeros(self.size), *[each.offset for each in kept]])
        self.is_picked = np.zeros(self.size, bool)  # by a label
        for factor in self.factors:
            for reach in factor.labelled.values():
                self.is_picked[reach.indices] = True
        self.is_free = ~(self.parameters.discrete | self.is_picked)  # to take part in moves of several coordinates
        for shares in self.parameters.simplexes:
            self.is_free[shares] = False
        self.is_unbounded = self.is_free & (self.parameters.lower == -inf) & (self.parameters.upper == inf)

    def _predictor(self, entries: Entries) -> Predictor:
        made = Predictor(*entries)
        key = made.index.shape, made.index.tobytes(), made.weights.tobytes(), made.offset.tobytes()
        if key not in self._known:
            if made.is_bare and np.all(np.diff(made.index[:, 0]) == 1):
                made.place = int(made.index[0, 0])
            else:
                made.place, self.length = self.length, self.length + made.rows
            self._known[key] = made
        return self._known[key]

    def _factor(self, members: list[list[Node]], leaves: list[int], is_wall: bool) -> Factor:
        """From terms that differ only in their leaves, as the turns of a loop do."""
        nodes, shapes = members[0], [each[-1].shape for each in members]
        factor = Factor(nodes, {}, {}, sum(map(math.prod, shapes)), is_wall, {})
        for k in leaves:
            own = [(each[k], shape) for each, shape in zip(members, shapes, strict=True)]
            if nodes[k].op != CONSTANT:
                factor.predictors[nodes[k]] = self._predictor(stacked([entries_of(*each) for each in own]))
            else:
                values = np.concatenate([np.broadcast_to(a.detail, shape).ravel() for a, shape in own])
                factor.data[nodes[k]] = values[:1] if np.all(values == values[0]) else values
        for each in nodes:
            if each.op == LOOKUP and each.detail.varies and each not in factor.predictors:
                factor.labelled[each] = self._reach(each, factor)
        return factor

    def _reach(self, lookup: Node, factor: Factor) -> Sparse:
        row, column = (
            factor.data[index].reshape(-1, 1, 1) if index in factor.data else np.arange(length).reshape(shape)
            for index, length, shape in zip(lookup.inputs, lookup.detail.matrix.shape, ((-1, 1), (-1,)), strict=True)
        )
        shape = np.broadcast_shapes((factor.rows, 1, 1), row.shape, column.shape)
        if math.prod(shape) > _MOST_REACH:
            raise TraceError("its labels pick among too many coordinates")
        places = lookup.detail.home.offset + row * lookup.detail.matrix.shape[1] + column
        rows = np.repeat(np.arange(factor.rows), shape[1] * shape[2])
        return sparse(1.0, rows, np.broadcast_to(places, shape).ravel().astype(np.int64), (factor.rows, self.size))

    def _straight(self, terms: list[Node]) -> list[Factor]:
        """All linear terms make one factor with a row for each coordinate, however many rows of data they had."""
        slopes = np.zeros(self.size)
        for index, weights, offset in (entries_of(each, each.shape) for each in terms):
            slopes += np.bincount(index.ravel(), weights.ravel(), self.size)
            self.constant += float(offset.sum())
        if not (index := np.flatnonzero(slopes)).size:
            return []
        slope, x = node(PARAMETER, (), 0), node(PARAMETER, (), 1)
        predictor = self._predictor((index[:, None], np.ones((index.size, 1)), np.zeros(index.size)))
        return [Factor([slope, x, multiply(slope, x)], {x: predictor}, {slope: slopes[index]}, index.size, False, {})]


def _begin(joint: Joint, attempt: Trace) -> Caller:
    parameters, nodes = joint.parameters, {}
    attempt.keeps_rows, attempt.integers = True, bool(parameters.discrete.any())
    for name, place in parameters.places.items():
        lower, upper = parameters.lower[place].min(), parameters.upper[place].max()
        whole = parameters.discrete[place].all()
        low, high = (lower + 0.5, upper - 0.5) if whole else (np.nextafter(lower, inf), np.nextafter(upper, -inf))
        source = Unknowns(
            np.zeros(parameters.shapes[name]), Facts(max(float(low), -LARGEST), min(float(high), LARGEST), bool(whole))
        )
        source.home = Column(STATE, place.start, place.stop - place.start)
        nodes[name] = whole_of(source)
    return lambda function, sandbox: joint.call(
        function,
        {name: Tracer(each) for name, each in nodes.items()},
        *map(sandbox.isolate, joint.args),
        **{name: sandbox.isolate(each) for name, each in joint.data.items()},
    )


def _alike(terms: Terms) -> list[tuple[list[list[Node]], list[int], bool]]:
    """Groups of terms with the same steps: their nodes, where the leaves are among those, and if they are walls."""
    depths: dict[Node, int] = {}
    for each in all_in_order([term.root for term in terms.curved], terms.linear):
        depths[each] = 0 if each in terms.linear else 1 + max(depths[part] for part in each.inputs)
    groups: dict[Hashable, list[list[Node]]] = {}
    recurrence = constant(0.0)
    for root, is_wall in terms.curved:
        if depths[root] <= _DEEPEST:
            nodes = _in_order_of_use(root, terms.linear)
            groups.setdefault((is_wall, *_spelling(nodes, terms.linear)), []).append(nodes)
        elif root.shape or is_wall:
            groups[is_wall, root] = [in_order(root, leaves=terms.linear)]
        else:
            recurrence = add(recurrence, root)
    if recurrence.inputs:
        groups[False, recurrence] = [in_order(recurrence, leaves=terms.linear)]
    return [
        (members, [k for k, each in enumerate(members[0]) if each in terms.linear], key[0])  # type: ignore[index]
        for key, group in groups.items()
        for members in ([group] if len(group) >= _FEWEST_MERGED else [[each] for each in group])
    ]


def _spelling(nodes: list[Node], leaves: set[Node]) -> Iterator[Hashable]:
    places = {each: k for k, each in enumerate(nodes)}
    for each in nodes:
        if each in leaves:
            parts = [part for part in in_order(each) if part.op in (LOOKUP, REDUCE)]
            yield tuple(sorted(id(part.detail) if part.op == LOOKUP else id(part) for part in parts))
        else:
            yield each.op, each.detail, *map(places.get, each.inputs)


def _in_order_of_use(root: Node, leaves: set[Node]) -> list[Node]:
    """Depth first, so that the order does not depend on which nodes the trace happened to make first."""
    found: dict[Node, None] = {}

    def visit(a: Node) -> None:
        if a not in found:
            for part in () if a in leaves else a.inputs:
                visit(part)
            found[a] = None

    visit(root)
    return list(found)
