"""A formula as it lies in memory: a list of steps, each of which writes one register."""

from ..._native.structs import Rows, Struct, struct
from ..hull.state import Counts
from .intervals import Interval

# What a step does with the registers `a`, `b` and `c`.
(
    VARIABLE,  # the one whose number is `first`
    CONSTANT,  # the number `p`
    PARAMETER,  # the number `first` of a row, or its range in a box
    COLUMN,  # in a sum: the current row of the b floats at the address `first`. See `SUM`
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
    PIECEWISE_CONSTANT,  # the same, of constants
    LOOKUP,  # row a and column b of the matrix at the address `first`, which has `count` rows and c columns
    WITHIN,  # a, which is known to lie between b and c
    SKIP,  # the next `count` steps are the term of a sum, and have registers of their own
    IMPORT,  # in a term, before all else: the register a from outside it
    SUM,
) = range(24)

# SUM combines the term in the `p` steps before it by the operation c, over `count` entries; or, unless a is -1, over
# those from the register a up to b. If there are ints at the address `first`, they give each entry's row, and else the
# two are the same. A COLUMN whose a is 1 goes by the entry, and not the row. With `count`, it holds ranges, whose upper
# ends lie so much further on.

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
    inner: int  # the address of the registers for the terms of sums
    box: Rows[float]  # the two ends of each parameter's range
    invariant: int  # so many first steps do not depend on x,
    begin: int  # and an enclosure begins after them, unless the box is new
    lattice: int  # whether x is an integer
    bins: int  # the address of the same formula with its rows in bins; or 0
    counts: Counts  # for the polls that let Ctrl-C through
