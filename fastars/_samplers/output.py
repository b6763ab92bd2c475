"""Where draws go: any array, a chunk at a time, with or without a progress bar."""

from collections.abc import Callable

import numpy as np

from .._runtime.arguments import Array
from .._runtime.threads import UNSHOWN, Progress

_LARGEST_COPY = 1 << 17  # draws in a chunk that needs a buffer of its own


class Output:
    __slots__ = ("array", "bar", "flat", "size")

    def __init__(self, array: Array, bar: Progress = UNSHOWN) -> None:
        self.array, self.bar, self.size = np.asarray(array), bar, array.size
        self.flat = self.array.reshape(-1) if array.flags.carray else None

    def largest_chunk(self, wanted: int) -> int:
        return wanted if self.flat is not None else min(wanted, _LARGEST_COPY)

    def write(self, start: int, length: int, fill: Callable[[Array], None]) -> None:
        """Let `fill` make the draws from `start` on: `length` of them, or as many as remain."""
        stop = min(start + length, self.size)
        if self.flat is not None:
            fill(self.flat[start:stop])
        else:
            buffer = np.empty(stop - start, self.array.dtype)
            fill(buffer)
            self.array.flat[start:stop] = buffer
        self.bar.advance(stop - start)
