"""Draws in one call, from a density of one coordinate or of several."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._joint.sampler import SingleUseJoint, is_list_of_pairs
from ._runtime.arguments import REALS, Domain, Seed, Size
from ._runtime.density import Function
from ._samplers.auto import SingleUse


def sample(
    logpdf: Function,
    size: Size = None,
    *,
    dlogpdf: Function | str | None = None,
    args: object = (),
    domain: Domain | Sequence[Domain] = REALS,
    start: ArrayLike | None = None,
    rng: Seed = None,
    workers: int = 1,
    discrete: bool = False,
    approximate: bool = False,
) -> np.ndarray | float:
    """Exact, independent draws from a density of any shape: ``AutoSampler(...).rvs(size, workers=workers)``.

    See `AutoSampler` and `AutoSampler.rvs` for the parameters. If `domain` is a list of pairs, one for each of two to
    four coordinates, it draws as `JointSampler` does.

    Returns
    -------
    ndarray, or one number if `size` is None

    Examples
    --------
    >>> import fastars, numpy as np
    >>> x = fastars.sample(lambda x: -np.log1p(x * x), 1_000_000, rng=1)
    >>> print(np.mean(abs(x) < 1).round(2))
    0.5
    """
    if domain is not REALS and is_list_of_pairs(domain):
        if discrete or approximate or dlogpdf is not None or start is not None:
            raise ValueError(
                "dlogpdf, start, discrete and approximate are for one coordinate. For integers, see gibbs."
            )
        return SingleUseJoint(logpdf, domain, args=args, rng=rng).rvs(size, workers=workers)  # type: ignore[arg-type]
    sampler = SingleUse(
        logpdf,
        dlogpdf,
        args=args,
        domain=domain,  # type: ignore[arg-type]
        start=start,
        discrete=discrete,
        approximate=approximate,
        rng=rng,
    )
    return sampler.rvs(size, workers=workers)
