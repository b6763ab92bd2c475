"""A hull of cells as Python holds it, with the user's function that is checked against it."""

import threading
import weakref
from abc import ABC, abstractmethod
from math import inf, isnan, log, nan
from typing import Any

import numpy as np

from .._errors import DensityValueError, SamplingError
from .._kernels.hull import query
from .._kernels.hull.state import RESERVE, Point
from .._kernels.methods import cells
from .._native.shim import SLOPES_UNKNOWN
from .arguments import Array, Domain
from .density import Density, Function, NotReal
from .engine import Engine
from .messages import bad_value

_FIRST_ROOM = 256  # cells
_NEAR = 1e-6  # a place is near the mass if so much of it lies within half the distance between the quartiles


class Objection(BaseException):
    """A value shows that the bounds are wrong, but the sampler may yet find others."""


class Probe:
    """The user's function where fastars chooses to look: with no NumPy warning, and NaN if its arithmetic fails."""

    def __init__(self, logpdf: Function, args: tuple[Any, ...], discrete: bool) -> None:
        self.density = Density(logpdf, None, args)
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
        self.probe, self.domain = probe, domain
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
        hull.growing, engine.state.judge = 0, id(engine.callbacks[1])
        return engine

    def make_room(self, count: int) -> None:
        if count > self.engine.hull.max_points + RESERVE:
            engine = self._new_engine(2 * count)
            engine.take_counts(self.engine)
            self.engine = engine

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
        before, after = self.shares_below(left - reach, right + reach)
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
