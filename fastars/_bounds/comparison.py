"""Whether the user's function has the values of its graph, or those that it had before."""

from math import exp, inf, isfinite, isnan, log, nan, sqrt
from typing import Any

import numpy as np

from .._errors import SamplingError
from .._graph.folding import range_failure, values_of
from .._kernels.hull import query
from .._kernels.hull.noise import MOST_NOISE, NOISE
from .._kernels.hull.state import LARGEST_INTEGER
from .._kernels.proof.cell import NOTHING, SMALLEST
from .._kernels.search.grid import grid_floats, lay_grid
from .._kernels.tape.interpreter import enclose_each
from .._kernels.tape.steps import PARTIAL, ROUGH, UNDEFINED, Jet
from .._runtime.arguments import Array
from .._runtime.messages import RANGE_ADVICE, indeterminate
from .._runtime.threads import Poll
from .._tapes.tape import Pointwise, Tape
from .._trace.tracing import Formula
from .base import Bounds, BoundViolation, Target
from .poles import is_at_pole

_HARMLESS = 1e-7  # a disagreement, times the share of the mass that it touches
_GROSS = 0.05  # a disagreement that no rounding explains, so that it counts even where there is no mass,
_FEW_DIGITS = 20.0  # unless it lies so far below the top that an exponential may have cancelled or underflowed
_LIGHT = 18.0  # in log-mass: a lighter place needs no closer look for its mass
_STRATA, _STRATA_BY = 104, 10_000  # so that no 1% of the mass, or of a finite domain, is unseen by that draw
_EARLY, _GROWTH = 256, 8  # the draws at the first look after the opening, and their growth from one look to the next
COSTLY = 10_000  # operations in one evaluation
_DEVIATIONS = 10.0  # of noise, that a value may be off
_NOISE_PLACES, _NOISE_STEPS = 16, 7.3  # from one to the next, the graph moves by so many times the disagreement,
_FINEST_SHAPE = 1e-5  # unless that is more than this part of the distance between the quartiles
_FEW = 100  # places
_AT_ONCE = 2_048  # places, since NumPy keeps an array of them for each node
GOLDEN = 0.6180339887498949  # its multiples spread most evenly over (0, 1)


def agree(value: Any, expected: Any) -> Any:
    """For numbers or arrays, within noise and the rounding of a long sum."""
    return (value == expected) | (abs(value - expected) < NOISE + 1e-10 * abs(expected))


def disagreement(x: float, value: float, expected: float) -> BoundViolation:
    reason = f"it acts differently when traced: logpdf({x!r}) is {value!r}, but its trace gives {expected!r}"
    return BoundViolation(x, value, reason)


def noise_error(x: float, noise: float) -> SamplingError:
    return SamplingError(
        f"Near {x!r} the function's values are rounding noise, which may be as large as {noise:.2g}, and there is mass "
        "there. Large terms cancel in its formula: leave out those that do not hold x, or spell it another way."
    )


def next_look(draws: int) -> int:
    """The number of draws at which to look again, after a look at so many."""
    return _EARLY if draws < _EARLY else _STRATA_BY if draws < _STRATA_BY else _GROWTH * draws


def strata(draws: int, opening: int) -> int:
    """They grow as a hull's evaluations do."""
    return (
        max(opening, 16 * (draws >= _EARLY)) if draws < _STRATA_BY else int(_STRATA * (draws / _STRATA_BY) ** (1 / 3))
    )


def scan(bounds: Bounds, target: Target, count: int, draws: int) -> tuple[Array, Array]:
    """A grid that falls between those of earlier looks, and the function's values there."""
    shift, places = 0.1 + 0.8 * ((0.45 + draws.bit_length() * GOLDEN) % 1), np.empty(grid_floats(count))
    xs = places[: lay_grid(bounds.engine.hull, count, shift, places)]
    if target.discrete:
        first, middle, third = bounds.quantiles(0.25, 0.5, 0.75)
        slow = bounds.engine.is_plain() and not target.probe.takes_arrays  # a factorial of millions takes seconds
        xs = np.unique(xs[abs(xs - middle) < (max(200 * (third - first), 2**14) if slow else LARGEST_INTEGER / 2)])
    bounds.counts.evaluations += xs.size
    return xs, target.probe.values_or_nan(xs)


def bounds_at(bounds: Bounds, xs: Array) -> tuple[Array, Array]:
    """The squeeze and the envelope."""
    low, high = xs.copy(), xs.copy()
    query.log_bounds(bounds.engine.hull, False, low)
    query.log_bounds(bounds.engine.hull, True, high)
    return low, high


