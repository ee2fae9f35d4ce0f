"""Tables that are shown in another shape: the worksheet, the Hasse diagram and covariance matrices."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from emscli.output import figures
from emscli.output.blocks import Cells, Drawing, Heading, PagePart
from emscli.output.formulas import grouped
from emscli.report import Table

_MOST_TIMES, _SHOWN_TIMES = 24, 6  # a longer series would bury the tests; formats for programs have it all


def worksheet_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    sources = grouped(table.rows, "source")
    first = next(iter(sources.values()), [])
    header = ["Source", *(f"{row['subscript']}" for row in first), "Product", "Component"]
    rows = [["", *(f"{str(row['role'])[0].upper()} {row['levels']}" for row in first), "", ""]]
    for source, own in sources.items():
        component = f"{'Var' if own[0]['kind'] == 'variance' else 'Q'}({source})"
        rows.append([str(source), *(str(row["entry"]) for row in own), str(own[0]["product"]), component])
    yield Heading(f"{table.schema.title} (F fixed, R random, with the levels)")
    yield Cells(header, rows, "l" + "r" * (len(first) + 1) + "l")


def hasse_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """A drawing where one can be read, and otherwise a list."""
    from emscli.output.lattice import draw_order

    nodes = {node: rows[0] for node, rows in grouped(table.rows, "node").items()}
    above = {node: [row["above"] for row in table.rows if row["node"] == node and row["above"]] for node in nodes}
    names = {node: f"[{row['source']}]" if row["random"] else str(row["source"]) for node, row in nodes.items()}
    yield Heading(f"{table.schema.title} (levels, df; random terms in brackets)")
    labels = {node: (names[node], f"{row['levels']}, {row['df']}") for node, row in nodes.items()}
    if lines := draw_order(labels, above):
        has_crossing = any(re.search("─│|│─", line) for line in lines)
        yield Drawing([*lines, "Lines that cross (─│─) do not meet."] if has_crossing else lines)
    else:
        rows = [
            (names[node], str(row["levels"]), str(row["df"]), ", ".join(names[outer] for outer in above[node]))
            for node, row in nodes.items()
        ]
        yield Cells(("Term", "Levels", "df", "Below"), rows, "lrrw")


def covariance_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    for group, entries in grouped(table.rows, "group").items():
        spell = figures.measures([row["covariance"] for row in entries if row["row"] == row["column"]])
        rows = grouped(entries, "row_time")
        scope = "correlations in brackets"
        if len(rows) > _MOST_TIMES:
            scope += f"; the first {_SHOWN_TIMES} of {len(rows)} times"
            rows = {time: own[:_SHOWN_TIMES] for time, own in list(rows.items())[:_SHOWN_TIMES]}
        cells = [
            [str(time), *(spell(e["covariance"]) if k <= i else f"({e['correlation']:.3f})" for k, e in enumerate(own))]
            for i, (time, own) in enumerate(rows.items())
        ]
        yield Heading(f"{table.schema.title}{f' of {group}' if group else ''} ({scope})")
        yield Cells(["Time", *map(str, rows)], cells, "l" + "r" * len(rows))
