"""Draws one at a time, inside compiled code."""

import abc
import copy
import ctypes
from typing import Any, NoReturn

import numba
import numpy as np

from .._errors import SamplingError
from .._kernels.bulk.poles import Pole
from .._kernels.bulk.refill import StreamState, refill
from .._native.handles import StreamType, register_next
from .._native.jit import publish
from .._native.lanes import LANES
from .._native.python import stash
from .._native.structs import Rows, address_in, point_at
from .._runtime.keys import Keys

publish(refill, "fastars.refill")
register_next(refill)

_BUFFER = 2048  # draws; a longer one would push the user's own data out of the first cache
_FIRST_BLOCKS, _GROWTH = 4, 8  # the hull is refined for so many buffers, and then each time for so many times more


class BaseStream(abc.ABC):
    """Compiled code cannot see that something which the function reads has changed. So a stream looks on its way in."""

    _address: int  # of the kernel's state
    _type: StreamType

    @abc.abstractmethod
    def _notice_changes(self) -> None:
        """If there are any, the next draw must go through Python."""

    @property
    def _numba_type_(self) -> StreamType:
        """numba asks for this at each call that passes the stream."""
        self._notice_changes()
        return self._type

    def __reduce__(self) -> NoReturn:
        raise TypeError("A stream cannot be copied or pickled. Do that to its sampler, and make a new stream there.")


def changed_in_flight() -> SamplingError:
    return SamplingError(
        "The function has changed while compiled code was drawing from this stream: a global, a closure or an "
        "attribute that it reads has another value. Discard the draws since then, and pass what changes as a parameter "
        "of a FamilySampler."
    )


class Stream(BaseStream):
    """An endless supply of exact draws, from `stream()` of a sampler. Pass it into ``@njit`` code.

    Each thread needs its own. It works on its own copy of the sampler, which it keeps alive.
    """

    def __init__(self, sampler: Any, keys: Keys) -> None:
        self._source = _Source(sampler, keys)
        self._state, self._address = self._source.state, ctypes.addressof(self._source.state)
        self._draws = memoryview(self._source.buffer.view(sampler._dtype))
        self._type, self._watch = StreamType(numba.from_dtype(np.dtype(sampler._dtype))), self._source.sampler._watch

    def _notice_changes(self) -> None:
        if self._watch is not None and self._watch.is_stale():
            self._state.position, self._state.renewal = _BUFFER, 0

    def next(self) -> Any:
        """One draw, here or in compiled code."""
        if self._watch is not None:
            self._notice_changes()
        state = self._state
        position = state.position
        if position >= _BUFFER:
            refill(state)
            position = 0
        state.position = position + 1
        return self._draws[position]

    def __repr__(self) -> str:
        return f"<Stream of {self._source.sampler!r}>"


class _Source:
    """What the kernel reads, and the function that it calls now and then."""

    def __init__(self, parent: Any, keys: Keys) -> None:
        self.parent, self.sampler = parent, copy.copy(parent)
        room = np.empty(_BUFFER + LANES)
        self.buffer = room[-(room.ctypes.data // 8) % LANES :][:_BUFFER]  # from a cache line's start it fills faster
        self.key, self.state = keys.next(), StreamState(position=_BUFFER)
        for rows, array in ((self.state.buffer, self.buffer), (self.state.key, self.key)):
            point_at(rows, array)
        self.state.attend, self.retired = id(self), list[Any]()
        self.sampler._exclusively(self._renew)

    def _renew(self) -> None:
        sampler, state = self.sampler, self.state
        sampler._drawn = state.block * _BUFFER
        sampler._recover()
        blocks = max(_FIRST_BLOCKS, _GROWTH * state.block if state.block >= state.renewal else state.renewal)
        state.renewal = 0  # in case the user's function raises while the hull is half refined
        hull, table = sampler._freeze((blocks - state.block) * _BUFFER)
        # Kept, so that misuse by two threads cannot crash. There are only a few, since each serves eight times longer.
        self.retired += sampler._bounds.engine, table, (poles := sampler._bounds.poles)
        state.poles = Rows() if poles is None else Rows(address_in(poles), poles.nbytes // ctypes.sizeof(Pole))
        state.hull, state.table, state.renewal = ctypes.addressof(hull), address_in(table), blocks

    def __call__(self, x: float, row: int) -> tuple[float, float, float]:
        """Gives 1 if there is an error for `Relay` to raise."""
        try:
            self.sampler._failure = self.sampler._failure or self.parent._failure
            self.sampler._exclusively(self._renew)
        except SamplingError as error:
            if self.sampler._failure:
                self.parent._refuse(error)
            stash(error)
            return 1.0, 0.0, 0.0
        return 0.0, 0.0, 0.0
