"""Drawing for a family's rows: with a model that holds for them, and along their routes."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._bounds import verdict
from .._errors import ConcavityError, ImproperDensityError
from .._gibbs.rows import ALL, Called, Left, RowSet
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._kernels.tape.steps import UNDEFINED
from .._native.shim import NO_SLOPES
from .._runtime import arguments
from .._runtime.cautions import warn_unproved
from .._runtime.watch import Watch
from .comparison import audit, find_suspects
from .model import Model
from .record import Options, Record
from .routes.alone import draw_alone, scan_for_flaws
from .routes.asking import Referee
from .routes.boxes import Boxes
from .routes.choice import SHORT, Route, routes_for
from .routes.hulls import draw_from_formula
from .routes.own_rows import draw_by_own_cells, enumerate_rows
from .routes.pinning import FEWEST_PINNED, MANY_PINNED, MOST_PINNED, Pins, pinned_groups
from .scope import Scope

_FEWEST_FOR_SLOPES = 4_000  # rows, for which the formula's slopes beat a jitted function that has none
_LONGEST_BLOCK = 18432
_FEWEST_TRACED = 32  # fewer rows are called back sooner than they are traced, if that proves nothing


class Family:
    model: Model | None = None
    boxes: Boxes | None = None
    unfloored: "Family | None" = None  # for the rows that a floor, as in log(pdf + 1e-300), would make improper

    def __init__(self, options: Options, record: Record | None = None, floors: bool = True, pins: Pins = ()) -> None:
        self.options, self.record, self.floors, self.pins = options, record or Record(), floors, pins
        self.pinned: dict[Pins, Family] = {}
        self.watch = Watch() if options.lasting else None

    def all_boxes(self) -> Iterator[Boxes]:
        """Its own, and those of the families that serve some of its rows."""
        yield from filter(None, [self.boxes])
        for each in filter(None, [self.unfloored, *self.pinned.values()]):
            yield from each.all_boxes()

    def called(self, columns: Sequence[np.ndarray], shared: tuple[object, ...] | None = None) -> Called:
        """It also checks the functions."""
        options = self.options
        numeric, parameters = arguments.is_numeric(options.dlogpdf), list(columns[FIRST_PARAMETER:])
        slope = None if numeric else options.dlogpdf
        shared = options.shared.values if shared is None else shared
        return Called(options.logpdf, slope, shared, parameters, numeric, options.discrete)

    # The model

    def adopt(self, called: Called, scope: Scope) -> Model:
        """A model that holds for these rows too, and for the function as it is now."""
        shared, before = self.options.shared, self.model
        scope = scope._replace(shared=shared.facts()) if shared.changing else scope
        scope = before.scope.joined(scope) if before else scope
        if self.watch and self.watch.is_stale():
            with self.watch.anew():
                return self._trace(called, scope)
        if not before or scope != before.scope:
            return self._trace(called, scope)
        if shared.changing:
            before.take_shared(called.densities[0].args)
        return before

    def _trace(self, called: Called, scope: Scope) -> Model:
        """The old model stays, with its boxes, if the formula is the same."""
        shared, before = self.options.shared, self.model
        given = called.logpdf, called.densities[0].args, called.discrete, scope
        model = Model(*given, self.watch) if self.options.lasting else Model.of(*given)
        if model.obstacle and shared.changing and not self.pins:  # the function may need them as plain numbers
            shared.can_change, shared.changing = False, set()
            self.forget()
            return self.adopt(called, scope._replace(shared=()))
        if before and scope == before.scope and not (before.obstacle or model.obstacle or shared.changing):
            if before.formula.is_same(model.formula):
                return before
        self.forget()
        self.model = model
        return model

    def pinning(self, pins: Pins, columns: Sequence[np.ndarray], called: Called) -> "Family | None":
        """The family for rows with these values, with a model for them. None if it would have no formula."""
        if pins not in self.pinned and not self.pins and len(self.pinned) < MOST_PINNED:
            self.pinned[pins] = Family(self.options, self.record, self.floors, pins)
        family = self.pinned.get(pins)
        return None if not family or family.adopt(called, family._scope_of(columns)).obstacle else family

    def forget(self) -> None:
        self.record.proofs += sum(each.tree.proofs for each in self.all_boxes())
        self.model = self.boxes = self.unfloored = None
        self.pinned = {}

    # Drawing

    def draw_or_keep(self, rows: RowSet, called: Called, threads: int) -> None:
        """A bad row must not cost what has been learned, as a trace that allows for its NaN would."""
        before = self.model, self.boxes, self.unfloored, self.pinned, self.record.proofs
        reads = self.watch and self.watch.changes
        try:
            self.draw(rows, called, threads)
        except Exception:
            if self.model is not before[0] and reads == (self.watch and self.watch.changes):
                self.model, self.boxes, self.unfloored, self.pinned, self.record.proofs = before
            raise

    def draw(self, rows: RowSet, called: Called, threads: int) -> None:
        options, record, (lower, upper) = self.options, self.record, rows.columns[:2]
        if lower.size + upper.size > 2 and not options.discrete and np.any(lower == upper):
            lower, upper = (np.broadcast_to(each, rows.out.size) for each in rows.take(ALL)[:2])
            rows.out[:] = lower
            record.counts.accepted += int(np.sum(lower == upper))
            with rows.subset(np.flatnonzero(lower != upper)) as others:
                return self.draw(others, called, threads)
        if not rows.out.size:
            return None
        if options.concave:
            self._draw_on_trust(rows, called, threads)
            record.obstacle = "you have said that it is log-concave"
        else:
            self._draw_read(rows, called, threads)
        record.counts.accepted += rows.out.size
        record.counts.evaluations += rows.evaluations
        if record.obstacle and not (record.warned or options.concave or options.approximate):
            warn_unproved(record.obstacle, "say so with concave=True")
            record.warned = True
        return None

    def _scope_of(self, columns: Sequence[np.ndarray]) -> Scope:
        scope = Scope.of(columns[0], columns[1], columns[FIRST_PARAMETER:], self.floors)
        return scope.pinning(self.pins) if self.pins else scope

    def _draw_on_trust(self, rows: RowSet, called: Called, threads: int) -> None:
        """The formula of a plain function only makes it quicker."""
        self.record.counts.proposals += rows.out.size
        if called.is_plain and (self.options.lasting or rows.out.size >= _FEWEST_TRACED):
            model = self.adopt(called, self._scope_of(rows.columns))
            if not (model.obstacle or np.any(model.would_raise(rows.columns[FIRST_PARAMETER:]))):
                tape, referee = model.trusted_tape, Referee(self.options, model, called)
                if (failed := draw_from_formula(rows, model, tape, referee, threads)) is not None:
                    with rows.subset(np.array([failed])) as one:
                        one.draw(called, 1)
                elif not (model.is_due(rows.out.size) and find_suspects(model, rows, referee.probe, tape)):
                    return
                model.next_audit = 0
        rows.draw(called, threads)

    def _draw_read(self, rows: RowSet, called: Called, threads: int) -> None:
        model, size = self.adopt(called, self._scope_of(rows.columns)), rows.out.size
        if not model.obstacle and (model.has_floor or model.formula.graph.requirements):
            lower, upper, _, _, *parameters = rows.take(ALL)
            raising = np.broadcast_to(model.would_raise(parameters), size)
            self._follow((Route.ALONE,), rows, np.flatnonzero(raising), called, threads)
            held = ~raising & (model.has_floor and model.is_held_up(lower, upper, parameters, size))
            if held.any():
                self.unfloored = self.unfloored or Family(self.options, self.record, False, self.pins)
                with rows.subset(np.flatnonzero(held)) as part:
                    self.unfloored._draw_read(part, called, threads)
            if (raising | held).any():
                with rows.subset(np.flatnonzero(~(raising | held))) as part:
                    return self._draw_along_routes(model, part, called, threads) if part.out.size else None
        return self._draw_along_routes(model, rows, called, threads)

    def _draw_along_routes(self, model: Model, rows: RowSet, called: Called, threads: int) -> None:
        for _ in range(2):  # a second time if the formula turns out not to be the function
            singly, traced = self.record.singly or self.options.approximate, not model.obstacle
            routes = routes_for(model, rows, self.record.counts.accepted + rows.out.size, singly)
            self._follow(routes, rows, ALL, called, threads)
            if not traced or audit(self.options, self.record, model, rows, called, rows.out.size):
                return
            rows.bar.restart()

    def _follow(self, routes: Sequence[Route], rows: RowSet, elements: Left, called: Called, threads: int) -> None:
        with rows.subset(elements) as part:
            for left in self._take(routes[0], part, called, threads) if part.out.size else ():
                self._follow(routes[1:], part, left, called, threads)

    def _take(self, route: Route, rows: RowSet, called: Called, threads: int) -> Iterator[Left]:
        model, counts = self.model, self.record.counts
        assert model
        referee = Referee(self.options, model, called)
        match route:
            case Route.ENUMERATION:
                yield from enumerate_rows(model, rows, referee, threads, counts)
            case Route.HULLS:
                yield from self._draw_by_hulls(model, rows, referee, threads)
            case Route.BOXES | Route.CHEAP_BOXES:
                boxes = self.boxes = self.boxes or Boxes(model)
                for left in boxes.draw(rows, referee, threads, counts, route is Route.CHEAP_BOXES):
                    self._refuse_if_undefined(model, rows, left, called)
                    yield left
                self.record.covered = verdict.common_range(self.record.covered, boxes.covered)
            case Route.PINNED | Route.MANY_PINNED:
                yield self._draw_pinned(rows, called, threads, FEWEST_PINNED if route is Route.PINNED else MANY_PINNED)
            case Route.OWN_CELLS:
                yield from draw_by_own_cells(model, rows, referee, threads, counts)
            case Route.ASSUMED:
                yield from self._assume_concavity(model, rows, called, threads)
            case Route.ALONE:
                for elements in rows.equal_groups():
                    draw_alone(self.options, self.record, model, rows, called, elements)

    def _refuse_if_undefined(self, model: Model, rows: RowSet, left: Left, called: Called) -> None:
        """No route can serve a row that has no value anywhere, and each might first have to be compiled."""
        if isinstance(left, np.ndarray) and left.size:
            lower, upper, _, _, *parameters = rows.take(left[:1])
            if model.enclose(lower.item(), upper.item(), parameters).state == UNDEFINED:
                draw_alone(self.options, self.record, model, rows, called, left[:1])

    def _draw_by_hulls(self, model: Model, rows: RowSet, referee: Referee, threads: int) -> Iterator[Left]:
        called = referee.called
        if model.work < SHORT:  # a block starts cold and ends by waiting, which shows in a quick formula
            rows.length = max(rows.length, rows.out.size // -(-rows.out.size // _LONGEST_BLOCK) + 1)
        slopeless = called.densities[0].slopes == NO_SLOPES and model.work < SHORT and not called.discrete
        self.record.counts.proposals += rows.out.size
        if called.is_plain or model.rows_of_data or (slopeless and rows.out.size >= _FEWEST_FOR_SLOPES):
            if (failed := draw_from_formula(rows, model, model.row_tape, referee, threads)) is not None:
                yield np.array([failed])  # by itself first, so that a bad row is refused at once
                rows.bar.restart()
                yield ALL
            return
        try:
            return rows.draw(called, threads)
        except (ImproperDensityError, ConcavityError):  # a hull may miss a small support, or be misled by noise
            rows.bar.restart()
        yield ALL

    def _draw_pinned(self, rows: RowSet, called: Called, threads: int, fewest: int) -> Left:
        """Gives the rows that are left."""
        if self.pins or rows.out.size < FEWEST_PINNED:
            return ALL
        left = np.ones(rows.out.size, bool)
        for pins, elements in pinned_groups(rows.take(ALL)[FIRST_PARAMETER:], rows.out.size):
            repays = elements.size >= fewest or pins in self.pinned
            if repays and (family := self.pinning(pins, rows.take(elements), called)):
                with rows.subset(elements) as part:
                    family._draw_read(part, called, threads)
                left[elements] = False
        return ALL if left.all() else np.flatnonzero(left)

    def _assume_concavity(self, model: Model, rows: RowSet, called: Called, threads: int) -> Iterator[Left]:
        try:
            rows.draw(called, threads)
            if model.is_due(rows.out.size):
                scan_for_flaws(self.options, rows, called, max(model.drawn.bit_length() - 8, 1))
        except ConcavityError:
            self.record.singly = True
        if self.record.singly:
            rows.bar.restart()
            yield ALL
        else:
            self.record.obstacle = model.obstacle
            self.record.counts.proposals += rows.out.size
