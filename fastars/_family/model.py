"""A family's formula, traced for the kinds of rows that it has been given, and the tapes that its routes run."""

import functools
from collections.abc import Hashable, Sequence
from math import inf, log, prod

import numpy as np

from .._bounds.comparison import next_look
from .._graph.algebra import absolute, equals
from .._graph.curvature import concave_nodes
from .._graph.logic import less
from .._graph.lookups import Facts, Source
from .._graph.nodes import (
    AS_TYPED,
    BY_LIBRARY,
    EXACT_INTEGERS,
    REDUCE,
    SEGMENT_SUM,
    Node,
    TraceError,
    constant,
    in_order,
    node,
)
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import CONSTANT, DIVIDE, LOOKUP, MULTIPLY, PARAMETER, SELECT, Jet
from .._runtime.arguments import Array, Domain, steps_of
from .._runtime.density import Function, first_version, is_jitted
from .._runtime.threads import Poll
from .._runtime.watch import Watch
from .._tapes.per_row import RowValues, cells_of, frontier
from .._tapes.tape import Pointwise, Tape, needed_for, work_of
from .._trace.tracing import Formula, trace_function
from .reduction import Reduced, reduce_family
from .scope import Scope, half_line

Columns = Sequence[np.ndarray]
_MOST_NODES, _MOST_KEPT, _SMALL = 20_000, 64, 256
_MANY_ROWS = 50_000
_LARGEST_DROPPED_FLOOR = 1e-8
_FAR, _FARTHER = 1e30, 1e60  # a density that has not fallen from one to the other is held up by its floor
_kept: dict[Hashable, "Model"] = {}  # for jitted functions that hold no array, which only `recompile` can change


