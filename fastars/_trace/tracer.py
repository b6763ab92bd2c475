"""The tracer for x, and for all that is computed from it. It records operations, and knows no mathematics."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._graph import algebra, arrays, logic
from .._graph.nodes import Node, TraceError, constant, current
from .._kernels.tape.steps import CONSTANT

RULES: dict[str, Callable[..., Any]] = {}  # by the name of a function of NumPy or scipy.special; `_rules/` fills it
OBJECT_RULES: list[Callable[[Any], Any]] = []  # each gives what replaces a library's object, or None if it has no rule
_METHODS = {"abs": "absolute", "pow": "power", "mul": "multiply", "sub": "subtract", "div": "divide"}
_AS_METHODS = {*"sum mean prod max min var std clip dot any all add reshape ravel squeeze transpose round".split()}
TO_NUMBER = "it needs x as a plain number"


def traced(value: Any) -> bool:
    """Whether a tracer is in it."""
    kind = type(value)
    if kind is Tracer:
        return True
    if kind is list or kind is tuple:
        return any(map(traced, value))
    return isinstance(value, np.ndarray) and value.dtype.kind == "O" and any(map(traced, value.flat))


def traced_object(value: Any) -> Any:
    return next(filter(None, (rule(value) for rule in OBJECT_RULES)), None)


def as_tracer(value: Any) -> "Tracer":
    return value if type(value) is Tracer else Tracer(node_of(value))


def node_of(value: Any) -> Node:
    if type(value) is Tracer:
        if value.loop:
            raise TraceError("it keeps a value from one row of a loop")
        return value.node
    if type(value) is int:
        return constant(float(value))
    return arrays.stack([node_of(item) for item in value]) if traced(value) else constant(value)


def lift(build: Callable[..., Node]) -> Callable[..., "Tracer"]:
    """A function of nodes as a function of tracers, numbers and arrays."""

    def lifted(*values: Any) -> "Tracer":
        for value in values:
            if type(value) is Tracer and value.loop:
                return _for_each_row(build, values)
        return Tracer(build(*[value.node if type(value) is Tracer else node_of(value) for value in values]))

    return lifted


def _for_each_row(build: Callable[..., Node], values: tuple[Any, ...]) -> "Tracer":
    loop = current().loop
    nodes = [value.node if type(value) is Tracer and value.loop is loop else node_of(value) for value in values]
    if any(each.shape and not getattr(value, "loop", None) for each, value in zip(nodes, values, strict=True)):
        raise TraceError("it mixes one row of a loop with an array")
    return Tracer(build(*nodes), loop)


def _operator(build: Callable[[Node, Node], Node], symbol: str = "") -> tuple[Any, Any]:
    lifted = lift(build)

    def forward(self: Any, other: Any) -> Any:
        if other is None or type(other) is str:
            return NotImplemented
        result = lifted(self, other)
        result.origin = symbol, self, other
        return result

    return forward, lambda self, other: forward(other, self)


def _rule(name: str) -> tuple[Any, Any]:
    return lambda self, other: RULES[name](self, other), lambda self, other: RULES[name](other, self)


def _logical(build: Callable[[Node, Node], Node]) -> Any:
    def checked(a: Node, b: Node) -> Node:
        if not (a.boolean and b.boolean):
            raise TraceError("it works on the bits of a number")
        return build(a, b)

    return _operator(checked)[0]


class Tracer:
    """`loop` is set if it has a value for each row of a loop, where it passes for a scalar.

    `origin` holds the operator and the operands that made it, by which a loop finds its running totals.
    """

    __slots__ = ("loop", "node", "origin")
    __array_priority__ = __pandas_priority__ = 1e6
    dtype = np.dtype(np.float64)

    def __init__(self, node: Node, loop: Any = None) -> None:
        self.node, self.loop = node, loop
        self.origin: tuple[str, Any, Any] | None = None

    __add__, __radd__ = _operator(algebra.add, "+")
    __sub__, __rsub__ = _operator(algebra.subtract, "-")
    __mul__, __rmul__ = _operator(algebra.multiply, "*")
    __truediv__, __rtruediv__ = _operator(algebra.divide, "/")
    __pow__, __rpow__ = _operator(algebra.power)
    __lt__, __gt__ = _operator(logic.less)
    __le__, __ge__ = _operator(logic.less_equal)
    __eq__ = _operator(logic.equal)[0]
    __ne__ = _operator(lambda a, b: logic.negation(logic.equal(a, b)))[0]
    __and__ = __rand__ = _logical(lambda a, b: logic.select(a, b, constant(False)))
    __or__ = __ror__ = _logical(lambda a, b: logic.select(a, constant(True), b))
    __xor__ = __rxor__ = _logical(lambda a, b: logic.select(a, logic.negation(b), b))
    __floordiv__, __rfloordiv__ = _rule("floor_divide")
    __mod__, __rmod__ = _rule("remainder")
    __matmul__, __rmatmul__ = _rule("matmul")
    __neg__, __abs__, __floor__ = lift(algebra.negate), lift(algebra.absolute), lift(algebra.floor)

    def __invert__(self) -> Any:
        return self ^ True

    def __pos__(self) -> "Tracer":
        return self

    def __round__(self, digits: int | None = None) -> Any:
        return RULES["round"](self, digits or 0)

    def __hash__(self) -> int:
        if current().discrete:
            raise TraceError("it looks x up in a dict or a set")
        return id(self)  # so a memo misses, as it nearly always does for a float

    def __bool__(self) -> bool:
        if math.prod(self.shape) != 1:
            raise TraceError("it branches on an array")
        condition = logic.truth(self.node if self.loop else self.item().node)
        if condition.op == CONSTANT and condition.low == condition.high:
            return bool(condition.low)
        return current().decide(condition, self.loop)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.node.op != CONSTANT or self.loop:
            raise TraceError(TO_NUMBER)
        return np.array(self.node.detail, dtype or (bool if self.node.boolean else float))

    def __float__(self) -> float:
        return float(self.__array__())

    def __index__(self) -> int:
        return int(self.__array__())

    def __format__(self, style: str) -> str:
        return "x"

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if out is not None and out[0] is not inputs[0]:  # `total += ...` binds its result anew
            raise TraceError(f"it calls {ufunc.__name__} with out=")
        return by_name(ufunc.__name__ + ("" if method == "__call__" else f".{method}"), inputs, options)

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> Any:
        prefix = "" if function.__module__ == "numpy" else f"{function.__module__}."
        return by_name(prefix + function.__name__, args, options)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.loop else self.node.shape

    def __getattr__(self, name: str) -> Any:
        if name in _AS_METHODS or name in _METHODS:
            return lambda *args, **options: by_name(_METHODS.get(name, name), (self, *args), options)
        if name in ("size", "ndim", "T"):
            return RULES["transpose" if name == "T" else name](self)
        if name in ("values", "real"):
            return self
        if name in ("to_numpy", "copy", "flatten"):
            return lambda *args, **options: Tracer(self.node, self.loop).ravel() if name == "flatten" else self.alias()
        raise AttributeError(name) if name.startswith("_") else TraceError(f"it uses .{name} of a value made from x")

    def alias(self) -> "Tracer":
        return Tracer(self.node, self.loop)

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype)
        if kind.kind == "f" and kind.itemsize < 8:
            raise TraceError("it computes in single precision")
        return self != 0 if kind.kind == "b" else RULES["trunc"](self) if kind.kind in "iu" else self.alias()

    def item(self) -> "Tracer":
        return self.rearranged(lambda array: array.reshape(())) if self.shape else self

    def rearranged(self, move: Callable[[np.ndarray], Any]) -> "Tracer":
        return Tracer(arrays.rearrange(node_of(self), move))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("object of type 'float' has no len()")
        return self.shape[0]

    def __iter__(self) -> Iterator["Tracer"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Tracer":
        if type(key) is Tracer and key.loop and len(self.shape) == 1:
            rows = key.loop.rows_of(key)
            return Tracer(self.rearranged(lambda array: array[rows]).node, key.loop)
        return self.rearranged(lambda array: array[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.node.op == CONSTANT and not traced(value) and not traced(key):
            array = np.array(self)
            array[key] = value
            self.node = constant(array)
            return
        if not traced(key):
            places = np.full(self.shape, -1)
            places[key] = np.arange(math.prod(shape := RULES["shape"](value))).reshape(shape)
            key = places >= 0
            value = Tracer(node_of(value)).rearranged(lambda array: array.reshape(-1)[places]) if shape else value
        self.node = logic.select(node_of(key), node_of(value), node_of(self))


def by_name(name: str, args: Any, options: dict[str, Any]) -> Any:
    if name not in RULES:
        raise TraceError(f"it calls {name}")
    return RULES[name](*args, **options)
