"""The log-density along each of some moves, as a formula in the step.

Each move has a row of cells. One tape fills in what does not depend on the step, such as sufficient statistics, and
another gives the density from those cells and from the rows that still have to be read.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._graph.algebra import add, apply, divide, equals, multiply, negate, power, subtract
from .._graph.arrays import rebuild, substitute
from .._graph.logic import broadcast, equal, select
from .._graph.lookups import Facts, Order, Segment, Source, lookup
from .._graph.nodes import COLUMN, Graph, Node, all_in_order, constant, in_order, node
from .._graph.normal_form import Basis, normal_form
from .._graph.sums import summed
from .._kernels.tape.intervals import LARGEST
from .._kernels.tape.primitives import EXPM1, LOG1P, SQUARE
from .._kernels.tape.steps import ADD, CONSTANT, DIVIDE, MULTIPLY, NEGATE, PARAMETER, VARIABLE
from .._runtime.arguments import Array
from .._tapes.tape import Column, Tape
from .blankets import Blankets, Change
from .model import STATE, Factor, Model
from .predictors import Predictor, Unknowns

_LONGEST_TAKEN_APART = 1_200  # steps of a factor. A longer one is a recurrence, which has no sufficient statistics
_FINITE = Facts(-LARGEST, LARGEST)


def velocity_home(stretch: int) -> str:
    """The array, laid out as the state, that holds what a stretch would multiply."""
    return f"velocity {stretch}"


class Tapes(NamedTuple):
    cells: Array  # what is fixed in them, and room at the end of each row for the `outputs` of `preparation`
    preparation: Tape
    outputs: np.ndarray
    density: Tape


class _Inputs:
    """The nodes through which so many moves read their cells and the state."""

    def __init__(self, model: Model, count: int) -> None:
        self.model, self.count = model, count
        self.fixed: list[Array] = []
        self._cells: dict[bytes, Node] = {}
        self._sources: dict[tuple[Column, tuple[int, ...]], Source] = {}

    def cell(self, values: np.ndarray) -> Node:
        """A number for each move."""
        values = np.asarray(values, float)
        if np.all(values == values[0]):
            return constant(float(values[0]))
        if (key := values.tobytes()) not in self._cells:
            self._cells[key] = node(PARAMETER, (), len(self.fixed))
            self.fixed.append(values)
        return self._cells[key]

    def source(self, home: Column, shape: tuple[int, ...]) -> Source:
        if (home, shape) not in self._sources:
            made = self._sources[home, shape] = Unknowns(np.empty(shape), _FINITE)
            made.home, made.varies = home, False
        return self._sources[home, shape]

    def read(self, places: np.ndarray, home: str = STATE) -> Node:
        """One number of the state for each move."""
        return lookup(
            self.source(Column(home, 0, self.model.length), (self.model.length,)), constant(0.0), self.cell(places)
        )

    def tapes(self, root: Node, last: list[Node]) -> Tapes:
        """The nodes in `last` end each row of cells."""
        steady = {each for each in in_order(root) if not (each.varies or each.shape) and each.inputs}
        nodes = in_order(root, leaves=steady)
        wanted, given = [each for each in nodes if each in steady] + last, list(self._cells.values())
        preparation = Tape(all_in_order(wanted), given, ties=False)
        cells = np.zeros((self.count, len(given + wanted) or 1))
        cells[:, : len(given)] = np.transpose(self.fixed)
        outputs = np.array([preparation.registers[each] for each in wanted], np.int64)
        return Tapes(cells, preparation, outputs, Tape(nodes, given + wanted, ties=False))


class _Rows:
    """The rows of one factor that each move touches, laid end to end."""

    def __init__(self, inputs: _Inputs, factor: Factor, entries: np.ndarray) -> None:
        self.inputs, self.factor, self.entries = inputs, factor, entries
        self.moves, self.rows = np.divmod(entries, factor.rows)
        self.ends = np.searchsorted(self.moves, np.arange(inputs.count + 1))
        self.firsts = np.minimum(self.ends[:-1], entries.size - 1)  # a move with no rows gets another's,
        self.touching = inputs.cell(np.diff(self.ends) > 0)  # which it must not change

    def _is_uniform(self, values: np.ndarray) -> bool:
        return np.array_equal(values, values[self.firsts][self.moves])

    def numbers(self, values: np.ndarray) -> Node:
        """One for each entry."""
        return self.inputs.cell(values[self.firsts]) if self._is_uniform(values) else constant(values)

    def predictor(self, predictor: Predictor, home: str = STATE) -> Node:
        rows = self.rows % predictor.rows
        if self._is_uniform(predictor.index[rows, 0] if predictor.is_bare else rows):
            return self.inputs.read(predictor.place + rows[self.firsts], home)
        made = _FINITE.apply_to(node(COLUMN, (), (home, predictor, self)))
        made.shape, made.detail = self.entries.shape, Column(home, predictor.place, predictor.rows)
        return made

    def rates(self, predictor: Predictor, change: Change) -> Node:
        rows, moves, rates = change.of(predictor)
        if predictor.rows == 1:
            return self.inputs.cell(np.bincount(moves, rates, self.inputs.count))
        places = np.searchsorted(self.entries, moves * self.factor.rows + rows)
        return self.numbers(np.bincount(places, rates, self.entries.size))

    def leaves(self) -> dict[Node, Node]:
        """Of the factor, as they are now."""
        made = {a: self.numbers(values[self.rows % values.size]) for a, values in self.factor.data.items()}
        return made | {a: self.predictor(each) for a, each in self.factor.predictors.items()}

    def picked(self, a: Node, made: dict[Node, Node]) -> tuple[Node, Node]:
        """What a lookup by a label gives now, and the coordinate that it picks."""
        substitute(self.factor.nodes[: self.factor.nodes.index(a)], made)
        (row, column), (home, shape) = (made[each] for each in a.inputs), (a.detail.home, a.detail.matrix.shape)
        place = add(constant(float(home.offset)), add(multiply(constant(float(shape[1])), row), column))
        return lookup(self.inputs.source(home, shape), row, column), place

    @functools.cached_property
    def _segment(self) -> Segment:
        return Segment(self.inputs.cell(self.ends[:-1]), self.inputs.cell(self.ends[1:]), Order(self.rows, True))

    def total(self, a: Node, mask: Node | None = None) -> Node:
        """Over each move's rows, or those that a mask picks."""
        scalar, rest = _hoisted(a)
        if mask:
            rest = select(mask, rest, constant(0.0))
        if rest.op == CONSTANT:
            values = np.broadcast_to(rest.detail, self.entries.shape)
            return multiply(scalar, self.inputs.cell(np.bincount(self.moves, values, self.inputs.count)))
        if not rest.shape:
            return multiply(multiply(scalar, self.inputs.cell(np.diff(self.ends))), rest)
        return multiply(scalar, summed(broadcast(rest, self.entries.shape), self.entries.shape, self._segment))


