"""Questions put to the finished envelope: which piece, how high, how much mass."""

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows
from .lattice import step_of
from .segments import high_end, log_rise, sample_segment, segment_mass, set_segment
from .state import EPSILON, Hull, Piece


@kernel
def choose_segment(pieces: Rows[Piece], first: int, stop: int, mass: float) -> int:
    """The piece, from `first` up to `stop`, in which the cumulative mass passes `mass`."""
    count = stop - first
    while count > 1:
        half = count >> 1
        first += half * (pieces[first + half - 1].cumulative <= mass)
        count -= half
    return first


@kernel
def locate(hull: Hull, x: float) -> int:
    """The piece that holds x."""
    first, count = 0, hull.piece_count
    while count > 1:
        half = count >> 1
        first += half * (hull.pieces[first + half].left <= x)
        count -= half
    return first


@kernel
def squeeze(hull: Hull, piece: Piece, x: float) -> float:
    """The log-squeeze at a point of a piece."""
    point = hull.density.points[piece.owner]
    distance = step_of(hull, piece, x) - point.x
    if distance == 0.0:
        return point.low
    return point.low + log_rise(hull.c, select(distance < 0.0, point.under_left, point.under_right) * distance)


@kernel
def cut_piece(hull: Hull, piece: Piece, left: float, right: float, part: Piece) -> float:
    """Make `part` a stretch of a piece; gives its mass."""
    set_segment(part, hull.c, high_end(piece), piece.top, piece.slope, left, right)
    return segment_mass(part, hull.c, hull.log_unit)


@entry
def mass_below(hull: Hull, x: float) -> float:
    """The envelope's mass to the left of x."""
    if not hull.lower < x < hull.upper:
        return 0.0 if x <= hull.lower else hull.area
    i = locate(hull, x)
    piece = hull.pieces[i]
    before = hull.pieces[i - 1].cumulative if i > 0 else 0.0
    return min(before + cut_piece(hull, piece, piece.left, x, hull.scratch), piece.cumulative)


@entry
def quantile(hull: Hull, mass: float) -> float:
    """The inverse of `mass_below`."""
    if not 0.0 < mass < hull.area:
        return hull.lower if mass <= 0.0 else hull.upper
    i = choose_segment(hull.pieces, 0, hull.piece_count, mass)
    piece = hull.pieces[i]
    before = hull.pieces[i - 1].cumulative if i > 0 else 0.0
    from_top = piece.cumulative - mass if piece.slope > 0.0 else mass - before
    return sample_segment(piece, hull.c, min(from_top / (piece.cumulative - before), 1.0 - EPSILON / 2))
