"""Generated families in which a few kinds of rows are special: zeros, ties, infinities, and each type of column.

`python -m tests.generated_families 10000` is the long run. The draws of each kind, and those of one ordinary row, are
compared with `sample` on that row. A correct sampler fails a family with probability under 10^-9.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import fastars

from .generated import BOUNDED, FALLING, NAMES

ROWS, REPEATS = 6_000, 250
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
TYPES = [np.float64, np.float64, np.float64, np.float32, np.int64, np.int8, np.uint8, np.int32, np.bool_]


def generate(rng):
    def fill(choices, t):
        return str(rng.choice(choices)).format(
            t=f"({t})", c=rng.choice(["a", "b", "0.5"]), p=round(rng.uniform(0.3, 3), 2)
        )

    text = fill(FALLING, rng.choice(OUTER))
    for _ in range(rng.integers(1, 3)):
        text += f" + {rng.choice(['1.5', '-1.0', 'np.tanh(a)', 'np.tanh(b)'])} * ({fill(BOUNDED, rng.choice(INNER))})"
    return text


def fault(seed):
    """None, or what went wrong. A refusal is no wrong draw, unless a guard has caught a wrong bound."""
    rng = np.random.default_rng(seed)
    text, kind = generate(rng), TYPES[rng.integers(len(TYPES))]
    options = {
        "discrete": bool(rng.random() < 0.15),
        "domain": [(-np.inf, np.inf), (-3.0, 4.0), (-60.0, 80.0)][rng.integers(3)],
    }
    logpdf, signed = eval(f"lambda x, a, b: {text}", NAMES), np.dtype(kind).kind in "fi"
    columns = np.array([rng.uniform(-3 * signed, 3, ROWS), rng.uniform(1, 4, ROWS)]).astype(kind)
    special = [
        (0, 1),
        (1, 0),
        (0, 0),
        (1, 1),
        (2, 2),
        *[(np.inf, 1), (1, np.inf), (-0.0, 2)] * (np.dtype(kind).kind == "f"),
    ]
    rows, references = [], []
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", fastars.UnprovedWarning)
        for row in (*rng.permutation(special)[:3], columns[:, 0].copy()):
            row = np.array(row).astype(kind)
            args = tuple(row.astype(float if row.dtype.kind == "f" else np.int64))
            try:
                references.append(fastars.sample(logpdf, 8 * REPEATS, args=args, rng=rng, **options))
                rows.append(row)
            except (ValueError, ArithmeticError, fastars.UnprovedWarning):
                continue
        places = rng.permutation(ROWS)[: len(rows) * REPEATS].reshape(-1, REPEATS)
        for row, own in zip(rows, places, strict=True):
            columns[:, own] = row[:, None]
        try:
            draws = fastars.draw_each(logpdf, tuple(columns), rng=rng, **options)
        except (ValueError, ArithmeticError, fastars.UnprovedWarning) as error:
            return (seed, text, kind, options, repr(error)[:200]) if "fault in fastars" in str(error) else None
    for row, own, reference in zip(rows, places, references, strict=True):
        if (p := stats.ks_2samp(draws[own], reference, method="asymp").pvalue) < 2e-10:
            return seed, text, kind, options, row, p
    return None


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    found = [print(each, flush=True) for each in map(fault, range(first, first + int(sys.argv[1]))) if each]
    sys.exit(f"{len(found)} faults" if found else 0)
