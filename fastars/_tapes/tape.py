"""From a graph to the steps that the kernels interpret."""

import ctypes
import functools
import math
import struct
from collections.abc import Mapping, Sequence
from importlib import import_module
from math import nan
from typing import NamedTuple

import numpy as np

from .._graph.nodes import AS_TYPED, BY_LIBRARY, COLUMN, REDUCE, SEGMENT_SUM, SUMS, Node, TraceError, in_order
from .._kernels.points.interpreter import compute_cells, evaluate_all
from .._kernels.points.operations import REGISTER_BYTES
from .._kernels.points.sums import MOST_REGISTERS
from .._kernels.tape import lanes, steps
from .._kernels.tape.interpreter import enclose_alone, load
from .._kernels.tape.lane_interpreter import SUM_REGISTERS
from .._kernels.tape.primitives import ABS, COS, MOST_CRITICAL, SIN, SQUARE, Primitive
from .._kernels.tape.steps import CONSTANT, Jet, Program, Step
from .._native.jit import plain
from .._native.python import capsule_address
from .._runtime.arguments import Array
from .._runtime.threads import Poll
from .columns import BINNED_FROM, MOST_BINNED, binned, distinct

_STEP = struct.Struct("".join("d" if kind is float else "q" for kind in Step.__annotations__.values()))
_FIRST = Step.first.offset  # type: ignore[attr-defined]
_JET_FLOATS = ctypes.sizeof(Jet) // 8
_MOST_DATA = 1 << 27  # numbers, which is a gigabyte
_SLACK = 2 * REGISTER_BYTES // 8  # floats around the registers, for alignment and for slopes that are unused
_JUMPS = {steps.LESS, steps.LESS_EQUAL, steps.EQUAL, steps.FLOOR}
_EXACT = {steps.VARIABLE, steps.PARAMETER, CONSTANT, steps.NEGATE, steps.ADD, steps.MULTIPLY, steps.DIVIDE}
_EXACT |= {steps.MAXIMUM, steps.SELECT, steps.LOOKUP}
_WAVES, _TIE = (SIN, COS), 1e-12  # near their zeros, as in a sum, the error is absolute


class Column(NamedTuple):
    """The detail of a COLUMN node: a place in an array that may be another for each thread."""

    home: str  # the array's name, for `Pointwise`
    offset: int
    length: int


def work_of(nodes: list[Node]) -> int:
    """The operations in one evaluation, with each row counted. A segment counts as a short one."""
    segments = {each.inputs[0].shape for each in nodes if each.op == SEGMENT_SUM}
    return len(nodes) + sum(
        [10 if each.shape in segments else math.prod(each.shape) for each in nodes if each.shape and each.inputs]
    )


