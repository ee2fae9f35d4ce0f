"""The levels of a factor: which texts are one level, and which look like slips."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from decimal import Decimal

import numpy as np

from emscli.arrays import Ints
from emscli.data.columns import CategoryColumn, LabelledColumn, RawColumn, tidy
from emscli.data.numbers import canonical
from emscli.data.sheet import Sheet
from emscli.words import listing, quoted

_DECIMAL = re.compile(r"([-+]?(?:0|[1-9][0-9]*))\.([0-9]*0)")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")


class LevelReader:
    """Gives the levels of one column their codes, block by block. A missing cell has code −1.

    Attributes:
        labels: The levels met so far. A level's code is its place here.
        declared: Labels in the order that the file gives them, if it does, with any that no row has.
        ordinal: Whether the file says that this order is a scale.
    """

    def __init__(self, name: str, sheet: Sheet, missing: frozenset[str]) -> None:
        self.name = name
        self.missing = missing
        self.labels: list[str] = []
        self.declared: list[str] = []
        self.ordinal = False
        self._sort_keys: dict[str, float] = {}
        self._decimal_comma = sheet.decimal == "," or (sheet.delimiter != "," and sheet.usual_decimal != ".")
        self._code_of_text: dict[str, int] = {}
        self._code_of_level: dict[str, int] = {}

    def read(self, column: RawColumn) -> Ints:
        """The code of each of a block's n cells: (n,)."""
        if isinstance(column, LabelledColumn):
            column = column.categories(self.missing)
        if isinstance(column, CategoryColumn) and column.keys is not None:
            self._sort_keys.update(zip(map(self._label, column.texts), column.keys))
            self.declared = sorted(self._sort_keys, key=self._sort_keys.__getitem__)
            self.ordinal = column.ordinal
        texts, codes = column.distinct()
        new = {text: self._label(text) for text in texts if text not in self._code_of_text}
        neighbours = {*new.values(), *self.labels} if any("." in label for label in new.values()) else set()
        for text, label in new.items():
            self._code_of_text[text] = self._code(label, neighbours)
        return np.array([self._code_of_text[text] for text in texts], dtype=np.intp).take(codes)

    def _label(self, text: str) -> str:
        if text.isascii() and text.isalnum():
            return text
        label = re.sub(r"[ \xa0]+", " ", unicodedata.normalize("NFC", tidy(text)))
        is_number = self._decimal_comma and re.fullmatch(r"-?[0-9]+,[0-9]+", label) and label not in self.missing
        return _without_noise(label.replace(",", ".") if is_number else label)

    def _code(self, label: str, neighbours: Collection[str]) -> int:
        level = _without_zeros(label, neighbours) if "." in label else label
        if _is_computed(label):
            level = f"{float(label):.14g}"
        if label in self.missing or level in self.missing:
            return -1
        code = self._code_of_level.setdefault(level, len(self.labels))
        if code == len(self.labels):
            self.labels.append(label)
        elif len(label) < len(self.labels[code]):
            self.labels[code] = label
        return code

    def warnings(self, codes: Collection[int] | None = None) -> Iterator[str]:
        """Levels that may be one level typed in two ways, or no level at all: among these codes, or among all."""
        labels = [label for code, label in enumerate(self.labels) if codes is None or code in codes]
        alike: dict[str, list[str]] = {}
        for label in labels:
            alike.setdefault(_likeness(label), []).append(label)
        if groups := [listing(map(quoted, group)) for group in alike.values() if len(group) > 1]:
            shown = groups if len(groups) <= 4 else [*groups[:4], "..."]
            yield (
                f"In column {quoted(self.name)}, the levels {'; '.join(shown)} are "
                "nearly alike and were kept apart. If they are one level, correct the file."
            )
        if odd := [label for label in labels if not label.isdigit() and _is_suspect(label)]:
            yield (
                f"In column {quoted(self.name)}, {listing(map(quoted, odd))} counted as a level. "
                "If it marks a missing value, add it to --na; if it marks a subtotal, delete those rows."
            )


def _digits(number: str) -> int:
    return len(Decimal(number).normalize().as_tuple().digits)


def _is_computed(label: str) -> bool:
    """Whether a label is a fraction with more digits than anyone types. Long ids and time stamps are not."""
    is_fraction = len(label) > 13 and "." in label and _PLAIN.fullmatch(label)
    return bool(is_fraction and _digits(label) >= 13 and 1e-300 < abs(float(label)) < 1e6)


def exact_value(label: str) -> Decimal:
    """A numeric label's value. A long id keeps every digit, and a computed fraction those that tell levels apart."""
    label = _without_noise(label)
    return Decimal(f"{float(label):.14g}" if _is_computed(label) else label)


def _without_noise(label: str) -> str:
    """0.30000000000000004 is 0.3 after binary arithmetic, and 0.10000000149011612 is 0.1 in single precision."""
    if not _is_computed(label):
        return label
    value = float(label)
    if _digits(rounded := f"{value:.12g}") <= 8:
        return rounded
    single = np.float32(value)
    if abs(float(single) - value) <= 1e-14 * abs(value) and _digits(str(single)) <= 7:
        return f"{float(str(single)):.12g}"
    return label


def _without_zeros(label: str, neighbours: Collection[str]) -> str:
    """1.0 is 1 and 2.50 is 2.5, but plot 1.10 beside plot 1.9 or 1.11 is not plot 1.1."""
    match = _DECIMAL.fullmatch(label)
    if not match:
        return label
    whole, part = match.groups()
    if part[0] != "0" and len(part) < 6 and any(f"{whole}.{int(part) + step}" in neighbours for step in (-1, 1)):
        return label
    return label.rstrip("0").rstrip(".")


def _likeness(label: str) -> str:
    if _is_computed(label) and abs(float(label)) < 1e-12:
        return "0"  # what 0.1 + 0.2 - 0.3 leaves
    label = label.lstrip("# ") or label
    if label.isdigit():
        return label.lstrip("0") or "0"
    if number := canonical(label, "."):
        return f"{Decimal(number).normalize():f}"
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".,;:!? ") or label


def _is_suspect(label: str) -> bool:
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|n/?a|<na>|nan|\?|sub-?total.*|.+ total", label, re.IGNORECASE))


def level_values(labels: Collection[str]) -> list[float] | None:
    """The levels as numbers, if all are."""
    return [float(label) for label in labels] if all(map(_PLAIN.fullmatch, labels)) else None


def looks_measured(labels: Collection[str], counts: Ints) -> bool:
    """Whether a column of numbers has too many, too thinly or too unevenly repeated, to be the codes of a factor."""
    size, rows = len(labels), int(counts.sum())
    values = level_values(labels) if size > 2 else None
    if values is None:
        return False
    whole = all(value.is_integer() for value in values)
    if size > 0.6 * rows:
        numbered = whole and min(values) <= 1 and max(values) - min(values) < size < rows
        return not numbered and (size > 4 or not whole)
    commonest = np.bincount(counts)
    planned = commonest[2:].max(initial=0) >= size / 2  # most levels have one and the same count
    if whole:
        numbered = min(values) <= 1 and max(values) - min(values) < 1.5 * size
        return size > 15 and not (planned or numbered)
    return size > 12 and not planned
