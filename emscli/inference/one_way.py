"""One factor without the usual assumptions: its k groups with variances of their own, or as ranks.

Both are `Estimates`, so they are compared as LS-means are.

Group i has nᵢ rows, the mean ȳᵢ and its variance vᵢ = sᵢ²/nᵢ. Since Var(vᵢ) = 2vᵢ²/(nᵢ − 1), Satterthwaite's df for a
difference are Welch's, as Games and Howell (1976) take them. With wᵢ = 1/vᵢ, the test of Welch (1951) is

    F = Σwᵢ(ȳᵢ − ȳ)² / (k − 1) / (1 + 2(k − 2)Λ/(k² − 1)),   Λ = Σ(1 − wᵢ/Σw)²/(nᵢ − 1),

on k − 1 and (k² − 1)/3Λ df, where ȳ is the mean of the ȳᵢ weighted by w.

If the groups do not differ, their mean ranks have the covariance S²(diag(1/nᵢ) − 1/N), where S² is the variance of all
N ranks, ties averaged. Their differences then give the z of Dunn (1964), and their joint test is Kruskal and Wallis's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emscli import limits
from emscli.arrays import Floats, midranks
from emscli.data.observations import Observations
from emscli.distributions import f_tail
from emscli.errors import InputError
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.linear.design import Design
from emscli.linear.estimates import Estimates, JointTest, Uncertainty
from emscli.words import listing, quoted


def one_way_term(model: Model) -> Term | None:
    """The term whose levels are the groups, if the model has no other and no covariate."""
    return model.terms[0] if len(model.terms) == 1 and not model.covariates else None


def _estimable(values: Floats, covariance: Floats, df: float | Uncertainty) -> Estimates:
    no_gaps = np.zeros((len(values), 0))
    return Estimates(values, covariance, 1.0, df, no_gaps, no_gaps)


@dataclass(frozen=True)
class GroupMeans:
    """The mean of each group, the variance of that mean from the group's own rows, and its df. All are (k,)."""

    labels: list[str]
    means: Floats
    variances: Floats
    df: Floats

    @classmethod
    def of(cls, design: Design, term: Term, option: str) -> GroupMeans:
        """The groups of a term.

        Args:
            design: A model without covariates, on rows or on cells.
            term: One that has all its factors.
            option: What asks for them, for messages.

        Raises:
            InputError: If a group has one row.
        """
        cells, labels = design.data.collapse(term.nested + term.crossed), design.labels(term)
        if single := [quoted(label) for label, count in zip(labels, cells.counts) if count < 2]:
            raise InputError(
                f"{option} needs a variance for each level, and there is only one row of {term} {listing(single)}. "
                "Leave out such levels with --where."
            )
        df = cells.counts - 1
        within = np.where(cells.within > 1e-25 * cells.y**2, cells.within, 0)
        return cls(labels, cells.values(), within / df / cells.root**2, df)

    def estimates(self) -> Estimates:
        """The means, such that each difference has Welch's standard error and df."""
        size, own = len(self.means), np.arange(len(self.means))
        limits.require(size**3, limits.DENSE_ENTRIES, "Games-Howell's df need {} numbers")
        gradients = np.zeros((size, size, size))
        gradients[own, own, own] = self.variances * np.sqrt(2 / self.df)
        return _estimable(self.means, np.diag(self.variances), Uncertainty(gradients, np.zeros((0, size, size))))

    def welch_test(self) -> JointTest:
        """The test that the means are equal. Every variance must be positive."""
        size, weights = len(self.means), 1 / self.variances
        shares = weights / weights.sum()
        between = float(weights @ (self.means - shares @ self.means) ** 2) / (size - 1)
        spread = float(((1 - shares) ** 2 / self.df).sum())
        f = between / (1 + 2 * (size - 2) * spread / (size**2 - 1))
        error_df = (size**2 - 1) / (3 * spread)
        return JointTest(size - 1, error_df, f, f_tail(f, size - 1, error_df))


def require_rankable(rows: Observations, option: str) -> None:
    """Refuse rows that are cells, or that have weights."""
    if rows.size > len(rows.y):
        raise InputError(f"{option} needs the single observations, which --summary does not have. Drop one of them.")
    if np.ptp(rows.root) > 0:
        raise InputError(f"{option} counts every row alike. Leave out --weight.")


def mean_ranks(design: Design, term: Term) -> Estimates:
    """The mean rank at each level of a term, from a design on single rows of equal weight."""
    ranks = midranks(design.data.y)
    levels = design.levels(term)
    limits.require(levels.size, limits.MEANS, f"{term} has {{}} means")
    variance = float(ranks.var(ddof=1)) if len(ranks) > 1 else 0.0
    covariance = variance * (np.diag(1 / levels.counts) - 1 / len(ranks))
    return _estimable(levels.totals(ranks) / levels.counts, covariance, math.inf)
