"""The commonest Gibbs draw, without a hull: two tangents or two chords that straddle the mode.

These are the steps of `begin` and `next_draw`, with the same places and checks, on a few numbers and
with next to no branches. Proposals come from the first envelope alone. One further point rejects and
accepts for free what it can, so evaluations are nearly as few as with a hull. `shortcut.py` takes
one state through the steps in registers, and `batch.py` takes many through each step in turn.
Anything unusual hands the evaluations to a hull, and the draw goes on there.
"""

from math import inf, nan

import numpy as np

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.structs import Struct, local, struct
from ..hull.evaluation import ordinary
from ..hull.noise import DEEP, NOISE, ROUNDING
from ..points.operations import WIDTH
from ..search.places import chord_step, first_place, next_hints, second_place, third_place
from ..search.probe import TOWERING, aim, normal_through, stride
from ..search.settling import REACH, resolvable
from ..tape.inline_math import inline_exp

MOST_WAITING = 12  # evaluations
_PROPOSALS = 30  # then the envelope is too loose to go on with
ACCEPT, REJECT, EVALUATE, FALL_BACK = range(4)
# Of chords: slope times width, and rise above the middle point. Tuned as in `places.py`.
_FLATTEST, _HIGHEST_OVER = 0.25, 2.8


@struct
class Evaluation(Struct):
    LANES = WIDTH

    x: float
    value: float
    slope: float


@struct
class Variates(Struct):
    """The random numbers of one proposal."""

    LANES = WIDTH

    side: float  # uniform
    fall: float  # exponential: of the envelope, from the top of a piece to the proposal
    drop: float  # exponential: from there to the level that is tested


@struct
class TwoTangents(Struct):
    LANES = WIDTH

    phase: int  # in a batch, what it needs next
    lower: float
    upper: float
    centre: float  # the hints, as in a hull
    scale: float
    hints: int
    row: int
    waiting: int  # evaluations so far, of which a hull would have to catch up
    proposals: int
    fresh: Evaluation  # the place to evaluate next, and then what is found there
    left: Evaluation  # of chords, `slope` is that of the chord to the middle
    middle: Evaluation  # with tangents, the top of the envelope
    right: Evaluation
    extra: Evaluation  # a point that the envelope does not use, or else a copy of the left one
    mode: float  # of a normal fit
    width: float
    left_length: float  # over which each tail falls by 1
    right_length: float
    left_mass: float  # cumulative, from the left tail to the right one; tangents have only the first and the last
    inner_left_mass: float
    inner_right_mass: float
    area: float
    margin: float  # by which the envelope is raised, for noise
    envelope: float  # at a proposal; NaN unless it needs an evaluation
    level: float  # the proposal is a draw if the density is higher
    ceiling: float  # what is known to bound the density there
    squeeze: float


_evaluation = local(Evaluation)


@kernel
def _pick(condition: bool, chosen: Evaluation, otherwise: Evaluation, evaluation: Evaluation) -> None:
    evaluation.x = select(condition, chosen.x, otherwise.x)
    evaluation.value = select(condition, chosen.value, otherwise.value)
    evaluation.slope = select(condition, chosen.slope, otherwise.slope)


@kernel
def _copy(source: Evaluation, evaluation: Evaluation) -> None:
    evaluation.x, evaluation.value, evaluation.slope = source.x, source.value, source.slope


@kernel
def _agree(one: Evaluation, other: Evaluation) -> bool:
    """Whether each lies under the other's tangent. If not, a hull decides whether noise excuses that."""
    rise, run = other.value - one.value, other.x - one.x
    return (rise - NOISE <= one.slope * run) & (rise + NOISE >= other.slope * run)


@kernel
def is_inside(state: TwoTangents) -> bool:
    return (state.lower < state.fresh.x) & (state.fresh.x < state.upper)


@kernel
def take_evaluation(state: TwoTangents, value: float, slope: float, copy: Evaluation) -> None:
    """Take an evaluation, and keep a copy for a hull."""
    state.fresh.value, state.fresh.slope = value, slope
    copy.x, copy.value, copy.slope = state.fresh.x, value, slope
    state.waiting += 1


@kernel
def is_ordinary(state: TwoTangents) -> bool:
    return ordinary(state.fresh.value, state.fresh.slope)


@kernel
def place_first(state: TwoTangents) -> None:
    state.waiting, state.proposals, state.envelope = 0, 0, nan
    state.fresh.x = first_place(state.lower, state.upper, state.centre, state.scale, state.hints)


@kernel
def place_second(state: TwoTangents, tangents: bool, damped: bool) -> None:
    first = state.left
    _copy(state.fresh, first)
    state.fresh.x = second_place(
        state.lower, state.upper, state.centre, state.scale, first.x, first.slope, tangents, damped
    )


