"""A family's formula, traced for the kinds of rows that it has been given."""

import functools
import weakref
from math import inf, nan, nextafter, ulp
from typing import Any, NamedTuple

import numpy as np

from .._graph.curvature import concave_nodes
from .._graph.family import Reduced, frontier, reduce_family
from .._graph.folding import values_of
from .._graph.nodes import BY_LIBRARY, Node, TraceError, in_order, node
from .._graph.tape import Tape, work_of
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import CONSTANT, DIVIDE, MULTIPLY, PARAMETER
from .._runtime.arguments import Array, Domain, steps_of
from .._runtime.density import first_version, is_jitted
from .._trace.tracing import Formula, Parameter, trace_function

_MOST_NODES, _MOST_KEPT, _SMALL = 20_000, 64, 256
_COPIED_BY_NUMBA = 100_000  # elements; a jitted function only points to a larger global array, which may change
_kept: dict[Any, "Model"] = {}  # for jitted functions, which cannot change
_too_long: Any = weakref.WeakKeyDictionary()  # code that it took long to give up on, which each sweep would pay again


class Scope(NamedTuple):
    """All that a trace takes for granted about the rows. A row beyond it needs a new one."""

    parameters: tuple[Parameter, ...]
    domain: Domain
    fixed: bool  # whether that is every row's domain
    floors: bool = True  # whether they are kept

    @staticmethod
    def of(lower: Array, upper: Array, columns: list[Array]) -> "Scope":
        fixed = lower.size == upper.size == 1
        domain = (float(lower.item()), float(upper.item())) if fixed else _half_line(lower.min(), upper.max())
        return Scope(tuple(map(_signs, columns)), domain, fixed)

    def joined(self, other: "Scope") -> "Scope":
        if [each.whole for each in self.parameters] != [each.whole for each in other.parameters]:
            return other._replace(floors=self.floors)
        parameters = tuple(
            Parameter(a.low if a.low is nan or a.low <= b.low else b.low, max(a.high, b.high), a.whole)
            for a, b in zip(self.parameters, other.parameters, strict=True)
        )
        fixed = self.fixed and other.fixed and self.domain == other.domain
        wide = _half_line(min(self.domain[0], other.domain[0]), max(self.domain[1], other.domain[1]))
        return Scope(parameters, self.domain if fixed else wide, fixed, self.floors)


def _half_line(least: float, most: float) -> Domain:
    return 0.0 if least >= 0.0 else -inf, 0.0 if most <= 0.0 else inf


def _signs(column: Array) -> Parameter:
    """Of a range it keeps the sign, and whether it is finite or a probability. So few later rows leave it."""
    whole, low = column.dtype.kind != "f", np.minimum.reduce(column, None)
    high = 1.0 if whole else np.maximum.reduce(column, None)
    if not (low > -inf and high < inf):
        return Parameter(-inf if low == low else nan, inf)
    least = -LARGEST if low < 0 else 0.0 if low == 0 else 1.0 if whole else ulp(0.0)
    return Parameter(least, nextafter(1.0, 0.0) if low >= 0 and high < 1 else LARGEST, whole)


def _all_in_order(roots: list[Node]) -> list[Node]:
    return sorted({each for root in roots for each in in_order(root)}, key=lambda each: each.number)


