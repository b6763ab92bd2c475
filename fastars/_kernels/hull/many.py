"""A jitted density at many places."""

from ..._native.jit import entry
from ..._native.shim import try_shim
from ..._native.structs import Rows


@entry
def add_values(shim: int, args: int, xs: Rows[float], totals: Rows[float]) -> None:
    """NaN where the function raises."""
    for i in range(xs.length):
        totals[i] += try_shim(shim, xs[i], args, 0)
