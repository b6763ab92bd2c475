"""A density in pieces on which it is a polynomial to 10^-14 of its mass, found by bisection from the hull's own."""

from collections.abc import Callable
from math import inf, log, log2
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._bounds.base import Survey
from .._kernels.bulk.quantiles import DEGREE
from .._kernels.hull import query
from .._kernels.hull.state import EPSILON, LARGEST_INTEGER
from .._kernels.search.power_law import falloff
from .._native.jit import plain
from .._runtime.arguments import Array

_NODES = np.cos(np.arange(DEGREE, -1, -1) * np.pi / DEGREE)  # with both ends, so that no jump hides beside one
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE)).T
_INTEGRATE = chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1, axis=1)
_SECOND = np.pad(chebyshev.chebder(np.eye(DEGREE + 1), 2, axis=1), ((0, 0), (0, 2)))
_ROUNDS, _MOST_PIECES, _MOST_INTEGERS = 200, 1 << 17, 1 << 22
_LISTED = 256  # a piece with no more integers is summed term by term
_NEGLIGIBLE = -48.0  # the log of the share of the mass that is left out
_MODELLED = 2.0**-28  # nearer to a pole, relative to its place, the floats are too coarse, and a power law stands in

Integrand = Callable[[Array, Array], Array]  # from places, and the log of the normalised density there


class Pole(NamedTuple):
    place: float
    side: float
    distance: float  # within which the density is value * (d / distance)^-power
    value: float
    power: float
    last: float  # within which it is flat, with the same mass


class Pieces(NamedTuple):
    """`series[rows[i]]` is the Chebyshev series of the integral from a piece's left end. A flat one has row -1."""

    edges: Array
    masses: Array
    rows: np.ndarray
    series: Array
    error: float


