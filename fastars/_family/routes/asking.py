"""The user's own function, for a kernel whose formula has no value at a proposal.

The kernel must not give such a row up to the next route. That would reject the place, and accept all others. If the
function has no value there either, `sample` decides whether that is an error.
"""

from collections.abc import Sequence
from copy import copy
from math import inf, isnan

import numpy as np

from ..._bounds.sources.proved import ProvedBounds
from ..._gibbs.rows import Called, Left, RowSet
from ..._kernels.tape.steps import UNDEFINED
from ..._runtime.density import ShimResult
from ..model import Model
from ..record import Options
from .alone import sampler_of


class Referee:
    """What the function's value at a place is taken to be. Each thread judges with a copy of its own."""

    def __init__(self, options: Options, model: Model, called: Called) -> None:
        self.options, self.model, self.called, self.probe = options, model, called, called.probe()
        self.allows_undefined = False  # as the model does, since a row that it has judged

    def value(self, x: float, row: Sequence[float]) -> float:
        """NaN or +inf if the place has to be judged."""
        value = self.probe.value_in_row(x, row)
        if not (isnan(value) and (self.allows_undefined or self.model.allows_undefined)):
            return value
        if self.model.discrete and self.model.enclose(x, x, [np.array([each]) for each in row]).state != UNDEFINED:
            return value  # as for k * log(k) at 0, which has mass. On the line, one place has none
        return -inf

    def judge(self, rows: RowSet, element: int, x: float, value: float) -> float:
        """Raise the row's error, or give the value to go on with."""
        lower, upper, _, _, *parameters = rows.take(slice(element, element + 1))
        if not (lower <= x <= upper if self.model.discrete else lower < x < upper):  # as the anchor of a box may lie
            return float(np.fmax(self.model.values(np.array([x]), parameters).item(), -inf))
        try:
            sampler = sampler_of(self.options, rows, self.called, element)
            bounds, probe = sampler._bounds, sampler._target.probe
            probe(x)  # which notes what the function raises
            if isinstance(bounds, ProvedBounds):
                self.allows_undefined |= bounds.is_undefined_in_places
                return bounds.check_value(x, value)
            if bounds.is_near_mass(x, x):
                raise probe.failure(x, value)
        except Exception as error:
            raise rows.blame(element, error) from None
        return -inf


class Asker:
    """One thread's. A kernel calls it with a place and the address of a row's cells."""

    def __init__(self, referee: Referee, rows: RowSet) -> None:
        self.referee, self.rows = referee, rows

    def load(self, cells: np.ndarray, parameters: Sequence[np.ndarray], elements: Left | None = None) -> None:
        """Without the rows' `elements` it judges nothing. That is for a route that does not ask about proposals."""
        self.cells, self.parameters, self.elements = cells, parameters, elements
        self.own = copy(self.referee)  # so that no block depends on those that its thread had before

    def position(self, address: int) -> int:
        return (address - self.cells.ctypes.data) // self.cells.strides[0]

    def answer(self, x: float, i: int) -> ShimResult:
        elements, row = self.elements, [column.item(i) for column in self.parameters]
        if elements is None:
            return self.own.probe.value_in_row(x, row), 0.0, 0.0
        if not (value := self.own.value(x, row)) < inf:
            element = elements.start + i if isinstance(elements, slice) else int(elements[i])
            value = self.own.judge(self.rows, element, x, value)
        return value, 0.0, 0.0

    def __call__(self, x: float, address: int) -> ShimResult:
        return self.answer(x, self.position(address))
