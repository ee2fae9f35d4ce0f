"""What --claim says: the standard deviations that components, or sums of them, are not to exceed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from emscli.errors import InputError
from emscli.formula.linear import Combination
from emscli.formula.lookup import find_term
from emscli.formula.model import Model
from emscli.formula.terms import ERROR
from emscli.formula.values import number, single_values
from emscli.options import Assignments
from emscli.words import quoted, suggest


class Claim(NamedTuple):
    """A limit for the root of a weighted sum of components. It is an SD, or if `is_cv` a %CV."""

    name: str
    weights: Mapping[str, float]
    limit: float
    is_cv: bool


def parse_claims(typed: Assignments, model: Model, combinations: Mapping[str, Combination[str]]) -> list[Claim]:
    """The claims in the order typed. Each names a component of the model, or one of the combinations."""
    claims = []
    for text, value in single_values(typed, "--claim", "Error=2.5,Total=3.4"):
        name, weights = _subject(text, model, combinations)
        limit = number(value.removesuffix("%"), "--claim")
        if limit <= 0:
            raise InputError(f"In --claim, {quoted(text)} is a standard deviation, so it must be above 0, not {value}.")
        claims.append(Claim(name, weights, limit, is_cv=value.endswith("%")))
    return claims


def _subject(text: str, model: Model, combinations: Mapping[str, Combination[str]]) -> tuple[str, Mapping[str, float]]:
    """The name and the weights of what a claim is about."""
    terms = [*model.random_terms, ERROR]
    name = text
    if name not in combinations:
        try:
            term = find_term(text, model, "--claim", terms, "random term")
            return term.name, {term.name: 1.0}
        except InputError:
            name = next((each for each in combinations if each.lower() == text.lower()), "")
    if not name:
        hint = suggest(text, [*(term.name for term in terms), *combinations], "choices")
        raise InputError(f"In --claim, {quoted(text)} is not a component, Total or a name from --combine. {hint}")
    if combinations[name].over is not None:
        raise InputError(f"In --claim, {quoted(name)} is a ratio, which has no standard deviation. Name a sum.")
    return name, combinations[name].weights
