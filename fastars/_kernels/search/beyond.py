"""Looking beyond a hull for mass that a concave function could not have there.

Far from its mass a formula may be noise, a floor or garbage. So a value above the envelope proves
nothing yet: it is followed uphill, and counts only if it leads to a smooth mode, or to a smooth
stretch about as high as the hull.
"""

from math import copysign, inf, isnan, nan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import local
from ..hull.envelope import locate
from ..hull.evaluation import value_or_nan
from ..hull.faults import FAR_MASS, fail
from ..hull.noise import ROUNDING
from ..hull.segments import height
from ..hull.state import DEVIATION_PER_AREA, Hull, Point

MOST_EVALUATIONS = 60
_DISTANCES = (5.5, 8.0, 11.0, 16.0, 25.0, 45.0, 90.0, 200.0, 450.0, 1e3, 2200.0, 5e3, 1.1e4)  # in widths of the density
LOWEST, HIGHEST = -12.0, 15.0  # relative to the top of the hull, what counts as about as high
_point = local(Point)


@kernel
def exceeds_envelope(hull: Hull, x: float, value: float) -> bool:
    envelope = height(hull.pieces[locate(hull, x)], hull.c, x) if hull.lower < x < hull.upper else -inf
    return value > envelope + 1.0


@entry
def look_beyond(hull: Hull) -> None:
    points = hull.density.points
    stop, width = hull.counts.evaluations + MOST_EVALUATIONS, DEVIATION_PER_AREA * hull.area
    nearest_left = nearest_right = highest = nan
    most = -inf
    for side in (-1.0, 1.0):
        room = abs((hull.domain_upper if side > 0.0 else hull.domain_lower) - points[hull.peak].x)
        last_x, last_value, last_slope = points[hull.peak].x, hull.best, nan
        for widths in _DISTANCES:
            x = points[hull.peak].x + side * min(widths * width, 0.99 * room)
            value = value_or_nan(hull, hull.density, x) if exceeds_envelope(hull, x, hull.best - 4.0) else nan
            slope = (value - last_value) / abs(x - last_x)
            upturn = slope > 0.9 * last_slope and hull.best - last_value > 30.0  # long before the envelope is passed
            if value > -inf:
                last_x, last_value, last_slope = x, value, slope
            if upturn or exceeds_envelope(hull, x, value):
                highest, most = (x, value) if value > most else (highest, most)
                if side < 0.0 and isnan(nearest_left):
                    nearest_left = x
                elif side > 0.0 and isnan(nearest_right):
                    nearest_right = x
            if widths * width > room or (hull.lattice and widths > 100.0):  # a factorial of millions takes seconds
                break
    for turn in range(3):
        x = highest if turn == 0 else (nearest_left if turn == 1 else nearest_right)
        if not (isnan(x) or hull.fault.code or (turn and x == highest)):
            follow_uphill(hull, x, stop if turn == 2 else (stop + hull.counts.evaluations) // 2 + 3 * (turn == 0))


@entry
def follow_uphill(hull: Hull, x: float, stop: int) -> None:
    """By Newton's method, until the count of evaluations reaches `stop`. Leaves a fault if it finds mass."""
    found, part, peak = _point(), hull.density, hull.density.points[hull.peak]
    found.x, found.value = x, -inf
    step, move, smooth, summit = 1e-3 * hull.area, 0.0, False, False
    while hull.counts.evaluations + 4 <= stop:  # each round evaluates, or else leaves
        value = value_or_nan(hull, part, x) if hull.domain_lower < x < hull.domain_upper else -inf
        if not value > found.value:
            move /= 2
            if not abs(move) > step:
                break
            x = found.x + move
            continue
        step = max(step, 1e-5 * abs(x - peak.x))
        x, step = (np.rint(x), np.ceil(step)) if hull.lattice else (x, step)
        before, after = value_or_nan(hull, part, x - step), value_or_nan(hull, part, x + step)
        further = value_or_nan(hull, part, x + 2 * step)
        rise, bend = (after - before) / 2, after - 2 * value + before
        found.x, found.value = x, value
        smooth = abs(further - 2 * after + value - bend) < 1e-3 + 0.1 * abs(bend)
        move = -step * rise / bend if bend < -1e-9 * abs(rise) else copysign(max(2 * abs(move), hull.area), rise)
        summit = bend < -ROUNDING * 1e3 * abs(value) and rise * rise < -bend
        smooth |= hull.lattice != 0 and abs(bend) < 2.0  # whole steps are too long to tell
        if summit or not abs(rise) > 0.0 or not smooth:
            break
        x += move
    above = found.value - hull.best
    telling = summit or above < HIGHEST or not hull.lower < found.x < hull.upper
    if smooth and telling and above > LOWEST and exceeds_envelope(hull, found.x, found.value):
        fail(hull, FAR_MASS, found, peak, peak)
