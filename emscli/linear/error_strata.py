"""The strata of R's Error(), after Nelder (1965) and Wilkinson (1970).

The error terms, taken in turn after the mean, split the space of the data into strata:

    Sₖ = P(1, Z₁, ..., Zₖ) − P(1, Z₁, ..., Zₖ₋₁),   and last the rest, which is Error's.

Without an intercept the mean has no stratum of its own, and belongs to the first.

A fixed term's line y′Qy comes from the fixed terms alone, so error terms play no part in what it is adjusted for or
contained in. It lies in stratum k if SₖQ = Q. If every line lies in one stratum, least squares is also generalized
least squares, and each line is tested against what the fixed terms leave of its stratum, (y − ŷ)′Sₖ(y − ŷ).

Where a subspace lies is found from one random vector in it, which is in a smaller one with probability zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from emscli.arrays import Floats, PerResponse, column_squares
from emscli.formula.terms import ERROR, INTERCEPT, Term
from emscli.linear.design import Design
from emscli.linear.expectations import AnovaTable, Source
from emscli.linear.forms import QuadraticForm, Reduction
from emscli.linear.squares import ROUNDING, SumsOfSquares

_STRAY = 1e-14  # the share of a squared length that rounding may put outside its stratum


def sums_of_squares(design: Design, *, restricted: bool = False) -> SumsOfSquares:
    """The lines of a design: by strata if each fixed term lies in one stratum of Error(), else as SAS has them."""
    if design.data.covariance is not None:
        from emscli.linear.aitken import AitkenSquares

        return AitkenSquares(Design(replace(design.model, stratified=False), design.data), restricted=restricted)
    if design.model.has_error_terms:
        squares = StratifiedSquares(Design(replace(design.model, stratified=True), design.data), restricted=restricted)
        # With no fixed term to test, strata that depend on their order are worth less than SAS's lines.
        if (design.model.fixed_part.terms or squares.is_orthogonal) and squares.strata_of(1) is not None:
            return squares
        design = Design(replace(design.model, stratified=False), design.data)
    return SumsOfSquares(design, restricted=restricted)


class StratifiedSquares(SumsOfSquares):
    """The ANOVA tables of a design with error strata. Balanced data take the closed forms, the fixed terms first."""

    def __init__(self, design: Design, *, restricted: bool = False) -> None:
        super().__init__(design, restricted=restricted)
        self._probe = np.random.default_rng(0).normal(size=len(design.data.y))
        self._forms: dict[tuple[Term, int], QuadraticForm] = {}
        self._strata: dict[int, dict[Term, Term] | None] = {}

    @cached_property
    def _fixed(self) -> SumsOfSquares:
        return SumsOfSquares(Design(self.model.fixed_part, self.design.data))

    @cached_property
    def _units(self) -> dict[Term, Term]:
        """Each error term without the factors that its others settle, such as the group of a subject.

        Complete repeated measures are then a balanced layout, however unequal the groups are.
        """
        units = {}
        for term in self.model.random_terms:
            factors, size = list(term.crossed + term.nested), self.design.levels(term).size
            for factor in reversed(term.crossed + term.nested):
                others = [other for other in factors if other != factor]
                if others and self.design.grouping(frozenset(others)).size == size:
                    factors = others
            units[term] = Term(term.name, term.covariates, tuple(factors), random=True)
        return units

    @cached_property
    def _errors(self) -> SumsOfSquares:
        """The error terms alone, on what the fixed terms leave of the response."""
        model = replace(self.model, stratified=False).with_terms(self._units.values())
        return SumsOfSquares(Design(model, replace(self.design.data, y=self.fixed_residuals(), shift=self._nothing)))

    def fixed_residuals(self) -> Floats:
        """What the fixed terms leave of the response; zero if that is only rounding."""
        y = self.design.response(self.model.fixed_part.all_terms)
        residuals = self._fixed.residuals(y)
        return np.where(column_squares(residuals) < ROUNDING * column_squares(y), 0.0, residuals)

    def fixed_projection(self, term: Term, ss_type: int) -> Floats:
        """Qy, for a fixed term's line."""
        return self._fixed_form(term, ss_type).project(self.design.response(self.model.adjusted_for(term, ss_type)))

    @property
    def is_balanced(self) -> bool:
        sizes = [self.design.block(term).lengths for term in self.model.random_terms]
        return all(np.ptp(each) <= 1e-12 * each.max() for each in sizes)

    @cached_property
    def is_orthogonal(self) -> bool:
        """Whether the error terms' projections commute, so that their order does not decide the strata."""
        if self.grid or self._errors.grid:
            return True
        design, probe = self._errors.design, self._probe
        projections = [design.projection([INTERCEPT, term]) for term in design.model.terms]
        for first, second in combinations(projections, 2):
            gap = first.fitted(second.fitted(probe)) - second.fitted(first.fitted(probe))
            if gap @ gap > _STRAY * (probe @ probe):
                return False
        return True

    def strata_of(self, ss_type: int) -> dict[Term, Term] | None:
        """The error term of each fixed term that has df; None if one of them lies in several strata."""
        if ss_type not in self._strata:
            homes = {term: self._homes(term, ss_type) for term in self.model.fixed_part.terms}
            single = all(len(found) <= 1 for found in homes.values())
            self._strata[ss_type] = {term: found[0] for term, found in homes.items() if found} if single else None
        return self._strata[ss_type]

    def _homes(self, term: Term, ss_type: int) -> list[Term]:
        """The strata in which a fixed term's line has a part."""
        if self.grid:
            layout = self.grid.layout
            homes = []
            for stratum in filter(layout.df, layout.strata.tested(term, ss_type)):
                holders = [holder for holder in layout.strata.holders(stratum) if holder.random]
                homes.append(holders[0] if holders else ERROR)
            return list(dict.fromkeys(homes))
        form = self.form(term, ss_type)
        if not form.df:
            return []
        vector = form.project(self._probe)
        whole = float(vector @ vector)
        shares = {own: float(np.square(self._stratum_scores(own, vector)).sum()) for own in self._units}
        homes = [home for home, share in shares.items() if share > _STRAY * whole]
        return [*homes, ERROR] if whole - sum(shares.values()) > 1e4 * _STRAY * whole else homes

    def _stratum_scores(self, term: Term, y: Floats) -> Floats:
        """The scores of y in the whole stratum of an error term, the fixed terms' part included."""
        errors, unit = self._errors, self._units[term]
        if errors.grid:
            return errors.scores(unit, 1, y)
        if (unit, 1) not in self._forms:
            self._forms[unit, 1] = errors.form(unit, 1)
        return self._forms[unit, 1].scores(y)

    def scores(self, term: Term, ss_type: int, y: Floats) -> Floats:
        if term.random and not self.grid:
            return self._stratum_scores(term, self._fixed.residuals(y))
        return super().scores(term, ss_type, y)

    def residuals(self, y: Floats) -> Floats:
        if self.grid:
            return super().residuals(y)
        return self._errors.residuals(self._fixed.residuals(y))

    def form(self, term: Term, ss_type: int) -> QuadraticForm:
        if self.grid or term.random:
            return super().form(term, ss_type)
        return self._fixed_form(term, ss_type)

    def _fixed_form(self, term: Term, ss_type: int) -> QuadraticForm:
        if (term, ss_type) not in self._forms:
            given = self.model.adjusted_for(term, ss_type)
            own = Reduction(self._fixed.design, term, given) if ss_type < 3 else self._fixed.form(term, ss_type)
            self._forms[term, ss_type] = own
        return self._forms[term, ss_type]

    @cached_property
    def error_df(self) -> int:
        return super().error_df if self.grid else self._errors.error_df - sum(s.df for s in self._taken_from(ERROR))

    @cached_property
    def error_ss(self) -> PerResponse:
        if self.grid:
            return super().error_ss
        y = self.design.response(self.model.all_terms)
        return self._above_rounding(self._errors.error_ss, y) if self.error_df else self._nothing

    @cached_property
    def model_ss(self) -> PerResponse:
        return super().model_ss if self.grid else self._total_less_error()

    @cached_property
    def _sequential(self) -> list[Source]:
        """The fixed terms' lines of Type I, which between them span the fixed part."""
        return [self._source(term, 1, expectations=True) for term in self.model.fixed_part.terms]

    def _taken_from(self, stratum: Term) -> list[Source]:
        strata = self.strata_of(1) or {}
        return [source for source in self._sequential if strata.get(source.term) is stratum]

    def table(self, ss_type: int, *, expectations: bool = True) -> AnovaTable:
        if (ss_type, True) not in self._tables:
            # A line of another type that straddles strata, as a slope may make it, gets the synthesized test.
            strata = self.strata_of(ss_type) or {}
            if self.grid:
                table = super().table(ss_type)
            else:
                sources = [self._line(term, ss_type, strata) for term in self.model.terms]
                table = AnovaTable.of(ss_type, sources, self.error_df, self.error_ss)
            self._tables[ss_type, True] = replace(table, strata=strata, sequential=True)
        return self._tables[ss_type, True]

    def _line(self, term: Term, ss_type: int, strata: dict[Term, Term]) -> Source:
        source = self._residual(term) if term.random else self._source(term, ss_type, expectations=True)
        stratum = term if term.random else strata.get(term)
        if not (self.restricted and stratum):
            return source
        # An effect that sums to zero over a fixed factor shows only in the strata that have that factor.
        shown = [part for part in source.expectation if stratum.factors.issuperset(self.model.restricted_over(part))]
        return source._replace(expectation={part: source.expectation[part] for part in shown})

    def _trace(self, form: QuadraticForm, term: Term) -> float:
        if self.grid or not term.random:
            return form.trace(term)
        trace = form.trace(term)
        return trace if trace > 1e-11 * self.design.block(term).sum_of_squares else 0.0

    def _residual(self, term: Term) -> Source:
        """What the fixed terms leave of a stratum: its df and its traces, less theirs."""
        whole, taken = self._errors.table(1).sources[self._units[term]], self._taken_from(term)
        df = whole.df - sum(source.df for source in taken)
        if not df:
            return Source(term, 0, {}, self._nothing)
        expectation = {ERROR: 1.0}
        for other, unit in self._units.items():
            trace = whole.df * whole.expectation.get(unit, 0)
            left = trace - sum(source.df * source.expectation.get(other, 0) for source in taken)
            if left > 1e-9 * trace:
                expectation[other] = left / df
        return Source(term, df, expectation, self._above_rounding(whole.ss, self.design.response([INTERCEPT])))