@kernel
def take_second(state: TwoTangents, tangents: bool) -> bool:
    """False for a fallback. Chords need a third point, so that is placed at once."""
    fresh, left, right = state.fresh, state.left, state.right
    agreed, after = _agree(left, fresh) | (not tangents), left.x < fresh.x
    _pick(after, fresh, left, right)
    _pick(after, left, fresh, left)
    _copy(left, state.extra)
    if tangents:
        state.mode, state.width = normal_through(left.x, left.slope, right.x, right.slope)
    else:
        fresh.x = third_place(state.lower, state.upper, state.scale, left.x, left.value, right.x, right.value)
    return agreed


@kernel
def straddles(state: TwoTangents, tangents: bool) -> bool:
    """Whether the outer lines make a good envelope. Chords must be neither flat nor far above the other's interval."""
    left, middle, right = state.left, state.middle, state.right
    if tangents:
        reach = REACH * (right.x - left.x)
        return (min(left.slope, -right.slope) * reach >= 1.0) & (abs(left.value - right.value) <= DEEP)
    over = max(-right.slope * (middle.x - left.x), left.slope * (right.x - middle.x))
    depth = middle.value - min(left.value, right.value)
    return (min(left.slope, -right.slope) * state.width > _FLATTEST) & (over < _HIGHEST_OVER) & (depth <= DEEP)


@kernel
def place_further(state: TwoTangents, tangents: bool) -> bool:
    """Step to where the envelope is worst. The point that will not be needed becomes the extra one."""
    left, middle, right, extra = state.left, state.middle, state.right, state.extra
    span = right.x - left.x
    if tangents:
        onward = state.mode - left.x > right.x - state.mode
        _pick(onward, right, left, extra)
        side, origin = select(onward, 1.0, -1.0), extra.x
        distance = min(aim(tangents, side * (state.mode - origin), state.width), 4 * span)
    else:
        flat = min(left.slope, -right.slope) * state.width <= _FLATTEST
        onward = select(flat, left.slope + right.slope, left.x + right.x - 2 * middle.x) > 0.0
        outward = select(onward, right.slope, -left.slope) > 0.0
        drop_left = onward == outward
        side, origin = select(onward, 1.0, -1.0), select(outward, select(onward, right.x, left.x), middle.x)
        _pick(drop_left, left, right, extra)
        _pick(drop_left, middle, left, left)
        _pick(drop_left, right, middle, right)
        distance = min(chord_step(side * (state.mode - origin), state.width), 4 * span)
    state.fresh.x = stride(state.lower, state.upper, origin, side, distance)
    unhindered = (state.fresh.x == origin + side * distance) | (state.waiting == 2)  # a hull can use a near bound
    return unhindered & (state.width < REACH * span) & (state.waiting < (4 if tangents else 7))


@kernel
def take_further(state: TwoTangents, tangents: bool) -> bool:
    """False for a fallback."""
    fresh, left, middle, right = state.fresh, state.left, state.middle, state.right
    before, after = fresh.x < left.x, fresh.x > right.x
    if tangents:
        _pick(after, left, fresh, left)
        _pick(after, fresh, right, right)
        state.mode, state.width = normal_through(fresh.x, fresh.slope, state.extra.x, state.extra.slope)
        return _agree(fresh, state.extra)
    _pick(before, left, fresh, middle)
    _pick(after, right, middle, middle)
    _pick(before, fresh, left, left)
    _pick(after, fresh, right, right)
    left.slope = (middle.value - left.value) / (middle.x - left.x)
    right.slope = (right.value - middle.value) / (right.x - middle.x)
    state.mode, state.width = normal_through((left.x + middle.x) / 2, left.slope, (middle.x + right.x) / 2, right.slope)
    _pick((state.waiting == 3) | (middle.value - state.extra.value > DEEP), left, state.extra, state.extra)
    return left.slope > right.slope


@kernel
def make_envelope(state: TwoTangents, tangents: bool) -> bool:
    """Make the envelope, of which a bound only rejects a part. False for a fallback."""
    left, middle, right = state.left, state.middle, state.right
    error = ROUNDING * max(abs(left.value), abs(right.value))
    if tangents:  # two exponential tails, from where the tangents meet
        state.left_length, state.right_length = 1.0 / left.slope, -1.0 / right.slope
        span = right.x - left.x
        middle.x = left.x + (right.value - left.value - span * right.slope) / (left.slope - right.slope)
        middle.value = max(_tangent(left, middle.x), _tangent(right, middle.x))
        state.left_mass, state.area, state.margin = state.left_length, state.left_length + state.right_length, error
        towering = middle.value - max(left.value, right.value)
    else:  # each chord bounds the tail beside it, and the other chord's interval
        first, second, slack = middle.x - left.x, right.x - middle.x, 2 * (NOISE + error)
        state.left_length = first / (middle.value - left.value - slack)
        state.right_length = second / (middle.value - right.value - slack)
        over_first, over_second = first / state.right_length, second / state.left_length
        state.margin = slack * (1.0 + 2 * (first * first + second * second) / (first * second))
        state.left_mass = inline_exp(left.value - middle.value) * state.left_length
        state.inner_left_mass = state.left_mass + (inline_exp(over_first) - 1.0) * state.right_length
        state.inner_right_mass = state.inner_left_mass + (inline_exp(over_second) - 1.0) * state.left_length
        state.area = state.inner_right_mass + inline_exp(right.value - middle.value) * state.right_length
        towering = select(min(over_first, over_second) > 1e-4, 0.0, inf)
    return resolvable(middle.x, middle.value, state.area) & (towering <= TOWERING)


