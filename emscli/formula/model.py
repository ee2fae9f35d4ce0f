"""A parsed model: its terms, how its factors nest, and what each hypothesis is adjusted for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from emscli.formula.expression import Expression
from emscli.formula.terms import INTERCEPT, Term, ancestors, pieces


@dataclass(frozen=True, kw_only=True)
class Model:
    """A parsed model.

    Attributes:
        text: The model as typed.
        responses: What stands on its left side.
        terms: The lines of its table, without the intercept.
        intercept: Whether it has one.
        factors: Their names, in the order in which terms spell them.
        covariates: Those that terms multiply, by name. poly(x, k) has k of them.
        variables: How each factor and covariate was written.
        in_r: Whether it is in R's notation.
        bound: Whether the responses were written in cbind().
        stratified: Whether its Error() terms are strata: they come after all fixed terms, and contain none.
        offsets: What stands within each offset().
        assumed: The factors that may be measurements, since nothing says what they are.
        undeclared: The factors of the fixed part that no option and no factor() made so.
        undeclared_strata: The bare columns in Error() that --class does not name.
        notes: What was merged or dropped, and where R would fit something else.
        warnings: What may not mean what the user meant.
    """

    text: str
    responses: tuple[Expression, ...]
    terms: tuple[Term, ...]
    intercept: bool
    factors: tuple[str, ...]
    covariates: Mapping[str, Expression]
    variables: Mapping[str, Expression] = field(default_factory=dict)
    in_r: bool = False
    bound: bool = False
    stratified: bool = False
    offsets: tuple[Expression, ...] = ()
    assumed: frozenset[str] = frozenset()
    undeclared: frozenset[str] = frozenset()
    undeclared_strata: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def all_terms(self) -> tuple[Term, ...]:
        """The terms that hold the columns of X: the intercept, and each polynomial in its parts."""
        return pieces(self.lines)

    @cached_property
    def lines(self) -> tuple[Term, ...]:
        """The terms, after the intercept if there is one."""
        return (INTERCEPT, *self.terms) if self.intercept else self.terms

    @cached_property
    def sequence(self) -> tuple[Term, ...]:
        """The lines in the order in which Type I enters them."""
        if not self.stratified:
            return self.lines
        return (*(term for term in self.lines if not term.random), *self.random_terms)

    @cached_property
    def groups(self) -> frozenset[str]:
        """The factors in (1|g) or Error(), whose nesting R leaves to the data."""
        return frozenset(factor for term in self.terms if term.origin != "plain" for factor in term.factors)

    @cached_property
    def random_terms(self) -> tuple[Term, ...]:
        """The random terms, without Error."""
        return tuple(term for term in self.terms if term.random)

    @property
    def has_error_terms(self) -> bool:
        """Whether it has random terms, and all are in Error()."""
        return bool(self.random_terms) and all(term.origin == "Error" for term in self.random_terms)

    @cached_property
    def ancestors(self) -> dict[str, frozenset[str]]:
        """For each factor, the factors that it is nested in."""
        sides = []  # the two sides of a bar do not nest each other
        for term in self.terms:
            if term.slope:
                sides += [term.slope.group, Term.of((), sorted(term.factors - term.slope.group.factors))]
        return ancestors([*self.terms, *sides])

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
        if not term.random:
            return ()
        return tuple(factor for factor in self.live(term) if factor not in self.random_factors)

    def adjusted_for(self, term: Term, ss_type: int) -> tuple[Term, ...]:
        """The terms that a term's hypothesis is free of.

        Args:
            term: One of the model's lines.
            ss_type: The type of sum of squares, 1 to 4. An error stratum is always of Type I.

        Returns:
            In Type I the earlier terms, else those that do not contain it; each polynomial in its parts.
        """
        if (term, ss_type) not in self._adjustments:
            self._adjustments[term, ss_type] = self._find_adjustment(term, ss_type)
        return self._adjustments[term, ss_type]

    @cached_property
    def _adjustments(self) -> dict[tuple[Term, int], tuple[Term, ...]]:
        """Each answer takes a pass over all terms, and is asked for several times."""
        return {}

    def _find_adjustment(self, term: Term, ss_type: int) -> tuple[Term, ...]:
        if ss_type == 1 or (self.stratified and term.random):
            return pieces(self.sequence[: self.sequence.index(term)])
        others = [other for other in self.lines if not other.spans(term)]
        if self.stratified:
            others = [other for other in others if not other.random]
        if self.stratified and ss_type == 2:  # as in car and afex
            others = [other for other in others if not other.is_relative_of(term)]
        return pieces(others)

    def containing(self, term: Term) -> tuple[Term, ...]:
        """The terms that contain a term in SAS's sense. An error stratum contains none."""
        others = self.fixed_part.terms if self.stratified else self.terms
        return pieces(other for other in others if other.contains(term))

    def with_terms(self, terms: Iterable[Term]) -> Model:
        """The same model with these terms, in this order."""
        kept = tuple(terms)
        used = {name for term in (*kept, *pieces(kept)) for name in (*term.factors, *term.covariates)}
        return replace(
            self,
            terms=kept,
            factors=tuple(factor for factor in self.factors if factor in used),
            covariates={name: value for name, value in self.covariates.items() if name in used},
            variables={name: value for name, value in self.variables.items() if name in used},
        )

    @cached_property
    def fixed_part(self) -> Model:
        """The same model without its random terms."""
        if not self.random_terms:
            return self
        return self.with_terms(term for term in self.terms if not term.random)
