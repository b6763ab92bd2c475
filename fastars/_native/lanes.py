"""The fast path of the table, in LLVM vector instructions: eight SFC64 streams side by side.

One word makes one draw: its low bits pick the slot, its high 52 bits the place in the slot. Words
are made a few steps before their use and wait in a ring. Reading a slot index back from memory is
faster than taking it out of a vector register, and plain loads beat gather instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT, Fields, row_pointer

LANES = 8
RING = 8  # steps by which the words run ahead
STATE_ROWS = 4  # of LANES words each: a, b, c and the counter. The ring follows them.

_INDEX = ir.IntType(32)
_WORDS, _FLOATS = ir.VectorType(INT, LANES), ir.VectorType(ir.DoubleType(), LANES)
_SLOT = ir.VectorType(ir.DoubleType(), 2)
_ONE_BITS = 0x3FF << 52


@intrinsic
def look_up(typingctx: Any, lanes: Any, slots: Any, out: Any, first: Any, steps: Any, marks: Any) -> Any:
    """Write `steps` groups of LANES draws from `out[first]` on, with NaN for a spare slot.

    Lists the groups that hold a NaN in `marks`, and gives their number. A next call goes on with the
    same streams if `steps` is a multiple of RING.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def rows(position: int, start: Any, last: Any, item: Any) -> Any:
            kind, pointer = signature.args[position], args[position]
            row_pointer(context, builder, kind, pointer, last)  # for its bounds check
            return builder.bitcast(row_pointer(context, builder, kind, pointer, start), item.as_pointer())

        first, steps = args[3:5]
        mask = builder.sub(Fields(context, builder, slots, args[1])["length"], INT(1))
        state = rows(0, INT(0), INT((STATE_ROWS + RING) * LANES - 1), _WORDS)
        table = rows(1, INT(0), mask, _SLOT)
        target = rows(2, first, builder.add(builder.mul(steps, INT(LANES)), builder.sub(first, INT(1))), _FLOATS)
        marked = rows(5, INT(0), steps, INT)

        homes = [builder.gep(state, [INT(row)]) for row in range(STATE_ROWS)]
        registers = [cgutils.alloca_once_value(builder, builder.load(home, align=8)) for home in homes]
        count = cgutils.alloca_once_value(builder, INT(0))
        with cgutils.for_range(builder, steps) as loop:
            waiting = builder.gep(state, [builder.add(builder.and_(loop.index, INT(RING - 1)), INT(STATE_ROWS))])
            draws = _draws(builder, waiting, table, mask)
            builder.store(_next_words(builder, registers), waiting, align=8)
            builder.store(draws, builder.gep(target, [loop.index]), align=8)

            spare = builder.bitcast(builder.fcmp_unordered("uno", draws, draws), ir.IntType(LANES))
            so_far = builder.load(count)
            builder.store(loop.index, builder.gep(marked, [so_far]))
            builder.store(builder.add(so_far, builder.zext(cgutils.is_not_null(builder, spare), INT)), count)
        for register, home in zip(registers, homes, strict=True):
            builder.store(builder.load(register), home, align=8)
        return builder.load(count)

    return types.int64(lanes, slots, out, types.int64, types.int64, marks), codegen


def _each(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


def _next_words(builder: Any, registers: list[Any]) -> Any:
    a, b, c, counter = map(builder.load, registers)
    words = builder.add(builder.add(a, b), counter)
    rotated = builder.or_(builder.shl(c, _each(24)), builder.lshr(c, _each(40)))
    following = (
        builder.xor(b, builder.lshr(b, _each(11))),
        builder.add(c, builder.shl(c, _each(3))),
        builder.add(rotated, words),
        builder.add(counter, _each(1)),
    )
    for value, register in zip(following, registers, strict=True):
        builder.store(value, register)
    return words


def _draws(builder: Any, waiting: Any, table: Any, mask: Any) -> Any:
    def shuffle(first: Any, second: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))

    def join(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        half = len(parts) // 2
        return shuffle(join(parts[:half]), join(parts[half:]), list(range(2 * len(parts))))

    # The loads are atomic only so that LLVM does not merge them back into one vector load.
    single = builder.bitcast(waiting, INT.as_pointer())
    words = [builder.load_atomic(builder.gep(single, [INT(lane)]), "unordered", 8) for lane in range(LANES)]
    slots = [builder.load(builder.gep(table, [builder.and_(word, mask)]), align=8) for word in words]
    even, odd = join(slots[0::2]), join(slots[1::2])
    left, width = (
        shuffle(even, odd, [lane - lane % 2 + field + LANES * (lane % 2) for lane in range(LANES)]) for field in (0, 1)
    )
    bits = builder.or_(builder.lshr(builder.load(waiting, align=8), _each(12)), _each(_ONE_BITS))
    place = builder.fsub(builder.bitcast(bits, _FLOATS), ir.Constant(_FLOATS, [1.0] * LANES))
    return builder.fadd(builder.fmul(place, width, flags=["contract"]), left, flags=["contract"])
