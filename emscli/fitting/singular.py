"""What is said of a singular fit: which variance or correlation is at its bound, and a simpler model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from emscli.formula.model import Model
from emscli.formula.names import spelled
from emscli.formula.slopes import brackets
from emscli.formula.terms import Term
from emscli.likelihood.random_terms import RandomTerm
from emscli.likelihood.variances import Variances
from emscli.words import listing


def zero_variance_note(variances: Variances) -> str:
    """A sentence on the variances that are zero, or nothing."""
    zero = np.array(variances.names)[variances.is_component & (variances.estimates == 0)]
    return (
        f"The variance of {listing(zero)} is estimated as zero, its boundary; the fit is as without it."
        if len(zero)
        else ""
    )


def lost_rank_notes(model: Model, variances: Variances) -> Iterator[str]:
    """A note on the covariance matrices that lack full rank, if there are any."""
    found, terms = [], []
    for term, rank, matrix in zip(variances.random.terms, variances.ranks, variances.matrices):
        if term.size == 1 or rank == term.size:
            continue
        terms.append(term)
        labels = listing(effect.label for effect in term.effects)
        if not rank:
            found.append(f"no effect varies with {term.group}")
        elif term.size == 2:
            bound = "−1" if matrix[0, 1] < 0 else "1"
            found.append(f"within {term.group}, the correlation of {labels} is {bound}, its bound")
        else:
            found.append(f"within {term.group}, {labels} vary in only {rank} of their {term.size} directions")
    if found:
        yield (
            f"The fit is singular: {'; '.join(found)}. It is a true maximum. "
            f"`emscli compare` can test whether a simpler model will do: {_simpler(model, terms, variances)}."
        )


def _simpler(model: Model, terms: Sequence[RandomTerm], variances: Variances) -> str:
    """The model without the least useful part of each of these terms."""
    members = [list(dict.fromkeys(effect.term for effect in term.effects)) for term in terms]
    rewritten: dict[str, list[str]] = {own[0].slope.bracket: [] for own in members if own[0].slope}
    if any(bracket not in model.text for bracket in rewritten):
        return f"one without {listing(_weakest(term, own, variances) for term, own in zip(terms, members))}"
    for bracket in brackets(model.random_terms):
        slope = bracket[0].slope
        if slope and slope.bracket in rewritten:
            reduced = [_reduced(model, term, own, variances) for term, own in zip(terms, members) if bracket[0] in own]
            unchanged = [_bracket(model, slope.group, [_written(each) for each in bracket])]  # another nested level
            rewritten[slope.bracket] += reduced[0] if reduced else unchanged
    text = model.text
    for old, new in rewritten.items():
        text = text.replace(old, " + ".join(new))
    return f'"{text}"'


def _written(term: Term) -> str:
    return term.slope.written if term.slope else ""


def _weakest(term: RandomTerm, members: Sequence[Term], variances: Variances) -> Term:
    """Of the terms of the highest degree, that which adds least to the variance of a row."""
    matrix = variances.matrices[list(variances.random.terms).index(term)]
    # The working effects are the user's, made orthogonal in their order: this is each one's own length.
    shares = matrix.diagonal() / term.basis.diagonal() ** 2

    def weight(member: Term) -> tuple[int, float]:
        share = sum(each for effect, each in zip(term.effects, shares) if effect.term is member)
        return -len(member.covariates) - len(member.factors), share

    return min(members, key=weight)


def _reduced(model: Model, term: RandomTerm, members: Sequence[Term], variances: Variances) -> list[str]:
    """Brackets for a term without its weakest slope. A factor's effects give way to one variance for all."""
    weakest = _weakest(term, members, variances)
    kept = [_written(member) for member in members if _written(member) != _written(weakest)]
    reduced = [_bracket(model, term.group, kept or ["1"])]
    if sum(effect.term is weakest for effect in term.effects) > 1 and not weakest.covariates:
        reduced.append(_bracket(model, weakest, ["1"]))
    return reduced


def _bracket(model: Model, group: Term, written: Sequence[str]) -> str:
    left = dict.fromkeys(written if "1" in written else ["0", *written])
    columns = [model.variables[name].level_column for name in group.nested + group.crossed]
    right = [spelled(column) if column else name for column, name in zip(columns, group.nested + group.crossed)]
    return f"({' + '.join(left)}|{':'.join(right)})"
