"""Whether a large output should bypass the cache. That is faster on some processors and slower on others.

The draws are the same either way, so each process tries both on its first large outputs.
"""

from collections.abc import Callable
from time import perf_counter

from .arguments import Array

STREAM_FROM = 1 << 21  # draws; a smaller output stays in the cache for whatever reads it next
_TRIALS = 4
_LEAST_GAIN = 1.1  # since the reader of a streamed output finds none of it in the cache

_seconds: dict[tuple[int, bool], list[float]] = {}  # for each draw; by the size's order of magnitude, and the way


def fill_large(fill: Callable[[Array, bool], None], size: int, chunk: Array) -> None:
    """`fill(chunk, streaming)`, for a chunk of an output of that size."""
    usual, streamed = (_seconds.setdefault((size.bit_length() // 2, way), []) for way in (False, True))
    if len(streamed) >= _TRIALS <= len(usual):
        return fill(chunk, _LEAST_GAIN * min(streamed) < min(usual))
    streaming, start = len(streamed) < len(usual), perf_counter()
    fill(chunk, streaming)
    (streamed if streaming else usual).append((perf_counter() - start) / chunk.size)
