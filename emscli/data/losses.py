"""The rows that an analysis cannot use, counted so that none goes in silence."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from emscli.arrays import Bools, Ints
from emscli.data.fields import Fields
from emscli.words import count, listing, plural, quoted

_SHOWN = 6


class Tally:
    """How many rows there are of some kind, and the first few of their lines."""

    def __init__(self) -> None:
        self.rows = 0
        self._lines: list[int] = []

    def add(self, lines: Ints) -> None:
        """Count the rows on these lines."""
        self.rows += len(lines)
        self._lines = [*self._lines, *lines[:_SHOWN].tolist()][:_SHOWN]

    def places(self, unit: str) -> str:
        """'line 4', or 'lines 4, 9 and 12'."""
        return f"{plural(unit, self.rows)} {listing(sorted(self._lines), _SHOWN, total=self.rows)}"


class Losses:
    """The rows of one analysis that have a missing value, or no weight."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._missing, self._weightless = Tally(), Tally()
        self._weights: dict[str, None] = {}
        self._gaps: Counter[str] = Counter()
        self._markers: dict[str, dict[str, None]] = {}
        self._lost_levels: dict[str, set[int]] = {}

    def drop_gaps(self, fields: Fields, rows: Ints, gaps: Mapping[str, Bools], factors: Iterable[str]) -> Ints:
        """The rows that have no gap. `gaps` marks those of each column among `rows`."""
        if not any(gap.any() for gap in gaps.values()):
            return rows
        dropped = np.logical_or.reduce(list(gaps.values()))
        for name, gap in gaps.items():
            if gap.any():
                self._gaps[name] += int(gap.sum())
                self._markers.setdefault(name, {}).update(dict.fromkeys(fields.text(name, r) for r in rows[gap][:50]))
        for name in factors:
            self._lost_levels.setdefault(name, set()).update(fields.codes[name][rows[dropped]][:1000].tolist())
        self._missing.add(fields.lines[rows[dropped]])
        return rows.compress(~dropped)

    def drop_weightless(self, fields: Fields, rows: Ints, weightless: Bools, name: str) -> Ints:
        """The other rows. `name` is that of the weight, or of the trials."""
        if weightless.any():
            self._weightless.add(fields.lines[rows[weightless]])
            self._weights[name] = None
        return rows.compress(~weightless)

    def warnings(self, read: int) -> Iterator[str]:
        """What was lost, of the `read` rows."""
        if self._missing.rows:
            yield f"Dropped {self._missing.rows:,} of {count(read, 'row')} {self._missing_values()}."
        if self._weightless.rows:
            yield f"Left out {count(self._weightless.rows, 'row')} {self._no_weight()}."

    def lone_level(self, column: str, code: int, label: str) -> Iterator[str]:
        """A warning, if it was the gaps that left a column with this one level."""
        if self._lost_levels.get(column, set()) - {-1, code}:
            yield (
                f"{quoted(column)} is left with one level, {quoted(label)}, once the rows with "
                f"gaps in {listing(map(quoted, self._gaps))} are dropped."
            )

    def why_none_left(self) -> str:
        """The end of the message for an analysis that has lost every row."""
        if self._missing.rows:
            return f"every row was dropped {self._missing_values()}. Check those columns and --na."
        return f"every row was left out {self._no_weight()}. Check it."

    def _no_weight(self) -> str:
        return f"where {listing(map(quoted, self._weights), last='or')} is 0: {self._weightless.places(self._unit)}"

    def _missing_values(self) -> str:
        columns = [
            f"{number:,} in {quoted(name)} ({listing(quoted(m) if m else 'empty' for m in self._markers[name])})"
            for name, number in self._gaps.items()
        ]
        return f"for missing values: {', '.join(columns)}; {self._missing.places(self._unit)}"
