"""A chain on a traced model, as it lies in memory. Its state holds the coordinates, and then the predictors."""

from ..._native.structs import Rows, Struct, struct
from ..family.state import Drawer

NORMAL, SLICE, INTEGER_SLICE, ENUMERATION = range(4)  # how a pass draws its steps
UNDEFINED, IMPROPER = 1, 2  # faults


@struct
class SparseRows(Struct):
    """A linear function of the coordinates, in compressed rows."""

    starts: Rows[int]
    columns: Rows[int]
    weights: Rows[float]
    offsets: Rows[float]


@struct
class Displacement(Struct):
    """One part of each move. It adds an amount times the `rates` to the state, at the `places`."""

    starts: Rows[int]  # of each move's entries, of which those in the coordinates come first
    places: Rows[int]
    rates: Rows[float]
    power: float  # of a stretch. Otherwise 0, and then any part but the first has its step divided
    distances: SparseRows  # give a stretch's rates,
    velocity: Rows[float]  # which the formula reads here, at their places


@struct
class Tuning(Struct):
    scale: float  # the mean size of a move's steps
    streak: int  # how many of them in a row have taken their first proposal


@struct
class Pass(Struct):
    """Moves that share a formula. Those of one colour touch no common row, so they step together."""

    method: int
    colours: Rows[int]  # the first move of each, and the end
    preparation: int  # the addresses of two programs
    density: int
    outputs: Rows[int]
    cells: Rows[float]
    width: int  # of a move's cells
    pivots: Rows[float]  # if it has them, a move steps in the logarithm of its coordinate's distance from this
    wide: float  # a slice's first interval, in mean steps. It is never widened, since shrinking costs less
    widest: float
    carries: int  # whether each move's density starts where the last one's ended, but for its own polynomial
    carried: float
    bounded: int  # whether any step is
    room: Rows[float]  # for enumeration
    tuning: Rows[Tuning]
    displacements: Rows[Displacement]


@struct
class StudentProposal(Struct):
    """Of independence steps. Its two matrices are lower triangles, in full rows."""

    centre: Rows[float]
    root: Rows[float]
    inverse_root: Rows[float]
    steps: int  # in place of a sweep; 0 if there are none
    period: int  # one sweep in so many still runs its passes
    accepted: int


@struct
class ModelChain(Struct):
    state: Rows[float]
    lower: Rows[float]  # for each coordinate
    upper: Rows[float]
    offsets: Rows[float]  # the predictors, were all coordinates 0
    columns: Displacement  # and what each coordinate adds to them
    proposal: StudentProposal
    shares: Rows[int]  # the first coordinate and the end of each simplex
    passes: Rows[int]  # their addresses
    whole: Pass  # whose preparation gives the log-density
    sweeps: int  # so far
    gain: float  # above 0, it tunes the scales
    fault: int
    failed_pass: int
    failed_move: int
    failed_step: float
    drawer: Drawer
