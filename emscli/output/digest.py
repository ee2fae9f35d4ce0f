"""What people are shown of a report unless they ask for all: no minor parts, and one line for each of many analyses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from emscli.report import Batch, Column, Each, Fact, Remark, Report, Schema, Section, Table
from emscli.words import count, listing

MOST_IN_FULL = 50  # analyses
_MOST_REMARKS, _MOST_NAMED = 12, 3


class _Spread(NamedTuple):
    """How a table becomes one line: the figures of each row go under its label.

    The title may name the table's own {title}, and it and the label may name columns.
    """

    table: str
    title: str
    label: str
    figures: Sequence[str]


def _spreads_of_pairs(table: str, label: str) -> list[_Spread]:
    return [
        _Spread(table, "{title}: the p of each", label, ["p"]),
        _Spread(table, "{title}: the p of equivalence", label, ["p_equivalence"]),
    ]


# By a report's main table.
_SPREADS = {
    **{
        name: [_Spread(name, "The p of each term", "{source}", ["p", "q"])]
        for name in ("anova", "fixed_tests", "deviance")
    },
    "components": [_Spread("components", "Variance components", "{component}", ["estimate"])],
    "means": [
        _Spread("means", "{title} of {term}", "{level}", ["estimate"]),
        _Spread("means", "The same, back-transformed", "{level}", ["back_estimate"]),
        _Spread("means", "Letters", "{level}", ["letters"]),
        *_spreads_of_pairs("differences", "{level} − {versus}"),
        _Spread("slices", "{title}: the p of each", "{level}", ["p"]),
        *_spreads_of_pairs("slice_differences", "{level} − {versus}"),
    ],
    "contrasts": [
        _Spread("contrasts", "{title}: the estimate of each", "{label}", ["estimate"]),
        *_spreads_of_pairs("contrasts", "{label}"),
    ],
}
_CORRECTED = "corrected_tests"  # it stands in for `anova` where there is one


def shown_sections(report: Report, *, pictures: bool = False) -> Sequence[Section]:
    """The sections that a page shows. With `pictures`, a digest is followed by each analysis's picture."""
    if report.full:
        return report.sections
    lined = [batch for batch in report.batches if batch.shared.error or _table(batch, report.main_table)]
    if sum(len(batch.places) for batch in lined) <= MOST_IN_FULL or report.main_table not in _SPREADS:
        return [_without_minor(section) for section in report.sections]
    others = [batch for batch in report.batches if not batch.shared.error and not _table(batch, report.main_table)]
    sections = [batch.section(0) for batch in others] if len(others) <= MOST_IN_FULL else []  # a MANOVA
    sections.append(_digest(report, lined))
    if pictures and any(batch.shared.panels for batch in lined):
        sections += [Section(panels=each.panels, key=each.key) for each in report.sections if each.panels]
    return sections


def _without_minor(section: Section) -> Section:
    if not section.minor:
        return section
    hidden = [table.name for table in section.tables if table.name in section.minor]
    notes = [note for note in section.notes if note not in section.minor]
    return replace(
        section,
        tables=[table for table in section.tables if table.name not in hidden],
        facts=[fact for fact in section.facts if fact[0] not in section.minor],
        notes=[*notes, f"--full adds the tables {listing(hidden)}."] if hidden else notes,
    )


def _table(batch: Batch, name: str) -> Table | None:
    tables = {table.name: table for table in batch.shared.tables}
    return tables.get(_CORRECTED, tables[name]) if name in tables else None


def _digest(report: Report, batches: Sequence[Batch]) -> Section:
    """One section for all these analyses."""
    minor = {text for batch in batches for piece in batch.pieces() for text in piece.shared.minor}
    size = sum(len(batch.places) for batch in batches)
    failed = sum(len(batch.places) for batch in batches if batch.shared.error)
    notes = merged([remark for remark in report.remarks("notes") if remark.text not in minor], size - failed)
    if "robust" in report.table_names:
        notes.insert(0, "These are the p of the usual F tests. --table robust gives those of --robust.")
    notes.append(
        "--full shows each analysis in full. --table NAME with --format csv gives all the figures of one table: "
        f"{listing(report.table_names, 20, last='or')}."
    )
    facts = [("Analyses", f"{size:,}"), *(fact for fact in _common_facts(batches) if fact[0] not in minor)]
    first, *others = _SPREADS[report.main_table]
    spreads = [first, *(spread for spread in others if _has_figures(batches, spread))]
    return Section([_lines(batches, spread) for spread in spreads], notes, facts=facts)


