"""A concave log-density, between its tangents and its chords (Gilks and Wild 1992; Gilks 1992).

When `hull.c` is not 0, it is -f^c that is concave (Hörmann 1995).
"""

from math import inf, sqrt

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.structs import local
from ..hull.evaluation import HUGE, call_density, record
from ..hull.faults import ABOVE_TANGENT, BAD_VALUE, BELOW_CHORD, GAP, TOO_HEAVY, fail
from ..hull.insertion import find
from ..hull.noise import DEEP, MOST_NOISE, NOISE, ROUNDING, depth_error, measured_noise, noise_near
from ..hull.segments import transformed_rise
from ..hull.state import DEVIATION_PER_AREA, LARGEST_INTEGER, Hull, Part, Point, Traits

TRAITS = Traits(exact=1, unimodal=1)
STATE = None

_CLEAN_NOISE = 1e-10  # what finite differences allow for in a fixed hull
_NOISE_TRIALS, _DEVIATIONS = 6, 10.0  # so that an estimate that is low by chance refuses less than once in 10^6
_point = local(Point)


@kernel
def bound(hull: Hull) -> None:
    bound_concave(hull, hull.density)


@kernel
def bound_concave(hull: Hull, part: Part) -> None:
    """Chords lie under a concave function. Tangents lie over it, and so do chords, extended."""
    points, c = part.points, hull.c
    # An extended chord magnifies the noise in its ends.
    slack = 0.0 if hull.fixed else 2 * (NOISE + measured_noise(hull))
    for j in range(hull.count):
        point = points[j]
        error = ROUNDING * abs(point.value)
        point.over_left, point.over_right = point.behind, point.ahead
        point.under_left, point.under_right = inf, -inf
        point.high, point.low = point.value + error, point.value - error
        if hull.best - point.value > DEEP and not hull.fixed:
            _allow_for_depth(hull, part, point)
        if j > 0:
            before = points[j - 1]
            inverse = 1.0 / (point.x - before.x)
            before.under_right = transformed_rise(c, point.low - before.low) * inverse
            point.under_left = -transformed_rise(c, before.low - point.low) * inverse
            if not part.tangents:
                ahead = -transformed_rise(c, before.low - point.high - slack) * inverse
                behind = transformed_rise(c, point.low - before.high - slack) * inverse
                point.over_right = min(point.over_right, ahead)
                before.over_left = max(before.over_left, behind)


@entry
def _allow_for_depth(hull: Hull, part: Part, point: Point) -> None:
    """Widen a deep point. The chord between two such points says little, so add the one from the peak."""
    error = depth_error(hull, hull.best - point.value)
    point.high += error
    point.low -= error
    if error > 0.0 and not part.tangents:
        peak = part.points[hull.peak]
        rise = peak.value - ROUNDING * abs(peak.value) - 2 * NOISE - point.high
        slope = transformed_rise(hull.c, rise) / (peak.x - point.x)
        if point.x > peak.x:
            point.over_right = min(point.over_right, slope)
        else:
            point.over_left = max(point.over_left, slope)


@kernel
def measure(hull: Hull, x: float) -> None:
    if hull.lattice and abs(x) > LARGEST_INTEGER:
        peak = hull.density.points[hull.peak]
        fail(hull, TOO_HEAVY, peak, peak, peak)
        return
    value, slope, given = call_density(hull, x)
    examine(hull, x, value, 0.0 if hull.lattice else slope, 0.0 if hull.lattice else given)


@kernel
def examine(hull: Hull, x: float, value: float, slope: float, given: float) -> None:
    """The part of `measure` that follows the call."""
    hull.slot = find(hull, x)
    record(hull, hull.density, x, value, slope, given)
    if hull.numeric and hull.growing and not given and hull.density.fresh.value > -inf:
        _take_differences(hull)
    check_support(hull)
    if hull.density.fresh.value > -inf:
        check_concave(hull, hull.density)


@entry
def _take_differences(hull: Hull) -> None:
    """The backward difference bounds a concave function ahead, and the forward difference behind."""
    fresh, other = hull.density.fresh, _point()
    x = fresh.x
    error = (_CLEAN_NOISE if hull.fixed else NOISE) + ROUNDING * abs(fresh.value)
    step = sqrt(error) * (DEVIATION_PER_AREA * hull.area if 0.0 < hull.area < inf else hull.scale)
    error += depth_error(hull, hull.best - fresh.value)
    for side in (-1.0, 1.0):
        room = x - hull.lower if side < 0.0 else hull.upper - x
        other.x = next_float(x + side * min(step, room / 2), side)
        if hull.lower < other.x < hull.upper:
            other.value = call_density(hull, other.x)[0]
            if not other.value < HUGE:
                fail(hull, BAD_VALUE, other, other, other)
                return
            slope = transformed_rise(hull.c, other.value - fresh.value - 2 * error) / (other.x - x)
            if side < 0.0:
                fresh.ahead = slope
            else:
                fresh.behind = slope


