"""Bounds that follow a hull's points, under a shape that the user vouches for."""

import contextlib
import warnings
from types import ModuleType
from typing import Any

import numpy as np

from ..._kernels.hull.lattice import FEWEST_STEPS
from ..._kernels.hull.state import RESERVE, Hull, Point
from ..._kernels.methods import concave
from ..._kernels.search.beyond import look_beyond
from ..._kernels.search.refinement import refine
from ..._kernels.search.start import begin_cold, update
from ..._runtime import arguments
from ..._runtime.arguments import Array, Domain
from ..._runtime.density import Density, Function
from ..._runtime.engine import Engine
from ..base import Bounds, Survey
from ..comparison import check_unchanged
from ..vectorised import vectorised

DEFAULT_POINTS = 1024  # enough for 10^8 draws to take as few evaluations as they can
_LOOK_FROM = 10_000  # draws that repay a look beyond the hull
_FIRST_PLAN, _FIXED_PLAN = 4, 100  # draws for which to refine a hull of one point, and one that will not adapt
_SURVEY_PLAN = 1000  # draws for which `to_scipy` refines a hull, which also checks its shape
# What a stored hull holds. The pieces follow from it.
_SCALARS = ("lower", "upper", "scale", "peak", "best", "built", "noise", "noise_height")
_COLUMNS = ("x", "value", "ahead", "behind")
_NO_STARTS = bytearray()


class AdaptiveBounds(Bounds):
    next_audit = _LOOK_FROM

    def __init__(self, start: Array | None, adapt: bool = True, max_points: int = DEFAULT_POINTS) -> None:
        self.start, self.adapt, self.max_points, self.looked = start, adapt, max_points, False

    def allocate(self, method: ModuleType, domain: Domain, room: int, density: Density | None = None) -> Hull:
        self.engine = Engine(method, room, domain, density)
        hull = self.engine.hull
        self.counts = hull.counts
        if not self.adapt and self.start is not None:
            hull.fixed = 1
        return hull

    def allocate_concave(
        self, logpdf: Function, dlogpdf: Any, args: Any, domain: Domain, discrete: bool, quiet: bool = False
    ) -> None:
        numeric, points = not callable(dlogpdf) and arguments.is_numeric(dlogpdf), self.max_points
        density = Density(logpdf, None if numeric else dlogpdf, args, discrete, quiet)
        if discrete:
            room = 3 * (points + RESERVE) // 2  # on the integers each point takes three pieces
            hull = self.allocate(concave, arguments.steps_of(domain), room, density)
            hull.lattice, hull.max_points, hull.density.points.length = 1, max(points, FEWEST_STEPS), points + RESERVE
        else:
            hull = self.allocate(concave, domain, points, density)
            if numeric:
                hull.numeric = 1

    def open(self) -> None:
        hull = self.engine.hull
        if begin_cold(hull, _NO_STARTS if self.start is None else self.start, self.start is not None):
            self.check(hull)
        self.engine.skip_if_quick(self.counts)
        if (hull.count < 2 or not self.adapt) and hull.traits.exact and not hull.fixed:
            self.refine(_FIRST_PLAN if hull.count < 2 else _FIXED_PLAN)

    def refine(self, draws: float) -> None:
        if refine(self.engine.hull, draws, self.max_points):
            self.check(self.engine.hull)

    def audit(self, draws: int) -> None:
        if draws >= _LOOK_FROM and not self.looked and self.engine.hull.traits.unimodal:
            with warnings.catch_warnings(action="ignore") if self.engine.is_plain() else contextlib.nullcontext():
                self.run(look_beyond)
            self.looked = True

    def update(self) -> None:
        if not self.engine.hull.built:
            self.run(update)

    def survey(self) -> Survey:
        self.update()
        self.audit(_LOOK_FROM)
        self.refine(_SURVEY_PLAN)
        return Survey(self.engine, vectorised(self.engine, trace=True), [])

    def describe(self) -> list[str]:
        hull = self.engine.hull
        slopes = any(self.engine.part(name).tangents for name in self.engine.part_names[:2])
        kind = "numeric slopes" if hull.numeric else "tangents" if slopes else "chords"
        return [f"{hull.count} {'' if self.adapt else 'fixed '}points with {kind}"]

    def learned(self) -> dict[str, object]:
        engine = self.engine
        learned: dict[str, Any] = {name: getattr(engine.hull, name) for name in _SCALARS} | {"looked": self.looked}
        for name in engine.part_names:
            learned[name] = {column: engine.points(name)[column].tolist() for column in _COLUMNS}
            learned[name]["tangents"] = engine.part(name).tangents
        return learned | {name: [point.x, point.value, point.high] for name, point in self._own_points().items()}

    def _own_points(self) -> dict[str, Point]:
        """The points that the method keeps apart from the hull's."""
        state = self.engine.state
        return {name: getattr(state, name) for name, kind in (state._fields_ if state else ()) if kind is Point}

    def resume(self, learned: dict[str, Any], verify: bool) -> None:
        engine, hull, count = self.engine, self.engine.hull, len(learned["density"]["x"])
        if not 0 <= learned["peak"] < count <= hull.density.points.length:
            raise ValueError("This stored sampler is damaged: its hull does not fit its options.")
        hull.count, hull.vetted_lower, hull.vetted_upper = count, learned["lower"], learned["upper"]
        self.looked = learned.get("looked", False)
        for name in _SCALARS:
            setattr(hull, name, learned[name])
        for name in engine.part_names:
            for column in _COLUMNS:
                engine.points(name)[column] = learned[name][column]
            engine.part(name).tangents = learned[name]["tangents"]
        for name, point in self._own_points().items():
            point.x, point.value, point.high = learned[name]
        if verify:
            massive = engine.points()[engine.points()["value"] > hull.best - 10.0]
            chosen = massive[np.unique(np.linspace(0, massive.size - 1, 5).astype(int))]
            check_unchanged(chosen["x"], chosen["value"], engine.log_density(chosen["x"]))
        if hull.built:
            self.run(update)
