"""Arguments as people type them, turned into one clean form or a clear error."""

import copy
import numbers
import os
from collections.abc import Sequence
from importlib import import_module
from math import nan
from typing import Any

import numpy as np
from numba import typed
from numpy.typing import ArrayLike, NDArray

from .._kernels.hull import faults
from .._kernels.hull.state import FEWEST_POINTS
from .._kernels.search.start import is_domain
from .._native.jit import plain
from .messages import error_at

Array = NDArray[np.float64]
Size = int | tuple[int, ...] | None
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
Domain = tuple[float, float]

REALS: Domain = (-np.inf, np.inf)
NUMBERS = frozenset((float, int))  # arguments that need no copy and no conversion
_FITTED = (
    "scipy.interpolate",
    "scipy.stats._kde",
    "numpy.polynomial",
)  # their objects are data, though callable
_FEW_STARTS = 64  # more are sorted, since inserting them in any other order takes quadratic time
MOST_POINTS = 100_000  # far beyond any use: 1,000 points leave one evaluation in 250,000 draws


def reals(name: str, value: object) -> Array:
    """A new contiguous array of floats."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and None not in array):
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be made of real numbers, not {value!r}.")


def real(name: str, value: object) -> float:
    if isinstance(value, (float, int)):
        return float(value)
    array = reals(name, value)
    if array.size != 1:
        raise TypeError(f"{name} must be one number, not {value!r}.")
    return array.item()


def whole(name: str, value: object) -> int:
    """An int. A float such as 1e6 will do if it is a whole number."""
    if type(value) is int:
        return value
    number = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(number, numbers.Real) and not isinstance(number, bool) and float(number).is_integer():
        return int(number)  # type: ignore[call-overload]
    raise TypeError(f"{name} must be a whole number, not {value!r}.")


def count(name: str, value: object, least: int) -> int:
    if (number := whole(name, value)) < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    return number


def pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair {form}, not {value!r}.") from None
    return first, second


def bounds(domain: object) -> Domain:
    """The two bounds. The engine checks their order, and that the starts lie between them."""
    if type(domain) is tuple and len(domain) == 2 and type(domain[0]) is type(domain[1]) is float:
        return domain
    lower, upper = pair("domain", domain, "(lower, upper)")
    if lower is None or upper is None:
        raise TypeError(f"domain must hold two numbers, not {domain!r}. Write -np.inf or np.inf for no bound.")
    return real("domain", lower), real("domain", upper)


def steps_between(lower: Any, upper: Any) -> tuple[Any, Any]:
    """The stretch that the integers between two bounds cover, each with 1/2 on either side. It takes arrays too."""
    return np.ceil(lower) - 0.5, np.floor(upper) + 0.5


def steps_of(domain: Domain) -> Domain:
    lower, upper = steps_between(*domain)
    return float(lower), float(upper)


def starts(start: ArrayLike | None) -> Array | None:
    if start is None:
        return None
    array = reals("start", start).reshape(-1)
    return np.sort(array) if array.size > _FEW_STARTS else array


def point_limit(max_points: object) -> int:
    limit = max_points if type(max_points) is int else whole("max_points", max_points)
    if not FEWEST_POINTS <= limit <= MOST_POINTS:
        raise ValueError(f"max_points must lie between {FEWEST_POINTS} and {MOST_POINTS:,}, not {limit}.")
    return limit


def flag(name: str, value: object) -> bool:
    if value is True or value is False or (isinstance(value, np.bool_ | numbers.Integral) and value in (0, 1)):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}.")


def is_numeric(dlogpdf: object) -> bool:
    """It also checks what else a slope may be."""
    if not (dlogpdf is None or callable(dlogpdf) or (isinstance(dlogpdf, str) and dlogpdf == "numeric")):
        kind = ValueError if isinstance(dlogpdf, str) else TypeError
        raise kind(f'dlogpdf must be a function, "numeric" or None, not {dlogpdf!r}.')
    return isinstance(dlogpdf, str)


def shape_of(size: Any) -> tuple[int, ...]:
    if type(size) is int and size >= 0:
        return (size,)
    several = isinstance(size, tuple | list) or (isinstance(size, np.ndarray) and size.ndim == 1)
    shape = tuple([whole("size", length) for length in size]) if several else (whole("size", size),)
    if shape and min(shape) < 0:
        raise ValueError(f"size must not be negative, but it is {size!r}.")
    return shape


def output(size: Any, out: Any, dtype: Any) -> Array:
    """The array that `rvs` fills."""
    if out is None:
        return np.empty(() if size is None else shape_of(size), dtype)
    if not isinstance(out, np.ndarray) or out.dtype != dtype:
        wanted = "a float64" if dtype is np.float64 else "an int64"
        raise TypeError(f"out must be {wanted} array, not {getattr(out, 'dtype', type(out).__name__)}.")
    if not out.flags.writeable:
        raise ValueError("out must be writable.")
    if size is not None and shape_of(size) != out.shape:
        raise ValueError(f"size is {size!r}, but out has the shape {out.shape}.")
    return out


def thread_count(workers: object) -> int:
    count = whole("workers", workers)
    if count == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if count < 1:
        raise ValueError(f"workers must be at least 1, or -1 for all cores, not {count}.")
    return count


def generator(rng: Seed) -> np.random.Generator:
    if type(rng) is np.random.Generator:
        return rng
    try:
        if type(rng) is int:  # as `default_rng` does, after checks that cost a short run a tenth of its time
            return np.random.Generator(np.random.PCG64(rng))
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"rng must be a seed, a numpy.random.Generator or None, not {rng!r}: {error}") from None


def parameters(args: Any, private: bool) -> tuple[Any, ...]:
    """The tuple that follows `x`. With `private`, containers are copies."""
    if type(args) is tuple and NUMBERS.issuperset(map(type, args)):
        return args
    return tuple([_parameter(value, private) for value in (args if isinstance(args, tuple) else (args,))])


def _parameter(value: Any, private: bool) -> Any:
    if type(value) in (float, int):
        return value
    if type(value) is np.ndarray:
        if value.ndim == 0:
            return _parameter(value[()], private)
        return value.copy("A") if private else value
    if isinstance(value, np.floating | np.integer | np.bool_):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, tuple):
        items = [_parameter(item, private) for item in value]
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    return _private_copy(value) if private else value


def _private_copy(value: Any) -> Any:
    if isinstance(value, typed.List | typed.Dict) and len(value):
        duplicate = value.copy()  # which keeps its type
        for key, item in value.items() if isinstance(value, typed.Dict) else enumerate(value):
            if not isinstance(item, numbers.Number):
                duplicate[key] = _private_copy(item)
        return duplicate
    homes = " ".join(kind.__module__ for kind in type(value).__mro__)
    fitted = isinstance(value, np.poly1d) or any(home in homes for home in _FITTED)
    shared = not fitted and (callable(value) or type(value).__module__.startswith("scipy.stats"))
    if shared or isinstance(value, typed.List | typed.Dict):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:  # an open file, a lock, an instance of a jitclass: it stays shared
        return value


def check_hints(domain: Domain, start: Array | None, discrete: bool) -> None:
    """What the kernels check of a domain and its starts, for a hull that is made without them."""
    lower, upper = domain
    if not plain(is_domain)(lower, upper):
        raise error_at(faults.BAD_DOMAIN, nan, nan, domain, discrete)
    if start is not None:
        outside = start[~((lower <= start) & (start <= upper) & np.isfinite(start))]
        if outside.size or not start.size:
            code = faults.BAD_START if start.size else faults.NO_STARTS
            raise error_at(code, outside[:1].sum(), nan, domain, discrete)


def require(module: str, extra: str) -> Any:
    """Import the optional module that an argument asks for, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = {"dask": '"dask[array]"'}.get(extra, module.partition(".")[0])
        raise ImportError(
            f'This needs an optional package: pip install {package}. It is the extra "fastars[{extra}]".'
        ) from error
