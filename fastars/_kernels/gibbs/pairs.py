"""The commonest draw of an integer, without a hull: two pairs of neighbours that straddle the mode.

The chord through a pair is a tangent, and the mass under it is a geometric sum. As from a state, anything
unusual hands the evaluations to a hull.
"""

from math import inf, nan

import numpy as np

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.structs import Struct, local, struct
from ..hull.evaluation import call_density, ordinary
from ..hull.noise import DEEP, NOISE, ROUNDING
from ..hull.state import Hull
from ..search.places import next_hints
from ..search.probe import TOWERING, normal_through
from ..search.settling import resolvable
from ..tape.inline_math import inline_exp
from .shortcut import Fallback, roll
from .two_tangents import Variates

MOST_EVALUATIONS = 32
_MOST_PAIRS, _PROPOSALS = 10, 10  # which MOST_EVALUATIONS has room for
_NEAREST, _FURTHEST = 0.35, 2.2  # widths from the mode at which a pair will do
_LONGEST_STEP = 16.0  # spans
_FLATTEST = 0.01  # the least fall over a whole flank; a flatter one is tilted, so that its mass does not cancel
_LARGEST, _WIDEST = 2.0**33, 2.0**12  # of a place, below the lattice's limit; of the fit, where noise would count


@struct
class Pair(Struct):
    k: float
    value: float
    rise: float  # to the value at k + 1


@struct
class Flank(Struct):
    """A geometric stretch of the envelope, from its higher end."""

    origin: float
    direction: float
    count: float
    top: float
    fall: float  # in each step


_pair, _flank, _variates = local(Pair), local(Flank), local(Variates)


@kernel
def try_pairs(hull: Hull, fallback: Fallback) -> float:
    """A draw, or NaN if the hull must take over."""
    left, right, variates, evaluations = _pair(), _pair(), _variates(), fallback.evaluations
    evaluations.length, fallback.envelope = 0, nan
    roll(hull, variates)
    mode, width = _straddle(hull, fallback, left, right)
    if not width < _WIDEST:
        return nan
    peak = max(left.value + max(left.rise, 0.0), right.value + max(right.rise, 0.0))
    error = NOISE + ROUNDING * (abs(peak) + DEEP)
    crossing = np.floor(left.k + (_line(right, left.k) - left.value) / (left.rise - right.rise))
    crossing = min(max(crossing, left.k), right.k)
    first, second = _flank(), _flank()
    _lay_flank(first, left, hull.lower + 0.5, crossing, error)
    _lay_flank(second, right, crossing + 1.0, hull.upper - 0.5, error)
    lowest = min(left.value + min(left.rise, 0.0), right.value + min(right.rise, 0.0))
    if not (first.top < peak + TOWERING) & (second.top < peak + TOWERING) & (peak - lowest < DEEP):
        return nan
    first_mass = _mass(first, peak)
    area = first_mass + _mass(second, peak)
    if not resolvable(crossing, peak, area):
        return nan
    chord = (right.value - left.value - left.rise) / max(right.k - left.k - 1.0, 1.0)
    for _ in range(_PROPOSALS):
        k, envelope = _propose(first, second, variates.side * area < first_mass, variates.fall)
        level, ceiling = envelope - variates.drop, min(_line(left, k), _line(right, k))
        between = (left.k <= k) & (k <= right.k + 1.0)
        inner = select((left.k < k) & (k <= right.k), right.value + chord * (k - right.k), ceiling)
        squeeze = select(between, inner - error, -inf)
        if not level < squeeze:
            value = _evaluate(hull, fallback, k)
            if not (squeeze <= value <= envelope and ordinary(value, 0.0)):
                fallback.envelope, fallback.level = envelope, level
                return nan
            squeeze = value
        if level < squeeze:
            hull.centre, hull.scale = next_hints(hull.lower, hull.upper, mode, width, k, area)
            return k
        roll(hull, variates)
    return nan


