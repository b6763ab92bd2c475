"""The size and the memory of a hull's table."""

import functools
from math import log2

import numpy as np

from .._kernels.bulk.table import Table, build_table, table_floats
from .._kernels.hull.state import Hull
from .arguments import Array

_SLOTS_SQUARED_PER_DRAW = 4  # balances building a slot against the slow draws that it spares
_CACHED_SLOTS = 2048  # more would fall out of the processor's first cache
_MOST_SLOTS = 8192
_MOST_BURDEN = 1 / 200  # beyond this, halving it gains more than that costs


@functools.lru_cache(maxsize=256)
def _first_size(draws: int, pieces: int) -> tuple[int, int]:
    """In slots, and in floats."""
    size = min(1 << round(log2(_SLOTS_SQUARED_PER_DRAW * draws) / 2), _CACHED_SLOTS)
    return size, table_floats(size, pieces)


def make_table(hull: Hull, draws: int) -> Array:
    """The storage of a table for a run of so many draws. Kernels take it as the `Table` that it begins with."""
    size, floats = _first_size(draws, hull.piece_count)
    build_table(hull, size, table := np.empty(floats))
    while _CACHED_SLOTS <= size < _MOST_SLOTS and (burden := _burden(table)) > max(_MOST_BURDEN, 16 * size / draws):
        size *= 2
        build_table(hull, size, larger := np.empty(table_floats(size, hull.piece_count)))
        if _burden(larger) > 0.75 * burden:  # the hull is too loose, or the floats too coarse
            break
        table = larger
    return table


def _burden(storage: Array) -> float:
    """The share of the slots that are slow. The cells count three times, being that much slower."""
    table = Table.from_buffer(storage)  # type: ignore[arg-type]
    slots = table.slots
    return 1.0 - (slots.count - 2 * table.cell_mass / slots.mass) / slots.strips.length
