"""The columns of one block, read as levels and numbers, with the means to name a cell that is at fault."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emscli.arrays import Bools, Floats, Ints
from emscli.data.columns import tidy
from emscli.data.levels import LevelReader
from emscli.data.numbers import NumberReader
from emscli.data.observations import Factor
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError
from emscli.words import quoted

_CELLS_AT_ONCE = 50_000


class Fields:
    """The columns that an analysis uses, on the n rows of a block.

    Attributes:
        lines: (n,) The rows' numbers in the file.
        levels: The reader of each column of levels, which holds its labels so far.
        codes: (n,) For each column of levels, each row's place among the labels; −1 where it is missing.
        numbers: (n,) For each column of numbers, its values less its entry in `offsets`; NaN where one is missing.
        gaps: (n,) For each column that has missing cells in this block, where they are.
        kept: (n,) The rows that --where keeps.
    """

    def __init__(
        self, sheet: Sheet, block: RowBlock, levels: Mapping[str, LevelReader], numbers: Mapping[str, NumberReader]
    ) -> None:
        self.sheet, self.block, self.lines = sheet, block, block.lines
        self.levels, self._readers = levels, numbers
        self._column = cache(lambda name: block.column(sheet.position(name)))
        self.labels = {name: reader.labels for name, reader in levels.items()}
        self.codes = {name: reader.read(self._column(name)) for name, reader in levels.items()}
        together = _read_together(list(numbers.values()), block)
        self.numbers: dict[str, Floats] = {}
        self._unreadable: dict[str, Bools] = {}
        for name, reader in numbers.items():
            if name in together:
                self.numbers[name] = together[name]
                continue
            self.numbers[name], bad = reader.read(self._column(name), block.lines)
            if len(bad):
                self._unreadable[name] = np.isin(np.arange(len(block.lines)), bad)
        self.kept: Bools = np.ones(len(block.lines), dtype=bool)
        self.offsets = {name: reader.offset for name, reader in numbers.items()}
        self.gaps: dict[str, Bools] = {name: gap for name, codes in self.codes.items() if (gap := codes < 0).any()}
        missing = np.isnan(list(self.numbers.values())).reshape(len(numbers), len(block.lines))
        self.gaps |= compress(zip(numbers, missing), np.asarray(missing.any(axis=1)))

    def text(self, name: str, row: int) -> str:
        """One cell, as the file has it."""
        return tidy(self._column(name).text(row))

    def number(self, name: str, rows: Ints) -> Floats:
        """A column's values in these rows."""
        return self.numbers[name][rows] + self.offsets[name]

    def require(self, good: Bools, name: str, rows: Ints, problem: str) -> None:
        """Name the first of these cells that is not good."""
        if not good.all():
            row = int(rows[good.argmin()])
            raise self._error(row, f"{quoted(self.text(name, row))} in column {quoted(self._origin(name))} {problem}")

    def require_readable(self, names: Iterable[str], rows: Ints, text_cure: str = "") -> None:
        """Name the first cell that is no number. `text_cure` is what to say if its whole column is text."""
        for name in names:
            if name not in self._unreadable or not self._unreadable[name][rows].any():
                continue
            row = int(rows[self._unreadable[name][rows].argmax()])
            under_header = bool(row == 0 and self.lines[row] <= self.sheet.header_line + 2)
            complaint = self._readers[name].complaint(
                self.text(name, row), self._origin(name), under_header=under_header, text_cure=text_cure
            )
            raise self._error(row, complaint)

    def _origin(self, name: str) -> str:
        return self.block.origins.get(self.sheet.position(name), name)

    def _error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.sheet.place(self.lines[row])}: {message}")


def of_rows(column: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """A column's entries in some ascending rows. Mostly those are all, and then it is not copied."""
    return column if len(rows) == len(column) else column[rows]


def _read_together(readers: Sequence[NumberReader], block: RowBlock) -> dict[str, Floats]:
    """The columns that can be read many at a time, in steps that fit the processor's cache."""
    step, found = max(_CELLS_AT_ONCE // len(block.lines), 1), {}
    for start in range(0, len(readers), step):
        found.update(NumberReader.read_together(readers[start : start + step], block))
    return found


class Selection(NamedTuple):
    """Some ascending rows of a block, for an `Evaluator`."""

    fields: Fields
    rows: Ints

    @property
    def size(self) -> int:
        return len(self.rows)

    def numbers(self, name: str) -> Floats:
        return self.fields.number(name, self.rows)

    def levels(self, name: str) -> Factor:
        reader = self.fields.levels[name]
        return Factor(reader.labels, of_rows(self.fields.codes[name], self.rows), reader.declared)


class Joined(NamedTuple):
    """The rows of several blocks as one source."""

    selections: Sequence[Selection]

    @property
    def size(self) -> int:
        return sum(each.size for each in self.selections)

    def numbers(self, name: str) -> Floats:
        return np.concatenate([each.numbers(name) for each in self.selections])

    def levels(self, name: str) -> Factor:
        factors = [each.levels(name) for each in self.selections]
        return factors[-1]._replace(codes=np.concatenate([factor.codes for factor in factors]))
