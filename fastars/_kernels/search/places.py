"""Where the first evaluations of a density go, given a guess at its centre and scale."""

from math import copysign

from ..._native.jit import kernel
from ..._native.machine import select
from ..hull.state import DEVIATION_PER_AREA
from .probe import stride

GIVEN_START, GIVEN_CENTRE, GIVEN_SCALE = 1, 2, 4  # the bits of `hints`
LARGEST_SCALE = 1e300
_CHORD_SPREAD, _NEAR_MODE = 0.9, 1.1  # widths; tuned by simulation, for few evaluations and few proposals
_LONGEST_NEWTON = 7.0  # widths


@kernel
def first_place(lower: float, upper: float, centre: float, scale: float, hints: int) -> float:
    """One width left of the mode.

    A start is often the variable's last value, itself a width from the mode, so half a width does
    better there. A start without a scale may be all that is known of the support.
    """
    place = stride(lower, upper, centre, -1.0, select((hints & GIVEN_START) != 0, scale / 2, scale))
    return select(hints == GIVEN_START | GIVEN_CENTRE, centre, place)


@kernel
def second_place(
    lower: float, upper: float, centre: float, scale: float, x: float, slope: float, tangents: bool, damped: bool
) -> float:
    """One width beyond the mode that a Newton step from x predicts; with no slope, on the centre's other side.

    For rows that may be unlike each other the step is `damped`: beyond one width, only half of it is taken.
    Falling short costs one more evaluation, but overshooting down a steep side costs a hull.
    """
    if tangents:
        widths = min(abs(slope) * scale, _LONGEST_NEWTON)
        widths = min(widths, 0.5 + widths / 2) if damped else widths
        return stride(lower, upper, x, copysign(1.0, slope), scale * (1.0 + widths))
    return stride(lower, upper, select(x < centre, centre, x), select(x < centre, 1.0, -1.0), scale)


@kernel
def chord_step(distance: float, width: float) -> float:
    """How far to step from a point that has the mode `distance` ahead: to the mode, or else to mirror the point."""
    far = min(distance, _LONGEST_NEWTON * width)
    return select(distance > _NEAR_MODE * width, far, max(2 * distance + _CHORD_SPREAD * width, width / 2))


@kernel
def third_place(
    lower: float, upper: float, scale: float, left: float, first: float, right: float, second: float
) -> float:
    """For chords, from the values at two places: at the mode if that lies well between them, and else beyond."""
    half = (right - left) / 2
    offset = (second - first) / (right - left) * scale * scale  # of the mode from the middle
    distance = chord_step(abs(offset) - half, scale)
    beyond = stride(lower, upper, select(offset > 0.0, right, left), copysign(1.0, offset), distance)
    return select(abs(offset) < half / 2, left + half + offset, beyond)


@kernel
def next_hints(lower: float, upper: float, mode: float, width: float, draw: float, area: float) -> tuple[float, float]:
    """A normal fit, as the next density's centre and scale, unless the draw and the area speak against it."""
    fits = (lower < mode) & (mode < upper) & (width < area) & (abs(mode - draw) < 6 * width)
    return select(fits, mode, draw), select(fits, width, DEVIATION_PER_AREA * area)
