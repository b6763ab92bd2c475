"""How kernels report a failure: they leave a code in `hull.fault`, and return.

Raising in compiled code cannot format a float. `_runtime/messages.py` turns a fault into an exception.
"""

from math import inf

from ..._native.jit import entry
from .state import Hull, Point

# The density lacks its shape.
ABOVE_TANGENT = 1  # `second` lies above the line through `first` with slope `third.value`
BELOW_CHORD = 2  # `second` lies below the chord from `first` to `third`
GAP = 3  # `first` has no density, with density on both sides
SLOW_TAIL = 4  # it falls towards `first`, but more slowly than any of the method's lines
FAR_MASS = 5  # at `first`, beyond the hull, whose highest point is `second`
TAIL_SLOPE = 6  # the convex part's slope `second.value`, near `first`, passes the limit `third.value`
# Its values cannot be used.
BAD_VALUE = 7  # at `first`
BAD_SLOPE = 8  # at `first`, whose `ahead` holds the slope
# It has no finite, positive integral.
NO_DECAY = 9  # still not falling at `first`
POLE = 10  # rising too fast towards `first`
NO_SUPPORT = 11
OPEN_HULL = 12  # the points of a fixed hull do not bound it
# A limit of float64, or of a loop.
TOO_NARROW = 13  # near `first`
TOO_LARGE = 14  # the value at `first`
TOO_HEAVY = 15  # mass at `first`, at the end of the range of floats
CUT_OFF = 16  # by overflow or underflow at `first`, beside the mass at `second`
VIOLATION = 17  # of piecewise bounds, by the value at `first`; Python holds the error
STALLED = 18  # near `first`
# A wrong argument. The numbers are in `first.x`, and the domain in `second.x` and `third.x`.
BAD_DOMAIN = 19
BAD_START = 20
NO_STARTS = 21
TOO_MANY_STARTS = 22
LONE_START = 23
BAD_SCALE = 24
BAD_CURRENT = 25
EMPTY_CURRENT = 26
BAD_WORK = 27
BUSY_WORK = 28


@entry
def fail(hull: Hull, code: int, first: Point, second: Point, third: Point) -> None:
    """Record a fault, unless there is one already."""
    fault = hull.fault
    if fault.code == 0:
        fault.code, fault.exact, fault.c, fault.culprit = code, hull.traits.exact, hull.c, min(hull.traits.parts, 1)
        fault.noise, fault.lattice, fault.slope_given = 0.0, hull.lattice, hull.numeric == 0
        fault.bounded = hull.domain_lower > -inf or hull.domain_upper < inf
        fault.first, fault.second, fault.third = first, second, third


@entry
def refuse(hull: Hull, code: int, number: float) -> None:
    """Record a wrong argument."""
    fault = hull.fault
    fault.code, fault.lattice = code, hull.lattice
    fault.first.x, fault.second.x, fault.third.x = number, hull.domain_lower, hull.domain_upper
