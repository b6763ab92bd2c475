"""Where a function is compared with its bounds: by mass, by length, and wherever they say that there is nothing."""

from math import inf

import numpy as np

from ..._native.jit import entry
from ..._native.structs import Rows
from ..hull.envelope import quantile
from ..hull.state import Hull

_TAIL = 3e-6  # of the mass, beyond the outer places that go by mass
_OCTAVES = 16.0  # of a ladder. Further out a formula may overflow or cancel into values that its author never meant
_MOST_GAPS, _BODY = 64, 5.0  # the body is so many times the distance between the quartiles


def grid_floats(count: int) -> int:
    return 5 * count + 8 + 2 * _MOST_GAPS


@entry
def _add(hull: Hull, places: Rows[float], n: int, x: float) -> int:
    places[n] = x = np.rint(x) if hull.lattice else x
    return n + (hull.domain_lower < x < hull.domain_upper)


@entry
def lay_grid(hull: Hull, count: int, shift: float, places: Rows[float]) -> int:
    """One place in each of `count` strata of each kind, at the part `shift` of it. Gives their number."""
    middle, lower, upper = quantile(hull, hull.area / 2), hull.domain_lower, hull.domain_upper
    spread = max(quantile(hull, 0.75 * hull.area) - quantile(hull, 0.25 * hull.area), float(hull.lattice))
    least, most = quantile(hull, _TAIL * hull.area), quantile(hull, (1.0 - _TAIL) * hull.area)
    n = _add(hull, places, _add(hull, places, 0, least), most)
    least, most = max(least, middle - 8 * spread), min(most, middle + 8 * spread)
    left, right = max(2 * least - most, lower), min(2 * most - least, upper)
    for i in range(count):
        part = (i + shift) / count
        n = _add(hull, places, n, quantile(hull, part * hull.area))
        n = _add(hull, places, n, left + part * (right - left))
        if count >= _MOST_GAPS:  # a stretch of the body may hold far more mass than the bounds say
            n = _add(hull, places, n, middle + (part - 0.5) * _BODY * spread)
        if right - left < upper - lower < inf:
            n = _add(hull, places, n, lower + part * (upper - lower))
        if i % 2 == 0:
            side, bound = (1.0, upper) if i % 4 else (-1.0, lower)
            x = middle + side * spread * 2.0 ** (_OCTAVES * part)
            n = _add(hull, places, n, x if lower < x < upper else bound + (middle - bound) * 2.0 ** (-_OCTAVES * part))
    start, gaps = lower, 0  # of a stretch without mass
    for i in range(hull.piece_count + 1):
        if i == hull.piece_count or hull.pieces[i].top > -inf:
            end = hull.pieces[i].left if i < hull.piece_count else upper
            if end - start > 1e-9 * spread and gaps < min(_MOST_GAPS, 2 * count):
                reach, gaps = shift * min(end - start, 2 * spread), gaps + 1
                for x in (start + reach, end - reach):
                    n = _add(hull, places, n, x) if abs(x - middle) < spread * 2.0**_OCTAVES else n
            start = hull.pieces[i].right if i < hull.piece_count else upper
    return n
