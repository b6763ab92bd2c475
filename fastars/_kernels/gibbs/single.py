"""One draw from a new hull: the inner step of a Gibbs sampler."""

from ctypes import sizeof
from math import inf, isnan, nan

from ..._native.jit import entry, kernel, specialising
from ..._native.machine import try_lock, unlocking
from ..._native.shim import NO_SLOPES, SLOPES
from ..._native.structs import Rows, local, stack_storage
from ..drawing.loop import decide_by_density, grow, next_draw
from ..drawing.request import WORK_HEAD_BYTES, Request, raise_error, raise_fault
from ..drawing.uniforms import uniform
from ..hull import faults
from ..hull.faults import refuse
from ..hull.lattice import set_domain, use_lattice
from ..hull.state import FEWEST_POINTS, RESERVE, ROW_BYTES, Hull, attach, storage_bytes
from ..markov.chain import set_current, step
from ..methods import concave, metropolis
from ..methods.dispatch import build, measure, measure_concave, selector, settings_of, visit
from ..search.reach import reach_out
from ..search.settling import search
from ..search.start import begin, remember_hints, spread_grid, take_hints
from .pairs import MOST_EVALUATIONS, try_pairs
from .shortcut import Fallback, replay, try_shortcut
from .two_tangents import MOST_WAITING, Evaluation

DEFAULT_POINTS = 64  # one draw seldom needs ten
_THOROUGH = 1 / 8  # the share of the steps of `arms_step` that follow even a concave tail all the way
_ARMS_GRID = 6  # default starts of `arms_step` on a finite domain


_stack_hull = stack_storage(storage_bytes(WORK_HEAD_BYTES, DEFAULT_POINTS))
_fallback, _evaluations = local(Fallback), stack_storage(MOST_WAITING * sizeof(Evaluation))
_pair_evaluations = stack_storage(MOST_EVALUATIONS * sizeof(Evaluation))
_select_concave, _select_metropolis = selector(concave), selector(metropolis)


@entry
def serve(request: Request) -> float:
    """Draw once, or raise."""
    hull = attach(_stack_hull(), WORK_HEAD_BYTES, DEFAULT_POINTS) if request.work == 0 else _claim(request)
    hull.lattice = 0
    return _serve_and_unlock(hull, request)


@entry
def serve_integer(request: Request) -> float:
    hull = attach(_stack_hull(), WORK_HEAD_BYTES, DEFAULT_POINTS) if request.work == 0 else _claim(request)
    use_lattice(hull)
    return _serve_and_unlock(hull, request)


@kernel
def _claim(request: Request) -> Hull:
    max_points = (request.work_bytes - WORK_HEAD_BYTES) // ROW_BYTES - RESERVE
    if max_points < FEWEST_POINTS:
        raise_fault(faults.BAD_WORK, nan, nan, nan, nan)
    if not try_lock(request.work):
        raise_fault(faults.BUSY_WORK, nan, nan, nan, nan)
    return attach(request.work, WORK_HEAD_BYTES, max_points)


@entry
def _serve(hull: Hull, request: Request) -> float:
    _select_concave(hull)
    hull.c = 0.0
    hull.numeric = request.numeric & (hull.lattice ^ 1)
    hull.fixed = hull.learning = hull.counts.poll = hull.row = 0
    hull.growing = 1
    hull.density.shim, hull.density.args = request.shim, request.args
    hull.stream.next_double, hull.stream.state = request.next_double, request.state
    set_domain(hull, request.lower, request.upper)
    if request.has_current:
        x = _step_once(hull, request)
    else:
        x = draw_with(hull, request.slopes, request.starts, request.has_scale != 0, request.scale, request.work != 0)
    if hull.fault.code:
        raise_error(hull.fault)
    return x


_serve_and_unlock = unlocking(_serve)


@kernel
def checked_scale(hull: Hull, has_scale: bool, scale: float) -> float:
    """NaN for none. A wrong one is the only fault afterwards."""
    hull.fault.code = 0
    if has_scale and not 0.0 < scale < inf:
        refuse(hull, faults.BAD_SCALE, scale)
    return scale if has_scale else nan


