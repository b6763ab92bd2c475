"""Whether the user's function has the values of a family's graph, across rows."""

import functools
from math import inf

import numpy as np

from .._bounds.comparison import COSTLY, agree, disagreement, strata
from .._gibbs.rows import RowSet
from .._graph.tape import Pointwise
from .._runtime.arguments import Array
from .._runtime.density import is_jitted
from .._runtime.probe import Probe
from .._runtime.threads import Poll
from .model import Model

_KINDS = 4  # of places for each row: its draw, one near it, one at any scale, and one anywhere in a finite domain
_LIGHT = 12.0  # below a draw's log-density, where the function's rounding may differ from the graph's
_SLIGHT = 1e-4


@functools.lru_cache(maxsize=16)
def _pattern(count: int, look: int) -> tuple[Array, Array, Array]:
    """Parts of the rows; offsets in units of the draws' spread; and parts of the domain. Each is stratified."""
    rng = np.random.default_rng(look)
    rows, near, far, anywhere = (
        rng.permuted(np.tile(np.arange(count), (4, 1)), axis=1) + rng.random((4, count))
    ) / count
    offsets = np.array([np.zeros(count), 8 * near - 4, np.where(np.arange(count) % 2, 1, -1) * 2.0 ** (20 * far - 14)])
    return rows, offsets, anywhere


def compare(model: Model, rows: RowSet, probe: Probe) -> str:
    """As finely as the model's draws repay. Gives the reason why it cannot be trusted, if there is one."""
    formula, costly = model.formula, model.work > COSTLY
    probe.takes_arrays = (
        formula.pure and not any(each.shape for each in formula.nodes) and not is_jitted(probe.density.logpdf)
    )
    count = 1 + strata(model.drawn, 0) // 32 if costly else strata(model.drawn, 8) * (4 if probe.takes_arrays else 1)
    parts, offsets, anywhere = _pattern(count, model.drawn.bit_length())
    elements, size = (parts * rows.out.size).astype(np.intp), rows.out.size
    ends = [
        pick(column)
        for column in rows.columns[4:]
        if column.size == size
        for pick in (np.ndarray.argmin, np.ndarray.argmax)
    ]
    elements[: len(ends)] = ends[:count]
    lower, upper, _, _, *parameters = rows.take(np.tile(elements, _KINDS))
    draws = rows.out[elements]
    with np.errstate(all="ignore"):
        ordered = np.sort(draws)
        spread = ordered[3 * count // 4] - ordered[count // 4] or 1.0
        xs = np.concatenate([*(draws + spread * offsets), anywhere])
        xs[-count:] = (lower + (upper - lower) * xs)[-count:]
        xs = np.rint(xs) if model.discrete else xs
        inside = (lower <= xs) & (xs <= upper) & (abs(xs) < 1e15) if model.discrete else (lower < xs) & (xs < upper)
        xs = np.where(inside, xs, np.tile(draws, _KINDS))
        given = parameters + model.computed(model.library_calls, parameters) if model.library_calls else parameters
        values, cells = probe.glances(xs, tuple(parameters)), np.array(given, float).T.copy()
        expected = Pointwise(model.whole_tape, Poll()).values(xs.copy(), cells if parameters else None)
        rows.evaluations += xs.size
        if (usual := agree(values, expected)).all():
            return ""
        usual |= (abs(values - expected) < _SLIGHT) | (np.isnan(expected) & (model.discrete | ~(values > -inf)))
        usual |= ~(np.fmax(values, expected) > np.tile(np.fmax(values, expected)[:count], _KINDS) - _LIGHT)
        usual |= (not model.scope.floors) & ((values > expected) | np.isnan(expected)) & (values < -_LIGHT)
    i = int(usual.argmin())
    return (
        ""
        if usual[i]
        else f"{disagreement(*map(float, (xs[i], values[i], expected[i])))}, at {rows.name(elements[i % count])}"
    )
