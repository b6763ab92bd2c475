"""The fast path of the table, in LLVM vector instructions: eight SFC64 streams side by side.

One word makes one draw: its low bits pick the slot, its high 52 bits the place in the slot. Both are
made a few steps before their use and wait in a ring. Reading a slot's number back from memory is
faster than taking it out of a vector register, and plain loads beat gather instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT, Fields, row_pointer

LANES = 8
RING = 8  # steps by which the words run ahead. So the first RING steps after seeding give no draws.
# The lanes' state is in rows of LANES words: a, b, c and the counter; then the ring's slots and places.
STATE_ROWS, ALL_ROWS = 4, 4 + 2 * RING

_INDEX = ir.IntType(32)
_WORDS, _FLOATS = ir.VectorType(INT, LANES), ir.VectorType(ir.DoubleType(), LANES)
_SLOT = ir.VectorType(ir.DoubleType(), 2)
_AHEAD = 24  # steps by which the output is fetched before it is written
_ONE_BITS = 0x3FF << 52


@intrinsic(prefer_literal=True)
def look_up(typingctx: Any, lanes: Any, edges: Any, out: Any, first: Any, steps: Any, marks: Any, skew: Any) -> Any:
    """Write `steps` groups of LANES draws from `out[first]` on, with NaN for a spare slot.

    Slot i reaches from `edges[i]` to `edges[i + 1]`, and the number of slots is a power of two.
    `steps` is a multiple of RING. With a `skew` of -1 the stores are ordinary, and a bit that is set in `marks` stands
    for a NaN there or four places on. Otherwise they bypass the cache, a whole line at a time; `out[first]` is `skew`
    floats into a line, and each bit stands for one NaN.
    """
    streaming = skew.literal_value >= 0

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def rows(position: int, start: Any, length: Any, item: Any) -> Any:
            kind, pointer = signature.args[position], args[position]
            row_pointer(context, builder, kind, pointer, builder.add(start, builder.sub(length, INT(1))))  # checked
            return builder.bitcast(row_pointer(context, builder, kind, pointer, start), item.as_pointer())

        first, steps = args[3:5]
        size = Fields(context, builder, edges, args[1])["length"]
        state = rows(0, INT(0), INT(ALL_ROWS * LANES), _WORDS)
        table = rows(1, INT(0), size, ir.DoubleType())
        target = rows(2, first, builder.mul(steps, INT(LANES)), _FLOATS)
        marked = rows(5, INT(0), builder.lshr(builder.add(steps, INT(7)), INT(3)), ir.IntType(LANES))

        homes = [builder.gep(state, [INT(row)]) for row in range(STATE_ROWS)]
        registers = [cgutils.alloca_once_value(builder, builder.load(home, align=8)) for home in homes]
        counter = builder.extract_element(builder.load(registers[-1]), _INDEX(0))
        builder.store(_spread(builder, counter), registers[-1])  # the same in all lanes, so one register will do
        mask = _spread(builder, builder.sub(size, INT(2)))
        lines = _Lines(builder, target, skew.literal_value)
        with cgutils.for_range(builder, builder.udiv(steps, INT(RING))) as loop:
            for turn in range(RING):
                step = builder.add(builder.mul(loop.index, INT(RING)), INT(turn))
                slots = builder.gep(state, [INT(STATE_ROWS + turn)])
                places = builder.gep(slots, [INT(RING)])
                draws = _draws(builder, slots, places, table)
                words = _next_words(builder, registers)
                builder.store(builder.and_(words, mask), slots, align=8)
                builder.store(builder.or_(builder.lshr(words, _each(12)), _each(_ONE_BITS)), places, align=8)
                if streaming:
                    lines.write(draws, step, turn == 0)
                else:
                    builder.store(draws, builder.gep(target, [step]), align=8)
                    _prefetch(builder, builder.gep(target, [builder.add(step, INT(_AHEAD))]))
                _mark(builder, draws, step, marked, streaming)
        if streaming:
            lines.finish(steps)
        for register, home in zip(registers, homes, strict=True):
            builder.store(builder.load(register), home, align=8)
        return context.get_dummy_value()

    return types.none(lanes, edges, out, types.int64, types.int64, marks, skew), codegen


class _Lines:
    """Streams vectors out as whole cache lines. Only the first and the last are written in part."""

    def __init__(self, builder: Any, target: Any, skew: int) -> None:
        self.builder, self.skew = builder, skew
        self.floats = builder.bitcast(target, ir.DoubleType().as_pointer())
        self.last = cgutils.alloca_once_value(builder, ir.Constant(_FLOATS, None))

    def write(self, draws: Any, step: Any, may_be_first: bool) -> None:
        builder, skew = self.builder, self.skew
        with builder.if_else(cgutils.is_null(builder, step) if skew and may_be_first else cgutils.false_bit) as ways:
            with ways[0]:
                self._store(_shuffle(builder, draws, draws, range(LANES - skew)), INT(0), 16)
            with ways[1]:
                line = _shuffle(builder, builder.load(self.last), draws, range(LANES - skew, 2 * LANES - skew))
                self._store(line, self._start(step), 8 * LANES)
        builder.store(draws, self.last)

    def finish(self, steps: Any) -> None:
        if self.skew:
            last = self.builder.load(self.last)
            self._store(_shuffle(self.builder, last, last, range(LANES - self.skew, LANES)), self._start(steps), 16)

    def _start(self, step: Any) -> Any:
        return self.builder.sub(self.builder.mul(step, INT(LANES)), INT(self.skew))

    def _store(self, vector: Any, place: Any, align: int) -> None:
        _bypass_cache(self.builder, vector, self.builder.gep(self.floats, [place]), align)


def _bypass_cache(builder: Any, value: Any, pointer: Any, align: int) -> None:
    store = builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align)
    store.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))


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


def _draws(builder: Any, slots: Any, places: Any, table: Any) -> Any:
    def slot(lane: int) -> Any:
        # The load is atomic only so that LLVM does not merge the eight back into one vector load.
        number = builder.load_atomic(builder.gep(builder.bitcast(slots, INT.as_pointer()), [INT(lane)]), "unordered", 8)
        return builder.load(builder.bitcast(builder.gep(table, [number]), _SLOT.as_pointer()), align=8)

    def join(parts: list[Any]) -> Any:
        half = len(parts) // 2
        return _shuffle(builder, join(parts[:half]), join(parts[half:]), range(4 * half)) if half else parts[0]

    even, odd = (join([slot(lane) for lane in range(parity, LANES, 2)]) for parity in (0, 1))
    left, right = (
        _shuffle(builder, even, odd, [lane - lane % 2 + field + LANES * (lane % 2) for lane in range(LANES)])
        for field in (0, 1)
    )
    place = builder.fsub(builder.bitcast(builder.load(places, align=8), _FLOATS), ir.Constant(_FLOATS, [1.0] * LANES))
    return builder.fadd(builder.fmul(place, builder.fsub(right, left), flags=["contract"]), left, flags=["contract"])


def _prefetch(builder: Any, pointer: Any) -> None:
    """Fetch a line as one that is used once, so that the output does not push the table out of the cache."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(prefetch, [builder.bitcast(pointer, cgutils.voidptr_t), _INDEX(0), _INDEX(0), _INDEX(1)])


def _mark(builder: Any, draws: Any, step: Any, marks: Any, exactly: bool) -> None:
    """With no branch, which would be mispredicted, and only after the table's slow loads."""
    halves = [_shuffle(builder, draws, draws, range(first, first + LANES // 2)) for first in (0, LANES // 2)]
    spare = builder.fcmp_unordered("uno", *([draws, draws] if exactly else halves))
    bits = builder.bitcast(spare, ir.IntType(spare.type.count))
    builder.store(bits if exactly else builder.zext(bits, ir.IntType(LANES)), builder.gep(marks, [step]))
