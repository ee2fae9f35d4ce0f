"""A report as a sequence of blocks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

from emscli.output import designs, diagrams, factorials, formulas
from emscli.output.blocks import Bullets, Cells, Heading, PagePart, pairs
from emscli.output.digest import shown_sections
from emscli.output.formulas import grouped, of_type
from emscli.output.grids import grid_of
from emscli.report import Column, Report, Row, Section, Table

# What shows a table. It is given the section's other tables too, by name.
Presenter = Callable[[Table, Mapping[str, Table]], Iterator[PagePart]]
_ANSWERS = ("fixed_tests", "deviance", "verdicts", "capability")
_WHOLE_FIT = ("fit", "overall", "likelihood")
_NOTE = Column("note")
_SYNTHESIZED = "(synthesized)"
_RATIO = ("ratio", "ratio_lower", "ratio_upper")
_VERDICT = ("p_equivalence", "equivalent")


def section_blocks(section: Section) -> Iterator[PagePart]:
    """One analysis: its facts, its tables and its notes."""
    if section.key:
        yield Heading(section.title, 2)
    if section.error:
        yield Bullets([f"Failed: {section.error}"])
    if section.facts:
        yield pairs(section.facts)
    tables = {table.name: table for table in section.tables}
    for table in sorted(section.tables, key=_rank):
        if table.rows and table.name not in _AFTER_NOTES:
            yield from _PRESENTERS.get(table.name, _ordinary)(table, tables)
    if section.notes:
        yield Heading("Notes")
        yield Bullets(section.notes)
    for name, presenter in _AFTER_NOTES.items():
        if name in tables and tables[name].rows:
            yield from presenter(tables[name], tables)


def _rank(table: Table) -> int:
    """The answer comes first, and the measures of the whole fit last."""
    if table.name in _ANSWERS:
        return 0
    return 2 if table.name in _WHOLE_FIT else 1


def page(report: Report) -> Iterator[PagePart]:
    yield Heading(report.title, 1)
    for section in shown_sections(report):
        yield from section_blocks(section)


def _shown(table: Table, hidden: Collection[str] = ()) -> list[Column]:
    columns = (table.schema.columns[name] for name in table.columns if name not in hidden)
    return [column for column in columns if column.shown]


def _named(table: Table, *names: str) -> list[Column]:
    return [table.schema.columns[name] for name in names]


def _by_type(
    table: Table, rows: Sequence[Row], columns: Sequence[Column], *, title: str = "", by_row: bool = False
) -> Iterator[PagePart]:
    """These rows and columns under a heading, once for each type of sums of squares."""
    for ss_type, own in grouped(rows, "type").items():
        yield Heading(of_type(title or table.schema.title, ss_type))
        marked = [{"note": _note(row)} | row for row in own]
        yield grid_of(
            marked, [*(_t_or_z(column, own) for column in columns), _NOTE], keys=table.schema.keys, by_row=by_row
        )


def _t_or_z(column: Column, rows: Sequence[Row]) -> Column:
    """A t without df is a z."""
    df = "error_df" if "error_df" in rows[0] else "df"
    if column.name == "t" and df in rows[0] and all(row[df] is None for row in rows):
        return replace(column, head="z")
    return column


def _note(row: Row) -> str:
    if row.get("unique") is False:
        return "not unique"
    return "not estimable" if row.get("estimable") is False else ""


def _ordinary(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    return _by_type(table, table.rows, _shown(table))


def _means(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    return _by_type(table, table.rows, _shown(table), title=f"{table.schema.title} of {table.rows[0]['term']}")


def _combinations(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """Sums and ratios are on different scales."""
    return _by_type(table, table.rows, _shown(table), by_row=True)


def _anova(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """A denominator is named here unless they have a block of their own, or are all Error."""
    if "proposal" in others:
        return _by_type(table, table.rows, _shown(table, ["exact"]), title="Tests of the proposed model")
    rows = [row | {"error_term": _SYNTHESIZED} if row["exact"] is False else row for row in table.rows]
    if "ss" not in table.columns:
        return _by_type(table, rows, _shown(table, ["error_df"]))
    if "error_terms" in others:
        return _by_type(table, rows, _shown(table, ["error_term", "exact"]))
    columns = _shown(table, ["error_term", "exact", "error_df"])
    if any(row["error_term"] not in (None, "Error") for row in rows):
        columns.append(Column("error_term", "Against"))
    return _by_type(table, rows, columns)


def _fit(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """The plain %CV of logarithms changes with the units, so people are shown only the geometric one."""
    return _by_type(table, table.rows, _shown(table, ["cv"] if "geometric_cv" in table.columns else []))


def _likelihood(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """A dispersion that the family fixes at 1 would pass for an estimate."""
    is_fixed = table.rows[0].get("dispersion") == 1
    return _by_type(table, table.rows, _shown(table, ["dispersion"] if is_fixed else []))


def _deviance(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """In a quasi-family the p is that of F, and so follows it."""
    if "f" not in table.columns:
        return _ordinary(table, others)
    names = [name for name in ("source", "df", "chi_square", "error_df", "f", "p", "q") if name in table.columns]
    return _by_type(table, table.rows, _named(table, *names))


def _overall(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """With one term it would only repeat the analysis of variance."""
    if "anova" not in others or len(set(others["anova"].column("source"))) != 2:
        yield from _ordinary(table, others)


def _solution(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """SAS's mark B stands beside a value that depends on which levels were set to zero."""
    rows = [row | {"note": "B"} if not row["estimable"] and row["estimate"] is not None else row for row in table.rows]
    errors = [se for row in rows if isinstance(se := row["se"], float) and se]
    scales_differ = bool(errors) and max(errors) > 1e4 * min(errors)
    yield from _by_type(table, rows, _shown(table), by_row=scales_differ)
    if any("note" in row for row in rows):
        yield pairs([("B", "not estimable on its own: the value is relative to the levels set to zero")])


