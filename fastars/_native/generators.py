"""A NumPy Generator for a user's jitted function, passed as three integers.

numba's own unboxing runs Python without checking for errors, so a Ctrl-C within it crashes the process.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .interrupts import holding_ctrl_c
from .python import capsule_address
from .structs import INT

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
