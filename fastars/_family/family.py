"""Which route a family's rows take: hulls on a proved concavity, boxes, a sampler each, or an assumed concavity."""

import functools
from typing import Any

import numpy as np

from .._bounds import verdict
from .._bounds.base import Target
from .._bounds.comparison import next_look
from .._bounds.concave import ConcaveBounds
from .._errors import ConcavityError, ImproperDensityError, SamplingError
from .._gibbs.formula import draw_from_formula
from .._gibbs.rows import Called, RowSet
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._kernels.hull.state import Counts
from .._kernels.tape.steps import CONSTANT
from .._native.shim import NO_SLOPES
from .._rules.elementary import VARYING_ORDER
from .._runtime import arguments
from .._runtime.arguments import REALS, Array
from .._runtime.density import Function
from .._runtime.probe import Probe
from .._samplers.auto import AutoSampler
from .boxes import Boxes
from .comparison import compare
from .model import Model, Scope

_FEWEST_FOR_SLOPES = 4_000  # rows, for which the formula's slopes beat a jitted function that has none
_LONGEST_BLOCK = 18432
_FEWEST_TRACED = 32  # fewer rows are called back sooner than they are traced, if that proves nothing
# Boxes beat hulls on concave rows from so many on, for no key, one, two and three; and only for a short formula.
_BOXES_FROM, _SHORT = (8_000, 20_000, 100_000, 4_000_000), 200


class _Retrace(Exception):
    """A row has shown that the formula must be traced another way."""


