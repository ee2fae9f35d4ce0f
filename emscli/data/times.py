"""Where the levels of a factor lie in time, or on a scale: for lags and for the scores of trends.

This is apart from the order of the levels, on which contrasts depend. An order that the user typed comes first;
else the labels tell, by their dates, month names, times of day, or signed numbers and units.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from emscli.data.levels import level_values
from emscli.data.units import unit_sizes

_MONTHS = "january february march april may june july august september october november december"
_ISO_DATE = re.compile(r"(?<![0-9])[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9:.]+(?:Z|[-+][0-9:]+)?)?(?![0-9])")
_ISO_MONTH = re.compile(r"([0-9]{4})-(0[1-9]|1[0-2])")
_CLOCK = re.compile(r"(0?[1-9]|1[0-2])(?:[:.]([0-5][0-9]))? ?([ap]\.?m|[AP]\.?M)\.?")  # pM is picomolar
_WORD = re.compile(r"[^\W\d_]+|[%<>≤≥+]")
# The point in `week.5` and the e in `r1e2` are no part of a number.
_NUMBER = re.compile(
    r"(?<![^\W_])(?:[0-9]+\.?[0-9]*[eE][-+−]?[0-9]{1,2}(?![0-9])|\.[0-9]+)|[0-9]{1,30}(?:[.,][0-9]{1,30})?"
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")


class Timeline(NamedTuple):
    """Labels from first to last.

    `values` are their numbers in one unit, or None if they have none. `certain` is false where the order or the
    values are a guess, which the user should be shown.
    """

    labels: Sequence[str]
    values: Sequence[float] | None
    certain: bool

    @property
    def scores(self) -> dict[str, float]:
        """Each label's number, or else its place: 1, 2, 3, ..."""
        return dict(zip(self.labels, self.values or range(1, len(self.labels) + 1)))

    @property
    def is_uneven(self) -> bool:
        steps = [later - earlier for earlier, later in pairwise(self.values or ())]
        return bool(steps) and max(steps) - min(steps) > 1e-6 * sum(map(abs, steps))


def timeline(labels: Sequence[str], typed_order: Sequence[str] = ()) -> Timeline:
    """Put some levels in order: as in `typed_order`, else by what their labels say, else as they are given.

    `typed_order` may hold other labels too. If it lacks some of these, they go last.
    """
    if not typed_order:
        read = _read(labels)
        if read is None or read.values is None:
            return Timeline(labels, None, certain=False)
        return Timeline(sorted(labels, key=read.scores.__getitem__), sorted(read.values), read.certain)
    place = {label: k for k, label in enumerate(typed_order)}
    ordered = sorted(labels, key=lambda label: place.get(label, len(place)))
    read = _read(ordered, in_order=True)
    values = read.values if read else None
    if read and values and not read.certain and list(values) != sorted(values):
        values = None  # in `pre2, post1` the numbers are no scale
    return Timeline(ordered, values, certain=all(label in place for label in labels))


def _read(labels: Sequence[str], *, in_order: bool = False) -> Timeline | None:
    """The labels as they are given, if each has a value of its own."""
    texts = [unicodedata.normalize("NFKC", label).replace("\N{EN DASH}", "-") for label in labels]
    values, certain = level_values(texts) or _iso_dates(texts) or _months_of_years(texts), True
    months, hours = [_month(text) for text in texts], _hours(texts)
    if values is None and all(months):
        values, certain = _round_a_cycle(months, 12, in_order)
    elif values is None and hours:
        values, certain = _round_a_cycle(hours, 24, in_order)
    elif values is None:
        values, certain = _quantities(texts)
    if values is None or len(set(values)) < len(labels):
        return None
    return Timeline(labels, values, certain)


def _iso_dates(texts: Sequence[str]) -> list[float] | None:
    """In days, or in months for labels such as 2024-03."""
    months = [match for text in texts if (match := _ISO_MONTH.fullmatch(text))]
    if len(months) == len(texts):
        return [12.0 * int(match[1]) + int(match[2]) for match in months]
    found = [_ISO_DATE.findall(text) for text in texts]
    if any(len(dates) != 1 for dates in found):
        return None
    try:
        moments = [datetime.fromisoformat(dates[0]) for dates in found]
    except ValueError:
        return None
    return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400 for moment in moments]


def _month(text: str) -> int:
    """1 for January or Jan, and so on; 0 for anything else."""
    word = text.casefold().rstrip(".")
    return next((k for k, name in enumerate(_MONTHS.split(), 1) if len(word) >= 3 and name.startswith(word)), 0)


def _hours(texts: Sequence[str]) -> list[float] | None:
    """Times of day such as `12pm` and `1:30 PM`, in hours since midnight."""
    hours = []
    for text in texts:
        if not (clock := _CLOCK.fullmatch(text)):
            return None
        hours.append(int(clock[1]) % 12 + int(clock[2] or 0) / 60 + (12 if clock[3][0] in "pP" else 0))
    return hours


