"""Tracing a function: running a copy of it on a tracer for x."""

from collections.abc import Callable, Sequence
from math import copysign, inf
from typing import Any, NamedTuple

import numpy as np

from .._graph.nodes import Graph, Node, TraceError, in_order, node
from .._kernels.tape import primitives
from .._kernels.tape.steps import PARAMETER, VARIABLE
from .._runtime.arguments import Domain
from .paths import Trace
from .sandbox import Helper, Sandbox
from .tracer import TO_NUMBER, Tracer, as_tracer, node_of

_HAZARDS = {primitives.EXP, primitives.EXPM1, primitives.POWER, primitives.WHOLE_POWER, primitives.ERF}
_MOST_HAZARDS = 64
_FAR = (1e6, 1e60)
_ATTEMPTS = 8  # each runs one more loop row by row, or joins one helper fewer


class Formula(NamedTuple):
    root: Node
    nodes: list[Node]  # all that it is made from, in order
    floors: list[float]  # see `Graph`
    hazards: list[Node]  # what could overflow in the function as it was typed, even if `root` has rewritten it
    pure: bool  # whether the function changes nothing, so that a call on an array does no harm
    frozen: int  # the size of the largest array that a jitted function holds a copy of, which may differ by now
    graph: Graph  # to be entered for more nodes


class Parameter(NamedTuple):
    """What holds for a parameter in every row."""

    low: float
    high: float
    whole: bool = False


def trace_function(
    logpdf: Callable[..., Any],
    args: tuple[Any, ...],
    domain: Domain,
    discrete: bool = False,
    keep_floors: bool = True,
    ranges: Sequence[Parameter] = (),
) -> Formula:
    """The graph of `logpdf(x, *parameters, *args)`, with a parameter for each of the `ranges`; or `TraceError`."""
    unrolled: set[Any] = set()
    operations, buffers = 0, False
    for _ in range(_ATTEMPTS):
        trace = Trace(discrete, operations, unrolled, buffers)
        trace.integers = discrete or any(each.whole for each in ranges)
        trace.far = (
            () if keep_floors else tuple(copysign(far, end) for end in domain if abs(end) == inf for far in _FAR)
        )
        try:
            with trace, np.errstate(all="ignore"):
                root = _run(trace, logpdf, args, domain, ranges)
            trace.sandbox = None
            if not trace.obstacle:
                hazards = [each for each in trace.nodes.values() if each.op in _HAZARDS]
                return Formula(
                    root, in_order(root), trace.floors, hazards[-_MOST_HAZARDS:], trace.pure, trace.frozen, trace
                )
            obstacle = trace.obstacle
        except TraceError as error:
            obstacle = trace.obstacle or error
        except Exception as error:
            obstacle = trace.obstacle or TraceError(f"on a tracer for x it raises {type(error).__name__}: {error}")
        operations = trace.operations
        if str(obstacle) == TO_NUMBER and trace.made_buffer and not buffers:
            buffers = True
        elif trace.loops:
            unrolled.add(trace.loops[-1])
        else:
            break
    raise obstacle.with_traceback(None)


def _run(
    trace: Any, logpdf: Callable[..., Any], args: tuple[Any, ...], domain: Domain, ranges: Sequence[Parameter]
) -> Node:
    variable = trace.variable = node(VARIABLE, (), None, *domain)
    variable.finite, variable.positive = True, domain[0] > 0.0 or (domain[0] == 0.0 and not trace.discrete)

    variable.whole = trace.discrete
    parameters = [node(PARAMETER, (), i, *limits[:2]) for i, limits in enumerate(ranges)]
    for parameter, (low, high, whole) in zip(parameters, ranges, strict=True):
        parameter.finite, parameter.defined, parameter.whole = -inf < low and high < inf, low <= high, whole

    def run() -> Any:
        sandbox = trace.sandbox = Sandbox()
        function = sandbox.isolate(logpdf)
        if type(function) is Helper:  # whose branches would all have to give a slope, or none
            function = function.clone()
        result = function(Tracer(variable), *map(Tracer, parameters), *sandbox.isolate(args))
        return as_tracer(result[0] if isinstance(result, tuple | list) and len(result) == 2 else result).item()

    return node_of(trace.explore(run))
