"""Fitted objects. Each of SciPy's splines is one piecewise polynomial."""

import functools
import math
import sys
from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np

from .._graph.nodes import TraceError
from .._trace.library import Function
from .._trace.registry import OBJECT_RULES, RULES, current
from .._trace.tracer import Tracer, as_tracer, raised
from .elementary import maximum, minimum, rule
from .series import KINDS, series
from .source import borrowed
from .tables import interp, looked_up

EXTRAPOLATE, PERIODIC, CONSTANT, RAISE = "extrapolate", "periodic", "constant", "raise"
_HIGHEST_BY_POWERS = 10  # of an orthogonal polynomial. Beyond that its powers cancel
_FITPACK = dict(
    zip(
        (0, 1, 2, 3, "extrapolate", "zeros", "raise", "const"),
        (EXTRAPOLATE, (0.0, 0.0), RAISE, CONSTANT) * 2,
        strict=True,
    )
)


class Fitted:
    """Stands in for a fitted object, with rules for some of its methods."""

    _fastars_real: Any = None

    def __init__(self, original: Any, **rules: Callable[..., Any]) -> None:
        self._fastars_real, self._rules = original, rules

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.__getattr__("__call__")(*args, **options)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._fastars_real, name)
        if callable(value):
            return Function(value, self._rules.get(name), f"{type(self._fastars_real).__name__}.{name}")
        return current().sandbox.isolate(value)


def _check_inside(x: object, knots: np.ndarray, beyond: object) -> None:
    if beyond == RAISE and current().catches and (x < knots[0]) | (x > knots[-1]):
        raise raised(ValueError("x lies outside the table"))


def spline(x: Any, knots: Any, derivative: Callable[[Any, int], Any], order: int, beyond: Any) -> Any:
    """From its derivatives to the right of each knot. `beyond` is a rule for the outside, or the two values there."""
    x, knots = as_tracer(x), np.unique(np.asarray(knots, float))
    pieces = np.array([derivative(np.r_[knots[0], knots], k) / math.factorial(k) for k in range(order)]).T
    if pieces.ndim != 2 or pieces.dtype.kind != "f" or knots.size < 2:
        raise TraceError("its spline gives arrays or complex numbers")
    if beyond == PERIODIC:
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    elif beyond != EXTRAPOLATE:
        _check_inside(x, knots, beyond)
        ends = pieces[[0, -1], 0] if beyond == CONSTANT else (nan, nan) if beyond == RAISE else beyond
        pieces[[0, -1]], knots[-1] = np.c_[np.asarray(ends), np.zeros((2, order - 1))], np.nextafter(knots[-1], inf)
    return looked_up(x, knots, pieces)


def _check_outer_pieces(x: Tracer, knots: np.ndarray) -> None:
    """SciPy extrapolates from the outermost piece, even if that has no width."""
    if (knots[0] == knots[1] and x.node.low < knots[0]) or (knots[-2] == knots[-1] and x.node.high > knots[-1]):
        raise TraceError("it may extrapolate beyond a repeated knot")


def _by_column(meaning: Callable[..., Any], fit: Any, x: Any, *args: Any, **options: Any) -> Any:
    """A fit may hold several curves. `meaning` takes one of them, as a function of an array of places."""

    def curve(index: tuple[int, ...], *args: object) -> np.ndarray:
        return np.moveaxis(fit(*args), fit.axis, 0)[:, *index]

    shape = np.shape(fit(fit.t[fit.k] if hasattr(fit, "t") else fit.x[0]))
    if shape and as_tracer(x).shape:
        raise TraceError("it calls a spline of several curves on an array")
    columns = [meaning(fit, functools.partial(curve, index), x, *args, **options) for index in np.ndindex(shape)]
    return as_tracer(columns).reshape(shape) if shape else columns[0]


