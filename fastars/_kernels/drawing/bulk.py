"""Filling an array with draws, in blocks that each have their own streams."""

from math import isnan

from ..._native.jit import entry, kernel
from ..._native.lanes import ALL_ROWS, LANES, RING, STATE_ROWS, finish_streaming, look_up, stream_one
from ..._native.machine import nearest_integer, trailing_zeros
from ..._native.structs import Rows, Struct, Word, local, stack_storage, struct
from ..hull.state import Hull, Stream
from .loop import next_draw
from .spare import count_squeezed, table_draw
from .stream import seed
from .table import Table

BLOCK = 1 << 15  # draws; enough to hide the seeding of its streams
_BATCH = 1 << 12  # draws between mendings
_FEWEST_FOR_LANES = 128


@struct
class _Scratch(Struct):
    lanes: Rows[Word]
    marks: Rows[int]
    busy: Rows[int]  # the words of `marks` that are not 0


_scratch, _floats, _integers = local(_Scratch), local(Rows[float]), local(Rows[int])
_lane_storage, _mark_storage = stack_storage(8 * ALL_ROWS * LANES), stack_storage(16 * _BATCH // 64)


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
    lanes, marks, busy = scratch.lanes, scratch.marks, scratch.busy
    lanes.address, lanes.length = _lane_storage(), ALL_ROWS * LANES
    marks.address, marks.length = _mark_storage(), _BATCH // 64
    busy.address, busy.length = marks.address + 8 * marks.length, marks.length
    streaming &= out.address % 16 == 0 and not hull.lattice
    for done in range(0, out.length, BLOCK):
        block, stop = first_block + done // BLOCK, min(done + BLOCK, out.length)
        vectorised = stop - done >= _FEWEST_FOR_LANES
        if vectorised:
            _seed_lanes(hull.stream, key, block, lanes)
            _look_up(lanes, table.edges, out, done, RING, marks)  # fills the ring
        seed(hull.stream, key, block, 0)
        while vectorised and stop - done >= RING * LANES:
            steps = min(_BATCH, stop - done) // (RING * LANES) * RING
            count_squeezed(hull, steps * LANES)
            if streaming:
                _look_up_streaming(lanes, table.edges, out, done, steps, marks)
            else:
                _look_up(lanes, table.edges, out, done, steps, marks)
            _mend(hull, table, scratch, out, done, steps // RING, streaming)
            if hull.lattice:
                _to_integers(out, done, done + steps * LANES)
            done += steps * LANES
        for i in range(done, stop):
            out[i] = table_draw(hull, table, False)
        if hull.lattice:
            _to_integers(out, done, stop)
        if hull.fault.code:
            break
    if streaming:
        finish_streaming()


@kernel
def _mend(
    hull: Hull, table: Table, scratch: _Scratch, out: Rows[float], first: int, words: int, streaming: bool
) -> None:
    """Replace each NaN that a spare slot has left."""
    marks, busy, count = scratch.marks, scratch.busy, 0
    for word in range(words):
        busy[count] = word
        count += marks[word] != 0
    for i in range(count):
        spare, start = marks[busy[i]], first + 64 * busy[i]
        if not streaming:
            halves, spare = spare, 0
            while halves:
                j, halves = trailing_zeros(halves), halves & (halves - 1)
                spare |= int(isnan(out[start + j])) << j | int(isnan(out[start + j + 4])) << (j + 4)
        while spare:
            count_squeezed(hull, -1)
            place, x = start + trailing_zeros(spare), table_draw(hull, table, True)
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


@entry
def _look_up(lanes: Rows[Word], edges: Rows[float], out: Rows[float], first: int, steps: int, marks: Rows[int]) -> None:
    look_up(lanes, edges, out, first, steps, marks, -1)


@entry
def _look_up_streaming(
    lanes: Rows[Word], edges: Rows[float], out: Rows[float], first: int, steps: int, marks: Rows[int]
) -> None:
    """For an output that is aligned to 16 bytes, as NumPy's are."""
    skew = (out.address // 8 + first) % LANES
    if skew == 0:
        look_up(lanes, edges, out, first, steps, marks, 0)
    elif skew == 2:
        look_up(lanes, edges, out, first, steps, marks, 2)
    elif skew == 4:
        look_up(lanes, edges, out, first, steps, marks, 4)
    else:
        look_up(lanes, edges, out, first, steps, marks, 6)


@kernel
def _seed_lanes(stream: Stream, key: Rows[Word], block: int, lanes: Rows[Word]) -> None:
    for lane in range(LANES):
        seed(stream, key, block, lane + 1)
        lanes[lane], lanes[LANES + lane] = stream.a, stream.b
        lanes[2 * LANES + lane], lanes[3 * LANES + lane] = stream.c, stream.counter
        for step in range(RING):
            lanes[(STATE_ROWS + step) * LANES + lane] = Word(0)  # any slot of the table
