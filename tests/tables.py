"""A sampler's table as NumPy arrays, decoded without the kernels."""

import numpy as np

from fastars._kernels.bulk.table import Table
from fastars._kernels.hull.state import Piece

CELL = np.dtype([(name, np.int64 if name in ("owner", "strip") else float) for name, _ in Piece._fields_])


def table_of(sampler):
    return Table.from_buffer(sampler._table)


def _rows(sampler, rows, floats):
    first = (rows.address - sampler._table.ctypes.data) // 8
    return sampler._table[first : first + floats]


def cells_of(sampler):
    return _rows(sampler, table_of(sampler).cells, table_of(sampler).cell_count * len(CELL)).view(CELL)


def coefficients(sampler, tier="slots"):
    """Of x = left + pace * u + bend * u**2, for each place in the tier, used or not."""
    rows = getattr(table_of(sampler), tier).strips
    left, pace = _rows(sampler, rows, 2 * rows.length).reshape(-1, 2).T.copy()
    return left, pace, (pace.view(np.uint64) << np.uint64(32)).view(float)


def strips_of(sampler, tiers=("slots", "fine")):
    """From left to right: each strip's coefficients, its mass and its number."""
    parts = []
    for name in tiers:
        tier, first = getattr(table_of(sampler), name), table_of(sampler).slots.strips.length * (name == "fine")
        columns = [column[: tier.count] for column in coefficients(sampler, name)]
        parts.append([*columns, np.full(tier.count, tier.mass), first + np.arange(tier.count)])
    columns = np.concatenate(parts, axis=1)
    return columns[:, np.argsort(columns[0])]
