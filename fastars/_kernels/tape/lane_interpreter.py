"""Running a formula's steps on many boxes at once. In a sum the lanes run over the rows of its data too."""

from math import inf

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, stack_storage, struct
from ..._native.vectors import lane_of
from ..hull.evaluation import tick
from . import intervals, lane_jets, lanes, steps
from .intervals import EVERYTHING, LARGEST, TINY, Interval
from .lane_jets import flatten, set_numbers, set_state
from .lanes import (
    BOXES,
    HEAD_BYTES,
    MOST_DIMENSIONS,
    PART_BYTES,
    Frame,
    frame_storage,
    get,
    has,
    hessian,
    open_frame,
    part,
    part_or_zeros,
    put,
    radii_at,
    register_at,
    scratch,
    set_parts,
    states_at,
)
from .steps import PARTIAL, SMOOTH, Jet, Program, Step

SUM_REGISTERS = 4  # that a sum takes beside those of its term
_STEEPEST = 1e250  # as beside a pole
_ROUNDS_IN_BLOCK = 32  # a sum is taken in blocks, since its rounding grows with the number of terms


@struct
class Enclosed(Struct):
    """What is known of a formula on one box."""

    LANES = BOXES

    row: int  # the address of its parameters, if it has any
    low: float
    high: float
    seen: float  # the least that the value at the centre can be, and how much more
    noise: float
    state: int
    steepest: int  # the variable along which the bounds are loosest; or -1 if a slope has no useful bound


SPANS_BYTES = 16 * BOXES  # for each variable
_frame, _rows, _jet_register = local(Frame), stack_storage(32 * BOXES), stack_storage(HEAD_BYTES + 3 * PART_BYTES)
span_storage = stack_storage(SPANS_BYTES * MOST_DIMENSIONS)


@kernel
def put_span(spans: int, j: int, box: int, left: float, right: float) -> None:
    ends = floats_at(spans + SPANS_BYTES * j, 2 * BOXES)
    ends[box], ends[BOXES + box] = left, right


@entry
def _operate(program: Program, frame: Frame, step: Step) -> None:
    out, a, b = register_at(frame, step.out), register_at(frame, step.a), register_at(frame, step.b)
    code = step.code
    if code == steps.NEGATE or code == steps.SCALE:
        lane_jets.set_scaled(frame, out, a, b if code == steps.SCALE else 0)
        return
    if code == steps.ADD:
        lane_jets.set_sum(frame, out, a, b)
    elif code == steps.MULTIPLY:
        lane_jets.set_product(frame, out, a, b)
    elif code == steps.DIVIDE:
        lane_jets.set_quotient(frame, out, a, b)
    elif code == steps.APPLY or code == steps.PIECEWISE or code == steps.PIECEWISE_CONSTANT:
        lane_jets.set_applied(frame, out, a, step, program.data)
    elif code == steps.LOG_ADD_EXP:
        lane_jets.set_log_add_exp(frame, out, a, b)
    elif code == steps.MAXIMUM:
        lane_jets.set_maximum(frame, out, a, b)
    elif code == steps.SELECT:
        lane_jets.set_selected(frame, out, a, b, register_at(frame, step.c))
    elif code == steps.WITHIN:
        lane_jets.set_within(frame, out, a, b, register_at(frame, step.c))
    else:
        lane_jets.set_stepwise(frame, out, a, b, step)
    if lanes.parts_in(out) != 1 and (code != steps.ADD or (lanes.parts_in(a) & lanes.parts_in(b)) != 1):
        lane_jets.tighten(frame, out)


@kernel
def _outer_register(program: Program, outer: Frame, number: int, room: int) -> int:
    """A frame without registers stands for the scalar interpreter, whose jet is then laid out in `room`."""
    if outer.registers:
        return register_at(outer, number)
    jet = program.registers[number]
    flat = max(-jet.slope[0], jet.slope[1], -jet.central_slope[0], jet.central_slope[1]) == 0.0
    straight = max(-jet.curvature[0], jet.curvature[1]) == 0.0
    set_parts(room, (1 if flat else 3) if straight else 7)
    set_state(room, 0, jet.state)
    put(part(room, 0), 0, jet.value)
    put(part(room, 0), 1, jet.central_value)
    put(part(room, 1), 0, jet.slope)
    put(part(room, 1), 1, jet.central_slope)
    put(part(room, 2), 0, jet.curvature)
    return room


