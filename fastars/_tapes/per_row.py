"""The part of a family's graph that holds no x. It is computed once for each row, and for many rows at once."""

from collections.abc import Sequence

import numpy as np

from .._graph.folding import compute
from .._graph.nodes import SUMS, Node, all_in_order, in_order
from .._kernels.tape import steps
from .._kernels.tape.steps import CONSTANT
from .._runtime.arguments import Array
from .._runtime.threads import Poll
from .tape import Pointwise, Tape

_JUMPS = {steps.LESS, steps.LESS_EQUAL, steps.EQUAL, steps.FLOOR, steps.PIECEWISE_CONSTANT}


def per_row(nodes: list[Node]) -> set[Node]:
    """The nodes that are one number in each row.

    A jump after a long sum is not among them. The sum's last digits are not the user's, so a tape must look for a tie.
    """
    steady, summed = set[Node](), set[Node]()
    for each in nodes:
        if each.varies or not all(part in steady for part in each.inputs):
            continue
        if not each.whole and (each.op in SUMS or not summed.isdisjoint(each.inputs)):
            summed.add(each)
        if each.op not in _JUMPS or summed.isdisjoint(each.inputs):
            steady.add(each)
    return {each for each in steady if not each.shape}


def frontier(root: Node, nodes: list[Node]) -> list[Node]:
    """Those of them through which the parameters enter the rest."""
    free = per_row(nodes)
    used = in_order(root, leaves=free)
    return [each for each in used if each in free and each.op != CONSTANT]


class RowValues:
    """Computes some such nodes from columns of the `inputs`: by NumPy, and their sums by a tape."""

    def __init__(self, wanted: Sequence[Node], inputs: Sequence[Node]) -> None:
        self.wanted, self.inputs = wanted, inputs
        self._nodes = [each for each in all_in_order(wanted) if not each.shape]
        self._sums: dict[Node, tuple[Tape, list[Node]]] = {}
        for each in self._nodes:
            if each.op in SUMS:
                scalars = [part for part in in_order(each.inputs[0], arrays_only=True) if not part.shape]
                given = list(dict.fromkeys([*scalars, *each.inputs[1:]]))
                self._sums[each] = Tape(in_order(each, leaves=given), given), given

    def __call__(self, columns: Sequence[np.ndarray | float]) -> list[Array | float]:
        known: dict[Node, np.ndarray | float] = dict(zip(self.inputs, columns, strict=False))
        with np.errstate(all="ignore"):
            for each in self._nodes:
                if each in self._sums:
                    tape, given = self._sums[each]
                    cells = cells_of([known[part] for part in given])
                    sums = Pointwise(tape, Poll()).values(np.zeros(len(cells)), cells)
                    known[each] = sums if len(sums) > 1 else sums[0]
                elif each.inputs:
                    known[each] = compute(each.op, [known[part] for part in each.inputs], each.detail)
                elif each.op == CONSTANT:
                    known[each] = each.detail
        return [value if type(value := known[each]) is float else np.asarray(value, float) for each in self.wanted]


def cells_of(columns: Sequence[np.ndarray | float], count: int | None = None) -> Array:
    """A row for each element of some columns, of which any may be one number."""
    cells = np.empty((max(map(np.size, columns), default=1) if count is None else count, len(columns)))
    for j, column in enumerate(columns):
        cells[:, j] = column
    return cells