@kernel
def check_support(hull: Hull) -> None:
    """The support must be one interval."""
    fresh = hull.density.fresh
    if fresh.value == -inf:
        if 0 < hull.slot < hull.count:
            fail(hull, GAP, fresh, fresh, fresh)
    elif not hull.lower < fresh.x < hull.upper and not hull.fault.code:
        fail(hull, GAP, fresh, fresh, fresh)
        hull.fault.first.x = hull.lower if fresh.x <= hull.lower else hull.upper


@kernel
def check_concave(hull: Hull, part: Part) -> None:
    """Each point must lie below its neighbours' tangents and above their chord."""
    points, fresh, j, count = part.points, part.fresh, hull.slot, hull.count
    if j < count and points[j].x == fresh.x:
        return
    if part.tangents or hull.numeric:
        if j > 0:
            _check_pair(hull, part, points[j - 1], fresh)
        if j < count:
            _check_pair(hull, part, fresh, points[j])
    if not part.tangents:
        if j > 1:
            _check_triple(hull, part, points[j - 2], points[j - 1], fresh)
        if 0 < j < count:
            _check_triple(hull, part, points[j - 1], fresh, points[j])
        if j < count - 1:
            _check_triple(hull, part, fresh, points[j], points[j + 1])


@kernel
def _check_pair(hull: Hull, part: Part, left: Point, right: Point) -> None:
    if overshoots(hull.c, left, left.ahead, right):
        check_tangent(hull, part, left, left.ahead, right)
    if overshoots(hull.c, right, right.behind, left):
        check_tangent(hull, part, right, right.behind, left)


@kernel
def overshoots(c: float, point: Point, slope: float, other: Point) -> bool:
    """Whether `other` seems to lie above the line through `point`. Noise may yet excuse it."""
    return transformed_rise(c, other.value - point.value - NOISE) > slope * (other.x - point.x)


@kernel
def _check_triple(hull: Hull, part: Part, left: Point, middle: Point, right: Point) -> None:
    if _sags(hull.c, left, middle, right, NOISE, NOISE):
        check_chord(hull, part, left, middle, right)


@kernel
def _sags(c: float, left: Point, middle: Point, right: Point, left_error: float, right_error: float) -> bool:
    """Whether the middle point lies below the chord, when the ends are lowered by their errors."""
    to_left = transformed_rise(c, left.value - left_error - middle.value) / (middle.x - left.x)
    to_right = transformed_rise(c, right.value - right_error - middle.value) / (right.x - middle.x)
    return to_left + to_right > 0.0


@kernel
def leeway(hull: Hull, point: Point, slope: float) -> float:
    """The error that a value may have before it counts as evidence. The rounding of x adds to it."""
    depth = max(hull.best, hull.density.fresh.value) - point.value
    return (
        NOISE
        + measured_noise(hull)
        + ROUNDING * (8 * abs(point.value) + abs(point.x * slope))
        + depth_error(hull, depth)
    )


@entry
def check_tangent(hull: Hull, part: Part, point: Point, slope: float, other: Point) -> None:
    run, noise = slope * (other.x - point.x), 0.0
    for trial in range(_NOISE_TRIALS + 1):
        error = leeway(hull, point, slope) + leeway(hull, other, slope)
        if hull.fault.code or not transformed_rise(hull.c, other.value - point.value - error) > run + NOISE * abs(run):
            return
        if trial < _NOISE_TRIALS:
            noise = max(
                noise, _allow_for_noise(hull, part, (other if trial % 2 else point).x, other.x - point.x, trial)
            )
    fail(hull, ABOVE_TANGENT, point, other, other)
    hull.fault.third.value, hull.fault.noise = slope, noise


@entry
def check_chord(hull: Hull, part: Part, left: Point, middle: Point, right: Point) -> None:
    slope, noise = (right.value - left.value) / (right.x - left.x), 0.0
    for trial in range(_NOISE_TRIALS + 1):
        error = leeway(hull, middle, slope)
        left_error, right_error = error + leeway(hull, left, slope), error + leeway(hull, right, slope)
        if hull.fault.code or not _sags(hull.c, left, middle, right, left_error, right_error):
            return
        if trial < _NOISE_TRIALS:
            x = middle.x if trial % 3 == 0 else (left.x if trial % 3 == 1 else right.x)
            noise = max(noise, _allow_for_noise(hull, part, x, right.x - left.x, trial))
    fail(hull, BELOW_CHORD, left, middle, right)
    hull.fault.noise = noise


@kernel
def _allow_for_noise(hull: Hull, part: Part, x: float, apart: float, trial: int) -> float:
    """Measure before blaming the shape. Gives the noise if it is too great to allow for, and else 0."""
    length = max(abs(apart), DEVIATION_PER_AREA * hull.area if hull.area < inf and hull.traits.unimodal else 0.0)
    noise = noise_near(hull, part, x, length * (1.0 + 0.31 * trial))
    if _DEVIATIONS * noise > MOST_NOISE:
        return noise
    hull.noise, hull.noise_height = max(measured_noise(hull), _DEVIATIONS * noise), hull.best
    return 0.0
