"""A hull of cells as Python holds it, with the user's function that is checked against it."""

import threading
import weakref
from abc import ABC, abstractmethod
from math import inf, isnan, log, nan
from typing import Any

import numpy as np

from .._errors import DensityValueError, SamplingError
from .._kernels.hull import faults, query
from .._kernels.hull.lattice import NARROWEST_STEPS
from .._kernels.hull.state import RESERVE, Point
from .._kernels.methods import cells
from .._kernels.methods.dispatch import build
from .._kernels.search.settling import NARROWEST
from .._native.shim import SLOPES_UNKNOWN
from .arguments import Array, Domain
from .density import Density, Function, NotReal
from .engine import Engine
from .messages import bad_value, error_at

_FIRST_ROOM = 256  # cells
_NEAR = 1e-6  # a place is near the mass if so much of it lies within half the distance between the quartiles


class Objection(BaseException):
    """A value shows that the bounds are wrong, but the sampler may yet find others."""


class Probe:
    """The user's function where fastars chooses to look: with no NumPy warning, and NaN if its arithmetic fails."""

    def __init__(self, logpdf: Function, args: tuple[Any, ...], discrete: bool) -> None:
        self.density = Density(logpdf, None, args, discrete=discrete)
        self.discrete = discrete
        self.errors: dict[int, tuple[float, Exception]] = {}  # the latest on each thread

    def __call__(self, x: float) -> float:
        with np.errstate(all="ignore"):
            return self.value(x)

    def read(self, x: float, row: int) -> tuple[float, float, float]:
        """As the engine calls it."""
        with np.errstate(all="ignore"):
            return self.value(x), 0.0, 0.0

    def value(self, x: float) -> float:
        """For a caller that has silenced NumPy."""
        try:
            return self.density.value(x)
        except (ArithmeticError, ValueError, NotReal) as error:
            self.errors[threading.get_ident()] = x, error
            return nan

    def values(self, xs: Array, domain: Domain) -> Array:
        values = [self(x) if domain[0] < x < domain[1] else -inf for x in xs.tolist()]
        return np.array([-inf if isnan(value) else value for value in values])

    def failure(self, x: float, value: float) -> Exception:
        """The exception behind this thread's latest value, or else one that says what the value was."""
        place, error = self.errors.pop(threading.get_ident(), (nan, None))
        return error if error and place == x else DensityValueError(bad_value("logpdf", x, value))


class Tiling(ABC):
    """Bounds on cells. A subclass finds them, and judges each value that falls outside them."""

    description: str
    proved: Domain | None = None

    def __init__(self, probe: Probe, domain: Domain) -> None:
        self.probe, self.discrete = probe, probe.discrete
        self.domain = domain  # on the integers, from 1/2 below the first to 1/2 above the last
        self.objections: dict[float, BaseException] = {}  # by the place
        self.engine = self._new_engine(_FIRST_ROOM)

    @abstractmethod
    def refine(self, draws: float) -> None:
        """Tighten the bounds for a run of so many draws."""

    @abstractmethod
    def judge(self, x: float, value: float) -> float:
        """Raise, or give the value to go on with. Any thread may call it."""

    @abstractmethod
    def learned(self) -> dict[str, Any]:
        """What it takes to make the same bounds again, as plain data."""

    def _new_engine(self, room: int) -> Engine:
        engine, density = Engine(cells, room), self.probe.density
        hull = engine.hull
        engine.connect("density", density)
        engine.callbacks = self.probe.read, _Referee(self)
        if density.slopes == SLOPES_UNKNOWN:
            hull.density.args = id(engine.callbacks[0])
        hull.domain_lower, hull.domain_upper = self.domain
        hull.growing, hull.lattice, engine.state.judge = 0, self.discrete, id(engine.callbacks[1])
        return engine

    def make_room(self, count: int) -> None:
        if count > self.engine.hull.max_points + RESERVE:
            engine = self._new_engine(count + count // 4)
            engine.take_counts(self.engine)
            self.engine = engine

    def resolve(self) -> None:  # noqa: B027
        """Split cells until none can hide a feature, for the sake of quadrature. Only a proof can tell."""

    def singular_points(self) -> list[float]:
        """Where the density may have a pole."""
        return []

    def place(self, x: float) -> float:
        """Where the function is evaluated for x."""
        return float(round(x)) if self.discrete else x

    def lay(self, edges: Array, value: Array, high: Array, low: Array, slope: Array, log_unit: float) -> None:
        """Make the hull from the cells between some edges, and the heights of their lines at their centres."""
        self.make_room(edges.size)
        hull = self.engine.hull
        hull.count, hull.lower, hull.upper, hull.top = edges.size - 1, edges[0], edges[-1], log_unit
        points = self.engine.points()
        points["x"], points["behind"], points["ahead"] = edges[:-1] / 2 + edges[1:] / 2, edges[:-1], edges[1:]
        points["high"], points["low"], points["value"] = high, low, value
        for column in ("over_left", "over_right", "under_left", "under_right"):
            points[column] = slope
        hull.peak, hull.best, hull.built = int(value.argmax()), value.max(), 1
        build(hull)

    def check_resolution(self, x: float, value: float) -> None:
        """Refuse a peak that is too narrow for the floats around it."""
        if x and value + log((NARROWEST_STEPS if self.discrete else NARROWEST) * abs(x)) > self.log_mass:
            raise error_at(faults.TOO_NARROW, x, value, self.domain, self.discrete)

    def evaluate(self, x: float) -> float:
        self.engine.hull.counts.evaluations += 1
        return self.probe(x)

    @property
    def log_mass(self) -> float:
        return self.engine.hull.top + log(self.engine.hull.area)

    def quantiles(self, *levels: float) -> Array:
        query.ppf(self.engine.hull, places := np.array(levels))
        return places

    def shares_below(self, *places: float) -> Array:
        query.cdf(self.engine.hull, shares := np.array(places))
        return shares

    def is_near_mass(self, left: float, right: float) -> bool:
        first, third = self.quantiles(0.25, 0.75).tolist()
        reach = third / 2 - first / 2
        before, after = self.shares_below(left - reach - self.discrete, right + reach + self.discrete)
        return after - before > _NEAR


class _Referee:
    """What the kernel calls. It holds its tiling weakly, so that a sampler's memory goes when the sampler does."""

    def __init__(self, tiling: Tiling) -> None:
        self.tiling: Any = weakref.ref(tiling)

    def __call__(self, value: float, address: int) -> tuple[float, float, float]:
        """Gives the value to go on with, and whether the judge objects. Compiled code could not catch an objection."""
        tiling, x = self.tiling(), Point.from_address(address).x
        try:
            return tiling.judge(x, value), 0.0, 0.0
        except (SamplingError, Objection) as objection:
            tiling.objections[x] = objection
            return nan, 1.0, 0.0
