"""Any formula in, exact draws out."""

from typing import Any

from numpy.typing import ArrayLike

from .._bridge.arguments import REALS, Domain, Size
from .._bridge.density import Function
from .auto import AutoSampler


def sample(
    logpdf: Function,
    size: Size = None,
    *,
    dlogpdf: Function | str | None = None,
    args: Any = (),
    domain: Domain = REALS,
    start: ArrayLike | None = None,
    rng: Any = None,
    workers: int = 1,
    discrete: bool = False,
    approximate: bool = False,
) -> Any:
    """Exact, independent draws from a density of any shape: ``AutoSampler(...).rvs(size, workers=workers)``.

    See `AutoSampler` and `AutoSampler.rvs` for the parameters.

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
    options: Any = {"args": args, "domain": domain, "start": start, "discrete": discrete, "approximate": approximate}
    return AutoSampler(logpdf, dlogpdf, **options, rng=rng).rvs(size, workers=workers)
