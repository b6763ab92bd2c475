"""The rules of `jets.py` and `piecewise.py`, for many boxes in several dimensions. `out` is never an operand."""

from math import inf

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, floats_at, ints_at, local
from . import intervals, lanes, piecewise, steps, tables
from .inline_math import inline_exp, inline_log1p_of_fraction
from .intervals import EVERYTHING, LARGEST, TINY, ZERO, Interval
from .jets import blend, set_flat
from .lane_primitives import enclose_primitives
from .lanes import (
    BOXES,
    Frame,
    add_product,
    get,
    has,
    hessian,
    lanes_of,
    part,
    part_count,
    part_or_zeros,
    parts_in,
    put,
    radii_at,
    scratch,
    set_parts,
    states_at,
)
from .steps import PARTIAL, ROUGH, SMOOTH, UNDEFINED, Jet, Step

_FIRST, _SECOND, _EITHER = range(3)  # which of two functions a box follows
_jet = local(Jet)


@kernel
def _state(register: int, box: int) -> int:
    return ints_at(states_at(register), BOXES)[box]


@kernel
def set_state(register: int, box: int, state: int) -> None:
    ints_at(states_at(register), BOXES)[box] = state


@entry
def _begin(frame: Frame, out: int, a: int, b: int) -> None:
    """No part is there yet, and each box has the worse of two states."""
    set_parts(out, 0)
    for i in range(frame.count):
        set_state(out, i, max(_state(a, i), _state(b, i)))


@entry
def set_numbers(frame: Frame, out: int, lows: int, highs: int) -> None:
    """A constant for each box, within the floats at two addresses. NaN is undefined."""
    count, values = frame.count, part(out, 0)
    set_parts(out, 1)
    for i in range(count):
        low, high = floats_at(lows, BOXES)[i], floats_at(highs, BOXES)[i]
        known = low <= high
        put(values, i, (select(known, min(low, LARGEST), -inf), select(known, max(high, -LARGEST), inf)))
        set_state(out, i, select(known, SMOOTH, UNDEFINED))
    lanes.copy(values + 8 * count, values, count)


@entry
def flatten(frame: Frame, out: int, box: int, value: Interval, state: int) -> None:
    """Keep only the range on one box, as `jets.set_flat` does."""
    for number in range(part_count(frame.dimensions)):
        if has(out, number):
            put(part(out, number), box, ZERO if number else value)
            put(part(out, number), frame.count + box, ZERO if number else value)
    set_state(out, box, state)


@entry
def tighten(frame: Frame, out: int) -> None:
    """Narrow the value by the mean value theorem."""
    count, values, reaches = frame.count, part(out, 0), floats_at(scratch(frame, 0), BOXES)
    for i in range(count):
        reaches[i] = TINY
    for j in range(frame.dimensions):
        slopes, radii = part_or_zeros(frame, out, 1 + j), floats_at(radii_at(frame, j), BOXES)
        for i in range(count):
            low, high = get(slopes, i)
            reaches[i] += select(radii[i] > 0.0, max(-low, high) * radii[i] * (1.0 + 1e-15), 0.0)
    steep, narrowed = False, scratch(frame, 1)
    for i in range(count):
        steep |= not reaches[i] < inf
        put(
            narrowed,
            i,
            intervals.meet(get(values, i), intervals.add(get(values, count + i), (-reaches[i], reaches[i]))),
        )
    lanes.copy(values, narrowed, count)
    for i in range(count if steep else 0):
        if not reaches[i] < inf:
            flatten(frame, out, i, get(values, i), max(_state(out, i), ROUGH))


@entry
def set_scaled(frame: Frame, out: int, a: int, factor: int) -> None:
    """By a finite constant; or by -1, if there is no `factor`."""
    _begin(frame, out, a, a)
    set_parts(out, parts_in(a))
    for number in range(part_count(frame.dimensions)):
        if has(a, number) and factor:
            lanes.scale(part(out, number), part(a, number), part(factor, 0), lanes_of(frame, number))
        elif has(a, number):
            lanes.negate(part(out, number), part(a, number), lanes_of(frame, number))


