"""Flat bounds on boxes that cover a domain, and what they prove."""

import copy
from math import inf, log

import numpy as np

from .._bounds import verdict
from .._errors import ImproperDensityError, SamplingError
from .._kernels.hull import faults
from .._kernels.joint.drawing import BOX_BITS, JointEnvelope, lay_joint_aliases
from .._kernels.joint.splitting import (
    FAR,
    FARTHEST,
    FINEST,
    TINY,
    UNDEFINED_PLACES,
    JointBox,
    Partition,
    enclose_chosen,
    refine,
)
from .._kernels.proof.cell import SMALLEST
from .._kernels.search.settling import LARGEST_VALUE
from .._kernels.tape.lanes import MOST_DIMENSIONS
from .._native.structs import dtype_of, point_at
from .._runtime.arguments import Array, Domain
from .._runtime.messages import error_at
from .._runtime.threads import Poll
from .._tapes.tape import Boxwise, Tape

MOST_BOXES = 1 << BOX_BITS  # which take 60 MB in four dimensions
FIRST_DRAWS, GROWTH = 2_000, 8  # that the first boxes are made for, and from one level to the next
_WORTH_A_SPLIT = {2: 120.0, 3: 300.0, 4: 500.0}  # the proposals that a box's gap must waste, by the dimensions
_TIGHT = {
    2: 3.0,
    3: 18.0,
    4: 40.0,
}  # all gaps' share times a formula's operations, below which more boxes only miss the cache
_MOST_WORK, _FEWEST_ENCLOSURES = 3e9, 4_000  # operations on intervals, in about three seconds
_LEAST_ACCEPTANCE = 1e-3
_EDGE = 2.0**-50  # of a bound, by which the boxes keep clear of it, since there may be a pole
_BOX, _USE_CHAINS = dtype_of(JointBox), "fastars.gibbs needs no bounds, but its draws are a Markov chain."


def _log_sum(masses: Array) -> float:
    top = masses.max(initial=-inf)
    return float(top + log(np.exp(masses - top).sum())) if abs(top) < inf else float(top)


