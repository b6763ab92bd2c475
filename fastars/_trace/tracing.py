"""Tracing a function: running a copy of it on a tracer for x."""

from collections.abc import Callable, Sequence
from math import inf
from types import FunctionType
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numba import extending

from .._graph.nodes import Node, TraceError, in_order, node
from .._kernels.tape import primitives
from .._kernels.tape.steps import PARAMETER, VARIABLE
from .._runtime.arguments import Domain
from .library import is_library
from .paths import Trace
from .sandbox import Sandbox
from .tracer import TO_NUMBER, Tracer, as_tracer, node_of

_HAZARDS = {primitives.EXP, primitives.EXPM1, primitives.POWER, primitives.WHOLE_POWER, primitives.ERF}
_MOST_HAZARDS = 64
_ATTEMPTS = 8  # each runs one more loop row by row


class Formula(NamedTuple):
    root: Node
    nodes: list[Node]  # all that it is made from, in order
    floors: bool  # see `Graph`
    hazards: list[Node]  # what could overflow in the function as it was typed, even if `root` has rewritten it


def trace_function(
    logpdf: Callable[..., Any],
    args: tuple[Any, ...],
    domain: Domain,
    discrete: bool = False,
    keep_floors: bool = True,
    ranges: Sequence[Domain] = (),
) -> Formula:
    """The graph of `logpdf(x, *parameters, *args)`, with a parameter for each of the `ranges`; or `TraceError`."""
    unrolled: set[Any] = set()
    operations, buffers = 0, False
    for _ in range(_ATTEMPTS):
        trace = Trace(discrete, operations, unrolled, buffers)
        trace.keep_floors = keep_floors
        try:
            with trace, np.errstate(all="ignore"):
                root = _run(trace, logpdf, args, domain, ranges)
            if not trace.obstacle:
                hazards = [each for each in trace.nodes.values() if each.op in _HAZARDS]
                return Formula(root, in_order(root), trace.floors, hazards[-_MOST_HAZARDS:])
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
    trace: Any, logpdf: Callable[..., Any], args: tuple[Any, ...], domain: Domain, ranges: Sequence[Domain]
) -> Node:
    logpdf = logpdf.py_func if extending.is_jitted(logpdf) else logpdf  # type: ignore[attr-defined]
    variable = trace.variable = node(VARIABLE, (), None, *domain)
    variable.finite, variable.positive = True, domain[0] > 0.0 or (domain[0] == 0.0 and not trace.discrete)

    parameters = [node(PARAMETER, (), i, *limits) for i, limits in enumerate(ranges)]
    for parameter in parameters:
        parameter.finite = -inf < parameter.low and parameter.high < inf

    def run() -> Any:
        sandbox = trace.sandbox = Sandbox()
        function = sandbox.clone(logpdf) if _is_own(logpdf) else sandbox.isolate(logpdf)
        result = function(Tracer(variable), *map(Tracer, parameters), *sandbox.isolate(args))
        return as_tracer(result[0] if isinstance(result, tuple | list) and len(result) == 2 else result).item()

    return node_of(trace.explore(run))


def _is_own(function: Any) -> TypeGuard[FunctionType]:
    """A plain function needs no `Helper` around it, whose branches would all have to give a slope, or none."""
    return type(function) is FunctionType and not is_library(function.__globals__.get("__name__"))
