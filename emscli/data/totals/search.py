"""Finding the rows of a table that summarize others.

Rows that would be summaries together are tried together: those that a word names, those that close each group, and
those at the foot. The chances that readings would agree as well are multiplied, and lessened if the labels stand out.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

from emscli.data.numbers import canonical
from emscli.data.totals.excerpt import RUN, ExcerptTable
from emscli.data.totals.statistics import MEAN, STATISTICS, SUM, Match, Span, named_statistic

CERTAIN, LIKELY = 1e-6, 1e-4
_ODD_LABEL = 1e-2
_DISAGREES = 100.0
_MEANT = {SUM: [SUM, MEAN], "summary": [SUM, MEAN]}
# For each number in a row, the statistic that it equals, if any.
Matches = list[Match | None]


class Finding(NamedTuple):
    """A row that seems a summary. `statistic` is None where only its label says so."""

    row: int
    label: str
    statistic: str | None
    chance: float


class _Closing(NamedTuple):
    """Rows that may summarize the `readings` above them."""

    readings: Sequence[int]
    rows: Sequence[int]


def find_summaries(table: ExcerptTable) -> list[Finding]:
    """The rows that are at least `LIKELY` to be summaries, in order."""
    search = _Search(table)
    if table.series:
        search.by_words()
        search.after_groups()
        search.at_foot()
    return sorted(search.found.values(), key=lambda finding: finding.row)


class _Search:
    def __init__(self, table: ExcerptTable) -> None:
        self.table = table
        self.found: dict[int, Finding] = {}
        # A row with no number, such as a heading or a footnote, is neither a reading nor a summary.
        self.rows = [
            row
            for row in range(len(table.places))
            if row in table.stretches or any(not math.isnan(series.values[row]) for series in table.series)
        ]
        self.columns = [labels for labels in table.labels if len(set(labels)) > 1]
        self.is_number = cache(lambda text: bool(canonical(text, ".") or canonical(text, ",")))

    def by_words(self) -> None:
        """Rows with a label such as Total or SD. Nearly all that bear it must agree, or it is a level."""
        families: list[tuple[list[str], str, list[int]]] = []
        for labels in self.columns:
            named = {text: statistic for text in set(labels) if (statistic := named_statistic(text))}
            for statistic in sorted(set(named.values())):
                rows = [r for r in self.rows if named.get(labels[r]) == statistic and r not in self.table.stretches]
                if 0 < len(rows) <= len(self.rows) / 2:
                    families.append((labels, statistic, rows))
        worded = {row for _, _, rows in families for row in rows}
        for labels, statistic, rows in families:
            # Some of the other words may be true levels.
            beside = {row for other, _, some in families if other is labels for row in some}
            rare = {row for _, _, some in families if len(some) <= len(rows) for row in some}
            for suspects in dict.fromkeys(map(frozenset, [worded, beside, rare, rows])):
                self._try_word(labels, statistic, rows, suspects)

    def _try_word(self, labels: list[str], statistic: str, rows: list[int], suspects: Collection[int]) -> None:
        """Judge the rows whose label names one statistic, against all that are not `suspects`.

        The label counts for more if it is `odd` in its column, and most if its row is also `lone`: the only such one.
        """
        readings = [row for row in self.rows if row not in suspects]
        if len(readings) < 2:
            return
        usual, meant = statistic in (SUM, MEAN), _MEANT.get(statistic, [statistic])
        odd = self._stands_out(labels, rows, readings)
        last = len(rows) == 1 and rows[0] > readings[-1]
        lone = len(rows) == 1 and (odd or (last and (usual or statistic == "summary" or len(suspects) > 1)))
        agreeing, failures = self._agreements(rows, readings, meant, suspects, stale=lone and last)
        chance = _chance(list(agreeing.values())) * _DISAGREES ** min(failures, 50)
        if agreeing and failures <= len(agreeing) / 3 and chance < 0.9:
            first = next(iter(agreeing.values()))
            if statistic == SUM and _statistic(first) == MEAN:
                chance *= 5
            if len(rows) == 1 and not any(self._compare(rows[0], readings, meant, suspects, stale=lone and last)):
                chance *= 20  # some part of the readings will often agree
            if self.table.transposed:
                chance *= 1e-3 if usual else 1e-2  # every column's name is alone of its kind
            elif lone:
                chance *= 1e-5 if statistic == "summary" else 3e-6
            elif odd:
                chance *= 5e-6 if usual else 1e-4
            else:
                chance *= 1e-2
            if chance < (1e-3 if usual else LIKELY) or ((lone or odd) and usual):
                for row, matches in agreeing.items():
                    self._note(Finding(row, labels[row], _statistic(matches), min(chance, LIKELY)))
        elif lone and agreeing and all(agreeing[rows[0]]) and not self.table.transposed:
            self._note(Finding(rows[0], labels[rows[0]], _statistic(agreeing[rows[0]]), LIKELY))
        elif usual and (lone or odd):
            for row in rows:
                self._note(Finding(row, labels[row], None, LIKELY))

    def _agreements(
        self, rows: list[int], readings: list[int], statistics: Sequence[str], suspects: Collection[int], *, stale: bool
    ) -> tuple[dict[int, Matches], int]:
        """The best agreement of each row that has one, and how many have none. It gives up once too many have none."""
        agreeing: dict[int, Matches] = {}
        failures = 0
        for row in rows:
            tries = [self._compare(row, span, statistics, suspects, stale) for span in self._spans(row, readings, rows)]
            if tries := [matches for matches in tries if any(matches)]:
                agreeing[row] = min(tries, key=lambda matches: _chance([matches]))
            elif not self._follows_stretch(row):
                failures += 1
                if failures > 1 + len(agreeing) / 3:
                    break
        return agreeing, failures

    def _spans(self, row: int, readings: list[int], family: list[int]) -> Iterator[list[int]]:
        """What a row may summarize: all, its section, the group above it, or the rows that share a label with it."""
        above, below = [r for r in readings if r < row], [r for r in readings if r > row]
        spans = [readings, above]
        if above:
            previous = max((r for r in family if r < above[-1]), default=-1)
            spans.append([r for r in above if r > previous])
        if below and family[0] < readings[0]:
            following = min((r for r in family if r > below[0]), default=math.inf)
            spans.append([r for r in below if r < following])
        for labels in self.columns:
            spans.append([r for r in readings if labels[r] == labels[row]])
            if above:
                group = list(next(groupby(reversed(above), key=labels.__getitem__))[1])[::-1]
                if len(group) > 1:
                    spans.append(group)
        if len(readings) < 200 or not below:
            # Group means listed together, as "Mean of A" and "Mean of B".
            words = {word for labels in self.columns for word in labels[row].split()}
            spans += [[r for r in readings if labels[r] in words] for labels in self.columns]
        return map(list, dict.fromkeys(tuple(span) for span in spans if span))

    def _follows_stretch(self, row: int) -> bool:
        """Whether the start of this row's group may be among the rows not held."""
        return any(row - back in self.table.stretches for back in range(1, 5 * RUN))

    def after_groups(self) -> None:
        """Subtotals under any label, or none."""
        rows = [row for row in self.rows if row not in self.found or self.found[row].statistic is None]
        tried = set()
        for labels in self.columns:
            for closings in _closings(labels, rows):
                key = tuple((closing.readings[0], *closing.rows) for closing in closings)
                if len(closings) > 1 and key not in tried:
                    tried.add(key)
                    self._try_closings(closings)

    def at_foot(self) -> None:
        """The last rows, against all above them, with and without the subtotals."""
        rows = [row for row in self.rows if row not in self.found or self.found[row].statistic is None]
        for candidates in [rows] if len(rows) == len(self.rows) else [rows, self.rows]:
            for depth in range(1, min(RUN, len(candidates) - 2) + 1):
                if candidates[-depth] not in rows:
                    break
                self._try_closings([_Closing(candidates[:-depth], candidates[-depth:])])

    def _try_closings(self, closings: Sequence[_Closing]) -> None:
        """Judge the rows that close some groups, whatever they are called. Three in four of the groups must agree."""
        suspects = {row for closing in closings for row in closing.rows}
        first = closings[:4]
        if len(closings) > 1 and math.prod(self._screen(each, suspects) for each in first) >= 0.6 ** len(first):
            return
        agreeing: dict[int, Matches] = {}
        groups = failures = strays = 0
        for closing in closings:
            # The response is the first column, and a design's own columns may well add up.
            if not any(self._compare(closing.rows[0], closing.readings, STATISTICS, suspects, first_only=True)):
                if self.table.stretches.isdisjoint(closing.readings) or not groups:
                    failures += 1
                if failures > 1 + groups / 3:
                    return
                continue
            groups += 1
            unused = list(STATISTICS)
            for row in closing.rows:
                matches = self._compare(row, closing.readings, unused, suspects)
                if matches and matches[0]:
                    agreeing[row] = matches
                    unused.remove(matches[0].statistic)
                else:
                    strays += 1
            if groups > 2 and _chance(list(agreeing.values())) * _DISAGREES ** min(strays, 50) > 1:
                return
        chance = _chance(list(agreeing.values())) * _DISAGREES ** min(failures + strays, 50)
        if not agreeing or failures > groups / 3 or chance * _ODD_LABEL > LIKELY:
            return
        readings = [row for closing in closings for row in closing.readings]
        odd = next((labels for labels in self.columns if self._stands_out(labels, list(agreeing), readings)), None)
        cells = [match for matches in agreeing.values() for match in matches if match]
        if odd:
            chance *= _ODD_LABEL
        elif len(cells) == 1 and cells[0].statistic != SUM:
            chance = max(chance, 2 * CERTAIN)  # it may be a gap that was filled with the mean
        if chance <= LIKELY:
            for row, matches in agreeing.items():
                self._note(Finding(row, odd[row] if odd else "", _statistic(matches), chance))

    def _screen(self, closing: _Closing, suspects: Collection[int]) -> float:
        """A quick first look: unnamed subtotals must hold a sum or a mean of the first column that they fill."""
        series = next((each for each in self.table.series if not math.isnan(each.values[closing.rows[0]])), None)
        if series is None:
            return _DISAGREES
        span = Span(series, closing.readings, suspects)
        values = [series.values[row] for row in closing.rows if not math.isnan(series.values[row])]
        return min((match.chance for value in values if (match := span.match(value, (SUM, MEAN)))), default=10.0)

    def _compare(
        self,
        row: int,
        readings: Sequence[int],
        statistics: Sequence[str],
        suspects: Collection[int],
        stale: bool = False,
        first_only: bool = False,
    ) -> Matches:
        """How each number in a row agrees with the readings of its column."""
        present = [series for series in self.table.series if not math.isnan(series.values[row])]
        return [
            Span(series, readings, suspects).match(series.values[row], statistics, stale)
            for series in (present[:1] if first_only else present)
        ]

    def _stands_out(self, labels: list[str], rows: Sequence[int], readings: Sequence[int]) -> bool:
        """Whether these rows' labels break the column's pattern: blank, text among numbers, or single among groups."""
        own, usual = Counter(labels[row] for row in rows), [labels[row] for row in readings]
        if not set(own).isdisjoint(usual) or any(map(self.is_number, own)):
            return False
        if set(own) == {""} or all(map(self.is_number, usual)):
            return True
        if max(own.values()) == 1:
            return len(set(usual)) <= len(usual) / 2
        apart = not any(b == a + 1 and labels[a] == labels[b] for a, b in pairwise(rows))
        return apart and len(set(usual)) > 1 and sum(a == b for a, b in pairwise(usual)) >= len(usual) / 2

    def _note(self, finding: Finding) -> None:
        known = self.found.get(finding.row)
        if known is None or (finding.statistic and (known.statistic is None or finding.chance < known.chance)):
            label = known.label if known and known.label else finding.label
            self.found[finding.row] = Finding(finding.row, label, finding.statistic, finding.chance)