@kernel
def _tangent(evaluation: Evaluation, x: float) -> float:
    return evaluation.value + evaluation.slope * (x - evaluation.x)


@kernel
def _use_chord(state: TwoTangents, one: Evaluation, other: Evaluation, tangents: bool) -> None:
    """Between its ends a chord is a squeeze. Beyond them it is a ceiling, for want of tangents."""
    part = (state.fresh.x - one.x) / (other.x - one.x)  # NaN or infinite if the two are the same
    line, between = one.value + (other.value - one.value) * part, (part >= 0.0) & (part <= 1.0)
    state.squeeze = max(state.squeeze, select(between, line - state.margin, -inf))
    if not tangents:
        state.ceiling = min(
            state.ceiling, select(between | (one.x == other.x), inf, line + state.margin * (1.0 + abs(part)))
        )


@kernel
def make_proposal(state: TwoTangents, variates: Variates, tangents: bool) -> int:
    """Gives any of the four outcomes."""
    left, middle, right, extra = state.left, state.middle, state.right, state.extra
    mass = variates.side * state.area
    if tangents:
        x = middle.x + variates.fall * select(mass < state.left_mass, -state.left_length, state.right_length)
        envelope = middle.value - variates.fall
    else:
        on_left = mass < state.inner_left_mass
        inner = (mass >= state.left_mass) & (mass < state.inner_right_mass)
        end = select(on_left, left.x, right.x)
        length = select(on_left == inner, state.right_length, -state.left_length)
        rise = (middle.x - end) / length  # of an inner piece; wrapped at that, an exponential variate is truncated
        fall = variates.fall - select(inner, np.floor(variates.fall / rise) * rise, 0.0)
        x = end + fall * length
        envelope = select(inner, middle.value + rise, select(on_left, left.value, right.value)) - fall
    state.fresh.x, state.envelope = x, envelope + state.margin
    state.level = state.envelope - variates.drop
    state.ceiling = _tangent(extra, x) + state.margin if tangents else state.envelope
    one, other = _evaluation(), _evaluation()
    if tangents:  # the chord that spans x, from its nearest neighbours
        _pick((extra.x <= x) & (extra.x > left.x) | (x < left.x), extra, left, one)
        _pick((extra.x > x) & (extra.x < right.x) | (x > right.x), extra, right, other)
        _pick(x < left.x, left, other, other)
        _pick(x > right.x, right, one, one)
        state.squeeze = -inf
        _use_chord(state, one, other, True)
    else:
        chord = middle.value + select(x < middle.x, left.slope, right.slope) * (x - middle.x) - state.margin
        state.squeeze = select((left.x <= x) & (x <= right.x), chord, -inf)
        _pick(extra.x <= middle.x, left, right, one)
        _use_chord(state, extra, middle, False)
        _use_chord(state, extra, one, False)
    possible, sure = (state.level < state.ceiling) & is_inside(state), state.level < state.squeeze
    state.proposals += 1
    state.envelope = select(possible, state.envelope, nan)
    return ACCEPT if sure else (EVALUATE if possible else (REJECT if state.proposals < _PROPOSALS else FALL_BACK))


@kernel
def take_proposal(state: TwoTangents, tangents: bool) -> int:
    """ACCEPT, REJECT or FALL_BACK."""
    fresh = state.fresh
    usual = state.waiting < MOST_WAITING
    if tangents:
        usual &= _agree(fresh, state.left) & _agree(fresh, state.right) & _agree(fresh, state.extra)
    else:
        usual &= (state.squeeze <= fresh.value) & (fresh.value <= state.ceiling)
    _pick(state.middle.value - fresh.value < DEEP, fresh, state.extra, state.extra)  # a deep value may be noise
    return max(int(not state.level < fresh.value), FALL_BACK * (not usual))


@kernel
def finish(state: TwoTangents) -> float:
    """The accepted proposal. The hints become those for the next density."""
    x = state.fresh.x
    state.centre, state.scale = next_hints(state.lower, state.upper, state.mode, state.width, x, state.area)
    return x
