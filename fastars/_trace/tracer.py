"""The tracer for x, and for all that is computed from it. It records operations, and knows no mathematics."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._graph import algebra, arrays, calls, logic, lookups
from .._graph.nodes import Node, TraceError, constant, is_continuous
from .._kernels.tape.steps import CONSTANT
from . import integers
from .registry import CALLING, COMPLEX, INDEXING, OBJECT_RULES, RULES, current
from .wrappers import Wrapper, is_complex

if TYPE_CHECKING:
    from .loops import Loop

_METHODS = {"abs": "absolute", "pow": "power", "mul": "multiply", "sub": "subtract", "div": "divide"}
_AS_METHODS = {
    *"sum mean prod max min var std clip dot any all add reshape ravel squeeze transpose round cumsum".split()
}
_UFUNCS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
_OPERATORS |= {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
TO_NUMBER = "it needs x as a plain number"


def traced(value: Any) -> bool:
    """Whether a tracer is in it."""
    kind = type(value)
    if kind is Tracer:
        return True
    if kind is list or kind is tuple:
        return any(map(traced, value))
    if kind is slice:
        return any(type(end) is Tracer and end.node.op != CONSTANT for end in (value.start, value.stop))
    return isinstance(value, np.ndarray) and value.dtype.kind == "O" and any(map(traced, value.flat))


def traced_object(value: Any) -> Any:
    return next(filter(None, (rule(value) for rule in OBJECT_RULES)), None)


def as_tracer(value: object) -> "Tracer":
    return value if type(value) is Tracer else Tracer(node_of(value))


def node_of(value: Any) -> Node:
    if type(value) is Tracer:
        if value.loop:
            raise TraceError("it keeps a value from one row of a loop")
        return value.node
    if type(value) is int:
        return constant(float(value))
    return arrays.stack([node_of(item) for item in value]) if traced(value) else constant(value)


def decided(mask: "Tracer") -> np.ndarray:
    """A mask as plain truth values. Unless it is constant it must have one element, on which the trace branches."""
    return np.array(mask) if mask.node.op == CONSTANT else np.full(mask.shape, bool(mask))


def lift(build: Callable[..., Node]) -> Callable[..., "Tracer"]:
    """A function of nodes as a function of tracers, numbers and arrays."""

    def lifted(*values: object) -> "Tracer":
        for value in values:
            if type(value) is Tracer and value.loop:
                return _for_each_row(build, values)
        result = Tracer(build(*[value.node if type(value) is Tracer else node_of(value) for value in values]))
        if result.node.shape and current().labelled:
            result.labels = labels_of(values)
        return result

    return lifted


def labels_of(values: tuple[Any, ...]) -> Any:
    """pandas aligns its operands by their axes, where NumPy goes by position."""
    found = [each.labels if type(each) is Tracer else getattr(each, "axes", None) for each in values]
    first, *others = [each for each in found if each] or [None]
    if any(
        len(each) != len(first) or not all(a.equals(b) for a, b in zip(each, first, strict=True)) for each in others
    ):
        raise TraceError("it aligns pandas objects whose indexes differ")
    return first


def raised(error: Exception) -> Exception:
    """Mark an error as one that the function raises on numbers too."""
    error.as_on_numbers = True  # type: ignore[attr-defined]
    return error


def _for_each_row(build: Callable[..., Node], values: tuple[Any, ...]) -> "Tracer":
    loop = current().loop
    nodes = [value.node if type(value) is Tracer and value.loop is loop else node_of(value) for value in values]
    if any(each.shape and not getattr(value, "loop", None) for each, value in zip(nodes, values, strict=True)):
        raise TraceError("it mixes one row of a loop with an array")
    return Tracer(build(*nodes), loop)


def _operator(build: Callable[[Node, Node], Node], symbol: str = "") -> tuple[Any, Any]:
    lifted = lift(build)

    def forward(self: Any, other: Any) -> Any:
        if type(self) is not type(other) and float not in (type(self), type(other)):
            if isinstance(other, Wrapper):
                return NotImplemented
            if is_complex(self) or is_complex(other):
                return COMPLEX[0].call(_UFUNCS.get(symbol, build.__name__), (self, other))
        if other is None or type(other) is str:
            return NotImplemented
        if symbol in ("*", "==", "!=") and _is_list_and_number(self, other):
            raise TraceError("it repeats a list, or compares one with a number")
        if (
            symbol == "/"
            and type(other) is Tracer
            and current().catches
            and not (other.shape or is_continuous(other.node))
        ):
            if other == 0:
                raise raised(ZeroDivisionError("division by zero"))
        result = lifted(self, other)
        if type(self) is not type(other) and float not in (type(self), type(other)):
            if symbol not in integers.NEVER_WRAP:
                integers.check_arrays((self, other), Tracer)
        if not result.node.varies and symbol:
            result = _of_parameters(symbol, result, self, other)
        if result.node.whole and current().narrow:
            result = integers.promote(result, (self, other))
        result.origin = symbol, self, other
        return result

    return forward, lambda self, other: forward(other, self)


def _of_parameters(symbol: str, result: "Tracer", a: "Value", b: "Value") -> "Tracer":
    """An operator's result that holds no x."""
    if result.node.op == CONSTANT:
        return result
    if symbol == "==" and result.shape:
        groups, label = sorted((node_of(a), node_of(b)), key=lambda each: not each.shape)
        if groups.op == CONSTANT and groups.defined and not label.shape:
            lookups.note_segment(result.node, functools.partial(lookups.segment_of_group, groups.detail, label))
    return recorded(_OPERATORS[symbol], (a, b), result)


