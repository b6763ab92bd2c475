"""Calling a function that is not jitted where the user never asked, or only to learn why it gave -inf."""

import sys
from collections.abc import Callable
from math import nan
from types import FunctionType
from typing import Any

import numpy as np

Read = Callable[[Any], float]
_DEPTH = 3  # of helpers that are searched for special functions


def value_or_nan(read: Read, x: float) -> float:
    """The value, or NaN for any failure."""
    with np.errstate(all="ignore"):
        try:
            return read(x)
        except Exception:
            return nan


def overflows(read: Read, x: float, function: object) -> bool:
    """NumPy reports an overflow, and `math` raises one. But `scipy.special` just gives inf, so that needs a spy."""
    with np.errstate(all="ignore", over="raise"):
        try:
            read(np.array(x).view(_Spy) if _uses_special(function, _DEPTH) else x)
        except Exception as error:
            return "overflow" in repr(error).lower()
    return False


def _uses_special(function: object, depth: int) -> bool:
    special = sys.modules.get("scipy.special")
    function = getattr(function, "func", getattr(function, "__func__", function))
    if special is None or type(function) is not FunctionType or depth == 0:
        return False
    return any(
        (isinstance(getattr(special, name, None), np.ufunc) and not isinstance(getattr(np, name, None), np.ufunc))
        or _uses_special(function.__globals__.get(name), depth - 1)
        for name in function.__code__.co_names
    )


class _Spy(np.ndarray):
    """A number that raises when a special function makes it infinite."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(each) for each in inputs]
        options.pop("out", None)
        result = np.asarray(getattr(ufunc, method)(*plain, **options))
        if not hasattr(np, ufunc.__name__) or ufunc.__name__ == "i0":
            if np.isposinf(result).any() and all(np.isfinite(each).all() and np.all(each > 0) for each in plain[-1:]):
                raise OverflowError
        return result.view(_Spy)
