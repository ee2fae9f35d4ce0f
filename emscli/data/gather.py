"""One pass over a sheet, giving the data of each group and response."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emscli.arrays import Ints, combine, rows_by_code
from emscli.data.bundles import Bundle, Group
from emscli.data.evaluate import Evaluator
from emscli.data.fields import Fields, Selection
from emscli.data.levels import LevelReader
from emscli.data.losses import Tally
from emscli.data.measured import MeasurementGuard
from emscli.data.needs import Columns, Needs
from emscli.data.numbers import NumberReader
from emscli.data.order import LevelOrder, default_order, listed_ranks, sorted_ranks
from emscli.data.row_filter import RowFilter
from emscli.data.sheet import Sheet
from emscli.data.subsamples import SubsampleWatch
from emscli.data.totals.watch import Totals
from emscli.data.variables import LevelTable
from emscli.errors import InputError
from emscli.words import count, listing, quoted

MISSING = ("", ".", "NA", "N/A", "NaN", "#N/A", "*")


def missing_markers(given: Sequence[str] | None) -> frozenset[str]:
    """What marks a missing value: an empty cell, and the markers of --na or else the usual ones."""
    return frozenset(["", *(MISSING if given is None else given)])


def gather(sheet: Sheet, needs: Needs, markers: frozenset[str], watch: SubsampleWatch | None = None) -> list[Bundle]:
    """Read the sheet.

    Args:
        sheet: An open table. Warnings about the file as a whole join its `warnings`.
        needs: The variables, and how they are used.
        markers: What marks a missing value.
        watch: What looks at the columns that the analysis does not use.

    Returns:
        Each group's responses, bundled where they have the same rows. A fault that spoils only some is kept in theirs.

    Raises:
        InputError: If the file as a whole cannot be analysed.
    """
    levels = {name: LevelReader(name, sheet, markers) for name in needs.all_columns.levels}
    responses = needs.responses_using
    numbers = {
        name: NumberReader(name, sheet, markers, response=name in responses) for name in needs.all_columns.numbers
    }
    factors = Columns.of([], [*needs.by.values(), *needs.factors_with(needs.responses).values()]).levels
    row_filter = RowFilter(needs.where)
    guard = MeasurementGuard(needs)
    totals = Totals(sheet, factors, responses)
    groups = _Groups(needs, sheet)
    kept_levels = {name: set[int]() for name in factors}
    for block in sheet.blocks:
        fields = Fields(sheet, block, levels, numbers)
        if needs.where:
            fields.kept = row_filter.kept(fields)
            for name, codes in kept_levels.items():
                codes.update(np.unique(fields.codes[name][fields.kept]).tolist())
        guard.add(fields)
        totals.add(fields)
        if watch:
            watch.add(fields)
        groups.add(fields)
    sheet.warnings += row_filter.warnings({name: reader.labels for name, reader in levels.items()}, markers, sheet.unit)
    groups.require_rows()
    sheet.warnings += totals.check()
    guard.check()
    sheet.warnings += groups.warnings()
    for name in factors:
        sheet.warnings += levels[name].warnings(kept_levels[name] if needs.where else None)
    return groups.finish({name: default_order(levels[name]) for name in factors})


class _Groups:
    """The groups of --by."""

    def __init__(self, needs: Needs, sheet: Sheet) -> None:
        self._needs, self._sheet = needs, sheet
        self._computed_levels = {name: LevelTable() for name, each in needs.by.items() if not each.level_column}
        self._labels: dict[str, Sequence[str]] = {}
        self._groups: dict[tuple[int, ...], Group] = {}
        self._ungrouped = Tally()

    def add(self, fields: Fields) -> None:
        """Hand a block's rows to their groups. A group's key holds its code in each column of --by."""
        for key, rows in self._split(fields):
            if -1 in key:
                self._ungrouped.add(fields.lines[rows[fields.kept[rows]]])
                continue
            if key not in self._groups:
                self._groups[key] = Group(self._needs, self._sheet)
            self._groups[key].add(fields, rows)
            is_only_analysis = not self._needs.by and len(self._needs.responses) <= 1
            if is_only_analysis and (error := self._groups[key].first_error):
                raise error

    def _split(self, fields: Fields) -> Iterator[tuple[tuple[int, ...], Ints]]:
        """The codes and rows of each group in a block, in order of appearance."""
        every = np.arange(len(fields.lines))
        if not self._needs.by:
            yield (), every
            return
        fields.require_readable(Columns.of([], self._needs.by.values()).numbers, every[fields.kept])
        evaluator = Evaluator(Selection(fields, every))
        factors = {name: evaluator.levels(variable) for name, variable in self._needs.by.items()}
        factors |= {name: table.recode(factors[name]) for name, table in self._computed_levels.items()}
        self._labels = {name: factor.labels for name, factor in factors.items()}
        codes, found = combine([(each.codes + 1, len(each.labels) + 1) for each in factors.values()], len(every))
        for rows in sorted(rows_by_code(codes, found), key=lambda rows: rows[0]):
            yield tuple(int(factor.codes[rows[0]]) for factor in factors.values()), rows

    def require_rows(self) -> None:
        """Forget the groups that --where has emptied, and stop if none is left."""
        name, had_rows = self._sheet.name, bool(self._groups)
        self._groups = {key: own for key, own in self._groups.items() if own.rows_kept}
        if self._groups:
            return
        if had_rows:
            raise InputError(" ".join([f"No row of {name} meets --where. Check it.", *self._sheet.warnings]))
        reason = "there are none below the header"
        if self._ungrouped.rows:
            reason = f"{listing(self._needs.by)} is missing in every row"
        raise InputError(f"{name} has no usable rows: {reason}. Check the file.")

    def warnings(self) -> Iterator[str]:
        """The rows that belong to no group."""
        if lost := self._ungrouped.rows:
            columns = listing(map(quoted, self._needs.by), last="or")
            places = self._ungrouped.places(self._sheet.unit)
            yield f"Dropped {count(lost, 'row')} for missing values in {columns}: {places}."

    def finish(self, orders: Mapping[str, LevelOrder]) -> list[Bundle]:
        """The bundles, placed by group and then by response. `orders` has an entry for each column of levels."""
        bundles: list[Bundle] = []
        most_analyses = len(self._needs.responses) + 1
        for place, key in enumerate(self._in_order(orders)):
            values = {name: self._labels[name][code] for name, code in zip(self._needs.by, key)}
            bundles += self._groups.pop(key).finish(values, place * most_analyses, orders)
        return bundles

    def _in_order(self, orders: Mapping[str, LevelOrder]) -> list[tuple[int, ...]]:
        keys = list(self._groups)  # in order of appearance
        places = []
        for position, (name, variable) in enumerate(self._needs.by.items()):
            codes = list(dict.fromkeys(key[position] for key in keys))
            labels = [self._labels[name][code] for code in codes]
            if name in self._needs.orders:
                ranks = listed_ranks(name, labels, self._needs.orders[name])
            elif self._needs.data_order:
                ranks = np.zeros(len(codes), dtype=np.intp)
            elif variable.level_column:
                ranks = orders[variable.level_column].ranks[codes]
            else:
                ranks = sorted_ranks(labels)
            places.append(dict(zip(codes, ranks.tolist())))
        return sorted(keys, key=lambda key: [place[code] for place, code in zip(places, key)])
