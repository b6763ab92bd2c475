"""Where to evaluate next while the envelope is improper or loose. Nothing here affects exactness."""

from math import inf, nan, sqrt

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..hull.envelope import squeeze
from ..hull.segments import height, high_end
from ..hull.state import Hull, Piece

LOOSE = 30.0  # a gap, in log-density, that proposals would take too many evaluations to close
TOWERING = 4.5  # an envelope this far above the nearest points accepts so little that a placed point does better
_MODE_FIRST = 2.0, 7.0  # widths from the mode at which one point there serves better than one on each side
_SMALLEST_STEP = 2.0**-40  # relative to x
_NEAREST = 1e-3  # a probe keeps this part of an interval from its ends


@kernel
def fit(hull: Hull, j: int) -> tuple[float, float]:
    """The mode and width of the normal density that matches the hull near points j and j + 1, or NaN."""
    points = hull.density.points
    needed = 2 if hull.density.tangents else 3
    if hull.count < needed:
        return nan, nan
    j = min(max(j, 0), hull.count - needed)
    first, second = points[j], points[j + 1]
    if hull.density.tangents:
        x, slope, next_x, next_slope = first.x, first.ahead, second.x, second.ahead
    else:
        third = points[j + 2]
        x, slope = (first.x + second.x) / 2, (second.value - first.value) / (second.x - first.x)
        next_x, next_slope = (second.x + third.x) / 2, (third.value - second.value) / (third.x - second.x)
    return normal_through(x, slope, next_x, next_slope)


@kernel
def normal_through(x: float, slope: float, next_x: float, next_slope: float) -> tuple[float, float]:
    """The mode and width of the normal density with two given slopes; NaN if they do not fall."""
    variance = (next_x - x) / (slope - next_slope)
    nearer = abs(next_slope) < abs(slope)
    return select(nearer, next_x, x) + select(nearer, next_slope, slope) * variance, sqrt(variance)


@kernel
def aim(tangents: bool, distance: float, width: float) -> float:
    """How far to step towards a mode that is `distance` ahead.

    The best tangents stand one width either side of the mode. Chords want the mode itself too.
    """
    return select((distance > width) & (not tangents), distance, max(distance, 0.0) + width)


@kernel
def span(hull: Hull) -> float:
    points = hull.density.points
    return points[hull.count - 1].x - points[0].x if hull.count > 1 else hull.scale


@kernel
def open_side(hull: Hull, reach: float) -> float:
    """-1 or 1 for a side whose tail is longer than `reach` spans of the hull, else 0.

    A proposal from such a tail would land where there is no mass, and the user's function may be noise.
    """
    first, last = hull.density.points[0], hull.density.points[hull.count - 1]
    reach *= span(hull)
    left = first.x - hull.lower > reach and not first.over_left * reach >= 1.0
    right = hull.upper - last.x > reach and not last.over_right * reach <= -1.0
    if left and right:
        return -1.0 if first.value >= last.value else 1.0
    return -1.0 if left else (1.0 if right else 0.0)


@kernel
def stride(lower: float, upper: float, x: float, side: float, distance: float) -> float:
    """Step from x, far enough to change it, but only half way to a bound that is near."""
    room = select(side > 0.0, upper - x, x - lower)
    distance = max(distance, abs(x) * _SMALLEST_STEP)
    return x + side * select(distance < 0.75 * room, distance, room / 2)


@kernel
def step_outward(hull: Hull, side: float, step: int) -> float:
    """A Newton step past the mode, kept between bounds that grow with each try."""
    outer = hull.density.points[0 if side < 0.0 else hull.count - 1]
    mode, width = fit(hull, 0 if side < 0.0 else hull.count)
    distance = aim(hull.density.tangents != 0, side * (mode - outer.x), width)
    longest = span(hull) * float(4 << min(max(step - 2, 0), 30))
    if not 0.0 < width < inf and step == 0:
        distance = span(hull)
    elif not distance < longest or step >= 16:
        distance = longest
    elif step >= 3:
        distance = max(distance, span(hull))
    return stride(hull.lower, hull.upper, outer.x, side, distance)


@kernel
def _heaviest(hull: Hull) -> Piece:
    """The piece with the most mass; of several with infinite mass, the widest."""
    chosen, most, before = 0, -1.0, 0.0
    for i in range(hull.piece_count):
        piece = hull.pieces[i]
        if hull.top < inf:
            size = piece.cumulative - before
        else:
            size = abs(high_end(piece) - hull.density.points[piece.owner].x) if piece.top == inf else -1.0
        if size > most:
            chosen, most = i, size
        before = piece.cumulative
    return hull.pieces[chosen]


@entry
def step_inward(hull: Hull, step: int) -> float:
    """A point in the interval where a loose envelope has its mass; NaN if it is tight enough.

    It goes by a normal fit, or else by the envelope's own peak. Either can crawl, so every third step bisects.
    """
    piece = _heaviest(hull)
    points, owner = hull.density.points, hull.density.points[piece.owner]
    side = 1.0 if piece.slope > 0.0 else -1.0
    end = high_end(piece)
    if hull.area < inf:
        x = end - side * min(1.0 / abs(piece.slope), 0.75 * (piece.right - piece.left))
    else:
        x = end / 2 + owner.x / 2
    j = piece.owner + (x > owner.x if x != owner.x else end > owner.x)
    between = 0 < j < hull.count
    if hull.area < inf:
        floor = squeeze(hull, piece, x)
        towering = between and piece.top - max(points[j - 1].high, points[j].high) > TOWERING
        if not towering and height(piece, hull.c, x) - (floor if floor > -inf else owner.high) < LOOSE:
            return nan
    left = points[j - 1].x if j > 0 else hull.lower
    right = points[j].x if j < hull.count else hull.upper
    if step % 3 < 2 and between and hull.traits.unimodal and hull.c == 0.0:
        side = 1.0 if points[j - 1].value > points[j].value else -1.0
        high = left if side > 0.0 else right
        mode, width = fit(hull, j - 1 if side < 0.0 or hull.density.tangents else j - 2)
        if 0.0 < width < inf:
            distance = side * (mode - high)
            near = _MODE_FIRST[0] < distance / width < _MODE_FIRST[1]
            x = mode if near else high + side * aim(hull.density.tangents != 0, distance, width)
    margin = _NEAREST * (right - left)
    x = min(max(x, left + margin), right - margin)
    if step % 3 == 2 or not left < x < right:
        x = left / 2 + right / 2
    return x if left < x < right else inf
