"""A family's graph beside its function. `_bounds/comparison.py` judges each row in which they seem to differ."""

import functools
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from .._bounds.base import BoundViolation
from .._bounds.comparison import COSTLY, agree, disagreement, strata
from .._errors import SamplingError
from .._gibbs.rows import Called, RowSet
from .._kernels.tape.steps import LOOKUP, PARTIAL, UNDEFINED
from .._runtime.arguments import Array
from .._runtime.density import is_jitted
from .._runtime.probe import Probe
from .._tapes.tape import Tape
from .model import Model
from .record import Options, Record
from .routes.alone import sampler_of

_KINDS = 4  # of places for each row: its draw, one near it, one at any scale, and one anywhere in a finite domain
_LIGHT = 12.0  # below a draw's log-density, where the function's rounding may differ from the graph's
_SLIGHT = 1e-4
_MOST_JUDGED = 3  # suspects of one look


class Suspect(NamedTuple):
    element: int
    x: float
    value: float
    expected: float


def audit(options: Options, record: Record, model: Model, rows: RowSet, called: Called, draws: int) -> bool:
    """After so many more draws. False if the formula is not the function."""
    if not model.is_due(draws):
        return True
    later, model.next_audit = model.next_audit, 0  # in case a row is refused
    for suspect in find_suspects(model, rows, called.probe(), model.row_tape)[:_MOST_JUDGED]:
        if _is_misread(options, record, suspect, rows, called):
            model.obstacle = f"{disagreement(*suspect[1:])}, at {rows.name(suspect.element)}"
            if options.lasting and model.drawn > draws:
                record.obstacle = model.obstacle
                raise SamplingError(f"The function has changed, or {model.obstacle}. Discard this sampler's draws.")
            return False
    model.next_audit = later
    return True


def _is_misread(options: Options, record: Record, suspect: Suspect, rows: RowSet, called: Called) -> bool:
    """As `sample` would judge it in that row. So overflow and noise are refused where they matter."""
    try:
        bounds = sampler_of(options, rows, called, suspect.element)._bounds
        own = bounds.judge(suspect.x)
    except BoundViolation:
        return True
    except Exception as error:
        raise rows.blame(suspect.element, error) from None
    misread = not (agree(own, suspect.expected) or max(own, suspect.expected) == -inf)
    record.singly |= misread and bounds.proved is not None
    return misread


@functools.lru_cache(maxsize=16)
def _pattern(count: int, look: int) -> tuple[Array, Array, Array]:
    """Parts of the rows; offsets in units of the draws' spread; and parts of the domain. Each is stratified."""
    rng = np.random.default_rng(look)
    rows, near, far, anywhere = (
        rng.permuted(np.tile(np.arange(count), (4, 1)), axis=1) + rng.random((4, count))
    ) / count
    offsets = np.array([np.zeros(count), 8 * near - 4, np.where(np.arange(count) % 2, 1, -1) * 2.0 ** (20 * far - 14)])
    return rows, offsets, anywhere


def find_suspects(model: Model, rows: RowSet, probe: Probe, tape: Tape) -> list[Suspect]:
    """As finely as the model's draws repay. `tape` is the one that they are made from."""
    formula, costly, size = model.formula, model.work > COSTLY, rows.out.size
    scalar = not any(each.shape or each.op == LOOKUP for each in formula.nodes)
    probe.takes_arrays = formula.pure and scalar and not is_jitted(probe.density.logpdf)
    count = 1 + strata(model.drawn, 0) // 32 if costly else strata(model.drawn, 8) * (4 if probe.takes_arrays else 1)
    count = count if scalar else max(count // _KINDS, 8 - 7 * costly)  # each call is slow, and all rows are read alike
    parts, offsets, anywhere = _pattern(count, model.drawn.bit_length())
    elements, whole = (parts * size).astype(np.intp), [column for column in rows.columns[4:] if column.size == size]
    extremes = [pick(column) for column in whole for pick in (np.ndarray.argmin, np.ndarray.argmax)]
    elements[: len(extremes)] = extremes[:count]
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
        values, expected = probe.values_or_nan(xs, tuple(parameters)), model.values(xs, parameters, tape)
        rows.evaluations += xs.size
        if (usual := agree(values, expected)).all():
            return []
        highest = np.fmax(values, expected)
        at_the_draw = np.tile(highest[:count], _KINDS)
        far_down_a_tail = ~(highest >= at_the_draw - _LIGHT)  # not so if both are +inf
        on_a_jump = np.isnan(expected) & (model.discrete | ~(values > -inf))
        on_the_floor = (not model.scope.floors) & ((values > expected) | np.isnan(expected)) & (values < -_LIGHT)
        usual |= (abs(values - expected) < _SLIGHT) | far_down_a_tail | on_a_jump | on_the_floor
    found = [
        i
        for i in np.flatnonzero(~usual).tolist()
        if not (isnan(expected[i]) and _is_within_bounds(model, xs[i], [each[i] for each in parameters], values[i]))
    ]
    return [Suspect(int(elements[i % count]), *map(float, (xs[i], values[i], expected[i]))) for i in found]


def _is_within_bounds(model: Model, x: float, row: list[np.ndarray], value: float) -> bool:
    """Where the formula has no value, the draws take the function's. So it only has to keep to the proof."""
    jet = model.enclose(x, x, row)
    low = jet.value[0] if jet.state < PARTIAL else -inf
    return jet.state < UNDEFINED and low - _SLIGHT < value < jet.value[1] + _SLIGHT
