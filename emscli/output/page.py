"""A report as a sequence of blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from emscli.output import diagrams, formulas
from emscli.output.blocks import Block, Bullets, Grid, Heading, pairs
from emscli.output.formulas import grouped, of_type
from emscli.output.grids import TITLES, grid_of
from emscli.report import Report, Row, Section, Table

Presenter = Callable[[Table, Mapping[str, Table]], Iterator[Block]]
COMMANDS = {
    "anova": "Analysis of variance",
    "ems": "Expected mean squares",
    "estimable": "Estimable functions",
    "check": "Design check",
    "power": "Power",
    "varcomp": "Variance components",
    "gauge": "Gauge study",
    "mixed": "Mixed model",
    "means": "Least-squares means",
    "contrast": "Contrasts",
    "compare": "Comparison of models",
    "glm": "Generalized linear model",
}
# Columns that a title, a mark or another block already shows.
_HIDDEN = {"type", "term", "n_read", "n_used", "estimable", "unique", "error_ms"}
_KEYS = {"fit": 0, "differences": 2, "slice_differences": 3, "blups": 2}


def title_of(report: Report) -> str:
    several = "; " in report.model and report.command in ("check", "compare")
    return COMMANDS[report.command] + ("" if several else f": {report.model}")


def section_blocks(section: Section) -> Iterator[Block]:
    if section.key:
        yield Heading(section.title, 2)
    if section.error:
        yield Bullets([f"Failed: {section.error}"])
    if section.facts:
        yield pairs(section.facts)
    tables = {table.name: table for table in section.tables}
    for table in section.tables:
        if table.rows:
            yield from _PRESENTERS.get(table.name, _ordinary)(table, tables)
    if section.notes:
        yield Heading("Notes")
        yield Bullets(section.notes)


def page(report: Report) -> Iterator[Block]:
    yield Heading(title_of(report), 1)
    for section in report.sections:
        yield from section_blocks(section)


def _ordinary(table: Table, others: Mapping[str, Table], hidden: tuple[str, ...] = ()) -> Iterator[Block]:
    columns = [column for column in table.columns if column not in _HIDDEN and column not in hidden]
    for ss_type, rows in grouped(table.rows, "type").items():
        title = TITLES[table.name] + (f" of {rows[0]['term']}" if table.name == "means" else "")
        yield Heading(of_type(title, ss_type))
        marked = [row | {"note": _note(table.name, row)} for row in rows]
        by_row = table.name == "combinations" or (table.name == "solution" and _scales_differ(rows))
        yield grid_of(marked, [*columns, "note"], keys=_KEYS.get(table.name, 1), by_row=by_row)


def _scales_differ(rows: list[Row]) -> bool:
    errors = [se for row in rows if isinstance(se := row["se"], float) and se]
    return bool(errors) and max(errors) > 1e4 * min(errors)


def _note(name: str, row: Row) -> str:
    if row.get("unique") is False:
        return "not unique"
    if row.get("estimable") is False:
        return "B" if name == "solution" and row["estimate"] is not None else "not estimable"
    return ""


def _anova(table: Table, others: Mapping[str, Table]) -> Iterator[Block]:
    """The denominators have a block of their own, or are all Error. Only `gauge` names them here."""
    shown_elsewhere = "error_terms" in others or all(row["error_term"] in (None, "Error") for row in table.rows)
    if "ss" not in table.columns:
        table = Table(
            table.name,
            table.columns,
            tuple(r | {"error_term": "(synthesized)"} if r["exact"] is False else r for r in table.rows),
        )
        return _ordinary(table, others, ("error_df",))
    if shown_elsewhere:
        return _ordinary(table, others, ("error_term", "exact", *(() if "error_terms" in others else ("error_df",))))
    rows = tuple(
        row | {"against": row["error_term"] if row["exact"] is not False else "(synthesized)"} for row in table.rows
    )
    return _ordinary(Table(table.name, (*table.columns, "against"), rows), others, ("error_term", "exact", "error_df"))


def _solution(table: Table, others: Mapping[str, Table]) -> Iterator[Block]:
    yield from _ordinary(table, others)
    if any(_note(table.name, row) == "B" for row in table.rows):
        yield pairs([("B", "not estimable on its own: the value is relative to the levels set to zero")])


def _contrasts(table: Table, others: Mapping[str, Table]) -> Iterator[Block]:
    """The estimates and the tests apart, so that each fits a line."""
    single = tuple(row for row in table.rows if row["estimate"] is not None)
    if single:
        yield Heading("Estimates")
        yield grid_of(single, ["label", "estimate", "se", "lower", "upper", "t"])
    yield Heading("Tests")
    yield grid_of(
        [r | {"note": _note(table.name, r)} for r in table.rows], ["label", "df", "ss", "error_df", "f", "p", "note"]
    )


def _comparison(table: Table, others: Mapping[str, Table]) -> Iterator[Block]:
    rows = [row | {"model": f"{k}"} for k, row in enumerate(table.rows, 1)]
    yield Heading("Models")
    yield pairs(
        [(f"{k}", f"{r['model']}{', ' + str(r['cov']) if r.get('cov') else ''}") for k, r in enumerate(table.rows, 1)]
    )
    yield Heading(TITLES[table.name])
    yield grid_of(rows, ["model", "parameters", "minus_2_log_lik", "aic", "bic", "df", "ss", "f", "chi_square", "p"])


def _checks(table: Table, others: Mapping[str, Table]) -> Iterator[Block]:
    """Every rule in a line, then each failure in full."""
    verdicts = []
    for rule, rows in grouped(table.rows, "rule").items():
        failed = sum(not row["passed"] for row in rows)
        verdicts.append((str(rule), "FAIL" if failed else "pass", f"{len(rows) - failed} of {len(rows)}"))
    yield Heading("Rules")
    yield Grid(("Rule", "Result", "Terms passing"), verdicts, "llr")
    for rule, rows in grouped((row for row in table.rows if not row["passed"]), "rule").items():
        yield Heading(f"Failed: {rule}")
        yield pairs([(str(row["source"]), str(row["detail"])) for row in rows])


_PRESENTERS: dict[str, Presenter] = {
    "anova": _anova,
    "ems": formulas.ems_blocks,
    "error_terms": formulas.denominator_blocks,
    "estimable": formulas.estimable_blocks,
    "cell_means": formulas.cell_mean_blocks,
    "worksheet": diagrams.worksheet_blocks,
    "hasse": diagrams.hasse_blocks,
    "covariance": diagrams.covariance_blocks,
    "solution": _solution,
    "contrasts": _contrasts,
    "comparison": _comparison,
    "checks": _checks,
}
