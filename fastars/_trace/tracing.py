"""Tracing a function: running a copy of it on tracers for its unknowns."""

import sys
from collections.abc import Callable, Hashable, Sequence
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from .._graph.calls import mark_deciding
from .._graph.lookups import Facts, Source, whole_of
from .._graph.nodes import Graph, Node, TraceError, in_order, node
from .._kernels.tape import primitives
from .._kernels.tape.steps import PARAMETER, VARIABLE
from .._runtime.arguments import Domain
from .._runtime.density import Function
from .._runtime.watch import Watch, same
from .handlers import as_obstacle
from .paths import Trace
from .sandbox import Helper, Sandbox
from .tracer import TO_NUMBER, Tracer, as_tracer, node_of

_HAZARDS = {primitives.EXP, primitives.EXPM1, primitives.POWER, primitives.WHOLE_POWER, primitives.ERF}
_MOST_HAZARDS = 64
_FAR = (1e6, 1e60)
_ATTEMPTS = 8  # each runs one more loop row by row, or joins one helper fewer

Parameter = Facts
Caller = Callable[[Function, Sandbox], object]  # calls the sandbox's copy of a function, on tracers


class Formula(NamedTuple):
    root: Node
    nodes: list[Node]  # all that it is made from, in order
    floors: list[float]  # see `Graph`
    hazards: list[Node]  # what could overflow in the function as it was typed, even if `root` has rewritten it
    pure: bool  # whether the function changes nothing, so that a call on an array does no harm
    frozen: int  # the size of the largest array that a jitted function holds a copy of, which may differ by now
    graph: Graph  # to be entered for more nodes

    def is_same(self, other: "Formula") -> bool:
        """Whether another trace has found the same operations on the same numbers."""
        return same(_spelling(self.nodes), _spelling(other.nodes))


def _spelling(nodes: list[Node]) -> list[object]:
    places = {each: i for i, each in enumerate(nodes)}
    return [[each.op, _spelled(each.detail), [places[part] for part in each.inputs]] for each in nodes]


def _spelled(detail: object) -> object:
    if hasattr(detail, "spelling"):
        return detail.spelling()
    return list(detail) if isinstance(detail, tuple) else detail


def trace(logpdf: Function, begin: Callable[[Trace], Caller], watch: Watch | None = None) -> Formula:
    """The graph of a function, or `TraceError`. `begin` makes the inputs in a new trace, for each attempt."""
    unrolled: set[Hashable] = set()
    operations, buffers, hook = 0, False, sys.gettrace()
    for _ in range(_ATTEMPTS):
        attempt = Trace(operations, unrolled, buffers)
        try:
            with attempt, np.errstate(all="ignore"):
                root = _run(attempt, logpdf, begin(attempt), watch)
            if not attempt.obstacle:
                hazards = [each for each in attempt.nodes.values() if each.op in _HAZARDS][-_MOST_HAZARDS:]
                return Formula(root, in_order(root), attempt.floors, hazards, attempt.pure, attempt.frozen, attempt)
            obstacle = attempt.obstacle
        except TraceError as error:
            obstacle = attempt.obstacle or error
        except Exception as error:
            obstacle = attempt.obstacle or as_obstacle(error)
        finally:
            if sys.gettrace() is not hook:  # that of a debugger, which `handlers` has replaced
                sys.settrace(hook)
        operations = attempt.operations
        if str(obstacle) == TO_NUMBER and attempt.made_buffer and not buffers:
            buffers = True
        elif attempt.loops:
            unrolled.add(attempt.loops[-1])
        else:
            break
    raise obstacle.with_traceback(None)


def _run(attempt: Trace, logpdf: Function, call: Caller, watch: Watch | None) -> Node:
    def run() -> Tracer:
        sandbox = attempt.sandbox = Sandbox(watch)
        function = sandbox.isolate(logpdf)
        if type(function) is Helper:  # whose branches would all have to give a slope, or none
            function = function.clone()
        result = call(function, sandbox)
        return as_tracer(result[0] if isinstance(result, tuple | list) and len(result) == 2 else result).item()

    root = node_of(attempt.explore(run))
    attempt.recording = False
    del attempt.sandbox
    return root


def new_variable(domain: Domain, discrete: bool = False, axis: int | None = None) -> Node:
    made = node(VARIABLE, (), axis, *domain)
    made.finite, made.positive, made.whole = True, domain[0] > 0.0 or (domain[0] == 0.0 and not discrete), discrete
    return made


def far_places(domains: Sequence[Domain]) -> tuple[float, ...]:
    """For `Graph.far`."""
    return tuple(copysign(far, end) for domain in domains for end in domain if abs(end) == inf for far in _FAR)


def trace_function(
    logpdf: Function,
    args: tuple[object, ...],
    domain: Domain,
    discrete: bool = False,
    keep_floors: bool = True,
    ranges: Sequence[Facts] = (),
    watch: Watch | None = None,
) -> Formula:
    """The graph of `logpdf(x, *parameters, *args)`, with a parameter for each of the `ranges`.

    Among the `args`, `Facts` stand for a further parameter, and a `Source` for an array that may change.
    """
    if watch is not None:
        watch.ignore_arrays(args)

    def begin(attempt: Trace) -> Caller:
        given, count = [*ranges, *args], 0
        attempt.discrete, attempt.far = discrete, () if keep_floors else far_places([domain])
        attempt.integers = discrete or any(each.whole for each in given if type(each) is Facts)
        variable = attempt.variable = new_variable(domain, discrete)
        inputs: dict[int, Node] = {}
        for i, each in enumerate(given):
            if type(each) is Facts and each.only_value is not None:
                given[i], count = each.only_value, count + 1
            elif type(each) is Facts:
                inputs[i], count = each.apply_to(node(PARAMETER, (), count)), count + 1
            elif type(each) is Source:
                inputs[i] = whole_of(each)
        attempt.recording = bool(inputs)
        return lambda function, sandbox: function(
            Tracer(variable),
            *[Tracer(inputs[i]) if i in inputs else sandbox.isolate(each) for i, each in enumerate(given)],
        )

    formula = trace(logpdf, begin, watch)
    if ranges or any(type(each) in (Facts, Source) for each in args):
        mark_deciding(formula.nodes)
    return formula
