"""ARMS: lines that only follow the density (Gilks, Best and Tan 1995). `markov/chain.py` corrects for that."""

from math import exp, inf, log

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, struct, viewer
from ..hull.evaluation import call_density, record
from ..hull.insertion import find
from ..hull.state import Hull, Point, Traits, own_state

TRAITS = Traits()


@struct
class Chain(Struct):
    current: Point  # the state of the Markov chain


STATE = Chain
_chain_at = viewer(Chain)


@kernel
def current_point(hull: Hull) -> Point:
    return _chain_at(own_state(hull)).current


@entry
def measure(hull: Hull, x: float) -> None:
    """Any shape will do, so there is nothing to check."""
    value, slope, given = call_density(hull, x)
    hull.slot = find(hull, x)
    record(hull, hull.density, x, value, slope, given)


@entry
def bound(hull: Hull) -> None:
    """On each interval, the higher of its own chord and the chord envelope. No true bound.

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
