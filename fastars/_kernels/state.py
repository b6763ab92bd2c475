"""The hull and its parts, as they lie in memory."""

import sys
from ctypes import sizeof
from math import inf

from .._native.jit import entry, kernel
from .._native.structs import Rows, Struct, Word, struct, viewer

EPSILON = sys.float_info.epsilon

# How a method bounds the density.
CONCAVE = 0  # ARS, and TDR when c is not 0
CONCAVE_CONVEX = 1
METROPOLIS = 2

# Rows beyond `max_points`. A search may need more points than the finished hull keeps.
RESERVE = 32
FIRST_COUNTDOWN = 8  # evaluations before the first poll, when their cost is not yet known
FEWEST_POINTS = 3  # a hull of chords needs three


@struct
class Point(Struct):
    """One evaluation, and the lines through it that bound the log-density."""

    x: float
    value: float
    ahead: float  # a measured slope that bounds the function to the right; +inf when there is none
    behind: float  # the same to the left; -inf when there is none
    high: float  # the value, raised by its possible error: the envelope passes through it
    low: float  # the value, lowered by as much: the squeeze passes through it
    over_left: float  # slopes of the envelope on either side
    over_right: float
    under_left: float  # slopes of the squeeze
    under_right: float


@struct
class Piece(Struct):
    """A stretch over which the envelope is one line."""

    left: float
    right: float
    top: float  # the log-envelope at the higher end
    slope: float  # its slope there
    share: float  # the part of the line's mass, from that end down to infinity, that the piece holds
    cumulative: float  # mass up to `right`, in units of exp(hull.top)
    owner: int  # the point that the line passes through; in a table, the hull's piece at `left`
    floor: float  # in a table, the part of the height that a rectangle has taken


@struct
class Part(Struct):
    """A user's function and its evaluations."""

    SETTINGS = ("tangents",)

    shim: int
    args: int
    tangents: int  # whether it gives slopes
    points: Rows[Point]
    fresh: Point  # the latest evaluation


@struct
class Stream(Struct):
    """Uniform numbers: from a NumPy bit generator, or from SFC64 when `next_double` is 0."""

    next_double: int
    state: int
    a: Word
    b: Word
    c: Word
    counter: Word


@struct
class Fault(Struct):
    """Why the engine stopped. `faults.py` says what the points hold for each code."""

    code: int
    method: int
    convex: int  # whether the convex part is to blame
    c: float
    first: Point
    second: Point
    third: Point


@struct
class Counts(Struct):
    proposals: int
    accepted: int
    squeezed: int
    evaluations: int
    moves: int
    poll: int  # the id of a Python function to call now and then, or 0
    countdown: int  # evaluations until that call


@struct
class Hull(Struct):
    """The head of a hull's storage. Its points and pieces follow it in the same array."""

    SETTINGS = ("method", "c", "numeric", "fixed", "growing", "learning")

    busy: int  # guards a workspace against two users at once
    counts: Counts
    centre: float  # where the last density had its mode
    scale: float  # its width
    hints: int  # which of the two were given or remembered

    method: int
    c: float
    max_points: int
    numeric: int  # whether to take slopes by finite differences
    fixed: int  # whether the user's points make the hull as they are, with no allowance for noise
    growing: int  # whether rejected proposals become points
    learning: int  # whether accepted ones do too
    row: int  # passed on to the shim

    domain_lower: float
    domain_upper: float
    lower: float  # the domain, less what lies beyond a value of -inf
    upper: float
    count: int
    slot: int  # where the fresh point belongs
    peak: int  # the highest point
    best: float  # its value
    built: int  # whether the pieces match the points
    piece_count: int
    pieces: Rows[Piece]
    top: float  # the highest value of the log-envelope
    area: float  # the envelope's mass, in units of exp(top)
    excess: float  # how far the last accepted proposal's value lay above the envelope
    stream: Stream
    density: Part

    concave: Part
    convex: Part  # negated, so that it is concave too
    left_edge: Point  # the convex part just inside a finite bound; else `ahead` is its limiting slope
    right_edge: Point
    current: Point  # the state of a Markov chain
    waiting: int  # evaluations that the shortcut has made for the hull
    pending: float  # if the last is a proposal, its uniform number; else NaN
    pending_envelope: float
    masses: Rows[float]  # of the envelope over each interval; only a sampler's hull has them
    gaps: Rows[float]  # the part of each that the squeeze lacks
    starts: Rows[float]  # scratch for `draw_rows`
    scratch: Piece
    fault: Fault


hull_at = viewer(Hull)
HEAD_BYTES, POINT_BYTES, PIECE_BYTES = sizeof(Hull), sizeof(Point), sizeof(Piece)
ROW_BYTES = POINT_BYTES + 2 * PIECE_BYTES


def storage_bytes(max_points: int, method: int = CONCAVE) -> int:
    parts = 2 * POINT_BYTES if method == CONCAVE_CONVEX else 0
    return HEAD_BYTES + (max_points + RESERVE) * (ROW_BYTES + parts)


@kernel
def attach(address: int, max_points: int, method: int) -> Hull:
    """The hull at an address, with its rows pointed at the storage that follows it."""
    hull = hull_at(address)
    hull.method, hull.max_points = method, max_points
    room = max_points + RESERVE
    address += HEAD_BYTES
    hull.density.points.address, hull.density.points.length = address, room
    hull.pieces.address, hull.pieces.length = address + room * POINT_BYTES, 2 * room
    if method == CONCAVE_CONVEX:
        address += room * ROW_BYTES
        hull.concave.points.address, hull.concave.points.length = address, room
        hull.convex.points.address, hull.convex.points.length = address + room * POINT_BYTES, room
    return hull


@entry
def link(storage: Rows[float], max_points: int, method: int, poll: int) -> None:
    """Lay out a new hull in an array of `storage_bytes`, plus two floats for each interval."""
    for i in range(HEAD_BYTES // 8):
        storage[i] = 0.0
    hull = attach(storage.address, max_points, method)
    hull.growing, hull.counts.poll, hull.counts.countdown = 1, poll, FIRST_COUNTDOWN
    hull.masses.length = hull.gaps.length = intervals = max_points + RESERVE + 1
    hull.gaps.address = storage.address + 8 * (storage.length - intervals)
    hull.masses.address = hull.gaps.address - 8 * intervals


@kernel
def clear(hull: Hull) -> None:
    """Forget every point."""
    hull.lower, hull.upper = hull.domain_lower, hull.domain_upper
    hull.count = hull.peak = hull.built = hull.density.tangents = hull.fault.code = 0
    hull.best = -inf
    hull.area = 0.0
