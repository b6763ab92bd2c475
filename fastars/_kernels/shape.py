"""Checks of a fresh evaluation against its neighbours: is the function still concave?"""

from math import inf

from .._native.jit import entry, kernel
from .faults import ABOVE_TANGENT, BELOW_CHORD, TAIL_SLOPE, fail
from .noise import NOISE, ROUNDING, doubt
from .segment import run_for
from .state import Hull, Part, Point


@kernel
def check_concave(hull: Hull, part: Part) -> None:
    """Each point must lie below its neighbours' tangents and above their chord."""
    points, fresh, j, count = part.points, part.fresh, hull.slot, hull.count
    if j < count and points[j].x == fresh.x:
        return
    if part.tangents or hull.numeric:
        if j > 0:
            _check_pair(hull, points[j - 1], fresh)
        if j < count:
            _check_pair(hull, fresh, points[j])
    if not part.tangents:
        if j > 1:
            _check_triple(hull, points[j - 2], points[j - 1], fresh)
        if 0 < j < count:
            _check_triple(hull, points[j - 1], fresh, points[j])
        if j < count - 1:
            _check_triple(hull, fresh, points[j], points[j + 1])


@kernel
def _check_pair(hull: Hull, left: Point, right: Point) -> None:
    if overshoots(hull.c, left, left.ahead, right):
        _judge_tangent(hull, left, left.ahead, right)
    if overshoots(hull.c, right, right.behind, left):
        _judge_tangent(hull, right, right.behind, left)


@kernel
def overshoots(c: float, point: Point, slope: float, other: Point) -> bool:
    """Whether `other` seems to lie above the line through `point`. Noise may yet excuse it."""
    return run_for(c, other.value - point.value - NOISE) > slope * (other.x - point.x)


@kernel
def _check_triple(hull: Hull, left: Point, middle: Point, right: Point) -> None:
    if _sags(hull.c, left, middle, right, NOISE, NOISE):
        _judge_chord(hull, left, middle, right)


@kernel
def _sags(c: float, left: Point, middle: Point, right: Point, left_error: float, right_error: float) -> bool:
    """Whether the middle point lies below the chord, when the ends are lowered by their errors."""
    to_left = run_for(c, left.value - left_error - middle.value) / (middle.x - left.x)
    to_right = run_for(c, right.value - right_error - middle.value) / (right.x - middle.x)
    return to_left + to_right > 0.0


@kernel
def _leeway(hull: Hull, point: Point, slope: float) -> float:
    """The error that a value may have before it counts as evidence. The rounding of x adds to it."""
    depth = max(hull.best, hull.density.fresh.value) - point.value
    return NOISE + ROUNDING * (8 * abs(point.value) + abs(point.x * slope)) + doubt(hull, depth)


@entry
def _judge_tangent(hull: Hull, point: Point, slope: float, other: Point) -> None:
    run = slope * (other.x - point.x)
    error = _leeway(hull, point, slope) + _leeway(hull, other, slope)
    if run_for(hull.c, other.value - point.value - error) > run + NOISE * abs(run) and not hull.fault.code:
        fail(hull, ABOVE_TANGENT, point, other, other)
        hull.fault.third.value = slope


@entry
def _judge_chord(hull: Hull, left: Point, middle: Point, right: Point) -> None:
    slope = (right.value - left.value) / (right.x - left.x)
    error = _leeway(hull, middle, slope)
    left_error, right_error = error + _leeway(hull, left, slope), error + _leeway(hull, right, slope)
    if _sags(hull.c, left, middle, right, left_error, right_error):
        fail(hull, BELOW_CHORD, left, middle, right)


@entry
def check_edges(hull: Hull) -> None:
    """The convex part must agree with its values at the bounds, or with its limiting slopes."""
    points, fresh, j = hull.convex.points, hull.convex.fresh, hull.slot
    for side in (-1.0, 1.0):
        edge = hull.left_edge if side < 0.0 else hull.right_edge
        if abs(edge.x) < inf and edge.x != fresh.x:
            _judge_tangent(hull, fresh, fresh.behind if side < 0.0 else fresh.ahead, edge)
        elif abs(edge.x) == inf and hull.convex.tangents:
            _check_limit(hull, fresh, edge, side, fresh.ahead, NOISE * abs(fresh.ahead))
        if j > 0:
            _check_edge(hull, edge, side, points[j - 1], fresh)
        if j < hull.count and points[j].x != fresh.x:
            _check_edge(hull, edge, side, fresh, points[j])


@kernel
def _check_edge(hull: Hull, edge: Point, side: float, left: Point, right: Point) -> None:
    if abs(edge.x) == inf:
        slope = (right.value - left.value) / (right.x - left.x)
        error = (_leeway(hull, left, slope) + _leeway(hull, right, slope)) / (right.x - left.x)
        _check_limit(hull, left, edge, side, slope, error)
    elif edge.x < left.x:
        _judge_chord(hull, edge, left, right)
    elif edge.x > right.x:
        _judge_chord(hull, left, right, edge)


@kernel
def _check_limit(hull: Hull, point: Point, edge: Point, side: float, slope: float, error: float) -> None:
    # Both slopes are negated. A limit of 0 leaves no relative error, hence the term in 1 / x.
    if side * (edge.ahead - slope) > error + NOISE / max(abs(point.x), hull.scale) and not hull.fault.code:
        fail(hull, TAIL_SLOPE, point, edge, edge)
        hull.fault.second.value, hull.fault.third.value = -slope, -edge.ahead
