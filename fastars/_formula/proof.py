"""Bounds that are proved from a formula, and the check of the user's own function against them."""

from array import array
from collections.abc import Callable
from math import copysign, exp, inf, isfinite, isnan, log, nan
from typing import Any

import numpy as np

from .._bridge.arguments import Array, Domain
from .._bridge.messages import RANGE_ADVICE, error_at
from .._bridge.threads import Poll
from .._bridge.tiling import Objection, Probe, Tiling
from .._errors import SamplingError
from .._kernels.formula.intervals import LARGEST
from .._kernels.formula.steps import UNDEFINED
from .._kernels.hull import faults
from .._kernels.hull.noise import NOISE
from .._kernels.hull.state import LARGEST_INTEGER
from .._kernels.methods.proved import NOTHING, SMALLEST, UNRESOLVED, Cell
from .._kernels.search import splitting
from .._kernels.search.ordering import lay_cells, sort_cells, spot_checks
from .._kernels.search.settling import LARGEST_VALUE
from .._kernels.search.splitting import Proof, connect_proof, open_proof, split_cells
from .ends import MOST_DROPPED, MOST_UNPROVED, Ends, runs
from .folding import range_failure
from .graph import Unreadable
from .program import Steps
from .reading import Formula

MOST_CELLS, FEWEST_CELLS = 1 << 16, 600
MOST_WORK = 30_000_000  # operations times cells; a few seconds. A long formula may still have FEWEST_CELLS
_CELL = np.dtype([(name, np.int64 if kind is int else np.float64) for name, kind in Cell.__annotations__.items()])
_CELL_BYTES, _CELL_FLOATS = _CELL.itemsize, _CELL.itemsize // 8
_MOST_REMOTE, _FEWEST_REMOTE = 64, 24  # splits on each side, far from the mass; a distant needle takes about 30
_FIRST_CELLS = 256
_FIRST_SHARE = 0.05  # of the mass that one cell may leave in doubt, before any draws are planned
_CHECKS = (3e-6, 0.03, 0.3, 0.7, 0.97, 1 - 3e-6)  # the quantiles at which the function must agree with its graph
_CHECK_ROWS = array("d", [number for share in _CHECKS for number in (share, 0.0, 0.0)])
_HARMLESS = 1e-7  # a disagreement, times the share of the mass that it touches
_UNDEFINED_CHECKS = 8
_FEATURE, _FEATURE_SHARE = 0.25, 1e-14  # what `resolve` leaves no room for: a rise in log-density, on so much mass


class Misread(Unreadable, Objection):
    """The function disagrees with its graph at `x`."""

    def __init__(self, x: float, value: float, expected: float) -> None:
        super().__init__(
            f"it acts differently on a stand-in for x: logpdf({x!r}) is {value!r}, but reads as {expected!r}"
        )
        self.x = x


