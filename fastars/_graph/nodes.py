"""The graph of a formula. Equal subexpressions are one node.

A node with a shape is an elementwise expression over constant arrays. Some of those may be the indexes of a lookup,
which is how an input with a shape enters: `a[group]` is the lookup of `a` at the constant `group`.
"""

import operator
import threading
from collections.abc import Callable, Container, Hashable, Iterable
from math import inf, isfinite
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._kernels.tape import steps
from .._kernels.tape.primitives import ABS, SQUARE, WHOLE_POWER, Primitive
from .._kernels.tape.steps import CONSTANT

if TYPE_CHECKING:
    from .lookups import Segment, Source
    from .tables import PiecewisePolynomial

MOST_OPERATIONS = 400_000  # over all paths through the function; about two seconds of tracing

# The operations that graphs have beside the steps.
REDUCE = -1  # its detail is the step that combines the elements
BY_LIBRARY = -2  # its detail is a function of arrays, and its inputs are one number in each row of a family
SEGMENT_SUM = -3  # of its first input, over the entries between the other two. Its detail is their `Order`, or None
AS_TYPED = -4  # see `calls.py`
COLUMN = -5  # numbers with a shape that only a running program has. Its detail is a `tape.Column`
SUMS = (REDUCE, SEGMENT_SUM)
Operation = int | Primitive

_KEEPING_WHOLE = {steps.ADD, steps.NEGATE, steps.MULTIPLY, steps.MAXIMUM, steps.SELECT, ABS, SQUARE, WHOLE_POWER}
_MAKING_NAN = {steps.ADD, steps.MULTIPLY, steps.DIVIDE, BY_LIBRARY}  # unless their builders find otherwise
_NUMBER = operator.attrgetter("number")
_SMALL_ARRAY = 1024  # elements; such a constant is copied, and known by its contents
EXACT_INTEGERS = 2.0**53  # up to here a float holds every integer
_SAMPLED = 256  # elements of a larger one


class TraceError(BaseException):
    """What stopped the trace. It is no `Exception`, so that a user's `except` lets it through."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        if graph := getattr(_tracing, "graph", None):
            graph.obstacle = graph.obstacle or self  # a bare `except` could still swallow it


class Node:
    """`op` says what `detail` is: a value, a primitive's two parameters, a table, a `Source`, or as above."""

    low, high = -inf, inf  # a crude range, for signs
    positive = False  # never zero either
    finite = False  # never infinite, in exact arithmetic
    defined = False  # never NaN, in exact arithmetic
    boolean = False
    whole = False  # an integer; noted only while x or a parameter is one
    steep = False  # it has an exponential factor, so its logarithm is best taken apart
    varies = False  # with x
    rounded = False  # a rewrite has made it, so its last digits are not the user's own

    detail: Any

    def __init__(
        self, op: Operation, inputs: tuple["Node", ...], detail: object, shape: tuple[int, ...], number: int
    ) -> None:
        self.op, self.inputs, self.detail, self.shape, self.number = op, inputs, detail, shape, number


class Graph:
    """The nodes of one trace. While it is entered, this thread's operations add to it."""

    def __init__(self, operations: int = 0) -> None:
        self.nodes: dict[Hashable, Node] = {}
        self.sources: list[np.ndarray] = []  # arrays that are known by their address, which must stay theirs
        self.twins: dict[Hashable, Hashable] = {}  # the key of the latest large constant, by a sample of its numbers
        self.operations = operations
        self.discrete = self.integers = False  # whether x is an integer; and whether any input is
        self.obstacle: TraceError | None = None
        self.floors: list[float] = []  # small constants that may keep a logarithm finite, as in log(pdf + 1e-300)
        self.far: tuple[float, ...] = ()  # if given, a floor is dropped where what it guards vanishes at one of these
        self.tables: dict[tuple[bytes, bytes], PiecewisePolynomial] = {}
        self.constant_sources: dict[Node, Source] = {}
        self.segments: dict[Node, Callable[[], Segment]] = {}  # by the masks that pick them
        self.undefined: dict[Node, Node | None] = {}  # see `logic.is_undefined`
        self.requirements: list[Node] = []
        self.keeps_rows = False  # whether sums and products of matrices stay whole, for a model to take apart
        self.labelled = False  # whether it has met a pandas object

    def count(self, operations: int) -> None:
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            raise TraceError(f"it takes more than {MOST_OPERATIONS:,} operations")

    def require(self, condition: Node) -> None:
        """Note something that holds no x, without which the function raises."""
        self.requirements.append(condition)

    def __enter__(self) -> Self:
        self._outer, _tracing.graph = getattr(_tracing, "graph", None), self
        return self

    def __exit__(self, *error: object) -> None:
        _tracing.graph = self._outer


_tracing = threading.local()


def current() -> Graph:
    graph = getattr(_tracing, "graph", None)
    if graph is None:
        raise RuntimeError("A tracer for x was used after fastars had finished tracing the function.")
    return graph


