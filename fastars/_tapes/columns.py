"""Fewer rows for a long sum: the distinct ones, or bins of those that lie close together."""

from math import inf

import numpy as np

_BINS, MOST_BINNED = 400, 2  # for each column, at most; and the columns, since more would leave each too few
BINNED_FROM = 500  # rows
_SAMPLE = 256  # rows that show whether many are alike


def distinct(columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Counts and categories repeat, so many rows are often few: the distinct ones, and how often each occurs."""
    sample = list(zip(*(column[:: column.size // _SAMPLE + 1].tolist() for column in columns), strict=True))
    if len(set(sample)) > 0.8 * len(sample):
        return columns, None
    order = np.lexsort(columns)
    columns = [column[order] for column in columns]
    starts = np.flatnonzero(np.r_[True, np.any([column[1:] != column[:-1] for column in columns], axis=0)])
    return [column[starts] for column in columns], np.diff(starts, append=order.size).astype(np.float64)


def binned(columns: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The least and the greatest of each column in each bin, and how many rows that holds."""
    codes, parts = np.zeros(columns[0].size, np.intp), min(int((columns[0].size / 40) ** (1 / len(columns))), _BINS)
    for column in columns:
        low, middle, high = np.quantile(column[:: column.size // 1000 or 1], [0.1, 0.5, 0.9])
        places = column - middle
        places /= abs(places) + (high - low or 1.0)
        codes = codes * parts + np.minimum((places + 1.0) * (parts / 2), parts - 1).astype(np.intp)
    repeats = np.bincount(codes)
    ranges = np.tile([[inf], [-inf]], (len(columns), 1, repeats.size))
    for column, (least, most) in zip(columns, ranges, strict=True):
        np.minimum.at(least, codes, column)
        np.maximum.at(most, codes, column)
    return list(ranges[..., repeats > 0]), repeats[repeats > 0].astype(np.float64)
