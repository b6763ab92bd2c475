"""The two forms that a `RejectionSampler`'s proposal may take."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._kernels.drawing.rejection import Callee, make_proposals
from .._kernels.hull.state import Counts
from .._native.handles import addresses_of, compile_for_generator, generator_at
from .._runtime.arguments import Array
from .._runtime.density import Density, Function, first_version, is_jitted, mismatch

_DISCRETE = ("rv_discrete", "rv_discrete_frozen", "DiscreteDistribution")  # SciPy's classes
Batches = Callable[[int], tuple[Array, Array]]  # from a count to that many proposals, and their log-densities


def callee(density: Density | None) -> Callee:
    return Callee(density.shim, density.packed) if density else Callee()


class Distribution:
    """A SciPy distribution, whose methods are vectorised."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.densities: list[Density] = []

    def batches(self, rng: np.random.Generator, counts: Counts) -> Batches:
        def next_batch(count: int) -> tuple[Array, Array]:
            if hasattr(self.distribution, "rvs"):
                draws = _floats(self.distribution.rvs(size=count, random_state=rng), count)
            else:
                draws = _floats(self.distribution.sample(count, rng=rng), count)
            return draws, self.logpdf(draws)

        return next_batch

    def logpdf(self, xs: Array) -> Array:
        return _floats(self.distribution.logpdf(xs), xs.size)


class Functions:
    """A pair `(draw(rng), logpdf(x))`, called from a compiled loop."""

    def __init__(self, draw: Function, logpdf: Function) -> None:
        if reason := mismatch(draw, 1):
            raise TypeError(f"The proposal's draw is called as draw(rng), with a Generator: {reason}.")
        self._draw = _as_density(draw, _version(draw)) if is_jitted(draw) else lambda x, rng: draw(rng)
        self.density = Density(logpdf, name="the proposal's logpdf")
        self.densities = [self.density]

    def batches(self, rng: np.random.Generator, counts: Counts) -> Batches:
        args = addresses_of(rng) if is_jitted(self._draw) else (rng,)
        draw = Density(self._draw, args=args, name="the proposal's draw")

        def next_batch(count: int, kept_alive: Any = rng) -> tuple[Array, Array]:
            draws, log_densities = np.empty((2, count))
            make_proposals(callee(draw), callee(self.density), counts, draws, log_densities)
            return draws, log_densities

        return next_batch

    def logpdf(self, xs: Array) -> Array:
        return self.density.values(xs)


def proposal_from(proposal: Any) -> Distribution | Functions:
    if isinstance(proposal, tuple | list) and len(proposal) == 2 and all(map(callable, proposal)):
        return Functions(*proposal)
    if any(kind.__name__ in _DISCRETE for kind in type(proposal).__mro__):
        raise TypeError(
            f"proposal must be continuous, not {proposal!r}. For integers, use fastars.sample(discrete=True)."
        )
    if hasattr(proposal, "logpdf") and (hasattr(proposal, "rvs") or hasattr(proposal, "sample")):
        distribution = Distribution(proposal)
        try:
            distribution.logpdf(np.zeros(1))
        except TypeError as error:
            raise TypeError(f"proposal must be frozen, as scipy.stats.t(3) is, but: {error}") from None
        return distribution
    raise TypeError(
        "proposal must be a frozen continuous SciPy distribution, or a pair of functions "
        f"(draw(rng), logpdf(x)), not {proposal!r}."
    )


def _version(draw: Any) -> Any:
    """A key that changes when the function is recompiled, and not when it is first used."""
    if not first_version(draw):
        compile_for_generator(draw)
    return first_version(draw).entry_point


@functools.lru_cache(maxsize=256)
def _as_density(draw: Function, version: Any) -> Function:
    """`draw` with the arguments of a density, which is the one kind of function that kernels call."""
    return numba.njit(lambda x, rng, bits, bitgen: draw(generator_at(rng, bits, bitgen)))


def _floats(values: Any, count: int) -> Array:
    array = np.require(values, np.float64, ["C", "W"])
    if array.size != count:
        raise ValueError(f"proposal must be one distribution of one variable, but it gave the shape {array.shape}.")
    return array.reshape(-1)
