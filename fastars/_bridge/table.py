"""The size and the memory of a hull's table."""

from math import log2

import numpy as np

from .._kernels.drawing.table import Table, build_table, table_floats
from .._kernels.hull.state import Hull
from .arguments import Array

_SLOTS_SQUARED_PER_DRAW = 4  # balances building a slot against the slow draws that it spares
_CACHED_SLOTS = 2048  # more would fall out of the processor's first cache
_MOST_SLOTS = 8192
_MOST_SPARE = 1 / 300  # spare slots beyond this share cost more than that does


def make_table(hull: Hull, draws: int) -> tuple[Table, Array]:
    """A table for a run of so many draws, and the array that it points into."""
    size, table = min(1 << round(log2(_SLOTS_SQUARED_PER_DRAW * draws) / 2), _CACHED_SLOTS), Table()
    while True:
        storage = np.empty(table_floats(size, hull.piece_count))
        build_table(hull, table, size, storage)
        spare = size - table.strips
        if size >= _MOST_SLOTS or spare <= _MOST_SPARE * size or spare * draws < 8 * size * size:
            return table, storage
        size *= 2
