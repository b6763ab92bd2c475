"""The key of each call: 159 random bits, from which all its streams are seeded."""

from . import arguments
from .arguments import Array, Seed

_FLOATS = 3


class Keys:
    """Keys from `numpy.random.default_rng(rng)`, for any number of threads."""

    def __init__(self, rng: Seed) -> None:
        self.generator = arguments.generator(rng)

    def next(self) -> Array:
        return self.generator.random(_FLOATS)
