"""A hull of cells: each point owns a stretch, over which one line lies above the density and one below.

`proved.py` and `estimated.py` find the lines. A point's `behind` and `ahead` are the ends of its cell.
"""

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, address_of, struct, viewer
from ..hull.envelope import locate, squeeze
from ..hull.evaluation import call_density, python_shim
from ..hull.faults import OBJECTION, fail
from ..hull.noise import NOISE
from ..hull.segments import height
from ..hull.state import Hull, Traits, own_state

TRAITS = Traits(exact=1, tiled=1)


@struct
class Referee(Struct):
    judge: int  # the id of a Python function, which gets a point that lies outside its bounds


STATE = Referee
_referee_at = viewer(Referee)


@kernel
def bound(hull: Hull) -> None:
    """The lines were written with the points."""


@entry
def measure(hull: Hull, x: float) -> None:
    """The judge objects, or gives the value to go on with."""
    fresh, piece = hull.density.fresh, hull.pieces[locate(hull, x)]
    fresh.x, fresh.value = x, call_density(hull, x)[0]
    if not squeeze(hull, piece, x) - NOISE <= fresh.value <= height(piece, 0.0, x) + NOISE:
        fresh.value, objects, _ = python_shim(fresh.value, _referee_at(own_state(hull)).judge, address_of(fresh))
        if objects:
            fail(hull, OBJECTION, fresh, fresh, fresh)
