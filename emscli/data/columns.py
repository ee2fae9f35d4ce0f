"""The columns of a block of rows, each held in whichever form its source gives most cheaply.

Every column can be taken as text, so that all formats share one meaning of levels, numbers and missing values.
"""

from __future__ import annotations

import datetime
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from emscli.arrays import Bools, Floats, Ints, combine, first_rows, renumber
from emscli.errors import InputError

_POWERS_OF_TEN = np.array([float(10**k) for k in range(18)])


def tidy(cell: str) -> str:
    """A cell without the spaces, seen or unseen, around it."""
    return cell.strip().strip("\ufeff\u200b").strip()


class RawColumn(Protocol):
    """The n cells of one column in a block."""

    def text(self, row: int) -> str:
        """One cell."""

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts, and which of them each row has: (n,) codes."""

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int] | None:
        """All cells as numbers with the count of missing ones, which are NaN. None if any cell needs a closer look."""


class TextColumn:
    """Cells as strings."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells

    def text(self, row: int) -> str:
        return self.cells[row]

    def distinct(self) -> tuple[list[str], Ints]:
        code_of = {text: code for code, text in enumerate(dict.fromkeys(self.cells))}
        return list(code_of), np.fromiter(map(code_of.__getitem__, self.cells), np.intp, len(self.cells))

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int] | None:
        cells = [None if cell in missing else cell for cell in self.cells]
        joined = "".join(filter(None, cells))
        # float() would take digits of any script, 1_000, and a point that groups thousands.
        if not joined.isascii() or "_" in joined or (mark != "." and "." in joined):
            return None
        try:
            values = np.array([np.nan if cell is None else float(cell.replace(mark, ".")) for cell in cells])
        except ValueError:
            return None
        return values, cells.count(None)


class MergedColumn(TextColumn):
    """A workbook's column in which a merged number stands in each of its rows. `once` has it in the first alone."""

    def __init__(self, cells: Sequence[str], once: Sequence[str]) -> None:
        super().__init__(cells)
        self.once = TextColumn(once)


class UnusableColumn(TextColumn):
    """A column that may be glanced at, but stops an analysis that uses it."""

    def __init__(self, cells: Sequence[str], reason: str) -> None:
        super().__init__(cells)
        self.reason = reason

    def distinct(self) -> tuple[list[str], Ints]:
        raise InputError(self.reason)

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int] | None:
        raise InputError(self.reason)


class ByteColumn:
    """Cells as spans of UTF-8 bytes. It works on all first bytes at once, then all second ones, and so on.

    Args:
        data: The text, which holds no zero byte.
        starts: (n,) Where each cell begins.
        ends: (n,) Where the byte after it stands.
    """

    def __init__(self, data: bytes, starts: Ints, ends: Ints) -> None:
        self._data, self._starts, self._ends = data, starts, ends

    def text(self, row: int) -> str:
        return self._data[self._starts[row] : self._ends[row]].decode()

    # These wait for a pass over the whole column, so that a look at a few cells costs nothing.
    @cached_property
    def _lengths(self) -> Ints:
        return self._ends - self._starts

    @cached_property
    def _longest(self) -> int:
        return int(self._lengths.max())

    def _texts(self, rows: Ints | slice) -> list[str]:
        spans = zip(self._starts[rows].tolist(), self._ends[rows].tolist())
        return [self._data[start:end].decode() for start, end in spans]

    def _planes(self, count: int) -> Iterator[Ints]:
        """For k below `count`, each cell's k-th byte, or zero past its end: (n,)."""
        data, shortest = np.frombuffer(self._data, dtype=np.uint8), self._lengths.min()
        for k in range(count):
            plane = data[k:].take(self._starts, mode="clip")
            yield plane if k < shortest else plane * (self._lengths > k)

    def distinct(self) -> tuple[list[str], Ints]:
        if self._longest > 40:
            return TextColumn(self._texts(slice(None))).distinct()
        if self._longest == 1:
            (plane,) = self._planes(1)
            codes, present = renumber(plane.astype(np.intp), 128)
            return [chr(byte) if byte else "" for byte in present.tolist()], codes
        codes, size = combine([(plane, 256) for plane in self._planes(self._longest)], len(self._starts))
        return self._texts(first_rows(codes, size)), codes

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int] | None:
        # Up to 15 digits make a whole number that a double holds, so one division gives the correctly rounded value.
        # Each array is (n,). The counts are single bytes, since the time goes by the bytes that are touched.
        whole: NDArray[Any] = np.zeros(len(self._starts), dtype=np.uint32 if self._longest <= 9 else np.uint64)
        digits, decimals, marks, signs = np.zeros((4, len(whole)), dtype=np.uint8)
        for k, plane in enumerate(self._planes(min(self._longest, 17))):
            digit = plane - np.uint8(ord("0"))  # other bytes wrap round to 10 or more
            is_digit = (digit < 10).view(np.uint8)
            whole *= is_digit * np.uint8(9) + np.uint8(1)  # by 10 at a digit, and else by 1
            whole += digit * is_digit
            digits += is_digit
            decimals += is_digit & marks
            marks += (plane == ord(mark)).view(np.uint8)
            if k == 0:
                signs += plane == ord("-")
        values = whole / _POWERS_OF_TEN.take(decimals)
        if signs.any():
            np.negative(values, out=values, where=signs > 0)
        is_plain = (digits + marks + signs == self._lengths) & (marks <= 1) & (digits >= 1) & (digits <= 15)
        others = np.flatnonzero(~is_plain)
        rest = TextColumn(self._texts(others)).plain_numbers(missing, mark)
        if rest is None:
            return None
        values[others], absent = rest
        return values, absent

    def may_end_in_a_group(self, mark: str) -> Bools:
        """The cells in which the mark has three signs after it, or which end in a blank that may hide that."""
        data = np.frombuffer(self._data, dtype=np.uint8)
        is_marked = (data.take(self._ends - 4, mode="clip") == ord(mark)) & (self._lengths > 4)
        found: Bools = is_marked | ((data.take(self._ends - 1, mode="clip") <= ord(" ")) & (self._lengths > 0))
        return found


