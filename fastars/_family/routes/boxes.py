"""A family's tree of boxes: its memory, and drawing from it over arrays."""

from collections.abc import Iterator
from ctypes import sizeof, string_at
from math import inf, nan
from typing import Any

import numpy as np

from ..._bounds import verdict
from ..._bounds.comparison import GOLDEN
from ..._bounds.sources.proved import FEWEST_CELLS, MOST_WORK
from ..._gibbs.rows import ALL, Left, RowSet
from ..._kernels.family.learning import draw_in_turn, keep_box, learn
from ..._kernels.family.lookup import AXES, GRID_BITS, lay_axes
from ..._kernels.family.passes import draw_in_passes
from ..._kernels.family.proposals import seed_drawer
from ..._kernels.family.state import MOST_RECTANGLES, Axis, Box, Branch, Drawer, Rectangle, Share, Tree
from ..._kernels.hull.state import EPSILON, LARGEST_INTEGER, Counts
from ..._kernels.proof.cell import Cell
from ..._kernels.search.settling import NARROWEST
from ..._kernels.tape.interpreter import load
from ..._kernels.tape.intervals import LARGEST
from ..._kernels.tape.steps import PARTIAL
from ..._native.structs import address_in, dtype_of
from ..._runtime.arguments import REALS, Array, steps_between
from ..._runtime.density import ShimResult
from ..._runtime.threads import Poll, Task, run_tasks
from ..._samplers.base import add_counts
from ..._tapes.per_row import cells_of
from ..._tapes.tape import Pointwise
from ..model import Model
from .asking import Asker, Referee
from .pinning import FEWEST_PINNED, patterns_of

# 56 MB and at most a few more. Memory that is not written to takes no room, and glibc reuses arrays of under 32 MiB.
_RECTANGLES, _BOXES = 10**6, 1 << 15
_BLOCK, _WAVE = 1 << 15, 32  # about the rows of one task; and the tasks between turns at rows that no box serves
_THINNING = 96  # of the rows, for the sample that the tree learns from
_IN_PASSES = 0.3  # what an evaluation costs there, against one by itself
_END_IF_CONCAVE = 1e100  # what has died out by here cannot come back, and overflow further out would cost many cells
_ROWS_PER_PROOF = 200  # that hulls draw in its time
# Taking out a location costs digits. A row goes to another route if its shift is so many times the width of its
# density. So does one with a bound that floats resolve far better than the shift, at the second ratio.
LARGEST_SHIFT, _LARGEST_CANCELLING = 1 / NARROWEST, 2.0**24
_LARGEST_FACTOR = 1e250
_BRANCH, _MOST_SPARE = dtype_of(Branch), 4_000_000  # bytes
_spare: dict[str, dict[str, Array]] = {}  # only one thread can pop it


