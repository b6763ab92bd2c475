"""A hull as Python holds it: the array and the functions that it points to."""

import ctypes
import functools
from time import perf_counter
from types import ModuleType
from typing import Any

import numpy as np

from .._kernels.hull.state import (
    FIRST_COUNTDOWN,
    HULL_BYTES,
    POINT_BYTES,
    Counts,
    Hull,
    Part,
    Piece,
    Point,
    link,
    storage_bytes,
)
from .._kernels.methods.dispatch import select_method
from .._kernels.search.refinement import tally_bytes
from .._native.shim import SLOPES_UNKNOWN
from .._native.structs import Rows
from .arguments import REALS, Domain
from .density import Density
from .threads import Poll

_hull_at = Hull.from_address
_POINT, _PIECE = (np.dtype([(field[0], np.float64) for field in kind._fields_]) for kind in (Point, Piece))


@functools.lru_cache(maxsize=64)
def _blank(method: ModuleType, max_points: int) -> tuple[bytearray, int, tuple[str, ...]]:
    """The head that each such hull starts with, the length of its storage, and the names of its parts."""
    head = bytearray(HULL_BYTES + (ctypes.sizeof(method.STATE) if method.STATE else 0))
    select_method(hull := Hull.from_buffer(head), method)
    hull.max_points, hull.growing, hull.counts.countdown = max_points, 1, FIRST_COUNTDOWN
    hull.learning = method.TRAITS.exact
    size = storage_bytes(len(head), max_points, method.TRAITS.parts) + tally_bytes(max_points)
    return head, size // 8, ("density", *method.PARTS) if method.TRAITS.parts else ("density",)


class Engine(Poll):
    """Owns the memory of one hull, and is what its kernels poll."""

    __slots__ = ("callbacks", "densities", "head", "hull", "part_names", "state", "storage")
    callbacks: tuple[Any, ...]  # further Python functions that the hull points to

    def __init__(
        self, method: ModuleType, max_points: int, domain: Domain = REALS, density: Density | None = None
    ) -> None:
        (self.head, floats, self.part_names), (lower, upper) = _blank(method, max_points), domain
        self.cancelled, self.countdown, self.time = False, FIRST_COUNTDOWN, perf_counter()
        self.storage = np.empty(floats)
        self.densities: dict[str, Density] = {}
        shim = args = 0
        if density is not None:
            self.densities["density"], shim, args = density, density.shim, density.packed
        self.hull = _hull_at(link(self.storage, self.head, id(self), lower, upper, shim, args))
        self.hull.storage = self.storage  # `from_buffer` would take three times as long
        self.state: Any = method.STATE and method.STATE.from_buffer(self.storage, HULL_BYTES)

    def part(self, name: str) -> Part:
        return self.hull.density if name == "density" else getattr(self.state, name)

    def is_plain(self) -> bool:
        """Whether any of its functions is not jitted."""
        return any(density.slopes == SLOPES_UNKNOWN for density in self.densities.values())

    def take_counts(self, other: "Engine") -> None:
        self.hull.counts = other.hull.counts
        self.watch(self.hull.counts)

    def copy_head(self) -> Hull:
        """A hull for one thread, with new counts. It shares the points and pieces, which must not change."""
        hull = Hull.from_buffer(self.storage[: len(self.head) // 8].copy())  # type: ignore[arg-type]
        hull.counts = Counts()
        return hull

    def connect(self, name: str, density: Density) -> None:
        """Give a function to the part of the hull with this name."""
        part = self.part(name)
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