@entry
def _combine(frame: Frame, code: int, total: int, term: int, spare: int, in_order: Rows[int]) -> None:
    if code == steps.ADD:
        for i in range(frame.count):
            state = max(ints_at(states_at(total), BOXES)[i], ints_at(states_at(term), BOXES)[i])
            set_state(total, i, state)
        for number in range(lanes.part_count(frame.dimensions)):
            if has(term, number) and has(total, number):
                lanes.add_to(part(total, number), part(term, number), lanes.lanes_of(frame, number))
            elif has(term, number):
                lanes.copy(part(total, number), part(term, number), lanes.lanes_of(frame, number))
        set_parts(total, lanes.parts_in(total) | lanes.parts_in(term))
        return
    if code == steps.MAXIMUM:
        lane_jets.set_maximum(frame, spare, total, term)
    else:
        lane_jets.set_log_add_exp(frame, spare, total, term)
    lane_jets.tighten(frame, spare)
    lanes.pick(frame, total, spare, frame.count, in_order)


@entry
def _set_constant(frame: Frame, out: int, number: float) -> None:
    numbers = floats_at(scratch(frame, 0), BOXES)
    for i in range(frame.count):
        numbers[i] = number
    set_numbers(frame, out, numbers.address, numbers.address)


@entry
def _sum_rows(program: Program, outer: Frame, at: int, out: int) -> None:
    """The sum that ends at step `at`. Each box gets as many lanes as fit, and these take its rows in turn."""
    step, frame, room, boxes = program.steps[at], _frame(), _rows(), outer.count
    owners, in_order = ints_at(room, BOXES), ints_at(room + 8 * BOXES, BOXES)
    entries, stops, copied = ints_at(room + 16 * BOXES, BOXES), ints_at(room + 24 * BOXES, BOXES), _jet_register()
    longest, unknown = 0, 0
    for i in range(boxes):
        entries[i], stops[i] = 0, step.count
        if step.a >= 0:
            first = get(part(_outer_register(program, outer, step.a, copied), 0), i)
            stop = get(part(_outer_register(program, outer, step.b, copied), 0), i)
            known = max(first[1] - first[0], stop[1] - stop[0]) < 0.5 and first[0] > -0.5 and stop[1] < step.count + 0.5
            entries[i], stops[i] = (int(first[0] + 0.5), int(stop[0] + 0.5)) if known else (0, 0)
            unknown |= (not known) << i
        longest = max(longest, stops[i] - entries[i])
    group = 1
    while group < longest and 2 * group * boxes <= BOXES:
        group *= 2
    count = group * boxes
    open_frame(frame, count, outer.dimensions, program.inner, frame_storage(), outer.lattice)
    for i in range(count):
        owners[i], in_order[i] = i if i < boxes else owners[i - boxes], i
        if i >= boxes:
            entries[i], stops[i] = entries[i - boxes] + 1, stops[i - boxes]
        for j in range(frame.dimensions):
            floats_at(radii_at(frame, j), BOXES)[i] = floats_at(radii_at(outer, j), BOXES)[owners[i]]

    total, block = register_at(frame, 0), register_at(frame, 1)
    spare, half = register_at(frame, 2), register_at(frame, 3)
    neutral, begin = 0.0 if step.c == steps.ADD else -inf, at - int(step.p)
    _set_constant(frame, total, neutral)
    _set_constant(frame, block, neutral)
    while program.steps[begin].code == steps.IMPORT:
        source = _outer_register(program, outer, program.steps[begin].a, copied)
        lanes.pick(frame, register_at(frame, program.steps[begin].out), source, boxes, owners)
        begin += 1
    term, rounds = register_at(frame, program.steps[at - 1].out), (longest + group - 1) // group
    for turn in range(rounds):
        for k in range(begin, at):
            if program.steps[k].code == steps.COLUMN:
                _read_column(frame, step, program.steps[k], entries, stops)
            else:
                _operate(program, frame, program.steps[k])
        for i in range(count):
            if entries[i] >= stops[i]:
                flatten(frame, term, i, (neutral, max(neutral, -LARGEST)), SMOOTH)
            entries[i] += group
        _combine(frame, step.c, block if rounds > _ROUNDS_IN_BLOCK else total, term, spare, in_order)
        if rounds > _ROUNDS_IN_BLOCK and (turn == rounds - 1 or turn % _ROUNDS_IN_BLOCK == 0):
            _combine(frame, step.c, total, block, spare, in_order)
            _set_constant(frame, block, neutral)
            tick(program.counts)

    if step.c == steps.ADD:
        _add_lanes(frame, total, boxes)
    while step.c != steps.ADD and frame.count > boxes:  # fold the lanes of each box into one
        frame.count, count = frame.count // 2, frame.count
        lanes.pick(frame, block, total, count, in_order)
        lanes.pick(frame, half, total, count, ints_at(in_order.address + 8 * frame.count, frame.count))
        _combine(frame, step.c, block, half, spare, in_order)
        total, block = block, total
    lanes.pick(outer, out, total, frame.count, in_order)
    for i in range(boxes if unknown else 0):
        if unknown >> i & 1:
            flatten(outer, out, i, EVERYTHING, PARTIAL)


