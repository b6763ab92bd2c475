"""The shim: a few instructions that give any jitted density the engine's one calling convention.

    shim(x, args, row) -> (value, slope, 1.0 if there is a slope else 0.0)

`args` is the address of the packed argument tuple. `row` is the address of the eight-byte cells
that `draw_each` passes ahead of it.
"""

import contextlib
import functools
import inspect
import numbers
import uuid
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import TypingError, types
from numba.core import cgutils
from numba.core import ir as numba_ir
from numba.core.callconv import RETCODE_EXC, RETCODE_OK
from numba.core.ccallback import CFunc
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import fold_arguments
from numba.extending import intrinsic

from .calls import call, checked, function_type, touches_only
from .interrupts import holding_ctrl_c
from .python import EVALUATION
from .structs import INT

SHIM = EVALUATION(types.float64, types.int64, types.int64)
SLOPES_UNKNOWN, NO_SLOPES, SLOPES = range(3)  # a function that is not jitted tells only when it is called
_REAL = (types.Float, types.Integer)


class UnusableDensity(TypingError):
    """A jitted density returns the wrong kind of thing."""


class CompiledDensity(NamedTuple):
    """Compiled user functions, and the types of the arguments that follow `x`."""

    logpdf: Any
    dlogpdf: Any
    cells: tuple[Any, ...]
    args: Any
    variable: Any  # float64; or int64, for a mass function

    @property
    def slopes(self) -> int:
        return SLOPES if self.dlogpdf is not None or _is_pair(self.logpdf.signature.return_type) else NO_SLOPES


def compile_density(
    name: str, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...], args: Any, discrete: bool = False
) -> CompiledDensity:
    """Compile the two dispatchers for these argument types, and check what they return."""
    kinds = (types.int64 if discrete else types.float64, *cells, *args)
    value = _compile(name, logpdf, kinds)
    returned = value.signature.return_type
    if _is_pair(returned) and dlogpdf is not None:
        raise UnusableDensity(f"{name} returns (value, slope), so leave dlogpdf out.")
    if not (_is_number(returned) or _is_pair(returned)):
        raise UnusableDensity(f"{name} must return a number or (value, slope), not {returned}.")
    slope = None if dlogpdf is None else _compile("dlogpdf", dlogpdf, kinds)
    if slope is not None and not _is_number(slope.signature.return_type):
        raise UnusableDensity(f"dlogpdf must return a number, not {slope.signature.return_type}.")
    return CompiledDensity(value, slope, cells, args, kinds[0])


def _compile(name: str, dispatcher: Any, kinds: tuple[Any, ...]) -> Any:
    try:
        inspect.signature(dispatcher.py_func).bind(*kinds)
    except TypeError as error:
        call = f"{name} is called as {name}(x, *args), and args holds {len(kinds) - 1} values"
        raise UnusableDensity(f"{call}: {error}. Only a tuple unpacks.") from None
    with _without_fastmath(), holding_ctrl_c():
        signature = dispatcher.typingctx.resolve_function_type(types.Dispatcher(dispatcher), kinds, {})
    if signature is None:
        raise UnusableDensity(f"{name} has no signature for x and args of the types {kinds}.")
    if signature.args[0] == types.float32 or (
        isinstance(signature.args[0], types.Integer) and kinds[0] == types.float64
    ):
        raise UnusableDensity(f"{name} must take x as a float64, not as {signature.args[0]}.")
    return dispatcher.overloads[signature.args]._replace(signature=signature)


def _without_fastmath() -> Any:
    """A function inherits fastmath from the caller that first compiles it, which would make -inf mean nothing."""
    if (flags := ConfigStack.top_or_none()) is None:
        return contextlib.nullcontext()
    flags = flags.copy()
    flags.fastmath = False
    return ConfigStack().enter(flags)


def has_fixed_signatures(dispatcher: Any) -> bool:
    return not getattr(dispatcher, "_can_compile", True)


