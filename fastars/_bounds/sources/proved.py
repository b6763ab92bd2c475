"""Bounds that interval arithmetic proves on a formula, cell by cell."""

from array import array
from collections.abc import Callable
from ctypes import addressof, sizeof
from math import inf, isnan, nan
from typing import Any, Self, cast

import numpy as np

from ..._errors import DensityValueError
from ..._kernels.hull import faults
from ..._kernels.hull.state import LARGEST_INTEGER
from ..._kernels.proof import splitting
from ..._kernels.proof.binned import Anchor, Bins
from ..._kernels.proof.cell import PROVED, UNRESOLVED, Cell
from ..._kernels.proof.ends import CROWDED, POLE, needs_settling, settle_ends
from ..._kernels.proof.ordering import sort_cells
from ..._kernels.proof.splitting import Proof, open_proof, split_cells
from ..._kernels.search.settling import LARGEST_VALUE
from ..._kernels.tape.interpreter import load
from ..._kernels.tape.intervals import LARGEST
from ..._native.structs import address_in
from ..._runtime.arguments import Array, Domain
from ..._runtime.messages import CANCELLING_ADVICE, RANGE_ADVICE, error_at, undefined_everywhere
from ..._runtime.threads import Poll
from ..._tapes.tape import Tape
from ..._trace.tracing import Formula
from .. import verdict
from ..base import BoundViolation, Obstacle, Survey, Target
from ..comparison import Comparison, next_look
from ..poles import flatten_poles
from ..tails import ending_problem, huge_value_error, runs
from ..vectorised import vectorised
from .piecewise import CELL, CELL_FLOATS, PiecewiseBounds

MOST_CELLS, FEWEST_CELLS = 1 << 16, 600
MOST_WORK = 30_000_000  # operations times cells; a few seconds. A long formula may still have FEWEST_CELLS
_FIRST_CELLS = 256
_BINNED_FROM, _MOST_ANCHORS = 4_000, 256  # operations; and passes over the rows that later cells may lean on
_FIRST_SHARE = 0.05  # of the mass that one cell may leave in its gap, before any draws are planned
_FEW_FLOATS = 1e-14  # of a number
_UNDEFINED_CHECKS, _MOST_PINNED = 8, 1000
_FEATURE, _FEATURE_SHARE = 0.25, 1e-14  # what `survey` leaves no room for: a rise in log-density, on so much mass


