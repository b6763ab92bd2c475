"""The accept/reject loop."""

from math import inf, log, nan

from .._native.jit import entry, kernel
from .._native.machine import next_float
from .evaluate import measure
from .faults import STALLED, fail
from .hull import choose, squeeze
from .points import keep
from .probe import LOOSE
from .search import REACH, check_range, settle
from .segment import descend, height
from .state import METROPOLIS, Hull, Piece
from .stream import uniform

# Proposals in a row without an acceptance. A growing hull gains on every rejection, so it needs few.
PATIENCE, GROWING_PATIENCE = 1_000_000, 10_000
_FAR = 1e290


@kernel
def propose(hull: Hull, piece: Piece) -> float:
    """A point drawn from a piece, strictly inside the domain unless it overflowed."""
    x = descend(piece, hull.c, uniform(hull.stream))
    if not hull.lower < x < hull.upper and abs(x) < inf:
        return next_float(x, 1.0 if x <= hull.lower else -1.0)
    return x


@kernel
def decide(hull: Hull, piece: Piece, x: float, level: float) -> bool:
    """Whether the point (x, level), which is under the envelope, is under the log-density."""
    counts = hull.counts
    counts.proposals += 1
    if level < squeeze(hull, piece, x) and hull.method != METROPOLIS:
        counts.squeezed += 1
    elif not (abs(x) < inf and _decide_by_density(hull, x, level, height(piece, hull.c, x))):
        return False
    counts.accepted += 1
    return True


@entry
def _decide_by_density(hull: Hull, x: float, level: float, envelope: float) -> bool:
    value = measure(hull, x)
    if abs(x) > _FAR and hull.c != 0.0:
        check_range(hull)
    accepted = level < value
    hull.excess = value - envelope
    loose = not accepted and envelope - value > LOOSE
    if hull.count < hull.max_points:
        wanted = not accepted or hull.learning != 0
    else:  # a point must make room. That would only lower an ARMS hull, which is no gain in itself
        wanted = not accepted and (hull.method != METROPOLIS or (loose and value > -inf))
    if wanted and hull.growing:
        keep(hull)
        settle(hull, REACH, loose)
    return accepted


@kernel
def next_draw(hull: Hull) -> float:
    """One draw, or NaN after a fault."""
    for _ in range(GROWING_PATIENCE if hull.growing else PATIENCE):
        if hull.fault.code:
            return nan
        piece = hull.pieces[choose(hull.pieces, hull.piece_count, uniform(hull.stream) * hull.area)]
        x = propose(hull, piece)
        if decide(hull, piece, x, height(piece, hull.c, x) + log(uniform(hull.stream))):
            return x
    stall(hull)
    return nan


@kernel
def stall(hull: Hull) -> None:
    peak = hull.density.points[hull.peak]
    fail(hull, STALLED, peak, peak, peak)
