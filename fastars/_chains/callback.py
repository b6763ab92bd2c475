"""Chains that call the user's function at each evaluation: compiled if it is jitted, and else back into Python."""

import contextlib
import functools
from math import inf, nan

import numba
import numpy as np

from .._errors import DensityValueError, ImproperDensityError, SamplingError
from .._gibbs.calls import source_of
from .._kernels.chains.sweep import FARTHEST
from .._kernels.gibbs.sweep import MOST_ENUMERATED, Coordinate, Sweep, run_sweeps
from .._kernels.search.settling import LARGEST_VALUE
from .._model.model import Joint
from .._model.moves import MOST_AXES
from .._native.shim import NO_SLOPES, SLOPES_UNKNOWN
from .._native.structs import dtype_of, point_at
from .._runtime.arguments import Array
from .._runtime.density import Density, Function, first_version, is_jitted
from .._runtime.threads import UNSHOWN, Poll, Progress, Task, run_tasks, safe_workers
from .base import FLAT, SPREADING, Chains, Draws, check_width
from .edges import check_edges
from .noise import check_noise
from .traced import formula_on_demand

_COORDINATE = dtype_of(Coordinate)
_WARMUP, _WARMUP_PER_AXIS, _EXTRA_WINDOWS = 1_000, 40, 20
_MOST_COMPARED = 16  # draws, at which the function may be held to its graph
_CAUTIOUS_SWEEPS, _FIRST_WINDOW, _LONGEST_WINDOW, _CHUNK = 4, 20, 5_000, 1 << 16
# A coordinate keeps its own axis unless its variance is so many times that given all others. Near a pole or in a funnel
# it would hold up every direction that it had a part in.
_TIED = 1.5


@functools.lru_cache(maxsize=256)
def _as_row_density(logpdf: Function, version: object, indexed: bool, has_blobs: bool) -> Function:
    """`version` is what `recompile` replaces."""
    whole = logpdf
    if has_blobs:
        logpdf = numba.njit(lambda *args: whole(*args)[0])
    if indexed:
        return numba.njit(lambda x, i, theta, *args: logpdf(theta, i, *args))
    return numba.njit(lambda x, i, theta, *args: logpdf(theta, *args))


