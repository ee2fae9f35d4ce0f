"""Delimited text: finding its delimiter and header, and reading it block by block."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from emscli import limits
from emscli.data.columns import tidy
from emscli.data.numbers import evident_marks, shown_marks
from emscli.data.readers.comments import Comments, header_among_comments, unmarked
from emscli.data.readers.content import Content
from emscli.data.readers.decode import Decoder
from emscli.data.readers.dialect import Dialect, Rectangle, cell_address
from emscli.data.readers.header import SAMPLE_ROWS, Rows, header_advice, header_names, hint_count, require_headerless
from emscli.data.readers.rows import RowFitter, has_row_names, may_be_split_numbers
from emscli.data.readers.splitting import UnendingField, regular_block, split_rows
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError
from emscli.words import count, quoted

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "blank": " ", "pipe": "|"}
_PREAMBLE = re.compile(r"(?: *(?:#.*)?\n){0,5000}")
# Less text than this is read row by row, which is then no slower.
_SHORT = 20_000
# Each block costs a little for each column, so one of a very wide file waits for some lines, up to so many characters.
_FEW_LINES, _LONGEST = 100, 50_000_000
# Of such a file, a few lines and the columns at both ends tell enough of the delimiter and the decimal mark.
_WIDE_LINE, _WIDE_LINES_SAMPLED, _COLUMNS_SAMPLED = 10_000, 3, 100


class _Merit(NamedTuple):
    """How well a delimiter suits the text. Each field outweighs the later ones."""

    plausible: bool
    names_found: int
    mostly_regular: bool
    regular_share: float


@dataclass(frozen=True, kw_only=True)
class _Head:
    """The first rows of the text, as one delimiter cuts them.

    Attributes:
        names: The header's cells, or the names of --header.
        line: The header's line; 0 under --header.
        titles: How many rows above it are neither empty nor comments.
        body: The rows below it that are not empty.
    """

    delimiter: str
    names: list[str]
    line: int
    titles: int
    body: Rows

    @cached_property
    def data(self) -> list[list[str]]:
        """The rows of the body that are surely no comments, without any comment at their ends."""
        width, rows = len(self.names), [row for _, row in unmarked(self.body)]
        return [row[:width] if "".join(row[width:]).startswith("#") else row for row in rows]


def read_delimited(content: Content, dialect: Dialect) -> Sheet:
    """Find the encoding, the delimiter and the header, and leave the rows to be read."""
    name, area, warnings = content.name, dialect.area, list[str]()
    decoder = Decoder(name, dialect, warnings)
    pieces = _whole_lines(_within(decoder.texts(content.pieces), area))
    text = next(pieces, "")
    preamble = _PREAMBLE.match(text)
    sampled = SAMPLE_ROWS + (preamble[0].count("\n") if preamble else 0)
    lines = text.split("\n", sampled)
    delimiter = _given_delimiter(dialect.delimiter)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or _given_delimiter(declared[1]), ""
    head = _best_head(_sample(lines[:sampled]), delimiter, name, dialect)

    sheet = Sheet(
        name=name,
        header=header_names(head.names),
        blocks=iter(()),
        warnings=warnings,
        delimiter=head.delimiter,
        header_line=head.line,
    )
    if dialect.header:
        line, first = unmarked(head.body)[0]
        require_headerless(head.names, first, sheet.place(line), cell_address(line + 1, area.left))
        first_line = area.top
    else:
        first_line = head.line + "".join(head.names).count("\n") + 1
        _judge_header(sheet, head, lines[head.line - area.top :])
    if not "".join(sheet.header).isascii():
        sheet.advice += decoder.doubts
    _find_decimal_marks(sheet, head)
    rest = chain(["\n".join(lines[first_line - area.top :])], pieces)
    sheet.blocks = _blocks(rest, first_line, sheet, area)
    return sheet


def _sample(lines: list[str]) -> str:
    """The text of these lines, up to the first few that are very long."""
    wide = [number for number, line in enumerate(lines, 1) if len(line) > _WIDE_LINE and not line.startswith("#")]
    if len(wide) > _WIDE_LINES_SAMPLED:
        lines = lines[: wide[_WIDE_LINES_SAMPLED - 1]]
    return "\n".join(lines) + "\n"


def _given_delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = _NAMED.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(f"--delimiter cannot be {quoted(delimiter)}. Give one character, 'tab' or 'blank'.")
    return delimiter


def _within(texts: Iterator[str], area: Rectangle) -> Iterator[str]:
    """The text of the rectangle's lines."""
    if area.top == 1 and area.bottom is None:
        yield from texts
        return
    line = 1  # that on which the next text begins
    for text in texts:
        lines = text.split("\n")
        skipped = max(area.top - line, 0)
        if area.bottom and area.bottom - line + 1 < len(lines):
            yield "\n".join(lines[skipped : area.bottom - line + 1]) + "\n"
            return
        yield "\n".join(lines[skipped:])
        line += len(lines) - 1


