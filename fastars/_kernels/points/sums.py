"""A sum over rows of data, for many points. The lanes run over the pairs of a point and one of its rows.

So one point on many rows, many points on a few, and groups of any size all fill them.
"""

from math import inf, log, nan

from ..._native.jit import entry, kernel
from ..._native.machine import select
from ..._native.structs import Rows, Struct, floats_at, ints_at, local, rows_at, stack_storage, struct
from ..._native.vectors import fused
from ..hull.evaluation import tick
from ..tape import steps
from ..tape.inline_math import inline_log1p, inline_log1p_of_fraction
from ..tape.primitives import SOFTPLUS
from ..tape.steps import Program, Step
from .operations import REGISTER_BYTES, WIDTH, decayed, operate, put

_LANES = 2 * WIDTH
_ALONE = 24  # rows, from which a point has the lanes to itself, so that nothing is gathered
_MERGED, _SOFTPLUS = 8, SOFTPLUS.number
MOST_REGISTERS = 4096  # of a term; `Tape` refuses a longer one


@struct
class _Pairs(Struct):
    """What the lanes hold."""

    count: int
    point: int  # that all of them belong to, with the entries from `entry` on; or -1
    entry: int
    points: Rows[int]  # otherwise, those of each lane
    entries: Rows[int]
    rows: Rows[int]


_pairs, _steps_at, _merged = local(_Pairs), rows_at(Step), stack_storage(_LANES)
_lane_room, _places = stack_storage(8 * _LANES * 5), stack_storage(8 * MOST_REGISTERS)


@entry
def sum_values(program: Program, at: int, outer: int, count: int) -> None:
    """The sum that ends at step `at`. `outer` is the address of the first register outside it."""
    _sum_rows(program, at, outer, count, False)


@entry
def sum_with_slopes(program: Program, at: int, outer: int, count: int) -> None:
    _sum_rows(program, at, outer, count, True)


@kernel
def _sum_rows(program: Program, at: int, outer: int, count: int, sloped: bool) -> None:
    step, pairs, room, places = program.steps[at], _pairs(), _lane_room(), ints_at(_places(), MOST_REGISTERS)
    points, entries = ints_at(room, _LANES), ints_at(room + 8 * _LANES, _LANES)
    pairs.points, pairs.entries, pairs.rows = points, entries, ints_at(room + 16 * _LANES, _LANES)
    totals, partial = floats_at(outer + REGISTER_BYTES * step.out, _LANES), floats_at(room + 24 * _LANES, _LANES)
    firsts = floats_at(outer + REGISTER_BYTES * step.a, WIDTH)
    stops = floats_at(outer + REGISTER_BYTES * step.b, WIDTH)
    width, adding = WIDTH if sloped else _LANES, step.c == steps.ADD
    point, entry, stop, begun = -1, 0, 0, 0  # `begun` is the first entry of the point
    while True:  # each turn takes some entries, or ends
        filled, pairs.point = 0, -1
        while filled < width and (entry < stop or point + 1 < count):
            if entry >= stop:
                point, entry, stop, total = point + 1, 0, step.count, 0.0 if adding else -inf
                if step.a >= 0:
                    known = firsts[point] >= 0.0 and stops[point] <= step.count
                    entry, stop, total = (int(firsts[point]), int(stops[point]), total) if known else (0, 0, nan)
                begun = entry
                put(totals, point, total, 0.0, sloped)
            taken = max(min(stop - entry, width - filled), 0)
            if stop - begun >= _ALONE or (count == 1 and taken):
                if not filled:
                    pairs.point, pairs.entry, filled, entry = point, entry, taken, entry + taken
                break
            for k in range(taken):
                points[filled + k], entries[filled + k] = point, entry + k
            filled, entry = filled + taken, entry + taken
        if not filled:
            return
        pairs.count = filled
        terms = floats_at(_run_term(program, at, outer, pairs, places, pairs.entry == begun, sloped), 3 * WIDTH)
        if adding and pairs.point >= 0:
            _add_in_lanes(totals, partial, terms, pairs, begun, stop, sloped)
        elif adding:
            for i in range(filled):
                totals[points[i]] += terms[i]
            for i in range(filled if sloped else 0):
                totals[WIDTH + points[i]] += terms[WIDTH + i]
        else:
            _take_largest(totals, terms.address, pairs, step.c == steps.LOG_ADD_EXP, sloped)


@kernel
def _add_in_lanes(
    totals: Rows[float], partial: Rows[float], terms: Rows[float], pairs: _Pairs, begun: int, stop: int, sloped: bool
) -> None:
    """Each lane keeps a sum of its own until the point's last rows."""
    width, count = WIDTH if sloped else _LANES, pairs.count
    for half in range(2 if sloped else 1):
        sums = floats_at(partial.address + 8 * WIDTH * half, width)
        more = floats_at(terms.address + 8 * WIDTH * half, width)
        if pairs.entry == begun:
            for i in range(count):
                sums[i] = more[i]
        else:
            for i in range(count):
                sums[i] += more[i]
        if pairs.entry + count == stop:
            used, first, second, third, fourth = min(stop - begun, width), 0.0, 0.0, 0.0, 0.0
            for i in range(0, used - 3, 4):
                first, second = first + sums[i], second + sums[i + 1]
                third, fourth = third + sums[i + 2], fourth + sums[i + 3]
            for i in range(used & -4, used):
                first += sums[i]
            totals[WIDTH * half + pairs.point] = (first + second) + (third + fourth)