class Chain:
    """The last share of a simplex is no coordinate here, since the others give it."""

    def __init__(self, joint: Joint, indexed: bool, start: Array, number: int) -> None:
        self.joint, self.indexed = joint, indexed
        self.number, self.theta = number, start.copy()
        parameters = joint.parameters
        self.own = np.setdiff1d(np.arange(start.size), [last for each in parameters.simplexes for last in each[:, -1]])
        self.theta, self.coordinates = start[self.own], np.zeros(self.own.size, _COORDINATE)
        for name in ("lower", "upper", "discrete", "concave"):
            self.coordinates[name] = getattr(parameters, name)[self.own]
        self.coordinates["scale"], self.coordinates["direction"] = 1.0, -1
        free = np.flatnonzero(~(parameters.discrete | parameters.concave)[self.own])
        self.rotated = free if 1 < free.size <= MOST_AXES and not indexed else free[:0]
        self.directions, self.origin = np.zeros((self.rotated.size, self.own.size)), np.empty(self.own.size)
        self.spreads, self.sweep = np.ones(self.rotated.size), Sweep(indexed=indexed)
        self.error: Exception | None = None
        sweep, self.is_compiled = self.sweep, is_jitted(joint.logpdf) and not parameters.named
        if self.is_compiled:
            has_blobs = isinstance(self._call_on_a_copy(), tuple | list)
            density = _as_row_density(joint.logpdf, _Identity(first_version(joint.logpdf)), indexed, has_blobs)
            self.density = Density(density, None, (self.theta, *joint.args), cells=(numba.int64,))
        else:
            self.density = Density(self._call, None, (), read_row=lambda _: (sweep.at,))
        sweep.shim, sweep.args = self.density.shim, self.density.packed
        for name in ("theta", "origin", "directions", "coordinates"):
            point_at(getattr(sweep, name), getattr(self, name))

    def whole(self, own: Array) -> Array:
        """All coordinates, along the last axis."""
        if not (simplexes := self.joint.parameters.simplexes):
            return own
        made = np.empty((*own.shape[:-1], self.joint.parameters.size))
        made[..., self.own] = own
        for shares in simplexes:
            made[..., shares[:, -1]] = 1.0 - made[..., shares[:, :-1]].sum(axis=-1)
        return made

    def _call(self, _: float, i: int) -> float:
        """A step looks far out, where arithmetic may fail. That counts as NaN."""
        theta = self.whole(self.theta)
        if any(theta[shares[:, -1]].min() <= 0.0 for shares in self.joint.parameters.simplexes):
            return -inf
        try:
            return self.joint.value(theta, *[i] * self.indexed)
        except (ArithmeticError, ValueError) as error:
            self.error = error
            return nan

    def _call_on_a_copy(self) -> object:
        """A compiled chain passes its own theta."""
        result = self.joint.logpdf(given := self.theta.copy(), *[self.sweep.at] * self.indexed, *self.joint.args)
        if not np.array_equal(given, self.theta):
            raise ValueError("logpdf must not change theta. Let it work on a copy.")
        return result

    def seed(self, rng: np.random.Generator) -> None:
        sweep, request = self.sweep, self.sweep.request
        self.rng, _, request.next_double, request.state = source_of(rng)
        sweep.stream.next_double, sweep.stream.state = request.next_double, request.state
        request.slopes, request.has_scale = NO_SLOPES, 1

    def run(self, out: Array, thin: int, gain: float, poll: Poll, bar: Progress) -> None:
        poll.watch(self.sweep.counts)
        length = max((_CHUNK if self.density.slopes != SLOPES_UNKNOWN else _CHUNK >> 6) // (thin * self.theta.size), 1)
        try:
            with np.errstate(all="ignore"):
                for first in range(0, len(out), length):
                    run_sweeps(self.sweep, part := out[first : first + length], thin, gain)
                    bar.advance(len(part) * thin)
        except SamplingError as error:
            cause = self.error if isinstance(error, DensityValueError) else None
            raise type(error)(f"{self._place()}: {error} Then theta was {self.theta}.") from cause
        except Exception as error:
            error.add_note(f"{self._place()}, at theta = {self.theta}.")
            raise
        if self.is_compiled and gain:
            self._call_on_a_copy()

    def _place(self) -> str:
        direction, moved = self.coordinates["direction"][at := self.sweep.at], np.array([at])
        if direction >= 0:
            pace = abs(self.directions[direction, self.rotated]) / self.spreads
            moved = self.rotated[pace > pace.max() / 4]
        return f"In chain {self.number}, {self.joint.parameters.names(self.own[moved])}"

    def warm_up(self, sweeps: int, poll: Poll, bar: Progress, extra: int = 0) -> Array:
        """Windows of growing length each give new axes, and so do `extra` ones while the chain is still spreading.

        The last tenth of the sweeps only tunes the scales along the axes. It gives their draws.
        """
        shortest = length = _FIRST_WINDOW + self.rotated.size
        left, flat, growth = sweeps - sweeps // 10 - self._spread_out(sweeps, poll, bar), False, 1.0
        while left > 0 or (growth > SPREADING and not flat and (extra := extra - 1) >= 0):
            length = min(left if 0 < left < 2.5 * length else length, _LONGEST_WINDOW, 1 + (1 << 24) // self.theta.size)
            draws, before = np.empty((length, self.theta.size)), self.spreads
            self.run(draws, 1, min(max(4 / length, 0.03), 0.5), poll, bar if left > 0 else UNSHOWN)
            if self.rotated.size and length >= shortest:
                flat, growth = self._rotate(draws[:, self.rotated]), np.max(self.spreads / before)
            left -= length
            length = length * 3 // 2 + 1 if left > 0 else length
        if flat:
            check_width(self.joint.parameters, draws[None], self.own)
            self.sweep.at = (self.coordinates["direction"] == 0).argmax()
            if np.all((self.coordinates["upper"] - self.coordinates["lower"])[self.rotated] < inf):
                raise SamplingError(
                    f"{self._place()}: the density is a ridge too thin for float64. Change the variables."
                )
            advice = "so its integral is infinite. Give one of them a proper prior."
            raise ImproperDensityError(f"{self._place()}: the density does not fall off, {advice}")
        self.run(draws := np.empty((min(sweeps // 10, 20), self.theta.size)), max(sweeps // 200, 1), 0.03, poll, bar)
        self.run(np.empty((sweeps // 10 - len(draws) * max(sweeps // 200, 1), self.theta.size)), 1, 0.03, poll, bar)
        return draws

    def _spread_out(self, sweeps: int, poll: Poll, bar: Progress) -> int:
        """Short steps first, so that effects which start at 0 leave it before their scale can collapse onto them."""
        scales, count = self.coordinates["scale"], min(_CAUTIOUS_SWEEPS, sweeps // 2)
        scales[:], self.sweep.cautious = np.where(self.theta != 0.0, abs(self.theta) / 2, 1.0), True
        scales[self.coordinates["concave"] > 0] = 1.0
        self.run(np.empty((count, self.theta.size)), 1, 0.0, poll, bar)
        scales[:], self.sweep.cautious = 1.0, False
        return count

    def check_limits(self) -> None:
        """Of float64, where the chain is now."""
        if abs(self.theta).max() > FARTHEST:
            self.sweep.at = int(abs(self.theta).argmax())
            raise ImproperDensityError(
                f"{self._place()}: it has run to {self.theta[self.sweep.at]:.3g}, so the integral seems infinite."
            )
        if abs(value := self._call(0.0, self.sweep.at)) > LARGEST_VALUE:
            raise SamplingError(
                f"In chain {self.number}: the log-density is {value!r}, so large that rounding hides its shape. "
                "Leave out its constant terms, or start nearer to its mass."
            )

    def _rotate(self, draws: Array) -> bool:
        """To the principal axes of the standardised draws. True if they lie on a ridge that has no end."""
        with np.errstate(all="ignore"):
            centred = draws - draws.mean(axis=0)
            spreads = np.sqrt(np.mean(centred**2, axis=0))
        if not np.all((spreads > 0.0) & (spreads < inf)):
            return False
        standard = centred / spreads / np.sqrt(len(draws))
        _, sizes, axes = np.linalg.svd(standard, full_matrices=False)
        tied = np.sum((axes / np.maximum(sizes, FLAT)[:, None]) ** 2, axis=0) > _TIED
        _, sizes, axes = (
            np.linalg.svd(standard[:, tied], full_matrices=False) if tied.any() else (_, sizes[:0], axes[:0, :0])
        )
        chosen, coordinates, self.spreads = self.rotated[tied], self.coordinates, spreads
        self.directions[:] = 0.0
        self.directions[: chosen.size, chosen] = axes * spreads[tied]
        coordinates["direction"][self.rotated], coordinates["scale"][self.rotated] = -1, spreads
        coordinates["direction"][chosen], coordinates["scale"][chosen] = range(chosen.size), np.maximum(sizes, FLAT)
        return bool(chosen.size and sizes[-1] < FLAT * sizes[0])


class _Identity:
    """A key that keeps its object alive, and equals only that of the same object."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.held is self.held


class CalledChains(Chains):
    def __init__(self, joint: Joint, starts: Array, indexed: bool = False) -> None:
        super().__init__(joint)
        self._is_checked = False
        with np.errstate(all="ignore"):
            self.chains = [Chain(joint, indexed, start, i) for i, start in enumerate(starts)]

    def seed(self, key: Array, round_: int) -> None:
        for i, chain in enumerate(self.chains, round_ * len(self.chains)):
            chain.seed(np.random.Generator(np.random.SFC64([*key.view(np.uint64).tolist(), i])))

    def default_warmup(self) -> int:
        return max(_WARMUP, _WARMUP_PER_AXIS * self.chains[0].rotated.size)

    def warm_up(self, sweeps: int | None, threads: int, bar: Progress) -> None:
        first, last = self.chains[0], dict[int, Array]()
        count, extra = (self.default_warmup(), _EXTRA_WINDOWS) if sweeps is None else (sweeps, 0)
        if threads > 1:  # whatever compiles, or imports, does so in this thread
            with contextlib.suppress(SamplingError):
                (trial := Chain(self.joint, first.indexed, first.whole(first.theta), 0)).seed(np.random.default_rng(0))
                trial.warm_up(1, Poll(), UNSHOWN)

        def make_worker(poll: Poll) -> Task:
            return lambda i: last.update({i: self.chains[i].warm_up(count, poll, bar, extra)})

        run_tasks(len(self.chains), safe_workers(threads, [first.density]), make_worker)
        check_width(self.joint.parameters, draws := np.array([last[i] for i in range(len(last))]), first.own)
        if draws.size:
            self._check_values(first.whole(draws[:, :: max(draws.shape[1] // 3, 1)].reshape(-1, first.own.size)))

    def _check_values(self, draws: Array) -> None:
        """Around a few draws that lie well apart."""
        formula, indexed = formula_on_demand(self.joint, draws[0]), self.chains[0].indexed
        check_noise(self.joint, draws[:_MOST_COMPARED], indexed, formula)
        check_edges(self.joint, draws, indexed, formula)
        self._is_checked = True

    def run(self, draws: int, thin: int, kept: np.ndarray, threads: int, bar: Progress) -> Draws:
        named, size = self.joint.parameters.named, self.chains[0].own.size
        out, values = np.empty((len(self.chains), draws, kept.size)), np.empty((len(self.chains), draws * named))

        def make_worker(poll: Poll) -> Task:
            def run(i: int) -> None:
                chain, length = self.chains[i], max(_CHUNK // size, 1) if named else max(draws, 1)
                for first in range(0, draws, length):
                    part = np.empty((min(length, draws - first), size)) if named else out[i]
                    chain.run(part, thin, 0.0, poll, bar)
                    if named:
                        out[i, first : first + length] = (part := chain.whole(part))[:, kept]
                        values[i, first : first + length] = list(map(self.joint.value, part))
                if draws:
                    chain.check_limits()

            return run

        run_tasks(len(self.chains), safe_workers(threads, [self.chains[0].density]), make_worker)
        if draws and not self._is_checked:  # there was no warm-up
            whole = kept.size == self.joint.parameters.size
            self._check_values(np.concatenate([self.thetas(), out[:, draws // 2]]) if whole else self.thetas())
        return Draws(out, values)

    def steps(self) -> dict[str, str]:
        made, parameters = {}, self.joint.parameters
        for name, place in parameters.places.items():
            few = (
                parameters.discrete[place.start]
                and np.max(parameters.upper[place] - parameters.lower[place]) <= MOST_ENUMERATED
            )
            method = "exact draws" if parameters.concave[place.start] else "enumeration" if few else "slice steps"
            made[name] = f"{method}, calling the function back"
        return made

    def thetas(self) -> Array:
        return np.array([chain.whole(chain.theta) for chain in self.chains])

    def tuning(self) -> dict[str, object]:
        return {
            "axes": [
                [each.coordinates["scale"].copy(), each.coordinates["direction"].copy(), each.directions, each.spreads]
                for each in self.chains
            ]
        }

    def resume(self, tuning: dict[str, object]) -> bool:
        if not isinstance(axes := tuning.get("axes"), list):
            return False
        for chain, learned in zip(self.chains, axes, strict=True):
            chain.coordinates["scale"], chain.coordinates["direction"], chain.directions[:], chain.spreads = learned
        return True
