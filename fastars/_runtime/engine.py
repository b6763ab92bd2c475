"""A hull as Python holds it: the array and the functions that it points to."""

import ctypes
from ctypes import sizeof
from types import ModuleType
from typing import Any

import numpy as np

from .._kernels.hull.state import HULL_BYTES, POINT_BYTES, Counts, Hull, Part, Piece, Point, link, storage_bytes
from .._kernels.methods.dispatch import select_method
from .._native.shim import SLOPES_UNKNOWN
from .._native.structs import Rows
from .density import Density
from .threads import Poll

_POINT, _PIECE = (np.dtype([(field[0], np.float64) for field in kind._fields_]) for kind in (Point, Piece))


class Engine:
    """Owns the memory of one hull."""

    __slots__ = ("callbacks", "densities", "head_bytes", "hull", "part_names", "poll", "state", "storage")

    def __init__(self, method: ModuleType, max_points: int) -> None:
        self.head_bytes, parts = HULL_BYTES + (sizeof(method.STATE) if method.STATE else 0), method.TRAITS.parts
        self.storage = np.empty(storage_bytes(self.head_bytes, max_points, parts) // 8)
        self.densities: dict[str, Density] = {}
        self.poll = Poll()
        self.callbacks: tuple[Any, ...] = ()  # further Python functions that the hull points to
        link(self.storage, self.head_bytes, max_points, parts, id(self.poll))
        self.hull = Hull.from_buffer(self.storage)  # type: ignore[arg-type]
        self.state: Any = method.STATE and method.STATE.from_buffer(self.storage, HULL_BYTES)
        self.part_names: tuple[str, ...] = ("density", *method.PARTS) if parts else ("density",)
        select_method(self.hull, method)

    def part(self, name: str) -> Part:
        return self.hull.density if name == "density" else getattr(self.state, name)

    def is_plain(self) -> bool:
        """Whether any of its functions is not jitted."""
        return any(density.slopes == SLOPES_UNKNOWN for density in self.densities.values())

    def take_counts(self, other: "Engine") -> None:
        self.hull.counts = other.hull.counts
        self.poll.watch(self.hull.counts)

    def copy_head(self) -> Hull:
        """A hull for one thread, with new counts. It shares the points and pieces, which must not change."""
        hull = Hull.from_buffer(self.storage[: self.head_bytes // 8].copy())  # type: ignore[arg-type]
        hull.counts = Counts()
        return hull

    def connect(self, name: str, density: Density) -> None:
        """Give a function to the part of the hull with this name."""
        part = self.hull.density if name == "density" else self.part(name)
        part.shim, part.args = density.shim, density.packed
        self.densities[name] = density

    def points(self, name: str = "density") -> np.ndarray:
        """A view of one part's points, with named columns."""
        rows: Rows = self.part(name).points
        first = (rows.address - ctypes.addressof(self.hull)) // 8
        return self.storage[first : first + self.hull.count * POINT_BYTES // 8].view(_POINT)

    def pieces(self) -> np.ndarray:
        """A view of the envelope's pieces, whose float columns have their names."""
        first = (self.hull.pieces.address - ctypes.addressof(self.hull)) // 8
        return self.storage[first : first + self.hull.piece_count * _PIECE.itemsize // 8].view(_PIECE)

    def log_density(self, xs: np.ndarray) -> np.ndarray:
        """The user's log-density, which is not evaluated outside the support."""
        inside = (self.hull.lower < xs) & (xs < self.hull.upper)
        values = np.full(xs.shape, -np.inf)
        values[inside] = sum(density.values(xs[inside]) for density in self.densities.values())
        return values
