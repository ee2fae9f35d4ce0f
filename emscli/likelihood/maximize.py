"""The search for the maximum of a normal likelihood, and what to say where it has none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats
from emscli.errors import ConvergenceError
from emscli.likelihood.gaussian import Gaussian, Solution
from emscli.likelihood.identify import Cures, inseparable, is_plainly_identified, unidentified
from emscli.likelihood.optimize import Search, best_of, minimize
from emscli.likelihood.starts import other_starts
from emscli.words import listing

_NEARLY_SINGULAR = 1e-5  # in `Precision.conditioning`, for a search that did not come to rest
_LEAST_ERROR = 1e-8  # of its start, at which an error variance counts as zero
TOO_UNEQUAL = (
    "The fit did not converge: one variance is too many times the error's for double precision. "
    "Take its term as fixed, or use `emscli varcomp` with the ANOVA method."
)


class Maximum(NamedTuple):
    """`is_local` says that the likelihood rises above this point on its way to a singular covariance of the errors."""

    solution: Solution
    is_local: bool = False


def maximize(model: Gaussian, start: Floats, cures: Cures) -> Maximum:
    """The highest regular maximum that is reached from these parameters or from `other_starts`.

    Raises:
        InputError: If the data cannot tell the parameters apart.
        ConvergenceError: If no search comes to rest at a regular maximum.
    """
    # A name for the first point would keep its factors in memory.
    searches = [minimize(_first_point(model, start, cures), model.space)]
    for other in other_starts(model, start):
        if point := model.at(other):
            searches.append(minimize(point, model.space, iterations=40))
    best = best_of(searches)
    if best is not None and not _rising(best):
        return Maximum(best)
    regular = best_of([search for search in searches if not _ran_to_singular(search)])
    if regular is not None and not model.on_bound(regular.parameters).any():
        return Maximum(regular, is_local=True)
    failure = f"The {'REML' if model.restricted else 'ML'} fit did not converge"
    if best is None:
        raise ConvergenceError(f"{failure}. {cures.of(each.name for each in model.space.parameters)}")
    rising = _rising(best)
    raise ConvergenceError(
        f"{failure}: the likelihood has no maximum, since the model can fit some data exactly as "
        f"{listing(rising)} goes to its limit. {cures.of(rising)}"
    )


def _first_point(model: Gaussian, parameters: Floats, cures: Cures) -> Solution:
    """The likelihood at the start, for a model that the data can identify. It sets the errors' least variance."""
    space, df = model.space, model.observations - model.rank
    point = model.at(parameters)
    if (point is None or not is_plainly_identified(point)) and (flagged := inseparable(model)).any():
        raise unidentified(model.random, space.parameters, flagged, cures)
    if space.is_correlation.any() and len(space.parameters) > df:
        too_many = f"{len(space.parameters)} variance parameters are too many for {df} df"
        raise ConvergenceError(f"The fit did not converge: {too_many}. {cures.simpler}")
    if point is None:
        raise ConvergenceError(TOO_UNEQUAL)
    space.lower = np.where(model.is_error, _LEAST_ERROR * parameters, space.lower)
    return point


def _rising(point: Solution) -> list[str]:
    """The parameters on a bound that stands for a singular R, where the likelihood has not levelled off."""
    margins = point.model.margins(point.parameters)
    if not margins.any():
        return []
    is_steep = np.abs(point.gradient) * margins > 0.05
    return [each.name for each, steep in zip(point.model.space.parameters, is_steep) if steep]


def _ran_to_singular(search: Search[Solution]) -> bool:
    stalled = not search.converged and search.point.conditioning < _NEARLY_SINGULAR
    return stalled or bool(_rising(search.point))
