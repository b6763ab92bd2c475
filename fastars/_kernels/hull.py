"""From the lines through the points to an envelope in pieces, and questions put to it."""

from math import exp, inf

from .._native.jit import entry, kernel
from .._native.machine import select
from .._native.structs import Rows
from .bounds import bound
from .segment import climb, descend, high_end, lay, run_for, weigh
from .state import EPSILON, Hull, Piece, Point

# A transformed line is followed until it has this much of the way to its pole left. Closer in, its
# height is a difference of nearly equal numbers.
_POLE_MARGIN = 1e-6


@kernel
def crossing(c: float, left: Point, right: Point) -> float:
    """Where the envelope changes from one point's line to the next one's.

    Either line is a bound on the whole interval, so an error here costs mass, never exactness.
    """
    if left.over_right == inf:
        return left.x
    if right.over_left == -inf:
        return right.x
    if c != 0.0:
        if left.high < right.high:
            return _transformed_crossing(c, left, left.over_right, right, right.over_left)
        return _transformed_crossing(c, right, right.over_left, left, left.over_right)
    width = right.x - left.x
    turn = left.over_right - right.over_left
    if not turn > 0.0:  # parallel on a linear stretch
        return left.x + width / 2
    distance = (right.high - left.high - width * right.over_left) / turn
    return min(left.x + distance, right.x) if distance > 0.0 else left.x


@entry
def _transformed_crossing(c: float, low: Point, low_slope: float, high: Point, high_slope: float) -> float:
    """The same for c < 0, measured from the lower point, where nothing overflows."""
    width, rise = high.x - low.x, high.high - low.high
    low_run, high_run = low_slope * width, high_slope * width * exp(c * rise)
    fraction = (run_for(c, rise) - high_run) / (low_run - high_run) if low_run > high_run else 0.5
    if low_run > 0.0:
        fraction = min(fraction, (1.0 - _POLE_MARGIN) / (-c * low_run) - 2 * EPSILON * abs(low.x / width))
    if not fraction > 0.0:
        return low.x
    return min(max(low.x + fraction * width, min(low.x, high.x)), max(low.x, high.x))


@entry
def build(hull: Hull) -> None:
    """Cut the envelope into pieces and weigh them. If it is not yet a proper one, its area is not finite."""
    bound(hull)
    points, pieces, c = hull.density.points, hull.pieces, hull.c
    count, left, top = 0, hull.lower, -inf
    for j in range(hull.count):
        point = points[j]
        right = crossing(c, point, points[j + 1]) if j + 1 < hull.count else hull.upper
        slope = point.over_right
        if point.over_left != slope:
            if left < point.x:
                lay(pieces[count], c, point.x, point.high, point.over_left, left, point.x)
                pieces[count].owner, top = j, max(top, pieces[count].top)
                count += 1
            left = point.x
        if left < right:
            lay(pieces[count], c, point.x, point.high, slope, left, right)
            pieces[count].owner, top = j, max(top, pieces[count].top)
            count += 1
        left = right
    area = 0.0
    for i in range(count):
        area += weigh(pieces[i], c, top)
        pieces[i].cumulative = area
    hull.piece_count, hull.top, hull.area = count, top, area


@kernel
def choose(pieces: Rows[Piece], first: int, stop: int, mass: float) -> int:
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
    distance = x - point.x
    if distance == 0.0:
        return point.low
    return point.low + climb(hull.c, select(distance < 0.0, point.under_left, point.under_right) * distance)


@kernel
def cut_piece(hull: Hull, piece: Piece, left: float, right: float, part: Piece) -> float:
    """Make `part` a stretch of a piece; gives its mass."""
    lay(part, hull.c, high_end(piece), piece.top, piece.slope, left, right)
    return weigh(part, hull.c, hull.top)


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
    i = choose(hull.pieces, 0, hull.piece_count, mass)
    piece = hull.pieces[i]
    before = hull.pieces[i - 1].cumulative if i > 0 else 0.0
    from_top = piece.cumulative - mass if piece.slope > 0.0 else mass - before
    return descend(piece, hull.c, min(from_top / (piece.cumulative - before), 1.0 - EPSILON / 2))
