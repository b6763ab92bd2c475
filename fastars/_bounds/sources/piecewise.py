"""Bounds on fixed cells, each with a line over the density and a line under it."""

import weakref
from math import log, nan
from typing import Any, Self

import numpy as np

from ..._errors import SamplingError
from ..._kernels.hull import faults
from ..._kernels.hull.lattice import NARROWEST_STEPS
from ..._kernels.hull.state import RESERVE, Hull, Point
from ..._kernels.methods import cells
from ..._kernels.proof.cell import Cell
from ..._kernels.proof.ordering import lay_cells
from ..._kernels.search.settling import NARROWEST
from ..._native.shim import SLOPES_UNKNOWN
from ..._native.structs import dtype_of
from ..._runtime.arguments import Array
from ..._runtime.engine import Engine
from ..._runtime.messages import error_at
from ..base import Bounds, BoundViolation, Survey, Target
from ..comparison import check_unchanged
from ..vectorised import vectorised

CELL = dtype_of(Cell)
CELL_FLOATS = CELL.itemsize // 8
_FIRST_ROOM = 256  # cells


def new_cells(edges: Array, **columns: object) -> np.ndarray:
    made = np.zeros(edges.size - 1, CELL)
    for name, column in (columns | {"left": edges[:-1], "right": edges[1:]}).items():
        made[name] = column
    return made


class PiecewiseBounds(Bounds):
    """A subclass finds the cells, and decides on each value that falls outside their lines."""

    stored_as: str

    def __init__(self, target: Target) -> None:
        self.target, self.probe, self.discrete, self.domain = target, target.probe, target.discrete, target.extent
        self.violations: dict[float, Exception] = {}  # by the place
        self._new_engine(_FIRST_ROOM)

    def __copy__(self) -> Self:
        duplicate = type(self)(self.target)
        duplicate.restore(self.state())
        duplicate.obstacle = self.obstacle
        return duplicate

    def check_value(self, x: float, value: float) -> float:
        """Raise, or give the value to go on with. Any thread may call it."""
        raise NotImplementedError

    def state(self) -> dict[str, object]:
        """What `restore` needs to lay the same cells."""
        raise NotImplementedError

    def restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def learned(self) -> dict[str, object]:
        xs = np.array(list(map(self.place, self.quantiles(0.1, 0.3, 0.5, 0.7, 0.9).tolist())))
        checks = {"x": xs.tolist(), "value": self.log_density(xs).tolist()}
        return {"bounds": self.stored_as, "state": self.state(), "checks": checks}

    def resume(self, learned: dict[str, Any], verify: bool) -> None:
        xs = np.array(learned["checks"]["x"])
        check_unchanged(xs, learned["checks"]["value"], self.log_density(xs))
        self.restore(learned["state"])

    def _new_engine(self, room: int) -> None:
        engine = Engine(cells, room, self.domain, density := self.probe.density)
        hull = engine.hull
        engine.callbacks = self.probe.read, _Checker(self)
        if density.slopes == SLOPES_UNKNOWN:
            hull.density.args = id(engine.callbacks[0])
        hull.growing, hull.lattice, engine.state.check = 0, self.discrete, id(engine.callbacks[1])
        self.engine, self.counts = engine, hull.counts

    def lay(self, floats: Array, log_unit: float = nan) -> None:
        """Make the hull from sorted cells, given as floats: a view with names costs more than the rest."""
        if (count := floats.size // CELL_FLOATS) > self.engine.hull.max_points + RESERVE:
            before = self.engine
            self._new_engine(count + count // 4)
            self.engine.take_counts(before)
        lay_cells(self.engine.hull, floats, log_unit)

    def check(self, hull: Hull) -> None:
        if hull.fault.code == faults.VIOLATION:
            hull.fault.code, error = 0, self.violations.pop(hull.fault.first.x)
            self.faulted |= isinstance(error, SamplingError)
            raise error
        super().check(hull)

    def check_resolution(self, x: float, value: float) -> None:
        """Refuse a peak that is too narrow for the floats around it."""
        if x and value + log((NARROWEST_STEPS if self.discrete else NARROWEST) * abs(x)) > self.log_mass:
            raise error_at(faults.TOO_NARROW, x, value, self.domain, self.discrete)

    def survey(self) -> Survey:
        return Survey(self.engine, vectorised(self.engine), [])

    def points(self) -> Array:
        points = self.engine.points()
        return points["x"][points["high"] > -np.inf]

    def log_density(self, xs: Array) -> Array:
        return self.probe.values(xs, self.domain)

    def place(self, x: float) -> float:
        """Where the function is evaluated for x."""
        return float(round(x)) if self.discrete else x

    def evaluate(self, x: float) -> float:
        self.counts.evaluations += 1
        return self.probe(x)


class _Checker:
    """What the kernel calls. It holds the bounds weakly, so that a sampler's memory goes when the sampler does."""

    def __init__(self, bounds: PiecewiseBounds) -> None:
        self.bounds: Any = weakref.ref(bounds)

    def __call__(self, value: float, address: int) -> tuple[float, float, float]:
        """Gives the value to go on with, and whether there is an error, which compiled code could not catch."""
        bounds, x = self.bounds(), Point.from_address(address).x
        try:
            return bounds.check_value(x, value), 0.0, 0.0
        except (SamplingError, BoundViolation) as error:
            bounds.violations[x] = error
            return nan, 1.0, 0.0
