"""Strips: regions under the squeeze from which a uniform u makes a draw with two multiplications.

The draw x = left + u * (pace + u * bend) has a density proportional to 1 / (pace + 2 * u * bend), and the strip is the
region under that curve. It can follow the squeeze's slope, so it leaves far less uncovered than a rectangle would.
In terms of the distance d from its left end, its height is proportional to (1 + tilt * d) ** -0.5.
"""

from math import exp, inf, log, sqrt

from ..._native.jit import entry, kernel
from ..._native.machine import hidden_in, hide, next_float, shortened
from ..._native.structs import Struct, struct
from ..._native.vectors import fused
from ..hull.envelope import squeeze
from ..hull.lattice import step_of
from ..hull.noise import ROUNDING
from ..hull.segments import height
from ..hull.state import Hull, Piece

# `pace` and `bend` are rounded to 21 bits. So a strip is made this much wider than it need be, and u would have to
# go up to this much beyond 1 to reach its right end.
SLIVER = 2.0**-18
_STEEPEST = 1.5  # the most that a strip's log-height changes
_TALLEST = 1.8  # the log of how many times as high as a trial curve the envelope may be
_TRIALS = 5


@struct
class Strip(Struct):
    """`lanes.look_up` reads these too."""

    left: float  # NaN in a slow slot
    pace: float  # with the bend hidden in its low bits; -0.0 in a slow slot


@struct
class Fit(Struct):
    """What `fit_strip` finds, beside the strip."""

    right: float
    fall: float  # of the log-height, which is a guess for the next strip
    ceiling: float  # the highest log-envelope over it
    share: float  # its height at the left end, over exp(ceiling)


@kernel
def offset_in(strip: Strip, u: float) -> float:
    return u * fused(u, hidden_in(strip.pace), strip.pace)


@kernel
def place_in(strip: Strip, u: float) -> float:
    return fused(u, fused(u, hidden_in(strip.pace), strip.pace), strip.left)


@kernel
def relative_height(strip: Strip, u: float) -> float:
    """The height at u over that at the left end."""
    return strip.pace / (strip.pace + 2.0 * u * hidden_in(strip.pace))


@entry
def fit_strip(hull: Hull, i: int, left: float, last: float, mass: float, strip: Strip, fit: Fit) -> float:
    """Make a strip of this mass from `left`, in piece i, to at most `last`.

    It is the first part of a curve that lies under the squeeze along a trial span. Gives its gap: the envelope is
    nowhere more than 1 + gap times as high. That is inf if there is no strip.
    """
    start = squeeze(hull, hull.pieces[i], left)
    margin = 1e-6 + ROUNDING * abs(hull.log_unit)
    level = mass * exp(hull.log_unit - start)  # the width at the height `start`
    span = level * (1.02 + max(fit.fall / 2, -0.25) + max(fit.fall, 0.0) ** 2)
    for trial in range(_TRIALS):
        if not span < inf:
            break
        end, j = min(next_float(left + span, 1.0), last), i
        while hull.pieces[j].right < end:
            j += 1
        fit.fall = min(max(start - squeeze(hull, hull.pieces[j], end), -_STEEPEST), _STEEPEST)
        tilt = (exp(2.0 * fit.fall) - 1.0) / (end - left)
        least, most = _compare(hull, i, left, end, start, tilt, fit)
        least -= margin
        if not most - least < _TALLEST:
            break
        pace = level * exp(-least)
        turn = max(tilt * pace / 4, -0.5)  # the bend over the pace
        width = pace * (1.0 + turn) * (1.0 + SLIVER)
        fit.right = next_float(left + width, 1.0)
        if fit.right <= end and (trial or width > 0.9 * span):
            lowering = _round(strip, left, fit.right - left, pace, turn)
            fit.share = level / strip.pace * exp(start - fit.ceiling)
            return exp(most - least) * lowering - 1.0
        span = 1.03 * width + max(width - span, 0.0)
    fit.fall = 0.0
    return inf


@kernel
def _compare(hull: Hull, i: int, left: float, right: float, start: float, tilt: float, fit: Fit) -> tuple[float, float]:
    """The lowest log-squeeze and the highest log-envelope, less the curve start - log(1 + tilt * d) / 2.

    To the power -2, that curve is straight and each line of the squeeze is convex, so its corners are the places to
    look. The envelope lies under its chords, and by Hoeffding's lemma the curve sags by at most fall**2 / 4.
    """
    least, most, ceiling, x, here = inf, -inf, -inf, left, 0.0
    while x < right and not most - least >= _TALLEST:
        piece = hull.pieces[i]
        owner, end = hull.density.points[piece.owner], min(piece.right, right)
        if owner.under_left != owner.under_right and x < owner.x < end:
            end = owner.x
        there = -0.5 * log(1.0 + tilt * (end - left)) if end < right else -fit.fall
        low_here, low_there = _chord_under_squeeze(hull, piece, x, end)
        high_here, high_there = height(piece, hull.c, x), height(piece, hull.c, end)
        least = min(least, min(low_here - start - here, low_there - start - there))
        most = max(most, max(high_here - start - here, high_there - start - there) + (there - here) ** 2 / 4)
        ceiling = max(ceiling, max(high_here, high_there))
        x, here, i = end, there, i + (end == piece.right)
    fit.ceiling = ceiling
    return least, most


@kernel
def _chord_under_squeeze(hull: Hull, piece: Piece, left: float, right: float) -> tuple[float, float]:
    """The squeeze at both ends of one of its lines. On the integers it is a staircase, so they are lowered."""
    first, second = squeeze(hull, piece, left), squeeze(hull, piece, right)
    if not hull.lattice:
        return first, second
    steps, lower = step_of(hull, piece, right) - step_of(hull, piece, left), min(first, second)
    if not (steps > 2.0 and lower > -inf):
        return lower, lower
    step = abs(second - first) / steps
    return first - step, second - step


@kernel
def _round(strip: Strip, left: float, width: float, pace: float, turn: float) -> float:
    """Store a curve, stretched to end just short of `width`. Gives the most times that it has become lower.

    That is inf if rounding has made it higher anywhere, or has left more than a sliver.
    """
    bend = shortened(width * (turn / (1.0 + turn)))
    strip.left, strip.pace = left, hide(bend, width * (1.0 - 2.0**-40) - bend)
    # The square of the ratio of the heights is monotone in d.
    at_left = (strip.pace / pace) ** 2
    at_right = (at_left + 4.0 * (bend / pace) * (width / pace)) / (1.0 + 4.0 * turn * (width / pace))
    sound = at_left >= 1.0 and at_right >= 1.0 and offset_in(strip, 1.0) <= width <= offset_in(strip, 1.0 + SLIVER)
    return sqrt(max(at_left, at_right)) if sound else inf
