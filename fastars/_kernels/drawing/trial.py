"""The commonest Gibbs draw, without a hull: two tangents or two chords that straddle the mode.

These are the steps of `begin` and `next_draw`, with the same places and checks, on a few numbers and
with next to no branches. Proposals come from the first envelope alone. One further point rejects and
accepts for free what it can, so evaluations are nearly as few as with a hull. `shortcut.py` takes
one trial through the steps in registers, and `batch.py` takes many through each step in turn.
Anything unusual hands the evaluations to a hull, and the draw goes on there.
"""

from math import inf, nan

import numpy as np

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.structs import Struct, local, struct
from ..formula.pointwise import WIDTH
from ..hull.evaluation import ordinary
from ..hull.noise import DEEP, NOISE, ROUNDING
from ..search.places import chord_step, first_place, next_hints, second_place, third_place
from ..search.probe import TOWERING, aim, normal_through, stride
from ..search.settling import REACH, resolvable
from .inline_math import inline_exp

MOST_WAITING = 12  # evaluations
_PROPOSALS = 30  # then the envelope is too loose to go on with
ACCEPT, REJECT, EVALUATE, HAND_OVER = range(4)
# Of chords: slope times width, and rise above the middle point. Tuned as in `places.py`.
_FLATTEST, _HIGHEST_OVER = 0.25, 2.8


@struct
class Reading(Struct):
    LANES = WIDTH

    x: float
    value: float
    slope: float


@struct
class Luck(Struct):
    """The random numbers of one proposal."""

    LANES = WIDTH

    side: float  # uniform
    fall: float  # exponential: of the envelope, from the top of a piece to the proposal
    drop: float  # exponential: from there to the level that is tested


@struct
class Trial(Struct):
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
    fresh: Reading  # the place to evaluate next, and then what is found there
    left: Reading  # of chords, `slope` is that of the chord to the middle
    middle: Reading  # with tangents, the top of the envelope
    right: Reading
    extra: Reading  # a point that the envelope does not use, or else a copy of the left one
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


_reading = local(Reading)


@kernel
def _pick(condition: bool, chosen: Reading, otherwise: Reading, reading: Reading) -> None:
    reading.x = select(condition, chosen.x, otherwise.x)
    reading.value = select(condition, chosen.value, otherwise.value)
    reading.slope = select(condition, chosen.slope, otherwise.slope)


@kernel
def _copy(source: Reading, reading: Reading) -> None:
    reading.x, reading.value, reading.slope = source.x, source.value, source.slope


@kernel
def _agree(one: Reading, other: Reading) -> bool:
    """Whether each lies under the other's tangent. If not, a hull decides whether noise excuses that."""
    rise, run = other.value - one.value, other.x - one.x
    return (rise - NOISE <= one.slope * run) & (rise + NOISE >= other.slope * run)


@kernel
def is_inside(trial: Trial) -> bool:
    return (trial.lower < trial.fresh.x) & (trial.fresh.x < trial.upper)


@kernel
def take_reading(trial: Trial, value: float, slope: float, copy: Reading) -> None:
    """Take an evaluation, and keep a copy for a hull."""
    trial.fresh.value, trial.fresh.slope = value, slope
    copy.x, copy.value, copy.slope = trial.fresh.x, value, slope
    trial.waiting += 1


@kernel
def is_ordinary(trial: Trial) -> bool:
    return ordinary(trial.fresh.value, trial.fresh.slope)


@kernel
def place_first(trial: Trial) -> None:
    trial.waiting, trial.proposals, trial.envelope = 0, 0, nan
    trial.fresh.x = first_place(trial.lower, trial.upper, trial.centre, trial.scale, trial.hints)


@kernel
def place_second(trial: Trial, tangents: bool) -> None:
    first = trial.left
    _copy(trial.fresh, first)
    trial.fresh.x = second_place(trial.lower, trial.upper, trial.centre, trial.scale, first.x, first.slope, tangents)


@kernel
def take_second(trial: Trial, tangents: bool) -> bool:
    """False for a hand-over. Chords need a third point, so that is placed at once."""
    fresh, left, right = trial.fresh, trial.left, trial.right
    agreed, after = _agree(left, fresh) | (not tangents), left.x < fresh.x
    _pick(after, fresh, left, right)
    _pick(after, left, fresh, left)
    _copy(left, trial.extra)
    if tangents:
        trial.mode, trial.width = normal_through(left.x, left.slope, right.x, right.slope)
    else:
        fresh.x = third_place(trial.lower, trial.upper, trial.scale, left.x, left.value, right.x, right.value)
    return agreed


