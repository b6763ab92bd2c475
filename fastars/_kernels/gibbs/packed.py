"""A single draw that Python asks for with one buffer, which costs far less than many arguments."""

from ctypes import sizeof

from ..._native.jit import entry
from ..._native.structs import Rows, viewer
from ..drawing.request import Request
from ..markov.slicing import slice_once
from .single import serve, serve_integer

DRAW, INTEGER, SLICE = range(3)
_request_at, _REQUEST_BYTES = viewer(Request), sizeof(Request)


@entry
def serve_packed(kind: int, packed: Rows[float]) -> float:
    """`packed` is a request and one start, and then the density's arguments if the request has no address for them."""
    request = _request_at(packed.address)
    if not request.starts.address:
        request.starts.address = packed.address + _REQUEST_BYTES
    if not request.args:
        request.args = packed.address + _REQUEST_BYTES + 8
    if kind == DRAW:
        return serve(request)
    return slice_once(request) if kind == SLICE else serve_integer(request)