def _whole_lines(texts: Iterator[str]) -> Iterator[str]:
    """Pieces that end with a line. A short one joins its neighbour, so a small file is always one block."""
    held, lines = "", 0
    for text in texts:
        cut = held.rfind("\n") + 1
        if min(cut, len(text)) > _SHORT and (lines >= _FEW_LINES or cut > _LONGEST):
            yield held[:cut]
            held, lines = held[cut:], 0
        held += text
        lines += len(list(islice(re.finditer("\n", text), _FEW_LINES)))  # no more need be counted
    if held := held.rstrip("\x1a\n"):
        yield held + "\n"


def _best_head(sample: str, delimiter: str | None, name: str, dialect: Dialect) -> _Head:
    """The head under the delimiter that is given, or else under the one that suits it best."""
    heads = [head for each in delimiter or _candidates(sample) if (head := _head(sample, each, dialect))]
    if heads:
        return max(heads, key=lambda head: _merit(head, sample, dialect))
    _closed_rows(sample, delimiter or ",", dialect.area.top, name)
    if dialect.cells:
        raise InputError(f"{name} holds no table within --cells. Check the range.")
    raise InputError(f"{name} holds no table. It needs a header line and rows of data.")


def _candidates(sample: str) -> list[str]:
    """The delimiters worth trying. All signs that the text lacks cut it alike, so the first stands for the others."""
    lacking = [sign for sign in ",;\t|" if sign not in sample]
    return [sign for sign in ",;\t| " if sign not in lacking[1:]]


def _head(sample: str, delimiter: str, dialect: Dialect) -> _Head | None:
    try:
        rows = split_rows(sample, delimiter, dialect.area.top)
    except UnendingField as stop:
        rows = stop.rows
    rows = [(line, cells) for line, row in rows if tidy("".join(cells := row[dialect.area.columns]))]
    if not rows:
        return None
    if dialect.header:
        return _Head(delimiter=delimiter, names=list(dialect.header), line=0, titles=0, body=rows)
    top, names = header_among_comments(rows, dialect.hints)
    titles = sum(line < top for line, _ in unmarked(rows))
    return _Head(delimiter=delimiter, names=names, line=top, titles=titles, body=[row for row in rows if row[0] > top])


def _merit(head: _Head, sample: str, dialect: Dialect) -> _Merit:
    """Higher for the delimiter that finds the user's names, and gives rows as wide as the header."""
    width, widths = len(head.names), Counter(map(len, head.data))
    if dialect.header:
        regular, split = widths[width] / widths.total(), 1 - widths[1] / widths.total()
        return _Merit(plausible=True, names_found=0, mostly_regular=regular > 0.5, regular_share=split)
    if has_row_names(head.names, head.data, in_doubt=True):
        widths = Counter({width: widths.total()})
    share = (widths[width] + 1) / (widths.total() + 1)  # the header counts too
    # Blanks also split titles and names, so they must earn their place by regular rows.
    plausible = head.delimiter != " " or share > 0.9 or not any(sign in sample for sign in ",;\t")
    if width == 1:
        share = 0
    return _Merit(
        plausible=plausible,
        names_found=hint_count(head.names, dialect.hints),
        mostly_regular=share > 0.5,
        regular_share=share,
    )


