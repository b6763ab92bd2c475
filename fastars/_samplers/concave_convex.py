"""Concave-convex adaptive rejection sampling."""

from math import isfinite
from typing import Any

from numpy.typing import ArrayLike

from .._bounds.sources.adaptive import DEFAULT_POINTS, AdaptiveBounds
from .._kernels.methods import concave as concave_method
from .._kernels.methods import concave_convex
from .._runtime.arguments import REALS, Domain, Seed, pair, real
from .._runtime.density import Density, Function
from .exact import ExactSampler, hull_options

Slopes = tuple[float | None, float | None]


class ConcaveConvexARS(ExactSampler):
    """Exact, independent draws from a log-density that is a concave plus a convex part (Görür and Teh 2011).

    The density may have any number of modes. The envelope holds over the whole domain, so none is missed.

    Parameters
    ----------
    concave, convex : callable or None
        The parts, ``part(x, *args)``. Each returns its value, or ``(value, slope)``. Either may be None.
        The convex part must be finite up to the nearest float inside each finite bound.
    tail_slopes : (float or None, float or None), optional
        The limits of the convex part's slope at -inf and +inf. Each unbounded side needs one. A bounded
        side takes None.
    args, domain, start, adapt, max_points, rng
        As for `ARS`.

    Examples
    --------
    The mixture of N(0, 1) and N(3, 1), with weights 2/3 and 1/3:

    >>> import fastars, numpy as np
    >>> mixture = fastars.ConcaveConvexARS(
    ...     lambda x: -x * x / 2, lambda x: np.logaddexp(0, 3 * x - 4.5 - np.log(2)), tail_slopes=(0, 3), rng=1
    ... )
    >>> print(mixture.rvs(1_000_000).mean().round(1))
    1.0
    """

    def __init__(
        self,
        concave: Function | None,
        convex: Function | None,
        *,
        tail_slopes: Slopes | None = None,
        args: object = (),
        domain: Domain = REALS,
        start: ArrayLike | None = None,
        adapt: bool = True,
        max_points: int = DEFAULT_POINTS,
        rng: Seed = None,
    ) -> None:
        if concave is None and convex is None:
            raise TypeError("concave and convex are both None. Give at least one.")
        options = hull_options(args, domain, start, adapt, max_points)
        slopes = (None, None) if convex is None else _limits(tail_slopes, options["domain"])
        self._create(rng, options | {"concave": concave, "convex": convex, "tail_slopes": slopes})

    def _configure(  # type: ignore[override]
        self,
        concave: Function | None,
        convex: Function | None,
        tail_slopes: Slopes,
        args: Any,
        domain: Domain,
        **plan: Any,
    ) -> None:
        first = None if concave is None else Density(concave, args=args, name="concave")
        self._hold(bounds := AdaptiveBounds(**plan))
        if convex is None:
            bounds.allocate(concave_method, domain, bounds.max_points, density=first)
            return
        second = Density(convex, args=args, name="convex")
        bounds.allocate(concave_convex, domain, bounds.max_points)
        if first:
            bounds.engine.connect("concave", first)
        bounds.engine.connect("convex", second)
        for edge, slope in zip(
            (bounds.engine.state.left_edge, bounds.engine.state.right_edge), tail_slopes, strict=True
        ):
            edge.ahead = -(slope or 0.0)


def _limits(tail_slopes: object, domain: Domain) -> Slopes:
    given = (None, None) if tail_slopes is None else pair("tail_slopes", tail_slopes, "(left, right)")
    left, right = map(_limit, ("left", "right"), given, domain)
    if left is not None and right is not None and left > right:
        raise ValueError(f"tail_slopes must be (left, right) with left <= right, not {tail_slopes!r}.")
    return left, right


def _limit(side: str, slope: object, bound: float) -> float | None:
    if abs(bound) != float("inf"):
        return None
    if slope is None:
        raise ValueError(
            f"The domain is unbounded on the {side}, so tail_slopes=(left, right) must give the limit of the "
            "convex part's slope there."
        )
    limit = real("tail_slopes", slope)
    if not isfinite(limit):
        raise ValueError(
            f"tail_slopes must be finite, but the {side} one is {limit!r}. Move the convex part's growth into the "
            "concave part, or bound the domain."
        )
    return limit
