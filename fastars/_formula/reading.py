"""Reading a function: running a copy of it on a stand-in for x."""

from collections.abc import Callable, Sequence
from math import inf
from types import FunctionType
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numba import extending

from .._bridge.arguments import Domain
from .._kernels.formula import primitives
from .._kernels.formula.steps import PARAMETER, VARIABLE
from .graph import Node, Unreadable, in_order, node
from .library import is_library
from .operations import stand_in
from .sandbox import Sandbox
from .standin import TO_NUMBER, StandIn, node_of
from .tracer import Tracer

_HAZARDS = {primitives.EXP, primitives.EXPM1, primitives.POWER, primitives.WHOLE_POWER, primitives.ERF}
_MOST_HAZARDS = 64
_ATTEMPTS = 8  # each runs one more loop row by row


class Formula(NamedTuple):
    root: Node
    nodes: list[Node]  # all that it is made from, in order
    floors: bool  # see `Graph`
    hazards: list[Node]  # what could overflow in the function as it was typed, even if `root` has rewritten it


def read(
    logpdf: Callable[..., Any],
    args: tuple[Any, ...],
    domain: Domain,
    discrete: bool = False,
    keep_floors: bool = True,
    ranges: Sequence[Domain] = (),
) -> Formula:
    """The graph of `logpdf(x, *parameters, *args)`, with a parameter for each of the `ranges`; or `Unreadable`."""
    unrolled: set[Any] = set()
    operations, buffers = 0, False
    for _ in range(_ATTEMPTS):
        tracer = Tracer(discrete, operations, unrolled, buffers)
        tracer.keep_floors = keep_floors
        try:
            with tracer, np.errstate(all="ignore"):
                root = _trace(tracer, logpdf, args, domain, ranges)
            if not tracer.obstacle:
                hazards = [each for each in tracer.nodes.values() if each.op in _HAZARDS]
                return Formula(root, in_order(root), tracer.floors, hazards[-_MOST_HAZARDS:])
            obstacle = tracer.obstacle
        except Unreadable as error:
            obstacle = tracer.obstacle or error
        except Exception as error:
            obstacle = tracer.obstacle or Unreadable(f"on a stand-in for x it raises {type(error).__name__}: {error}")
        operations = tracer.operations
        if str(obstacle) == TO_NUMBER and tracer.made_buffer and not buffers:
            buffers = True
        elif tracer.loops:
            unrolled.add(tracer.loops[-1])
        else:
            break
    raise obstacle.with_traceback(None)


def _trace(
    tracer: Any, logpdf: Callable[..., Any], args: tuple[Any, ...], domain: Domain, ranges: Sequence[Domain]
) -> Node:
    logpdf = logpdf.py_func if extending.is_jitted(logpdf) else logpdf  # type: ignore[attr-defined]
    variable = tracer.variable = node(VARIABLE, (), None, *domain)
    variable.finite, variable.positive = True, domain[0] > 0.0 or (domain[0] == 0.0 and not tracer.discrete)

    parameters = [node(PARAMETER, (), i, *limits) for i, limits in enumerate(ranges)]
    for parameter in parameters:
        parameter.finite = -inf < parameter.low and parameter.high < inf

    def run() -> Any:
        sandbox = tracer.sandbox = Sandbox()
        function = sandbox.clone(logpdf) if _is_own(logpdf) else sandbox.isolate(logpdf)
        result = function(StandIn(variable), *map(StandIn, parameters), *sandbox.isolate(args))
        return stand_in(result[0] if isinstance(result, tuple | list) and len(result) == 2 else result).item()

    return node_of(tracer.explore(run))


def _is_own(function: Any) -> TypeGuard[FunctionType]:
    """A plain function needs no `Helper` around it, whose branches would all have to give a slope, or none."""
    return type(function) is FunctionType and not is_library(function.__globals__.get("__name__"))
