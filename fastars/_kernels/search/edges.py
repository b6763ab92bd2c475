"""Where the function fails or ends: is that the density's doing, or the formula's? And is there mass?"""

from math import copysign, inf

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, address_of, local
from ..hull.evaluation import overflows_at, value_or_nan
from ..hull.faults import BAD_SLOPE, BAD_VALUE, CUT_OFF, fail
from ..hull.state import Fault, Hull, Point, part_of
from ..methods.dispatch import visit
from .probe import span

_EDGE_DEPTH = 25.0  # below the top
_CLEARANCE = 0.02  # of its distance from the top, by which a NaN must lie beyond the mass
_STEPS = 200
_UNDERFLOW = -745.2, -735.0  # the logarithms of the last floats
_point, _fault, _faults = local(Point), local(Fault), local(Rows[Fault])


@kernel
def copy_fault(fault: Fault, copy: Fault) -> None:
    faults = _faults()
    faults.address, faults.length = address_of(copy), 1
    faults[0] = fault


@entry
def excuse_value(hull: Hull) -> bool:
    """Clear the fault of a NaN beyond the points, and end the support there, if the density dies out well before."""
    saved, points, x = _fault(), hull.density.points, hull.fault.first.x
    copy_fault(hull.fault, saved)
    if not (saved.code == BAD_VALUE or saved.code == BAD_SLOPE) or not hull.traits.unimodal or hull.count == 0:
        return False
    if hull.fixed or points[0].x <= x <= points[hull.count - 1].x:
        return False
    side = 1.0 if x > points[0].x else -1.0
    for step in range(_STEPS):
        hull.fault.code, outer = 0, points[hull.count - 1 if side > 0.0 else 0]
        room = min(abs(x - outer.x), abs((hull.upper if side > 0.0 else hull.lower) - outer.x))
        if not room > _CLEARANCE * abs(x - points[hull.peak].x):
            break
        if (hull.best - outer.value) * (1.0 + hull.c) > _EDGE_DEPTH:
            room = np.ceil(room) - 0.5 if hull.lattice else room
            hull.lower, hull.upper = (hull.lower, outer.x + room) if side > 0.0 else (outer.x - room, hull.upper)
            return True
        place = outer.x + side * min(room / 2, span(hull) * (1 + step))
        visit(hull, place)
        if hull.fault.code == BAD_VALUE or hull.fault.code == BAD_SLOPE:
            x = place
        elif hull.fault.code:
            return False
    hull.fault = saved
    return False


@entry
def vet_edges(hull: Hull) -> None:
    """A value of -inf has ended the support. If there is mass beside it, overflow must not be the cause."""
    if hull.lower != hull.vetted_lower:
        vet_edge(hull, hull.density.points[0], hull.lower - hull.lattice / 2)
    if hull.upper != hull.vetted_upper:
        vet_edge(hull, hull.density.points[hull.count - 1], hull.upper + hull.lattice / 2)
    hull.vetted_lower, hull.vetted_upper = hull.lower, hull.upper


@entry
def vet_edge(hull: Hull, outer: Point, end: float) -> None:
    part, live, dead = part_of(hull, 0) if hull.traits.parts else hull.density, _point(), _point()
    live.x, live.value, dead.x, dead.value = outer.x, outer.value, end, -inf
    if (hull.best - live.value) * (1.0 + hull.c) > _EDGE_DEPTH:
        return
    underflow = _UNDERFLOW[0] < live.value and hull.best < _UNDERFLOW[1] + _EDGE_DEPTH
    if not (underflow or overflows_at(hull, part, end)):
        return
    offset = live.value - value_or_nan(hull, part, live.x) if hull.traits.parts else 0.0
    top, peak = hull.best, hull.density.points[hull.peak].x
    for step in range(_STEPS):
        reach = max(abs(live.x - peak), hull.scale) * 2.0**step  # the end may be absurdly far
        x = live.x + copysign(min(abs(dead.x / 2 - live.x / 2), reach), dead.x - live.x)
        value = value_or_nan(hull, part, x) + offset
        if value > -inf:
            live.x, live.value, top = x, value, max(top, value)
        else:
            dead.x = x
        if (top - live.value) * (1.0 + hull.c) > _EDGE_DEPTH / 1.5:
            return
        if abs(dead.x - live.x) < 1e-9 * max(abs(live.x - peak), min(hull.scale, abs(end - outer.x))):
            break
    if (underflow and live.value < _UNDERFLOW[1]) or (
        value_or_nan(hull, part, dead.x) == -inf and overflows_at(hull, part, dead.x)
    ):
        fail(hull, CUT_OFF, dead, live, live)