class Family:
    model: Model | None = None
    boxes: Boxes | None = None
    obstacle = ""  # why not all draws are proved

    def __init__(self, logpdf: Function, dlogpdf: Any, shared: tuple[Any, ...], discrete: bool, lasting: bool) -> None:
        """One that is not `lasting` serves one call, and may take its model from an earlier one."""
        self.trace = Model if lasting else Model.of
        self.logpdf, self.dlogpdf, self.shared, self.discrete = logpdf, dlogpdf, shared, bool(discrete)
        self.counts, self.proofs = Counts(), 0
        self.singly = False  # whether each row gets a sampler of its own

    def called(self, columns: list[Array]) -> Called:
        """It also checks the functions."""
        numeric = arguments.is_numeric(self.dlogpdf)
        slope = None if numeric else self.dlogpdf
        return Called(self.logpdf, slope, self.shared, columns[FIRST_PARAMETER:], numeric, self.discrete)

    def adopt(self, called: Called, scope: Scope) -> Model:
        """A model that holds for these rows too."""
        if not self.model or (scope := self.model.scope.joined(scope)) != self.model.scope:
            self._retrace(called, scope)
        return self.model  # type: ignore[return-value]

    def _retrace(self, called: Called, scope: Scope) -> None:
        self.proofs += self.boxes.tree.proofs if self.boxes else 0
        self.model, self.boxes = self.trace(self.logpdf, called.densities[0].args, self.discrete, scope), None

    def draw_or_keep(self, rows: RowSet, called: Called, threads: int) -> None:
        """A bad row must not cost what has been learned, as a trace that allows for its NaN would."""
        before = self.model, self.boxes, self.proofs
        try:
            self.draw(rows, called, threads)
        except Exception:
            if self.model is not before[0]:
                self.model, self.boxes, self.proofs = before
            raise

    def draw(self, rows: RowSet, called: Called, threads: int, concave: bool = False) -> None:
        if not rows.out.size or (concave and not (called.is_plain and rows.out.size >= _FEWEST_TRACED)):
            return rows.draw(called, threads)
        model = self.adopt(called, Scope.of(rows.columns[0], rows.columns[1], rows.columns[FIRST_PARAMETER:]))
        if concave:
            if model.obstacle or not draw_from_formula(rows, called, model.formula, threads, True):
                rows.draw(called, threads)
            return None
        try:
            proved = not model.obstacle and self._draw_proved(model, rows, called, threads)
        except _Retrace:
            rows.bar.restart()
            return self.draw(rows, called, threads)  # the floors can be dropped only once
        if not proved:
            rows.bar.restart()
            self._draw_unread(model, rows, called, threads)
        self.counts.accepted += rows.out.size
        self.counts.evaluations += rows.evaluations
        return None

    def _draw_proved(self, model: Model, rows: RowSet, called: Called, threads: int) -> bool:
        concave, size = model.is_concave(rows.columns[FIRST_PARAMETER:]), self.counts.accepted + rows.out.size
        by_boxes = not concave
        if concave and size >= _BOXES_FROM[0] and model.work < _SHORT:
            keys = sum(each.op != CONSTANT for each in model.reduced.keys) - (not model.reduced.domain)
            by_boxes = keys < len(_BOXES_FROM) and size >= _BOXES_FROM[keys]
        if not (by_boxes and self._draw_by_boxes(model, rows, called, threads, not concave)):
            try:
                self._draw_concave(model, rows, called, threads)
            except (ImproperDensityError, ConcavityError):  # a hull may miss a small support, or be misled by noise
                self._draw_by_boxes(model, rows, called, threads, True)
        return self.audit(model, rows, called, rows.out.size)

    def _draw_by_boxes(self, model: Model, rows: RowSet, called: Called, threads: int, at_any_cost: bool) -> bool:
        self.boxes = self.boxes or Boxes(model)
        rows.bar.restart()
        alone = functools.partial(self.alone, rows, called) if at_any_cost else None
        return self.boxes.draw(rows, self.probe(called), threads, self.counts, alone)

    def _draw_concave(self, model: Model, rows: RowSet, called: Called, threads: int) -> None:
        if model.work < _SHORT:  # a block starts cold and ends by waiting, which shows in a quick formula
            rows.length = max(rows.length, rows.out.size // -(-rows.out.size // _LONGEST_BLOCK) + 1)
        slopeless = called.densities[0].slopes == NO_SLOPES and model.work < _SHORT and not self.discrete
        by_formula = called.is_plain or (slopeless and rows.out.size >= _FEWEST_FOR_SLOPES)
        if not (by_formula and draw_from_formula(rows, called, model.formula, threads, False)):
            rows.draw(called, threads)
        self.counts.proposals += rows.out.size

    def probe(self, called: Called) -> Probe:
        return Probe(self.logpdf, self.shared, REALS, self.discrete, called.densities[0])

    def audit(self, model: Model, rows: RowSet, called: Called, draws: int) -> bool:
        """After so many more draws. False if the formula is not the function."""
        model.drawn += draws
        if model.drawn >= model.next_audit:
            model.obstacle, model.next_audit = compare(model, rows, self.probe(called)), next_look(model.drawn)
            if model.obstacle and self.counts.accepted:
                self.obstacle = model.obstacle
                raise SamplingError(f"The function has changed, or {model.obstacle}. Discard this sampler's draws.")
        return not model.obstacle

    def _draw_unread(self, model: Model, rows: RowSet, called: Called, threads: int) -> None:
        """Concavity is assumed until a scan or a hull refutes it. A row's own numbers may well be traceable."""
        if not (self.singly or VARYING_ORDER in model.obstacle):
            try:
                rows.draw(called, threads)
                self._scan(model, rows, called)
                self.obstacle = verdict.of_family(model.obstacle, [])
                self.counts.proposals += rows.out.size
                return
            except ConcavityError:
                rows.bar.restart()
        table = np.column_stack([np.broadcast_to(each, rows.out.size) for each in rows.take(slice(None))]).astype(float)
        groups = np.unique(table.view(np.int64), axis=0, return_inverse=True)[1].reshape(-1)
        equal = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
        for elements in sorted(equal, key=lambda elements: elements[0]):
            self.alone(rows, called, elements)
            rows.bar.advance(elements.size)
        self.singly = True

    def _scan(self, model: Model, rows: RowSet, called: Called) -> None:
        model.drawn += rows.out.size
        if model.drawn >= model.next_audit:
            for element in np.linspace(0, rows.out.size - 1, max(model.drawn.bit_length() - 8, 1)).astype(int).tolist():
                try:
                    ConcaveBounds(Target(**self._options(rows, called, element), approximate=False)).assume(())
                except ConcavityError:
                    raise
                except (ValueError, ArithmeticError):  # it looks where the draws did not need to
                    continue
            model.next_audit = next_look(model.drawn)

    def _options(self, rows: RowSet, called: Called, element: int) -> dict[str, Any]:
        lower, upper, start, _, *parameters = rows.row(element)
        return {
            "logpdf": self.logpdf,
            "dlogpdf": self.dlogpdf,
            "args": (*parameters, *called.densities[0].args),
            "domain": (float(lower), float(upper)),
            "start": np.array([start], float) if rows.hints[0] else None,
            "discrete": self.discrete,
        }

    def alone(self, rows: RowSet, called: Called, elements: np.ndarray) -> None:
        """Draw for equal rows as `sample` does, or say what is wrong with the first."""
        element = int(elements[0])
        try:
            sampler = AutoSampler(
                **self._options(rows, called, element), rng=[*rows.key.view(np.uint64).tolist(), element]
            )
            rows.out[elements] = sampler.rvs(elements.size)
        except Exception as error:
            raise rows.blame(element, error) from None
        bounds = sampler._bounds
        self.obstacle, self.proofs = verdict.of_family(self.obstacle, [bounds]), self.proofs + 1
        self.counts.proposals += elements.size
        rows.evaluations += bounds.counts.evaluations
        if self.model and self.boxes:
            tree = self.boxes.tree  # once one row may be undefined in places, no other has to come here for that
            tree.lenient |= tree.proof.undefined and bounds.may_be_undefined
            if self.model.scope.floors and bounds.drops_floor:
                self._retrace(called, self.model.scope._replace(floors=False))
                raise _Retrace
