"""The two routes on which each row is bounded by itself, in kernels: enumeration, and a few cells of its own."""

from collections.abc import Iterator
from math import nan

import numpy as np

from ..._bounds import verdict
from ..._gibbs.rows import Left, RowSet
from ..._kernels.family.enumeration import draw_enumerated
from ..._kernels.family.own_cells import VIOLATED, FlatCell, OwnCells, draw_from_own_cells
from ..._kernels.family.proposals import seed_drawer
from ..._kernels.family.state import Drawer
from ..._kernels.gibbs.rows import FIRST_PARAMETER
from ..._kernels.hull.state import LARGEST_INTEGER, Counts
from ..._kernels.points.operations import WIDTH
from ..._kernels.search.settling import LARGEST_VALUE
from ..._kernels.tape.intervals import LARGEST
from ..._native.structs import dtype_of, point_at
from ..._runtime.arguments import Array, steps_between
from ..._runtime.threads import Poll, Task, run_tasks
from ..._samplers.base import add_counts
from ..._tapes.per_row import cells_of
from ..._tapes.tape import Boxwise, Pointwise
from ..model import Model
from .asking import Asker, Referee

_ENUMERATED_BLOCK, _BLOCK = 1 << 14, 256  # rows of one task
_MOST_CELLS, _FEWEST_CELLS, _MOST_WORK, _PILOT = 512, 96, 600_000, 12
_FIRST_EDGES = np.array([-64.0, -8.0, -3.0, -1.0, 0.0, 1.0, 3.0, 8.0, 64.0])
_BODY = np.linspace(-0.3, 1.3, 9)  # edges, in parts of the range of the pilot's draws
_CELL = dtype_of(FlatCell)


def _cells(model: Model, columns: list[np.ndarray], count: int, inset: float) -> Array:
    """What the formula reads of each row, and then its bounds."""
    lower, upper, _, _, *parameters = columns
    lower, upper = steps_between(lower, upper) if model.discrete else (lower, upper)
    return cells_of([*model.row_cells(parameters), lower + inset, upper - inset], count)


def enumerate_rows(model: Model, rows: RowSet, referee: Referee, threads: int, counts: Counts) -> Iterator[Left]:
    """Yields the elements that it cannot serve."""
    drawers = list[Drawer]()

    def make_worker(poll: Poll) -> Task:
        program, asker = Pointwise(model.row_tape, poll), Asker(referee, rows)
        drawers.append(drawer := Drawer(program.address, id(asker)))

        def draw(block: int, _: Pointwise = program) -> None:
            part = slice(block * _ENUMERATED_BLOCK, (block + 1) * _ENUMERATED_BLOCK)
            columns, out = rows.take(part), rows.out[part]
            cells = _cells(model, columns, out.size, 0.5)
            asker.load(cells, columns[FIRST_PARAMETER:])
            seed_drawer(drawer, rows.key, block, 0)
            draw_enumerated(drawer, cells, np.empty(WIDTH * int((cells[:, -1] - cells[:, -2]).max() + 1)), out)
            if not -LARGEST_VALUE < cells.min() <= cells.max() < LARGEST_VALUE:  # such terms may cancel to noise
                out[((abs(cells) >= LARGEST_VALUE) & np.isfinite(cells)).any(axis=1)] = nan
            rows.bar.advance(out.size - np.isnan(out).sum())

        return draw

    run_tasks(-(-rows.out.size // _ENUMERATED_BLOCK), threads, make_worker)
    for drawer in drawers:
        add_counts(counts, drawer.counts)
    yield np.flatnonzero(np.isnan(rows.out))


class _Worker:
    def __init__(self, model: Model, rows: RowSet, referee: Referee, poll: Poll) -> None:
        self.model, self.rows, self.asker = model, rows, Asker(referee, rows)
        self.programs = Pointwise(model.row_tape, poll), Boxwise(model.row_tape, poll, model.discrete)
        self.drawer, self.cells = Drawer(self.programs[0].address, id(self.asker)), np.empty(_most_cells(model), _CELL)
        self.pending = np.empty(_MOST_CELLS, np.int64)
        self.own = OwnCells(
            self.programs[1].address, verdict.POLICY, LARGEST_INTEGER - 0.5 if model.discrete else LARGEST
        )
        point_at(self.own.cells, self.cells)
        point_at(self.own.pending, self.pending)

    def draw(self, part: slice, edges: Array, patience: int) -> None:
        """After so many rows in a row that it cannot serve, it leaves the rest."""
        columns, out, done, failures = self.rows.take(part), self.rows.out[part], 0, 0
        cells = _cells(self.model, columns, out.size, 0.0)
        self.asker.load(cells, columns[FIRST_PARAMETER:], part)
        point_at(self.own.edges, edges)
        seed_drawer(self.drawer, self.rows.key, part.start, 0)
        out[:], self.own.allows_undefined = nan, self.model.allows_undefined
        while done < out.size and failures < patience:
            count = draw_from_own_cells(self.own, self.drawer, cells[done:], out[done:])
            done, failures = done + count, failures + 1 if count == 1 else 0
            if out[done - 1] == VIOLATED:
                raise verdict.contradiction(self.rows.name(part.start + done - 1))
        self.rows.bar.advance(out.size - np.isnan(out).sum())

    def edges_like(self, draws: Array) -> Array:
        """Even cuts across some draws, and beyond them those that the latest row has needed."""
        draws = draws[~np.isnan(draws)]
        if draws.size < 2:
            return _first_edges(self.model)
        body, used = draws.min() + np.ptp(draws) * _BODY, self.cells["left"][: self.own.count]
        reach = body[-1] - body[0]
        near = [body[0] - reach / 2, body[-1] + reach / 2]
        edges = np.r_[body, near, used[(used < body[0] - reach) | (used > body[-1] + reach)][: self.cells.size // 8]]
        return np.unique(np.floor(edges) + 0.5 if self.model.discrete else edges)


def _most_cells(model: Model) -> int:
    """A long formula is handed to the general proof sooner, since that puts its rows in bins."""
    return min(_MOST_CELLS, max(_FEWEST_CELLS, _MOST_WORK // model.work))


def _first_edges(model: Model) -> Array:
    return _FIRST_EDGES + model.discrete / 2


def draw_by_own_cells(model: Model, rows: RowSet, referee: Referee, threads: int, counts: Counts) -> Iterator[Left]:
    """The first few rows show where the mass lies, which spares the others some splits."""
    workers, size = [_Worker(model, rows, referee, Poll())], rows.out.size
    workers[0].draw(slice(0, _PILOT), _first_edges(model), _PILOT)
    edges = workers[0].edges_like(rows.out[:_PILOT]) if size > _PILOT else _FIRST_EDGES
    yield np.flatnonzero(np.isnan(rows.out[:_PILOT]))

    def make_worker(poll: Poll) -> Task:
        workers.append(worker := _Worker(model, rows, referee, poll))
        return lambda block: worker.draw(slice(_PILOT + block * _BLOCK, _PILOT + (block + 1) * _BLOCK), edges, _PILOT)

    blocks, first = -(-(size - _PILOT) // _BLOCK), 0
    while first < blocks:  # in growing waves, so that a bad row is soon reported
        stop = min(4 * first + 16, blocks)
        run_tasks(stop, threads, make_worker, first)
        start = _PILOT + first * _BLOCK
        yield start + np.flatnonzero(np.isnan(rows.out[start : _PILOT + stop * _BLOCK]))
        first = stop
    for worker in workers:
        add_counts(counts, worker.drawer.counts)
