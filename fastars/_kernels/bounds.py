"""What each method knows: the lines through every point that lie over and under the log-density."""

from math import exp, inf, log

from .._native.jit import entry, kernel
from .noise import DEEP, NOISE, ROUNDING, doubt
from .segment import run_for
from .state import CONCAVE, CONCAVE_CONVEX, Hull, Part, Point


@kernel
def bound(hull: Hull) -> None:
    if hull.method == CONCAVE:
        _bound_concave(hull, hull.density)
    elif hull.method == CONCAVE_CONVEX:
        _bound_sum(hull)
    else:
        _guess_bounds(hull)


@kernel
def _bound_concave(hull: Hull, part: Part) -> None:
    """Chords lie under a concave function. Tangents lie over it, and so do chords, extended."""
    points, c = part.points, hull.c
    slack = 0.0 if hull.fixed else 2 * NOISE  # an extended chord magnifies the noise in its ends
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
            before.under_right = run_for(c, point.low - before.low) * inverse
            point.under_left = -run_for(c, before.low - point.low) * inverse
            if not part.tangents:
                ahead = -run_for(c, before.low - point.high - slack) * inverse
                behind = run_for(c, point.low - before.high - slack) * inverse
                point.over_right = min(point.over_right, ahead)
                before.over_left = max(before.over_left, behind)


@entry
def _allow_for_depth(hull: Hull, part: Part, point: Point) -> None:
    """Widen a deep point. The chord between two such points says little, so add the one from the peak."""
    error = doubt(hull, hull.best - point.value)
    point.high += error
    point.low -= error
    if error > 0.0 and not part.tangents:
        peak = part.points[hull.peak]
        rise = peak.value - ROUNDING * abs(peak.value) - 2 * NOISE - point.high
        slope = run_for(hull.c, rise) / (peak.x - point.x)
        if point.x > peak.x:
            point.over_right = min(point.over_right, slope)
        else:
            point.over_left = max(point.over_left, slope)


@entry
def _bound_sum(hull: Hull) -> None:
    """Add the bounds of a concave and a convex part (Görür and Teh 2011)."""
    for part in (hull.concave, hull.convex):
        _bound_concave(hull, part)
    last = hull.count - 1
    hull.convex.points[0].under_left = _slope_to_edge(hull.convex.points[0], hull.left_edge)
    hull.convex.points[last].under_right = _slope_to_edge(hull.convex.points[last], hull.right_edge)
    for j in range(hull.count):
        point, concave, negated = hull.density.points[j], hull.concave.points[j], hull.convex.points[j]
        point.high, point.low = concave.high - negated.low, concave.low - negated.high
        point.over_left = concave.over_left - negated.under_left
        point.over_right = concave.over_right - negated.under_right
        point.under_left = concave.under_left - negated.over_left
        point.under_right = concave.under_right - negated.over_right


@kernel
def _slope_to_edge(point: Point, edge: Point) -> float:
    if abs(edge.x) == inf:
        return edge.ahead
    if edge.x == point.x:
        return 0.0
    return (edge.value - ROUNDING * abs(edge.value) - point.low) / (edge.x - point.x)


@entry
def _guess_bounds(hull: Hull) -> None:
    """ARMS: on each interval, the higher of its own chord and the chord envelope. No true bound.

    The "under" lines are the chords. They only measure how loose the hull is.
    """
    points, last = hull.density.points, hull.count - 1
    for j in range(hull.count):
        point = points[j]
        point.high = point.low = point.value
        left_chord = _chord(point, points[j - 1]) if j > 0 else inf
        right_chord = _chord(point, points[j + 1]) if j < last else inf
        point.under_left = left_chord
        point.under_right = right_chord if right_chord < inf else -inf
        point.over_right = max(left_chord, point.under_right)
        point.over_left = min(left_chord, point.under_right)
    for j in range(last):
        point, after = points[j], points[j + 1]
        if point.over_right == inf and after.over_left == -inf and point.under_right > -inf:
            point.over_right = after.over_left = point.under_right
    _span_gaps(hull)


@kernel
def _chord(point: Point, other: Point) -> float:
    if point.value == -inf or other.value == -inf:
        return inf
    return (other.value - point.value) / (other.x - point.x)


@kernel
def _span_gaps(hull: Hull) -> None:
    """Keep the envelope positive where no density was found, for the support may go on beyond a gap.

    A point with density carries its line up to a neighbour without. Between two points without,
    and beyond an outer one, lies a flat floor. Its mass falls as the hull grows.
    """
    points, last = hull.density.points, hull.count - 1
    span = max(points[last].x - points[0].x, hull.scale)
    mass = 0.0
    for j in range(hull.count):
        left = points[j].x - points[j - 1].x if j > 0 else span
        right = points[j + 1].x - points[j].x if j < last else span
        mass += exp(points[j].value - hull.best) * min(left, right)
    floor = hull.best + log(mass) - 3 * log(hull.count + 1.0)
    for j in range(hull.count):
        point = points[j]
        dead_before = j > 0 and points[j - 1].value == -inf
        dead_after = j < last and points[j + 1].value == -inf
        if point.value > -inf:
            if point.over_left == -inf and (dead_before or (j == 0 and dead_after)):
                point.over_left = 0.0
            if point.over_right == inf and (dead_after or (j == last and dead_before)):
                point.over_right = 0.0
        else:
            width = (points[j + 1].x - point.x if dead_after else 0.0) + (span if j in (0, last) else 0.0)
            point.high = floor - log(width if width > 0.0 else span)
            point.over_left = 1.0 / span if j == 0 else -inf
            point.over_right = -1.0 / span if j == last else (0.0 if dead_after else inf)
