"""What a single draw is asked with, and how it raises."""

from math import inf

from ..._native.jit import entry
from ..._native.python import Relay, stash_error
from ..._native.structs import Rows, Struct, address_of, local, struct
from ..hull.state import FEWEST_POINTS, Fault, storage_bytes

# The head of a workspace, with room for a method's state. Users' cached functions embed this and ROW_BYTES.
WORK_HEAD_BYTES = 1328
FEWEST_WORK_BYTES = storage_bytes(WORK_HEAD_BYTES, FEWEST_POINTS)

_fault = local(Fault)


@struct
class Request(Struct):
    """The arguments of `draw`, `arms_step` or `slice_step`. Users' cached functions embed this layout."""

    shim: int
    args: int
    slopes: int
    next_double: int
    state: int
    lower: float
    upper: float
    starts: Rows[float]  # of length -1 for none
    numeric: int
    has_scale: int
    scale: float
    has_current: int
    current: float
    work: int  # an address, or 0
    work_bytes: int


@entry
def raise_error(fault: Fault) -> None:
    stash_error(address_of(fault))
    raise Relay


@entry
def raise_fault(code: int, x: float, value: float, lower: float, upper: float) -> None:
    fault = _fault()
    fault.code, fault.exact, fault.culprit, fault.c, fault.noise = code, 0, 0, 0.0, 0.0
    fault.lattice, fault.slope_given, fault.bounded = 0, 0, lower > -inf or upper < inf
    fault.first.x, fault.first.value, fault.second.x, fault.third.x = x, value, lower, upper
    raise_error(fault)