def _has_figures(batches: Sequence[Batch], spread: _Spread) -> bool:
    tables = filter(None, (_table(batch, spread.table) for batch in batches))
    return any(spread.figures[0] in table.columns for table in tables)


def _common_facts(batches: Sequence[Batch]) -> list[Fact]:
    each = [batch.shared.facts for batch in batches if not batch.shared.error]
    return [fact for fact in each[0] if all(fact in others for others in each)] if each else []


def _lines(batches: Sequence[Batch], spread: _Spread) -> Table:
    """A row for each type of sums of squares and analysis."""
    keys = [Column(f"key {name}", name) for name in batches[0].keys[0]]
    tables = [_table(batch, spread.table) for batch in batches]
    is_corrected = any(table and table.name == _CORRECTED for table in tables)
    types = dict.fromkeys(row.get("type") for table in tables if table for row in table.rows) or {None: None}
    columns: dict[str, Column] = {}
    found: list[tuple[int, dict[str, Any]]] = []
    for ss_type in types:
        for batch, table in zip(batches, tables):
            cells = {}
            for column, cell in _figures(table, spread, ss_type) if table else ():
                columns.setdefault(column.name, column)
                cells[column.name] = cell if isinstance(cell, Each) else [cell] * len(batch.places)
            mark = "uncorrected" if is_corrected and table and table.name != _CORRECTED else ""
            for number, (place, key) in enumerate(zip(batch.places, batch.keys)):
                row: dict[str, Any] = {f"key {name}": value for name, value in key.items()}
                row |= {name: values[number] for name, values in cells.items()}
                found.append((place, row | {"type": ss_type, "note": "failed" if batch.shared.error else mark}))
    titles = (spread.title.format(title=table.schema.title, **row) for table in tables if table for row in table.rows)
    title = next(titles, "Analyses") + (", as repeated measures" if is_corrected else "")
    hidden = [Column("type", shown=False), Column("note", shown=False)]
    schema = Schema(
        f"digest of {spread.table} {spread.figures[0]}", title, [*keys, *columns.values(), *hidden], keys=len(keys)
    )
    return schema.table(row for _, row in sorted(found, key=lambda each: each[0]))


def _figures(table: Table, spread: _Spread, ss_type: object) -> Iterator[tuple[Column, Any]]:
    """The cells that a table gives to its line, each with its column there."""
    figures = [name for name in spread.figures if name in table.columns]
    seen = Counter[str]()
    for row in (row for row in table.rows if row.get("type") == ss_type):
        label = spread.label.format_map(row)
        seen[label] += 1
        if seen[label] > 1:  # two contrasts may have one label
            label += f" ({seen[label]})"
        for name in figures:
            head = f"{name}({label})" if len(figures) > 1 else label
            yield Column(f"{name} {label}", head, table.schema.columns[name].style), row[name]


def merged(remarks: Sequence[Remark], analyses: int) -> list[str]:
    """The remarks on many analyses, each text once, led by the analyses that it holds for unless that is all."""
    holders: dict[str, list[Remark]] = {}
    for remark in remarks:
        holders.setdefault(remark.text, []).append(remark)
    texts = []
    for text, own in sorted(holders.items(), key=lambda each: -len(each[1]))[:_MOST_REMARKS]:
        named = listing((" ".join(each.key.values()) for each in own[:_MOST_NAMED]), total=len(own))
        texts.append(f"{named}: {text}" if len(own) < analyses and own[0].key else text)
    if len(holders) > _MOST_REMARKS:
        texts.append(f"And {count(len(holders) - _MOST_REMARKS, 'other')}, which --full or --format json gives.")
    return texts


def messages(report: Report, kind: Literal["notes", "warnings", "errors"]) -> list[str]:
    """The notes, warnings or errors for standard error. Those of many analyses are merged."""
    remarks, analyses = report.remarks(kind), len(report.sections)
    texts = list(map(str, remarks)) if report.full or analyses <= MOST_IN_FULL else merged(remarks, analyses)
    return [*report.file_warnings, *texts] if kind == "warnings" else texts