def _piecewise(fit: Any, curve: Callable[..., Any], x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """A `PPoly`, a `BPoly` or a `BSpline`."""
    beyond = fit.extrapolate if extrapolate is None else extrapolate
    knots, order = (fit.t[fit.k : fit.t.size - fit.k], fit.k + 1) if hasattr(fit, "t") else (fit.x, len(fit.c))
    if nu < 0:
        raise TraceError("it asks a spline for a negative derivative")
    outside = PERIODIC if beyond == PERIODIC else EXTRAPOLATE if beyond else (nan, nan)
    if outside == EXTRAPOLATE:
        _check_outer_pieces(as_tracer(x), np.sort(knots))
    if knots[0] > knots[-1]:  # each piece then holds its right end, as in a mirror
        return spline(-x, -knots, lambda at, k: (-1) ** k * curve(-at, k + nu, True), max(order - nu, 1), outside)
    return spline(x, knots, lambda at, k: curve(at, k + nu, True), max(order - nu, 1), outside)


@rule("scipy.interpolate.pchip_interpolate")
def _pchip(xi: Any, yi: Any, x: Any) -> Any:
    return _by_column(_piecewise, sys.modules["scipy.interpolate"].PchipInterpolator(xi, yi), x)


@rule("scipy.interpolate.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    t, c, k = tck.tck if hasattr(tck, "tck") else tck
    if der and _FITPACK[ext] == CONSTANT:
        raise TraceError("it asks for the derivative of a spline that is continued by constants")
    fit = sys.modules["scipy.interpolate"].BSpline(np.asarray(t), np.asarray(c), k)
    return spline(x, fit.t[k : fit.t.size - k], lambda at, j: fit(at, j + der), k + 1 - der, _FITPACK[ext])


def _univariate(fit: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    knots, c = fit.get_knots(), fit.get_coeffs()
    k = c.size - knots.size + 1
    return _splev(x, (np.r_[[knots[0]] * k, knots, [knots[-1]] * k], c, k), nu, fit.ext if ext is None else ext)


def _interp1d(fit: Any, curve: Callable[..., Any], x: Any) -> Any:
    """It keeps its kind to itself, so each kind is tried against its values."""
    knots, make = fit.x.astype(float), sys.modules["scipy.interpolate"].make_interp_spline
    span, middles, extends = knots[-1] - knots[0], knots[:-1] / 2 + knots[1:] / 2, isinstance(fit.fill_value, str)
    places = np.r_[knots, middles, knots[:-1] + 0.3 * np.diff(knots), knots[:-1] + 0.8 * np.diff(knots)]
    seen, outside = curve(places), RAISE if fit.bounds_error else tuple(curve([knots[0] - span, knots[-1] + span]))
    if fit.y.ndim == 1 and not extends and np.array_equal(np.interp(places, knots, fit.y), seen):
        _check_inside(x, knots, outside)
        return interp(x, knots, fit.y, *((nan, nan) if outside == RAISE else outside))
    if not np.all(np.diff(knots) > 0):
        between = ~np.isin(places, knots[1:][np.diff(knots) == 0])
        if (
            extends
            and not current().discrete
            and np.allclose(np.interp(places, knots, fit.y)[between], seen[between], 1e-13, 0)
        ):
            _check_outer_pieces(x := as_tracer(x), knots)
            first, last = np.nan_to_num(np.diff(fit.y) / np.diff(knots))[[0, -1]]
            return interp(x, knots, fit.y) + first * minimum(x - knots[0], 0.0) + last * maximum(x - knots[-1], 0.0)
        raise TraceError("its table repeats a knot")
    values = seen[: knots.size]
    for cuts in (knots[1:], np.nextafter(knots[:-1], inf), middles, np.nextafter(middles, inf)):
        if np.array_equal(values[np.searchsorted(cuts, places, "right")], seen):
            edges = np.r_[knots[0], cuts, np.nextafter(knots[-1], inf)]
            return spline(x, edges, functools.partial(_level, cuts, 1.0 * values), 1, outside)
    for k in (1, 3, 2, 5, 7, 4) if np.isfinite(values).all() else ():
        if k < knots.size and np.allclose(
            (smooth := make(knots, values, k))(places), seen, 1e-11, 1e-13 * abs(values).max()
        ):
            return spline(x, smooth.t[k:-k], smooth, k + 1, EXTRAPOLATE if extends else outside)
    if fit.y.ndim == 1:  # of single precision, in which SciPy takes the slopes
        lines = functools.partial(_line, knots, fit.y[:-1].astype(float), np.diff(fit.y) / np.diff(fit.x))
        if np.allclose(lines(places[knots.size :], 0), seen[knots.size :], 1e-11, 0):
            return spline(x, knots, lines, 2, EXTRAPOLATE if extends else outside)
    raise TraceError("its interp1d is of no known kind")


def _line(knots: np.ndarray, starts: np.ndarray, slopes: np.ndarray, at: np.ndarray, order: int) -> np.ndarray:
    i = np.searchsorted(knots[1:-1], at, "right")
    return slopes[i].astype(float) if order else starts[i] + slopes[i] * (at - knots[i])


def _level(cuts: np.ndarray, values: np.ndarray, at: np.ndarray, _: int) -> np.ndarray:
    return values[np.searchsorted(cuts, at, "right")]


@OBJECT_RULES.append
def _fitted(fit: Any) -> Fitted | None:
    kind, interpolate = type(fit), sys.modules.get("scipy.interpolate")
    if isinstance(fit, np.poly1d) and kind.__module__.startswith(("numpy", "scipy")):
        if vars(fit).get("_eval_func") and fit.order > _HIGHEST_BY_POWERS:  # as from special.legendre(n)
            return Fitted(fit, __call__=lambda x: borrowed(vars(fit)["_eval_func"])(x))
        return Fitted(fit, __call__=lambda x: RULES["polyval"](fit.coeffs, x))
    if kind in KINDS:
        return Fitted(fit, __call__=lambda x: series(kind, fit.mapparms()[0] + fit.mapparms()[1] * x, fit.coef))
    if interpolate and kind.__module__.startswith("scipy.interpolate"):
        if isinstance(fit, interpolate.UnivariateSpline):
            return Fitted(fit, __call__=functools.partial(_univariate, fit))
        if isinstance(fit, interpolate.PPoly | interpolate.BPoly | interpolate.BSpline | interpolate.interp1d):
            meaning = _interp1d if isinstance(fit, interpolate.interp1d) else _piecewise
            return Fitted(fit, __call__=functools.partial(_by_column, meaning, fit))
    return None
