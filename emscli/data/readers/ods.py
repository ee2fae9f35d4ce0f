"""OpenDocument spreadsheets, as LibreOffice writes them.

The XML is read here because calamine gives their errors as empty cells, and does not tell what is merged. Rows and
cells that repeat are written once with a count, and a sheet usually ends in a million empty ones.
"""

import datetime
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from emscli import limits
from emscli.data.readers.archives import open_zip
from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect, Rectangle
from emscli.data.readers.workbook import Worksheet, table_of
from emscli.data.sheet import Sheet

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_DURATION = re.compile(r"PT([0-9]{1,7})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")


def read_ods(content: Content, dialect: Dialect) -> Sheet:
    """The table of a workbook."""
    worksheets: dict[str, Worksheet] = {}
    cure = "Save it again, without a password, as .ods, .xlsx or CSV."
    builder = _WorksheetBuilder(content.name)
    with damage_named(content.name, "a workbook", cure), open_zip(content) as archive:
        for _, element in ElementTree.iterparse(archive.open("content.xml")):
            if element.tag == f"{_TABLE}table-row":
                builder.add(element)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                worksheets[element.get(f"{_TABLE}name", "")] = builder.worksheet
                builder = _WorksheetBuilder(content.name, builder.cells)
    return table_of(content.name, list(worksheets), worksheets.__getitem__, dialect)


class _WorksheetBuilder:
    """Takes in rows. `cells` counts those of the whole workbook, before they are made."""

    def __init__(self, name: str, cells: int = 0) -> None:
        self.worksheet = Worksheet({})
        self.cells = cells
        self._name = name
        self._number = 1

    def add(self, element: ElementTree.Element) -> None:
        repeats = _count(element, "number-rows-repeated")
        row: list[Any] = []
        column = 1
        for cell in (each for each in element if each.tag in _CELLS):
            value, copies = _value(cell), _count(cell, "number-columns-repeated")
            if value != "":
                gap = column - 1 - len(row)
                self._allow((gap + copies) * repeats)
                row += [""] * gap + [value] * copies
                bottom = self._number + _count(cell, "number-rows-spanned") - 1
                if bottom > self._number:
                    self.worksheet.merges.append(Rectangle(top=self._number, bottom=bottom, left=column, right=column))
            column += copies
        if row:
            self._require_row(self._number + repeats - 1)
            self.worksheet.rows |= {self._number + k: list(row) for k in range(repeats)}
        self._number += repeats

    def _allow(self, cells: int) -> None:
        self.cells += cells
        limits.require(self.cells, limits.SHEET_CELLS, f"{self._name} has at least {{}} cells", "Save the data as CSV.")

    def _require_row(self, number: int) -> None:
        limits.require(number, limits.SHEET_ROWS, f"{self._name} has data in row {{}}", "Save the data as CSV.")


def _count(element: ElementTree.Element, attribute: str) -> int:
    return max(int(element.get(_TABLE + attribute, 1)), 1)


def _value(cell: ElementTree.Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    shown = "\n".join("".join(_texts(paragraph)) for paragraph in cell.iterfind(f"{_TEXT}p"))
    formula = cell.get(f"{_TABLE}formula")
    if formula and re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|Err:[0-9]+", shown):
        return shown  # older writers give an error the value 0
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", "").replace("T", " ").removesuffix(" 00:00:00")
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        span = datetime.timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
        return span if span.days else (datetime.datetime.min + span).time()
    if formula and kind is None and cell.find(f"{_TEXT}p") is None:
        return "=" + formula.partition("=")[2]  # never computed
    return cell.get(f"{_OFFICE}string-value") or shown


def _texts(element: ElementTree.Element) -> Iterator[str]:
    """The pieces of a paragraph, in which blanks and line breaks are elements."""
    yield element.text or ""
    for child in element:
        if child.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
            yield " "
        else:
            yield from _texts(child)
        yield child.tail or ""
