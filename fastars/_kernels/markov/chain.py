"""ARMS: a Metropolis step that corrects for a hull which may lie below the density."""

from math import inf, log, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows
from ..drawing.loop import next_draw
from ..drawing.uniforms import uniform
from ..hull.envelope import locate
from ..hull.faults import BAD_CURRENT, refuse
from ..hull.insertion import find, keep
from ..hull.segments import height
from ..hull.state import Hull
from ..methods.dispatch import measure
from ..methods.metropolis import current_point
from ..search.reach import UNREACHED
from ..search.settling import REACH, settle


@entry
def set_current(hull: Hull, x: float) -> None:
    """Make x the state of the chain. It never becomes a point: the hull must not depend on it."""
    if not (hull.lower <= x <= hull.upper and abs(x) < inf):
        refuse(hull, BAD_CURRENT, x)
        return
    current_point(hull).x = x
    current_point(hull).value = measure(hull, x) if hull.lower < x < hull.upper else -inf


@entry
def step(hull: Hull, learn: bool) -> float:
    """Move the chain once (Gilks, Best and Tan 1995); gives its new state.

    With e = max(0, log f - log g) the shortfall of the hull, it moves from x to y with probability
    min(1, exp(e(y) - e(x))). With `learn`, the point that the chain leaves behind may join the hull
    (Martino, Read and Luengo 2015).
    """
    y = next_draw(hull)
    if hull.fault.code:
        return nan
    current, value = current_point(hull), hull.density.fresh.value
    shortfall_y, shortfall_x = max(hull.excess, 0.0), 0.0
    if current.value > -inf:
        envelope = height(hull.pieces[locate(hull, current.x)], hull.c, current.x)
        shortfall_x = max(current.value - max(envelope, _floor(hull, current.x)), 0.0)
    if shortfall_x <= shortfall_y or log(uniform(hull.stream)) < shortfall_y - shortfall_x:
        hull.counts.moves += 1
        current.x, y = y, current.x
        current.value, value = value, current.value
        shortfall_y = shortfall_x
    if learn and shortfall_y > 0.0 and hull.count < hull.max_points:
        _learn(hull, y, value, shortfall_y)
    return current.x


@kernel
def _floor(hull: Hull, x: float) -> float:
    """The least that the hull counts as, so that a chain leaves a start far beyond its last point.

    It has the same mass in each octave of distance, and under 10^-9 of the hull's in all. It is never
    proposed from, which biases the step by no more than that.
    """
    distance = min(abs(x - hull.density.points[hull.peak].x), min(x - hull.lower, hull.upper - x))
    return hull.log_unit + log(hull.area) + UNREACHED - 6.0 - log(distance)


@kernel
def _learn(hull: Hull, x: float, value: float, shortfall: float) -> None:
    if log(uniform(hull.stream)) > -shortfall:
        hull.density.fresh.x, hull.density.fresh.value = x, value
        hull.slot = find(hull, x)
        keep(hull)
        settle(hull, REACH, False)


@entry
def fill_chain(hull: Hull, out: Rows[float]) -> None:
    for i in range(out.length):
        out[i] = step(hull, True)
        if hull.fault.code:
            return
