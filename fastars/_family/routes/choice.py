"""Which routes a family's rows take. Each yields the rows that it cannot serve, and those go on to the next."""

import enum
from math import inf

import numpy as np

from ..._gibbs.rows import RowSet
from ..._kernels.gibbs.rows import FIRST_PARAMETER
from ..._kernels.search.settling import LARGEST_VALUE
from ..._kernels.tape.steps import CONSTANT
from ..._rules.elementary import VARYING_ORDER
from ..model import Model


class Route(enum.Enum):
    ENUMERATION = "the formula at each of a few integers"
    HULLS = "tangents or chords, on a concavity that the rules of composition show"
    BOXES = "bounds that rows share, and a general proof for each row that they miss"
    CHEAP_BOXES = "the same, unless they would take a proof for every few rows"
    PINNED = "a family of their own, for rows in which the same parameters are NaN, infinite or zero"
    MANY_PINNED = "the same, if there are so many that it beats the next route"
    OWN_CELLS = "a few flat bounds for each row"
    ASSUMED = "tangents or chords on the function itself, until a scan or a hull refutes its concavity"
    ALONE = "a sampler for each distinct row, which draws or says what is wrong"


SHORT = 200  # operations
_FEW_ROWS, _LONG = 4, 4_000  # so few rows repay no box of a formula with so many operations
_FEW_INTEGERS, _FEW_WITH_DATA = 12, 2048  # boxes beat more, where rows can share them
_BOXES_FROM = 8_000, 20_000, 100_000, 4_000_000  # rows from which boxes beat hulls, for no feature up to three
_MOST_FEATURES = 3  # with more, rows seldom lie close together
_MOST_MASKED = 1_000  # terms. With more, it is quicker to let NumPy pick each row's own, and to trace those
_ROWS_PER_PIECE = 200  # of data, from which boxes may repay


def routes_for(model: Model, rows: RowSet, drawn: int, singly: bool) -> tuple[Route, ...]:
    """`drawn` counts these rows too. With `singly`, concavity is not to be assumed."""
    if model.obstacle:
        return (Route.ALONE,) if singly or VARYING_ORDER in model.obstacle else (Route.ASSUMED, Route.ALONE)
    last = (Route.OWN_CELLS, Route.PINNED, Route.ALONE)
    by_boxes = (Route.BOXES, Route.MANY_PINNED, *last)
    integers, data = _most_integers(model, rows), model.rows_of_data
    shares_bounds = drawn >= _ROWS_PER_PIECE * data
    if integers <= (_FEW_INTEGERS if shares_bounds else _FEW_WITH_DATA):
        return Route.ENUMERATION, Route.PINNED, Route.ALONE
    if model.is_concave(rows.columns[FIRST_PARAMETER:]):
        many = shares_bounds and drawn >= _BOXES_FROM[0] and model.work < SHORT and drawn >= _boxes_from(model)
        return *[Route.CHEAP_BOXES] * many, Route.HULLS, *(by_boxes if shares_bounds else last)
    if model.longest_masked_sum > _MOST_MASKED:
        return (Route.ALONE,)
    if not shares_bounds or (drawn <= _FEW_ROWS and model.work > _LONG):
        return last
    if _feature_count(model) > _MOST_FEATURES:
        many = rows.out.size >= _BOXES_FROM[0]
        return *[Route.CHEAP_BOXES] * many, Route.OWN_CELLS, Route.BOXES, Route.PINNED, Route.ALONE
    return by_boxes


def _most_integers(model: Model, rows: RowSet) -> float:
    """In any row's domain. Huge constants may cancel to noise, which plain values would not show."""
    if not model.discrete:
        return inf
    constants = [each for each in model.formula.nodes if each.op == CONSTANT and each.finite]
    if any(max(-each.low, each.high) >= LARGEST_VALUE for each in constants):
        return inf
    return float(np.max(np.floor(rows.columns[1]) - np.ceil(rows.columns[0]))) + 1.0


def _feature_count(model: Model) -> int:
    """Two bounds that differ between rows count as one."""
    return sum(each.op != CONSTANT for each in model.reduced.features) - (not model.reduced.domain)


def _boxes_from(model: Model) -> float:
    return _BOXES_FROM[features] if (features := _feature_count(model)) < len(_BOXES_FROM) else inf