@entry
def set_sum(frame: Frame, out: int, a: int, b: int) -> None:
    _begin(frame, out, a, b)
    set_parts(out, parts_in(a) | parts_in(b))
    for number in range(part_count(frame.dimensions)):
        if has(a, number) and has(b, number):
            lanes.add(part(out, number), part(a, number), part(b, number), lanes_of(frame, number))
        elif has(out, number):
            lanes.copy(part(out, number), part(a if has(a, number) else b, number), lanes_of(frame, number))


@kernel
def _add_cross(frame: Frame, out: int, j: int, k: int, a: int, b: int) -> None:
    """To the Hessian's part for two variables: a's slope in each, times b's slope in the other."""
    if j == k and has(a, 1 + j) and has(b, 1 + j):
        lanes.add(scratch(frame, 1), part(a, 1 + j), part(a, 1 + j), frame.count)
        add_product(frame, out, hessian(frame, j, j), scratch(frame, 1), part(b, 1 + j))
    for turn in range(0 if j == k else 2):
        first, second = (1 + k, 1 + j) if turn else (1 + j, 1 + k)
        if has(a, first) and has(b, second):
            add_product(frame, out, hessian(frame, j, k), part(a, first), part(b, second))


@entry
def set_product(frame: Frame, out: int, a: int, b: int) -> None:
    _begin(frame, out, a, b)
    for number in range(part_count(frame.dimensions)):
        if has(a, number):
            add_product(frame, out, number, part(a, number), part(b, 0))
        if number and has(b, number):
            add_product(frame, out, number, part(a, 0), part(b, number))
    for k in range(frame.dimensions):
        for j in range(k + 1):
            _add_cross(frame, out, j, k, a, b)


@entry
def set_quotient(frame: Frame, out: int, a: int, b: int) -> None:
    """Each derivative of a = out * b, solved for that of `out`."""
    _begin(frame, out, a, b)
    count, value, rest = frame.count, part(out, 0), scratch(frame, 1)
    lanes.divide(value, part(a, 0), part(b, 0), 2 * count)
    set_parts(out, 1)
    j = k = 0
    for number in range(1, part_count(frame.dimensions)):
        if has(b, number):
            add_product(frame, out, number, value, part(b, number))
        if number > frame.dimensions:
            _add_cross(frame, out, j, k, out, b)
            j, k = (0, k + 1) if j == k else (j + 1, k)
        if has(out, number) or has(a, number):
            size = lanes_of(frame, number)
            lanes.negate(rest, part_or_zeros(frame, out, number), size)
            lanes.add_to(rest, part_or_zeros(frame, a, number), size)
            lanes.divide(part(out, number), rest, part(b, 0), size)
            set_parts(out, parts_in(out) | 1 << number)
    for i in range(count):
        low, high = get(part(b, 0), i)
        if low <= 0.0 <= high:  # see `jets.set_quotient`
            one_sided = parts_in(b) != 1 and not frame.lattice
            flatten(frame, out, i, get(value, i) if one_sided else EVERYTHING, max(_state(out, i), ROUGH))


@entry
def _add_outer_product(frame: Frame, out: int, bend: int, slopes: int, present: int) -> None:
    """To the Hessian: `bend` times the product of two slopes, which lie in a row from the address `slopes`."""
    product = scratch(frame, 1)
    for k in range(frame.dimensions):
        for j in range(k + 1):
            if present >> 1 + j & present >> 1 + k & 1:
                first, second = slopes + lanes.PART_BYTES * j, slopes + lanes.PART_BYTES * k
                if j == k:
                    lanes.square(product, first, frame.count)
                else:
                    lanes.multiply(product, first, second, frame.count)
                add_product(frame, out, hessian(frame, j, k), bend, product)


