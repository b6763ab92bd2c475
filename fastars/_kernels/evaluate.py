"""The one place where the engine calls a user's function."""

from math import inf, sqrt

from .._native.jit import entry, kernel
from .._native.machine import next_float
from .._native.python import call_object
from .._native.shim import call_shim
from .faults import BAD_SLOPE, BAD_VALUE, fail
from .noise import NOISE, ROUNDING, doubt
from .points import check_support, find, keep
from .segment import run_for
from .shape import check_concave, check_edges
from .state import CONCAVE, CONCAVE_CONVEX, Counts, Hull, Part, Point

_HUGE = 1e300  # larger values count as infinite, so that differences of values cannot overflow
_BURIED = 100.0  # so far below the top, a slope that overflows just ends the support
_CLEAN_NOISE = 1e-10  # what finite differences allow for in a fixed hull


@entry
def python_shim(x: float, args: int, row: int) -> tuple[float, float, float]:
    """The shim of any density that is not jitted: `args` is the id of a Python function."""
    return call_object(args, x, row)


@kernel
def tick(counts: Counts) -> None:
    """Now and then visit Python, which then sees Ctrl-C."""
    if counts.poll:
        counts.countdown -= 1
        if counts.countdown < 0:
            counts.countdown = int(python_shim(0.0, counts.poll, 0)[0])


@kernel
def count_evaluation(hull: Hull) -> None:
    tick(hull.counts)
    hull.counts.evaluations += 1


@kernel
def call_density(hull: Hull, x: float) -> tuple[float, float, float]:
    count_evaluation(hull)
    return call_shim(hull.density.shim, x, hull.density.args, hull.row)


@kernel
def ordinary(value: float, slope: float) -> bool:
    return (abs(value) < _HUGE) & (abs(slope) < inf)


@entry
def measure(hull: Hull, x: float) -> float:
    """Evaluate the log-density into the fresh point, and check it against the hull."""
    if hull.method == CONCAVE_CONVEX:
        _measure_parts(hull, x)
    else:
        value, slope, given = call_density(hull, x)
        examine(hull, x, value, slope, given)
    return hull.density.fresh.value


@kernel
def examine(hull: Hull, x: float, value: float, slope: float, given: float) -> None:
    """The part of `measure` that follows the call."""
    hull.slot = find(hull, x)
    _record(hull, hull.density, x, value, slope, given)
    if hull.method == CONCAVE:
        check_support(hull)
        if hull.density.fresh.value > -inf:
            check_concave(hull, hull.density)


@entry
def visit(hull: Hull, x: float) -> None:
    """Evaluate at x, and keep the result."""
    measure(hull, x)
    keep(hull)


@kernel
def _read(hull: Hull, part: Part, x: float) -> None:
    value, slope, given = call_shim(part.shim, x, part.args, hull.row)
    _record(hull, part, x, value, slope, given)


@kernel
def _record(hull: Hull, part: Part, x: float, value: float, slope: float, given: float) -> None:
    fresh = part.fresh
    fresh.x, fresh.value = x, value
    fresh.ahead = slope if given else inf
    fresh.behind = slope if given else -inf
    if ordinary(value, slope):
        part.tangents = given != 0.0
        if hull.numeric and hull.growing and not given:
            _take_differences(hull)
    else:
        _read_extreme(hull, fresh)


@entry
def _read_extreme(hull: Hull, fresh: Point) -> None:
    if not fresh.value < _HUGE:
        fail(hull, BAD_VALUE, fresh, fresh, fresh)
    elif fresh.value > -_HUGE and not (hull.method == CONCAVE and hull.best - fresh.value > _BURIED):
        fail(hull, BAD_SLOPE, fresh, fresh, fresh)
    fresh.value = -inf


@entry
def _take_differences(hull: Hull) -> None:
    """The backward difference bounds a concave function ahead, and the forward difference behind."""
    fresh, other = hull.density.fresh, hull.current
    x = fresh.x
    error = (_CLEAN_NOISE if hull.fixed else NOISE) + ROUNDING * abs(fresh.value)
    step = sqrt(error) * (0.4 * hull.area if 0.0 < hull.area < inf else hull.scale)
    error += doubt(hull, hull.best - fresh.value)
    for side in (-1.0, 1.0):
        room = x - hull.lower if side < 0.0 else hull.upper - x
        other.x = next_float(x + side * min(step, room / 2), side)
        if hull.lower < other.x < hull.upper:
            other.value = call_density(hull, other.x)[0]
            if not other.value < _HUGE:
                fail(hull, BAD_VALUE, other, other, other)
                return
            slope = run_for(hull.c, other.value - fresh.value - 2 * error) / (other.x - x)
            if side < 0.0:
                fresh.ahead = slope
            else:
                fresh.behind = slope


@entry
def _measure_parts(hull: Hull, x: float) -> None:
    concave, convex, fresh = hull.concave, hull.convex, hull.density.fresh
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
        check_edges(hull)
    hull.fault.convex = 1


@entry
def measure_edges(hull: Hull) -> None:
    """Evaluate the convex part just inside each finite bound."""
    for side in (-1.0, 1.0):
        edge = hull.left_edge if side < 0.0 else hull.right_edge
        edge.x = hull.domain_lower if side < 0.0 else hull.domain_upper
        if abs(edge.x) < inf:
            count_evaluation(hull)
            edge.x = next_float(edge.x, -side)
            edge.value = call_shim(hull.convex.shim, edge.x, hull.convex.args, hull.row)[0]
            if not abs(edge.value) < _HUGE:
                fail(hull, BAD_VALUE, edge, edge, edge)
                hull.fault.convex = 1
            edge.value = -edge.value