def _contrasts(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """The estimates and the tests apart, so that each fits a line."""
    single = [row for row in table.rows if row["estimate"] is not None]
    yield from _by_type(
        table, single, _named(table, "label", "estimate", "se", "lower", "upper", "t"), title="Estimates"
    )
    yield from _by_type(table, table.rows, _named(table, "label", "df", "ss", "error_df", "f", "p"), title="Tests")
    yield from _equivalence(table, single)


def _differences(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    if "equivalent" not in table.columns:
        return _ordinary(table, others)
    columns = _shown(table, ["lower", "upper", *_RATIO, *_VERDICT])
    return chain(_by_type(table, table.rows, columns), _equivalence(table, table.rows))


def _equivalence(table: Table, rows: Sequence[Row]) -> Iterator[PagePart]:
    """Each verdict beside the limits that it rests on, which are ratios if they can be."""
    if "equivalent" in table.columns:
        figures = _RATIO if "ratio" in table.columns else ("estimate", "lower", "upper")
        columns = [*_shown(table)[: table.schema.keys], *_named(table, *figures, *_VERDICT)]
        yield from _by_type(table, rows, columns, title="Equivalence")


def _diagnostics(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """A test that does not apply is not shown."""
    return _by_type(table, [row for row in table.rows if row["statistic"] is not None], _shown(table))


def _comparison(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """The models are long, so they are listed first and then go by their numbers."""
    numbered = {str(number): row for number, row in enumerate(table.rows, 1)}
    yield Heading("Models")
    yield pairs(
        [(k, f"{row['model']}, {row['cov']}" if row.get("cov") else str(row["model"])) for k, row in numbered.items()]
    )
    columns = _named(table, "model", "parameters", "minus_2_log_lik", "aic", "bic", "df", "ss", "f", "chi_square", "p")
    yield from _by_type(table, [row | {"model": number} for number, row in numbered.items()], columns)


def _layout(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """Its columns have the user's names, so none of them may be taken for a type or a mark."""
    yield Heading(table.schema.title)
    yield grid_of(table.rows, _shown(table))


def _checks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """Every rule in a line, then each failure in full."""
    verdicts = []
    for rule, rows in grouped(table.rows, "rule").items():
        failed = sum(not row["passed"] for row in rows)
        verdicts.append((str(rule), "FAIL" if failed else "pass", f"{len(rows) - failed} of {len(rows)}"))
    yield Heading(table.schema.title)
    yield Cells(("Rule", "Result", "Terms passing"), verdicts, "llr")
    for rule, rows in grouped((row for row in table.rows if not row["passed"]), "rule").items():
        yield Heading(f"Failed: {rule}")
        yield pairs([(str(row["source"]), str(row["detail"])) for row in rows])


_PRESENTERS: dict[str, Presenter] = {
    "anova": _anova,
    "fit": _fit,
    "likelihood": _likelihood,
    "deviance": _deviance,
    "overall": _overall,
    "ems": formulas.ems_blocks,
    "error_terms": formulas.denominator_blocks,
    "estimable": formulas.estimable_blocks,
    "cell_means": formulas.cell_mean_blocks,
    "worksheet": diagrams.worksheet_blocks,
    "hasse": diagrams.hasse_blocks,
    "covariance": diagrams.covariance_blocks,
    "solution": _solution,
    "means": _means,
    "differences": _differences,
    "slice_differences": _differences,
    "combinations": _combinations,
    "contrasts": _contrasts,
    "diagnostics": _diagnostics,
    "comparison": _comparison,
    "checks": _checks,
    "layout": _layout,
    "effects": factorials.effect_blocks,
    "aliases": factorials.alias_blocks,
    "equation": factorials.equation_blocks,
    "columns": designs.column_blocks,
    "relations": designs.relation_blocks,
}
# A report that leads to a command ends with it.
_AFTER_NOTES: dict[str, Presenter] = {"alternatives": designs.alternative_blocks, "proposal": designs.proposal_blocks}
