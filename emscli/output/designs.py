"""The tables of `describe`, as people read them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping

from emscli.output.blocks import GLUE, Bullets, Cells, Drawing, Heading, PagePart, pairs
from emscli.output.formulas import grouped
from emscli.report import Row, Table
from emscli.words import listing

_MOST_ALIKE = 6
_MOST_PAIRS = 6
_WIDTH = 80
_SHELL_WORD = re.compile(r"""(?:[^\s'"]|"[^"]*"|'[^']*')+""")


def column_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """Many measurements that are taken alike share a line."""
    alike: dict[object, list[Row]] = {}
    for row in table.rows:
        alike.setdefault((row["role"], row["levels"], row["use"]), []).append(row)
    lines = []
    for row in table.rows:
        own = alike[row["role"], row["levels"], row["use"]]
        if len(own) <= _MOST_ALIKE or (row["role"] == "factor" and len(table.rows) < 30):
            lines.append(_column_line(str(row["column"]), [row]))
        elif row is own[0]:
            lines.append(_column_line(f"{row['column']} and {len(own) - 1:,} more", own))
    cells = Cells(["Column", "Role", "Levels", "Missing", "Taken as"], lines, "llrrw")
    filled = [j for j, column in enumerate(zip(*lines)) if any(column)]
    yield Heading(f"{table.schema.title}{' (? marks a guess)' if any(table.column('guessed')) else ''}")
    yield cells.columns(filled)


def _column_line(name: str, rows: list[Row]) -> list[str]:
    first, missing = rows[0], sum(int(row["missing"] or 0) for row in rows)
    role = f"{first['role']}{'?' if first['guessed'] else ''}"
    levels = f"{first['levels']:,}" if first["levels"] else ""
    return [name, role, levels, f"{missing:,}" if missing else "", str(first["use"])]


def relation_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    """A line for each kind of relation. That a column which the model leaves out is crossed goes unsaid."""
    joins = {"nested": "in", "same": "=", "crossed": "×", "partly crossed": "×"}
    idle = {row["column"] for row in others["columns"].rows if not row["in_model"]} if "columns" in others else set()
    shown = [row for row in table.rows if "crossed" not in str(row["relation"]) or idle.isdisjoint(_pair(row))]
    by_kind, lines = grouped(shown, "relation"), []
    for relation in filter(by_kind.__contains__, joins):
        texts = [f"{GLUE}{joins[relation]}{GLUE}".join(_pair(row)) for row in by_kind[relation]]
        lines.append((relation, listing(texts, _MOST_PAIRS)))
    if lines:
        yield Heading(table.schema.title)
        yield pairs(lines)


def _pair(row: Row) -> tuple[str, str]:
    return str(row["first"]), str(row["second"])


def _folded(command: str, indent: str = "") -> list[str]:
    """A command in lines that a shell joins again. The shells of Windows join none."""
    words: list[str] = []
    for word in _SHELL_WORD.findall(command):
        if words and re.fullmatch(r"--[a-z]+", words[-1]):
            words[-1] += f" {word}"
        else:
            words.append(word)
    lines = [indent + words[0]]
    for word in words[1:]:
        room = _WIDTH if word is words[-1] else _WIDTH - 2
        if len(lines[-1]) + 1 + len(word) <= room or os.name == "nt":
            lines[-1] += f" {word}"
        else:
            lines[-1:] = [f"{lines[-1]} \\", f"{indent}    {word}"]
    return lines


def alternative_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    yield Heading(table.schema.title)
    for row in table.rows:
        yield Bullets([f"If {row['condition']}:"])
        yield Drawing(_folded(str(row["command"]), "  "))


def proposal_blocks(table: Table, others: Mapping[str, Table]) -> Iterator[PagePart]:
    yield Heading(table.schema.title)
    yield Drawing(_folded(str(table.rows[0]["command"])))
