"""SciPy's splines and NumPy's polynomial series, each as one piecewise polynomial."""

import functools
import math
import sys
from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np
from numpy import polynomial

from .._graph.nodes import TraceError, current
from .._trace.library import Function
from .._trace.registry import OBJECT_RULES, RULES
from .._trace.tracer import as_tracer, raised, traced
from .elementary import rule
from .special import degree_of
from .tables import looked_up

_HIGHEST_DEGREE = 150  # beyond it the pieces of a series would lose the digits that its recurrence keeps
EXTRAPOLATE, PERIODIC, CONSTANT, RAISE = "extrapolate", "periodic", "constant", "raise"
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


def _spline(x: Any, knots: Any, derivative: Callable[[Any, int], Any], order: int, beyond: Any) -> Any:
    """From its derivatives to the right of each knot. `beyond` is a rule for the outside, or the two values there."""
    x, knots = as_tracer(x), np.unique(np.asarray(knots, float))
    pieces = np.array([derivative(np.r_[knots[0], knots], k) / math.factorial(k) for k in range(order)]).T
    if pieces.ndim != 2 or pieces.dtype.kind != "f" or knots.size < 2:
        raise TraceError("its spline gives arrays or complex numbers")
    if beyond == PERIODIC:
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    elif beyond != EXTRAPOLATE:
        if beyond == RAISE and current().catches and (x < knots[0]) | (x > knots[-1]):
            raise raised(ValueError("x lies outside the table"))
        ends = pieces[[0, -1], 0] if beyond == CONSTANT else (nan, nan) if beyond == RAISE else beyond
        pieces[[0, -1]], knots[-1] = np.c_[np.asarray(ends), np.zeros((2, order - 1))], np.nextafter(knots[-1], inf)
    return looked_up(x, knots, pieces)


