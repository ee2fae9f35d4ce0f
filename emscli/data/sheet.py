"""An open table, which is read once, as blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from emscli.arrays import Ints
from emscli.data.columns import ByteColumn, RawColumn, TextColumn
from emscli.errors import InputError
from emscli.words import quoted


@dataclass(frozen=True)
class RowBlock:
    """Consecutive rows.

    Attributes:
        column: Gives the column at a place in the header. A column that nobody asks for is never made.
        lines: (n,) The rows' numbers in the file.
        origins: The name of the wide column behind the stacked values, by their place.
        columns: If the source can, gives the columns at some places as one long one: the first, then the second...
    """

    column: Callable[[int], RawColumn]
    lines: Ints
    origins: dict[int, str] = field(default_factory=dict)
    columns: Callable[[Sequence[int]], ByteColumn] | None = None

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> RowBlock:
        """The block of some rows of equal length."""
        return cls(lambda j: TextColumn([row[j] for row in rows]), np.array(lines, dtype=np.intp))


@dataclass(kw_only=True)
class Sheet:
    """An open table.

    Attributes:
        name: What messages call it.
        header: The columns' names. An unnamed column has an empty one.
        blocks: Its rows, which can be read once.
        warnings: What the user should know of the file as a whole.
        advice: What may explain a column that is not found, such as a guessed encoding.
        decimal: The decimal mark that the user gave.
        usual_decimal: The mark that the file seems to use, if any.
        shown_decimal: The mark that whole columns of decimals prove, if any.
        delimiter: That of a text file; empty for a workbook.
        unit: What a row is called in messages.
        header_line: The number of the header's line; 0 if it has none.
        by_column: Whether each column is fetched from the file by itself, so that those not used are best left alone.
        stacked: If it is a wide table made long, the columns whose values stand in its last column.
    """

    name: str
    header: list[str]
    blocks: Iterator[RowBlock]
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    decimal: str | None = None
    usual_decimal: str | None = "."
    shown_decimal: str | None = None
    delimiter: str = ","
    unit: str = "line"
    header_line: int = 1
    by_column: bool = False
    stacked: Sequence[str] = ()

    @property
    def file_width(self) -> int:
        """The columns without the three that stacking adds."""
        return len(self.header) - 3 if self.stacked else len(self.header)

    def place(self, line: int) -> str:
        """Where a row is, for a message: 'trial.csv, line 7'."""
        return f"{self.name}, {self.unit} {line}"

    def position(self, column: str) -> int:
        """Where a column stands in the header.

        Raises:
            InputError: If two columns have this name.
        """
        places = self._places[column]
        if len(places) > 1:
            where = self.place(self.header_line) if self.header_line else self.name
            raise InputError(
                f"{where}: columns {places[0] + 1} and {places[1] + 1} are both named {quoted(column)}. Rename one."
            )
        return places[0]

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.header):
            places.setdefault(name, []).append(place)
        return places