def _hoisted(a: Node, depth: int = 8) -> tuple[Node, Node]:
    """Two factors: one that is the same in all rows, and the rest."""
    if not a.shape:
        return a, constant(1.0)
    if depth and a.op == ADD and a.inputs[0] is a.inputs[1]:  # the middle term of a square
        scalar, rest = _hoisted(a.inputs[0], depth - 1)
        return add(scalar, scalar), rest
    if not depth or a.op not in (NEGATE, MULTIPLY, DIVIDE, SQUARE):
        return constant(1.0), a
    scalars, rests = zip(*[_hoisted(each, depth - 1) for each in a.inputs], strict=True)
    return (negate(scalars[0]), rests[0]) if a.op == NEGATE else (rebuild(a, list(scalars)), rebuild(a, list(rests)))


def whole_density(model: Model) -> Tapes:
    """Its value is the last of its cells."""
    with Graph(), np.errstate(all="ignore"):
        inputs, total = _Inputs(model, 1), constant(model.constant)
        for factor in model.factors:
            rows = _Rows(inputs, factor, np.arange(factor.rows))
            made = rows.leaves()
            for a in factor.labelled:
                made[a] = rows.picked(a, made)[0]
            total = add(total, rows.total(substitute(factor.nodes, made)[factor.nodes[-1]]))
        return inputs.tapes(constant(0.0), [total])


