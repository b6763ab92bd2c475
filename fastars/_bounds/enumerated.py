"""A mass function on a finite range, evaluated at every integer. Its bounds are its values."""

from math import inf, nan
from typing import Any

import numpy as np

from .._errors import SamplingError
from .._kernels.hull import faults
from .._kernels.hull.state import LARGEST_INTEGER
from .._kernels.search.settling import LARGEST_VALUE
from .._runtime.messages import error_at
from . import verdict
from .piecewise import PiecewiseBounds, new_cells

MOST_ENUMERATED = 1 << 20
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

    def state(self) -> dict[str, Any]:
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
