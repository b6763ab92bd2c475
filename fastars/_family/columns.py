"""Parameters, bounds and hints as people pass them, broadcast as in NumPy's own samplers."""

import contextlib
from typing import Any

import numpy as np

from .._gibbs.rows import element_name
from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._kernels.hull import faults
from .._kernels.search.start import is_domain
from .._native.jit import plain
from .._runtime import arguments
from .._runtime.arguments import Size
from .._runtime.messages import error_at


def checked_columns(
    args: tuple[object, ...], domain: object, start: object, scale: object, size: Size, discrete: object
) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """The columns of a `RowSet`, and the shape of its draws."""
    lower, upper = arguments.pair("domain", domain, "(lower, upper)")
    named = [("domain", lower), ("domain", upper), ("start", start), ("scale", scale)]
    columns = [_column(name, np.nan if value is None and name != "domain" else value) for name, value in named]
    columns += [_column("args", value) for value in args]
    shape, discrete = _shape(columns, size), arguments.flag("discrete", discrete)
    if 0 not in shape:
        _check_hints(columns, shape, start is not None, scale is not None, discrete)
    return columns, shape


def _column(name: str, value: object) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0, object)
    if array.dtype.kind == "O" and array.size:  # as pandas gives for a column of objects, or of nullable integers
        with contextlib.suppress(TypeError, ValueError):
            array = np.array(array.tolist())
    if array.dtype.kind not in "fiub":
        hint = " Pass anything else in shared=." if name == "args" else ""
        raise TypeError(f"{name} must hold real numbers or arrays of them, not {value!r}.{hint}")
    if value is not array and type(value) is not float and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked elements, which stand for no number. Fill them or leave them out.")
    if name == "args" and array.dtype == np.uint64 and array.max(initial=0) > np.uint64(np.iinfo(np.int64).max):
        raise ValueError(f"args holds {array.max()}, but integers arrive as int64. Pass it as a float.")
    return array


def _shape(columns: list[np.ndarray], size: Size) -> tuple[int, ...]:
    shapes = [column.shape for column in columns]
    wanted = None if size is None else arguments.shape_of(size)
    try:
        shape = given.pop() if len(given := {*shapes, wanted or ()} - {()}) == 1 else np.broadcast_shapes(*given)
    except ValueError:
        shape = None
    if shape is None or (wanted is not None and shape != wanted):
        raise ValueError(
            f"args {shapes[FIRST_PARAMETER:]}, domain {shapes[:2]}, start {shapes[2]} and scale {shapes[3]} do not "
            f"broadcast {'together' if size is None else f'to size {wanted}'}. Pass whole arrays in shared=."
        )
    return shape


def _check_hints(columns: list[np.ndarray], shape: Any, has_start: bool, has_scale: bool, discrete: bool) -> None:
    """A wrong argument must not cost the user's generator a key, so it is found before the kernels meet it."""
    lower, upper, start, scale = (each.item() if each.size == 1 else each for each in columns[:FIRST_PARAMETER])
    if discrete:
        lower, upper = arguments.steps_between(lower, upper)
    elif not (has_start or has_scale) and plain(is_domain)(1.0 * lower, 1.0 * upper) is True:
        return
    with np.errstate(all="ignore"):
        checks = [(faults.BAD_SCALE, scale, (scale > 0.0) & (scale < np.inf))] if has_scale else []
        observed = bool(np.ndim(lower) + np.ndim(upper)) and not discrete and (lower == upper) & np.isfinite(lower)
        checks += [(faults.BAD_DOMAIN, lower, plain(is_domain)(1.0 * lower, 1.0 * upper) | observed)]
        checks += (
            [(faults.BAD_START, start, (lower <= start) & (start <= upper) & np.isfinite(start))] if has_start else []
        )
    for code, number, fine in checks:
        if fine is not True and not np.all(fine):
            fine, *numbers = (np.broadcast_to(each, shape) for each in (fine, number, lower, upper))
            i = int(fine.argmin())
            x, left, right = (float(each.flat[i]) for each in numbers)
            raise ValueError(f"At {element_name(i, shape)}: {error_at(code, x, x, (left, right), discrete)}")
