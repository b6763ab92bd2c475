"""A mass function on a finite range, evaluated at every integer. Its bounds are its values."""

from math import inf, nan
from typing import Any

import numpy as np

from .._errors import SamplingError
from .._kernels.hull import faults
from .._kernels.hull.state import LARGEST_INTEGER
from .._kernels.search.settling import LARGEST_VALUE
from .arguments import Array
from .messages import error_at
from .tiling import Tiling

MOST_LISTED = 1 << 20
_NO_MASS = 800.0  # below the top, where a mass is zero in floats


class ListedBounds(Tiling):
    description = "listed"

    def __copy__(self) -> "ListedBounds":
        twin = ListedBounds(self.probe, self.domain)
        twin.resume(self.learned())
        return twin

    def open(self, hints: Array | None) -> None:
        first, count = self.domain[0] + 0.5, int(self.domain[1] - self.domain[0])
        if max(-self.domain[0], self.domain[1]) > LARGEST_INTEGER:
            raise error_at(faults.TOO_HEAVY, first, nan, self.domain, True)
        with np.errstate(all="ignore"):
            values = np.array([self.probe.value(first + k) for k in range(count)])
        self.engine.hull.counts.evaluations += count
        failed = np.flatnonzero(~(values < inf))
        values[failed] = -inf
        if values.max() > -inf:
            self.resume({"values": values})
            self.check_resolution(first + int(values.argmax()), float(values.max()))
        ends = failed[(np.diff(failed, prepend=-2) > 1) | (np.diff(failed, append=count + 1) > 1)]
        for x in (first + ends).tolist():
            if values.max() == -inf or self.is_near_mass(x, x):
                raise self.probe.failure(x, self.probe(x))
        if values.max() == -inf:
            raise error_at(faults.NO_SUPPORT, first, -inf, self.domain, True)
        if abs(values.max()) >= LARGEST_VALUE:
            raise error_at(faults.TOO_LARGE, first + int(values.argmax()), float(values.max()))

    def learned(self) -> dict[str, Any]:
        return {"values": self.values}

    def resume(self, learned: dict[str, Any]) -> None:
        self.values, self.proved = learned["values"], (self.domain[0] + 0.5, self.domain[1] - 0.5)
        values = np.where(self.values > self.values.max() - _NO_MASS, self.values, -inf)
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        edges, levels = self.domain[0] + np.r_[starts, values.size], values[starts]
        self.lay(edges, levels, levels, levels, np.zeros(1), levels.max())

    def refine(self, draws: float) -> None:
        """The bounds are exact already."""

    def judge(self, x: float, value: float) -> float:
        raise SamplingError(f"The function has changed since it was listed: at {x:.0f} it is now {value!r}.")
