"""The base of the samplers that keep a hull."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._bridge import arguments
from .._bridge.arguments import Array, Domain
from .._bridge.density import Density
from .._bridge.engine import Engine
from .._bridge.messages import error_for
from .._interop.pickling import check_unchanged
from .._kernels.hull import query
from .._kernels.hull.state import Hull, Point
from .._kernels.search.start import begin_cold, update
from .base import Sampler

if TYPE_CHECKING:
    from .._interop.plot import Picture

DEFAULT_POINTS = 1024  # enough for 10^8 draws to take as few evaluations as they can

# What a stored hull holds. The pieces follow from it.
_SCALARS = ("lower", "upper", "scale", "peak", "best", "built", "noise", "noise_height")
_COLUMNS = ("x", "value", "ahead", "behind")
_NO_STARTS = np.empty(0)


class HullSampler(Sampler):
    def _allocate(self, method: ModuleType, domain: Domain, max_points: int, **densities: Density | None) -> Hull:
        self._engine = Engine(method, max_points)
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

        array = arguments.reals(name, values)
        return self._exclusively(ask)

    def _log_density(self, xs: Array) -> Array:
        return self._engine.log_density(xs)

    def _picture(self) -> "Picture":
        from .._interop.plot import Picture

        return Picture(
            log_density=self._log_density,
            log_envelope=lambda x: self._query(query.log_bounds, "x", x, True),
            log_squeeze=None,
            points=self._shown_points(),
            spread=lambda count: self._query(query.ppf, "u", (np.arange(count) + 0.5) / count),
            domain=(self._hull.lower, self._hull.upper),
        )

    def _shown_points(self) -> Array:
        """The outer cells of a proof reach to the end of the floats, where there is nothing to see."""
        points = self._exclusively(lambda: self._engine.points()["x"].copy())
        if not self._hull.traits.tiled:
            return points
        least, most = self._query(query.ppf, "u", (1e-6, 1 - 1e-6))
        return points[(least <= points) & (points <= most)]

    def _learned(self) -> dict[str, Any]:
        hull = self._hull
        learned: dict[str, Any] = {name: getattr(hull, name) for name in _SCALARS}
        for name in self._engine.part_names:
            points = self._engine.points(name)
            learned[name] = {column: points[column].tolist() for column in _COLUMNS}
            learned[name]["tangents"] = self._engine.part(name).tangents
        return learned | {name: [point.x, point.value, point.high] for name, point in self._own_points().items()}

    def _own_points(self) -> dict[str, Point]:
        """The points that the method keeps apart from the hull's."""
        state = self._engine.state
        return {name: getattr(state, name) for name, kind in (state._fields_ if state else ()) if kind is Point}

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        hull, count = self._hull, len(learned["density"]["x"])
        if not 0 <= learned["peak"] < count <= hull.density.points.length:
            raise ValueError("This stored sampler is damaged: its hull does not fit its options.")
        hull.count, hull.vetted_lower, hull.vetted_upper = count, learned["lower"], learned["upper"]
        for name in _SCALARS:
            setattr(hull, name, learned[name])
        for name in self._engine.part_names:
            points = self._engine.points(name)
            for column in _COLUMNS:
                points[column] = learned[name][column]
            self._engine.part(name).tangents = learned[name]["tangents"]
        for name, point in self._own_points().items():
            point.x, point.value, point.high = learned[name]
        if verify:
            self._verify(self._engine.points())
        if hull.built:
            self._run(update)

    def _verify(self, points: np.ndarray) -> None:
        massive = points[points["value"] > self._hull.best - 10.0]
        chosen = massive[np.unique(np.linspace(0, massive.size - 1, 5).astype(int))]
        check_unchanged(chosen["x"], chosen["value"], self._engine.log_density(chosen["x"]))
