"""--fdr: Benjamini and Hochberg's q of each p, for each term and type or method, across a report's analyses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from emscli.inference.multiplicity import adjusted_p
from emscli.report import Batch, Column, Each, Report, Row, Schema, Sections, Table

Q = Column("q", "q", "p")
_TESTS = ("anova", "corrected_tests", "fixed_tests", "deviance", "robust")
Family = tuple[Any, ...]


def with_q_values(report: Report) -> Report:
    """The report with the column `q` in each table that tests terms. An analysis without a p is not counted."""
    pooled: dict[Family, list[Any]] = {}
    for batch in report.batches:
        for table in _tests(batch):
            for row in table.rows:
                pooled.setdefault(_family(table, row), []).extend(_each(row["p"], batch))
    # Each batch takes its q's in the order in which it gave its p's.
    waiting = {family: _q_values(p) for family, p in pooled.items()}

    def extended(table: Table, size: int) -> Table:
        if table.name not in _TESTS:
            return table
        rows: list[Any] = [
            {**row, "q": Each(next(waiting[_family(table, row)]) for _ in range(size))} for row in table.rows
        ]
        schema = Schema(table.name, table.schema.title, [*table.schema.columns.values(), Q], keys=table.schema.keys)
        return Table(schema, (*table.columns, "q"), rows)

    batches = []
    for batch in report.batches:
        tables = [extended(table, len(batch.places)) for table in batch.shared.tables]
        batches.append(replace(batch, shared=replace(batch.shared, tables=tables)))
    warnings = list(report.file_warnings)
    if sum(len(batch.places) for batch in batches if _tests(batch)) == 1:
        warnings.append("--fdr does not apply: with one analysis q is p. It needs several responses, or --by.")
    return replace(report, sections=Sections(batches), file_warnings=warnings)


def _tests(batch: Batch) -> list[Table]:
    return [table for table in batch.shared.tables if table.name in _TESTS]


def _family(table: Table, row: Row) -> Family:
    return table.name, row.get("type"), row.get("method"), row["source"]


def _each(cell: Any, batch: Batch) -> list[Any]:
    return cell if isinstance(cell, Each) else [cell] * len(batch.places)


def _q_values(values: list[Any]) -> Iterator[float | None]:
    p = np.array(values, dtype=float)
    q, known = np.full(len(p), None), ~np.isnan(p)
    q[known] = adjusted_p(p[known], "fdr").tolist()
    yield from q.tolist()
