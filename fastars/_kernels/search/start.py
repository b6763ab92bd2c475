"""The first points of a hull, from hints or from nothing."""

from math import inf, isnan, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.structs import Rows, local
from ..hull import faults
from ..hull.envelope import locate
from ..hull.faults import refuse
from ..hull.insertion import find
from ..hull.segments import height
from ..hull.state import EPSILON, Fault, Hull, clear
from ..methods.concave import check_chord, check_tangent
from ..methods.dispatch import build, may_restart, measure, prepare, visit
from . import places
from .beyond import HIGHEST, MOST_EVALUATIONS, exceeds_envelope, follow_uphill
from .edges import copy_fault
from .places import GIVEN_CENTRE, GIVEN_SCALE, GIVEN_START, LARGEST_SCALE
from .probe import fit, stride
from .settling import REACH, settle

_GIVEN_REACH = 100.0  # a user's own points stand unless a tail is this many spans long
_SCAN_ROUNDS, _SCAN_OCTAVES = 16, 40
_FEW_DIGITS = 30.0  # below the top, where log(1 - cdf) is a staircase
_HARMLESS_DEPTH = 50.0  # below the top

_fault = local(Fault)


@kernel
def is_domain(lower: float, upper: float) -> bool:
    return (upper - lower > 2 * EPSILON * abs(lower) + 1e-300) | ((lower == -inf) & (upper > -inf))


