"""Poles whose last few floats hold real mass, as those of Beta(1, 0.3) and gamma(0.005) do.

No line can follow the density there. But that close to a pole it is a power of the distance, which three of its values
check. So the stretch gets one flat cell with the mass of that power law, and each draw that falls in the cell is
then placed by the power law itself.
"""

from math import inf, log, nextafter

import numpy as np

from .._kernels.bulk.poles import Pole
from .._kernels.proof.cell import NOTHING, PROVED, SMALLEST, UNRESOLVED
from .._kernels.search.power_law import falloff, log_mass_within
from .._kernels.tape.steps import SMOOTH, UNDEFINED
from .._native.jit import plain
from .._native.structs import dtype_of
from .._runtime.arguments import Array, Domain
from .._tapes.tape import Tape
from . import verdict
from .tails import runs

_REACH = 2.0**-33  # of the pole's place. That is a million floats, so the rounding of the cell's ends moves no mass
_STEP = 16.0  # between the distances at which the power is measured


def flatten_poles(cells: np.ndarray, tape: Tape, domain: Domain) -> Array:
    """Change the cells around each such pole in place. Gives the stretches, as rows of `Pole`."""
    found = []
    for first, stop in runs((cells["basis"] == UNRESOLVED) & (cells["mass"] > -inf)):
        point = _place_of(float(cells["left"][first]), float(cells["right"][stop - 1]), domain)
        reach = max(_REACH * abs(point), 4 * SMALLEST)
        near = np.flatnonzero((cells["right"] > point - reach) & (cells["left"] < point + reach))
        if near[0] > first or near[-1] < stop - 1:  # too long to be a pole
            continue
        inner = near[(cells["left"][near] >= point - 4 * reach) & (cells["right"][near] <= point + 4 * reach)]
        if not inner.size:
            continue
        ends = float(cells["left"][inner[0]]), float(cells["right"][inner[-1]])
        sides = [_power_law(tape, point, end) if end != point else (-inf, 0.0) for end in ends]
        if sides[0] and sides[1] and (mass := np.logaddexp(sides[0][0], sides[1][0])) > -inf:
            own, in_one_float = cells[inner[0] : inner[-1] + 1], max(map(_in_last_float, (point, point), ends, sides))
            own["weight"], own["weight"][0] = -inf, mass
            pole = point, *ends, np.exp(sides[0][0] - mass), sides[0][1], sides[1][1]
            found.append((pole, own, mass - log(ends[1] - ends[0]), in_one_float))
    whole = np.logaddexp.reduce(cells["weight"][np.isfinite(cells["weight"])])
    poles = []
    for pole, own, level, in_one_float in found:
        if in_one_float < whole + verdict.MOST_IN_ONE_FLOAT:
            _flatten(own, level)
            poles.append(pole)
    return np.array(poles).reshape(-1)


def _in_last_float(point: float, end: float, side: tuple[float, float] | None) -> float:
    """The log-mass of the float beside a pole that is not at zero. `side` is the power law from there to `end`."""
    if not (side and point and end != point):
        return -inf
    mass, power = side
    return mass + (1.0 - power) * log((nextafter(point, end) - point) / (end - point))


def is_at_pole(poles: Array | None, x: float) -> bool:
    return poles is not None and any(pole["left"] <= x <= pole["right"] for pole in poles.view(dtype_of(Pole)))


def _place_of(left: float, right: float, domain: Domain) -> float:
    """A bound of the domain, zero, or else the roundest float of the stretch, as a pole that someone typed is."""
    for point in (*domain, 0.0):
        if left <= point <= right:
            return point
    middle = left / 2 + right / 2
    return next(x for digits in range(17) if left <= (x := float(f"{middle:.{digits}e}")) <= right)


def _power_law(tape: Tape, point: float, end: float) -> tuple[float, float] | None:
    """The log-mass from the pole to `end`, and the power; or None if the density is no integrable power there."""
    places = [point + (end - point) / _STEP**k for k in range(3)]
    jets = [tape.enclose(x, x) for x in places]
    if all(jet.value[1] < NOTHING or jet.state == UNDEFINED for jet in jets):
        return -inf, 0.0
    if not all(jet.state == SMOOTH and jet.value[1] - jet.value[0] < verdict.POWER_LAW_ERROR for jet in jets):
        return None
    (far, high), middle, near = ((abs(x - point), jet.value[1]) for x, jet in zip(places, jets, strict=True))
    power, inner_power = plain(falloff)(far, high, *middle), plain(falloff)(*middle, *near)
    if not abs(power - inner_power) < verdict.POWER_LAW_ERROR * (1.0 - power):
        return None
    return plain(log_mass_within)(far, high, power, far), power


def _flatten(cells: np.ndarray, level: float) -> None:
    cells["high"] = cells["low"] = level
    cells["mass"] = cells["squeeze_mass"] = cells["weight"] = level + np.log(cells["right"] - cells["left"])
    cells["over"] = cells["under"] = cells["noise"] = 0.0
    cells["gap_mass"] = cells["seen"] = -inf
    cells["basis"], cells["final"] = PROVED, 1
