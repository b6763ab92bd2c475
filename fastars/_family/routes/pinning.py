"""Rows in which a parameter is NaN, infinite or zero. Such a value often switches a term off, and no box can hold it.

Rows that have the same such values make a family of their own, whose trace gets those as plain numbers.
"""

from collections.abc import Iterator, Sequence
from math import inf, nan

import numpy as np

Pins = tuple[tuple[int, float], ...]  # the numbers of some parameters, each with its value

FEWEST_PINNED, MANY_PINNED = 8, 200  # rows that repay a trace, if each would else take a sampler, or a few cells
MOST_PINNED = 8  # families, since each reserves the memory for a tree
_VALUES = (nan, inf, -inf, 0.0)
_BASE, _MOST_PARAMETERS = len(_VALUES) + 1, 27  # so many digits fit an int64


def patterns_of(parameters: Sequence[np.ndarray], count: int) -> np.ndarray:
    """For each row, a digit for each parameter: 0 if its value is ordinary, and else which of the others it is."""
    patterns = np.zeros(count, np.int64)
    for j, column in enumerate(parameters[:_MOST_PARAMETERS]):
        tests = np.isnan(column), column == inf, column == -inf, (column == 0) & ~np.signbit(column)
        for digit, holds in enumerate(tests, 1):
            patterns[holds] += digit * _BASE**j
    return patterns


def pinned_groups(parameters: Sequence[np.ndarray], count: int) -> Iterator[tuple[Pins, np.ndarray]]:
    """The elements of each pattern but the ordinary one, in the order of their first."""
    patterns = patterns_of(parameters, count)
    order = np.argsort(patterns, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(patterns[order])) + 1)
    for elements in sorted(groups, key=lambda elements: elements[0]):
        if pattern := int(patterns[elements[0]]):
            digits = [pattern // _BASE**j % _BASE for j in range(len(parameters))]
            yield tuple([(j, _VALUES[digit - 1]) for j, digit in enumerate(digits) if digit]), elements
