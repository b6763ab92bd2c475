"""Lines over and under a formula on one cell, proved by interval arithmetic and Taylor's theorem."""

from math import expm1, inf, isnan, log, nan, sqrt

import numpy as np

from ..._native.jit import entry, kernel
from ..._native.structs import Struct, local, struct
from ..hull.noise import ROUNDING
from ..tape.intervals import Interval, negate
from ..tape.steps import PARTIAL, ROUGH, SMOOTH, UNDEFINED, Jet, Program
from .binned import enclose_cheaply

# What a cell's lines rest on.
PROVED = 0
ESTIMATED = 1  # a few values, far from the mass, where a proof would cost too much
UNRESOLVED = 2  # nothing: the formula overflows or is noise, or the cell is a few floats around a pole

SMALLEST = 1e-300  # nearer to zero, floats run out
NOTHING = -1e290  # a log-density below this stands for -inf
_ESTIMATE_MARGIN = 0.7
_WIDEST_TIE = 5.0  # beyond it too few proposals would be accepted


@struct
class Cell(Struct):
    left: float
    right: float
    high: float  # the line over the formula: its value at the centre, and its slope
    over: float
    low: float  # the line under it
    under: float
    mass: float  # the logarithms of the masses under the two lines, and of their difference
    squeeze_mass: float
    gap_mass: float
    seen: float  # the least that the value at the centre can be
    noise: float  # how much more it can be; NaN where the formula is undefined
    tied: int  # whether that is because it sits on a jump, where the user's function decides
    weight: float  # the log of the mass, as that value suggests
    basis: int
    final: int  # whether splitting it is no use
    following: int  # the next cell to the right, or -1


_jet, _cell = local(Jet), local(Cell)


@kernel
def _tilt(run: float) -> float:
    """About log(sinh(run) / run): what a slope adds to the log of a cell's mass."""
    run = abs(run)
    return run * run / 6 if run < 2.0 else run - log(run) - 0.64


@kernel
def _line_over(
    highest: float, central: float, slope: Interval, central_slope: Interval, bend: float, radius: float
) -> Interval:
    """The best of three lines over a function: from its value, from its slope, and from its curvature."""
    best, best_slope, least = highest, 0.0, highest
    for order in range(2 if radius else 0):
        low, high = central_slope if order else slope
        middle = low / 2 + high / 2
        rise = (max(high - middle, middle - low) + (max(bend, 0.0) * radius / 2 if order else 0.0)) * radius
        value = central + rise + 2 * ROUNDING * (abs(central) + rise + abs(middle) * radius)
        if value + _tilt(middle * radius) < least:  # false for NaN
            best, best_slope, least = value, middle, value + _tilt(middle * radius)
    return best, best_slope


@kernel
def _weigh(cell: Cell, inset: float) -> None:
    """On the integers the lower line holds only at each of them, so its mass is a geometric sum."""
    radius, log_width = (cell.right - cell.left) / 2, log(cell.right - cell.left)
    if cell.high < NOTHING:
        cell.high, cell.over, cell.low = -inf, 0.0, -inf
    cell.mass = cell.high + log_width + _tilt(cell.over * radius)
    cell.squeeze_mass = min(cell.low + log_width + (_tilt(cell.under * radius) - _tilt(cell.under * inset)), cell.mass)
    cell.gap_mass = cell.mass + log(-expm1(cell.squeeze_mass - cell.mass)) if abs(cell.mass) < inf else cell.mass
    cell.weight = cell.seen + log_width


@kernel
def _note_centre(cell: Cell, jet: Jet, binned: bool) -> None:
    low, high = jet.central_value
    cell.seen = low if low > NOTHING and jet.state < PARTIAL else -inf
    cell.tied = jet.state == ROUGH
    cell.noise = nan if jet.state == UNDEFINED else (high - cell.seen if high > NOTHING and not binned else 0.0)


@kernel
def is_noisy(cell: Cell) -> bool:
    """Whether rounding or overflow leaves the value at the centre in the dark."""
    return cell.noise > (_WIDEST_TIE if cell.tied else 1.0) + 1e-6 * abs(cell.seen) or cell.noise == inf


