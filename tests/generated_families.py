"""Generated families in which a few kinds of rows are special: zeros, ties, infinities, NaN, and each type of column.

`python -m tests.generated_families 10000` is the long run. The draws of each kind, and those of one ordinary row, are
compared with `sample` on that row. A correct sampler fails a family with probability under 10^-9.
"""

import re
import sys
import warnings
from unittest import mock

import numpy as np
from numba import njit
from scipy import stats

import fastars
from fastars._family.routes.choice import Route

from .generated import BOUNDED, FALLING, NAMES

ROWS, REPEATS, BINS = 6_000, 400, 16
INNER = [
    "x - a",
    "b * x - a",
    "b / x",
    "a / x",
    "x / b",
    "x * a + b",
    "np.minimum(x, a)",
    "np.maximum(x, b)",
    "x - a / b",
]
OUTER = ["x - a", "x", "(x - a) / (1 + b * b)", "x * (1 + abs(b))", "x - np.tanh(a * b)", "x - np.clip(a, -2, 2)"]
FILLED = ["np.fmax(a, -5)", "np.nan_to_num(a)", "np.where(np.isnan(a), b, a)", "(0.5 if a != a else a)"]
TYPES = [np.float64, np.float64, np.float64, np.float32, np.int64, np.int8, np.uint8, np.int32, np.bool_]
WHOLE_ROWS = [(0, 1), (1, 0), (0, 0), (1, 1), (2, 2)]
FLOAT_ROWS = [(np.inf, 1), (1, np.inf), (-0.0, 2), (np.nan, 1)]


def generate(rng):
    def fill(choices, t):
        return str(rng.choice(choices)).format(
            t=f"({t})", c=rng.choice(["a", "b", "0.5"]), p=round(rng.uniform(0.3, 3), 2)
        )

    text = fill(FALLING, rng.choice(OUTER))
    for _ in range(rng.integers(1, 3)):
        text += f" + {rng.choice(['1.5', '-1.0', 'np.tanh(a)', 'np.tanh(b)'])} * ({fill(BOUNDED, rng.choice(INNER))})"
    return re.sub(r"\ba\b", str(rng.choice(FILLED)), text) if rng.random() < 0.2 else text


def at_once(logpdf, columns, **options):
    return fastars.draw_each(logpdf, tuple(columns), **options)


def by_own_cells(logpdf, columns, **options):
    """As rows with many parameters are drawn."""
    usual = fastars._family.family.routes_for

    def routes_for(model, *rest):
        return usual(model, *rest) if model.obstacle else (Route.OWN_CELLS, Route.PINNED, Route.BOXES, Route.ALONE)

    with mock.patch("fastars._family.family.routes_for", routes_for):
        return at_once(logpdf, columns, **options)


@njit(cache=True)
def each_next(stream, first, second):
    return np.array([float(stream.next(first[i], second[i])) for i in range(first.size)])


def from_a_stream(logpdf, columns, **options):
    return each_next(fastars.FamilySampler(logpdf, **options).stream(), *widened(columns))


def widened(array):
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def p_value(draws, reference):
    """Fisher's exact test in each of some bins, and for all below each edge."""
    both = np.concatenate([draws, reference])
    edges = np.unique(np.quantile(both, np.arange(1, BINS) / BINS, method="lower"))
    counts = [np.bincount(np.searchsorted(edges, each), minlength=edges.size + 1) for each in (draws, both)]
    own, pooled = (np.r_[each, each.cumsum()] for each in counts)
    law = stats.hypergeom(both.size, pooled, draws.size)
    return 2 * own.size * min(law.cdf(own).min(), law.sf(own - 1).min())


def fault(seed):
    """None, or what went wrong. A refusal is no wrong draw, unless a guard has caught a wrong bound."""
    rng = np.random.default_rng(seed)
    text, kind = generate(rng), TYPES[rng.integers(len(TYPES))]
    options = {
        "discrete": bool(rng.random() < 0.25),
        "domain": [(-np.inf, np.inf), (-3.0, 4.0), (-60.0, 80.0)][rng.integers(3)],
    }
    draw = [at_once, at_once, by_own_cells, from_a_stream][seed % 4]
    logpdf, signed = eval(f"lambda x, a, b: {text}", NAMES), np.dtype(kind).kind in "fi"
    columns = np.array([rng.uniform(-3 * signed, 3, ROWS), rng.uniform(1, 4, ROWS)]).astype(kind)
    special, rows, references = WHOLE_ROWS + FLOAT_ROWS * (np.dtype(kind).kind == "f"), [], []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", fastars.UnprovedWarning)
        for row in (*rng.permutation(special)[:3], columns[:, 0].copy()):
            row = np.array(row).astype(kind)
            try:
                references.append(fastars.sample(logpdf, 8 * REPEATS, args=tuple(widened(row)), rng=rng, **options))
                rows.append(row)
            except (ValueError, ArithmeticError, fastars.UnprovedWarning):
                continue
        places = rng.permutation(ROWS)[: len(rows) * REPEATS].reshape(-1, REPEATS)
        for row, own in zip(rows, places, strict=True):
            columns[:, own] = row[:, None]
        try:
            draws = draw(logpdf, columns, rng=rng, **options)
        except (ValueError, ArithmeticError, fastars.UnprovedWarning) as error:
            return (seed, text, kind, options, repr(error)[:200]) if "fault in fastars" in str(error) else None
    for row, own, reference in zip(rows, places, references, strict=True):
        if (p := p_value(draws[own], reference)) < 2e-10:
            return seed, text, kind, options, draw.__name__, row, p
    return None


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    found = [print(each, flush=True) for each in map(fault, range(first, first + int(sys.argv[1]))) if each]
    sys.exit(f"{len(found)} faults" if found else 0)
