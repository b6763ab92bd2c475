"""One draw at a time for changing parameters, inside compiled code."""

import numbers
import weakref
from array import array
from collections import Counter, deque
from ctypes import addressof, string_at
from math import inf, isnan, nan
from typing import Any

import numba
import numpy as np

from .._errors import SamplingError
from .._gibbs.rows import Called, RowSet
from .._graph.nodes import EXACT_INTEGERS, all_in_order
from .._kernels.family.proposals import seed_drawer
from .._kernels.family.stream import RECENT, FamilyState, next_of_family
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._native.handles import FamilyStreamType, kinds_of, register_next_of_row
from .._native.jit import publish
from .._native.python import stash
from .._native.structs import point_at
from .._runtime import arguments
from .._runtime.arguments import Array, Domain
from .._runtime.density import ShimResult
from .._runtime.keys import Keys
from .._runtime.threads import Poll
from .._samplers.base import add_counts
from .._samplers.stream import BaseStream, changed_in_flight
from .._tapes.tape import Pointwise, Tape
from .comparison import audit
from .family import Family
from .model import Model
from .routes.asking import Referee
from .routes.boxes import LARGEST_SHIFT, Boxes
from .routes.pinning import FEWEST_PINNED, MOST_PINNED, Pins, pinned_groups

publish(next_of_family, "fastars.next_of_family")
register_next_of_row(next_of_family)

_LONGEST_COUNTDOWN = 1 << 19  # draws between visits to Python, which then sees Ctrl-C and compares recent rows


class FamilyStream(BaseStream):
    """Exact draws for changing parameters, from `FamilySampler.stream`. Pass it into ``@njit`` code."""

    def __init__(self, sampler: Any, keys: Keys) -> None:
        self._source = _Source(sampler._family, sampler._options["domain"], keys.next())
        self._sampler = sampler
        self._address = addressof(self._source.state)
        weakref.finalize(self, self._source.close)
        self._type = FamilyStreamType(numba.from_dtype(np.dtype(sampler._dtype)))

    def _notice_changes(self) -> None:
        for each in (self._source, *self._source.others):
            if each.is_stale():
                each.take_counts()
                each.state.countdown = each.countdown = each.unaudited = 0

    def next(self, *parameters: float) -> Any:
        """One draw, here or in compiled code."""
        self._notice_changes()
        row = array("d", [arguments.real("A parameter", each) for each in parameters])
        kinds = kinds_of([isinstance(each, numbers.Integral | np.bool_) for each in parameters])
        x = next_of_family(self._source.state, row.buffer_info()[0], len(row), kinds)
        return int(x) if self._source.family.options.discrete else x

    @property
    def stats(self) -> Any:
        """As `FamilySampler.stats`, with this stream's draws."""
        self._source.take_all_counts()
        return self._sampler.stats

    def __repr__(self) -> str:
        self._source.take_all_counts()
        return f"<Stream of {self._sampler!r}>"


