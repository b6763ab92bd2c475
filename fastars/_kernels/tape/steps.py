"""A formula as it lies in memory: a list of steps, each of which writes one register."""

from ..._native.structs import Rows, Struct, struct
from ..hull.state import Counts
from .intervals import Interval

# What a step does with the registers `a`, `b` and `c`.
(
    VARIABLE,
    CONSTANT,  # the number `p`
    PARAMETER,  # the number `first` of a row, or its range in a box
    COLUMN,  # the current row of the data that begins at `first`; with `count`, up to the number so much further on
    NEGATE,
    ADD,
    SCALE,  # a times the constant b
    MULTIPLY,
    DIVIDE,
    APPLY,  # the primitive whose number is b
    LOG_ADD_EXP,
    MAXIMUM,
    LESS,
    LESS_EQUAL,
    EQUAL,
    SELECT,  # b where a is not 0, else c
    FLOOR,
    PIECEWISE,  # polynomials with b coefficients between `count` knots, laid out from `first` on as `tables.py` says
    STAIRS,  # the same, of constants
    NEXT_ROW,  # back to step a, until `count` rows or a block of them are done
    NEXT_BLOCK,  # the same, until all are done
) = range(21)

BLOCK_ROWS = 1024  # a sum is taken in blocks, since its rounding grows with the number of terms

# What is known of a formula on an interval, from best to worst.
SMOOTH = 0
ROUGH = 1  # it may jump, so its derivatives are those of the pieces
PARTIAL = 2  # it may be undefined in places
UNDEFINED = 3


@struct
class Step(Struct):
    code: int
    out: int
    a: int
    b: int
    c: int
    first: int  # a place in the data; for a primitive, the address of the SciPy function that it calls
    count: int
    p: float  # a primitive's parameters; at a jump, the absolute and relative error that rounding may have left
    q: float


@struct
class Jet(Struct):
    """Enclosures of a function and its derivatives: over an interval, and at its centre.

    Where the function jumps, they hold for each member of a family of smooth functions, one of which
    has the right value at any given point. So Taylor's theorem still bounds it.
    """

    value: Interval
    slope: Interval
    curvature: Interval
    central_value: Interval
    central_slope: Interval
    state: int


@struct
class Program(Struct):
    steps: Rows[Step]  # the last one gives the result
    data: Rows[float]
    registers: Rows[Jet]
    box: Rows[float]  # the two ends of each parameter's range
    invariant: int  # so many first steps do not depend on x,
    begin: int  # and an enclosure begins after them, unless the box is new
    lattice: int  # whether x is an integer
    bins: int  # the address of the same formula with its rows in bins; or 0
    counts: Counts  # for the polls that let Ctrl-C through
