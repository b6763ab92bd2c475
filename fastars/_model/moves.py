"""Moves: curves through the present coordinates, along which a step is drawn from the density itself.

A draw along a line, or along a stretch with its Jacobian, leaves any density invariant (Liu and Sabatti 2000). So a
rule of thumb may choose the moves, and only the speed of mixing depends on it. This file has those along fixed lines.
"""

import itertools
from math import inf, nan
from typing import NamedTuple

import numpy as np

from .._graph.nodes import Node
from .._runtime.arguments import Array
from .model import Model
from .predictors import Sparse, sparse

OWN_AXES, DESIGN_AXES, LEARNED_AXES = "along its own axis", "along the design's axes", "along learned axes"
EXCHANGES, TENTS, SHIFTS, SCALINGS = "in exchanges of shares", "in blocks of neighbours", "in shifts", "in scalings"
MOST_AXES = 200  # coordinates of one set
_MOST_DESIGNS, _SHORTEST_SERIES = 8, 16
_NULL = 1e-12  # of the largest eigenvalue


class Stretch(NamedTuple):
    """Coordinates whose distance from a centre, `distances @ theta + offset`, grows by `exp(power * t)`.

    `t` is the step of the move's own coordinate: in its logarithm if the move has a pivot, and else as it stands.
    """

    members: Sparse  # a column of ones for each move
    distances: Sparse
    offset: Array
    power: float


class Divided(NamedTuple):
    """Further directions, whose step is divided by a scale: a coordinate that stays, or a function of that alone."""

    directions: Sparse
    coordinate: int
    function: Node | None


class Moves(NamedTuple):
    kind: str
    directions: Sparse  # a column for each move
    pivots: Array | None = None  # if a move has one coordinate, it may step in the log of its distance from this
    stretches: tuple[Stretch, ...] = ()
    divided: Divided | None = None

    @property
    def size(self) -> int:
        return self.directions.shape[1]

    def part(self, chosen: np.ndarray) -> "Moves":
        if np.array_equal(chosen, np.arange(self.size)):
            return self
        return Moves(
            self.kind,
            self.directions[:, chosen],
            None if self.pivots is None else self.pivots[chosen],
            tuple([each._replace(members=each.members[:, chosen]) for each in self.stretches]),
            self.divided and self.divided._replace(directions=self.divided.directions[:, chosen]),
        )


def units(coordinates: np.ndarray, size: int) -> Sparse:
    return sparse(1.0, coordinates, np.arange(coordinates.size), (size, coordinates.size))


def dense(coordinates: np.ndarray, columns: Array, size: int) -> Sparse:
    """Directions that move only these coordinates."""
    rows, moves = np.indices(columns.shape).reshape(2, -1)
    return sparse(columns.ravel(), coordinates[rows], moves, (size, columns.shape[1]))


def single_moves(model: Model, most_enumerated: int) -> list[Moves]:
    """Each coordinate by itself. One with a single bound steps in the logarithm of its distance from that."""
    lower, upper, discrete = model.parameters.lower, model.parameters.upper, model.parameters.discrete
    pivots = np.where(discrete, nan, np.where(upper == inf, lower, np.where(lower == -inf, upper, nan)))
    kinds = np.select(
        [discrete & (upper - lower <= most_enumerated), discrete, np.isfinite(pivots), upper < inf], [0, 1, 2, 3], 4
    )
    for shares in model.parameters.simplexes:
        kinds[shares] = -1
    chosen = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds[kinds >= 0]).tolist()}
    return [Moves(OWN_AXES, units(own, model.size), pivots[own] if kind == 2 else None) for kind, own in chosen.items()]


def exchanges(model: Model) -> list[Moves]:
    """One share of a simplex gains what another loses. Partners lie 1, 2, 4 and so on apart."""
    made = []
    for shares in model.parameters.simplexes:
        strides = 2 ** np.arange((shares.shape[1] - 1).bit_length())
        gaining = np.concatenate([shares[:, :-stride].ravel() for stride in strides])
        losing = np.concatenate([shares[:, stride:].ravel() for stride in strides])
        made.append(Moves(EXCHANGES, units(gaining, model.size) - units(losing, model.size)))
    return made


def orthogonal_axes(gram: Array) -> Array:
    """Columns that are orthogonal under this matrix of inner products, including any that it gives no length."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0.0, np.diag(gram), 1.0))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    axes = vectors[:, ::-1] / sizes[:, None] / np.sqrt(np.where(values > _NULL * values[-1], values, 1.0))[::-1]
    return axes / np.max(abs(axes), axis=0)


def design_axes(model: Model) -> list[Moves]:
    """The coefficients of a dense design are as correlated as its columns, which these moves undo."""
    made: dict[bytes, Moves] = {}
    for predictor in sorted(model.predictors, key=lambda each: -each.rows):
        coordinates = predictor.coordinates(~predictor.picks)
        coordinates = coordinates[model.is_unbounded[coordinates]]
        if 1 < coordinates.size <= MOST_AXES and len(made) < _MOST_DESIGNS and coordinates.tobytes() not in made:
            design = predictor.weights[:, ~predictor.picks] @ (
                predictor.index[0, ~predictor.picks, None] == coordinates
            )
            axes = orthogonal_axes(design.T @ design)
            made[coordinates.tobytes()] = Moves(DESIGN_AXES, dense(coordinates, axes, model.size))
    return list(made.values())


def tents(model: Model) -> list[Moves]:
    """Where each coordinate is tied to the next, as in a time series, whole blocks rise and fall together.

    This is multigrid Monte Carlo (Goodman and Sokal 1989). Each width costs about one more step for each coordinate.
    """
    made, tied = [], np.zeros(model.size + 1, bool)
    for factor in model.factors:
        columns = [column for each in set(factor.predictors.values()) for column in each.index.T[each.picks]]
        for earlier, later in itertools.permutations(columns[:_MOST_DESIGNS], 2):
            if (
                np.all(later == earlier + 1)
                and np.all(np.diff(earlier) == 1)
                and model.is_unbounded[earlier[0] : later[-1] + 1].all()
            ):
                tied[later] = True
    for first, last in np.flatnonzero(np.diff(tied)).reshape(-1, 2).tolist():
        times = np.arange(last - first + 1)
        for reach in 4 ** np.arange(1, (times.size.bit_length() + 1) // 2) if times.size >= _SHORTEST_SERIES else ():
            peaks, parts = np.divmod(times, reach)
            heights, moves = np.r_[1 - parts / reach, parts[parts > 0] / reach], np.r_[peaks, peaks[parts > 0] + 1]
            made.append(
                Moves(
                    TENTS, sparse(heights, first + np.r_[times, times[parts > 0]], moves, (model.size, moves.max() + 1))
                )
            )
    return made
