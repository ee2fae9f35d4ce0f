"""From the worksheets of any workbook to one table. `xlsx`, `xls` and `ods` read the worksheets themselves."""

import datetime
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from emscli.data.columns import MergedColumn, RawColumn, TextColumn, cell_text, number_text, tidy
from emscli.data.numbers import evident_marks, shown_marks
from emscli.data.readers.dialect import Dialect, Rectangle, cell_address
from emscli.data.readers.frames import durations
from emscli.data.readers.header import (
    SAMPLE_ROWS,
    Rows,
    find_header,
    header_advice,
    header_names,
    hint_count,
    named_width,
    require_headerless,
)
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError
from emscli.formula.names import Names
from emscli.words import count, listing, quoted


@dataclass
class Worksheet:
    """The cells of one worksheet: texts, numbers, truths, dates and times. An empty cell is '', an error its text.

    Attributes:
        rows: The rows that hold anything, by their numbers from 1. Each begins in column A, and may end anywhere.
        merges: The ranges that are merged.
    """

    rows: dict[int, list[Any]]
    merges: list[Rectangle] = field(default_factory=list)

    @classmethod
    def of_rows(cls, rows: Iterable[list[Any]]) -> "Worksheet":
        """The worksheet whose rows, from the first on, are these."""
        return cls({number: row for number, row in enumerate(rows, 1) if row.count("") < len(row)})

    def put(self, number: int, column: int, value: Any) -> None:
        """Set one cell. Columns count from 1."""
        row = self.rows.setdefault(number, [])
        row += [""] * (column - len(row))
        row[column - 1] = value


@dataclass(frozen=True)
class _Repeat:
    """A merged number, in a row below its first."""

    number: float


def table_of(name: str, titles: Sequence[str], load: Callable[[str], Worksheet], dialect: Dialect) -> Sheet:
    """The table on the worksheet that --sheet names, or else on the only one that can be meant.

    Args:
        name: The workbook's.
        titles: Those of its worksheets, in order.
        load: Reads the worksheet of a title.
        dialect: What the user has said of the file.
    """
    if dialect.sheet:
        titles = [named_sheet(titles, dialect.sheet)]
    filled = {title: rows for title in titles if (rows := _rows(load(title), dialect.area))}
    if not filled:
        if dialect.cells:
            raise InputError(f"{name} has no data within --cells. Check the range, and --sheet.")
        raise InputError(f"{name} has no data. Fill in a sheet, or name another in --sheet.")
    scores = {
        title: max(hint_count([str(cell) for cell in row], dialect.hints) for _, row in rows[:SAMPLE_ROWS])
        for title, rows in filled.items()
    }
    title, warnings = best_sheet(name, scores, "sheet")
    sheet = _table(name, filled[title], dialect)
    sheet.warnings[:0] = warnings
    return sheet


def named_sheet(titles: Sequence[str], wanted: str, kind: str = "sheet") -> str:
    """The title that --sheet gives, by name or by number."""
    if wanted not in titles and wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    return Names(titles, kind).find(wanted, "--sheet")


def best_sheet(name: str, scores: dict[str, int], kind: str) -> tuple[str, list[str]]:
    """The title with the most of the user's names, and a warning if there was a choice. A tie is an error."""
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"{name} has the {kind}s {listing(map(quoted, best))}. Choose one with --sheet.")
    if len(scores) == 1:
        return best[0], []
    return best[0], [f"{name}: read the {kind} {quoted(best[0])}, which has the model's columns. See --sheet."]


def _rows(worksheet: Worksheet, area: Rectangle) -> list[tuple[int, list[Any]]]:
    """The numbered rows that hold anything within the area. What is merged down several rows stands in each."""
    numbers = sorted(worksheet.rows)
    for merge in worksheet.merges:
        first = worksheet.rows.get(merge.top, [])
        value = first[merge.left - 1] if merge.left <= len(first) else ""
        if isinstance(value, int | float) and not isinstance(value, bool):
            value = _Repeat(value)
        for number in numbers[bisect_right(numbers, merge.top) : bisect_right(numbers, merge.bottom or 0)]:
            worksheet.put(number, merge.left, value)
    rows = [(number, worksheet.rows[number]) for number in numbers if area.has_row(number)]
    if not area.has_all_columns:
        rows = [(number, row[area.columns]) for number, row in rows]
    return [(number, row) for number, row in rows if _holds_anything(row)]


def _holds_anything(row: Iterable[Any]) -> bool:
    return any(not isinstance(cell, str) or tidy(cell) for cell in row)


def _table(name: str, rows: list[tuple[int, list[Any]]], dialect: Dialect) -> Sheet:
    # Numbers stored as text may have decimal commas; true numbers are then spelt to match.
    typed = evident_marks(tidy(cell) for _, row in rows[:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    mark = dialect.decimal or ("," if typed == {","} else ".")
    sample: Rows = [(number, [_text(cell, mark) for cell in row]) for number, row in rows[:SAMPLE_ROWS]]
    sheet = Sheet(name=name, header=[], blocks=iter(()), usual_decimal=mark, delimiter="", unit="row", header_line=0)
    if dialect.header:
        number, first = sample[0]
        require_headerless(dialect.header, first, sheet.place(number), cell_address(number + 1, dialect.area.left))
        sheet.header, start = list(dialect.header), 0
    else:
        top = find_header([row for _, row in sample], dialect.hints)
        sheet.header_line, sheet.header, start = sample[top][0], header_names(sample[top][1]), top + 1
        sheet.advice += header_advice(sheet.place(sheet.header_line), sheet.header, sample[start:])
        if top:
            skipped = f"skipped {count(top, 'row')} of text above it"
            sheet.warnings.append(f"{name}: the header is in row {sheet.header_line}; {skipped}.")
    if shown_marks([row for _, row in sample[start:]]) == {mark}:
        sheet.shown_decimal = mark
    # A cell that strays to the right of the table makes no row of it.
    width = named_width(sheet.header)
    body = [(number, row) for number, row in rows[start:] if _holds_anything(islice(row, width))]
    if body:
        sheet.blocks = iter([_block(body, mark)])
    return sheet


def _block(rows: list[tuple[int, list[Any]]], mark: str) -> RowBlock:
    def column(j: int) -> RawColumn:
        cells = [row[j] if j < len(row) else "" for _, row in rows]
        texts = [_text(cell, mark) for cell in cells]
        kinds = set(map(type, cells))
        if datetime.timedelta in kinds and all(isinstance(cell, datetime.timedelta) or cell == "" for cell in cells):
            return durations([cell if isinstance(cell, datetime.timedelta) else None for cell in cells])
        if _Repeat not in kinds:
            return TextColumn(texts)
        return MergedColumn(texts, ["" if isinstance(cell, _Repeat) else text for cell, text in zip(cells, texts)])

    return RowBlock(column, np.array([number for number, _ in rows], dtype=np.intp))


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return number_text(cell).replace(".", mark)
    if isinstance(cell, _Repeat):
        return _text(cell.number, mark)
    return cell_text(cell)
