"""Passes: moves that share a formula, laid out for the kernels."""

from ctypes import addressof
from math import inf

import numpy as np

from .._kernels.chains.state import ENUMERATION, INTEGER_SLICE, NORMAL, SLICE, Displacement, Pass, SparseRows, Tuning
from .._kernels.gibbs.sweep import MOST_ENUMERATED
from .._kernels.points.operations import WIDTH
from .._native.structs import Rows, dtype_of, point_at
from .._runtime.arguments import Array
from .._runtime.threads import Poll
from .._tapes.tape import Pointwise
from .blankets import Blankets
from .conditionals import Conditional, Tapes, velocity_home
from .model import STATE, Model
from .moves import Moves, design_axes, exchanges, single_moves, tents
from .scalings import scalings
from .shifts import shifts

METHODS = {NORMAL: "exact normal draws", SLICE: "slice steps", INTEGER_SLICE: "slice steps", ENUMERATION: "enumeration"}
_MOST_STRETCH_COLOURS = 16  # each is a pass of its own
_CHEAP_ENUMERATION = 1 << 16  # values times rows. A change point's conditional often has several modes
_FIRST_SCALE, _FIRST_LOG_SCALE = 0.5, 0.15
_WIDE, _WIDE_IF_CHEAP, _FEW_MOVES = 9.0, 24.0, 4  # a wider slice takes more evaluations, and is nearer to an exact draw
_WIDEST_LOGARITHM = 8.0  # of the factor by which one step may shrink anything. Its square then keeps nine digits
_TUNING = dtype_of(Tuning)


class Plan:
    """One pass, as all chains share it. Its moves are in the order of their colours."""

    def __init__(self, blankets: Blankets, colours: np.ndarray) -> None:
        self.model, self.moves, parameters = blankets.model, blankets.moves, blankets.model.parameters
        self.colours = np.flatnonzero(np.diff(colours, prepend=-1, append=-1))
        places = blankets.changes[0].places
        own = places[places < self.model.size]
        self.coordinates = np.unique(
            np.concatenate([each.places[each.places < self.model.size] for each in blankets.changes])
        )
        self.bounded = bool(np.any((parameters.lower[own] > -inf) | (parameters.upper[own] < inf)))
        self.values = np.max(parameters.upper[own] - parameters.lower[own]) if parameters.discrete[own[0]] else 0
        self.entries = sum(each.size for each in blankets.entries)
        enumerated = 0 < self.values <= max(MOST_ENUMERATED, _CHEAP_ENUMERATION / (self.entries + WIDTH))
        conditional = Conditional(blankets, enumerated)
        self.tapes = conditional.tapes
        if self.values:
            self.method = ENUMERATION if enumerated else INTEGER_SLICE
        else:
            self.method = NORMAL if conditional.is_normal and not self.bounded and self.moves.pivots is None else SLICE
        self.carries = self.method == SLICE and not self.bounded and conditional.reads_alike
        self.parts = []
        for places, moves, rates in blankets.changes:
            order = np.argsort(moves, kind="stable")
            self.parts.append(
                (np.searchsorted(moves[order], np.arange(self.moves.size + 1)), places[order], rates[order])
            )
        self.distances = []
        for stretch, (_, places, _) in zip(self.moves.stretches, self.parts[1:], strict=False):
            members = np.diff(stretch.members.indptr) > 0
            rows = self.model.matrix[places].multiply(members).tocsr()
            own = rows @ stretch.distances
            starts, columns = own.indptr.astype(np.int64), own.indices.astype(np.int64)
            self.distances.append((starts, columns, own.data, rows @ stretch.offset))

    def first_tuning(self) -> np.ndarray:
        made = np.zeros(self.moves.size, _TUNING)
        made["scale"] = _FIRST_SCALE if self.moves.pivots is None else _FIRST_LOG_SCALE
        return made


def plans_for(model: Model, moves: Moves) -> list[Plan]:
    whole, made = Blankets(model, moves), []
    for group in whole.groups():
        blankets = whole if group.size == moves.size else Blankets(model, moves.part(group))
        colours = blankets.colours()
        if moves.stretches:  # their rates are found once for the pass, so they must not depend on each other
            parts = [np.flatnonzero(colours == colour) for colour in np.unique(colours)[:_MOST_STRETCH_COLOURS]]
        else:
            parts = [np.argsort(colours, kind="stable")]
        for part in parts:
            ordered = blankets.moves.part(part)
            made.append(Plan(blankets if ordered is blankets.moves else Blankets(model, ordered), colours[part]))
    return made


def all_plans(model: Model) -> list[Plan]:
    """Long vectors go first, so that effects which start at 0 spread out before their scale can collapse onto them."""
    own = [
        plan for moves in single_moves(model, MOST_ENUMERATED) + exchanges(model) for plan in plans_for(model, moves)
    ]
    finders = design_axes, tents, shifts, scalings
    joint = [plan for find in finders for moves in find(model) for plan in plans_for(model, moves)]
    return sorted(own, key=lambda each: (each.moves.pivots is not None, -each.moves.size)) + joint


class Memory:
    """Keeps alive what structs point at."""

    def __init__(self) -> None:
        self.kept: list[object] = []

    def point(self, rows: Rows[int] | Rows[float], array: np.ndarray) -> np.ndarray:
        self.kept.append(array := np.ascontiguousarray(array))
        point_at(rows, array)
        return array

    def load(self, own: Pass, tapes: Tapes, homes: dict[str, Array], poll: Poll) -> None:
        self.kept += (programs := [Pointwise(tape, poll, homes) for tape in (tapes.preparation, tapes.density)])
        own.preparation, own.density, own.width = programs[0].address, programs[1].address, tapes.cells.shape[1]
        self.point(own.outputs, tapes.outputs)
        self.point(own.cells, tapes.cells.copy())


class LoadedPass(Memory):
    """One pass in one chain."""

    def __init__(self, plan: Plan, state: Array, poll: Poll) -> None:
        super().__init__()
        powers = [abs(each.power) for each in plan.moves.stretches] + [1.0] * (plan.moves.pivots is not None)
        own = self.own = Pass(method=plan.method, bounded=plan.bounded, carries=plan.carries)
        own.wide = _WIDE if plan.moves.size > _FEW_MOVES or plan.tapes.density.has_sums else _WIDE_IF_CHEAP
        own.widest = _WIDEST_LOGARITHM / max(powers) if powers else inf
        self.plan, self.address, self.tuning = plan, addressof(own), plan.first_tuning()
        parts, homes = (Displacement * len(plan.parts))(), {STATE: state}
        own.displacements.address, own.displacements.length = addressof(parts), len(parts)
        self.kept.append(parts)
        for part, (starts, places, rates) in zip(parts, plan.parts, strict=True):
            self.point(part.starts, starts)
            self.point(part.places, places)
            self.point(part.rates, rates)
        for k, (stretch, distances) in enumerate(zip(plan.moves.stretches, plan.distances, strict=True)):
            part = parts[k + 1]
            part.power, homes[velocity_home(k)] = stretch.power, self.point(part.velocity, np.zeros(state.size))
            self.point(part.rates, np.zeros(part.places.length))
            for name, array in zip(SparseRows.__annotations__, distances, strict=True):
                self.point(getattr(part.distances, name), array)
        self.load(own, plan.tapes, homes, poll)
        point_at(own.tuning, self.tuning)
        self.point(own.colours, plan.colours)
        self.point(own.pivots, np.empty(0) if plan.moves.pivots is None else plan.moves.pivots)
        self.point(own.room, np.empty(WIDTH * int(plan.values) if plan.method == ENUMERATION else 0))
