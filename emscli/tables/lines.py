"""The tables `anova`, `ems` and `error_terms`, and the notes on their tests."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from emscli.formula.terms import ERROR, Term
from emscli.linear.expectations import AnovaTable, is_exact, spell
from emscli.report import Column, Fact, Schema, Table
from emscli.tables.columns import DF, ERROR_DF, MS, SS, TYPE, F, P
from emscli.words import ROMAN, listing

if TYPE_CHECKING:
    from emscli.linear.estimates import JointTest

_ERROR_TERM = Column("error_term", "Tested against")
ANOVA = Schema(
    "anova",
    "Analysis of variance",
    [
        *(TYPE, "source", DF, SS, MS),
        *(_ERROR_TERM, Column("error_ms", shown=False), ERROR_DF, F, P, "exact"),
        Column("unique", shown=False, optional=True),
    ],
)
SKELETON = Schema("anova", ANOVA.title, [TYPE, "source", DF, _ERROR_TERM, "exact", ERROR_DF])
EMS = Schema("ems", "Expected mean squares", [TYPE, "source", "component", "kind", "coefficient"])
ERROR_TERMS = Schema("error_terms", "Each term is tested against", [TYPE, "source", "mean_square", "weight"])


def mixed_model_fact(restricted: bool) -> Fact:
    return "Mixed model", "restricted" if restricted else "unrestricted"


def test_columns(test: JointTest) -> dict[str, Any]:
    """A joint test, in the columns that every table of such tests has."""
    return {"df": test.df, "error_df": test.error_df, "f": test.f, "p": test.p}


def _line(table: AnovaTable, term: Term) -> dict[str, Any]:
    row: dict[str, Any] = {"type": table.ss_type, "source": term.name, "df": table.sources[term].df}
    if weights := table.denominator(term):
        row |= {"error_term": spell(weights), "exact": is_exact(weights)}
    return row


def anova_table(tables: Sequence[AnovaTable]) -> Table:
    """A row for each type and source, with its test."""
    from emscli.linear.testing import f_test  # `ems --levels` uses this module, and must not load scipy

    rows = []
    for table in tables:
        for term, source in table.sources.items():
            squares = {"ss": source.ss, "ms": source.ms, "unique": source.unique}
            rows.append(_line(table, term) | squares | f_test(table, term)._asdict())
    return ANOVA.table(rows, including=["unique"] if any(table.ss_type == 4 for table in tables) else [])


def skeleton_table(tables: Sequence[AnovaTable]) -> Table:
    """`anova` without a response. An inexact test's df depend on the variances, so it has none."""
    rows = []
    for table in tables:
        for term in table.sources:
            weights = table.denominator(term) or {}
            rows.append(_line(table, term) | {"error_df": table.satterthwaite(weights) if len(weights) == 1 else None})
    return SKELETON.table(rows)


def in_formula_order(parts: Sequence[Term]) -> list[Term]:
    """Error, the random terms from the innermost out, then the fixed ones."""
    random = sorted((term for term in reversed(parts) if term.random), key=lambda t: (t is not ERROR, -len(t.factors)))
    return [*random, *(term for term in parts if not term.random)]


def ems_table(tables: Sequence[AnovaTable]) -> Table:
    rows = [
        {
            "type": table.ss_type,
            "source": term.name,
            "component": part.name,
            "kind": "variance" if part.random else "fixed",
            "coefficient": source.expectation[part],
        }
        for table in tables
        for term, source in table.sources.items()
        for part in in_formula_order([other for other in table.sources if other in source.expectation])
    ]
    return EMS.table(rows)


def error_terms_table(tables: Sequence[AnovaTable]) -> Table:
    rows = [
        {"type": table.ss_type, "source": term.name, "mean_square": line.name, "weight": weight}
        for table in tables
        for term in table.terms
        for line, weight in (table.denominator(term) or {}).items()
    ]
    return ERROR_TERMS.table(rows)


def notes_by_type(tables: Sequence[AnovaTable], *writers: Callable[[AnovaTable], Iterable[str]]) -> list[str]:
    """What these functions say of each table, once, led by the types that it holds for unless that is all."""
    types: dict[str, list[str]] = {}
    for table in tables:
        for note in (note for write in writers for note in write(table)):
            types.setdefault(note, []).append(ROMAN[table.ss_type])
    return [note if len(held) == len(tables) else f"Type {listing(held)}: {note}" for note, held in types.items()]


def denominator_notes(table: AnovaTable) -> list[str]:
    """What a reader must know of the tests before there is any response."""
    return [*no_error_notes(table), *irregular_test_notes(table), *assumption_notes(table)]


def irregular_test_notes(table: AnovaTable) -> Iterator[str]:
    """The tests that are missing, inexact or not unique."""
    for term in table.terms:
        if (lacking := table.lacking(term)) not in (None, ERROR):
            yield f"{term} has no test: its denominator needs the mean square of {lacking}, which the data do not give."
    if inexact := [term for term in table.terms if (weights := table.denominator(term)) and not is_exact(weights)]:
        yield f"No exact test exists for {listing(inexact)}: the denominator is synthesized, with Satterthwaite's df."
    if several := [term for term in table.terms if not table.sources[term].unique]:
        yield not_unique_note(several)


def no_error_notes(table: AnovaTable) -> Iterator[str]:
    in_strata = bool(table.strata) and ERROR not in table.strata.values()  # the last stratum is then the error
    if not table.sources[ERROR].df and not in_strata:
        top = max(table.terms, key=lambda term: (table.sources[term].df > 0, len(term.factors)), default=None)
        cure = f"Drop {top} from the model to make it the error, or replicate." if top else "Add rows."
        yield f"There are no error df, so nothing can be tested against Error. {cure}"


def assumption_notes(table: AnovaTable) -> Iterator[str]:
    """The other fixed terms that are in the expectations of a mixed model's test."""
    if not any(term.random for term in table.terms):
        return
    assumed: dict[str, list[Term]] = {}
    for term in table.terms:
        weights = table.denominator(term)
        if weights and (others := [part for part in table.fixed_parts({term: 1, **weights}) if part is not term]):
            assumed.setdefault(listing(others), []).append(term)
    if len(assumed) > 2:
        assumed = {"the other terms in its Q()": [term for terms in assumed.values() for term in terms]}
    for names, terms in assumed.items():
        yield f"The test of {listing(terms)} assumes that the fixed effects of {names} are zero."


def not_unique_note(terms: Sequence[Term]) -> str:
    return (
        f"Other Type IV functions exist for {listing(terms)}: the hypothesis is not unique, and another order of "
        "the levels may give another sum of squares."
    )
