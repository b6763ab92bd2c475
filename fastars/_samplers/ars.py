"""Adaptive rejection sampling."""

from numpy.typing import ArrayLike

from .._bounds.sources.adaptive import DEFAULT_POINTS
from .._runtime.arguments import REALS, Domain, Seed, flag
from .._runtime.density import Function
from .exact import ExactSampler, hull_options


class ARS(ExactSampler):
    """Exact, independent draws from a log-concave density, by adaptive rejection sampling.

    With slopes the envelope is made of tangents (Gilks and Wild 1992), without them of extended chords
    (Gilks 1992). Every evaluation is checked for concavity, but no finite number of them can prove it.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(x, *args)``, up to a constant. It returns the value, or ``(value, slope)``, and -inf
        outside the support. If it is jitted, the whole loop runs compiled and without the GIL.
    dlogpdf : callable or "numeric", optional
        The slope, ``dlogpdf(x, *args)``. "numeric" bounds it by one-sided differences.
    args : tuple, optional
        Further arguments, which are copied. Any value but a tuple is one argument.
    domain : (float, float), default (-inf, inf)
        The density is evaluated strictly between these bounds.
    start : float or sequence of floats, optional
        Where to look first. A poor choice costs evaluations only.
    adapt : bool, default True
        If false, keep exactly the hull of `start`, and use no table.
    max_points : int, default 1024
        The most points that the hull keeps; at least 3.
    rng : Generator or seed, optional
        Anything that `numpy.random.default_rng` takes.
    discrete : bool, default False
        The function is a log-mass, and is called with integers. `domain` then includes its ends, draws are
        int64, and a slope is ignored.

    Raises
    ------
    ConcavityError, ImproperDensityError, DensityValueError
        Here or while drawing, as soon as an evaluation shows the fault.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> gamma = fastars.ARS(lambda x, a: (a - 1) * np.log(x) - x, args=(3.0,), domain=(0, np.inf), rng=1)
    >>> print(gamma.rvs(1_000_000).mean().round(1))
    3.0
    """

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | str | None = None,
        *,
        args: object = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        adapt: bool = True,
        max_points: int = DEFAULT_POINTS,
        rng: Seed = None,
        discrete: bool = False,
    ) -> None:
        options = hull_options(args, domain, start, adapt, max_points)
        options["logpdf"], options["dlogpdf"] = logpdf, dlogpdf
        options["discrete"] = discrete is not False and flag("discrete", discrete)
        self._create(rng, options)
