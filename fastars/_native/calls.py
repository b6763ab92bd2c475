"""Calls between kernels, in numba's convention: `status = function(&result, &exception, *args)`.

Kernels have no `try` blocks and nothing to release, so these calls are leaner than numba's own.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.callconv import RETCODE_NONE, RETCODE_OK

# When modules are linked, an overriding definition wins over a default one.
DEFAULT, OVERRIDING = "linkonce_odr", "weak_odr"


def function_type(context: Any, signature: Any) -> Any:
    return context.call_conv.get_function_type(signature.return_type, signature.args)


def call(context: Any, builder: Any, function: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Emit a call; gives its status and its result."""
    with builder.goto_entry_block():
        result = builder.alloca(context.call_conv.get_return_type(signature.return_type).pointee)
    exception = builder.function.args[1]
    status = builder.call(
        function, [result, exception, *context.get_arg_packer(signature.args).as_arguments(builder, args)]
    )
    return status, context.get_returned_value(builder, signature.return_type, builder.load(result))


def checked(builder: Any, status: Any, result: Any) -> Any:
    """Pass on the callee's exception, if there is one."""
    failed = builder.and_(*(builder.icmp_signed("!=", status, fine) for fine in (RETCODE_OK, RETCODE_NONE)))
    with cgutils.if_unlikely(builder, failed):
        builder.ret(status)
    return result


def leave_raising(builder: Any, status: Any, exception: Any) -> None:
    """Return an exception from a user's function, marked as numba marks a `raise`.

    numba releases nothing on the way out. But where all such ways are marked, it does not count
    references to the function's arguments in the first place, so they cannot leak.
    """
    store = builder.store_atomic(exception, builder.function.args[1], "monotonic", 8)  # which LLVM leaves in place
    store.set_metadata("numba_exception_output", builder.module.add_metadata([ir.IntType(1)(1)]))
    builder.ret(status)


def replaceable(module: Any, name: str, kind: Any, body: Callable[[Any], None], linkage: str) -> Any:
    """A small function that is inlined only after linking, so that an entry can override it."""
    function = cgutils.get_or_insert_function(module, kind, name)
    if function.is_declaration:
        function.linkage = linkage
        function.attributes.add("alwaysinline")
        body(ir.IRBuilder(function.append_basic_block()))
    return function


def touches_only(instruction: Any, name: str) -> Any:
    """Tell LLVM that an access or a call leaves alone all memory that is marked with another name."""
    node, zero = instruction.module.add_metadata, ir.IntType(64)(0)
    kind = node([name, node(["fastars"]), zero])
    instruction.set_metadata("tbaa", node([kind, kind, zero]))
    return instruction
