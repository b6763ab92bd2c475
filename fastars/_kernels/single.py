"""One draw from a new hull: the inner step of a Gibbs sampler."""

from math import inf, nan

from .._messages import Relay, stash
from .._native.jit import entry, kernel
from .._native.lock import try_lock, unlocking
from .._native.python import caller
from .._native.structs import Rows, Struct, Word, address_of, stack_storage, struct
from . import faults
from .faults import refuse
from .loop import next_draw
from .metropolis import set_current, step
from .start import begin, remember, spread_grid
from .state import (
    CONCAVE,
    FEWEST_POINTS,
    HEAD_BYTES,
    METROPOLIS,
    RESERVE,
    ROW_BYTES,
    Hull,
    attach,
    storage_bytes,
)
from .stream import seed

DEFAULT_POINTS = 64  # one draw seldom needs ten
_ARMS_GRID = 6  # default starts of `arms_step` on a finite domain

_stack_hull = stack_storage(storage_bytes(DEFAULT_POINTS))
_stash = caller(stash)


@struct
class Request(Struct):
    """The arguments of `draw` or `arms_step`. Users' cached functions embed this layout: see `jit.py`."""

    shim: int
    args: int
    next_double: int
    state: int
    lower: float
    upper: float
    starts: Rows[float]  # of length -1 for none
    numeric: int
    has_scale: int
    scale: float
    has_current: int
    current: float
    work: int  # an address, or 0
    work_bytes: int


@entry
def serve(request: Request) -> float:
    """Draw once, or raise."""
    hull = attach(_stack_hull(), DEFAULT_POINTS, CONCAVE) if request.work == 0 else _claim(request)
    return _serve_and_unlock(hull, request)


@kernel
def _claim(request: Request) -> Hull:
    max_points = (request.work_bytes - HEAD_BYTES) // ROW_BYTES - RESERVE
    if max_points < FEWEST_POINTS:
        _raise_for(faults.BAD_WORK)
    if not try_lock(request.work):
        _raise_for(faults.BUSY_WORK)
    return attach(request.work, max_points, CONCAVE)


@entry
def _raise_for(code: int) -> None:
    hull = attach(_stack_hull(), DEFAULT_POINTS, CONCAVE)
    refuse(hull, code, nan)
    _raise(hull)


@entry
def _raise(hull: Hull) -> None:
    _stash(address_of(hull.fault))
    raise Relay


@entry
def _serve(hull: Hull, request: Request) -> float:
    hull.c = 0.0
    hull.numeric = request.numeric
    hull.fixed = hull.learning = hull.counts.poll = hull.row = 0
    hull.growing = 1
    hull.density.shim, hull.density.args = request.shim, request.args
    hull.stream.next_double, hull.stream.state = request.next_double, request.state
    hull.domain_lower, hull.domain_upper = request.lower, request.upper
    if request.has_current:
        x = _step_once(hull, request)
    else:
        x = _draw_once(hull, request.starts, request.has_scale != 0, request.scale, request.work != 0)
    if hull.fault.code:
        _raise(hull)
    return x


_serve_and_unlock = unlocking(_serve)


@kernel
def _draw_once(hull: Hull, starts: Rows[float], has_scale: bool, scale: float, warm: bool) -> float:
    if has_scale and not 0.0 < scale < inf:
        refuse(hull, faults.BAD_SCALE, scale)
        return nan
    begin(hull, starts, scale if has_scale else nan, warm)
    x = next_draw(hull)
    if warm and not hull.fault.code:
        remember(hull)
    return x


@entry
def _step_once(hull: Hull, request: Request) -> float:
    hull.method = METROPOLIS
    centre, scale = hull.centre, hull.scale  # the hints of `draw`, which may share the workspace
    begin(hull, request.starts, nan, False)
    if request.starts.length < 0 and hull.upper - hull.lower < inf and not hull.fault.code:
        spread_grid(hull, _ARMS_GRID)
    if not hull.fault.code:
        set_current(hull, request.current)
    x = step(hull, False)
    hull.centre, hull.scale = centre, scale
    return x


# The first cells of each row that `draw_rows` takes. The density's own parameters follow.
LOWER, UPPER, START, SCALE, FIRST_PARAMETER = range(5)


@entry
def draw_rows(
    hull: Hull,
    key: Rows[Word],
    block: int,
    cells: Rows[float],
    has_start: bool,
    has_scale: bool,
    out: Rows[float],
) -> None:
    """One draw for each row of cells, each warm from the one before. It stops at a fault, in `hull.row`."""
    seed(hull.stream, key, block, 0)
    hull.centre = hull.scale = nan
    columns = cells.length // out.length
    starts = hull.starts
    starts.length = 1 if has_start else -1
    for i in range(out.length):
        row = i * columns
        hull.domain_lower, hull.domain_upper = cells[row + LOWER], cells[row + UPPER]
        starts.address = cells.address + 8 * (row + START)
        hull.row = cells.address + 8 * (row + FIRST_PARAMETER)
        out[i] = _draw_once(hull, starts, has_scale, cells[row + SCALE], True)
        if hull.fault.code:
            return
