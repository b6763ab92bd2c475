"""One draw for each row of parameters, in passes over many trials at once.

One draw is a chain of dependent steps and of branches that no processor can predict. But rows are
independent, so a pass takes all trials one step, in vector instructions, and keeps the result for those
that were due. Only evaluations go by lists.
A block of rows is cut into lanes, each with one trial at a time, so that a row's hints still come
from the row before it.
"""

from ctypes import sizeof
from math import nan

from ..._native.jit import entry, kernel
from ..._native.machine import trailing_zeros
from ..._native.shim import SLOPES, SLOPES_UNKNOWN, call_shim
from ..._native.structs import Rows, Struct, Word, local, stack_storage, struct, viewer
from ..._native.vectors import all_bits, assign_bits, clear_struct, lane_of, lanes_equal, open_fraction
from ..formula.pointwise import WIDTH, Places, evaluate_formula
from ..formula.steps import Program
from ..hull.evaluation import tick
from ..hull.state import Hull, Stream
from ..search.places import GIVEN_CENTRE, GIVEN_SCALE, GIVEN_START, LARGEST_SCALE
from .inline_math import inline_log
from .rows import FIRST_PARAMETER, LOWER, SCALE, START, UPPER, Job, draw_row, hand_over, take_unusual_row
from .stream import next_word, seed
from .trial import (
    ACCEPT,
    EVALUATE,
    HAND_OVER,
    MOST_WAITING,
    REJECT,
    Luck,
    Reading,
    Trial,
    finish,
    is_inside,
    is_ordinary,
    make_envelope,
    make_proposal,
    place_first,
    place_further,
    place_second,
    straddles,
    take_further,
    take_proposal,
    take_reading,
    take_second,
)

# A trial's phase, beyond the outcomes of a proposal. After REJECT it proposes again.
NEW, UNUSUAL, FIRST, SECOND, THIRD, FURTHER, READY, IDLE = range(HAND_OVER + 1, HAND_OVER + 9)
_VECTOR = 8  # lanes in the widest vector; a remainder would go one by one
_SHORTEST_LANE = 64  # rows; a lane starts with hints that are less good, and ends by waiting for the others


@struct
class Lane(Struct):
    LANES = WIDTH

    element: int  # its row
    stop: int
    a: Word  # its own SFC64
    b: Word
    c: Word
    counter: Word


@struct
class Batch(Struct):
    trials: Trial  # the first lane's
    lanes: Lane
    luck: Luck
    readings: Rows[Reading]  # MOST_WAITING of them
    places: Places
    width: int  # the lanes in use, rounded up to whole vectors


_storage = stack_storage(MOST_WAITING * sizeof(Reading) + 4 * 8 * WIDTH)
_batch, _trial, _stream = local(Batch), local(Trial), local(Stream)
_cells, _program_at = local(Rows[float]), viewer(Program)


