"""Draws of several coordinates, one at a time, inside compiled code."""

import ctypes
from typing import TYPE_CHECKING

import numba
import numpy as np

from .._errors import SamplingError
from .._kernels.bulk.refill import StreamState, refill
from .._native.handles import StreamType
from .._native.python import stash
from .._native.structs import point_at
from .._runtime.density import ShimResult
from .._samplers.stream import BaseStream, changed_in_flight

if TYPE_CHECKING:
    from .sampler import JointSampler

_BUFFER = 8192  # draws. Python fills it, which takes the GIL for a moment


class JointStream(BaseStream):
    """An endless supply of exact draws, from `JointSampler.stream`. Pass it into ``@njit`` code."""

    def __init__(self, sampler: "JointSampler", rng: np.random.Generator) -> None:
        """The sampler becomes its own."""
        self._source = _Source(sampler, rng)
        self._type = StreamType(numba.types.UniTuple(numba.float64, sampler._dimensions))
        self._address = ctypes.addressof(self._source.state)

    def _notice_changes(self) -> None:
        source = self._source
        if source.sampler._watch and source.sampler._watch.is_stale():
            source.state.position, source.is_in_use = source.buffer.size, False

    def next(self) -> tuple[float, ...]:
        """One draw, here or in compiled code."""
        self._notice_changes()
        state, buffer = self._source.state, self._source.buffer
        if state.position >= buffer.size:
            refill(state)
            state.position = 0
        state.position += buffer.shape[1]
        return tuple(buffer[state.position // buffer.shape[1] - 1].tolist())

    def __repr__(self) -> str:
        return f"<Stream of {self._source.sampler!r}>"


class _Source:
    """What the kernel reads, and the function that fills its buffer."""

    def __init__(self, sampler: "JointSampler", rng: np.random.Generator) -> None:
        self.sampler, self.rng, self.buffer = sampler, rng, np.empty((_BUFFER, sampler._dimensions))
        self.state = StreamState(position=self.buffer.size, attend=id(self))
        self.is_in_use = False  # whether draws may have been taken from the buffer since a change
        point_at(self.state.buffer, self.buffer)

    def __call__(self, x: float, row: int) -> ShimResult:
        """Gives 1 if there is an error for `Relay` to raise."""
        before, was_in_use, self.is_in_use = self.sampler._formula, self.is_in_use, False
        try:
            self.sampler.rvs(out=self.buffer, rng=self.rng)
            if was_in_use and self.sampler._formula is not before:
                raise changed_in_flight()
        except SamplingError as error:
            stash(error)
            return 1.0, 0.0, 0.0
        self.is_in_use = True
        return 0.0, 0.0, 0.0
