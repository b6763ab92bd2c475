"""What counts as proved. Draws are proved only if one of these functions has given their bounds a range.

Each rests on the formula being the user's function, which `comparison.py` checks. `tails.py` settles what lies
beyond the range.
"""

from math import inf, log

import numpy as np

from .._errors import SamplingError
from .._kernels.proof.splitting import Policy, Proof
from .._runtime.arguments import Array, Domain
from .base import Bounds, Obstacle, Target
from .likelihoods import Prior
from .tails import THRESHOLDS

_MOST_UNPROVED = log(1e-6)  # of the mass, in cells whose bounds are only estimated
_OUTWEIGHED = 40.0  # in log-mass: what a prior may add beyond the stretch on which the whole is concave
POWER_LAW_ERROR = 1e-4  # of the mass beside a pole: how well one power must fit there, for draws to follow it
# Of the mass, in the one float beside a pole that is not at zero. More would be a visible atom, which the user can
# avoid by sampling the distance from the pole. At zero no such change helps, and draws underflow as NumPy's do.
MOST_IN_ONE_FLOAT = log(0.02)
MOST_NOISE_ENUMERATED = 1.0  # the width of a value's enclosure, as for a cell. The value's own error is far less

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
    # For a family's rows:
    noisiest=1e-4,  # the width of a value's enclosure where there is mass. A noisier row is left to `sample`
    least_clipped=1e-3,  # the share of a box's mass within a row's own bounds, below which the box is not for that row
    contradiction=1e-3,  # by how much a plain evaluation must pass a bound to be taken for a fault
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
        core, beyond = prior.core(target.probe, bounds.engine.points(), bounds.deviation)
        if not (beyond < bounds.log_mass_range()[0] - _OUTWEIGHED and prior.is_concave_on(*core)):
            return None
    return target.domain


def of_enumeration(target: Target) -> Domain:
    """The function itself has been evaluated at every integer."""
    return target.extent[0] + 0.5, target.extent[1] - 0.5


def of_family(obstacle: str, covered: Domain, row: Bounds, target: Target) -> tuple[str, Domain]:
    """Why a family's draws are not proved, and the range that their proofs cover, after a row with bounds of its own.

    Each other row was enumerated; or drawn on a concavity that the rules of composition show for its parameters' signs;
    or from cells that are all proved, or are settled by `tails.py`.
    """
    if not row.proved:
        return obstacle or row.obstacle, covered
    (lower, upper), (least, most) = row.proved, target.domain
    return obstacle, common_range(covered, (lower if lower > least else -inf, upper if upper < most else inf))


# In several dimensions each octave may take thousands of boxes. So `body_reach` is the last affordable one of these.
JOINT_REACHES = (64.0, 1024.0, POLICY.body_reach)


def remote_splits(work: int, dimensions: int) -> int:
    """Of remote boxes in several dimensions. A distant needle takes about 100 for each."""
    return min(400, max(100, 200_000 // work)) * dimensions


def of_boxes(covered: Array, remote: Array, reach: Array, margins: Array, share: float) -> Array:
    """The box that the proof covers, without the `remote` ones that have no bound, nor the `margins` at bounds of zero.

    Those seem to hold this log-share of the mass.
    """
    if share > _MOST_UNPROVED:
        raise SamplingError(
            "The tails are too heavy for a proof that covers all but 10^-6 of the mass. Bound the domain."
        )
    near = np.maximum(remote[..., 0], -remote[..., 1])
    for j, (lower, upper) in enumerate(covered):
        beyond = remote[np.argmax(near / reach, axis=1) == j, j]
        covered[j] = beyond[beyond[:, 1] < 0.0, 1].max(initial=lower), beyond[beyond[:, 0] > 0.0, 0].min(initial=upper)
    return np.where(covered == 0.0, margins[:, None] * [1, -1] + 0.0, covered)


def common_range(a: Domain, b: Domain) -> Domain:
    return max(a[0], b[0]), min(a[1], b[1])


def contradiction(where: str) -> SamplingError:
    """For a plain evaluation that lies outside bounds which were called proved."""
    return SamplingError(
        f"At {where}: the formula has a value outside the bounds that were proved for it. That is a fault in fastars, "
        "not in your function, and is worth reporting. Discard this sampler's draws."
    )
