"""A family's tree of boxes: its memory, and drawing from it over arrays."""

from collections.abc import Callable
from ctypes import sizeof
from math import inf, nan
from typing import Any

import numpy as np

from .._bounds import verdict
from .._bounds.comparison import GOLDEN
from .._bounds.proved import FEWEST_CELLS, MOST_WORK
from .._gibbs.rows import RowSet
from .._graph.tape import Pointwise
from .._kernels.family.learning import draw_in_turn, keep_box, learn
from .._kernels.family.lookup import AXES, GRID_BITS, lay_axes
from .._kernels.family.passes import draw_in_passes
from .._kernels.family.proposals import seed_drawer
from .._kernels.family.state import MOST_STAIRS, Axis, Box, Branch, Drawer, Share, Stair, Tree
from .._kernels.hull.state import LARGEST_INTEGER, Counts
from .._kernels.proof.cell import Cell
from .._kernels.tape.interpreter import load
from .._kernels.tape.intervals import LARGEST
from .._native.structs import address_in, dtype_of
from .._runtime.arguments import Array, steps_between
from .._runtime.density import Evaluation
from .._runtime.probe import Probe
from .._runtime.threads import Poll, Task, run_tasks
from .._samplers.base import add_counts
from .model import Model

Alone = Callable[[np.ndarray], None]  # draws for some equal rows that the kernels leave to Python
# 56 MB and at most a few more. Memory that is not written to takes no room, and glibc reuses arrays of under 32 MiB.
_STAIRS, _BOXES = 10**6, 1 << 15
_BLOCK, _WAVE = 1 << 15, 32  # about the rows of one task; and the tasks between turns at rows that no box serves
_THINNING = 96  # of the rows, for the sample that the tree learns from
_IN_PASSES = 0.3  # what an evaluation costs there, against one by itself
_END_IF_CONCAVE = 1e100  # what has died out by here cannot come back, and overflow further out would cost many cells
_ROWS_PER_PROOF = 200  # that hulls draw in its time
_BRANCH, _MOST_SPARE = dtype_of(Branch), 4_000_000  # bytes
_spare: dict[str, dict[str, Array]] = {}  # only one thread can pop it


