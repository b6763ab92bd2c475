"""A plain function in `draw_each`: traced once, with its parameters as inputs, and run compiled."""

import functools
import weakref
from typing import Any

import numpy as np

from .._bounds.comparison import agree
from .._graph.folding import values_of
from .._graph.nodes import REDUCE, Node, TraceError
from .._graph.tape import Pointwise, Tape
from .._kernels.gibbs.rows import FIRST_PARAMETER, Job
from .._kernels.hull import faults
from .._kernels.tape import steps
from .._kernels.tape.pointwise import formula_shim
from .._native.jit import address
from .._native.shim import SLOPES
from .._runtime.density import Density, value_of
from .._runtime.engine import Engine
from .._runtime.glances import glance
from .._runtime.messages import error_for
from .._runtime.threads import Poll
from .._trace.tracing import Parameter, trace_function
from .rows import Called, Failure, RowSet

_FEWEST_ROWS = 32  # fewer are called back sooner than they are traced
_MOST_STEPS = 20_000
_CHECKED = 4  # elements spread evenly, beside those with the least and the greatest of each parameter
_too_long: Any = weakref.WeakSet()  # functions that it took long to give up on, which a Gibbs loop would pay each sweep


class _Disagrees(Exception):
    """The function itself must decide."""


def draw_from_formula(rows: RowSet, called: Called, threads: int) -> bool:
    """False if the function has to be called back."""
    code = getattr(called.logpdf, "__code__", None)
    if rows.out.size < _FEWEST_ROWS or (code and code in _too_long):
        return False
    try:
        source = _Formula(rows, called)
        rows.draw(source, threads)
        source.check_draws()
    except TraceError as obstacle:
        if code and "more than" in str(obstacle):
            _too_long.add(code)
        return False
    except _Disagrees:
        return False
    return True


class _Formula:
    """What does not depend on x is computed by NumPy, once for each row, and takes the place of the parameters."""

    def __init__(self, rows: RowSet, called: Called) -> None:
        self.rows, self.called, self.discrete = rows, called, called.discrete
        lower, upper, _, _, *columns = rows.columns
        ranges = [Parameter(float(column.min()), float(column.max()), column.dtype.kind != "f") for column in columns]
        formula = trace_function(
            called.logpdf,
            called.densities[0].args,
            (float(lower.min()), float(upper.max())),
            called.discrete,
            ranges=ranges,
        )
        varying = {each: each.op in (steps.VARIABLE, REDUCE) or bool(each.shape) for each in formula.nodes}
        for each in formula.nodes:
            varying[each] |= any(varying[part] for part in each.inputs)
        used = {part for each in formula.nodes if varying[each] for part in each.inputs} | {formula.root}
        self.inputs = [
            each for each in formula.nodes if each in used and not varying[each] and each.op != steps.CONSTANT
        ]
        self.parameters = [each for each in formula.nodes if each.op == steps.PARAMETER]
        self.tape = Tape([each for each in formula.nodes if varying[each] or each in used], self.inputs)
        if self.tape.count > _MOST_STEPS:
            raise TraceError(f"it has more than {_MOST_STEPS:,} steps")
        self.kinds: list[Any] = [np.float64] * len(self.inputs)
        self.densities: list[Density] = []

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> None:
        engine.callbacks = (program := Pointwise(self.tape, poll),)
        part = engine.hull.density
        part.shim, part.args = address(formula_shim), program.address
        job.slopes, job.formula = SLOPES, program.address

    def cells(self, parameters: list[np.ndarray]) -> list[Any]:
        known: dict[Node, Any] = {each: parameters[each.detail].astype(float, copy=False) for each in self.parameters}
        return [values_of(each, 0.0, known) for each in self.inputs]

    def fail(self, failure: Failure) -> None:
        """An error stands only if the function itself has the values behind it."""
        fault = failure.fault
        if fault and fault.code < faults.BAD_DOMAIN:
            if fault.code > faults.GAP:  # these are cheap to find again, and may be the function's own exception
                raise _Disagrees
            self._check(failure.element, [fault.first.x, fault.second.x])
        if fault:
            fault.slope_given = 0
        raise error_for(fault, f"At {self.rows.name(failure.element)}: ") if fault else failure.error

    def check_draws(self) -> None:
        rows = self.rows
        elements = set(np.linspace(0, rows.out.size - 1, _CHECKED).astype(int).tolist())
        for column in (*rows.columns[FIRST_PARAMETER:], rows.out.reshape(rows.shape)):
            for place in (column.argmin(), column.argmax()) if column.size > 1 else ():
                index = (0,) * (len(rows.shape) - column.ndim) + np.unravel_index(place, column.shape)
                elements.add(int(np.ravel_multi_index(index, rows.shape)))
        self._check(sorted(elements), rows.out[sorted(elements)].tolist())

    def _check(self, elements: Any, xs: list[float]) -> None:
        called, elements = self.called, np.broadcast_to(elements, len(xs)).tolist()
        columns = [
            np.array([column[i : i + 1][0] for i in elements], kind)
            for column, kind in zip(self.rows.flat[FIRST_PARAMETER:], called.kinds, strict=True)
        ]
        cells = np.empty((len(xs), len(self.inputs)))
        for i, column in enumerate(self.cells(columns)):
            cells[:, i] = column
        for i, expected in enumerate(Pointwise(self.tape, Poll()).values(np.array(xs), cells).tolist()):
            args = (*(column[i].item() for column in columns), *called.densities[0].args)
            value = glance(functools.partial(value_of, called.logpdf, args), int(xs[i]) if self.discrete else xs[i])
            if not agree(value, expected):
                raise _Disagrees
