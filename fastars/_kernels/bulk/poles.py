"""Placing the draws that have fallen in the flat cell around a pole. `_bounds/poles.py` explains it."""

from math import exp, log

from ..._native.jit import entry
from ..._native.machine import next_float
from ..._native.structs import Rows, Struct, Word, local, struct
from ..drawing.uniforms import STREAMS_PER_BLOCK, seed, uniform
from ..hull.state import UniformStream
from .fill import BLOCK

_stream = local(UniformStream)


@struct
class Pole(Struct):
    point: float
    left: float  # the ends of its cell
    right: float
    left_share: float  # of the cell's mass
    left_power: float  # on each side the density goes as distance ** -power
    right_power: float


@entry
def place_at_poles(poles: Rows[Pole], key: Rows[Word], first_block: int, out: Rows[float]) -> None:
    """A draw that would round to the pole itself becomes the float next to it, where the density is finite."""
    stream = _stream()
    for i in range(out.length):
        if i % BLOCK == 0:
            seed(stream, key, first_block + i // BLOCK, STREAMS_PER_BLOCK - 1)
        for j in range(poles.length):
            pole = poles[j]
            if pole.left <= out[i] <= pole.right:
                on_left = uniform(stream) < pole.left_share
                end, power = (pole.left, pole.left_power) if on_left else (pole.right, pole.right_power)
                run = end - pole.point
                x = pole.point + run * exp(log(1.0 - uniform(stream)) / (1.0 - power))
                out[i] = x if x != pole.point else next_float(x, run)
