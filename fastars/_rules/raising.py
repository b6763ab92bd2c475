"""Where the functions of `math` raise. That counts as undefined, unless the user's code has a handler."""

from .._trace.registry import RULES, current
from .._trace.tracer import Tracer, as_tracer, raised
from . import special  # noqa: F401
from .elementary import Rule, floor, rule

_DOMAIN, _RANGE = (ValueError, "math domain error"), (OverflowError, "math range error")
_LARGEST_EXPONENT = 709.782712893384


def _raising(meaning: Rule, error: tuple[type[Exception], str], when: Rule) -> Rule:
    def guarded(*args: object) -> Tracer:
        if current().catches and not current().jitted and when(*map(as_tracer, args)):  # numba gives NaN instead
            raise raised(error[0](error[1]))
        return meaning(*args)

    return guarded


for _names, _error, _when in (
    ("log log2 log10", _DOMAIN, lambda x, base=2.0: (x <= 0) | (as_tracer(base) <= 0)),
    ("log1p", _DOMAIN, lambda x: x <= -1),
    ("sqrt", _DOMAIN, lambda x: x < 0),
    ("asin acos", _DOMAIN, lambda x: abs(x) > 1),
    ("atanh", _DOMAIN, lambda x: abs(x) >= 1),
    ("acosh", _DOMAIN, lambda x: x < 1),
    ("gamma lgamma", _DOMAIN, lambda x: (x <= 0) & (floor(x) == x)),
    ("factorial", _DOMAIN, lambda x: x < 0),
    ("comb", _DOMAIN, lambda n, k: (n < 0) | (k < 0)),
    ("pow", _DOMAIN, lambda x, y: ((x < 0) & (floor(y) < y)) | ((x == 0) & (y < 0))),
    ("exp expm1", _RANGE, lambda x: x > _LARGEST_EXPONENT),
    ("sinh cosh", _RANGE, lambda x: abs(x) > _LARGEST_EXPONENT + 0.69),
    ("gamma", _RANGE, lambda x: x > 171.6243769563027),
):
    for _name in _names.split():
        rule(f"math.{_name}", _raising(RULES.get(f"math.{_name}", RULES[_name]), _error, _when))
