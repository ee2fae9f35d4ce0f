"""The terminal's format. It fits the width by wrapping text and splitting tables, never by cutting."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from emscli.output.blocks import GLUE, Bullets, Cells, Drawing, Heading, PagePart, visible
from emscli.output.page import page
from emscli.report import Report

_ASCII = {
    "χ²": "Chi2",
    "σ²": "s2",
    "η²": "eta2",
    "ω²": "omega2",
    "²": "2",
    "μ": "mu",
    "β": "b",
    "−": "-",
    "·": "*",
    "×": "x",
    "•": "-",
    "é": "e",
    "Š": "S",
    "á": "a",
    "─": "-",
    "═": "=",
    "│": "|",
    **dict.fromkeys("├┤┌┐└┘┬┴┼", "+"),
}
_LEAST_TEXT = 30


class Line(NamedTuple):
    """`style` is rich's; the text itself never holds markup."""

    text: str
    style: str = ""


def cells(text: str) -> int:
    """The columns that a text takes in a terminal."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def encodable(text: str, encoding: str) -> str:
    """The text as far as an encoding has its characters, and otherwise spelt in ASCII."""
    if text.isascii() or encoding.lower().startswith("utf"):
        return text
    for symbol, spelt in _ASCII.items():
        if symbol in text and symbol.encode(encoding, "ignore").decode(encoding) != symbol:
            text = text.replace(symbol, spelt)
    return GLUE.join(part.encode(encoding, "backslashreplace").decode(encoding) for part in text.split(GLUE))


def wrap(text: str, room: int) -> list[str]:
    """Lines that break at blanks alone."""
    if cells(text) <= room:
        return [text.replace(GLUE, " ")]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cells(lines[-1]) + 1 + cells(word) <= room:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return [line.replace(GLUE, " ") for line in lines]


def _wrappable(grid: Cells, widths: Sequence[int], excess: int) -> int | None:
    """A column of text, beyond the keys, that could give up so much of its width and still be read."""
    for j in range(grid.keys, len(widths)):
        if grid.align[j] == "l" and widths[j] - excess >= max(_LEAST_TEXT, _longest_word(grid, j)):
            return j
    return None


def _longest_word(grid: Cells, column: int) -> int:
    return max(cells(word) for row in grid.rows for word in row[column].split(" "))


class Terminal(NamedTuple):
    width: int = 80
    encoding: str = "utf-8"

    def lines(self, report: Report) -> list[Line]:
        lines: list[Line] = []
        last: PagePart | None = None
        for block in page(report):
            follows_heading = isinstance(last, Heading) and last.level > 1
            ends_bullet = isinstance(last, Bullets) and isinstance(block, Drawing)
            if last and not follows_heading and not ends_bullet:
                lines.append(Line(""))
            lines += self._block(block)
            last = block
        return lines

    def text(self, report: Report) -> str:
        return "".join(line.text + "\n" for line in self.lines(report))

    def _safe(self, text: str) -> str:
        return text if text.isascii() and text.isprintable() else encodable(visible(text), self.encoding)

    def _block(self, block: PagePart) -> Iterator[Line]:
        match block:
            case Heading(text, level):
                texts = wrap(self._safe(text), self.width)
                yield from (Line(each, "bold cyan" if level < 3 else "bold") for each in texts)
                if level < 3:
                    yield Line(self._safe("═") * min(max(map(cells, texts)), self.width), "cyan")
            case Drawing(texts):
                yield from (Line(self._safe(text)) for text in texts)
            case Bullets(items):
                for item in items:
                    first, *rest = wrap(self._safe(item), self.width - 2)
                    yield from (Line(text) for text in [f"{self._safe('•')} {first}", *(f"  {each}" for each in rest)])
            case Cells():
                yield from self._grid(block.mapped(self._safe))

    def _grid(self, grid: Cells) -> Iterator[Line]:
        widths = grid.widths(cells)
        excess = sum(widths) + 2 * (len(widths) - 1) - self.width
        if excess <= 0:
            yield from self._set(grid, widths)
        elif grid.align[-1] == "w":
            longest = _longest_word(grid, -1)
            widths[-1] = max(widths[-1] - excess, min(max(_LEAST_TEXT, longest), widths[-1], self.width))
            widths[0] = self.width - sum(widths[1:]) - 2 * (len(widths) - 1)
            yield from self._set(grid, widths)
        elif grid.keys == 1 and widths[0] > 24 and widths[0] - excess >= 10:
            yield from self._set(grid, [widths[0] - excess, *widths[1:]])
        elif (long := _wrappable(grid, widths, excess)) is not None:
            widths[long] -= excess
            yield from self._set(grid._replace(align=f"{grid.align[:long]}w{grid.align[long + 1 :]}"), widths)
        else:
            yield from self._split(grid, widths)

    def _split(self, grid: Cells, widths: Sequence[int]) -> Iterator[Line]:
        """Long names get lines of their own, and the other columns are spread over as many tables as they need."""
        share = self.width // 2 // max(grid.keys, 1)
        names = [min(width, share) for width in widths[: grid.keys]]
        room = self.width - sum(names) - 2 * grid.keys
        align = ("w" if side == "l" and width > room else side for side, width in zip(grid.align, widths))
        grid = grid._replace(align=grid.align[: grid.keys] + "".join(align)[grid.keys :])
        for k, part in enumerate(grid.split([*names, *widths[grid.keys :]], self.width)):
            if k:
                yield Line("")
            yield from self._set(part, [*names, *(min(width, room) for width in part.widths(cells)[grid.keys :])])

    def _set(self, grid: Cells, widths: Sequence[int]) -> Iterator[Line]:
        if grid.header:
            yield from (Line(text, "bold") for text in self._row(grid.header, grid.align, widths))
            yield Line(self._safe("─") * (sum(widths) + 2 * len(widths) - 2), "dim")
        for row in grid.rows:
            yield from (
                Line(text, "bold red" if "FAIL" in row[1:2] else "") for text in self._row(row, grid.align, widths)
            )

    def _row(self, row: Sequence[str], align: str, widths: Sequence[int]) -> Iterable[str]:
        gaps = [width - cells(cell) for cell, width in zip(row, widths)]
        if min(gaps) >= 0:
            padded = (
                " " * gap + cell if side == "r" else cell + " " * gap for cell, side, gap in zip(row, align, gaps)
            )
            return ["  ".join(padded).replace(GLUE, " ").rstrip()]
        return self._broken_row(row, align, widths)

    def _broken_row(self, row: Sequence[str], align: str, widths: Sequence[int]) -> Iterator[str]:
        """Text wraps in its column. After a name that runs over, the row goes on in the next line."""
        line, start = "", 0
        for cell, side, width in zip(row, align, widths):
            if cells(line) > max(start - 2, 0):  # the cell before has run over
                yield line
                line = ""
            pad = max(start + (width - cells(cell) if side == "r" else 0), 0)
            if side != "w" and start + cells(cell) > self.width:
                if line:
                    yield line
                line, pad = "", 0
            *full, last = wrap(cell, width if side == "w" else self.width)
            for text in full:
                yield line + " " * (pad - cells(line)) + text
                line = ""
            line = (line + " " * (pad - cells(line)) + last).rstrip()
            start += width + 2
        if line:
            yield line


def plain_text(report: Report) -> str:
    """The text for a file: 80 columns, without styles."""
    return Terminal().text(report)
