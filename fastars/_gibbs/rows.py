"""The rows of `draw_each`: their cells, their blocks and threads, and which of them failed."""

import contextlib
import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from struct import Struct
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np

from .._kernels.gibbs.batch import draw_rows
from .._kernels.gibbs.rows import FIRST_PARAMETER, Job
from .._kernels.gibbs.single import DEFAULT_POINTS
from .._kernels.hull.lattice import use_lattice
from .._kernels.hull.state import Fault
from .._kernels.methods import concave
from .._native.shim import SLOPES_UNKNOWN
from .._native.structs import address_in
from .._runtime.arguments import REALS, Array
from .._runtime.density import Density, Function
from .._runtime.engine import Engine
from .._runtime.messages import error_for
from .._runtime.probe import Probe
from .._runtime.threads import UNSHOWN, Poll, Task, run_unseen

_FEWEST_BLOCKS = 8  # so that threads can share even a short job
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 8192  # a block starts cold
_LONGEST_TASK = 9216  # rows for one call of the kernel; their cells stay in the cache


ALL = slice(None)
Left = np.ndarray | slice  # some elements in rising order, or ALL
ToCells = Callable[[list[np.ndarray]], Sequence[np.ndarray | float]]  # from some rows of the user's parameters


class Failure(NamedTuple):
    error: Exception
    element: int  # in C order
    fault: Fault | None  # unless the density itself has raised


class Source(Protocol):
    """Where a density's values come from."""

    discrete: bool
    kinds: list[Any]  # of the cells that follow FIRST_PARAMETER
    densities: list[Density]

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> ToCells:
        """Give one thread's engine its density."""

    def fail(self, failure: Failure) -> None:
        """Raise."""


class Called:
    """The user's own function."""

    def __init__(
        self, logpdf: Function, dlogpdf: Any, shared: Any, columns: list[np.ndarray], numeric: bool, discrete: bool
    ) -> None:
        self.logpdf, self.dlogpdf, self.shared, self.numeric = logpdf, dlogpdf, shared, numeric
        self.discrete = discrete
        self.kinds: list[Any] = [float if column.dtype.kind == "f" else int for column in columns]
        self.densities = [self._density(None)]
        self.is_plain = self.densities[0].slopes == SLOPES_UNKNOWN

    def probe(self) -> Probe:
        return Probe(self.logpdf, self.shared, REALS, self.discrete, self.densities[0])

    def _density(self, read_row: Any) -> Density:
        cells = tuple([numba.float64 if kind is float else numba.int64 for kind in self.kinds])
        return Density(self.logpdf, self.dlogpdf, self.shared, cells=cells, read_row=read_row, discrete=self.discrete)

    def connect(self, engine: Engine, job: Job, cells: np.ndarray, poll: Poll) -> ToCells:
        density = self.densities[0]
        if self.is_plain:
            origin, layout = address_in(cells), Struct("".join("d" if kind is float else "q" for kind in self.kinds))
            density = self._density(lambda address: layout.unpack_from(cells.data, address - origin))
        engine.connect("density", density)
        engine.hull.numeric, job.slopes = self.numeric, density.slopes
        return list

    def fail(self, failure: Failure) -> None:
        raise failure.error


