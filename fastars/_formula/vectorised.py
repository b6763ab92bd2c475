"""A hull's log-density at many places at once: compiled if it is jitted or can be read, and else called back."""

from collections.abc import Callable
from math import nan

import numpy as np

from .._bridge.arguments import Array
from .._bridge.density import Density, NotReal
from .._bridge.engine import Engine
from .._bridge.threads import Poll
from .._kernels.hull.many import add_values
from .._kernels.hull.noise import DEEP, NOISE
from .._native.shim import SLOPES_UNKNOWN
from .graph import Unreadable
from .program import Pointwise, Steps
from .reading import Formula, read

_CHUNK = 1 << 16  # between looks at Ctrl-C


def vectorised(engine: Engine, formula: Formula | None = None) -> Callable[[Array], Array]:
    """The function takes places inside the domain. It gives NaN where the user's function fails."""
    densities = list(engine.densities.values())
    steps = Steps(formula.nodes) if formula else _read(engine) if engine.is_plain() and len(densities) == 1 else None

    def values(xs: Array) -> Array:
        result = np.array(xs, np.float64) if steps else np.zeros(xs.size)
        for first in range(0, xs.size, _CHUNK):
            part = slice(first, first + _CHUNK)
            if steps:
                Pointwise(steps, Poll()).values(result[part])
            else:
                for density in densities:
                    _add(density, np.array(xs[part], np.float64), result[part])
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


def _read(engine: Engine) -> Steps | None:
    """The formula, if there is one and it has the function's values."""
    hull, (density,) = engine.hull, engine.densities.values()
    if hull.traits.tiled:  # a proof has been tried already
        return None
    try:
        steps = Steps(
            read(density.logpdf, density.args, (hull.domain_lower, hull.domain_upper), bool(hull.lattice)).nodes
        )
    except Unreadable:
        return None
    points = engine.points()
    points = points[points["value"] > hull.best - DEEP]
    return (
        steps
        if np.allclose(Pointwise(steps, Poll()).values(points["x"].copy()), points["value"], 1e-10, NOISE)
        else None
    )