@entry
def draw_rows(
    hull: Hull, job: Job, key: Rows[Word], first_block: int, cells: Rows[float], out: Rows[float], serial: bool
) -> None:
    """It stops at a fault, in `hull.row`. Only with `serial` is that sure to be the first row that has one."""
    for first in range(0, out.length, job.block_length):
        seed(hull.stream, key, first_block + first // job.block_length, 0)
        hull.centre = hull.scale = nan
        stop = min(first + job.block_length, out.length)
        passes = (
            not (serial or hull.numeric or hull.lattice or job.slopes == SLOPES_UNKNOWN)
            and stop - first > _SHORTEST_LANE
        )
        for i in range(first, first + 1 if passes else stop):
            out[i] = draw_row(hull, job, cells.address + 8 * i * job.columns)
            if hull.fault.code:
                return
        if passes and job.slopes == SLOPES:
            _rows_with_tangents(hull, job, cells.address, first + 1, stop, out)
        elif passes:
            _rows_with_chords(hull, job, cells.address, first + 1, stop, out)
        if hull.fault.code:
            return


@entry
def _rows_with_tangents(hull: Hull, job: Job, cells: int, first: int, stop: int, out: Rows[float]) -> None:
    _in_passes(hull, job, cells, first, stop, out, True)


@entry
def _rows_with_chords(hull: Hull, job: Job, cells: int, first: int, stop: int, out: Rows[float]) -> None:
    _in_passes(hull, job, cells, first, stop, out, False)


@kernel
def _in_passes(hull: Hull, job: Job, cells: int, first: int, stop: int, out: Rows[float], tangents: bool) -> None:
    batch = _batch()
    busy = _lay_out(hull, job, batch, _storage(), cells, first, stop)
    while busy:  # a trial counts its evaluations and its proposals
        if not _begin(hull, job, batch):
            return
        _open(hull, job, batch, tangents)
        for _ in range(1 if tangents else 2):
            _propose(hull, job, batch, tangents)
        _remember(batch)
        due = unusual = lanes_equal(batch.trials, HAND_OVER)
        while due:
            i, due = trailing_zeros(due), due & (due - 1)
            trial = lane_of(batch.trials, i)
            trial.fresh.x = hand_over(hull, trial, batch.readings.address + 8 * i, tangents)
            if hull.fault.code:
                return
        due = lanes_equal(batch.trials, ACCEPT) | unusual
        while due:
            i, due = trailing_zeros(due), due & (due - 1)
            trial, lane = lane_of(batch.trials, i), lane_of(batch.lanes, i)
            out[lane.element] = trial.fresh.x
            lane.element += 1
            if lane.element == lane.stop:
                trial.phase, busy = IDLE, busy - 1
            else:
                _next_row(job, trial, cells + 8 * lane.element * job.columns)


@kernel
def _lay_out(hull: Hull, job: Job, batch: Batch, address: int, cells: int, first: int, stop: int) -> int:
    """Give each lane its rows, its first hints and its stream. Gives the number of lanes."""
    places, step = batch.places, 8 * WIDTH
    places.x.address, places.rows.address = address, address + step
    places.values.address, places.slopes.address = address + 2 * step, address + 3 * step
    places.x.length = places.rows.length = places.values.length = places.slopes.length = WIDTH
    batch.readings.address, batch.readings.length = address + 4 * step, MOST_WAITING
    clear_struct(batch.trials)
    count = min(((stop - first) // _SHORTEST_LANE + _VECTOR) & -_VECTOR, WIDTH)
    length = -((first - stop) // count) | 1  # odd, so that the lanes' rows share no cache sets
    count = -((first - stop) // length)
    batch.width = (count + _VECTOR - 1) & -_VECTOR
    for i in range(WIDTH):
        trial, lane = lane_of(batch.trials, i), lane_of(batch.lanes, i)
        trial.centre, trial.scale, trial.phase = hull.centre, hull.scale, IDLE
        lane.element, lane.stop, lane.counter = first + i * length, min(first + (i + 1) * length, stop), Word(1)
        lane.a, lane.b, lane.c = next_word(hull.stream), next_word(hull.stream), next_word(hull.stream)
        if i < count:
            _next_row(job, trial, cells + 8 * lane.element * job.columns)
    return count


@kernel
def _next_row(job: Job, trial: Trial, address: int) -> None:
    row = _cells()
    row.address, row.length = address, FIRST_PARAMETER
    trial.phase, trial.lower, trial.upper, trial.row = NEW, row[LOWER], row[UPPER], address + 8 * FIRST_PARAMETER
    if job.has_start:
        trial.centre = row[START]
    if job.has_scale:
        trial.scale = row[SCALE]


@entry
def _evaluate(hull: Hull, job: Job, batch: Batch, phase: int) -> int:
    """Evaluate for the lanes in one phase. Gives a bit for each."""
    lanes = due = lanes_equal(batch.trials, phase)
    places, readings, count = batch.places, batch.readings, 0
    if job.formula:
        while due:
            trial, due = lane_of(batch.trials, trailing_zeros(due)), due & (due - 1)
            places.x[count], places.rows[count], count = trial.fresh.x, trial.row, count + 1
        evaluate_formula(_program_at(job.formula), places.x, places.rows, count, places.values, places.slopes)
        due, count = lanes, 0
        while due:
            i, due, count = trailing_zeros(due), due & (due - 1), count + 1
            trial = lane_of(batch.trials, i)
            take_reading(trial, places.values[count - 1], places.slopes[count - 1], lane_of(readings[trial.waiting], i))
    shim, args, countdown = hull.density.shim, hull.density.args, hull.counts.countdown
    while due:
        i, due, countdown = trailing_zeros(due), due & (due - 1), countdown - 1
        trial = lane_of(batch.trials, i)
        hull.row = trial.row
        value, slope, _ = call_shim(shim, trial.fresh.x, args, trial.row)
        take_reading(trial, value, slope, lane_of(readings[trial.waiting], i))
        if countdown < 0:
            hull.counts.countdown = 0
            tick(hull.counts)
            countdown = hull.counts.countdown
    hull.counts.countdown = countdown
    return lanes


@kernel
def _then(trial: Trial, usual: bool, phase: int) -> int:
    """The phase in which a trial waits for an evaluation, if all is well."""
    return phase if usual & is_inside(trial) else HAND_OVER


@kernel
def _opened(trial: Trial, usual: bool, tangents: bool) -> int:
    good = straddles(trial, tangents)
    return (READY if good else FURTHER) if usual & is_ordinary(trial) else HAND_OVER


# Each pass below works on a copy of a trial, in registers, and assigns it back where that was due.


@kernel
def _begin(hull: Hull, job: Job, batch: Batch) -> bool:
    """False for a wrong argument."""
    trials, new, yes = batch.trials, _trial(), all_bits()
    hints = job.has_start * GIVEN_START | GIVEN_CENTRE | GIVEN_SCALE
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        usual = (new.lower < new.centre) & (new.centre < new.upper) & (new.scale > 0.0) & (new.scale < LARGEST_SCALE)
        new.hints = hints
        place_first(new)
        new.phase = FIRST if usual & is_inside(new) else UNUSUAL
        assign_bits(yes if lane_of(trials, i).phase == NEW else 0, new, lane_of(trials, i))
    due = lanes_equal(trials, UNUSUAL)
    while due:
        trial, due = lane_of(trials, trailing_zeros(due)), due & (due - 1)
        if not take_unusual_row(hull, job, trial, trial.row - 8 * FIRST_PARAMETER):
            return False
        trial.phase = _then(trial, True, FIRST)
    return True


@kernel
def _open(hull: Hull, job: Job, batch: Batch, tangents: bool) -> None:
    """From the first places to envelopes."""
    trials, new, yes = batch.trials, _trial(), all_bits()
    _evaluate(hull, job, batch, FIRST)
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        place_second(new, tangents)
        new.phase = _then(new, is_ordinary(new), SECOND)
        assign_bits(yes if lane_of(trials, i).phase == FIRST else 0, new, lane_of(trials, i))
    _evaluate(hull, job, batch, SECOND)
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        usual = take_second(new, tangents)
        new.phase = _opened(new, usual, tangents) if tangents else _then(new, is_ordinary(new), THIRD)
        assign_bits(yes if lane_of(trials, i).phase == SECOND else 0, new, lane_of(trials, i))
    if not tangents:
        _evaluate(hull, job, batch, THIRD)
        for i in range(batch.width):
            assign_bits(-1, lane_of(trials, i), new)
            new.phase = _opened(new, take_further(new, tangents), tangents)
            assign_bits(yes if lane_of(trials, i).phase == THIRD else 0, new, lane_of(trials, i))
    for _ in range(1 if tangents else 2):  # few lanes need these steps, so they go one by one
        due = lanes_equal(trials, FURTHER)
        while due:
            trial, due = lane_of(trials, trailing_zeros(due)), due & (due - 1)
            trial.phase = _then(trial, place_further(trial, tangents), THIRD)
        due = _evaluate(hull, job, batch, THIRD)
        while due:
            trial, due = lane_of(trials, trailing_zeros(due)), due & (due - 1)
            trial.phase = _opened(trial, take_further(trial, tangents), tangents)
    for i in range(batch.width):
        trial = lane_of(trials, i)  # making an envelope again changes nothing
        phase = REJECT if make_envelope(trial, tangents) else HAND_OVER
        trial.phase ^= (phase ^ READY) & (yes if trial.phase == READY else 0)


@kernel
def _propose(hull: Hull, job: Job, batch: Batch, tangents: bool) -> None:
    trials, new, yes, stream = batch.trials, _trial(), all_bits(), _stream()
    for i in range(batch.width):
        lane, luck = lane_of(batch.lanes, i), lane_of(batch.luck, i)
        stream.a, stream.b, stream.c, stream.counter = lane.a, lane.b, lane.c, lane.counter
        luck.side = open_fraction(next_word(stream))
        luck.fall = -inline_log(open_fraction(next_word(stream)))
        luck.drop = -inline_log(open_fraction(next_word(stream)))
        lane.a, lane.b, lane.c, lane.counter = stream.a, stream.b, stream.c, stream.counter
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        new.phase = make_proposal(new, lane_of(batch.luck, i), tangents)
        assign_bits(yes if lane_of(trials, i).phase == REJECT else 0, new, lane_of(trials, i))
    _evaluate(hull, job, batch, EVALUATE)
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        outcome = take_proposal(new, tangents)
        new.phase = outcome if is_ordinary(new) else HAND_OVER
        assign_bits(yes if lane_of(trials, i).phase == EVALUATE else 0, new, lane_of(trials, i))


@kernel
def _remember(batch: Batch) -> None:
    trials, new, yes = batch.trials, _trial(), all_bits()
    for i in range(batch.width):
        assign_bits(-1, lane_of(trials, i), new)
        finish(new)
        assign_bits(yes if new.phase == ACCEPT else 0, new, lane_of(trials, i))
