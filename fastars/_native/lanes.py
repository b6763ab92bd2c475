"""The fast path of the table, in LLVM vector instructions: eight SFC64 streams side by side.

One word makes one draw: its high bits pick the slot, and its low 48 bits the place in the slot. One pass makes
some words and another uses them. So each has registers enough, and the second can start where a cache line of the
output does. Reading a slot's number from memory is faster than taking it out of a vector register, and plain loads
beat gather instructions.
"""

import sys
from collections.abc import Iterator
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT, row_pointer

LANES = 8
PASS = 256  # words; a longer one would write in bursts that memory cannot take
STATE_ROWS = 4  # of LANES words each: a, b, c and the counter
PLACE_BITS = 48
SLOT_SHIFT = PLACE_BITS + 1  # a slot takes two floats, so the high quarter of a word counts floats
MARK_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)  # the draws that the bits of a mark stand for; one shuffle gives this order

# Whether stores that bypass the cache are faster for a large output. They are on AMD's Zen and on Intel's Skylake
# servers, but not on all processors.
STREAMING_PAYS = binding.get_host_cpu_name().startswith(("znver", "skylake-avx512"))

_INDEX, _BYTE, _QUARTER = ir.IntType(32), ir.IntType(8), ir.IntType(16)
_WORDS, _FLOATS = ir.VectorType(INT, LANES), ir.VectorType(ir.DoubleType(), LANES)
_SLOT = ir.VectorType(ir.DoubleType(), 2)
_HIGH_HALF, _HIGH_QUARTER = (1, 3) if sys.byteorder == "little" else (0, 0)
_AHEAD = 24  # steps by which the output is fetched before it is written
_UNROLL = 4


