"""Textbook adaptive rejection sampling in pure Python (Gilks and Wild 1992): the baseline.

It uses the standard library where that is fastest, and does no checks.
"""

import random
from bisect import bisect
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from math import exp, expm1, inf, log, log1p


class PythonARS:
    """`logpdf(x)` returns (value, slope). On an unbounded side the outer start must fall away from the mode."""

    def __init__(
        self,
        logpdf: Callable[[float], tuple[float, float]],
        starts: Iterable[float],
        domain: tuple[float, float],
        rng: random.Random,
    ) -> None:
        self.logpdf, self.domain, self.uniform = logpdf, domain, rng.random
        self.points = [(x, *logpdf(x)) for x in sorted(starts)]
        self.rebuild()

    def rebuild(self) -> None:
        """Find where the tangents meet, and the mass under each."""
        edges = [self.domain[0]]
        for (x, value, slope), (next_x, next_value, next_slope) in pairwise(self.points):
            width, turn = next_x - x, slope - next_slope
            distance = (next_value - value - width * next_slope) / turn if turn > 0 else width / 2
            edges.append(x + min(max(distance, 0.0), width))
        edges.append(self.domain[1])
        self.pieces = []  # (the high end, the log-envelope there, the slope, the width, the share of a whole tail)
        for (x, value, slope), (left, right) in zip(self.points, pairwise(edges), strict=True):
            end = right if slope > 0 else left
            share = -expm1(-abs(slope) * (right - left))
            self.pieces.append((end, value + slope * (end - x), slope, right - left, share))
        top = max(piece[1] for piece in self.pieces)
        masses = (
            exp(high - top) * (share / abs(slope) if slope else width) for _, high, slope, width, share in self.pieces
        )
        self.cumulative = list(accumulate(masses))

    def draw(self) -> float:
        uniform = self.uniform
        while True:
            j = bisect(self.cumulative, uniform() * self.cumulative[-1])
            end, high, slope, width, share = self.pieces[j]
            x = end + (log1p(-uniform() * share) / slope if slope else uniform() * width)
            level = high + slope * (x - end) + log(1.0 - uniform())
            slot = j + (x > self.points[j][0])
            squeeze = -inf
            if 0 < slot < len(self.points):
                (left, left_value, _), (right, right_value, _) = self.points[slot - 1], self.points[slot]
                squeeze = left_value + (right_value - left_value) * (x - left) / (right - left)
            if level <= squeeze:
                return x
            value, new_slope = self.logpdf(x)
            self.points.insert(slot, (x, value, new_slope))
            self.rebuild()
            if level <= value:
                return x

    def rvs(self, size: int) -> list[float]:
        draw = self.draw
        return [draw() for _ in range(size)]