def _round_a_cycle(times: Sequence[float], period: int, in_order: bool) -> tuple[list[float], bool]:
    """Months without years, or hours without days; and whether it is safe to take them so."""
    backwards = len(times) > 2 and list(times) == sorted(times, reverse=True)
    if in_order and not backwards:
        values = [float(times[0])]
        for earlier, later in pairwise(times):
            values.append(values[-1] + (later - earlier) % period)
        return values, True
    # Nov, Dec, Jan may well be one winter: the longest gap is then not the one over the new year.
    longest = max((later - earlier for earlier, later in pairwise(sorted(times))), default=0)
    return [float(time) for time in times], in_order or longest <= period + min(times) - max(times)


def _months_of_years(texts: Sequence[str]) -> list[float] | None:
    """Labels such as `Mar 2024`, in months."""
    values = []
    for text in texts:
        words, numbers = _WORD.findall(text), re.findall(r"[0-9]+", text)
        if len(words) != 1 or not _month(words[0]) or [len(number) for number in numbers] != [4]:
            return None
        values.append(12.0 * int(numbers[0]) + _month(words[0]))
    return values


class _Quantity(NamedTuple):
    """A label cut at its number, which is written without its sign."""

    before: str
    digits: str
    after: str

    @property
    def size(self) -> Fraction:
        comma = "" if _THOUSANDS.fullmatch(self.digits) else "."
        return Fraction(self.digits.replace(",", comma).replace("−", "-"))

    @property
    def is_hyphenated(self) -> bool:
        """Whether a dash joins a word to the number, as in `T-1`. It may or may not be a minus sign."""
        return self.before.endswith("-") and self.before[-2:-1].isalnum()

    @property
    def words_before(self) -> list[str]:
        return _WORD.findall(self.before.removesuffix("+"))

    @property
    def words_after(self) -> list[str]:
        return _WORD.findall(re.sub(r"^(?:st|nd|rd|th)\b", "", self.after))


def _cut(texts: Sequence[str]) -> list[_Quantity] | None:
    """Each label cut at its one number, or at the only one that varies, as in `CO2_350`."""
    found = [list(_NUMBER.finditer(text)) for text in texts]
    if len({len(numbers) for numbers in found}) != 1:
        return None
    varying = list(zip(*found))
    if len(varying) > 1:
        varying = [column for column in varying if len({number[0] for number in column}) > 1]
    if len(varying) != 1 or any(re.search(r"[0-9] ?[/:^x×*.,][-−]? ?[0-9]", _NUMBER.sub("0", text)) for text in texts):
        return None  # a fraction, a ratio or a power is not the number that varies in it
    return [_Quantity(text[: at.start()], at[0], text[at.end() :]) for text, at in zip(texts, varying[0])]


def _quantities(texts: Sequence[str]) -> tuple[list[float] | None, bool]:
    """The signed numbers in one unit, and whether the rest of the labels leaves no doubt of them."""
    quantities = _cut(texts)
    if quantities is None:
        return None, False
    # In `D-7, D0, D7` the dash is a sign; in `T-1, T-2, T-3` it is a hyphen.
    stems = [" ".join(each.words_before).casefold() for each in quantities]
    unhyphenated = {
        stem for stem, each in zip(stems, quantities) if not (each.is_hyphenated or each.before.endswith("--"))
    }
    signs, certain = [], not any(_THOUSANDS.fullmatch(each.digits) for each in quantities)
    for stem, each in zip(stems, quantities):
        is_hyphen = each.is_hyphenated and stem not in unhyphenated
        signs.append(-1 if each.before.endswith(("-", "−")) and not is_hyphen else 1)
        if is_hyphen and unhyphenated - {""}:
            certain = False
    units = _units([each for each in quantities if each.size])  # zero is zero in any unit
    sizes = iter(units or ())
    values = [float(sign * each.size * next(sizes, 1)) if each.size else 0.0 for sign, each in zip(signs, quantities)]
    return values, certain and units is not None


def _units(quantities: Sequence[_Quantity]) -> list[Fraction] | None:
    """The size of each one's unit, if the labels differ in nothing but their numbers and units."""
    befores, afters = [each.words_before for each in quantities], [each.words_after for each in quantities]

    def alike(wordings: Sequence[Sequence[str]]) -> bool:
        return len({" ".join(words).casefold() for words in wordings}) <= 1

    units, rests = [], []
    for before, after in zip(befores, afters):
        if after and unit_sizes(after[:1]):
            units.append(after[0])
            rests.append(before + after[1:])
        else:
            units.append(before[-1] if before else "")
            rests.append(before[:-1] + after)
    if alike(rests) and (sizes := unit_sizes(units)):
        return sizes
    return [Fraction(1)] * len(quantities) if alike([a + b for a, b in zip(befores, afters)]) else None
