"""From the text of `--test` to rows of coefficients, with SAS's rule for the terms that are not written."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats
from emscli.errors import InputError
from emscli.formula.linear import CombinationParser, signed_number, term_text
from emscli.formula.lookup import find_term
from emscli.formula.names import fold
from emscli.formula.terms import Term
from emscli.formula.tokens import Stream
from emscli.linear.design import Design
from emscli.words import count, listing, quoted, suggest

Written = dict[Term, Floats]


@dataclass(frozen=True)
class Contrast:
    """The k rows of Cβ + Du = d.

    `fixed` is C (k, p), `null` is d (k,), and `random` is D (k, q), or None if `terms`, those written, are all fixed.
    """

    label: str
    fixed: Floats
    random: Floats | None
    null: Floats
    terms: tuple[Term, ...]


def match_level(text: str, labels: Sequence[str]) -> int | None:
    """The place of a level, given exactly, else ignoring case, commas between its parts, or a number's zeros."""

    def plain(label: str) -> str:
        return re.sub(r"(?<![\w.])([0-9]+)\.0+(?![\w.])", r"\1", fold(label.replace(",", " ")))

    text = text.strip()
    if labels.count(text) == 1:
        return labels.index(text)
    found = [place for place, label in enumerate(labels) if plain(label) == plain(text)]
    return found[0] if len(found) == 1 else None


def find_level(text: str, labels: Sequence[str], term: Term, option: str) -> int:
    """The place of a level that must be there."""
    place = match_level(text, labels)
    if place is None:
        raise InputError(f"In {option}, {term} has no single level {quoted(text)}. {suggest(text, labels, 'levels')}")
    return place


def parse_contrast(spec: str, whole: Design, fixed: Design) -> Contrast:
    """Read one --test.

    Args:
        spec: As in "a vs b: A 1 -1" or "A[a] - A[b] = 2". Commas part its rows.
        whole: The design with the random terms too.
        fixed: The design of the fit.

    Raises:
        InputError: If it cannot be read, or all its coefficients are zero.
    """
    labelled = re.fullmatch(r"([^:`\[]*):(.*)", spec, re.DOTALL)
    label, body = labelled.groups() if labelled else (spec, spec)
    stream = Stream(body.strip(), f"--test {quoted(label.strip())}")
    rows, nulls = [], []
    while True:
        rows.append(_named_row(stream, whole) if _has_names(stream) else _listed_row(stream, whole))
        nulls.append(signed_number(stream) if stream.accept("=") else 0.0)
        if nulls[-1] is None:
            raise stream.expected("a number after '='")
        if not stream.accept(","):
            break
    if not stream.at_end():
        raise stream.expected("a coefficient, a term or a comma")
    terms = tuple(dict.fromkeys(term for row in rows for term in row))
    random = None
    if any(term.random for term in terms):
        widths = {term: whole.levels(term).size for term in whole.model.random_terms}
        random = np.array(
            [np.concatenate([row.get(t, np.zeros(width)) for t, width in widths.items()]) for row in rows]
        )
    functions = np.array([fill_in(fixed, row) for row in rows])
    if not functions.any() and (random is None or not random.any()):
        raise InputError(f"In {stream.what}, every coefficient is zero. Give some that are not.")
    return Contrast(label.strip() or body.strip(), functions, random, np.array(nulls, dtype=float), terms)


def _has_names(stream: Stream) -> bool:
    """Whether the next row names its levels, as A[a] does."""
    depth = 0
    for token in stream.tokens[stream.position :]:
        depth += token.depth_change
        if token.kind == "level":
            return True
        if token.kind == "symbol" and token.text == "," and depth == 0:
            break
    return False


def _term(stream: Stream, design: Design) -> Term:
    start, text = stream.peek(), term_text(stream)
    try:
        return find_term(text, design.model, stream.what, design.model.all_terms)
    except InputError:
        for term in design.model.all_terms:
            if term.factors and match_level(text, design.labels(term)) is not None:
                raise stream.error(f"{quoted(text)} is a level, not a term. Write {term}[{text}].", start) from None
        raise


def _listed_row(stream: Stream, design: Design) -> Written:
    row: Written = {}
    while not row or stream.peek().is_name:
        start, term = stream.peek(), _term(stream, design)
        values = []
        while (value := signed_number(stream)) is not None:
            values.append(value)
        size = design.levels(term).size
        if term in row:
            raise stream.error(f"{term} is given twice in one row. A comma starts another row.", start)
        if not values:
            raise stream.expected(f"the coefficients of {term}")
        if len(values) > size:
            order = f" In order they are: {listing(map(quoted, design.labels(term)), 60)}." if term.factors else ""
            raise stream.error(f"{term} has {count(size, 'level')} but {len(values)} coefficients.{order}", start)
        row[term] = np.array([*values, *[0.0] * (size - len(values))])
    return row


def _named_row(stream: Stream, design: Design) -> Written:
    def atom() -> dict[tuple[Term, int], float]:
        term = _term(stream, design)
        if not term.factors:
            return {(term, 0): 1.0}
        if stream.peek().kind != "level":
            raise stream.expected(f"a level in square brackets, as in {term}[{design.labels(term)[0]}],")
        return {(term, find_level(stream.take().text, design.labels(term), term, stream.what)): 1.0}

    start, form = stream.peek(), CombinationParser(stream, atom).form()
    if form.over is not None:
        raise stream.error("a ratio cannot be tested. Divide by numbers alone.", start)
    row: Written = {}
    for (term, level), weight in form.weights.items():
        row.setdefault(term, np.zeros(design.levels(term).size))[level] = weight
    return row


def fill_in(design: Design, written: Written) -> Floats:
    """The whole row. A term that is not written shares evenly the coefficients of the written ones that it contains."""
    row = np.zeros(design.width)
    for term, span in design.columns.items():
        if term in written:
            row[span] = written[term]
            continue
        inside = [other for other in written if term.contains(other) and not other.random]
        for other in inside:
            if not any(larger.contains(other) for larger in inside):
                levels = design.parents(term, other)
                row[span] += (written[other] / np.bincount(levels))[levels]
    return row
