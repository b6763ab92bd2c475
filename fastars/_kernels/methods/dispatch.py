"""The one place that knows which method a hull has. The search, the loop and the table ask it questions.

A method's file gives `TRAITS`, its own `STATE` (a struct or None), `bound` and `measure`.
"""

from collections.abc import Callable
from math import isnan
from types import ModuleType

from ..._native.jit import entry, kernel
from ..hull.insertion import keep
from ..hull.intersections import update_intersections
from ..hull.lattice import free_integer
from ..hull.state import Hull, Traits
from . import cells, concave, concave_convex, metropolis

METHODS = (concave, concave_convex, metropolis, cells)
_CONCAVE, _CONCAVE_CONVEX, _METROPOLIS, _CELLS = range(len(METHODS))


def select_method(hull: Hull, method: ModuleType) -> None:
    hull.method, hull.traits = METHODS.index(method), method.TRAITS


def selector(method: ModuleType) -> Callable[[Hull], None]:
    """A kernel that gives a hull this method."""
    code, traits = METHODS.index(method), method.TRAITS
    exact, unimodal, poles, piecewise, parts = (getattr(traits, name) for name in Traits.SETTINGS)

    def select(hull: Hull) -> None:
        hull.method, traits = code, hull.traits
        traits.exact, traits.unimodal, traits.poles = exact, unimodal, poles
        traits.piecewise, traits.parts = piecewise, parts

    return kernel(select)


def settings_of(method: ModuleType) -> dict[str, float]:
    """What `specialising` needs in order to drop the code of every other method."""
    traits = {f"Traits.{name}": getattr(method.TRAITS, name) for name in Traits.SETTINGS}
    return {"Hull.method": METHODS.index(method), **traits}


@kernel
def prepare(hull: Hull) -> None:
    """Do what must come before the first point."""
    if hull.method == _CONCAVE_CONVEX:
        concave_convex.prepare(hull)


@kernel
def check_limits(hull: Hull) -> None:
    """Look at a finished envelope for what floats cannot hold."""
    if hull.method == _CONCAVE_CONVEX:
        concave_convex.check_limits(hull)


@kernel
def may_restart(hull: Hull) -> bool:
    """Whether a search that a hint led into a fault may begin again without it."""
    if hull.method == _CONCAVE_CONVEX:
        return concave_convex.may_restart(hull)
    return hull.method == _CONCAVE


@entry
def build(hull: Hull) -> None:
    """Find the lines over and under the density through every point, and from them the envelope."""
    if hull.method == _CONCAVE:
        concave.bound(hull)
    elif hull.method == _CONCAVE_CONVEX:
        concave_convex.bound(hull)
    elif hull.method == _METROPOLIS:
        metropolis.bound(hull)
    else:
        return cells.bound(hull)
    update_intersections(hull)


@entry
def measure(hull: Hull, x: float) -> float:
    """Evaluate the log-density into the fresh point, and check it against what the method assumes."""
    if hull.method == _CONCAVE:
        measure_concave(hull, x)
    elif hull.method == _CONCAVE_CONVEX:
        concave_convex.measure(hull, x)
    elif hull.method == _METROPOLIS:
        metropolis.measure(hull, x)
    else:
        cells.measure(hull, x)
    return hull.density.fresh.value


@entry
def measure_concave(hull: Hull, x: float) -> None:
    """Apart, so that a proof never compiles it."""
    concave.measure(hull, x)


@entry
def visit(hull: Hull, x: float) -> None:
    """Evaluate at x, and keep the result."""
    if hull.lattice:
        x = free_integer(hull, x)
        if isnan(x):
            return
    measure(hull, x)
    keep(hull)
