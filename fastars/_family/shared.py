"""The values that every row of a family gets whole, and which of them change from call to call."""

import numpy as np

from .._graph.lookups import Facts
from .._runtime.cautions import warn
from .._runtime.watch import contents, same
from .scope import facts_of


class Shared:
    """A value that has changed once becomes an input of the formula, so that its later values need no trace."""

    def __init__(self, values: tuple[object, ...], originals: object = ()) -> None:
        self.values = values
        self.changing: set[int] = set()
        self.can_change = True  # false once the function has turned out to need them as constants
        self.remember(originals)

    def remember(self, originals: object) -> None:
        """The user's own objects, of which `values` are copies."""
        given = originals if isinstance(originals, tuple) else (originals,)
        self._pairs = [
            (original, copy)
            for original, copy in zip(given, self.values, strict=False)
            if original is not copy and type(copy) not in (int, float, bool)
        ]

    def warn_if_changed_in_place(self) -> None:
        if not all(same(a, b) if type(a) is np.ndarray else _looks_same(a, b) for a, b in self._pairs):
            self._pairs = []
            warn(
                "A value in shared= has been changed in place, but this sampler draws from the copy that it made. "
                "Pass the new values as rvs(..., shared=...)."
            )

    def replace(self, values: tuple[object, ...], originals: object) -> bool:
        """False if a trace of the old values cannot serve for the new ones."""
        before, self.values = self.values, values
        self.remember(originals)
        if len(before) != len(self.values):
            self.changing = set()
            return False
        serves = True
        for i, (old, new) in enumerate(zip(before, self.values, strict=True)):
            alike = self.can_change and _kind(old) == _kind(new) is not None
            if alike and (i in self.changing or type(new) is float or not same(old, new)):
                self.changing.add(i)
            elif i in self.changing or not _looks_same(old, new):
                self.changing.discard(i)
                serves = False
        return serves

    def facts(self) -> tuple[Facts | None, ...]:
        """For a `Scope`."""
        if not self.changing:
            return ()
        return tuple([facts_of(np.asarray(each)) if i in self.changing else None for i, each in enumerate(self.values)])


def _kind(value: object) -> object:
    """None for what cannot be an input."""
    if type(value) is np.ndarray:
        return (value.shape, value.dtype) if value.dtype in (np.float64, np.int64) and value.size else None
    return type(value) if type(value) is float or (type(value) is int and abs(value) < 2**63) else None


def _looks_same(a: object, b: object) -> bool:
    return same(_insides(a), _insides(b))


def _insides(value: object) -> object:
    """A user's own object has no equality to go by, so its attributes stand for it."""
    found = contents(value)
    if isinstance(found, list):
        return list(map(_insides, found))
    return contents(vars(found)) if found is value and hasattr(found, "__dict__") and not callable(found) else found