@kernel
def draw_with(hull: Hull, slopes: int, starts: Rows[float], has_scale: bool, scale: float, warm: bool) -> float:
    """Pick the copy of the engine that fits the density."""
    scale = checked_scale(hull, has_scale, scale)
    if hull.fault.code:
        return nan
    if hull.lattice:
        return _draw_integer(hull, starts, scale, warm)
    if slopes == SLOPES:
        return _draw_with_tangents(hull, starts, scale, warm)
    if slopes == NO_SLOPES and not hull.numeric:
        return _draw_with_chords(hull, starts, scale, warm)
    return _draw_with_any(hull, starts, scale, warm)


@kernel
def _draw_and_remember(hull: Hull, x: float) -> float:
    """Draw, unless x is a draw already."""
    if isnan(x):
        x = next_draw(hull)
    if not hull.fault.code:
        remember_hints(hull, x)
    return x


_PLAIN = settings_of(concave) | {"Hull.c": 0.0, "Hull.numeric": 0, "Hull.fixed": 0}
_PLAIN |= {"Hull.growing": 1, "Hull.learning": 0, "Hull.lattice": 0}
_HOT = (visit, measure, measure_concave, build, decide_by_density, grow)
_for_shortcut = specialising(_PLAIN, inline=[], copy=[])
_for_pairs = specialising(_PLAIN | {"Hull.lattice": 1}, inline=[], copy=[])
_for_tangents = specialising(_PLAIN | {"Part.tangents": 1}, inline=_HOT, copy=[search])
_for_integers = specialising(_PLAIN | {"Part.tangents": 0, "Hull.lattice": 1}, inline=_HOT, copy=[search])
_for_chords = specialising(_PLAIN | {"Part.tangents": 0}, inline=_HOT, copy=[search])


@kernel
def _by_shortcut(hull: Hull, starts: Rows[float], scale: float, warm: bool, tangents: bool) -> float:
    opening, fallback = take_hints(hull, starts, scale, warm), _fallback()
    fallback.evaluations.address, fallback.evaluations.length = _evaluations(), MOST_WAITING
    x = try_shortcut(hull, fallback, tangents) if opening else nan
    if not isnan(x):
        return x
    return finish_with_tangents(hull, fallback, opening) if tangents else finish_with_chords(hull, fallback, opening)


@kernel
def _finish_on_hull(hull: Hull, fallback: Fallback, opening: bool) -> float:
    return _draw_and_remember(hull, replay(hull, fallback) if opening else nan)


@entry
def _draw_with_tangents(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    _for_shortcut()
    return _by_shortcut(hull, starts, scale, warm, True)


@entry
def _draw_with_chords(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    _for_shortcut()
    return _by_shortcut(hull, starts, scale, warm, False)


@entry
def finish_with_tangents(hull: Hull, fallback: Fallback, opening: bool) -> float:
    _for_tangents()
    return _finish_on_hull(hull, fallback, opening)


@entry
def finish_with_chords(hull: Hull, fallback: Fallback, opening: bool) -> float:
    _for_chords()
    return _finish_on_hull(hull, fallback, opening)


@entry
def _draw_integer(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    _for_pairs()
    opening, fallback = take_hints(hull, starts, scale, warm), _fallback()
    fallback.evaluations.address = _pair_evaluations()
    x = try_pairs(hull, fallback) if opening else nan
    return _finish_on_lattice(hull, fallback, opening) if isnan(x) else x


@entry
def _finish_on_lattice(hull: Hull, fallback: Fallback, opening: bool) -> float:
    _for_integers()
    return _finish_on_hull(hull, fallback, opening)


@entry
def _draw_with_any(hull: Hull, starts: Rows[float], scale: float, warm: bool) -> float:
    begin(hull, starts, scale, warm)
    return _draw_and_remember(hull, nan)


@entry
def _step_once(hull: Hull, request: Request) -> float:
    _select_metropolis(hull)
    starts, distinct = request.starts, False
    for i in range(1, starts.length):
        distinct |= starts[i] != starts[0]
    if starts.length > 0 and not distinct:  # which is how start=current would look
        refuse(hull, faults.LONE_START, starts[0])
        return nan
    if hull.domain_lower < hull.domain_upper and not (
        hull.domain_lower <= request.current <= hull.domain_upper and abs(request.current) < inf
    ):
        refuse(hull, faults.BAD_CURRENT, request.current)  # before any random number is drawn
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
