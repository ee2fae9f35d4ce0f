"""The rows of L for least-squares means, built term by term: the full grid of levels is never formed."""

import math
from collections.abc import Mapping

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.formula.terms import Term
from emscli.linear.design import Design


def mean_rows(design: Design, target: Term, covariates: Mapping[str, float]) -> Floats:
    """One row for each level of the target, averaging evenly over the other factors, at these covariate values."""
    own = design.levels(target).first
    limits.require(len(own), limits.MEANS, f"{target} has {{}} means")
    limits.require(len(own) * design.width, limits.DENSE_ENTRIES, f"The means of {target} need {{}} numbers")
    rows = np.zeros((len(own), design.width))
    for term, span in design.columns.items():
        first, shared = design.levels(term).first, design.grouping(term.factors & target.factors).codes
        weights = np.full(len(first), math.prod(covariates[name] for name in term.covariates), dtype=float)
        for factor in term.factors - target.factors:
            weights /= design.siblings(factor)[first]
        rows[:, span] = (shared[own][:, None] == shared[first]) * weights
    return rows


def orthogonal_polynomials(values: Floats, degree: int) -> Floats:
    """Contrasts for trends of degree 1 and up on these values: in whole numbers if small ones do, else of length 1."""
    x = (values - values.mean()) / values.std()
    basis = [np.full(len(x), 1 / math.sqrt(len(x)))]
    for _ in range(degree):
        higher, lower = x * basis[-1], np.array(basis)
        for _ in range(2):
            higher = higher - lower.T @ (lower @ higher)
        basis.append(higher / np.linalg.norm(higher))
    return np.array([_whole(row) for row in basis[1:]])


def _whole(row: Floats) -> Floats:
    multiples = np.arange(1, 501)[:, None] * row / np.abs(row).max()
    exact = np.abs(multiples - multiples.round()).max(axis=1) < 1e-9
    return multiples[exact.argmax()].round() if exact.any() else row
