"""What a family shares with those that serve some of its rows: the user's options, and the record of its draws."""

import dataclasses

from .._kernels.hull.state import Counts
from .._runtime.arguments import REALS, Domain
from .._runtime.density import Function
from .shared import Shared


@dataclasses.dataclass
class Record:
    """What has been drawn so far, and what vouches for it."""

    counts: Counts = dataclasses.field(default_factory=Counts)
    proofs: int = 0  # beside those of the present boxes
    obstacle: str = ""  # why not all draws are proved
    covered: Domain = REALS  # by every row's proof, as far as its own domain goes
    singly: bool = False  # whether concavity has been refuted, or rows have their own proofs
    warned: bool = False


@dataclasses.dataclass
class Options:
    logpdf: Function
    dlogpdf: Function | str | None
    shared: Shared
    discrete: bool
    concave: bool
    approximate: bool
    lasting: bool  # else it serves one call, and may take its model from an earlier one
