"""Cutting a domain into boxes with flat bounds, each time where the gap between those bounds holds the most mass.

Masses and volumes are logarithms. A box is *remote* if it lies far beyond all that seem to hold mass, or if it seems
to hold none and is within `TINY` of zero. There a formula may cancel or overflow, so that no number of boxes would
bound it, and only so many splits are spent on those.
"""

from math import exp, inf, log, log1p

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, local, stack_storage, struct, viewer
from ..._native.vectors import lane_of
from ..points.operations import decayed
from ..proof.cell import NOTHING, SMALLEST, cut_in_exponent
from ..proof.splitting import Policy
from ..tape.inline_math import inline_log
from ..tape.lane_interpreter import Enclosed, enclose_boxes, put_span, span_storage
from ..tape.lanes import BOXES, MOST_DIMENSIONS
from ..tape.steps import PARTIAL, SMOOTH, UNDEFINED, Program

FARTHEST = 1e150  # where the boxes end, since squares are about to overflow
FAR, TINY = 1e100, 1e-100  # mass beyond the one has not fallen off; a side within the other is not cut for a pole
FINEST = 2.0**-46  # nor is one that is narrower than this part of its size
UNDEFINED_PLACES = 16
_DROPPED = 45.0  # a box with an upper mass so far under the lower mass of all is left out, which 2^18 of cannot show
_LOOSE = 12.0  # by which a box's upper bound passes its central value, from which it is cut in the exponent
_BATCH = 2.0  # boxes whose gaps lie within so much of the largest are split in one round


@struct
class JointBox(Struct):
    low: float
    high: float
    seen: float  # the value at its centre
    noise: float  # of that
    volume: float
    gap: float  # the mass between its bounds
    axis: int  # to cut; or -1 if that takes trials
    depth: int


@struct
class Partition(Struct):
    program: int  # the address of the formula, ready to run on boxes
    dimensions: int
    policy: Policy
    boxes: Rows[JointBox]
    sides: Rows[float]  # the two ends of each, for each box
    count: int
    chosen: Rows[int]  # room for a list of boxes
    estimate: float  # of the whole mass, from the values at the centres
    reach: Rows[float]  # on each axis, beyond which a box is remote
    enclosures: int  # that may still be spent, and splits of remote boxes
    allowance: int
    undefined: Rows[float]  # the centres of the latest boxes on which the formula has no value
    undefined_count: int


_program_at, _enclosed, _trial, _scores = viewer(Program), local(Enclosed), local(JointBox), stack_storage(8 * BOXES)


@kernel
def _sides(own: Partition, i: int) -> tuple[int, int]:
    """Their address and number. A view of them would not outlive this frame."""
    return own.sides.address + 16 * own.dimensions * i, 2 * own.dimensions


@kernel
def _near_and_far(left: float, right: float) -> tuple[float, float]:
    return 0.0 if left < 0.0 < right else min(abs(left), abs(right)), max(abs(left), abs(right))


@kernel
def _is_remote(own: Partition, i: int) -> bool:
    sides, remote = floats_at(*_sides(own, i)), False
    is_faint = own.boxes[i].seen + own.boxes[i].volume < own.estimate - own.policy.fringe
    for j in range(own.dimensions):
        near, far = _near_and_far(sides[2 * j], sides[2 * j + 1])
        remote |= near >= own.reach[j] or (far <= TINY and is_faint)
    return remote


@kernel
def _take_bounds(box: JointBox, found: Enclosed) -> None:
    empty = found.state == UNDEFINED or found.high < NOTHING
    box.low, box.high = found.low if found.state < PARTIAL else -inf, -inf if empty else found.high
    box.seen, box.noise = -inf if empty else min(found.seen, box.high), found.noise if found.state == SMOOTH else 0.0
    box.gap = (
        box.high + box.volume + inline_log(1.0 + 1e-15 - decayed(box.high - box.low))
        if abs(box.high) < inf
        else box.high
    )
    box.axis = found.steepest if found.state == SMOOTH else -1


