"""A sampler's table as NumPy arrays, decoded without the kernels."""

import numpy as np

from fastars._kernels.hull.state import Piece

CELL = np.dtype([(name, np.int64 if name in ("owner", "strip") else float) for name, _ in Piece._fields_])


def _rows(sampler, rows, floats):
    first = (rows.address - sampler._table_storage.ctypes.data) // 8
    return sampler._table_storage[first : first + floats]


def slots_of(sampler):
    return _rows(sampler, sampler._table.slots, 2 * sampler._table.slots.length)


def cells_of(sampler):
    return _rows(sampler, sampler._table.cells, sampler._table.cell_count * len(CELL)).view(CELL)


def coefficients(sampler):
    """Of each slot's x = left + pace * u + bend * u**2."""
    left, pace = slots_of(sampler).reshape(-1, 2).T.copy()
    return left, pace, (pace.view(np.uint64) << np.uint64(32)).view(float)