class Boxes:
    def __init__(self, model: Model) -> None:
        self.model, tape, reduced, self.poll = model, model.tape, model.reduced, Poll()
        tree = self.tree = Tree(width=len(reduced.keys), clipped=not reduced.domain, branch_count=1, price=100.0)
        tree.lower, tree.upper = reduced.domain or (nan, nan)
        end = _END_IF_CONCAVE if model.is_always_concave else LARGEST
        tree.end, size = LARGEST_INTEGER - 0.5 if model.discrete else end, 2 * tree.width
        program, self._arrays = tree.proof.program, _spare.pop("arrays", {})
        for owner, name, count, item in (
            (tree, "branches", 2 * _BOXES, sizeof(Branch)),
            (tree, "ranges", 2 * _BOXES * size, 8),
            (tree, "boxes", _BOXES, sizeof(Box)),
            (tree, "spans", _BOXES * size, 8),
            (tree, "stairs", _STAIRS, sizeof(Stair)),
            (tree, "aliases", _STAIRS, 8),
            (tree, "shares", _STAIRS, sizeof(Share)),
            (tree, "middle_cells", min(MOST_STAIRS // 2, max(FEWEST_CELLS, MOST_WORK // tape.work)), sizeof(Cell)),
            (tree, "box_cells", MOST_STAIRS, sizeof(Cell)),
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
            tree.stair_count * (sizeof(Stair) + 8 + sizeof(Share))
            + tree.box_count * (sizeof(Box) + span)
            + tree.branch_count * (sizeof(Branch) + span)
        )

    def release(self) -> None:
        """Leave its memory to the next tree, since new pages cost a short call much of its time."""
        if self.bytes < _MOST_SPARE:
            _spare["arrays"] = self._arrays

    def state(self) -> dict[str, Any]:
        """The proofs are made again from this, so that no pickle holds a bound."""
        tree, arrays, size = self.tree, self._arrays, 2 * self.tree.width
        branches = arrays["branches"].view(_BRANCH)[: tree.branch_count]
        state = {name: branches[name].copy() for name in Branch.__annotations__}
        state |= {
            "ranges": arrays["ranges"][: size * branches.size].copy(),
            "spans": arrays["spans"][: size * tree.box_count].copy(),
        }
        return state | {name: getattr(tree, name) for name in ("width", "lenient", "price", "proofs")}

    def restore(self, state: dict[str, Any]) -> None:
        tree, arrays, numbers = self.tree, self._arrays, []
        if state["width"] != tree.width:  # another release has found other keys, so it learns anew
            return
        tree.lenient, tree.branch_count = state["lenient"], state["box"].size
        for span in state["spans"].reshape(-1, 2 * tree.width):
            arrays["spans"][span.size * tree.box_count :][: span.size] = span
            room = tree.stair_count + 2 * MOST_STAIRS <= _STAIRS
            numbers.append(tree.box_count - 1 if room and keep_box(tree) else -1)
        branches = arrays["branches"].view(_BRANCH)[: tree.branch_count]
        for name in Branch.__annotations__:
            branches[name] = np.array([*numbers, -1])[state[name]] if name == "box" else state.get(name, -1)
        arrays["ranges"][: state["ranges"].size] = state["ranges"]
        tree.price = state["price"]
        tree.proofs = state["proofs"]
        lay_axes(tree)

    def draw(self, rows: RowSet, probe: Probe, threads: int, counts: Counts, alone: Alone | None) -> bool:
        """Without `alone` it gives up where boxes serve badly. The tree rests while threads draw."""
        size, own, workers = rows.out.size, _Worker(self, rows, probe, self.poll), list[_Worker]()
        count = max(size // _THINNING, min(size, 16))
        own.load(np.arange(count, dtype=np.int64) * (int(GOLDEN * size) | 1) % size, 0, 1)
        most_proofs = inf if alone else self.tree.proofs + 20 + size / _ROWS_PER_PROOF
        learn(self.tree, own.drawer, own.keys, _IN_PASSES * size / count, most_proofs)
        if self.tree.proofs > most_proofs:
            return False
        own.drawer.counts.proposals = own.drawer.counts.squeezed = 0

        def make_worker(poll: Poll) -> Task:
            workers.append(worker := _Worker(self, rows, probe, poll))
            return lambda block: worker.draw_block(block, slice(block * size // blocks, (block + 1) * size // blocks))

        blocks = max(round(size / _BLOCK), 1)
        for first in range(0, blocks, _WAVE):
            run_tasks(min(first + _WAVE, blocks), threads, make_worker, first)
            left = np.sort(np.concatenate([np.empty(0, np.intp), *[part for each in workers for part in each.left]]))
            if not alone and left.size > size // 100:
                return False
            for start in range(0, left.size, _BLOCK // 8):
                if not own.draw_left(left[start : start + _BLOCK // 8], alone):
                    return False
            while workers:
                add_counts(counts, workers.pop().drawer.counts)
        add_counts(counts, own.drawer.counts)
        return True


def answer(probe: Probe, x: float, row: list[Array]) -> Evaluation:
    """For a kernel that asks the user's own function."""
    return float(probe.glances(np.array([x]), tuple(row))[0]), 0.0, 0.0


class _Worker:
    """One thread's view of some rows."""

    def __init__(self, boxes: Boxes, rows: RowSet, probe: Probe, poll: Poll) -> None:
        self.model, self.tree, self.rows, self.probe = boxes.model, boxes.tree, rows, probe
        self.program, self.left = Pointwise(self.model.tape, poll), list[np.ndarray]()
        self.drawer = Drawer(self.program.address, id(self))
        poll.watch(self.drawer.counts)

    def load(self, elements: Any, block: int, lane: int) -> None:
        lower, upper, _, _, *self.parameters = self.rows.take(elements)
        self.bounds = steps_between(lower, upper) if self.model.discrete else (lower, upper)
        outputs, nodes = self.model.outputs
        *keys, self.shift, self.factor = self.model.computed(outputs, [*self.parameters, *self.bounds], nodes)
        self.keys = np.empty((self.rows.out[elements].size, len(keys)))
        for j, column in enumerate(keys):
            self.keys[:, j] = column
        seed_drawer(self.drawer, self.rows.key, block, lane)

    def __call__(self, z: float, address: int) -> Evaluation:
        i = (address - self.keys.ctypes.data) // self.keys.strides[0]
        shift, factor = (np.broadcast_to(each, len(self.keys))[i] for each in (self.shift, self.factor))
        return answer(self.probe, (z - shift) / factor, [column[i : i + 1] for column in self.parameters])

    def _to_x(self, zs: Array) -> np.ndarray:
        """In place. Gives where there is no draw."""
        with np.errstate(all="ignore"):
            if type(self.shift) is not float or self.shift:
                zs -= self.shift
            if type(self.factor) is not float or self.factor != 1.0:
                zs /= self.factor
            return ~((self.bounds[0] < zs) & (zs < self.bounds[1]))

    def draw_block(self, block: int, part: slice) -> None:
        self.load(part, block, 0)
        draw_in_passes(self.tree, self.drawer, self.keys, out := self.rows.out[part])
        unserved = np.isnan(out)
        if (left := self._to_x(out).nonzero()[0]).size:
            out[left] = np.where(unserved[left], nan, inf)  # a draw that floats cannot hold must not just be made again
            self.left.append(left + part.start)
        self.rows.bar.advance(out.size - left.size)

    def draw_left(self, elements: np.ndarray, alone: Alone | None) -> bool:
        self.load(elements, int(elements[0]), 2)
        out, i = np.full(elements.size, nan), 0
        self.keys[(self.rows.out[elements] == inf) | np.isnan(self.shift)] = nan
        while (i := draw_in_turn(self.tree, self.drawer, self.keys, out, i)) < out.size:
            if not alone:
                return False
            same = np.isnan(out)
            for column in (*self.parameters, *self.bounds):
                same &= np.ndim(column) == 0 or column == column[i]
            same[i] = True
            alone(elements[same])
            out[same] = inf
        served = out < inf
        failed = elements[self._to_x(out) & served]
        self.rows.out[elements[served]] = out[served]
        for element in failed[:, None] if alone else ():
            alone(element)  # type: ignore[misc]
        self.rows.bar.advance(out.size)
        return bool(alone or not failed.size)
