"""Random slopes: which random terms covary, and how a factor left of a bar is coded.

`(1 + A*x|g)` is the four terms g, A*g, x*g and x*A*g, each with a `Slope` that says how it enters. Terms that need no
such word, as those of `(x||g)`, have none, and are variance components like any other.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from emscli.errors import InputError
from emscli.formula.effects import Bar, Effect
from emscli.formula.terms import Slope, Term
from emscli.words import listing, quoted


def left_of_bar(term: Term, bar: Bar) -> Term:
    """The term, marked as one that stands left of a bar."""
    crossed = [name for name in term.crossed if name in bar.group]
    nested = [name for name in term.nested if name in bar.group]
    group = Term.of((), crossed, nested) if crossed else Term.of((), nested)
    slope = Slope(group=group, bracket=bar.bracket, written=bar.written, place=bar.place, covaries=bar.covaries)
    return replace(term, slope=slope)


def correlate(
    terms: Sequence[Term], groups: Mapping[str, Effect], random: Collection[str], *, spare: bool
) -> list[Term]:
    """Let the random terms of each group of --correlated covary.

    They are the group's own term, and its products with covariates and with factors that are not named in `random`.
    """
    terms = list(terms)
    for text, effect in groups.items():
        named = set(effect.variables)
        for term in terms:  # room stands for room(school)
            if term.random and not term.covariates and set(term.crossed) == named:
                named = set(term.factors)
                break
        members = [term for term in terms if _is_slope_of(term, named, random)]
        if not spare and all(term.factors == named and not term.covariates for term in members):
            raise InputError(
                f"--correlated names {quoted(text)}, which has no random slope in the model. "
                f"Add one, as in x*{text}, and name {text} in --random."
            )
        members.sort(key=lambda term: bool(term.covariates) or term.factors != named)  # the intercepts first
        for place, term in enumerate(members):
            bar = Bar(group=tuple(named), bracket=f"--correlated {text}", written=term.name, place=place, covaries=True)
            terms[terms.index(term)] = left_of_bar(term, bar)
    return terms


def _is_slope_of(term: Term, group: set[str], random: Collection[str]) -> bool:
    others = term.factors - group
    is_within = bool(others) and not group & set(term.crossed)
    return term.random and term.factors >= group and not is_within and not others & set(random)


def brackets(terms: Iterable[Term]) -> list[list[Term]]:
    """The terms that have a `Slope`, by their bracket and group, each in its written order."""
    found: dict[object, list[tuple[int, Term]]] = {}
    for term in terms:
        if term.slope:
            found.setdefault((term.slope.bracket, term.slope.group.key), []).append((term.slope.place, term))
    return [[term for _, term in sorted(each, key=lambda pair: pair[0])] for each in found.values()]


def with_codings(terms: Sequence[Term]) -> list[Term]:
    """Code a factor sum-to-zero where the rest of its term is in the bracket too, as R would use contrasts."""
    coded = {}
    for bracket in brackets(terms):
        spanned = {term.key for term in bracket}
        for term in bracket:
            assert term.slope
            factors = term.factors - term.slope.group.factors
            contrasted = frozenset(name for name in factors if (term.monomial, term.factors - {name}) in spanned)
            if len(factors) == 1:  # one effect for each level spans the rest of the term
                spanned.add(term.key._replace(factors=term.slope.group.factors))
            coded[term] = replace(term, slope=replace(term.slope, contrasted=contrasted))
    return [coded.get(term, term) for term in terms]


def without_needless_slopes(terms: Sequence[Term]) -> list[Term]:
    """The terms, of which those that are one independent effect have no `Slope`."""
    plain = set()
    for bracket in brackets(terms):
        for term in bracket:
            assert term.slope
            if term.factors == term.slope.group.factors and not (term.slope.covaries and len(bracket) > 1):
                plain.add(term)
    return [replace(term, slope=None) if term in plain else term for term in terms]


def require_distinct(terms: Sequence[Term]) -> None:
    """Refuse a random term that stands in two brackets, or in one and by itself."""
    counts = Counter(term.key for term in terms if term.random)
    for term in terms:
        if term.slope and counts[term.key] > 1:
            raise InputError(
                f"The random term {term} is in {term.slope.bracket} and elsewhere too, and its variances could not be "
                "told apart. Keep it once; (0 + x|g) leaves out the intercepts."
            )


def refuse_slopes(terms: Sequence[Term]) -> None:
    """Stop a command that works from mean squares, in which slopes can neither covary nor be coded."""
    if found := dict.fromkeys(term.slope.bracket for term in terms if term.slope):
        raise InputError(
            f"{listing(found)} needs a fit by likelihood: use `emscli mixed`, or `glm` for counts. Here a random term "
            "has one variance, as in (x||g) for a slope or (1|g:A) for a factor."
        )
