"""The base of the samplers that keep a hull."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._kernels.hull import query
from .._kernels.hull.state import Counts, Hull
from .._runtime import arguments
from .._runtime.arguments import Array
from .base import Sampler

if TYPE_CHECKING:
    from .._interop.plot import Picture


class HullSampler(Sampler):
    _bounds: Any  # a `Bounds`

    @property
    def _hull(self) -> Hull:
        return self._bounds.engine.hull

    @property
    def _counts(self) -> Counts:  # type: ignore[override]
        return self._bounds.counts

    def _has_faulted(self) -> bool:
        return self._bounds.faulted

    def _begin(self) -> None:
        self._bounds.open()

    def _query(self, kernel: Any, name: str, values: Any, *args: Any) -> Any:
        def ask() -> Any:
            self._bounds.update()
            kernel(self._hull, *args, array.reshape(-1))
            return array if array.ndim else float(array)

        array = arguments.reals(name, values)
        return self._exclusively(ask)

    def _picture(self) -> "Picture":
        from .._interop.plot import Picture

        return Picture(
            log_density=self._bounds.log_density,
            log_envelope=lambda x: self._query(query.log_bounds, "x", x, True),
            log_squeeze=None,
            points=self._shown_points(),
            spread=lambda count: self._query(query.ppf, "u", (np.arange(count) + 0.5) / count),
            domain=(self._hull.lower, self._hull.upper),
        )

    def _shown_points(self) -> Array:
        """The outer cells of a proof reach to the end of the floats, where there is nothing to see."""
        points = self._exclusively(self._bounds.points)
        if not self._hull.traits.piecewise:
            return points
        least, most = self._query(query.ppf, "u", (1e-6, 1 - 1e-6))
        return points[(least <= points) & (points <= most)]

    def _learned(self) -> dict[str, object]:
        return self._bounds.learned()

    def _resume(self, learned: dict[str, Any], verify: bool) -> None:
        self._bounds.resume(learned, verify)
