"""Adaptive rejection Metropolis sampling."""

import functools
from math import inf, nan
from typing import Any

from numpy.typing import ArrayLike

from .._bounds.sources.adaptive import DEFAULT_POINTS, AdaptiveBounds
from .._kernels.bulk.fill import BLOCK
from .._kernels.drawing.uniforms import seed
from .._kernels.hull.state import Point
from .._kernels.markov.chain import fill_chain, set_current
from .._kernels.methods import metropolis
from .._kernels.search.reach import reach_out
from .._kernels.search.start import spread_grid
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Domain, Seed
from .._runtime.density import Density, Function
from .hull import HullSampler
from .output import Output
from .stats import ChainStats

_GRID = 64  # points that look for modes when the starts are too few


class ARMS(HullSampler):
    """A Markov chain for a density of any shape (Gilks, Best and Tan 1995). Its draws are dependent.

    The hull may lie below the density, and a Metropolis step corrects for that by sometimes repeating
    the current value. The hull also learns where it is too low (Martino, Read and Luengo 2015), so
    repeats grow rare. A mode far from every start can be missed.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(x, *args)``, up to a constant. The support may have gaps.
    args, domain, rng
        As for `ARS`.
    start : float or sequence of floats, optional
        Best spread over all modes. With fewer than two, a search and an even grid supply more.
    current : float, optional
        The state that the chain starts from. The default is its first candidate.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> chain = fastars.ARMS(lambda x: np.logaddexp(-x * x / 2, -((x - 6) ** 2) / 2), domain=(-10, 16), rng=1)
    >>> print(chain.rvs(100_000).mean().round(1), chain.stats.metropolis_rate > 0.99)
    3.0 True
    """

    def __init__(
        self,
        logpdf: Function,
        *,
        args: object = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        current: float | None = None,
        rng: Seed = None,
    ) -> None:
        options = {
            "logpdf": logpdf,
            "args": arguments.parameters(args, private=True),
            "domain": arguments.bounds(domain),
            "start": arguments.starts(start),
            "current": None if current is None else arguments.real("current", current),
        }
        self._create(rng, options)

    def _configure(self, logpdf: Function, args: Any, domain: Domain, start: Any, current: Any) -> None:
        self._bounds = AdaptiveBounds(start)
        self._bounds.allocate(metropolis, domain, DEFAULT_POINTS, density=Density(logpdf, args=args))
        self._bounds.engine.state.current = Point(x=nan, value=-inf)

    def _begin(self) -> None:
        super()._begin()
        start = self._options["start"]
        if start is None or start.min() == start.max():
            self._bounds.run(spread_grid, _GRID)
        self._bounds.run(reach_out, True)
        if self._options["current"] is not None:
            self._bounds.run(set_current, self._options["current"])

    def _fill(self, output: Output, key: Array, workers: int) -> None:
        self._bounds.update()
        seed(self._hull.stream, key, 0, 0)
        for start in range(0, output.size, BLOCK):
            output.write(start, BLOCK, functools.partial(self._bounds.run, fill_chain))

    @property
    def stats(self) -> ChainStats:
        """Counts so far, with the Metropolis acceptance rate as `metropolis_rate`."""
        return ChainStats(**vars(super().stats), moves=self._counts.moves)

    def __repr__(self) -> str:
        moved = [f"Metropolis rate {self.stats.metropolis_rate:.4f}"] if self._counts.accepted else []
        return self._describe(f"domain={self._options['domain']}", f"{self._hull.count} points", *moved)
