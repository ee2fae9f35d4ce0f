"""An Excel workbook: a sheet for each table, under the column names that CSV and JSON have, and one for the notes.

A number is stored whole, and its cell's format shows the digits that the text would. Every text is written as a
string, so none can become a formula, a link, a number or a date.
"""

from __future__ import annotations

import io
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache
from itertools import groupby
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from emscli import limits
from emscli.errors import InputError
from emscli.output.blocks import GLUE, visible, visible_lines
from emscli.output.grids import spelling
from emscli.output.text import cells
from emscli.report import Report, Row, Table, Value

_CELL_LENGTH = 32_767  # in UTF-16
_CUT = " [cut: a cell holds no more]"
_WIDEST, _NOTE_WIDTH = 60, 100
_LINE_HEIGHT, _TALLEST_ROW = 15, 409  # points
_HEAD = {"bold": True, "bottom": 1, "bg_color": "#F2F2F2"}
_P_FORMAT = "[<0.0001]0.00E+00;0.0000"
_UNDATED = datetime(1980, 1, 1)


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and a double may need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self)).upper().removesuffix(".0")


def _text(text: str) -> str:
    text = visible_lines(text.replace(GLUE, " "))
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * _CELL_LENGTH:
        return text
    return encoded[: 2 * (_CELL_LENGTH - len(_CUT))].decode("utf-16-le", "ignore") + _CUT


def _number_format(figure: str) -> str:
    """The format that shows a number as this figure does: 0.00 for -12.34, and 0.0E+00 for 1.5e-09."""
    mantissa, _, exponent = figure.partition("e")
    decimals = "0" * len(mantissa.partition(".")[2])
    return ("0." + decimals if decimals else "0") + ("E+00" if exponent else "")


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._style = cache(lambda **properties: book.add_format(properties))

    def table(self, table: Table) -> None:
        """One sheet, or as many as the rows need: residuals, residuals 2 and so on."""
        room = limits.SHEET_ROWS - 1  # below the heads
        for number, start in enumerate(range(0, max(len(table.rows), 1), room), 1):
            name = table.name if number == 1 else f"{table.name} {number}"
            self._sheet(name, table, table.rows[start : start + room])

    def _sheet(self, name: str, table: Table, rows: Sequence[Row]) -> None:
        sheet = self._headed_sheet(name, table.columns, [_is_text(column, rows) for column in table.columns])
        widths = [cells(column) for column in table.columns]
        for i, shown in enumerate(_shown_rows(table, rows), 1):
            for j, (value, number_format, width) in enumerate(shown):
                self._cell(sheet, i, j, value, number_format)
                widths[j] = max(widths[j], width)
        for j, width in enumerate(widths):
            sheet.set_column(j, j, min(width, _WIDEST) + 3)

    def _headed_sheet(self, name: str, heads: Sequence[str], are_text: Sequence[bool]) -> Any:
        sheet = self._book.add_worksheet(name)
        for j, (head, is_text) in enumerate(zip(heads, are_text)):
            side = {"align": "left", "indent": 1} if is_text else {"align": "right"}
            sheet.write_string(0, j, _text(head), self._style(**_HEAD, **side, quote_prefix=True))
        sheet.freeze_panes(1, 0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
        sheet.set_header("&L&A")
        return sheet

    def _cell(self, sheet: Any, i: int, j: int, value: Value, number_format: str) -> None:
        if isinstance(value, bool):
            sheet.write_boolean(i, j, value, self._style(align="right"))
        elif isinstance(value, str):
            # With the quote prefix it stays text even after its cell has been edited.
            sheet.write_string(i, j, _text(value), self._style(quote_prefix=True, align="left", indent=1))
        elif value is not None:
            sheet.write_number(i, j, _Exact(value), self._style(num_format=number_format))

    def notes(self, report: Report) -> None:
        sheet = self._headed_sheet("notes", ["kind", "text"], [True, True])
        sheet.set_column(0, 0, 12)
        sheet.set_column(1, 1, _NOTE_WIDTH)
        style = self._style(quote_prefix=True, align="left", indent=1, valign="top", text_wrap=True)
        for i, line in enumerate(_notes(report), 1):
            # Not every program fits a row to its wrapped text.
            lines = len(textwrap.wrap(_text(line[1]), _NOTE_WIDTH - 10))
            sheet.set_row(i, min(_LINE_HEIGHT * max(lines, 1), _TALLEST_ROW))
            for j, text in enumerate(line):
                sheet.write_string(i, j, _text(text), style)
        if report.warnings or report.errors:
            sheet.set_tab_color("#D55E00")


def _is_text(column: str, rows: Sequence[Row]) -> bool:
    return isinstance(next((row[column] for row in rows if row[column] is not None), None), str)


def _shown_rows(table: Table, rows: Sequence[Row]) -> Iterator[list[tuple[Value, str, int]]]:
    """Each cell's value, number format and width. Every group and response has digits that suit its own scale."""
    declared = table.schema.columns
    keys = [name for name in table.columns if name not in declared]
    for _, found in groupby(rows, lambda row: [row[name] for name in keys]):
        group = list(found)
        spellings = {name: spelling(declared[name], group) for name in table.columns if name in declared}
        for row in group:
            shown: list[tuple[Value, str, int]] = []
            for name, value in row.items():
                if not isinstance(value, float):
                    shown.append((value, "0", cells(visible(str(value)))))
                elif declared[name].style == "p":
                    shown.append((value, _P_FORMAT if value else "0", len("1.00E-100")))
                else:
                    figure = spellings[name](value)
                    shown.append((value, _number_format(figure), len(figure)))
            yield shown


def _notes(report: Report) -> Iterator[tuple[str, str]]:
    yield "title", report.title
    for kind, texts in (("error", report.errors), ("warning", report.warnings), ("note", report.notes)):
        yield from ((kind, text) for text in texts)
    for section in report.sections:
        lead = f"{section.title}: " if section.key else ""
        yield from (("fact", f"{lead}{name}: {text}") for name, text in section.facts)


def workbook(report: Report) -> bytes:
    """The main table comes first, so that a program which reads one sheet gets what CSV gives."""
    buffer = io.BytesIO()
    try:
        # Rows go to a temporary file as they are written, so memory does not grow with them.
        with tempfile.TemporaryDirectory(prefix="emscli-") as scratch:
            book = Workbook(buffer, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
            book.set_properties({"created": _UNDATED})
            writer = _Writer(book)
            for table in sorted(report.plain_tables.values(), key=lambda table: table.name != report.main_table):
                writer.table(table)
            writer.notes(report)
            book.close()
    except (OSError, FileCreateError) as error:
        raise InputError(f"The workbook cannot be built: {error}. Set TMPDIR to a folder that has room.") from None
    return buffer.getvalue()
