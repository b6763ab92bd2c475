"""Uniform random numbers. The generator is SFC64, bit for bit as in `numpy.random.SFC64`."""

from ..._native.jit import entry, kernel
from ..._native.machine import call_next_double
from ..._native.structs import Rows, Struct, Word, local, struct
from ..._native.vectors import open_fraction
from ..hull.state import UniformStream

STREAMS_PER_BLOCK = 16  # one for scalar work, the others for vector lanes
_GOLDEN = Word(0x9E3779B97F4A7C15)  # SplitMix64's increment and multipliers
_FIRST_MIX, _SECOND_MIX = Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)
_WARM_UP = 12  # steps that NumPy discards after seeding
_stream = local(UniformStream)


@struct
class LaneStream(Struct):
    """One of many SFC64 that a loop advances together, in vector instructions."""

    LANES = 64

    a: Word
    b: Word
    c: Word
    counter: Word


@kernel
def next_word(stream: UniformStream) -> Word:
    a, b, c = stream.a, stream.b, stream.c
    word = a + b + stream.counter
    stream.counter += Word(1)
    stream.a = b ^ (b >> Word(11))
    stream.b = c + (c << Word(3))
    stream.c = ((c << Word(24)) | (c >> Word(40))) + word
    return word


@kernel
def uniform(stream: UniformStream) -> float:
    """A number in [0, 1)."""
    if stream.next_double:
        return call_next_double(stream.next_double, stream.state)
    return float(int(next_word(stream) >> Word(11))) * 2.0**-53


@kernel
def seed_lane(lane: LaneStream, source: UniformStream) -> None:
    lane.a, lane.b, lane.c, lane.counter = next_word(source), next_word(source), next_word(source), Word(1)


@kernel
def next_fraction(lane: LaneStream) -> float:
    """Strictly between 0 and 1."""
    stream = _stream()
    stream.a, stream.b, stream.c, stream.counter = lane.a, lane.b, lane.c, lane.counter
    word = next_word(stream)
    lane.a, lane.b, lane.c, lane.counter = stream.a, stream.b, stream.c, stream.counter
    return open_fraction(word)


@kernel
def _mix(word: Word) -> Word:
    word = (word ^ (word >> Word(30))) * _FIRST_MIX
    word = (word ^ (word >> Word(27))) * _SECOND_MIX
    return word ^ (word >> Word(31))


@entry
def seed(stream: UniformStream, key: Rows[Word], block: int, lane: int) -> None:
    """Start one stream of one block. The mix is a bijection, so under one key no two start alike."""
    step = Word(block * STREAMS_PER_BLOCK + lane + 1) * _GOLDEN
    stream.next_double = 0
    stream.a, stream.b, stream.c = _mix(key[0] + step), _mix(key[1] + step), _mix(key[2] + step)
    stream.counter = Word(1)
    for _ in range(_WARM_UP):
        next_word(stream)