def recorded(function: Callable[..., object], args: Sequence[object], result: "Tracer") -> "Tracer":
    """With the call as it was typed, if that is on single numbers that hold no x."""
    trace = current()
    if not trace.recording or type(result) is not Tracer or result.node.varies or result.node.shape:
        return result
    if not all(
        not each.node.shape if type(each) is Tracer else isinstance(each, int | float | np.number) for each in args
    ):
        return result
    operands = [each.node if type(each) is Tracer else each for each in args]
    return Tracer(calls.as_typed(function, operands, result.node, trace.jitted))


def unrecorded(rule: Callable[..., "Tracer"], *args: object, **options: object) -> "Tracer":
    """A rule's own steps are not the user's."""
    trace = current()
    before, trace.recording = trace.recording, False
    try:
        return rule(*args, **options)
    finally:
        trace.recording = before


def _is_list_and_number(a: Any, b: Any) -> bool:
    return (isinstance(a, list | tuple) and not b.shape) or (isinstance(b, list | tuple) and not a.shape)


def _unary(build: Callable[[Node], Node]) -> Callable[["Tracer"], "Tracer"]:
    lifted = lift(build)
    return lambda self: integers.promote(lifted(self), (self,)) if current().narrow else lifted(self)


def _add(a: Node, b: Node) -> Node:
    """NumPy adds two arrays of truth values by `or`."""
    return logic.select(a, constant(True), b) if a.boolean and b.boolean and (a.shape or b.shape) else algebra.add(a, b)


def _in_place(operator: Callable[[Any, Any], Any]) -> Any:
    def change(self: "Tracer", other: Any) -> Any:
        return self.write(operator(self, other).node) if self.shape else operator(self, other)

    return change


def _rule(name: str) -> tuple[Any, Any]:
    def forward(a: Any, b: Any) -> Any:
        return CALLING["function"](getattr(np, name), (a, b), {})

    return forward, lambda self, other: forward(other, self)


def _logical(build: Callable[[Node, Node], Node]) -> Any:
    def checked(a: Node, b: Node) -> Node:
        if not (a.boolean and b.boolean):
            raise TraceError("it works on the bits of a number")
        return build(a, b)

    return _operator(checked)[0]


