"""The hull as it stands, at many places at once. Each function overwrites its array."""

from math import inf, isnan, nan

from .._native.jit import entry
from .._native.structs import Rows
from .hull import locate, mass_below, quantile, squeeze
from .segment import height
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
