"""Draws of several coordinates, one at a time, inside compiled code."""

import ctypes
from collections.abc import Callable
from typing import NoReturn

import numba
import numpy as np

from .._errors import SamplingError
from .._kernels.bulk.refill import StreamState, refill
from .._native.handles import StreamType
from .._native.python import stash
from .._native.structs import point_at
from .._runtime.arguments import Array
from .._runtime.density import ShimResult

_BUFFER = 8192  # draws. Python fills it, which takes the GIL for a moment


class JointStream:
    """An endless supply of exact draws, from `JointSampler.stream`. Pass it into ``@njit`` code."""

    def __init__(self, fill: Callable[[Array], object], dimensions: int, sampler: object) -> None:
        buffer = self._buffer = np.empty((_BUFFER, dimensions))

        def attend(x: float, row: int) -> ShimResult:
            """Gives 1 if there is an error for `Relay` to raise."""
            try:
                fill(buffer)
            except SamplingError as error:
                stash(error)
                return 1.0, 0.0, 0.0
            return 0.0, 0.0, 0.0

        self._attend, self._sampler, self._state = attend, sampler, StreamState(position=buffer.size, attend=id(attend))
        point_at(self._state.buffer, buffer)
        self._address = ctypes.addressof(self._state)
        self._numba_type_ = StreamType(numba.types.UniTuple(numba.float64, dimensions))

    def next(self) -> tuple[float, ...]:
        """One draw, here or in compiled code."""
        state, dimensions = self._state, self._buffer.shape[1]
        if state.position >= self._buffer.size:
            refill(state)
            state.position = 0
        state.position += dimensions
        return tuple(self._buffer[state.position // dimensions - 1].tolist())

    def __reduce__(self) -> NoReturn:
        raise TypeError("A stream cannot be copied or pickled. Do that to its sampler, and make a new stream there.")

    def __repr__(self) -> str:
        return f"<Stream of {self._sampler!r}>"
