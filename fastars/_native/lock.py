"""A lock in the first word of a workspace. It never waits: a second user gets an error."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .calls import call, checked
from .jit import entry_pointer
from .structs import INT

_LOCKED = 0x6661737461727321  # one particular value, so that overwritten memory counts as free


@intrinsic
def try_lock(typingctx: Any, address: Any) -> Any:
    """Take the lock at an address; false if it was taken already."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        before = builder.atomic_rmw("xchg", builder.inttoptr(args[0], INT.as_pointer()), INT(_LOCKED), "acquire")
        return builder.icmp_unsigned("!=", before, INT(_LOCKED))

    return types.boolean(types.int64), codegen


def unlocking(stub: Any) -> Any:
    """For kernels: call an entry of two arguments, then free the lock in the first, even on an exception."""

    @intrinsic
    def call_and_unlock(typingctx: Any, locked: Any, other: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            outcome = call(context, builder, entry_pointer(context, builder, stub), signature, args)
            builder.store_atomic(INT(0), builder.bitcast(args[0], INT.as_pointer()), "release", 8)
            return checked(builder, *outcome)

        return stub.compiled.signature, codegen

    return call_and_unlock
