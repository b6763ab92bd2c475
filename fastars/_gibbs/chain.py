"""One Markov chain on a joint density, and its warm-up."""

import functools
from collections.abc import Callable
from math import inf, isfinite, nan
from typing import Any

import numba
import numpy as np

from .._errors import DensityValueError, ImproperDensityError, SamplingError
from .._kernels.gibbs.sweep import Coordinate, Sweep, run_sweeps
from .._native.shim import NO_SLOPES, SLOPES_UNKNOWN
from .._native.structs import dtype_of, point_at
from .._runtime.arguments import Array
from .._runtime.density import Density, Function, as_jitted, is_jitted, value_of
from .._runtime.threads import Poll
from .calls import source_of

COORDINATE = dtype_of(Coordinate)
MOST_ROTATED = 200  # coordinates; the warm-up could not learn the axes of more
_FIRST_WINDOW, _LONGEST_WINDOW, _CHUNK = 20, 5_000, 1 << 16
# A coordinate keeps its own axis unless its variance is so many times that given all others. Near a pole or in a funnel
# it would hold up every direction that it had a part in.
_TIED = 1.5
_SPREADING = 2.5  # from one window to the next
_FLAT = 1e-10  # the least spread of the standardised draws over the greatest; floats hold no narrower ridge


@functools.lru_cache(maxsize=256)
def _as_row_density(logpdf: Any, indexed: bool) -> Any:
    if indexed:
        return numba.njit(lambda x, i, theta, *args: logpdf(theta, i, *args))
    return numba.njit(lambda x, i, theta, *args: logpdf(theta, *args))