@kernel
def _add_lanes(frame: Frame, total: int, boxes: int) -> None:
    """In place, by halves, until the first lanes hold each box's sum."""
    half, states = frame.count // 2, ints_at(states_at(total), BOXES)
    while half >= boxes:
        for i in range(half):
            states[i] = max(states[i], states[half + i])
        for number in range(lanes.part_count(frame.dimensions)):
            for first in range(0, lanes.lanes_of(frame, number) if has(total, number) else 0, frame.count):
                own = part(total, number) + 8 * first
                for i in range(half):
                    put(own, i, intervals.add(get(own, i), get(own, half + i)))
        half //= 2


@entry
def _read_column(frame: Frame, loop: Step, step: Step, entries: Rows[int], stops: Rows[int]) -> None:
    """A lane that has no row left reads the first."""
    lows, highs = floats_at(scratch(frame, 0), BOXES), floats_at(scratch(frame, 1), BOXES)
    column, order = floats_at(step.first, step.b), ints_at(loop.first, loop.count)
    for i in range(frame.count):
        entry = select(entries[i] < stops[i], entries[i], 0)
        row = order[entry] if loop.first and not step.a else entry
        lows[i], highs[i] = column[row], column[step.count + row]
    set_numbers(frame, register_at(frame, step.out), lows.address, highs.address)


@entry
def enclose_sum(program: Program, at: int, radius: float, jet: Jet) -> None:
    """For the scalar interpreter."""
    outer, out = _frame(), _jet_register()
    open_frame(outer, 1, 1, 0, frame_storage(), program.lattice)
    floats_at(radii_at(outer, 0), 1)[0] = radius
    _sum_rows(program, outer, at, out)
    jet.value, jet.central_value = get(part(out, 0), 0), get(part(out, 0), 1)
    jet.slope, jet.central_slope = get(part_or_zeros(outer, out, 1), 0), get(part_or_zeros(outer, out, 1), 1)
    jet.curvature, jet.state = get(part_or_zeros(outer, out, 2), 0), ints_at(states_at(out), 1)[0]


