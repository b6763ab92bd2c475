"""From a graph to the steps that the kernel interprets."""

import ctypes
import functools
import math
import struct
from collections.abc import Sequence
from importlib import import_module
from math import inf, nan
from typing import Any

import numpy as np

from .._kernels.tape import steps
from .._kernels.tape.interpreter import enclose_alone, load
from .._kernels.tape.pointwise import WIDTH, evaluate_all
from .._kernels.tape.primitives import ABS, COS, MOST_CRITICAL, SIN, SQUARE, Primitive
from .._kernels.tape.steps import CONSTANT, Jet, Program, Step
from .._native.python import capsule_address
from .._runtime.threads import Poll
from .nodes import BY_LIBRARY, REDUCE, Node, TraceError, in_order

_STEP = struct.Struct("".join("d" if kind is float else "q" for kind in Step.__annotations__.values()))
_JET_FLOATS = ctypes.sizeof(Jet) // 8
_MOST_DATA = 1 << 27  # numbers, which is a gigabyte
_JUMPS = {steps.LESS, steps.LESS_EQUAL, steps.EQUAL, steps.FLOOR}
_EXACT: set[Any] = {
    steps.VARIABLE,
    steps.PARAMETER,
    CONSTANT,
    steps.NEGATE,
    steps.ADD,
    steps.MULTIPLY,
    steps.DIVIDE,
    steps.MAXIMUM,
}
_EXACT |= {steps.SELECT, ABS, SQUARE}
_WAVES, _TIE = (SIN, COS), 1e-12  # near their zeros, as in a sum, the error is absolute
_BINS, _MOST_BINNED = 400, 2  # for each column, at most; and the columns, since more would leave each too few
_SAMPLE = 256  # rows that show whether many are alike


def work_of(nodes: list[Node]) -> int:
    """The operations in one evaluation, with each row counted."""
    return len(nodes) + sum([math.prod(each.shape) for each in nodes if each.shape and each.inputs])


@functools.cache
def _scipy_address(name: str) -> int:
    """The double-precision version of a function of SciPy's C interface."""
    capsules = import_module("scipy.special.cython_special").__pyx_capi__
    for key, capsule in capsules.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            address, signature = capsule_address(capsule)
            if signature.replace("double, ", "") == "double (int __pyx_skip_dispatch)":
                return address
    raise TraceError(f"this SciPy has no C version of {name}")


@functools.lru_cache(maxsize=256)
def _facts(op: Primitive, p: float, q: float) -> bytes:
    """In the order that `jets.py` reads them."""
    critical = (*op.critical_points(p, q), *[nan] * MOST_CRITICAL)[:MOST_CRITICAL]
    return np.array([*op.domain, *op.image, op.error, op.periodic, *critical]).tobytes()


