"""Markov chains from a joint density."""

import contextlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SamplingError
from .._runtime import arguments
from .._runtime.arguments import REALS, Array
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.threads import Poll, Task, progress_bar, run_tasks, safe_workers
from .chain import COORDINATE, Chain
from .diagnostics import trouble

_WARMUP, _WARMUP_PER_AXIS, _EXTRA_WINDOWS = 1_000, 40, 20


def gibbs(
    logpdf: Function,
    start: ArrayLike,
    draws: int,
    *,
    args: Any = (),
    domain: tuple[ArrayLike, ArrayLike] = REALS,
    discrete: ArrayLike = False,
    concave: ArrayLike = False,
    indexed: bool = False,
    warmup: int | None = None,
    chains: int = 4,
    thin: int = 1,
    rng: Any = None,
    workers: int = 1,
    progress: bool = False,
) -> Array:
    """Markov chains on a joint density, by sweeps of one-dimensional steps. The draws are not independent.

    Parameters
    ----------
    logpdf : callable
        The joint log-density up to a constant, ``logpdf(theta, *args)``. If it is jitted, the whole chain is compiled.
    start : array_like
        One vector, or one for each chain.
    draws : int
        For each chain.
    args : tuple, optional
    domain : (array_like, array_like), default (-inf, inf)
        Each bound is one value, or one for each coordinate.
    discrete, concave : bool, or one for each coordinate
        A discrete coordinate holds whole numbers. A concave one takes exact draws, on your word that its conditional
        is log-concave; any other takes slice steps.
    indexed : bool, default False
        The call is ``logpdf(theta, i, *args)``, and may leave out the terms that do not hold ``theta[i]``.
    warmup : int, optional
        Sweeps that learn the widths and, unless `indexed`, the principal axes. They are dropped, and nothing is tuned
        afterwards. The default is 1,000, or 40 for each of those axes if that is more; and longer while a
        chain is still spreading.
    chains : int, default 4
    thin : int, default 1
        Sweeps for each draw that is kept.
    rng : Generator or seed, optional
    workers : int, default 1
        Threads, or -1 for all cores. The draws do not depend on it.
    progress : bool, default False
        Show a tqdm bar.

    Returns
    -------
    ndarray of shape (chains, draws, len(theta))

    Warns
    -----
    RuntimeWarning
        If the chains disagree on a coordinate, or hold under 100 effective draws of one.

    Examples
    --------
    >>> import fastars, numba, numpy as np
    >>> @numba.njit
    ... def ridge(theta):
    ...     return -(theta[0] ** 2) / 2 - (theta[1] - 100 * theta[0]) ** 2 / 2
    >>> chain = fastars.gibbs(ridge, [0.0, 0.0], 20_000, rng=1)
    >>> print(chain.shape, chain[..., 1].std().round(-1))
    (4, 20000, 2) 100.0
    """
    if not callable(logpdf):
        raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
    draws, chains, thin = _count("draws", draws, 0), _count("chains", chains, 1), _count("thin", thin, 1)
    starts, threads = np.atleast_1d(arguments.reals("start", start)), arguments.thread_count(workers)
    if not starts.size or starts.shape[:-1] not in ((), (chains,)):
        raise ValueError(
            f"start must be one vector, or one for each of the {chains} chains, not of shape {starts.shape}."
        )
    coordinates = _coordinates(starts.shape[-1], domain, discrete, concave)
    args, indexed = arguments.parameters(args, private=False), arguments.flag("indexed", indexed)
    with np.errstate(all="ignore"):
        starts = np.broadcast_to(starts, (chains, coordinates.size))
        runs = [Chain(logpdf, args, indexed, each, coordinates, i) for i, each in enumerate(starts)]
    default = max(_WARMUP, _WARMUP_PER_AXIS * runs[0].rotated.size)
    warmup, extra = (default, _EXTRA_WINDOWS) if warmup is None else (_count("warmup", warmup, 0), 0)
    out = np.empty((chains, draws, coordinates.size))
    with progress_bar(progress, chains * (warmup + draws * thin), "sweep") as bar:
        key = Keys(rng).next().view(np.uint64).tolist()
        for i, chain in enumerate(runs):
            chain.seed(np.random.Generator(np.random.SFC64([*key, i])))

        def make_worker(poll: Poll) -> Task:
            def run(i: int) -> None:
                runs[i].warm_up(warmup, poll, bar.advance, extra)
                runs[i].run(out[i], thin, 0.0, poll, bar.advance)

            return run

        if threads > 1:  # whatever compiles, or imports, does so in this thread
            with contextlib.suppress(SamplingError):
                (trial := Chain(logpdf, args, indexed, starts[0], coordinates, 0)).seed(np.random.default_rng(0))
                trial.warm_up(1, Poll(), int)
        run_tasks(chains, safe_workers(threads, [runs[0].density]), make_worker)
    if problem := trouble(out):
        warnings.warn(problem, RuntimeWarning, 2)
    return out


def _count(name: str, value: Any, least: int) -> int:
    if (count := arguments.whole(name, value)) < least:
        raise ValueError(f"{name} must be at least {least}, not {count}.")
    return count


def _coordinates(size: int, domain: Any, discrete: Any, concave: Any) -> Array:
    lower, upper = arguments.pair("domain", domain, "(lower, upper)")
    made = np.zeros(size, COORDINATE)
    for name, field, value in (
        ("domain", "lower", lower),
        ("domain", "upper", upper),
        ("discrete",) * 2 + (discrete,),
        ("concave",) * 2 + (concave,),
    ):
        values = arguments.reals(name, value)
        if values.shape not in ((), (size,)):
            raise ValueError(
                f"{name} must give one value or one for each of {size} coordinates, not shape {values.shape}."
            )
        if name != "domain" and not np.all((values == 0) | (values == 1)):
            raise TypeError(f"{name} must hold True or False, not {value!r}.")
        made[field] = values
    bounds = made["lower"], made["upper"]
    made["lower"], made["upper"] = np.where(made["discrete"], arguments.steps_between(*bounds), bounds)
    for i in np.flatnonzero(~(made["lower"] < made["upper"]))[:1]:
        raise ValueError(f"The domain of coordinate {i} is empty. It is a pair (lower bounds, upper bounds).")
    made["scale"], made["direction"] = 1.0, -1
    return made
