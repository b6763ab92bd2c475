"""A hull as Python holds it: the array and the functions that it points to."""

import ctypes

import numpy as np

from ._density import Density
from ._kernels.state import CONCAVE, POINT_BYTES, RESERVE, Hull, Part, Point, link, storage_bytes
from ._native.structs import Rows
from ._threads import Poll

_POINT = np.dtype([(field[0], np.float64) for field in Point._fields_])


class Engine:
    """Owns the memory of one hull."""

    __slots__ = ("densities", "hull", "poll", "storage")

    def __init__(self, max_points: int, method: int = CONCAVE) -> None:
        self.storage = np.empty(storage_bytes(max_points, method) // 8 + 2 * (max_points + RESERVE + 1))
        self.densities: dict[str, Density] = {}
        self.poll = Poll()
        link(self.storage, max_points, method, id(self.poll))
        self.hull = Hull.from_buffer(self.storage)  # type: ignore[arg-type]

    def connect(self, name: str, density: Density) -> None:
        """Give a function to the part of the hull with this name."""
        part: Part = getattr(self.hull, name)
        part.shim, part.args = density.shim, density.packed
        self.densities[name] = density

    def points(self, name: str = "density") -> np.ndarray:
        """A view of one part's points, with named columns."""
        rows: Rows = getattr(self.hull, name).points
        first = (rows.address - ctypes.addressof(self.hull)) // 8
        return self.storage[first : first + self.hull.count * POINT_BYTES // 8].view(_POINT)

    def log_density(self, xs: np.ndarray) -> np.ndarray:
        """The user's log-density, which is not evaluated outside the support."""
        inside = (self.hull.lower < xs) & (xs < self.hull.upper)
        values = np.full(xs.shape, -np.inf)
        values[inside] = sum(density.values(xs[inside]) for density in self.densities.values())
        return values
