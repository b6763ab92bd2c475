"""The hull as it stands, at many places at once. A function that takes an array overwrites it."""

from math import exp, inf, isnan, nan

from ..._native.jit import entry
from ..._native.shim import try_shim
from ..._native.structs import Rows
from .envelope import locate, mass_below, quantile, squeeze
from .segments import height, segment_mass, set_segment
from .state import Hull


@entry
def log_bounds(hull: Hull, upper: bool, values: Rows[float]) -> None:
    for i in range(values.length):
        x = values[i]
        if hull.lower <= x <= hull.upper and abs(x) < inf:
            piece = hull.pieces[locate(hull, x)]
            values[i] = height(piece, hull.c, x) if upper else squeeze(hull, piece, x)
        elif not isnan(x):
            values[i] = -inf


@entry
def cdf(hull: Hull, values: Rows[float]) -> None:
    for i in range(values.length):
        if not isnan(values[i]):
            values[i] = mass_below(hull, values[i]) / hull.area


@entry
def ppf(hull: Hull, values: Rows[float]) -> None:
    for i in range(values.length):
        values[i] = quantile(hull, values[i] * hull.area) if 0.0 <= values[i] <= 1.0 else nan


@entry
def squeeze_mass(hull: Hull) -> float:
    """In units of exp(hull.log_unit)."""
    mass = 0.0
    for i in range(hull.piece_count):
        piece = hull.pieces[i]
        point = hull.density.points[piece.owner]
        own = hull.lattice and piece.right - piece.left == 1.0 and piece.left < point.x < piece.right
        mass += exp(point.low - hull.log_unit) if own else 0.0
        for side in range(0 if own else 2):
            left, right = (max(piece.left, point.x), piece.right) if side else (piece.left, min(piece.right, point.x))
            slope = point.under_right if side else point.under_left
            if left < right and abs(slope) < inf:
                set_segment(
                    hull.scratch, hull.c, point.x, point.low - hull.lattice * abs(slope) / 2, slope, left, right
                )
                mass += segment_mass(hull.scratch, hull.c, hull.log_unit)
    return mass


@entry
def add_values(shim: int, args: int, xs: Rows[float], totals: Rows[float]) -> None:
    """Add a jitted density's values to the totals; NaN where it raises."""
    for i in range(xs.length):
        totals[i] += try_shim(shim, xs[i], args, 0)
