"""Bounds that interval arithmetic proves on a formula, cell by cell."""

from array import array
from collections.abc import Callable
from ctypes import addressof, c_char
from math import inf, isnan, nan
from typing import Any, Self

import numpy as np

from .._graph.tape import Tape
from .._kernels.hull import faults
from .._kernels.hull.noise import NOISE
from .._kernels.hull.state import LARGEST_INTEGER
from .._kernels.proof import splitting
from .._kernels.proof.cell import UNRESOLVED, Cell
from .._kernels.proof.ordering import sort_cells, spot_checks
from .._kernels.proof.splitting import Proof, open_proof, split_cells
from .._kernels.search.settling import LARGEST_VALUE
from .._kernels.tape.interpreter import load
from .._kernels.tape.intervals import LARGEST
from .._runtime.arguments import Array
from .._runtime.messages import error_at
from .._runtime.threads import Poll
from .._trace.tracing import Formula
from . import comparison, verdict
from .base import BoundViolation, Obstacle, Survey, Target
from .piecewise import CELL, CELL_FLOATS, PiecewiseBounds
from .tails import Ends, need_settling, runs, soaring_error
from .vectorised import vectorised

MOST_CELLS, FEWEST_CELLS = 1 << 16, 600
MOST_WORK = 30_000_000  # operations times cells; a few seconds. A long formula may still have FEWEST_CELLS
_FIRST_CELLS = 256
_FIRST_SHARE = 0.05  # of the mass that one cell may leave in its gap, before any draws are planned
_CHECKS = (3e-6, 0.03, 0.3, 0.7, 0.97, 1 - 3e-6)  # the quantiles at which the function must agree with its graph
_CHECK_ROWS = array("d", [number for share in _CHECKS for number in (share, 0.0, 0.0)])
_UNDEFINED_CHECKS = 8
_FEATURE, _FEATURE_SHARE = 0.25, 1e-14  # what `survey` leaves no room for: a rise in log-density, on so much mass


class ProvedBounds(PiecewiseBounds):
    stored_as = "proved"

    def __init__(self, target: Target, formula: Formula) -> None:
        super().__init__(target)
        self.formula, self.tape = formula, Tape(formula.nodes)
        self.plans: list[float] = []
        self.lenient = False  # whether the function may be undefined beside its mass
        self._limit = min(MOST_CELLS, max(FEWEST_CELLS, MOST_WORK // self.tape.work))
        self._attach(np.empty(_FIRST_CELLS * CELL_FLOATS), Proof())

    def _attach(self, storage: np.ndarray, proof: Proof) -> None:
        tape = self.tape
        self._storage, self._proof, self._registers, self._poll = storage, proof, tape.new_registers(), Poll()
        load(proof.program, tape.code, tape.data, self._registers, id(self._poll))
        proof.cells.address, proof.cells.length = (
            addressof(c_char.from_buffer(storage.data)),
            storage.size // CELL_FLOATS,
        )

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self), plans=list(self.plans), violations={})
        duplicate._new_engine(self._proof.count)
        duplicate._attach(self._storage.copy(), Proof.from_buffer_copy(self._proof))
        duplicate._lay()
        return duplicate

    @property
    def cells(self) -> np.ndarray:
        return np.ndarray(self._proof.count, CELL, self._storage.data)

    def _lay(self) -> None:
        self.lay(self._storage[: self._proof.count * CELL_FLOATS])

    def prove(self, hints: Array | None, forgives: Callable[[], bool]) -> Obstacle | None:
        """Cover the domain with cells. `forgives` says whether the function may be undefined beside its mass."""
        if obstacle := self._cover(hints):
            return obstacle._replace(evidence=self._modes())
        try:
            self._verify(forgives)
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
        open_proof(proof, array("d", [lower, *sorted([cut for cut in cuts if lower < cut < upper]), upper]))
        outcome = self._split(_FIRST_SHARE, True)
        best = Cell.from_address(proof.cells.address + proof.best * CELL.itemsize)
        x, value = best.left / 2 + best.right / 2, best.seen
        if outcome == splitting.SOARING:
            raise soaring_error(self.tape, self.domain, x, value)
        if outcome == splitting.FULL:
            return Obstacle(f"its bounds are still loose after {self._limit:,} intervals")
        if value == -inf or proof.squeeze_mass == -inf:
            return Obstacle("no interval of positive density was found")
        if value <= -LARGEST_VALUE:
            raise error_at(faults.TOO_LARGE, x, value)
        if isinstance(proved := verdict.of_cells(proof, self.target), Obstacle):
            return proved
        if need_settling(proof, end) and (obstacle := Ends(self.tape, self.cells, self.domain, proof, end).settle()):
            return obstacle
        self.proved = proved
        self._lay()
        self.check_resolution(x, value)
        return None

    def _split(self, share: float, opening: bool) -> int:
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

    def _verify(self, forgives: Callable[[], bool]) -> None:
        spot_checks(self._proof, self.engine.hull, rows := _CHECK_ROWS[:])
        with np.errstate(all="ignore"):
            for x, low, high in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
                if self.domain[0] < x < self.domain[1]:
                    if not low - NOISE <= (value := self.probe.value(x)) <= high + NOISE:
                        self._weigh(x, value)
        self.counts.evaluations += len(_CHECKS)
        if self._proof.undefined:
            self._verify_undefined(self.cells, forgives)

    def _verify_undefined(self, cells: np.ndarray, forgives: Callable[[], bool]) -> None:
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
            self._weigh(x, value)
            if isnan(value) and not self.lenient and self.is_near_mass(left, right):
                error = self.probe.failure(x, value)
                self.lenient = self._vanishes_beside(first, stop) and forgives()
                if not self.lenient:
                    raise error

    def _vanishes_beside(self, first: int, stop: int) -> bool:
        """Whether the density falls to zero towards the undefined cells, as that of gamma(5) does at 0."""
        beside = self.cells[max(first - 1, 0) : stop + 1]
        return all(self.tape.enclose(cell["left"], cell["right"]).value[0] == -inf for cell in beside) and all(
            cell["high"] < self.engine.hull.best + 1.0 for cell in beside
        )

    def _weigh(self, x: float, value: float) -> float:
        return comparison.weigh(self, self.target, self.formula, self.tape, x, value)

    def check_value(self, x: float, value: float) -> float:
        if not isnan(weighed := self._weigh(x, value)):
            return weighed
        if not self.lenient and self.is_near_mass(x, x):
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

    def state(self) -> dict[str, Any]:
        """The proof is made again from these, so that no pickle holds a tape."""
        return {"plans": list(self.plans), "lenient": self.lenient}