class NumberColumn:
    """Cells that are numbers already. NaN is an empty cell. In `computed` numbers, no value is a code for missing."""

    def __init__(self, values: NDArray[Any], *, computed: bool = False) -> None:
        self.values = _as_typed(values) if values.dtype == np.float32 else values
        self.computed = computed

    def text(self, row: int) -> str:
        return number_text(self.values[row].item())

    def distinct(self) -> tuple[list[str], Ints]:
        present, codes = np.unique(self.values, return_inverse=True)
        return [number_text(value) for value in present.tolist()], codes

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int]:
        values = self.values.astype(float)
        return values, int(np.isnan(values).sum())


def _as_typed(singles: NDArray[np.float32]) -> Floats:
    """Single precision holds 9.4 as 9.3999996. Give back the decimals of up to 7 digits that round to the values."""
    values = singles.astype(float)
    typed = values
    with np.errstate(all="ignore"):
        leading_place = np.floor(np.log10(np.abs(values)))
        for digits in (7, 6):
            scale = 10.0 ** np.clip(digits - 1 - leading_place, 0, 22)
            rounded = np.round(values * scale) / scale
            typed = np.where(rounded.astype(np.float32) == singles, rounded, typed)
    return typed


def number_text(value: float) -> str:
    """A number as a person would have typed it: 3, not 3.0. NaN is empty."""
    return "" if math.isnan(value) else repr(value).removesuffix(".0")


def cell_text(value: object) -> str:
    """A cell of any type as text. None is empty, and a date is ISO 8601's, with its time unless that is midnight."""
    if value is None:
        return ""
    if isinstance(value, float):
        return number_text(value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


class CategoryColumn:
    """Cells as places in a list of texts, where −1 is an empty cell.

    Attributes:
        keys: A number for each text by which it sorts, if the source gives the texts an order.
        ordinal: Whether the source says that this order is a scale, as that of an ordered factor is.
    """

    def __init__(
        self, texts: Sequence[str], codes: Ints, keys: Sequence[float] | None = None, *, ordinal: bool = False
    ) -> None:
        self.texts, self.keys, self.ordinal = texts, keys, ordinal
        self._codes = codes.astype(np.intp, copy=False)

    @classmethod
    def in_order(cls, texts: Sequence[str], codes: Ints, *, ordinal: bool) -> CategoryColumn:
        """A column whose levels keep the order of `texts`."""
        return cls(texts, codes, range(len(texts)), ordinal=ordinal)

    def text(self, row: int) -> str:
        code = self._codes[row]
        return self.texts[code] if code >= 0 else ""

    def distinct(self) -> tuple[list[str], Ints]:
        codes, present = renumber(self._codes + 1, len(self.texts) + 1)
        return [self.texts[code - 1] if code else "" for code in present.tolist()], codes

    def plain_numbers(self, missing: Collection[str], mark: str) -> tuple[Floats, int] | None:
        return None


class LabelledColumn(NumberColumn):
    """Codes with value labels, as SPSS and Stata have them: labels as a factor, and codes as numbers."""

    def __init__(self, values: NDArray[Any], labels: Mapping[float, str]) -> None:
        super().__init__(values)
        self._labels = _distinct_labels({number_text(float(code)): label for code, label in labels.items()})

    def categories(self, missing: Collection[str]) -> CategoryColumn:
        """The levels in the order of their codes. A code shows itself if it has no label, or marks a missing value."""
        present, places = self.distinct()
        codes = list(dict.fromkeys([*present, *self._labels]))
        texts = [code if code in missing else self._labels.get(code, code) for code in codes]
        return CategoryColumn(texts, places, [float(code or "inf") for code in codes])

    def codes(self, missing: Collection[str]) -> NumberColumn:
        """The codes, without those whose label marks a missing value."""
        gaps = [float(code) for code, label in self._labels.items() if label in missing]
        return NumberColumn(np.where(np.isin(self.values, gaps), np.nan, self.values))


def labelled_texts(codes: TextColumn, labels: Mapping[str, str]) -> CategoryColumn:
    """Codes that are texts, such as 'm' for Male, as their labels in the order of the codes."""
    present, places = codes.distinct()
    label_of = _distinct_labels(labels)
    ranks = {code: rank for rank, code in enumerate(sorted(present))}
    return CategoryColumn([label_of.get(code, code) for code in present], places, [ranks[code] for code in present])


def _distinct_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """Value labels by code. Codes that share a label are still different levels, so each gets its code added."""
    given = {code: label.strip() for code, label in labels.items() if code and label.strip()}
    uses = Counter(given.values())
    return {code: label if uses[label] == 1 else f"{label} ({code})" for code, label in given.items()}
