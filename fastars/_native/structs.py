"""Named views of preallocated memory, read and written alike from Python and from kernels.

In Python a struct is a ctypes structure laid over a NumPy array. In a kernel it is a bare
pointer, so passing it about counts no references, and an exception leaks nothing.
"""

import ctypes
import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, intrinsic, lower_builtin, models, register_model, unbox

from .calls import DEFAULT, OVERRIDING, replaceable, touches_only

Item = TypeVar("Item")
Word = np.uint64
INT = ir.IntType(64)

# Every field takes eight bytes, so that no struct has padding.
_SCALARS: dict[Any, tuple[Any, Any]] = {
    float: (ctypes.c_double, types.float64),
    int: (ctypes.c_int64, types.int64),
    Word: (ctypes.c_uint64, types.uint64),
}
_WRITABLE = 1  # PyBUF_WRITABLE, which asks for contiguous memory too
_LAYOUTS: dict[str, type["Struct"]] = {}


class Struct(ctypes.Structure):
    """Base of the classes that `struct` lays out. `SETTINGS` names the fields that an entry may fix.

    With `LANES`, each field has room behind it for the same field of so many structs in all, which lie eight
    bytes apart. A loop over these lanes then compiles to vector instructions.
    """


class Rows(Struct, Generic[Item]):
    """`length` items in a row, from `address` on. Kernels index it; Python passes an array for it."""

    _fields_ = (("address", ctypes.c_int64), ("length", ctypes.c_int64))
    address: int
    length: int

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> Item: ...
        def __setitem__(self, index: int, item: Item) -> None: ...


_LAYOUTS["Rows"] = Rows
Layout = TypeVar("Layout", bound=Struct)


def struct(cls: type[Layout]) -> type[Layout]:
    """Lay out the annotated fields of a class: floats, tuples of them, ints, words, other structs and rows."""
    fields, gap = [], getattr(cls, "LANES", 1) - 1
    for name, hint in cls.__annotations__.items():
        fields.append((name, _ctype(hint)))
        if gap and hint in _SCALARS:
            fields.append((f"_{name}_of_other_lanes", ctypes.c_double * gap))
    cls._fields_ = fields
    if _LAYOUTS.setdefault(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"numba knows a struct by its name, and {cls.__name__} is taken.")
    return cls