class RowSet:
    def __init__(self, columns: list[np.ndarray], out: Array, has_start: bool, has_scale: bool, key: Array) -> None:
        self.columns, self.shape, self.out, self.key = columns, out.shape, out.reshape(-1), key
        self.flat = [
            column if i < FIRST_PARAMETER and column.size == 1 else _flattened(column, out.shape)
            for i, column in enumerate(columns)
        ]
        self.hints, head = (has_start, has_scale), columns[:FIRST_PARAMETER]
        self.head = array("d", [each.item() for each in head]) if all(each.size == 1 for each in head) else None
        self.bar, self.evaluations, self._subsets = UNSHOWN, 0, 0
        self.length = min(max(out.size // _FEWEST_BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)

    def draw(self, source: Source, threads: int) -> None:
        self.bar.restart()
        blocks = 1 if threads > 1 else max(_LONGEST_TASK // self.length, 1)
        rows = min(blocks * self.length, self.out.size)

        def make_worker(poll: Poll) -> Task:
            worker = _Worker(self, source, rows, poll)
            return lambda task: worker.draw(task * rows, min((task + 1) * rows, self.out.size))

        if rows:
            run_unseen(-(-self.out.size // rows), threads, make_worker, source.densities)

    def name(self, element: int) -> str:
        return element_name(element, self.shape)

    @contextlib.contextmanager
    def subset(self, elements: Left) -> Iterator["RowSet"]:
        """Some rows, under their own names and with a key of their own. Their draws are copied back at the end."""
        if isinstance(elements, slice) or not elements.size:
            yield self if isinstance(elements, slice) else _NO_ROWS
            return
        self._subsets += 1
        key = np.random.default_rng([*self.key.view(np.uint64).tolist(), self._subsets, 0]).random(self.key.size)
        part = RowSet(self.take(elements), np.empty(elements.size), *self.hints, key)
        part.name = lambda element: self.name(int(elements[element]))  # type: ignore[method-assign]
        yield part
        self.out[elements], self.evaluations = part.out, self.evaluations + part.evaluations
        self.bar.advance(elements.size)

    def equal_groups(self) -> Iterator[np.ndarray]:
        """The elements of each distinct row, in the order of their first."""
        columns = [np.broadcast_to(each, self.out.size) for each in self.take(ALL)]
        bits = np.column_stack(
            [each if each.dtype.kind == "i" else each.astype(float).view(np.int64) for each in columns]
        )
        groups = np.unique(bits, axis=0, return_inverse=True)[1].reshape(-1)
        order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
        ends = np.cumsum(counts)
        return (order[ends[i] - counts[i] : ends[i]] for i in np.argsort(order[ends - counts]))

    def take(self, elements: Left) -> list[np.ndarray]:
        """Each column, at a slice or at an array of elements. A bound or a hint that all share is one number.

        Parameters come as the function gets them, in 64 bits.
        """
        return [
            column.reshape(()) if i < FIRST_PARAMETER and self.columns[i].size == 1 else _widened(column[elements])
            for i, column in enumerate(self.flat)
        ]

    def row(self, element: int) -> list[Any]:
        cells = [column.item() for column in self.take(slice(element, element + 1))]
        return [int(cell) if type(cell) is bool else cell for cell in cells]

    def blame(self, element: int, error: Exception) -> Exception:
        """The error of one row, saying which."""
        parameters = f"Its parameters are {tuple(self.row(element)[FIRST_PARAMETER:])}."
        if type(error).__module__ != "fastars" and type(error) is not ValueError:
            error.add_note(f"Raised by the density of {self.name(element)}. {parameters}")
            return error
        return type(error)(f"At {self.name(element)}: {error} {parameters}")


def _widened(column: np.ndarray) -> np.ndarray:
    return column.astype(np.float64 if column.dtype.kind == "f" else np.int64, copy=False)


def element_name(element: int, shape: tuple[int, ...]) -> str:
    index = [int(i) for i in np.unravel_index(element, shape)]
    return f"element {index[0] if len(index) == 1 else tuple(index)}"


class _Worker:
    """One thread's engine and cells."""

    def __init__(self, rows: RowSet, source: Source, length: int, poll: Poll) -> None:
        self.rows, self.source, self.engine = rows, source, Engine(concave, DEFAULT_POINTS)
        self.offset = 0 if rows.head else FIRST_PARAMETER
        columns = self.offset + max(len(source.kinds), 1)  # so that each row has an address of its own
        self.cells = np.empty((length, columns))
        self.origin = address_in(self.cells) + 8 * self.offset
        self.job = Job(0, *rows.hints, rows.head.buffer_info()[0] if rows.head else 0, columns, rows.length)
        self.to_cells = source.connect(self.engine, self.job, self.cells, poll)
        if source.discrete:
            use_lattice(self.engine.hull)
        self.engine.hull.learning = 0
        poll.watch(self.engine.hull.counts)
        for i, column in enumerate(rows.columns[: self.offset]):
            if column.size == 1:
                self.cells[:, i] = column.item()

    def draw(self, first: int, stop: int) -> None:
        rows, cells = self.rows, self.cells[: stop - first]
        for i in range(self.offset):
            if rows.columns[i].size > 1:
                cells[:, i] = rows.flat[i][first:stop]
        parameters = [_widened(column[first:stop]) for column in rows.flat[FIRST_PARAMETER:]]
        for i, column in enumerate(self.to_cells(parameters)):
            (cells if self.source.kinds[i] is float else cells.view(np.int64))[:, self.offset + i] = column
        if failure := self._attempt(first, stop, False):
            # Lanes take their rows out of order, so an earlier row of the same block may not have had its turn.
            block = failure.element // rows.length * rows.length
            earlier = self.job.slopes != SLOPES_UNKNOWN and self._attempt(first, failure.element, True, block)
            self.source.fail(earlier or failure)
        counts = self.engine.hull.counts
        rows.evaluations, counts.evaluations = rows.evaluations + counts.evaluations, 0
        rows.bar.advance(stop - first)

    def _attempt(self, first: int, stop: int, serial: bool, start: int = -1) -> Failure | None:
        rows, hull, start, error = self.rows, self.engine.hull, max(first, start), None
        hull.fault.code = 0
        stride = 8 * self.job.columns
        cells, out = self.origin + stride * (start - first), rows.out[start:stop]
        try:
            draw_rows(hull, self.job, rows.key, start // rows.length, cells, out, serial)
        except Exception as raised:
            error = raised
        if error is None and not hull.fault.code:
            return None
        element = first + min(max((hull.row - self.origin) // stride, 0), stop - first - 1)
        if error:
            error.add_note(
                f"Raised by the density of {rows.name(element)}, whose row is {rows.row(element)[FIRST_PARAMETER:]}."
            )
            return Failure(error, element, None)
        return Failure(rows.blame(element, error_for(hull.fault)), element, Fault.from_buffer_copy(hull.fault))


def _flattened(column: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Something to slice the broadcast column by, in C order, that takes no memory."""
    if column.shape == shape and column.ndim == 1:
        return column
    if column.size == 1:
        return np.broadcast_to(column.reshape(()), math.prod(shape))
    spread = np.broadcast_to(column, shape)
    return spread.reshape(-1) if spread.ndim == 1 or spread.flags.c_contiguous else _Flat(spread)


class _Flat:
    """`array.flat`, but safe on threads: an iterator has a position, so each slice takes a new one."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __getitem__(self, part: Any) -> np.ndarray:
        return self.array.flat[part]


_NO_ROWS = RowSet([np.empty(0)] * FIRST_PARAMETER, np.empty(0), False, False, np.empty(0))
