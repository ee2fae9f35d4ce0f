"""Watching the columns that a model does not use, for units of which its rows may be subsamples.

Such a column fixes one of the model's variables: each of its levels has one value of that variable. Nearly every
column shows within a few rows that it fixes none, and is never read again. So the watch costs next to nothing, and
needs no second pass.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emscli.arrays import Floats, Ints, combine
from emscli.data.columns import RawColumn
from emscli.data.fields import Fields
from emscli.data.levels import LevelReader
from emscli.data.needs import Columns, Needs
from emscli.data.partition import Partition
from emscli.data.sheet import Sheet
from emscli.data.vocabulary import UNITS, hint_of
from emscli.errors import InputError
from emscli.formula.model import Model

MOST_UNITS = 50_000
# A frame, or a file that is stored by column, must convert a whole column to show any of it.
MOST_ROWS_CONVERTED = 50_000
_MOST_COLUMNS = 200
_GLANCE = 64
_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]*[1-9]")


@dataclass(frozen=True, kw_only=True)
class UnitCells:
    """The m combinations that occur of one unused column with the model's factors. Every array is (m,).

    Attributes:
        units: Each one's level of the unused column.
        levels: Its code in each column of levels that the model or --by uses.
        numbers: Its value in each column of covariates that is constant within the units.
        counts: Its rows.
    """

    units: Ints
    levels: Mapping[str, Ints]
    numbers: Mapping[str, Floats]
    counts: Floats

    def take(self, rows: Ints) -> UnitCells:
        return UnitCells(
            units=self.units[rows],
            levels={name: codes[rows] for name, codes in self.levels.items()},
            numbers={name: values[rows] for name, values in self.numbers.items()},
            counts=self.counts[rows],
        )

    def partition(self, columns: Sequence[str], *, by_unit: bool = False) -> Partition:
        """The cells by these columns of levels, and by the unused one if asked."""
        keys = [self.levels[name] for name in columns]
        if by_unit:
            keys.append(self.units)
        return Partition(*combine([(codes, int(codes.max()) + 1) for codes in keys], len(self.units)))

    def joined(self, other: UnitCells) -> UnitCells:
        return UnitCells(
            units=np.concatenate([self.units, other.units]),
            levels={name: np.concatenate([codes, other.levels[name]]) for name, codes in self.levels.items()},
            numbers={name: np.concatenate([values, other.numbers[name]]) for name, values in self.numbers.items()},
            counts=np.concatenate([self.counts, other.counts]),
        )


@dataclass
class UnusedColumn:
    """A column that has so far fixed some variable of the model.

    Attributes:
        stretches: The runs of neighbouring rows that have one level.
        unlabelled: The rows in which it is missing.
    """

    name: str
    reader: LevelReader
    cells: UnitCells | None = None
    stretches: int = 0
    unlabelled: int = 0


class SubsampleWatch:
    """Takes in the blocks of a sheet, and keeps the unused columns that fix a variable of the fixed terms.

    Args:
        sheet: The table that is being read.
        needs: What the analysis uses.
        model: The model whose fixed terms are tested.
        markers: What marks a missing value.
        thorough: Whether to look at every column, whatever that costs.

    Attributes:
        columns: Those that are still in the running.
        groups: The columns of --by, within which units are counted.
        labels: The levels of each column that the analysis uses.
    """

    def __init__(
        self, sheet: Sheet, needs: Needs, model: Model, markers: frozenset[str], *, thorough: bool = False
    ) -> None:
        self._sheet, self._thorough = sheet, thorough
        self._tested = {name for each in model.fixed_part.variables.values() for name in each.file_columns}
        self.groups = Columns.of([], needs.by.values()).levels
        self._variables = Columns.of(needs.covariates.values(), [*needs.by.values(), *needs.factors.values()])
        required = needs.columns_with(needs.responses if len(needs.responses) == 1 else [])
        self._required = [*self.groups, *required.numbers, *required.levels]
        self.labels: Mapping[str, Sequence[str]] = {}
        # A column of --where alone is still unused: leaving out one tank does not put tanks in the model.
        analysed = needs.columns_with(needs.responses)
        used = {*self._variables.numbers, *self._variables.levels, *analysed.numbers, *analysed.levels, *sheet.stacked}
        unused = [name for name in sheet.header if name and name not in used] if self._tested else []
        unused.sort(key=lambda name: hint_of(name) not in UNITS)
        watched = unused if thorough else unused[:_MOST_COLUMNS]
        self.columns = [UnusedColumn(name, LevelReader(name, sheet, markers)) for name in watched]

    def add(self, fields: Fields) -> None:
        """Take in a block."""
        is_whole_columns = self._sheet.by_column or not self._sheet.header_line
        if is_whole_columns and len(fields.lines) > MOST_ROWS_CONVERTED and not self._thorough:
            self.columns = [column for column in self.columns if hint_of(column.name) in (*UNITS, "id")]
        if not self.columns:
            return
        usable = fields.kept.copy()
        for name in self._required:
            if name in fields.gaps:
                usable &= ~fields.gaps[name]
        rows = np.flatnonzero(usable)
        self.labels = fields.labels
        if len(rows):
            self.columns = [column for column in self.columns if self._survives(column, fields, rows)]

    def _survives(self, column: UnusedColumn, fields: Fields, rows: Ints) -> bool:
        try:
            raw = fields.block.column(self._sheet.position(column.name))
            if column.cells is None and not self._passes_glance(column, raw, fields, rows):
                return False
            codes = column.reader.read(raw)[rows]
        except InputError:  # a column that cannot be read is no reason to stop an analysis that does not use it
            return False
        labelled = codes >= 0
        column.unlabelled += len(rows) - int(labelled.sum())
        rows, codes = rows[labelled], codes[labelled]
        if not len(rows):
            return self._thorough or column.unlabelled < MOST_UNITS
        column.stretches += 1 + int(np.count_nonzero(codes[1:] != codes[:-1]))
        cells = self._cells(codes, fields, rows)
        column.cells = self._collapsed(column.cells.joined(cells) if column.cells else cells)
        if column.cells is None or self._thorough:
            return column.cells is not None
        units = len(column.reader.labels)
        is_row_id = units > 2000 and column.cells.counts.max() == 1 and not fields.block.origins
        return units <= MOST_UNITS and not is_row_id

    def _passes_glance(self, column: UnusedColumn, raw: RawColumn, fields: Fields, rows: Ints) -> bool:
        """Whether a few rows, spread over the block, leave open that the column marks units."""
        few = rows[:: max(len(rows) // _GLANCE, 1) | 1]  # an odd step, so as not to keep pace with a pattern of pairs
        texts = [raw.text(row).strip() for row in few.tolist()]
        if hint_of(column.name) not in UNITS and any(map(_FRACTION.fullmatch, texts)):
            return False
        labelled = np.array([text not in column.reader.missing for text in texts])
        if not labelled.any():
            return True
        codes = np.unique(texts, return_inverse=True)[1]
        return self._collapsed(self._cells(codes[labelled], fields, few[labelled])) is not None

    def _cells(self, units: Ints, fields: Fields, rows: Ints) -> UnitCells:
        return UnitCells(
            units=units,
            levels={name: fields.codes[name][rows].clip(0) for name in self._variables.levels},
            numbers={name: fields.numbers[name][rows] for name in self._variables.numbers},
            counts=np.ones(len(rows)),
        )

    def _collapsed(self, cells: UnitCells) -> UnitCells | None:
        """The cells, each once. None if the units fix no variable of the fixed terms."""
        units = cells.partition(self.groups, by_unit=True)
        numbers = {name: values for name, values in cells.numbers.items() if units.fixes(values)}
        fixed = (name in numbers or (name in cells.levels and units.fixes(cells.levels[name])) for name in self._tested)
        if not any(fixed):
            return None
        distinct = cells.partition(list(cells.levels), by_unit=True)
        counts = np.bincount(distinct.codes, cells.counts).astype(float)
        steady = replace(cells, numbers=numbers)
        return replace(steady.take(distinct.first), counts=counts)
