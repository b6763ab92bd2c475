"""One draw for each element of broadcast parameter arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._gibbs.rows import RowSet
from .._runtime import arguments
from .._runtime.arguments import REALS, Seed, Size
from .._runtime.cautions import warn_if_not_logarithm
from .._runtime.density import Function
from .._runtime.keys import Keys
from .columns import checked_columns
from .family import Family
from .record import Options
from .shared import Shared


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
    rng: Seed = None,
    workers: int = 1,
    discrete: bool = False,
    concave: bool = False,
    approximate: bool = False,
) -> Any:
    """One exact draw from each of many densities, of any shape. `FamilySampler` keeps what this call proves.

    `args`, the two bounds, `start` and `scale` broadcast against each other, and against `size`.

    Parameters
    ----------
    logpdf, dlogpdf
        As for `AutoSampler`, and called as ``logpdf(x, *args_i, *shared)``. A function that cannot be traced is
        assumed to be log-concave, with an `UnprovedWarning`.
    args : tuple of array_like
        The parameters that differ between elements. Floats arrive as float64; integers and booleans as
        int64. Any value but a tuple is one parameter.
    shared : tuple, optional
        Arguments that every element gets whole, such as a data matrix.
    size : int or tuple of ints, optional
        The shape of the result. The default is the broadcast shape.
    domain : (array_like, array_like), default (-inf, inf)
        A row whose two bounds are equal gives that value.
    start, scale : array_like, optional
        A guess at each mode and each standard deviation. Only log-concave rows use them.
    rng : Generator or seed, optional
    workers : int, default 1
        Threads, or -1 for all cores. The draws do not depend on it.
    discrete : bool, default False
        As for `ARS`.
    concave : bool, default False
        Your word that every density is log-concave. Nothing is then proved.
    approximate : bool, default False
        Where nothing can be proved, estimate bounds for each distinct row, as `AutoSampler` does.

    Returns
    -------
    ndarray, or one number if all is scalar and `size` is None

    Raises
    ------
    SamplingError
        As `AutoSampler` does, with the index and the parameters of the first element that fails.

    Examples
    --------
    >>> import fastars, numpy as np
    >>> x = fastars.draw_each(lambda x, m: -((x - m) ** 2) / 2, ([0.0, 10.0],), size=(5_000, 2), rng=1)
    >>> print(abs(x.mean(axis=0)).round())
    [ 0. 10.]
    """
    columns, shape = checked_columns(args if isinstance(args, tuple) else (args,), domain, start, scale, size, discrete)
    threads, values = arguments.thread_count(workers), Shared(arguments.parameters(shared, private=False))
    word = arguments.flag("concave", concave), arguments.flag("approximate", approximate)
    family = Family(Options(logpdf, dlogpdf, values, bool(discrete), *word, lasting=False))
    called, out = family.called(columns), np.empty(shape)
    warn_if_not_logarithm(logpdf)
    family.draw(RowSet(columns, out, start is not None, scale is not None, Keys(rng).next()), called, threads)
    if family.boxes:
        family.boxes.release()
    out = out.astype(np.int64) if discrete else out
    return out.item() if size is None and not out.ndim else out
