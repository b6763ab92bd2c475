"""Where a proof gives out: poles, overflow, noise and the end of the floats.

The mass there is estimated from a power law through the nearest clean values. Around a point it
may be up to 10^-6 of the whole, and is drawn from a flat bound. A longer stretch is dropped, and may
hold only 10^-12; or 10^-6 on the integers, which end much sooner than the floats.
"""

import re
from math import copysign, inf, isnan, log, log1p, sqrt
from typing import Any, NamedTuple

import numpy as np

from .._bridge.arguments import Domain
from .._bridge.messages import RANGE_ADVICE, error_at
from .._errors import ImproperDensityError, SamplingError
from .._kernels.formula.intervals import LARGEST
from .._kernels.formula.steps import PARTIAL
from .._kernels.hull import faults
from .._kernels.hull.state import EPSILON
from .._kernels.methods.proved import NOTHING, SMALLEST, UNRESOLVED
from .._kernels.search.splitting import Proof
from .graph import Unreadable
from .program import Steps

MOST_UNPROVED, MOST_DROPPED = log(1e-6), log(1e-12)
_BORDERLINE = 1e-6  # a power this near to -1 has no finite integral that floats could hold
_BISECTIONS = 20
_FAR = 1e100  # a formula that has not fallen by here does not fail for its spelling
_INWARD = (0.999, 0.99, 0.9, 0.5, 2.0**-4, 2.0**-16)  # parts of the way from the mass to an edge


class Reading(NamedTuple):
    distance: float
    value: float
    noise: float


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    return [found.span() for found in re.finditer(b"\x01+", flags.tobytes())]


class Ends:
    """Settles the unresolved cells of a sorted proof, in place, or raises."""

    def __init__(self, steps: Steps, cells: np.ndarray, domain: Domain, proof: Proof, end: float) -> None:
        self.steps, self.cells, self.domain = steps, cells, domain
        self.end, self.discrete = end, bool(proof.program.lattice)
        self.log_mass, self.middle, self.spread = proof.sure_mass, proof.middle, proof.spread

    def settle(self) -> None:
        cells, problems = self.cells, []
        for first, stop in runs((cells["basis"] == UNRESOLVED) & (cells["mass"] > -inf)):
            try:
                self._settle_run(cells[first:stop], first > 0, stop < cells.size)
            except (SamplingError, Unreadable) as problem:
                problems.append(problem)
        if problems:  # an infinite integral makes the other complaints meaningless
            raise max(problems, key=lambda problem: isinstance(problem, ImproperDensityError))
        for cell, edge, bound in ((cells[0], -self.end, self.domain[0]), (cells[-1], self.end, self.domain[1])):
            if abs(bound) > self.end and cell["mass"] > self.log_mass + MOST_DROPPED - 10.0:
                self._drop_tail(edge, bound)

    def _read(self, origin: float, x: float) -> Reading:
        x = x // 1 if self.discrete else x
        jet = self.steps.enclose(x, x)
        low, high = jet.value
        if jet.state > PARTIAL or high < NOTHING:
            return Reading(abs(x - origin), -inf, 0.0)
        return Reading(abs(x - origin), high, high - low if jet.state < PARTIAL else inf)

    def _settle_run(self, run: Any, has_left: bool, has_right: bool) -> None:
        left, right = float(run["left"][0]), float(run["right"][-1])
        width, mass = right - left, -inf
        if self.discrete and self.domain[0] < left and right < self.end and width < 1e6:
            raise Unreadable(f"it has no bound at {left + 0.5:.0f}")
        if width <= max(self.spread * 2.0**-20, 100 * SMALLEST, 4096 * EPSILON * max(-left, right)):
            point = (
                (0.0 if left <= 0.0 <= right else left / 2 + right / 2)
                if has_left == has_right
                else right
                if has_left
                else left
            )
            for edge, present in ((left, has_left), (right, has_right)):
                if present:
                    mass = np.logaddexp(mass, self._mass_at_pole(point, edge, -1.0 if edge == left else 1.0))
            if mass > self.log_mass + MOST_UNPROVED:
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
        run["mass"] = run["sure_mass"] = run["weight"] = level + np.log(run["right"] - run["left"])
        run["doubt"], run["seen"] = -inf, -inf

    def _mass_at_pole(self, point: float, edge: float, side: float) -> float:
        width = abs(edge - point)
        room = abs(self.domain[side > 0.0] - point)
        nearest = min(max(16 * width, 1024 * EPSILON * abs(point), 1e4 * SMALLEST), room / 4)
        near, far = (
            self._read(point, point + side * distance) for distance in (nearest, min(1024 * nearest, room / 2))
        )
        if near.value == -inf or width == 0.0 or not near.distance < far.distance:
            return -inf
        error = (near.noise + far.noise) / log(far.distance / near.distance)
        power = (near.value - far.value) / log(far.distance / near.distance) if far.value > -inf else 0.0
        if near.value + log(near.distance) < self.log_mass - 100.0 and power < 0.9:
            return -inf
        if isnan(power) or error > 0.1:
            raise Unreadable(f"it is rounding noise near {point!r}")
        if power >= 1.0 - _BORDERLINE - error:
            raise ImproperDensityError(
                f"The density rises as the distance from {point!r} to the power {-power:.3g}, so its integral is "
                "infinite. Check its parameters, or keep away from that point with domain=(lower, upper)."
            )
        return near.value + log(near.distance) + (1 - power) * log(width / near.distance) - log1p(-power)

    def _last_clean(self, side: float, distance: float) -> Reading | None:
        """The value at a distance from the middle; or, if that is noise, at about the farthest place that is not."""
        clean, near, far = None, max(self.spread * 2.0**-20, SMALLEST), min(distance, LARGEST)
        for trial in range(_BISECTIONS):
            distance = sqrt(near) * sqrt(far) if trial else far
            reading = self._read(self.middle, max(min(self.middle + side * distance, LARGEST), -LARGEST))
            if reading.noise < 1.0 + 1e-6 * abs(reading.value) or reading.value == -inf:
                clean, near = reading, distance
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
            power, edge = 0.0, origin + side * outer.distance
            for inner in (self._read(origin, origin + side * part * outer.distance) for part in _INWARD):
                if inner.value > -inf and 0.0 < inner.distance < outer.distance:
                    power = (inner.value - outer.value) / log(outer.distance / inner.distance)
                    if abs(inner.value - outer.value) > 20 * (inner.noise + outer.noise):
                        break
            mass, falls = outer.value + log(outer.distance), power > 1.0 + _BORDERLINE
            length = log(min(abs(end - origin), LARGEST)) - log(outer.distance)
            mass += -log(power - 1) if falls else (1 - power) * length + log(length + 1.0)
            if mass <= self.log_mass + (MOST_UNPROVED if self.discrete else MOST_DROPPED):
                return
            if abs(edge) > min(_FAR, self.end / 2):
                raise error_at(
                    faults.TOO_HEAVY if falls else faults.NO_DECAY, edge, outer.value, self.domain, self.discrete
                )
            if not falls and abs(end) == inf:
                raise ImproperDensityError(
                    f"The density has not fallen off by {edge!r}, where the formula overflows or turns to rounding "
                    f"noise. Either its integral is infinite, or it needs another spelling: {RANGE_ADVICE}"
                )
        raise SamplingError(
            f"Beyond {edge!r} the formula overflows, underflows or turns to rounding noise, and there is mass there. "
            f"Spell it another way: {RANGE_ADVICE}"
        )