def _piecewise(fit: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """A `PPoly`, a `BPoly` or a `BSpline`."""
    beyond = fit.extrapolate if extrapolate is None else extrapolate
    knots, order = (fit.t[fit.k : fit.t.size - fit.k], fit.k + 1) if hasattr(fit, "t") else (fit.x, len(fit.c))
    if knots[0] > knots[-1] or nu < 0:
        raise TraceError("the knots of its spline are in falling order")
    outside = PERIODIC if beyond == PERIODIC else EXTRAPOLATE if beyond else (nan, nan)
    return _spline(x, knots, lambda at, k: fit(at, k + nu, True), max(order - nu, 1), outside)


@rule("scipy.interpolate.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    t, c, k = tck.tck if hasattr(tck, "tck") else tck
    if der and _FITPACK[ext] == CONSTANT:
        raise TraceError("it asks for the derivative of a spline that is continued by constants")
    fit = sys.modules["scipy.interpolate"].BSpline(np.asarray(t), np.asarray(c), k)
    return _spline(x, fit.t[k : fit.t.size - k], lambda at, j: fit(at, j + der), k + 1 - der, _FITPACK[ext])


def _univariate(fit: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    knots, c = fit.get_knots(), fit.get_coeffs()
    k = c.size - knots.size + 1
    return _splev(x, (np.r_[[knots[0]] * k, knots, [knots[-1]] * k], c, k), nu, fit.ext if ext is None else ext)


def _interp1d(fit: Any, x: Any) -> Any:
    """It keeps its kind to itself, so each kind is tried against its values."""
    knots, values, make = fit.x.astype(float), fit.y, sys.modules["scipy.interpolate"].make_interp_spline
    if values.ndim != 1 or not np.isfinite(values).all() or not np.all(np.diff(knots) > 0):
        raise TraceError("its table repeats a knot, or is not one finite column")
    span, middles = knots[-1] - knots[0], knots[:-1] / 2 + knots[1:] / 2
    places = np.r_[knots, middles, knots[:-1] + 0.3 * np.diff(knots), knots[:-1] + 0.8 * np.diff(knots)]
    seen, outside = fit(places), RAISE if fit.bounds_error else tuple(fit([knots[0] - span, knots[-1] + span]))
    for cuts in (knots[1:], np.nextafter(knots[:-1], inf), middles, np.nextafter(middles, inf)):
        if np.array_equal(values[np.searchsorted(cuts, places, "right")], seen):
            edges = np.r_[knots[0], cuts, np.nextafter(knots[-1], inf)]
            return _spline(x, edges, functools.partial(_level, cuts, 1.0 * values), 1, outside)
    for k in (1, 3, 2, 5, 7, 4):
        if k < knots.size and np.allclose(
            (spline := make(knots, values, k))(places), seen, 1e-11, 1e-13 * abs(values).max()
        ):
            beyond = EXTRAPOLATE if isinstance(fit.fill_value, str) else outside
            return _spline(x, spline.t[k:-k], spline, k + 1, beyond)
    raise TraceError("its interp1d is of no known kind")


def _level(cuts: np.ndarray, values: np.ndarray, at: np.ndarray, _: int) -> np.ndarray:
    return values[np.searchsorted(cuts, at, "right")]


def _series(kind: Any, x: Any, c: Any) -> Any:
    """A recurrence would widen intervals at each step, so a series is expanded anew on many short pieces."""
    if kind is polynomial.Polynomial:
        return RULES["polyval"]([as_tracer(each).item() for each in c][::-1], x)
    if traced(c):
        return sum(as_tracer(each).item() * _series(kind, x, np.eye(k + 1)[k]) for k, each in enumerate(c))
    if np.ndim(c) != 1 or (degree := len(c) - 1) > _HIGHEST_DEGREE:
        raise TraceError(f"its series has a degree above {_HIGHEST_DEGREE}, or several columns")
    knots, term, pieces = _knots_for(kind, degree), kind(np.asarray(c)), []
    for k in range(degree + 1):
        pieces.append(term(np.r_[knots[0], knots]))
        term = term.deriv() / (k + 1)
    return looked_up(x, knots, np.transpose(pieces))


@functools.lru_cache(maxsize=32)
def _knots_for(kind: Any, degree: int) -> np.ndarray:
    """Four between each two zeros of the next function of the basis, and beyond them."""
    zeros = np.sort(kind.basis(degree + 2).roots().real)
    zeros = np.r_[2 * zeros[0] - zeros[1], zeros, 2 * zeros[-1] - zeros[-2]]
    knots = np.interp(np.arange(4 * zeros.size - 3) / 4, np.arange(zeros.size), zeros)
    return np.union1d(knots, [-1e-6, 0.0])  # so that an odd series keeps its digits near zero


_SERIES = {"polynomial.polyval": "Polynomial", "chebyshev.chebval": "Chebyshev", "legendre.legval": "Legendre"}
_SERIES |= {"hermite.hermval": "Hermite", "hermite_e.hermeval": "HermiteE", "laguerre.lagval": "Laguerre"}
for _name, _kind in _SERIES.items():
    rule(f"numpy.polynomial.{_name}", functools.partial(_series, getattr(polynomial, _kind)))


def _basis(kind: Any, degree: Any, x: Any) -> Any:
    return _series(kind, x, kind.basis(degree_of(degree, _HIGHEST_DEGREE)).coef)


for _name, _kind in {
    "legendre": "Legendre",
    "hermite": "Hermite",
    "hermitenorm": "HermiteE",
    "laguerre": "Laguerre",
}.items():
    rule(f"eval_{_name}", functools.partial(_basis, getattr(polynomial, _kind)))


@OBJECT_RULES.append
def _fitted(fit: Any) -> Fitted | None:
    kind, interpolate = type(fit), sys.modules.get("scipy.interpolate")
    if isinstance(fit, np.poly1d) and kind.__module__.startswith(("numpy", "scipy")):
        return Fitted(fit, __call__=lambda x: RULES["polyval"](fit.coeffs, x))
    if kind.__module__.startswith("numpy.polynomial") and kind.__name__ in _SERIES.values():
        return Fitted(fit, __call__=lambda x: _series(kind, fit.mapparms()[0] + fit.mapparms()[1] * x, fit.coef))
    if interpolate and kind.__module__.startswith("scipy.interpolate"):
        rules = {"PPoly": _piecewise, "BPoly": _piecewise, "BSpline": _piecewise, "UnivariateSpline": _univariate}
        for name, meaning in (rules | {"interp1d": _interp1d}).items():
            if isinstance(fit, getattr(interpolate, name)):
                return Fitted(fit, __call__=functools.partial(meaning, fit))  # type: ignore[arg-type]
    return None
