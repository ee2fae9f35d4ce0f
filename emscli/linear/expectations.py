"""Lines of the ANOVA table, and what their expectations imply: error terms and variance components.

By R-102, the mean square of line i has the expectation

    E(MSᵢ) = σ² + Σⱼ cᵢⱼσⱼ² + Q(fixed effects).

A term's denominator is the Σ aᵢMSᵢ of random lines whose expectation is the term's own, less its own effect. The c's of
those lines are triangular in a suitable order, so the a's follow by elimination. Satterthwaite's (1946) df for it are

    (Σ aᵢMSᵢ)² / Σ (aᵢMSᵢ)²/dfᵢ.

The term's mean square less its denominator, over its own c, estimates its variance. A sum of squares is one number, or
an array (k,) for k responses.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from emscli.formula.terms import ERROR, Term

if TYPE_CHECKING:
    from emscli.arrays import PerResponse

# Weights on mean squares.
Weights = Mapping[Term, float]


class Source(NamedTuple):
    """One line. `expectation` has the nonzero coefficients of its mean square, Error's included."""

    term: Term
    df: int
    expectation: Mapping[Term, float]
    ss: PerResponse = math.nan
    unique: bool = True

    @property
    def ms(self) -> PerResponse:
        return self.ss / (self.df or math.nan)


@dataclass(frozen=True)
class AnovaTable:
    """The lines of one type of sums of squares, by term. The last is Error's.

    Under R's Error(), `strata` gives the line against which each fixed term is tested, and the random lines are
    `sequential` whatever the type.
    """

    ss_type: int
    sources: Mapping[Term, Source]
    strata: Mapping[Term, Term] = field(default_factory=dict)
    sequential: bool = False

    @classmethod
    def of(cls, ss_type: int, sources: Sequence[Source], error_df: int, error_ss: float = math.nan) -> AnovaTable:
        error = Source(ERROR, error_df, {ERROR: 1.0}, error_ss)
        return cls(ss_type, {source.term: source for source in (*sources, error)})

    def of_response(self, column: int) -> AnovaTable:
        """The table of one of k responses. That of a single response is itself."""
        if isinstance(self.sources[ERROR].ss, float):
            return self
        own = replace(self, sources={term: s._replace(ss=float(s.ss[column])) for term, s in self.sources.items()})
        vars(own)["_denominators"] = self._denominators  # which depend on the design alone
        return own

    @property
    def terms(self) -> list[Term]:
        return list(self.sources)[:-1]

    @cached_property
    def _elimination_order(self) -> list[Term]:
        """The random terms, ordered so that each one's expectation holds only itself and later ones."""
        random = [term for term in self.terms if term.random]
        if self.ss_type != 1 and not self.sequential:
            random.sort(key=lambda term: len(term.factors))
        return [*random, ERROR]

    def _match(self, target: Mapping[Term, float]) -> Weights | Term:
        """The weights on random mean squares that have this expectation, or the term whose mean square is lacking."""
        left, size, weights = dict(target), dict(target), {}
        for term in self._elimination_order:
            if abs(left.get(term, 0)) <= 1e-9 * size.get(term, 0):
                continue
            source = self.sources[term]
            if not source.df or term not in source.expectation:
                return term
            weight = left[term] / source.expectation[term]
            if abs(weight - round(weight)) < 1e-9 * abs(weight):
                weight = float(round(weight))
            weights[term] = weight
            for component, coefficient in source.expectation.items():
                left[component] = left.get(component, 0) - weight * coefficient
                size[component] = size.get(component, 0) + abs(weight * coefficient)
        return weights

    def matching(self, expectation: Mapping[Term, float]) -> Weights | None:
        """The weights on random mean squares that have this expectation, if any do."""
        found = self._match(expectation)
        return None if isinstance(found, Term) else found

    def _under_null(self, term: Term) -> Weights | Term:
        expectation = self.sources[term].expectation
        return self._match({part: c for part, c in expectation.items() if part.random and part is not term})

    @cached_property
    def _denominators(self) -> dict[Term, Weights | Term]:
        found: dict[Term, Weights | Term] = {}
        for term in self.terms:
            if stratum := self.strata.get(term):
                found[term] = {stratum: 1.0} if self.sources[stratum].df else stratum
            elif self.sources[term].df:
                found[term] = self._under_null(term)
        return found

    def is_matched(self, term: Term) -> bool:
        """Whether a term's denominator, if it has one, has the term's own expectation under its null."""
        weights = self.denominator(term)
        return weights is None or weights == self._under_null(term)

    def denominator(self, term: Term) -> Weights | None:
        """The mean squares whose expectation is the term's when its own effect is zero."""
        found = self._denominators.get(term)
        return None if isinstance(found, Term) else found

    def lacking(self, term: Term) -> Term | None:
        """The term without df whose mean square the denominator would need."""
        found = self._denominators.get(term)
        return found if isinstance(found, Term) else None

    def component(self, term: Term) -> Weights | None:
        """The mean squares that estimate a variance component."""
        source = self.sources[term]
        denominator = {} if term is ERROR and source.df else self.denominator(term)
        if denominator is None or term not in source.expectation:
            return None
        own = source.expectation[term]
        return {term: 1 / own, **{other: -weight / own for other, weight in denominator.items()}}

    def fixed_parts(self, weights: Weights) -> list[Term]:
        """The fixed terms in the expectations of these mean squares."""
        return list(
            dict.fromkeys(part for term in weights for part in self.sources[term].expectation if not part.random)
        )

    @cached_property
    def mean_squares(self) -> dict[Term, float]:
        return {term: source.ms for term, source in self.sources.items()}

    def value(self, weights: Weights, mean_squares: Mapping[Term, float] | None = None) -> PerResponse:
        """A combination of the observed, or of the given, mean squares. One that cancels is zero."""
        parts = [weight * (mean_squares or self.mean_squares)[term] for term, weight in weights.items()]
        total = sum(parts)
        return total - total * (abs(total) < 1e-13 * sum(map(abs, parts)))

    def satterthwaite(self, weights: Weights, mean_squares: Mapping[Term, float] | None = None) -> PerResponse:
        """The df of a combination of mean squares."""
        if len(weights) == 1:
            return self.sources[next(iter(weights))].df
        values = mean_squares or self.mean_squares
        spread = sum((weight * values[term]) ** 2 / self.sources[term].df for term, weight in weights.items())
        if isinstance(spread, float | int):
            return self.value(weights, values) ** 2 / spread if spread else math.nan
        spread[spread == 0] = math.nan
        return self.value(weights, values) ** 2 / spread


def spell(weights: Weights) -> str:
    """A denominator in words: one term's name, or the combination of mean squares."""
    if is_exact(weights):
        return next(iter(weights)).name
    parts = []
    for term, weight in weights.items():
        size = "" if abs(weight) == 1 else f"{abs(weight):.4g} "
        parts.append(f"{'-' if weight < 0 else '+'} {size}MS({term})")
    return " ".join(parts).removeprefix("+ ")


def is_exact(weights: Weights) -> bool:
    """Whether a denominator is one mean square as it stands."""
    return list(weights.values()) == [1.0]
