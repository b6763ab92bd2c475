"""Segment sampling: the height, the mass and the inverse of one line of the envelope.

A line is straight after the transform T(f) = -f^c, which is the logarithm at c = 0. It is given
by the log-density and its slope at one point, so f^c itself, which overflows, is never formed:

    u(x + d) = u(x) + log1p(c * slope * d) / c
"""

from math import exp, expm1, inf, log, log1p

from ..._native.jit import kernel
from ..._native.machine import select
from .state import Piece

_SMALL = 1 / 16  # above this, plain exp and log lose under 16 ulps to expm1 and log1p, and are faster
_FLAT = 1e-17  # a piece that falls by less is flat to rounding


@kernel
def log_rise(c: float, run: float) -> float:
    """How far a line's log-density rises over `run` = slope * distance. Infinite at its pole."""
    if c == 0.0:
        return run
    return log1p(c * run) / c if c * run > -1.0 else inf


@kernel
def transformed_rise(c: float, rise: float) -> float:
    """The inverse of `log_rise`."""
    return rise if c == 0.0 else expm1(c * rise) / c


@kernel
def set_segment(piece: Piece, c: float, x: float, value: float, slope: float, left: float, right: float) -> None:
    """Make `piece` the part from `left` to `right` of the line through (x, value)."""
    run = slope * (select(slope > 0.0, right, left) - x) if slope != 0.0 else 0.0
    piece.left, piece.right = left, right
    piece.top = value + log_rise(c, run)
    piece.slope = slope / (1.0 + c * run) if c != 0.0 and c * run > -1.0 else slope


@kernel
def high_end(piece: Piece) -> float:
    return select(piece.slope > 0.0, piece.right, piece.left)


@kernel
def height(piece: Piece, c: float, x: float) -> float:
    """The log-density of a piece at x."""
    return piece.top + log_rise(c, piece.slope * (x - high_end(piece)))


@kernel
def segment_mass(piece: Piece, c: float, unit: float) -> float:
    """A piece's mass in units of exp(unit). Also sets its share, which `sample_segment` needs."""
    width, rate = piece.right - piece.left, abs(piece.slope)
    if width == inf:
        share = 1.0
    else:
        fall = (1.0 + c) * log_rise(c, -rate * width)
        share = 1.0 - exp(fall) if fall < -_SMALL else -expm1(fall)
    piece.share = share
    length = share / (rate * (1.0 + c)) if share > _FLAT else width
    below = piece.top - unit
    return length * (1.0 + below if abs(below) < 1e-8 else exp(below))


@kernel
def sample_segment(piece: Piece, c: float, u: float) -> float:
    """The point with the fraction u of a piece's mass between it and the higher end."""
    share = piece.share
    if share > _FLAT:
        fall = log(1.0 - u * share) if share > _SMALL else log1p(-u * share)
        distance = -(fall if c == 0.0 else transformed_rise(c, fall / (1.0 + c))) / abs(piece.slope)
    else:
        distance = u * (piece.right - piece.left)
    x = select(piece.slope > 0.0, piece.right - distance, piece.left + distance)
    return min(max(x, piece.left), piece.right)