def node(op: Operation, inputs: tuple[Node, ...], detail: object = None, low: float = -inf, high: float = inf) -> Node:
    """The node of an operation, exactly as given."""
    graph = current()
    graph.operations += 1
    if graph.operations > MOST_OPERATIONS:
        graph.count(0)
    key = op, inputs, detail
    made = graph.nodes.get(key)
    if made is None:
        made = graph.nodes[key] = Node(op, inputs, detail, () if op in SUMS else shape_of(inputs), len(graph.nodes))
        if low <= high:  # false for NaN
            made.low, made.high, made.positive = low, high, low > 0.0
        made.varies, made.defined = op == steps.VARIABLE, op not in _MAKING_NAN
        for each in inputs:
            made.varies |= each.varies
            made.defined &= each.defined
        if graph.integers:
            parts = inputs[1:] if op == steps.SELECT else inputs
            made.whole = op == steps.FLOOR or (op in _KEEPING_WHOLE and all(each.whole for each in parts))
    return made


def is_continuous(a: Node) -> bool:
    """Whether it varies with a real x, so that a tie has no mass."""
    graph = current()
    if graph.keeps_rows and graph.integers and any(each.varies and each.whole for each in in_order(a)):
        return False  # a label of a model can switch it off, as in `rate * z`
    return a.varies and not (graph.discrete or a.whole)


def rounded(a: Node) -> Node:
    a.rounded = a.op != CONSTANT
    return a


def shape_of(inputs: Iterable[Node]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for each in inputs:
        if each.shape and each.shape != shape:
            shape = np.broadcast_shapes(shape, each.shape) if shape else each.shape
    return shape


def constant(value: Any, key: Hashable = None) -> Node:
    """The node of a number or an array. Constants with the same `key` are the same."""
    nodes, boolean = current().nodes, False
    if type(value) is float:  # the commonest by far
        if made := nodes.get(key := (value, False)):
            return made
    else:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or np.ma.is_masked(value):
            raise TraceError(f"it computes with {type(value).__name__} values that are not plain real numbers")
        boolean = array.dtype.kind == "b"
        current().labelled |= hasattr(value, "iloc")
        value = array if array.ndim else float(array)
    if type(value) is float:
        key = (value, boolean) if value == value else "nan"
    elif key is None:
        small = value.size <= _SMALL_ARRAY
        key = value.shape, value.dtype, value.tobytes() if small else (value.ctypes.data, value.strides)
        if not small and value.flags.writeable:  # the function may change it later, or may have done so
            while key in nodes and not np.array_equal(nodes[key].detail, value, equal_nan=True):
                key += ("changed",)
        if key not in nodes and (small or value.flags.writeable or value.dtype != np.float64):
            current().sources.append(value)
            value = value.astype(np.float64)
            if not small and (twin := _twin_of(value, array.dtype, key)):
                nodes[key] = twin
    made = nodes.get(key)
    if made is None:
        if type(value) is float:
            low = high = value
        else:
            value = value.astype(np.float64, copy=False)
            distinct = value[tuple(slice(None) if stride else slice(1) for stride in value.strides)]
            low, high = (float(distinct.min()), float(distinct.max())) if value.size else (0.0, 0.0)
        made = nodes[key] = Node(CONSTANT, (), value, np.shape(value) if type(value) is not float else (), len(nodes))
        if low <= high:
            made.low, made.high, made.positive = low, high, low > 0.0
        made.finite, made.defined, made.boolean = isfinite(low) and isfinite(high), low <= high, boolean
        made.whole = (
            current().integers and made.finite and not (value % 1 if type(value) is float else np.any(value % 1))
        )
    return made


def _twin_of(array: np.ndarray, kind: np.dtype, key: Hashable) -> Node | None:
    """An earlier constant with the same bits, as when a mask such as `y > 0` is computed twice."""
    graph, sample = current(), array.flat[:: array.size // _SAMPLED].tobytes()
    earlier = graph.nodes.get(graph.twins.get(outline := (array.shape, kind, sample)))
    if earlier and np.array_equal(earlier.detail.view(np.int64), array.view(np.int64)):
        rounded = kind.kind in "iu" and max(-earlier.low, earlier.high) >= EXACT_INTEGERS
        return None if rounded else earlier
    graph.twins[outline] = key
    return None


def in_order(root: Node, arrays_only: bool = False, leaves: Container[Node] = ()) -> list[Node]:
    """A node and all that it is made from, inputs first. With `arrays_only`, scalars count as leaves."""
    found, waiting = {root}, [root]
    while waiting:
        top = waiting.pop()
        for each in top.inputs if (top.shape or not arrays_only) and top not in leaves else ():
            if each not in found:
                found.add(each)
                waiting.append(each)
    return sorted(found, key=_NUMBER)


def all_in_order(roots: Iterable[Node], leaves: Container[Node] = ()) -> list[Node]:
    """The same for several."""
    gathered = Node(CONSTANT, tuple(roots), None, (), -1)
    return in_order(gathered, leaves=leaves)[1:]
