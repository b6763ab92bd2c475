"""Whether a function that chains call back is too noisy for them. A traced one is compared with its graph instead.

Large terms that cancel leave values that scatter, or that stay level for a while and then jump. A true step function
looks the same, so the graph has to tell them apart.
"""

from math import nan, sqrt

import numpy as np

from .._errors import SamplingError
from .._kernels.hull.noise import MOST_NOISE
from .._model.model import Joint
from .._runtime.arguments import Array
from .._runtime.cautions import warn
from .edges import Value

_PLACES, _STEP = 11, 1e-3  # of the way from one draw to another, which is too short for a shape to show
_DEVIATION = 0.6 * sqrt(20.0)  # the fourth smallest of eight third differences, for noise of size 1


def check_noise(joint: Joint, draws: Array, indexed: bool, formula: Value) -> None:
    """`draws` has a row for each of a few that lie well apart."""
    moved = np.flatnonzero((draws[0] != draws[-1]) & ~joint.parameters.discrete)[: 1 if indexed else None]
    if not moved.size:
        return
    line = np.tile(draws[0], (_PLACES, 1))
    line[:, moved] += np.outer(_STEP * np.arange(_PLACES), (draws[-1] - draws[0])[moved])
    values = _values(joint, line, moved[:indexed].tolist())
    if not np.isfinite(values).all():
        return
    scatter = np.sort(abs(np.diff(values, 3)))[3] / _DEVIATION
    is_level = np.median(abs(np.diff(values))) == 0.0
    if not (scatter > MOST_NOISE or is_level):
        return
    gap = nan if indexed else _gap_to_graph(joint, np.concatenate([line, draws]), formula)
    if gap > MOST_NOISE:
        raise SamplingError(
            f"The function's values are rounding noise or random: they stray by {gap:.2g} from its formula's. If large "
            "terms cancel in it, leave out the constant ones or spell it another way. If it draws random numbers, fix "
            "them beforehand."
        )
    if scatter > MOST_NOISE and not gap <= MOST_NOISE:
        warn(
            f"The function's values scatter by {scatter:.2g} between points that lie close together. Unless it has so "
            "many jumps, that is rounding or random noise, and the chains have the wrong distribution.",
            RuntimeWarning,
        )


def _values(joint: Joint, points: Array, index: list[int]) -> Array:
    try:
        return np.array([joint.value(theta, *index) for theta in points])
    except (ArithmeticError, ValueError):
        return np.full(len(points), nan)


def _gap_to_graph(joint: Joint, points: Array, formula: Value) -> float:
    """Beyond a constant. NaN if there is no graph."""
    with np.errstate(all="ignore"):
        return float(np.ptp(_values(joint, points, []) - list(map(formula, points))))
