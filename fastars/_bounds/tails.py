"""The policy at the ends of the domain, and wherever else bounds give out: at poles, overflow and noise.

The mass there is estimated from a power law through the nearest clean values. If it is small enough it is drawn from
a flat bound, or dropped. Otherwise the density is refused.
"""

import re
from ctypes import sizeof
from math import copysign, inf, isfinite, isnan, log, log1p, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import ImproperDensityError, SamplingError
from .._graph.tape import Tape
from .._kernels.hull import faults
from .._kernels.hull.state import EPSILON
from .._kernels.proof.cell import NOTHING, SMALLEST, UNRESOLVED, Cell
from .._kernels.proof.splitting import Proof
from .._kernels.search.tails import falloff
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.steps import PARTIAL
from .._runtime.arguments import Domain
from .._runtime.messages import RANGE_ADVICE, error_at
from .base import Bounds, Obstacle

_MOST_AT_A_POLE = log(1e-6)  # of the mass, in the last few floats around it, where no method could follow its shape
_MOST_DROPPED = log(1e-12), log(1e-6)  # on the line; and on the integers, which end much sooner than the floats
_MOST_UNSCANNED = -25.0, -14.0  # the same beyond a scan's last point, in one octave
DIED_OUT = 100.0  # in log-mass; an end that gives out after the density has fallen so far is dropped without a look
_BORDERLINE = 1e-6  # a power this near to -1 has no finite integral that floats could hold
_SCAN_BORDERLINE = 1e-3  # the same where the values have no known error
_FAR = 1e100  # a formula that has not fallen by here does not fail for its spelling
_INWARD = (0.999, 0.99, 0.9, 0.5, 2.0**-4, 2.0**-16)  # parts of the way from the mass to an edge
_BISECTIONS = 20


class PowerLaw(NamedTuple):
    """A density that goes as distance ** -power, with this log-value at this distance."""

    distance: float
    value: float
    power: float

    @classmethod
    def through(cls, distance: float, value: float, other_distance: float, other_value: float) -> Self:
        return cls(distance, value, falloff.__wrapped__(distance, value, other_distance, other_value))  # type: ignore[attr-defined]

    def log_mass_within(self, distance: float) -> float:
        """For a power under 1."""
        return self.value + log(self.distance) + (1 - self.power) * log(distance / self.distance) - log1p(-self.power)

    def log_mass_up_to(self, distance: float) -> float:
        """From its own distance outward; no less than the truth."""
        length, falls = log(min(distance, LARGEST)) - log(self.distance), self.power > 1.0 + _BORDERLINE
        octave = self.value + log(self.distance)
        return octave + (-log(self.power - 1) if falls else (1 - self.power) * length + log(length + 1.0))


class _Sample(NamedTuple):
    distance: float
    value: float
    noise: float


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    return [found.span() for found in re.finditer(b"\x01+", flags.tobytes())]


def check_scanned_end(outer: tuple[float, float], inner: tuple[float, float], bound: float, bounds: Bounds) -> None:
    """Nothing is drawn beyond a scan's `outer` place and value, so next to nothing may lie there."""
    (x, value), origin, discrete = outer, bound if isfinite(bound) else 0.0, bounds.engine.hull.lattice
    if (discrete and isfinite(bound)) or value + log(abs(x - origin)) < bounds.log_mass + _MOST_UNSCANNED[discrete]:
        return
    law = PowerLaw.through(abs(x - origin), value, abs(inner[0] - origin), inner[1])
    if not isfinite(bound):
        raise error_at(faults.NO_DECAY if law.power < 1.0 + _SCAN_BORDERLINE else faults.TOO_HEAVY, x, value)
    if law.power > 1.0 - _SCAN_BORDERLINE:
        raise error_at(faults.POLE, bound, value)
    if law.power > -inf and law.log_mass_within(law.distance) > bounds.log_mass + _MOST_AT_A_POLE:
        raise error_at(faults.TOO_NARROW, bound, value)