class Quadrature:
    def __init__(self, survey: Survey) -> None:
        self.engine, self.values, hull = survey.engine, survey.values, survey.engine.hull
        self.discrete, self.log_mass = bool(hull.lattice), hull.log_unit + log(hull.area)
        self.domain = hull.domain_lower, hull.domain_upper
        end = LARGEST_INTEGER - 0.5 if self.discrete else 1e300
        self.ends = max(hull.lower, -end), min(hull.upper, end)
        query.ppf(hull, quartiles := np.array([0.25, 0.5, 0.75]))
        self.middle = float(quartiles[1])
        self.spread = max(float(quartiles[2] - quartiles[0]), 1.0 if self.discrete else 1e-300)
        places = [x for x in self.domain if abs(x) < inf] + survey.singular_points
        with np.errstate(all="ignore"):
            self.poles = [] if self.discrete else self._find_poles(places)
            self.edges = self._first_edges()

    def log_envelope(self, xs: Array) -> Array:
        query.log_bounds(self.engine.hull, True, (bounds := np.array(xs)).reshape(-1))
        return bounds

    def _find_poles(self, places: list[float]) -> list[Pole]:
        poles: list[Pole] = []
        for place in places:
            place = 0.0 if abs(place) < 1e-290 else place
            if any(abs(place - pole.place) <= _MODELLED * abs(place) for pole in poles):
                continue
            distance = 2.0 ** round(log2(max(_MODELLED * abs(place), 1e-290)))
            for side in (-1.0, 1.0):
                xs = place + side * distance * np.array([1.0, 2.0])
                if self.domain[0] < xs.min() and xs.max() < self.domain[1]:
                    near, far = self.values(xs).tolist()
                    if 1e-3 < (power := plain(falloff)(1.0, near, 2.0, far)) < 1.0:
                        last = max(np.spacing(abs(place)), distance * 2.0**-30)
                        poles.append(Pole(place, side, distance, near, power, float(last)))
        return poles

    def ladder(self, side: float) -> Array:
        """Places whose distances from the middle double, out to the end of the support."""
        xs = self.middle + side * np.ldexp(
            self.spread, np.arange(int(log2(1e300 / self.spread)) if self.spread > 1e-7 else 1020)
        )
        xs = xs // 1 + 0.5 if self.discrete else xs
        return xs[(self.ends[0] < xs) & (xs < self.ends[1])]

    def _first_edges(self) -> Array:
        hull, points = self.engine.hull, self.engine.points()
        own = self.engine.pieces()["left"] if hull.traits.piecewise else points["x"] - self.discrete / 2
        self.own_edges = own
        edges: list[Any] = [own, self.ends, self.ladder(-1.0), self.ladder(1.0)]
        for pole in self.poles:
            distances = np.ldexp(pole.last, np.arange(1020))
            masses = pole.value + np.log(distances) - pole.power * (np.log(distances) - log(pole.distance))
            wanted = (distances < 2 * self.spread) & (masses > self.log_mass + _NEGLIGIBLE - 5.0)
            wanted |= bool(pole.place) & (distances <= pole.distance)
            edges = [
                each[~(abs(each - pole.place - pole.side * pole.distance / 2) < pole.distance / 2)]
                for each in map(np.asarray, edges)
            ]
            edges += [pole.place + pole.side * distances[wanted], [pole.place]]
        merged = np.unique(np.clip(np.concatenate(edges), *self.ends))
        # Each piece's envelope is highest at an end.
        inner = np.nextafter(merged[:-1], inf), np.nextafter(merged[1:], -inf)
        heights = np.maximum(*map(self.log_envelope, inner))
        heavy = np.flatnonzero(heights + np.log(np.diff(merged)) > self.log_mass + _NEGLIGIBLE)
        return merged[heavy[0] : heavy[-1] + 2]

    def log_density(self, xs: Array) -> Array:
        """Over the envelope's mass. Far out a function may be noise, so the envelope limits it."""
        values = self.values(xs.reshape(-1)).reshape(xs.shape)
        return np.where(values < inf, np.minimum(values, self.log_envelope(xs) + 1.0), -inf) - self.log_mass

    def _at_nodes(self, left: Array, right: Array, integrand: Integrand) -> tuple[Array, Array]:
        """The nodes of each piece, on (-1, 1), and the integrand there."""
        left, right, half = left[:, None], right[:, None], (right / 2 - left / 2)[:, None]
        if self.discrete:
            xs = np.rint(left + half + (half - 0.5) * _NODES)
            return (xs - left - half) / half, integrand(xs, self.log_density(xs))
        xs = np.clip(left + half * (1 + _NODES), np.nextafter(left, inf), np.nextafter(right, -inf))
        logs = self.log_density(xs)
        for pole in self.poles:
            middles = (pole.side * (left - pole.place + half))[:, 0]
            near = (middles > 0.0) & (middles < pole.distance)
            distances = np.where(
                middles[near, None] < pole.last,
                pole.last * (1 - pole.power) ** (1 / pole.power),
                middles[near, None] + pole.side * half[near] * _NODES,
            )
            logs[near] = pole.value - self.log_mass - pole.power * np.log(distances / pole.distance)
        return _NODES, integrand(xs, logs)

    def _fit(self, left: Array, right: Array, integrand: Integrand) -> tuple[Array, Array, Array]:
        """Each piece's series of the integral, its error, and the error that the floats' spacing makes."""
        nodes, values = self._at_nodes(left, right, integrand)
        half = (right / 2 - left / 2)[:, None]
        values = values * half
        if self.discrete:  # by Euler and Maclaurin's formula, this has the sums of the polynomial as its integrals
            series = np.linalg.solve(chebyshev.chebvander(nodes, DEGREE), values[..., None])[..., 0]
            second = series @ _SECOND / half**2
            smooth = series - second / 24 + 7 * (second @ _SECOND) / (5760 * half**2)
        else:
            series = smooth = values @ _TO_SERIES
        spacing = 0.0 if self.discrete else 4 * EPSILON * np.maximum(-left, right) / half[:, 0] * np.ptp(values, axis=1)
        rounding = spacing + 8 * EPSILON * abs(values).max(axis=1) * (1 + abs(self.log_mass))
        return smooth @ _INTEGRATE, abs(series[:, -3:]).sum(axis=1), rounding

    def integrate(self, edges: Array, integrand: Integrand, tolerance: float) -> Pieces:
        """Split until each piece's error is within the tolerance, relative to the integral of the absolute value."""
        left, right, before = edges[:-1], edges[1:], np.full(edges.size - 1, inf)
        lefts, all_series, singles = [np.empty(0)], [np.empty((0, DEGREE + 2))], [np.empty(0)]
        size, total_error = 0.0, 0.0
        with np.errstate(all="ignore"):
            for turn in range(_ROUNDS):
                if self.discrete:
                    short = right - left <= _LISTED
                    singles += [np.arange(a + 0.5, b) for a, b in zip(left[short], right[short], strict=True)]
                    left, right, before = left[~short], right[~short], before[~short]
                if not left.size:
                    break
                series, error, rounding = self._fit(left, right, integrand)
                masses = abs(series.sum(axis=1))
                scale = size + masses.sum() + self.discrete * 1e-3
                allowed = np.clip(1e6 * tolerance * masses, 1e-6 * tolerance * scale, tolerance * scale)
                relative = error / masses
                noise = (relative < 1e-4) & (relative > before / 3)  # splitting has not helped
                again = (error > np.maximum(allowed, rounding)) & ~noise & (right - left > 1e-300)
                crowded = sum(map(len, lefts)) + 4 * again.sum() > _MOST_PIECES
                if crowded or turn == _ROUNDS - 1 or sum(map(len, singles)) > _MOST_INTEGERS:
                    again[:] = False
                lefts.append(left[~again])
                all_series.append(series[~again])
                size, total_error = size + masses[~again].sum(), total_error + error[~again & ~noise].sum()
                cuts = left[again, None] + (right - left)[again, None] * np.linspace(0.0, 1.0, 5)
                cuts = cuts // 1 + 0.5 if self.discrete else cuts
                cuts[:, -1] = right[again]
                real = cuts[:, 1:] > cuts[:, :-1]
                left, right = cuts[:, :-1][real], cuts[:, 1:][real]
                before = np.repeat(relative[again], 4)[real.reshape(-1)]
            integers, series = np.concatenate(singles), np.concatenate(all_series)
            terms = integrand(integers, self.log_density(integers)) if integers.size else integers
        starts = np.concatenate([*lefts, integers - 0.5])
        order = np.argsort(starts)
        masses = np.concatenate([series.sum(axis=1), terms])[order]
        return Pieces(
            np.r_[starts[order], edges[-1]], masses, np.where(order < len(series), order, -1), series, total_error
        )
