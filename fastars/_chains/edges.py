"""Whether overflow has cut off mass beside the chains. To a step, the -inf that it gives looks like the support's end.

So lines through a few draws are followed outward. Where one ends at -inf, that edge is found and questioned.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from math import inf, nan

import numpy as np

from .._errors import SamplingError
from .._kernels.gibbs.sweep import MOST_ENUMERATED
from .._model.model import Joint
from .._model.parameters import Parameters
from .._runtime.arguments import Array
from .._runtime.density import is_jitted
from .._runtime.messages import RANGE_ADVICE

Value = Callable[[Array], float]
_MOST_DRAWS = 8
_MOST_INDEXED = 64  # coordinates for each line, if they must be moved one at a time
_REACH = 3.0  # of a line, in differences between two draws
_DEPTH = 12.0  # below a draw. An edge that lies deeper cuts off under about 10^-6 of the mass
_CLEARANCE = 1e-3  # of a line. A true edge may round otherwise in the graph, but not by so much
_HALVINGS = 60


def check_edges(joint: Joint, draws: Array, indexed: bool, formula: Value, is_traced: bool = False) -> None:
    """`draws` has a row for each of a few that lie well apart. `formula` evaluates the graph, or gives NaN."""
    parameters = joint.parameters
    is_quick = is_traced or is_jitted(joint.logpdf)  # then an edge that no error has made is not worth a search
    for index, inside, outside in _lines(parameters, draws[:_MOST_DRAWS], indexed):
        value = formula if is_traced else functools.partial(_value_or_nan, joint, index)
        if value(outside) != -inf or (is_quick and not joint.errors(outside, *index)):
            continue
        outside, least = _nearest_to(inside, outside, value), value(inside) - _DEPTH
        if edge := _edge_above(least, parameters, value, inside, outside):
            live, dead = edge
            overflows = "overflow" in joint.errors(dead, *index) - joint.errors(live, *index)
            beyond = _rounded(parameters, dead + _CLEARANCE * (outside - dead))
            if overflows or (not indexed and value(beyond) == -inf and formula(beyond) > least):
                moved = np.flatnonzero(dead != inside)
                cause = "overflow" if overflows else "overflow, underflow or cancellation"
                raise SamplingError(
                    f"logpdf is -inf at {parameters.names(moved)} = {dead[moved].squeeze()} through {cause}, so mass "
                    f"would be cut off. Spell it another way: {RANGE_ADVICE} If the support does end there, say so "
                    "in domain=."
                )


def _lines(parameters: Parameters, draws: Array, indexed: bool) -> Iterator[tuple[list[int], Array, Array]]:
    """For each, the index that the function takes if any, a draw, and a place beyond it."""
    is_free = ~parameters.discrete | (parameters.upper - parameters.lower > MOST_ENUMERATED)  # labels have no order
    for shares in parameters.simplexes:
        is_free[shares] = False
    stride = 1 + parameters.size // _MOST_INDEXED
    for number, (k, reach) in enumerate(itertools.product(range(len(draws)), (_REACH, -_REACH))):
        inside = draws[k]
        step = reach * is_free * (inside - draws[k - 1])
        step = np.clip(step, 0.99 * (parameters.lower - inside), 0.99 * (parameters.upper - inside))
        outside = _rounded(parameters, inside + step)
        if not indexed:
            yield [], inside, outside
            continue
        for j in range(number % stride, parameters.size, stride):
            (single := inside.copy())[j] = outside[j]
            yield [j], inside, single


def _rounded(parameters: Parameters, theta: Array) -> Array:
    return np.where(parameters.discrete, np.rint(theta) + 0.0, theta)


def _value_or_nan(joint: Joint, index: list[int], theta: Array) -> float:
    try:
        return joint.value(theta, *index)
    except Exception:  # the user never asked for this place
        return nan


def _nearest_to(inside: Array, outside: Array, value: Value) -> Array:
    """A place at -inf that differs from the draw in few coordinates, since moving all would leave the mass behind."""
    moved = np.flatnonzero(inside != outside)
    while moved.size > 1:
        for half in np.array_split(moved, 2):
            (trial := inside.copy())[half] = outside[half]
            if value(trial) == -inf:
                outside, moved = trial, half
                break
        else:
            break
    return outside


def _edge_above(
    least: float, parameters: Parameters, value: Value, live: Array, dead: Array
) -> tuple[Array, Array] | None:
    """The places on both sides of an edge. None if the value falls below `least` before it."""
    for _ in range(_HALVINGS):
        middle = _rounded(parameters, live / 2 + dead / 2)
        if (height := value(middle)) == -inf:
            dead = middle
        elif height > least:
            live = middle
        else:
            return None
    return live, dead
