"""Calls from compiled code back into Python. They take the GIL, and pass exceptions on unchanged."""

import copy
import ctypes
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.callconv import RETCODE_EXC, excinfo_ptr_t
from numba.extending import intrinsic

from .._errors import SamplingError
from .calls import leave_raising
from .structs import INT

EVALUATION = types.UniTuple(types.float64, 3)
BYTES_HEAD = bytes.__basicsize__ - 1  # from the `id` of a bytes object to its contents


def call_by_name(context: Any, builder: Any, module: str, name: str, text: str, number: Any) -> Any:
    """Emit `module.name(text, number)`, which returns an integer that is not negative.

    It embeds no address, so the calling function can be cached on disk.
    """
    strings = [context.insert_const_string(builder.module, string) for string in (module, name, text)]
    result = builder.call(_importer(context, builder.module), [*strings, number])
    with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, result)):
        leave_raising(builder, RETCODE_EXC, excinfo_ptr_t(None))
    return result


def _importer(context: Any, module: Any) -> Any:
    """The LLVM function behind `call_by_name`. It gives -1 after an exception."""
    kind = ir.FunctionType(INT, [cgutils.voidptr_t] * 3 + [INT])
    function = cgutils.get_or_insert_function(module, kind, "fastars.call_by_name")
    if not function.is_declaration:
        return function
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    function.attributes.add("cold")
    builder = ir.IRBuilder(function.append_basic_block())
    api = context.get_python_api(builder)
    module_name, name, text, number = function.args
    result = cgutils.alloca_once_value(builder, INT(-1))
    gil = api.gil_ensure()
    found = api.import_module(module_name)
    with builder.if_then(cgutils.is_not_null(builder, found)):
        kind = ir.FunctionType(api.pyobj, [api.pyobj, api.cstring, api.cstring], var_arg=True)
        call = cgutils.get_or_insert_function(module, kind, "PyObject_CallMethod")
        returned = builder.call(call, [found, name, context.insert_const_string(module, "sL"), text, number])
        with builder.if_then(cgutils.is_not_null(builder, returned)):
            builder.store(api.long_as_longlong(returned), result)
            api.decref(returned)
        api.decref(found)
    api.gil_release(gil)
    builder.ret(builder.load(result))
    return function


@intrinsic
def call_object(typingctx: Any, function: Any, x: Any, row: Any) -> Any:
    """Call the Python object whose `id` is `function` with `(x, row)`. It returns three floats."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        api = context.get_python_api(builder)
        result = cgutils.alloca_once(builder, context.get_value_type(EVALUATION))
        gil = api.gil_ensure()
        boxed = [api.float_from_double(args[1]), api.long_from_longlong(args[2])]
        returned = api.call_function_objargs(builder.inttoptr(args[0], api.pyobj), boxed)
        for item in boxed:
            api.decref(item)
        with builder.if_then(cgutils.is_not_null(builder, returned)):
            items = [api.float_as_double(api.tuple_getitem(returned, i)) for i in range(len(EVALUATION))]
            builder.store(context.make_tuple(builder, EVALUATION, items), result)
            api.decref(returned)
        api.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, returned)):
            context.call_conv.return_exc(builder)
        return builder.load(result)

    return EVALUATION(types.int64, types.float64, types.int64), codegen


def caller(function: Any) -> Any:
    """A function for kernels that calls a module's function with no text and one integer."""

    @intrinsic
    def call(typingctx: Any, value: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call_by_name(context, builder, function.__module__, function.__name__, "", args[0])

        return types.int64(types.int64), codegen

    return call


def capsule_address(capsule: Any) -> tuple[int, str]:
    """The address and the C signature of a function that Cython exports."""
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name), name.decode()


_pending = threading.local()
_translators: list[Callable[[int], Exception]] = []


def translate_with(translator: Callable[[int], Exception]) -> None:
    """Say how the address that a kernel gives to `stash_error` becomes an exception."""
    _translators[:] = [translator]


def stash(error: Exception) -> None:
    """Keep an exception for `Relay` to raise."""
    _pending.error = copy.copy(error)  # without its traceback
    if sys._getframe(1).f_back is None:  # called back on a thread of prange's, where numba drops exceptions
        warnings.warn(f"A draw under prange failed, so its results are incomplete: {error}", RuntimeWarning, 1)


def _stash(_: str, address: int) -> int:
    """Called from compiled code, for the fault at an address."""
    stash(_translators[0](address))
    return 0


class Relay(SamplingError):
    """Raising this class raises the stashed exception instead.

    Compiled code can raise a constant class without a leak, and can catch it. It can do neither with
    an exception that it builds itself, or with one that Python has set.
    """

    def __new__(cls, *args: Any) -> Any:
        if args:  # Python 3.11 calls the class again with what it returned
            return args[0]
        # A copy, so that the stash holds on to no traceback.
        return copy.copy(getattr(_pending, "error", SamplingError("A draw failed on another thread.")))


stash_error = caller(_stash)