class ProvedBounds(Tiling):
    description = "proved"

    def __init__(self, formula: Formula, probe: Probe, domain: Domain) -> None:
        super().__init__(probe, domain)
        self.formula, self.steps = formula, Steps(formula.nodes)
        self.plans: list[float] = []
        self.lenient = False  # whether the function may be undefined beside its mass
        self._limit = min(MOST_CELLS, max(FEWEST_CELLS, MOST_WORK // self.steps.work))
        self._attach(np.empty(_FIRST_CELLS * _CELL_FLOATS), Proof())

    def _attach(self, storage: np.ndarray, proof: Proof) -> None:
        steps = self.steps
        self._storage, self._proof, self._registers, self._poll = storage, proof, steps.new_registers(), Poll()
        connect_proof(proof, steps.code, steps.data, self._registers, id(self._poll), storage)

    def __copy__(self) -> "ProvedBounds":
        twin = object.__new__(ProvedBounds)
        vars(twin).update(vars(self), plans=list(self.plans))
        twin.engine = twin._new_engine(self._proof.count)
        twin._attach(self._storage.copy(), Proof.from_buffer_copy(self._proof))
        twin._lay()
        return twin

    @property
    def cells(self) -> np.ndarray:
        return self._storage[: self._proof.count * _CELL_FLOATS].view(_CELL)

    def open(self, hints: Array | None) -> None:
        """Cover the domain with cells, or raise."""
        proof, end = self._proof, LARGEST_INTEGER - 0.5 if self.discrete else LARGEST
        lower, upper = max(self.domain[0], -end), min(self.domain[1], end)
        cuts = {-1.0, 0.0, 1.0, *(() if hints is None else hints[:: hints.size // 64 + 1].tolist())}
        if self.discrete:
            cuts, proof.program.lattice = {cut // 1 + 0.5 for cut in cuts}, 1
            if not lower < upper:
                raise error_at(faults.TOO_HEAVY, lower, nan, self.domain, True)
        proof.allowance = min(_MOST_REMOTE, max(_FEWEST_REMOTE, 200_000 // self.steps.work))
        open_proof(proof, array("d", [lower, *sorted([cut for cut in cuts if lower < cut < upper]), upper]))
        outcome = self._split(_FIRST_SHARE, True)
        self._sort()
        best, first, last = (
            Cell.from_address(proof.cells.address + i * _CELL_BYTES) for i in (proof.best, 0, proof.count - 1)
        )
        x, value = best.left / 2 + best.right / 2, best.seen
        if outcome == splitting.SOARING:
            raise self._soaring(x, value)
        if outcome == splitting.FULL:
            raise Unreadable(f"its bounds are still loose after {self._limit:,} intervals")
        if value == -inf or proof.sure_mass == -inf:
            raise Unreadable("no interval of positive density was found")
        if value <= -LARGEST_VALUE:
            raise error_at(faults.TOO_LARGE, x, value)
        if proof.unproved_mass > proof.sure_mass + MOST_UNPROVED:
            raise Unreadable("its tails are too heavy for a proof that covers all but 10^-6 of the mass")
        inset = self.discrete / 2
        self.proved = max(proof.lower, self.domain[0]) + inset, min(proof.upper, self.domain[1]) - inset
        outermost = max(first.mass if lower == -end else -inf, last.mass if upper == end else -inf)
        if proof.unresolved or outermost > proof.sure_mass + MOST_DROPPED - 10.0:
            with np.errstate(all="ignore"):
                Ends(self.steps, self.cells, self.domain, proof, end).settle()
        self._lay()
        self.check_resolution(x, value)

    def _split(self, share: float, opening: bool) -> int:
        while (outcome := split_cells(self._proof, share, opening)) == splitting.FULL:
            if self._proof.cells.length >= self._limit:
                break
            storage = np.empty(min(4 * self._proof.cells.length, self._limit) * _CELL_FLOATS)
            storage[: self._storage.size] = self._storage
            self._attach(storage, self._proof)
        return outcome

    def _sort(self) -> None:
        sort_cells(self._proof, np.empty(self._proof.count * _CELL_FLOATS))

    def _lay(self) -> None:
        self.make_room(self._proof.count)
        lay_cells(self.engine.hull, self._storage[: self._proof.count * _CELL_FLOATS])

    def _soaring(self, x: float, value: float) -> Exception:
        """The error for a huge value: it grows without limit towards an end, or it is only a huge constant."""
        for end in (*self.domain, 0.0):
            ladder = [
                end + (x - end) * 2.0**-k if isfinite(end) else x + copysign(1.0, end) * max(abs(x), 1) * 2.0**k
                for k in range(1, 40)
            ]
            values = [
                self.steps.enclose(y, y).value[0]
                for y in ladder
                if self.domain[0] < y < self.domain[1] and abs(y) > SMALLEST
            ]
            values = [each for each in values if each > -inf]
            if values and min(values) >= value and max(values) > 2 * value:
                return error_at(faults.NO_DECAY if abs(end) == inf else faults.POLE, end if isfinite(end) else x, value)
        return error_at(faults.TOO_LARGE, x, value)

    def peaks(self) -> list[float]:
        """The centres of the heaviest cells that are higher than their neighbours."""
        cells = self.cells
        seen = np.r_[-inf, cells["seen"], -inf]
        tops = cells[(seen[1:-1] > seen[:-2]) & (seen[1:-1] >= seen[2:]) & (cells["weight"] > self._proof.weight - 20)]
        tops = tops[np.argsort(-tops["weight"])[:4]]
        return list(map(self.place, (tops["left"] / 2 + tops["right"] / 2).tolist()))

    def verify(self, forgives: Callable[[], bool]) -> None:
        """Compare the function with its graph. `forgives` says whether it may be undefined beside its mass."""
        spot_checks(self._proof, self.engine.hull, rows := _CHECK_ROWS[:])
        with np.errstate(all="ignore"):
            for x, low, high in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
                if (
                    self.domain[0] < x < self.domain[1]
                    and not low - NOISE <= (value := self.probe.value(x)) <= high + NOISE
                ):
                    self.judge(x, value, True)
        self.engine.hull.counts.evaluations += len(_CHECKS)
        if self._proof.undefined:
            self._verify_undefined(forgives)

    def _verify_undefined(self, forgives: Callable[[], bool]) -> None:
        cells = self.cells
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
            self.judge(x, value, True)
            if isnan(value) and not self.lenient and self.is_near_mass(left, right):
                error = self.probe.failure(x, value)
                self.lenient = self._vanishes_beside(first, stop) and forgives()
                if not self.lenient:
                    raise error

    def _vanishes_beside(self, first: int, stop: int) -> bool:
        """Whether the density falls to zero towards the undefined cells, as that of gamma(5) does at 0."""
        beside = self.cells[max(first - 1, 0) : stop + 1]
        return all(self.steps.enclose(cell["left"], cell["right"]).value[0] == -inf for cell in beside) and all(
            cell["high"] < self.engine.hull.best + 1.0 for cell in beside
        )

    def refine(self, draws: float) -> None:
        # A split costs as much as this many evaluations of the user's function, and spares three in four of its cell's.
        share = min(max(self.steps.work / 10, 0.5), 60.0) / draws
        if share < _FIRST_SHARE:
            try:
                self._split(share, False)
            finally:
                self._sort()
            self._lay()
            self.plans.append(draws)

    def resolve(self) -> None:
        self._proof.least_gap = _FEATURE
        self._split(_FEATURE_SHARE, False)
        self._sort()
        self._lay()

    def singular_points(self) -> list[float]:
        cells = self.cells
        around = runs((cells["basis"] == UNRESOLVED) & (cells["mass"] > -inf))
        return [float(cells["left"][first] / 2 + cells["right"][stop - 1] / 2) for first, stop in around]

    def learned(self) -> dict[str, Any]:
        return {"plans": list(self.plans), "lenient": self.lenient}

    def judge(self, x: float, value: float, checking: bool = False) -> float:
        jet = self.steps.enclose(x, x)
        low, high = jet.value
        if jet.state == UNDEFINED or high < NOTHING:
            if value > self.engine.hull.best - 750.0:
                raise Misread(x, value, -inf if high < NOTHING else np.nan)
            if isnan(value) and high > NOTHING and not (checking or self.lenient) and self.is_near_mass(x, x):
                raise self.probe.failure(x, value)
            return -inf
        slack = NOISE + 64 * (high - low)  # the user's sums round more than the kernel's
        if low - slack <= value <= high + slack and value < inf:
            return value
        if (
            not slack < 64.0
            or self._share_at(x, max(high, value if value < inf else -inf)) * _gap(value, high) < _HARMLESS
        ):
            return value if isfinite(value) else high if slack < 64.0 and self.formula.hazards else -inf
        if isfinite(value):
            raise Misread(x, value, high)
        error, failure = self.probe.failure(x, value), range_failure(self.formula.hazards, x)
        if failure and isinstance(error, SamplingError):
            raise SamplingError(
                f"logpdf({x!r}) is {value!r} through {failure}, though the formula's exact value is {high:.6g} and "
                f"there is mass there. Spell it another way: {RANGE_ADVICE}"
            )
        if failure:
            error.add_note(f"This looks like {failure} at {x!r}, where there is mass. {RANGE_ADVICE.capitalize()}")
        raise Misread(x, value, high) if value == -inf else error

    def _share_at(self, x: float, value: float) -> float:
        """At most what part of the mass lies around x, or beyond it."""
        first, middle, third = self.quantiles(0.25, 0.5, 0.75).tolist()
        before, below = self.shares_below(x - self.discrete / 2, x + self.discrete / 2).tolist()
        reach = min(max(abs(x - middle), third - first), *(abs(x - place) for place in (0.0, *self.domain)))
        around = exp(min(value + log(max(reach, SMALLEST, self.discrete)) - self.log_mass, 0.0))
        return around if value > self.steps.enclose(x, x).value[1] + 1.0 else min(around, below, 1.0 - before)


def _gap(value: float, expected: float) -> float:
    """The relative error in the density, or a tenth if it is gross: the function may fail on 10^-6 of the mass."""
    return min(abs(value - expected), 0.1) if isfinite(value) else 0.1
