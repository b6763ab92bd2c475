"""The tables behind `cdf` and `ppf`."""

from ctypes import sizeof
from math import inf, log

import numpy as np

from .._errors import SamplingError
from .._kernels.bulk.quantiles import GUIDES, Arc, Cumulative, invert, quantiles, tail_probabilities
from .._native.structs import Rows
from .._runtime.arguments import Array
from .quadrature import Quadrature

_FIRST_ARCS = 4096
_ARC_FLOATS = sizeof(Arc) // 8


class Tables:
    def __init__(self, quadrature: Quadrature) -> None:
        pieces = quadrature.integrate(quadrature.edges, lambda xs, logs: np.exp(logs), 1e-14)
        masses = np.maximum(pieces.masses, 0.0)
        below, above = (np.r_[0.0, np.cumsum(each, dtype=np.longdouble)] for each in (masses, masses[::-1]))
        total = float(below[-1])
        if not pieces.error < 1e-7 * total:
            raise SamplingError("The density is too rough for quadrature, so it has no distribution function here.")
        self.log_mass = log(total)  # over the envelope's
        self.edges, self.below = pieces.edges, (below / below[-1]).astype(float)
        self.above = (above[::-1] / above[-1]).astype(float)
        series = (pieces.series / total).reshape(-1)
        self._kept = self.edges, self.below, self.above, pieces.rows.astype(np.int64), series
        self._cumulative = Cumulative(*(Rows(array.ctypes.data, array.size) for array in self._kept))
        live = np.flatnonzero(masses > 0.0)
        self.first, self.last = self.edges[live[0]], self.edges[live[-1] + 1]
        if not quadrature.discrete:
            self._invert()

    def _invert(self) -> None:
        tails = [self._arcs(upper) for upper in (False, True)]
        steps = np.arange(GUIDES + 2) / (2 * GUIDES)
        guides = [np.searchsorted(arcs[:, 0], steps, "right") - 1 for arcs in tails]
        self._all_arcs = np.concatenate(tails)
        self._guide = np.concatenate([guides[0], guides[1] + len(tails[0])], dtype=np.int64)
        quantiles(self._all_arcs, self._guide, inf, False, np.array([0.5]), median := np.empty(1))
        self._median = float(median[0])

    def _arcs(self, upper: bool) -> Array:
        for growth in range(6):
            arcs = np.empty(((_FIRST_ARCS + self.edges.size) * 4**growth, _ARC_FLOATS))
            if (count := invert(self._cumulative, upper, arcs)) >= 0:
                return arcs[:count]
        raise SamplingError("The density is too rough for its quantiles to be tabulated.")

    def probabilities(self, xs: Array, upper: bool) -> Array:
        """In place."""
        tail_probabilities(self._cumulative, upper, xs.reshape(-1))
        return xs

    def quantiles(self, us: Array, upper: bool) -> tuple[Array, bool]:
        """They are right where u is strictly between 0 and 1. Also gives whether every u is."""
        out = np.empty(us.shape)
        return out, quantiles(self._all_arcs, self._guide, self._median, upper, us.reshape(-1), out.reshape(-1))

    def integer_quantiles(self, us: Array, upper: bool) -> Array:
        """The least k with cdf(k) >= u; or with sf(k) <= u."""
        sign = -1.0 if upper else 1.0
        i = np.clip(np.searchsorted(-self.above if upper else self.below, sign * us), 1, self.edges.size - 1)
        low, high = np.array(self.edges[i - 1] - 0.5), np.array(self.edges[i] - 0.5)
        for _ in range(64):
            if not (wide := high - low > 1.0).any():
                break
            middle = (low[wide] + high[wide]) // 2
            reached = sign * self.probabilities(middle + 0.5, upper) >= sign * us[wide]
            low[wide], high[wide] = np.where(reached, low[wide], middle), np.where(reached, middle, high[wide])
        return high
