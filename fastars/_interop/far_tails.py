"""Tails too small for the tables: integrated where they are asked for, as logarithms, to a relative error."""

from math import inf, log

import numpy as np

from .._runtime.arguments import Array
from .quadrature import Quadrature

_TOGETHER = 10.0  # places share one integration while their log-densities lie within this of the first
_NEGLIGIBLE = 50.0  # in log-mass
_STEPS = 80


class FarTails:
    """One side. Inside it, places are negated for the lower side, so that the tail always lies above them."""

    def __init__(self, quadrature: Quadrature, log_mass: float, upper: bool) -> None:
        self.quadrature, self.log_mass, self.side = quadrature, log_mass, 1.0 if upper else -1.0
        self.end, self.middle = self.side * quadrature.ends[upper], self.side * quadrature.middle
        inside = self.side * np.array(
            [self.end - (self.end - self.middle) * 1e-6]
        )  # of an edge that no domain declares
        edge = (
            self.end < 1e100
            and not quadrature.discrete
            and quadrature.log_envelope(inside)[0] > quadrature.log_mass - 100.0
        )
        self.bounded = bool(abs(quadrature.domain[upper]) < inf or edge)

    def resolves(self, xs: Array) -> np.ndarray:
        """Whether enough floats lie beyond them."""
        return self.quadrature.discrete | (self.end - self.side * xs > max(1e-9 * abs(self.end), 1e-280) * self.bounded)

    def _log_density(self, ts: Array) -> Array:
        return self.quadrature.log_density(self.side * (ts + self.quadrature.discrete / 2)) - self.log_mass

    def log_probabilities(self, xs: Array) -> Array:
        """Beyond each place."""
        ts, inverse = np.unique(self.side * xs, return_inverse=True)
        result, first, stop = np.full(ts.size, -inf), 0, int(np.searchsorted(ts, self.end))
        with np.errstate(all="ignore"):
            levels = np.nan_to_num(self._log_density(ts[:stop]) + np.log(self._lengths(ts[:stop])), neginf=-1e300)
            while first < stop:
                count = int(np.argmax(np.r_[abs(levels[first:] - levels[first]) > _TOGETHER, True]))
                result[first : first + count] = self._integrate(ts[first : first + count])
                first += count
        return result[inverse]

    def _lengths(self, ts: Array) -> Array:
        return np.minimum(abs(ts - self.middle), self.end - ts)

    def _integrate(self, ts: Array) -> Array:
        quadrature, start = self.quadrature, ts[0]
        rungs = [start + np.ldexp(self._lengths(start), np.arange(-40, 1000)), self.side * quadrature.own_edges]
        rungs += [self.end - np.ldexp(self.end - start, -np.arange(1, 1000))] * self.bounded
        edges = np.concatenate(rungs)
        edges = np.unique(
            np.clip(np.r_[edges // 1 + 0.5 if quadrature.discrete else edges, ts, self.end], start, self.end)
        )
        inner = np.nextafter(edges[:-1], inf), np.nextafter(edges[1:], -inf)
        ceilings = np.maximum(*(quadrature.log_envelope(self.side * each) for each in inner)) - quadrature.log_mass
        lengths, top, count = np.log(np.diff(edges)), -inf, 0
        ceilings = ceilings - self.log_mass + lengths
        while (
            count < lengths.size and ceilings[count:].max() > top - _NEGLIGIBLE
        ):  # far out a function may never return
            part, count = slice(count, count + 64), count + 64
            masses = self._log_density(edges[:-1][part] if quadrature.discrete else inner[0][part]) + lengths[part]
            top = max(top, masses.max())
            if masses[-8:].max() < top - 10 * _NEGLIGIBLE and not quadrature.engine.hull.traits.piecewise:
                break
        if top == -inf:
            return np.full(ts.size, -inf)
        edges = np.union1d(edges[: count + 1], ts)
        scale = top + self.log_mass
        pieces = quadrature.integrate(np.sort(self.side * edges), lambda _, logs: np.exp(logs - scale), 1e-14)
        order = slice(None, None, int(self.side))
        beyond = np.r_[np.cumsum(np.maximum(pieces.masses[order], 0.0)[::-1])[::-1], 0.0]
        return np.log(beyond[np.searchsorted(self.side * pieces.edges[order], ts)]) + top

    def quantiles(self, qs: Array) -> Array:
        """By Newton's method on the logarithm of a distance, kept within a bracket. On the integers, an edge."""
        discrete, wanted = self.quadrature.discrete, np.log(qs)
        origin, sign = (self.end, -1.0) if self.bounded else (self.middle - self.quadrature.spread, 1.0)
        near, far = log(abs(self.middle - origin) + discrete), -744.0 if self.bounded else log(self.end - origin)
        low, high = np.full(qs.size, sign * near), np.full(qs.size, sign * far)
        guess, active = np.minimum(low + 2.0, high), np.ones(qs.size, bool)
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                u = guess[active]
                ts = origin + sign * np.exp(sign * u)
                ts = ts // 1 + 0.5 if discrete else ts
                logs = self.log_probabilities(self.side * ts)
                slopes = np.exp(self._log_density(ts) + sign * u - logs)
                excess = logs - wanted[active]
                low[active] = np.where(excess > 0.0, u, low[active])
                high[active] = np.where(excess > 0.0, high[active], u)
                step = u + np.log(logs / wanted[active]) * logs / slopes  # exact where the logarithm is a power
                step = np.where(abs(excess) < 0.3 * abs(logs), u + excess / slopes, step)
                inside = (low[active] <= step) & (step <= high[active])
                guess[active] = np.where(inside, step, low[active] / 2 + high[active] / 2)
                active[active] = abs(guess[active] - u) > (0.5 * np.exp(-sign * u) if discrete else 1e-12)
                if not active.any():
                    break
            ts = origin + sign * np.exp(sign * guess)
        return self.side * (ts // 1 + 0.5 if discrete else ts)
