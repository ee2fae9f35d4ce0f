"""A table as blocks of columns. A column is text, held in whichever form its source gives most cheaply."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emscli.arrays import Floats, Ints, first_rows, renumber


class Column(Protocol):
    def text(self, row: int) -> str:
        """One cell."""

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts, and which of them each row has."""

    def plain_numbers(self, missing: Collection[str]) -> tuple[Floats, int] | None:
        """All cells as numbers with the count of missing ones, which are NaN. None if any cell needs a closer look."""


class TextColumn:
    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells

    def text(self, row: int) -> str:
        return self.cells[row]

    def distinct(self) -> tuple[list[str], Ints]:
        code_of = {text: code for code, text in enumerate(dict.fromkeys(self.cells))}
        return list(code_of), np.fromiter(map(code_of.__getitem__, self.cells), np.intp, len(self.cells))

    def plain_numbers(self, missing: Collection[str]) -> tuple[Floats, int] | None:
        present = [cell not in missing for cell in self.cells]
        joined = "".join(self.cells)
        if joined.isascii() and "_" not in joined:  # float() would take 1_000
            with suppress(ValueError):
                values = np.array([float(cell) if there else np.nan for cell, there in zip(self.cells, present)])
                return values, present.count(False)
        return None


class ByteColumn:
    """Cells as UTF-8 of one width, a multiple of eight."""

    def __init__(self, cells: NDArray[np.bytes_]) -> None:
        self.cells = cells

    def text(self, row: int) -> str:
        return bytes(self.cells[row]).decode()

    def distinct(self) -> tuple[list[str], Ints]:
        words = self.cells.view("<u8").reshape(len(self.cells), -1).T
        codes, present = renumber(words[0], int(words[0].max()) + 1)
        for word in words[1:]:
            more, found = renumber(word, int(word.max()) + 1)
            codes, present = renumber(codes.astype(np.intp) * len(found) + more, len(present) * len(found))
        codes = codes.astype(np.intp, copy=False)
        return [cell.decode() for cell in self.cells[first_rows(codes, len(present))].tolist()], codes

    def plain_numbers(self, missing: Collection[str]) -> tuple[Floats, int] | None:
        if (self.cells.view(np.uint8) == ord("_")).any():
            return None
        starts = self.cells.view(np.uint8)[:: self.cells.itemsize]
        tokens = [token.encode() for token in missing]
        # Only a cell that starts as a marker does can be one.
        suspect = np.zeros(256, dtype=bool)
        suspect[[token[0] if token else 0 for token in tokens]] = True
        rows = suspect[starts].nonzero()[0]
        absent = rows[np.isin(self.cells[rows], tokens)]
        cells = self.cells.copy()
        cells[absent] = b"nan"
        with suppress(ValueError), np.errstate(over="ignore"):
            return cells.astype(float), len(absent)
        return None


class NumberColumn:
    """Cells that are numbers already. NaN is an empty cell."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def text(self, row: int) -> str:
        return number_text(self.values[row].item())

    def distinct(self) -> tuple[list[str], Ints]:
        present, codes = np.unique(self.values, return_inverse=True)
        return [number_text(value) for value in present.tolist()], codes

    def plain_numbers(self, missing: Collection[str]) -> tuple[Floats, int] | None:
        values = self.values.astype(float)
        return values, int(np.isnan(values).sum())


def number_text(value: float) -> str:
    """A number as a person would have typed it: 3, not 3.0."""
    return "" if value != value else repr(value).removesuffix(".0")


@dataclass(frozen=True)
class Block:
    """Consecutive rows. `lines` are their line numbers; `origins` names the true column behind a stacked one."""

    column: Callable[[int], Column]
    lines: Ints
    origins: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Block:
        return cls(lambda j: TextColumn([row[j] for row in rows]), np.array(lines, dtype=np.intp))


@dataclass
class Sheet:
    """An open table. `blocks` can be read once.

    `decimal` is the mark that the user gave; `usual_decimal` is the one that the file seems to use, if any.
    """

    name: str
    header: list[str]
    blocks: Iterator[Block]
    warnings: list[str] = field(default_factory=list)
    decimal: str | None = None
    usual_decimal: str | None = "."
    delimiter: str = ","
    unit: str = "line"
    header_line: int = 1