class Boxes:
    """They never change once they are made, so that copies, streams and threads can share them."""

    envelope: JointEnvelope
    reach = 0.0  # one of `verdict.JOINT_REACHES`

    def __init__(self, tape: Tape, domain: Array) -> None:
        self.tape, self.domain, self.draws = tape, domain, FIRST_DRAWS
        self.covered = np.clip(domain, -FARTHEST, FARTHEST)
        self.insets = np.where(np.isfinite(domain), np.maximum(_EDGE * abs(self.covered), SMALLEST), 0.0)
        self.boxes, self.sides = np.zeros(1, _BOX), (self.covered + self.insets * [1, -1])[None]
        if not np.all(self.sides[..., 0] < self.sides[..., 1]):
            raise SamplingError("A side of the domain is too narrow for float64, or lies beyond 1e150. Rescale it.")
        self._refine(is_first=True)

    def tightened(self) -> "Boxes":
        """For so many times more draws."""
        made = copy.copy(self)
        made.draws, made.covered = self.draws * GROWTH, self.covered.copy()
        made._refine(is_first=False)
        return made

    def _refine(self, is_first: bool) -> None:
        d, count, work = len(self.domain), len(self.boxes), self.tape.work
        program = Boxwise(self.tape, Poll())
        own = Partition(program.address, d, verdict.POLICY, count=count)
        enclosures = int(max(_MOST_WORK / (work * (d + 1) * (d + 2) / 2), _FEWEST_ENCLOSURES, self.draws / 20))
        boxes, sides = np.empty(MOST_BOXES, _BOX), np.empty((MOST_BOXES, d, 2))
        chosen, reach, undefined = np.empty(MOST_BOXES, np.int64), np.empty(d), np.empty((UNDEFINED_PLACES, d))
        boxes[:count], sides[:count], chosen[0] = self.boxes, self.sides, 0
        for name, array in {
            "boxes": boxes,
            "sides": sides,
            "chosen": chosen,
            "reach": reach,
            "undefined": undefined,
        }.items():
            point_at(getattr(own, name), array)
        enclose_chosen(own, int(is_first))
        goals, spare = (_WORTH_A_SPLIT[d] / self.draws, min(_TIGHT[d] / (20 + work), 0.9)), enclosures // 8
        for factor in verdict.JOINT_REACHES if is_first else ():  # each that is cheap enough, and at least the first
            own.policy.body_reach, own.enclosures = factor, spare if self.reach else enclosures
            refine(own, *goals)
            if own.enclosures <= 0:
                break
            self.reach = factor
        own.policy.body_reach = self.reach or verdict.JOINT_REACHES[0]
        own.enclosures, own.allowance = enclosures * bool(self.reach), verdict.remote_splits(work, d) * is_first
        refine(own, *goals)
        self.boxes, self.sides = boxes[: own.count], sides[: own.count]
        self.undefined = undefined[: own.undefined_count]
        with np.errstate(all="ignore"):
            self._settle(own.estimate, reach)
            self._lay_envelope()

    def _settle(self, estimate: float, reach: Array) -> None:
        """Leave out the boxes that have no useful bound, if the policy allows. Raise for what floats cannot hold."""
        boxes, sides = self.boxes, self.sides
        if not len(boxes):
            raise ImproperDensityError("logpdf is -inf or NaN on the whole domain. Check the domain and its arguments.")
        shares, loose = boxes["seen"] + boxes["volume"] - estimate, boxes["gap"] > estimate
        near = np.maximum(np.maximum(sides[..., 0], -sides[..., 1]), 0.0)
        for i in np.flatnonzero((abs(sides).max(axis=(1, 2)) > FAR) & (shares > log(verdict.POLICY.outside)))[:1]:
            raise ImproperDensityError(
                f"The density does not fall off along coordinate {abs(sides[i]).max(axis=1).argmax()}. Its "
                "integral is infinite, or its tails are too heavy for float64. "
                "Check that it is a logarithm, or bound the domain."
            )
        for i in np.flatnonzero((abs(sides).max(axis=2).min(axis=1) < TINY**2) & (shares > -verdict.POLICY.fringe))[:1]:
            raise ImproperDensityError(
                f"The density rises so steeply towards {self._centre(i)} that its integral is infinite, or too "
                "crowded for float64. Sample the logarithm of that coordinate instead."
            )
        remote = loose & np.any(near >= reach, axis=1)
        by_zero = (abs(sides).max(axis=2) <= TINY) & np.any(self.domain == 0.0, axis=1)  # where the domain ends there
        by_zero &= (loose & ~remote & (shares < -verdict.POLICY.fringe))[:, None]
        at_pole = loose & ~remote & (boxes["axis"] == MOST_DIMENSIONS)
        kept = ~(remote | at_pole | by_zero.any(axis=1))
        if abs(estimate) > LARGEST_VALUE and np.any(boxes["high"] - boxes["low"] < 1e-9 * abs(estimate)):
            raise error_at(faults.TOO_LARGE, float(sides[boxes["seen"].argmax(), 0, 0]), estimate)
        if not _log_sum((boxes["high"] + boxes["volume"])[kept]) < estimate - log(_LEAST_ACCEPTANCE):
            raise self._hopeless(shares, kept)
        unproved = _log_sum(shares[remote | by_zero.any(axis=1)])
        self.covered = verdict.of_boxes(self.covered, sides[remote], reach, TINY * by_zero.any(axis=0), unproved)
        self._check_floats(shares, at_pole, kept, estimate)
        self.boxes, self.sides = boxes[kept], sides[kept]

    def _centre(self, i: int) -> str:
        return f"({', '.join(f'{x:.6g}' for x in self.sides[i].mean(axis=1))})"

    def _hopeless(self, shares: Array, kept: np.ndarray) -> SamplingError:
        worst = int(np.where(kept, self.boxes["gap"], -inf).argmax())
        heavy, loose = abs(self.sides[shares > -verdict.POLICY.fringe]).max(initial=0.0), abs(self.sides[worst]).max()
        if not np.any(shares > -inf):
            cause = "No place with a positive density was found, as when the function demands an equality."
        elif self.boxes["high"][worst] == inf and loose <= heavy:
            cause = "It has a pole there that does not follow an axis, or its formula cancels or overflows."
        else:
            cause = "It may have a thin ridge there, which a change of variables would widen."
            cause += " If that ridge has no end, the integral is infinite." * bool(np.isinf(self.domain).any())
        return SamplingError(
            f"After {len(self.boxes):,} boxes the bounds are still too loose to draw from, most of all near "
            f"{self._centre(worst)}. {cause} {_USE_CHAINS}"
        )

    def _check_floats(self, shares: Array, at_pole: np.ndarray, kept: np.ndarray, estimate: float) -> None:
        boxes, widths, most = self.boxes, self.sides[..., 1] - self.sides[..., 0], verdict.POLICY.most_at_pole
        size = abs(self.sides)
        left_out = np.where(
            abs(self.sides - self.domain) <= 2 * self.insets, self.insets, (size <= SMALLEST) * SMALLEST
        )
        beside = boxes["high"] + boxes["volume"] - estimate + np.log((left_out.sum(axis=2) / widths).sum(axis=1))
        narrow = np.any(widths < 16 * FINEST * size[..., 0], axis=1)
        crowded = np.where(at_pole | narrow, shares, np.where(kept, beside, -inf))
        if _log_sum(crowded) > most:
            raise SamplingError(
                f"More than a millionth of the mass lies so near to {self._centre(int(crowded.argmax()))} that float64 "
                "cannot resolve it, or the integral there is infinite. Sample the logarithm of the distance instead."
            )
        noisy = np.where(boxes["noise"] > verdict.POLICY.noisiest, shares, -inf)
        if _log_sum(noisy) > -verdict.POLICY.body:
            raise SamplingError(
                f"Near {self._centre(int(noisy.argmax()))} the formula cancels so much that rounding hides "
                "its shape. Leave out its constant terms, and check that it is a logarithm with a finite integral."
            )

    def _lay_envelope(self) -> None:
        boxes, d = self.boxes, len(self.domain)
        upper, rows = boxes["high"] + boxes["volume"], np.empty((len(boxes), d + 1, 2))
        self.log_masses = _log_sum(boxes["low"] + boxes["volume"]) - 1e-9, _log_sum(upper) + 1e-9
        rows[:, 0, 0], rows[:, 0, 1] = np.exp(boxes["low"] - boxes["high"]), boxes["high"]
        rows[:, 1:, 0], rows[:, 1:, 1] = self.sides[..., 0], self.sides[..., 1] - self.sides[..., 0]
        masses, aliases = np.exp(upper - upper.max()), np.empty(len(boxes), np.int64)
        lay_joint_aliases(masses / masses.mean(), aliases)
        self.envelope, self._arrays = JointEnvelope(d, verdict.POLICY.contradiction), (rows, aliases)
        point_at(self.envelope.rows, rows)
        point_at(self.envelope.aliases, aliases)

    @property
    def proved(self) -> tuple[Domain, ...]:
        return tuple(map(tuple, self.covered.tolist()))
