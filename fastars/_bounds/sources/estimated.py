"""Bounds that are estimated from a wide scan of a function, and repaired when a value falls outside them."""

import warnings
from collections.abc import Iterable
from math import inf, isfinite, isnan, log
from typing import Any

import numpy as np

from ..._errors import ImproperDensityError, SamplingError
from ..._kernels.hull import faults
from ..._kernels.hull.noise import NOISE, ROUNDING
from ..._kernels.hull.state import LARGEST_INTEGER
from ..._kernels.search.settling import LARGEST_VALUE
from ..._runtime.messages import RANGE_ADVICE, error_at
from ..base import BoundViolation, Target
from ..tails import check_scanned_end
from .piecewise import PiecewiseBounds, new_cells

MOST_POINTS, MOST_REPAIRS = 30_000, 64
_GRID = 768  # points over a finite domain; over the mass; and over 5 and 33 times its span
_FINE_OCTAVES, _BLIND_OCTAVES = 20, 80  # a ladder has two rungs in each of the first; it needs mass to pass the second
_NEGLIGIBLE = 36.0
_PASSES = 400
_FIRST_SHARE = 1e-3
_BESIDE_A_GAP = 1.0  # how far the function may rise between its last value and the end of its support


class EstimatedBounds(PiecewiseBounds):
    stored_as = "estimated"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.values: dict[float, float] = {}
        self.caution = 1.0
        self._share = _FIRST_SHARE
        self._failures: dict[float, Exception] = {}
        self._heaviest = -inf

    def describe(self) -> list[str]:
        return [f"bounds estimated, since {self.obstacle}"]

    def state(self) -> dict[str, object]:
        return {
            "x": list(self.values),
            "value": list(self.values.values()),
            "caution": self.caution,
            "share": self._share,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.values = dict(zip(state["x"], state["value"], strict=True))
        self.caution, self._share = state["caution"], state["share"]
        self._lay()

    def open(self) -> None:
        lower, upper = self.domain
        starts = [] if self.target.start is None else self.target.start.tolist()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # quadrature, say, complains far from the mass
            self._visit(starts + ([x for x in (lower + 0.5, upper - 0.5, 0.0) if isfinite(x)] if self.discrete else []))
            if upper - lower < inf:
                self._visit_grid(lower, upper, _GRID)
            anchors = {
                x for x in (0.0, lower, upper, *starts[:: len(starts) // 4 + 1]) if isfinite(x) and lower <= x <= upper
            }
            for ratio in (2.0, 0.5):
                for anchor in sorted(anchors):
                    for side in (-1.0, 1.0):
                        self._climb(anchor, side, ratio)
            if max(self.values.values(), default=-inf) == -inf:
                raise next(iter(self._failures.values()), None) or error_at(faults.NO_SUPPORT, 0.0, -inf, self.domain)
            for _ in range(2):  # the second grid covers what the first has found
                self._tighten()
                least, first, third, most = self.quantiles(1e-4, 0.25, 0.75, 1 - 1e-4).tolist()
                left, right = max(least, first - 30 * (third - first)), min(most, third + 30 * (third - first))
                for spans in (0, 2, 16):
                    reach = spans * (right - left)
                    self._visit_grid(max(left - reach, lower), min(right + reach, upper), _GRID)
            self._tighten()
        self._check_ends()
        failures, self._failures = self._failures, {}
        for x, error in failures.items():
            if self.is_near_mass(x, x):
                raise error

    def _visit(self, places: Iterable[float]) -> None:
        for x in map(self.place, places):
            if self.domain[0] < x < self.domain[1] and x not in self.values:
                value = self.evaluate(x)
                if not value < inf:
                    self._failures[x], value = self.probe.failure(x, value), -inf
                self.values[x] = value if value > -1e290 else -inf

    def _visit_grid(self, left: float, right: float, count: int) -> None:
        """Evenly, but for where points are that dense already."""
        known, step = np.array([-inf, *sorted(self.values), inf]), right / count - left / count
        grid = left + step * (np.arange(count) + 0.5)
        after = np.searchsorted(known, grid)
        self._visit(grid[known[after] - known[after - 1] > 1.5 * step].tolist())

    def _climb(self, anchor: float, side: float, ratio: float) -> None:
        """Step away from an anchor, or towards it, until nothing more is to be found."""
        farthest, fine = (LARGEST_INTEGER / 2, _FINE_OCTAVES) if self.discrete else (1e300, 2 * _FINE_OCTAVES)
        room, idle = abs(self.domain[side > 0.0] - anchor), 0
        distance = min(1.03, room / 2.06)  # off the round numbers, where formulas have their special cases
        for rung in range(1100):
            x = anchor + side * distance
            if x == anchor or not (0.3 if self.discrete else 1e-300) < distance < min(room, farthest):
                break
            self._visit([x])
            weight = self.values.get(self.place(x), -inf) + log(distance)
            self._heaviest = max(self._heaviest, weight)
            idle = 0 if weight > self._heaviest - _NEGLIGIBLE else idle + 1
            enough = fine + (_BLIND_OCTAVES if self._heaviest == -inf else 0)
            if weight > 2 * LARGEST_VALUE or (idle > 4 and rung > enough):
                break
            distance *= ratio**0.5 if rung < 2 * _FINE_OCTAVES else ratio

    def _check_ends(self) -> None:
        """Nothing is drawn beyond the outer points, so next to nothing may lie there."""
        xs, hull = sorted(self.values), self.engine.hull
        peak = float(self.engine.points()["x"][hull.peak])
        for (outer, inner), bound in zip(((xs[0], xs[4]), (xs[-1], xs[-5])), self.domain, strict=True):
            check_scanned_end((outer, self.values[outer]), (inner, self.values[inner]), bound, self)
        self.check_resolution(peak, hull.best)
        if abs(peak) > 1e100 and self.values[xs[0 if peak < 0 else -1]] == -inf and abs(self.domain[peak > 0]) == inf:
            raise ImproperDensityError(
                f"The density has not fallen off by {peak!r}. Either its integral is infinite, or it "
                f"overflows: {RANGE_ADVICE}"
            )

    def _tighten(self) -> None:
        for turn in range(_PASSES):
            xs = np.array(sorted(self.values))
            values = np.array([self.values[x] for x in xs.tolist()])
            if abs(values.max()) >= LARGEST_VALUE and (values.max() > 0.0 or turn == _PASSES - 1):
                at = int(values.argmax())
                rising = at in (0, xs.size - 1) or min(values[at - 1], values[at + 1]) == -inf
                raise error_at(faults.NO_DECAY if rising else faults.TOO_LARGE, float(xs[at]), float(values[at]))
            cells = _estimate_cells(xs, values, self.caution)
            middles = (xs[:-1] + xs[1:]) // 2 if self.discrete else xs[:-1] / 2 + xs[1:] / 2
            with np.errstate(all="ignore"):
                gap_mass = cells["mass"] + np.log(-np.expm1(cells["squeeze_mass"] - cells["mass"]))
                settled = ~(
                    (xs[:-1] < middles) & (middles < xs[1:]) & (cells["high"] - cells["low"] > 1e-5 * self.caution)
                )
            gap_mass[np.isnan(gap_mass) | settled] = -inf
            enough = np.logaddexp.reduce(cells["squeeze_mass"]) + log(self._share)
            heaviest = (values[:-1] + np.log(np.diff(xs))).max()
            wanted = gap_mass > max(enough, min(gap_mass.max(), heaviest) - 3.0 - 1e-9 * abs(heaviest))
            if not wanted.any() or xs.size + wanted.sum() > MOST_POINTS:
                break
            self._visit(middles[wanted].tolist())
        self._lay()

    def _lay(self) -> None:
        xs = np.array(sorted(self.values))
        values = np.array([self.values[x] for x in xs.tolist()])
        cells = _estimate_cells(xs, values, self.caution)
        if not cells["mass"].max() < np.logaddexp.reduce(cells["squeeze_mass"]) + 7.0:
            raise SamplingError(
                f"{xs.size:,} evaluations show no shape to follow: the function is noise, or too rough. If it is a "
                "mass function, pass discrete=True."
            )
        if not self.discrete:
            return self.lay(cells.view(float))
        # Each point has its own step, and the lines serve for any integers between.
        edges, columns = np.repeat(xs, 2) + np.tile([-0.5, 0.5], xs.size), np.zeros((4, 2 * xs.size - 1))
        columns[:3, ::2] = values
        columns[:, 1::2] = cells["low"], cells["high"] + abs(cells["over"]) / 2, cells["low"], cells["over"]
        value, high, low, slope = columns[:, np.diff(edges) > 0.0]
        steps = new_cells(np.unique(edges), seen=value, high=high, low=low, over=slope, under=slope)
        self.lay(steps.view(float), cells["mass"].max())

    def refine(self, draws: float) -> None:
        if 1.5 / draws < self._share:
            self._share = 1.5 / draws
            self._tighten()
            self._failures = {}

    def check_value(self, x: float, value: float) -> float:
        if isnan(value) or value == inf:
            if self.is_near_mass(x, x):
                raise self.probe.failure(x, value)
            return -inf
        raise BoundViolation(x, value)

    def repair(self, violation: BoundViolation, repairs: int) -> None:
        """Many violations in one call mean that the function is rougher than it looked."""
        x, value = violation.x, violation.value
        if repairs >= MOST_REPAIRS:
            raise SamplingError(
                f"The estimated bounds failed {MOST_REPAIRS} times in one call, last at {x!r}. The function is too "
                "rough or too noisy for them, or it changes between evaluations."
            )
        self.values[x] = value
        self.caution *= 1.5 if repairs >= 8 else 1.0
        self._tighten()


def _estimate_cells(xs: np.ndarray, values: np.ndarray, caution: float) -> np.ndarray:
    """Each chord, give or take how much its neighbours turn.

    Where the chords turn the same way at both ends, as on a concave stretch, the lesser turn is a true bound.
    Turns in opposite ways may be a jump, and then the greater one covers it.
    """
    with np.errstate(all="ignore"):
        width, live = np.diff(xs), np.isfinite(values)
        whole, top = live[:-1] & live[1:], np.maximum(values[:-1], values[1:])
        slope = np.where(whole, np.diff(values) / width, np.nan)
        turns = np.diff(slope, prepend=np.nan, append=np.nan)
        before, after = turns[:-1], turns[1:]
        greater, lesser = np.fmax(abs(before), abs(after)), np.fmin(abs(before), abs(after))
        turn = np.where(before * after > 0.0, np.minimum(greater, 2 * lesser), greater)
        margin = caution * (np.where(np.isnan(turn), _BESIDE_A_GAP, turn * width) + NOISE) + 8 * ROUNDING * abs(top)
        middle = values[:-1] / 2 + values[1:] / 2

        towards = np.fmax(np.r_[np.nan, slope[:-1]], -np.r_[slope[1:], np.nan])  # the live side's rise, into a gap
        edge = top + caution * (_BESIDE_A_GAP + np.fmax(towards, 0.0) * width)
        high = np.where(whole, middle + margin, np.where(top > -inf, edge, -inf))
        low, slope = np.where(whole, middle - margin, -inf), np.where(whole, slope, 0.0)
        run = np.maximum(abs(slope) * width, 1e-100)
        spread = np.log(width) + run / 2 + np.log(-np.expm1(-run) / run)
        masses = {"mass": high + spread, "squeeze_mass": low + spread}
        return new_cells(xs, seen=middle, high=high, low=low, over=slope, under=slope, **masses)