class Boxes:
    def __init__(self, model: Model) -> None:
        self.model, tape, reduced, self.poll = model, model.tape, model.reduced, Poll()
        tree = self.tree = Tree(width=len(reduced.features), clipped=not reduced.domain, branch_count=1, price=100.0)
        tree.lower, tree.upper = reduced.domain or (nan, nan)
        tree.covered, tree.narrowest, self.covered = REALS, inf, REALS
        end = _END_IF_CONCAVE if model.is_always_concave else LARGEST
        tree.end, size = LARGEST_INTEGER - 0.5 if model.discrete else end, 2 * tree.width
        program, self._arrays = tree.proof.program, _spare.pop("arrays", {})
        for owner, name, count, item in (
            (tree, "branches", 2 * _BOXES, sizeof(Branch)),
            (tree, "ranges", 2 * _BOXES * size, 8),
            (tree, "boxes", _BOXES, sizeof(Box)),
            (tree, "spans", _BOXES * size, 8),
            (tree, "rectangles", _RECTANGLES, sizeof(Rectangle)),
            (tree, "aliases", _RECTANGLES, 8),
            (tree, "shares", _RECTANGLES, sizeof(Share)),
            (tree, "middle_cells", min(MOST_RECTANGLES // 2, max(FEWEST_CELLS, MOST_WORK // tape.work)), sizeof(Cell)),
            (tree, "box_cells", MOST_RECTANGLES, sizeof(Cell)),
            (tree, "axes", AXES, sizeof(Axis)),
            (tree, "index", 1 << GRID_BITS, 8),
            (program, "box", size, 8),
        ):
            if name not in self._arrays or self._arrays[name].size != count * item // 8:
                self._arrays[name] = np.empty(count * item // 8)
            rows = getattr(owner, name)
            rows.address, rows.length = address_in(self._arrays[name]), count
        self._arrays["registers"] = registers = tape.new_registers()
        load(program, tape.code, tape.data, registers, id(self.poll))
        program.invariant, program.lattice = tape.invariant, model.discrete
        tree.proof.policy = verdict.POLICY
        tree.proof.allowance = verdict.remote_allowance(tape.work)
        tree.proof.first_gap = inf
        self._arrays["branches"].view(_BRANCH)[0] = 0, nan, 0, -1, 0.0, 0, 0, -1
        self._arrays["ranges"][:size], self._arrays["index"][:] = [inf, -inf] * tree.width, 0

    @property
    def bytes(self) -> int:
        tree, span = self.tree, 16 * self.tree.width
        return (
            tree.rectangle_count * (sizeof(Rectangle) + 8 + sizeof(Share))
            + tree.box_count * (sizeof(Box) + span)
            + tree.branch_count * (sizeof(Branch) + span)
        )

    def release(self) -> None:
        """Leave its memory to the next tree, since new pages cost a short call much of its time."""
        if self.bytes < _MOST_SPARE:
            _spare["arrays"] = self._arrays

    def state(self) -> dict[str, object]:
        """The proofs are made again from this, so that no pickle holds a bound."""
        tree, arrays, size = self.tree, self._arrays, 2 * self.tree.width
        branches = arrays["branches"].view(_BRANCH)[: tree.branch_count]
        state = {name: branches[name].copy() for name in Branch.__annotations__}
        state |= {
            "ranges": arrays["ranges"][: size * branches.size].copy(),
            "spans": arrays["spans"][: size * tree.box_count].copy(),
        }
        return state | {name: getattr(tree, name) for name in ("width", "allows_undefined", "price", "proofs")}

    def restore(self, state: dict[str, Any]) -> None:
        tree, arrays, numbers = self.tree, self._arrays, []
        if state["width"] != tree.width:  # another release has found other features, so it learns anew
            return
        tree.allows_undefined = self.model.allows_undefined = state["allows_undefined"]
        tree.branch_count = state["box"].size
        for span in state["spans"].reshape(-1, 2 * tree.width):
            arrays["spans"][span.size * tree.box_count :][: span.size] = span
            room = tree.rectangle_count + 2 * MOST_RECTANGLES <= _RECTANGLES
            numbers.append(tree.box_count - 1 if room and keep_box(tree) else -1)
        branches = arrays["branches"].view(_BRANCH)[: tree.branch_count]
        for name in Branch.__annotations__:
            branches[name] = np.array([*numbers, -1])[state[name]] if name == "box" else state.get(name, -1)
        arrays["ranges"][: state["ranges"].size] = state["ranges"]
        tree.price = state["price"]
        tree.proofs = state["proofs"]
        lay_axes(tree)

    def draw(self, rows: RowSet, referee: Referee, threads: int, counts: Counts, if_cheap: bool) -> Iterator[Left]:
        """Yields the rows that it cannot serve. The tree rests while threads draw."""
        size, own, workers = rows.out.size, _Worker(self, rows, referee, self.poll), list[_Worker]()
        count, self.tree.allows_undefined = max(size // _THINNING, min(size, 16)), self.model.allows_undefined
        own.load(np.arange(count, dtype=np.int64) * (int(GOLDEN * size) | 1) % size, 0, 1)
        most_proofs = self.tree.proofs + 20 + size / _ROWS_PER_PROOF if if_cheap else inf
        learn(self.tree, own.drawer, own.features, _IN_PASSES * size / count, most_proofs)
        if self.tree.proofs > most_proofs:
            yield ALL
            return
        own.drawer.counts.proposals = own.drawer.counts.squeezed = 0

        def make_worker(poll: Poll) -> Task:
            workers.append(worker := _Worker(self, rows, referee, poll))
            return lambda block: worker.draw_block(block, slice(block * size // blocks, (block + 1) * size // blocks))

        blocks = max(round(size / _BLOCK), 1)
        for first in range(0, blocks, _WAVE):
            run_tasks(min(first + _WAVE, blocks), threads, make_worker, first)
            left = np.sort(np.concatenate([np.empty(0, np.intp), *[part for each in workers for part in each.left]]))
            if if_cheap and left.size > size // 100:
                yield left
            else:
                for start in range(0, left.size, _BLOCK // 8):
                    yield from own.draw_left(left[start : start + _BLOCK // 8])
            for worker in (*workers, own):
                add_counts(counts, worker.drawer.counts)
                worker.drawer.counts = Counts(poll=worker.drawer.counts.poll)
                self.covered = verdict.common_range(self.covered, worker.covered)
            workers.clear()

    def look_into(self, drawer: Drawer, z: float) -> ShimResult:
        """For a kernel's `Doubt`. Raises if the enclosure of that one value is outside the bounds too."""
        doubt, tape, slack = drawer.doubt, self.model.tape, verdict.POLICY.contradiction / 2
        features = np.frombuffer(string_at(doubt.row, 8 * self.tree.width))
        value, base = tape.enclose(z, z, features), tape.enclose(doubt.anchor, doubt.anchor, features)
        low, high = value.value[0] - base.value[1], value.value[1] - base.value[0]
        if max(value.state, base.state) < PARTIAL and (low > doubt.high + slack or high < doubt.low - slack):
            raise verdict.contradiction(f"a row whose shape depends on {tuple(features.tolist())}")
        return 0.0, 0.0, 0.0


def _ends(column: Array | float) -> tuple[float, float]:
    """Its least and its greatest value."""
    return (column, column) if isinstance(column, float) else (float(column.min()), float(column.max()))


class _Worker:
    """One thread's view of some rows."""

    def __init__(self, boxes: Boxes, rows: RowSet, referee: Referee, poll: Poll) -> None:
        self.boxes, self.model, self.tree, self.rows = boxes, boxes.model, boxes.tree, rows
        self.asker = Asker(referee, rows)
        self.program, self.left = Pointwise(self.model.tape, poll), list[np.ndarray]()
        self.drawer, self.covered = Drawer(self.program.address, id(self)), REALS
        poll.watch(self.drawer.counts)

    def load(self, elements: Left, block: int, lane: int) -> None:
        lower, upper, _, _, *self.parameters = self.rows.take(elements)
        self.bounds = steps_between(lower, upper) if self.model.discrete else (lower, upper)
        *features, self.shift, self.factor = self.model.features_of(self.parameters, self.bounds)
        self.features = cells_of(features, self.rows.out[elements].size)
        self.asker.load(self.features, self.parameters, elements)
        self.factors = _ends(self.factor)
        self.is_moved = type(self.shift) is not float or bool(self.shift)
        if self.is_moved:
            least, most = _ends(self.shift)
            self.largest_shift = max(-least, most)
            if not self.largest_shift < inf:
                self.features[~np.isfinite(np.broadcast_to(self.shift, len(self.features)))] = nan
        seed_drawer(self.drawer, self.rows.key, block, lane)

    def __call__(self, z: float, address: int) -> ShimResult:
        if not address:
            return self.boxes.look_into(self.drawer, z)
        i = self.asker.position(address)
        shift, factor = (np.ravel(each).item(i % np.size(each)) for each in (self.shift, self.factor))
        return self.asker.answer((z - shift) / factor, i) if factor else (nan, 0.0, 0.0)

    def _loses_digits(self) -> np.ndarray | bool:
        """Which rows floats cannot hold in x, or cannot hold once they are moved. It does not depend on their draws."""
        lost: np.ndarray | bool = False
        if not 1 / _LARGEST_FACTOR < self.factors[0] <= self.factors[1] < _LARGEST_FACTOR:
            sizes = np.abs(self.factor)
            lost = (sizes < 1 / _LARGEST_FACTOR) | (sizes > _LARGEST_FACTOR)
        width = self.tree.narrowest
        if self.is_moved and self.tree.clipped:
            width = min(width, np.fmin.reduce(widths := self.features[:, -1] - self.features[:, -2]))
            if not self.largest_shift < _LARGEST_CANCELLING * width:
                nearest, shifts = np.minimum(*map(abs, self.bounds)) * np.abs(self.factor), np.abs(self.shift)
                coarse = shifts > _LARGEST_CANCELLING * np.minimum(widths, self.tree.narrowest)
                lost = lost | (coarse & (16 * nearest < shifts)) | (shifts > LARGEST_SHIFT * widths)
        if self.is_moved and not self.largest_shift < LARGEST_SHIFT * self.tree.narrowest:
            lost = lost | (np.abs(self.shift) > LARGEST_SHIFT * self.tree.narrowest)
        return lost

    def _to_x(self, zs: Array) -> np.ndarray:
        """In place. Gives the places of the rows that are left: with NaN if they have no draw, else with inf."""
        lower, upper = self.bounds
        with np.errstate(all="ignore"):
            lost, is_fixed = self._loses_digits(), np.size(lower) == np.size(upper) == 1
            if self.is_moved:
                zs -= self.shift
            if type(self.factor) is not float or self.factor != 1.0:
                zs /= self.factor
            self._note_covered(is_fixed)
            if is_fixed and lost is False and lower < np.fmin.reduce(zs) and np.fmax.reduce(zs) < upper:
                return np.flatnonzero(np.isnan(zs))
            inside = (lower < zs) & (zs < upper)
            odd = np.flatnonzero(~inside if lost is False else ~inside | lost)
            if not odd.size:
                return odd
            lower, upper, lost = (np.broadcast_to(each, zs.shape)[odd] for each in (lower, upper, lost))
            rounded = np.isfinite(zs[odd]) & ~lost  # onto a bound; the nearest float inside stands for it
            inside = np.clip(zs[odd], np.nextafter(lower, inf), np.nextafter(upper, -inf))
            zs[odd] = np.where(rounded, inside, np.where(np.isnan(zs[odd]) & ~lost, nan, inf))
            return odd[~rounded]

    def _note_covered(self, is_fixed: bool) -> None:
        """`is_fixed` if the rows have the same bounds."""
        covered, inset = tuple(self.tree.covered), self.model.discrete / 2
        if covered == REALS:
            return
        shift_is_lost = not self.is_moved or self.largest_shift < EPSILON * min(map(abs, covered))
        if is_fixed and shift_is_lost and self.factors[0] > 0.0:  # the two extreme factors speak for all rows
            lower = max(covered[0] / factor for factor in self.factors) + inset
            upper = min(covered[1] / factor for factor in self.factors) - inset
            lower, upper = lower if lower > self.bounds[0] else -inf, upper if upper < self.bounds[1] else inf
        else:
            first, second = ((z - self.shift) / self.factor for z in covered)
            lowers, uppers = np.minimum(first, second) + inset, np.maximum(first, second) - inset
            lower = float(np.where(lowers > self.bounds[0], lowers, -inf).max())
            upper = float(np.where(uppers < self.bounds[1], uppers, inf).min())
        self.covered = verdict.common_range(self.covered, (lower, upper))

    def draw_block(self, block: int, part: slice) -> None:
        self.load(part, block, 0)
        draw_in_passes(self.tree, self.drawer, self.features, out := self.rows.out[part])
        if (left := self._to_x(out)).size:
            self.left.append(left + part.start)
        self.rows.bar.advance(out.size - left.size)

    def draw_left(self, elements: np.ndarray) -> Iterator[np.ndarray]:
        """One at a time, while the tree learns. A draw that floats could not hold must not just be made again."""
        self.load(elements, int(elements[0]), 2)
        passed = (self.rows.out[elements] == inf) | ~np.isfinite(self.features).all(axis=1)  # on to the next route
        out, waiting, i = np.where(passed, inf, nan), passed.copy(), 0
        patterns: np.ndarray | None = None  # most calls have no row that fails
        while (i := draw_in_turn(self.tree, self.drawer, self.features, out, i)) < out.size:
            same = np.isnan(out)
            for column in (*self.parameters, *self.bounds):
                if np.ndim(column):  # row i must be among them, or the kernel would stop at it again
                    same &= np.isnan(column) if np.isnan(column[i]) else column == column[i]
            patterns = patterns_of(self.parameters, out.size) if patterns is None else patterns
            if patterns[i] and (alike := np.isnan(out) & (patterns == patterns[i])).sum() >= FEWEST_PINNED:
                same = alike
            out[same], passed[same] = inf, True
            same[:i], waiting[:i] = waiting[:i], False
            yield elements[same]
            self.tree.allows_undefined = self.model.allows_undefined
        left = np.zeros(out.size, bool)
        left[self._to_x(out)] = True
        self.rows.out[elements[~left]] = out[~left]
        self.rows.bar.advance(out.size - int(left.sum()))
        yield elements[waiting | (left & ~passed)]