@kernel
def begin(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> None:
    """Build a first envelope. The arguments are those of `take_hints`."""
    if take_hints(hull, starts, scale, warm):
        _open(hull)
        settle_opening(hull)


@kernel
def take_hints(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> bool:
    """Clear the hull, and choose its centre and scale. False if that already ends the beginning.

    `starts.length` is -1 for no start, and `scale` is NaN for none. If `warm`, the hull's own
    centre and scale stand in for them.
    """
    clear(hull)
    lower, upper = hull.lower, hull.upper
    if not is_domain(lower, upper):
        refuse(hull, faults.BAD_DOMAIN, nan)
        return False
    if isnan(scale) and warm and hull.scale > 0.0:
        scale = hull.scale
    scaled = scale < LARGEST_SCALE
    hull.scale = scale if scaled else 1.0
    prepare(hull)
    centre = hull.centre if warm else nan
    if starts.length == 1 and not hull.fixed:
        centre = starts[0]
        if not (lower <= centre <= upper and abs(centre) < inf):
            refuse(hull, faults.BAD_START, centre)
            return False
        centre = _inside(hull, centre, hull.scale)
    elif starts.length >= 0:
        _begin_with(hull, starts)
        return False
    centred = lower < centre < upper
    hull.centre = centre if centred else default_centre(hull)
    hull.hints = GIVEN_START * (starts.length > 0) | GIVEN_CENTRE * centred | GIVEN_SCALE * scaled
    return True


@kernel
def settle_opening(hull: Hull) -> None:
    """From the opening points to an envelope."""
    settle(hull, REACH, False)
    if hull.fault.code and hull.hints:
        _begin_again(hull)


@entry
def begin_cold(hull: Hull, starts: Rows[float], has_starts: bool) -> int:
    """`begin`, for a sampler's own hull. Gives the code of a fault, or 0."""
    if not has_starts:
        starts.length = -1
    begin(hull, starts, nan, False)
    points, whole = hull.density.points, hull.traits.unimodal and hull.count > 1 and not (has_starts or hull.lattice)
    for j in range(hull.count):
        whole = whole and points[j].x % 1.0 == 0.0
    if whole and not hull.fault.code:  # so far it could be a mass function, and a squeeze would hide that
        measure(hull, points[0].x + 0.382 * (points[1].x - points[0].x))
    return hull.fault.code


@entry
def update(hull: Hull) -> None:
    """Rebuild the pieces of a hull that was restored, or left behind by an exception."""
    if hull.built or hull.fixed:
        build(hull)
        hull.built = 1
    else:
        settle(hull, REACH, True)


@kernel
def default_centre(hull: Hull) -> float:
    """Zero, or the nearest point that is well inside the domain."""
    lower, upper = hull.lower, hull.upper
    if upper - lower < 4.0:
        return lower / 2 + upper / 2
    if lower > -2.0:
        return stride(hull.lower, hull.upper, lower, 1.0, 2.0)
    return stride(hull.lower, hull.upper, upper, -1.0, 2.0) if upper < 2.0 else 0.0


@kernel
def _inside(hull: Hull, x: float, distance: float) -> float:
    """x, moved inward if it lies on a bound."""
    if x <= hull.domain_lower:
        return max(stride(hull.lower, hull.upper, x, 1.0, distance), next_float(x, 1.0))
    if x >= hull.domain_upper:
        return min(stride(hull.lower, hull.upper, x, -1.0, distance), next_float(x, -1.0))
    return x


@kernel
def _try(hull: Hull, x: float) -> None:
    if hull.lower < x < hull.upper and not hull.fault.code:
        visit(hull, x)


@kernel
def _open(hull: Hull) -> None:
    _try(hull, places.first_place(hull.lower, hull.upper, hull.centre, hull.scale, hull.hints))
    open_further(hull)


@kernel
def open_further(hull: Hull) -> None:
    """Go on from the first place, to two points with slopes or three without, on either side of the mode."""
    if hull.count == 0:
        _scan(hull, hull.centre)
    if hull.fault.code:
        return
    first = hull.density.points[0]
    tangents = hull.density.tangents != 0
    x = places.second_place(hull.lower, hull.upper, hull.centre, hull.scale, first.x, first.ahead, tangents, False)
    _try(hull, x)
    if hull.count == 2 and not tangents:
        left, right = hull.density.points[0], hull.density.points[1]
        _try(hull, places.third_place(hull.lower, hull.upper, hull.scale, left.x, left.value, right.x, right.value))


@entry
def _begin_with(hull: Hull, starts: Rows[float]) -> None:
    """Use the given points as they are."""
    least, most = inf, -inf
    for i in range(starts.length):
        x = starts[i]
        if not (hull.lower <= x <= hull.upper and abs(x) < inf):
            refuse(hull, faults.BAD_START, x)
            return
        least, most = min(least, x), max(most, x)
    if starts.length == 0:
        refuse(hull, faults.NO_STARTS, nan)
        return
    if least < most:
        hull.scale = min(most / 2 - least / 2, LARGEST_SCALE)
    for i in range(starts.length):
        x = _inside(hull, starts[i], hull.scale / 1024)
        x = np.rint(x) if hull.lattice else x
        j = find(hull, x)
        if not hull.fault.code and (j == hull.count or hull.density.points[j].x != x):
            visit(hull, x)
            if hull.count > hull.max_points:
                refuse(hull, faults.TOO_MANY_STARTS, hull.max_points)
                return
    if hull.count == 0:
        _scan(hull, least / 2 + most / 2)
    if not hull.fixed:
        settle(hull, _GIVEN_REACH, False)
        if hull.fault.code:
            hull.hints = GIVEN_START
            _begin_again(hull)
    elif not hull.fault.code:
        build(hull)
        hull.built = 1
        if not 0.0 < hull.area < inf:
            refuse(hull, faults.OPEN_HULL, nan)


@entry
def _scan(hull: Hull, centre: float) -> None:
    """Look for any point of positive density.

    Ladders of doubling steps lead away from the hint, from zero and from each bound, beside an even
    grid on a finite domain. Each round falls between the rungs of the rounds before.
    """
    lower, upper, usual = hull.lower, hull.upper, default_centre(hull)
    hull.scale = min(hull.scale, max(1.0, 1e-3 * abs(centre)))
    for x in (centre, centre + hull.scale, centre - hull.scale, usual):  # a mode is often at the support's edge
        if hull.count == 0:
            _try(hull, x)
    rungs = 2 * _SCAN_OCTAVES
    for i in range(_SCAN_ROUNDS * rungs):
        if hull.count or hull.fault.code:
            return
        octave = (i % rungs + 1) // 2 * (1 if i % 2 else -1)
        step = 2.0 ** (octave + _radical_inverse(i // rungs))
        near = step if centre != usual else nan
        grid = lower + (upper - lower) * _radical_inverse(i + 1)
        for x in (usual - step, usual + step, centre - near, centre + near, grid, lower + step, upper - step):
            if hull.count == 0:
                _try(hull, x)
    if hull.count == 0 and not hull.fault.code:
        refuse(hull, faults.NO_SUPPORT, nan)


@kernel
def _radical_inverse(i: int) -> float:
    """0, 1/2, 1/4, 3/4, 1/8, ..."""
    x, digit = 0.0, 0.5
    while i:
        x += digit * (i & 1)
        digit /= 2
        i >>= 1
    return x


@entry
def _begin_again(hull: Hull) -> None:
    """A hint led to a fault. Start without it, and let the fault pass if it lay where there is no mass.

    Far from its mass a formula may overflow into NaN. But what was seen of the density's shape
    stands, unless it proves to be rounding: the hint may have lain between two modes.
    """
    code = hull.fault.code
    evidence = code <= faults.NO_DECAY  # about the density; the other faults are failures of the search
    of_shape = evidence and code != faults.BAD_VALUE and code != faults.BAD_SLOPE
    if not may_restart(hull) or (
        hull.hints & GIVEN_START and of_shape and not (code <= faults.BELOW_CHORD and hull.traits.unimodal)
    ):
        return
    saved = _fault()
    copy_fault(hull.fault, saved)
    clear(hull)
    hull.centre, hull.scale, hull.hints = default_centre(hull), 1.0, 0
    _open(hull)
    settle(hull, REACH, True)
    if hull.fault.code:
        hull.fault = saved
    elif evidence:
        _weigh_again(hull, saved)


@kernel
def _weigh_again(hull: Hull, fault: Fault) -> None:
    """Now that the top is known, decide whether an earlier fault stands."""
    x, first, second, third = fault.first.x, fault.first, fault.second, fault.third
    if (fault.code == faults.ABOVE_TANGENT or fault.code == faults.BELOW_CHORD) and hull.traits.unimodal:
        last = third if fault.code == faults.BELOW_CHORD else second
        lowest, highest = min(first.value, second.value, last.value), max(first.value, second.value, last.value)
        if not fault.noise and highest < hull.best + HIGHEST:  # no garbage, but its depth may have cost its digits
            if fault.code == faults.BELOW_CHORD:
                check_chord(hull, hull.density, first, second, third)
            else:
                check_tangent(hull, hull.density, first, third.value, second)
            if hull.best - lowest < _FEW_DIGITS:
                hull.fault = fault
    elif hull.lower < x < hull.upper:
        if height(hull.pieces[locate(hull, x)], hull.c, x) > hull.best - _HARMLESS_DEPTH / (1.0 + hull.c):
            hull.fault = fault
            settle(hull, REACH, False)  # which may excuse a NaN
            return
    for point in (first, second):
        if hull.traits.unimodal and not hull.fault.code and exceeds_envelope(hull, point.x, point.value):
            follow_uphill(hull, point.x, hull.counts.evaluations + MOST_EVALUATIONS)
    if fault.code == faults.BELOW_CHORD and not hull.fault.code and exceeds_envelope(hull, third.x, third.value):
        follow_uphill(hull, third.x, hull.counts.evaluations + MOST_EVALUATIONS)


@kernel
def remember_hints(hull: Hull, draw: float) -> None:
    """Note where this density has its mass, for the next one."""
    peak = hull.density.points[hull.peak]
    mode, width = fit(hull, hull.peak - (0 if hull.density.tangents and peak.ahead > 0.0 else 1))
    hull.centre, hull.scale = places.next_hints(hull.lower, hull.upper, mode, width, draw, hull.area)


@entry
def spread_grid(hull: Hull, count: int) -> None:
    """Add evenly spaced points: over a finite domain, or else over five spans of the hull."""
    left, right = hull.lower, hull.upper
    if right - left == inf:
        first, last = hull.density.points[0].x, hull.density.points[hull.count - 1].x
        left, right = max(left, first - 2 * (last - first)), min(right, last + 2 * (last - first))
    for i in range(count):
        _try(hull, left + (right - left) * (i + 0.5) / count)
    settle(hull, REACH, True)
