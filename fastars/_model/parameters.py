"""A model's parameters: their names, shapes and domains, and their places in one vector of coordinates."""

import itertools
import math
from collections.abc import Mapping
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import arguments
from .._runtime.arguments import REALS, Array
from .._runtime.cautions import warn

SIMPLEX = "simplex"
_SUM_TOLERANCE = 1e-6


class Parameters:
    """A discrete coordinate's bounds lie half a step beyond its least and its greatest value."""

    def __init__(self, shapes: dict[str, tuple[int, ...]], named: bool) -> None:
        self.shapes, self.named = shapes, named
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self.places = {name: slice(*pair) for name, pair in zip(shapes, itertools.pairwise(ends), strict=True)}
        self.size = ends[-1]
        self.lower, self.upper = np.full(self.size, -inf), np.full(self.size, inf)
        self.discrete, self.concave = np.zeros((2, self.size), bool)
        self.simplexes: list[np.ndarray] = []  # of coordinates, with a row for each set of shares

    def owner(self, coordinate: int) -> str:
        return next(name for name, place in self.places.items() if coordinate < place.stop)

    def name(self, coordinate: int) -> str:
        if not self.named:
            return f"coordinate {coordinate}"
        shape = self.shapes[name := self.owner(coordinate)]
        index = np.unravel_index(coordinate - self.places[name].start, shape) if shape else ()
        return f"{name}[{', '.join(map(str, index))}]" if shape else name

    def names(self, coordinates: np.ndarray) -> str:
        """Of a direction."""
        if len(coordinates) == 1:
            return self.name(int(coordinates[0]))
        shown, more = coordinates[:6].tolist(), f" and {len(coordinates) - 6} more" * (len(coordinates) > 6)
        return f"along {', '.join(map(self.name, shown)) if self.named else f'coordinates {shown}'}{more}"

    def unpack(self, theta: Array) -> dict[str, np.ndarray | np.number]:
        """As the user's function takes them."""
        return {
            name: theta[place].astype(np.int64 if self.discrete[place.start] else float).reshape(self.shapes[name])[()]
            for name, place in self.places.items()
        }

    def finish_bounds(self) -> None:
        bounds = self.lower, self.upper
        self.lower, self.upper = np.where(self.discrete, arguments.steps_between(*bounds), bounds)
        for i in np.flatnonzero(~(self.lower < self.upper))[:1].tolist():
            form = "(lower, upper)" if self.named else "(lower bounds, upper bounds)"
            raise ValueError(f"The domain of {self.name(i)} is empty. It is a pair {form}.")

    def check_start(self, theta: Array, chain: int) -> None:
        fits = (self.lower < theta) & (theta < self.upper) & ~(self.discrete & (theta != np.floor(theta)))
        for i in np.flatnonzero(~fits)[:1].tolist():
            domain = float(self.lower[i]), float(self.upper[i])
            rule = "a whole number in its domain" if self.discrete[i] else f"strictly inside its domain {domain}"
            raise ValueError(f"In chain {chain}, {self.name(i)}: start must be {rule}, not {theta[i]}.")
        for shares in self.simplexes:
            totals = theta[shares].sum(axis=1, keepdims=True)
            for row in np.flatnonzero(abs(totals - 1) > _SUM_TOLERANCE)[:1]:
                where = f"In chain {chain}, {self.name(int(shares[row, 0]))}"
                raise ValueError(f"{where}: the shares of a simplex must start with a sum of 1, not {totals[row, 0]}.")
            theta[shares] /= totals


def from_vector(
    start: ArrayLike, chains: int, domain: object, discrete: object, concave: object
) -> tuple[Parameters, Array]:
    """With a start for each chain."""
    starts = np.atleast_1d(arguments.reals("start", start))
    if not starts.size or starts.shape[:-1] not in ((), (chains,)):
        raise ValueError(
            f"start must be one vector, or one for each of the {chains} chains, not of shape {starts.shape}."
        )
    made = Parameters({"theta": (size := starts.shape[-1],)}, named=False)
    lower, upper = _two_sides(domain, size)
    for name, field, value in (
        ("domain", made.lower, lower),
        ("domain", made.upper, upper),
        ("discrete", made.discrete, discrete),
        ("concave", made.concave, concave),
    ):
        values = arguments.reals(name, value)
        if values.shape not in ((), (size,)):
            raise ValueError(
                f"{name} must give one value or one for each of {size} coordinates, not shape {values.shape}."
            )
        if name != "domain" and not np.all((values == 0) | (values == 1)):
            raise TypeError(f"{name} must hold True or False, not {value!r}.")
        field[:] = values
    made.finish_bounds()
    return made, np.array(np.broadcast_to(starts, (chains, size)))


