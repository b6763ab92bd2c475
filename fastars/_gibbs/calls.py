"""A single draw as Python asks for it. A Gibbs loop does so millions of times, so what does not change is kept."""

import struct
import sys
from typing import Any

import numpy as np

from .._kernels.drawing.request import WORK_HEAD_BYTES
from .._kernels.gibbs.packed import INTEGER, serve_packed
from .._native.shim import SLOPES_UNKNOWN
from .._runtime import arguments
from .._runtime.arguments import REALS
from .._runtime.density import Density, Function, first_version, is_jitted
from .._runtime.messages import WORK_RULE
from .compiled import WORK

_LAYOUT = "5q2d4qdqd2qd"  # a `Request`, and one start
_CELLS = {float: "d", np.float64: "d", int: "q", np.int64: "q"}  # arguments that lie in memory as they are
_REQUEST, _NO_WORK = struct.Struct(_LAYOUT), (None, 0, 0)
_MOST_KEPT = 256

_known: dict[Any, tuple[Any, ...]] = {}  # by the functions and the types of their arguments
_room: tuple[Any, int, int] = _NO_WORK  # the latest workspace, its address and its size
_source: tuple[Any, ...] = (None, None, 0, 0)  # the latest Generator, its lock, and its C interface


def serve(
    kind: int,
    logpdf: Any,
    dlogpdf: Any,
    rng: Any,
    args: Any,
    domain: Any,
    start: Any,
    scale: Any,
    current: Any,
    work: Any,
) -> float:
    global _source, _room
    lower, upper = domain if domain is REALS else arguments.bounds(domain)
    starts_address, count, first = 0, -1, 0.0
    if isinstance(start, float):
        count, first = 1, start
    elif start is not None:
        starts = np.asarray(arguments.starts(start))
        starts_address, count = starts.ctypes.data, starts.size
    size = 0.0 if scale is None else arguments.real("scale", scale)
    held, work_address, work_bytes = _NO_WORK if work is None else _room
    if held is not work:
        held, work_address, work_bytes = _room = work, checked_work(work).ctypes.data, work.nbytes

    numeric, packed, density = False, 0, None
    cells = args if type(args) is tuple else (args,)
    known = _known.get((kind == INTEGER, id(logpdf), id(dlogpdf), *map(type, cells)))
    if known and next(iter(known[0])) is known[1] and (dlogpdf is None or first_version(dlogpdf) is known[2]):
        _, _, _, shim, slopes, layout, _ = known
    else:
        numeric = arguments.is_numeric(dlogpdf)
        density = Density(
            logpdf, None if numeric else dlogpdf, arguments.parameters(args, private=False), discrete=kind == INTEGER
        )
        _keep(kind == INTEGER, logpdf, dlogpdf, cells, density)
        shim, slopes, layout, packed, cells = density.shim, density.slopes, _REQUEST, density.packed, ()

    generator, lock, next_double, state = _source
    if generator is not rng or rng is None:
        generator, lock, next_double, state = _source = source_of(rng)
    if density and slopes == SLOPES_UNKNOWN:
        packed = id(_callback := _unlocked(density.owner, lock))
    try:
        request = layout.pack(
            shim, packed, slopes, next_double, state, lower, upper, starts_address, count, numeric,
            scale is not None, size, current is not None, current or 0.0, work_address, work_bytes, first, *cells,
        )  # fmt: skip
    except struct.error:
        raise TypeError(f"args must hold integers that fit in 64 bits, since logpdf is jitted: {args!r}.") from None
    with lock:
        return serve_packed(kind, bytearray(request))


def _keep(discrete: bool, logpdf: Any, dlogpdf: Any, cells: tuple[Any, ...], density: Density) -> None:
    """The density is kept too, which keeps the ids in the key its own."""
    if is_jitted(logpdf) and (dlogpdf is None or is_jitted(dlogpdf)):
        if all(type(cell) in _CELLS and abs(cell) < 2**63 for cell in cells):
            if len(_known) >= _MOST_KEPT:
                _known.clear()
            layout = struct.Struct(_LAYOUT + "".join(_CELLS[type(cell)] for cell in cells))
            versions = dict.values(logpdf.overloads), first_version(logpdf), first_version(dlogpdf)  # for `recompile`
            known = *versions, density.shim, density.slopes, layout, density
            _known[discrete, id(logpdf), id(dlogpdf), *map(type, cells)] = known


def source_of(rng: Any) -> tuple[Any, ...]:
    generator = arguments.generator(rng)
    bits = generator.bit_generator
    return generator, bits.lock, _function_address(bits.ctypes.next_double), bits.ctypes.state_address


def _function_address(function: Any) -> int:
    return int.from_bytes(function, sys.byteorder)


def _unlocked(read: Function, lock: Any) -> Function:
    """The density runs without the Generator's lock, since it may use the Generator itself."""

    def read_unlocked(x: float, row: int) -> Any:
        lock.release()
        try:
            return read(x, row)
        finally:
            lock.acquire()

    return read_unlocked


def checked_work(work: object) -> np.ndarray:
    if not (isinstance(work, np.ndarray) and (work.dtype is WORK or work.dtype == WORK)):
        raise TypeError(WORK_RULE)
    if not (work.ndim == 1 and work.flags.carray and work.nbytes >= WORK_HEAD_BYTES):
        raise ValueError(WORK_RULE)
    return work
