"""What chains offer, whether their function is traced or called back; and the checks that they share."""

import abc
from math import isfinite
from typing import NamedTuple

import numpy as np

from .._errors import DensityValueError, SamplingError
from .._kernels.search.settling import NARROWEST
from .._model.model import Joint
from .._model.parameters import Parameters
from .._runtime.arguments import Array
from .._runtime.threads import Progress

SPREADING = 2.5  # from one window of the warm-up to the next
FLAT = 1e-10  # the least spread of the standardised draws over the greatest; floats hold no narrower ridge
_MOST_TRIED = 200  # coordinates, for the one that is to blame for a bad start


class Draws(NamedTuple):
    coordinates: Array  # (chains, draws, those that are kept)
    log_density: Array  # only with named parameters


class Chains(abc.ABC):
    def __init__(self, joint: Joint) -> None:
        self.joint = joint

    @abc.abstractmethod
    def seed(self, key: Array, round_: int) -> None:
        """Each further run of the same chains is another round."""

    @abc.abstractmethod
    def default_warmup(self) -> int:
        """The sweeps that it takes at least."""

    @abc.abstractmethod
    def warm_up(self, sweeps: int | None, threads: int, bar: Progress) -> None: ...

    @abc.abstractmethod
    def run(self, draws: int, thin: int, kept: np.ndarray, threads: int, bar: Progress) -> Draws: ...

    @abc.abstractmethod
    def steps(self) -> dict[str, str]:
        """How each parameter is updated."""

    @abc.abstractmethod
    def thetas(self) -> Array:
        """Where each chain is now."""

    @abc.abstractmethod
    def tuning(self) -> dict[str, object]:
        """What the warm-up has learned, as plain data."""

    @abc.abstractmethod
    def resume(self, tuning: dict[str, object]) -> bool:
        """False if that does not fit these chains, as when another release has planned other moves."""


def check_starts(joint: Joint, starts: Array, indexed: bool) -> None:
    for chain, start in enumerate(starts):
        joint.parameters.check_start(start, chain)
        if not (chain and np.array_equal(start, starts[0])):
            _check_start(joint, start, chain, indexed)


def _check_start(joint: Joint, start: Array, chain: int, indexed: bool) -> None:
    parameters, plain = joint.parameters, getattr(joint.logpdf, "py_func", None)
    for i in sorted({0, start.size - 1}) if plain else ():  # compiled code would read past the end
        try:
            joint._replace(logpdf=plain).value(start, *[i] * indexed)  # type: ignore[arg-type]
        except IndexError as error:
            problem = "a parameter is too short" if parameters.named else f"start has {start.size} coordinates, too few"
            raise ValueError(f"In chain {chain}: {problem} for logpdf: {error}.") from error
        except Exception:  # it may use what only numba has
            break
    for i in range(start.size if indexed else 1):
        try:
            value = joint.value(start, *[i] * indexed)
        except Exception as error:
            shapes = ", ".join(f"{name} of shape {shape}" for name, shape in parameters.shapes.items())
            held = shapes if parameters.named else f"{start.size} coordinates"
            error.add_note(f"Raised at the start of chain {chain}, which has {held}.")
            raise
        if not isfinite(value):
            where = parameters.name(i) if indexed else _culprit(joint, start)
            raise DensityValueError(
                f"In chain {chain}, {where}: logpdf is {value} at the start{'' if parameters.named else f' {start}'}. "
                "Start where the density is positive, and look for NaN in the data."
            )


def _culprit(joint: Joint, start: Array) -> str:
    """A coordinate, or else a whole parameter, that alone could be moved to a positive density."""
    parameters = joint.parameters
    short = np.argsort(
        np.concatenate([np.full(n := each.stop - each.start, n) for each in parameters.places.values()]), kind="stable"
    )
    whole = parameters.places.items() if parameters.named else ()
    for name, place in (*[(parameters.name(i), slice(i, i + 1)) for i in short[:_MOST_TRIED].tolist()], *whole):
        for x in (1.0, 0.5, -start[place], start[place] + 1, start[place] - 1, 0.0, 100.0):
            (theta := start.copy())[place] = x
            try:
                if np.all((parameters.lower < theta) & (theta < parameters.upper)) and isfinite(joint.value(theta)):
                    return name
            except (ArithmeticError, ValueError, IndexError):
                continue
    return "several coordinates"


def check_width(parameters: Parameters, draws: Array, coordinates: np.ndarray) -> None:
    """Raise if all chains move some coordinate by only a few floats."""
    if draws.shape[1] < 10:
        return
    widths = np.ptp(draws, axis=1).max(axis=0)
    for k in np.flatnonzero((widths > 0.0) & (widths < NARROWEST * abs(draws[:, 0]).min(axis=0)))[:1]:
        raise SamplingError(
            f"The density of {parameters.name(int(coordinates[k]))} near {float(draws[0, 0, k])!r} is too narrow for "
            "float64. Sample its distance from that point instead. If logpdf demands an equality, compute one "
            'coordinate from the others; shares that sum to 1 can have the domain "simplex".'
        )
