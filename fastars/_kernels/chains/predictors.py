"""Keeping a chain's predictors in step with its coordinates, and reading the whole log-density from them."""

from ..._native.jit import entry, kernel
from ..._native.structs import Rows, floats_at, ints_at, viewer
from ..points.interpreter import compute_cells
from ..tape.steps import Program
from .state import Displacement, ModelChain

_program_at = viewer(Program)


@entry
def log_density(chain: ModelChain) -> float:
    whole = chain.whole
    compute_cells(_program_at(whole.preparation), whole.outputs, whole.cells.address, whole.width, 1)
    return whole.cells[whole.width - 1]


@entry
def refresh(chain: ModelChain) -> None:
    """Compute the predictors anew, and make each simplex sum to 1 again."""
    state, size = chain.state, chain.lower.length
    for k in range(0, chain.shares.length, 2):
        total = 0.0
        for j in range(chain.shares[k], chain.shares[k + 1]):
            total += state[j]
        for j in range(chain.shares[k], chain.shares[k + 1]):
            state[j] /= total
    offsets = floats_at(chain.offsets.address, chain.offsets.length)
    predictors = floats_at(state.address + 8 * size, offsets.length)
    for i in range(offsets.length):
        predictors[i] = offsets[i]
    for j in range(size):
        displace(state, chain.columns, j, state[j])


@kernel
def displace(state: Rows[float], part: Displacement, move: int, amount: float) -> None:
    """Places come in runs, and a long one takes vector instructions."""
    places, rates = ints_at(part.places.address, part.places.length), floats_at(part.rates.address, part.rates.length)
    k, stop = part.starts[move], part.starts[move + 1]
    while k < stop:
        length = 32
        while k + length <= stop and places[k + length - 1] - places[k] == length - 1:
            length *= 2
        if length == 32:
            state[places[k]] += amount * rates[k]
            k += 1
        else:
            run = floats_at(state.address + 8 * places[k], length // 2)
            own = floats_at(rates.address + 8 * k, length // 2)
            for i in range(length // 2):
                run[i] += amount * own[i]
            k += length // 2