def _judge_header(sheet: Sheet, head: _Head, lines: list[str]) -> None:
    """Give row names their column, and say what was skipped or is in doubt. `lines` begin with the header."""
    if head.titles:
        skipped = count(head.titles, "line")
        sheet.warnings.append(f"{sheet.name}: the header is on line {head.line}; skipped {skipped} of text above it.")
    sheet.advice += header_advice(sheet.place(head.line), head.names, head.body)
    # write.table quotes the names of columns and of rows, and print() indents the header.
    from_r = all(line.startswith('"') for line in lines[:2]) or (head.delimiter == " " and lines[0].startswith(" "))
    if not has_row_names(head.names, head.data, in_doubt=not from_r):
        return
    if head.delimiter == "," and not from_r and may_be_split_numbers(head.data):
        return
    sheet.header.insert(0, "")
    if not from_r:
        sheet.warnings.append(
            f"{sheet.name}: each row has one field more than the header, so the first was taken as a row name, as R "
            "writes it. If another column lacks its name, add it."
        )


def _find_decimal_marks(sheet: Sheet, head: _Head) -> None:
    ends = (row[:_COLUMNS_SAMPLED] + row[_COLUMNS_SAMPLED:][-_COLUMNS_SAMPLED:] for _, row in head.body)
    body = [[tidy(cell) for cell in row] for row in ends]
    evident, shown = evident_marks(cell for row in body for cell in row), shown_marks(body)
    if head.delimiter == "," and "," not in shown:
        sheet.usual_decimal = "."  # under a comma, a number cannot hold a decimal comma unless it is quoted
    else:
        sheet.usual_decimal = evident.pop() if len(evident) == 1 else None
    sheet.shown_decimal = shown.pop() if len(shown) == 1 else None


def _blocks(pieces: Iterator[str], line: int, sheet: Sheet, area: Rectangle) -> Iterator[RowBlock]:
    """The rows below the header, of which the first is on `line`."""
    name, header, delimiter = sheet.name, sheet.header, sheet.delimiter
    comments = Comments(name, [""] * (area.left - 1) + header)
    fitter = RowFitter(name, header, delimiter)
    for text in pieces:
        block = None
        if len(text) > _SHORT and area.has_all_columns:
            block = regular_block(text, delimiter, line, len(header))
        if block and ("#" not in text or comments.are_labels(block.column(0).distinct()[0])):
            line += len(block.lines)
            yield block
            continue
        try:
            rows = split_rows(text, delimiter, line)
        except UnendingField:
            text += next(pieces, "")  # a quoted field may run over the cut
            rows = _closed_rows(text, delimiter, line, name)
        if area.right:
            rows = [(start, row[: area.right]) for start, row in rows]
        if "#" in text:
            rows = comments.without(rows, text, line)
        if area.left > 1:
            rows = [(start, row[area.left - 1 :]) for start, row in rows]
        line += text.count("\n")
        if block := fitter.block(rows):
            yield block
    sheet.warnings += [*comments.warnings(), *fitter.warnings()]


def _closed_rows(text: str, delimiter: str, line: int, name: str) -> Rows:
    try:
        return split_rows(text, delimiter, line)
    except UnendingField as stop:
        place, limit = f"{name}, line {stop.line}", f"{limits.CELL_CHARACTERS:,} characters"
        if '"' not in text.split("\n")[stop.line - line]:
            raise InputError(f"{place}: a field is longer than the limit of {limit}. Check --delimiter.") from None
        cure = 'Close it, and write a quote inside a field as "".'
        raise InputError(f"{place}: a quote is never closed, or not within {limit}. {cure}") from None
