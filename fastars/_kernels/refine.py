"""Tightening a hull ahead of a run whose length is known."""

from math import inf

from .._native.jit import entry, kernel
from .evaluate import visit
from .hull import cut_piece, quantile, squeeze
from .search import REACH, settle
from .segment import height
from .state import RESERVE, Hull, Piece

_PASSES = 200  # most hulls need ten; one that is bisecting for the edge of the support needs more
# Expected evaluations in an interval above which to split it. A split costs one and saves three
# quarters of them, which gives 4/3; a little more does better, since the run ends within that interval too.
_WORTHWHILE = 1.5
_TAIL_STEP = 0.9  # the part of a tail's mass that a new outer point takes in


@kernel
def _tally(hull: Hull) -> None:
    """For each of the count + 1 intervals: the envelope's mass, and about how much of it the squeeze lacks."""
    for j in range(hull.count + 1):
        hull.masses[j] = hull.gaps[j] = 0.0
    before = 0.0
    for i in range(hull.piece_count):
        piece = hull.pieces[i]
        x, mass = hull.density.points[piece.owner].x, piece.cumulative - before
        on_left = mass if x >= piece.right else 0.0
        if piece.left < x < piece.right:
            on_left = min(cut_piece(hull, piece, piece.left, x, hull.scratch), mass)
        _add(hull, piece.owner, on_left, piece, piece.left)
        _add(hull, piece.owner + 1, mass - on_left, piece, piece.right)
        before = piece.cumulative


@kernel
def _add(hull: Hull, interval: int, mass: float, piece: Piece, end: float) -> None:
    """The gap in log-density grows from nothing at the piece's point to its widest at the end."""
    widest = height(piece, hull.c, end) - squeeze(hull, piece, end)
    hull.masses[interval] += mass
    hull.gaps[interval] += mass * (widest / (2.0 + widest) if widest < inf else 1.0)


@entry
def refine(hull: Hull, draws: float, max_points: int) -> None:
    """Split each interval for which that costs fewer evaluations than it saves over so many draws."""
    limit = max(max_points, RESERVE)  # a small hull does best when it is thinned from a larger one
    hull.max_points, hull.growing = limit, 1
    settle(hull, REACH, True)
    for _ in range(_PASSES):
        if hull.fault.code or hull.count >= limit:
            break
        _tally(hull)
        probes = _place_probes(hull, _WORTHWHILE * hull.area / draws)
        before = hull.count, hull.lower, hull.upper
        for i in range(probes):
            if hull.count < limit and hull.lower < hull.gaps[i] < hull.upper and not hull.fault.code:
                visit(hull, hull.gaps[i])
        if before[0] == hull.count and before[1] == hull.lower and before[2] == hull.upper:
            break
        settle(hull, REACH, False)
    hull.max_points = max_points
    if hull.count > max_points:
        settle(hull, REACH, False)


@kernel
def _place_probes(hull: Hull, worthwhile: float) -> int:
    """Overwrite the start of `hull.gaps` with the points to evaluate; gives their number."""
    envelope, gap, last = hull.masses, hull.gaps, hull.count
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
