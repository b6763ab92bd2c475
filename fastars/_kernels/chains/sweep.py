"""The sweeps of a chain on a traced model: each pass in turn, and in a pass each colour."""

from math import expm1, isnan, log1p, nan

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at, stack_storage, viewer
from ..family.enumeration import draw_enumerated
from ..points.interpreter import compute_cells
from ..points.operations import WIDTH
from ..tape.steps import Program
from .independence import take_independence_steps
from .predictors import displace, log_density, refresh
from .state import ENUMERATION, IMPROPER, NORMAL, UNDEFINED, ModelChain, Pass, SparseRows
from .steps import draw_normal, draw_slices, fail

FARTHEST = 1e150  # a coordinate beyond this has run away, and its square is about to overflow
_REFRESH = 64  # sweeps, after which the predictors are computed anew, so that their rounding cannot add up
_program_at, _pass_at, _room = viewer(Program), viewer(Pass), stack_storage(8 * WIDTH)


@entry
def run_model(chain: ModelChain, count: int, thin: int, kept: Rows[int], out: Rows[float], values: Rows[float]) -> None:
    """So many draws, of the `kept` coordinates; and their log-densities, if there is room. It stops at a fault."""
    proposal, value = chain.proposal, nan  # the log-density, while independence steps keep it
    for draw in range(count):
        for _ in range(thin):
            if not proposal.steps or chain.sweeps % proposal.period == 0:
                if proposal.steps or chain.sweeps % _REFRESH == 0:
                    refresh(chain)
                for k in range(chain.passes.length):
                    _run_pass(chain, _pass_at(chain.passes[k]))
                    if chain.fault:
                        chain.failed_pass = k
                        return
                value = nan
            chain.sweeps += 1
            if proposal.steps:
                if isnan(value):
                    refresh(chain)
                    value = log_density(chain)
                value = take_independence_steps(chain, value)
        for j in range(kept.length):
            out[draw * kept.length + j] = chain.state[kept[j]]
        if values.length:
            values[draw] = value if proposal.steps else log_density(chain)
    if proposal.steps:
        refresh(chain)


@entry
def _multiply(matrix: SparseRows, theta: Rows[float], out: Rows[float]) -> None:
    for i in range(out.length):
        total = matrix.offsets[i]
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            total += matrix.weights[k] * theta[matrix.columns[k]]
        out[i] = total


@kernel
def _run_pass(chain: ModelChain, own: Pass) -> None:
    room, width = _room(), own.width
    for k in range(own.displacements.length):
        part = own.displacements[k]
        if part.power:
            _multiply(part.distances, chain.state, part.rates)
            for i in range(part.places.length):
                part.velocity[part.places[i]] = part.rates[i]
    for colour in range(own.colours.length - 1):
        for first in range(own.colours[colour], own.colours[colour + 1], WIDTH):
            count, cells = min(WIDTH, own.colours[colour + 1] - first), own.cells.address + 8 * width * first
            compute_cells(_program_at(own.preparation), own.outputs, cells, width, count)
            steps = floats_at(room, count)
            if own.method == NORMAL:
                draw_normal(chain, own, first, steps)
            elif own.method == ENUMERATION:
                chain.drawer.program = own.density
                draw_enumerated(chain.drawer, floats_at(cells, width * count), own.room, steps)
            else:
                draw_slices(chain, own, first, steps)
            for i in range(count):
                if chain.fault:
                    return
                if steps[i]:
                    _take(chain, own, first + i, steps[i])


@kernel
def _take(chain: ModelChain, own: Pass, move: int, step: float) -> None:
    main, state = own.displacements[0], chain.state
    j = main.places[main.starts[move]]
    after = state[j] + step * main.rates[main.starts[move]]
    if not abs(after) < FARTHEST:
        return fail(chain, UNDEFINED if isnan(step) else IMPROPER, move, step)
    if own.bounded and not chain.lower[j] < after < chain.upper[j]:  # by rounding
        return None
    for k in range(1, own.displacements.length):
        part = own.displacements[k]
        if part.power:
            displace(state, part, move, expm1(part.power * (log1p(step / state[j]) if own.pivots.length else step)))
        else:
            displace(state, part, move, step / own.cells[own.width * (move + 1) - 3])
    displace(state, main, move, step)
