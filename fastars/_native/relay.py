"""How compiled code raises an exception whose message Python has written."""

import copy
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from .._errors import SamplingError
from .python import caller

_pending = threading.local()
_translators: list[Callable[[int], Exception]] = []


def translate_with(translator: Callable[[int], Exception]) -> None:
    """Say how the address that a kernel gives to `stash_error` becomes an exception."""
    _translators[:] = [translator]


def stash(error: Exception) -> None:
    """Keep an exception for `Relay` to raise."""
    _pending.error = copy.copy(error)  # without its traceback
    if sys._getframe(1).f_back is None:  # called back on a thread of prange's, where numba drops exceptions
        warnings.warn(f"A draw under prange failed, so its results are incomplete: {error}", RuntimeWarning, 1)


def _stash(_: str, address: int) -> int:
    """Called from compiled code, for the fault at an address."""
    stash(_translators[0](address))
    return 0


class Relay(SamplingError):
    """Raising this class raises the stashed exception instead.

    Compiled code can raise a constant class without a leak, and can catch it. It can do neither with
    an exception that it builds itself, or with one that Python has set.
    """

    def __new__(cls, *args: Any) -> Any:
        if args:  # Python 3.11 calls the class again with what it returned
            return args[0]
        # A copy, so that the stash holds on to no traceback.
        return copy.copy(getattr(_pending, "error", SamplingError("A draw failed on another thread.")))


stash_error = caller(_stash)
