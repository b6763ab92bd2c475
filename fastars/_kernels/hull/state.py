"""The hull and its parts, as they lie in memory."""

import sys
from ctypes import sizeof
from math import inf

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, Struct, Word, address_of, struct, viewer

EPSILON = sys.float_info.epsilon

# Rows beyond `max_points`. A search may need more points than the finished hull keeps.
RESERVE = 32
FIRST_COUNTDOWN = 8  # evaluations before the first poll, when their cost is not yet known
LARGEST_INTEGER = 2.0**50  # of a mass function; the floats around it still have fractions
DEVIATION_PER_AREA = 0.4  # a normal density of height 1 has so many standard deviations in its area: 1 / sqrt(2 pi)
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
    cumulative: float  # mass up to `right`, in units of exp(hull.log_unit)
    owner: int  # the point that the line passes through; in a table, the hull's piece at `left`
    strip: int  # in a table, the strip under a cap, or -1. `share` is then the strip's first height, over exp(top)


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
class UniformStream(Struct):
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
    exact: int  # as in `Traits`
    culprit: int  # which function is to blame: 0 for a whole density, else 1 + the number of its part
    lattice: int
    c: float
    slope_given: int  # whether any slope is the user's own
    bounded: int  # whether the domain has an end
    noise: float  # as measured, if it was too great to allow for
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
class Traits(Struct):
    """A method's answers to the questions that need no computing."""

    SETTINGS = ("exact", "unimodal", "poles", "piecewise", "parts")

    exact: int  # whether its lines are true bounds. If not, there is no squeeze, and -inf does not end the support
    unimodal: int  # whether a point far below the top is sure to lie in a tail
    poles: int  # whether the density may rise without limit towards a bound
    piecewise: int  # whether each point's lines hold on one piece, whose ends were given
    parts: int  # how many `Part`s its own state begins with; their points move with the density's


@struct
class Hull(Struct):
    """The start of a hull's storage. The method's own state follows it, and then the points and pieces."""

    __slots__ = ("storage",)  # in Python, the array that it lies in
    SETTINGS = ("method", "c", "numeric", "fixed", "growing", "learning", "lattice")

    # Users' cached functions embed the places of these two.
    busy: int  # guards a workspace against two users at once
    counts: Counts

    centre: float  # where the last density had its mode
    scale: float  # its width
    hints: int  # which of the two were given or remembered

    method: int  # only `methods/dispatch.py` reads this
    traits: Traits
    c: float
    max_points: int
    numeric: int  # whether to take slopes by finite differences
    fixed: int  # whether the user's points make the hull as they are, with no allowance for noise
    growing: int  # whether rejected proposals become points
    learning: int  # whether accepted ones do too
    lattice: int  # whether the density is a step function, constant within 1/2 of each integer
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
    log_unit: float  # masses are in units of its exponential, which is chosen so that they do not overflow
    area: float  # the envelope's mass
    excess: float  # how far the last accepted proposal's value lay above the envelope
    noise: float  # measured in the user's values, beyond what is always allowed
    noise_height: float  # the best value at that time
    vetted_lower: float  # the ends of the support, as far as they are known not to come from overflow
    vetted_upper: float
    stream: UniformStream
    density: Part
    scratch: Piece
    fault: Fault


hull_at, _part_at = viewer(Hull), viewer(Part)
HULL_BYTES, PART_BYTES, POINT_BYTES, PIECE_BYTES = sizeof(Hull), sizeof(Part), sizeof(Point), sizeof(Piece)
ROW_BYTES = POINT_BYTES + 2 * PIECE_BYTES


def storage_bytes(head_bytes: int, max_points: int, parts: int = 0) -> int:
    """The head is the `Hull` and its method's own state."""
    return head_bytes + (max_points + RESERVE) * (ROW_BYTES + parts * POINT_BYTES)


@kernel
def own_state(hull: Hull) -> int:
    """The address of the method's own state."""
    return address_of(hull) + HULL_BYTES


@kernel
def part_of(hull: Hull, i: int) -> Part:
    return _part_at(own_state(hull) + i * PART_BYTES)


@kernel
def attach(address: int, head_bytes: int, max_points: int) -> Hull:
    """The hull at an address, with its rows pointed at the storage that follows its head."""
    hull = hull_at(address)
    hull.max_points = max_points
    room = max_points + RESERVE
    address += head_bytes
    hull.density.points.address, hull.density.points.length = address, room
    hull.pieces.address, hull.pieces.length = address + room * POINT_BYTES, 2 * room
    return hull


@entry
def link(storage: Rows[Word], head: Rows[Word], poll: int, lower: float, upper: float, shim: int, args: int) -> int:
    """Lay out a new hull with a copy of this head, in an array of `storage_bytes`. Gives its address."""
    for i in range(head.length):
        storage[i] = head[i]
    head_bytes = 8 * head.length
    hull = attach(storage.address, head_bytes, hull_at(head.address).max_points)
    hull.counts.poll, hull.domain_lower, hull.domain_upper = poll, lower, upper
    hull.density.shim, hull.density.args = shim, args
    room = hull.max_points + RESERVE
    for i in range(hull.traits.parts):
        points = part_of(hull, i).points
        points.address, points.length = storage.address + head_bytes + room * (ROW_BYTES + i * POINT_BYTES), room
    return storage.address


@kernel
def clear(hull: Hull) -> None:
    """Forget every point."""
    hull.lower, hull.upper = hull.domain_lower, hull.domain_upper
    hull.count = hull.peak = hull.built = hull.density.tangents = hull.fault.code = 0
    hull.best = -inf
    hull.area = hull.noise = 0.0
    hull.vetted_lower, hull.vetted_upper = hull.lower, hull.upper
