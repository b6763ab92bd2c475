"""Stretching a hull that has no true bounds over heavy tails and poles, which its straight ends would hide."""

from math import exp, inf, isnan, log

from ..._native.jit import entry, kernel
from ..._native.structs import local
from ..hull.evaluation import value_or_nan
from ..hull.faults import NO_DECAY, POLE, fail
from ..hull.insertion import find, keep
from ..hull.noise import NOISE
from ..hull.state import EPSILON, Hull, Point
from .edges import vet_edge
from .power_law import falloff
from .probe import span
from .settling import REACH, settle

UNREACHED = -23.0  # the log of the share of the mass that may be left beyond the last point
_SHALLOW = -6.0  # the same for a tail that looks concave, unless the look is to be thorough
_RATIO = 4.0
_point = local(Point)


@entry
def reach_out(hull: Hull, thorough: bool) -> None:
    """Step out on each side until next to no mass is left. None of it depends on a chain's state."""
    steps = min((hull.max_points - hull.count) // 2 - 4, 200)
    for side in (-1.0, 1.0):
        if hull.count >= 3 and not hull.fault.code:
            _reach(hull, side, steps, thorough)
    settle(hull, REACH, False)


@kernel
def _reach(hull: Hull, side: float, steps: int, thorough: bool) -> None:
    points, fresh = hull.density.points, hull.density.fresh
    bound, origin = hull.domain_upper if side > 0.0 else hull.domain_lower, points[hull.peak].x
    origin = origin if abs(bound) == inf else bound
    mass = _log_mass(hull)
    for step in range(steps + 1):
        first, inward = (hull.count - 1, -1) if side > 0.0 else (0, 1)
        outer, middle, inner = points[first], points[first + inward], points[first + 2 * inward]
        if outer.value == -inf or inner.value == -inf or middle.value == -inf:
            while points[first].value == -inf:  # the peak ends this
                first += inward
            if 0 <= first - inward < hull.count:
                vet_edge(hull, points[first], points[first - inward].x)
            return
        distance = abs(outer.x - origin) if outer.x != origin else span(hull)
        mass = max(mass, outer.value + log(distance))
        share = outer.value + log(distance) - mass
        outer_slope = (outer.value - middle.value) / abs(outer.x - middle.x)
        convex = outer_slope > (middle.value - inner.value + NOISE) / abs(middle.x - inner.x)
        if abs(bound) < inf:
            if share < UNREACHED or not (outer_slope > 0.0 and (convex or step == 0)):
                return
        elif share < (UNREACHED if convex or thorough else _SHALLOW):
            return
        if step == steps:
            _check_integral(hull, origin, side, abs(bound) < inf)
            return
        ratio = _RATIO if convex else 2.5
        if convex and share < -3.0:  # a chord may overshoot by more where there is less mass
            power = abs(falloff(abs(middle.x - origin), middle.value, distance, outer.value))
            ratio = max(ratio, exp(min(-share - 2.0, (share - UNREACHED + 1.0) / abs(power - 1.0), 20.0)))
        fresh.x = origin + side * distance * ratio if abs(bound) == inf else origin - side * distance / ratio
        fresh.value, fresh.ahead, fresh.behind = value_or_nan(hull, hull.density, fresh.x), inf, -inf
        if isnan(fresh.value) or fresh.x == outer.x:
            if abs(bound) < inf:
                _check_integral(hull, origin, side, True)
            return
        hull.slot = find(hull, fresh.x)
        keep(hull)


@kernel
def _log_mass(hull: Hull) -> float:
    """Roughly, and no more than there is."""
    points, most = hull.density.points, -inf
    for j in range(1, hull.count):
        most = max(most, min(points[j - 1].value, points[j].value) + log(points[j].x - points[j - 1].x))
    return most


@entry
def _check_integral(hull: Hull, origin: float, side: float, bounded: bool) -> None:
    """The steps ran out. Refuse if the mass in each octave does not fall at the very end of the floats."""
    last = _point()
    distance = max(1e-300, 16 * EPSILON * abs(origin)) if bounded else 1e140
    nearer = distance * 1e3 if bounded else distance / 1e3
    last.x = origin + (-side if bounded else side) * distance
    last.value = value_or_nan(hull, hull.density, last.x)
    before = value_or_nan(hull, hull.density, origin + (-side if bounded else side) * nearer)
    slack = 0.1 if bounded and origin else 1e-6  # so near to a bound, the distance is rounded
    steepness = (falloff(distance, last.value, nearer, before) - 1.0) * (1.0 if bounded else -1.0)
    if steepness > -slack / log(1e3) and last.value + log(distance) > _log_mass(hull) + UNREACHED:
        last.x = origin if bounded else last.x
        fail(hull, POLE if bounded else NO_DECAY, last, last, last)