def uses_threads(dispatcher: Any) -> bool:
    """Whether it, or a function that it calls, was compiled with parallel=True."""
    libraries = [compiled.library for compiled in dispatcher.overloads.values()]
    if any(compiled.reload_init for compiled in dispatcher.overloads.values()):
        return True
    return any("numba_parallel_for" in library.get_llvm_str() for library in libraries)


def frozen_globals(dispatcher: Any) -> dict[str, Any]:
    """The numbers and arrays that a function's names stood for when it was compiled. numba's cache keeps no record."""
    frozen: dict[str, Any] = {}
    for compiled in dispatcher.overloads.values():
        annotation = compiled.type_annotation
        if annotation is not None and not isinstance(annotation, str):
            frozen |= _globals_in(annotation)
    return frozen


@functools.lru_cache(maxsize=1024)
def _globals_in(annotation: Any) -> dict[str, Any]:
    values = [line.value for block in annotation.blocks.values() for line in block.find_insts(numba_ir.Assign)]
    named = [each for each in values if isinstance(each, numba_ir.Global | numba_ir.FreeVar)]
    return {each.name: each.value for each in named if isinstance(each.value, numbers.Number | np.ndarray | tuple)}


def is_c_function(function: Any) -> bool:
    """Whether it is a @cfunc or a @vectorize function, which jitted code can call though it is no dispatcher."""
    return isinstance(function, CFunc) or (type(function).__name__ == "DUFunc")


def _is_number(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.Array) else kind, _REAL)


def _is_pair(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple) and len(kind) == 2 and all(map(_is_number, kind))


def define_shim(context: Any, module: Any, density: CompiledDensity) -> Any:
    """Link the shim into an LLVM module; gives its address. It is made apart, out of reach of the caller's fastmath."""
    name, kind = f"fastars.shim.{uuid.uuid4().hex}", function_type(context, SHIM)
    library = context.codegen().create_library(name)
    own = library.create_ir_module(name)
    with context.push_code_library(library), _without_fastmath():
        _write_shim(context.subtarget(fastmath=False), ir.Function(own, kind, name), density)
    library.add_ir_module(own)
    context.add_linking_libs([library])
    return ir.Function(module, kind, name).ptrtoint(INT)


def _write_shim(context: Any, shim: Any, density: CompiledDensity) -> None:
    builder = ir.IRBuilder(shim.append_basic_block())
    context.call_conv.init_call_helper(builder)
    x, packed, row = context.call_conv.decode_arguments(builder, SHIM.args, shim)

    given = [(density.variable, context.cast(builder, x, types.float64, density.variable))]
    for i, cell in enumerate(density.cells):
        pointer = builder.inttoptr(builder.add(row, INT(8 * i)), context.get_data_type(cell).as_pointer())
        given.append((cell, context.unpack_value(builder, cell, pointer)))
    args = builder.load(builder.inttoptr(packed, context.get_value_type(density.args).as_pointer()))
    given += zip(density.args, cgutils.unpack_tuple(builder, args, len(density.args)), strict=True)

    def finish(*evaluation: Any) -> None:
        context.call_conv.return_value(builder, context.make_tuple(builder, EVALUATION, evaluation))

    double = ir.DoubleType()
    numbers = _call(context, builder, density.logpdf, given)
    if density.dlogpdf is not None:
        with cgutils.if_unlikely(builder, builder.fcmp_unordered("==", numbers[0], double(float("-inf")))):
            finish(numbers[0], double(0.0), double(1.0))  # outside the support the slope may well raise
        numbers += _call(context, builder, density.dlogpdf, given)
    finish(*([*numbers, double(1.0)] if len(numbers) == 2 else [*numbers, double(0.0), double(0.0)]))


