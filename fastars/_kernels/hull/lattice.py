"""Integers. A mass function is the density that is constant within 1/2 of each, and a draw is rounded at the end.

A chord bounds the function at the integers, so raised by half its slope it bounds the steps too. Each
point has a flat piece of its own. Masses, inversion and the table are then those of any hull.
"""

from math import nan

import numpy as np

from ..._native.jit import entry, kernel
from .faults import NO_DECAY, TOO_HEAVY, fail
from .insertion import find
from .state import LARGEST_INTEGER, RESERVE, Hull, Piece

# The least mass over the highest value, relative to x. The ends of a step are rounded by under 10^-6 of that.
NARROWEST_STEPS = 2.0**-34
FEWEST_STEPS = 6  # points. No point fits between two neighbours, so a tie at the mode needs one beyond each


@entry
def use_lattice(hull: Hull) -> None:
    """There are three pieces for each point, so a third of the points' rows must stay empty."""
    hull.lattice, hull.numeric, hull.density.points.length = 1, 0, hull.pieces.length // 3
    hull.max_points = min(max(hull.max_points, FEWEST_STEPS), hull.density.points.length - RESERVE // 2)


@kernel
def set_domain(hull: Hull, lower: float, upper: float) -> None:
    if hull.lattice:
        lower, upper = np.ceil(lower) - 0.5, np.floor(upper) + 0.5
    hull.domain_lower, hull.domain_upper = lower, upper


@kernel
def step_of(hull: Hull, piece: Piece, x: float) -> float:
    """Where the density is taken for a place in a piece."""
    return min(max(np.rint(x), piece.left + 0.5), piece.right - 0.5) if hull.lattice else x


@kernel
def free_integer(hull: Hull, x: float) -> float:
    """The nearest integer in the same interval that is not yet a point; NaN if there is none."""
    points, j = hull.density.points, find(hull, x)
    for _ in range(2):
        least = np.floor(max(points[j - 1].x if j > 0 else hull.lower, -LARGEST_INTEGER)) + 1.0
        most = np.ceil(min(points[j].x if j < hull.count else hull.upper, LARGEST_INTEGER)) - 1.0
        if least <= most:
            return min(max(np.rint(x), least), most)
        if j == hull.count or points[j].x != x:
            break
        j += 1
    if abs(x) >= LARGEST_INTEGER - 1.0:
        outer = points[0 if x < 0.0 else hull.count - 1] if hull.count else hull.density.fresh
        fail(hull, TOO_HEAVY if outer.value < hull.best or not hull.count else NO_DECAY, outer, outer, outer)
    return nan
