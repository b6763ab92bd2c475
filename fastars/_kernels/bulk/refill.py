"""The state of a user's stream, and the refilling of its buffer from a table."""

from ..._native.jit import entry
from ..._native.python import Relay
from ..._native.structs import Rows, Struct, Word, struct, viewer
from ..drawing.request import raise_error
from ..hull.evaluation import python_shim
from ..hull.state import hull_at
from .fill import fill_from_table
from .poles import Pole, place_at_poles
from .table import Table

_table_at = viewer(Table)
_MOST_TRIES = 100


@struct
class StreamState(Struct):
    # Users' cached functions embed the places of these two.
    position: int  # of the next draw
    buffer: Rows[float]

    hull: int  # addresses
    table: int
    key: Rows[Word]
    block: int
    renewal: int  # the block before which Python is to refine the hull
    attend: int  # the id of the Python function that does so, and that raises or repairs a fault
    poles: Rows[Pole]


@entry
def refill(state: StreamState) -> None:
    """After an error the position stays at the end, so the buffer is not read."""
    if not state.hull and not state.table:  # Python fills the buffer
        if python_shim(0.0, state.attend, 0)[0]:
            raise Relay
        return
    for _ in range(_MOST_TRIES):
        if state.block >= state.renewal or hull_at(state.hull).fault.code:
            if python_shim(0.0, state.attend, 0)[0]:
                raise Relay
        hull = hull_at(state.hull)
        state.block += 1
        fill_from_table(hull, _table_at(state.table), state.key, state.block, state.buffer, False)
        if not hull.fault.code:
            if state.poles.length:
                place_at_poles(state.poles, state.key, state.block, state.buffer)
            return
    raise_error(hull_at(state.hull).fault)