@entry
def set_applied(frame: Frame, out: int, a: int, step: Step, data: Rows[float]) -> None:
    """The chain rule, for a primitive or a table."""
    _begin(frame, out, a, a)
    set_parts(out, 1)
    count, slope, bend, problems = frame.count, scratch(frame, 2), scratch(frame, 3), scratch(frame, 4)
    troubled = enclose_primitives(step, data, part(a, 0), part(out, 0), slope, bend, problems, count)
    for number in range(1, part_count(frame.dimensions)):
        if has(a, number):
            add_product(frame, out, number, slope, part(a, number))
    _add_outer_product(frame, out, bend, part(a, 1), parts_in(a))
    for i in range(count if troubled else 0):
        state = ints_at(problems, BOXES)[i]
        if state:
            flatten(frame, out, i, get(part(out, 0), i), max(state, _state(a, i)))


@kernel
def _share(a: Interval, b: Interval) -> Interval:
    """exp(b) / (exp(a) + exp(b))"""
    low, high = intervals.add(a, intervals.negate(b))
    least = select(high < 700.0, (1.0 - 1e-14) / (1.0 + inline_exp(min(max(high, -700.0), 700.0))), 0.0)
    return least, min((1.0 + 1e-14) / (1.0 + inline_exp(min(max(low, -700.0), 700.0))), 1.0)


@kernel
def _excess(a: float, b: float) -> float:
    """Of log(exp(a) + exp(b)) over the larger, to within 1e-300. It is nothing if either is infinite."""
    gap = abs(a - b)
    return inline_log1p_of_fraction(inline_exp(-select(gap < 700.0, gap, 700.0)))


@entry
def set_log_add_exp(frame: Frame, out: int, a: int, b: int) -> None:
    _begin(frame, out, a, b)
    set_parts(out, parts_in(a) | parts_in(b))
    of_a, of_b, first, second, value = scratch(frame, 2), scratch(frame, 3), part(a, 0), part(b, 0), part(out, 0)
    for i in range(2 * frame.count):
        put(of_a, i, _share(get(second, i), get(first, i)))
    for i in range(2 * frame.count):
        put(of_b, i, _share(get(first, i), get(second, i)))
    for i in range(2 * frame.count):
        (low, high), (least, most) = get(first, i), get(second, i)
        excess = max(_excess(low, least) * (1.0 - 1e-14) - 1e-300, 0.0), _excess(high, most) * (1.0 + 1e-14)
        put(value, i, intervals.add((max(low, least), max(high, most)), excess))
    for number in range(1, part_count(frame.dimensions)):
        first, second, target = part_or_zeros(frame, a, number), part_or_zeros(frame, b, number), part(out, number)
        for i in range(lanes_of(frame, number) if has(out, number) else 0):
            put(target, i, blend(get(first, i), get(second, i), get(of_a, i), get(of_b, i)))
        if number <= frame.dimensions:
            lanes.negate(scratch(frame, 4 + number), second, frame.count)
            lanes.add_to(scratch(frame, 4 + number), first, frame.count)
    lanes.multiply(scratch(frame, 4), of_a, of_b, frame.count)
    _add_outer_product(frame, out, scratch(frame, 4), scratch(frame, 5), parts_in(out))


@entry
def _set_chosen(frame: Frame, out: int, a: int, b: int, choices: Rows[int]) -> None:
    """Each box, and its centre with it, follows one function or may be either."""
    set_parts(out, parts_in(a) | parts_in(b))
    choice = ints_at(choices.address, choices.length)
    for i in range(frame.count):
        choice[frame.count + i] = choice[i]
    for number in range(part_count(frame.dimensions)):
        first, second, target = part_or_zeros(frame, a, number), part_or_zeros(frame, b, number), part(out, number)
        for i in range(lanes_of(frame, number) if has(out, number) else 0):
            (low, high), (least, most) = get(first, i), get(second, i)
            low, high = select(choice[i] == _SECOND, least, low), select(choice[i] == _SECOND, most, high)
            least, most = select(choice[i] == _FIRST, low, least), select(choice[i] == _FIRST, high, most)
            put(target, i, (min(low, least), max(high, most)))


