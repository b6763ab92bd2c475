"""Values made of tracers that are no arrays of real numbers."""

import sys
from typing import Any

import numpy as np

from .._graph.nodes import TraceError
from .registry import RULES


def is_complex(value: Any) -> bool:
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


class Masked(Wrapper):
    """The elements that a condition on x picks. All are computed; the mask counts in a sum or an assignment."""

    def __init__(self, whole: Any, mask: Any) -> None:
        if np.shape(whole) != mask.shape:
            raise TraceError("it picks rows by a value made from x")
        self.whole, self.mask = RULES["copy"](whole), mask.alias()

    @classmethod
    def call(cls, name: str, args: Any) -> Any:
        mask = next(each.mask for each in args if type(each) is Masked)
        if name == "sum" and len(args) == 1:
            return RULES["sum"](RULES["where"](mask, args[0].whole, 0.0))
        function = getattr(np, name, None) or getattr(sys.modules.get("scipy.special"), name, None)
        alike = all(each.mask.node is mask.node if type(each) is Masked else not np.shape(each) for each in args)
        if not (alike and isinstance(function, np.ufunc) and function.signature is None):
            raise TraceError(f"it calls {name} on elements that a value made from x has picked")
        return Masked(
            function(*[getattr(each, "whole", each) if type(each) is Masked else each for each in args]), mask
        )
