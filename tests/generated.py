"""Generated formulas, typed as people type them, each drawn from and compared with its own values on a fine grid.

`python -m tests.generated 100000` is the long run. A correct sampler fails a formula with probability under 10^-9.
"""

import math
import sys
import warnings

import numpy as np
from scipy import special, stats

import fastars

NAMES = {"np": np, "special": special, "stats": stats, "math": math}
BOUNDED = [  # each stays within a few units, whatever its argument
    "np.sin({t})",
    "np.cos({t})",
    "np.tanh({t})",
    "np.arctan({t})",
    "special.erf({t})",
    "special.expit({t})",
    "np.exp(-({t}) ** 2)",
    "1 / (1 + ({t}) ** 2)",
    "np.clip({t}, -1, 2)",
    "np.where({t} > {c}, 1.0, 0.0)",
    "np.sign({t})",
    "np.sinc({t})",
    "np.round(np.tanh({t}) * 3) / 2",
    "np.interp({t}, [-1, 0, 2], [1, 0, 2])",
    "np.log(1.1 + np.sin({t}))",
    "np.log(np.exp(-({t}) ** 2) + 1e-2)",
    "special.i0e({t})",
    "np.nan_to_num(np.sqrt(np.tanh({t})))",
    "({t}) % 1.5",
]
FALLING = [  # each falls at least as fast as -abs(t) / 2
    "-({t}) ** 2",
    "-abs({t})",
    "-(({t}) ** 2 - {p}) ** 2 + {c} * ({t})",
    "-np.logaddexp({t}, -({t}))",
    "-np.hypot({p}, {t})",
    "({t}) - np.exp({t})",
    "np.logaddexp(-({t}) ** 2, -({t} - 3) ** 2)",
    "np.log(np.exp(-({t}) ** 2) * (1 + ({t}) ** 2))",
    "np.log(stats.norm.pdf({t}) + {p} * stats.norm.pdf({t}, 2, 0.5))",
    "special.log_ndtr({c} * ({t})) - ({t}) ** 2",
    "-np.sum(abs({t} - np.array([-1, 0.5, 0.7, 1, 2, 2.5, 4]))) / 7",
    "np.where({t} > {c}, -({t}), -np.inf)",
    "-special.gammaln(abs({t}) + {p})",
]
DRAWS, BINS, STEPS = 2_000, 10, 100_000


def generate(rng):
    def fill(choices, t):
        return str(rng.choice(choices)).format(t=t, c=round(rng.normal(), 2), p=round(rng.uniform(0.3, 3), 2))

    def line():
        return str(rng.choice(["{1} * x + {0}", "(x - {0}) / {1}", "{0} - x * {1}"])).format(
            round(rng.normal(), 2), round(rng.uniform(0.5, 2), 2)
        )

    text = fill(FALLING, line())
    for _ in range(rng.integers(3)):
        text += f" + {rng.normal():.2f} * ({fill(BOUNDED, line() if rng.random() < 0.7 else fill(BOUNDED, line()))})"
    return text


def fault(seed):
    """None, or what went wrong."""
    rng = np.random.default_rng(seed)
    text, discrete = generate(rng), bool(rng.random() < 0.2)
    domain = [(-np.inf, np.inf), (-np.inf, np.inf), (-60.0, 80.0)][rng.integers(3)]
    logpdf = eval(f"lambda x: {text}", NAMES)
    xs = np.arange(-60.0, 81) if discrete else np.linspace(-60, 80, STEPS + 1)[:-1] + 70 / STEPS
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        values = eval(f"lambda x: {text.replace('np.sum(', '_total(').replace('- np.array', '- _column')}", _ON_ARRAYS)(
            xs
        )
        try:
            sampler = fastars.AutoSampler(logpdf, domain=domain, discrete=discrete, rng=seed)
            draws = sampler.rvs(DRAWS)
        except Exception as error:
            underflows = "sign(np.exp" in text and "acts differently" in str(
                error
            )  # then the floats are another function
            return None if underflows else (seed, text, discrete, domain, repr(error)[:200])
    masses = np.exp(values - np.nanmax(values))
    cdf = np.r_[0.0, np.cumsum(masses)] / masses.sum()
    places = draws + 60 + rng.random(DRAWS) if discrete else (draws + 60) * (STEPS / 140)
    counts = np.histogram(np.interp(places, np.arange(cdf.size), cdf), BINS, (0, 1))[0]
    p = stats.chisquare(counts).pvalue
    return (
        None
        if p > 1e-9 and (sampler.proved or "sign(np.exp" in text)
        else (seed, text, discrete, domain, p, repr(sampler))
    )


_ON_ARRAYS = NAMES | {"_total": lambda a: a.sum(axis=0), "_column": lambda a: np.array(a)[:, None]}

if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    found = [print(each, flush=True) for each in map(fault, range(first, first + int(sys.argv[1]))) if each]
    sys.exit(f"{len(found)} faults" if found else 0)