@entry
def enclose_boxes(program: Program, dimensions: int, count: int, spans: int, results: Enclosed) -> None:
    """Bound the formula on so many boxes, whose sides `put_span` has laid out."""
    frame, at = _frame(), 0
    open_frame(frame, count, dimensions, program.registers.address + 63 & -64, frame_storage(), program.lattice)
    for j in range(dimensions):
        ends, radii = floats_at(spans + SPANS_BYTES * j, 2 * BOXES), floats_at(radii_at(frame, j), BOXES)
        for i in range(count):
            centre = ends[i] / 2 + ends[BOXES + i] / 2
            radii[i] = intervals.outward(0.0, max(centre - ends[i], ends[BOXES + i] - centre))[1]
    tick(program.counts)
    while at < program.steps.length:
        step = program.steps[at]
        out = register_at(frame, step.out)
        if step.code == steps.SKIP:
            at += step.count
        elif step.code == steps.SUM:
            _sum_rows(program, frame, at, out)
            lane_jets.tighten(frame, out)
        elif step.code == steps.CONSTANT:
            _set_constant(frame, out, step.p)
        elif step.code == steps.PARAMETER:
            numbers = floats_at(scratch(frame, 0), BOXES)
            for i in range(count):
                numbers[i] = floats_at(lane_of(results, i).row + 8 * step.first, 1)[0]
            set_numbers(frame, out, numbers.address, numbers.address)
        elif step.code == steps.VARIABLE:
            _set_variable(frame, out, step.first, spans + SPANS_BYTES * step.first)
        else:
            _operate(program, frame, step)
        at += 1
    _bound(frame, register_at(frame, program.steps[at - 1].out), results)


@kernel
def _set_variable(frame: Frame, out: int, j: int, span: int) -> None:
    count, ends = frame.count, floats_at(span, 2 * BOXES)
    set_numbers(frame, out, span, span + 8 * BOXES)
    set_parts(out, 1 | 2 << j)
    for i in range(count):
        centre = ends[i] / 2 + ends[BOXES + i] / 2
        put(part(out, 0), count + i, (centre, centre))
    for i in range(2 * count):
        put(part(out, 1 + j), i, (1.0, 1.0))


@kernel
def _highest(slope: float, bend: float, radius: float) -> float:
    """Of slope * t + bend * t * t / 2, for t from 0 to the radius and a slope that is not negative."""
    reach = select(slope < -bend * radius, slope / -bend, radius)
    return select(radius > 0.0, (slope + bend * reach / 2) * reach * (1.0 + 1e-14), 0.0)


@kernel
def _size(a: Interval) -> float:
    return max(-a[0], a[1])


@entry
def _bound(frame: Frame, result: int, results: Enclosed) -> None:
    """By Taylor's theorem about the centre, where that beats the enclosure of the value."""
    count, changes, loosest = frame.count, scratch(frame, 0), floats_at(scratch(frame, 1), BOXES)
    for i in range(count):
        put(changes, i, (-TINY, TINY))
        loosest[i], lane_of(results, i).steepest = -1.0, 0
    for k in range(frame.dimensions):
        slopes, radii = part_or_zeros(frame, result, 1 + k), floats_at(radii_at(frame, k), BOXES)
        for j in range(k + 1):
            bends, others = part_or_zeros(frame, result, hessian(frame, j, k)), floats_at(radii_at(frame, j), BOXES)
            for i in range(count):
                (least, most), slope = get(bends, i), _size(get(slopes, count + i))
                cross = _size((least, most)) * radii[i] * others[i] * (1.0 + 1e-14)
                fall = _highest(slope, -least, radii[i]) if j == k else cross
                rise = _highest(slope, most, radii[i]) if j == k else cross
                change = -select(fall < inf, fall, inf), select(rise < inf, rise, inf)  # never NaN
                put(changes, i, intervals.add(get(changes, i), change))
        for i in range(count):
            own, steepness = lane_of(results, i), _size(get(slopes, i))
            looseness = select(steepness < _STEEPEST, steepness * radii[i], inf)
            own.steepest = select(looseness < inf, select(looseness > loosest[i], k, own.steepest), -1)
            loosest[i] = max(looseness, loosest[i])
    for i in range(count):
        own, central = lane_of(results, i), get(part(result, 0), count + i)
        own.low, own.high = intervals.meet(get(part(result, 0), i), intervals.add(central, get(changes, i)))
        own.seen, own.noise, own.state = central[0], central[1] - central[0], ints_at(states_at(result), BOXES)[i]
