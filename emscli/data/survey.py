"""One pass over a sheet that takes in every column, before anything is known of their roles."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from emscli.arrays import Floats, Ints, renumber
from emscli.data.columns import CategoryColumn, LabelledColumn, NumberColumn, RawColumn, number_text, tidy
from emscli.data.fields import Fields
from emscli.data.levels import LevelReader, level_values
from emscli.data.needs import Columns
from emscli.data.numbers import NumberReader
from emscli.data.observations import Factor
from emscli.data.row_filter import RowFilter
from emscli.data.sheet import RowBlock, Sheet
from emscli.data.variables import defined_column
from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.words import quoted

_FEW_NUMBERS = 30  # up to this many are read as labels, which keeps plot 1.10 apart from plot 1.1
_MOST_STRAYS = 3
_MOST_SORTED = 200_000
_MOST_HELD = 30_000_000
_KEPT_AT_EACH_END = 4


@dataclass(frozen=True, kw_only=True)
class FileColumn:
    """One column, on n rows.

    Attributes:
        distinct: Its different values. None if there were too many to count.
        levels: Its labels with each row's code, −1 where it is missing. None if it has too many to be a factor.
        values: (n,) Its numbers, NaN where one is missing. None for text, and for numbers that were too many to hold.
        strays: The few texts among its numbers, which are counted as missing.
    """

    name: str
    missing: int
    distinct: int | None
    is_numeric: bool = False
    is_whole: bool = False
    levels: Factor | None = None
    values: Floats | None = None
    strays: Sequence[str] = ()

    @property
    def labels(self) -> Sequence[str]:
        """Those of its levels; none if it has too many."""
        return self.levels.labels if self.levels else ()

    @cached_property
    def counts(self) -> Ints:
        """The rows in each level."""
        return np.bincount(self.levels.codes + 1)[1:] if self.levels else np.zeros(0, dtype=np.intp)

    def take(self, rows: Ints) -> FileColumn:
        """The column on these rows."""
        if self.values is not None and self.levels is None:
            return replace(_of_numbers(self.name, self.values[rows]), strays=self.strays)
        if self.levels is None:
            return replace(self, missing=min(self.missing, len(rows)))
        return replace(_of_levels(self.name, self.levels.labels, self.levels.codes[rows]), strays=self.strays)


def _of_levels(name: str, labels: Sequence[str], codes: Ints) -> FileColumn:
    shifted, present = renumber(codes.astype(np.intp) + 1, len(labels) + 1)
    missing = int(np.count_nonzero(codes < 0))
    labels = [labels[code - 1] for code in present.tolist() if code]
    codes = (shifted - 1 if missing else shifted).astype(np.min_scalar_type(-len(labels) - 2))
    numbers = level_values(labels) if labels else None
    return FileColumn(
        name=name,
        missing=missing,
        distinct=len(labels),
        is_numeric=numbers is not None,
        is_whole=numbers is not None and all(number.is_integer() for number in numbers),
        levels=Factor(labels, codes),
        values=None if numbers is None else np.array([*numbers, np.nan], dtype=_float_for(numbers))[codes],
    )


def _float_for(numbers: Sequence[float]) -> type:
    """Single precision if it holds these exactly, as it does codes: they are most of a large file."""
    return np.float32 if all(abs(number) < 2**24 and number.is_integer() for number in numbers) else np.float64


def _of_numbers(name: str, values: Floats) -> FileColumn:
    gaps = np.isnan(values)
    present = values[~gaps]
    whole = bool((present == np.floor(present)).all())
    distinct = np.unique(present) if whole or len(present) <= _MOST_SORTED else None
    levels = None
    if distinct is not None and len(distinct) <= 0.9 * len(present):
        codes = np.where(gaps, -1, np.searchsorted(distinct, values))
        levels = Factor([number_text(number) for number in distinct.tolist()], codes)
    return FileColumn(
        name=name,
        missing=int(gaps.sum()),
        distinct=None if distinct is None else len(distinct),
        is_numeric=True,
        is_whole=whole,
        levels=levels,
        values=values,
    )


class _Collector:
    """Reads one column as numbers or as levels, whichever its first block calls for."""

    def __init__(self, name: str, sheet: Sheet, markers: frozenset[str], *, as_levels: bool) -> None:
        self.name, self._as_levels = name, as_levels
        self._levels = LevelReader(name, sheet, markers)
        self.numbers: NumberReader | None = None if as_levels else NumberReader(name, sheet, markers)
        self.codes: list[Ints] = []
        self.values: list[Floats] = []
        self.is_held = True
        self._strays: dict[str, None] = {}
        self._rows = self._missing = 0

    def add(self, column: RawColumn, lines: Ints, rows: Ints) -> None:
        """Take in these rows of a block."""
        if self.numbers and not self._add_numbers(self.numbers, column, lines, rows):
            self.numbers = None
        if self.numbers is None:
            self._add_levels(column, rows)
        self._rows += len(rows)

    def _add_numbers(self, reader: NumberReader, column: RawColumn, lines: Ints, rows: Ints) -> bool:
        is_first = not self._rows
        if is_first and (isinstance(column, LabelledColumn) or not self._opens_with_numbers(column, rows)):
            return False
        values, bad = reader.read(column, lines)
        values, bad = values[rows] + reader.offset, np.intersect1d(bad, rows) if len(bad) else bad
        self._strays |= dict.fromkeys(tidy(column.text(row)) for row in bad[:100].tolist())
        if is_first:
            distinct = len(np.unique(values[:5000]))
            if len(bad) > len(rows) / 5 or (len(bad) and distinct <= 5) or len(self._strays) > _MOST_STRAYS:
                return False
            if not len(bad) and distinct <= min(_FEW_NUMBERS, 0.6 * len(rows)) and _are_plain(column, rows):
                return False
        self._missing += int(np.isnan(values).sum())
        if self.is_held:
            self.values.append(values)
        return True

    def _opens_with_numbers(self, column: RawColumn, rows: Ints) -> bool:
        texts = [text for row in rows[:10].tolist() if (text := tidy(column.text(row))) not in self._levels.missing]
        return not texts or any(text.lstrip("-+−.,")[:1].isdigit() for text in texts)

    def _add_levels(self, column: RawColumn, rows: Ints) -> None:
        if not self.is_held:
            texts, codes = column.distinct()
            is_gap = np.array([text.strip() in self._levels.missing for text in texts])
            self._missing += int(is_gap[codes[rows]].sum())
            return
        codes = self._levels.read(column)[rows]
        size = len(self._levels.labels)
        self.codes.append(codes.astype(np.min_scalar_type(-size - 1)))
        self._missing += int(np.count_nonzero(codes < 0))
        if size > _MOST_SORTED and size > 0.99 * (self._rows + len(rows)) and not self._as_levels:
            self.release()

    def release(self) -> None:
        """Go on counting the missing cells alone."""
        self.is_held, self.codes, self.values = False, [], []

    def finish(self) -> FileColumn:
        if not self.is_held:
            return FileColumn(name=self.name, missing=self._missing, distinct=None, is_numeric=bool(self.numbers))
        codes, values = self.codes, self.values
        self.release()
        if self.numbers:
            return replace(_of_numbers(self.name, np.concatenate(values)), strays=list(self._strays))
        return _of_levels(self.name, self._levels.labels, np.concatenate(codes))


def _are_plain(column: RawColumn, rows: Ints) -> bool:
    """Whether numbers are written without digit groups or a decimal comma, so that their labels read as numbers."""
    return not any(sign in column.text(row).strip() for row in rows[:20].tolist() for sign in ", '")


@dataclass(frozen=True)
class Survey:
    """All the columns of a sheet, on the rows that --where keeps. `lines` holds their numbers in the file: (n,)."""

    sheet: Sheet
    columns: Mapping[str, FileColumn]
    lines: Ints
    rows_read: int
    warnings: Sequence[str] = field(default_factory=list)

    def take(self, rows: Ints) -> Survey:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def as_sheet(self, levels: Sequence[str], numbers: Sequence[str], rows: Ints) -> Sheet:
        """Some columns and rows, to be read again as an analysis reads them."""
        header, raw = [], list[RawColumn]()
        for name in levels:
            if factor := self.columns[name].levels:
                header.append(name)
                raw.append(CategoryColumn(factor.labels, factor.codes[rows]))
        for name in numbers:
            if (values := self.columns[name].values) is not None:
                header.append(name)
                raw.append(NumberColumn(values[rows].astype(float), computed=True))
        blocks = iter([RowBlock(raw.__getitem__, self.lines[rows])])
        return Sheet(name=self.sheet.name, header=header, blocks=blocks, unit=self.sheet.unit)


def survey(
    sheet: Sheet,
    variables: Mapping[str, Expression],
    where: Sequence[Expression],
    markers: frozenset[str],
    *,
    factors: Collection[str],
    wanted: Collection[str],
) -> Survey:
    """Read every column.

    Args:
        sheet: An open table.
        variables: Its columns and those of --define, by name.
        where: The conditions that a row must meet.
        markers: What marks a missing value.
        factors: The columns that are known to be factors.
        wanted: Those whose values must be held, however large the file.

    Raises:
        InputError: If no row is left.
    """
    defined = [each for each in variables.values() if each.function]
    quantities = [each for each in defined if each.kind == "number"]
    used = Columns.of(quantities, [*where, *(each for each in defined if each not in quantities)])
    levels = {name: LevelReader(name, sheet, markers) for name in used.levels}
    numbers = {name: NumberReader(name, sheet, markers) for name in used.numbers}
    collectors = {name: _Collector(name, sheet, markers, as_levels=name in factors) for name in variables}
    row_filter, lines, rows_read, warnings = RowFilter(where), [], 0, []
    for block in sheet.blocks:
        fields = Fields(sheet, block, levels, numbers)
        rows = np.flatnonzero(row_filter.kept(fields) if where else fields.kept)
        rows_read += len(block.lines)
        if not len(rows):
            continue
        lines.append(block.lines[rows])
        for name, collector in list(collectors.items()):
            try:
                collector.add(_raw(variables[name], fields, rows), block.lines, rows)
            except InputError as error:
                if name in factors or name in wanted or variables[name].function:
                    raise
                warnings.append(f"The column {quoted(name)} is left out. {error}")
                del collectors[name]
        _keep_within_memory(list(collectors.values()), sum(map(len, lines)), wanted)
    if not lines:
        fault = f"No row of {sheet.name} meets --where" if rows_read else f"{sheet.name} has no rows below the header"
        raise InputError(f"{fault}. Check it.")
    warnings += row_filter.warnings({name: reader.labels for name, reader in levels.items()}, markers, sheet.unit)
    columns = {name: collector.finish() for name, collector in collectors.items()}
    return Survey(sheet, columns, np.concatenate(lines), rows_read, warnings)


def _raw(variable: Expression, fields: Fields, rows: Ints) -> RawColumn:
    if not variable.function:
        return fields.block.column(fields.sheet.position(variable.name))
    fields.require_readable(variable.file_columns, rows)
    return defined_column(variable, fields)


def _keep_within_memory(collectors: Sequence[_Collector], rows: int, wanted: Collection[str]) -> None:
    """Let go of the measurements in the middle of a file that is both long and wide."""
    held = [each for each in collectors if each.values and each.name not in wanted]
    if rows * len(held) > _MOST_HELD:
        for collector in held[_KEPT_AT_EACH_END:-_KEPT_AT_EACH_END]:
            if (collector.values[0] % 1 > 0).any():  # whole numbers may be the ids of units
                collector.release()
