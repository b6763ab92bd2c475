"""Markov blankets: which rows of which factors each move touches, and which moves can therefore step together."""

from typing import NamedTuple

import numpy as np

from .._runtime.arguments import Array
from .model import Factor, Model
from .moves import Moves
from .predictors import Predictor, Sparse

_CANCELLED = 1e-11  # of the sum of its terms' sizes; a smaller change of a predictor is only rounding
_MOST_GROUPS = 32  # of moves that touch the same predictors. Beyond that, they go by their parameters
_COLOURS = 64  # that moves may share


class Change(NamedTuple):
    """What one part of some moves does to the state: `rates` at `places`, sorted by those."""

    places: np.ndarray
    moves: np.ndarray
    rates: Array

    def of(self, predictor: Predictor) -> "Change":
        """With its rows in place of the places."""
        own = slice(*np.searchsorted(self.places, (predictor.place, predictor.place + predictor.rows)))
        return Change(self.places[own] - predictor.place, self.moves[own], self.rates[own])


def _change(matrix: Sparse) -> Change:
    return Change(
        np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices.astype(np.int64), matrix.data
    )


class Blankets:
    """`changes` are those of the directions, of any divided ones, and of each stretch, which has only places."""

    def __init__(self, model: Model, moves: Moves) -> None:
        self.model, self.moves, sizes = model, moves, abs(model.matrix)
        self.changes: list[Change] = []
        for directions in (moves.directions, *[each.directions for each in (moves.divided,) if each]):
            change = model.matrix @ directions
            if directions.nnz > moves.size:
                change = change.multiply(abs(change) > _CANCELLED * (sizes @ abs(directions)))
            self.changes.append(_change(change))
        self.changes += [_change(sizes @ each.members) for each in moves.stretches]
        self.entries = [self._entries(factor) for factor in model.factors]

    def _entries(self, factor: Factor) -> np.ndarray:
        """`move * rows + row` for each row that a move touches, in order."""
        found = [np.empty(0, np.int64)]
        for predictor in set(factor.predictors.values()):
            for rows, moves, _ in (each.of(predictor) for each in self.changes):
                spread = np.arange(factor.rows) if predictor.rows == 1 else rows[:, None]
                found.append((moves[:, None] * factor.rows + spread).ravel())
        for reach in factor.labelled.values():
            rows, moves, _ = _change(reach @ abs(self.moves.directions))
            found.append(moves * factor.rows + rows)
        entries = np.sort(np.concatenate(found))
        return entries[np.diff(entries, prepend=-1) > 0]

    def first_coordinates(self) -> np.ndarray:
        places, moves, _ = self.changes[0]
        return places[np.unique(moves, return_index=True)[1]]

    def groups(self) -> list[np.ndarray]:
        """Of moves that can share a formula, since they touch the same predictors."""
        marks = np.zeros(self.moves.size, np.int64)
        for factor, entries in zip(self.model.factors, self.entries, strict=True):
            touching = [self.changes[0].of(each).moves for each in factor.predictors.values()]
            for moves in (entries // factor.rows, *touching) if entries.size else ():
                marks *= 2
                marks[moves] += 1
                marks = np.unique(marks, return_inverse=True)[1] if marks.max() >> 60 else marks
        if np.unique(marks).size > _MOST_GROUPS:
            ends = [place.stop for place in self.model.parameters.places.values()]
            marks = np.searchsorted(ends, self.first_coordinates(), "right")
        return [np.flatnonzero(marks == mark) for mark in np.unique(marks)]

    def colours(self) -> np.ndarray:
        """Moves of one colour share no row and no coordinate. Each takes the first colour that is free."""
        size, count = self.model.size, self.moves.size
        pairs = [(each.moves[each.places < size], each.places[each.places < size]) for each in self.changes]
        for factor, entries in zip(self.model.factors, self.entries, strict=True):
            pairs.append((entries // factor.rows, size + entries % factor.rows))
            size += factor.rows
        moves, rows = map(np.concatenate, zip(*pairs, strict=True))
        shared = np.bincount(rows)[rows] > 1
        order = np.argsort(moves[shared], kind="stable")
        moves, rows = moves[shared][order], rows[shared][order]
        ends = np.searchsorted(moves, np.arange(count + 1))
        taken, colours = np.zeros(size, np.uint64), np.zeros(count, int)
        for move in np.flatnonzero(np.diff(ends)).tolist():
            used = int(np.bitwise_or.reduce(taken[own := rows[ends[move] : ends[move + 1]]]))
            colours[move] = free = (~used & (used + 1)).bit_length() - 1
            if free < _COLOURS:
                taken[own] |= np.uint64(1 << free)
            else:
                colours[move] += move
        return colours
