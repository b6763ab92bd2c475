"""Rejection under a user's own envelope. It has no hull, so it has a loop of its own."""

from math import inf, isnan

from ..._native.jit import entry, kernel
from ..._native.shim import call_shim
from ..._native.structs import Rows, Struct, struct
from ..hull.evaluation import tick
from ..hull.noise import NOISE, ROUNDING
from ..hull.state import Counts, UniformStream
from .loop import PATIENCE, under
from .uniforms import uniform

# Why a run stopped.
BAD_PROPOSAL, BAD_DENSITY, BAD_SQUEEZE, ENVELOPE_VIOLATED, SQUEEZE_VIOLATED, NOTHING_ACCEPTED = range(1, 7)

_AUDITS = 64  # a squeeze that touches the envelope passes every proposal, so check it this often in a block
_PATIENCE_IN_WAITS = 50  # a run of rejections this many times the mean has probability 2e-22


@struct
class Callee(Struct):
    shim: int  # 0 for none
    args: int


@struct
class RejectionState(Struct):
    """The state of one block of draws."""

    density: Callee
    squeeze: Callee
    log_bound: float
    counts: Counts
    stream: UniformStream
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
def decide_proposals(state: RejectionState, batch: Rows[float], log_batch: Rows[float], out: Rows[float]) -> None:
    """Go on filling `out` until it is full, the batch is used up, or there is a fault."""
    counts = state.counts
    for i in range(batch.length):
        if counts.accepted == out.length or state.fault:
            return
        tick(counts)
        state.x, state.log_proposal = batch[i], log_batch[i]
        out[counts.accepted] = state.x
        accepted = int(_accepts(state))  # as a number, since a branch on it would be mispredicted
        counts.proposals += 1
        counts.accepted += accepted
        state.rejections = (state.rejections + 1) & (accepted - 1)
        if state.rejections >= PATIENCE and not state.fault:
            earlier = counts.proposals - state.rejections
            if state.rejections * counts.accepted >= _PATIENCE_IN_WAITS * earlier:
                state.fault = NOTHING_ACCEPTED


@kernel
def _accepts(state: RejectionState) -> bool:
    x, envelope = state.x, state.log_proposal + state.log_bound
    if abs(x) == inf:
        return False
    if isnan(x) or isnan(envelope):
        state.fault = BAD_PROPOSAL
        return False
    u = uniform(state.stream)
    squeeze = state.log_squeeze = _call(state.squeeze, x) if state.squeeze.shim else -inf
    if squeeze > -inf and under(u, squeeze - envelope):
        if squeeze < envelope - NOISE or (squeeze <= envelope and state.audits >= _AUDITS):
            state.counts.squeezed += 1
            return True
        state.audits += 1
    state.counts.evaluations += 1
    value = state.value = _call(state.density, x)
    error = NOISE + 8 * ROUNDING * abs(value) if value > -inf else 0.0
    if not value < inf:
        state.fault = BAD_DENSITY
    elif isnan(squeeze):
        state.fault = BAD_SQUEEZE
    elif value > envelope + error:
        state.fault = ENVELOPE_VIOLATED
    elif squeeze > value + error:
        state.fault = SQUEEZE_VIOLATED
    return value > -inf and under(u, value - envelope)
