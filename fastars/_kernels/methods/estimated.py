"""Lines over and under a function that can only be evaluated: each chord, give or take how much its neighbours turn.

These are estimates. They are made in NumPy, since the function's own cost is far greater.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..hull.noise import NOISE, ROUNDING

_BESIDE_A_GAP = 1.0  # how far the function may rise between its last value and the end of its support


class Lines(NamedTuple):
    """For each interval between points. The heights are those at its centre, and the masses are logarithms."""

    high: np.ndarray
    low: np.ndarray
    slope: np.ndarray
    mass: np.ndarray
    sure_mass: np.ndarray


def estimate_lines(xs: np.ndarray, values: np.ndarray, caution: float) -> Lines:
    """Where the chords turn the same way at both ends, as on a concave stretch, the lesser turn is a true bound.

    Turns in opposite ways may be a jump, and then the greater one covers it.
    """
    with np.errstate(all="ignore"):
        width, live = np.diff(xs), np.isfinite(values)
        whole, top = live[:-1] & live[1:], np.maximum(values[:-1], values[1:])
        slope = np.where(whole, np.diff(values) / width, np.nan)
        turns = np.diff(slope, prepend=np.nan, append=np.nan)
        before, after = turns[:-1], turns[1:]
        greater, lesser = np.fmax(abs(before), abs(after)), np.fmin(abs(before), abs(after))
        turn = np.where(before * after > 0.0, np.minimum(greater, 2 * lesser), greater)
        margin = caution * (np.where(np.isnan(turn), _BESIDE_A_GAP, turn * width) + NOISE) + 8 * ROUNDING * abs(top)
        middle = values[:-1] / 2 + values[1:] / 2

        towards = np.fmax(np.r_[np.nan, slope[:-1]], -np.r_[slope[1:], np.nan])  # the live side's rise, into a gap
        edge = top + caution * (_BESIDE_A_GAP + np.fmax(towards, 0.0) * width)
        high = np.where(whole, middle + margin, np.where(top > -inf, edge, -inf))
        low, slope = np.where(whole, middle - margin, -inf), np.where(whole, slope, 0.0)
        run = np.maximum(abs(slope) * width, 1e-100)
        spread = np.log(width) + run / 2 + np.log(-np.expm1(-run) / run)
        return Lines(high, low, slope, high + spread, low + spread)
