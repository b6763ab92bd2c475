"""Rejection under a user's own envelope. It has no hull, so it has a loop of its own."""

from math import inf, isnan

from ..._native.jit import entry, kernel
from ..._native.shim import call_shim
from ..._native.structs import Rows, Struct, struct
from ..hull.evaluation import tick
from ..hull.noise import NOISE, ROUNDING
from ..hull.state import Counts, Stream
from .loop import PATIENCE, under
from .stream import uniform

# Why a run stopped.
BAD_PROPOSAL, BAD_DENSITY, BAD_SQUEEZE, ENVELOPE_VIOLATED, SQUEEZE_VIOLATED, NOTHING_ACCEPTED = range(1, 7)

_AUDITS = 64  # a squeeze that touches the envelope passes every proposal, so check it this often in a block
_PATIENCE_IN_WAITS = 50  # a run of rejections this many times the mean has probability 2e-22


@struct
class Callee(Struct):
    shim: int  # 0 for none
    args: int


@struct
class Screen(Struct):
    """The state of one block of draws."""

    density: Callee
    squeeze: Callee
    log_bound: float
    counts: Counts
    stream: Stream
    rejections: int  # in a row
    audits: int
    fault: int
    x: float  # the latest proposal, and what is known there
    log_proposal: float
    log_squeeze: float
    value: float


@kernel
def _call(callee: Callee, x: float) -> float:
    return call_shim(callee.shim, x, callee.args, 0)[0]


@entry
def make_proposals(draw: Callee, logpdf: Callee, counts: Counts, batch: Rows[float], log_batch: Rows[float]) -> None:
    """Fill a batch from a pair of functions. In loops of their own, the processor overlaps their calls."""
    for i in range(batch.length):
        tick(counts)
        batch[i] = _call(draw, 0.0)
    for i in range(batch.length):
        tick(counts)
        log_batch[i] = _call(logpdf, batch[i])


@entry
def screen_proposals(screen: Screen, batch: Rows[float], log_batch: Rows[float], out: Rows[float]) -> None:
    """Go on filling `out` until it is full, the batch is used up, or there is a fault."""
    counts = screen.counts
    for i in range(batch.length):
        if counts.accepted == out.length or screen.fault:
            return
        tick(counts)
        screen.x, screen.log_proposal = batch[i], log_batch[i]
        out[counts.accepted] = screen.x
        accepted = int(_accepts(screen))  # as a number, since a branch on it would be mispredicted
        counts.proposals += 1
        counts.accepted += accepted
        screen.rejections = (screen.rejections + 1) & (accepted - 1)
        if screen.rejections >= PATIENCE and not screen.fault:
            earlier = counts.proposals - screen.rejections
            if screen.rejections * counts.accepted >= _PATIENCE_IN_WAITS * earlier:
                screen.fault = NOTHING_ACCEPTED


@kernel
def _accepts(screen: Screen) -> bool:
    x, envelope = screen.x, screen.log_proposal + screen.log_bound
    if abs(x) == inf:
        return False
    if isnan(x) or isnan(envelope):
        screen.fault = BAD_PROPOSAL
        return False
    u = uniform(screen.stream)
    squeeze = screen.log_squeeze = _call(screen.squeeze, x) if screen.squeeze.shim else -inf
    if squeeze > -inf and under(u, squeeze - envelope):
        if squeeze < envelope - NOISE or (squeeze <= envelope and screen.audits >= _AUDITS):
            screen.counts.squeezed += 1
            return True
        screen.audits += 1
    screen.counts.evaluations += 1
    value = screen.value = _call(screen.density, x)
    error = NOISE + 8 * ROUNDING * abs(value) if value > -inf else 0.0
    if not value < inf:
        screen.fault = BAD_DENSITY
    elif isnan(squeeze):
        screen.fault = BAD_SQUEEZE
    elif value > envelope + error:
        screen.fault = ENVELOPE_VIOLATED
    elif squeeze > value + error:
        screen.fault = SQUEEZE_VIOLATED
    return value > -inf and under(u, value - envelope)
