"""The policy at the ends of the domain, and wherever else bounds give out: at poles, overflow and noise.

The mass there is estimated from a power law through the nearest clean values. If it is small enough it is drawn from
a flat bound, or dropped. Otherwise the density is refused. `proof/ends.py` carries that out for a proof.
"""

import re
from math import copysign, inf, isfinite, log

import numpy as np

from .._errors import ImproperDensityError, SamplingError
from .._kernels.hull import faults
from .._kernels.proof import ends
from .._kernels.proof.cell import SMALLEST
from .._kernels.proof.splitting import Proof
from .._kernels.search.power_law import falloff, log_mass_within
from .._native.jit import plain
from .._runtime.arguments import Domain
from .._runtime.messages import error_at
from .._tapes.tape import Tape
from .base import Bounds, Obstacle

_MOST_AT_A_POLE = log(1e-6)  # of the mass, in the last few floats around it, where no method could follow its shape
THRESHOLDS = {
    "most_at_pole": _MOST_AT_A_POLE,
    "most_dropped": log(1e-12),  # of the mass, on a longer stretch
    "most_dropped_integers": log(1e-6),  # since they end much sooner than the floats
    "died_out": 100.0,  # in log-mass; an end where the density has fallen so far is dropped without a look
    "borderline": 1e-6,  # a power this near to -1 has no finite integral that floats could hold
    "far": 1e100,  # a formula that has not fallen by here does not fail for its spelling
}
_MOST_UNSCANNED = -25.0, -14.0  # in one octave beyond a scan's last point; on the line, and on the integers
_SCAN_BORDERLINE = 1e-3  # as above, where the values have no known error


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    return [found.span() for found in re.finditer(b"\x01+", flags.tobytes())]


def check_scanned_end(outer: tuple[float, float], inner: tuple[float, float], bound: float, bounds: Bounds) -> None:
    """Nothing is drawn beyond a scan's `outer` place and value, so next to nothing may lie there."""
    (x, value), origin, discrete = outer, bound if isfinite(bound) else 0.0, bounds.engine.hull.lattice
    if (discrete and isfinite(bound)) or value + log(abs(x - origin)) < bounds.log_mass + _MOST_UNSCANNED[discrete]:
        return
    distance = abs(x - origin)
    power = plain(falloff)(distance, value, abs(inner[0] - origin), inner[1])
    if not isfinite(bound):
        raise error_at(faults.NO_DECAY if power < 1.0 + _SCAN_BORDERLINE else faults.TOO_HEAVY, x, value)
    if power > 1.0 - _SCAN_BORDERLINE:
        raise error_at(faults.POLE, bound, value)
    if power > -inf and plain(log_mass_within)(distance, value, power, distance) > bounds.log_mass + _MOST_AT_A_POLE:
        raise error_at(faults.TOO_NARROW, bound, value)


def huge_value_error(tape: Tape, domain: Domain, x: float, value: float) -> Exception:
    """For a huge value: it grows without limit towards an end, or it is only a huge constant."""
    for end in (*domain, 0.0):
        ladder = [
            end + (x - end) * 2.0**-k if isfinite(end) else x + copysign(1.0, end) * max(abs(x), 1) * 2.0**k
            for k in range(1, 40)
        ]
        values = [tape.enclose(y, y).value[0] for y in ladder if domain[0] < y < domain[1] and abs(y) > SMALLEST]
        values = [each for each in values if each > -inf]
        if values and min(values) >= value and max(values) > 2 * value:
            return error_at(faults.NO_DECAY if abs(end) == inf else faults.POLE, end if isfinite(end) else x, value)
    return error_at(faults.TOO_LARGE, x, value)


def ending_problem(code: int, proof: Proof, domain: Domain, advice: str) -> Obstacle | Exception:
    """For what `settle_ends` has found: an error if the density is at fault, and an obstacle if the proof is."""
    x, number = proof.place, proof.number
    match code:
        case ends.NO_BOUND:
            return Obstacle(f"it has no bound at {x:.0f}")
        case ends.NOISY:
            return Obstacle(f"it is rounding noise near {x!r}")
        case ends.CROWDED:
            return SamplingError(
                f"More than a millionth of the mass lies so near to {x!r} that float64 cannot resolve it, or "
                "the formula is noise there. Sample the logarithm of the distance from that point instead."
            )
        case ends.POLE:
            return ImproperDensityError(
                f"The density rises as the distance from {x!r} to the power {-number:.3g}, so its integral is "
                "infinite. Check its parameters, or pass a domain that keeps away from that point."
            )
        case ends.UNFALLEN:
            return ImproperDensityError(
                f"The density has not fallen off by {x!r}, where the formula overflows or turns to rounding "
                f"noise. Either its integral is infinite, or it needs another spelling: {advice}"
            )
        case ends.LOST:
            return SamplingError(
                f"Beyond {x!r} the formula overflows, underflows or turns to rounding noise, and there is mass there. "
                f"Spell it another way: {advice}"
            )
    bounded = isfinite(domain[x > 0.0])  # so the integral is finite, but the numbers end before the domain
    fault = faults.TOO_HEAVY if code == ends.TOO_HEAVY or bounded else faults.NO_DECAY
    return error_at(fault, x, number, domain, bool(proof.program.lattice))
