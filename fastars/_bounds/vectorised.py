"""A hull's log-density at many places at once: compiled if it is jitted or can be traced, and else called back."""

from collections.abc import Callable
from math import nan

import numpy as np

from .._graph.nodes import TraceError
from .._kernels.hull.noise import DEEP
from .._kernels.hull.query import add_values
from .._native.shim import SLOPES_UNKNOWN
from .._runtime.arguments import Array
from .._runtime.density import Density, NotReal
from .._runtime.engine import Engine
from .._runtime.threads import Poll
from .._tapes.tape import Pointwise, Tape
from .._trace.tracing import trace_function
from .comparison import agree

_CHUNK = 1 << 16  # between looks at Ctrl-C


def vectorised(engine: Engine, tape: Tape | None = None, trace: bool = False) -> Callable[[Array], Array]:
    """The function takes places inside the domain. It gives NaN where the user's function fails."""
    densities = list(engine.densities.values())
    tape = _traced(engine) if trace and engine.is_plain() and len(densities) == 1 else tape

    def values(xs: Array) -> Array:
        result = np.array(xs, np.float64) if tape else np.full(xs.size, nan)
        for first in range(0, xs.size, _CHUNK):
            part = result[first : first + _CHUNK]
            unknown = np.flatnonzero(~((Pointwise(tape, Poll()).values(part) if tape else part) < np.inf))
            if unknown.size:
                totals = np.zeros(unknown.size)
                for density in densities:
                    _add(density, np.array(xs[first + unknown], np.float64), totals)
                part[unknown] = totals
        return result

    return values


def _add(density: Density, xs: Array, totals: Array) -> None:
    if density.slopes != SLOPES_UNKNOWN:
        return add_values(density.shim, density.packed, xs, totals)
    with np.errstate(all="ignore"):
        for i, x in enumerate(xs.tolist()):
            try:
                totals[i] += density.value(x)
            except (ArithmeticError, ValueError, NotReal):
                totals[i] = nan


def _traced(engine: Engine) -> Tape | None:
    """The formula, if there is one and it has the function's values."""
    hull, (density,) = engine.hull, engine.densities.values()
    try:
        tape = Tape(
            trace_function(
                density.logpdf, density.args, (hull.domain_lower, hull.domain_upper), bool(hull.lattice)
            ).nodes
        )
    except TraceError:
        return None
    points = engine.points()
    points = points[points["value"] > hull.best - DEEP]
    expected = Pointwise(tape, Poll()).values(points["x"].copy())
    return tape if (agree(points["value"], expected) | np.isnan(expected)).all() else None