@kernel
def _straddle(hull: Hull, fallback: Fallback, left: Pair, right: Pair) -> tuple[float, float]:
    """Find the two pairs by the secant method. Gives the mode and width of a normal fit, or NaN."""
    least, most = max(hull.lower + 0.5, -_LARGEST), min(hull.upper - 1.5, _LARGEST)
    width, fresh = max(hull.scale, 0.7), _pair()
    k = min(max(np.floor(hull.centre - width), least), most)
    if not (least < most and _read_pair(hull, fallback, k, left)):
        return nan, nan
    step = np.ceil(width * (1.0 + min(abs(left.rise) * width, _LONGEST_STEP)) - 0.5)
    k += select(((left.rise > 0.0) & (k < most)) | (k == least), step, -step)
    for _ in range(_MOST_PAIRS - 1):
        k = min(max(k, least), most)
        if k == left.k or not _read_pair(hull, fallback, k, fresh) or not _agree(left, fresh):
            break
        after = fresh.k > left.k
        _pick(after, fresh, left, right)
        _pick(after, left, fresh, left)
        mode, width = normal_through(left.k + 0.5, left.rise, right.k + 0.5, right.rise)
        if not left.rise > right.rise:
            break
        centre, reach = min(max(mode - 0.5, least), most), _FURTHEST * width + 1.0
        left_flat = (left.rise * width < _NEAREST) & (left.k - least > width)
        right_flat = (-right.rise * width < _NEAREST) & (most - right.k > width)
        if not (left_flat | right_flat | (centre - left.k > reach) | (right.k - centre > reach)):
            return mode, width
        onward = right_flat | ((not left_flat) & (right.k - centre > centre - left.k))
        longest = _LONGEST_STEP * (right.k - left.k)
        k = np.rint(min(max(centre + select(onward, width, -width), left.k - longest), right.k + longest))
        k = select(right_flat, max(k, right.k + 1.0), select(left_flat, min(k, left.k - 1.0), k))
        keep_right = select(onward, right.rise * width - _NEAREST, left.rise * width + _NEAREST) > 0.0
        _pick(keep_right, right, left, left)  # the pair that stays, on whichever side
    return nan, nan


@kernel
def _evaluate(hull: Hull, fallback: Fallback, k: float) -> float:
    evaluations = fallback.evaluations
    value = call_density(hull, k)[0]
    evaluations.length += 1
    evaluations[evaluations.length - 1].x, evaluations[evaluations.length - 1].value = k, value
    evaluations[evaluations.length - 1].slope = 0.0
    return value


@kernel
def _read_pair(hull: Hull, fallback: Fallback, k: float, pair: Pair) -> bool:
    pair.k, pair.value = k, _evaluate(hull, fallback, k)
    if not ordinary(pair.value, 0.0):
        return False
    pair.rise = _evaluate(hull, fallback, k + 1.0) - pair.value
    return ordinary(pair.rise, 0.0)


@kernel
def _pick(condition: bool, chosen: Pair, otherwise: Pair, pair: Pair) -> None:
    pair.k, pair.value = select(condition, chosen.k, otherwise.k), select(condition, chosen.value, otherwise.value)
    pair.rise = select(condition, chosen.rise, otherwise.rise)


@kernel
def _line(pair: Pair, k: float) -> float:
    return pair.value + pair.rise * (k - pair.k)


@kernel
def _agree(one: Pair, other: Pair) -> bool:
    """Whether each lies under the other's line. If not, a hull decides whether noise excuses that."""
    return _lies_under(one, other) & _lies_under(other, one)


@kernel
def _lies_under(pair: Pair, other: Pair) -> bool:
    return pair.value + max(pair.rise - other.rise, 0.0) - NOISE <= _line(other, pair.k)


@kernel
def _lay_flank(flank: Flank, pair: Pair, first: float, last: float, error: float) -> None:
    """A pair's line over some integers. The error in its slope adds up, step by step. Without a bound, it may fail."""
    rising = pair.rise > 0.0
    flank.origin, flank.direction = select(rising, last, first), select(rising, -1.0, 1.0)
    flank.count = last - first + 1.0
    flank.top = _line(pair, flank.origin) + error * (1.0 + 2 * abs(flank.origin - pair.k))
    flank.fall = abs(pair.rise) - 2 * error
    if not flank.fall * flank.count >= _FLATTEST:
        flank.top += _FLATTEST - flank.fall * flank.count
        flank.fall = _FLATTEST / flank.count


@kernel
def _mass(flank: Flank, peak: float) -> float:
    beyond = inline_exp(-min(flank.fall * flank.count, 700.0))
    return inline_exp(max(flank.top - peak, -700.0)) * (1.0 - beyond) / (1.0 - inline_exp(-flank.fall))


@kernel
def _propose(first: Flank, second: Flank, on_first: bool, exponential: float) -> tuple[float, float]:
    """An integer, and the envelope there. A geometric variate, wrapped at a count, is a truncated one."""
    fall, count = select(on_first, first.fall, second.fall), select(on_first, first.count, second.count)
    steps = np.floor(exponential / fall)
    if steps >= count:
        steps -= np.floor(steps / count) * count
    k = select(on_first, first.origin + first.direction * steps, second.origin + second.direction * steps)
    return k, select(on_first, first.top, second.top) - fall * steps
