"""NumPy's polynomial series and SciPy's orthogonal polynomials, each as one piecewise polynomial.

A recurrence would widen intervals at each step, so a series is expanded anew on many short pieces.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy import polynomial

from .._graph.nodes import TraceError
from .._trace.registry import RULES
from .._trace.tracer import as_tracer, traced
from .elementary import rule
from .interpolated import NODES, through_values
from .special import degree_of
from .tables import looked_up

_HIGHEST_EXPANDED = 150  # beyond it Taylor's coefficients would lose the digits that the recurrence keeps
_HIGHEST_DEGREE = 2_000  # of the two kinds that stay small on (-1, 1); their pieces take a second
_REACH = 1 + 1e-12  # as far as rounding may take a variable that is mapped to (-1, 1)
KINDS = {
    polynomial.Polynomial: "polynomial.polyval",
    polynomial.Chebyshev: "chebyshev.chebval",
    polynomial.Legendre: "legendre.legval",
    polynomial.Hermite: "hermite.hermval",
    polynomial.HermiteE: "hermite_e.hermeval",
    polynomial.Laguerre: "laguerre.lagval",
}


def series(kind: Any, x: Any, c: Any) -> Any:
    if not traced(c) and np.iscomplexobj(c):
        return series(kind, x, np.real(c)) + 1j * series(kind, x, np.imag(c))
    if kind is polynomial.Polynomial:
        return RULES["polyval"]([as_tracer(each).item() for each in c][::-1], x)
    if traced(c):
        return sum(as_tracer(each).item() * series(kind, x, np.eye(k + 1)[k]) for k, each in enumerate(c))
    highest = _HIGHEST_DEGREE if kind in (polynomial.Chebyshev, polynomial.Legendre) else _HIGHEST_EXPANDED
    if np.ndim(c) != 1 or (degree := len(c) - 1) > highest:
        raise TraceError(f"its series has a degree above {highest}, or several columns")
    term, pieces = kind(np.asarray(c)), []
    if degree > _HIGHEST_EXPANDED:
        return _interpolated(term, as_tracer(x))
    knots = _knots_for(kind, degree)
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


def _interpolated(term: Any, x: Any) -> Any:
    """On (-1, 1), through its own values, and as exact as they are."""
    if max(-x.node.low, x.node.high) > _REACH:
        raise TraceError(f"its series has a degree above {_HIGHEST_EXPANDED}, and the domain may leave that of the fit")
    knots = -_REACH * np.cos(np.linspace(0, np.pi, 4 * term.degree() + 1))
    pieces = through_values(term, knots)  # on an eighth of a wave they leave an error of 1e-18
    before, after = np.outer(term(knots[[0, -1]]), np.arange(NODES.size) == 0)
    return looked_up(x, knots, np.vstack([before, pieces, after]))


def _basis(kind: Any, degree: Any, x: Any) -> Any:
    return series(kind, x, kind.basis(degree_of(degree, _HIGHEST_DEGREE)).coef)


for _kind, _name in KINDS.items():
    rule(f"numpy.polynomial.{_name}", functools.partial(series, _kind))
for _kind, _name in zip(list(KINDS)[1:], "chebyt legendre hermite hermitenorm laguerre".split(), strict=True):
    rule(f"eval_{_name}", functools.partial(_basis, _kind))
rule(
    "numpy.polynomial.polynomial.polyvalfromroots",
    lambda x, r: math.prod(as_tracer(x) - as_tracer(root).item() for root in r),
)
