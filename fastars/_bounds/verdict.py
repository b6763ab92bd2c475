"""What counts as proved. Draws are proved only if one of these functions has given their bounds a range.

Each rests on the formula being the user's function, which `comparison.py` checks. `tails.py` settles what lies
beyond the range.
"""

from math import log

from .._kernels.proof.splitting import Policy, Proof
from .._runtime.arguments import Domain
from .base import Bounds, Obstacle, Target
from .likelihoods import Prior
from .tails import THRESHOLDS

_MOST_UNPROVED = log(1e-6)  # of the mass, in cells whose bounds are only estimated
_OUTWEIGHED = 40.0  # in log-mass: what a prior may add beyond the stretch on which the whole is concave
POLICY = Policy(
    # Far from its mass a formula may overflow or cancel, and no number of cells would prove it. So a cell may rest on
    # estimates if it is remote: 16 times as far from zero, or as near, as any cell that seems to hold e^-18 of the
    # mass, and 2^16 times that of any cell with e^-5.
    fringe=18.0,
    fringe_reach=16.0,
    body=5.0,
    body_reach=65536.0,
    negligible=32.0,  # a cell whose upper line holds under e^-32 of the mass is proved, however loose that line is
    estimate_detail=21.0,  # an estimated cell with less is not split, since all of them cannot reach _MOST_UNPROVED
    outside=1e-9,  # a cell that is not proved ends the range only if so little mass lies beyond it; else it is a pole
    **THRESHOLDS,
)


def remote_allowance(work: int) -> int:
    """The splits on each side before remote cells are estimated. A distant needle takes about 30."""
    return min(64, max(24, 200_000 // work))


def of_cells(proof: Proof, target: Target) -> Domain | Obstacle:
    """Interval arithmetic has bounded every cell but for remote ones, and those hold next to nothing."""
    if proof.unproved_mass > proof.squeeze_mass + _MOST_UNPROVED:
        return Obstacle("its tails are too heavy for a proof that covers all but 10^-6 of the mass")
    inset = target.discrete / 2
    return max(proof.lower, target.extent[0]) + inset, min(proof.upper, target.extent[1]) - inset


def of_concavity(bounds: Bounds, target: Target, prior: Prior | None) -> Domain | None:
    """The rules of composition show it concave; or else enclosures do, wherever there is room for mass."""
    if prior:
        core, beyond = prior.core(target.probe, bounds.engine.points(), 0.4 * bounds.engine.hull.area)
        if not (beyond < bounds.log_mass_range()[0] - _OUTWEIGHED and prior.is_concave_on(*core)):
            return None
    return target.domain


def of_enumeration(target: Target) -> Domain:
    """The function itself has been evaluated at every integer."""
    return target.extent[0] + 0.5, target.extent[1] - 0.5


def of_family(obstacle: str, rows: list[Bounds]) -> str:
    """Why a family's draws are not proved; empty if they are.

    Without an obstacle, each row was drawn on a concavity that the rules of composition show for its parameters' signs,
    or from a box whose cells are all proved or settled by `tails.py`. `rows` were left to bounds of their own.
    """
    return obstacle or next((each.obstacle for each in rows if not each.proved), "")
