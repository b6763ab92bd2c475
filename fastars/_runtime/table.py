"""The size and the memory of a hull's table."""

from math import log2

import numpy as np

from .._kernels.bulk.table import Table, build_table, table_floats
from .._kernels.hull.state import Hull
from .arguments import Array

_SLOTS_SQUARED_PER_DRAW = 4  # balances building a slot against the slow draws that it spares
_CACHED_SLOTS = 2048  # more would fall out of the processor's first cache
_MOST_SLOTS = 8192
_MOST_BURDEN = 1 / 200  # beyond this, halving it gains more than that costs


def make_table(hull: Hull, draws: int) -> tuple[Table, Array]:
    """A table for a run of so many draws, and the array that it points into."""
    size = min(1 << round(log2(_SLOTS_SQUARED_PER_DRAW * draws) / 2), _CACHED_SLOTS)
    table, storage = _build(hull, size)
    while _CACHED_SLOTS <= size < _MOST_SLOTS and (burden := _burden(table)) > max(_MOST_BURDEN, 16 * size / draws):
        size *= 2
        larger = _build(hull, size)
        if _burden(larger[0]) > 0.75 * burden:  # the hull is too loose, or the floats too coarse
            break
        table, storage = larger
    return table, storage


def _build(hull: Hull, size: int) -> tuple[Table, Array]:
    table, storage = Table(), np.empty(table_floats(size, hull.piece_count))
    build_table(hull, table, size, storage)
    return table, storage


def _burden(table: Table) -> float:
    """The share of the slots that are slow. The cells count three times, being that much slower."""
    slots = table.slots
    return 1.0 - (slots.count - 2 * table.cell_mass / slots.mass) / slots.strips.length
