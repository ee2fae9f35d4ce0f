"""What the user has said of a file, overruling what would be detected."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emscli.errors import InputError, choose
from emscli.formula.names import fold
from emscli.words import quoted

ROW = "row"  # the name by which a model may call the rows of a stacked table
_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9][0-9]{0,11})?"


@dataclass(frozen=True, kw_only=True)
class Rectangle:
    """Part of a sheet. Rows and columns count from 1, and both ends belong to it. None is the sheet's own end."""

    top: int = 1
    left: int = 1
    bottom: int | None = None
    right: int | None = None

    @classmethod
    def parse(cls, text: str) -> Rectangle:
        """Read a range as spreadsheets write it: A3:D40, B:D or 3:40. A3:D has no last row, and A3 no end at all.

        Raises:
            InputError: If the text is no such range.
        """
        found = re.fullmatch(rf"{_CORNER}(?::{_CORNER})?", text.upper().replace(" ", ""))
        if not found or not (found[1] or found[2]):
            cure = "Give two corners, as in A3:D40; a sheet goes in --sheet."
            raise InputError(f"--cells cannot be {quoted(text)}. {cure}")
        left, top, right, bottom = found.groups()
        area = cls(
            top=int(top or 1),
            left=column_number(left or "A"),
            bottom=int(bottom) if bottom else None,
            right=column_number(right) if right else None,
        )
        if (area.bottom or area.top) < area.top or (area.right or area.left) < area.left:
            raise InputError(f"--cells {text} runs backwards. Give the top left corner first, as in A3:D40.")
        return area

    @property
    def columns(self) -> slice:
        """What it takes of a row."""
        return slice(self.left - 1, self.right)

    @property
    def has_all_columns(self) -> bool:
        return self.left == 1 and self.right is None

    def has_row(self, row: int) -> bool:
        return self.top <= row <= (self.bottom or row)


def column_number(letters: str) -> int:
    """1 for A, 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def cell_address(row: int, column: int) -> str:
    """B3 for row 3 and column 2."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The options that say how to read a file. What is None is detected.

    Attributes:
        sheet: The sheet of a workbook, the file in a zip archive, or the data frame in an R workspace.
        header: The columns' names, for a file that has none.
        cells: The part of the file that holds the table.
        hints: The names in the model and its options, folded. They help to find the header, the delimiter, the
            encoding and the sheet.
    """

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: Sequence[str] | None = None
    cells: Rectangle | None = None
    hints: Collection[str] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Dialect:
        """Read and check the keywords of a command's function."""
        sheet, cells = options.get("sheet"), options.get("cells")
        return cls(
            delimiter=options.get("delimiter"),
            decimal=_decimal_mark(options.get("decimal")),
            encoding=options.get("encoding"),
            sheet=None if sheet is None else str(sheet),
            header=_header_names(options.get("header")),
            cells=None if cells is None else Rectangle.parse(str(cells)),
        )

    @property
    def area(self) -> Rectangle:
        """`cells`, or else everything."""
        return self.cells or Rectangle()


def _decimal_mark(text: str | None) -> str | None:
    """The mark that --decimal gives, as a sign or by its name."""
    if text is None:
        return None
    return choose({"comma": ",", "point": ".", "dot": "."}.get(text, text), (".", ","), "--decimal")


def _header_names(names: str | Sequence[str] | None) -> list[str] | None:
    """The names that --header gives. An empty one, as in `a,,y`, leaves its column unnamed."""
    if names is None:
        return None
    if isinstance(names, str):
        names = [name.strip().strip("`") for name in re.findall(r"(?:^|,)((?:`[^`]*`|[^,])*)", f" {names}")]
    if not any(names):
        raise InputError("--header needs a name for each column, as in trt,block,y.")
    return [str(name) for name in names]


def words_of(texts: Iterable[str]) -> set[str]:
    """The `hints` in a model and its options."""
    words = set()
    for text in texts:
        for in_backticks, bare in re.findall(r"`([^`]+)`|([^\s`=~+*/:^|@(),-]+)", text):
            word = in_backticks or bare
            if not word.isdigit():
                words.add(fold(word))
    return words
