"""A row of cells, from which `draw_each` takes one draw: its bounds, its hints, and the parameters of its density."""

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, floats_at, local, struct
from ..hull.lattice import set_domain
from ..hull.state import Hull, clear
from ..search.start import take_hints
from .shortcut import Fallback
from .single import checked_scale, draw_with, finish_with_chords, finish_with_tangents
from .two_tangents import TwoTangents, place_first

# The head of each row, unless all rows share one. The density's own parameters follow, and give a row its address.
LOWER, UPPER, START, SCALE, FIRST_PARAMETER = range(5)


@struct
class Job(Struct):
    """What is the same for all rows."""

    slopes: int
    has_start: int
    has_scale: int
    head: int  # the address of the one that all rows share, or 0
    columns: int
    block_length: int
    formula: int  # the address of a `Program` that stands for the density, or 0


_starts, _fallback = local(Rows[float]), local(Fallback)


@kernel
def head_of(job: Job, address: int) -> int:
    return job.head or address - 8 * FIRST_PARAMETER


@kernel
def load_row(hull: Hull, job: Job, address: int, starts: Rows[float]) -> float:
    """Point the hull and `starts` at a row. Gives its scale."""
    head = floats_at(head_of(job, address), FIRST_PARAMETER)
    set_domain(hull, head[LOWER], head[UPPER])
    hull.row = address
    starts.address, starts.length = head.address + 8 * START, 1 if job.has_start else -1
    return head[SCALE]


@entry
def draw_row(hull: Hull, job: Job, address: int) -> float:
    """Warm from the row before."""
    starts = _starts()
    scale = load_row(hull, job, address, starts)
    return draw_with(hull, job.slopes, starts, job.has_scale != 0, scale, True)


@entry
def take_unusual_row(hull: Hull, job: Job, state: TwoTangents, address: int) -> bool:
    """Begin a state whose hints are missing or out of place. False for a wrong argument."""
    starts = _starts()
    scale = checked_scale(hull, job.has_scale != 0, load_row(hull, job, address, starts))
    hull.centre, hull.scale = state.centre, state.scale
    if hull.fault.code or not take_hints(hull, starts, scale, True):
        return False
    state.centre, state.scale, state.hints = hull.centre, hull.scale, hull.hints
    place_first(state)
    return True


@entry
def fall_back(hull: Hull, state: TwoTangents, evaluations: int, tangents: bool) -> float:
    hull.domain_lower, hull.domain_upper, hull.row = state.lower, state.upper, state.row
    hull.centre, hull.scale, hull.hints = state.centre, state.scale, state.hints
    clear(hull)
    fallback = _fallback()
    fallback.evaluations.address, fallback.evaluations.length = evaluations, state.waiting
    fallback.envelope, fallback.level = state.envelope, state.level
    x = finish_with_tangents(hull, fallback, True) if tangents else finish_with_chords(hull, fallback, True)
    state.centre, state.scale = hull.centre, hull.scale
    return x
