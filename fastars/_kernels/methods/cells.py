"""A hull of cells: each point owns a stretch, over which one line lies above the density and one below.

The sources in `_bounds/` find the lines, and `proof/ordering.lay_cells` writes them.
"""

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, address_of, struct, viewer
from ..hull.envelope import locate, squeeze
from ..hull.evaluation import call_density, python_shim
from ..hull.faults import VIOLATION, fail
from ..hull.noise import NOISE
from ..hull.segments import height
from ..hull.state import Hull, Traits, own_state

TRAITS = Traits(exact=1, piecewise=1)


@struct
class Checker(Struct):
    check: int  # the id of a Python function, which gets a point that lies outside its bounds


STATE = Checker
_checker_at = viewer(Checker)


@kernel
def bound(hull: Hull) -> None:
    """The lines and the pieces were written with the points."""


@entry
def measure(hull: Hull, x: float) -> None:
    """A value outside the bounds is a violation, unless Python gives another to go on with."""
    fresh, piece = hull.density.fresh, hull.pieces[locate(hull, x)]
    fresh.x, fresh.value = x, call_density(hull, x)[0]
    if not squeeze(hull, piece, x) - NOISE <= fresh.value <= height(piece, 0.0, x) + NOISE:
        fresh.value, violated, _ = python_shim(fresh.value, _checker_at(own_state(hull)).check, address_of(fresh))
        if violated:
            fail(hull, VIOLATION, fresh, fresh, fresh)
