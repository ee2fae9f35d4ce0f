"""Excel's .xlsx, .xlsm and .xlsb.

Calamine is many times faster than openpyxl, but it holds the whole rectangle up to the farthest cell, and fails on a
time that Python cannot hold. Such worksheets go to openpyxl. Neither tells an error, or a formula that was never
computed, from an empty cell, so those are sought in the worksheet's XML.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from emscli.data.readers.archives import open_zip
from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect, Rectangle, column_number
from emscli.data.readers.workbook import Worksheet, table_of
from emscli.data.sheet import Sheet

_RANGE = rb"""\s+ref=["']([A-Z]{1,3}[1-9][0-9]*:[A-Z]{1,3}[1-9][0-9]*)["']"""
# Up to this many cells, even an empty rectangle takes no time.
_SMALL_AREA = 1_000_000


def read_xlsx(content: Content, dialect: Dialect) -> Sheet:
    """The table of a workbook."""
    cure = "Save it again, as .xlsx or CSV."
    with damage_named(content.name, "a workbook", cure):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.whole()))

    def load(title: str) -> Worksheet:
        named = f"The sheet '{title}' of {content.name}"
        with damage_named(named, "a worksheet", f"{cure} If the data are on another, name it in --sheet."):
            with open_zip(content) as archive:
                xml = _worksheet_xml(archive, title)
            worksheet = None if _is_sparse(xml) else _by_calamine(book, title)
            if worksheet is None:
                worksheet = _by_openpyxl(content.whole(), title)
            worksheet.merges = [Rectangle.parse(text.decode()) for text in re.findall(b"mergeCell" + _RANGE, xml)]
            for row, column, text in _valueless_cells(xml):
                worksheet.put(row, column, text)
            return worksheet

    return table_of(content.name, book.sheet_names, load, dialect)


def _by_calamine(book: CalamineWorkbook, title: str) -> Worksheet | None:
    try:
        cells = book.get_sheet_by_name(title)
        return Worksheet.of_rows(cells.to_python(skip_empty_area=False) if cells.height else [])
    except (CalamineError, OverflowError, ValueError):
        return None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        return None


def _by_openpyxl(workbook: bytes, title: str) -> Worksheet:
    from openpyxl import load_workbook

    rows = {}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it passes over
        cells = load_workbook(io.BytesIO(workbook), read_only=True, data_only=True, keep_links=False)[title]
        cells.reset_dimensions()  # or it would fill every row to the full width
        for number, row in enumerate(cells.iter_rows(values_only=True), 1):
            if row:
                rows[number] = ["" if value is None else value for value in row]
    return Worksheet(rows)


def _worksheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """A worksheet's part of the archive; empty in a binary workbook."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return b""
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(each for each in entries if each.get("name") == title)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.get("Target", "") for each in links if each.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _is_sparse(xml: bytes) -> bool:
    """Whether the worksheet's rectangle has more cells than its XML has bytes, and so is nearly empty."""
    declared = re.search(b"dimension" + _RANGE, xml[:2000])
    if not declared:
        return False
    area = Rectangle.parse(declared[1].decode())
    return (area.bottom or 1) * (area.right or 1) > max(len(xml), _SMALL_AREA)


def _valueless_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error and uncomputed formula, which would otherwise pass for missing."""
    if not re.search(rb"t=[\"']e[\"']|<(?:\w+:)?f[ >]", xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c"):
        value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
        uncomputed = formula is not None and not value and cell.get("t") != "str"
        place = re.fullmatch(r"([A-Z]{1,3})([0-9]+)", cell.get("r", ""))
        if place and (cell.get("t") == "e" or uncomputed):
            yield int(place[2]), column_number(place[1]), value or f"={formula}"
