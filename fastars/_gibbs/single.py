"""One draw from each of many densities: the functions as Python calls them.

`compiled.py` gives the same functions their meaning inside jitted code.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.drawing.request import WORK_HEAD_BYTES
from .._kernels.gibbs.packed import DRAW, INTEGER, SLICE
from .._kernels.gibbs.single import DEFAULT_POINTS
from .._kernels.hull.state import storage_bytes
from .._kernels.markov.slicing import slice_once
from .._runtime import arguments
from .._runtime.arguments import REALS, Domain
from .._runtime.density import Function
from .calls import checked_work, serve
from .compiled import EVALUATIONS_WORD, WORK, register_draw, register_workspace


def workspace(max_points: int = DEFAULT_POINTS) -> np.ndarray:
    """Preallocate a hull for `draw` and its kin. Works in compiled code too.

    It remembers where the last density had its mass, so it serves best for a run of similar ones.
    Each thread needs its own. Its contents are private.

    Parameters
    ----------
    max_points : int, default 64
        The most points that the hull keeps; at least 3.

    Examples
    --------
    >>> import fastars
    >>> fastars.evaluations(fastars.workspace())
    0
    """
    return np.zeros(storage_bytes(WORK_HEAD_BYTES, arguments.point_limit(max_points)) // 8, WORK)


def evaluations(work: np.ndarray) -> int:
    """The number of density evaluations made with a workspace so far. Works in compiled code too."""
    return int(checked_work(work).view(np.int64)[EVALUATIONS_WORD])


def draw(
    logpdf: Function,
    rng: Any,
    args: Any = (),
    domain: Domain = REALS,
    start: ArrayLike | None = None,
    scale: float | None = None,
    dlogpdf: Function | str | None = None,
    work: np.ndarray | None = None,
    discrete: bool = False,
) -> Any:
    """One exact draw from a log-concave density, for use inside a jitted Gibbs sampler.

    It is called the same way from Python, where each call costs about two microseconds more.

    Parameters
    ----------
    logpdf, dlogpdf, args, domain
        As for `ARS`, but `args` is not copied. In compiled code the functions must be jitted.
    rng : Generator
        From Python, anything that `numpy.random.default_rng` takes.
    start : float or sequence of floats, optional
        One point guesses the mode. Two or more are used as given.
    scale : float, optional
        Guesses the standard deviation.
    work : workspace, optional
        Supplies a missing `start` or `scale` from the previous draw, and counts evaluations.
    discrete : bool, default False
        As for `ARS`. In compiled code it must be written as True or False.

    Returns
    -------
    float, or int

    Examples
    --------
    >>> import fastars, numba, numpy as np
    >>> @numba.njit
    ... def conditional(x, y):
    ...     return y * x - np.exp(x), y - np.exp(x)
    >>> @numba.njit
    ... def sweep(ys, rng, work):
    ...     return np.array([fastars.draw(conditional, rng, (y,), work=work) for y in ys])
    >>> x = sweep(np.full(100_000, 4.0), np.random.default_rng(1), fastars.workspace())
    >>> print(np.exp(x).mean().round(1))
    4.0
    """
    if discrete is not False and arguments.flag("discrete", discrete):
        return int(serve(INTEGER, logpdf, None, rng, args, domain, start, scale, None, work))
    return serve(DRAW, logpdf, dlogpdf, rng, args, domain, start, scale, None, work)


def arms_step(
    logpdf: Function,
    rng: object,
    current: float,
    args: object = (),
    domain: Domain = REALS,
    start: ArrayLike | None = None,
    work: np.ndarray | None = None,
) -> float:
    """One ARMS step from `current`, for a Gibbs conditional of any shape. Works in compiled code too.

    The step leaves the density invariant, but is no independent draw: it may return `current`.

    Parameters
    ----------
    logpdf, args, domain, rng
        As for `draw`. The support may have gaps.
    current : float
        The variable's present value.
    start : sequence of floats, optional
        Two or more points, best spread over all modes. Neither they nor `domain` may depend on `current`.
    work : workspace, optional
        Storage only: an earlier hull must not shape this step.

    Returns
    -------
    float

    Examples
    --------
    >>> import fastars, numpy as np
    >>> x = fastars.arms_step(lambda x: np.sin(3 * x), np.random.default_rng(1), 0.5, domain=(0, 6))
    >>> 0 < x < 6
    True
    """
    return serve(DRAW, logpdf, None, rng, args, domain, start, None, arguments.real("current", current), work)


def slice_step(
    logpdf: Function,
    rng: object,
    current: float,
    args: object = (),
    domain: Domain = REALS,
    scale: float | None = None,
    work: np.ndarray | None = None,
) -> float:
    """One step of slice sampling from `current`, for a Gibbs conditional of any shape. Works in compiled code too.

    The step leaves the density invariant, but is no independent draw. It finds the slice by doubling
    (Neal 2003), so heavy tails, poles and a distant start all mix, with no tuning.

    Parameters
    ----------
    logpdf, args, domain, rng
        As for `draw`. The support may have gaps. A slope is ignored.
    current : float
        The variable's present value, where the density must be positive.
    scale : float, default 1
        Guesses the standard deviation. A guess that is off by a factor costs evaluations as its logarithm.
        Neither it nor `domain` may depend on `current`.
    work : workspace, optional
        Only counts evaluations.

    Returns
    -------
    float

    Examples
    --------
    >>> import fastars, numpy as np
    >>> rng, x = np.random.default_rng(1), 1e6
    >>> for _ in range(200):
    ...     x = fastars.slice_step(lambda x: -2 * np.log1p(x * x), rng, x)
    >>> abs(x) < 100
    True
    """
    return serve(SLICE, logpdf, None, rng, args, domain, None, scale, arguments.real("current", current), work)


register_draw(draw)
register_draw(arms_step)
register_draw(slice_step, slice_once)
register_workspace(workspace, evaluations)
