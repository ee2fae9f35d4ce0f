"""The pieces of a page for people to read. Text, Markdown, LaTeX and HTML each set these in their own way."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
GLUE = "\xa0"  # a blank at which a line may not break


def visible(text: str) -> str:
    """The text with each control character spelt out, so that none can reach a terminal."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def visible_lines(text: str) -> str:
    """The same, but for the ends of lines, which stay."""
    return "\n".join(map(visible, text.split("\n")))


class Heading(NamedTuple):
    """Level 1 is the report's, 2 a group's and 3 a table's."""

    text: str
    level: int = 3


class Cells(NamedTuple):
    """A table of finished cells. `align` has a letter for each column: l, r, or w for text that may wrap.

    The first `keys` columns name the row, and are repeated if the table must be split, which is best done at `seam`.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    keys: int = 1
    seam: int = 0

    def mapped(self, change: Callable[[str], str]) -> Cells:
        """The table with a change made to every text."""
        return self._replace(header=list(map(change, self.header)), rows=[list(map(change, row)) for row in self.rows])

    def columns(self, places: Sequence[int]) -> Cells:
        """The table of these columns."""
        header = [self.header[j] for j in places] if self.header else []
        rows = [[row[j] for j in places] for row in self.rows]
        return Cells(header, rows, "".join(self.align[j] for j in places), self.keys)

    def widths(self, measure: Callable[[str], int]) -> list[int]:
        rows = [self.header, *self.rows] if self.header else self.rows
        return [max(map(measure, column)) for column in zip(*rows)]

    def split(self, widths: Sequence[int], room: int) -> list[Cells]:
        """Grids that each fit the room, with two blanks between columns. The later ones have no blank rows."""
        keys, start = list(range(self.keys)), sum(widths[: self.keys]) + 2 * (self.keys - 1)
        parts, used = [list[int]()], start
        too_wide = sum(widths) + 2 * (len(widths) - 1) > room
        for j in range(self.keys, len(widths)):
            if parts[-1] and (used + 2 + widths[j] > room or (too_wide and j == self.seam and len(parts) == 1)):
                parts, used = [*parts, []], start
            parts[-1].append(j)
            used += 2 + widths[j]
        first, *later = (self.columns(keys + part) for part in parts)
        return [first, *(each._replace(rows=[row for row in each.rows if any(row[self.keys :])]) for each in later)]


class Drawing(NamedTuple):
    """Lines that need a font of fixed width."""

    lines: Sequence[str]


class Bullets(NamedTuple):
    items: Sequence[str]


PagePart = Heading | Cells | Drawing | Bullets


def pairs(rows: Sequence[Sequence[str]]) -> Cells:
    """Names beside text that may wrap."""
    return Cells((), rows, "lw")
