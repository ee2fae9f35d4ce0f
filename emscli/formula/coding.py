"""Where R's coding of factors spans less than the terms that were written.

emscli gives a term a column for each of its levels. R codes a factor of a term by contrasts if the rest of the term,
its margin, is empty or lies within an earlier term (Chambers and Hastie 1992, section 2.4.1). Without an intercept the
first factor keeps all its levels. R thus leaves the margin to the earlier term, which need not span it: x:z holds x,
but does not span it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from emscli.formula.model import Model
from emscli.formula.terms import Atom, Term
from emscli.words import listing


class LooseMargin(NamedTuple):
    """What R leaves out of a term, though it is no term itself.

    Attributes:
        term: The fixed term.
        margin: That term without one factor that R codes by contrasts.
        hosts: The other terms that span the margin in R. If there is none, R fits less than emscli.
    """

    term: Term
    margin: Term
    hosts: list[Term]


def loose_margins(model: Model) -> Iterator[LooseMargin]:
    """Find the margins that R's contrasts leave out of the fixed terms, and that the model does not list.

    Args:
        model: The model. One in SAS's notation has none.

    Yields:
        Each such margin, in the order of the terms.
    """
    fixed = model.fixed_part
    if not model.in_r:
        return
    listed = {term.key for term in fixed.lines}
    contrasted = _contrasted(fixed)
    for place, term in enumerate(fixed.terms):
        earlier = fixed.terms[:place]
        later_in_full = [other for other in fixed.terms[place + 1 :] if not contrasted[other]]
        for factor in contrasted[term]:
            margin = Term.of(term.covariates, [name for name in term.crossed + term.nested if name != factor])
            if margin.key not in listed:
                hosts = [other for other in (*earlier, *later_in_full) if other.spans(margin)]
                yield LooseMargin(term, margin, hosts)


def _contrasted(fixed: Model) -> dict[Term, list[str]]:
    """The factors of each term that R codes by contrasts."""
    contrasted: dict[Term, list[str]] = {}
    earlier: set[frozenset[Atom]] = {frozenset()}
    has_constant = fixed.intercept
    for term in fixed.terms:
        contrasted[term] = []
        own_factors = [factor for factor in fixed.factors if factor in term.factors]
        for factor in own_factors:
            rest = term.atoms - {(factor,), (f"factor({factor})",)}
            if not has_constant:
                has_constant = True  # this factor keeps all its levels
            elif rest in earlier or any(rest <= atoms for atoms in earlier):
                contrasted[term].append(factor)
        earlier.add(term.atoms)
    return contrasted


def _in_r(term: Term) -> str:
    """The term as R's notation spells it."""
    powers = [name if power == 1 else f"I({name}^{power})" for name, power in Counter(term.covariates).items()]
    return ":".join([*powers, *term.crossed]) or "1"


def coding_notes(model: Model) -> list[str]:
    """One note, which names the terms to add, if R would fit a smaller model; else none."""
    lost = [each for each in loose_margins(model) if not each.hosts]
    if not lost:
        return []
    terms = listing(dict.fromkeys(each.term for each in lost))
    margins = listing(dict.fromkeys(_in_r(each.margin) for each in lost))
    return [
        f"R codes {terms} by contrasts that leave out {margins}, so it may fit less than is fitted here. "
        f"Add {margins} to the model, and the two agree."
    ]
