"""The distribution function of a density in polynomial pieces, and its inverse in pieces of its own.

Each tail is measured from its own end, so that small probabilities keep their digits.
"""

from math import inf, isnan

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.machine import nearest_integer, select
from ..._native.structs import Rows, Struct, local, stack_storage, struct
from ..._native.vectors import fused
from ..hull.state import EPSILON

DEGREE = 16  # of the density on a piece
GUIDES = 4096  # for each tail
_U_ERROR, _RELATIVE_ERROR, _LEAST_ERROR = 5e-14, 1e-7, 1e-21
_GRAIN = 1.5 * 2.0**10  # adding it rounds to 2^-42, a step that outweighs the rounding of a polynomial
_NODES = (0.0954915028125263, 0.3454915028125263, 0.6545084971874737, 0.9045084971874737, 1.0)  # Chebyshev's, after 0
FAR_TAIL = 1e-9  # a smaller probability would have too few digits here
_PASS = 256


@struct
class Cumulative(Struct):
    """As `Pieces`, with the probabilities on either side of each edge."""

    edges: Rows[float]
    below: Rows[float]
    above: Rows[float]
    rows: Rows[int]
    series: Rows[float]


@struct
class Arc(Struct):
    """From the tail probability `q` to the next arc's, t goes from 0 to 1. The quantile is x + a * t + ..."""

    q: float
    scale: float
    x: float  # negated in the upper tail
    a: float
    b: float
    c: float
    d: float
    e: float


_indices, _floats, _arcs = local(Rows[int]), local(Rows[float]), local(Rows[Arc])
_index_storage = stack_storage(8 * _PASS)


@kernel
def _partial(cumulative: Cumulative, i: int, part: float) -> float:
    """The mass in the first part of a piece, by Clenshaw's recurrence."""
    row = cumulative.rows[i]
    if row < 0:
        return part * _mass(cumulative, i)
    t, first, second = 2 * part - 1.0, 0.0, 0.0
    for k in range(DEGREE + 1, 0, -1):
        first, second = fused(2 * t, first, cumulative.series[row * (DEGREE + 2) + k] - second), first
    return fused(t, first, cumulative.series[row * (DEGREE + 2)] - second)


@kernel
def _mass(cumulative: Cumulative, i: int) -> float:
    below, above = cumulative.below, cumulative.above
    return below[i + 1] - below[i] if below[i + 1] < above[i] else above[i] - above[i + 1]


@entry
def tail_probabilities(cumulative: Cumulative, upper: bool, xs: Rows[float]) -> None:
    """Replace each x by the probability below it, or above."""
    edges = cumulative.edges
    for n in range(xs.length):
        x, i, count = xs[n], 0, edges.length - 1
        while count > 1:
            half = count >> 1
            i, count = i + half * (edges[i + half] <= x), count - half
        part, mass = (x - edges[i]) / (edges[i + 1] - edges[i]), _mass(cumulative, i)
        if 0.0 < part < 1.0:
            inside = min(max(_partial(cumulative, i, part), 0.0), mass)
            xs[n] = min(cumulative.above[i + 1] + (mass - inside) if upper else cumulative.below[i] + inside, 1.0)
        elif not isnan(x):
            xs[n] = cumulative.above[i + (part > 0.0)] if upper else cumulative.below[i + (part > 0.0)]


@kernel
def _outer(cumulative: Cumulative, i: int, upper: bool, part: float) -> float:
    """The mass in the outer part of a piece, but for a constant."""
    return -_partial(cumulative, i, 1.0 - part) if upper else _partial(cumulative, i, part)


@kernel
def _height(arc: Arc, t: float) -> float:
    square = t * t
    return t * fused(fused(fused(arc.e, t, arc.d), t, arc.c), square, fused(arc.b, t, arc.a))


