"""Transformed density rejection."""

from numpy.typing import ArrayLike

from .._bounds.sources.adaptive import DEFAULT_POINTS
from .._runtime.arguments import REALS, Domain, Seed, real
from .._runtime.density import Function
from .exact import ExactSampler, hull_options

_AS_ZERO = 1e-30  # a smaller power cannot be told from the logarithm, and would underflow in products


class TDR(ExactSampler):
    """Exact, independent draws from a density f with one mode and heavy tails (Hörmann 1995).

    It needs ``-f**c`` to be concave. A tail that falls as ``x**-p`` needs ``c <= -1 / p``, so Student's
    t with ν degrees of freedom needs ``c <= -1 / (1 + ν)``. Any lower `c` works too.

    Parameters
    ----------
    logpdf, dlogpdf
        The log-density and its slope, as for `ARS`; not those of the transformed density.
    c : float, default -0.5
        The power, in (-1, 0]. The default covers Cauchy tails, and 0 gives `ARS`.
    args, domain, start, adapt, max_points, rng
        As for `ARS`.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> cauchy = fastars.TDR(lambda x: -np.log1p(x * x), rng=1)
    >>> print(np.mean(abs(cauchy.rvs(1_000_000)) < 1).round(2))
    0.5
    """

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | str | None = None,
        *,
        c: float = -0.5,
        args: object = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        adapt: bool = True,
        max_points: int = DEFAULT_POINTS,
        rng: Seed = None,
    ) -> None:
        c = real("c", c)
        if not -1.0 < c <= 0.0:
            raise ValueError(f"c must lie in (-1, 0], not {c!r}.")
        options = hull_options(args, domain, start, adapt, max_points)
        self._create(rng, options | {"logpdf": logpdf, "dlogpdf": dlogpdf, "c": c if c < -_AS_ZERO else 0.0})
