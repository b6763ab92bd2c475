"""The base of the samplers that keep a hull."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _arguments
from .._arguments import Array, Domain
from .._density import Density
from .._engine import Engine
from .._kernels import query
from .._kernels.noise import NOISE
from .._kernels.start import begin_cold, update
from .._kernels.state import CONCAVE_CONVEX, Hull
from .._messages import error_for
from .base import Sampler

if TYPE_CHECKING:
    from .._plot import Picture

DEFAULT_POINTS = 1024  # enough for 10^8 draws to take as few evaluations as they can

# What a stored hull holds. The pieces follow from it.
_SCALARS = ("lower", "upper", "scale", "peak", "best", "built")
_COLUMNS = ("x", "value", "ahead", "behind")
_EDGES = ("left_edge", "right_edge")
_NO_STARTS = np.empty(0)


class HullSampler(Sampler):
    def _allocate(self, method: int, domain: Domain, max_points: int, **densities: Density | None) -> Hull:
        self._engine = Engine(max_points, method)
        hull = self._hull = self._engine.hull
        self._counts = hull.counts
        hull.domain_lower, hull.domain_upper = domain
        for name, density in densities.items():
            if density:
                self._engine.connect(name, density)
        return hull

    def _run(self, kernel: Any, *args: Any) -> None:
        kernel(self._hull, *args)
        self._check(self._hull)

    def _check(self, hull: Hull) -> None:
        if hull.fault.code:
            raise self._refuse(error_for(hull.fault))

    def _begin(self) -> None:
        start = self._options["start"]
        self._run(begin_cold, _NO_STARTS if start is None else start, start is not None)

    def _update(self) -> None:
        """Finish what an exception in the user's function cut short."""
        if not self._hull.built:
            self._run(update)

    def _query(self, kernel: Any, name: str, values: Any, *args: Any) -> Any:
        def ask() -> Any:
            self._update()
            kernel(self._hull, *args, array.reshape(-1))
            return array if array.ndim else float(array)

        array = _arguments.reals(name, values)
        return self._exclusively(ask)

    def _picture(self) -> "Picture":
        from .._plot import Picture

        return Picture(
            log_density=self._engine.log_density,
            log_envelope=lambda x: self._query(query.log_bounds, "x", x, True),
            log_squeeze=None,
            points=self._exclusively(lambda: self._engine.points()["x"].copy()),
            spread=lambda count: self._query(query.ppf, "u", (np.arange(count) + 0.5) / count),
            domain=(self._hull.lower, self._hull.upper),
        )

    def _parts(self) -> tuple[str, ...]:
        return ("density", "concave", "convex") if self._hull.method == CONCAVE_CONVEX else ("density",)

    def _learned(self) -> dict[str, Any]:
        hull = self._hull
        learned: dict[str, Any] = {name: getattr(hull, name) for name in _SCALARS}
        for name in self._parts():
            points = self._engine.points(name)
            learned[name] = {column: points[column].tolist() for column in _COLUMNS}
            learned[name]["tangents"] = getattr(hull, name).tangents
        for name in _EDGES:
            learned[name] = [getattr(hull, name).x, getattr(hull, name).value]
        return learned

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        hull, count = self._hull, len(learned["density"]["x"])
        if not 0 <= learned["peak"] < count <= hull.density.points.length:
            raise ValueError("This stored sampler is damaged: its hull does not fit its options.")
        hull.count = count
        for name in _SCALARS:
            setattr(hull, name, learned[name])
        for name in self._parts():
            points = self._engine.points(name)
            for column in _COLUMNS:
                points[column] = learned[name][column]
            getattr(hull, name).tangents = learned[name]["tangents"]
        for name in _EDGES:
            getattr(hull, name).x, getattr(hull, name).value = learned[name]
        if verify:
            self._verify(self._engine.points())
        if hull.built:
            self._run(update)

    def _verify(self, points: np.ndarray) -> None:
        """A function stored by name may have been edited. Its hull would then mix two densities."""
        massive = points[points["value"] > self._hull.best - 10.0]
        chosen = massive[np.unique(np.linspace(0, massive.size - 1, 5).astype(int))]
        values: Array = self._engine.log_density(chosen["x"])
        same = np.isclose(values, chosen["value"], rtol=1e-13, atol=2 * NOISE)
        if not same.all():
            i = int(same.argmin())
            raise ValueError(
                f"The log-density has changed since this sampler was stored: at {float(chosen['x'][i])!r} it was "
                f"{float(chosen['value'][i])!r}, and now it is {float(values[i])!r}. Make a new sampler."
            )