@entry
def enclose_chosen(own: Partition, count: int) -> None:
    spans, results, d = span_storage(), _enclosed(), own.dimensions
    for first in range(0, count, BOXES):
        size = min(BOXES, count - first)
        for k in range(size):
            box, sides = own.boxes[own.chosen[first + k]], floats_at(*_sides(own, own.chosen[first + k]))
            box.volume = 0.0
            for j in range(d):
                put_span(spans, j, k, sides[2 * j], sides[2 * j + 1])
                box.volume += inline_log(sides[2 * j + 1] - sides[2 * j])
        enclose_boxes(_program_at(own.program), d, size, spans, results)
        for k in range(size):
            _take_bounds(own.boxes[own.chosen[first + k]], lane_of(results, k))
            if lane_of(results, k).state == UNDEFINED:
                sides, slot = floats_at(*_sides(own, own.chosen[first + k])), own.undefined_count % UNDEFINED_PLACES
                own.undefined_count += 1
                for j in range(d):
                    own.undefined[d * slot + j] = sides[2 * j] / 2 + sides[2 * j + 1] / 2
    own.enclosures -= count


@entry
def _cut(own: Partition, i: int, j: int) -> float:
    """At zero, at the reach, in the exponent, or in the middle. It gives an end if the side is too narrow."""
    box, sides = own.boxes[i], floats_at(*_sides(own, i))
    left, right, loose = sides[2 * j], sides[2 * j + 1], not box.high - box.seen < _LOOSE
    near, far = _near_and_far(left, right)
    if right - left < FINEST * far or far < (TINY if box.high == inf else 1e10 * SMALLEST):
        return left
    if left < 0.0 < right:
        return 0.0 if loose or min(-left, right) > far / 4 else left / 2 + right / 2
    if far > 8.0 * near and (loose or near > SMALLEST):
        cut = 4.0 if near < 1.0 and far > 1e4 else abs(cut_in_exponent(left, right))
        cut = min(cut, own.reach[j]) if near < own.reach[j] else cut
        return cut if right > 0.0 else -cut
    return left / 2 + right / 2


@kernel
def _cost(gap: float, estimate: float) -> float:
    """Of leaving such a gap. A huge one counts by its order of magnitude, as the splits that it takes do."""
    excess = min(gap - estimate, 1e300) if gap > -inf else -inf
    return exp(excess) if excess < 0.0 else 1.0 + log1p(excess)


@kernel
def _widest_axis(own: Partition, i: int) -> int:
    """Against the extent of the mass."""
    sides, widest, best = floats_at(*_sides(own, i)), 0, 0.0
    for j in range(own.dimensions):
        width = (sides[2 * j + 1] - sides[2 * j]) / min(own.reach[j], FARTHEST)
        widest, best = j if width > best else widest, max(width, best)
    return widest