def _two_sides(domain: object, size: int) -> tuple[object, object]:
    """It may also be a pair for each coordinate, as SciPy's optimisers take it."""
    items = list(domain) if isinstance(domain, list | tuple | np.ndarray) and np.iterable(domain) else []
    if len(items) != size or not all(np.shape(each) == (2,) for each in items):
        return arguments.pair("domain", domain, "(lower, upper), or one such pair for each coordinate")
    lower, upper = ([end if each[k] is None else each[k] for each in items] for k, end in enumerate(REALS))
    if size != 2:
        return lower, upper
    as_pairs, as_sides = np.all(np.less(lower, upper)), np.all(np.less((lower[0], upper[0]), (lower[1], upper[1])))
    if as_pairs and (not as_sides or any(end is None for each in items for end in each)):
        return lower, upper
    if as_pairs and upper[0] != lower[1]:
        warn(
            f"domain={domain!r} is read as (lower bounds, upper bounds), though it could also be a pair for each "
            f"coordinate. For those pairs, pass domain={lower, upper}."
        )
    return items[0], items[1]


def from_names(
    starts: list[Mapping[str, ArrayLike]], domain: object, discrete: object, concave: object
) -> tuple[Parameters, Array]:
    values = [{name: arguments.reals(f"start of {name}", value) for name, value in each.items()} for each in starts]
    shapes = {name: value.shape for name, value in values[0].items()}
    for chain, each in enumerate(values):
        for name in [*shapes, *each]:
            if name not in shapes or name not in each or each[name].shape != shapes[name] or not each[name].size:
                raise ValueError(f"In chain {chain}, {name}: each start must give it, in one shape that is not empty.")
    if not shapes:
        raise ValueError("start must hold at least one parameter.")
    made = Parameters(shapes, named=True)
    for name in listed("discrete", discrete, made):
        made.discrete[made.places[name]] = True
    for name in listed("concave", concave, made):
        made.concave[made.places[name]] = True
    if not (domain is REALS or domain is None or isinstance(domain, Mapping)):
        raise TypeError(f"With named parameters, domain must be a dict by those names, not {domain!r}.")
    if isinstance(domain, Mapping):
        for name in listed("domain", domain, made):
            _set_domain(made, name, domain[name])
    made.finish_bounds()
    return made, np.array([np.concatenate([each[name].ravel() for name in shapes]) for each in values])


def listed(option: str, value: object, parameters: Parameters) -> list[str]:
    """The names that an option gives."""
    if isinstance(value, bool) or value is None:
        return list(parameters.shapes) if value else []
    names = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    for name in names:
        if not isinstance(name, str) or name not in parameters.shapes:
            raise ValueError(
                f"{option} names {name!r}, but the parameters in start are {', '.join(parameters.shapes)}."
            )
    return [str(name) for name in names if not (isinstance(value, Mapping) and value[name] is False)]


def _set_domain(made: Parameters, name: str, domain: object) -> None:
    place, shape = made.places[name], made.shapes[name]
    if isinstance(domain, str) and domain == SIMPLEX:
        if not shape or shape[-1] < 2 or made.discrete[place.start]:
            raise ValueError(
                f"{name} is a simplex, so it must be continuous, with two or more shares on its last axis."
            )
        made.simplexes.append(np.arange(place.start, place.stop).reshape(-1, shape[-1]))
        made.concave[place], domain = False, (0.0, 1.0)
    ends = arguments.pair(f"domain of {name}", domain, f'(lower, upper), or "{SIMPLEX}"')
    for field, end, default in zip((made.lower, made.upper), ends, REALS, strict=True):
        bound = arguments.reals(f"domain of {name}", default if end is None else end)
        try:
            field[place] = np.broadcast_to(bound, shape).ravel()
        except ValueError:
            raise ValueError(f"A bound of {name} has the shape {bound.shape}, which does not fit {shape}.") from None
