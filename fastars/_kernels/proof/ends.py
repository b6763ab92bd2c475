"""Settling the cells on which a proof gives out, by the policy of `_bounds/tails.py`."""

from math import copysign, inf, isnan, log, nan, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, local, struct
from ..hull.state import EPSILON
from ..search.power_law import falloff, log_mass_beyond, log_mass_within
from ..tape.intervals import LARGEST
from ..tape.steps import PARTIAL, Jet
from .binned import enclose_cheaply
from .cell import NOTHING, SMALLEST, UNRESOLVED
from .splitting import Proof

# From the least grave to the most, since an infinite integral makes the other complaints meaningless.
SETTLED, NO_BOUND, NOISY, CROWDED, LOST, TOO_HEAVY, UNFALLEN, NO_DECAY, POLE = range(9)
_INWARD = (0.999, 0.99, 0.9, 0.5, 2.0**-4, 2.0**-16)  # parts of the way from the mass to an edge
_BISECTIONS = 20


@struct
class Sample(Struct):
    distance: float
    value: float
    noise: float


@struct
class Ending(Struct):
    """`end` is where the numbers give out. With a box, `offset` is taken from each value; otherwise it is NaN."""

    lower: float
    upper: float
    end: float
    offset: float


_jet, _sample, _ending = local(Jet), local(Sample), local(Ending)


@entry
def needs_settling(proof: Proof, end: float) -> bool:
    first, last = proof.cells[0], proof.cells[proof.count - 1]
    outermost = max(first.mass if first.left == -end else -inf, last.mass if last.right == end else -inf)
    return proof.unresolved != 0 or outermost > proof.squeeze_mass + proof.policy.most_dropped - 10.0


@entry
def settle_ends(proof: Proof, lower: float, upper: float, end: float, offset: float) -> int:
    """Give each run of unresolved cells a flat bound, or none. The cells are in order. Gives the worst problem."""
    cells, ending, worst, first, place, number = proof.cells, _ending(), SETTLED, 0, nan, nan
    ending.lower, ending.upper, ending.end, ending.offset = lower, upper, end, offset
    for i in range(proof.count + 1):
        if i == proof.count or not (cells[i].basis == UNRESOLVED and cells[i].mass > -inf):
            problem = _settle_run(proof, ending, first, i) if first < i else SETTLED
            if problem > worst:
                worst, place, number = problem, proof.place, proof.number
            first = i + 1
    proof.place, proof.number = place, number
    for side in range(2):
        bound, cell = upper if side else lower, cells[proof.count - 1 if side else 0]
        if not worst and abs(bound) > end and cell.mass > proof.squeeze_mass + proof.policy.most_dropped - 10.0:
            worst = _drop_tail(proof, ending, copysign(end, bound), bound)
    return worst


@entry
def _take_sample(proof: Proof, ending: Ending, origin: float, x: float, sample: Sample) -> None:
    jet, x = _jet(), np.floor(x) if proof.program.lattice else x
    binned = enclose_cheaply(proof.program, x, x, abs(x - origin), jet)
    low, high = jet.value
    sample.distance, sample.value, sample.noise = abs(x - origin), high, high - low if jet.state < PARTIAL else inf
    if jet.state > PARTIAL or high < NOTHING:
        sample.value, sample.noise = -inf, 0.0
    elif binned:
        sample.noise = 0.0
    elif not isnan(ending.offset):  # a box's width is no noise, and its middle row has been found to have none
        sample.value, sample.noise = high - ending.offset, 0.0 if sample.noise < inf else inf


@kernel
def _settle_run(proof: Proof, ending: Ending, first: int, stop: int) -> int:
    cells, lattice = proof.cells, proof.program.lattice
    left, right, mass = cells[first].left, cells[stop - 1].right, -inf
    if lattice and right < ending.end and left > -ending.end and right - left < 1e6:
        proof.place = left + 0.5
        return NO_BOUND
    if right - left <= max(proof.spread * 2.0**-20, 100 * SMALLEST, 4096 * EPSILON * max(-left, right)):
        point = 0.0 if left <= 0.0 <= right else left / 2 + right / 2
        point = point if (first > 0) == (stop < proof.count) else (right if first > 0 else left)
        for side in range(0 if first > 0 else 1, 2 if stop < proof.count else 1):
            part = _mass_at_pole(proof, ending, point, right if side else left, 1.0 if side else -1.0)
            mass = np.logaddexp(mass, part) if mass < inf else mass
        proof.place = point
        if not mass <= proof.squeeze_mass + proof.policy.most_at_pole:
            return NOISY if isnan(mass) else (POLE if mass == inf else CROWDED)
    else:
        edge, end = (
            (left, right) if right == ending.end or (left > proof.middle and left > -ending.end) else (right, left)
        )
        for i in range(first, stop):  # what is surely there cannot be dropped
            if cells[i].squeeze_mass > proof.squeeze_mass + proof.policy.most_dropped_integers:
                proof.place, proof.number = edge, cells[i].low
                return NO_DECAY if abs(end) == ending.end and abs(edge) > 1e15 else LOST
        problem = _drop_tail(proof, ending, edge, end * inf if abs(end) == ending.end else end)
        if problem:
            return problem
    for i in range(first, stop):
        cell = cells[i]
        cell.high = cell.low = mass - log(min(right - left, LARGEST))
        cell.mass = cell.squeeze_mass = cell.weight = cell.high + log(cell.right - cell.left)
        cell.over, cell.under, cell.gap_mass, cell.seen = 0.0, 0.0, -inf, -inf
    return SETTLED


