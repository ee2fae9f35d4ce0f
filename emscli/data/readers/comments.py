"""Lines that begin with #: comments, a header, rows that were commented out, and labels such as #1."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from emscli.data.readers.header import Rows, find_header, hint_count, is_numeric, looks_like_data, named_width
from emscli.words import listing, plural, quoted

_SPREADSHEET_ERROR = re.compile(r"#(N/[ADB]|NV|[^\W\d_]+(/0)?[!?]|[¡¿].*)\s*")


def unmarked(rows: Rows) -> Rows:
    """The rows that do not begin with #; or all, if there are no others."""
    return [(line, row) for line, row in rows if not _is_marked(row[0])] or rows


def header_among_comments(rows: Rows, hints: Collection[str]) -> tuple[int, list[str]]:
    """The header's line and cells. It may itself begin with #, as numpy and gnuplot write it, and then loses the #."""
    plain = unmarked(rows)
    cells = [row for _, row in plain]
    top = find_header(cells, hints)
    if _is_marked(cells[top][0]):
        return plain[top][0], _uncovered(cells[top], len(cells[-1]), hints)
    width = Counter(map(len, cells[top:])).most_common(1)[0][0]
    candidates = []
    for line, row in rows:
        if line < plain[top][0] and _is_marked(row[0]):
            names = _uncovered(row, width, hints)
            if len(names) >= width and (hint_count(names, hints) or not looks_like_data(names, cells[top:])):
                candidates.append((line, names))
    if not candidates:
        return plain[top]
    line, names = max(candidates, key=lambda each: (len(each[1]) == width, hint_count(each[1], hints), each[0]))
    found, found_below = hint_count(names, hints), hint_count(cells[top], hints)
    below_is_data = looks_like_data(cells[top], cells[top + 1 :])
    # A longer line is a sentence that happens to hold the names, unless the rows below lack a last field.
    fits = len(names) == width or len(names) == max(map(len, cells[top:]))
    if fits and (found > found_below or (below_is_data and found_below < 2)):
        return line, names
    return plain[top]


def _uncovered(row: list[str], width: int, hints: Collection[str]) -> list[str]:
    """A header without its #, unless the user has typed that as part of the name."""
    if hint_count(row[:1], hints):
        return row
    if not _bare(row[0]) and len(row) > width:
        return row[1:]
    return [_bare(row[0]), *row[1:]]


class Comments:
    """Skips the lines that are surely comments, and reports those that may be."""

    def __init__(self, name: str, header: Sequence[str]) -> None:
        self._name, self._width = name, len(header)
        self._needed = named_width(header)
        self._skipped: list[int] = []
        self._skipped_count = 0
        self._doubtful: tuple[int, str] | None = None

    def are_labels(self, first_cells: Collection[str]) -> bool:
        """Whether the different first cells of a block have # only as data have it: #N/A, or #1, #2 and control."""
        marked = {cell for cell in first_cells if _is_marked(cell)}
        plain = {cell.strip() for cell in first_cells if cell.strip() and not cell.startswith("#")}
        if not marked or not plain:
            return True
        numbered = all(_bare(cell).isdigit() for cell in marked) and not any(map(is_numeric, plain))
        return numbered and len(marked) > 1

    def without(self, rows: Rows, text: str, start: int) -> Rows:
        """The rows of `text`, which begins on line `start`, less its comments. A quoted # is data."""
        lines = text.split("\n")
        marked = {line for line, row in rows if lines[line - start].lstrip(" ").startswith("#") and _is_marked(row[0])}
        plain = {row[0].strip() for line, row in rows if row and line not in marked}
        shaped = {line for line, row in rows if line in marked and self._has_shape_of_data(row)}
        if shaped and self.are_labels(plain | {row[0] for line, row in rows if line in shaped}):
            labels = {row[0] for line, row in rows if line in shaped}
            # Among such labels, a short row is a fault to report.
            others = [(line, row[0]) for line, row in rows if line in marked and line not in shaped]
            comments = {line for line, cell in others if cell not in labels and not _bare(cell).isdigit()}
        else:
            comments = {line for line, row in rows if line in marked and (line not in shaped or _bare(row[0]) in plain)}
            doubtful = ((line, row[0]) for line, row in rows if line in marked and line not in comments)
            self._doubtful = self._doubtful or next(doubtful, None)
        self._skipped = [*self._skipped, *sorted(comments)][:6]
        self._skipped_count += len(comments)
        return [(line, row) for line, row in rows if line not in comments]

    def _has_shape_of_data(self, row: list[str]) -> bool:
        fits = len(row) >= self._needed and not "".join(row[self._width :]).strip()
        return fits and (any(map(is_numeric, row[1:])) or _bare(row[0]).isdigit())

    def warnings(self) -> Iterator[str]:
        """What was skipped, and what was kept in doubt."""
        if self._skipped:
            lines = plural("line", self._skipped_count)
            places = listing(self._skipped, total=self._skipped_count)
            yield f"{self._name}: skipped {lines} {places} as commented out. To keep a label with #, put it in quotes."
        if self._doubtful:
            line, cell = self._doubtful
            yield (
                f"{self._name}, line {line} begins with {quoted(cell)} and was read as data. "
                "If such rows are commented out, delete them."
            )


def _is_marked(cell: str) -> bool:
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)


def _bare(cell: str) -> str:
    return cell.lstrip("#").strip().strip('"')
