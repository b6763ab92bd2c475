"""One draw for each row of parameters, in passes over many two-tangent states at once.

One draw is a chain of dependent steps and of branches that no processor can predict. But rows are
independent, so a pass takes all states one step, in vector instructions, and keeps the result for those
that were due. Only evaluations go by lists.
A block of rows is cut into lanes, each with one state at a time, so that a row's hints still come
from the row before it.
"""

from ctypes import sizeof
from math import nan

from ..._native.jit import entry, kernel
from ..._native.machine import trailing_zeros, without_lowest
from ..._native.shim import SLOPES, SLOPES_UNKNOWN, call_shim
from ..._native.structs import Rows, Struct, Word, floats_at, local, stack_storage, struct, viewer
from ..._native.vectors import all_bits, clear_struct, lane_of, lanes_equal, read_lane, write_lane
from ..drawing.uniforms import LaneStream, next_fraction, seed, seed_lane
from ..hull.evaluation import tick
from ..hull.state import Hull
from ..points.interpreter import Places, evaluate_formula
from ..points.operations import WIDTH
from ..search.places import GIVEN_CENTRE, GIVEN_SCALE, GIVEN_START, LARGEST_SCALE
from ..tape.inline_math import inline_log
from ..tape.steps import Program
from . import two_tangents as step
from .rows import FIRST_PARAMETER, LOWER, SCALE, START, UPPER, Job, draw_row, fall_back, head_of, take_unusual_row
from .two_tangents import ACCEPT, EVALUATE, FALL_BACK, MOST_WAITING, REJECT, Evaluation, TwoTangents, Variates

# A two-tangent state's phase, beyond the outcomes of a proposal. After REJECT it proposes again.
NEW, UNUSUAL, FIRST, SECOND, THIRD, FURTHER, READY, IDLE = range(FALL_BACK + 1, FALL_BACK + 9)
_VECTOR = 8  # lanes in the widest vector; a remainder would go one by one
_SHORTEST_LANE = 64  # rows; a lane starts with hints that are less good


@struct
class Lane(Struct):
    LANES = WIDTH

    element: int  # its row
    stop: int
    stream: LaneStream


@struct
class Batch(Struct):
    states: TwoTangents  # the first lane's
    lanes: Lane
    variates: Variates
    evaluations: Rows[Evaluation]  # MOST_WAITING of them
    places: Places
    width: int  # the lanes in use, rounded up to whole vectors


_storage = stack_storage(MOST_WAITING * sizeof(Evaluation) + 4 * 8 * WIDTH)
_batch, _state, _program_at = local(Batch), local(TwoTangents), viewer(Program)


