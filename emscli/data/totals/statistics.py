"""What a spreadsheet's summary row may hold, what it is called, and how likely a reading is to equal it by chance.

A reading falls within w of a given number with a chance of about w / (the spread of the readings). Here w is the step
in which they are recorded, or the rounding that the match needs. A sum of n readings is also their largest, at a chance
of 1 / (n + 1), and r times the next at a chance of 1 / r², as under a heavy Pareto tail. These are cautious orders of
magnitude, not probabilities to report; one above 1 counts against the match.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

SUM, MEAN, COUNT = "sum", "mean", "count"
_WORDS = {
    SUM: "totals?|sub-?totals?|totale|totaux|totaal|totalt|sums?|summe|somme|somma|soma|suma|summa|gesamt|insgesamt"
    "|zwischensumme|gesamtergebnis|razem|celkem|toplam|jumlah|итого?|всего|сумма|合計|合计|总计|總計|小計|小计|합계|σ|∑",
    MEAN: "means?|averages?|avg|ave|mittel|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|medel|średnia"
    "|průměr|ortalama|среднее|平均|平均値|平均值|均值|평균",
    "standard error": r"s\.?e\.?m?|(std?|standard)\.? ?err(or)?",
    "standard deviation": r"s\.?d|std|(std?|standard)\.? ?dev(iation)?(\.?[sp])?|stabw|[eé]cart.type",
    "variance": r"var(\.?[sp])?|variance|varianz",
    "coefficient of variation": r"c\.?v|rsd",
    "minimum": "min|minimum|m[ií]nimo",
    "maximum": "max|maximum|m[aá]ximo",
    "range": "range",
    "median": "median[ae]?|médiane",
    COUNT: "n|count|anzahl",
    "summary": "all|overall|combined|pooled",
}
# Each word may stand beside others, as in "Grand total", "Mean of A" or "CV (%)".
_LABEL = re.compile("|".join(rf"(?<!\w)(?P<w{k}>{words})(?!\w)" for k, words in enumerate(_WORDS.values())))
STATISTICS = list(_WORDS)[:-1]
_ORDER_STATISTICS = ("minimum", "maximum", "median")


def named_statistic(label: str) -> str | None:
    """The statistic that a label names, if any. A word such as "All" gives "summary"."""
    if len(label) > 40 or (label[-1:].isdigit() and label[:1].isdigit()):
        return None
    found = [list(_WORDS)[int(str(match.lastgroup)[1:])] for match in _LABEL.finditer(label.casefold())]
    # "Total N" is a count, and "SE of mean" no mean.
    return min(found, key=[*STATISTICS[2:], MEAN, SUM, "summary"].index, default=None)


@dataclass(frozen=True)
class Digest:
    """Enough of some readings to give every statistic but the median. `ss` is about their mean."""

    n: int
    total: float
    ss: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Sequence[float]) -> Digest:
        """The moments of a list of readings."""
        if not values:
            return cls(0, 0.0, 0.0, math.inf, -math.inf)
        total = math.fsum(values)
        ss = math.dist(values, [total / len(values)] * len(values)) ** 2
        return cls(len(values), total, ss, min(values), max(values))

    def __add__(self, other: Digest) -> Digest:
        if not (self.n and other.n):
            return self if self.n else other
        n = self.n + other.n
        between = (self.total / self.n - other.total / other.n) ** 2 * self.n * other.n / n
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Digest(n, self.total + other.total, self.ss + other.ss + between, low, high)


class Match(NamedTuple):
    """A cell that equals a statistic. Matches with one `pattern` are one coincidence, as in a column of doses."""

    statistic: str
    chance: float
    pattern: tuple[float, ...]


@dataclass
class NumberSeries:
    """One numeric column. A value is NaN where it is missing, or where `stretches` has many rows in its place."""

    values: list[float] = field(default_factory=list)
    stretches: dict[int, Digest] = field(default_factory=dict)

    @cached_property
    def counts(self) -> Counter[float]:
        """How often each value occurs."""
        return Counter(value for value in self.values if not math.isnan(value))


class Span:
    """The readings of one column that a row may summarize. `suspects` are the rows that may be no readings."""

    def __init__(self, series: NumberSeries, rows: Sequence[int], suspects: Collection[int]) -> None:
        self._series, self._suspects = series, suspects
        self._values = sorted(value for value in map(series.values.__getitem__, rows) if not math.isnan(value))
        stretches = [series.stretches[row] for row in rows if row in series.stretches] if series.stretches else []
        self._moments = sum(stretches, Digest.of(self._values))

    @cached_property
    def _targets(self) -> dict[str, list[float]]:
        """Each statistic, in the forms in which spreadsheets compute it."""
        moments, values = self._moments, self._values
        n, mean = moments.n, moments.total / moments.n
        targets: dict[str, list[float]] = {SUM: [moments.total], MEAN: [mean], COUNT: [n]}
        targets["minimum"], targets["maximum"] = [moments.low], [moments.high]
        if len(values) == n:
            targets["median"] = [(values[(n - 1) // 2] + values[n // 2]) / 2]
        if n > 1:
            variances = [moments.ss / (n - 1), moments.ss / n]
            sds = [math.sqrt(variance) for variance in variances]
            targets["variance"], targets["standard deviation"] = variances, sds
            targets["standard error"] = [sd / math.sqrt(n) for sd in sds]
            targets["coefficient of variation"] = [scale * sds[0] / mean for scale in (1, 100) if mean]
            targets["range"] = [moments.high - moments.low]
        return targets

    @cached_property
    def _unit(self) -> float:
        """The last decimal place that the readings show."""
        return min(map(last_place, self._values[:: len(self._values) // 12 + 1]), default=1.0)

    def match(self, value: float, statistics: Sequence[str], stale: bool = False) -> Match | None:
        """The least likely agreement of `value` with one of these statistics.

        With `stale`, a sum may be a tenth out, as when a reading was corrected after it was taken.
        """
        if not self._values:
            return None
        moments, shown = self._moments, last_place(value)
        best = None
        for statistic in statistics:
            miss = math.inf
            for target in self._targets.get(statistic, ()):
                miss = min(miss, abs(value - target))
            if miss <= 1e-11 * abs(value):
                miss = 0.0
            if miss > self._tolerance(value, statistic, shown, stale):
                continue
            chance = self._chance(value, statistic, shown, miss)
            if len(statistics) > 1:
                chance *= {SUM: 1, MEAN: 2}.get(statistic, 10)  # the price of several tries
            pattern = (value, moments.total, moments.low, moments.high) if statistic in (SUM, MEAN) else (value,)
            if best is None or chance < best.chance:
                best = Match(statistic, chance, pattern)
        return best

    def _tolerance(self, value: float, statistic: str, shown: float, stale: bool) -> float:
        n = self._moments.n
        if statistic in (COUNT, "minimum", "maximum"):
            return 0.0
        # Readings saved with few decimals may have been summed with all of them: this is two SDs of that error.
        hidden = 0.6 * self._unit * math.sqrt(n) if self._unit < 1 else 0.0
        if statistic != SUM:
            return 0.5001 * shown + hidden / n
        if stale and n >= 5 and abs(value) > 2 * max(self._moments.high, -self._moments.low):
            return 0.1 * abs(value)
        return 0.5001 * shown + hidden

    def _chance(self, value: float, statistic: str, shown: float, miss: float) -> float:
        moments, series = self._moments, self._series
        if moments.n < 2 or (moments.low == moments.high == value):
            return 1.0
        ties = series.counts[value] - sum(series.values[row] == value for row in self._suspects)
        tied = max(ties - 1, 0) / max(series.counts.total() - len(self._suspects), 1)
        if statistic == SUM and value in (moments.low, moments.high):
            return 1.0  # one reading among zeros
        if statistic in _ORDER_STATISTICS:
            return min(max(0.1, 20 * tied, 2 * self._step / (moments.high - moments.low + self._step)), 1.0)
        finer = shown < self._unit and not ties
        width = max(shown if finer else self._step, 2 * miss)
        spread = max(moments.high - moments.low, abs(value - moments.total / moments.n)) + self._step
        if miss and statistic not in (SUM, MEAN):
            spread = min(spread, abs(value) + width)  # a CV or an SE is small, however wide the readings lie
        chance = max(width / spread, 1e-4)
        if miss and chance > 0.1 and not finer and not (statistic == SUM and moments.n >= 5):
            chance *= 2  # coarse rounding would fit almost anything
        if finer:
            chance *= max(1 / moments.n**2, 1e-3)
        largest = max(moments.high, -moments.low)
        if statistic == SUM and abs(value) > largest:
            chance *= (largest / value) ** 2 / (moments.n + 1)
        return max(chance, tied, 0.02 if statistic == COUNT else 1e-12)

    @cached_property
    def _step(self) -> float:
        """The step between possible readings: 5 for multiples of 5, and the least gap where ties show few values."""
        values = self._values[:: len(self._values) // 50 + 1]
        step = self._unit * (math.gcd(*(round(value / self._unit) for value in values)) or 1)
        counts = self._series.counts
        if len(counts) < 0.8 * counts.total():
            step = max(step, min((b - a for a, b in pairwise(sorted(counts))), default=0))
        return step


@lru_cache(maxsize=4096)  # each reading lies in many spans
def last_place(value: float) -> float:
    """0.01 for 3.25, and 1 for any whole number."""
    digits, exponent = f"{value:.11e}".split("e")
    return 10.0 ** max(min(int(exponent) - len(digits.partition(".")[2].rstrip("0")), 0), -100)