class Comparison:
    """A function beside its graph. With `floored`, the bounds are for that graph without its floors."""

    def __init__(self, target: Target, formula: Formula, work: int, tape: Tape | None, floored: bool = False) -> None:
        self.target, self.formula, self.costly, self.floored, self._tape = target, formula, work > COSTLY, floored, tape
        self.noise = 0.0  # that has been measured in the function
        self.scalar = not any(each.shape for each in formula.nodes)
        target.probe.takes_arrays = formula.pure and self.scalar

    @property
    def tape(self) -> Tape:
        self._tape = self._tape or Tape(self.formula.nodes)
        return self._tape

    def audit(self, bounds: Bounds, draws: int) -> None:
        """Compare them on a grid, as finely as so many draws repay. Raises if they differ."""
        if self.costly:
            count = strata(draws, 1) if not _EARLY <= draws < _STRATA_BY else 0
        else:
            count = strata(draws, 4 + min(2 * self.formula.frozen, 1 << 18))
            count += min(3 * count, 512) * (draws >= _STRATA_BY)
        if not count:
            return
        xs, values = scan(bounds, self.target, count, draws)
        low, high = bounds_at(bounds, xs)
        with np.errstate(all="ignore"):
            if self.costly:  # wherever the function lies between the bounds, the draws are right
                expected = np.fmin(np.fmax(values, low), high)
            elif self.scalar and xs.size < _FEW:  # a short run need not compile the pointwise interpreter
                enclose_each(self.tape.code, self.tape.data, self.tape.new_registers(), expected := xs.copy())
            elif self.scalar and not self.target.discrete:
                expected = np.empty(xs.size)
                for part in (slice(i, i + _AT_ONCE) for i in range(0, xs.size, _AT_ONCE)):
                    expected[part] = values_of(self.formula.root, xs[part], {}, self.formula.nodes)
            else:
                expected = Pointwise(self.tape, Poll()).values(xs.copy())
            usual = agree(values, expected) & (self.floored | (values <= high + NOISE))
            if usual.all():
                return
            middle, best = float(bounds.quantiles(0.5)[0]), bounds.engine.hull.best
            highest = np.fmax(values, np.where(np.isnan(expected), high, expected))
            mass = highest + np.log(np.maximum(abs(xs - middle), self.target.discrete)) - bounds.log_mass
            gross = (abs(values - expected) > _GROSS) & (values > -inf) & (expected > -inf) & (not self.costly)
            gross &= (highest > best - _FEW_DIGITS) | (not self.formula.hazards)
            suspects = np.flatnonzero(~usual & ((mass > -_LIGHT) | (highest > best - _LIGHT) | gross))
        for i in suspects[np.argsort(-mass[suspects])][: 4 if self.costly else 256].tolist():
            value = self.weigh(bounds, x := float(xs[i]), self.target.probe(x), gross[i])
            if value > high[i] + 1.0 and mass[i] > -_LIGHT / 2 and not (self.floored or is_at_pole(bounds.poles, x)):
                if (jet := self.tape.enclose(x, x)).value[1] - jet.value[0] < 1e-3:
                    raise BoundViolation(x, value, f"it has mass at {x!r}, beyond the reach of its proof")

    def judge(self, bounds: Bounds, x: float) -> float:
        """For a place that another look has found suspect. Gives the graph's value."""
        value, jet = self.target.probe(x), self.tape.enclose(x, x)
        self.weigh(bounds, x, value, abs(value - jet.value[1]) > _GROSS)
        return jet.value[0] / 2 + jet.value[1] / 2 if jet.value[1] > NOTHING else -inf

    def weigh(self, bounds: Bounds, x: float, value: float, strictly: bool = False) -> float:
        """Raise if a value differs from the graph's where that matters. Otherwise give the value to go on with."""
        jet, hazards = self.tape.enclose(x, x), self.formula.hazards
        low, high = jet.value
        if jet.state == UNDEFINED or high < NOTHING:
            if bounds.engine.hull.best - 750.0 < value < inf:
                raise disagreement(x, value, -inf if high < NOTHING else nan)
            return nan if isnan(value) and high > NOTHING else -inf
        slack = NOISE + 64 * (high - low)  # the user's sums round more than the kernel's
        if low - slack <= value <= high + slack and value < inf:
            return value
        if abs(value - high) < _DEVIATIONS * self.noise:
            return high
        error = min(abs(value - high), 0.1) if isfinite(value) else 0.1  # so it may fail grossly on 10^-6 of the mass
        harmless = self._share_at(bounds, x, value if value < inf else -inf, high) * error < _HARMLESS
        if isnan(value) and self.target.discrete and jet.state == PARTIAL and high - low >= _LIGHT:
            return nan  # it may lie just beyond the support
        # Overflow explains no NaN within bounds, as those of sin(inf); nor one on a jump, or at an integer with mass.
        unexplained = isnan(value) and (high - low < _LIGHT or jet.state == ROUGH or self.target.discrete)
        if not (slack < 64.0 or unexplained) or (harmless and not (strictly and isfinite(value))):
            return value if isfinite(value) else high if slack < 64.0 and hazards else -inf
        if isfinite(value):
            noise = 0.0 if self.target.discrete else self._noise_near(bounds, x, abs(value - high), jet)
            if abs(value - high) > _DEVIATIONS * noise:
                raise disagreement(x, value, high)
            if noise > MOST_NOISE:
                raise noise_error(x, noise)
            self.noise = max(self.noise, min(noise, MOST_NOISE / _DEVIATIONS))
            return high
        raised, failure = self.target.probe.failure(x, value), range_failure(hazards, x)
        if isnan(value) and failure != "overflow" and self._fails_alone(x):
            raise indeterminate(x) if isinstance(raised, SamplingError) else raised
        if failure and isinstance(raised, SamplingError):
            raise SamplingError(
                f"logpdf({x!r}) is {value!r} through {failure}, though the formula's exact value is {high:.6g} and "
                f"there is mass there. Spell it another way: {RANGE_ADVICE}"
            )
        if failure:
            raised.add_note(f"This looks like {failure} at {x!r}, where there is mass. {RANGE_ADVICE.capitalize()}")
        raise disagreement(x, value, high) if value == -inf else raised

    def _fails_alone(self, x: float) -> bool:
        """Whether x is an integer whose neighbours in the support have values. Underflow would hit one of them too."""
        lower, upper = self.target.extent
        beside = [k for k in (x - 1.0, x + 1.0) if lower < k < upper and self.tape.enclose(k, k).state != UNDEFINED]
        return self.target.discrete and not any(isnan(self.target.probe(k)) for k in beside)

    def _noise_near(self, bounds: Bounds, x: float, error: float, jet: Jet) -> float:
        """The scatter of the function around its graph, from third differences at places too close for a shape."""
        first, third = bounds.quantiles(0.25, 0.75)
        steepness = max(map(abs, jet.slope)) / error + sqrt(max(map(abs, jet.curvature)) / error)
        step = min(_NOISE_STEPS / steepness if steepness else inf, (third - first) * _FINEST_SHAPE)
        xs = x + step * np.arange(_NOISE_PLACES)
        if not xs[-1] < self.target.extent[1]:
            xs = 2 * x - xs
        with np.errstate(all="ignore"):
            gaps = self.target.probe.values_or_nan(xs) - [self.tape.enclose(y, y).value[1] for y in xs.tolist()]
            return float(np.nan_to_num(np.median(abs(np.diff(gaps, 3))) / 3, posinf=0.0))

    def _share_at(self, bounds: Bounds, x: float, value: float, expected: float) -> float:
        """At most what part of the mass lies around x, or beyond it."""
        first, middle, third = bounds.quantiles(0.25, 0.5, 0.75).tolist()
        half = self.target.discrete / 2
        before, below = bounds.shares_below(x - half, x + half).tolist()
        reach = min(max(abs(x - middle), third - first), *(abs(x - place) for place in (0.0, *self.target.extent)))
        around = exp(min(max(value, expected) + log(max(reach, SMALLEST, 2 * half)) - bounds.log_mass, 0.0))
        return around if value > expected + 1.0 else min(around, below, 1.0 - before)


def check_unchanged(xs: Any, before: Any, now: Any, name: str = "log-density") -> None:
    """A function stored by name may have been edited. Its sampler would then mix two densities."""
    same = np.isclose(now, before, rtol=1e-13, atol=2 * NOISE, equal_nan=True)
    if not same.all():
        i = int(same.argmin())
        raise ValueError(
            f"The {name} has changed since this sampler was stored: at {float(xs[i])!r} it was "
            f"{float(before[i])!r}, and now it is {float(now[i])!r}. Make a new sampler."
        )
