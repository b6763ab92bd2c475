"""The accept/reject loop."""

from math import exp, inf, nan

from ..._native.jit import entry, kernel
from ..._native.machine import next_float
from ..hull.envelope import choose_segment, squeeze
from ..hull.faults import STALLED, fail
from ..hull.insertion import keep
from ..hull.lattice import step_of
from ..hull.noise import DEEP, NOISE
from ..hull.segments import height, sample_segment
from ..hull.state import Hull, Piece
from ..methods.concave import leeway
from ..methods.dispatch import measure
from ..search.probe import LOOSE
from ..search.settling import REACH, check_range, settle
from .uniforms import uniform

# Proposals in a row without an acceptance. A growing hull gains on every rejection, so it needs few.
PATIENCE, GROWING_PATIENCE = 1_000_000, 10_000
_FAR = 1e290


@kernel
def propose(hull: Hull, piece: Piece) -> float:
    """A point drawn from a piece."""
    return inside(hull, sample_segment(piece, hull.c, uniform(hull.stream)))


@kernel
def inside(hull: Hull, x: float) -> float:
    """A proposal that was rounded onto a bound moves off it, unless it overflowed."""
    if not hull.lower < x < hull.upper and abs(x) < inf:
        return next_float(x, 1.0 if x <= hull.lower else -1.0)
    return x


@kernel
def under(u: float, log_height: float) -> bool:
    """Whether u < exp(log_height). Two cubic bounds on the exponential nearly always settle that."""
    t = min(log_height, 0.0)
    even, odd = 1.0 + 0.5 * t * t, t + t * t * t * (1 / 6)
    surely, maybe = u < even + odd, u * (even - odd) < 1.0
    return u < exp(t) if maybe != surely else surely


@kernel
def decide(hull: Hull, piece: Piece, x: float, ceiling: float, u: float) -> bool:
    """Whether the point (x, u * exp(ceiling)), which is under the envelope, is under the density."""
    counts = hull.counts
    counts.proposals += 1
    if hull.traits.exact and under(u, squeeze(hull, piece, x) - ceiling):
        counts.squeezed += 1
    elif not (abs(x) < inf and decide_by_density(hull, x, ceiling, u)):
        return False
    counts.accepted += 1
    return True


@entry
def decide_by_density(hull: Hull, x: float, envelope: float, u: float) -> bool:
    return adapt_to(hull, x, measure(hull, x), envelope, u)


@kernel
def adapt_to(hull: Hull, x: float, value: float, envelope: float, u: float) -> bool:
    """Decide on a proposal that was just measured, and learn from it."""
    if abs(x) > _FAR and hull.c != 0.0:
        check_range(hull)
    accepted = under(u, value - envelope)
    hull.excess = value - envelope
    if hull.excess > 4 * NOISE and hull.traits.exact and hull.growing and hull.best - value < DEEP:
        # The points behind this envelope have since turned out deep, and so doubtful. Start again with better ones.
        accepted = hull.excess < 4 * leeway(hull, hull.density.fresh, 0.0)
    loose = not accepted and envelope - value > LOOSE
    if hull.count < hull.max_points:
        wanted = not accepted or hull.learning != 0
    else:  # a point must make room. That would only lower an ARMS hull, which is no gain in itself
        wanted = not accepted and (hull.traits.exact != 0 or (loose and value > -inf))
    if wanted and hull.growing:
        grow(hull, loose)
    return accepted


@entry
def grow(hull: Hull, loose: bool) -> None:
    keep(hull)
    settle(hull, REACH, loose)


@kernel
def next_draw(hull: Hull) -> float:
    """One draw, or NaN after a fault."""
    for _ in range(GROWING_PATIENCE if hull.growing else PATIENCE):
        if hull.fault.code:
            return nan
        piece = hull.pieces[choose_segment(hull.pieces, 0, hull.piece_count, uniform(hull.stream) * hull.area)]
        x = propose(hull, piece)
        ceiling, x = height(piece, hull.c, x), step_of(hull, piece, x)
        if decide(hull, piece, x, ceiling, uniform(hull.stream)):
            return x
    stall(hull)
    return nan


@kernel
def stall(hull: Hull) -> None:
    peak = hull.density.points[hull.peak]
    fail(hull, STALLED, peak, peak, peak)
