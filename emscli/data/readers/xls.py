"""Excel's older .xls, through xlrd, which tells errors from empty cells."""

import io
from typing import Any

import xlrd

from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect, Rectangle
from emscli.data.readers.workbook import Worksheet, table_of
from emscli.data.sheet import Sheet
from emscli.errors import InputError


def read_xls(content: Content, dialect: Dialect) -> Sheet:
    """The table of a workbook."""
    # A protected .xlsx comes in the container of an .xls.
    if "EncryptedPackage".encode("utf-16-le") in content.whole():
        raise InputError(f"{content.name} is protected by a password. Save a copy without one.")
    with damage_named(content.name, "a workbook", "Save it again, as .xlsx or CSV."):
        book = xlrd.open_workbook(
            file_contents=content.whole(),
            logfile=io.StringIO(),
            encoding_override=dialect.encoding,
            formatting_info=True,  # for the merged ranges
            ragged_rows=True,
            ignore_workbook_corruption=True,  # it says so of files that many instruments write, and Excel opens
        )

    def load(title: str) -> Worksheet:
        cells = book.sheet_by_name(title)
        worksheet = Worksheet.of_rows([_value(cell, book.datemode) for cell in row] for row in cells.get_rows())
        worksheet.merges = [
            Rectangle(top=above + 1, bottom=bottom, left=before + 1, right=right)
            for above, bottom, before, right in cells.merged_cells
        ]
        return worksheet

    return table_of(content.name, book.sheet_names(), load, dialect)


def _value(cell: Any, date_mode: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype != xlrd.XL_CELL_DATE:
        return cell.value
    try:
        moment = xlrd.xldate_as_datetime(cell.value, date_mode)
    except (OverflowError, ValueError):
        return cell.value  # a number such as 20240131 that was given a date's format
    return moment.time() if 0 <= cell.value < 1 else moment
