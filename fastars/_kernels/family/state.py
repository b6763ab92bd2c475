"""A family's tree as it lies in memory.

A row is a few *features*: the numbers on which the shape of its density depends. If bounds differ between rows, they
are the last two.
A box's envelope holds for the log-density less its value at the box's anchor, in every row of the box.
"""

from math import asinh, copysign, sinh, sqrt

from ..._native.jit import kernel
from ..._native.structs import Rows, Struct, struct
from ..drawing.uniforms import LaneStream
from ..hull.state import Counts
from ..proof.cell import Cell
from ..proof.splitting import Proof
from ..tape.intervals import Interval

RECTANGLE_BITS = 13
MOST_RECTANGLES = 1 << RECTANGLE_BITS  # of one box


@struct
class Rectangle(Struct):
    """A stretch on which the envelope and the squeeze are flat, so that a draw from it needs no logarithm."""

    left: float
    width: float
    squeeze: float  # the squeeze's height over the envelope's; 1 only where the policy at the ends has settled it
    high: float  # the log-envelope


@struct
class Share(Struct):
    """A rectangle's part of the envelope's mass. Few draws need it, so it is kept out of their cache lines."""

    own: float
    cumulative: float  # up to its right end


@struct
class Box(Struct):
    anchor: float
    first: int  # its rectangles
    count: int


@struct
class Branch(Struct):
    """A node of the tree. A leaf is its own child and cuts at NaN, so a step down from it stays there."""

    feature: int  # of a leaf: the one to split next
    cut: float
    child: int  # for rows below the cut; the next branch takes the others
    box: int  # or -1. It may be an ancestor's
    debt: float  # evaluations wasted since the last proof
    fresh: int  # whether a proof has been tried on its present range
    depth: int
    later_feature: int  # the one to split its halves by if they get no proof; or -1


@struct
class Axis(Struct):
    """How a feature gives a cell of the grid."""

    logarithmic: int
    origin: float
    scale: float
    last: float


@struct
class Tree(Struct):
    branches: Rows[Branch]
    ranges: Rows[float]  # for each branch, the two ends of each feature among its rows
    boxes: Rows[Box]
    spans: Rows[float]  # the same for each box, as it was proved
    rectangles: Rows[Rectangle]
    aliases: Rows[int]  # one for each rectangle
    shares: Rows[Share]  # the same
    axes: Rows[Axis]
    axis_count: int
    index: Rows[int]
    width: int  # features in a row
    clipped: int  # whether rows have their own bounds
    lower: float  # the domain, if not
    upper: float
    end: float  # where the numbers give out
    branch_count: int
    box_count: int
    rectangle_count: int
    allows_undefined: int  # whether the formula may be undefined beside its mass
    price: float  # the enclosures that the latest proof took
    proofs: int
    covered: Interval  # by every proof so far
    narrowest: float  # of their densities: the least mass over the height at the anchor
    next_feature: int  # what the latest proof's box would best be split by, and then its halves
    later_feature: int
    skips_a_level: (
        int  # whether a leaf that wants a split now will surely want a second, so that the level between is skipped
    )
    middle_cells: Rows[Cell]  # room for a proof
    box_cells: Rows[Cell]
    proof: Proof


@struct
class Fractions(Struct):
    """The uniform numbers of one proposal."""

    LANES = LaneStream.LANES

    choice: float
    place: float
    height: float


@struct
class Doubt(Struct):
    """A value that seems to lie outside these bounds. `guards.py` leaves it for Python."""

    anchor: float
    row: int
    low: float
    high: float


@struct
class Drawer(Struct):
    """What one thread needs beside the tree."""

    program: int  # the address of the formula, ready to run on points
    ask: int  # the id of a Python function that gives the user's own value, at a place and a row's address
    doubt: Doubt  # which that function looks into if the address is 0
    counts: Counts
    unused: int  # of the fractions
    fractions: Fractions
    streams: LaneStream


@kernel
def middle_of(low: float, high: float) -> float:
    """In the exponent, if the range is wide."""
    if low == high or (low > 0.0 and high < 4 * low) or (high < 0.0 and low > 4 * high):
        return low + (high - low) / 2
    if low > 0.0 or high < 0.0:
        return copysign(sqrt(abs(low)) * sqrt(abs(high)), low)
    return low / 2 + high / 2 if high - low < 64.0 else sinh(asinh(low) / 2 + asinh(high) / 2)