@kernel
def straddles(trial: Trial, tangents: bool) -> bool:
    """Whether the outer lines make a good envelope. Chords must be neither flat nor far above the other's interval."""
    left, middle, right = trial.left, trial.middle, trial.right
    if tangents:
        reach = REACH * (right.x - left.x)
        return (min(left.slope, -right.slope) * reach >= 1.0) & (abs(left.value - right.value) <= DEEP)
    over = max(-right.slope * (middle.x - left.x), left.slope * (right.x - middle.x))
    depth = middle.value - min(left.value, right.value)
    return (min(left.slope, -right.slope) * trial.width > _FLATTEST) & (over < _HIGHEST_OVER) & (depth <= DEEP)


@kernel
def place_further(trial: Trial, tangents: bool) -> bool:
    """Step to where the envelope is worst. The point that will not be needed becomes the extra one."""
    left, middle, right, extra = trial.left, trial.middle, trial.right, trial.extra
    span = right.x - left.x
    if tangents:
        onward = trial.mode - left.x > right.x - trial.mode
        _pick(onward, right, left, extra)
        side, origin = select(onward, 1.0, -1.0), extra.x
        distance = min(aim(tangents, side * (trial.mode - origin), trial.width), 4 * span)
    else:
        flat = min(left.slope, -right.slope) * trial.width <= _FLATTEST
        onward = select(flat, left.slope + right.slope, left.x + right.x - 2 * middle.x) > 0.0
        outward = select(onward, right.slope, -left.slope) > 0.0
        drop_left = onward == outward
        side, origin = select(onward, 1.0, -1.0), select(outward, select(onward, right.x, left.x), middle.x)
        _pick(drop_left, left, right, extra)
        _pick(drop_left, middle, left, left)
        _pick(drop_left, right, middle, right)
        distance = min(chord_step(side * (trial.mode - origin), trial.width), 4 * span)
    trial.fresh.x = stride(trial.lower, trial.upper, origin, side, distance)
    unhindered = (trial.fresh.x == origin + side * distance) | (trial.waiting == 2)  # a hull can use a near bound
    return unhindered & (trial.width < REACH * span) & (trial.waiting < (4 if tangents else 7))


@kernel
def take_further(trial: Trial, tangents: bool) -> bool:
    """False for a hand-over."""
    fresh, left, middle, right = trial.fresh, trial.left, trial.middle, trial.right
    before, after = fresh.x < left.x, fresh.x > right.x
    if tangents:
        _pick(after, left, fresh, left)
        _pick(after, fresh, right, right)
        trial.mode, trial.width = normal_through(fresh.x, fresh.slope, trial.extra.x, trial.extra.slope)
        return _agree(fresh, trial.extra)
    _pick(before, left, fresh, middle)
    _pick(after, right, middle, middle)
    _pick(before, fresh, left, left)
    _pick(after, fresh, right, right)
    left.slope = (middle.value - left.value) / (middle.x - left.x)
    right.slope = (right.value - middle.value) / (right.x - middle.x)
    trial.mode, trial.width = normal_through((left.x + middle.x) / 2, left.slope, (middle.x + right.x) / 2, right.slope)
    _pick((trial.waiting == 3) | (middle.value - trial.extra.value > DEEP), left, trial.extra, trial.extra)
    return left.slope > right.slope


@kernel
def make_envelope(trial: Trial, tangents: bool) -> bool:
    """Make the envelope, of which a bound only rejects a part. False for a hand-over."""
    left, middle, right = trial.left, trial.middle, trial.right
    error = ROUNDING * max(abs(left.value), abs(right.value))
    if tangents:  # two exponential tails, from where the tangents meet
        trial.left_length, trial.right_length = 1.0 / left.slope, -1.0 / right.slope
        span = right.x - left.x
        middle.x = left.x + (right.value - left.value - span * right.slope) / (left.slope - right.slope)
        middle.value = max(_tangent(left, middle.x), _tangent(right, middle.x))
        trial.left_mass, trial.area, trial.margin = trial.left_length, trial.left_length + trial.right_length, error
        towering = middle.value - max(left.value, right.value)
    else:  # each chord bounds the tail beside it, and the other chord's interval
        first, second, slack = middle.x - left.x, right.x - middle.x, 2 * (NOISE + error)
        trial.left_length = first / (middle.value - left.value - slack)
        trial.right_length = second / (middle.value - right.value - slack)
        over_first, over_second = first / trial.right_length, second / trial.left_length
        trial.margin = slack * (1.0 + 2 * (first * first + second * second) / (first * second))
        trial.left_mass = inline_exp(left.value - middle.value) * trial.left_length
        trial.inner_left_mass = trial.left_mass + (inline_exp(over_first) - 1.0) * trial.right_length
        trial.inner_right_mass = trial.inner_left_mass + (inline_exp(over_second) - 1.0) * trial.left_length
        trial.area = trial.inner_right_mass + inline_exp(right.value - middle.value) * trial.right_length
        towering = select(min(over_first, over_second) > 1e-4, 0.0, inf)
    return resolvable(middle.x, middle.value, trial.area) & (towering <= TOWERING)


