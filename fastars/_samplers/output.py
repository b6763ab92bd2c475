"""Where draws go: any array, a chunk at a time, with or without a progress bar."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.arguments import Array

_LARGEST_COPY = 1 << 17  # draws in a chunk that needs a buffer of its own


class Output:
    __slots__ = ("array", "bar", "flat", "size")

    def __init__(self, array: Array, bar: Any = None) -> None:
        self.array, self.bar, self.size = np.asarray(array), bar, array.size
        self.flat = self.array.reshape(-1) if array.flags.carray else None

    def largest_chunk(self, wanted: int) -> int:
        return wanted if self.flat is not None else min(wanted, _LARGEST_COPY)

    def restart(self) -> None:
        """The draws are to be made again."""
        if self.bar is not None:
            self.bar.reset()

    def write(self, start: int, length: int, fill: Callable[[Array], None]) -> None:
        """Let `fill` make the draws from `start` on: `length` of them, or as many as remain."""
        stop = min(start + length, self.size)
        if self.flat is not None:
            fill(self.flat[start:stop])
        else:
            buffer = np.empty(stop - start, self.array.dtype)
            fill(buffer)
            self.array.flat[start:stop] = buffer
        if self.bar is not None:
            with self.bar.get_lock():
                self.bar.update(stop - start)
