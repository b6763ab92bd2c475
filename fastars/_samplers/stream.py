"""Draws one at a time, inside compiled code."""

import copy
import ctypes
from typing import Any, NoReturn

import numba
import numpy as np

from .._bridge.keys import Keys
from .._errors import SamplingError
from .._kernels.drawing.refill import Supply, refill
from .._native.handles import StreamType, register_next
from .._native.jit import publish
from .._native.lanes import LANES
from .._native.relay import stash

publish(refill, "fastars.refill")
register_next(refill)

_BUFFER = 2048  # draws; a longer one would push the user's own data out of the first cache
_FIRST_BLOCKS, _GROWTH = 4, 8  # the hull is refined for so many buffers, and then each time for so many times more


class Stream:
    """An endless supply of exact draws, from `stream()` of a sampler. Pass it into ``@njit`` code.

    Each thread needs its own. It works on its own copy of the sampler, which it keeps alive.
    """

    def __init__(self, sampler: Any, keys: Keys) -> None:
        self._source = _Source(sampler, keys)
        self._supply, self._address = self._source.supply, ctypes.addressof(self._source.supply)
        self._draws = memoryview(self._source.buffer.view(sampler._dtype))
        self._numba_type_ = StreamType(numba.from_dtype(np.dtype(sampler._dtype)))

    def next(self) -> Any:
        """One draw, here or in compiled code."""
        supply = self._supply
        position = supply.position
        if position >= _BUFFER:
            refill(supply)
            position = 0
        supply.position = position + 1
        return self._draws[position]

    def __reduce__(self) -> NoReturn:
        raise TypeError("A stream cannot be copied or pickled. Do that to its sampler, and make a new stream there.")

    def __repr__(self) -> str:
        return f"<Stream of {self._source.sampler!r}>"


class _Source:
    """What the kernel reads, and the function that it calls now and then."""

    def __init__(self, parent: Any, keys: Keys) -> None:
        self.parent, self.sampler = parent, copy.copy(parent)
        room = np.empty(_BUFFER + LANES)
        self.buffer = room[-(room.ctypes.data // 8) % LANES :][:_BUFFER]  # from a cache line's start it fills faster
        self.key, self.supply = keys.next(), Supply(position=_BUFFER)
        for rows, array in ((self.supply.buffer, self.buffer), (self.supply.key, self.key)):
            rows.address, rows.length = array.ctypes.data, array.size
        self.supply.attend, self.retired = id(self), list[Any]()
        self.sampler._exclusively(self._renew)

    def _renew(self) -> None:
        sampler, supply = self.sampler, self.supply
        sampler._drawn = supply.block * _BUFFER
        sampler._recover()
        blocks = max(_FIRST_BLOCKS, _GROWTH * supply.block if supply.block >= supply.renewal else supply.renewal)
        supply.renewal = 0  # in case the user's function raises while the hull is half refined
        hull, table = sampler._freeze((blocks - supply.block) * _BUFFER)
        self.retired += sampler._engine, table, sampler._table_storage  # so that misuse by two threads cannot crash
        supply.hull, supply.table, supply.renewal = ctypes.addressof(hull), ctypes.addressof(table), blocks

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
