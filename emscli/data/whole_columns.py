"""Functions that depend on a whole column: scale, rank, poly, mean, median and sd, as R defines them.

Each learns what it needs from the rows of an analysis, and can then be applied to any values. The orthogonal
polynomials follow the three-term recurrence (Kennedy and Gentle, 1980, as in R's `poly`):

    p₀ = 1,   pₖ₊₁(x) = (x − aₖ) pₖ(x) − (nₖ / nₖ₋₁) pₖ₋₁(x),   nₖ = Σ pₖ²,   aₖ = Σ x pₖ² / nₖ,

and the column of degree k is pₖ / √nₖ.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from emscli.arrays import Floats
from emscli.errors import InputError
from emscli.formula.expression import WHOLE_COLUMN, Expression
from emscli.words import count

# From some values of the argument to those of the function.
Summary = Callable[[Floats], Floats]


def summarize(call: Expression, column: Floats) -> Summary:
    """What a call does to values, given its whole column. Undefined entries are passed over."""
    x = column[np.isfinite(column)]
    if not len(x):
        return lambda values: np.full(len(values), np.nan)
    if call.function == "scale":
        return _scale(call, x)
    if call.function == "rank":
        distinct, counts = np.unique(x, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        return lambda values: np.where(np.isfinite(values), np.interp(values, distinct, ranks), np.nan)
    if call.function == "poly":
        return _polynomial(call, x)
    if call.function == "sd":
        figure = _spread(x - x.mean())
    else:
        figure = float(x.mean() if call.function == "mean" else np.median(x))
    return lambda values: np.full(len(values), figure)


def stand_ins(variables: Iterable[Expression]) -> dict[str, Summary]:
    """Before the last row is in: for each call, a function that has a value in the rows where the true one will."""
    summaries: dict[str, Summary] = {}
    for call in (step for variable in variables for step in variable.walk()):
        if call.function in ("mean", "median", "sd"):
            summaries[call.name] = np.ones_like
        elif call.function in WHOLE_COLUMN:
            summaries[call.name] = lambda values: np.where(np.isnan(values), np.nan, 1.0)
    return summaries


def _spread(deviations: Floats) -> float:
    return math.sqrt(deviations @ deviations / (len(deviations) - 1)) if len(deviations) > 1 else math.nan


def _scale(call: Expression, x: Floats) -> Summary:
    """Each of `center` and `scale` is TRUE, FALSE or a number."""
    _, centring, scaling = call.arguments
    centre, unit = float(centring.constant or 0), float(scaling.constant or 1)
    if centring.kind == "truth" and centring.constant:
        centre = float(x.mean())
    if scaling.kind == "truth" and scaling.constant:
        unit = _spread(x - centre) if x.min() < x.max() else math.nan
    if scaling.kind == "number" and scaling.constant == 0:
        raise InputError(f"{call.name} divides by zero. To centre alone, write scale = FALSE.")
    if math.isnan(unit):
        raise InputError(f"{call.name} is undefined, since {call.arguments[0].name} does not vary. Drop it.")
    return lambda values: (values - centre) / unit


def _polynomial(call: Expression, x: Floats) -> Summary:
    degree, distinct = int(call.arguments[1].constant or 0), len(np.unique(x))
    if degree >= distinct:
        raise InputError(
            f"poly() of degree {degree} needs more than the {count(distinct, 'different value')} that "
            f"{call.arguments[0].name} has. Lower the degree."
        )
    mean, unit = float(x.mean()), float(x.std())
    steps: list[tuple[float, float]] = []  # aₖ and nₖ / nₖ₋₁

    def recur(values: Floats) -> tuple[Floats, Floats, Floats]:
        """The standardized values, and the last two polynomials so far."""
        z, lower, current = (values - mean) / unit, np.zeros(len(values)), np.ones(len(values))
        for shift, ratio in steps:
            lower, current = current, (z - shift) * current - ratio * lower
        return z, lower, current

    for _ in range(degree):
        z, lower, current = recur(x)
        norm = float(current @ current)
        steps.append((float(z @ current**2) / norm, norm / float(lower @ lower) if steps else 0.0))
    length = float(np.linalg.norm(recur(x)[2]))
    return lambda values: recur(values)[2] / length