def needed_for(root: Node, inputs: Sequence[Node]) -> list[Node]:
    """As `in_order`, but without the operands of recorded calls, which a tape does not make."""
    nodes, needed = in_order(root, leaves=inputs), {root}
    for each in reversed(nodes):
        if each in needed and each not in inputs:
            needed.update(each.inputs[:1] if each.op == AS_TYPED else each.inputs)
    return [each for each in nodes if each in needed]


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
    """A formula's steps. Each scalar node has one register, and the term of a sum reuses a few of its own.

    Tables and the facts of primitives are its `data`. Arrays are read where they lie, and it keeps them alive.
    """

    has_ties = False

    def __init__(
        self,
        nodes: list[Node],
        inputs: Sequence[Node] = (),
        coarse: bool = False,
        variables: Sequence[Node] = (),
        ties: bool = True,
    ) -> None:
        """`nodes` are a formula's, in order. The values of the `inputs` among them are given, in a row of cells.

        A `coarse` tape is only for enclosures: it takes many rows of data that lie close together as one range.
        `variables` are the unknowns, if there are several. With `ties`, a value that sits on a jump is NaN.
        """
        self._coarse, self._variables, self._ties = coarse, variables, ties
        self.code, self.data = bytearray(), bytearray(8)
        self.count = self.work = self._inner = 0
        self.homes: list[tuple[int, Column]] = []  # the steps whose address `Pointwise` fills in
        self._facts: dict[object, int] = {}
        self._arrays: list[object] = []
        self._nodes, self._inputs = nodes, {each: i for i, each in reversed(list(enumerate(inputs)))}
        registers = self.registers = dict[Node, int]()
        self.invariant, steady = 0, True  # so many first steps do not hold x
        for each in nodes:
            if each in self._inputs:
                registers[each] = self._emit(steps.PARAMETER, first=self._inputs[each])
            elif not each.shape:
                registers[each] = self._sum(each) if each.op in SUMS else self._operate(each, registers)
            if steady := steady and not each.varies:
                self.invariant = self.count
        self.work += self.count
        if self._inner:
            self._inner *= self._lane_floats
            self.data[:8] = struct.pack("d", self._inner + _SLACK // 2)

    @property
    def has_sums(self) -> bool:
        return bool(self._inner)

    @property
    def _lane_floats(self) -> int:
        return (lanes.HEAD_BYTES + lanes.PART_BYTES * plain(lanes.part_count)(len(self._variables) or 1)) // 8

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

    def _store(self, numbers: bytes | Array) -> int:
        first = len(self.data) // 8
        self.data += numbers if isinstance(numbers, bytes) else np.ascontiguousarray(numbers, np.float64).tobytes()
        if len(self.data) > 8 * _MOST_DATA:
            raise TraceError(f"its data hold more than {_MOST_DATA:,} numbers")
        return first

    def _bind(self, array: np.ndarray) -> int:
        self._arrays.append(array := np.ascontiguousarray(array))
        return array.ctypes.data

    def _operate(self, node: Node, registers: dict[Node, int], out: int = -1) -> int:
        if node.op == AS_TYPED:  # its meaning stands for it; but the last step must give the result
            meaning = registers[node.inputs[0]]
            return self._emit(steps.WITHIN, meaning, meaning, meaning) if node is self._nodes[-1] else meaning
        op, inputs = node.op, [registers[each] for each in node.inputs]
        if isinstance(op, Primitive):
            p, q = node.detail
            if (key := (op, p, q)) not in self._facts:
                self._facts[key] = self._store(_facts(op, p, q))
            helper = _scipy_address(op.scipy) if op.scipy else 0
            return self._emit(steps.APPLY, inputs[0], op.number, self._facts[key], helper, 0, p, q, out)
        if op == CONSTANT:
            return self._emit(CONSTANT, p=node.detail)
        if op == steps.VARIABLE:
            return self._emit(op, first=self._variables.index(node) if self._variables else 0)
        if op == BY_LIBRARY:
            raise TraceError(f"it calls {node.detail.__name__}")
        if op == steps.MULTIPLY and node.inputs[0].op == CONSTANT and node.inputs[0].finite and not self._coarse:
            return self._emit(steps.SCALE, inputs[1], inputs[0], out=out)
        if op == steps.LOOKUP:
            rows, columns = node.detail.matrix.shape
            if home := getattr(node.detail, "home", None):
                self.homes.append((self.count, home))
            return self._emit(op, inputs[0], inputs[1], columns, self._bind(node.detail.matrix), rows, out=out)
        if op == steps.PIECEWISE or op == steps.PIECEWISE_CONSTANT:
            if (table := node.detail) not in self._facts:
                self._facts[table] = self._store(table.data())
            p, q = self._tie(node) if table.steps[0].any() else (0.0, 0.0)
            order, first = table.coefficients.shape[1], self._facts[table]
            return self._emit(op, inputs[0], order, table.leaves, first, table.knots.size, p, q, out)
        if op in _JUMPS:
            p, q = self._tie(node)
            return self._emit(op, inputs[0], inputs[-1], count=bool(node.detail), p=p, q=q, out=out)
        return self._emit(op, *inputs, out=out)  # type: ignore[misc]

    def _tie(self, jump: Node) -> tuple[float, float]:
        """The absolute and the relative distance from a jump within which the user's own float might pass it."""
        if not self._ties or (not jump.rounded and all(each in self._exact for each in jump.inputs)):
            return 0.0, 0.0
        if len(jump.inputs) == 2 and jump.inputs[0] is jump.inputs[1]:  # how isnan asks
            return 0.0, 0.0
        self.has_ties = True
        cancels = any(each.op in (steps.ADD, steps.NEGATE, AS_TYPED, *SUMS, *_WAVES) for each in jump.inputs)
        return _TIE * cancels, _TIE

    @functools.cached_property
    def _exact(self) -> set[Node]:
        """The nodes whose floats are the user's own, bit for bit."""
        exact = set(self._inputs)
        for each in self._nodes:
            simple = (each.op in _EXACT or each.op in (ABS, SQUARE)) and not each.rounded
            stepwise = each.whole or each.boolean or each.op in (steps.FLOOR, steps.PIECEWISE_CONSTANT)
            if stepwise or (simple and all(part in exact for part in each.inputs)):
                exact.add(each)
        return exact

    def _sum(self, node: Node) -> int:
        term, dense = node.inputs[0], node.op == REDUCE
        combine, body = node.detail if dense else steps.ADD, in_order(term, arrays_only=True)
        columns, repeats = self._columns(term, [each for each in body if each.shape and each.op == CONSTANT], dense)
        count = next(iter(columns.values())).shape[-1] if columns else math.prod(term.shape)
        skip, registers = self._emit(steps.SKIP), dict[Node, int]()
        for each in body:
            if not each.shape:
                registers[each] = self._emit(steps.IMPORT, self.registers[each], out=SUM_REGISTERS + len(registers))
        by_entry = not dense and bool(node.detail and node.detail.laid_out)
        result, used = self._term([each for each in body if each.shape], registers, columns, by_entry)
        if repeats is not None and combine != steps.MAXIMUM:
            weights = self._bind(repeats if combine == steps.ADD else np.log(repeats))
            self._emit(steps.COLUMN, b=count, first=weights, out=used)
            self._emit(steps.SCALE if combine == steps.ADD else steps.ADD, result, used, out=used + 1)
        self._inner, length = max(self._inner, used + 2), self.count - skip - 1
        if self._inner > MOST_REGISTERS:
            raise TraceError(f"a sum's term holds more than {MOST_REGISTERS:,} separate numbers")
        self.code[skip * _STEP.size : (skip + 1) * _STEP.size] = _STEP.pack(steps.SKIP, 0, 0, 0, 0, 0, length, 0.0, 0.0)
        if dense:
            self.work += (count - 1) * length
            return self._emit(steps.SUM, -1, -1, combine, 0, count, length)
        order, count = (self._bind(node.detail.rows), node.detail.rows.size) if node.detail else (0, count)
        first, stop = (self.registers[each] for each in node.inputs[1:])
        return self._emit(steps.SUM, first, stop, combine, order, count, length)

    def _term(
        self, body: list[Node], registers: dict[Node, int], columns: dict[Node, Array], by_entry: bool
    ) -> tuple[int, int]:
        """Gives the result's register, and how many there are. They are used again, to spare the cache."""
        last_use = {part: each for each in body for part in each.inputs if part.shape}
        free, used = list[int](), SUM_REGISTERS + len(registers)
        for each in body:
            for part in (*each.inputs, each):  # a column is read only when it is needed
                if part in registers or (not part.inputs and part is each and each is not body[-1]):
                    continue
                out, used = (free.pop(), used) if free else (used, used + 1)
                if part.op == COLUMN:
                    self.homes.append((self.count, part.detail))
                    registers[part] = self._emit(steps.COLUMN, b=part.detail.length, out=out)
                elif part.op == CONSTANT:
                    column = columns[part]
                    ranges = column.shape[-1] * (column.ndim - 1)
                    registers[part] = self._emit(
                        steps.COLUMN, by_entry, column.size, 0, self._bind(column), ranges, out=out
                    )
                else:
                    registers[part] = self._operate(part, registers, out)
            free += [registers[part] for part in dict.fromkeys(each.inputs) if last_use.get(part) is each]
        return registers[body[-1]], used

    def _columns(self, term: Node, constants: list[Node], dense: bool) -> tuple[dict[Node, Array], Array | None]:
        """Each constant with a number for each row; and how many rows each stands for, if alike ones were merged."""
        if math.prod(term.shape) * len(constants) > _MOST_DATA:
            raise TraceError(f"its data hold more than {_MOST_DATA:,} numbers")
        columns, repeats = [np.broadcast_to(each.detail, term.shape).reshape(-1) for each in constants], None
        if dense and columns:
            many = columns[0].size > BINNED_FROM and len(columns) <= MOST_BINNED
            coarse = self._coarse and many and all(each.finite for each in constants)
            columns, repeats = binned(columns) if coarse else distinct(columns)
        return dict(zip(constants, columns, strict=True)), repeats

    def new_registers(self, floats: int = _JET_FLOATS) -> Array:
        """With so many floats for each."""
        return np.empty(self.count * floats + (self._inner + _SLACK if self._inner or floats > _JET_FLOATS else 0))

    def enclose(self, left: float, right: float, cells: Array | None = None) -> Jet:
        """At one row of `cells`, if it has inputs. Safe on any thread."""
        poll, jet, box = Poll(), Jet(), bytearray() if cells is None else np.repeat(cells, 2)
        enclose_alone(self.code, self.data, self.new_registers(), box, id(poll), left, right, jet)
        return jet


class Loaded:
    """A tape with registers of its own, for one thread."""

    def __init__(self, tape: Tape, poll: Poll, floats: int, homes: Mapping[str, Array] | None = None) -> None:
        code = bytearray(tape.code) if tape.homes else tape.code
        for step, column in tape.homes:
            address = (homes or {})[column.home].ctypes.data + 8 * column.offset
            struct.pack_into("q", code, step * _STEP.size + _FIRST, address)
        registers = tape.new_registers(floats)
        self.program, self._kept = Program(), (tape, code, poll, registers, homes)
        load(self.program, code, tape.data, registers, id(poll))
        self.address = ctypes.addressof(self.program)


class Boxwise(Loaded):
    """Ready to run on many boxes."""

    def __init__(self, tape: Tape, poll: Poll, lattice: bool = False) -> None:
        super().__init__(tape, poll, tape._lane_floats)
        self.program.lattice = lattice


class Pointwise(Loaded):
    """Ready to run on many points. `homes` are the arrays of its `Column`s."""

    def __init__(self, tape: Tape, poll: Poll, homes: Mapping[str, Array] | None = None) -> None:
        super().__init__(tape, poll, REGISTER_BYTES // 8, homes)

    def values(self, xs: Array, cells: Array | None = None) -> Array:
        """In place."""
        evaluate_all(self.program, xs, bytearray() if cells is None else cells)
        return xs

    def compute(self, registers: Sequence[int], cells: Array) -> None:
        """For a tape that holds no x: write these registers to the end of each row of cells."""
        compute_cells(self.program, np.array(registers, np.int64), cells.ctypes.data, cells.shape[1], len(cells))
