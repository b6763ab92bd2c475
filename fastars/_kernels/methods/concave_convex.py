"""A concave plus a convex part, each bounded by its own tangents and chords (Görür and Teh 2011)."""

from math import inf, log

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..._native.shim import call_shim
from ..._native.structs import Struct, struct, viewer
from ..hull.evaluation import HUGE, count_evaluation, record, value_or_nan
from ..hull.faults import BAD_VALUE, TAIL_SLOPE, TOO_NARROW, fail
from ..hull.insertion import find
from ..hull.noise import NOISE, ROUNDING
from ..hull.state import Hull, Part, Point, Traits, own_state
from .concave import bound_concave, check_chord, check_concave, check_support, check_tangent, leeway

TRAITS = Traits(exact=1, poles=1, parts=2)
PARTS = ("concave", "convex")
_MOST_IN_A_FLOAT = 1e-5  # of the mass, by the height there; a pole has several times as much inside
CONVEX = 2  # as a fault's culprit


@struct
class Parts(Struct):
    concave: Part
    convex: Part  # negated, so that it is concave too
    left_edge: Point  # the convex part just inside a finite bound; else `ahead` is its limiting slope.
    # `high` is the whole log-density there.
    right_edge: Point


STATE = Parts
_parts_at = viewer(Parts)


@kernel
def _parts(hull: Hull) -> Parts:
    return _parts_at(own_state(hull))


@entry
def check_limits(hull: Hull) -> None:
    """Refuse a pole at a bound that has a part of its mass inside the last float."""
    for side in range(2):
        edge = _parts(hull).right_edge if side else _parts(hull).left_edge
        width = abs(edge.x - (hull.domain_upper if side else hull.domain_lower))
        if (
            width < inf
            and hull.area < inf
            and edge.high + log(width) > hull.log_unit + log(hull.area * _MOST_IN_A_FLOAT)
        ):
            fail(hull, TOO_NARROW, edge, edge, edge)


@kernel
def may_restart(hull: Hull) -> bool:
    """Not after a fault at an edge, which no start can avoid."""
    return hull.count > 0 or hull.fault.culprit != CONVEX


@entry
def prepare(hull: Hull) -> None:
    """Evaluate the convex part just inside each finite bound."""
    for side in (-1.0, 1.0):
        edge = _parts(hull).left_edge if side < 0.0 else _parts(hull).right_edge
        edge.x = hull.domain_lower if side < 0.0 else hull.domain_upper
        if abs(edge.x) < inf:
            count_evaluation(hull)
            edge.x = next_float(edge.x, -side)
            edge.value = call_shim(_parts(hull).convex.shim, edge.x, _parts(hull).convex.args, hull.row)[0]
            if not abs(edge.value) < HUGE:
                fail(hull, BAD_VALUE, edge, edge, edge)
                hull.fault.culprit = CONVEX
            concave = value_or_nan(hull, _parts(hull).concave, edge.x) if _parts(hull).concave.shim else 0.0
            edge.high, edge.value = concave + edge.value, -edge.value


@entry
def bound(hull: Hull) -> None:
    """Add the bounds of a concave and a convex part (Görür and Teh 2011)."""
    for part in (_parts(hull).concave, _parts(hull).convex):
        bound_concave(hull, part)
    last = hull.count - 1
    _parts(hull).convex.points[0].under_left = _slope_to_edge(_parts(hull).convex.points[0], _parts(hull).left_edge)
    _parts(hull).convex.points[last].under_right = _slope_to_edge(
        _parts(hull).convex.points[last], _parts(hull).right_edge
    )
    for j in range(hull.count):
        point, concave, negated = hull.density.points[j], _parts(hull).concave.points[j], _parts(hull).convex.points[j]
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
def measure(hull: Hull, x: float) -> None:
    concave, convex, fresh = _parts(hull).concave, _parts(hull).convex, hull.density.fresh
    count_evaluation(hull)
    hull.slot = find(hull, x)
    if concave.shim:
        _read(hull, concave, x)
    else:
        concave.fresh.x, concave.tangents = x, 1
        concave.fresh.value = concave.fresh.ahead = concave.fresh.behind = 0.0
    fresh.x, fresh.value, fresh.ahead, fresh.behind = x, concave.fresh.value, inf, -inf
    check_support(hull)
    if fresh.value > -inf:
        check_concave(hull, concave)
    if fresh.value == -inf or hull.fault.code:
        return
    _read(hull, convex, x)
    point = convex.fresh
    if point.value == -inf:
        fail(hull, BAD_VALUE, point, point, point)
    else:
        fresh.value += point.value
        point.value, point.ahead, point.behind = -point.value, -point.behind, -point.ahead
        check_concave(hull, convex)
        _check_edges(hull)
    hull.fault.culprit = CONVEX


@kernel
def _read(hull: Hull, part: Part, x: float) -> None:
    value, slope, given = call_shim(part.shim, x, part.args, hull.row)
    record(hull, part, x, value, slope, given)


@entry
def _check_edges(hull: Hull) -> None:
    """The convex part must agree with its values at the bounds, or with its limiting slopes."""
    points, fresh, j = _parts(hull).convex.points, _parts(hull).convex.fresh, hull.slot
    for side in (-1.0, 1.0):
        edge = _parts(hull).left_edge if side < 0.0 else _parts(hull).right_edge
        if abs(edge.x) < inf and edge.x != fresh.x:
            check_tangent(hull, _parts(hull).convex, fresh, fresh.behind if side < 0.0 else fresh.ahead, edge)
        elif abs(edge.x) == inf and _parts(hull).convex.tangents:
            _check_limit(hull, fresh, edge, side, fresh.ahead, NOISE * abs(fresh.ahead))
        if j > 0:
            _check_edge(hull, edge, side, points[j - 1], fresh)
        if j < hull.count and points[j].x != fresh.x:
            _check_edge(hull, edge, side, fresh, points[j])


@kernel
def _check_edge(hull: Hull, edge: Point, side: float, left: Point, right: Point) -> None:
    if abs(edge.x) == inf:
        slope = (right.value - left.value) / (right.x - left.x)
        error = (leeway(hull, left, slope) + leeway(hull, right, slope)) / (right.x - left.x)
        _check_limit(hull, left, edge, side, slope, error)
    elif edge.x < left.x:
        check_chord(hull, _parts(hull).convex, edge, left, right)
    elif edge.x > right.x:
        check_chord(hull, _parts(hull).convex, left, right, edge)


@kernel
def _check_limit(hull: Hull, point: Point, edge: Point, side: float, slope: float, error: float) -> None:
    # Both slopes are negated. A limit of 0 leaves no relative error, hence the term in 1 / x.
    if side * (edge.ahead - slope) > error + NOISE / max(abs(point.x), hull.scale) and not hull.fault.code:
        fail(hull, TAIL_SLOPE, point, edge, edge)
        hull.fault.second.value, hull.fault.third.value = -slope, -edge.ahead
