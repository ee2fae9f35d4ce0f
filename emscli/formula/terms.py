"""Terms and models, once every variable has its role."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from emscli.formula.expression import Expression

# A product of covariates; a repeated name is a power.
Monomial = tuple[str, ...]
_RESERVED = ("Error", "Intercept")


@dataclass(frozen=True, eq=False)
class Term:
    """Covariates times crossed factors, within nesting factors. Terms are equal only to themselves."""

    name: str
    covariates: Monomial = ()
    crossed: tuple[str, ...] = ()
    nested: tuple[str, ...] = ()
    random: bool = False

    @classmethod
    def of(cls, covariates: Monomial, crossed: Sequence[str], nested: Sequence[str] = (), random: bool = False) -> Term:
        """The term, spelt the SAS way."""
        name = "*".join((*covariates, *crossed)) + (f"({'*'.join(nested)})" if nested else "")
        return cls(f"`{name}`" if name in _RESERVED else name, covariates, tuple(crossed), tuple(nested), random)

    @cached_property
    def factors(self) -> frozenset[str]:
        return frozenset(self.crossed + self.nested)

    @cached_property
    def monomial(self) -> Monomial:
        """The covariates in an order that does not depend on the spelling."""
        return tuple(sorted(self.covariates))

    @property
    def key(self) -> tuple[Monomial, frozenset[str]]:
        """What two spellings of one term share."""
        return self.monomial, self.factors

    def contains(self, other: Term) -> bool:
        """SAS's containment: the same covariates, and more factors."""
        return self.factors > other.factors and self.monomial == other.monomial

    def spans(self, other: Term) -> bool:
        """Whether the other term's columns are sums of this one's, in any data."""
        return self.factors >= other.factors and self.monomial == other.monomial

    def __str__(self) -> str:
        return self.name


INTERCEPT = Term("Intercept")
ERROR = Term("Error", random=True)


def ancestors(terms: Iterable[Term]) -> dict[str, frozenset[str]]:
    """For each factor, the factors that it is nested in: those without which it never appears."""
    companions: dict[str, frozenset[str]] = {}
    declared: set[tuple[str, str]] = set()
    for term in terms:
        for factor in term.crossed + term.nested:
            companions[factor] = companions.get(factor, term.factors) & term.factors
        declared.update((inner, outer) for inner in term.crossed for outer in term.nested)

    def within(inner: str, outer: str) -> bool:
        inseparable = inner in companions[outer]
        return not inseparable or ((inner, outer) in declared and (outer, inner) not in declared)

    return {f: frozenset(g for g in others if g != f and within(f, g)) for f, others in companions.items()}


@dataclass(frozen=True)
class Model:
    """A parsed model. `terms` leaves out the intercept."""

    text: str
    responses: tuple[Expression, ...]
    terms: tuple[Term, ...]
    intercept: bool
    factors: tuple[str, ...]
    covariates: Mapping[str, Expression]
    assumed: frozenset[str] = frozenset()  # factors only because nothing said otherwise
    groups: frozenset[str] = frozenset()  # the factors in (1|g) or Error(), whose nesting R leaves to the data

    @cached_property
    def all_terms(self) -> tuple[Term, ...]:
        return (INTERCEPT, *self.terms) if self.intercept else self.terms

    @cached_property
    def random_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.random)

    @cached_property
    def ancestors(self) -> dict[str, frozenset[str]]:
        return ancestors(self.terms)

    @cached_property
    def random_factors(self) -> frozenset[str]:
        """Factors that appear in random terms alone."""
        in_fixed = {factor for term in self.terms if not term.random for factor in term.factors}
        return frozenset(self.factors) - in_fixed

    def nesting(self, factors: Iterable[str]) -> frozenset[str]:
        """The factors in which any of these is nested."""
        return frozenset().union(*(self.ancestors[factor] for factor in factors))

    def live(self, term: Term) -> tuple[str, ...]:
        """The term's factors that nest none of its others."""
        outer = self.nesting(term.factors)
        return tuple(factor for factor in term.crossed if factor not in outer)

    def restricted_over(self, term: Term) -> tuple[str, ...]:
        """The fixed subscripts over which a random term sums to zero in the restricted model."""
        return tuple(f for f in self.live(term) if f not in self.random_factors) if term.random else ()

    def adjusted_for(self, term: Term, ss_type: int) -> tuple[Term, ...]:
        """The terms that a term's hypothesis is free of: earlier ones, or those that do not contain it."""
        if ss_type == 1:
            return self.all_terms[: self.all_terms.index(term)]
        return tuple(other for other in self.all_terms if not other.spans(term))

    def containing(self, term: Term) -> tuple[Term, ...]:
        return tuple(other for other in self.terms if other.contains(term))

    def with_terms(self, terms: Iterable[Term]) -> Model:
        """The same model with these terms, in this order."""
        kept = tuple(terms)
        used = {name for term in kept for name in (*term.factors, *term.covariates)}
        covariates = {name: value for name, value in self.covariates.items() if name in used}
        return replace(self, terms=kept, factors=tuple(f for f in self.factors if f in used), covariates=covariates)

    @cached_property
    def fixed_part(self) -> Model:
        return self.with_terms(term for term in self.terms if not term.random) if self.random_terms else self
