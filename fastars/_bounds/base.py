"""What a sampler asks of a source of bounds, and what a source is told of the density."""

from collections.abc import Callable
from math import inf, log, nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._graph.nodes import TraceError
from .._kernels.hull import query
from .._kernels.hull.state import DEVIATION_PER_AREA, EPSILON, Counts, Hull
from .._runtime import arguments
from .._runtime.arguments import Array, Domain
from .._runtime.density import Function
from .._runtime.engine import Engine
from .._runtime.messages import error_for, untraced_advice
from .._runtime.probe import Probe
from .._runtime.watch import Watch
from .._trace.tracing import Formula, trace_function

if TYPE_CHECKING:
    from .comparison import Comparison

_NEAR = 1e-6  # a place is near the mass if so much of it lies within half the distance between the quartiles


class Target:
    """A density as the user gave it."""

    def __init__(self, logpdf: Function, args: Any, domain: Domain, discrete: bool, **options: Any) -> None:
        self.domain, self.discrete = domain, discrete
        self.extent = arguments.steps_of(domain) if discrete else domain  # each integer takes up 1/2 on either side
        self.dlogpdf, self.start, self.approximate = options["dlogpdf"], options["start"], options["approximate"]
        arguments.check_hints(self.extent, self.start, discrete)
        self.probe = Probe(logpdf, args, domain, discrete)
        self.watch = Watch() if options.get("lasting") else None
        self.formula: Formula | None = None  # as it was first traced

    def trace(self, keep_floors: bool = True) -> Formula:
        density = self.probe.density
        formula = trace_function(density.logpdf, density.args, self.domain, self.discrete, keep_floors, (), self.watch)
        self.formula = self.formula or formula
        return formula

    def has_changed(self) -> bool:
        """Whether something that the function reads has changed, and its formula with it."""
        if not (self.formula and self.watch and self.watch.is_stale()):
            return False
        try:
            with self.watch.anew():
                return not self.formula.is_same(self.trace())
        except TraceError:
            return True


class Obstacle(NamedTuple):
    """Why there is no proof. The `evidence` must not be lost: a second mode, or the place of a disagreement."""

    reason: str
    evidence: tuple[float, ...] = ()


class BoundViolation(Exception):
    """The function's value at x contradicts the bounds. It ends the call, whose draws are then made again."""

    def __init__(self, x: float, value: float, reason: str = "") -> None:
        super().__init__(reason)
        self.x, self.value = x, value


class Survey(NamedTuple):
    """What quadrature needs."""

    engine: Engine
    values: Callable[[Array], Array]
    singular_points: list[float]


class Bounds:
    """A hull, and what vouches for it. This base has no hull: it stands in until a source is chosen."""

    engine: Engine  # `refine` and `repair` may replace it
    proved: Domain | None = None  # only `verdict.py` gives it a value
    comparison: "Comparison | None" = None
    obstacle = ""
    next_audit = 0  # the number of draws at which to compare the function with the bounds again
    faulted = False  # whether it has found a fault, unlike an error that the user's function lets through
    is_undefined_in_places = False  # whether a proof has found the function NaN somewhere in its domain
    poles: Array | None = None  # see `poles.py`

    def __init__(self) -> None:
        self.counts = Counts()

    def refine(self, draws: float) -> None:
        """Tighten the bounds for a run of so many draws."""

    def audit(self, draws: int) -> None:
        """Look for flaws as closely as a run of so many draws repays."""

    def update(self) -> None:
        """Finish what an exception in the user's function cut short."""

    def repair(self, violation: BoundViolation, repairs: int) -> Obstacle | None:
        """Take in a violation, after so many others in one call; or say why these bounds must be given up."""
        return Obstacle(str(violation), (violation.x,))

    def judge(self, x: float) -> float:
        """The formula's value at x, or NaN if it has none. Raises if the function's differs in a way that matters."""
        return self.comparison.judge(self, x) if self.comparison and self.proved else nan

    def describe(self) -> list[str]:
        """For the `repr`."""
        return []

    def learned(self) -> dict[str, object]:
        """What it takes to make the same bounds again, as plain data."""
        return {}

    def resume(self, learned: dict[str, object], verify: bool) -> None:
        """Take up from `learned`. With `verify`, check that the function is still the same."""

    def survey(self) -> Survey:
        """It changes the hull, so it is for a copy."""
        raise NotImplementedError

    def points(self) -> Array:
        return self.engine.points()["x"].copy()

    def log_density(self, xs: Array) -> Array:
        return self.engine.log_density(xs)

    def run(self, kernel: Any, *args: Any) -> None:
        kernel(hull := self.engine.hull, *args)
        if hull.fault.code:
            self.check(hull)

    def check(self, hull: Hull) -> None:
        """Raise for a fault in the hull, or in a thread's copy of it."""
        if hull.fault.code:
            self.faulted = True
            raise error_for(hull.fault, advice=self.obstacle and untraced_advice(self.obstacle))

    @property
    def log_mass(self) -> float:
        return self.engine.hull.log_unit + log(self.engine.hull.area)

    @property
    def deviation(self) -> float:
        """The standard deviation of a normal density with the envelope's height and mass."""
        return DEVIATION_PER_AREA * self.engine.hull.area

    def log_mass_range(self) -> tuple[float, float]:
        """Those of the squeeze and of the envelope, rounded outward."""
        self.update()
        hull = self.engine.hull
        squeezed = query.squeeze_mass(hull)
        rounding = EPSILON * (2 * abs(hull.log_unit) + abs(log(hull.area)) + 16 * hull.piece_count)
        return hull.log_unit + log(squeezed) - rounding if squeezed > 0.0 else -inf, self.log_mass + rounding

    def quantiles(self, *levels: float) -> Array:
        query.ppf(self.engine.hull, places := np.array(levels))
        return places

    def shares_below(self, *places: float) -> Array:
        query.cdf(self.engine.hull, shares := np.array(places))
        return shares

    def is_near_mass(self, left: float, right: float) -> bool:
        first, third = self.quantiles(0.25, 0.75).tolist()
        reach = third / 2 - first / 2 + self.engine.hull.lattice
        before, after = self.shares_below(left - reach, right + reach)
        return after - before > _NEAR
