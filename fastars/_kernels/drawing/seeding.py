"""The first numbers of `numpy.random.default_rng(seed)`, bit for bit: its SeedSequence, and then PCG64."""

from ..._native.jit import entry, kernel
from ..._native.machine import high_product
from ..._native.structs import Rows, Word, local, stack_storage

_LOW = 2**32 - 1
# SeedSequence's constants: the start and the step of the hashes into its pool and out of it, and the pool's mix.
_INTO, _INTO_STEP, _OUT, _OUT_STEP = 0x43B0D7E5, 0x931E8875, 0x8B51F9DD, 0x58F38DED
_MIX_OWN, _MIX_OTHER = 0xCA01F9DD, 0x4973F715
_PCG_HIGH, _PCG_LOW = Word(0x2360ED051FC65DA4), Word(0x4385DF649FCCF645)
_ROOM = 12  # for the pool of four, and then the eight halves of PCG64's seed
_integers, _storage = local(Rows[int]), stack_storage(8 * _ROOM)


@kernel
def _times(a: int, b: int) -> int:
    """The low half of a product. numba leaves a signed overflow undefined, and LLVM makes use of that."""
    return int(Word(a) * Word(b) & Word(_LOW))


@kernel
def _fold(value: int) -> int:
    value &= _LOW
    return value ^ value >> 16


@entry
def first_uniforms(low: Word, high: Word, out: Rows[float]) -> None:
    """For a seed of up to two words."""
    room, factor = _integers(), _INTO
    room.address, room.length = _storage(), _ROOM
    for i in range(4):
        value = int((high if i >> 1 else low) >> Word(32 * (i & 1))) ^ factor
        factor = _times(factor, _INTO_STEP)
        room[i] = _fold(_times(value, factor))
    for pair in range(16):
        source, target = pair >> 2, pair & 3
        if source != target:
            value = room[source] ^ factor
            factor = _times(factor, _INTO_STEP)
            room[target] = _fold(_times(_MIX_OWN, room[target]) - _times(_MIX_OTHER, _fold(_times(value, factor))))
    factor = _OUT
    for i in range(8):
        value = room[i & 3] ^ factor
        factor = _times(factor, _OUT_STEP)
        room[4 + i] = _fold(_times(value, factor))

    high, low = Word(room[4] | room[5] << 32), Word(room[6] | room[7] << 32)
    add_high, add_low = Word(room[8] << 1 | room[9] << 33 | room[11] >> 31), Word(room[10] << 1 | room[11] << 33 | 1)
    for i in range(-2, out.length):
        if i > -2:
            high, low = high * _PCG_LOW + low * _PCG_HIGH + high_product(low, _PCG_LOW), low * _PCG_LOW
        low += add_low
        high += add_high + Word(low < add_low)
        if i >= 0:
            word, turn = high ^ low, high >> Word(58)
            out[i] = float(int((word >> turn | word << (-turn & Word(63))) >> Word(11))) * 2.0**-53
