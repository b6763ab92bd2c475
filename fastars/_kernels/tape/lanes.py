"""Jets of many boxes at once, as they lie in memory, and interval arithmetic across them in vector instructions.

A register holds a function's enclosures in *parts*: its value, its gradient, and the upper triangle of its Hessian.
Each part has a lane for each box, and behind those a lane for each box's centre. A part that is zero throughout is left
out, so a term pays only for the variables that it holds.
"""

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, ints_at, stack_storage, struct
from . import intervals
from .intervals import Interval

BOXES, MOST_DIMENSIONS = 32, 4
LANES = 2 * BOXES
PART_BYTES = 16 * LANES  # the lower ends, and then the upper ends
HEAD_BYTES = 64 + 8 * BOXES  # a bit for each part that is there; and each box's state
_SCRATCH_PARTS = 10
frame_storage = stack_storage(PART_BYTES * (_SCRATCH_PARTS + 1 + MOST_DIMENSIONS))


@struct
class Frame(Struct):
    """The boxes that the lanes stand for. Operations take it, and the addresses of registers or parts."""

    count: int
    dimensions: int
    registers: int  # the address of the first
    storage: int  # from `frame_storage`: a part of zeros, the boxes' radii, and scratch
    lattice: int


@kernel
def part_count(dimensions: int) -> int:
    return 1 + dimensions * (dimensions + 3) // 2


@kernel
def register_at(frame: Frame, number: int) -> int:
    return frame.registers + number * (HEAD_BYTES + PART_BYTES * part_count(frame.dimensions))


@kernel
def hessian(frame: Frame, j: int, k: int) -> int:
    """The number of the part for two variables, j <= k. That of a slope is 1 + j."""
    return 1 + frame.dimensions + k * (k + 1) // 2 + j


@kernel
def lanes_of(frame: Frame, number: int) -> int:
    """The centres need no Hessian."""
    return 2 * frame.count if number <= frame.dimensions else frame.count


@kernel
def open_frame(frame: Frame, count: int, dimensions: int, registers: int, storage: int, lattice: int) -> None:
    frame.count, frame.dimensions, frame.registers = count, dimensions, registers
    frame.storage, frame.lattice = storage, lattice
    zeros = floats_at(storage, 2 * LANES)
    for i in range(2 * LANES):
        zeros[i] = 0.0


@kernel
def radii_at(frame: Frame, j: int) -> int:
    return frame.storage + PART_BYTES * (1 + j)


@kernel
def scratch(frame: Frame, number: int) -> int:
    return frame.storage + PART_BYTES * (1 + MOST_DIMENSIONS + number)


@kernel
def parts_in(register: int) -> int:
    return ints_at(register, 1)[0]


@kernel
def set_parts(register: int, bits: int) -> None:
    ints_at(register, 1)[0] = bits


@kernel
def has(register: int, number: int) -> bool:
    return parts_in(register) >> number & 1 != 0


@kernel
def states_at(register: int) -> int:
    return register + 64


@kernel
def part(register: int, number: int) -> int:
    return register + HEAD_BYTES + PART_BYTES * number


@kernel
def part_or_zeros(frame: Frame, register: int, number: int) -> int:
    return part(register, number) if has(register, number) else frame.storage


@kernel
def get(address: int, lane: int) -> Interval:
    ends = floats_at(address, 2 * LANES)
    return ends[lane], ends[LANES + lane]


@kernel
def put(address: int, lane: int, value: Interval) -> None:
    ends = floats_at(address, 2 * LANES)
    ends[lane], ends[LANES + lane] = value


@entry
def copy(out: int, a: int, count: int) -> None:
    for i in range(count):
        put(out, i, get(a, i))


@entry
def negate(out: int, a: int, count: int) -> None:
    for i in range(count):
        put(out, i, intervals.negate(get(a, i)))


@entry
def add(out: int, a: int, b: int, count: int) -> None:
    for i in range(count):
        put(out, i, intervals.add(get(a, i), get(b, i)))


@entry
def add_to(out: int, a: int, count: int) -> None:
    """Apart from `add`, whose vector loop runs only where its result overlaps no operand."""
    for i in range(count):
        put(out, i, intervals.add(get(out, i), get(a, i)))


@entry
def multiply(out: int, a: int, b: int, count: int) -> None:
    for i in range(count):
        put(out, i, intervals.multiply_in_lanes(get(a, i), get(b, i)))


@entry
def scale(out: int, a: int, factors: int, count: int) -> None:
    """By a part that holds one finite number in each lane."""
    for i in range(count):
        put(out, i, intervals.scale(get(a, i), get(factors, i)[0]))


@entry
def divide(out: int, a: int, b: int, count: int) -> None:
    for i in range(count):
        put(out, i, intervals.divide_in_lanes(get(a, i), get(b, i)))


@entry
def square(out: int, a: int, count: int) -> None:
    for i in range(count):
        put(out, i, intervals.square(get(a, i)))


@entry
def add_product(frame: Frame, out: int, number: int, a: int, b: int) -> None:
    """Add a * b to a part of a register, which need not be there yet."""
    count = lanes_of(frame, number)
    if has(out, number):
        multiply(scratch(frame, 0), a, b, count)
        add_to(part(out, number), scratch(frame, 0), count)
    else:
        multiply(part(out, number), a, b, count)
        set_parts(out, parts_in(out) | 1 << number)


@entry
def pick(frame: Frame, out: int, source: int, source_count: int, lanes: Rows[int]) -> None:
    """Fill a register from these boxes of another, whose frame has `source_count` of them."""
    set_parts(out, parts_in(source))
    count, chosen = frame.count, ints_at(lanes.address, lanes.length)
    for i in range(count):
        ints_at(states_at(out), BOXES)[i] = ints_at(states_at(source), BOXES)[chosen[i]]
    for number in range(part_count(frame.dimensions)):
        if has(source, number):
            target, origin = part(out, number), part(source, number)
            for i in range(count):
                put(target, i, get(origin, chosen[i]))
            for i in range(lanes_of(frame, number) - count):
                put(target, count + i, get(origin, source_count + chosen[i]))
