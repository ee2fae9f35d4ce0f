"""Holding the rows of a text file to the width of its header."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from emscli.data.columns import RawColumn, TextColumn, UnusableColumn
from emscli.data.readers.header import Rows, is_numeric, named_width
from emscli.data.sheet import RowBlock
from emscli.errors import InputError
from emscli.words import count, quoted


def has_row_names(header: Sequence[str], body: Sequence[Sequence[str]], *, in_doubt: bool) -> bool:
    """Whether each row begins with a name for which the header has no field, as R's write.table leaves it.

    Args:
        header: The header's cells.
        body: The first rows below it.
        in_doubt: Whether nothing else shows R's hand. The extra field must then not look like a note at the end.
    """
    if not body or any(len(row) != len(header) + 1 for row in body):
        return False
    if len({row[0] for row in body}) < len(body) or not any(row[-1].strip() for row in body):
        return False
    return not in_doubt or all(row[-1].strip() for row in body)


def may_be_split_numbers(body: Sequence[Sequence[str]]) -> bool:
    """Whether two neighbouring columns, cut at a comma, may be one column with decimal commas."""
    if any("." in cell and is_numeric(cell) for row in body for cell in row):
        return False
    whole = [all(cell.lstrip("-").isdigit() for cell in column) for column in zip(*body)]
    return any(left and right for left, right in pairwise(whole))


class RowFitter:
    """Makes blocks of rows. A row may lack last fields that the analysis does not use, and may end in a # comment."""

    def __init__(self, name: str, header: Sequence[str], delimiter: str) -> None:
        self._name, self._header, self._delimiter = name, header, delimiter
        self._needed = named_width(header)
        self._first_short: tuple[int, int] | None = None  # its line and its length
        self._lacks_number = False

    def block(self, rows: Rows) -> RowBlock | None:
        """The rows that are not empty; None if there is none.

        Raises:
            InputError: If a row has too many fields. One with too few raises it when a column that it lacks is used.
        """
        width = len(self._header)
        kept, lines = [], []
        short: dict[int, tuple[int, list[str]]] = {}  # the first row of each length
        for line, row in rows:
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) != width:
                extra = "".join(row[width:]).strip()
                if (extra and not extra.startswith("#")) or len(row) == 1 < self._needed:
                    raise InputError(self._ragged(line, row))
                if len(row) < self._needed:
                    short.setdefault(len(row), (line, row))
                row = row[:width] + [""] * (width - len(row))
            kept.append(row)
            lines.append(line)
        if not kept:
            return None
        for length, (line, _) in short.items():
            self._first_short = self._first_short or (line, length)
        if self._first_short and not self._lacks_number:
            self._lacks_number = any(is_numeric(row[self._first_short[1]]) for row in kept)

        def column(j: int) -> RawColumn:
            cells = [row[j] for row in kept]
            lacking = [numbered for length, numbered in short.items() if length <= j]
            return UnusableColumn(cells, self._ragged(*min(lacking))) if lacking else TextColumn(cells)

        return RowBlock(column, np.array(lines, dtype=np.intp))

    def warnings(self) -> Iterator[str]:
        """A missing note is nothing to speak of. Where a number is missing, the others may have slid to the left."""
        if self._first_short and self._lacks_number:
            line, length = self._first_short
            yield (
                f"{self._name}, line {line} has {count(length, 'field')} and the header has {self._needed}. Such rows "
                f"were read as lacking {quoted(self._header[length])}; if an earlier field is missing, write NA there."
            )

    def _ragged(self, line: int, row: list[str]) -> str:
        if len(row) < self._needed:
            cure = "Add the missing fields, empty if need be; or delete the line, or leave it out with --cells."
        elif self._delimiter == ",":
            cure = (
                "Put quotes around a field that holds a comma, or a number with a decimal comma. "
                "Leave out notes beside the table with --cells."
            )
        else:
            cure = "Quote a field that holds the delimiter, give --delimiter, or choose the columns with --cells."
        return (
            f"{self._name}, line {line}: the row has {count(len(row), 'field')} and the header has {self._needed}: "
            f"{quoted(self._delimiter.join(row))}. {cure}"
        )