def soaring_error(tape: Tape, domain: Domain, x: float, value: float) -> Exception:
    """For a huge value: it grows without limit towards an end, or it is only a huge constant."""
    for end in (*domain, 0.0):
        ladder = [
            end + (x - end) * 2.0**-k if isfinite(end) else x + copysign(1.0, end) * max(abs(x), 1) * 2.0**k
            for k in range(1, 40)
        ]
        values = [tape.enclose(y, y).value[0] for y in ladder if domain[0] < y < domain[1] and abs(y) > SMALLEST]
        values = [each for each in values if each > -inf]
        if values and min(values) >= value and max(values) > 2 * value:
            return error_at(faults.NO_DECAY if abs(end) == inf else faults.POLE, end if isfinite(end) else x, value)
    return error_at(faults.TOO_LARGE, x, value)


def need_settling(proof: Proof, end: float) -> bool:
    first, last = (Cell.from_address(proof.cells.address + i * sizeof(Cell)) for i in (0, proof.count - 1))
    outermost = max(first.mass if first.left == -end else -inf, last.mass if last.right == end else -inf)
    return proof.unresolved or outermost > proof.squeeze_mass + _MOST_DROPPED[0] - 10.0


class Ends:
    """The unresolved cells of a sorted proof. `end` is where the numbers give out."""

    def __init__(self, tape: Tape, cells: np.ndarray, domain: Domain, proof: Proof, end: float) -> None:
        self.tape, self.cells, self.domain, self.unresolved = tape, cells, domain, proof.unresolved
        self.end, self.discrete = end, bool(proof.program.lattice)
        self.log_mass, self.middle, self.spread = proof.squeeze_mass, proof.middle, proof.spread

    def settle(self) -> Obstacle | None:
        """Give each its bound, in place. Raises if the density is at fault, rather than the proof."""
        cells, problems = self.cells, list[Any]()
        for first, stop in runs((cells["basis"] == UNRESOLVED) & (cells["mass"] > -inf)) if self.unresolved else ():
            try:
                with np.errstate(all="ignore"):
                    problems.append(self._settle_run(cells[first:stop], first > 0, stop < cells.size))
            except SamplingError as error:
                problems.append(error)
        if any(problems):  # an infinite integral makes the other complaints meaningless
            worst = max(filter(None, problems), key=lambda problem: isinstance(problem, ImproperDensityError))
            if isinstance(worst, Obstacle):
                return worst
            raise worst
        for i, edge, bound in ((0, -self.end, self.domain[0]), (-1, self.end, self.domain[1])):
            if abs(bound) > self.end and cells["mass"][i] > self.log_mass + _MOST_DROPPED[0] - 10.0:
                self._drop_tail(edge, bound)
        return None

    def _sample(self, origin: float, x: float) -> _Sample:
        x = x // 1 if self.discrete else x
        jet = self.tape.enclose(x, x)
        low, high = jet.value
        if jet.state > PARTIAL or high < NOTHING:
            return _Sample(abs(x - origin), -inf, 0.0)
        return _Sample(abs(x - origin), high, high - low if jet.state < PARTIAL else inf)

    def _settle_run(self, run: Any, has_left: bool, has_right: bool) -> Obstacle | None:
        left, right = float(run["left"][0]), float(run["right"][-1])
        width, mass = right - left, -inf
        if self.discrete and self.domain[0] < left and right < self.end and width < 1e6:
            return Obstacle(f"it has no bound at {left + 0.5:.0f}")
        if width <= max(self.spread * 2.0**-20, 100 * SMALLEST, 4096 * EPSILON * max(-left, right)):
            point = 0.0 if left <= 0.0 <= right else left / 2 + right / 2
            point = point if has_left == has_right else right if has_left else left
            for edge, side in [(left, -1.0)] * has_left + [(right, 1.0)] * has_right:
                mass = np.logaddexp(mass, self._mass_at_pole(point, edge, side))
            if isnan(mass):
                return Obstacle(f"it is rounding noise near {point!r}")
            if mass > self.log_mass + _MOST_AT_A_POLE:
                raise SamplingError(
                    f"More than a millionth of the mass lies so near to {point!r} that float64 cannot resolve it, or "
                    "the formula is noise there. Sample the logarithm of the distance from that point instead."
                )
        else:
            edge, end = (left, right) if left > self.middle else (right, left)
            self._drop_tail(edge, end * inf if abs(end) == self.end else end)
        level = mass - log(min(width, LARGEST))
        run["high"] = run["low"] = level
        run["over"] = run["under"] = 0.0
        run["mass"] = run["squeeze_mass"] = run["weight"] = level + np.log(run["right"] - run["left"])
        run["gap_mass"], run["seen"] = -inf, -inf
        return None

    def _mass_at_pole(self, point: float, edge: float, side: float) -> float:
        """Its logarithm; NaN if noise hides it."""
        width, room = abs(edge - point), abs(self.domain[side > 0.0] - point)
        nearest = min(max(16 * width, 1024 * EPSILON * abs(point), 1e4 * SMALLEST), room / 4)
        near, far = (self._sample(point, point + side * each) for each in (nearest, min(1024 * nearest, room / 2)))
        if near.value == -inf or width == 0.0 or not near.distance < far.distance:
            return -inf
        error = (near.noise + far.noise) / log(far.distance / near.distance)
        law = PowerLaw.through(*near[:2], far.distance, far.value if far.value > -inf else near.value)
        if near.value + log(near.distance) < self.log_mass - DIED_OUT and law.power < 0.9:
            return -inf
        if isnan(law.power) or error > 0.1:
            return np.nan
        if law.power >= 1.0 - _BORDERLINE - error:
            raise ImproperDensityError(
                f"The density rises as the distance from {point!r} to the power {-law.power:.3g}, so its integral is "
                "infinite. Check its parameters, or keep away from that point with domain=(lower, upper)."
            )
        return law.log_mass_within(width)

    def _last_clean(self, side: float, distance: float) -> _Sample | None:
        """The value at a distance from the middle; or, if that is noise, at about the farthest place that is not."""
        clean, near, far = None, max(self.spread * 2.0**-20, SMALLEST), min(distance, LARGEST)
        for trial in range(_BISECTIONS):
            distance = sqrt(near) * sqrt(far) if trial else far
            sample = self._sample(self.middle, max(min(self.middle + side * distance, LARGEST), -LARGEST))
            if sample.noise < 1.0 + 1e-6 * abs(sample.value) or sample.value == -inf:
                clean, near = sample, distance
            else:
                far = distance
            if far < 1.01 * near:
                break
        return clean

    def _drop_tail(self, edge: float, end: float) -> None:
        """Check that next to nothing lies from `edge` to `end`."""
        origin = self.middle
        side = copysign(1.0, edge - origin)
        outer = self._last_clean(side, abs(edge - origin))
        if outer and outer.value == -inf:
            return
        if outer and outer.distance > 0.0:
            law, edge = PowerLaw(*outer[:2], 0.0), origin + side * outer.distance
            for inner in (self._sample(origin, origin + side * part * outer.distance) for part in _INWARD):
                if inner.value > -inf and 0.0 < inner.distance < outer.distance:
                    law = PowerLaw.through(*outer[:2], *inner[:2])
                    if abs(inner.value - outer.value) > 20 * (inner.noise + outer.noise):
                        break
            if law.log_mass_up_to(abs(end - origin)) <= self.log_mass + _MOST_DROPPED[self.discrete]:
                return
            falls = law.power > 1.0 + _BORDERLINE
            if abs(edge) > min(_FAR, self.end / 2):
                code = faults.TOO_HEAVY if falls else faults.NO_DECAY
                raise error_at(code, edge, outer.value, self.domain, self.discrete)
            if not falls and abs(end) == inf:
                raise ImproperDensityError(
                    f"The density has not fallen off by {edge!r}, where the formula overflows or turns to rounding "
                    f"noise. Either its integral is infinite, or it needs another spelling: {RANGE_ADVICE}"
                )
        raise SamplingError(
            f"Beyond {edge!r} the formula overflows, underflows or turns to rounding noise, and there is mass there. "
            f"Spell it another way: {RANGE_ADVICE}"
        )
