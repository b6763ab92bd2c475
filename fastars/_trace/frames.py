"""Copies of a user's pandas objects whose rows a tracer can pick: by an index, a mask, or the ends of a slice."""

import functools
import sys
from typing import Any

import numpy as np

from .._graph.nodes import TraceError
from .handlers import is_users
from .indexing import is_open
from .loops import Data
from .registry import RULES, current
from .tracer import Tracer, labels_of
from .wrappers import Masked

Pandas = Any  # a Series or a DataFrame; pandas is no dependency


def traceable(original: Pandas) -> Pandas:
    made = original.copy()
    object.__setattr__(made, "__class__", _subclasses().get(type(made), type(made)))
    return made


def _picks_rows(key: object) -> bool:
    return is_open(key) or type(key) is Masked or (type(key) is Tracer and key.loop is not None)


def _is_called_by_user() -> bool:
    """pandas itself must get its own arrays and indexers."""
    return is_users(sys._getframe(2))


def _as_data(values: object) -> object:
    return values.view(Data) if type(values) is np.ndarray and values.dtype.kind in "biuf" else values


def _rows(owner: Pandas, key: object, by_label: bool) -> object:
    if owner.ndim == 2:
        return _PickedRows(owner, key, by_label)
    if type(key) is Tracer and key.node.boolean:
        labels_of((key, owner))
        key = key.unlabelled()
    elif by_label:
        if type(key) is not Tracer or key.shape or not owner.index.equals(sys.modules["pandas"].RangeIndex(len(owner))):
            raise TraceError("it indexes a pandas object by its labels")
        key = key if key.node.low >= 0.0 else RULES["where"](key < 0, len(owner), key)  # no label counts from the end
    picked: Any = np.asarray(owner).view(Data)[key]
    if type(picked) is Masked and type(key) is not Masked:
        picked.whole.labels, current().labelled = owner.axes, True
    elif np.ndim(picked.whole if type(picked) is Masked else picked):
        raise TraceError("it picks several rows of a pandas object by their places")
    return picked


class _PickedRows:
    """Of a DataFrame. Only its columns can be read."""

    def __init__(self, frame: Pandas, key: object, by_label: bool) -> None:
        self._frame, self._key, self._by_label = frame, key, by_label

    def __getitem__(self, name: object) -> object:
        if type(name) is not str:
            raise TraceError("it reads picked rows of a DataFrame by something other than a column's name")
        return _rows(self._frame[name], self._key, self._by_label)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._frame.columns or any(hasattr(kind, name) for kind in _subclasses()):
            raise TraceError(f"it uses .{name} of picked rows of a DataFrame")
        return self[name]


class _Indexer:
    """`loc`, `iloc`, `at` or `iat`."""

    def __init__(self, owner: Pandas, own: Pandas, by_label: bool) -> None:
        self._owner, self._own, self._by_label = owner, own, by_label

    def __getitem__(self, key: object) -> object:
        rows, *column = key if type(key) is tuple and key else (key,)
        if not _picks_rows(rows):
            return self._own[key]
        whole = self._owner.loc if self._by_label else self._owner.iloc
        return _rows(whole[(slice(None), *column)] if column else self._owner, rows, self._by_label)

    def __setitem__(self, key: object, value: object) -> None:
        self._own[key] = value


def _indexer(base: Pandas, name: str) -> property:
    def get(self: Pandas) -> object:
        own = getattr(base, name).__get__(self)
        return _Indexer(self, own, not name.startswith("i")) if _is_called_by_user() else own

    return property(get)


def _pickable(base: Pandas) -> type:
    """Whatever pandas computes from an instance is of such a subclass again."""

    class Pickable(base):
        loc, iloc, at, iat = (_indexer(base, name) for name in ("loc", "iloc", "at", "iat"))
        _constructor = property(type)
        _constructor_sliced = property(lambda _: _subclasses()[sys.modules["pandas"].Series])

        def __getitem__(self, key: object) -> object:
            if not _picks_rows(key):
                return super().__getitem__(key)
            if self.ndim == 2 and type(key) is Tracer and not key.node.boolean:
                raise TraceError("it picks a column of a DataFrame by a value that is not constant")
            return _rows(self, key, type(key) is not slice)

        def dot(self, other: object) -> object:
            if not (self.ndim == 2 and type(other) is Tracer and len(other.shape) == 1 and not other.labels):
                return super().dot(other)
            made = RULES["matmul"](super().to_numpy(float), other).alias()
            made.labels, current().labelled = [self.index], True
            return made

        @property
        def values(self) -> object:
            return _as_data(super().values) if _is_called_by_user() else super().values

        def to_numpy(self, *args: object, **options: object) -> object:
            values = super().to_numpy(*args, **options)
            return _as_data(values) if _is_called_by_user() else values

    Pickable.__name__ = base.__name__  # for messages
    return Pickable


@functools.cache
def _subclasses() -> dict[type, type]:
    """By the classes of pandas."""
    return {base: _pickable(base) for base in (sys.modules["pandas"].Series, sys.modules["pandas"].DataFrame)}
