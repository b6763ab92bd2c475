"""An object of Python's that users pass into their jitted code, as a pointer to its state that keeps it alive."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import NativeValue, box, infer_getattr, intrinsic, lower_builtin, models, register_model, unbox

from .interrupts import holding_ctrl_c
from .jit import call_from_user
from .python import capsule_address
from .structs import INT, Fields, row_pointer


class StreamType(types.Type):
    """Users' cached functions hold this class by its name. The object has an attribute `_address`."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"fastars.Stream[{item}]")


class FamilyStreamType(StreamType):
    """Its `next` takes a row's parameters."""

    def __init__(self, item: Any) -> None:
        super().__init__(item)
        self.name = f"fastars.FamilyStream[{item}]"


@register_model(FamilyStreamType)
@register_model(StreamType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [
            ("meminfo", types.MemInfoPointer(types.voidptr)),
            ("state", types.voidptr),
            ("owner", types.pyobject),
        ]
        super().__init__(manager, kind, members)


@unbox(StreamType)
def _unbox(kind: StreamType, obj: Any, c: Any) -> Any:
    handle = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    address = c.pyapi.object_getattr_string(obj, "_address")
    handle.state, handle.owner = c.pyapi.long_as_voidptr(address), obj
    handle.meminfo = c.pyapi.nrt_meminfo_new_from_pyobject(handle.state, obj)
    c.pyapi.decref(address)
    return NativeValue(handle._getvalue())


@box(StreamType)
def _box(kind: StreamType, value: Any, c: Any) -> Any:
    owner = cgutils.create_struct_proxy(kind)(c.context, c.builder, value).owner
    c.pyapi.incref(owner)
    c.context.nrt.decref(c.builder, kind, value)
    return owner


def register_next(refill: Callable[..., Any]) -> None:
    """Give the type a method `next`. Its state has `position` and `buffer`, and `refill` takes that state."""
    layout = refill.compiled.signature.args[0]  # type: ignore[attr-defined]

    class Next(AbstractTemplate):
        key = "fastars.Stream.next"

        def generic(self, args: Any, keywords: Any) -> Any:
            return None if args or keywords else self.this.item().replace(recvr=self.this)

    @infer_getattr
    class Methods(AttributeTemplate):
        key = StreamType

        def resolve_next(self, kind: StreamType) -> Any:
            return types.BoundFunction(Next, kind) if type(kind) is StreamType else None

    @lower_builtin(Next.key, StreamType)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = cgutils.create_struct_proxy(signature.args[0])(context, builder, args[0]).state
        fields = Fields(context, builder, layout, state)
        width = INT(getattr(signature.return_type, "count", 1))  # an item may be a tuple
        position = cgutils.alloca_once_value(builder, fields["position"])
        with cgutils.if_unlikely(
            builder, builder.icmp_unsigned(">=", builder.load(position), fields["buffer"]["length"])
        ):
            status, _ = call_from_user(context, builder, refill, [state])
            last = builder.sub(fields["buffer"]["length"], width)  # inside `try`, an error goes on from here
            builder.store(builder.select(status.is_error, last, INT(0)), position)
        at, buffer = builder.load(position), fields["buffer"]
        fields["position"] = builder.add(at, width)
        item = row_pointer(context, builder, buffer.owner, buffer.base, at)
        return builder.load(builder.bitcast(item, context.get_value_type(signature.return_type).as_pointer()))


def register_next_of_row(draw: Callable[..., Any]) -> None:
    """`draw` takes the state, the address and the number of the parameters as floats, and their `kinds`."""

    class Next(AbstractTemplate):
        key = "fastars.FamilyStream.next"

        def generic(self, args: Any, keywords: Any) -> Any:
            if keywords or not all(isinstance(each, types.Float | types.Integer | types.Boolean) for each in args):
                raise TypingError("The parameters of stream.next must be numbers, passed by position.")
            return self.this.item(*map(types.unliteral, args)).replace(recvr=self.this)

    @infer_getattr
    class Methods(AttributeTemplate):
        key = FamilyStreamType

        def resolve_next(self, kind: StreamType) -> Any:
            return types.BoundFunction(Next, kind)

    @lower_builtin(Next.key, FamilyStreamType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        handle, *given = signature.args
        state = cgutils.create_struct_proxy(signature.args[0])(context, builder, args[0]).state
        floats = [
            context.cast(builder, value, kind, types.float64) for value, kind in zip(args[1:], given, strict=True)
        ]
        row = cgutils.alloca_once_value(
            builder, context.make_tuple(builder, types.UniTuple(types.float64, len(given)), floats)
        )
        kinds = kinds_of([not isinstance(kind, types.Float) for kind in given])
        _, x = call_from_user(context, builder, draw, [state, builder.ptrtoint(row, INT), INT(len(given)), INT(kinds)])
        return context.cast(builder, x, types.float64, handle.item)


def kinds_of(integers: list[bool]) -> int:
    """A 1, and then a bit for each parameter."""
    return sum(whole << i for i, whole in enumerate([*integers[:62], True]))


GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_BITGEN_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")  # how bitgen_t starts


def compile_for_generator(dispatcher: Any) -> None:
    with holding_ctrl_c():
        dispatcher.get_call_template((GENERATOR,), {})


def addresses_of(rng: np.random.Generator) -> tuple[int, int, int]:
    """What `generator_at` takes. They do not keep the Generator alive."""
    return id(rng), id(rng.bit_generator), capsule_address(rng.bit_generator.capsule)[0]


@intrinsic
def generator_at(typingctx: Any, rng: Any, bit_generator: Any, bitgen: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        words = builder.inttoptr(args[2], INT.as_pointer())
        for i, name in enumerate(_BITGEN_FIELDS):
            setattr(bits, name, builder.load(builder.gep(words, [INT(i)])))
        bits.state_address, bits.bit_generator = bits.state, args[2]
        bits.parent = builder.inttoptr(args[1], cgutils.voidptr_t)
        generator = cgutils.create_struct_proxy(GENERATOR)(context, builder)  # with no meminfo, nothing is counted
        generator.bit_generator, generator.parent = bits._getvalue(), builder.inttoptr(args[0], cgutils.voidptr_t)
        return generator._getvalue()

    return GENERATOR(types.int64, types.int64, types.int64), codegen