class Chain:
    def __init__(
        self, logpdf: Function, args: Any, indexed: bool, start: Array, coordinates: np.ndarray, number: int
    ) -> None:
        self.number, self.theta, self.coordinates = number, start.copy(), coordinates.copy()
        self.logpdf, self.indexed, self.error = as_jitted(logpdf), indexed, None
        free = np.flatnonzero(~(coordinates["discrete"] | coordinates["concave"]).astype(bool))
        self.rotated = free if 1 < free.size <= MOST_ROTATED and not indexed else free[:0]
        self.directions, self.origin = np.zeros((self.rotated.size, start.size)), np.empty(start.size)
        self.spreads = np.ones(self.rotated.size)
        self.check_start(args)
        sweep = self.sweep = Sweep(indexed=indexed)
        if is_jitted(self.logpdf):
            self.density = Density(
                _as_row_density(self.logpdf, indexed), None, (self.theta, *args), cells=(numba.int64,)
            )
        else:
            self.density = Density(self._call, None, args, read_row=lambda _: (sweep.at,))
        sweep.shim, sweep.args = self.density.shim, self.density.packed
        for name in ("theta", "origin", "directions", "coordinates"):
            rows, array = getattr(sweep, name), getattr(self, name)
            point_at(rows, array)

    def _call(self, _: float, i: int, *args: Any) -> Any:
        """A step looks far out, where arithmetic may fail. That counts as NaN."""
        try:
            return self.logpdf(self.theta.copy(), *[i] * self.indexed, *args)
        except (ArithmeticError, ValueError) as error:
            self.error = error  # type: ignore[assignment]
            return nan

    def check_start(self, args: Any) -> None:
        start = self.theta
        plain: Any = getattr(self.logpdf, "py_func", None)
        for i in range(start.size):
            lower, upper, discrete, *_ = self.coordinates[i].item()
            if not lower < start[i] < upper or (discrete and start[i] % 1):
                rule = "a whole number in its domain" if discrete else f"strictly inside its domain {lower, upper}"
                raise ValueError(f"In chain {self.number}, coordinate {i}: start must be {rule}, not {start[i]}.")
        for i in sorted({0, start.size - 1}) if plain else ():  # compiled code would read past the end
            try:
                plain(start.copy(), *[i] * self.indexed, *args)
            except IndexError as error:
                raise ValueError(
                    f"In chain {self.number}: start has {start.size} coordinates, too few for logpdf: {error}."
                ) from error
            except Exception:  # it may use what only numba has
                break
        for i in range(start.size if self.indexed else 1):
            try:
                value = value_of(self.logpdf, (*[i] * self.indexed, *args), given := start.copy())
            except Exception as error:
                error.add_note(f"Raised at the start of chain {self.number}, which has {start.size} coordinates.")
                raise
            if plain and not np.array_equal(given, start):
                raise ValueError("logpdf must not change theta. Let it work on a copy.")
            if not isfinite(value):
                where = f"coordinate {i}" if self.indexed else self._culprit(args)
                raise DensityValueError(
                    f"In chain {self.number}, {where}: logpdf is {value} at the start {start}. "
                    "Start where the density is positive."
                )

    def _culprit(self, args: Any) -> str:
        """A coordinate that alone could be moved to a positive density."""
        for i in range(min(self.theta.size, MOST_ROTATED)):
            for x in (1.0, 0.5, -self.theta[i], self.theta[i] + 1, self.theta[i] - 1, 0.0, 100.0):
                (theta := self.theta.copy())[i] = x
                try:
                    if self.coordinates["lower"][i] < x < self.coordinates["upper"][i] and isfinite(
                        value_of(self.logpdf, args, theta)
                    ):
                        return f"coordinate {i}"
                except (ArithmeticError, ValueError):
                    continue
        return "several coordinates"

    def seed(self, rng: np.random.Generator) -> None:
        sweep, request = self.sweep, self.sweep.request
        self.rng, _, request.next_double, request.state = source_of(rng)
        sweep.stream.next_double, sweep.stream.state = request.next_double, request.state
        request.slopes, request.has_scale = NO_SLOPES, 1

    def run(self, out: Array, thin: int, gain: float, poll: Poll, advance: Callable[[int], Any]) -> None:
        poll.watch(self.sweep.counts)
        length = max((_CHUNK if self.density.slopes != SLOPES_UNKNOWN else _CHUNK >> 6) // (thin * self.theta.size), 1)
        try:
            with np.errstate(all="ignore"):
                for first in range(0, len(out), length):
                    run_sweeps(self.sweep, part := out[first : first + length], thin, gain)
                    advance(len(part) * thin)
        except SamplingError as error:
            cause = self.error if isinstance(error, DensityValueError) else None
            raise type(error)(f"{self._place()}: {error} Then theta was {self.theta}.") from cause
        except Exception as error:
            error.add_note(f"{self._place()}, at theta = {self.theta}.")
            raise

    def _place(self) -> str:
        direction = self.coordinates["direction"][at := self.sweep.at]
        if direction >= 0:
            pace = abs(self.directions[direction, self.rotated]) / self.spreads
            return f"In chain {self.number}, along coordinates {self.rotated[pace > pace.max() / 4].tolist()}"
        return f"In chain {self.number}, coordinate {at}"

    def warm_up(self, sweeps: int, poll: Poll, advance: Callable[[int], Any], extra: int = 0) -> None:
        """Windows of growing length each give new axes, and so do `extra` ones while the chain is still spreading.

        The last tenth of the sweeps only tunes the scales along the axes.
        """
        shortest = length = _FIRST_WINDOW + self.rotated.size
        left, flat, growth = sweeps - sweeps // 10, False, 1.0
        while left > 0 or (growth > _SPREADING and not flat and (extra := extra - 1) >= 0):
            length = min(left if 0 < left < 2.5 * length else length, _LONGEST_WINDOW, 1 + (1 << 24) // self.theta.size)
            draws, before = np.empty((length, self.theta.size)), self.spreads
            self.run(draws, 1, min(max(4 / length, 0.03), 0.5), poll, advance if left > 0 else int)
            if self.rotated.size and length >= shortest:
                flat, growth = self._rotate(draws[:, self.rotated]), np.max(self.spreads / before)
            left -= length
            length = length * 3 // 2 + 1 if left > 0 else length
        if flat:
            self.sweep.at = (self.coordinates["direction"] == 0).argmax()
            advice = "so its integral is infinite. Give one of them a proper prior."
            raise ImproperDensityError(f"{self._place()}: the density does not fall off, {advice}")
        self.run(np.empty((sweeps // 10, self.theta.size)), 1, 0.03, poll, advance)

    def _rotate(self, draws: Array) -> bool:
        """To the principal axes of the standardised draws. True if they lie on a ridge that has no end."""
        with np.errstate(all="ignore"):
            centred = draws - draws.mean(axis=0)
            spreads = np.sqrt(np.mean(centred**2, axis=0))
        if not np.all((spreads > 0.0) & (spreads < inf)):
            return False
        standard = centred / spreads / np.sqrt(len(draws))
        _, sizes, axes = np.linalg.svd(standard, full_matrices=False)
        tied = np.sum((axes / np.maximum(sizes, _FLAT)[:, None]) ** 2, axis=0) > _TIED
        _, sizes, axes = (
            np.linalg.svd(standard[:, tied], full_matrices=False) if tied.any() else (_, sizes[:0], axes[:0, :0])
        )
        chosen, coordinates, self.spreads = self.rotated[tied], self.coordinates, spreads
        self.directions[:] = 0.0
        self.directions[: chosen.size, chosen] = axes * spreads[tied]
        coordinates["direction"][self.rotated], coordinates["scale"][self.rotated] = -1, spreads
        coordinates["direction"][chosen], coordinates["scale"][chosen] = range(chosen.size), np.maximum(sizes, _FLAT)
        return bool(chosen.size and sizes[-1] < _FLAT * sizes[0])
