"""Any user function, brought to the engine's one calling convention."""

import contextlib
import functools
import inspect
import struct
from collections.abc import Callable
from math import inf
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import TypingError, extending

from .._kernels.hull.evaluation import FOR_OVERFLOW, QUIETLY, python_shim
from .._native import shim
from .._native.interrupts import hold_ctrl_c_in
from .._native.jit import address
from .._native.python import BYTES_HEAD
from .._native.shim import SLOPES_UNKNOWN, UnusableDensity, compile_density
from .arguments import NUMBERS
from .quiet_calls import overflows, value_or_nan

Function = Callable[..., Any]
ShimResult = tuple[float, float, float]
_JITTED_CLASSES: dict[type, bool] = {}
_MOST_BINDERS = 1024
_latest: dict[Any, "_Binder"] = {}  # by the ids of the functions, which each keeps alive; it spares a set-up its checks
_MANNERS = QUIETLY | FOR_OVERFLOW


class Density:
    """A function and its arguments, as the two addresses that kernels call. It keeps both alive.

    `cells` are the numba types of the parameters that `draw_each` passes by row, and `read_row` gives
    those of a row as Python values. With `quiet`, NumPy gives no warnings. With `discrete`, x is rounded.
    """

    __slots__ = ("_functions", "_number", "args", "logpdf", "owner", "packed", "shim", "slopes")
    owner: Any  # of the packed arguments; or, for a function that is not jitted, what the engine calls

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | None = None,
        args: tuple[Any, ...] = (),
        discrete: bool = False,
        quiet: bool = False,
        name: str = "logpdf",
        cells: tuple[Any, ...] = (),
        read_row: Callable[[int], tuple[Any, ...]] | None = None,
    ) -> None:
        if not callable(logpdf):
            method = " Pass its .logpdf method." if hasattr(logpdf, "logpdf") else ""
            raise TypeError(f"{name} must be a function, not {logpdf!r}.{method}")
        self.logpdf, self._number = logpdf, round if discrete else float
        dlogpdf = None if discrete else dlogpdf
        self._functions, self.args = (logpdf, dlogpdf), args
        key = id(logpdf), id(dlogpdf), cells, discrete, *map(type, args)
        if (binder := _latest.get(key)) and binder.bind_numbers(self):
            return
        if not (jitted := is_jitted(logpdf) and (dlogpdf is None or is_jitted(dlogpdf))):
            logpdf, dlogpdf = as_jitted(logpdf), dlogpdf and as_jitted(dlogpdf)
            jitted = is_jitted(logpdf) and (dlogpdf is None or is_jitted(dlogpdf))
        self._functions, self.args = (logpdf, dlogpdf), args
        if not (NUMBERS.issuperset(map(type, args)) or (jitted and _takes_as_given(logpdf, cells, args, discrete))):
            self.args = args = tuple([_widened(value, is_jitted(logpdf) or is_jitted(dlogpdf)) for value in args])
        if jitted:
            try:
                binder = _binder(name, logpdf, dlogpdf, cells, discrete, *map(type, args))
                binder.bind(self)
            except (TypingError, ValueError):
                _explain(name, logpdf, dlogpdf, cells, args, discrete)
                raise
            if len(_latest) >= _MOST_BINDERS:
                _latest.clear()
            _latest[id(logpdf), id(dlogpdf), cells, discrete, *map(type, args)] = binder
        else:
            self.owner = _adapter(name, logpdf, dlogpdf, args, read_row, discrete)
            if quiet:
                self.owner = _quietly(self.owner)
            self.shim, self.slopes, self.packed = address(python_shim), SLOPES_UNKNOWN, id(self.owner)

    def may_start_threads(self) -> bool:
        return self.slopes == SLOPES_UNKNOWN or any(shim.uses_threads(each) for each in self._functions if each)

    def value(self, x: float) -> float:
        """One value, outside the engine."""
        if self.slopes == SLOPES_UNKNOWN:
            return self.owner(x, 0)[0]
        return value_of(self._functions[0], self.args, self._number(x))

    def values(self, xs: np.ndarray) -> np.ndarray:
        """The function's values, outside the engine."""
        with np.errstate(all="ignore"):
            return np.array([value_of(self._functions[0], self.args, self._number(x)) for x in xs.tolist()])


