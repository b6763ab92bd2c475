"""The user's own function, for a kernel whose formula has no value at a proposal.

The kernel must not give such a row up to the next route. That would reject the place, and accept all others.
"""

from collections.abc import Sequence

import numpy as np

from ..._runtime.density import ShimResult
from ..._runtime.probe import Probe


class Asker:
    """One thread's. A kernel calls it with a place and the address of a row's cells."""

    def __init__(self, probe: Probe) -> None:
        self.probe = probe

    def load(self, cells: np.ndarray, parameters: Sequence[np.ndarray]) -> None:
        self.cells, self.parameters = cells, parameters

    def element(self, address: int) -> int:
        return (address - self.cells.ctypes.data) // self.cells.strides[0]

    def answer(self, x: float, element: int) -> ShimResult:
        return self.probe.value_in_row(x, [column.item(element) for column in self.parameters]), 0.0, 0.0

    def __call__(self, x: float, address: int) -> ShimResult:
        return self.answer(x, self.element(address))