@entry
def _take_largest(totals: Rows[float], address: int, pairs: _Pairs, softly: bool, sloped: bool) -> None:
    """The maximum; or `softly`, the logarithm of the sum of the exponentials."""
    terms, weights, first = floats_at(address, 3 * WIDTH), floats_at(pairs.rows.address, _LANES), 0
    while first < pairs.count:
        point, stop = pairs.point if pairs.point >= 0 else pairs.points[first], first + 1
        while stop < pairs.count and (pairs.point >= 0 or pairs.points[stop] == point):
            stop += 1
        top, slope = totals[point], totals[WIDTH + point]
        for i in range(first, stop):
            if terms[i] > top or terms[i] != terms[i]:
                top, slope = terms[i], terms[WIDTH + i] if sloped else 0.0
        if softly and abs(top) < inf:
            for i in range(first, stop):
                weights[i] = decayed(top - terms[i])
            mass = decayed(top - totals[point])
            slope = mass * totals[WIDTH + point]
            for i in range(first, stop):
                mass += weights[i]
                slope += weights[i] * terms[WIDTH + i] if sloped and weights[i] else 0.0
            top, slope = top + log(mass), slope / mass
        put(totals, point, top, slope, sloped)
        first = stop


@entry
def _merge_softplus(target: int, first: int, count: int) -> None:
    """Lanes with the same sum as the softplus of each. Several share one logarithm, of the product of 1 + exp(-|a|)."""
    out, a, part = floats_at(target, _LANES), floats_at(first, _LANES), count // _MERGED & -4
    for i in range(count):
        out[i] = decayed(abs(a[i]))
    merged = floats_at(_merged(), _LANES // _MERGED)
    for i in range(part):
        excess, straight = 0.0, 0.0  # the product less 1, which keeps its digits if it is small
        for k in range(_MERGED):
            j = k * part + i
            excess, straight = fused(excess, out[j], excess + out[j]), straight + select(a[j] <= 0.0, 0.0, a[j])
        merged[i] = straight + inline_log1p(excess)
    for i in range(_MERGED * part, count):
        out[i] = select(a[i] <= 0.0, 0.0, a[i]) + inline_log1p_of_fraction(out[i])
    for i in range(part):
        out[i] = merged[i]
    for i in range(part, _MERGED * part):
        out[i] = 0.0


@kernel
def _run_term(program: Program, at: int, outer: int, pairs: _Pairs, places: Rows[int], new: bool, sloped: bool) -> int:
    """Gives the address of its values. `places` has each register's, since a column may be read where it lies."""
    tape, count, point = _steps_at(program.steps.address, program.steps.length), pairs.count, pairs.point
    loop, rows = tape[at], ints_at(pairs.rows.address, _LANES)
    order, points = ints_at(loop.first, loop.count), ints_at(pairs.points.address, _LANES)
    entries, row = ints_at(pairs.entries.address, _LANES), pairs.entry
    in_a_row = point >= 0  # whether the rows are next to each other, from `row` on. Each point's are in order
    if in_a_row and loop.first:
        row = order[pairs.entry]
        in_a_row = order[pairs.entry + count - 1] == row + count - 1
        rows.address = order.address + 8 * pairs.entry
    elif loop.first:
        for i in range(count):
            rows[i] = order[entries[i]]
    else:
        rows.address = entries.address
    may_merge = point >= 0 and loop.c == steps.ADD and count >= 4 * _MERGED and not sloped
    tick(program.counts)
    for k in range(at - int(loop.p), at):
        step = tape[k]
        target = program.inner + REGISTER_BYTES * step.out
        out = floats_at(target, _LANES)
        if step.code == steps.IMPORT:
            values = floats_at(outer + REGISTER_BYTES * step.a, _LANES)
            if point >= 0:
                value, slope = values[point], values[WIDTH + point]
                for i in range(count if new else 0):
                    put(out, i, value, slope, sloped)
            else:
                for i in range(count):
                    put(out, i, values[points[i]], values[WIDTH + points[i]], sloped)
        elif step.code == steps.COLUMN:
            column = floats_at(step.first, step.b)
            if in_a_row or (point >= 0 and step.a):
                start = pairs.entry if step.a else row
                for i in range(count if sloped else 0):
                    put(out, i, column[start + i], 0.0, sloped)
                target = select(sloped, target, column.address + 8 * start)
            else:
                wanted = ints_at(entries.address if step.a else rows.address, _LANES)
                for i in range(count):
                    put(out, i, column[wanted[i]], 0.0, sloped)
        elif k == at - 1 and may_merge and step.code == steps.APPLY and step.b == _SOFTPLUS:
            _merge_softplus(target, places[step.a], count)
        else:
            second = places[step.b] if step.code != steps.APPLY and step.code < steps.PIECEWISE else 0
            second = places[step.b] if step.code >= steps.LOOKUP else second
            third = places[step.c] if step.code == steps.SELECT else 0
            operate(step, program.data, target, places[step.a], second, third, count, sloped, False)
        places[step.out] = target
    return places[tape[at - 1].out]