def _closings(labels: list[str], rows: list[int]) -> Iterator[list[_Closing]]:
    """The ways in which a column may cut the rows into groups that each end in summaries."""
    runs = [list(run) for _, run in groupby(rows, key=labels.__getitem__)]
    if len(runs) <= 0.7 * len(rows):
        # Under the group's own name.
        for depth in range(1, RUN + 1):
            yield [_Closing(run[:-depth], run[-depth:]) for run in runs if len(run) >= depth + 2]
        # In single rows between the groups.
        between = []
        for k, run in enumerate(runs):
            singles: list[int] = []
            for other in runs[k + 1 : k + 1 + RUN] if len(run) > 1 else []:
                if len(other) > 1:
                    break
                singles += other
            if singles:
                between.append(_Closing(run, singles))
        depth = min((len(closing.rows) for closing in between), default=0)
        yield [_Closing(closing.readings, closing.rows[:depth]) for closing in between]
    # Under a label that recurs, and so is among the last. Summaries that follow it reach to the end of the table.
    for depth in range(1, min(RUN, len(rows) // 4) + 1):
        label = labels[rows[-depth]]
        if label[:1].isdigit():
            continue
        marks = [k for k, row in enumerate(rows) if labels[row] == label]
        for size in {1, len(rows) - marks[-1]}:
            starts = [0, *(mark + size for mark in marks)]
            if all(mark - start >= 2 for start, mark in zip(starts, marks)):
                yield [_Closing(rows[start:mark], rows[mark : mark + size]) for start, mark in zip(starts, marks)]


def _chance(rows: Sequence[Matches]) -> float:
    """The chance of all these agreements together."""
    chances = {match.pattern: match.chance for matches in rows for match in matches if match}
    exponent = sum(map(math.log10, chances.values()))
    for matches in rows:
        # Beside a sum, a column may hold something else: a weighted mean, a share.
        beside_sum = any(match and match.statistic == SUM and match.chance < 0.01 for match in matches)
        exponent += max(len({match.statistic for match in matches if match}) - 1, 0)
        exponent += matches.count(None) * math.log10(10 if beside_sum else _DISAGREES)
    return float(10 ** min(max(exponent, -200), 20))


def _statistic(matches: Matches) -> str:
    return Counter(match.statistic for match in matches if match).most_common(1)[0][0]
