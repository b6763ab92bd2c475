"""Filling an array with draws, in blocks that each have their own streams."""

from math import isnan

from ..._native import lanes as vector
from ..._native.jit import entry, kernel
from ..._native.lanes import LANES, PASS, PLACE_BITS, SLOT_SHIFT, STATE_ROWS
from ..._native.machine import nearest_integer, trailing_zeros, without_lowest
from ..._native.structs import Rows, Struct, Word, local, stack_storage, struct, viewer
from ..._native.vectors import lanes_equal
from ..drawing.loop import next_draw
from ..drawing.uniforms import next_word, seed
from ..hull.state import Hull, UniformStream
from .slow_path import count_squeezed, redraw, table_draw
from .strips import Strip
from .table import Table

BLOCK = 1 << 15  # draws; enough to hide the seeding of its streams
_FEWEST_FOR_LANES = 64
_THIRD_AND_FOURTH = 0x0C0C0C0C0C0C0C0C  # bits of each byte


@struct
class _Marks(Struct):
    LANES = 64

    word: int


@struct
class _Scratch(Struct):
    lanes: Rows[Word]
    words: Rows[Word]
    skip: int  # the first words of a block, which make its draws up to a cache line's start
    marks: Rows[int]
    batch: Rows[float]  # where the fast path writes


_scratch, _floats, _integers, _marks_at = local(_Scratch), local(Rows[float]), local(Rows[int]), viewer(_Marks)
_lane_storage, _word_storage = stack_storage(8 * STATE_ROWS * LANES), stack_storage(8 * (LANES + 2 * PASS))
_mark_storage, _rest_storage = stack_storage(BLOCK // 8), stack_storage(8 * PASS)


@entry
def fill_from_hull(hull: Hull, key: Rows[Word], first_block: int, out: Rows[float]) -> int:
    """Gives the code of a fault, or 0."""
    for i in range(out.length):
        if i % BLOCK == 0:
            seed(hull.stream, key, first_block + i // BLOCK, 0)
        out[i] = next_draw(hull)
        if hull.fault.code:
            return hull.fault.code
    if hull.lattice:
        _to_integers(out, 0, out.length)
    return 0


@entry
def fill_from_table(
    hull: Hull, table: Table, key: Rows[Word], first_block: int, out: Rows[float], streaming: bool
) -> int:
    """The same. With `streaming` the draws bypass the cache, so that they do not push the table out of it."""
    scratch = _scratch()
    lanes, words, marks = scratch.lanes, scratch.words, scratch.marks
    lanes.address, lanes.length = _lane_storage(), STATE_ROWS * LANES
    marks.address, marks.length = _mark_storage(), BLOCK // 64
    words.address, words.length = _word_storage(), LANES + PASS
    # A load waits for any recent store to the same place in a page, so keep the words half a pass from their draws.
    words.address += (out.address - words.address + 4 * PASS) & (8 * PASS - 64)
    scratch.skip = -(out.address // 8) % LANES
    streaming &= not hull.lattice
    for first in range(0, out.length, BLOCK):
        block, stop = first_block + first // BLOCK, min(first + BLOCK, out.length)
        if stop - first >= _FEWEST_FOR_LANES:
            _seed_lanes(hull.stream, key, block, scratch, table.slots.strips.length)
            _fill_block(hull, table, scratch, out, first, stop, streaming)
        else:
            seed(hull.stream, key, block, 0)
            for i in range(first, stop):
                out[i] = table_draw(hull, table, next_word(hull.stream))
        if hull.lattice:
            _to_integers(out, first, stop)
        if hull.fault.code:
            break
    if streaming:
        vector.finish_streaming()
    return hull.fault.code


@kernel
def _seed_lanes(stream: UniformStream, key: Rows[Word], block: int, scratch: _Scratch, slots: int) -> None:
    """Make each lane's first word, as `make_words` would, and then start the block's own stream."""
    lanes = scratch.lanes
    for lane in range(LANES):
        seed(stream, key, block, lane + 1)
        scratch.words[PASS + lane] = next_word(stream) & Word((slots << SLOT_SHIFT) - (1 << PLACE_BITS) - 1)
        lanes[lane], lanes[LANES + lane] = stream.a, stream.b
        lanes[2 * LANES + lane], lanes[3 * LANES + lane] = stream.c, stream.counter
    seed(stream, key, block, 0)


@kernel
def _fill_block(
    hull: Hull, table: Table, scratch: _Scratch, out: Rows[float], first: int, stop: int, streaming: bool
) -> None:
    """Each draw has its own word, and slow slots are redrawn in order, so the alignment changes nothing."""
    batch, body = scratch.batch, first + scratch.skip
    rest = stop + (body - stop) % PASS  # the next block will write over what the last pass puts there
    rest -= PASS * (rest > out.length)
    for i in range(scratch.skip):
        _store(out, first + i, table_draw(hull, table, scratch.words[PASS + i]), streaming)
    count_squeezed(hull, stop - body)
    batch.address, batch.length = out.address + 8 * body, rest - body
    _look_up(table.slots.strips, scratch, streaming)
    batch.length = min(rest, stop) - body
    _redraw_slow(hull, table, scratch, streaming)
    if rest < stop:
        batch.address, batch.length = _rest_storage(), PASS
        _look_up(table.slots.strips, scratch, False)
        for i in range(stop - rest):
            _store(out, rest + i, redraw(hull, table) if isnan(batch[i]) else batch[i], streaming)


@entry
def _look_up(slots: Rows[Strip], scratch: _Scratch, streaming: bool) -> None:
    """Fill the batch, and mark the slow slots in it."""
    for turn in range(scratch.batch.length // PASS):
        vector.make_words(scratch.lanes, scratch.words, slots.length)
        if streaming:
            vector.look_up(scratch.words, scratch.skip, slots, scratch.batch, scratch.marks, turn, True)
        else:
            vector.look_up(scratch.words, scratch.skip, slots, scratch.batch, scratch.marks, turn, False)


@kernel
def _redraw_slow(hull: Hull, table: Table, scratch: _Scratch, streaming: bool) -> None:
    """Replace each NaN that a slow slot has left."""
    words = (scratch.batch.length + 63) // 64
    for first in range(0, words, 64):
        marked = ~lanes_equal(_marks_at(scratch.marks.address + 8 * first), 0)
        marked &= int(~Word(0) >> Word(max(first + 64 - words, 0)))
        while marked:
            word, marked = first + trailing_zeros(marked), without_lowest(marked)
            slow = scratch.marks[word]
            swapped = (slow ^ slow >> 2) & _THIRD_AND_FOURTH  # undoes `lanes.MARK_ORDER`
            slow ^= swapped | swapped << 2
            while slow:
                place, slow = 64 * word + trailing_zeros(slow), without_lowest(slow)
                if place < scratch.batch.length:
                    _store(scratch.batch, place, redraw(hull, table), streaming)


@kernel
def _store(out: Rows[float], place: int, x: float, streaming: bool) -> None:
    if streaming:
        vector.stream_one(out, place, x)
    else:
        out[place] = x


@entry
def _to_integers(draws: Rows[float], first: int, stop: int) -> None:
    """Put int64 in the floats' places."""
    floats, integers = _floats(), _integers()
    floats.address = integers.address = draws.address + 8 * first
    floats.length = integers.length = stop - first
    for i in range(stop - first):
        integers[i] = nearest_integer(floats[i])
