"""The records that `stats` gives."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class Stats:
    """What a sampler has done since it was made. A rate is NaN before the first proposal.

    Attributes
    ----------
    proposals : int
        Points drawn from the envelope.
    accepted : int
        Proposals that were accepted.
    squeezed : int
        Proposals that were accepted without an evaluation.
    evaluations : int
        Places at which the log-density was evaluated, set-up included.
    """

    proposals: int
    accepted: int
    squeezed: int
    evaluations: int

    @property
    def acceptance_rate(self) -> float:
        """Accepted proposals per proposal."""
        return self.accepted / self.proposals if self.proposals else nan

    @property
    def squeeze_rate(self) -> float:
        """Squeezed proposals per proposal."""
        return self.squeezed / self.proposals if self.proposals else nan


@dataclass(frozen=True)
class ChainStats(Stats):
    """`Stats` of a Markov chain, in which each accepted proposal is the candidate of one step.

    Attributes
    ----------
    moves : int
        Steps in which the chain moved to its candidate.
    """

    moves: int

    @property
    def metropolis_rate(self) -> float:
        """The Metropolis acceptance rate: moves per step."""
        return self.moves / self.accepted if self.accepted else nan


@dataclass(frozen=True)
class FamilyStats(Stats):
    """`Stats` of a family. A row that is drawn from no box counts as one proposal.

    Attributes
    ----------
    proved : bool
        Whether all draws so far are proved.
    proofs : int
        Proofs tried, for boxes of parameters and for single rows.
    boxes : int
        Proofs kept.
    bytes : int
        The memory that they take.
    """

    proved: bool
    proofs: int
    boxes: int
    bytes: int
