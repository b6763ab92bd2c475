"""What a trace takes for granted about a family's rows and its shared values."""

from collections.abc import Sequence
from math import inf, nan, nextafter, ulp
from typing import NamedTuple

import numpy as np

from .._graph.lookups import Facts
from .._kernels.tape.intervals import LARGEST
from .._runtime.arguments import Array, Domain

_SMALL_INTEGER, _INT64 = 2.0**16, 2.0**64  # a product of three small ones is exact in floats


class Scope(NamedTuple):
    """A row beyond it needs a new trace."""

    parameters: tuple[Facts, ...]
    domain: Domain
    fixed: bool  # whether that is every row's domain
    floors: bool = True  # whether they are kept
    shared: tuple[Facts | None, ...] = ()  # of each shared value that may change

    @staticmethod
    def of(lower: Array, upper: Array, columns: Sequence[np.ndarray], floors: bool = True) -> "Scope":
        fixed = lower.size == upper.size == 1
        domain = (float(lower.item()), float(upper.item())) if fixed else half_line(lower.min(), upper.max())
        return Scope(tuple(map(facts_of, columns)), domain, fixed, floors)

    def pinning(self, values: Sequence[tuple[int, float]]) -> "Scope":
        """With the parameters of these numbers at these values."""
        parameters = list(self.parameters)
        for j, value in values:
            parameters[j] = Facts(value, value, parameters[j].whole)
        return self._replace(parameters=tuple(parameters))

    def joined(self, other: "Scope") -> "Scope":
        if self == other:
            return self
        if self._kinds() != other._kinds():
            return other
        parameters = tuple(map(_joined, self.parameters, other.parameters))
        shared = tuple([a and b and _joined(a, b) for a, b in zip(self.shared, other.shared, strict=True)])
        fixed = self.fixed and other.fixed and self.domain == other.domain
        wide = half_line(min(self.domain[0], other.domain[0]), max(self.domain[1], other.domain[1]))
        return Scope(parameters, self.domain if fixed else wide, fixed, self.floors, shared)

    def _kinds(self) -> list[bool | None]:
        return [each and each.whole for each in (*self.parameters, *self.shared)]  # type: ignore[misc]


def _joined(a: Facts, b: Facts) -> Facts:
    return Facts(a.low if a.low is nan or a.low <= b.low else b.low, max(a.high, b.high), a.whole)


def half_line(least: float, most: float) -> Domain:
    return 0.0 if least >= 0.0 else -inf, 0.0 if most <= 0.0 else inf


def facts_of(column: np.ndarray) -> Facts:
    """Of a range it keeps the sign, and whether it is finite, a probability or a small integer."""
    low, high = np.minimum.reduce(column, None), np.maximum.reduce(column, None)
    if column.dtype.kind != "f":
        size = _SMALL_INTEGER if -_SMALL_INTEGER <= low and high <= _SMALL_INTEGER else _INT64
        return Facts(-size if low < 0 else 0.0 if low == 0 else 1.0, size, True)
    if not (low > -inf and high < inf):
        return Facts(-inf if low == low else nan, inf)
    least = -LARGEST if low < 0 else 0.0 if low == 0 else ulp(0.0)
    return Facts(least, nextafter(1.0, 0.0) if low >= 0 and high < 1 else LARGEST)
