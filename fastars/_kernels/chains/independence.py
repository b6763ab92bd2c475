"""Independence steps (Tierney 1994): Metropolis-Hastings on all coordinates at once, from a fixed Student t proposal.

The proposal is in terms that have no bounds: the logarithm of a coordinate's distance from its one bound, or the logit
between two. A point's *weight* is the target's log-density in those terms, less the proposal's.
"""

from math import exp, inf, log, log1p, pi, sqrt

from ..._native.jit import entry, kernel
from ..._native.structs import floats_at, stack_storage
from ..._native.vectors import lane_of
from ..family.proposals import renew_fractions
from ..tape.inline_math import inline_log, inline_wave
from .predictors import log_density, refresh
from .state import ModelChain

MOST_COORDINATES = 32
_room, _terms = stack_storage(16 * MOST_COORDINATES), stack_storage(8 * MOST_COORDINATES)


@kernel
def _half_freedom(size: int) -> int:
    """Half the proposal's degrees of freedom. More coordinates need more, or its radius would vary too much."""
    return max(size, 4)


@entry
def _correction(chain: ModelChain) -> float:
    """The weight of the present point, less its log-density."""
    size, proposal, jacobian, squares = chain.lower.length, chain.proposal, 0.0, 0.0
    distances = floats_at(_terms(), size)
    for j in range(size):
        x, lower, upper = chain.state[j], chain.lower[j], chain.upper[j]
        above, below = log(x - lower) if lower > -inf else 0.0, log(upper - x) if upper < inf else 0.0
        distances[j] = (above - below if lower > -inf or upper < inf else x) - proposal.centre[j]
        jacobian, white = jacobian + above + below, 0.0
        for k in range(j + 1):
            white += proposal.inverse_root[j * size + k] * distances[k]
        squares += white * white
    half = _half_freedom(size)
    return jacobian + (half + size / 2) * log1p(squares / (2 * half))


@kernel
def _bounded(term: float, lower: float, upper: float) -> float:
    if lower > -inf:
        return lower + ((upper - lower) / (1.0 + exp(-term)) if upper < inf else exp(term))
    return upper - exp(-term) if upper < inf else term


@entry
def _propose(chain: ModelChain) -> bool:
    """Into the chain's coordinates. False if one has been rounded onto a bound."""
    size, proposal, fractions = chain.lower.length, chain.proposal, chain.drawer.fractions
    normals, half, gamma, inside = floats_at(_terms(), size), _half_freedom(size), 0.0, True
    renew_fractions(chain.drawer, half)
    for j in range(half):
        gamma -= inline_log(lane_of(fractions, j).height)
    for j in range(size):
        own = lane_of(fractions, j)
        normals[j] = sqrt(-2 * inline_log(own.choice) * half / gamma) * inline_wave(2 * pi * own.place, 0.0)
    for j in range(size):
        term = proposal.centre[j]
        for k in range(j + 1):
            term += proposal.root[j * size + k] * normals[k]
        chain.state[j] = x = _bounded(term, chain.lower[j], chain.upper[j])
        inside &= chain.lower[j] < x < chain.upper[j]
    return inside


@entry
def take_independence_steps(chain: ModelChain, value: float) -> float:
    """From a point with this log-density; gives that of the last. It leaves the predictors out of date."""
    size, proposal = chain.lower.length, chain.proposal
    before, weight = floats_at(_room(), size), value + _correction(chain)
    for _ in range(proposal.steps):
        for j in range(size):
            before[j] = chain.state[j]
        if _propose(chain):
            refresh(chain)
            new_value = log_density(chain)
            new_weight = new_value + _correction(chain)
            renew_fractions(chain.drawer, 1)
            if weight + log(lane_of(chain.drawer.fractions, 0).height) < new_weight < inf:
                value, weight, proposal.accepted = new_value, new_weight, proposal.accepted + 1
                continue
        for j in range(size):
            chain.state[j] = before[j]
    return value
