"""Text to numbers: decimal marks, digit groups, and more digits than a double holds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache
from itertools import zip_longest

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.data.columns import LabelledColumn, MergedColumn, NumberColumn, RawColumn, tidy
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError
from emscli.limits import LARGEST
from emscli.words import quoted

_GROUP = r"[1-9][0-9]{0,2}(?:[%s '’\xa0\u202f\u2009][0-9]{3})+"
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:{_GROUP % other}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,eE"}
_DATE_OR_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( [0-9:.]+)?|([0-9]+ days?, )?[0-9]+(:[0-9]{2}){1,2}")
_NARROW = 1000  # values this many standard deviations from zero are read less an offset
_MANY_COLUMNS = 16
_NO_ROWS: Ints = np.zeros(0, dtype=np.intp)


def canonical(text: str, mark: str) -> str | None:
    """The number as Python spells it, or None if the text is no number under this decimal mark."""
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    if not _NUMBER[mark].fullmatch(text):
        return None
    return re.sub(rf"[^-+0-9eE{mark}]", "", text.replace("−", "-")).replace(",", ".")


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text proves. `1,234` proves none."""
    evident = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]
            if len(possible) == 1:
                evident.add(possible[0])
    return evident


def shown_marks(rows: Sequence[Sequence[str]]) -> set[str]:
    """The marks of columns that are mostly decimals. A stray code such as `1,2` shows none."""
    shown = set()
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell for cell in column if cell[-1:].isdigit()]
        for mark in ".,":
            decimals = [cell for cell in cells if mark in cell and _NUMBER[mark].fullmatch(cell)]
            if len(decimals) > len(cells) / 2 and evident_marks(decimals):
                shown.add(mark)
    return shown


def _size(cell: str, mark: str) -> float:
    return abs(float(canonical(cell, mark) or 0))


def _largest_whole(cells: Sequence[str]) -> float:
    return max((_size(cell, ".") for cell in cells if cell.lstrip("-").isdigit()), default=0)


def _look_grouped(cells: Sequence[str]) -> bool:
    """Whether cells such as 1.250 stand beside whole numbers as thousands would: 950, or 85, but not 1250."""
    largest = _largest_whole(cells)
    # Whoever writes 85 without decimals would write 1.25, not 1.250.
    return 100 <= largest < 1000 or (10 <= largest < 100 and any(re.search(r"[.,][0-9]{2}0$", cell) for cell in cells))


def _telling_cells(column: RawColumn, values: Floats) -> list[str]:
    """Some fractions, and the least and greatest whole numbers, among which a 1.000 would be."""
    is_whole = values == np.floor(values)
    rows = np.flatnonzero(~is_whole & ~np.isnan(values))[:100].tolist()
    whole = np.flatnonzero(is_whole & (values != 0))
    if len(whole):
        sizes = np.abs(values[whole])
        rows += [*whole[:10].tolist(), int(whole[sizes.argmin()]), int(whole[sizes.argmax()])]
    return [tidy(column.text(row)) for row in rows]


def _guessed(found: str, cell: str, mark: str, other: str) -> str:
    return f"{found} was read as {canonical(cell, mark)}. Give --decimal {other} if it is {canonical(cell, other)}."


def _marks_in(values: Floats, like_groups: Bools) -> tuple[Bools, Bools]:
    """Whether each of k columns, (k, n), has a decimal mark; and whether that may be a mark of thousands."""
    sizes, fractional = np.abs(values), values > np.floor(values)
    is_evident = (fractional & ~(like_groups & (sizes >= 1)))[:, :100].any(axis=1)
    may_look_grouped = (~fractional & (sizes >= 10) & (sizes < 1000)).any(axis=1)
    in_doubt = like_groups.any(axis=1) & may_look_grouped & ~is_evident
    return np.asarray((fractional | like_groups).any(axis=1)), np.asarray(in_doubt)


def _vary_widely(values: Floats) -> list[bool]:
    """Whether each of k columns, (k, n), has values and surely needs no offset."""
    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    least_sd = (highest - lowest) / np.sqrt(2 * values.shape[1])
    varies: list[bool] = (np.fmax(highest, -lowest) <= _NARROW * least_sd).tolist()
    return varies


@cache
def _as_numbers(markers: frozenset[str], mark: str) -> list[float]:
    return [float(number) for marker in markers if (number := canonical(marker, mark))]


