"""What a loop over the lanes of a struct needs in order to compile to vector instructions."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import INT, Fields, StructType, field_names, size_of

_ONE, _ROOT_HALF, _TWO_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52  # the bits of these floats


@intrinsic
def lane_of(typingctx: Any, first: Any, lane: Any) -> Any:
    """The struct in one lane, given that in the first."""
    return first(first, types.int64), lambda context, builder, _, args: builder.gep(
        args[0], [builder.shl(args[1], INT(3))], inbounds=True
    )


@intrinsic
def all_bits(typingctx: Any) -> Any:
    """-1, in a way that the compiler cannot see through."""
    return types.int64(), lambda context, builder, *_: builder.asm(
        ir.FunctionType(INT, [INT]), "", "=r,0", [INT(-1)], True
    )


def _scalars(context: Any, builder: Any, kind: StructType, lane: Any, copy: Any) -> Iterator[tuple[Any, ...]]:
    """Each field's name, and the struct that has it: in the lane, in the copy, and in the copy's second lane."""

    def walk(*structs: Fields) -> Iterator[tuple[Any, ...]]:
        for name in field_names(structs[0].owner):
            if isinstance(structs[0].owner.field(name), StructType):
                yield from walk(*[each[name] for each in structs])
            else:
                yield name, *structs

    return walk(*[Fields(context, builder, kind, each) for each in (lane, copy, builder.gep(copy, [INT(8)]))])


@intrinsic
def read_lane(typingctx: Any, lane: Any, copy: Any) -> Any:
    """Copy a struct into a local one, whose second lane remembers what was read."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for name, source, new, old in _scalars(context, builder, lane, *args):
            new[name] = old[name] = source[name]
        return context.get_dummy_value()

    return types.none(lane, copy), codegen


@intrinsic
def write_lane(typingctx: Any, mask: Any, lane: Any, copy: Any) -> Any:
    """Write the copy back if the mask is `all_bits()`, and leave the lane as it is for 0.

    A select would become a masked store, which is several times slower on many processors. A field that the compiler
    knows to be unchanged costs nothing.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_constant = builder.module.declare_intrinsic("llvm.is.constant", [INT], ir.FunctionType(ir.IntType(1), [INT]))
        for name, target, new, old in _scalars(context, builder, lane, *args[1:]):
            bits = builder.bitcast(value := old[name], INT)
            change = builder.xor(builder.bitcast(new[name], INT), bits)
            same = builder.and_(builder.call(is_constant, [change]), cgutils.is_null(builder, change))
            with builder.if_then(builder.not_(same)):
                target[name] = builder.bitcast(builder.xor(bits, builder.and_(change, args[0])), value.type)
        return context.get_dummy_value()

    return types.none(types.int64, lane, copy), codegen


@intrinsic
def power_of_two(typingctx: Any, shifted: Any) -> Any:
    """2^k, from the float k + 1.5 * 2^52, whose low bits are k. For k from -1022 to 1023."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(
            builder.shl(builder.add(builder.bitcast(args[0], INT), INT(1023)), INT(52)), ir.DoubleType()
        )

    return types.float64(types.float64), codegen


@intrinsic
def fused(typingctx: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=["contract"]), args[2], flags=["contract"])

    return types.float64(types.float64, types.float64, types.float64), codegen


@intrinsic
def clear_struct(typingctx: Any, first: Any) -> Any:
    """Zero all lanes, so that idle ones compute on no subnormal floats, which are slow."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.memset(builder, args[0], INT(size_of(first)), 0)
        return context.get_dummy_value()

    return types.none(first), codegen


@intrinsic
def split_exponent(typingctx: Any, x: Any) -> Any:
    """(k, m) with x = 2^k * m, and m within a factor of the square root of 2 from 1."""
    pair = types.UniTuple(types.float64, 2)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double, bits = ir.DoubleType(), builder.bitcast(args[0], INT)
        exponent = builder.lshr(builder.add(bits, INT(_ONE - _ROOT_HALF)), INT(52))
        rest = builder.add(builder.sub(bits, builder.shl(exponent, INT(52))), INT(_ONE))
        k = builder.fsub(builder.bitcast(builder.or_(exponent, INT(_TWO_TO_52)), double), double(2.0**52 + 1023))
        return context.make_tuple(builder, pair, [k, builder.bitcast(rest, double)])

    return pair(types.float64), codegen


@intrinsic
def open_fraction(typingctx: Any, word: Any) -> Any:
    """A number strictly between 0 and 1, from the high 52 bits of a word."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above_one = builder.bitcast(builder.or_(builder.lshr(args[0], INT(12)), INT(_ONE)), ir.DoubleType())
        return builder.fsub(above_one, ir.DoubleType()(1.0 - 2.0**-53))

    return types.float64(types.uint64), codegen


@intrinsic
def lanes_equal(typingctx: Any, first: Any, number: Any) -> Any:
    """One bit for each of 64 lanes: whether the struct's first field, an integer, is that number."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, index = ir.VectorType(INT, 64), ir.IntType(32)
        one = builder.insert_element(ir.Constant(kind, None), args[1], index(0))
        wanted = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(index, 64), None))
        found = builder.load(builder.bitcast(args[0], kind.as_pointer()), align=8)
        return builder.bitcast(builder.icmp_signed("==", found, wanted), INT)

    return types.int64(first, types.int64), codegen