class NotReal(TypeError):
    """A density gave a complex number, as a negative number to a fractional power does."""


def _quietly(read: Function) -> Function:
    def read_quietly(x: float, row: int) -> ShimResult:
        with np.errstate(all="ignore"):
            return read(x, row)

    return read_quietly


def is_jitted(function: Any) -> bool:
    """Whether compiled code can call it. A function in object mode is called as a plain one."""
    if (kind := type(function)) not in _JITTED_CLASSES:  # asked once, since numba imports a module on each call
        _JITTED_CLASSES[kind] = extending.is_jitted(function)
    return _JITTED_CLASSES[kind] and not function.targetoptions.get("forceobj")


def as_jitted(function: Function) -> Function:
    """A @cfunc or a @vectorize function as a jitted one; any other as it is."""
    ordinary = type(function) is FunctionType or is_jitted(function)
    return _wrapped(function) if not ordinary and shim.is_c_function(function) else function


@functools.lru_cache(maxsize=256)
def _wrapped(function: Function) -> Function:
    return numba.njit(lambda x, *args: function(x, *args))


def _takes_as_given(logpdf: Any, cells: tuple[Any, ...], args: tuple[Any, ...], discrete: bool) -> bool:
    """Whether one of a function's explicit signatures asks for these very types."""
    if not shim.has_fixed_signatures(logpdf):
        return False
    try:
        compile_density("logpdf", logpdf, None, cells, numba.typeof(args), discrete)
    except (TypingError, ValueError):
        return False
    return True


def _widened(value: Any, for_numba: bool) -> Any:
    """Single precision would make the density noisy. And numba prefers an array to a list of numbers."""
    if type(value) is np.ndarray and value.dtype.kind == "f" and value.dtype != np.float64:
        return value.astype(np.float64)
    if isinstance(value, tuple):
        items = [_widened(item, False) for item in value]
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    if for_numba and isinstance(value, list):
        try:
            array = np.array(value)
        except ValueError:
            return value
        return array if array.dtype.kind in "biuf" else value
    return value


def first_version(function: Any) -> Any:
    """Something that `recompile` replaces, and nothing else does."""
    return function and next(iter(dict.values(function.overloads)), None)  # its own `values` hashes each key


class _Binder:
    """The compiled function that gives a density's shim and packs its arguments, which have these Python types."""

    def __init__(self, name: str, logpdf: Any, dlogpdf: Any, cells: Any, discrete: bool, *kinds: type) -> None:
        self.key, self.functions = (name, logpdf, dlogpdf, cells, discrete), (logpdf, dlogpdf or logpdf)
        self.logpdfs, self.dlogpdfs = (dict.values(function.overloads) for function in self.functions)
        self.logpdf = self.dlogpdf = self  # the versions that were compiled in
        layout = "".join("d" if kind is float else "q" for kind in kinds)  # as numba lays out a tuple of numbers
        self.pack: Any = struct.Struct(layout).pack if NUMBERS.issuperset(kinds) else None
        self.known: tuple[int, int] | None = None  # the shim for what `pack` packs, and its slopes

    def bind_numbers(self, density: Density) -> bool:
        """Without numba, which would take four times as long. False unless all is as it was in an earlier `bind`."""
        if not ((known := self.known) and self.logpdf in self.logpdfs and self.dlogpdf in self.dlogpdfs):
            return False
        try:
            density.owner = words = self.pack(*density.args)
        except struct.error:  # beyond an int64
            return False
        (density.shim, density.slopes), density.packed = known, id(words) + BYTES_HEAD
        return True

    def bind(self, density: Density) -> None:
        if self.bind_numbers(density):
            return
        if stale := self.logpdf not in self.logpdfs or self.dlogpdf not in self.dlogpdfs:
            bind, self.known = shim.binder(*self.key), None
            self.compiled = hold_ctrl_c_in(numba.njit(no_cfunc_wrapper=True)(lambda args: bind(args)))
        # A call would take all tuples of ints for the first that numba saw, whose ints may have been unsigned.
        compiled = self.compiled.compile((numba.typeof(density.args),)) if self.pack else self.compiled
        density.shim, density.slopes, density.owner = compiled(density.args)
        density.packed = density.owner.data
        if stale:
            self.logpdf, self.dlogpdf = map(first_version, self.functions)
        if self.pack and all(type(each) is float or each.bit_length() < 64 for each in density.args):
            self.known = density.shim, density.slopes


