"""One row by itself, as `sample` would take it."""

import numpy as np

from ..._bounds import verdict
from ..._bounds.base import Target
from ..._bounds.sources.concave import ConcaveBounds
from ..._errors import ConcavityError
from ..._gibbs.rows import Called, RowSet
from ..._samplers.auto import SingleUse
from ..model import Model
from ..record import Options, Record


class _RowSampler(SingleUse):
    _warned = True  # the family does that


def _arguments_of(options: Options, rows: RowSet, called: Called, element: int) -> dict[str, object]:
    lower, upper, start, _, *parameters = rows.row(element)
    return {
        "logpdf": called.logpdf,
        "dlogpdf": options.dlogpdf,
        "args": (*parameters, *called.densities[0].args),
        "domain": (float(lower), float(upper)),
        "start": np.array([start], float) if rows.hints[0] else None,
        "discrete": called.discrete,
        "approximate": options.approximate,
    }


def sampler_of(options: Options, rows: RowSet, called: Called, element: int) -> SingleUse:
    seed = [*rows.key.view(np.uint64).tolist(), element]
    return _RowSampler(**_arguments_of(options, rows, called, element), rng=seed)  # type: ignore[arg-type]


def draw_alone(
    options: Options, record: Record, model: Model, rows: RowSet, called: Called, elements: np.ndarray
) -> None:
    """Draw for equal rows, or say what is wrong with the first."""
    element = int(elements[0])
    try:
        sampler = sampler_of(options, rows, called, element)
        rows.out[elements] = sampler.rvs(elements.size)
    except Exception as error:
        raise rows.blame(element, error) from None
    bounds = sampler._bounds
    record.obstacle, record.covered = verdict.of_family(record.obstacle, record.covered, bounds, sampler._target)
    record.proofs, record.counts.proposals = record.proofs + 1, record.counts.proposals + elements.size
    rows.evaluations += bounds.counts.evaluations
    rows.bar.advance(elements.size)
    if bounds.proved and bounds.is_undefined_in_places:
        model.allows_undefined = True  # so that no other row has to come here for that


def scan_for_flaws(options: Options, rows: RowSet, called: Called, count: int) -> None:
    """Raises `ConcavityError` if one of so many rows is found not to be log-concave."""
    for element in np.linspace(0, rows.out.size - 1, count).astype(int).tolist():
        try:
            ConcaveBounds(Target(**_arguments_of(options, rows, called, element))).assume(())  # type: ignore[arg-type]
        except ConcavityError:
            raise
        except (ValueError, ArithmeticError):  # it looks where the draws did not need to
            continue
