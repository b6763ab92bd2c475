"""A family's tree as it lies in memory.

A row is a few *keys*: what the shape of its density depends on. If bounds differ between rows, they are the last two.
A box's envelope holds for the log-density less its value at the box's anchor, in every row of the box.
"""

from math import asinh, copysign, sinh, sqrt

from ..._native.jit import kernel
from ..._native.structs import Rows, Struct, struct
from ..hull.state import Counts, UniformStream
from ..proof.cell import Cell
from ..proof.splitting import Proof

MOST_STAIRS = 8192  # of one box


@struct
class Stair(Struct):
    """A stretch on which the envelope and the squeeze are flat, so that a draw from it needs no logarithm."""

    cumulative: float  # the share of the envelope's mass up to its right end
    left: float
    width: float
    squeeze: float  # the squeeze's height over the envelope's; 1 only where the policy at the ends has settled it
    high: float  # the log-envelope
    share: float  # its own part of the mass


@struct
class Box(Struct):
    anchor: float
    first: int  # its stairs
    count: int
    ready: int  # a stair chosen ahead for a stream's next proposal, or -1. Nothing else may depend on it


@struct
class Branch(Struct):
    """A node of the tree. A leaf is its own child and cuts at NaN, so a step down from it stays there."""

    key: int  # of a leaf: the one to split next
    cut: float
    child: int  # for rows below the cut; the next branch takes the others
    box: int  # or -1. It may be an ancestor's
    debt: float  # evaluations wasted since the last proof
    fresh: int  # whether a proof has been tried on its present range
    depth: int


@struct
class Axis(Struct):
    """How a key gives a cell of the grid."""

    logarithmic: int
    origin: float
    scale: float
    last: float


@struct
class Tree(Struct):
    branches: Rows[Branch]
    ranges: Rows[float]  # for each branch, the two ends of each key among its rows
    boxes: Rows[Box]
    spans: Rows[float]  # the same for each box, as it was proved
    stairs: Rows[Stair]
    guides: Rows[int]  # for as many equal parts of (0, 1) as a box has stairs, the first that a number there can choose
    axes: Rows[Axis]
    axis_count: int
    index: Rows[int]
    width: int  # keys in a row
    clipped: int  # whether rows have their own bounds
    lower: float  # the domain, if not
    upper: float
    end: float  # where the numbers give out
    branch_count: int
    box_count: int
    stair_count: int
    lenient: int  # whether the formula may be undefined beside its mass
    price: float  # the enclosures that the latest proof took
    proofs: int
    next_key: int  # what the latest proof's box would best be split by
    middle_cells: Rows[Cell]  # room for a proof
    box_cells: Rows[Cell]
    proof: Proof


@struct
class Drawer(Struct):
    """What one thread needs beside the tree."""

    program: int  # the address of the formula, ready to run on points
    ask: int  # the id of a Python function that gives the user's own value, at a place and a row's address
    ahead: int  # whether it chooses stairs ahead. Only a stream does, whose tree is its own and is never pickled
    stream: UniformStream
    counts: Counts


@kernel
def middle_of(low: float, high: float) -> float:
    """In the exponent, if the range is wide."""
    if low == high or (low > 0.0 and high < 4 * low) or (high < 0.0 and low > 4 * high):
        return low + (high - low) / 2
    if low > 0.0 or high < 0.0:
        return copysign(sqrt(abs(low)) * sqrt(abs(high)), low)
    return low / 2 + high / 2 if high - low < 64.0 else sinh(asinh(low) / 2 + asinh(high) / 2)
