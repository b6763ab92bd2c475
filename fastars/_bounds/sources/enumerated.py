"""A mass function on a finite range, evaluated at every integer. Its bounds are its values."""

from math import inf, nan
from typing import Any

import numpy as np

from ..._errors import SamplingError
from ..._graph.nodes import TraceError
from ..._kernels.hull import faults
from ..._kernels.hull.state import LARGEST_INTEGER, Fault, Point
from ..._kernels.search.settling import LARGEST_VALUE
from ..._kernels.tape.steps import SMOOTH
from ..._runtime.arguments import Array
from ..._runtime.messages import SUBNORMAL, error_at, error_for
from ..._tapes.tape import Tape
from .. import verdict
from ..comparison import noise_error
from .piecewise import PiecewiseBounds, new_cells

MOST_ENUMERATED = 1 << 20
_MOST_CHECKED, _LIGHT = 8, 14.0  # integers; and how far below the top, in log-mass, one no longer counts
_UNDERFLOW_DEPTH = 800.0  # below the top, where a mass is zero in floats


class EnumeratedBounds(PiecewiseBounds):
    stored_as = "listed"

    def open(self) -> None:
        first, count = self.domain[0] + 0.5, int(self.domain[1] - self.domain[0])
        if max(-self.domain[0], self.domain[1]) > LARGEST_INTEGER:
            raise error_at(faults.TOO_HEAVY, first, nan, self.domain, True)
        with np.errstate(all="ignore"):
            values = np.array([self.probe.value(first + k) for k in range(count)])
        self.counts.evaluations += count
        failed = np.flatnonzero(~(values < inf))
        values[failed] = -inf
        if values.max() > -inf:
            self.restore({"values": values})
            self.check_resolution(first + int(values.argmax()), float(values.max()))
        ends = failed[(np.diff(failed, prepend=-2) > 1) | (np.diff(failed, append=count + 1) > 1)]
        for x in (first + ends).tolist():
            if values.max() == -inf or self.is_near_mass(x, x):
                raise self.probe.failure(x, self.probe(x))
        if values.max() == -inf:
            raise error_at(faults.NO_SUPPORT, first, -inf, self.domain, True)
        if abs(values.max()) >= LARGEST_VALUE:
            raise error_at(faults.TOO_LARGE, first + int(values.argmax()), float(values.max()))
        self._check_edges(first, values)
        self._check_noise(first, values)

    def _check_edges(self, first: float, values: Array) -> None:
        """An overflow or an underflow beside the mass must not pass for the end of the support."""
        live = values > -inf
        changes = np.flatnonzero(live[1:] != live[:-1])
        inside, outside = changes + live[changes + 1], changes + live[changes]
        for i in np.argsort(-values[inside])[:_MOST_CHECKED]:
            x, value = first + int(outside[i]), float(values[inside[i]])
            if value > values.max() - _LIGHT and (SUBNORMAL[0] < value < SUBNORMAL[1] or self.probe.overflows(x)):
                raise error_for(Fault(faults.CUT_OFF, first=Point(x, -inf), second=Point(first + inside[i], value)))

    def _check_noise(self, first: float, values: Array) -> None:
        """Values alone cannot show that large terms have cancelled. The formula can, if there is one."""
        try:
            tape = Tape((self.target.formula or self.target.trace()).nodes)
        except TraceError:
            return
        heaviest = np.argsort(-values)[:_MOST_CHECKED]
        for i in heaviest[values[heaviest] > values.max() - _LIGHT].tolist():
            jet = tape.enclose(first + i, first + i)
            width = jet.value[1] - jet.value[0]
            if jet.state == SMOOTH and verdict.MOST_NOISE_ENUMERATED < width < inf:
                raise noise_error(first + i, width)

    def state(self) -> dict[str, object]:
        return {"values": self.values}

    def restore(self, state: dict[str, Any]) -> None:
        self.values, self.proved = state["values"], verdict.of_enumeration(self.target)
        values = np.where(self.values > self.values.max() - _UNDERFLOW_DEPTH, self.values, -inf)
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        edges, levels = self.domain[0] + np.r_[starts, values.size], values[starts]
        self.lay(new_cells(edges, seen=levels, high=levels, low=levels).view(float), levels.max())

    def describe(self) -> list[str]:
        return ["bounds proved by enumeration"]

    def check_value(self, x: float, value: float) -> float:
        raise SamplingError(f"The function has changed since it was enumerated: at {x:.0f} it is now {value!r}.")
