"""Where draws go: any array, a chunk at a time, with or without a progress bar."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import arguments
from .._runtime.arguments import Array
from .._runtime.threads import UNSHOWN

_LARGEST_COPY = 1 << 17  # draws in a chunk that needs a buffer of its own


class Output:
    __slots__ = ("array", "bar", "flat", "size")
    flat: Array | None

    def __init__(self, size: Any, out: Any, dtype: Any) -> None:
        self.bar = UNSHOWN
        if out is None and type(size) is int and size >= 0:
            self.array = self.flat = np.empty(size, dtype)
        else:
            self.array = np.asarray(arguments.output(size, out, dtype))
            self.flat = self.array.reshape(-1) if self.array.flags.carray else None
        self.size = self.array.size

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
