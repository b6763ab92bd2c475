"""Tightening a hull ahead of a run whose length is known."""

from ctypes import sizeof
from math import inf

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, rows_at, struct
from ..hull.envelope import cut_piece, quantile, squeeze
from ..hull.noise import measured_noise
from ..hull.segments import height
from ..hull.state import PIECE_BYTES, POINT_BYTES, RESERVE, Hull, Piece
from ..methods.dispatch import visit
from .settling import REACH, settle

_PASSES = 200  # most hulls need ten; one that is bisecting for the edge of the support needs more
# Expected evaluations in an interval above which to split it. A split costs one and saves three
# quarters of them, which gives 4/3; a little more does better, since the run ends within that interval too.
_WORTHWHILE = 1.5
_TAIL_STEP = 0.9  # the part of a tail's mass that a new outer point takes in


@struct
class Tally(Struct):
    """What `refine` knows of one interval between points."""

    mass: float  # of the envelope
    gap: float  # the part of it that the squeeze lacks
    probe: float  # a place to evaluate, in this interval or a later one


_tallies_at = rows_at(Tally)


def tally_bytes(max_points: int) -> int:
    """The room that `refine` needs at the end of a hull's storage."""
    return (max_points + RESERVE + 1) * sizeof(Tally)


@kernel
def _tally(hull: Hull, tallies: Rows[Tally]) -> None:
    """For each of the count + 1 intervals: the envelope's mass, and about how much of it the squeeze lacks."""
    for j in range(hull.count + 1):
        tallies[j].mass = tallies[j].gap = 0.0
    before = 0.0
    for i in range(hull.piece_count):
        piece = hull.pieces[i]
        x, mass = hull.density.points[piece.owner].x, piece.cumulative - before
        on_left = mass if x >= piece.right else 0.0
        if piece.left < x < piece.right:
            on_left = min(cut_piece(hull, piece, piece.left, x, hull.scratch), mass)
        _add(hull, tallies[piece.owner], on_left, piece, piece.left)
        _add(hull, tallies[piece.owner + 1], mass - on_left, piece, piece.right)
        before = piece.cumulative


@kernel
def _add(hull: Hull, tally: Tally, mass: float, piece: Piece, end: float) -> None:
    """The gap in log-density grows from nothing at the piece's point to its widest at the end."""
    widest = height(piece, hull.c, end) - squeeze(hull, piece, end)
    widest = max(widest - 6 * measured_noise(hull), 0.0)  # no point narrows the allowance for noise
    tally.mass += mass
    tally.gap += mass * (widest / (2.0 + widest) if widest < inf else 1.0)


@entry
def refine(hull: Hull, draws: float, max_points: int) -> int:
    """Split each interval where that saves evaluations over so many draws. Gives the code of a fault, or 0."""
    room = hull.pieces.length // 2
    tallies = _tallies_at(hull.pieces.address + room * (2 * PIECE_BYTES + hull.traits.parts * POINT_BYTES), room + 1)
    limit = max(max_points, RESERVE)  # a small hull does best when it is thinned from a larger one
    hull.max_points, hull.growing = limit, 1
    settle(hull, REACH, True)
    for _ in range(_PASSES):
        if hull.fault.code or hull.count >= limit:
            break
        _tally(hull, tallies)
        probes = _place_probes(hull, tallies, _WORTHWHILE * hull.area / draws)
        before = hull.count, hull.lower, hull.upper
        for i in range(probes):
            if hull.count < limit and hull.lower < tallies[i].probe < hull.upper and not hull.fault.code:
                visit(hull, tallies[i].probe)
        if before[0] == hull.count and before[1] == hull.lower and before[2] == hull.upper:
            break
        settle(hull, REACH, False)
    hull.max_points = max_points
    if hull.count > max_points:
        settle(hull, REACH, False)
    return hull.fault.code


@kernel
def _place_probes(hull: Hull, tallies: Rows[Tally], worthwhile: float) -> int:
    """List the points to evaluate in the first tallies; gives their number."""
    last = hull.count
    for j in range(last + 1):
        worthwhile = max(worthwhile, tallies[j].gap / 16)  # the worst intervals first, in case the hull fills up
    probes, before = 0, 0.0
    for j in range(last + 1):
        if tallies[j].gap > worthwhile:
            part = 0.5
            if j == 0 and hull.lower == hull.domain_lower:
                part = 1.0 - _TAIL_STEP
            elif j == last and hull.upper == hull.domain_upper:
                part = _TAIL_STEP
            tallies[probes].probe = quantile(hull, before + part * tallies[j].mass)
            probes += 1
        before += tallies[j].mass
    return probes
