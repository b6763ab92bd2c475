"""What a trace has read from outside the function, so that a sampler can notice at its next call that it has changed.

A trace turns globals, closures and attributes into constants. A Gibbs loop changes just those between its calls.
"""

import contextlib
import functools
import numbers
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np
from numba import typed

_MISSING = object()
_DEEPEST = 3  # levels of attributes in a library's object; a spline keeps its arrays in the first two


def contents(value: object, depth: int = _DEEPEST) -> object:
    """A copy of all in a value that could be changed in place, for `same` to compare."""
    if isinstance(value, np.ma.MaskedArray):
        return [value.data.copy(), np.ma.getmaskarray(value).copy()]
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype.kind == "O" else value.copy()
    if isinstance(value, Mapping):
        return [contents(each, depth) for pair in value.items() for each in pair]
    if isinstance(value, list | tuple | set | deque | typed.List):
        return [contents(each, depth) for each in value]
    home = type(value).__module__
    if home.startswith("pandas") and hasattr(value, "to_numpy"):
        return [contents(value.to_numpy()), *getattr(value, "axes", ())]  # an index is replaced, and never changed
    if depth and home.startswith(("scipy", "numpy")):
        slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
        parts = [*getattr(value, "__dict__", {}).values(), *[getattr(value, name, None) for name in slots]]
        return [contents(each, depth - 1) for each in parts] or value
    return value


def same(a: object, b: object) -> bool:
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b) or (a.dtype.kind in "fc" and np.array_equal(a, b, equal_nan=True))
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    return isinstance(a, numbers.Number | str | np.generic) and (a == b or (a != a and b != b))


class Watch:
    """Each thing that was read: how to read it again, and what it was."""

    def __init__(self) -> None:
        self._reads: dict[Hashable, tuple[Callable[[], object], object]] = {}
        self._ignored: dict[int, object] = {}  # by their ids, which stay theirs while they are held here
        self.changes = 0  # that it has seen

    def __bool__(self) -> bool:
        return bool(self._reads)

    def __copy__(self) -> "Watch":
        duplicate = Watch()
        duplicate._reads, duplicate._ignored = dict(self._reads), self._ignored
        return duplicate

    def note(self, key: Hashable, read: Callable[[], object]) -> None:
        if key not in self._reads:
            self._reads[key] = read, read()

    def note_item(self, names: dict[str, object], name: str) -> None:
        self.note((id(names), name), functools.partial(names.get, name, _MISSING))

    def note_attribute(self, owner: object, name: str) -> None:
        self.note((id(owner), name), functools.partial(getattr, owner, name, _MISSING))

    def note_method(self, owner: object, name: str) -> None:
        """Each look-up binds it anew."""
        self.note((id(owner), name), lambda: getattr(getattr(owner, name, None), "__func__", _MISSING))

    def note_call(self, function: Callable[..., object], *args: object) -> None:
        """Of a function that changes nothing, but may read what no trace sees."""
        self.note((function, *map(id, args)), lambda: contents(function(*args)))

    def note_contents(self, value: object) -> None:
        """Of a container, an array or a library's object."""
        if id(value) not in self._ignored:
            self.note(id(value), functools.partial(contents, value))

    def ignore(self, value: object) -> None:
        """An array that nobody else can change, or whose changes the function does not see."""
        self._ignored[id(value)] = value

    def ignore_arrays(self, args: tuple[object, ...]) -> None:
        """Those among a sampler's own copies of its arguments. Each trace begins with this."""
        self._ignored = {id(each): each for each in args if type(each) is np.ndarray}

    def is_stale(self) -> bool:
        """Whether anything has changed since it was read."""
        for read, before in self._reads.values():
            if (now := read()) is not before and not same(now, before):
                return True
        return False

    @contextlib.contextmanager
    def anew(self) -> Iterator[None]:
        """Around the trace that follows a change, and all that is built from it. If that fails, it stays stale."""
        before, self._reads, self.changes = self._reads, {}, self.changes + 1
        try:
            yield
        except BaseException:
            self._reads = before
            raise