def _call(context: Any, builder: Any, compiled: Any, given: list[tuple[Any, Any]]) -> list[Any]:
    """Call a user's function with (type, value) pairs; gives its one or two results as floats."""
    signature = compiled.signature

    def plain(i: int, parameter: Any, pair: tuple[Any, Any]) -> Any:
        return context.cast(builder, pair[1], pair[0], signature.args[i])

    def default(i: int, parameter: Any, value: Any) -> Any:
        return context.get_constant_generic(builder, signature.args[i], value)

    def starred(i: int, parameter: Any, pairs: Any) -> Any:
        return context.make_tuple(builder, signature.args[i], [value for _, value in pairs])

    args = fold_arguments(signature.pysig, given, {}, plain, default, starred)
    context.add_linking_libs([compiled.library])
    result = context.call_internal(builder, compiled.fndesc, signature, args)
    returned = signature.return_type
    if _is_pair(returned):
        parts = zip(returned, cgutils.unpack_tuple(builder, result, 2), strict=True)
        return [_as_float(context, builder, *part) for part in parts]
    return [_as_float(context, builder, returned, result)]


def _as_float(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, types.Array):
        return context.cast(builder, value, kind, types.float64)
    array = context.make_array(kind)(context, builder, value)
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", array.nitems, INT(1))):
        context.nrt.decref(builder, kind, value)
        context.call_conv.return_user_exc(builder, TypeError, ("The density must return one number.",))
    number = context.cast(builder, builder.load(array.data), kind.dtype, types.float64)
    context.nrt.decref(builder, kind, value)
    return number


@intrinsic
def call_shim(typingctx: Any, shim: Any, x: Any, args: Any, row: Any) -> Any:
    """Call the shim at an address."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shim = builder.inttoptr(args[0], function_type(context, SHIM).as_pointer())
        status, evaluation = call(context, builder, shim, SHIM, args[1:])
        return checked(builder, touches_only(status, "the user's"), evaluation)

    return EVALUATION(types.int64, *SHIM.args), codegen


@intrinsic
def try_shim(typingctx: Any, shim: Any, x: Any, args: Any, row: Any) -> Any:
    """The value alone, or NaN if a jitted function raises. Python's own exceptions, such as Ctrl-C, pass."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shim = builder.inttoptr(args[0], function_type(context, SHIM).as_pointer())
        status, evaluation = call(context, builder, shim, SHIM, args[1:])
        with cgutils.if_unlikely(builder, builder.icmp_signed("==", status, RETCODE_EXC)):
            builder.ret(status)
        fine = builder.icmp_signed("==", status, RETCODE_OK)
        return builder.select(fine, builder.extract_value(evaluation, 0), ir.DoubleType()(float("nan")))

    return types.float64(types.int64, *SHIM.args), codegen


def pack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Copy a value to the heap. Gives a MemInfo, which keeps the value's arrays alive."""
    layout = context.get_value_type(kind)
    name = builder.module.get_unique_name("fastars.release")
    form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, cgutils.intp_t, cgutils.voidptr_t])
    release = ir.Function(builder.module, form, name)
    release.linkage = "internal"
    inner = ir.IRBuilder(release.append_basic_block())
    context.nrt.decref(inner, kind, inner.load(inner.bitcast(release.args[0], layout.as_pointer())))
    inner.ret_void()

    owner = context.nrt.meminfo_alloc_dtor(builder, cgutils.intp_t(context.get_abi_sizeof(layout)), release)
    context.nrt.incref(builder, kind, value)
    builder.store(value, builder.bitcast(context.nrt.meminfo_data(builder, owner), layout.as_pointer()))
    return owner


def binder(name: str, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...], discrete: bool) -> Any:
    """A function for jitted code, from an argument tuple to (shim, slopes, packed tuple)."""

    @intrinsic
    def bind(typingctx: Any, args: Any) -> Any:
        density = compile_density(name, logpdf, dlogpdf, cells, args, discrete)
        returned = types.Tuple([types.int64, types.int64, types.MemInfoPointer(types.voidptr)])

        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            shim = define_shim(context, builder.module, density)
            return context.make_tuple(
                builder, returned, [shim, INT(density.slopes), pack(context, builder, args, values[0])]
            )

        return returned(args), codegen

    return bind