@intrinsic
def make_words(typingctx: Any, lanes: Any, words: Any, slots: Any) -> Any:
    """Move the last LANES words to the front, and make a PASS of new ones behind them.

    Of their high bits only those are kept that pick one of so many `slots`, which is a power of two.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = _pointer(context, builder, lanes, args[0], INT(0), STATE_ROWS * LANES, _WORDS)
        rows = _pointer(context, builder, words, args[1], INT(0), LANES + PASS, _WORDS)
        builder.store(builder.load(builder.gep(rows, [INT(PASS // LANES)]), align=8), rows, align=8)

        homes = [builder.gep(state, [INT(row)]) for row in range(STATE_ROWS)]
        registers = [cgutils.alloca_once_value(builder, builder.load(home, align=8)) for home in homes]
        counter = builder.extract_element(builder.load(registers[-1]), _INDEX(0))
        builder.store(_spread(builder, counter), registers[-1])  # the same in all lanes, so one register will do
        mask = _spread(builder, builder.sub(builder.shl(args[2], INT(SLOT_SHIFT)), INT(2**PLACE_BITS + 1)))
        for step in _steps(builder):
            row = builder.gep(rows, [builder.add(step, INT(1))])
            builder.store(builder.and_(_next_words(builder, registers), mask), row, align=8)
        for register, home in zip(registers, homes, strict=True):
            builder.store(builder.load(register), home, align=8)
        return context.get_dummy_value()

    return types.none(lanes, words, types.int64), codegen


@intrinsic(prefer_literal=True)
def look_up(typingctx: Any, words: Any, skip: Any, slots: Any, out: Any, marks: Any, turn: Any, streaming: Any) -> Any:
    """Make a PASS of draws from `words[skip]` on, with NaN for a slow slot.

    `slots` are the strips of `_kernels/bulk/strips.py`. `out` gets the draws, and `marks` a bit for each slow slot,
    after those of `turn` passes. With `streaming` the stores bypass the cache, and `out` must begin a cache line.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _pointer(context, builder, words, args[0], args[1], PASS, _WORDS)
        table = _pointer(context, builder, slots, args[2], INT(0), 1, ir.DoubleType())
        target = _pointer(context, builder, out, args[3], builder.mul(args[5], INT(PASS)), PASS, _FLOATS)
        marked = _pointer(context, builder, marks, args[4], builder.mul(args[5], INT(PASS // 64)), PASS // 64, _BYTE)
        for step in _steps(builder):
            row, line = builder.gep(source, [step]), builder.gep(target, [step])
            left, pace = _gather(builder, row, table)
            bend = builder.bitcast(builder.shl(builder.bitcast(pace, _WORDS), _each(32)), _FLOATS)
            place = _fraction(builder, builder.load(row, align=8))
            draws = _fused(builder, place, _fused(builder, place, bend, pace), left)
            builder.store(_signs(builder, pace), builder.gep(marked, [step]))
            if streaming.literal_value:
                _bypass_cache(builder, draws, line, 8 * LANES)
            else:
                builder.store(draws, line, align=8)
                _prefetch(builder, builder.gep(line, [INT(_AHEAD)]))
        return context.get_dummy_value()

    return types.none(words, types.int64, slots, out, marks, types.int64, streaming), codegen


@intrinsic
def stream_one(typingctx: Any, out: Any, place: Any, x: Any) -> Any:
    """`out[place] = x`. An ordinary store would wait to fetch a streamed line back, and hold up all later ones."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _bypass_cache(builder, builder.bitcast(args[2], INT), row_pointer(context, builder, out, *args[:2]), 8)
        return context.get_dummy_value()

    return types.none(out, types.int64, types.float64), codegen


@intrinsic
def finish_streaming(typingctx: Any) -> Any:
    """Stores that bypass the cache are not ordered like others, so another thread could see them late."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), codegen


def _pointer(context: Any, builder: Any, kind: Any, rows: Any, start: Any, length: int, item: Any) -> Any:
    """To so many rows, which are checked if numba checks bounds."""
    row_pointer(context, builder, kind, rows, builder.add(start, INT(length - 1)))
    return builder.bitcast(row_pointer(context, builder, kind, rows, start), item.as_pointer())


def _steps(builder: Any) -> Iterator[Any]:
    """Emit the body of a `for` as a loop over a pass. Left to itself, LLVM would unroll it until registers ran out."""
    with cgutils.for_range(builder, INT(PASS // LANES)) as loop:
        yield loop.index
        latch = builder.block
    module = builder.module
    hint = module.add_metadata(["llvm.loop.unroll.count", _INDEX(_UNROLL)])
    identity = module.add_metadata([module.get_unique_name("fastars.loop"), hint])
    identity.operands = (identity, hint)
    latch.terminator.set_metadata("llvm.loop", identity)


def _each(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


def _spread(builder: Any, word: Any) -> Any:
    vector = builder.insert_element(_each(0), word, _INDEX(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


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


def _gather(builder: Any, row: Any, table: Any) -> list[Any]:
    """The first floats of the slots that a row of words picks, and the second."""

    def slot(lane: int) -> Any:
        # The load is atomic only so that LLVM does not merge the eight back into one vector load.
        high = builder.gep(builder.bitcast(row, _QUARTER.as_pointer()), [INT(4 * lane + _HIGH_QUARTER)])
        number = builder.zext(builder.load_atomic(high, "unordered", 2), INT)
        return builder.load(builder.bitcast(builder.gep(table, [number]), _SLOT.as_pointer()), align=8)

    def join(parts: list[Any]) -> Any:
        half = len(parts) // 2
        return _shuffle(builder, join(parts[:half]), join(parts[half:]), range(4 * half)) if half else parts[0]

    even, odd = (join([slot(lane) for lane in range(parity, LANES, 2)]) for parity in (0, 1))
    return [
        _shuffle(builder, even, odd, [lane - lane % 2 + field + LANES * (lane % 2) for lane in range(LANES)])
        for field in (0, 1)
    ]


def _fraction(builder: Any, words: Any) -> Any:
    """The low 48 bits as a number in [0, 1). Those are the fraction of a float from 16 to 17, which one blend makes."""
    sixteen, quarters = ir.Constant(_FLOATS, [16.0] * LANES), ir.VectorType(_QUARTER, 4 * LANES)
    order = [quarter + 4 * LANES * (quarter % 4 == _HIGH_QUARTER) for quarter in range(4 * LANES)]
    above = _shuffle(builder, builder.bitcast(words, quarters), builder.bitcast(sixteen, quarters), order)
    return builder.fsub(builder.bitcast(above, _FLOATS), sixteen)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _signs(builder: Any, floats: Any) -> Any:
    """As the bits of a byte. A branch on them would be mispredicted."""
    halves = builder.bitcast(floats, ir.VectorType(_INDEX, 2 * LANES))
    high = _shuffle(builder, halves, halves, [2 * lane + _HIGH_HALF for lane in MARK_ORDER])
    return builder.bitcast(builder.icmp_signed("<", high, ir.Constant(high.type, None)), _BYTE)


def _bypass_cache(builder: Any, value: Any, pointer: Any, align: int) -> None:
    store = builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align)
    store.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))


def _prefetch(builder: Any, pointer: Any) -> None:
    """Fetch a line as one that is used once, so that the output does not push the table out of the cache."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(prefetch, [builder.bitcast(pointer, cgutils.voidptr_t), _INDEX(0), _INDEX(0), _INDEX(1)])
