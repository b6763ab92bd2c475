"""A plain log-concave function over many rows: its formula runs compiled in its place."""

import functools
from typing import Any

import numpy as np

from .._bounds.comparison import agree
from .._graph.family import frontier
from .._graph.folding import values_of
from .._graph.nodes import Node, TraceError, in_order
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
from .._trace.tracing import Formula
from .rows import Called, Failure, RowSet

_CHECKED = 4  # elements spread evenly, beside those with the least and the greatest of each parameter


class _Disagrees(Exception):
    """The function itself must decide."""


def draw_from_formula(rows: RowSet, called: Called, formula: Formula, threads: int, check: bool) -> bool:
    """False if the function has to be called back. With `check`, the two are compared at a few draws."""
    try:
        source = _Formula(rows, called, formula)
        rows.draw(source, threads)
        if check:
            source.check_draws()
    except (TraceError, _Disagrees):
        return False
    return True


class _Formula:
    """What does not depend on x is computed by NumPy, once for each row, and takes the place of the parameters."""

    def __init__(self, rows: RowSet, called: Called, formula: Formula) -> None:
        self.rows, self.called, self.discrete = rows, called, called.discrete
        self.inputs = frontier(formula.root, formula.nodes)
        self.parameters = [each for each in formula.nodes if each.op == steps.PARAMETER]
        self.tape = Tape(in_order(formula.root, leaves=self.inputs), self.inputs)
        self.kinds: list[Any] = [float] * len(self.inputs)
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
        raise self.rows.blame(failure.element, error_for(fault)) if fault else failure.error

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
            np.array([column[i : i + 1][0] for i in elements], np.float64 if kind is float else np.int64)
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
