"""Tightening a hull ahead of a run whose length is known."""

from .._native.jit import entry, kernel
from .._native.structs import Rows
from .evaluate import visit
from .hull import line_mass, quantile
from .search import REACH, settle
from .state import RESERVE, Hull

_PASSES = 200  # most hulls need ten; one that is bisecting for the edge of the support needs more
_TAIL_STEP = 0.9  # the part of a tail's mass that a new outer point takes in


@entry
def tally(hull: Hull, envelope: Rows[float], gap: Rows[float]) -> None:
    """For each of the count + 1 intervals: the envelope's mass, and how much of that the squeeze lacks."""
    for j in range(hull.count + 1):
        envelope[j] = gap[j] = 0.0
    for i in range(hull.piece_count):
        piece = hull.pieces[i]
        j = piece.owner
        point = hull.density.points[j]
        middle = min(max(point.x, piece.left), piece.right)
        for side in range(2):
            left, right = (middle, piece.right) if side else (piece.left, middle)
            if left < right:
                over = point.over_right if side else point.over_left
                under = point.under_right if side else point.under_left
                mass = line_mass(hull, point.x, point.high, over, left, right)
                envelope[j + side] += mass
                gap[j + side] += mass - line_mass(hull, point.x, point.low, under, left, right)


@entry
def refine(hull: Hull, draws: float, envelope: Rows[float], gap: Rows[float]) -> None:
    """Split each interval for which that costs fewer evaluations than it saves over so many draws.

    A split costs one evaluation and closes three quarters of the interval's gap.
    """
    limit = max(hull.max_points, RESERVE)  # a small hull does best when it is thinned from a larger one
    max_points, hull.max_points = hull.max_points, limit
    settle(hull, REACH, True)
    for _ in range(_PASSES):
        if hull.fault.code or hull.count >= limit:
            break
        tally(hull, envelope, gap)
        probes = _place_probes(hull, 4 / 3 * hull.area / draws, envelope, gap)
        before = hull.count, hull.lower, hull.upper
        for i in range(probes):
            if hull.count < limit and hull.lower < gap[i] < hull.upper and not hull.fault.code:
                visit(hull, gap[i])
        if before[0] == hull.count and before[1] == hull.lower and before[2] == hull.upper:
            break
        settle(hull, REACH, False)
    hull.max_points = max_points
    if hull.count > max_points:
        settle(hull, REACH, False)


@kernel
def _place_probes(hull: Hull, worthwhile: float, envelope: Rows[float], gap: Rows[float]) -> int:
    """Overwrite the start of `gap` with the points to evaluate; gives their number."""
    last = hull.count
    for j in range(last + 1):
        worthwhile = max(worthwhile, gap[j] / 16)  # the worst intervals first, in case the hull fills up
    probes, before = 0, 0.0
    for j in range(last + 1):
        if gap[j] > worthwhile:
            part = 0.5
            if j == 0 and hull.lower == hull.domain_lower:
                part = 1.0 - _TAIL_STEP
            elif j == last and hull.upper == hull.domain_upper:
                part = _TAIL_STEP
            gap[probes] = quantile(hull, before + part * envelope[j])
            probes += 1
        before += envelope[j]
    return probes
