"""Keeping the envelope proper, tight and within `max_points` as points come in."""

from math import inf, isnan, log

from ..._native.jit import entry, kernel
from ..hull.faults import NO_DECAY, SLOW_TAIL, STALLED, TOO_HEAVY, TOO_LARGE, TOO_NARROW, fail
from ..hull.insertion import insert, remove
from ..hull.lattice import NARROWEST_STEPS
from ..hull.noise import DEEP
from ..hull.state import EPSILON, Hull, part_of
from ..methods.dispatch import build, check_limits, visit
from .edges import excuse_value, vet_edges
from .probe import TOWERING, open_side, step_inward, step_outward

REACH = 3.5  # the longest tail that is worth proposing from, in spans of the hull
SEARCH_STEPS = 10_000  # bisecting the whole range of floats, at one step in three, takes 6,300
SEARCH_RANGE = 1e150  # x * x is still finite here
NARROWEST = 1024 * EPSILON  # mass over peak height, relative to x: one float then holds 0.1% of the mass
LARGEST_VALUE = 1e12  # a log-density this large is rounded to 1e-4
_LARGEST_FLOAT = 1e307
_STEPS_IN_VAIN = 500  # without a higher value; enough to narrow an interval by 10^50 at the least
_THINNING_TRIALS = 32


@kernel
def settle(hull: Hull, reach: float, tighten: bool) -> None:
    """Bring the pieces up to date, searching on if the envelope is not fit to propose from."""
    if hull.fault.code and not excuse_value(hull):
        return
    build(hull)
    tighten |= hull.top - hull.best > TOWERING
    if tighten or open_side(hull, reach) != 0.0 or not _resolved(hull) or hull.count > hull.max_points:
        search(hull, reach, tighten)
    hull.built = 1
    if (hull.lower != hull.vetted_lower) | (hull.upper != hull.vetted_upper) and not hull.fault.code:
        vet_edges(hull)
    check_limits(hull)
    if hull.lattice and not hull.area > NARROWEST_STEPS * abs(hull.density.points[hull.peak].x):
        _give_up(hull, TOO_NARROW)


@kernel
def _resolved(hull: Hull) -> bool:
    if hull.traits.poles and not (_resolved_at(hull, 0) and _resolved_at(hull, hull.count - 1)):
        return False  # a pole at a bound, with too much of its mass in the last few floats
    return resolvable(hull.density.points[hull.peak].x, hull.best, hull.area) or _resolved_at(hull, hull.peak)


@entry
def _resolved_at(hull: Hull, j: int) -> bool:
    """The same with the area in units of one point's height: the envelope's top may be a massless spike."""
    point = hull.density.points[j]
    if not (hull.area < inf and abs(hull.best) < LARGEST_VALUE):
        return False
    return log(hull.area) + (hull.log_unit - point.value) > log(NARROWEST * abs(point.x))


@kernel
def resolvable(x: float, value: float, area: float) -> bool:
    """Whether an envelope with this highest point and area is proper, and within the limits of float64."""
    return (area > NARROWEST * abs(x)) & (area < inf) & (abs(value) < LARGEST_VALUE)


@entry
def search(hull: Hull, reach: float, tighten: bool) -> None:
    outward = inward = last_gain = 0
    for step in range(SEARCH_STEPS):
        side = open_side(hull, reach)
        if side != 0.0:
            x = step_outward(hull, side, outward)
            outward += 1
            if (side * x > SEARCH_RANGE and outward > 20) or not abs(x) < _LARGEST_FLOAT:
                outer = hull.density.points[0 if side < 0.0 else hull.count - 1]
                if outer.value < hull.best and abs(hull.best) >= LARGEST_VALUE:  # it does fall, but rounding hides that
                    _give_up(hull, TOO_LARGE)
                falls = (
                    outer.value + log(abs(outer.x))
                    < hull.best + log(max(abs(hull.density.points[hull.peak].x), 1.0)) - DEEP
                )
                fail(hull, SLOW_TAIL if falls else NO_DECAY, outer, outer, outer)
                return
        elif _chases_rounding(hull, step - last_gain):
            _give_up(hull, TOO_LARGE)
            return
        elif tighten or not _resolved(hull):
            x = step_inward(hull, inward)
            inward += 1
            if isnan(x) and _resolved(hull):
                break
        else:
            break
        if not hull.lower < x < hull.upper:
            _give_up(hull, TOO_NARROW)
            return
        best = hull.best
        visit(hull, x)
        if hull.fault.code and not excuse_value(hull):
            return
        if hull.best > best:
            last_gain = step
        build(hull)
    else:
        _give_up(hull, STALLED)
        return
    if hull.count > hull.max_points:
        _thin(hull)


@kernel
def _chases_rounding(hull: Hull, steps_without_gain: int) -> bool:
    """Whether the value at the mode is too large in size. It lies between the best value and the envelope's top."""
    if hull.best > -LARGEST_VALUE:
        return hull.best >= LARGEST_VALUE
    return (hull.top <= -LARGEST_VALUE and hull.traits.exact != 0) or steps_without_gain > _STEPS_IN_VAIN


@kernel
def _give_up(hull: Hull, code: int) -> None:
    peak = hull.density.points[hull.peak]
    fail(hull, code if abs(hull.best) < LARGEST_VALUE else TOO_LARGE, peak, peak, peak)


@entry
def check_range(hull: Hull) -> None:
    """Refuse a tail so heavy that the mass beyond the largest float would be missed."""
    fresh = hull.density.fresh
    if fresh.value + log(abs(fresh.x)) > hull.log_unit + log(hull.area) - 25.0:
        fail(hull, TOO_HEAVY, fresh, fresh, fresh)


@entry
def _thin(hull: Hull) -> None:
    """Remove points down to `max_points`, each time the one of those tried that leaves the least area."""
    for _ in range(hull.count - hull.max_points):
        every = 1 + hull.count // (_THINNING_TRIALS + 1)
        chosen, least = -1, inf
        for j in range(hull.counts.evaluations % every, hull.count, every):
            hull.density.fresh = hull.density.points[j]
            for i in range(hull.traits.parts):
                part_of(hull, i).fresh = part_of(hull, i).points[j]
            remove(hull, j)
            build(hull)
            if hull.best > -inf and hull.log_unit + log(hull.area) < least:
                chosen, least = j, hull.log_unit + log(hull.area)
            hull.slot = j
            insert(hull)
        if chosen < 0:
            break
        remove(hull, chosen)
    build(hull)
