"""The intersection update: from the lines through the points to an envelope in pieces."""

from math import exp, inf

import numpy as np

from ..._native.jit import entry, kernel
from .segments import segment_mass, set_segment, transformed_rise
from .state import EPSILON, Hull, Point

# A transformed line is followed until it has this much of the way to its pole left. Closer in, its
# height is a difference of nearly equal numbers.
_POLE_MARGIN = 1e-6


@kernel
def intersection(c: float, left: Point, right: Point) -> float:
    """Where the envelope changes from one point's line to the next one's.

    Either line is a bound on the whole interval, so an error here costs mass, never exactness.
    """
    if left.over_right == inf:
        return left.x
    if right.over_left == -inf:
        return right.x
    if c != 0.0:
        if left.high < right.high:
            return _transformed_intersection(c, left, left.over_right, right, right.over_left)
        return _transformed_intersection(c, right, right.over_left, left, left.over_right)
    width = right.x - left.x
    turn = left.over_right - right.over_left
    if not turn > 0.0:  # parallel on a linear stretch
        return left.x + width / 2
    distance = (right.high - left.high - width * right.over_left) / turn
    return min(left.x + distance, right.x) if distance > 0.0 else left.x


@entry
def _transformed_intersection(c: float, low: Point, low_slope: float, high: Point, high_slope: float) -> float:
    """The same for c < 0, measured from the lower point, where nothing overflows."""
    width, rise = high.x - low.x, high.high - low.high
    low_run, high_run = low_slope * width, high_slope * width * exp(c * rise)
    fraction = (transformed_rise(c, rise) - high_run) / (low_run - high_run) if low_run > high_run else 0.5
    if low_run > 0.0:
        fraction = min(fraction, (1.0 - _POLE_MARGIN) / (-c * low_run) - 2 * EPSILON * abs(low.x / width))
    if not fraction > 0.0:
        return low.x
    return min(max(low.x + fraction * width, min(low.x, high.x)), max(low.x, high.x))


@entry
def _lay_steps(hull: Hull, j: int, count: int, left: float, right: float) -> int:
    """Add the pieces of one point on the integers, as `lattice.py` describes them. Gives the new count."""
    point = hull.density.points[j]
    for start, end, slope in (
        (left, point.x - 0.5, point.over_left),
        (point.x - 0.5, point.x + 0.5, 0.0),
        (point.x + 0.5, right, point.over_right),
    ):
        if start < end:
            set_segment(hull.pieces[count], 0.0, point.x, point.high + abs(slope) / 2, slope, start, end)
            hull.pieces[count].owner = j
            count += 1
    return count


@kernel
def update_intersections(hull: Hull) -> None:
    """Cut the envelope into pieces and weigh them. If it is not yet a proper one, its area is not finite."""
    points, pieces, c = hull.density.points, hull.pieces, hull.c
    count, left, top = 0, hull.lower, -inf
    for j in range(hull.count):
        point = points[j]
        right = intersection(c, point, points[j + 1]) if j + 1 < hull.count else hull.upper
        slope = point.over_right
        if hull.lattice:
            if j + 1 < hull.count:
                right = min(np.floor(right) + 0.5, points[j + 1].x - 0.5)
            first, count = count, _lay_steps(hull, j, count, left, right)
            for i in range(first, count):
                top = max(top, pieces[i].top)
            left = right
            continue
        if point.over_left != slope:
            if left < point.x:
                set_segment(pieces[count], c, point.x, point.high, point.over_left, left, point.x)
                pieces[count].owner, top = j, max(top, pieces[count].top)
                count += 1
            left = point.x
        if left < right:
            set_segment(pieces[count], c, point.x, point.high, slope, left, right)
            pieces[count].owner, top = j, max(top, pieces[count].top)
            count += 1
        left = right
    weigh_pieces(hull, count, top, top)


@kernel
def weigh_pieces(hull: Hull, count: int, top: float, log_unit: float) -> None:
    area = 0.0
    for i in range(count):
        area += segment_mass(hull.pieces[i], hull.c, log_unit)
        hull.pieces[i].cumulative = area
    hull.piece_count, hull.top, hull.log_unit, hull.area = count, top, log_unit, area
