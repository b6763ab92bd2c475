"""Markov chains from a joint density."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from .._graph.nodes import TraceError
from .._model.model import Joint
from .._model.parameters import Parameters, from_names, from_vector, listed
from .._runtime import arguments
from .._runtime.arguments import REALS, Array, Seed
from .._runtime.cautions import warn, warn_if_not_logarithm
from .._runtime.density import Function, as_jitted, is_jitted
from .._runtime.keys import Keys
from .._runtime.threads import progress_bar
from .base import Chains, check_starts
from .callback import CalledChains
from .diagnostics import trouble
from .posterior import Posterior
from .traced import DIFFERS, TracedChains

Start = Mapping[str, ArrayLike]
_FEWEST_TRACED = 16  # coordinates of a jitted function. With fewer, its compiled sweeps are as quick
_CALLS_PER_STEP, _WORTH_TRACING = 4, 2  # the second is by how much a traced sweep must promise to beat a compiled one


def gibbs(
    logpdf: Function,
    start: ArrayLike | Start | Sequence[Start],
    draws: int,
    *,
    args: object = (),
    domain: object = REALS,
    discrete: ArrayLike | Iterable[str] = False,
    concave: ArrayLike | Iterable[str] = False,
    indexed: bool = False,
    warmup: int | None = None,
    chains: int = 4,
    thin: int = 1,
    rng: Seed = None,
    workers: int = 1,
    progress: bool = False,
    keep: Iterable[str] | None = None,
) -> Array | Posterior:
    """Markov chains on a joint density, by sweeps of one-dimensional steps. The draws are not independent.

    The function is traced, and the sweep is derived from it. If that fails, it is called back, with a warning.

    Parameters
    ----------
    logpdf : callable
        The joint log-density up to a constant. It takes the parameters and the data by name; or, if `start` is a
        vector, ``logpdf(theta, *args)``. Further results in a tuple are ignored.
    start : dict or array_like
        A number or an array for each name; or one vector. Either may be given for each chain.
    draws : int
        For each chain.
    args : dict, DataFrame or tuple, optional
        Data: by name, or as a tuple with a vector.
    domain : dict or (array_like, array_like), optional
        By name, ``(lower, upper)`` or ``"simplex"`` for shares that sum to 1 along the last axis. With a vector, each
        bound is one value or one for each coordinate; or else it is a list with a pair for each coordinate.
    discrete, concave : names; with a vector, a bool or one for each coordinate
        A discrete parameter holds whole numbers, as int64 if it is named. Where the function is called back, a concave
        one takes exact draws, on your word that its conditional is log-concave.
    indexed : bool, default False
        With a vector: the call is ``logpdf(theta, i, *args)``, and may leave out the terms without ``theta[i]``.
    warmup : int, optional
        Sweeps that tune the steps. They are dropped, and nothing is tuned afterwards. By default a traced model takes
        from 300 to 1,000, and any other 1,000 or 40 for each coordinate; and more while a chain is still spreading.
    chains : int, default 4
    thin : int, default 1
        Sweeps for each draw that is kept.
    rng : Generator or seed, optional
    workers : int, default 1
        Threads, or -1 for all cores. The draws do not depend on it.
    progress : bool, default False
        Show a tqdm bar.
    keep : names, optional
        The parameters to store, and to check for mixing. The default is all.

    Returns
    -------
    Posterior, or for a vector an ndarray of shape (chains, draws, len(theta))

    Warns
    -----
    RuntimeWarning
        If the chains disagree on a coordinate, never move it, or hold under 100 effective draws of it.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> def model(mean, sd, y):
    ...     return -y.size * np.log(sd) - np.sum((y - mean) ** 2) / (2 * sd**2)
    >>> y = np.arange(41.0)
    >>> posterior = fastars.gibbs(model, dict(mean=0, sd=1), 2_000, args=dict(y=y), domain=dict(sd=(0, np.inf)), rng=1)
    >>> print(posterior["mean"].shape, posterior["mean"].mean().round())
    (4, 2000) 20.0
    """
    if not callable(logpdf):
        raise TypeError(f"logpdf must be a function, not {logpdf!r}.")
    warn_if_not_logarithm(logpdf)
    draws = arguments.count("draws", draws, 0)
    chains, thin = arguments.count("chains", chains, 1), arguments.count("thin", thin, 1)
    warmup = None if warmup is None else arguments.count("warmup", warmup, 0)
    threads, indexed = arguments.thread_count(workers), arguments.flag("indexed", indexed)
    if named := _named_starts(start, chains):
        parameters, starts = from_names(named, domain, discrete, concave)
        joint = Joint(logpdf, parameters, (), _data_for(logpdf, parameters, args))
    else:
        parameters, starts = from_vector(start, chains, domain, discrete, concave)  # type: ignore[arg-type]
        joint = Joint(as_jitted(logpdf), parameters, arguments.parameters(args, private=False), {})
    if (indexed and named) or (keep is not None and not named):
        raise ValueError("indexed= is for a vector as start, and keep= for a dict.")
    names = [name for name in parameters.shapes if keep is None or name in listed("keep", keep, parameters)]
    check_starts(joint, starts, indexed)
    arguments.flag("progress", progress)
    key = Keys(rng).next()

    def sample(runs: Chains) -> Array | Posterior:
        runs.seed(key, 0)
        with progress_bar(
            progress, chains * ((runs.default_warmup() if warmup is None else warmup) + draws * thin), "sweep"
        ) as bar:
            runs.warm_up(warmup, threads, bar)
            if named:
                posterior = Posterior(runs, key, names, thin)
                posterior._add(runs.run(draws, thin, posterior._kept, threads, bar), runs.thetas())
                posterior._warn_of_trouble()
                return posterior
            out = runs.run(draws, thin, np.arange(parameters.size), threads, bar).coordinates
        if problem := trouble(out):
            warn(problem, RuntimeWarning)
        return out

    is_compiled = is_jitted(joint.logpdf) and not named
    if named or not (indexed or parameters.concave.any() or (is_compiled and parameters.size < _FEWEST_TRACED)):
        try:
            traced = TracedChains(joint, starts)
            if (
                not is_compiled
                or _WORTH_TRACING * traced.cost() < _CALLS_PER_STEP * parameters.size * traced.model.work
            ):
                return sample(traced)
        except TraceError as error:
            if not is_compiled:
                _warn_of_callbacks(joint, starts[0], str(error))
    return sample(CalledChains(joint, starts, indexed))


def _named_starts(start: object, chains: int) -> list[Start]:
    if isinstance(start, Mapping):
        return [start] * chains
    if not (isinstance(start, list | tuple) and start and all(isinstance(each, Mapping) for each in start)):
        return []
    if len(start) != chains:
        raise ValueError(f"start has {len(start)} dicts, but there are {chains} chains. Pass chains={len(start)}.")
    return list(start)


def _data_for(logpdf: Function, parameters: Parameters, args: object) -> dict[str, object]:
    """Of a DataFrame, it takes the columns that the function names."""
    if not (hasattr(args, "items") or args is None or (isinstance(args, tuple) and not args)):
        raise TypeError(f"With named parameters, args must be a dict of data by name, not a {type(args).__name__}.")
    data = dict(args.items()) if hasattr(args, "items") else {}
    try:
        signature = inspect.signature(getattr(logpdf, "py_func", logpdf))
    except (TypeError, ValueError):  # it has none to read, so its first call will tell
        return data
    if hasattr(args, "columns") and not any(each.kind == each.VAR_KEYWORD for each in signature.parameters.values()):
        data = {name: column for name, column in data.items() if name in signature.parameters}
    for name in data.keys() & parameters.shapes.keys():
        raise ValueError(f"{name} is both a parameter in start and data in args.")
    for bind in (
        signature.bind_partial,
        signature.bind,
    ):  # an unknown name first, since it may be a missing one misspelt
        try:
            bind(**parameters.shapes, **data)
        except TypeError as error:
            raise TypeError(f"The names in start and args do not fit logpdf{signature}: {error}.") from None
    return data


def _warn_of_callbacks(joint: Joint, start: Array, cause: str) -> None:
    began = perf_counter()
    joint.value(start)
    seconds = (perf_counter() - began) * _CALLS_PER_STEP * start.size
    caveat = " If the two differ because large terms cancel, the draws are wrong." if DIFFERS in cause else ""
    warn(
        f"This model cannot be traced, since {cause}. So each step calls the whole function back, which takes about "
        f"{seconds * 1e3:.2g} ms a sweep, and mixes more slowly. docs/chains.md says what can be traced.{caveat}"
    )
