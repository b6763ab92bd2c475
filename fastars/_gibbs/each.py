"""One draw for each element of broadcast parameter arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.gibbs.rows import FIRST_PARAMETER
from .._kernels.hull import faults
from .._kernels.search.start import is_domain
from .._native.jit import plain
from .._runtime import arguments
from .._runtime.arguments import REALS, Size
from .._runtime.density import Function
from .._runtime.keys import Keys
from .._runtime.messages import error_at
from .formula import draw_from_formula
from .rows import Called, RowSet, element_name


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
    discrete: bool = False,
) -> Any:
    """One exact draw from each of many log-concave densities.

    `args`, the two bounds, `start` and `scale` broadcast against each other, and against `size`.

    Parameters
    ----------
    logpdf, dlogpdf
        As for `ARS`, and called as ``logpdf(x, *args_i, *shared)``. A plain function is read as a formula where it
        can be, and then runs compiled, with slopes of its own.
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
    discrete : bool, default False
        As for `ARS`.

    Returns
    -------
    ndarray, or one number if all is scalar and `size` is None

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
    out = np.empty(_shape(columns, size))
    shared = arguments.parameters(shared, private=False)
    numeric, threads = arguments.is_numeric(dlogpdf), arguments.thread_count(workers)
    slope: Any = None if numeric else dlogpdf
    source = Called(logpdf, slope, shared, columns[FIRST_PARAMETER:], numeric, arguments.flag("discrete", discrete))
    if out.size:
        _check_hints(columns, out.shape, start is not None, scale is not None, discrete)
    rows = RowSet(columns, out, start is not None, scale is not None, Keys(rng).next())
    if not (source.is_plain and draw_from_formula(rows, source, threads)):
        rows.draw(source, threads)
    out = out.astype(np.int64) if discrete else out
    return out.item() if size is None and not out.ndim else out


def _column(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0, object)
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
        lower, upper = np.ceil(lower) - 0.5, np.floor(upper) + 0.5
    with np.errstate(all="ignore"):
        checks = [(faults.BAD_SCALE, scale, (scale > 0.0) & (scale < np.inf))] if has_scale else []
        checks += [(faults.BAD_DOMAIN, lower, plain(is_domain)(1.0 * lower, 1.0 * upper))]
        checks += (
            [(faults.BAD_START, start, (lower <= start) & (start <= upper) & np.isfinite(start))] if has_start else []
        )
    for code, number, fine in checks:
        if fine is not True and not np.all(fine):
            fine, *numbers = (np.broadcast_to(each, shape) for each in (fine, number, lower, upper))
            i = int(fine.argmin())
            x, left, right = (float(each.flat[i]) for each in numbers)
            raise ValueError(f"At {element_name(i, shape)}: {error_at(code, x, x, (left, right), discrete)}")
