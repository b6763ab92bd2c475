"""A `for` loop over data, traced for all rows at once, so that a million rows cost no more to trace than ten.

The loop's variable is a tracer with a value for each row. The body runs once for each of its paths,
and then all over again. If the second round does what the first did, and only running totals have
changed, then so would every further row. Each total then becomes a sum over the rows. Any other loop
makes the trace start again, and run that loop row by row.
"""

import dis
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import numpy as np

from .._graph import algebra, arrays, indexing, logic
from .._graph.nodes import Node, TraceError, constant
from .._graph.tables import table_of, tabulated
from .._kernels.tape.steps import ADD, CONSTANT
from . import integers
from .indexing import element, is_open
from .paths import Paths
from .registry import RULES, current
from .tracer import Tracer, lift, node_of, raised, traced
from .wrappers import Masked, gathered

FEWEST_ROWS = 7
_SKIPPED = {dis.opmap["CACHE"], dis.opmap["EXTENDED_ARG"]}
_FOR = [dis.opmap["GET_ITER"], dis.opmap["FOR_ITER"]]
_UNPACK = dis.opmap["UNPACK_SEQUENCE"]
_LONGEST_RANGE = 10**8  # that a row's own may be part of
_LONGEST_TABLE = 4096  # a longer array is looked up where it lies
_LONGEST_CHAIN = 10_000  # terms that one row adds to a total


class Loop:
    def __init__(self, indices: range, mask: Node | None = None) -> None:
        """With a `mask`, only the rows that it picks count."""
        self.indices, self.mask = indices, mask
        self.index = Tracer(constant(np.arange(indices.start, indices.stop, indices.step, dtype=np.float64)), self)
        self.conditions: list[Node] = []

    def rows_of(self, index: Tracer) -> Any:
        """What to index an array with, for the elements that `index` picks in all rows."""
        if index.node.op != CONSTANT or self is not current().loop:
            raise TraceError("it indexes an array by a value made from x")
        if index.node is self.index.node and self.indices.step > 0 and self.indices.start >= 0:
            return slice(self.indices.start, self.indices.stop, self.indices.step)
        return np.broadcast_to(index.node.detail, len(self.indices)).astype(np.intp)

    def run(self, frame: FrameType, item: Callable[[Tracer], Any]) -> Iterator[Any]:
        trace = current()
        trace.loop = self
        value = item(self.index)
        first = dict(frame.f_locals)
        rounds, before = [], first
        for _ in range(2):
            paths, self.conditions, more = Paths(of_loop=True), [], True
            trace.scopes.append(paths)
            while more:
                yield value
                after = dict(frame.f_locals)
                more, before = paths.finish(_terms(before, after)), after
            trace.scopes.pop()
            rounds.append((paths.waiting[0], self.conditions, before))
        (terms, conditions, middle), (again, same_conditions, last) = rounds
        totals = {name: (kind, term) for (name, kind), term in again.items()}
        steady = conditions == same_conditions and len(totals) == len(again)
        steady &= all(_same(term, terms.get(key)) for key, term in again.items()) and len(terms) == len(again)
        if not (steady and all(name in totals or _same(last[name], middle.get(name)) for name in last)):
            raise TraceError("a row of its loop depends on the rows before")
        for name, (kind, term) in totals.items():
            last[name].node, last[name].loop = self._total(first[name], kind, term), None
        trace.loop = None

    def _total(self, start: Any, kind: str, term: Any) -> Node:
        if np.shape(term) if type(term) is not Tracer else term.shape:
            raise TraceError("its loop adds up arrays")
        rows = logic.broadcast(term.node if type(term) is Tracer else node_of(term), (len(self.indices),))
        if self.mask:
            rows = logic.select(self.mask, rows, constant(float(kind == "*")))
        if kind == "*":
            return algebra.multiply(node_of(start), RULES["prod"](Tracer(rows)).node)
        return algebra.add(node_of(start), arrays.reduce(ADD, rows))


def _terms(before: dict[str, object], after: dict[str, object]) -> dict[tuple[str, str], object]:
    """For each variable that one pass added to, or multiplied: by what."""
    terms = {}
    for name, value in after.items():
        if name in before and type(value) is Tracer and value is not before[name]:
            for kind, inverse in ("+-", "*/"):
                if (term := _change(before[name], value, kind, inverse, _LONGEST_CHAIN)) is not None:
                    terms[name, kind] = term
    return terms


