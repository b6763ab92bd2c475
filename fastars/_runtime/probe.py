"""The user's function at places that fastars chooses."""

import threading
from math import inf, isnan, nan
from typing import Any

import numpy as np

from .._errors import DensityValueError
from .arguments import Array, Domain
from .density import Density, Function, NotReal
from .messages import bad_value


class Probe:
    """The user's function where fastars chooses to look: with no NumPy warning, and NaN if its arithmetic fails."""

    def __init__(self, logpdf: Function, args: tuple[Any, ...], discrete: bool) -> None:
        self.density = Density(logpdf, None, args, discrete=discrete)
        self.discrete = discrete
        self.errors: dict[int, tuple[float, Exception]] = {}  # the latest on each thread

    def __call__(self, x: float) -> float:
        with np.errstate(all="ignore"):
            return self.value(x)

    def read(self, x: float, row: int) -> tuple[float, float, float]:
        """As the engine calls it."""
        with np.errstate(all="ignore"):
            return self.value(x), 0.0, 0.0

    def value(self, x: float) -> float:
        """For a caller that has silenced NumPy."""
        try:
            return self.density.value(x)
        except (ArithmeticError, ValueError, NotReal) as error:
            self.errors[threading.get_ident()] = x, error
            return nan

    def values(self, xs: Array, domain: Domain) -> Array:
        values = [self(x) if domain[0] < x < domain[1] else -inf for x in xs.tolist()]
        return np.array([-inf if isnan(value) else value for value in values])

    def failure(self, x: float, value: float) -> Exception:
        """The exception behind this thread's latest value, or else one that says what the value was."""
        place, error = self.errors.pop(threading.get_ident(), (nan, None))
        return error if error and place == x else DensityValueError(bad_value("logpdf", x, value))