_binder = functools.lru_cache(maxsize=_MOST_BINDERS)(_Binder)


def _explain(
    name: str, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...], args: tuple[Any, ...], discrete: bool
) -> None:
    """Binding failed: raise the cause itself, without numba's account of our own code."""
    try:
        kinds = numba.typeof(args)
    except ValueError:
        raise TypeError(f"args must hold values that numba can type, since {name} is jitted: {args!r}.") from None
    try:
        compile_density(name, logpdf, dlogpdf, cells, kinds, discrete)
    except UnusableDensity as error:
        raise TypeError(error.args[0]) from None
    except TypingError as error:
        raise error from None


def _number(name: str, value: object) -> float:
    if isinstance(value, float):
        return float(value)
    array = np.asarray(value)
    if array.size == 1 and array.dtype.kind in "iuf":
        return float(array.item())
    if array.dtype.kind == "O" and hasattr(value, "__float__"):
        return float(value)
    hint = " Keep the domain to where it is real." if array.dtype.kind == "c" else ""
    raise (NotReal if hint else TypeError)(f"{name} must return one real number, not {value!r}.{hint}")


def _as_float(error: TypeError, logpdf: Function, x: Any, args: Any) -> Any:
    """Far out, a power of an integer x passes 64 bits, which NumPy refuses. Any other error is raised again."""
    if type(x) is int and "ufunc" in str(error):
        with contextlib.suppress(TypeError, IndexError):
            return logpdf(float(x), *args)
    raise error


def value_of(logpdf: Function, args: Any, x: Any) -> float:
    try:
        if type(result := logpdf(x, *args)) is float:
            return result
    except TypeError as error:
        result = _as_float(error, logpdf, x, args)
    return _number("logpdf", result[0] if isinstance(result, tuple | list) and len(result) == 2 else result)


def _adapter(
    name: str, logpdf: Function, dlogpdf: Function | None, args: Any, read_row: Any, discrete: bool
) -> Function:
    """The Python function that the engine calls back."""
    returns_pairs: bool | None = None

    def read(x: float, row: int) -> ShimResult:
        nonlocal returns_pairs
        x = round(x) if discrete else x
        given = (*read_row(row & ~_MANNERS), *args) if read_row else args
        if row & _MANNERS:
            function = functools.partial(value_of, logpdf, given)
            if row & QUIETLY:
                return value_or_nan(function, x), 0.0, 0.0
            return inf if overflows(function, x, logpdf) else 0.0, 0.0, 0.0
        try:
            result = logpdf(x, *given)
        except TypeError as error:
            if mismatch(logpdf, 1 + len(given)):
                call = f"{name} is called as {name}(x, *args), and args holds {len(given)} values"
                error.add_note(f"{call}. Only a tuple unpacks.")
            result = _as_float(error, logpdf, x, given)
        paired = isinstance(result, tuple | list) and len(result) == 2
        value = _number(name, result[0] if paired else result)
        if not -inf < value < inf:
            return value, 0.0, 0.0
        if paired is not returns_pairs:
            if paired and dlogpdf is not None:
                raise TypeError(f"{name} returns (value, slope), so leave dlogpdf out.")
            if returns_pairs is not None:
                raise TypeError(f"{name} must return a slope always or never, but gave {result!r} at {x!r}.")
            returns_pairs = paired
        if paired:
            return value, _number(name, result[1]), 1.0
        if dlogpdf is None:
            return value, 0.0, 0.0
        return value, _number("dlogpdf", dlogpdf(x, *given)), 1.0

    return read


def mismatch(function: Function, count: int) -> str | None:
    """Why a function cannot take so many arguments, if its signature says so."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError as error:
        return str(error)
    except ValueError:  # no signature to be had
        pass
    return None
