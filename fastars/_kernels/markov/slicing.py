"""One step of slice sampling, with doubling and shrinkage (Neal 2003, figures 4 to 6).

Places are kept as offsets from the current value, so that doubling gets under way however far out that lies.
"""

from math import inf, log, nan

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.shim import SLOPES_UNKNOWN, call_shim, try_shim
from ..._native.structs import Struct, local, struct
from ..drawing.request import FEWEST_WORK_BYTES, Request, raise_fault
from ..drawing.uniforms import uniform
from ..hull import faults
from ..hull.evaluation import HUGE, QUIETLY
from ..hull.state import UniformStream, hull_at
from ..search.probe import stride

_WIDTHS_PER_SCALE = 3.0  # a slice of a normal density is about so many standard deviations wide
_WIDEST = 1e290
_SHRINKS = 4_000  # from the widest interval to the narrowest takes about 2,700
_DIED_OUT = 20.0  # below the slice


@struct
class Slice(Struct):
    shim: int
    args: int
    manner: int  # the row for a call that must not fail
    lower: float
    upper: float
    x: float
    level: float
    value: float  # at x; during a step, at the latest place
    evaluations: int


_state, _stream = local(Slice), local(UniformStream)


@kernel
def _holds(state: Slice, offset: float) -> bool:
    """Whether the slice holds a place."""
    x = state.x + offset
    if not state.lower < x < state.upper:
        return False
    state.evaluations += 1
    state.value = value = try_shim(state.shim, x, state.args, state.manner)
    if not value < HUGE:
        state.evaluations += _excuse(
            state.shim, state.args, state.manner, state.x, state.level, x, state.lower, state.upper
        )
        return False
    return value > state.level


@entry
def _excuse(
    shim: int, args: int, manner: int, inside: float, level: float, failed: float, lower: float, upper: float
) -> int:
    """Doubling looks far out, where a formula may fail. Raise, unless the density dies out well before that."""
    near, far = 0.0, failed - inside
    for trial in range(200):
        offset = far / 16 if near == 0.0 else near / 2 + far / 2
        value = try_shim(shim, inside + offset, args, manner)
        if value < level - _DIED_OUT:
            return trial + 1
        near, far = (offset, far) if value < HUGE else (near, offset)
        if abs(far - near) < 0.02 * abs(far):
            break
    raise_fault(faults.BAD_VALUE, failed, call_shim(shim, failed, args, 0)[0], lower, upper)  # or its own exception
    return 0


@entry
def slice_once(request: Request) -> float:
    """Step once, or raise."""
    state, stream = _state(), _stream()
    stream.next_double, stream.state = request.next_double, request.state
    state.shim, state.args, state.manner = request.shim, request.args, QUIETLY * (request.slopes == SLOPES_UNKNOWN)
    state.lower, state.upper, state.x, state.evaluations = request.lower, request.upper, request.current, 1
    width = _WIDTHS_PER_SCALE * (request.scale if request.has_scale else 1.0)
    if not ((state.lower < state.x) & (state.x < state.upper) & (width > 0.0) & (width < _WIDEST)):
        state.x, width = _check(request), min(width, _WIDEST / 4)
    if request.work and request.work_bytes < FEWEST_WORK_BYTES:
        raise_fault(faults.BAD_WORK, nan, nan, nan, nan)
    state.value = call_shim(state.shim, state.x, state.args, 0)[0]
    x = slice_from(state, stream, width, True)
    if request.work:
        hull_at(request.work).counts.evaluations += state.evaluations
    return x


@kernel
def slice_from(state: Slice, stream: UniformStream, width: float, doubling: bool) -> float:
    """The new place, whose value it leaves in the state. Without `doubling` it moves by less than the width."""
    value = state.value
    if not abs(value) < HUGE:
        raise_fault(faults.EMPTY_CURRENT if value < 0.0 else faults.BAD_VALUE, state.x, value, state.lower, state.upper)
    state.level = value + log(1.0 - uniform(stream))
    left = -width * uniform(stream)
    right = left + width
    in_left, in_right = doubling and _holds(state, left), doubling and _holds(state, right)
    while in_left | in_right:
        if right - left > _WIDEST:
            raise_fault(faults.NO_DECAY, state.x + (left if in_left else right), state.level, nan, nan)
        if uniform(stream) < 0.5:
            left -= right - left
            in_left = _holds(state, left)
        else:
            right += right - left
            in_right = _holds(state, right)
    low, high, offset = max(left, state.lower - state.x), min(right, state.upper - state.x), 0.0
    for _ in range(_SHRINKS):
        offset = low + (high - low) * uniform(stream)
        if state.x + offset == state.x:
            break
        if _holds(state, offset):
            found = state.value
            if _reversible(state, offset, left, right, width):
                value = found
                break
        low, high, offset = select(offset < 0.0, offset, low), select(offset < 0.0, high, offset), 0.0
    state.value = value
    return state.x + offset


@kernel
def _reversible(state: Slice, offset: float, left: float, right: float, width: float) -> bool:
    """Whether doubling from the new place could have found the same interval."""
    parted = False
    in_left = in_right = 0  # 1 or 0 once it is known whether the slice holds that end, and -1 until then
    while right - left > 1.1 * width:
        middle = left / 2 + right / 2
        if not left < middle < right:
            break
        parted |= (middle > 0.0) != (offset < middle)
        if offset < middle:
            right, in_right = middle, -1
        else:
            left, in_left = middle, -1
        for turn in range(2 if parted else 0):  # first the end towards the current value, the likelier to be held
            if in_left <= 0 and in_right <= 0:
                on_left = (offset > 0.0) == (turn == 0)
                if (in_left if on_left else in_right) < 0:
                    held = int(_holds(state, left if on_left else right))
                    in_left, in_right = (held, in_right) if on_left else (in_left, held)
        if parted and in_left == 0 and in_right == 0:
            return False
    return True


@entry
def _check(request: Request) -> float:
    """Raise for a wrong argument. Gives the current value, moved off a bound."""
    x, lower, upper = request.current, request.lower, request.upper
    if not lower < upper:
        raise_fault(faults.BAD_DOMAIN, nan, nan, lower, upper)
    if request.has_scale and not 0.0 < request.scale < inf:
        raise_fault(faults.BAD_SCALE, request.scale, nan, lower, upper)
    if not (lower <= x <= upper and abs(x) < inf):
        raise_fault(faults.BAD_CURRENT, x, nan, lower, upper)
    if lower < x < upper:
        return x
    return stride(lower, upper, x, 1.0 if x == lower else -1.0, 1e-3 * (request.scale if request.has_scale else 1.0))