@entry
def _try_axes(own: Partition, count: int) -> None:
    """For the first so many of the chosen boxes: enclose both halves along each axis, and keep the best axis."""
    spans, results, half, d = span_storage(), _enclosed(), _trial(), own.dimensions
    widths = floats_at(_scores(), BOXES)
    for first in range(0, count, BOXES // (2 * d)):
        size = min(BOXES // (2 * d), count - first)
        for k in range(size * d):
            i, axis = own.chosen[first + k // d], k % d
            sides, cut = floats_at(*_sides(own, i)), _cut(own, i, axis)
            for j in range(d):
                put_span(spans, j, 2 * k, sides[2 * j], (cut or -SMALLEST) if j == axis else sides[2 * j + 1])
                put_span(spans, j, 2 * k + 1, (cut or SMALLEST) if j == axis else sides[2 * j], sides[2 * j + 1])
            left, right = sides[2 * axis], sides[2 * axis + 1]
            widths[2 * k], widths[2 * k + 1] = (cut - left) / (right - left), (right - cut) / (right - left)
        enclose_boxes(_program_at(own.program), d, 2 * d * size, spans, results)
        for k in range(size):
            box, best = own.boxes[own.chosen[first + k]], inf
            # Now and then the widest side is cut in any case, so that no axis can lure all splits.
            is_forced = box.depth % 2 == 1 and box.gap > own.estimate + _LOOSE
            widest = _widest_axis(own, own.chosen[first + k])
            for axis in range(d):
                lane, cost, seen = 2 * (d * k + axis), 0.0, -inf
                for side in range(lane, lane + 2):
                    half.volume = box.volume + log(max(widths[side], 1e-300))
                    _take_bounds(half, lane_of(results, side))
                    cost, seen = cost + _cost(half.gap, own.estimate), max(seen, half.seen)
                if seen < box.seen - _LOOSE:  # its centre lies on a ridge, which has passed for the whole box's mass
                    cost = 0.0
                cost *= 1.0 if axis != widest else 0.0 if is_forced else 0.98
                if cost < best and widths[lane] > 0.0:
                    best, box.axis = cost, axis
    own.enclosures -= 2 * d * count


@entry
def survey(own: Partition) -> None:
    """Leave out the boxes that hold nothing, and find the estimate and the reach."""
    boxes, top, floor, d = own.boxes, -inf, -inf, own.dimensions
    for i in range(own.count):
        top, floor = max(top, boxes[i].seen + boxes[i].volume), max(floor, boxes[i].low + boxes[i].volume)
    kept, total = 0, 0.0
    for j in range(d):
        own.reach[j] = 0.0 if top > -inf else inf
    for i in range(own.count):
        box, sides = boxes[i], floats_at(*_sides(own, i))
        if not box.high + box.volume > floor - _DROPPED:
            continue
        depth = top - (box.seen + box.volume)
        if depth < own.policy.fringe:
            total += decayed(depth)
            factor = own.policy.body_reach if depth < own.policy.body else own.policy.fringe_reach
            for j in range(d):
                own.reach[j] = max(own.reach[j], factor * max(-sides[2 * j], sides[2 * j + 1]))
        if kept < i:
            boxes[kept], target = box, floats_at(*_sides(own, kept))
            for j in range(2 * d):
                target[j] = sides[j]
        kept += 1
    for j in range(d):  # rounded, so that the boxes which were cut there stay remote
        own.reach[j] = 4.0 ** np.ceil(log(own.reach[j]) / log(4.0) - 1e-9)
    own.count, own.estimate = kept, top + log(max(total, 1.0))


@kernel
def _choose(own: Partition, least: float, remote: bool) -> int:
    """List the boxes with at least this gap, and then -1. Those that need trials come first; it gives their number."""
    count, unsure, room = 0, 0, min(own.boxes.length - own.count, own.chosen.length // 2 - 1)
    for i in range(own.count):
        box = own.boxes[i]
        if box.gap >= least and box.axis < MOST_DIMENSIONS and count < room:
            if box.gap > own.estimate and _is_remote(own, i):
                if not (remote and own.allowance > 0):
                    continue
                own.allowance -= 1
            own.chosen[count] = i
            if box.axis < 0:
                own.chosen[count], own.chosen[unsure], unsure = own.chosen[unsure], i, unsure + 1
            count += 1
    own.chosen[count] = -1
    return unsure


@entry
def refine(own: Partition, share: float, enough: float) -> None:
    """Until no gap holds this share of the mass, or all together hold less than `enough`; or the means run out."""
    while own.enclosures > 0:
        survey(own)
        largest, total = -inf, 0.0
        for i in range(own.count):
            if own.boxes[i].gap <= own.estimate and own.boxes[i].axis < MOST_DIMENSIONS:
                largest = max(largest, own.boxes[i].gap)
            total += decayed(max(own.estimate - own.boxes[i].gap, 0.0))
        if total < enough and own.estimate > -inf:
            return
        least = min(max(own.estimate + log(share), largest - _BATCH), own.estimate)
        unsure = _choose(own, least, False)
        if own.chosen[0] < 0:
            unsure = _choose(own, least, True)
        if own.chosen[0] < 0:
            return
        _try_axes(own, unsure)
        enclose_chosen(own, _split_chosen(own))
    survey(own)


@kernel
def _split_chosen(own: Partition) -> int:
    """The list then has both halves of each. One that cannot be cut is marked by an axis that it does not have."""
    count, before = 0, own.count
    for k in range(own.chosen.length):
        i = own.chosen[k]
        if i < 0:
            break
        box, sides = own.boxes[i], floats_at(*_sides(own, i))
        axis = box.axis
        cut = _cut(own, i, axis) if axis >= 0 else 0.0
        if axis < 0 or cut == sides[2 * axis]:
            box.axis = MOST_DIMENSIONS if axis < 0 else -1
            continue
        box.depth += 1
        own.boxes[own.count], other = box, floats_at(*_sides(own, own.count))
        for j in range(2 * own.dimensions):
            other[j] = sides[j]
        sides[2 * axis + 1], other[2 * axis] = cut or -SMALLEST, cut or SMALLEST  # clear of a pole at zero
        own.chosen[count], count, own.count = i, count + 1, own.count + 1
    for i in range(before, own.count):
        own.chosen[count], count = i, count + 1
    return count