class ProvedBounds(PiecewiseBounds):
    stored_as = "proved"
    comparison: Comparison

    def __init__(self, target: Target, formula: Formula, floored: Formula | None) -> None:
        """`floored` is the function's own graph, if `formula` leaves its floors out."""
        super().__init__(target)
        self.tape = tape = Tape(formula.nodes)
        self.comparison = Comparison(target, floored or formula, tape.work, None if floored else tape, bool(floored))
        self.plans: list[float] = []
        self.allows_undefined = False  # whether the function may be undefined beside its mass
        self._limit = min(MOST_CELLS, max(FEWEST_CELLS, MOST_WORK // self.tape.work))
        self.coarse = Tape(formula.nodes, coarse=True) if tape.work >= _BINNED_FROM else None
        self.coarse = self.coarse if self.coarse and self.coarse.work <= tape.work / 8 else None
        self._bins: Any = None
        if self.coarse:
            bins = Bins(domain=self.domain, mass=-inf, share=_FIRST_SHARE)
            self._bins = bins, np.empty(_MOST_ANCHORS * sizeof(Anchor) // 8)
        self._attach(np.empty(_FIRST_CELLS * CELL_FLOATS), Proof())

    def _attach(self, storage: np.ndarray, proof: Proof) -> None:
        tape = self.tape
        self._storage, self._proof, self._registers, self._poll = storage, proof, tape.new_registers(), Poll()
        load(proof.program, tape.code, tape.data, self._registers, id(self._poll))
        if self.coarse:  # in memory of its own, since this may be a copy
            self._bins = Bins.from_buffer_copy(self._bins[0]), self._bins[1].copy(), self.coarse.new_registers()
            bins, anchors, registers = self._bins
            load(bins.program, self.coarse.code, self.coarse.data, registers, id(self._poll))
            bins.anchors.address, bins.anchors.length = address_in(anchors), _MOST_ANCHORS
            proof.program.bins = addressof(bins)
        proof.cells.address = address_in(storage)
        proof.cells.length = storage.size // CELL_FLOATS

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self), plans=list(self.plans), violations={})
        duplicate._new_engine(self._proof.count)
        duplicate._attach(self._storage.copy(), Proof.from_buffer_copy(self._proof))
        duplicate._lay()
        return duplicate

    @property
    def is_undefined_in_places(self) -> bool:  # type: ignore[override]
        return bool(self._proof.undefined)

    @property
    def cells(self) -> np.ndarray:
        return np.ndarray(self._proof.count, CELL, self._storage.data)

    def _lay(self) -> None:
        self.lay(self._storage[: self._proof.count * CELL_FLOATS])

    def prove(self, hints: Array | None, may_be_undefined: Callable[[], bool]) -> Obstacle | None:
        """Cover the domain with cells. The callback says whether the function may be undefined beside its mass."""
        if obstacle := self._cover(hints):
            return obstacle._replace(evidence=self._modes())
        try:
            if self.is_undefined_in_places:
                self._verify_undefined(self.cells, may_be_undefined)
            self.audit(0)
        except BoundViolation as violation:
            return self.repair(violation, 0)
        return None

    def _cover(self, hints: Array | None) -> Obstacle | None:
        proof, end = self._proof, LARGEST_INTEGER - 0.5 if self.discrete else LARGEST
        lower, upper = max(self.domain[0], -end), min(self.domain[1], end)
        cuts = {-1.0, 0.0, 1.0, *(() if hints is None else hints[:: hints.size // 64 + 1].tolist())}
        if self.discrete:
            cuts, proof.program.lattice = {cut // 1 + 0.5 for cut in cuts}, 1
            if not lower < upper:
                raise error_at(faults.TOO_HEAVY, lower, nan, self.domain, True)
        proof.policy, proof.allowance = verdict.POLICY, verdict.remote_allowance(self.tape.work)
        proof.first_gap = 0.5
        open_proof(proof, array("d", [lower, *sorted([cut for cut in cuts if lower < cut < upper]), upper]))
        outcome = self._split(_FIRST_SHARE, True)
        if self.discrete and proof.unresolved and outcome == splitting.DONE:
            self._pin_integers()
        best = Cell.from_address(proof.cells.address + proof.best * CELL.itemsize)
        x, value = best.left / 2 + best.right / 2, best.seen
        if outcome == splitting.HUGE_VALUE:
            raise huge_value_error(self.tape, self.domain, x, value)
        if outcome == splitting.FULL:
            return Obstacle(f"its bounds are still loose after {self._limit:,} intervals")
        if value == -inf or proof.squeeze_mass == -inf:
            self._refuse_if_undefined_everywhere()
            return Obstacle("no interval of positive density was found")
        if value <= -LARGEST_VALUE:
            raise error_at(faults.TOO_LARGE, x, value)
        if isinstance(proved := verdict.of_cells(proof, self.target), Obstacle):
            return proved
        if needs_settling(proof, end) and (code := self._settle(end)):
            place, reach = proof.place, _FEW_FLOATS * abs(proof.place)
            if code == POLE and reach and self.tape.enclose(place - reach, place + reach).value[1] < inf:
                raise error_at(faults.TOO_NARROW, place, value)  # a peak, of which floats see only the tails
            advice = RANGE_ADVICE if self.comparison.formula.hazards else CANCELLING_ADVICE
            if isinstance(problem := ending_problem(code, proof, self.domain, advice), Obstacle):
                return problem
            if not self.comparison.formula.hazards and isnan(self.evaluate(x := self.place(x))):
                raise self.probe.failure(x, nan)  # as for sin(x - inf), which intervals take for noise
            raise problem
        self.proved = proved if self.poles is None else cast(Domain, verdict.of_cells(proof, self.target))
        self._lay()
        if self.poles is None:  # else the highest cell lies at one, however wide the density is
            self.check_resolution(x, value)
        return None

    def _refuse_if_undefined_everywhere(self) -> None:
        """The function must agree in the middle of each cell. No other domain would help then, and no search."""
        cells = self.cells
        if not np.isnan(cells["noise"]).all():
            return
        places = sorted(map(self.place, (cells["left"] / 2 + cells["right"] / 2).tolist()), key=abs, reverse=True)
        if all(isnan(self.evaluate(x)) for x in places[-_UNDEFINED_CHECKS:]):
            error = self.probe.failure(x := places[-1], nan)
            raise undefined_everywhere(x) if isinstance(error, DensityValueError) else error

    def _settle(self, end: float) -> int:
        """Gives the code of what `settle_ends` could not settle."""
        code = settle_ends(self._proof, *self.domain, end, nan)
        if code == CROWDED and (poles := flatten_poles(self.cells, self.tape, self.domain)).size:
            self.poles = poles
            sort_cells(self._proof, np.empty(self._proof.count * CELL_FLOATS))
            return settle_ends(self._proof, *self.domain, end, nan)
        return code

    def _split(self, share: float, opening: bool) -> int:
        if self._bins:
            self._bins[0].share = share
        try:
            while (outcome := split_cells(self._proof, share, opening)) == splitting.FULL:
                if self._proof.cells.length >= self._limit:
                    break
                storage = np.empty(min(4 * self._proof.cells.length, self._limit) * CELL_FLOATS)
                storage[: self._storage.size] = self._storage
                self._attach(storage, self._proof)
        finally:
            sort_cells(self._proof, np.empty(self._proof.count * CELL_FLOATS))
        return outcome

    def _modes(self) -> tuple[float, ...]:
        """The centres of the heaviest cells that are higher than their neighbours, if there are several."""
        cells = self.cells
        seen = np.r_[-inf, cells["seen"], -inf]
        tops = cells[(seen[1:-1] > seen[:-2]) & (seen[1:-1] >= seen[2:]) & (cells["weight"] > self._proof.weight - 20)]
        tops = tops[np.argsort(-tops["weight"])[: 4 if tops.size > 1 else 0]]
        return tuple(map(self.place, (tops["left"] / 2 + tops["right"] / 2).tolist()))

    def audit(self, draws: int) -> None:
        if draws >= self.next_audit:
            self.comparison.audit(self, draws)
            self.next_audit = next_look(draws)

    def _pin_integers(self) -> None:
        """Where the graph has no bound at one integer, as for 0 / 0, the function's own value is one."""
        cells = self.cells
        for i in np.flatnonzero((cells["basis"] == UNRESOLVED) & (cells["right"] - cells["left"] == 1.0))[
            :_MOST_PINNED
        ]:
            if (value := self.evaluate(x := float(cells["left"][i] + 0.5))) < inf or not self._is_beside_mass(i):
                cell = Cell.from_address(self._proof.cells.address + int(i) * CELL.itemsize)
                cell.high = cell.low = cell.mass = cell.squeeze_mass = cell.seen = cell.weight = (
                    value if value < inf else -inf
                )
                cell.over, cell.under, cell.noise, cell.gap_mass, cell.basis = 0.0, 0.0, 0.0, -inf, PROVED
            else:
                raise self.probe.failure(x, value)
        self._split(_FIRST_SHARE, True)

    def _is_beside_mass(self, i: Any) -> bool:
        return self.cells["seen"][max(i - 1, 0) : i + 2].max() > self._proof.squeeze_mass - 30.0

    def _verify_undefined(self, cells: np.ndarray, may_be_undefined: Callable[[], bool]) -> None:
        for first, stop in runs(np.isnan(cells["noise"]))[:_UNDEFINED_CHECKS]:
            left, right = float(cells[first]["left"]), float(cells[stop - 1]["right"])
            cell = cells[first if self.shares_below(left)[0] > 0.5 else stop - 1]
            x = self.place(float(cell["left"] / 2 + cell["right"] / 2))
            try:
                value = self.evaluate(x)
            except Exception:
                if self.is_near_mass(left, right):
                    raise
                continue
            self.comparison.weigh(self, x, value)
            if isnan(value) and not self.allows_undefined and self.is_near_mass(left, right):
                error = self.probe.failure(x, value)
                self.allows_undefined = self._vanishes_beside(first, stop) and may_be_undefined()
                if not self.allows_undefined:
                    raise error

    def _vanishes_beside(self, first: int, stop: int) -> bool:
        """Whether the density falls to zero towards the undefined cells, as that of gamma(5) does at 0."""
        beside = self.cells[max(first - 1, 0) : stop + 1]
        return all(self.tape.enclose(cell["left"], cell["right"]).value[0] == -inf for cell in beside) and all(
            cell["high"] < self.engine.hull.best + 1.0 for cell in beside
        )

    def check_value(self, x: float, value: float) -> float:
        if not isnan(weighed := self.comparison.weigh(self, x, value)):
            return min(weighed, self.tape.enclose(x, x).value[1]) if self.comparison.floored else weighed
        if not self.allows_undefined and self.is_near_mass(x, x):
            raise self.probe.failure(x, value)
        return -inf

    def repair(self, violation: BoundViolation, repairs: int) -> Obstacle:
        return Obstacle(str(violation), (*self._modes(), violation.x))

    def refine(self, draws: float) -> None:
        # A split costs as much as this many evaluations of the user's function, and spares three in four of its cell's.
        share = min(max(self.tape.work / 10, 0.5), 60.0) / draws
        if share < _FIRST_SHARE:
            self._split(share, False)
            self._lay()
            self.plans.append(draws)

    def survey(self) -> Survey:
        self._proof.least_gap = _FEATURE
        self._split(_FEATURE_SHARE, False)
        self._lay()
        cells = self.cells
        around = runs((cells["basis"] == UNRESOLVED) & (cells["mass"] > -inf))
        poles = [float(cells["left"][first] / 2 + cells["right"][stop - 1] / 2) for first, stop in around]
        return Survey(self.engine, vectorised(self.engine, self.tape), poles)

    def describe(self) -> list[str]:
        return [f"bounds proved on {self.proved}", f"{self.engine.hull.count} cells"]

    def state(self) -> dict[str, object]:
        """The proof is made again from these, so that no pickle holds a tape."""
        return {"plans": list(self.plans)}
