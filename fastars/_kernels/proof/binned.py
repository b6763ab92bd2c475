"""Enclosures of a long likelihood that seldom pass over its rows.

With the rows in bins, an enclosure is cheap. Its value is blurred by far more than a posterior is high, but its
curvature by only a small part of itself. So one pass over the rows, for the value and the slope at an *anchor* near a
mode, serves all cells around that by Taylor's theorem.
"""

from math import inf, log, sqrt

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, local, struct, viewer
from ..tape.interpreter import enclose
from ..tape.intervals import Interval, add, meet, multiply, outward, scale, square
from ..tape.jets import tighten
from ..tape.steps import PARTIAL, ROUGH, SMOOTH, Jet, Program

_NEWTON_STEPS = 12


@struct
class Anchor(Struct):
    x: float
    value: Interval
    slope: Interval


@struct
class Bins(Struct):
    program: Program
    domain: Interval
    mass: float  # about the log of the density's. It decides only what an enclosure costs
    share: float  # of that, which one cell may leave in its gap
    anchors: Rows[Anchor]
    count: int


_jet, _bins_at = local(Jet), viewer(Bins)


@kernel
def enclose_cheaply(program: Program, left: float, right: float, width: float, jet: Jet) -> bool:
    """Within a cell of this width. True if bins have blurred the result, which is then no sign of noise."""
    if program.bins:
        return _enclose_by_bins(program, _bins_at(program.bins), left, right, width, jet)
    enclose(program, left, right, jet)
    return False


@entry
def _enclose_by_bins(program: Program, bins: Bins, left: float, right: float, width: float, jet: Jet) -> bool:
    centre = left / 2 + right / 2
    if _suffice(bins, left, right, width, jet):
        return True
    if left == right and jet.state < PARTIAL and jet.value[1] - jet.value[0] == inf:
        return False  # the ends of a bin are data, so the rows overflow as well
    if jet.state == ROUGH and _suffice(bins, centre, centre, width, _jet()):
        return True
    if _anchor_mode(program, bins, centre) and _suffice(bins, left, right, width, jet):
        return True
    _anchor(program, bins, left, right, jet)
    return False


@entry
def _suffice(bins: Bins, left: float, right: float, width: float, jet: Jet) -> bool:
    """They do if their blur holds little mass, or not much more than a split would spare."""
    centre = left / 2 + right / 2
    radius = outward(0.0, max(centre - left, right - centre))[1]
    _enclose_anchored(bins, left, right, jet)
    if jet.state == SMOOTH:
        jet.slope = meet(jet.slope, add(jet.central_slope, multiply(jet.curvature, (-radius, radius))))
        tighten(jet, radius)
    (low, high), (least, most) = jet.central_value, jet.central_slope
    bend = max(-jet.curvature[0], jet.curvature[1]) * radius * radius / 2 if jet.state == SMOOTH else inf
    blur = high - low + (most - least) * radius
    light = high + log(width) + log(blur if blur < 1.0 else 1.0) < bins.mass + log(bins.share)
    return jet.state < PARTIAL and (blur < inf or left < right) and (light or blur < 4 * min(bend, jet.value[1] - high))


@entry
def _enclose_anchored(bins: Bins, left: float, right: float, jet: Jet) -> None:
    enclose(bins.program, left, right, jet)
    if jet.state == SMOOTH and bins.count:
        centre, between = left / 2 + right / 2, _jet()
        anchor = _nearest(bins, centre)
        enclose(bins.program, min(anchor.x, centre), max(anchor.x, centre), between)
        if between.state == SMOOTH:
            run = add((centre, centre), (-anchor.x, -anchor.x))
            change = add(multiply(anchor.slope, run), multiply(between.curvature, scale(square(run), 0.5)))
            jet.central_value = meet(jet.central_value, add(anchor.value, change))
            jet.central_slope = meet(jet.central_slope, add(anchor.slope, multiply(between.curvature, run)))


@kernel
def _nearest(bins: Bins, x: float) -> Anchor:
    anchor = bins.anchors[0]
    for i in range(bins.count):
        anchor = bins.anchors[i] if abs(bins.anchors[i].x - x) < abs(anchor.x - x) else anchor
    return anchor


@entry
def _anchor(program: Program, bins: Bins, left: float, right: float, jet: Jet) -> None:
    enclose(program, left, right, jet)
    if jet.state == SMOOTH:
        steepness = max(-jet.slope[0], jet.slope[1]) + sqrt(max(-jet.curvature[0], jet.curvature[1]))
        reach = min(1.0 / steepness, bins.domain[1] - bins.domain[0]) if left == right else right - left
        bins.mass = max(bins.mass, jet.value[0] + log(reach) if reach < inf else -inf)
        if bins.count < bins.anchors.length:
            anchor, bins.count = bins.anchors[bins.count], bins.count + 1
            anchor.x, anchor.value, anchor.slope = left / 2 + right / 2, jet.central_value, jet.central_slope


@kernel
def _anchor_mode(program: Program, bins: Bins, x: float) -> bool:
    """Follow the middles of the enclosures to a mode, by Newton's method. False if that brings no new anchor."""
    jet = _jet()
    for _ in range(_NEWTON_STEPS):
        _enclose_anchored(bins, x, x, jet)
        slope, bend = (jet.central_slope[0] + jet.central_slope[1]) / 2, -(jet.curvature[0] + jet.curvature[1]) / 2
        if not (jet.state == SMOOTH and bend > 0.0 and bins.domain[0] < x + slope / bend < bins.domain[1]):
            return False
        x += slope / bend
        if slope * slope < bend:
            if bins.count and (_nearest(bins, x).x - x) ** 2 * bend < 1.0:
                return False
            _anchor(program, bins, x, x, jet)
            return True
    return False
