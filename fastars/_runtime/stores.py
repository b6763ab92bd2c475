"""Whether a large output should bypass the cache. That is faster on some processors and slower on others.

The draws are the same either way, so each process times both, and now and then tries the slower way again. Only
successive chunks are compared, since a busy machine can make either look slow.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import perf_counter

from .arguments import Array

STREAM_FROM = 1 << 21  # draws; a smaller output stays in the cache for whatever reads it next
_FEWEST_VOTES, _VOTES = 3, 10  # a process's first chunk is slow either way, and must not decide
_FIRST_PERIOD, _PERIOD = 3, 31  # chunks from one trial to the next; odd, so that not always a call's first is tried


@dataclass
class _Contest:
    streaming: bool = True
    chunks: int = 0
    latest: tuple[bool, float] = (True, 0.0)  # the way, and the seconds for each draw
    gains: tuple[float, ...] = ()  # of streaming, at the latest changes of way

    def next_way(self) -> bool:
        self.chunks += 1
        return self.streaming != (self.chunks % (_FIRST_PERIOD if len(self.gains) < _VOTES else _PERIOD) == 0)

    def record(self, streaming: bool, seconds: float) -> None:
        (way, before), self.latest = self.latest, (streaming, seconds)
        if way != streaming:
            self.gains = (*self.gains, before - seconds if streaming else seconds - before)[-_VOTES:]
            self.streaming = len(self.gains) < _FEWEST_VOTES or median(self.gains) > 0.0


_contests: dict[int, _Contest] = defaultdict(_Contest)  # by the size's order of magnitude


def fill_large(fill: Callable[[Array, bool], None], size: int, chunk: Array) -> None:
    """`fill(chunk, streaming)`, for a chunk of an output of that size."""
    contest = _contests[size.bit_length() // 2]
    streaming, start = contest.next_way(), perf_counter()
    fill(chunk, streaming)
    contest.record(streaming, (perf_counter() - start) / chunk.size)
