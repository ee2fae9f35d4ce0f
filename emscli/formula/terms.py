"""The terms of a model, once every variable has its role."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

# A product of covariates; a repeated name is a power.
Monomial = tuple[str, ...]
# One variable in R's sense: a name, or the names that I(x^2) multiplies.
Atom = tuple[str, ...]
# Where a term was written: among the model's own terms, in (1|g), or in Error().
Origin = Literal["plain", "bar", "Error"]
_RESERVED = ("Error", "Intercept")


class TermKey(NamedTuple):
    """What all spellings of one term share."""

    monomial: Monomial
    factors: frozenset[str]


@dataclass(frozen=True, kw_only=True)
class Slope:
    """How a random term enters that stands left of a bar, or belongs to a group of --correlated.

    Attributes:
        group: What stands right of the bar. The term's other factors get an effect for each level.
        bracket: The bracket or the option, as typed.
        written: The term as it stands left of the bar.
        place: Its place there.
        covaries: Whether the bracket's effects covary within each level of the group.
        contrasted: The factors that are coded sum-to-zero, and so lack an effect for their last level.
    """

    group: Term
    bracket: str
    written: str
    place: int
    covaries: bool
    contrasted: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Term:
    """Covariates times crossed factors, within nesting factors. Terms are equal only to themselves; see `key`.

    A term has one column for each of its levels. The exception is poly(x, k), which has k such terms as its parts.

    Attributes:
        name: How the output spells it, as in `x*A*B(C)`.
        covariates: Its covariates: x.
        crossed: Its crossed factors: A and B.
        nested: The factors that it lies within: C.
        random: Whether its effects are random.
        origin: Where it was written.
        parts: If it has a polynomial, a term for each degree.
        atoms: In R's notation, its variables as R counts them: I(x^2) is one.
        slope: If it is random and not just one variance, how it enters.
    """

    name: str
    covariates: Monomial = ()
    crossed: tuple[str, ...] = ()
    nested: tuple[str, ...] = ()
    random: bool = False
    origin: Origin = "plain"
    parts: tuple[Term, ...] = ()
    atoms: frozenset[Atom] = frozenset()
    slope: Slope | None = None

    @classmethod
    def of(
        cls,
        covariates: Monomial,
        crossed: Sequence[str],
        nested: Sequence[str] = (),
        *,
        random: bool = False,
        origin: Origin = "plain",
    ) -> Term:
        """The term, spelt the SAS way. One from (1|g) or Error() is random."""
        name = "*".join((*covariates, *crossed))
        if nested:
            name += f"({'*'.join(nested)})"
        if name in _RESERVED:
            name = f"`{name}`"
        return cls(name, covariates, tuple(crossed), tuple(nested), random=random or origin != "plain", origin=origin)

    @property
    def pieces(self) -> tuple[Term, ...]:
        """The terms that hold its columns: its parts, or itself."""
        return self.parts or (self,)

    @cached_property
    def factors(self) -> frozenset[str]:
        """Its crossed and nesting factors."""
        return frozenset(self.crossed + self.nested)

    @cached_property
    def monomial(self) -> Monomial:
        """The covariates in an order that does not depend on the spelling."""
        return tuple(sorted(self.covariates))

    @property
    def key(self) -> TermKey:
        """What tells whether two terms are the same, in one model or in two."""
        return TermKey(self.monomial, self.factors)

    def contains(self, other: Term) -> bool:
        """SAS's containment: the same covariates, and more factors."""
        return self.factors > other.factors and self.monomial == other.monomial

    def is_relative_of(self, other: Term) -> bool:
        """R's containment: all the other's variables, and more, whether factors or covariates."""
        if self.atoms and other.atoms:
            return self.atoms > other.atoms
        has_all = self.factors >= other.factors and Counter(self.covariates) >= Counter(other.covariates)
        return has_all and (self.factors, set(self.covariates)) != (other.factors, set(other.covariates))

    def spans(self, other: Term) -> bool:
        """Whether the other term's columns are sums of this one's, in any data."""
        return self.factors >= other.factors and self.monomial == other.monomial

    def __str__(self) -> str:
        return self.name


INTERCEPT = Term("Intercept")
ERROR = Term("Error", random=True)


def ancestors(terms: Iterable[Term]) -> dict[str, frozenset[str]]:
    """Work out the nesting of factors from the terms alone.

    A factor is nested in those without which it never appears. Of two that always appear together, one is nested in
    the other only if it is written so.

    Args:
        terms: The terms of a model.

    Returns:
        For each factor, the factors that it is nested in.
    """
    companions: dict[str, frozenset[str]] = {}
    declared: set[tuple[str, str]] = set()
    for term in terms:
        for factor in term.crossed + term.nested:
            companions[factor] = companions.get(factor, term.factors) & term.factors
        declared.update((inner, outer) for inner in term.crossed for outer in term.nested)

    def within(inner: str, outer: str) -> bool:
        inseparable = inner in companions[outer]
        return not inseparable or ((inner, outer) in declared and (outer, inner) not in declared)

    return {
        inner: frozenset(outer for outer in others if outer != inner and within(inner, outer))
        for inner, others in companions.items()
    }


def pieces(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The terms that hold the columns of these: each polynomial gives way to its parts."""
    return tuple([piece for term in terms for piece in term.parts or (term,)])
