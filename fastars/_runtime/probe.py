"""The user's function at places that fastars chooses."""

import contextlib
import threading
from collections.abc import Sequence
from math import inf, isnan, nan
from typing import Any

import numpy as np

from .._errors import DensityValueError
from .._kernels.hull.evaluation import FOR_OVERFLOW, jitted_overflows
from .._kernels.hull.query import add_values
from .._native.shim import SLOPES_UNKNOWN
from .arguments import Array, Domain
from .density import Density, Function, NotReal, value_of
from .messages import bad_value


class Probe:
    """The user's function where fastars chooses to look: with no NumPy warning, and NaN if its arithmetic fails."""

    def __init__(
        self, logpdf: Function, args: tuple[Any, ...], domain: Domain, discrete: bool, like: Any = None
    ) -> None:
        """`like` is the function's `Density`, if it has one."""
        self.density = like or Density(logpdf, None, args, discrete=discrete)
        self.discrete, self.bounded = discrete, domain[0] > -inf or domain[1] < inf
        self.takes_arrays = False  # whether to try a call on many places at once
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

    def values_or_nan(self, xs: Array, columns: tuple[Any, ...] = ()) -> Array:
        """At many places, each with its row of any `columns`. NaN stands for every kind of failure."""
        density, values = self.density, np.zeros(xs.size)
        if density.slopes != SLOPES_UNKNOWN and not columns:
            add_values(density.shim, density.packed, xs, values)
            return values
        logpdf, places = density.logpdf, xs.astype(np.int64 if self.discrete else np.float64)
        with np.errstate(all="ignore"):
            if self.takes_arrays:
                with contextlib.suppress(Exception):
                    result = logpdf(places.copy(), *[column.copy() for column in columns], *density.args)
                    if type(result) is np.ndarray and result.shape == xs.shape and result.dtype == np.float64:
                        middle = xs.size // 4  # one place alone too, since an array may take another path
                        x, *cells = [each[middle].item() for each in (places, *columns)]
                        own, single = result[middle], value_of(logpdf, (*cells, *density.args), x)
                        if not abs(own - single) > 1e-9 * (1 + abs(own)):
                            return result
                self.takes_arrays = False
            for i, row in enumerate(zip(places.tolist(), *[column.tolist() for column in columns], strict=True)):
                values[i] = self._value_or_nan(row[0], row[1:])
        return values

    def value_in_row(self, x: float, row: Sequence[float]) -> float:
        """The same at one place."""
        with np.errstate(all="ignore"):
            return self._value_or_nan(round(x) if self.discrete else x, row)

    def _value_or_nan(self, x: float, row: Sequence[float]) -> float:
        try:
            return value_of(self.density.logpdf, (*row, *self.density.args), x)
        except Exception:
            return nan

    def overflows(self, x: float) -> bool:
        """Whether a float overflows on the way to the value at x."""
        density = self.density
        if density.slopes != SLOPES_UNKNOWN:
            return jitted_overflows(density.shim, x, density.packed, 0)
        return density.owner(x, FOR_OVERFLOW)[0] == inf

    def failure(self, x: float, value: float) -> Exception:
        """The exception behind this thread's latest value, or else one that says what the value was."""
        place, error = self.errors.pop(threading.get_ident(), (nan, None))
        return error if error and place == x else DensityValueError(bad_value("logpdf", x, value, self.bounded))
