"""The rows in which totals are sought: all of a small table; of a large one, those where totals would stand."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.data.columns import tidy
from emscli.data.fields import Fields
from emscli.data.sheet import Sheet
from emscli.data.totals.statistics import Digest, NumberSeries

RUN = 10  # the most summary rows that are sought one below another
_HEAD, _FOOT, _MOST_ROWS, _MOST_COLUMNS, _FEW_GROUPS = 1000, 100, 5000, 20, 20


@dataclass
class ExcerptTable:
    """Labels and numbers by column, with one entry for each row held and one for each stretch between them.

    Attributes:
        stretches: The entries that stand for many rows.
        places: Each entry's line in the file; in a transposed table, the name of its stacked column.
        kept: Whether --where keeps it.
        complete: Whether it also has every value that an analysis needs.
    """

    labels: list[list[str]] = field(default_factory=list)
    series: list[NumberSeries] = field(default_factory=list)
    stretches: set[int] = field(default_factory=set)
    places: list[str] = field(default_factory=list)
    kept: list[bool] = field(default_factory=list)
    complete: list[bool] = field(default_factory=list)
    transposed: bool = False


class Excerpt:
    """Takes blocks in. `rows` is the table as the file has it; `stacked` has a row for each stacked column."""

    def __init__(self, sheet: Sheet, factors: Collection[str], responses: Collection[str]) -> None:
        self._sheet, self._factors, self._responses = sheet, factors, responses
        self._header = set(sheet.header)
        self._pending: list[Fields] = []
        self._head_held = False
        self.rows, self.stacked = ExcerptTable(), ExcerptTable()

    def add(self, fields: Fields) -> None:
        """Stacked columns come as blocks of the same lines, and are put side by side again."""
        if self._pending and self._pending[0].lines[0] != fields.lines[0]:
            self.flush(last=False)
        self._pending.append(fields)

    def flush(self, last: bool) -> None:
        """Move the waiting block into the tables."""
        blocks, self._pending = self._pending, []
        if not blocks:
            return
        first, table = blocks[0], self.rows
        stacked = self._sheet.header[-1] if first.block.origins else None
        names = [name for name in first.numbers if name in self._header][:_MOST_COLUMNS]
        columns = [(fields, name) for name in names for fields in (blocks if name == stacked else [first])]
        columns = columns[:_MOST_COLUMNS]
        kept = np.logical_or.reduce([fields.kept for fields in blocks])
        if stacked in names and not self._head_held and kept.any():
            self.stacked = _transposed(blocks, self._sheet.header[-1], np.flatnonzero(kept)[:_MOST_COLUMNS])

        held = self._held(first, kept, last)
        starts = np.flatnonzero(held | np.concatenate([[True], held[:-1]]))
        is_stretch = ~held[starts]
        stretches = np.flatnonzero(is_stretch).tolist()
        ends, before = [*starts[1:], len(kept)], len(table.places)
        table.stretches.update(before + k for k in stretches)
        table.places += map(str, first.lines[starts].tolist())
        table.kept += (kept[starts] & ~is_stretch).tolist()
        table.complete += np.logical_or.reduce([self._complete(fields, starts) for fields in blocks]).tolist()

        table.series = table.series or [NumberSeries() for _ in columns]
        for series, (fields, name) in zip(table.series, columns):
            series.values += np.where(is_stretch, np.nan, fields.number(name, starts)).tolist()
            for k in stretches:
                series.stretches[before + k] = _moments(fields.numbers[name][starts[k] : ends[k]], fields.offsets[name])

        places = self._label_places(first)
        table.labels = table.labels or [[] for _ in places]
        for labels, place in zip(table.labels, places):
            column = first.block.column(place)
            labels += [tidy(column.text(row)) for row in starts.tolist()]

    def _held(self, fields: Fields, kept: Bools, last: bool) -> Bools:
        """The head of the file and of the rows kept, the foot, and the ends of long groups."""
        size = len(kept)
        parts = [np.arange(max(_HEAD - len(self.rows.places), 0))]
        if not self._head_held and kept.any():
            self._head_held = True
            parts.append(kept.argmax() + np.arange(-_FOOT, _HEAD))
        if last:
            parts.append(np.arange(size - _FOOT, size))
        if len(self.rows.places) < _MOST_ROWS:
            parts.append(np.arange(size - RUN, size))  # a group may end with the block
            for codes in fields.codes.values():
                changes = codes[1:] != codes[:-1]
                if np.count_nonzero(changes) <= _FEW_GROUPS:
                    parts += [change + np.arange(-RUN, 2) for change in np.flatnonzero(changes)]
        rows, held = np.concatenate(parts), np.zeros(size, dtype=bool)
        held[rows[(rows >= 0) & (rows < size)]] = True
        return held

    def _complete(self, fields: Fields, rows: Ints) -> Bools:
        """Which of these rows no gap would drop. One response is enough, since each has its own analysis."""
        complete = fields.kept[rows].copy()
        responses = self._responses or fields.numbers
        for name in [*self._factors, *fields.numbers]:
            if name in fields.gaps and name not in responses:
                complete &= ~fields.gaps[name][rows]
        if responses and all(name in fields.gaps for name in responses):
            complete &= ~np.logical_and.reduce([fields.gaps[name][rows] for name in responses])
        return complete

    def _label_places(self, fields: Fields) -> list[int]:
        """The columns that may hold a label: the first, the factors, then the others."""
        header, numeric = self._sheet.header[: self._sheet.file_width], {*fields.numbers, *self._sheet.stacked}
        places = [j for j, name in enumerate(header) if name not in numeric]
        if self._sheet.by_column:
            places = [j for j in places if header[j] in fields.codes]
        places.sort(key=lambda j: (j > 0, header[j] not in self._factors, not header[j]))
        return places[:_MOST_COLUMNS]


def _moments(values: Floats, offset: float) -> Digest:
    total = float(values.sum())
    if np.isnan(total):
        values = values[~np.isnan(values)]
        total = float(values.sum())
    if not len(values):
        return Digest.of([])
    n = len(values)
    # The reader takes an offset off values that vary little, so this difference keeps enough digits.
    ss = max(float(np.einsum("i,i", values, values)) - total**2 / n, 0.0)
    return Digest(n, total + n * offset, ss, float(values.min()) + offset, float(values.max()) + offset)


def _transposed(blocks: Sequence[Fields], response: str, rows: Ints) -> ExcerptTable:
    names = [name for fields in blocks for name in fields.block.origins.values()]
    values = np.array([fields.number(response, rows) for fields in blocks])
    kept = [bool(fields.kept.any()) for fields in blocks]
    series = [NumberSeries(row) for row in values.T.tolist()]
    return ExcerptTable(labels=[names], series=series, places=names, kept=kept, complete=kept, transposed=True)