class Tape:
    """A formula's steps and data. Each node that is a scalar has one register, and so has each node of a loop."""

    def __init__(self, nodes: list[Node], inputs: Sequence[Node] = (), coarse: bool = False) -> None:
        """`nodes` are a formula's, in order. The values of the `inputs` among them are given, in a row of cells.

        A `coarse` tape is only for enclosures: it takes many rows of data that lie close together as one range.
        """
        self._coarse = coarse
        self.code, self.data = bytearray(), bytearray()
        self.count = self.work = 0
        self._facts: dict[Any, int] = {}
        self._nodes, self._inputs = nodes, inputs
        registers = self.registers = dict[Node, int]()
        self.invariant = 0  # so many first steps do not hold x
        for each in nodes:
            if each in inputs:
                registers[each] = self._emit(steps.PARAMETER, first=inputs.index(each))
            elif not each.shape:
                registers[each] = self._reduce(each) if each.op == REDUCE else self._operate(each, registers)
            if not each.varies and each in registers and self.invariant == registers[each]:
                self.invariant = self.count
        self.work += self.count

    def _emit(
        self,
        code: int,
        a: int = 0,
        b: int = 0,
        c: int = 0,
        first: int = 0,
        count: int = 0,
        p: float = 0.0,
        q: float = 0.0,
        out: int = -1,
    ) -> int:
        out = self.count if out < 0 else out
        self.code += _STEP.pack(code, out, a, b, c, first, count, p, q)
        self.count += 1
        return out

    def _store(self, numbers: Any) -> int:
        first = len(self.data) // 8
        self.data += numbers if type(numbers) is bytes else np.ascontiguousarray(numbers, np.float64).reshape(-1).data
        if len(self.data) > 8 * _MOST_DATA:
            raise TraceError(f"its data hold more than {_MOST_DATA:,} numbers")
        return first

    def _operate(self, node: Node, registers: dict[Node, int]) -> int:
        op, inputs = node.op, [registers[each] for each in node.inputs]
        if op == CONSTANT:
            return self._emit(CONSTANT, p=node.detail)
        if op == BY_LIBRARY:
            raise TraceError(f"it calls {node.detail.__name__}")
        if type(op) is Primitive:
            p, q = node.detail
            if (key := (op, p, q)) not in self._facts:
                self._facts[key] = self._store(_facts(op, p, q))
            helper = _scipy_address(op.scipy) if op.scipy else 0
            return self._emit(steps.APPLY, inputs[0], op.number, self._facts[key], helper, 0, p, q)
        if op == steps.MULTIPLY and node.inputs[0].op == CONSTANT and node.inputs[0].finite and not self._coarse:
            return self._emit(steps.SCALE, inputs[1], inputs[0])
        if op == steps.PIECEWISE or op == steps.STAIRS:
            if (key := (table := node.detail)) not in self._facts:
                self._facts[key] = self._store(table.data())
            p, q = self._tie(node) if table.steps[0].any() else (0.0, 0.0)
            return self._emit(
                op, inputs[0], table.coefficients.shape[1], table.leaves, self._facts[key], table.knots.size, p, q
            )
        if op in _JUMPS:
            p, q = self._tie(node)
            return self._emit(op, inputs[0], inputs[-1], count=bool(node.detail), p=p, q=q)
        return self._emit(op, *inputs)

    def _tie(self, jump: Node) -> tuple[float, float]:
        """The absolute and the relative distance from a jump within which the user's own float might pass it."""
        if not jump.rounded and all(each in self._exact for each in jump.inputs):
            return 0.0, 0.0
        return _TIE * any(
            each.op in (steps.ADD, steps.NEGATE, REDUCE) or each.op in _WAVES for each in jump.inputs
        ), _TIE

    @functools.cached_property
    def _exact(self) -> set[Node]:
        """The nodes whose floats are the user's own, bit for bit."""
        exact = set(self._inputs)
        for each in self._nodes:
            plain = each.op in _EXACT and not each.rounded and all(part in exact for part in each.inputs)
            if plain or each.whole or each.boolean or each.op in (steps.FLOOR, steps.STAIRS):
                exact.add(each)
        return exact

    def _reduce(self, node: Node) -> int:
        term, combine = node.inputs[0], node.detail
        body = [each for each in in_order(term, arrays_only=True) if each.shape]
        constants = [each for each in body if each.op == CONSTANT]
        if math.prod(term.shape) * len(constants) > _MOST_DATA:
            raise TraceError(f"its data hold more than {_MOST_DATA:,} numbers")
        columns = [np.broadcast_to(each.detail, term.shape).reshape(-1) for each in constants]
        binned = self._coarse and columns[0].size > 8 * _BINS and len(columns) <= _MOST_BINNED
        binned = binned and all(each.finite for each in constants)
        columns, repeats = _binned(columns) if binned else _distinct(columns)
        count, neutral = columns[0].shape[-1], 0.0 if combine == steps.ADD else -inf
        total, block = self._emit(CONSTANT, p=neutral), self._emit(CONSTANT, p=neutral)
        registers = self.registers.copy()
        for each, column in zip(constants, columns, strict=True):
            registers[each] = self._emit(steps.COLUMN, first=self._store(column), count=count * binned)
        for each in body:
            if each.op != CONSTANT:
                registers[each] = self._operate(each, registers)
        result = registers[term]
        if repeats is not None and combine != steps.MAXIMUM:
            weight = self._emit(steps.COLUMN, first=self._store(repeats if combine == steps.ADD else np.log(repeats)))
            result = self._emit(steps.SCALE if combine == steps.ADD else steps.ADD, result, weight)
        self._emit(combine, block, result, out=block)
        self._emit(steps.NEXT_ROW, block + 1, count=count)
        self.work += (count - 1) * (self.count - block)
        self._emit(combine, total, block, out=total)
        return self._emit(steps.NEXT_BLOCK, block, count=count, out=total)

    def new_registers(self) -> np.ndarray:
        return np.empty(self.count * _JET_FLOATS)

    def enclose(self, left: float, right: float) -> Jet:
        """Safe on any thread."""
        poll, jet = Poll(), Jet()
        enclose_alone(self.code, self.data, self.new_registers(), id(poll), left, right, jet)
        return jet


class Pointwise:
    """A tape that is ready to run on points, on one thread."""

    def __init__(self, own: Tape, poll: Poll) -> None:
        self._program, self._kept = Program(), (own, poll, np.empty(own.count * 2 * WIDTH + 8))
        load(self._program, own.code, own.data, self._kept[2], id(poll))
        self.address = ctypes.addressof(self._program)

    def values(self, xs: np.ndarray, cells: Any = None) -> np.ndarray:
        """In place."""
        evaluate_all(self._program, xs, bytearray() if cells is None else cells)
        return xs


def _distinct(columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Counts and categories repeat, so many rows are often few: the distinct ones, and how often each occurs."""
    sample = list(zip(*(column[:: column.size // _SAMPLE + 1].tolist() for column in columns), strict=True))
    if len(set(sample)) > 0.8 * len(sample):
        return columns, None
    order = np.lexsort(columns)
    columns = [column[order] for column in columns]
    starts = np.flatnonzero(np.r_[True, np.any([column[1:] != column[:-1] for column in columns], axis=0)])
    return [column[starts] for column in columns], np.diff(starts, append=order.size).astype(np.float64)


def _binned(columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The least and the greatest of each column in each bin, and how many rows that holds."""
    codes, parts = np.zeros(columns[0].size, np.intp), min(int((columns[0].size / 40) ** (1 / len(columns))), _BINS)
    for column in columns:
        low, middle, high = np.quantile(column[:: column.size // 1000], [0.1, 0.5, 0.9])
        places = column - middle
        places /= abs(places) + (high - low or 1.0)
        codes = codes * parts + np.minimum((places + 1.0) * (parts / 2), parts - 1).astype(np.intp)
    repeats = np.bincount(codes)
    ranges = np.tile([[inf], [-inf]], (len(columns), 1, repeats.size))
    for column, (least, most) in zip(columns, ranges, strict=True):
        np.minimum.at(least, codes, column)
        np.maximum.at(most, codes, column)
    return list(ranges[..., repeats > 0]), repeats[repeats > 0].astype(np.float64)
