"""The instructions of one `draw` in a user's function: a shim, a request on the stack, and a call by address.

So it counts no references, and compiles in a fraction of a second.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from .jit import call_from_user
from .shim import CompiledDensity, define_shim
from .structs import INT, Fields, on_stack

_REAL = (types.Float, types.Integer)


def is_absent(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.Omitted | types.NoneType)


def is_real(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.Array) and kind.ndim == 0 else kind, _REAL)


class RequestWriter:
    """Writes the instructions of one call."""

    def __init__(self, context: Any, builder: Any, kinds: dict[str, Any], values: dict[str, Any], serve: Any) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, kinds, values
        self.serve = serve
        self.request = on_stack(context, builder, serve.compiled.signature.args[0])
        self.copies: list[tuple[Any, Any]] = []  # arrays to release after the call

    def emit(self, density: CompiledDensity) -> Any:
        context, builder, request = self.context, self.builder, self.request
        self._set_density(density)
        rng = cgutils.create_struct_proxy(self.kinds["rng"])(context, builder, self.values["rng"])
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(
            context, builder, rng.bit_generator
        )
        request["next_double"], request["state"] = bits.fnptr_next_double, bits.state
        request["lower"], request["upper"] = (context.get_constant(types.float64, x) for x in (-np.inf, np.inf))
        request["starts"]["length"] = INT(-1)
        for name in ("has_scale", "has_current", "numeric", "work"):
            request[name] = INT(0)
        for name in ("domain", "start", "scale", "current", "work"):
            self._if_given(name, getattr(self, f"_set_{name}"))
        return call_from_user(context, builder, self.serve, [request.base], self._release)[1]

    def _release(self) -> None:
        for kind, home in self.copies:
            self.context.nrt.decref(self.builder, kind, self.builder.load(home))

    def _if_given(self, name: str, use: Any) -> None:
        kind, value = self.kinds.get(name), self.values.get(name)
        if isinstance(kind, types.Optional):
            optional = self.context.make_helper(self.builder, kind, value)
            with self.builder.if_then(cgutils.as_bool_bit(self.builder, optional.valid)):
                use(kind.type, optional.data)
        elif not is_absent(kind):
            use(kind, value)

    def _cast(self, kind: Any, value: Any, wanted: Any = types.float64) -> Any:
        if isinstance(kind, types.Array) and is_real(kind):
            kind, value = kind.dtype, self.builder.load(self._array(kind, value).data)
        return self.context.cast(self.builder, value, kind, wanted)

    def _array(self, kind: Any, value: Any) -> Any:
        return self.context.make_array(kind)(self.context, self.builder, value)

    def _items(self, kind: Any, value: Any) -> list[tuple[Any, Any]]:
        """The members of a tuple; any other value stands alone."""
        if isinstance(kind, types.BaseTuple):
            return list(zip(kind, cgutils.unpack_tuple(self.builder, value, len(kind)), strict=True))
        return [] if isinstance(kind, types.Omitted) else [(kind, value)]

    def _stack(self, kind: Any, items: list[Any]) -> Any:
        home = cgutils.alloca_once_value(self.builder, self.context.make_tuple(self.builder, kind, items))
        return self.builder.ptrtoint(home, INT)

    def _floats(self, kind: Any, value: Any) -> tuple[Any, Any]:
        """The address and the length of the same numbers as contiguous floats."""
        if isinstance(kind, types.BaseTuple) or is_real(kind):
            items = [self._cast(*item) for item in self._items(kind, value)]
            return self._stack(types.Tuple([types.float64] * len(items)), items), INT(len(items))
        if not (isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"):
            given, kind = kind, types.float64[::1]
            value = self.context.compile_internal(self.builder, _to_array, kind(given), [value])
            home = cgutils.alloca_once(self.builder, value.type, zfill=True)
            self.builder.store(value, home)
            self.copies.append((kind, home))
        array = self._array(kind, value)
        return self.builder.ptrtoint(array.data, INT), array.nitems

    def _set_density(self, density: CompiledDensity) -> None:
        given = self._items(self.kinds["args"], self.values["args"])
        items = [self._cast(*item, wanted) for item, wanted in zip(given, density.args, strict=True)]
        self.request["shim"] = define_shim(self.context, self.builder.module, density)
        self.request["slopes"] = INT(density.slopes)
        self.request["args"] = self._stack(density.args, items)

    def _set_domain(self, kind: Any, value: Any) -> None:
        builder = self.builder
        address, length = self._floats(kind, value)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", length, INT(2))):
            self.context.call_conv.return_user_exc(builder, TypeError, ("domain must be a pair (lower, upper).",))
        bounds = builder.inttoptr(address, self.context.get_value_type(types.float64).as_pointer())
        self.request["lower"], self.request["upper"] = (builder.load(builder.gep(bounds, [INT(i)])) for i in (0, 1))

    def _set_start(self, kind: Any, value: Any) -> None:
        starts: Fields = self.request["starts"]
        starts["address"], starts["length"] = self._floats(kind, value)

    def _set_scale(self, kind: Any, value: Any) -> None:
        self.request["has_scale"], self.request["scale"] = INT(1), self._cast(kind, value)

    def _set_current(self, kind: Any, value: Any) -> None:
        self.request["has_current"], self.request["current"] = INT(1), self._cast(kind, value)

    def _set_work(self, kind: Any, value: Any) -> None:
        array = self._array(kind, value)
        self.request["work"] = self.builder.ptrtoint(array.data, INT)
        self.request["work_bytes"] = self.builder.mul(array.nitems, INT(8))


def _to_array(numbers: Any) -> Any:
    array = np.empty(len(numbers))
    for i, number in enumerate(numbers):
        array[i] = number
    return array