@entry
def draw_rows(
    hull: Hull, job: Job, key: Rows[Word], first_block: int, cells: int, out: Rows[float], serial: bool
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
            out[i] = draw_row(hull, job, cells + 8 * i * job.columns)
            if hull.fault.code:
                return
        if passes and job.slopes == SLOPES:
            _rows_with_tangents(hull, job, cells, first + 1, stop, out)
        elif passes:
            _rows_with_chords(hull, job, cells, first + 1, stop, out)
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
    while busy:  # a state counts its evaluations and its proposals
        if not _begin(hull, job, batch):
            return
        _open(hull, job, batch, tangents)
        for _ in range(1 if tangents else 2):
            _propose(hull, job, batch, tangents)
        _remember(batch)
        due = unusual = lanes_equal(batch.states, FALL_BACK)
        while due:
            i, due = trailing_zeros(due), without_lowest(due)
            state = lane_of(batch.states, i)
            state.fresh.x = fall_back(hull, state, batch.evaluations.address + 8 * i, tangents)
            if hull.fault.code:
                return
        due = lanes_equal(batch.states, ACCEPT) | unusual
        while due:
            i, due = trailing_zeros(due), without_lowest(due)
            state, lane = lane_of(batch.states, i), lane_of(batch.lanes, i)
            element = lane.element + 1
            out[element - 1], lane.element = state.fresh.x, element
            if element < lane.stop or _take_over(batch, lane):
                _next_row(job, state, cells + 8 * lane.element * job.columns)
            else:
                state.phase, busy = IDLE, busy - 1


@kernel
def _take_over(batch: Batch, lane: Lane) -> bool:
    """A lane that is done takes half of the most rows that another has left."""
    most = 0
    for i in range(WIDTH):
        most = max(most, (lane_of(batch.lanes, i).stop - lane_of(batch.lanes, i).element) * WIDTH + i)
    other, half = lane_of(batch.lanes, most % WIDTH), most // WIDTH // 2
    if half:
        lane.element, lane.stop, other.stop = other.stop - half, other.stop, other.stop - half
    return half > 0


@kernel
def _lay_out(hull: Hull, job: Job, batch: Batch, address: int, cells: int, first: int, stop: int) -> int:
    """Give each lane its rows, its first hints and its stream. Gives the number of lanes."""
    places, size = batch.places, 8 * WIDTH
    places.x.address, places.rows.address = address, address + size
    places.values.address, places.slopes.address = address + 2 * size, address + 3 * size
    places.x.length = places.rows.length = places.values.length = places.slopes.length = WIDTH
    batch.evaluations.address, batch.evaluations.length = address + 4 * size, MOST_WAITING
    clear_struct(batch.states)
    count = min(((stop - first) // _SHORTEST_LANE + _VECTOR) & -_VECTOR, WIDTH)
    length = -((first - stop) // count) | 1  # odd, so that the lanes' rows share no cache sets
    count = -((first - stop) // length)
    batch.width = (count + _VECTOR - 1) & -_VECTOR
    for i in range(WIDTH):
        state, lane = lane_of(batch.states, i), lane_of(batch.lanes, i)
        state.centre, state.scale, state.phase = hull.centre, hull.scale, IDLE
        lane.element, lane.stop = first + i * length, min(first + (i + 1) * length, stop)
        seed_lane(lane.stream, hull.stream)
        if i < count:
            _next_row(job, state, cells + 8 * lane.element * job.columns)
    return count


@kernel
def _next_row(job: Job, state: TwoTangents, address: int) -> None:
    head = floats_at(head_of(job, address), FIRST_PARAMETER)
    state.phase, state.lower, state.upper, state.row = NEW, head[LOWER], head[UPPER], address
    if job.has_start:
        state.centre = head[START]
    if job.has_scale:
        state.scale = head[SCALE]


@entry
def _evaluate(hull: Hull, job: Job, batch: Batch, phase: int) -> int:
    """Evaluate for the lanes in one phase. Gives a bit for each."""
    lanes = due = lanes_equal(batch.states, phase)
    places, evaluations, count = batch.places, batch.evaluations, 0
    if job.formula:
        while due:
            state, due = lane_of(batch.states, trailing_zeros(due)), without_lowest(due)
            places.x[count], places.rows[count], count = state.fresh.x, state.row, count + 1
        evaluate_formula(_program_at(job.formula), places.x, places.rows, count, places.values, places.slopes)
        due, count = lanes, 0
        while due:
            i, due, count = trailing_zeros(due), without_lowest(due), count + 1
            state = lane_of(batch.states, i)
            step.take_evaluation(
                state, places.values[count - 1], places.slopes[count - 1], lane_of(evaluations[state.waiting], i)
            )
    shim, args, countdown = hull.density.shim, hull.density.args, hull.counts.countdown
    while due:
        i, due, countdown, count = trailing_zeros(due), without_lowest(due), countdown - 1, count + 1
        state = lane_of(batch.states, i)
        hull.row = state.row
        value, slope, _ = call_shim(shim, state.fresh.x, args, state.row)
        step.take_evaluation(state, value, slope, lane_of(evaluations[state.waiting], i))
        if countdown < 0:
            hull.counts.countdown = 0
            tick(hull.counts)
            countdown = hull.counts.countdown
    hull.counts.countdown, hull.counts.evaluations = countdown, hull.counts.evaluations + count
    return lanes


@kernel
def _then(state: TwoTangents, usual: bool, phase: int) -> int:
    """The phase in which a state waits for an evaluation, if all is well."""
    return phase if usual & step.is_inside(state) else FALL_BACK


@kernel
def _opened(state: TwoTangents, usual: bool, tangents: bool) -> int:
    good = step.straddles(state, tangents)
    return (READY if good else FURTHER) if usual & step.is_ordinary(state) else FALL_BACK


# Each pass below works on a copy of a state, in registers, and writes it back where that was due.


@kernel
def _begin(hull: Hull, job: Job, batch: Batch) -> bool:
    """False for a wrong argument."""
    states, new, yes = batch.states, _state(), all_bits()
    hints = job.has_start * GIVEN_START | GIVEN_CENTRE | GIVEN_SCALE
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        usual = (new.lower < new.centre) & (new.centre < new.upper) & (new.scale > 0.0) & (new.scale < LARGEST_SCALE)
        new.hints = hints
        step.place_first(new)
        new.phase = FIRST if usual & step.is_inside(new) else UNUSUAL
        write_lane(yes if lane_of(states, i).phase == NEW else 0, lane_of(states, i), new)
    due = lanes_equal(states, UNUSUAL)
    while due:
        state, due = lane_of(states, trailing_zeros(due)), without_lowest(due)
        if not take_unusual_row(hull, job, state, state.row):
            return False
        state.phase = _then(state, True, FIRST)
    return True


@kernel
def _open(hull: Hull, job: Job, batch: Batch, tangents: bool) -> None:
    """From the first places to envelopes."""
    states, new, yes = batch.states, _state(), all_bits()
    _evaluate(hull, job, batch, FIRST)
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        step.place_second(new, tangents, True)
        new.phase = _then(new, step.is_ordinary(new), SECOND)
        write_lane(yes if lane_of(states, i).phase == FIRST else 0, lane_of(states, i), new)
    _evaluate(hull, job, batch, SECOND)
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        usual = step.take_second(new, tangents)
        new.phase = _opened(new, usual, tangents) if tangents else _then(new, step.is_ordinary(new), THIRD)
        write_lane(yes if lane_of(states, i).phase == SECOND else 0, lane_of(states, i), new)
    if not tangents:
        _evaluate(hull, job, batch, THIRD)
        for i in range(batch.width):
            read_lane(lane_of(states, i), new)
            new.phase = _opened(new, step.take_further(new, tangents), tangents)
            write_lane(yes if lane_of(states, i).phase == THIRD else 0, lane_of(states, i), new)
    for _ in range(1 if tangents else 2):  # few lanes need these steps, so they go one by one
        due = lanes_equal(states, FURTHER)
        while due:
            state, due = lane_of(states, trailing_zeros(due)), without_lowest(due)
            state.phase = _then(state, step.place_further(state, tangents), THIRD)
        due = _evaluate(hull, job, batch, THIRD)
        while due:
            state, due = lane_of(states, trailing_zeros(due)), without_lowest(due)
            state.phase = _opened(state, step.take_further(state, tangents), tangents)
    for i in range(batch.width):
        state = lane_of(states, i)  # making an envelope again changes nothing
        phase = REJECT if step.make_envelope(state, tangents) else FALL_BACK
        state.phase ^= (phase ^ READY) & (yes if state.phase == READY else 0)


@kernel
def _propose(hull: Hull, job: Job, batch: Batch, tangents: bool) -> None:
    states, new, yes = batch.states, _state(), all_bits()
    for i in range(batch.width):
        variates, stream = lane_of(batch.variates, i), lane_of(batch.lanes, i).stream
        variates.side, variates.fall = next_fraction(stream), next_fraction(stream)
        variates.drop = next_fraction(stream) * next_fraction(stream)
    for i in range(batch.width):  # a short loop lets the processor overlap more turns
        variates = lane_of(batch.variates, i)
        total = -inline_log(variates.drop)  # the sum of two exponential variates, of which each is a uniform part
        variates.fall, variates.drop = total * variates.fall, total * (1.0 - variates.fall)
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        new.phase = step.make_proposal(new, lane_of(batch.variates, i), tangents)
        write_lane(yes if lane_of(states, i).phase == REJECT else 0, lane_of(states, i), new)
    _evaluate(hull, job, batch, EVALUATE)
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        outcome = step.take_proposal(new, tangents)
        new.phase = outcome if step.is_ordinary(new) else FALL_BACK
        write_lane(yes if lane_of(states, i).phase == EVALUATE else 0, lane_of(states, i), new)


@kernel
def _remember(batch: Batch) -> None:
    states, new, yes = batch.states, _state(), all_bits()
    for i in range(batch.width):
        read_lane(lane_of(states, i), new)
        step.finish(new)
        write_lane(yes if new.phase == ACCEPT else 0, lane_of(states, i), new)
