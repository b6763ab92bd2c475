"""One draw for each element of broadcast parameter arrays."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from .._bridge import arguments
from .._bridge.arguments import REALS, Size, new_key
from .._bridge.density import Density, Function
from .._bridge.engine import Engine
from .._bridge.messages import error_for
from .._bridge.threads import Poll, run_unseen
from .._kernels.drawing.single import DEFAULT_POINTS, FIRST_PARAMETER, draw_rows
from .._kernels.methods import concave

_FEWEST_BLOCKS = 64  # so that threads can share even a short job
_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 8192  # a block starts cold, and costs some microseconds of Python
_CELL_TYPES: dict[str, Any] = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.int64}


def draw_each(
    logpdf: Function,
    args: Any,
    *,
    shared: Any = (),
    size: Size = None,
    domain: tuple[ArrayLike, ArrayLike] = REALS,
    start: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    dlogpdf: Function | str | None = None,
    rng: Any = None,
    workers: int = 1,
) -> Any:
    """One exact draw from each of many log-concave densities.

    `args`, the two bounds, `start` and `scale` broadcast against each other, and against `size`.

    Parameters
    ----------
    logpdf, dlogpdf
        As for `ARS`, and called as ``logpdf(x, *args_i, *shared)``.
    args : tuple of array_like
        The parameters that differ between elements. Floats arrive as float64; integers and booleans as
        int64. Any value but a tuple is one parameter.
    shared : tuple, optional
        Arguments that every element gets whole, such as a data matrix.
    size : int or tuple of ints, optional
        The shape of the result. The default is the broadcast shape.
    domain : (array_like, array_like), default (-inf, inf)
    start, scale : array_like, optional
        A guess at each mode and each standard deviation. The default is the previous element's.
    rng : Generator or seed, optional
    workers : int, default 1
        Threads, or -1 for all cores. The draws do not depend on it.

    Returns
    -------
    ndarray, or float if all is scalar and `size` is None

    Raises
    ------
    SamplingError
        As `ARS` does, with the index of the first element that fails.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> x = fastars.draw_each(lambda x, m: -((x - m) ** 2) / 2, ([0.0, 10.0],), size=(5_000, 2), rng=1)
    >>> print(abs(x.mean(axis=0)).round())
    [ 0. 10.]
    """
    lower, upper = arguments.pair("domain", domain, "(lower, upper)")
    named = [("domain", lower), ("domain", upper), ("start", start), ("scale", scale)]
    columns = [_column(name, np.nan if value is None and name != "domain" else value) for name, value in named]
    columns += [_column("args", value) for value in (args if isinstance(args, tuple) else (args,))]
    kinds = [np.float64] * FIRST_PARAMETER + [_CELL_TYPES[column.dtype.kind] for column in columns[FIRST_PARAMETER:]]
    out = np.empty(_shape(columns, size))
    flat, rows = out.reshape(-1), [_flattened(column, out.shape) for column in columns]
    row_type = np.dtype([(f"f{i}", kind) for i, kind in enumerate(kinds)])
    cell_types = tuple(numba.from_dtype(np.dtype(kind)) for kind in kinds[FIRST_PARAMETER:])
    shared = arguments.parameters(shared, private=False)
    numeric = arguments.is_numeric(dlogpdf)
    threads = arguments.thread_count(workers)
    length = min(max(out.size // _FEWEST_BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)
    key = new_key(arguments.generator(rng))

    slope: Any = None if numeric else dlogpdf

    def make_worker(poll: Poll) -> Callable[[int], None]:
        cells = np.empty(length, row_type)
        origin = cells.ctypes.data

        def read_row(address: int) -> tuple[Any, ...]:
            return cells[(address - origin - 1) // cells.itemsize].item()[FIRST_PARAMETER:]

        engine = Engine(concave, DEFAULT_POINTS)
        density = Density(logpdf, slope, shared, cells=cell_types, read_row=read_row)
        engine.connect("density", density)
        engine.hull.numeric = numeric
        poll.watch(engine.hull.counts)

        def do(block: int) -> None:
            first, last = block * length, min((block + 1) * length, out.size)
            chunk = cells[: last - first]
            for i, row in enumerate(rows):
                chunk[f"f{i}"] = row[first:last]
            hints = start is not None, scale is not None
            try:
                draw_rows(engine.hull, density.slopes, key, block, chunk, *hints, flat[first:last])
            except Exception as error:
                error.add_note(f"Raised by the density of {failing(first)}.")
                raise
            if engine.hull.fault.code:
                raise error_for(engine.hull.fault, f"At {failing(first)}: ")

        def failing(first: int) -> str:
            row = (engine.hull.row - origin - 1) // cells.itemsize
            index = [int(i) for i in np.unravel_index(first + min(max(row, 0), length - 1), out.shape)]
            return f"element {index[0] if len(index) == 1 else tuple(index)}"

        return do

    run_unseen(-(-out.size // length), threads, make_worker, [Density(logpdf, slope, shared, cells=cell_types)])
    return float(out) if size is None and not out.ndim else out


def _column(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0, object)
    if array.dtype.kind not in _CELL_TYPES:
        hint = " Pass anything else in shared=." if name == "args" else ""
        raise TypeError(f"{name} must hold real numbers or arrays of them, not {value!r}.{hint}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked elements, which stand for no number. Fill them or leave them out.")
    if name == "args" and array.dtype == np.uint64 and array.max(initial=0) > np.uint64(np.iinfo(np.int64).max):
        raise ValueError(f"args holds {array.max()}, but integers arrive as int64. Pass it as a float.")
    return array


def _shape(columns: list[np.ndarray], size: Size) -> tuple[int, ...]:
    shapes = [column.shape for column in columns]
    wanted = None if size is None else arguments.shape_of(size)
    try:
        shape = np.broadcast_shapes(*shapes, wanted or ())
    except ValueError:
        shape = None
    if shape is None or (wanted is not None and shape != wanted):
        raise ValueError(
            f"args {shapes[FIRST_PARAMETER:]}, domain {shapes[:2]}, start {shapes[2]} and scale {shapes[3]} do not "
            f"broadcast {'together' if size is None else f'to size {wanted}'}. Pass whole arrays in shared=."
        )
    return shape


def _flattened(column: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Something to slice the broadcast column by, in C order, that takes no memory."""
    if column.size == 1:
        return np.broadcast_to(column.reshape(()), int(np.prod(shape)))
    spread = np.broadcast_to(column, shape)
    return spread.reshape(-1) if spread.ndim == 1 or spread.flags.c_contiguous else _Flat(spread)


class _Flat:
    """`array.flat`, but safe on threads: an iterator has a position, so each slice takes a new one."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.array.flat[part]
