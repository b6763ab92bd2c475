"""One draw from a new hull: the inner step of a Gibbs sampler."""

from math import inf, isnan, nan

from ..._native.jit import entry, kernel, specialising
from ..._native.lock import try_lock, unlocking
from ..._native.relay import Relay, stash_error
from ..._native.shim import NO_SLOPES, SLOPES
from ..._native.structs import Rows, Struct, Word, address_of, local, stack_storage, struct
from ..hull import faults
from ..hull.faults import refuse
from ..hull.state import FEWEST_POINTS, RESERVE, ROW_BYTES, Hull, attach, storage_bytes
from ..methods import concave, metropolis
from ..methods.dispatch import build, measure, selector, settings_of, visit
from ..search.settling import search
from ..search.start import begin, open_chords, remember_hints, spread_grid, take_hints
from ..search.tails import reach_out
from .chain import set_current, step
from .loop import decide_by_density, next_draw
from .shortcut import Handover, catch_up, try_shortcut
from .stream import seed, uniform

DEFAULT_POINTS = 64  # one draw seldom needs ten
_THOROUGH = 1 / 8  # the share of the steps of `arms_step` that follow even a concave tail all the way
_ARMS_GRID = 6  # default starts of `arms_step` on a finite domain

# The head of a workspace, with room for a method's state. Users' cached functions embed this and ROW_BYTES.
WORK_HEAD_BYTES = 1328

_stack_hull = stack_storage(storage_bytes(WORK_HEAD_BYTES, DEFAULT_POINTS))
_handover, _starts = local(Handover), local(Rows[float])
_select_concave, _select_metropolis = selector(concave), selector(metropolis)


@struct
class Request(Struct):
    """The arguments of `draw` or `arms_step`. Users' cached functions embed this layout."""

    shim: int
    args: int
    slopes: int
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
    hull = attach(_stack_hull(), WORK_HEAD_BYTES, DEFAULT_POINTS) if request.work == 0 else _claim(request)
    return _serve_and_unlock(hull, request)


@kernel
def _claim(request: Request) -> Hull:
    max_points = (request.work_bytes - WORK_HEAD_BYTES) // ROW_BYTES - RESERVE
    if max_points < FEWEST_POINTS:
        _raise_for(faults.BAD_WORK)
    if not try_lock(request.work):
        _raise_for(faults.BUSY_WORK)
    return attach(request.work, WORK_HEAD_BYTES, max_points)


@entry
def _raise_for(code: int) -> None:
    hull = attach(_stack_hull(), WORK_HEAD_BYTES, DEFAULT_POINTS)
    refuse(hull, code, nan)
    _raise(hull)


@entry
def _raise(hull: Hull) -> None:
    stash_error(address_of(hull.fault))
    raise Relay


@entry
def _serve(hull: Hull, request: Request) -> float:
    _select_concave(hull)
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
        x = _draw_with(hull, request.slopes, request.starts, request.has_scale != 0, request.scale, request.work != 0)
    if hull.fault.code:
        _raise(hull)
    return x


_serve_and_unlock = unlocking(_serve)


@kernel
def _draw_with(hull: Hull, slopes: int, starts: Rows[float], has_scale: bool, scale: float, warm: bool) -> float:
    """Check the scale, and pick the copy of `_draw_once` that fits the density."""
    if not has_scale:
        scale = nan
    elif not 0.0 < scale < inf:
        refuse(hull, faults.BAD_SCALE, scale)
        return nan
    if slopes == SLOPES:
        return _draw_with_tangents(hull, starts, scale, warm)
    if slopes == NO_SLOPES and not hull.numeric:
        return _draw_with_chords(hull, starts, scale, warm)
    return _draw_with_any(hull, starts, scale, warm)


@kernel
def _draw_once(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    begin(hull, starts, scale, warm)
    x = next_draw(hull)
    if not hull.fault.code:
        remember_hints(hull, x)
    return x


_PLAIN = settings_of(concave) | {"Hull.c": 0.0, "Hull.numeric": 0, "Hull.fixed": 0}
_PLAIN |= {"Hull.growing": 1, "Hull.learning": 0}
_HOT = (visit, measure, build, decide_by_density)
_for_shortcut = specialising(_PLAIN | {"Part.tangents": 1}, inline=[], copy=[])
_for_tangents = specialising(_PLAIN | {"Part.tangents": 1}, inline=_HOT, copy=[search])
_for_chords = specialising(_PLAIN | {"Part.tangents": 0}, inline=(*_HOT, open_chords), copy=[search])


@entry
def _draw_with_tangents(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    _for_shortcut()
    opening = take_hints(hull, starts, scale, warm)
    handover = _handover()
    x = try_shortcut(hull, handover) if opening else nan
    return _finish_draw_on_hull(hull, handover, opening) if isnan(x) else x


@entry
def _finish_draw_on_hull(hull: Hull, handover: Handover, opening: bool) -> float:
    _for_tangents()
    x = catch_up(hull, handover) if opening else nan
    if isnan(x):
        x = next_draw(hull)
    if not hull.fault.code:
        remember_hints(hull, x)
    return x


@entry
def _draw_with_chords(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    _for_chords()
    return _draw_once(hull, starts, scale, warm)


@entry
def _draw_with_any(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    return _draw_once(hull, starts, scale, warm)


@entry
def _step_once(hull: Hull, request: Request) -> float:
    _select_metropolis(hull)
    starts, distinct = request.starts, False
    for i in range(1, starts.length):
        distinct |= starts[i] != starts[0]
    if starts.length > 0 and not distinct:  # which is how start=current would look
        refuse(hull, faults.LONE_START, starts[0])
        return nan
    centre, scale = hull.centre, hull.scale  # the hints of `draw`, which may share the workspace
    begin(hull, starts, nan, False)
    if starts.length < 0 and hull.upper - hull.lower < inf and not hull.fault.code:
        spread_grid(hull, _ARMS_GRID)
    if not hull.fault.code:
        reach_out(hull, uniform(hull.stream) < _THOROUGH)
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
    slopes: int,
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
    starts = _starts()
    starts.length = 1 if has_start else -1
    for i in range(out.length):
        row = i * columns
        hull.domain_lower, hull.domain_upper = cells[row + LOWER], cells[row + UPPER]
        starts.address = cells.address + 8 * (row + START)
        hull.row = cells.address + 8 * (row + FIRST_PARAMETER)
        out[i] = _draw_with(hull, slopes, starts, has_scale, cells[row + SCALE], True)
        if hull.fault.code:
            return
