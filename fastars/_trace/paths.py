"""Branches. A function runs once for each path through it, and its results are joined in select nodes."""

from collections.abc import Callable, Hashable
from math import nan
from typing import TYPE_CHECKING, Any

from .._graph.logic import select
from .._graph.nodes import Graph, Node, TraceError, constant
from .handlers import is_deliberate
from .tracer import Tracer, lift

if TYPE_CHECKING:
    from .loops import Loop
    from .sandbox import Sandbox

DEEPEST = 2_000  # branches on one path
_OPERATIONS_PER_RUN = 20  # what running a function again counts as
_RAISED = object()
_select = lift(select)


class Paths:
    """Walks the paths through a function or a loop's body, depth first, and joins their results."""

    def __init__(self, of_loop: bool = False) -> None:
        self.of_loop = of_loop
        self.script: list[bool] = []
        self.taken: list[Tracer] = []  # the conditions of the current path
        self.known: dict[Node, bool] = {}
        self.waiting: list[Any] = []  # results for conditions whose other branch is still to come

    def decide(self, condition: Tracer) -> bool:
        if len(self.taken) == len(self.script):
            if len(self.script) == DEEPEST:
                raise TraceError(f"it branches on x more than {DEEPEST:,} times in a row")
            self.script.append(True)
        answer = self.known[condition.node] = self.script[len(self.taken)]
        self.taken.append(condition)
        return answer

    def finish(self, result: object) -> bool:
        """End a path. After the last one this gives false, and `waiting` holds the joined result."""
        if len(self.taken) != len(self.script):
            raise TraceError("it takes another path each time that it runs")
        while self.script and not self.script[-1]:
            self.script.pop()
            result = _join(self.taken.pop(), self.waiting.pop(), result)
        self.waiting.append(result)
        self.taken, self.known = [], {}
        if self.script:
            self.script[-1] = False
        return bool(self.script)


def _join(condition: Tracer, chosen: Any, otherwise: Any) -> Any:
    if chosen is otherwise:
        return chosen
    if isinstance(chosen, dict):  # the terms that a loop's body adds to each total; a missing one is neutral
        return {
            key: _join(condition, chosen.get(key, float(key[1] == "*")), otherwise.get(key, float(key[1] == "*")))
            for key in {**chosen, **otherwise}
        }
    several = [each for each in (chosen, otherwise) if isinstance(each, tuple | list)]
    if several:
        sides = [[nan] * len(several[0]) if each is _RAISED else each for each in (chosen, otherwise)]
        return tuple([_join(condition, *pair) for pair in zip(*sides, strict=True)])
    return _select(condition, nan if chosen is _RAISED else chosen, nan if otherwise is _RAISED else otherwise)


class Trace(Graph):
    variable: Node | None = None  # x, if there is only one unknown
    sandbox: "Sandbox"

    def __init__(self, operations: int, unrolled: set[Hashable], buffers: bool) -> None:
        super().__init__(operations)
        self.unrolled = unrolled  # the loops that must run row by row, and the helpers that are not joined
        self.buffers = buffers  # whether a new array is a tracer, so that x can be stored in it
        self.made_buffer = False
        self.pure, self.frozen = True, 0  # see `Formula`
        self.catches = self.jitted = False  # whether any code so far handles exceptions; and whether any is jitted
        self.narrow = False  # whether the user's code holds a tracer of integers that may wrap around
        self.recording = False  # whether a call on parameters is the user's own, and not a step of a rule
        self.scopes: list[Paths] = []
        self.loop: Loop | None = None
        self.loops: list[Hashable] = []  # candidates for `unrolled`, such as loops traced for all rows at once

    def require(self, condition: Node) -> None:
        """It is needed on the present path only."""
        for scope in self.scopes:
            for branch, taken in scope.known.items():
                if not (branch.varies or branch.shape):
                    condition = select(branch, *(condition, constant(True))[:: 1 if taken else -1])
        super().require(condition)

    def decide(self, condition: Node, loop: "Loop | None") -> bool:
        if loop and loop is not self.loop:
            raise TraceError("it keeps a value from one row of a loop")
        if self.loop:
            self.loop.conditions.append(condition)
        for scope in self.scopes:
            if condition in scope.known:
                return scope.known[condition]
        scope = next(scope for scope in reversed(self.scopes) if loop or not scope.of_loop)
        return scope.decide(Tracer(condition, loop))

    def explore(self, run: Callable[[], Any]) -> Any:
        """The result of `run`, over all its paths. One that raises on purpose is undefined."""
        paths, depth, loop, error = Paths(), len(self.scopes), self.loop, None
        self.scopes.append(paths)
        try:
            while True:  # the limit on operations ends it
                self.operations += _OPERATIONS_PER_RUN
                try:
                    result = run()
                except Exception as raised:
                    if not (paths.taken and is_deliberate(raised)):
                        raise
                    result, error = _RAISED, raised
                if self.loop is not loop:
                    raise TraceError("it leaves a loop early")
                if not paths.finish(result):
                    break
        finally:
            del self.scopes[depth:]
        if error and paths.waiting[0] is _RAISED:
            raise error
        return paths.waiting[0]