class Conditional:
    """A row of its cells ends with the coefficients of the step and its square, if it `is_quadratic`; or else with the
    least and the greatest step of an integer that is enumerated. Before them comes the scale that divides, if any."""

    def __init__(self, blankets: Blankets, enumerated: bool) -> None:
        self.blankets, self.moves, model = blankets, blankets.moves, blankets.model
        with Graph(), np.errstate(all="ignore"):
            inputs = self.inputs = _Inputs(model, self.moves.size)
            step = self.step = _FINITE.apply_to(node(VARIABLE, ()))
            self.amounts, last, jacobian = self._amounts()
            walls, by_row, coefficients = list[Node](), [jacobian], dict[Node, Node]()
            reads_whole = len(self.amounts) == 1 and self.moves.pivots is None
            for factor, entries in zip(model.factors, blankets.entries, strict=True):
                rows, before = _Rows(inputs, factor, entries), len(by_row)
                for term, mask in self._along(rows) if entries.size else ():
                    if factor.is_wall:
                        walls.append(rows.total(term, mask))
                        continue
                    whole = [term] * (len(factor.nodes) > _LONGEST_TAKEN_APART)
                    for basis, coefficient in normal_form(term, products=True, atoms=whole).items():
                        self._collect(rows, mask, basis, coefficient, coefficients, by_row)
                is_whole = entries.size == self.moves.size * factor.rows and not factor.labelled
                reads_whole &= is_whole or len(by_row) == before
            root = functools.reduce(add, [*by_row, *[multiply(*pair) for pair in coefficients.items()]])
            for wall in reversed(walls):
                root = select(equal(wall, constant(0.0)), root, wall)
            zero, square = constant(0.0), power(step, constant(2.0))
            self.is_quadratic = not walls and coefficients.keys() <= {step, square}  # but for the rows that it reads
            self.is_normal = self.is_quadratic and all(equals(each, 0.0) for each in by_row)
            # Then all moves read the same function of the state, so each can start from the last one's value of it.
            self.reads_alike = self.is_quadratic and reads_whole and len(by_row) > 1
            if enumerated:
                own, bounds = blankets.first_coordinates(), model.parameters
                ends = bounds.lower[own] + 0.5, bounds.upper[own] - 0.5
                last += [subtract(inputs.cell(end), inputs.read(own)) for end in ends]
            else:
                last += [coefficients.get(each, zero) if self.is_quadratic else zero for each in (step, square)]
            self.tapes = inputs.tapes(root, last)

    def _amounts(self) -> tuple[list[Node], list[Node], Node]:
        """How far each part of a move goes for a step; the divisor, if any; and the log-Jacobian of the stretches."""
        moves, inputs, step = self.moves, self.inputs, self.step
        amounts, divisors, jacobian = [step], [], constant(0.0)
        if moves.divided:
            scale = inputs.read(np.array([moves.divided.coordinate]))
            divisors.append(rebuild(moves.divided.function, [scale]) if moves.divided.function else scale)
            amounts.append(divide(step, divisors[0]))
        for stretch in moves.stretches:
            t = (
                step
                if moves.pivots is None
                else apply(LOG1P, divide(step, inputs.read(self.blankets.first_coordinates())))
            )
            amounts.append(apply(EXPM1, multiply(constant(float(stretch.power)), t)))
            jacobian = add(jacobian, multiply(inputs.cell(stretch.power * stretch.members.sum(axis=0)), t))
        return amounts, divisors, jacobian

    def _along(self, rows: _Rows) -> Iterator[tuple[Node, Node | None]]:
        """A factor's formula in the step. It may come in parts, each with a mask for the rows in which it holds."""
        factor, made, changes = rows.factor, rows.leaves(), self.blankets.changes
        fixed = len(changes) - len(self.moves.stretches)
        for a, predictor in factor.predictors.items():
            for k, (change, amount) in enumerate(zip(changes, self.amounts, strict=True)):
                if change.of(predictor).places.size:
                    rates = (
                        rows.rates(predictor, change)
                        if k < fixed
                        else rows.predictor(predictor, velocity_home(k - fixed))
                    )
                    made[a] = add(made[a], multiply(multiply(rows.touching, rates), amount))
        moved = [a for a, reach in factor.labelled.items() if (reach @ abs(self.moves.directions)).nnz]
        for a in factor.labelled:
            made[a], place = rows.picked(a, made)
            parts = (
                [(equal(place, self.inputs.cell(own)), own, rates) for own, rates in self._coordinates()]
                if a in moved
                else []
            )
            if len(moved) == 1 and parts and not any(made[each].varies for each in factor.predictors):
                yield from self._by_label(rows, a, made, parts)
                return
            for mask, _, rate in parts:
                made[a] = add(made[a], multiply(select(mask, self.inputs.cell(rate), constant(0.0)), self.step))
        yield substitute(factor.nodes, made)[factor.nodes[-1]], None

    def _by_label(
        self, rows: _Rows, picked: Node, made: dict[Node, Node], parts: list[tuple[Node, np.ndarray, Array]]
    ) -> Iterator[tuple[Node, Node]]:
        """In the rows whose label picks a coordinate, the lookup is one number. So it has sufficient statistics."""
        for mask, own, rates in parts:
            known = made | {picked: add(self.inputs.read(own), multiply(self.inputs.cell(rates), self.step))}
            for a in rows.factor.labelled:
                known[a] = known.get(a) or rows.picked(a, known)[0]
            yield substitute(rows.factor.nodes, known)[rows.factor.nodes[-1]], mask

    def _coordinates(self) -> list[tuple[np.ndarray, Array]]:
        """The first of each move with its rate, and so on. Moves that a label can meet all have one, or all two."""
        places, moves, rates = self.blankets.changes[0]
        order = np.argsort(moves[places < self.inputs.model.size], kind="stable").reshape(self.moves.size, -1)
        return [(places[each], rates[each]) for each in order.T]

    @staticmethod
    def _collect(
        rows: _Rows,
        mask: Node | None,
        basis: Basis,
        coefficient: Node,
        coefficients: dict[Node, Node],
        by_row: list[Node],
    ) -> None:
        if basis.by_row.varies:
            by_row.append(multiply(basis.scalar, rows.total(multiply(coefficient, basis.by_row), mask)))
        elif basis.scalar.varies:
            coefficients[basis.scalar] = add(
                coefficients.get(basis.scalar, constant(0.0)), rows.total(coefficient, mask)
            )
