"""Any user function, brought to the engine's one calling convention."""

import functools
import inspect
from collections.abc import Callable
from math import inf
from typing import Any

import numba
import numpy as np
from numba import TypingError, extending

from .._kernels.hull.evaluation import python_shim
from .._native.jit import address
from .._native.shim import SLOPES_UNKNOWN, UnusableDensity, binder, compile_density

Function = Callable[..., Any]
Reading = tuple[float, float, float]


class Density:
    """A function and its arguments, as the two addresses that kernels call. It keeps both alive.

    `cells` are the numba types of the parameters that `draw_each` passes by row, and `read_row` gives
    those of a row as Python values. With `quiet`, NumPy gives no warnings.
    """

    __slots__ = ("_owner", "args", "logpdf", "packed", "shim", "slopes")

    def __init__(
        self,
        logpdf: Function,
        dlogpdf: Function | None = None,
        args: tuple[Any, ...] = (),
        name: str = "logpdf",
        cells: tuple[Any, ...] = (),
        read_row: Callable[[int], tuple[Any, ...]] | None = None,
        quiet: bool = False,
    ) -> None:
        if not callable(logpdf):
            method = " Pass its .logpdf method." if hasattr(logpdf, "logpdf") else ""
            raise TypeError(f"{name} must be a function, not {logpdf!r}.{method}")
        if not (dlogpdf is None or callable(dlogpdf)):
            raise TypeError(f"dlogpdf must be a function or None, not {dlogpdf!r}.")
        self.logpdf = logpdf
        jitted = is_jitted(logpdf) and (dlogpdf is None or is_jitted(dlogpdf))
        if args and (is_jitted(logpdf) or is_jitted(dlogpdf)):
            args = tuple([_typeable(value) for value in args])
        self.args = args
        self._owner: Any
        if jitted:
            try:
                self.shim, self.slopes, self._owner = _binder(name, logpdf, dlogpdf, cells)(args)
            except (TypingError, ValueError):
                _explain(name, logpdf, dlogpdf, cells, args)
                raise
            self.packed: int = self._owner.data
        else:
            self._owner = _adapter(name, logpdf, dlogpdf, args, read_row)
            if quiet:
                self._owner = _quietly(self._owner)
            self.shim, self.slopes, self.packed = address(python_shim), SLOPES_UNKNOWN, id(self._owner)

    def value(self, x: float) -> float:
        """One value, outside the engine."""
        if self.slopes == SLOPES_UNKNOWN:
            return self._owner(x, 0)[0]
        result = self.logpdf(x, *self.args)
        return _number("logpdf", result[0] if isinstance(result, tuple) else result)

    def values(self, xs: np.ndarray) -> np.ndarray:
        """The function's values, outside the engine."""
        with np.errstate(all="ignore"):
            results = [self.logpdf(x, *self.args) for x in xs.tolist()]
        return np.array([_number("logpdf", r[0] if isinstance(r, tuple) else r) for r in results])


class NotReal(TypeError):
    """A density gave a complex number, as a negative number to a fractional power does."""


def _quietly(read: Function) -> Function:
    def read_quietly(x: float, row: int) -> Reading:
        with np.errstate(all="ignore"):
            return read(x, row)

    return read_quietly


def is_jitted(function: Any) -> bool:
    """Whether compiled code can call it. A function in object mode is called as a plain one."""
    return extending.is_jitted(function) and not function.targetoptions.get("forceobj")


def _typeable(value: Any) -> Any:
    """A list of numbers as an array, which numba prefers."""
    if isinstance(value, list):
        try:
            array = np.array(value)
        except ValueError:
            return value
        return array if array.dtype.kind in "biuf" else value
    return value


@functools.lru_cache(maxsize=1024)
def _binder(name: str, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...]) -> Any:
    bind = binder(name, logpdf, dlogpdf, cells)
    return numba.njit(no_cfunc_wrapper=True)(lambda args: bind(args))


def _explain(name: str, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...], args: tuple[Any, ...]) -> None:
    """Binding failed: raise the cause itself, without numba's account of our own code."""
    try:
        kinds = numba.typeof(args)
    except ValueError:
        raise TypeError(f"args must hold values that numba can type, since {name} is jitted: {args!r}.") from None
    try:
        compile_density(name, logpdf, dlogpdf, cells, kinds)
    except UnusableDensity as error:
        raise TypeError(error.args[0]) from None
    except TypingError as error:
        raise error from None


def _number(name: str, value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    array = np.asarray(value)
    if array.size == 1 and array.dtype.kind in "iuf":
        return float(array.item())
    if array.dtype.kind == "O" and hasattr(value, "__float__"):
        return float(value)
    hint = " If the density lives on part of the line, pass domain=." if array.dtype.kind == "c" else ""
    raise (NotReal if hint else TypeError)(f"{name} must return one real number, not {value!r}.{hint}")


def _adapter(name: str, logpdf: Function, dlogpdf: Function | None, args: Any, read_row: Any) -> Function:
    """The Python function that the engine calls back."""
    returns_pairs: bool | None = None

    def read(x: float, row: int) -> Reading:
        nonlocal returns_pairs
        given = (*read_row(row), *args) if read_row else args
        try:
            result = logpdf(x, *given)
        except TypeError as error:
            if mismatch(logpdf, 1 + len(given)):
                call = f"{name} is called as {name}(x, *args), and args holds {len(given)} values"
                error.add_note(f"{call}. Only a tuple unpacks.")
            raise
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
