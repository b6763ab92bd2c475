"""Insertion into the sorted points of a hull, and removal from them."""

from math import inf

from ..._native.jit import entry, kernel
from .noise import DEEP
from .state import Hull, Part, Point, part_of


@kernel
def find(hull: Hull, x: float) -> int:
    """How many points lie to the left of x."""
    points = hull.density.points
    first, length = 0, hull.count
    while length > 1:
        half = length >> 1
        first += half * (points[first + half].x < x)
        length -= half
    return first + (points[first].x < x) if length else 0


@kernel
def keep(hull: Hull) -> None:
    """Make the fresh evaluation a point of the hull; or a new bound, if there is no density there."""
    fresh, j = hull.density.fresh, hull.slot
    if hull.fault.code or (j < hull.count and hull.density.points[j].x == fresh.x):
        return
    if fresh.value == -inf and (hull.traits.exact or hull.count == 0):
        if hull.count > 0:
            hull.built = 0
            if j == 0:
                hull.lower = max(hull.lower, fresh.x + hull.lattice / 2)
            else:
                hull.upper = min(hull.upper, fresh.x - hull.lattice / 2)
        return
    if hull.count == hull.density.points.length:
        _evict(hull)
    insert(hull)


@kernel
def insert(hull: Hull) -> None:
    """Put the fresh point in its slot."""
    j = hull.slot
    _open_slot(hull.density, j, hull.count)
    for i in range(hull.traits.parts):
        _open_slot(part_of(hull, i), j, hull.count)
    hull.count += 1
    hull.built = 0
    value = hull.density.fresh.value
    hull.peak = j if value > hull.best else hull.peak + (j <= hull.peak)
    hull.best = max(hull.best, value)


@kernel
def _open_slot(part: Part, j: int, count: int) -> None:
    points = part.points
    while count > j:
        _copy(points[count - 1], points[count])
        count -= 1
    _copy(part.fresh, points[j])


@kernel
def _copy(point: Point, row: Point) -> None:
    """What was measured; `build` derives the rest. One wide load would stall on the stores just made."""
    row.x, row.value, row.ahead, row.behind = point.x, point.value, point.ahead, point.behind


@entry
def remove(hull: Hull, j: int) -> None:
    hull.count -= 1
    hull.built = 0
    points = hull.density.points
    for i in range(j, hull.count):
        points[i] = points[i + 1]
        for k in range(hull.traits.parts):
            rows = part_of(hull, k).points
            rows[i] = rows[i + 1]
    hull.peak = 0
    for i in range(hull.count):
        if points[i].value > points[hull.peak].value:
            hull.peak = i
    hull.best = points[hull.peak].value


@entry
def _evict(hull: Hull) -> None:
    """Free a row for a long search: an outer point whose neighbour is deep already, else the most crowded one."""
    points, last = hull.density.points, hull.count - 1
    chosen = 0 if points[1].value < points[last - 1].value else last
    if hull.best - min(points[1].value, points[last - 1].value) < 2 * DEEP / (1.0 + hull.c):
        least = inf
        for j in range(1, last):
            if points[j + 1].x - points[j - 1].x < least and j != hull.peak:
                chosen, least = j, points[j + 1].x - points[j - 1].x
    remove(hull, chosen)
    hull.slot = find(hull, hull.density.fresh.x)
