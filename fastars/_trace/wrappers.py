"""Values made of tracers that are no arrays of real numbers."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._graph.nodes import TraceError
from . import integers
from .registry import RULES

if TYPE_CHECKING:
    from .tracer import Tracer


def is_complex(value: object) -> bool:
    return isinstance(value, complex) or (isinstance(value, np.ndarray) and value.dtype.kind == "c")


class Wrapper(np.lib.mixins.NDArrayOperatorsMixin):
    """Every function reaches it by name, through `call`."""

    __array_priority__ = __pandas_priority__ = 2e6

    @classmethod
    def call(cls, name: str, args: Any) -> Any:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if options or method != "__call__" or (out and out[0] is not self):
            raise TraceError(f"it calls {ufunc.__name__} with options, on complex or masked values")
        return self.call(ufunc.__name__, inputs)

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> Any:
        return self.call(function.__name__ + " with options" * bool(options), args)

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TraceError("it needs complex or masked values as plain numbers")

    __bool__ = __float__ = __array__

    def sum(self) -> Any:
        return self.call("sum", (self,))

    def prod(self) -> "Tracer":
        return self.call("prod", (self,))


class Masked(Wrapper):
    """The elements or rows that a condition picks. All are computed; the mask counts in a sum or an assignment."""

    def __init__(self, whole: "Tracer", mask: "Tracer") -> None:
        if np.shape(whole)[: len(mask.shape)] != mask.shape or np.ndim(whole) > max(len(mask.shape), 2):
            raise TraceError("it picks rows by a value made from x")
        self.whole, self.mask = RULES["copy"](whole), mask.unlabelled().alias()
        self.whole.labels = getattr(whole, "labels", None)
        integers.with_type(self.whole, whole.dtype)

    @property
    def shape(self) -> tuple[object, ...]:
        return RULES["sum"](RULES["where"](self.mask, 1.0, 0.0)), *self.whole.shape[len(self.mask.shape) :]

    @property
    def size(self) -> "Tracer":
        return math.prod(self.shape)  # type: ignore[arg-type, return-value]

    def mean(self) -> "Tracer":
        if self.whole.labels and not self.whole.node.defined:
            raise TraceError("it takes the mean of picked rows of a Series that may hold NaN")
        return self.sum() / self.size

    def to_numpy(self) -> "Masked":
        return Masked(self.whole.unlabelled(), self.mask)

    values = property(to_numpy)

    def __getitem__(self, key: object) -> "Masked":
        """Some columns of its rows, or those of its elements that a further condition picks."""
        if type(key) is Masked and key.mask.node is self.mask.node and key.whole.node.boolean:
            return Masked(self.whole, self.mask & key.whole.unlabelled())
        if type(key) is tuple and key[:1] == (slice(None),) and len(self.whole.shape) > len(self.mask.shape) == 1:
            return Masked(self.whole[key], self.mask)
        raise TraceError("it indexes elements that a value made from x or a parameter has picked")

    def dot(self, other: object) -> "Tracer | Masked":
        return self.call("dot", (self, other))

    @staticmethod
    def map(function: Callable[..., "Tracer"], args: Sequence[object]) -> "Tracer | Masked":
        """An elementwise function, on values of which any number are masked alike."""
        masked = [each for each in args if type(each) is Masked]
        if not masked:
            return function(*args)
        mask, shape = masked[0].mask, masked[0].whole.shape
        others = [
            np.empty(len(each)) if isinstance(each, list | tuple) else each for each in args if type(each) is not Masked
        ]
        alike = all(each.mask.node is mask.node and each.whole.shape == shape for each in masked)
        if not alike or any(len(getattr(each, "shape", ())) > len(shape) - len(mask.shape) for each in others):
            raise TraceError("it mixes elements that a value made from x or a parameter has picked with other arrays")
        return Masked(function(*[each.whole if type(each) is Masked else each for each in args]), mask)

    @classmethod
    def call(cls, name: str, args: Any) -> Any:
        first = next(each for each in args if type(each) is Masked)
        by_rows = len(first.whole.shape) > len(first.mask.shape)
        if name in ("sum", "nansum") and len(args) == 1:
            terms = first.whole.unlabelled()
            if name == "nansum" or first.whole.labels:  # pandas leaves NaN out too
                terms = RULES["nansum"](terms if by_rows else terms[..., None], -1)
            elif by_rows:
                terms = terms.sum(1)
            return RULES["sum"](RULES["where"](first.mask, terms, 0.0))
        if name == "prod" and len(args) == 1 and first.whole.node.low >= 0.0:
            return RULES["exp"](np.log(first).sum())
        if name in ("size", "mean") and len(args) == 1:
            return first.size if name == "size" else first.mean()
        if name in ("dot", "matmul") and not by_rows:
            products = args[0] * args[1]
            return integers.promote(products.to_numpy().sum(), (products.whole,))
        if name in ("dot", "matmul") and first is args[0] and type(args[1]) is not Masked and np.ndim(args[1]) == 1:
            return Masked(first.whole @ args[1], first.mask)
        function = getattr(np, name, None) or getattr(sys.modules.get("scipy.special"), name, None)
        if not (
            (isinstance(function, np.ufunc) and function.signature is None) or (name == "where" and len(args) == 3)
        ):
            raise TraceError(f"it calls {name} on elements that a value made from x has picked")
        return cls.map(function, args)  # type: ignore[arg-type]


def gathered(array: "Tracer | np.ndarray", key: object) -> Masked | None:
    """`array[key]`, if the key begins with picked indexes, as `b[item[person == j]]` does."""
    rows, *rest = key if type(key) is tuple and key else (key,)
    if type(rows) is not Masked:
        return None
    plain = all(type(each) in (int, slice) for each in rest)
    if rows.whole.node.boolean or len(rows.whole.shape) != 1 or not plain:
        raise TraceError("it indexes by elements that a value made from x or a parameter has picked")
    return Masked(array[(rows.whole.unlabelled(), *rest)], rows.mask)  # type: ignore[arg-type]