@kernel
def _mass_at_pole(proof: Proof, ending: Ending, point: float, edge: float, side: float) -> float:
    """Its logarithm; NaN if noise hides it."""
    near, far, width = _sample(), _sample(), abs(edge - point)
    room = abs((ending.upper if side > 0.0 else ending.lower) - point)
    nearest = min(max(16 * width, 1024 * EPSILON * abs(point), 1e4 * SMALLEST), room / 4)
    _take_sample(proof, ending, point, point + side * nearest, near)
    _take_sample(proof, ending, point, point + side * min(1024 * nearest, room / 2), far)
    if near.value == -inf or width == 0.0 or not near.distance < far.distance:
        return -inf
    error = (near.noise + far.noise) / log(far.distance / near.distance)
    power = proof.number = falloff(near.distance, near.value, far.distance, far.value) if far.value > -inf else 0.0
    if near.value + log(near.distance) < proof.squeeze_mass - proof.policy.died_out and power < 0.9:
        return -inf
    if isnan(power) or error > 0.1:
        return nan
    return (
        inf
        if power >= 1.0 - proof.policy.borderline - error
        else log_mass_within(near.distance, near.value, power, width)
    )


@kernel
def _last_clean(proof: Proof, ending: Ending, side: float, distance: float, clean: Sample) -> None:
    """At a distance from the middle; or, if that is noise, at about the farthest place that is not."""
    sample, near, far = _sample(), max(proof.spread * 2.0**-20, SMALLEST), min(distance, LARGEST)
    clean.distance, clean.value = 0.0, nan
    for trial in range(_BISECTIONS):
        distance = sqrt(near) * sqrt(far) if trial else far
        _take_sample(proof, ending, proof.middle, max(min(proof.middle + side * distance, LARGEST), -LARGEST), sample)
        if sample.noise < 1.0 + 1e-6 * abs(sample.value) or sample.value == -inf:
            clean.distance, clean.value, clean.noise, near = sample.distance, sample.value, sample.noise, distance
        else:
            far = distance
        if far < 1.01 * near:
            break


@entry
def _drop_tail(proof: Proof, ending: Ending, edge: float, end: float) -> int:
    """Check that next to nothing lies from `edge` to `end`."""
    origin, policy, outer, inner = proof.middle, proof.policy, _sample(), _sample()
    side, power, proof.place = copysign(1.0, edge - origin), 0.0, edge
    _last_clean(proof, ending, side, abs(edge - origin), outer)
    if outer.value == -inf or not outer.distance > 0.0:
        return SETTLED if outer.value == -inf else LOST
    for part in _INWARD:
        _take_sample(proof, ending, origin, origin + side * part * outer.distance, inner)
        if inner.value > -inf and 0.0 < inner.distance < outer.distance:
            power = falloff(outer.distance, outer.value, inner.distance, inner.value)
            if abs(inner.value - outer.value) > (20 * (inner.noise + outer.noise) if isnan(ending.offset) else 10.0):
                break
    most = policy.most_dropped_integers if proof.program.lattice else policy.most_dropped
    if (
        log_mass_beyond(outer.distance, outer.value, power, min(abs(end - origin), LARGEST))
        <= proof.squeeze_mass + most
    ):
        return SETTLED
    proof.place, proof.number, falls = origin + side * outer.distance, outer.value, power > 1.0 + policy.borderline
    if abs(proof.place) > min(policy.far, ending.end / 2):
        return TOO_HEAVY if falls else NO_DECAY
    return UNFALLEN if not falls and abs(end) == inf else LOST