@entry
def prove_cell(program: Program, cell: Cell, left: float, right: float, ceiling: float) -> None:
    """Bound the formula on a cell, where it is known already to stay below `ceiling`."""
    jet, centre = _jet(), left / 2 + right / 2
    inset = program.lattice / 2
    radius = max(centre - left, right - centre) - inset
    binned = enclose_cheaply(program, left + inset, right - inset, right - left, jet)
    cell.left, cell.right, cell.basis, cell.final = left, right, PROVED, 0
    cell.high, cell.over, cell.low, cell.under = -inf, 0.0, -inf, 0.0
    for side in range(0 if jet.state == UNDEFINED else (1 if jet.state == PARTIAL else 2)):
        if side:  # the line under the formula is the line over its negative
            slope, central_slope = negate(jet.slope), negate(jet.central_slope)
            value, central, bend = -jet.value[0], -jet.central_value[0], -jet.curvature[0]
        else:
            slope, central_slope = jet.slope, jet.central_slope
            value, central, bend = min(jet.value[1], ceiling), jet.central_value[1], jet.curvature[1]
        level, tilt = _line_over(value, central, slope, central_slope, bend, radius)
        if side:
            cell.low, cell.under = -level, -tilt
        else:
            cell.high, cell.over = level + inset * abs(tilt), tilt
    if SMOOTH < jet.state < UNDEFINED:
        centre = np.floor(centre) if program.lattice else centre
        binned = enclose_cheaply(program, centre, centre, right - left, jet)
    _note_centre(cell, jet, binned)
    if is_noisy(cell) and radius > 0.0 and not program.lattice:  # a round centre is often the zero of a sine
        centre = left + 0.382 * (right - left)
        binned = enclose_cheaply(program, centre, centre, right - left, jet)
        if jet.state < PARTIAL and jet.value[1] - jet.value[0] < 1e-3:
            _note_centre(cell, jet, binned)
    _weigh(cell, inset)


@kernel
def cut_point(program: Program, cell: Cell) -> float:
    cut = _cut_point(cell)
    return min(max(np.floor(cut) + 0.5, cell.left + 1.0), cell.right - 1.0) if program.lattice else cut


@kernel
def _cut_point(cell: Cell) -> float:
    """Where to split. A wide cell is cut in its exponent."""
    near, far = max(min(abs(cell.left), abs(cell.right)), SMALLEST), max(abs(cell.left), abs(cell.right))
    if far <= 4 * near or cell.mass - cell.squeeze_mass < 1.0:
        return cell.left / 2 + cell.right / 2
    return cut_in_exponent(cell.left, cell.right)


@kernel
def cut_in_exponent(left: float, right: float) -> float:
    """For a stretch on one side of zero, by steps that double as they leave 1."""
    near, far = max(min(abs(left), abs(right)), SMALLEST), max(abs(left), abs(right))
    mean = sqrt(near) * sqrt(far)
    cut = min(mean, near * max(near, 4.0)) if near >= 1.0 else max(mean, far * min(far, 0.25))
    return cut if right > 0.0 else -cut


@entry
def survey_cell(program: Program, cell: Cell, estimate: bool) -> bool:
    """Evaluate at four more places; true if all are noise. With `estimate`, they become the cell's bound."""
    jet, sample = _jet(), _cell()
    noisy, highest, weight = int(is_noisy(cell)), -inf if isnan(cell.noise) else cell.seen + cell.noise, cell.weight
    cut = cut_point(program, cell)
    nearer = cell.left if cell.right > 0.0 else cell.right
    for x in (cell.left, cut, cell.right, nearer + 0.382 * (cut - nearer)):  # the others may all be zeros of a sine
        place = x if x else (SMALLEST if cell.right > 0.0 else -SMALLEST)
        place = min(np.ceil(place), cell.right - 0.5) if program.lattice else place
        _note_centre(sample, jet, enclose_cheaply(program, place, place, cell.right - cell.left, jet))
        noisy += is_noisy(sample)
        if jet.state < UNDEFINED:
            highest = max(highest, jet.value[1])
            weight = max(weight, sample.seen + log(min(abs(place), cell.right - cell.left)))
    if estimate:
        cell.basis = ESTIMATED
        if not noisy:
            cell.high, cell.over, cell.low = highest + _ESTIMATE_MARGIN, 0.0, -inf
            _weigh(cell, 0.0)
            cell.weight = weight
    narrow = max(-cell.left, cell.right) < 2 * min(abs(cell.left), abs(cell.right))
    return noisy == 5 or (estimate and noisy > 0 and narrow)
