"""Whether a large output should bypass the cache. That is faster on some processors and slower on others.

The draws are the same either way, so each process times both. It goes on trying the slower way, ever more seldom,
since a busy machine can make either look slow.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from time import perf_counter

from .arguments import Array

STREAM_FROM = 1 << 21  # draws; a smaller output stays in the cache for whatever reads it next
_TRIALS = 3  # the first ones meet page faults and the compiler
_LEAST_GAIN = 1.1  # since the reader of a streamed output finds none of it in the cache


@dataclass
class _Way:
    uses: int = 0
    seconds: float = inf  # the fewest for each draw


_ways: dict[int, tuple[_Way, _Way]] = defaultdict(lambda: (_Way(), _Way()))  # by the size's order of magnitude


def fill_large(fill: Callable[[Array, bool], None], size: int, chunk: Array) -> None:
    """`fill(chunk, streaming)`, for a chunk of an output of that size."""
    usual, streamed = ways = _ways[size.bit_length() // 2]
    streaming = _LEAST_GAIN * streamed.seconds < usual.seconds
    if ways[not streaming].uses < min(ways[streaming].uses, _TRIALS + ways[streaming].uses ** (1 / 3)):
        streaming = not streaming
    way, start = ways[streaming], perf_counter()
    fill(chunk, streaming)
    way.uses, way.seconds = way.uses + 1, min(way.seconds, (perf_counter() - start) / chunk.size)
