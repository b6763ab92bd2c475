"""A row of cells, from which `draw_each` takes one draw: its bounds, its hints, and the parameters of its density."""

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, local, struct
from ..hull.lattice import set_domain
from ..hull.state import Hull, clear
from ..search.start import take_hints
from .shortcut import Handover
from .single import checked_scale, draw_with, finish_with_chords, finish_with_tangents
from .trial import Trial, place_first

# The first cells of each row. The density's own parameters follow.
LOWER, UPPER, START, SCALE, FIRST_PARAMETER = range(5)


@struct
class Job(Struct):
    """What is the same for all rows."""

    slopes: int
    has_start: int
    has_scale: int
    columns: int
    block_length: int
    formula: int  # the address of a `Program` that stands for the density, or 0


_starts, _cells, _handover = local(Rows[float]), local(Rows[float]), local(Handover)


@kernel
def load_row(hull: Hull, job: Job, address: int, starts: Rows[float]) -> float:
    """Point the hull and `starts` at a row. Gives its scale."""
    row = _cells()
    row.address, row.length = address, FIRST_PARAMETER
    set_domain(hull, row[LOWER], row[UPPER])
    hull.row = address + 8 * FIRST_PARAMETER
    starts.address, starts.length = address + 8 * START, 1 if job.has_start else -1
    return row[SCALE]


@entry
def draw_row(hull: Hull, job: Job, address: int) -> float:
    """Warm from the row before."""
    starts = _starts()
    scale = load_row(hull, job, address, starts)
    return draw_with(hull, job.slopes, starts, job.has_scale != 0, scale, True)


@entry
def take_unusual_row(hull: Hull, job: Job, trial: Trial, address: int) -> bool:
    """Begin a trial whose hints are missing or out of place. False for a wrong argument."""
    starts = _starts()
    scale = checked_scale(hull, job.has_scale != 0, load_row(hull, job, address, starts))
    hull.centre, hull.scale = trial.centre, trial.scale
    if hull.fault.code or not take_hints(hull, starts, scale, True):
        return False
    trial.centre, trial.scale, trial.hints = hull.centre, hull.scale, hull.hints
    place_first(trial)
    return True


@entry
def hand_over(hull: Hull, trial: Trial, readings: int, tangents: bool) -> float:
    hull.domain_lower, hull.domain_upper, hull.row = trial.lower, trial.upper, trial.row
    hull.centre, hull.scale, hull.hints = trial.centre, trial.scale, trial.hints
    clear(hull)
    handover = _handover()
    handover.readings.address, handover.readings.length = readings, trial.waiting
    handover.envelope, handover.level = trial.envelope, trial.level
    x = finish_with_tangents(hull, handover, True) if tangents else finish_with_chords(hull, handover, True)
    trial.centre, trial.scale = hull.centre, hull.scale
    return x