@kernel
def _tangent(reading: Reading, x: float) -> float:
    return reading.value + reading.slope * (x - reading.x)


@kernel
def _use_chord(trial: Trial, one: Reading, other: Reading, tangents: bool) -> None:
    """Between its ends a chord is a squeeze. Beyond them it is a ceiling, for want of tangents."""
    part = (trial.fresh.x - one.x) / (other.x - one.x)  # NaN or infinite if the two are the same
    line, between = one.value + (other.value - one.value) * part, (part >= 0.0) & (part <= 1.0)
    trial.squeeze = max(trial.squeeze, select(between, line - trial.margin, -inf))
    if not tangents:
        trial.ceiling = min(
            trial.ceiling, select(between | (one.x == other.x), inf, line + trial.margin * (1.0 + abs(part)))
        )


@kernel
def make_proposal(trial: Trial, luck: Luck, tangents: bool) -> int:
    """Gives any of the four outcomes."""
    left, middle, right, extra = trial.left, trial.middle, trial.right, trial.extra
    mass = luck.side * trial.area
    if tangents:
        x = middle.x + luck.fall * select(mass < trial.left_mass, -trial.left_length, trial.right_length)
        envelope = middle.value - luck.fall
    else:
        on_left = mass < trial.inner_left_mass
        inner = (mass >= trial.left_mass) & (mass < trial.inner_right_mass)
        end = select(on_left, left.x, right.x)
        length = select(on_left == inner, trial.right_length, -trial.left_length)
        rise = (middle.x - end) / length  # of an inner piece; wrapped at that, an exponential variate is truncated
        fall = luck.fall - select(inner, np.floor(luck.fall / rise) * rise, 0.0)
        x = end + fall * length
        envelope = select(inner, middle.value + rise, select(on_left, left.value, right.value)) - fall
    trial.fresh.x, trial.envelope = x, envelope + trial.margin
    trial.level = trial.envelope - luck.drop
    trial.ceiling = _tangent(extra, x) + trial.margin if tangents else trial.envelope
    one, other = _reading(), _reading()
    if tangents:  # the chord that spans x, from its nearest neighbours
        _pick((extra.x <= x) & (extra.x > left.x) | (x < left.x), extra, left, one)
        _pick((extra.x > x) & (extra.x < right.x) | (x > right.x), extra, right, other)
        _pick(x < left.x, left, other, other)
        _pick(x > right.x, right, one, one)
        trial.squeeze = -inf
        _use_chord(trial, one, other, True)
    else:
        chord = middle.value + select(x < middle.x, left.slope, right.slope) * (x - middle.x) - trial.margin
        trial.squeeze = select((left.x <= x) & (x <= right.x), chord, -inf)
        _pick(extra.x <= middle.x, left, right, one)
        _use_chord(trial, extra, middle, False)
        _use_chord(trial, extra, one, False)
    possible, sure = (trial.level < trial.ceiling) & is_inside(trial), trial.level < trial.squeeze
    trial.proposals += 1
    trial.envelope = select(possible, trial.envelope, nan)
    return ACCEPT if sure else (EVALUATE if possible else (REJECT if trial.proposals < _PROPOSALS else HAND_OVER))


@kernel
def take_proposal(trial: Trial, tangents: bool) -> int:
    """ACCEPT, REJECT or HAND_OVER."""
    fresh = trial.fresh
    usual = trial.waiting < MOST_WAITING
    if tangents:
        usual &= _agree(fresh, trial.left) & _agree(fresh, trial.right) & _agree(fresh, trial.extra)
    else:
        usual &= (trial.squeeze <= fresh.value) & (fresh.value <= trial.ceiling)
    _pick(trial.middle.value - fresh.value < DEEP, fresh, trial.extra, trial.extra)  # a deep value may be noise
    return max(int(not trial.level < fresh.value), HAND_OVER * (not usual))


@kernel
def finish(trial: Trial) -> float:
    """The accepted proposal. The hints become those for the next density."""
    x = trial.fresh.x
    trial.centre, trial.scale = next_hints(trial.lower, trial.upper, trial.mode, trial.width, x, trial.area)
    return x