@entry
def set_maximum(frame: Frame, out: int, a: int, b: int) -> None:
    _begin(frame, out, a, b)
    count, choices, kinked = frame.count, ints_at(scratch(frame, 2), lanes.LANES), False
    for i in range(count):
        (low, high), (least, most) = get(part(a, 0), i), get(part(b, 0), i)
        choices[i] = _FIRST if low >= most else (_SECOND if least >= high else _EITHER)
        kinked |= choices[i] == _EITHER
    _set_chosen(frame, out, a, b, choices)
    for i in range(2 * count):
        (low, high), (least, most) = get(part(a, 0), i), get(part(b, 0), i)
        put(part(out, 0), i, (max(low, least), max(high, most)))
    for k in range(frame.dimensions if kinked else 0):  # a kink is convex
        for j in range(k + 1):
            if has(out, 1 + j) and has(out, 1 + k):
                number = hessian(frame, j, k)
                before = part_or_zeros(frame, out, number)
                for i in range(count):
                    kink = (get(before, i)[0], inf) if j == k else EVERYTHING
                    put(part(out, number), i, kink if choices[i] == _EITHER else get(before, i))
                set_parts(out, parts_in(out) | 1 << number)


@entry
def set_selected(frame: Frame, out: int, condition: int, chosen: int, otherwise: int) -> None:
    choices = ints_at(scratch(frame, 2), lanes.LANES)
    for i in range(frame.count):
        (low, high), first, second = get(part(condition, 0), i), _state(chosen, i), _state(otherwise, i)
        if low > 0.0 or high == 0.0:
            choices[i], state = (_FIRST, first) if low > 0.0 else (_SECOND, second)
        elif first == UNDEFINED or second == UNDEFINED:
            choices[i], state = _FIRST if second == UNDEFINED else _SECOND, max(min(first, second), PARTIAL)
        else:
            choices[i], state = _EITHER, max(first, second, ROUGH)
        set_state(out, i, max(state, min(_state(condition, i), ROUGH)))
    _set_chosen(frame, out, chosen, otherwise, choices)


@entry
def set_within(frame: Frame, out: int, a: int, b: int, c: int) -> None:
    _begin(frame, out, a, a)
    set_parts(out, parts_in(a))
    for number in range(1, part_count(frame.dimensions)):
        lanes.copy(part(out, number), part(a, number), lanes_of(frame, number) if has(a, number) else 0)
    for i in range(2 * frame.count):
        low, high = intervals.join(get(part(b, 0), i), get(part(c, 0), i))
        put(part(out, 0), i, intervals.within(get(part(a, 0), i), low, high))


@kernel
def _repeats(register: int, box: int) -> bool:
    """Whether a box has the range and the state of the one before it."""
    (low, high), (least, most) = get(part(register, 0), box), get(part(register, 0), box - 1)
    return (low == least) & (high == most) & (_state(register, box) == _state(register, box - 1))


@entry
def set_stepwise(frame: Frame, out: int, a: int, b: int, step: Step) -> None:
    """A comparison, a floor or a lookup. None has a slope, so the scalar rules serve, one box at a time.

    In a sum, neighbouring boxes mostly look up the same entry, and then share the result.
    """
    first, second, result = _jet(), _jet(), _jet()
    set_parts(out, 1)
    for i in range(frame.count):
        if not (step.code == steps.LOOKUP and i and _repeats(a, i) and _repeats(b, i)):
            set_flat(first, get(part(a, 0), i), _state(a, i))
            set_flat(second, get(part(b, 0), i), _state(b, i))
            if step.code == steps.FLOOR:
                piecewise.set_floor(result, first)
            elif step.code == steps.LOOKUP:
                tables.set_looked_up(result, first, second, step)
            else:
                piecewise.set_comparison(result, first, second, step)
        put(part(out, 0), i, result.value)
        put(part(out, 0), frame.count + i, result.value)
        set_state(out, i, result.state)
