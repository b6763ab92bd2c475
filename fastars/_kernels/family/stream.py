"""One draw for the parameters that a user's compiled code passes."""

from math import inf, isnan, nan

import numpy as np

from ..._native.jit import entry
from ..._native.python import Relay
from ..._native.structs import Rows, Struct, address_of, floats_at, ints_at, stack_storage, struct, viewer
from ..hull.evaluation import python_shim
from ..points.interpreter import evaluate_values, register
from ..tape.steps import Program
from .learning import draw_alone, draw_known
from .state import Drawer, Tree

RECENT = 256  # draws that are kept with their rows, for the comparison with the user's function
_tree_at, _program_at, _room = viewer(Tree), viewer(Program), stack_storage(16)


@struct
class FamilyState(Struct):
    countdown: int  # draws until Python is to look again
    kinds: int  # a 1, and then a bit for each parameter that is an integer
    limits: Rows[float]  # the two ends of each parameter's range, as far as the formula holds
    recent: Rows[float]  # each row has the parameters, the two bounds and the draw
    slot: int
    preparation: int  # the address of the program from such a row to `outputs`; or 0 if the features are the parameters
    outputs: Rows[int]  # its registers for the features, the shift, the factor, and then conditions that must hold
    largest_shift: float  # in widths of the density, for floats to hold its shape
    features: Rows[float]
    tree: int
    drawer: Drawer
    attend: int  # the id of the Python function that draws for any row that is not usual
    given: Rows[float]
    given_kinds: int
    pinned: int  # a bit for each parameter that has one value in all its rows: the upper one of its `limits`
    other: int  # the address of the next state that has such parameters; or 0


_state_at = viewer(FamilyState)


@entry
def _state_for(first: FamilyState, address: int, count: int) -> int:
    """The address of the one whose pinned values a row has, if there is any."""
    other, given = first.other, ints_at(address, count)
    while other:
        state = _state_at(other)
        matches, limits = 2 * count == state.limits.length, ints_at(state.limits.address, state.limits.length)
        for i in range(count if matches else 0):
            both_nan = isnan(floats_at(address, count)[i]) & isnan(state.limits[2 * i + 1])
            matches &= (state.pinned >> i & 1 == 0) | (given[i] == limits[2 * i + 1]) | both_nan
        if matches:
            return other
        other = state.other
    return address_of(first)


@entry
def next_of_family(first: FamilyState, address: int, count: int, kinds: int) -> float:
    state = _state_at(_state_for(first, address, count) if first.other else address_of(first))
    given = floats_at(address, count)
    usual = (state.countdown > 0) & (kinds == state.kinds) & (2 * count == state.limits.length)
    x = nan
    if usual:
        row = floats_at(state.recent.address + 8 * (count + 3) * state.slot, count + 3)
        for i in range(count):
            row[i] = given[i]
            within = (state.limits[2 * i] <= given[i]) & (given[i] <= state.limits[2 * i + 1])
            usual &= within | (state.pinned >> i & 1 != 0)
        if usual:
            tree, features, shift, factor = _tree_at(state.tree), row.address, 0.0, 1.0
            if state.preparation:
                program, room, features = _program_at(state.preparation), _room(), state.features.address
                ints_at(room, 1)[0], floats_at(room + 8, 1)[0] = row.address, 0.0
                evaluate_values(program, floats_at(room + 8, 1), ints_at(room, 1), 1)
                for j in range(state.outputs.length):
                    state.features[j] = floats_at(register(program, state.outputs[j]), 1)[0]
                    usual &= j < tree.width + 2 or state.features[j] == 1.0
                shift, factor = state.features[tree.width], state.features[tree.width + 1]
            if usual:
                x = draw_known(tree, state.drawer, features, 1.0)
                x = draw_alone(tree, state.drawer, features) if isnan(x) else x
            if state.preparation:
                x = (x - shift) / factor if abs(shift) < state.largest_shift * tree.narrowest else nan
        if abs(x) < inf and not row[count] < x < row[count + 1]:  # the nearest float inside stands for a bound
            x = min(max(x, np.nextafter(row[count], inf)), np.nextafter(row[count + 1], -inf))
        row[count + 2] = x
        if row[count] < x < row[count + 1]:
            state.slot, state.countdown = (state.slot + 1) & (RECENT - 1), state.countdown - 1
            return x
    state.given, state.given_kinds = given, kinds
    x, failed, _ = python_shim(0.0, state.attend, 0)
    if failed:
        raise Relay
    return x