def _change(start: Any, value: Any, kind: str, inverse: str, most: int) -> Any:
    waiting: list[tuple[Any, Any]] = [(value, None)]  # a value, and the linked list of what was done to it
    for _ in range(most):
        if not waiting:
            break
        value, chain = waiting.pop()
        if value is start:
            term: Any = float(kind == "*")
            while chain:
                symbol, other, chain = chain
                term = RULES[{"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}[symbol]](term, other)
            return term
        if type(value) is Tracer and value.origin and value.origin[0] in (kind, inverse):
            symbol, left, right = value.origin
            if symbol == kind:
                waiting.append((right, (symbol, left, chain)))
            waiting.append((left, (symbol, right, chain)))
    return None


def _same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if type(a) is Tracer:
        return a.node is b.node
    if isinstance(a, tuple | list) or (isinstance(a, np.ndarray) and a.dtype.kind == "O"):
        return len(a) == len(b) and all(map(_same, a, b))
    return isinstance(a, int | float | np.number | np.ndarray) and np.array_equal(a, b, equal_nan=True)


def _all_rows(
    indices: range, item: Callable[[Tracer], Any], called: bool, mask: Node | None = None
) -> Iterator[Any] | None:
    """The iterator that traces a loop at once, if the caller's caller is a `for` statement that may have one."""
    trace, frame = current(), sys._getframe(2)
    site = frame.f_code, frame.f_lasti
    if len(indices) < (1 if mask else FEWEST_ROWS) or trace.loop or site in trace.unrolled:
        return None
    coming = frame.f_code.co_code[frame.f_lasti + 2 * called :][:64:2]
    if [code for code in coming if code not in _SKIPPED][:2] != _FOR or frame.f_code.co_name.startswith("<"):
        return None
    trace.loops.append(site)
    return Loop(indices, mask).run(frame, item)


def _counted(items: Any, length: int) -> Any:
    """A loop that runs row by row counts against the limit before it starts."""
    current().count(length // 4)
    return items


def mask_of_range(args: tuple[object, ...]) -> Node | None:
    """Which of the numbers from 0 lie in `range(*args)`, if those are the rows of one group."""
    if len(args) < 3 and any(map(is_open, args)):
        first, stop = map(node_of, (0, *args)[-2:])
        if first.low >= 0.0 and stop.low >= 0.0 and stop.high <= _LONGEST_RANGE and not (first.varies or stop.varies):
            return indexing.between(int(stop.high), first, stop)
    return None


def traced_range(*args: Any) -> Any:
    if (mask := mask_of_range(args)) and (rows := _all_rows(range(mask.shape[0]), lambda i: i, True, mask)):
        return rows
    indices = range(*args)
    return _all_rows(indices, lambda i: i, True) or _counted(indices, len(indices))


def rows_of_masked(picked: Masked) -> Iterator[Any]:
    """For `Masked.__iter__`."""
    whole = picked.whole.unlabelled()
    if len(whole.shape) == 1:
        if rows := _all_rows(range(len(whole)), whole.__getitem__, False, picked.mask.node):
            return rows
        frame, trace = sys._getframe(1), current()
        operation, count = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
        if operation == _UNPACK and not trace.catches and (find := trace.segments.get(picked.mask.node)):
            first, stop, order = find()  # as in `first, stop = ends[j : j + 2]`
            if order is None and not picked.mask.node.varies:
                trace.require(logic.equal(algebra.subtract(stop, first), constant(float(count))))
                return iter([whole[Tracer(first) + k] for k in range(count)])
    raise TraceError("it takes the elements that a condition has picked one by one, and not in a plain for loop")


Masked.__iter__ = rows_of_masked  # type: ignore[attr-defined]


def traced_zip(*columns: Any, strict: bool = False) -> Any:
    if columns and all(type(each) is Masked and each.mask.node is columns[0].mask.node for each in columns):
        wholes, mask = [each.whole.unlabelled() for each in columns], columns[0].mask.node
        if all(map(_has_rows, wholes)):
            if rows := _all_rows(range(len(wholes[0])), lambda i: tuple([each[i] for each in wholes]), True, mask):
                return rows
    if columns and all(map(_has_rows, columns)) and len(set(map(len, columns))) == 1:
        if rows := _all_rows(range(len(columns[0])), lambda i: tuple([each[i] for each in columns]), True):
            return rows
    return zip(*columns, strict=strict)


def traced_enumerate(column: Any, start: int = 0) -> Any:
    rows = _has_rows(column) and _all_rows(range(len(column)), lambda i: (i + start if start else i, column[i]), True)
    return rows or enumerate(column, start)


def _has_rows(column: object) -> bool:
    return type(column) in (Data, DataList) or (type(column) is Tracer and len(column.shape) == 1)


def _element(array: np.ndarray, key: Any) -> Any:
    """An array, indexed by a loop's variable or by a value made from x."""
    keys = key if type(key) is tuple else (key,)
    tracers = [each for each in keys if type(each) is Tracer and (each.loop or each.node.op != CONSTANT)]
    if not (tracers or any(map(is_open, keys))):
        return array[
            tuple([np.array(each, None if each.node.boolean else np.intp) if traced(each) else each for each in keys])
        ]
    if not any(map(is_open, keys)):
        loop = tracers[0].loop
        assert loop
        if type(keys[0]) is Tracer and len(tracers) == 1 and all(type(each) is int for each in keys[1:]):
            rows = array[(loop.rows_of(keys[0]), *keys[1:])]
        else:
            places = [
                np.arange(size)[loop.rows_of(each)] if traced(each) else each
                for each, size in zip(keys, array.shape, strict=False)
            ]
            rows = array[tuple(places)]
            rows = rows if type(keys[0]) is not slice else np.moveaxis(rows, -1, 0)
        if len(rows) != len(loop.indices) or rows.ndim > 2:
            raise TraceError("its loop runs past the end of an array")
        if rows.ndim == 1:
            return Tracer(constant(rows), loop)
        columns = np.empty(rows.shape[1], object)
        for j in range(rows.shape[1]):
            columns[j] = Tracer(constant(rows[:, j]), loop)
        return columns
    if type(key) is Tracer and key.node.boolean and not key.loop:
        return integers.with_type(Tracer(constant(array)), array.dtype)[key]
    by_x = type(key) is Tracer and key.node.varies and not current().keeps_rows
    if not (by_x and array.ndim == 1 and array.size <= _LONGEST_TABLE):
        return element(Tracer(constant(array)), keys, array)
    if current().catches and not (-array.size <= key) & (key < array.size):
        raise raised(IndexError("index out of range"))
    knots = np.arange(-array.size, array.size + 1) - 0.5  # a negative index counts from the end
    values = np.concatenate([[np.nan], array, array, [np.nan]])
    found = lift(lambda index: tabulated(index, table_of(knots, values)))(key)
    return integers.with_type(found, array.dtype)


class Data(np.ndarray):
    """A user's array, which a tracer can index and a loop can trace at once."""

    def __getitem__(self, key: Any) -> Any:
        if (picked := gathered(self, key)) is not None:
            return picked
        return _element(self.view(np.ndarray), key) if traced(key) else super().__getitem__(key)

    def __iter__(self) -> Any:
        rows = _all_rows(range(len(self)), self.__getitem__, False)
        return rows or _counted(super().__iter__(), len(self))

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array.view(Data) if array.ndim else array[()]

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return RULES["dot"](self, other) if traced(other) else super().dot(other)

    def copy(self, order: Any = "C") -> Any:
        return new_array(super().copy(order))


class DataList(list[Any]):
    """The same for a list of numbers."""

    def __getitem__(self, key: Any) -> Any:
        return _element(np.array(list.copy(self)), key) if traced(key) else super().__getitem__(key)

    def __iter__(self) -> Any:
        return _all_rows(range(len(self)), self.__getitem__, False) or super().__iter__()


class RowList(list[Data | DataList]):
    """A list of arrays, or of lists of numbers. Those of different lengths are the slices of one long array."""

    def __getitem__(self, key: Any) -> Any:
        if not (type(key) is Tracer and is_open(key)) or key.shape:
            return super().__getitem__(key)
        rows = [np.array(list.copy(each)) if type(each) is DataList else np.asarray(each) for each in self]
        if len(set(lengths := list(map(len, rows)))) == 1:
            return _element(np.array(rows), key)
        ends = np.r_[0, np.cumsum(lengths)]
        return _element(np.concatenate(rows), slice(_element(ends[:-1], key), _element(ends[1:], key)))


def new_array(array: np.ndarray) -> Any:
    """An array that the function has made, and may go on to fill."""
    trace = current()
    if (array.size <= arrays.MOST_STACKED or trace.keeps_rows) and array.dtype == np.float64:
        trace.made_buffer = True
        if trace.buffers:
            return Tracer(constant(array))
    return array.view(Data)
