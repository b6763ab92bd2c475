"""The commonest Gibbs draw, kept in registers: a tangent on each side of the mode, and at most one more point.

These are the steps of `begin` and `next_draw`, with the same places and checks, but on local points
that never reach memory, which halves their cost. Proposals come from the two tangents alone. The
third point rejects and accepts for free what it can, so evaluations are nearly as few as with a hull.
Anything unusual hands the evaluations to the hull, and the draw goes on there.
"""

from math import exp, inf, isnan, log, nan

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.structs import Struct, local, struct
from ..hull.evaluation import call_density, ordinary
from ..hull.insertion import keep
from ..hull.intersections import intersection
from ..hull.noise import DEEP, ROUNDING
from ..hull.state import Hull, Point
from ..methods.concave import examine, overshoots
from ..search.probe import LOOSE, TOWERING, aim, normal_through, stride
from ..search.settling import REACH, resolvable
from ..search.start import first_place, open_further, second_place, set_next_hints, settle_opening
from .loop import adapt_to
from .stream import uniform

_MOST_WAITING = 7  # evaluations
_PROPOSALS = 20  # then the two tangents are too loose to go on with


@struct
class _Luck(Struct):
    """The random numbers of one proposal."""

    side: float
    fall: float  # of the envelope, from its top to the proposal
    drop: float  # from there to the level that is tested


@struct
class Handover(Struct):
    """What the shortcut leaves for the hull."""

    waiting: int  # evaluations
    pending: float  # if the last is a proposal, its uniform number; else NaN
    pending_envelope: float


_point, _luck = local(Point), local(_Luck)


@kernel
def try_shortcut(hull: Hull, handover: Handover) -> float:
    """A draw, or NaN if the hull must take over."""
    first, second, left, right, third = _point(), _point(), _point(), _point(), _point()
    luck = _luck()
    handover.waiting, handover.pending = 0, nan
    if not _evaluate(hull, handover, first, first_place(hull)):
        return nan
    _roll(hull, luck)  # early, so that the processor takes the logarithms while it waits for the density
    if not (_evaluate(hull, handover, second, second_place(hull, first.x, first.ahead)) and _agree(first, second)):
        return nan
    _pick(first.x < second.x, first, second, left)
    _pick(first.x < second.x, second, first, right)
    _pick(True, left, left, third)
    mode, width = normal_through(left.x, left.ahead, right.x, right.ahead)
    if not _straddle(left, right):
        if not width < REACH * (right.x - left.x):
            return nan
        side = 1.0 if mode - left.x > right.x - mode else -1.0
        _pick(side > 0.0, right, left, third)
        distance = min(aim(hull, side * (mode - third.x), width), 4 * (right.x - left.x))
        if not _evaluate(hull, handover, first, stride(hull, third.x, side, distance)):
            return nan
        agreed = _agree(first, third)
        _pick(side > 0.0, left, first, left)
        _pick(side > 0.0, first, right, right)
        if not agreed & _straddle(left, right):
            return nan
    return _draw(hull, handover, left, right, third, mode, width, luck)


@kernel
def _evaluate(hull: Hull, handover: Handover, point: Point, x: float) -> bool:
    """Evaluate into a local point, and keep a copy for the hull. False if it is no ordinary point."""
    if not hull.lower < x < hull.upper:
        return False
    value, slope, _ = call_density(hull, x)
    copy = _waiting(hull, handover.waiting)
    handover.waiting += 1
    point.x = copy.x = x
    point.value = copy.value = value
    point.ahead = copy.ahead = slope
    return ordinary(value, slope)


@kernel
def _waiting(hull: Hull, i: int) -> Point:
    """Storage in rows that the hull's first points do not reach."""
    return hull.density.points[_MOST_WAITING + i]


@kernel
def _pick(condition: bool, chosen: Point, otherwise: Point, point: Point) -> None:
    """Copy one of two points without a branch, and bound it as `bound_concave` does."""
    point.x = select(condition, chosen.x, otherwise.x)
    point.value = select(condition, chosen.value, otherwise.value)
    point.ahead = point.over_left = point.over_right = select(condition, chosen.ahead, otherwise.ahead)
    error = ROUNDING * abs(point.value)
    point.high, point.low = point.value + error, point.value - error


@kernel
def _agree(one: Point, other: Point) -> bool:
    return not overshoots(0.0, one, one.ahead, other) | overshoots(0.0, other, other.ahead, one)


@kernel
def _straddle(left: Point, right: Point) -> bool:
    reach = REACH * (right.x - left.x)
    return (left.ahead * reach >= 1.0) & (right.ahead * reach <= -1.0) & (abs(left.value - right.value) <= DEEP)


@kernel
def _chord(one: Point, other: Point, x: float) -> float:
    """The squeeze that two points give at x."""
    between = (one.x < x) != (other.x < x)
    return select(between, one.low + (other.low - one.low) / (other.x - one.x) * (x - one.x), -inf)


@kernel
def _draw(
    hull: Hull, handover: Handover, left: Point, right: Point, third: Point, mode: float, width: float, luck: _Luck
) -> float:
    """The envelope is two exponential tails from where the tangents meet; a bound only rejects."""
    proposal = _point()
    left_length, right_length = 1.0 / left.ahead, -1.0 / right.ahead
    area = left_length + right_length
    middle = intersection(0.0, left, right)
    top = max(_tangent(left, middle), _tangent(right, middle))
    if not resolvable(middle, top, area) or top - max(left.value, right.value) > TOWERING:
        return nan
    for attempt in range(_PROPOSALS):
        if attempt:
            _roll(hull, luck)
        x = middle + luck.fall * select(luck.side * area < left_length, -left_length, right_length)
        envelope = top - luck.fall
        level, squeeze = envelope - luck.drop, _chord(left, right, x)
        ceiling = inf
        if handover.waiting > 2:
            ceiling = _tangent(third, x)
            squeeze = max(squeeze, max(_chord(left, third, x), _chord(third, right, x)))
        if not level < squeeze:
            if not (level < ceiling) & (hull.lower < x) & (x < hull.upper):
                continue
            usual = _evaluate(hull, handover, proposal, x) & (envelope - proposal.value < LOOSE)
            usual &= _agree(proposal, left) & _agree(proposal, right) & _agree(proposal, third)
            if not usual or handover.waiting == _MOST_WAITING:
                handover.pending, handover.pending_envelope = exp(-luck.drop), envelope
                return nan
            if not level < proposal.value:
                _pick(True, proposal, proposal, third)
                continue
        set_next_hints(hull, mode, width, x, area)
        return x
    return nan


@kernel
def _tangent(point: Point, x: float) -> float:
    return point.high + point.ahead * (x - point.x)


@kernel
def _roll(hull: Hull, luck: _Luck) -> None:
    luck.side = uniform(hull.stream)
    luck.fall, luck.drop = -log(1.0 - uniform(hull.stream)), -log(uniform(hull.stream))


@kernel
def catch_up(hull: Hull, handover: Handover) -> float:
    """Give the hull the shortcut's evaluations. If the last was a proposal that it accepts, gives that; else NaN."""
    last = handover.waiting - 1
    for i in range(handover.waiting):
        point = _waiting(hull, i)
        examine(hull, point.x, point.value, point.ahead, 1.0)
        if i == last and not isnan(handover.pending):
            x, value = hull.density.fresh.x, hull.density.fresh.value
            return x if adapt_to(hull, x, value, handover.pending_envelope, handover.pending) else nan
        keep(hull)
    if handover.waiting < 2:
        open_further(hull)
    settle_opening(hull)
    return nan
