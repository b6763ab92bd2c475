"""The draws of named parameters."""

from math import isfinite
from typing import NoReturn

import numpy as np

from .._graph.nodes import TraceError
from .._interop import pickling
from .._model.model import Joint
from .._model.parameters import Parameters
from .._runtime import arguments
from .._runtime.arguments import Array
from .._runtime.cautions import warn
from .._runtime.threads import UNSHOWN, progress_bar
from .base import Chains, Draws
from .callback import CalledChains
from .diagnostics import bulk_effective, r_hat, trouble
from .traced import TracedChains

_SHOWN_WHOLE, _SHOWN_FIRST = 8, 3  # elements of an array
_LABELS_PER_COORDINATE = 4
_LAYOUT = ("lower", "upper", "discrete", "concave", "simplexes")


class Posterior(dict[str, np.ndarray]):
    """What `gibbs` gives for named parameters: by each name, an array of shape ``(chains, draws, *shape)``.

    Printed, it is a table of means, deviations, 90% intervals, effective draws and R-hat. ArviZ takes it as it is.

    Attributes
    ----------
    steps : dict
        How each parameter is updated.
    log_density : ndarray of shape (chains, draws)
        The function's value at each draw.

    Examples
    --------
    >>> import fastars
    >>> posterior = fastars.gibbs(lambda mean: -((mean - 3) ** 2) / 2, dict(mean=0), 500, rng=1)
    >>> print(posterior.more(1_500)["mean"].shape, posterior["mean"].mean().round())
    (4, 2000) 3.0
    """

    def __init__(self, chains: Chains, key: Array, names: list[str], thin: int) -> None:
        self._joint, self._key, self._names, self._thin, self._rounds = chains.joint, key, names, thin, 0
        self._thetas, self._tuning, self.steps = chains.thetas(), chains.tuning(), chains.steps()
        self._draws = np.empty((len(self._thetas), 0, self._kept.size))
        self.log_density = np.empty((len(self._thetas), 0))

    @property
    def _kept(self) -> np.ndarray:
        places = self._joint.parameters.places
        return np.concatenate(
            [np.empty(0, np.int64), *[np.arange(places[name].start, places[name].stop) for name in self._names]]
        )

    def _add(self, draws: Draws, thetas: Array) -> None:
        joined = [
            np.concatenate(pair, axis=1) if pair[0].size else pair[1]
            for pair in zip((self._draws, self.log_density), draws, strict=True)
        ]
        self._draws, self.log_density = joined
        self._thetas, self._rounds = thetas, self._rounds + 1
        self._name_the_draws()

    def _name_the_draws(self) -> None:
        parameters, first = self._joint.parameters, 0
        for name in self._names:
            place, shape = parameters.places[name], parameters.shapes[name]
            draws = self._draws[..., first : (first := first + place.stop - place.start)].reshape(
                *self._draws.shape[:2], *shape
            )
            self[name] = draws.astype(np.int64) if parameters.discrete[place.start] else draws

    def _warn_of_trouble(self) -> None:
        """One label among very many may rest with reason, since it has no coordinate of its own that could hold it."""
        parameters, kept = self._joint.parameters, self._kept
        may_rest = np.zeros(parameters.size, bool)
        for name in self._names:
            place = parameters.places[name]
            if parameters.discrete[place.start] and place.stop - place.start > _LABELS_PER_COORDINATE * np.sum(
                ~parameters.discrete
            ):
                may_rest[place] = (
                    place.stop - place.start > 1 and np.ptp(self[name][:, :50], axis=1).any()
                    if self.log_density.size
                    else False
                )
        if kept.size and (problem := trouble(self._draws, lambda k: parameters.name(int(kept[k])), may_rest[kept])):
            warn(problem, RuntimeWarning)

    def more(self, draws: int, *, workers: int = 1, progress: bool = False) -> "Posterior":
        """Go on with no new warm-up. This posterior stays as it is.

        Parameters
        ----------
        draws : int
            So many more, for each chain.
        workers, progress
            As for `gibbs`.

        Returns
        -------
        Posterior
            With these draws and the new ones.
        """
        draws, threads = arguments.count("draws", draws, 0), arguments.thread_count(workers)
        for theta, stored in zip(self._thetas, self.log_density[:, -1:], strict=True):
            if stored.size and not (
                isfinite(now := self._joint.value(theta)) and np.isclose(now, stored[0], 1e-5, 1e-3)
            ):
                raise ValueError(
                    f"logpdf or its data have changed: at the last draw it gave {stored[0]}, and now {now}."
                )
        try:
            traced = "axes" not in self._tuning
            chains = (TracedChains if traced else CalledChains)(self._joint, self._thetas)
            chains.seed(self._key, self._rounds)
            if not chains.resume(self._tuning):
                chains.warm_up(None, threads, UNSHOWN)
            made = Posterior(chains, self._key, self._names, self._thin)
            made._draws, made.log_density, made._rounds = self._draws, self.log_density, self._rounds
            with progress_bar(progress, len(self._thetas) * draws * self._thin, "sweep") as bar:
                made._add(chains.run(draws, self._thin, self._kept, threads, bar), chains.thetas())
        except TraceError as error:
            raise ValueError(f"These chains cannot go on as they were, since {error}. Call gibbs again.") from None
        made._warn_of_trouble()
        return made

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"{name!r} is not among the parameters that were kept: {', '.join(self._names)}.")

    def __reduce__(self) -> tuple[object, ...]:
        return dict.__new__, (type(self),), self.__getstate__()

    def __repr__(self) -> str:
        parameters, (chains, count, _) = self._joint.parameters, self._draws.shape
        table = [["", "mean", "sd", "5%", "95%", "effective", "R-hat"]]
        for name in self._names if count >= 4 else ():
            draws = self[name].reshape(chains, count, -1)
            shown = draws[..., : _SHOWN_WHOLE if draws.shape[2] <= _SHOWN_WHOLE else _SHOWN_FIRST]
            figures = np.array(
                [shown.mean(axis=(0, 1)), shown.std(axis=(0, 1)), *np.quantile(shown, [0.05, 0.95], axis=(0, 1))]
            )
            for k, (effective, ratio) in enumerate(zip(bulk_effective(shown), r_hat(shown), strict=True)):
                numbers = [*map("{:.4g}".format, figures[:, k]), f"{effective:.0f}", f"{ratio:.2f}"]
                table.append([parameters.name(parameters.places[name].start + k), *numbers])
            if shown.size < draws.size:
                table.append([f"... {draws.shape[2] - shown.shape[2]:,} more", *[""] * 6])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in table]
        return "\n".join([f"Posterior of {chains} chains with {count:,} draws each", *lines])

    def __getstate__(self) -> dict[str, object]:
        joint = self._joint
        layout = {name: getattr(joint.parameters, name) for name in _LAYOUT}
        own = {name.lstrip("_"): value for name, value in vars(self).items() if name != "_joint"}
        return pickling.encode(
            own
            | layout
            | {
                "shapes": list(joint.parameters.shapes.items()),
                "logpdf": joint.logpdf,
                "data": list(joint.data.items()),
            }
        )

    def __setstate__(self, stored: dict[str, object]) -> None:
        state = pickling.decode(stored)
        parameters = Parameters(dict(state.pop("shapes")), named=True)
        vars(parameters).update({name: state.pop(name) for name in _LAYOUT})
        self._joint = Joint(state.pop("logpdf"), parameters, (), dict(state.pop("data")))
        self.steps, self.log_density = state.pop("steps"), state.pop("log_density")
        vars(self).update({f"_{name}": value for name, value in state.items()})
        self._name_the_draws()
