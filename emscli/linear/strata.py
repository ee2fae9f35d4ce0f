"""Closed forms for complete, equally replicated layouts. They need no data and no arrays.

A stratum is a set of factors that includes the factors nesting each. In a balanced layout the strata are orthogonal
and a term spans those that it includes, so each line of the table is a list of strata.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

from emscli.formula.model import Model
from emscli.formula.terms import ERROR, Monomial, Term
from emscli.linear.expectations import AnovaTable, Source

Stratum = frozenset[str]


class Strata:
    """Which strata belong to which term. This depends on the model alone."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._own = {term: self.within(term.factors) for term in model.sequence}
        self._holders: dict[tuple[Monomial, Stratum], list[Term]] = {}
        for term, strata in self._own.items():
            for stratum in strata:
                self._holders.setdefault((term.monomial, stratum), []).append(term)

    def within(self, factors: Iterable[str]) -> list[Stratum]:
        """The strata made of these factors."""
        ancestors, chosen = self.model.ancestors, set(factors)
        strata: list[Stratum] = [frozenset()]
        for factor in sorted((f for f in self.model.factors if f in chosen), key=lambda f: len(ancestors[f])):
            strata += [stratum | {factor} for stratum in strata if ancestors[factor] <= stratum]
        return strata

    def holders(self, stratum: Stratum, monomial: Monomial = ()) -> list[Term]:
        """The terms that span a stratum."""
        return self._holders.get((monomial, stratum), [])

    def tested(self, term: Term, ss_type: int) -> list[Stratum]:
        """The strata in a term's sum of squares. Types II, III and IV agree."""
        if ss_type == 1 or (self.model.stratified and term.random):
            return [stratum for stratum in self._own[term] if self.holders(stratum, term.monomial)[0] is term]

        def yields(other: Term) -> bool:
            return other.spans(term) or (self.model.stratified and other.random)

        return [stratum for stratum in self._own[term] if all(map(yields, self.holders(stratum, term.monomial)))]

    def spanned(self) -> list[Stratum]:
        return [stratum for _, stratum in self._holders]


class Layout:
    """A balanced layout: each factor's levels per parent, and the replicates (or total weight) in a cell."""

    def __init__(self, model: Model, levels: Mapping[str, int], reps: float, observations: int | None = None) -> None:
        self.model, self.levels, self.reps = model, levels, reps
        self.strata = Strata(model)
        self.observations = self.cells(model.factors) * int(reps) if observations is None else observations

    def cells(self, factors: Iterable[str]) -> int:
        return math.prod(self.levels[factor] for factor in factors)

    def df(self, stratum: Stratum) -> int:
        nesting = self.model.nesting(stratum)
        return math.prod(self.levels[factor] - (factor not in nesting) for factor in stratum)

    @cached_property
    def error_df(self) -> int:
        return self.observations - sum(map(self.df, self.strata.spanned()))

    def replication(self, term: Term) -> float:
        """The observations in one level of a term: the product in Cornfield and Tukey's worksheet."""
        return self.reps * self.cells(factor for factor in self.model.factors if factor not in term.factors)

    def contributions(self, term: Term, ss_type: int, restricted: bool) -> dict[Term, list[Stratum]]:
        """The terms in a mean square's expectation, each with the strata through which it enters."""
        found: dict[Term, list[Stratum]] = {}
        for stratum in filter(self.df, self.strata.tested(term, ss_type)):
            for other in self.strata.holders(stratum):
                if not restricted or stratum.issuperset(self.model.restricted_over(other)):
                    found.setdefault(other, []).append(stratum)
        return found

    def source(self, term: Term, ss_type: int, restricted: bool) -> Source:
        df = sum(map(self.df, self.strata.tested(term, ss_type)))
        shares = self.contributions(term, ss_type, restricted).items()
        expectation = {other: self.replication(other) * (sum(map(self.df, strata)) / df) for other, strata in shares}
        return Source(term, df, {ERROR: 1.0, **expectation} if df else {})

    def table(self, ss_type: int, restricted: bool) -> AnovaTable:
        sources = [self.source(term, ss_type, restricted) for term in self.model.terms]
        return AnovaTable.of(ss_type, sources, self.error_df)
