"""What a sampler asks of a source of bounds, and what a source is told of the density."""

from collections.abc import Callable
from math import inf, log
from typing import Any, NamedTuple

import numpy as np

from .._kernels.hull import query
from .._kernels.hull.state import EPSILON, Counts, Hull
from .._runtime import arguments
from .._runtime.arguments import Array, Domain
from .._runtime.density import Function
from .._runtime.engine import Engine
from .._runtime.messages import error_for, untraced_advice
from .._runtime.probe import Probe


class Target:
    """A density as the user gave it."""

    def __init__(self, logpdf: Function, args: Any, domain: Domain, discrete: bool, **options: Any) -> None:
        self.domain, self.discrete = domain, discrete
        self.extent = arguments.steps_of(domain) if discrete else domain  # each integer takes up 1/2 on either side
        self.dlogpdf, self.start, self.approximate = options["dlogpdf"], options["start"], options["approximate"]
        arguments.check_hints(self.extent, self.start, discrete)
        self.probe = Probe(logpdf, args, domain, discrete)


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
    obstacle = ""
    next_audit = 0  # the number of draws at which to compare the function with the bounds again
    faulted = False  # whether it has found a fault, unlike an error that the user's function lets through
    may_be_undefined = True  # whether the function may be NaN anywhere in its domain
    drops_floor = False  # whether it draws from the formula without a floor under its logarithm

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

    def describe(self) -> list[str]:
        """For the `repr`."""
        return []

    def learned(self) -> dict[str, Any]:
        """What it takes to make the same bounds again, as plain data."""
        return {}

    def resume(self, learned: dict[str, Any], verify: bool) -> None:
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
