"""Calls from compiled code back into Python. They take the GIL, and pass exceptions on unchanged."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT

READING = types.UniTuple(types.float64, 3)


def call_by_name(context: Any, builder: Any, module: str, name: str, args: list[Any]) -> Any:
    """Emit `module.name(*args)`, for strings and integers, with an integer result.

    It embeds no address, so the calling function can be cached on disk.
    """
    api = context.get_python_api(builder)

    def text(string: str) -> Any:
        return context.insert_const_string(builder.module, string)

    result = cgutils.alloca_once_value(builder, INT(0))
    gil = api.gil_ensure()
    found = api.import_module(text(module))
    with builder.if_then(cgutils.is_not_null(builder, found)):
        kind = ir.FunctionType(api.pyobj, [api.pyobj, api.cstring, api.cstring], var_arg=True)
        call = cgutils.get_or_insert_function(builder.module, kind, "PyObject_CallMethod")
        form = "".join("s" if isinstance(arg, str) else "L" for arg in args)
        values = [text(arg) if isinstance(arg, str) else arg for arg in args]
        returned = builder.call(call, [found, text(name), text(form), *values])
        with builder.if_then(cgutils.is_not_null(builder, returned)):
            builder.store(api.long_as_longlong(returned), result)
            api.decref(returned)
        api.decref(found)
    _leave(context, builder, api, gil)
    return builder.load(result)


@intrinsic
def call_object(typingctx: Any, function: Any, x: Any, row: Any) -> Any:
    """Call the Python object whose `id` is `function` with `(x, row)`. It returns three floats."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        api = context.get_python_api(builder)
        result = cgutils.alloca_once(builder, context.get_value_type(READING))
        gil = api.gil_ensure()
        boxed = [api.float_from_double(args[1]), api.long_from_longlong(args[2])]
        returned = api.call_function_objargs(builder.inttoptr(args[0], api.pyobj), boxed)
        for item in boxed:
            api.decref(item)
        with builder.if_then(cgutils.is_not_null(builder, returned)):
            items = [api.float_as_double(api.tuple_getitem(returned, i)) for i in range(len(READING))]
            builder.store(context.make_tuple(builder, READING, items), result)
            api.decref(returned)
        _leave(context, builder, api, gil)
        return builder.load(result)

    return READING(types.int64, types.float64, types.int64), codegen


def caller(function: Any) -> Any:
    """A function for kernels that calls a module's function, from an integer to an integer."""

    @intrinsic
    def call(typingctx: Any, value: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call_by_name(context, builder, function.__module__, function.__name__, list(args))

        return types.int64(types.int64), codegen

    return call


def _leave(context: Any, builder: Any, api: Any, gil: Any) -> None:
    failed = cgutils.is_not_null(builder, api.err_occurred())
    api.gil_release(gil)
    with cgutils.if_unlikely(builder, failed):
        context.call_conv.return_exc(builder)
