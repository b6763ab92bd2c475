"""Tables of several variables, and tables whose values are not constant, as sums of B-splines.

Of the B-splines of one order, only so many are nonzero at any place, and their numbers differ modulo the order. So the
sum has that many terms, each a weight that is one piecewise polynomial, times a coefficient that is looked up.
The index of a term jumps only where its weight is zero, so its enclosures tighten across the knots too.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from math import inf, nan

import numpy as np
from numpy.typing import ArrayLike

from .._graph import arrays, lookups
from .._graph.nodes import TraceError
from .._graph.tables import table_of, tabulated
from .._trace.registry import OBJECT_RULES, current
from .._trace.tracer import Tracer, Value, as_tracer, lift, raised, traced
from .elementary import maximum, minimum, rule, where
from .fits import CONSTANT, Fitted, spline
from .tables import interp

Terms = list[tuple[Tracer, Tracer]]  # along one axis: each weight, with the index of its coefficient
_within = lift(lookups.within)


def _linear_terms(x: Value, knots: ArrayLike) -> Terms:
    knots = np.asarray(knots, float)
    if knots.ndim != 1 or knots.size < 2 or not np.all(np.diff(knots) > 0):
        raise TraceError("the knots of its table do not rise")
    numbers = np.arange(knots.size)
    return [
        (interp(x, knots, numbers % 2 == odd), _index(x, knots[1 + odd : -1 : 2], numbers[odd::2])) for odd in (0, 1)
    ]


def _index(x: Value, knots: np.ndarray, numbers: np.ndarray, jumps_cancel: bool = True) -> Tracer:
    if not knots.size:
        return as_tracer(int(numbers[0]))
    table = table_of(knots, numbers)
    table.jumps_cancel = jumps_cancel
    return lift(lambda a: tabulated(a, table))(x)


def _spline_terms(x: Value, knots: np.ndarray, degree: int) -> Terms:
    order, numbers, terms = degree + 1, np.arange(knots.size - degree - 1), []
    for rest in range(order):
        own = numbers[rest::order]
        basis = sys.modules["scipy.interpolate"].BSpline(knots, 1.0 * (numbers % order == rest), degree)
        weight = maximum(0.0, spline(x, knots[degree:-degree], basis, order, CONSTANT))
        terms.append((weight, _index(x, knots[own[1:]], own)))
    return terms


def _blend(values: Tracer, axes: Sequence[Terms], indexes: tuple[Tracer, ...] = ()) -> Tracer:
    if not axes:
        return lift(lambda array, *places: arrays.take(array, places))(values, *indexes)
    parts = [_blend(values, axes[1:], (*indexes, index)) for _, index in axes[0]]
    mean = functools.reduce(Tracer.__add__, [weight * part for (weight, _), part in zip(axes[0], parts, strict=True)])
    return _within(
        mean, *(parts if len(parts) == 2 else [functools.reduce(pick, parts) for pick in (minimum, maximum)])
    )


@rule("interp")
def _interp(x: Value, xp: ArrayLike, fp: Value, left: Value | None = None, right: Value | None = None) -> Tracer:
    if not traced(fp):
        return interp(x, xp, fp, left, right)
    if not (values := as_tracer(fp)).node.inputs:
        return interp(x, xp, np.asarray(values), left, right)
    knots = np.asarray(xp, float)
    if values.shape != knots.shape:
        raise TraceError("its table has another length than its knots")
    result = _blend(values, [_linear_terms(x, knots)])
    result = result if left is None else where(as_tracer(x) < knots[0], left, result)
    return result if right is None else where(as_tracer(x) > knots[-1], right, result)


def _coordinates(places: object, count: int) -> list[Tracer]:
    """One for each axis. As in SciPy, a point that is no tuple gives an array of one value."""
    if isinstance(places, tuple) and len(places) == count:
        return list(map(as_tracer, places))
    points = as_tracer(places)
    points = points.reshape(-1, count) if len(points.shape) < 2 else points
    if points.shape[-1] != count:
        raise TraceError("its points have another dimension than its table")
    return [points[..., axis] for axis in range(count)]


def _on_regular_grid(table: object, xi: object, method: str | None = None) -> Tracer:
    grid, values, kind = table.grid, np.asarray(table.values), method or table.method  # type: ignore[attr-defined]
    places = _coordinates(xi, len(grid))
    fill = nan if table.bounds_error else table.fill_value  # type: ignore[attr-defined]
    fitted = getattr(table, "_spline", None) if kind == table.method else None  # type: ignore[attr-defined]
    inside = as_tracer(True)
    for x, knots in zip(places, grid, strict=True):
        inside = inside & (x >= knots[0]) & (x <= knots[-1])
    is_known = kind in ("linear", "nearest") or fitted is not None
    if values.ndim != len(grid) or not is_known or (fill is None and not inside.node.low):
        raise TraceError(f"its table is of the kind {kind!r}, extrapolates, or holds arrays")
    if table.bounds_error and current().catches and not inside:  # type: ignore[attr-defined]
        raise raised(ValueError("One of the requested xi is out of bounds"))
    if kind == "linear":
        result = _blend(as_tracer(values), list(map(_linear_terms, places, grid)))
    elif kind == "nearest":  # a place halfway goes to the lower knot
        middles = [np.nextafter(knots[:-1] / 2 + knots[1:] / 2, inf) for knots in grid]
        indexes = [_index(x, own, np.arange(own.size + 1), False) for x, own in zip(places, middles, strict=True)]
        result = _blend(as_tracer(values), (), tuple(indexes))
    else:
        result = _blend(as_tracer(fitted.c), list(map(_spline_terms, places, fitted.t, map(int, fitted.k))))  # type: ignore[union-attr]
    return where(inside, result, nan if fill is None else fill)


@rule("scipy.interpolate.interpn")
def _interpn(
    points: ArrayLike,
    values: ArrayLike,
    xi: object,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: float | None = nan,
) -> Tracer:
    make = sys.modules["scipy.interpolate"].RegularGridInterpolator
    table = make(tuple(map(np.asarray, points)), np.asarray(values), method, bounds_error, fill_value)  # type: ignore[arg-type]
    result = _on_regular_grid(table, xi)
    return result if result.shape else result.reshape(1)


def _on_rectangle(table: object, x: Value, y: Value, dx: int = 0, dy: int = 0, grid: bool = True) -> Tracer:
    """A `BivariateSpline`, which is constant beyond its knots."""
    (*knots, coefficients), degrees = table.tck, table.degrees  # type: ignore[attr-defined]
    x, y = as_tracer(x), as_tracer(y)
    if dx or dy or (grid and max(x.size, y.size) > 1):
        raise TraceError("it asks a spline of two variables for a derivative, or for a grid")
    shape = [len(each) - degree - 1 for each, degree in zip(knots, degrees, strict=True)]
    places = (x.item(), y.item()) if grid else (x, y)
    result = _blend(as_tracer(coefficients.reshape(shape)), list(map(_spline_terms, places, knots, degrees)))
    return result.reshape(1, 1) if grid else result


@OBJECT_RULES.append
def _fitted_grid(table: object) -> Fitted | None:
    interpolate = sys.modules.get("scipy.interpolate")
    if not (interpolate and type(table).__module__.startswith("scipy.interpolate")):
        return None
    if isinstance(table, interpolate.RegularGridInterpolator):
        return Fitted(table, __call__=functools.partial(_on_regular_grid, table))
    if isinstance(table, interpolate.BivariateSpline):
        on_grid: Callable[..., Tracer] = functools.partial(_on_rectangle, table)
        return Fitted(table, __call__=on_grid, ev=functools.partial(on_grid, grid=False))
    return None