class Tracer:
    """`loop` is set if it has a value for each row of a loop, where it passes for a scalar.

    `origin` holds the operator and the operands that made it, by which a loop finds its running totals.
    `labels` are the axes that it would have in pandas. If it is made by indexing or reshaping, `source` has that tracer
    and that move, and is among its `views`.
    """

    origin: tuple[str, Any, Any] | None = None
    labels: Any = None
    source: Any = None
    views: tuple["Tracer", ...] = ()
    truncates = False  # whether it would be an array of integers
    __array_priority__ = __pandas_priority__ = 1e6
    dtype: np.dtype = np.dtype(np.float64)  # or that of the integers that it is made from

    def __init__(self, node: Node, loop: "Loop | None" = None) -> None:
        self.node, self.loop = node, loop

    __add__, __radd__ = _operator(_add, "+")
    __sub__, __rsub__ = _operator(algebra.subtract, "-")
    __mul__, __rmul__ = _operator(algebra.multiply, "*")
    __truediv__, __rtruediv__ = _operator(algebra.divide, "/")
    __pow__, __rpow__ = _operator(algebra.power, "**")
    __lt__, __gt__ = _operator(logic.less, "<")
    __le__, __ge__ = _operator(logic.less_equal, "<=")
    __eq__ = _operator(logic.equal, "==")[0]
    __ne__ = _operator(lambda a, b: logic.negation(logic.equal(a, b)), "!=")[0]
    __and__ = __rand__ = _logical(lambda a, b: logic.select(a, b, constant(False)))
    __or__ = __ror__ = _logical(lambda a, b: logic.select(a, constant(True), b))
    __xor__ = __rxor__ = _logical(lambda a, b: logic.select(a, logic.negation(b), b))
    __iadd__, __isub__, __imul__, __itruediv__, __ipow__ = map(
        _in_place, (__add__, __sub__, __mul__, __truediv__, __pow__)
    )
    __iand__, __ior__ = map(_in_place, (__and__, __or__))
    __floordiv__, __rfloordiv__ = _rule("floor_divide")
    __mod__, __rmod__ = _rule("remainder")
    __ifloordiv__, __imod__ = map(_in_place, (__floordiv__, __mod__))
    __matmul__, __rmatmul__ = _rule("matmul")
    __neg__, __abs__, __floor__ = _unary(algebra.negate), _unary(algebra.absolute), lift(algebra.floor)

    def __invert__(self) -> Any:
        return self ^ True

    def __pos__(self) -> "Tracer":
        return self

    def __round__(self, digits: int | None = None) -> Any:
        return recorded(round, (self, digits or 0), unrecorded(RULES["builtins.round"], self, digits or 0))

    def __hash__(self) -> int:
        if current().discrete or self.node is not current().variable:
            raise TraceError("it looks up a value made from x or a parameter in a dict or a set")
        return id(self)  # so a memo misses, as it does for all but a few floats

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
        return Tracer.__name__  # by which an error that quotes this text is known

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        return CALLING["ufunc"](ufunc, method, inputs, out, options)

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> Any:
        return CALLING["function"](function, args, options)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.loop else self.node.shape

    def __getattr__(self, name: str) -> Any:
        if name in _AS_METHODS or name in _METHODS:
            named = {"ddof": 1} if self.labels and name in ("var", "std") else {}
            rule = RULES[_METHODS.get(name, name)]
            return lambda *args, **options: CALLING["with types"](rule, (self, *args), named | options, name)
        if name in ("size", "ndim", "T"):
            return RULES["transpose" if name == "T" else name](self)
        if name in ("values", "real"):
            return self.unlabelled() if name == "values" else self
        if name in ("to_numpy", "copy", "flatten"):
            return {"to_numpy": self.unlabelled, "copy": self.alias, "flatten": lambda: self.ravel().alias()}[name]
        raise AttributeError(name) if name.startswith("_") else TraceError(f"it uses .{name} of a value made from x")

    def alias(self) -> "Tracer":
        """The same values, in an array of their own."""
        made = Tracer(self.node, self.loop)
        made.labels, made.truncates, made.dtype = self.labels, self.truncates, self.dtype
        return made

    def unlabelled(self) -> "Tracer":
        return integers.with_type(Tracer(self.node), self.dtype) if self.labels else self

    def write(self, node: Node, origin: object = None) -> "Tracer":
        """Change it in place, and with it all that shares its memory."""
        if current().loop or self.truncates or node.shape != self.node.shape:
            raise TraceError("it changes an array in a loop over rows, or one of integers")
        self.node = node
        for view in self.views:
            if view is not origin and view.shape and _shares_memory(self, view.source[1]):
                view.write(arrays.rearrange(node, view.source[1]), self)
        if self.source and self.source[0] is not origin and _shares_memory(*self.source):
            base, move = self.source
            places = np.full(base.shape, -1)
            move(places)[...] = np.arange(math.prod(self.shape)).reshape(self.shape)
            base.write(placed(places, self, base), self)
        return self

    def astype(self, dtype: Any) -> Any:
        kind = np.dtype(dtype)
        if kind in (np.float16, np.float32, np.complex64):
            raise TraceError("it computes in single precision")
        if kind.kind == "c":
            return COMPLEX[0](self, 0.0, 1)
        if kind.kind == "b":
            return self != 0
        made = CALLING["with types"](RULES["trunc"], (self,), {}, "int") if kind.kind in "iu" else self.alias()
        return integers.cast(made, kind)

    def item(self) -> "Tracer":
        return self.rearranged(lambda array: array.reshape(())) if self.shape else self

    def rearranged(self, move: Callable[[np.ndarray], Any]) -> "Tracer":
        made = Tracer(arrays.rearrange(node_of(self), move))
        made.dtype = self.dtype
        if made.shape:
            made.source, self.views = (self, move), (*self.views, made)
        return made

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("object of type 'float' has no len()")
        return self.shape[0]

    def __iter__(self) -> Iterator["Tracer"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: object) -> Any:
        return INDEXING["get"](self, key)

    def __setitem__(self, key: object, value: object) -> None:
        INDEXING["set"](self, key, value)


Value = Tracer | np.ndarray | float  # what a rule takes for a number or an array


def placed(places: np.ndarray, value: object, otherwise: Tracer) -> Node:
    """The elements of `value` that `places` names, and where that is -1, `otherwise`."""
    moved = arrays.rearrange(each, lambda array: array.reshape(-1)[places]) if (each := node_of(value)).shape else each
    return logic.select(constant(places >= 0), moved, node_of(otherwise))


def _shares_memory(base: Tracer, move: Callable[[np.ndarray], Any]) -> bool:
    return np.may_share_memory(array := np.empty(base.shape, bool), move(array))
