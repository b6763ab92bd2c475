"""Filling an array with draws, in blocks that each have their own streams."""

from ..._native.jit import entry, kernel
from ..._native.lanes import LANES, STATE_ROWS, finish_streaming, look_up, make_words, stream_one
from ..._native.machine import nearest_integer, trailing_zeros
from ..._native.structs import Rows, Struct, Word, local, stack_storage, struct, viewer
from ..._native.vectors import lanes_equal
from ..hull.state import Hull, Stream
from .loop import next_draw
from .spare import LAST_SLOT, count_squeezed, table_draw
from .stream import next_word, seed
from .table import Table

BLOCK = 1 << 15  # draws; enough to hide the seeding of its streams
_BATCH = 64 * 64  # draws between mendings; each has a bit in the marks
_PASS = 256  # words that are made at a time
_FEWEST_FOR_LANES = 128
_THIRD_AND_FOURTH = 0x0C0C0C0C0C0C0C0C  # bits of each byte


@struct
class _Marks(Struct):
    LANES = 64

    word: int


@struct
class _Scratch(Struct):
    lanes: Rows[Word]
    words: Rows[Word]  # the last row of the pass before, and then this pass
    marks: Rows[int]
    made: int  # the draw that the next pass will begin with


_scratch, _floats, _integers = local(_Scratch), local(Rows[float]), local(Rows[int])
_lane_storage, _word_storage = stack_storage(8 * STATE_ROWS * LANES), stack_storage(8 * (LANES + _PASS))
_mark_storage, _marks_at = stack_storage(_BATCH // 8), viewer(_Marks)


@entry
def fill_from_hull(hull: Hull, key: Rows[Word], first_block: int, out: Rows[float]) -> None:
    for i in range(out.length):
        if i % BLOCK == 0:
            seed(hull.stream, key, first_block + i // BLOCK, 0)
        out[i] = next_draw(hull)
        if hull.fault.code:
            return
    if hull.lattice:
        _to_integers(out, 0, out.length)


@entry
def fill_from_table(
    hull: Hull, table: Table, key: Rows[Word], first_block: int, out: Rows[float], streaming: bool
) -> None:
    """With `streaming` the draws bypass the cache, so that a large output does not push the table out of it."""
    scratch = _scratch()
    lanes, words, marks = scratch.lanes, scratch.words, scratch.marks
    lanes.address, lanes.length = _lane_storage(), STATE_ROWS * LANES
    words.address, words.length = _word_storage(), LANES + _PASS
    marks.address, marks.length = _mark_storage(), _BATCH // 64
    streaming &= not hull.lattice
    for first in range(0, out.length, BLOCK):
        block, stop = first_block + first // BLOCK, min(first + BLOCK, out.length)
        if stop - first >= _FEWEST_FOR_LANES:
            _seed_lanes(hull.stream, key, block, lanes)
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
        finish_streaming()


@kernel
def _fill_block(
    hull: Hull, table: Table, scratch: _Scratch, out: Rows[float], done: int, stop: int, streaming: bool
) -> None:
    """Whole cache lines take the fast path. Each draw has its own word, so it does not depend on the alignment."""
    scratch.made = done
    while done < stop:
        first, single = done, (out.address // 8 + done) % LANES != 0 or stop - done < LANES
        if single:
            if done == scratch.made:
                _next_pass(table, scratch)
            out[done] = table_draw(hull, table, scratch.words[scratch.words.length + done - scratch.made])
            done += 1
        else:
            steps = min(_BATCH, stop - done) // LANES
            count_squeezed(hull, steps * LANES)
            _look_up(table, scratch, out, done, steps, streaming)
            _mend(hull, table, scratch, out, done, (steps + 7) // 8, streaming)
            done += steps * LANES
        if hull.lattice:
            _to_integers(out, first, done)


@entry
def _next_pass(table: Table, scratch: _Scratch) -> None:
    make_words(scratch.lanes, scratch.words, table.slots.length)
    scratch.made += _PASS


@entry
def _look_up(table: Table, scratch: _Scratch, out: Rows[float], first: int, steps: int, streaming: bool) -> None:
    """Make so many cache lines of draws, and mark the spare slots among them."""
    words, marks, done = scratch.words, scratch.marks, 0
    marks[(steps - 1) // 8] = 0
    while done < steps:
        place = first + done * LANES
        if scratch.made - place < LANES:
            _next_pass(table, scratch)
        word, count = words.length + place - scratch.made, min((scratch.made - place) // LANES, steps - done)
        if streaming:
            look_up(words, word, table.slots, out, place, count, marks, done, True)
        else:
            look_up(words, word, table.slots, out, place, count, marks, done, False)
        done += count


@kernel
def _mend(
    hull: Hull, table: Table, scratch: _Scratch, out: Rows[float], first: int, words: int, streaming: bool
) -> None:
    """Replace each NaN that a spare slot has left, in their order."""
    marked = ~lanes_equal(_marks_at(scratch.marks.address), 0) & int(~Word(0) >> Word(64 - words))
    while marked:
        word, marked = trailing_zeros(marked), marked & (marked - 1)
        spare, start = scratch.marks[word], first + 64 * word
        swapped = (spare ^ spare >> 2) & _THIRD_AND_FOURTH  # undoes `lanes.MARK_ORDER`
        spare ^= swapped | swapped << 2
        while spare:
            count_squeezed(hull, -1)
            place, x = start + trailing_zeros(spare), table_draw(hull, table, LAST_SLOT)
            if streaming:
                stream_one(out, place, x)
            else:
                out[place] = x
            spare &= spare - 1


@entry
def _to_integers(draws: Rows[float], first: int, stop: int) -> None:
    """Put int64 in the floats' places."""
    floats, integers = _floats(), _integers()
    floats.address = integers.address = draws.address + 8 * first
    floats.length = integers.length = stop - first
    for i in range(stop - first):
        integers[i] = nearest_integer(floats[i])


@kernel
def _seed_lanes(stream: Stream, key: Rows[Word], block: int, lanes: Rows[Word]) -> None:
    """And then the block's own stream."""
    for lane in range(LANES):
        seed(stream, key, block, lane + 1)
        lanes[lane], lanes[LANES + lane] = stream.a, stream.b
        lanes[2 * LANES + lane], lanes[3 * LANES + lane] = stream.c, stream.counter
    seed(stream, key, block, 0)