def _ctype(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return ctypes.c_double * len(get_args(hint))
    return _SCALARS[hint][0] if hint in _SCALARS else get_origin(hint) or hint


class StructType(types.Type):
    """numba's type for a pointer to a struct. `item` is the type of the items of `Rows`."""

    def __init__(self, layout: str, item: Any = None, stride: int = 0) -> None:
        self.layout, self.item, self.stride = layout, item, stride
        super().__init__(f"fastars.{layout}" + (f"[{item}]" if item else ""))

    def field(self, name: str) -> Any:
        hint = _LAYOUTS[self.layout].__annotations__.get(name)
        return hint and numba_type(hint)


@functools.cache
def numba_type(hint: Any) -> Any:
    """The numba type that an annotation stands for."""
    if hint in _SCALARS:
        return _SCALARS[hint][1]
    if hint is None or hint is bool:
        return types.boolean if hint else types.none
    if get_origin(hint) is tuple:
        return types.Tuple([numba_type(item) for item in get_args(hint)])
    if get_origin(hint) is Rows:
        (item,) = get_args(hint)
        return StructType("Rows", numba_type(item), ctypes.sizeof(_ctype(item)))
    return StructType(hint.__name__)


def size_of(owner: StructType) -> int:
    return ctypes.sizeof(_LAYOUTS[owner.layout])


def field_names(owner: StructType) -> list[str]:
    return list(_LAYOUTS[owner.layout].__annotations__)


register_model(StructType)(models.OpaqueModel)


class Fields:
    """The fields of a struct, for code that writes LLVM instructions."""

    def __init__(self, context: Any, builder: Any, owner: StructType, pointer: Any) -> None:
        self.context, self.builder, self.owner, self.base = context, builder, owner, pointer

    def pointer(self, name: str) -> Any:
        offset = getattr(_LAYOUTS[self.owner.layout], name).offset
        start = self.builder.gep(self.base, [INT(offset)], inbounds=True)
        kind = self.owner.field(name)
        if isinstance(kind, StructType):
            return start
        return self.builder.bitcast(start, self.context.get_value_type(kind).as_pointer())

    def __getitem__(self, name: str) -> Any:
        kind = self.owner.field(name)
        if isinstance(kind, StructType):
            return Fields(self.context, self.builder, kind, self.pointer(name))
        if name not in getattr(_LAYOUTS[self.owner.layout], "SETTINGS", ()):
            return self._load(name)

        def load(builder: Any) -> None:
            builder.ret(Fields(self.context, builder, self.owner, builder.function.args[0])._load(name))

        return self.builder.call(
            _setting(self.context, self.builder.module, self.owner, name, load, DEFAULT), [self.base]
        )

    def __setitem__(self, name: str, value: Any) -> None:
        touches_only(self.builder.store(value, self.pointer(name)), f"{self.owner.layout}.{name}")

    def _load(self, name: str) -> Any:
        return touches_only(self.builder.load(self.pointer(name)), f"{self.owner.layout}.{name}")


def _setting(context: Any, module: Any, owner: StructType, name: str, body: Any, linkage: str) -> Any:
    kind = ir.FunctionType(context.get_value_type(owner.field(name)), [cgutils.voidptr_t])
    return replaceable(module, f"fastars.{owner.layout}.{name}", kind, body, linkage)


def fix_setting(context: Any, module: Any, path: str, value: float) -> None:
    """Make one of a struct's `SETTINGS` read as a constant throughout a module."""
    layout, name = path.split(".")

    def constant(builder: Any) -> None:
        builder.ret(builder.function.function_type.return_type(value))

    _setting(context, module, StructType(layout), name, constant, OVERRIDING)


def on_stack(context: Any, builder: Any, owner: StructType) -> Fields:
    """A new struct in the frame of the function being built."""
    with builder.goto_entry_block():
        words = builder.alloca(ir.ArrayType(INT, ctypes.sizeof(_LAYOUTS[owner.layout]) // 8))
        words.align = 64 if words.type.pointee.count > 256 else 8  # so that no vector of lanes straddles cache lines
    return Fields(context, builder, owner, builder.bitcast(words, cgutils.voidptr_t))


@extending.infer_getattr
class _FieldTyping(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        return owner.field(name)


@extending.lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> Any:
    field = Fields(context, builder, owner, pointer)[name]
    return field.base if isinstance(field, Fields) else field


@extending.lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    owner, given = signature.args
    fields, kind = Fields(context, builder, owner, args[0]), owner.field(name)
    if isinstance(kind, StructType):
        _copy(builder, fields.pointer(name), args[1], ctypes.sizeof(_LAYOUTS[kind.layout]))
    else:
        fields[name] = context.cast(builder, args[1], given, kind)


def _copy(builder: Any, target: Any, source: Any, size: int) -> None:
    cgutils.raw_memcpy(builder, target, source, INT(size), 1, align=8)


@extending.type_callable(operator.getitem)
def _type_get_row(context: Any) -> Any:
    return lambda rows, index: rows.item if isinstance(rows, StructType) else None


@extending.type_callable(operator.setitem)
def _type_set_row(context: Any) -> Any:
    return lambda rows, index, item: types.none if isinstance(rows, StructType) else None


def row_pointer(context: Any, builder: Any, owner: StructType, pointer: Any, index: Any) -> Any:
    """A byte pointer to one row. With NUMBA_BOUNDSCHECK=1 the index is checked, as an array's is."""
    rows = Fields(context, builder, owner, pointer)
    if config.BOUNDSCHECK:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, rows["length"])):
            context.call_conv.return_user_exc(builder, IndexError, (f"{owner}: index is out of bounds",))
    first = builder.inttoptr(rows["address"], cgutils.voidptr_t)
    return builder.gep(first, [builder.mul(index, INT(owner.stride))])


@lower_builtin(operator.getitem, StructType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    owner = signature.args[0]
    row = row_pointer(context, builder, owner, *args)
    if isinstance(owner.item, StructType):
        return row
    return builder.load(builder.bitcast(row, context.get_value_type(owner.item).as_pointer()), align=1)


@lower_builtin(operator.setitem, StructType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    owner, _, given = signature.args
    row = row_pointer(context, builder, owner, *args[:2])
    if isinstance(owner.item, StructType):
        _copy(builder, row, args[2], owner.stride)
    else:
        value = context.cast(builder, args[2], given, owner.item)
        builder.store(value, builder.bitcast(row, value.type.as_pointer()), align=1)
    return context.get_dummy_value()


@unbox(StructType)
def _from_buffer(owner: StructType, obj: Any, c: Any) -> Any:
    """A ctypes struct, or a contiguous writable array for `Rows`. The caller keeps it alive."""
    view = c.pyapi.alloca_buffer()
    flag = ir.IntType(32)
    kind = ir.FunctionType(flag, [c.pyapi.pyobj, view.type, flag])
    get_buffer = cgutils.get_or_insert_function(c.builder.module, kind, "PyObject_GetBuffer")
    failed = cgutils.is_not_null(c.builder, c.builder.call(get_buffer, [obj, view, flag(_WRITABLE)]))
    words = c.builder.bitcast(view, INT.as_pointer())
    start, size = (c.builder.load(c.builder.gep(words, [INT(i)])) for i in (0, 2))  # view.buf, view.len
    pointer = c.builder.inttoptr(start, cgutils.voidptr_t)
    if owner.item is not None:
        rows = on_stack(c.context, c.builder, owner)
        rows["address"] = start
        rows["length"] = c.builder.sdiv(size, INT(owner.stride))
        pointer = rows.base
    return NativeValue(pointer, is_error=failed, cleanup=lambda: c.pyapi.release_buffer(view))


@intrinsic
def address_of(typingctx: Any, owner: Any) -> Any:
    """The address of a struct."""
    return types.int64(owner), lambda context, builder, signature, args: builder.ptrtoint(args[0], INT)


def viewer(layout: type[Layout]) -> Callable[[int], Layout]:
    """A function for kernels that gives the struct at an address."""

    @intrinsic
    def view(typingctx: Any, address: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], cgutils.voidptr_t)

        return numba_type(layout)(types.int64), codegen

    return view


def local(layout: type[Layout]) -> Callable[[], Layout]:
    """A function for kernels that gives an uninitialised struct in its caller's frame, or in registers."""

    @intrinsic
    def make(typingctx: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return on_stack(context, builder, signature.return_type).base

        return numba_type(layout)(), codegen

    return make


def stack_storage(size: int) -> Callable[[], int]:
    """A function for kernels that gives the address of `size` uninitialised bytes in its caller's frame."""

    @intrinsic
    def reserve(typingctx: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            with builder.goto_entry_block():
                storage = builder.alloca(INT, size=size // 8)
                storage.align = 64  # a cache line
                return builder.ptrtoint(storage, INT)

        return types.int64(), codegen

    return reserve


def rows_at(item: type[Item]) -> Callable[[int, int], Rows[Item]]:
    """A function for kernels that gives the rows at an address, of a length. The view lies in its caller's frame."""

    @intrinsic
    def view(typingctx: Any, address: Any, length: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            rows = on_stack(context, builder, signature.return_type)
            rows["address"], rows["length"] = args
            return rows.base

        return numba_type(Rows[item])(types.int64, types.int64), codegen  # type: ignore[valid-type]

    return view


floats_at, ints_at = rows_at(float), rows_at(int)


def address_in(array: Any) -> int:
    """Of the first item. NumPy's own `ctypes` takes five times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def point_at(rows: Rows[Any], array: np.ndarray) -> None:
    """The caller keeps the array alive."""
    rows.address, rows.length = array.ctypes.data, array.size


def dtype_of(layout: type[Struct]) -> np.dtype:
    """For a struct of floats and ints. A plain `int` would be C's long under NumPy 1, which Windows makes 32 bits."""
    return np.dtype([(name, np.int64 if kind is int else np.float64) for name, kind in layout.__annotations__.items()])