class _Source:
    """What the kernel reads, and the function that it calls for a row that is not usual."""

    def __init__(self, family: Family, domain: Domain, key: Array) -> None:
        self.family, self.domain, self.keys = family, domain, Keys(key.view(np.uint64).tolist())
        self.state, self.poll = FamilyState(attend=id(self), pinned=sum(1 << j for j, _ in family.pins)), Poll()
        self.others: list[_Source] = []  # for rows with pinned values
        self.visits = Counter[Pins]()  # that such rows have paid to Python
        self.boxes: Boxes | None = None  # that the kernel has been given
        self.kept = deque[object](maxlen=2)  # with what it was given before, which a thread may still be reading
        self.countdown = self.unaudited = 0
        self.referee: Referee
        self.ask = self._ask
        self.state.drawer.ask = id(self.ask)
        seed_drawer(self.state.drawer, key, 0, 0)

    def close(self) -> None:
        """Its cycle would keep the boxes until the next collection."""
        for each in (*self.others, self):
            vars(each).clear()

    def is_stale(self) -> bool:
        return self.boxes is not None and self.family.watch is not None and self.family.watch.is_stale()

    def take_all_counts(self) -> None:
        for each in (*self.others, self):
            each.take_counts()

    def take_counts(self) -> None:
        state, draws = self.state, self.countdown - self.state.countdown
        state.drawer.counts.accepted, self.countdown, self.unaudited = draws, state.countdown, self.unaudited + draws
        add_counts(self.family.record.counts, state.drawer.counts)
        state.drawer.counts = type(state.drawer.counts)()

    def _rows(self, table: Array, kinds: int, out: Array) -> RowSet:
        columns = [column.astype(np.int64 if kinds >> i & 1 else float) for i, column in enumerate(table.T)]
        return RowSet([*map(np.array, (*self.domain, nan, nan)), *columns], out, False, False, self.keys.next())

    def _lone_row(self, given: Array, kinds: int) -> RowSet:
        rows = self._rows(given[None], kinds, np.empty(1))
        rows.name = lambda element: "this row"  # type: ignore[method-assign]
        return rows

    def __call__(self, x: float, row: int) -> ShimResult:
        """Gives the draw, and 1 if there is an error for `Relay` to raise."""
        state, family = self.state, self.family
        given = np.frombuffer(string_at(state.given.address, 8 * state.given.length))
        if any(state.given_kinds >> i & 1 and abs(each) >= EXACT_INTEGERS for i, each in enumerate(given.tolist())):
            stash(ValueError("A stream's integers must be smaller than 2^53, since they pass as floats. Use rvs."))
            return nan, 1.0, 0.0
        rows = self._lone_row(given, state.given_kinds)
        self.take_counts()
        try:
            if self.unaudited and self.is_stale() and self._has_new_formula():
                state.countdown = self.countdown = self.unaudited = 0
                raise changed_in_flight()
            if self.boxes and self.unaudited and self.countdown <= 0:
                recent = self.recent[~np.isnan(self.recent[:, -1]) & (np.arange(RECENT) != state.slot)]
                past = self._rows(recent[:, :-3], state.kinds, recent[:, -1].copy())
                draws, self.unaudited = self.unaudited, 0
                audit(family.options, family.record, self.boxes.model, past, self.referee.called, draws)
            state.countdown = self.countdown = 0
            family.draw_or_keep(rows, called := family.called(rows.columns), 1)
        except SamplingError as error:
            stash(error)
            return nan, 1.0, 0.0
        self._follow(called, state.given_kinds)
        if self.boxes and not family.pins and len(self.others) < MOST_PINNED:
            self._pin(rows, called)
        return rows.out.item(), 0.0, 0.0

    def _has_new_formula(self) -> bool:
        before = self.family.model
        return before is None or self.family.adopt(self.referee.called, before.scope) is not before

    def _pin(self, rows: RowSet, called: Called) -> None:
        """Once a few rows with the same special values have come here, give the kernel boxes for those."""
        for pins, _ in pinned_groups(rows.columns[FIRST_PARAMETER:], 1):
            self.visits[pins] += 1
            if self.visits[pins] == FEWEST_PINNED and (family := self.family.pinning(pins, rows.columns, called)):
                other = _Source(family, self.domain, self.keys.next())
                other._follow(called, self.state.given_kinds)
                other.state.other, self.state.other = self.state.other, addressof(other.state)
                self.others.append(other)

    def _follow(self, called: Called, kinds: int) -> None:
        """Let the kernel draw from the family's present boxes, until its next audit is due."""
        state, family = self.state, self.family
        if family.unfloored and family.unfloored.model and family.model and family.model.is_always_held_up:
            family = family.unfloored
        if (model := family.model) and not (model.obstacle or model.library_calls or family.options.concave):
            if family.boxes is None or family.boxes is not self.boxes:
                self.referee, family.boxes = Referee(family.options, model, called), family.boxes or Boxes(model)
                self._connect(model, family.boxes, kinds)
            family.boxes.tree.allows_undefined = model.allows_undefined  # type: ignore[union-attr]
            state.countdown = self.countdown = min(max(model.next_audit - model.drawn, 1), _LONGEST_COUNTDOWN)

    def _connect(self, model: Model, boxes: Boxes, kinds: int) -> None:
        state, outputs = self.state, [*model.outputs.wanted, *model.stream_conditions]
        count = len(model.scope.parameters)
        tape = Tape(all_in_order(outputs), model.inputs)
        preparation, program = Pointwise(tape, self.poll), Pointwise(model.tape, self.poll)
        self.boxes, self.recent, self.row_features = boxes, np.full((RECENT, count + 3), nan), np.zeros(len(outputs))
        self.recent[:, count : count + 2] = arguments.steps_of(self.domain) if model.discrete else self.domain
        self.row_features[boxes.tree.width + 1], state.largest_shift = 1.0, LARGEST_SHIFT
        limits = np.array([(-inf if isnan(each.low) else each.low, each.high) for each in model.scope.parameters])
        whole = np.array([each.whole for each in model.scope.parameters], bool)
        limits[whole] = np.clip(limits[whole], 1 - EXACT_INTEGERS, EXACT_INTEGERS - 1)
        registers = np.array([tape.registers[each] for each in outputs], np.int64)
        point_at(state.limits, limits)
        point_at(state.recent, self.recent)
        point_at(state.outputs, registers)
        point_at(state.features, self.row_features)
        self.kept.append((boxes, program, preparation, limits, self.recent, registers, self.row_features))
        state.kinds, state.tree, state.slot, self.unaudited = kinds, addressof(boxes.tree), 0, 0
        state.preparation, state.drawer.program = 0 if model.is_direct else preparation.address, program.address

    def _ask(self, z: float, row: int) -> ShimResult:
        """Gives the function's value, and 1 if there is an error for `Relay` to raise."""
        assert self.boxes
        try:
            if not row:
                return self.boxes.look_into(self.state.drawer, z)
            shift, factor = self.row_features[self.boxes.tree.width :][:2].tolist()
            return self._value((z - shift) / factor) if factor else nan, 0.0, 0.0
        except SamplingError as error:
            stash(error)
            return nan, 1.0, 0.0

    def _value(self, x: float) -> float:
        """In the row that the kernel is drawing for."""
        latest, kinds = self.recent[self.state.slot, :-3], self.state.kinds
        parameters = [int(each) if kinds >> i & 1 else each for i, each in enumerate(latest.tolist())]
        value = self.referee.value(x, parameters)
        return value if value < inf else self.referee.judge(self._lone_row(latest, kinds), 0, x, value)
