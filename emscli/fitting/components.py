"""Variance components from mean squares, and the sums and ratios of them that --combine asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from emscli.errors import InputError
from emscli.formula.linear import Combination, CombinationParser, term_text
from emscli.formula.lookup import find_term
from emscli.formula.model import Model
from emscli.formula.terms import ERROR
from emscli.formula.tokens import Stream
from emscli.inference.components import Components, Interval, Moments
from emscli.linear.design import Design
from emscli.linear.squares import SumsOfSquares
from emscli.words import quoted

TOTAL = "Total"


def total_of(model: Model) -> dict[str, float]:
    """The components that add up to the variance of one reading."""
    if any(term.slope for term in model.random_terms):
        return {}  # with covariances and coded factors, no sum of the variances is a reading's
    return {term.name: 1.0 for term in (*model.random_terms, ERROR) if not term.covariates}


def moments_of(squares: SumsOfSquares, ss_type: int, ci: str, alpha: float) -> tuple[Moments, list[str]]:
    """Method-of-moments estimates that no fixed effect can bias, with a note if that took another order of terms."""
    table, notes = squares.table(ss_type), []
    random = dict.fromkeys(squares.model.random_terms, 1.0)
    if table.fixed_parts(random):
        model = squares.model.with_terms(sorted(squares.model.terms, key=lambda term: term.random))
        design = Design(model, squares.design.data)
        table = SumsOfSquares(design, restricted=squares.restricted).table(ss_type)
        notes.append("The fixed terms were entered first, so that their effects do not inflate the variances.")
    return Moments(table, ci, alpha, balanced=squares.grid is not None), notes


def parse_combinations(texts: Sequence[str], model: Model) -> dict[str, Combination[str]]:
    """Total, then each --combine, by name. A later one may use an earlier sum."""
    combinations = {TOTAL: Combination(total_of(model))}
    for text in texts:
        name, sign, body = (part.strip() for part in text.partition("="))
        if not (name and sign):
            example = '"icc = A / (A + Error)"'
            raise InputError(f"--combine needs a name and a formula, as in {example}, not {quoted(text)}.")
        if name in combinations:
            raise InputError(f"In --combine, the name {quoted(name)} is taken. Choose another.")
        combinations[name] = _combination(Stream(body, f"--combine {quoted(name)}"), model, combinations)
    return combinations


def _combination(stream: Stream, model: Model, earlier: Mapping[str, Combination[str]]) -> Combination[str]:
    terms = [*model.random_terms, ERROR]

    def component() -> Mapping[str, float]:
        text = term_text(stream)
        if text in earlier and earlier[text].over is None and all(text != term.name for term in terms):
            return earlier[text].weights
        return {find_term(text, model, stream.what, terms, "random term").name: 1.0}

    combination = CombinationParser(stream, component).form()
    if not stream.at_end():
        raise stream.expected("'+', '-', '*' or '/'")
    return combination


def evaluate(combinations: Mapping[str, Combination[str]], components: Components) -> dict[str, Interval]:
    """The estimate and limits of each sum and ratio."""
    sums = components.sums({name: each.weights for name, each in combinations.items() if each.over is None})
    return {
        name: sums[name] if each.over is None else components.ratio(each.weights, each.over)
        for name, each in combinations.items()
    }
