"""The k LS-means of one term as a family: their limits, differences, slices and letters.

Everything here follows from `Estimates`, so it serves least squares, mixed and generalized fits alike, and slopes or
mean ranks in place of means. Means are numbered in the order of the term's levels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, rows_by_code
from emscli.distributions import t_critical
from emscli.formula.terms import Term
from emscli.inference.letters import letters
from emscli.inference.multiplicity import Inferences, Pairing, infer, interval
from emscli.inference.procedure import Procedure
from emscli.linear.design import Design
from emscli.linear.estimates import Estimates, JointTest, Singles
from emscli.options import Side


class Differences(NamedTuple):
    """Mean `first[j]` less mean `second[j]`, with its adjusted test and limits."""

    first: Ints
    second: Ints
    found: Singles
    tests: Inferences


class MeanFamily:
    """The means of a term, and comparisons among them by one procedure.

    Args:
        design: What gives the term's levels.
        term: A term of factors.
        estimates: One for each level.
        procedure: How differences are tested.
    """

    def __init__(self, design: Design, term: Term, estimates: Estimates, procedure: Procedure) -> None:
        self.design, self.term, self.estimates, self.procedure = design, term, estimates, procedure
        self.labels, self.means = design.labels(term), estimates.singles()

    def limits(self, side: Side | None) -> tuple[Floats, Floats]:
        """The lower and upper limit of each mean, not adjusted. The open end of a one-sided interval is NaN."""
        means, alpha = self.means, self.procedure.alpha
        return interval(means.estimate, means.se * t_critical(2 * alpha if side else alpha, means.df), side)

    @property
    def everything(self) -> Ints:
        return np.arange(len(self.labels))

    def slices(self, sliced: Term) -> list[Ints]:
        """The means within each level of one of the term's factors."""
        return rows_by_code(self.design.parents(self.term, sliced), self.design.levels(sliced).size)

    def inner_factors(self, sliced: Term) -> list[str]:
        """The factors that vary within a slice."""
        return [factor for factor in self.term.crossed + self.term.nested if factor not in sliced.factors]

    def inner_labels(self, sliced: Term) -> list[str]:
        """What each mean is called within its slice."""
        return self.design.labels_at(self.inner_factors(sliced), self.design.levels(self.term).first)

    def all_pairs(self, means: Ints) -> Differences:
        """Each of these means less each later one."""
        cure = "Compare with one level through --control, or choose a smaller term."
        limits.require(len(means) * (len(means) - 1) // 2, limits.DIFFERENCES, f"{self.term} has {{}} pairs", cure)
        first, second = np.triu_indices(len(means), 1)
        return self._differences(means[first], means[second])

    def against(self, control: int, means: Ints) -> Differences:
        """Each other one of these means less the control."""
        others = means[means != control]
        return self._differences(others, np.full(len(others), control))

    def _differences(self, first: Ints, second: Ints) -> Differences:
        def covariance(chosen: Ints) -> Floats:
            with_means = self.estimates.unscaled[first[chosen]] - self.estimates.unscaled[second[chosen]]
            between: Floats = with_means[:, first[chosen]] - with_means[:, second[chosen]]
            return between

        found = self.estimates.differences(first, second)
        places = np.argsort(np.argsort(self.estimates.values, kind="stable"))
        tests = infer(found, self.procedure, covariance, pairing=Pairing(places[first], places[second]))
        return Differences(first, second, found, tests)

    def test_equal(self, means: Ints) -> JointTest | None:
        """The test that these means are equal; None if a difference among them is not estimable."""
        identity = np.eye(len(self.labels))
        differences = self.estimates.combine(identity[means[:-1]] - identity[means[-1:]])
        return differences.test() if differences.estimable.all() else None

    def letters(self, means: Ints, pairs: Differences) -> dict[int, str]:
        """Letters for these means, from all their pairs.

        A mean has none if it is not estimable, or if its difference from an estimable one has no test.
        """
        p = np.zeros((len(means), len(means)))
        p[np.triu_indices(len(means), 1)] = pairs.tests.p
        p += p.T
        known = np.flatnonzero(self.means.se[means] > 0)
        known = known[~np.isnan(p[np.ix_(known, known)]).any(axis=1)]
        alike = p[np.ix_(known, known)] >= self.procedure.alpha
        return dict(zip(means[known].tolist(), letters(self.means.estimate[means[known]], alike)))
