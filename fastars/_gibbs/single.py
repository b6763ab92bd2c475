"""One draw from each of many densities: the functions as Python calls them.

`compiled.py` gives the same functions their meaning inside jitted code.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bridge import arguments
from .._bridge.arguments import REALS, Domain
from .._bridge.density import Density, Function
from .._bridge.messages import WORK_RULE
from .._kernels.drawing.single import DEFAULT_POINTS, WORK_HEAD_BYTES, Request, serve
from .._kernels.hull.state import storage_bytes
from .._native.shim import SLOPES_UNKNOWN
from .compiled import EVALUATIONS_WORD, WORK, register_draw, register_workspace


def workspace(max_points: int = DEFAULT_POINTS) -> np.ndarray:
    """Preallocate a hull for `draw` and `arms_step`. Works in compiled code too.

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
    return int(_checked(work).view(np.int64)[EVALUATIONS_WORD])


def draw(
    logpdf: Function,
    rng: Any,
    args: Any = (),
    domain: Domain = REALS,
    start: ArrayLike | None = None,
    scale: float | None = None,
    dlogpdf: Function | str | None = None,
    work: np.ndarray | None = None,
) -> float:
    """One exact draw from a log-concave density, for use inside a jitted Gibbs sampler.

    It is called the same way from Python, where each call costs some microseconds more.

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

    Returns
    -------
    float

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
    request = Request()
    if scale is not None:
        request.has_scale, request.scale = 1, arguments.real("scale", scale)
    request.numeric = arguments.is_numeric(dlogpdf)
    return _serve(request, logpdf, None if request.numeric else dlogpdf, rng, args, domain, start, work)


def arms_step(
    logpdf: Function,
    rng: Any,
    current: float,
    args: Any = (),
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
    request = Request(has_current=1, current=arguments.real("current", current))
    return _serve(request, logpdf, None, rng, args, domain, start, work)


def _serve(
    request: Request, logpdf: Function, dlogpdf: Any, rng: Any, args: Any, domain: Any, start: Any, work: Any
) -> float:
    density = Density(logpdf, dlogpdf, arguments.parameters(args, private=False))
    request.shim, request.args, request.slopes = density.shim, density.packed, density.slopes
    request.lower, request.upper = arguments.bounds(domain)
    starts = arguments.starts(start)
    request.starts.length = -1
    if starts is not None:
        request.starts.address, request.starts.length = starts.ctypes.data, starts.size
    if work is not None:
        request.work, request.work_bytes = _checked(work).ctypes.data, work.nbytes
    bits = arguments.generator(rng).bit_generator
    source = bits.ctypes
    request.next_double, request.state = _function_address(source.next_double), source.state_address
    if density.slopes == SLOPES_UNKNOWN:
        request.args = id(_callback := _unlocked(density.callback, bits.lock))
    with bits.lock:
        return serve(request)


def _unlocked(read: Function, lock: Any) -> Function:
    """The density runs without the Generator's lock, since it may use the Generator itself."""

    def read_unlocked(x: float, row: int) -> Any:
        lock.release()
        try:
            return read(x, row)
        finally:
            lock.acquire()

    return read_unlocked


def _function_address(function: Any) -> int:
    return int.from_bytes(function, sys.byteorder)


def _checked(work: Any) -> np.ndarray:
    if not (isinstance(work, np.ndarray) and work.dtype == WORK):
        raise TypeError(WORK_RULE)
    if not (work.ndim == 1 and work.flags.carray and work.nbytes >= WORK_HEAD_BYTES):
        raise ValueError(WORK_RULE)
    return work


register_draw(draw)
register_draw(arms_step)
register_workspace(workspace, evaluations)