class NumberReader:
    """Reads one column, block by block.

    Values that vary little for their size come less `offset`, which is taken off in decimal, so that none of their
    digits is lost to rounding. A number merged over several rows belongs to each, but a `response` was read once.
    """

    def __init__(self, name: str, sheet: Sheet, missing: frozenset[str], *, response: bool = False) -> None:
        self.name = name
        self.sheet = sheet
        self.missing = missing
        self.mark = sheet.decimal
        self.offset = 0.0
        self._response = response
        self._exact_offset: Decimal | None = None
        self._started = False
        self._missing_values = _as_numbers(missing, sheet.decimal or ".")

    def read(self, column: RawColumn, lines: Ints) -> tuple[Floats, Ints]:
        """The values of a block's n cells, (n,) with NaN where missing or unreadable; and the unreadable rows."""
        if isinstance(column, LabelledColumn):
            column = column.codes(self.missing)
        elif isinstance(column, MergedColumn) and self._response:
            column = column.once
        values, bad = self._values(column, lines)
        if self._started or np.isnan(values).all():
            return values, bad
        self._started = True
        present = np.flatnonzero(~np.isnan(values))
        first = float(values[present[0]])
        if abs(first) <= _NARROW * values[present].std():
            return values, bad
        typed = None
        if not isinstance(column, NumberColumn):
            typed = canonical(tidy(column.text(int(present[0]))), self.mark or ".")
        self._exact_offset = Decimal(typed or repr(first))
        self.offset = float(self._exact_offset)
        return self._values(column, lines)

    @staticmethod
    def read_together(readers: Sequence[NumberReader], block: RowBlock) -> dict[str, Floats]:
        """Read many columns of a block in one pass, since a pass over each short column would cost far more.

        Returns:
            (n,) for each column that `read` would take as it stands. The others are left to it.
        """
        sheet = readers[0].sheet
        mark = sheet.decimal or sheet.usual_decimal
        readers = [each for each in readers if each.mark in (None, mark) and each._exact_offset is None]
        if block.columns is None or mark is None or len(readers) < _MANY_COLUMNS:
            return {}
        cells = block.columns([sheet.position(each.name) for each in readers])
        read = cells.plain_numbers(readers[0].missing, mark)
        if read is None or np.count_nonzero(np.abs(read[0]) < LARGEST) + read[1] < len(read[0]):
            # Some cell needs a closer look, but most columns do not.
            half = len(readers) // 2
            return NumberReader.read_together(readers[:half], block) | NumberReader.read_together(readers[half:], block)
        values = read[0].reshape(len(readers), -1)
        has_mark, in_doubt = _marks_in(values, cells.may_end_in_a_group(mark).reshape(values.shape))
        if readers[0]._missing_values:
            values[np.isin(values, readers[0]._missing_values)] = np.nan
        found = {}
        for each, row, marked, doubtful, varies in zip(readers, values, has_mark, in_doubt, _vary_widely(values)):
            if (each.mark or not doubtful) and (each._started or varies):
                each.mark, each._started = mark if marked else each.mark, True
                found[each.name] = row
        return found

    def _values(self, column: RawColumn, lines: Ints) -> tuple[Floats, Ints]:
        if isinstance(column, NumberColumn):
            return self._stored(column)
        return self._plain(column) or self._careful(column, lines)

    def _stored(self, column: NumberColumn) -> tuple[Floats, Ints]:
        """Numbers that were never text have no decimal mark."""
        values = column.values.astype(float)
        if self._missing_values and not column.computed:
            values[np.isin(values, self._missing_values)] = np.nan
        bad = np.flatnonzero(np.abs(values) >= LARGEST)
        values[bad] = np.nan
        if self._exact_offset is not None:
            present = ~np.isnan(values)
            texts, codes = NumberColumn(column.values[present]).distinct()
            values[present] = np.array([float(Decimal(text) - self._exact_offset) for text in texts])[codes]
        return values, bad

    def _plain(self, column: RawColumn) -> tuple[Floats, Ints] | None:
        mark = self.mark or self.sheet.usual_decimal
        if mark is None or self._exact_offset is not None:
            return None
        read = column.plain_numbers(self.missing, mark)
        if read is None:
            return None
        values, absent = read
        if np.count_nonzero(np.abs(values) < LARGEST) + absent < len(values):
            return None
        if self.mark is None:
            cells = _telling_cells(column, values)
            if any(mark in cell for cell in cells):
                if not evident_marks(cells) and _look_grouped(cells):
                    return None
                self.mark = mark
        if self._missing_values:
            values[np.isin(values, self._missing_values)] = np.nan
        return values, _NO_ROWS

    def _careful(self, column: RawColumn, lines: Ints) -> tuple[Floats, Ints]:
        texts, codes = column.distinct()
        texts = [tidy(text) for text in texts]
        self.mark = self.mark or self._decide(texts, codes, lines)
        values = np.array([self._value(text) for text in texts])[codes]
        bad = np.flatnonzero(np.isinf(values))
        values[bad] = np.nan
        return values, bad

    def _value(self, text: str) -> float:
        """NaN if missing, infinite if unreadable."""
        if text in self.missing:
            return np.nan
        number = canonical(text, self.mark or ".")
        if number is None or abs(value := float(number)) >= LARGEST:
            return np.inf
        if value in self._missing_values:
            return np.nan
        return value if self._exact_offset is None else float(Decimal(number) - self._exact_offset)

    def _decide(self, texts: list[str], codes: Ints, lines: Ints) -> str | None:
        """The decimal mark of this column, or None while no cell has one."""
        cells = [text for text in texts if text not in self.missing]
        evident = evident_marks(cells[:3000])
        if evident:
            return max(
                sorted(evident), key=lambda mark: sum(canonical(cell, mark) is not None for cell in cells[:3000])
            )
        doubtful = [cell for cell in cells if ("." in cell or "," in cell) and canonical(cell, ".")]
        if not doubtful:
            return None
        cell, sheet = doubtful[0], self.sheet
        sign, other = (",", ".") if "," in cell else (".", ",")
        grouped = _look_grouped(cells)
        place = sheet.place(lines[np.argmax(codes == texts.index(cell))])
        found = f"{place}: {quoted(cell)} in column {quoted(self.name)}"
        customary = {",": ".", "": ".", ";": ","}.get(sheet.delimiter)
        if sheet.shown_decimal == other and (grouped or other == customary):
            if not grouped:
                sheet.warnings.append(_guessed(found, cell, other, sign))
            return other
        if sign == customary == sheet.usual_decimal == ".":
            if _largest_whole(cells) >= 100 and grouped and any(each.endswith("0") for each in doubtful):
                sheet.warnings.append(_guessed(found, cell, sign, other))
            return sign
        # Another column's 1.2 may be a code, so it does not outweigh the whole numbers in this one.
        unopposed = sheet.usual_decimal is None and (sign == "." or sheet.delimiter == ";")
        if sign == sheet.usual_decimal and _largest_whole(cells) <= 3 * min(_size(each, sign) for each in doubtful):
            return sign  # as in 100 beside 99.125
        if not grouped and (sign == sheet.usual_decimal or unopposed):
            return sign
        raise InputError(
            f"{found} could be {canonical(cell, '.')} or {canonical(cell, ',')}. "
            "Give --decimal . for the first or --decimal , for the second."
        )

    def complaint(self, text: str, column: str, *, under_header: bool, text_cure: str = "") -> str:
        """What is wrong with an unreadable cell, and the cure. `text_cure` is the one for a whole column of text."""
        found = f"{quoted(text)} in column {quoted(column)}"
        other = "," if self.mark != "," else "."
        if canonical(text, self.mark or "."):
            return f"{found} is too large to compute with. Change its units."
        if canonical(text, other):
            cure = f"Its decimal mark is not {quoted(self.mark or '.')}: correct the cell, or give --decimal."
        elif text.startswith("#"):
            cure = "It is a spreadsheet's error: mend the formula, or add it to --na to drop such rows."
        elif text.startswith(("<", ">", "≤", "≥")):
            cure = "A censored value needs a decision: replace it, or add it to --na to drop such rows."
        elif text.startswith("="):
            cure = "It is a formula with no stored value: open the file in a spreadsheet and save it."
        elif _DATE_OR_TIME.fullmatch(text):
            cure = "It is a date or a time: give it as a number, such as of days or minutes."
        elif text == self.name:
            cure = "The header seems to be repeated: delete this row."
        elif not self._started:
            cure = text_cure or "The column holds text: a response must be numbers, and a factor belongs in --class."
        elif under_header and not any(sign.isdigit() for sign in text[:1] + text[-3:-1]):
            cure = "If this is a row of units, delete it; if the cell means missing, add it to --na."
        else:
            cure = "Correct it, or add it to --na if it means missing."
        return f"{found} is not a number. {cure}"
