"""Walker's alias method, for up to 2^bits outcomes.

A choice falls on any outcome alike. The high bits of that outcome's alias say how often it stays there, and the low
`bits` say which outcome takes the rest.
"""

from ..._native.jit import kernel
from ..._native.machine import select
from ..._native.structs import Rows


@kernel
def lay_aliases(stays: Rows[float], aliases: Rows[int], bits: int) -> None:
    """`stays` has each mass over the mean, and is used up. An outcome with less is filled by one with more."""
    large = 0
    for i in range(stays.length):
        aliases[i] = i
    for i in range(stays.length):
        small = i
        while stays[small] < 1.0:  # each turn but the last uses up a large one
            while large < stays.length and stays[large] < 1.0:
                large += 1
            if large == stays.length:  # what is left is rounding
                return
            aliases[small] = int(stays[small] * (1 << 63 - bits)) << bits | large
            stays[large] -= 1.0 - stays[small]
            if large > i:
                break
            small = large


@kernel
def choose_by_alias(aliases: Rows[int], first: int, count: int, bits: int, choice: float) -> int:
    """One of the `count` outcomes from `first` on, for a uniform choice."""
    stay_bits = 63 - bits
    place = int(choice * (float(1 << stay_bits) * count))
    j, depth = place >> stay_bits, place & (1 << stay_bits) - 1
    alias = aliases[first + j]
    return first + select(depth < alias >> bits, j, alias & (1 << bits) - 1)
