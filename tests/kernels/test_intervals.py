"""Products and quotients of intervals, at every kind of end, against exact fractions."""

import itertools
from fractions import Fraction
from math import inf, isnan

import pytest

from fastars._kernels.tape import intervals
from fastars._kernels.tape.intervals import LARGEST

SIZES = [0.0, 5e-324, 1e-200, 0.1, 3.0, 1e200, LARGEST, inf]
ENDS = [-size for size in SIZES[::-1]] + SIZES
INTERVALS = [(low, high) for low in ENDS for high in ENDS if low <= high and low < inf and high > -inf]
FAR = Fraction(10) ** 2000  # stands for an infinite end, and its inverse for a divisor next to zero


def members(interval):
    low, high = (Fraction(end) if abs(end) < inf else (FAR if end > 0 else -FAR) for end in interval)
    return {low, high} | {number for number in (-1 / FAR, Fraction(0), 1 / FAR) if low <= number <= high}


MEMBERS = {interval: members(interval) for interval in INTERVALS}


def check(found, exact):
    """It holds them, keeps their sign, and is tight wherever floats allow."""
    (low, high), least, most = found, min(exact), max(exact)
    assert not (isnan(low) or isnan(high)) and low < inf and high > -inf
    assert low <= least and most <= high
    assert (low >= 0 or least < 0) and (high <= 0 or most > 0)
    for end, number in ((low, least), (high, most)):
        if 1e-280 < abs(number) < 1e300:
            assert end == pytest.approx(float(number), rel=1e-14)


def test_products():
    for a, b in itertools.combinations_with_replacement(INTERVALS, 2):
        check(found := intervals.multiply(a, b), [x * y for x in MEMBERS[a] for y in MEMBERS[b]])
        assert intervals.multiply(b, a) == found


def test_quotients():
    for a, b in itertools.product(INTERVALS, repeat=2):
        if b[0] < 0 < b[1] or b[0] == b[1] == 0:
            assert intervals.divide(a, b) == (-inf, inf)
        else:
            low, high = intervals.divide(a, b)
            exact = [x / y for x in MEMBERS[a] for y in MEMBERS[b] if y]
            assert low <= min(exact) and max(exact) <= high
            if 0.0 not in b and inf not in map(abs, b):
                check((low, high), exact)


def test_squares():
    for a in INTERVALS:
        check(intervals.square(a), [x * x for x in MEMBERS[a]])
