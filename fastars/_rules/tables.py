"""Lookups in a table."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._graph.nodes import TraceError
from .._graph.tables import table_of, tabulated
from .._trace.tracer import Tracer, Value, as_tracer, lift
from .elementary import rule, where


def looked_up(x: Any, knots: Any, coefficients: Any) -> Any:
    """In a piecewise polynomial, as `PiecewisePolynomial` takes it."""
    return lift(lambda a: tabulated(a, table_of(knots, coefficients)))(x)


def _knots(knots: ArrayLike) -> np.ndarray:
    array = np.asarray(knots, np.float64)
    if array.ndim != 1 or not array.size or not np.all(np.diff(array) >= 0):
        raise TraceError("the knots of its table are not in order")
    return array


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """A repeated knot is a jump. A value of -inf, as of an empty bin, holds for all between its two neighbours."""
    if np.iscomplexobj(fp):
        parts = [[None if each is None else part(each) for each in (fp, left, right)] for part in (np.real, np.imag)]
        return interp(x, xp, *parts[0]) + 1j * interp(x, xp, *parts[1])
    knots, values = _knots(xp), np.asarray(fp, np.float64)
    if values.shape != knots.shape or not (np.isfinite(knots).all() and np.all(values < inf)):
        raise TraceError("its table holds NaN or +inf")
    gaps = np.flatnonzero((values[:-1] > -inf) & (values[1:] == -inf) & (np.diff(knots) > 0))
    knots, values = np.insert(knots, gaps + 1, np.nextafter(knots[gaps], inf)), np.insert(values, gaps + 1, -inf)
    slopes = np.nan_to_num(np.diff(values) / np.diff(knots), posinf=0.0, neginf=0.0)
    result = looked_up(x, knots, np.c_[np.r_[values[0], values], np.r_[0.0, slopes, 0.0]])
    result = result if left is None else where(as_tracer(x) < knots[0], left, result)
    return result if right is None else where(as_tracer(x) > knots[-1], right, result)


@rule("searchsorted")
def searchsorted(a: Value, v: Value, side: str = "left") -> Tracer:
    if side not in ("left", "right"):
        raise TraceError(f"it calls searchsorted with side={side!r}")
    knots = _knots(a) if side == "right" else np.nextafter(_knots(a), inf)
    return looked_up(v, knots, np.arange(knots.size + 1))


rule("digitize", lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"))
rule("bisect_right bisect", lambda a, x: searchsorted(a, x, "right"))
rule("bisect_left", lambda a, x: searchsorted(a, x))