class Model:
    """If `obstacle` says why, there is no formula to go by."""

    formula: Formula
    version: object  # of a jitted function, kept so that its id stays its own

    def __init__(
        self, logpdf: Function, shared: tuple[object, ...], discrete: bool, scope: Scope, watch: Watch | None = None
    ) -> None:
        self.scope, self.discrete, self.obstacle = scope, discrete, ""
        self.drawn = self.next_audit = 0
        self.allows_undefined = False  # whether a row has been accepted that is undefined beside its mass
        self._verdicts: dict[tuple[Domain, ...], bool] = {}
        self._args = list(shared)
        for i, facts in enumerate(scope.shared):
            if facts:
                self._args[i] = Source(value, facts) if (value := np.array(shared[i])).ndim else facts
        self.take_shared(shared)
        try:
            args = tuple(self._args)
            self.formula = trace_function(logpdf, args, scope.domain, discrete, scope.floors, scope.parameters, watch)
            if len(self.formula.nodes) > _MOST_NODES:
                raise TraceError(f"it has more than {_MOST_NODES:,} steps")
            self.work = work_of(self.formula.nodes)
            if self.work > len(self.formula.nodes):
                self.row_tape  # noqa: B018  its data may be too large
        except TraceError as error:
            self.obstacle = str(error)

    @staticmethod
    def of(logpdf: Function, shared: tuple[object, ...], discrete: bool, scope: Scope) -> "Model":
        """For one call. It may be that of an earlier one."""
        small = [type(each) in (int, float) or (type(each) is np.ndarray and each.size <= _SMALL) for each in shared]
        if not (all(small) and is_jitted(logpdf)):
            return Model(logpdf, shared, discrete, scope)
        contents = [
            (each.dtype, each.shape, each.tobytes()) if type(each) is np.ndarray else repr(each) for each in shared
        ]
        key = logpdf, id(first_version(logpdf)), discrete, scope, *contents
        if (model := _kept.get(key)) is None or model.obstacle:
            if len(_kept) >= _MOST_KEPT:
                _kept.clear()
            model = Model(logpdf, shared, discrete, scope)
            if not (model.obstacle or model.formula.frozen):
                _kept[key], model.version = model, first_version(logpdf)
        model.allows_undefined = False
        return model

    def is_due(self, draws: int) -> bool:
        """For another comparison with the function, after so many more draws."""
        self.drawn += draws
        if due := self.drawn >= self.next_audit:
            self.next_audit = next_look(self.drawn)
        return due

    def take_shared(self, shared: tuple[object, ...]) -> None:
        """The present values of those that may change."""
        self._numbers = [np.array(value) for value, arg in zip(shared, self._args, strict=True) if type(arg) is Facts]
        for value, arg in zip(shared, self._args, strict=True):
            if type(arg) is Source:
                arg.refill(np.asarray(value))

    @functools.cached_property
    def inputs(self) -> list[Node]:
        """The parameters, the shared numbers that may change, and the two bounds."""
        with self.formula.graph:
            return [node(PARAMETER, (), i) for i in range(len(self.scope.parameters) + len(self._numbers) + 2)]

    def _given(self, parameters: Columns) -> list[np.ndarray]:
        return [*parameters, *self._numbers]

    # The formula as it was traced, from the numbers through which a row enters it

    @functools.cached_property
    def _row_values(self) -> RowValues:
        return RowValues(frontier(self.formula.root, self.formula.nodes), self.inputs)

    @functools.cached_property
    def _row_nodes(self) -> list[Node]:
        return in_order(self.formula.root, leaves=set(self._row_values.wanted))

    @functools.cached_property
    def row_tape(self) -> Tape:
        return Tape(self._row_nodes, self._row_values.wanted)

    @property
    def row_width(self) -> int:
        return len(self._row_values.wanted)

    def row_cells(self, parameters: Columns) -> list[Array | float]:
        """The inputs of `row_tape`."""
        return self._row_values(self._given(parameters))

    def values(self, xs: Array, parameters: Columns, tape: Tape | None = None) -> Array:
        """At one place in each row."""
        cells = cells_of(self.row_cells(parameters), xs.size)
        return Pointwise(tape or self.row_tape, Poll()).values(xs.copy(), cells)

    @functools.cached_property
    def trusted_tape(self) -> Tape:
        """For hulls on the user's word that the rows are log-concave.

        A flat stretch of the line may lie on a jump, and a hull that needs slopes cannot ask the function there. So
        the tape's own floats decide, and the comparison with the function has to vouch for them.
        """
        if self.discrete or not self.row_tape.has_ties:
            return self.row_tape
        return Tape(self._row_nodes, self._row_values.wanted, ties=False)

    def enclose(self, left: float, right: float, row: Columns) -> Jet:
        return self.row_tape.enclose(max(left, -LARGEST), min(right, LARGEST), cells_of(self.row_cells(row), 1)[0])

    @functools.cached_property
    def rows_of_data(self) -> float:
        """How many different pieces of data the rows may read. It is infinite if they share no bounds through them."""
        of_rows, most = set(self._row_values.wanted), 0.0
        for each in self._row_nodes:
            if each.op == SEGMENT_SUM or (each.op == LOOKUP and each not in of_rows and not each.detail.fixed):
                return inf
            if not of_rows.isdisjoint(each.inputs):
                of_rows.add(each)
                most = max(most, len(each.detail.matrix) if each.op == LOOKUP else 0)
        return most

    @functools.cached_property
    def longest_masked_sum(self) -> int:
        """The terms of a sum that reads them all, though each row picks its own by a condition, as in a window."""
        terms = [each.inputs[0] for each in self._row_nodes if each.op == REDUCE and each.varies]
        masked = [each for each in terms if each.op == SELECT and equals(each.inputs[2], 0.0)]
        picked = [each for each in masked if not each.inputs[0].varies and each.inputs[0].op != CONSTANT]
        return max([prod(each.shape) for each in picked], default=0)

    @functools.cached_property
    def _requirements(self) -> RowValues | None:
        needed = [each for each in self.formula.graph.requirements if not (each.op == CONSTANT and each.low)]
        return RowValues(list(dict.fromkeys(needed)), self.inputs) if needed else None

    def would_raise(self, parameters: Columns) -> np.ndarray | bool:
        """Which rows have an index out of range."""
        return self._requirements is not None and functools.reduce(
            np.logical_or, [np.equal(each, 0.0) for each in self._requirements(self._given(parameters))]
        )

    @property
    def has_floor(self) -> bool:
        """Whether one may have to be dropped."""
        unbounded = self.scope.domain[1] - self.scope.domain[0] == inf
        return unbounded and self.scope.floors and min(self.formula.floors, default=1.0) <= _LARGEST_DROPPED_FLOOR

    def is_held_up(self, lower: np.ndarray, upper: np.ndarray, parameters: Columns, count: int) -> np.ndarray:
        """Which rows have an infinite integral as they stand, to judge by two values far out."""
        held = np.zeros(count, bool)
        for side, end in ((-1.0, lower), (1.0, upper)):
            if np.any(unbounded := np.isinf(end)):
                far, farther = (self.values(np.full(count, side * x), parameters) for x in (_FAR, _FARTHER))
                held |= unbounded & ~(farther + log(_FARTHER / _FAR) < far) & (farther != -inf)
        return held

    # The formula that boxes bound

    @functools.cached_property
    def reduced(self) -> Reduced:
        domain = steps_of(self.scope.domain) if self.discrete else self.scope.domain
        with self.formula.graph, np.errstate(all="ignore"):
            self.formula.graph.operations = 0
            fixed = domain if self.scope.fixed else None
            return reduce_family(self.formula.root, fixed, self.inputs[-2:], self.discrete, self.is_always_concave)

    @functools.cached_property
    def tape(self) -> Tape:
        """From the features. The steps that do not hold x come first."""
        nodes = needed_for(self.reduced.root, self.reduced.features)
        return Tape(sorted(nodes, key=lambda each: each.varies), self.reduced.features)

    @functools.cached_property
    def outputs(self) -> RowValues:
        """The features, the shift and the factor."""
        return RowValues([*self.reduced.features, self.reduced.shift, self.reduced.factor], self.inputs)

    def features_of(self, parameters: Columns, bounds: Columns) -> list[Array | float]:
        return self.outputs([*self._given(parameters), *bounds])

    @property
    def is_direct(self) -> bool:
        """Whether the features are the first `inputs` as they stand, and the variable is x."""
        _, features, _, shift, factor = self.reduced
        unmoved = shift.op == factor.op == CONSTANT and (shift.detail, factor.detail) == (0.0, 1.0)
        return unmoved and features == self.inputs[: len(features)] and not self.stream_conditions

    @property
    def is_always_held_up(self) -> bool:
        """By a floor, whatever the row."""
        return not self.obstacle and self.has_floor and self.reduced.root.low > -inf

    @functools.cached_property
    def library_calls(self) -> list[Node]:
        """Only NumPy can compute these."""
        return [each for each in self.formula.nodes if each.op == BY_LIBRARY]

    @functools.cached_property
    def stream_conditions(self) -> list[Node]:
        """What a tape needs to compute a row's features: indexes in range, and integers that floats hold."""
        large = [each for each in self.formula.nodes if each.op == AS_TYPED and each.whole]
        with self.formula.graph:
            exact = [less(absolute(each), constant(EXACT_INTEGERS)) for each in large]
        return [each for each in (*self.formula.graph.requirements, *exact) if not (each.op == CONSTANT and each.low)]

    # Concavity

    @functools.cached_property
    def _factors(self) -> RowValues | None:
        """What must be looked at in the rows to show it concave; None if nothing has to."""
        root, nodes = self.formula[:2]
        if root in concave_nodes(root):
            return None
        scaling = {part for each in nodes if each.varies and each.op in (MULTIPLY, DIVIDE) for part in each.inputs}
        unsigned = [each for each in self._row_values.wanted if each in scaling and each.low < 0.0 < each.high]
        return RowValues(unsigned, self.inputs)

    @property
    def is_always_concave(self) -> bool:
        return self._factors is None

    def is_concave(self, parameters: Columns) -> bool:
        """In every row, by the rules of composition."""
        if (factors := self._factors) is None:
            return True
        if (count := max(map(np.size, parameters), default=1)) > _MANY_ROWS:  # a few may show at once that it is not
            if not self.is_concave([each.flat[:: count // _SMALL] for each in np.broadcast_arrays(*parameters)]):
                return False
        signs = tuple([half_line(np.min(each), np.max(each)) for each in factors(self._given(parameters))])
        if signs not in self._verdicts:
            root = self.formula.root
            self._verdicts[signs] = root in concave_nodes(root, dict(zip(factors.wanted, signs, strict=True)))
        return self._verdicts[signs]