class Model:
    """If `obstacle` says why, there is no formula to go by."""

    formula: Formula
    version: Any  # of a jitted function, kept so that its id stays its own

    def __init__(self, logpdf: Any, shared: tuple[Any, ...], discrete: bool, scope: Scope) -> None:
        self.scope, self.discrete, self.obstacle = scope, discrete, ""
        self.drawn = self.next_audit = 0
        self._verdicts: dict[tuple[Domain, ...], bool] = {}
        code = getattr(logpdf, "__code__", None)
        try:
            if code and code in _too_long:
                raise TraceError(_too_long[code])
            self.formula = trace_function(logpdf, shared, scope.domain, discrete, scope.floors, scope.parameters)
            if len(self.formula.nodes) > _MOST_NODES:
                raise TraceError(f"it has more than {_MOST_NODES:,} steps")
            self.work = work_of(self.formula.nodes)
        except TraceError as error:
            self.obstacle = str(error)
            if code and "more than" in self.obstacle:
                _too_long[code] = self.obstacle

    @staticmethod
    def of(logpdf: Any, shared: tuple[Any, ...], discrete: bool, scope: Scope) -> "Model":
        plain = all(type(each) in (int, float) or (type(each) is np.ndarray and each.size <= _SMALL) for each in shared)
        if not (plain and is_jitted(logpdf)):
            return Model(logpdf, shared, discrete, scope)
        contents = [(each.dtype, each.shape, each.tobytes()) if np.ndim(each) else repr(each) for each in shared]
        key = logpdf, id(first_version(logpdf)), discrete, scope, *contents
        if (model := _kept.get(key)) is None:
            if len(_kept) >= _MOST_KEPT:
                _kept.clear()
            model = Model(logpdf, shared, discrete, scope)
            if model.obstacle or model.formula.frozen < _COPIED_BY_NUMBA:
                _kept[key], model.version = model, first_version(logpdf)
        return model

    @functools.cached_property
    def inputs(self) -> list[Node]:
        """The parameters and the two bounds, as in a row of a stream."""
        with self.formula.graph:
            return [node(PARAMETER, (), i) for i in range(len(self.scope.parameters) + 2)]

    @functools.cached_property
    def reduced(self) -> Reduced:
        scope = self.scope
        domain = steps_of(scope.domain) if self.discrete else scope.domain
        with self.formula.graph, np.errstate(all="ignore"):
            self.formula.graph.operations = 0
            return reduce_family(
                self.formula.root,
                domain if scope.fixed else None,
                self.inputs[-2:],
                self.discrete,
                self.is_always_concave,
            )

    @functools.cached_property
    def tape(self) -> Tape:
        """From the keys. The steps that do not hold x come first."""
        nodes = in_order(self.reduced.root, leaves=self.reduced.keys)
        return Tape(sorted(nodes, key=lambda each: each.varies), self.reduced.keys)

    @functools.cached_property
    def is_direct(self) -> bool:
        """Whether the keys are the first `inputs` as they stand, and the variable is x."""
        _, keys, _, shift, factor = self.reduced
        unmoved = shift.op == factor.op == CONSTANT and (shift.detail, factor.detail) == (0.0, 1.0)
        return unmoved and keys == self.inputs[: len(keys)]

    @functools.cached_property
    def library_calls(self) -> list[Node]:
        """Only NumPy can compute these, so a tape takes them as given."""
        return [each for each in self.formula.nodes if each.op == BY_LIBRARY]

    @functools.cached_property
    def whole_tape(self) -> Tape:
        """As it was traced, from the parameters and then those calls."""
        return Tape(in_order(self.formula.root, leaves=self.library_calls), self.inputs[:-2] + self.library_calls)

    @functools.cached_property
    def outputs(self) -> tuple[list[Node], list[Node]]:
        """The keys, the shift and the factor; and all that they are made from, in order."""
        outputs = [*self.reduced.keys, self.reduced.shift, self.reduced.factor]
        return outputs, _all_in_order(outputs)

    def computed(self, wanted: list[Node], columns: list[Any], nodes: list[Node] | None = None) -> list[Any]:
        """Nodes that do not hold x, for these columns of `inputs`. `nodes` are all in order, if they are at hand."""
        known = {each: np.asarray(column, float) for each, column in zip(self.inputs, columns, strict=False)}
        if nodes := nodes or _all_in_order(wanted):
            values_of(nodes[-1], 0.0, known, nodes)
        return [known[each] for each in wanted]

    @functools.cached_property
    def _factors(self) -> list[Node] | None:
        """What must be looked at in the rows to show it concave; None if nothing has to."""
        root, nodes = self.formula[:2]
        scaling = {part for each in nodes if each.varies and each.op in (MULTIPLY, DIVIDE) for part in each.inputs}
        unsigned = [each for each in frontier(root, nodes) if each in scaling and each.low < 0.0 < each.high]
        return None if root in concave_nodes(root) else unsigned

    @property
    def is_always_concave(self) -> bool:
        return self._factors is None

    def is_concave(self, columns: list[Array]) -> bool:
        """In every row, by the rules of composition."""
        if (factors := self._factors) is None:
            return True
        with np.errstate(all="ignore"):
            values = self.computed(factors, columns)
            signs = tuple([_half_line(each.min(), each.max()) for each in values])
        if signs not in self._verdicts:
            root = self.formula.root
            self._verdicts[signs] = root in concave_nodes(root, dict(zip(factors, signs, strict=True)))
        return self._verdicts[signs]
