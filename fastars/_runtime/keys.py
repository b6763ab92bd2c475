"""The key of each call: 159 random bits, from which all its streams are seeded."""

import os
from typing import Any

import numpy as np

from .._kernels.drawing.seeding import first_uniforms
from . import arguments
from .arguments import Array

_FLOATS = 3


class Keys:
    """Keys from `numpy.random.default_rng(rng)`, for any number of threads.

    Making that Generator is a third of a sampler's set-up, and many samplers are called once. So the first key of a
    plain seed comes from a kernel, and the Generator is made when it is needed.
    """

    __slots__ = ("_made", "_seed", "_unspent")

    def __init__(self, rng: Any) -> None:
        self._seed = int.from_bytes(os.urandom(16)) if rng is None else rng
        self._made = [] if type(self._seed) is int and not self._seed >> 128 else [arguments.generator(rng)]
        self._unspent = {"first key": True}  # only one caller can pop it

    def next(self) -> Array:
        if self._made or not self._unspent.pop("first key", False):
            return self.generator().random(_FLOATS)
        first_uniforms(self._seed & (2**64 - 1), self._seed >> 64, key := np.empty(_FLOATS))
        return key

    def generator(self) -> np.random.Generator:
        if not self._made:
            made = np.random.default_rng(self._seed)
            made.random(0 if self._unspent.pop("first key", False) else _FLOATS)
            self._made.append(made)
        return self._made[0]