@entry
def _fit_arc(cumulative: Cumulative, i: int, upper: bool, start: float, length: float, arc: Arc) -> float:
    """Interpolate the inverse on a part of a piece, in units of that part. Gives the error; inf if it may fall."""
    base = _outer(cumulative, i, upper, start)
    mass = _outer(cumulative, i, upper, start + length) - base
    t1 = (_outer(cumulative, i, upper, start + length * _NODES[0]) - base) / mass
    t2 = (_outer(cumulative, i, upper, start + length * _NODES[1]) - base) / mass
    t3 = (_outer(cumulative, i, upper, start + length * _NODES[2]) - base) / mass
    t4 = (_outer(cumulative, i, upper, start + length * _NODES[3]) - base) / mass
    a, b, c, d, e = _NODES[0] / t1, _NODES[1] / t2, _NODES[2] / t3, _NODES[3] / t4, 1.0  # Newton's divided differences
    b, c, d, e = (b - a) / (t2 - t1), (c - b) / (t3 - t2), (d - c) / (t4 - t3), (e - d) / (1.0 - t4)
    c, d, e = (c - b) / (t3 - t1), (d - c) / (t4 - t2), (e - d) / (1.0 - t3)
    d, e = (d - c) / (t4 - t1), (e - d) / (1.0 - t2)
    e = (e - d) / (1.0 - t1)
    d -= t4 * e  # and from them the powers of t
    c, d = c - t3 * d, d - t3 * e
    b, c, d = b - t2 * c, c - t2 * d, d - t2 * e
    arc.a, arc.b, arc.c, arc.d, arc.e, arc.scale = a - t1 * b, b - t1 * c, c - t1 * d, d - t1 * e, e, mass
    if not arc.a - 2 * abs(arc.b) - 3 * abs(arc.c) - 4 * abs(arc.d) - 5 * abs(arc.e) > 0.05:
        return inf
    error = 0.0
    for t in (t1 / 2 + t2 / 2, t2 / 2 + t3 / 2, t3 / 2 + t4 / 2):
        error = max(error, abs(_outer(cumulative, i, upper, start + length * _height(arc, t)) - base - t * mass))
    return error


@entry
def invert(cumulative: Cumulative, upper: bool, arcs: Rows[Arc]) -> int:
    """The arcs of one tail, up to the median and one beyond. Gives their number, or -1 for want of room."""
    edges, count, last = cumulative.edges, 0, 0.0
    for n in range(edges.length - 1):
        i = edges.length - 2 - n if upper else n
        first = cumulative.above[i + 1] if upper else cumulative.below[i]
        stop = cumulative.above[i] if upper else cumulative.below[i + 1]
        origin, width = -edges[i + 1] if upper else edges[i], edges[i + 1] - edges[i]
        start, length, q = 0.0, 1.0, first
        while start < 1.0 and q < stop and q <= 0.5:  # each turn shortens the step, or takes one that is not tiny
            if count + 1 >= arcs.length:
                return -1
            arc, length = arcs[count], min(length, 1.0 - start)
            error = _fit_arc(cumulative, i, upper, start, length, arc)
            allowed = max(min(_U_ERROR, _RELATIVE_ERROR * (q + arc.scale)), _LEAST_ERROR, 64 * EPSILON * (stop - first))
            if error > allowed and (arc.scale <= allowed or length < 1e-9):
                arc.a, arc.b, arc.c, arc.d, arc.e, error = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
            if error <= allowed:
                after, size = stop if start + length >= 1.0 else min(q + arc.scale, stop), length * width
                arc.q, arc.scale, arc.x = q, 1.0 / (after - q), origin + start * width
                arc.a, arc.b, arc.c, arc.d, arc.e = arc.a * size, arc.b * size, arc.c * size, arc.d * size, arc.e * size
                count += after - q > 1e-300
                start, q = start + length, max(after, q)
                last, arcs[count].q = origin + min(start, 1.0) * width, q
            length *= min(max(0.85 * (allowed / error) ** (1 / 6), 0.3), 2.0)
        if q > 0.5:
            break
    arcs[count].q, arcs[count].x = inf, last
    return count + 1


@entry
def quantiles(arcs: Rows[Arc], guide: Rows[int], median: float, upper: bool, us: Rows[float], out: Rows[float]) -> bool:
    """`guide` has the arc at each of GUIDES + 2 steps, for each tail. False unless each u is inside the far tails."""
    outside, found, given, result, table = 0, _indices(), _floats(), _floats(), _arcs()
    found.address, table.address, table.length = _index_storage(), arcs.address, arcs.length
    for first in range(0, us.length, _PASS):  # short loops, so that the processor overlaps many points
        found.length = given.length = result.length = length = min(_PASS, us.length - first)
        given.address, result.address = us.address + 8 * first, out.address + 8 * first
        for n in range(length):
            u = given[n]
            q = min(u, 1.0 - u)
            outside += not q > FAR_TAIL
            result[n] = q = select(q > 0.0, q, 0.0)
            found[n] = nearest_integer(np.floor(q * (2 * GUIDES)) + select((u > 0.5) != upper, GUIDES + 2.0, 0.0))
        for n in range(length):
            q, i, count = result[n], guide[found[n]], guide[found[n] + 1] - guide[found[n]]
            while count > 1:  # only far out does a step hold several arcs
                half = (count + 1) >> 1
                further = table[i + half].q <= q
                i, count = i + half * further, count - half if further else half - 1
            found[n] = i + (table[i + 1].q <= q)
        for n in range(length):
            arc = table[found[n]]
            t = (result[n] - arc.q) * arc.scale + _GRAIN - _GRAIN
            result[n] = min(arc.x + _height(arc, t), table[found[n] + 1].x)
        for n in range(length):
            x = result[n]
            result[n] = select((given[n] > 0.5) != upper, -min(x, -median), min(x, median))
    return outside == 0
