"""The rows of L for least-squares means, built term by term: the full grid of levels is never formed.

In the row of a level, a parameter that agrees with that level has the weight

    (its covariates' values, multiplied) / (the numbers of levels of the factors averaged over, multiplied).

The row of a slope is the derivative of that along one covariate.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.formula.terms import Monomial, Term
from emscli.linear.design import Design


def mean_rows(
    design: Design, target: Term, covariates: Mapping[str, float], levels: Mapping[str, int] | None = None
) -> Floats:
    """The LS-means of a term, which average evenly over the other factors.

    Args:
        design: The fixed part, with p parameters.
        target: A term of factors, with k levels.
        covariates: The value of each covariate.
        levels: Factors that are not averaged over, each with the code of its one level.

    Returns:
        (k, p) A row for each level.
    """
    return _rows(design, target, lambda names: math.prod(covariates[name] for name in names), levels or {})


def slope_rows(
    design: Design, target: Term, covariates: Mapping[str, float], rates: Mapping[str, float], levels: Mapping[str, int]
) -> Floats:
    """The derivatives (k, p) of `mean_rows`, where the covariates change at these rates."""

    def derivative(names: Monomial) -> float:
        values = [covariates[name] for name in names]
        return sum(rates[name] * math.prod(values[:k] + values[k + 1 :]) for k, name in enumerate(names))

    return _rows(design, target, derivative, levels)


def _rows(design: Design, target: Term, value: Callable[[Monomial], float], levels: Mapping[str, int]) -> Floats:
    own = design.levels(target).first
    limits.require(len(own), limits.MEANS, f"{target} has {{}} means")
    limits.require(len(own) * design.width, limits.DENSE_ENTRIES, f"The means of {target} need {{}} numbers")
    rows = np.zeros((len(own), design.width))
    for term, span in design.columns.items():
        first, shared = design.levels(term).first, design.grouping(term.factors & target.factors).codes
        weights = np.full(len(first), value(term.covariates), dtype=float)
        for factor in term.factors - target.factors:
            if factor in levels:
                weights *= design.data.factors[factor].codes[first] == levels[factor]
            else:
                weights /= design.siblings(factor)[first]
        rows[:, span] = (shared[own][:, None] == shared[first]) * weights
    return rows


def orthogonal_polynomials(values: Floats, degree: int) -> Floats:
    """Contrasts for trends of degree 1 and up on these values: in whole numbers if small ones do, else of length 1."""
    x = (values - values.mean()) / values.std()
    basis = [np.full(len(x), 1 / math.sqrt(len(x)))]
    for _ in range(degree):
        higher, lower = x * basis[-1], np.array(basis)
        for _ in range(2):  # a second pass takes out what rounding left
            higher = higher - lower.T @ (lower @ higher)
        basis.append(higher / np.linalg.norm(higher))
    return np.array([_whole(row) for row in basis[1:]])


def _whole(row: Floats) -> Floats:
    """The least multiple of a row that is in whole numbers, of up to 500; else the row."""
    multiples = np.arange(1, 501)[:, None] * row / np.abs(row).max()
    exact = np.abs(multiples - multiples.round()).max(axis=1) < 1e-9
    return multiples[exact.argmax()].round() if exact.any() else row
