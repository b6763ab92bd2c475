"""Rejection sampling with a given envelope."""

import functools
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from .._bounds.comparison import check_unchanged
from .._errors import DensityValueError, EnvelopeError, SamplingError
from .._kernels.bulk.fill import BLOCK
from .._kernels.drawing import rejection
from .._kernels.drawing.rejection import RejectionState, decide_proposals
from .._kernels.drawing.uniforms import seed
from .._kernels.hull.state import Counts
from .._runtime import arguments
from .._runtime.arguments import Array, Seed
from .._runtime.density import Density, Function
from .._runtime.messages import NOT_A_LOGARITHM
from .._runtime.threads import Poll, Task, run_unseen
from .base import IndependentSampler, add_counts
from .output import Output
from .proposal import callee, proposal_from

if TYPE_CHECKING:
    from .._interop.plot import Picture

_CHECKS = 5
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 1 << 15


class RejectionSampler(IndependentSampler):
    """Exact, independent draws from any density that lies under an envelope of your own.

    It needs ``logpdf(x) <= proposal.logpdf(x) + log_bound`` for every x, and checks that at every
    evaluation. It cannot check where the proposal never goes.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(x, *args)``, up to a constant, and -inf outside the support.
    proposal : frozen SciPy distribution, or (draw, logpdf)
        A distribution is drawn in vectorised batches. A pair of functions, ``draw(rng)`` and ``logpdf(x)``, is
        called for each proposal; if all functions are jitted, the whole loop is compiled.
    log_bound : float, default 0
        The log of the factor that lifts the proposal's density over the target.
    log_squeeze : callable, optional
        ``log_squeeze(x, *args)``, a cheap lower bound on `logpdf` that spares evaluations.
    args, rng
        As for `ARS`.

    Raises
    ------
    EnvelopeError
        While drawing, if the envelope or the squeeze is violated.

    Examples
    --------
    >>> import fastars, numpy as np, scipy.stats
    >>> normal = fastars.RejectionSampler(lambda x: -x * x / 2, scipy.stats.cauchy(), np.log(2 * np.pi) - 0.5, rng=1)
    >>> print(normal.rvs(100_000).std().round(1), round(normal.stats.acceptance_rate, 2))
    1.0 0.66
    """

    def __init__(
        self,
        logpdf: Function,
        proposal: Any,
        log_bound: float = 0.0,
        *,
        log_squeeze: Function | None = None,
        args: Any = (),
        rng: Seed = None,
    ) -> None:
        log_bound = arguments.real("log_bound", log_bound)
        if not isfinite(log_bound):
            raise ValueError(f"log_bound must be finite, not {log_bound!r}.")
        args = arguments.parameters(args, private=True)
        options = {"logpdf": logpdf, "proposal": proposal, "log_bound": log_bound, "log_squeeze": log_squeeze}
        self._create(rng, options | {"args": args})

    def _configure(self, logpdf: Function, proposal: Any, log_bound: float, log_squeeze: Any, args: Any) -> None:
        self._density = Density(logpdf, args=args)
        self._squeeze = None if log_squeeze is None else Density(log_squeeze, args=args, name="log_squeeze")
        self._proposal, self._log_bound = proposal_from(proposal), log_bound
        self._counts = Counts()

    def _begin(self) -> None:
        """There is no hull to build."""

    def _learned(self) -> dict[str, object]:
        """There is no hull. But a few values let a later load see whether the functions are still the same."""
        try:
            xs = self._proposal.batches(np.random.default_rng(0), Counts())(_CHECKS)[0]
            return {
                "x": xs.tolist(),
                "proposal": self._proposal.logpdf(xs).tolist(),
                "value": self._density.values(xs).tolist(),
            }
        except Exception:  # which `rvs` will report
            return {}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        if verify and learned:
            xs = np.array(learned["x"])
            check_unchanged(xs, learned["proposal"], self._proposal.logpdf(xs), "proposal")
            check_unchanged(xs, learned["value"], self._density.values(xs))

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        totals: list[Counts] = []

        def make_worker(poll: Poll) -> Task:
            totals.append(counts := Counts())
            return lambda block: output.write(
                block * BLOCK, BLOCK, functools.partial(self._fill_block, poll, counts, key, block)
            )

        try:
            densities = [each for each in (self._density, self._squeeze, *self._proposal.densities) if each]
            run_unseen(-(-output.size // BLOCK), workers, make_worker, densities)
        finally:
            for counts in totals:
                add_counts(self._counts, counts)

    def _fill_block(self, poll: Poll, total: Counts, key: Array, block: int, out: Array) -> None:
        state = RejectionState(density=callee(self._density), squeeze=callee(self._squeeze), log_bound=self._log_bound)
        counts = state.counts
        poll.watch(counts)
        seed(state.stream, key, block, 0)
        rng = np.random.default_rng(np.random.SeedSequence(key.view(np.uint32), spawn_key=(block,)))
        next_batch = self._proposal.batches(rng, counts)
        try:
            while counts.accepted < out.size and not state.fault:  # the kernel bounds the rejections
                expected = (out.size - counts.accepted) * (counts.proposals + 1) / (counts.accepted + 1)
                decide_proposals(state, *next_batch(min(int(1.1 * expected) + _SMALLEST_BATCH, _LARGEST_BATCH)), out)
        finally:
            add_counts(total, counts)
        if state.fault == rejection.NOTHING_ACCEPTED:  # bad variates can cause this, so it proves nothing
            raise _error(state)
        if state.fault:
            raise self._refuse(_error(state))

    def _picture(self) -> "Picture":
        from .._interop.plot import Picture

        return Picture(
            log_density=self._density.values,
            log_envelope=lambda x: self._proposal.logpdf(x) + self._log_bound,
            log_squeeze=self._squeeze.values if self._squeeze else None,
            points=np.empty(0),
            spread=lambda count: self._proposal.batches(np.random.default_rng(0), Counts())(count)[0],
            domain=None,
        )

    def __repr__(self) -> str:
        return self._describe(f"log_bound={self._log_bound:.6g}")


def _error(state: RejectionState) -> SamplingError:
    x, value = state.x, state.value
    hint = f" {NOT_A_LOGARITHM}" if value >= 0 else ""
    match state.fault:
        case rejection.BAD_PROPOSAL:
            return DensityValueError(f"The proposal drew {x!r}, where its logpdf is {state.log_proposal!r}.")
        case rejection.BAD_DENSITY:
            return DensityValueError(f"logpdf({x!r}) is {value!r}. Return -inf outside the support.")
        case rejection.BAD_SQUEEZE:
            return DensityValueError(f"log_squeeze({x!r}) is nan. Return -inf where there is no squeeze.")
        case rejection.ENVELOPE_VIOLATED:
            return EnvelopeError(
                f"logpdf({x!r}) = {value!r} lies above the envelope, {state.log_proposal + state.log_bound!r}. "
                f"This point needs log_bound >= {value - state.log_proposal!r}, and others may need more; if the "
                f"need keeps growing, take a proposal with heavier tails.{hint}"
            )
        case rejection.SQUEEZE_VIOLATED:
            return EnvelopeError(
                f"log_squeeze({x!r}) = {state.log_squeeze!r} lies above logpdf, {value!r}. Lower the squeeze, or "
                f"leave it out. The envelope needs log_bound >= {value - state.log_proposal!r} there."
            )
    return SamplingError(
        f"None of {state.rejections:,} proposals in a row was accepted. The last was {x!r}, where logpdf is "
        f"{value!r} and the envelope {state.log_proposal + state.log_bound!r}. Lower log_bound, or take a "
        "proposal that is closer to the density."
    )
