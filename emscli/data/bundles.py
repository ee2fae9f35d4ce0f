"""One group's responses, held as one matrix for as long as they have the same rows.

All start in one accumulator, behind one screen. A response gets a screen of its own at its first gap, and an
accumulator splits when its responses' screens disagree. So each ends with the rows that it would have alone.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emscli.arrays import Ints
from emscli.data.accumulate import Accumulator
from emscli.data.fields import Fields
from emscli.data.losses import Losses
from emscli.data.needs import Needs
from emscli.data.observations import Observations
from emscli.data.order import LevelOrder
from emscli.data.screen import Screen
from emscli.data.sheet import Sheet
from emscli.errors import InputError
from emscli.formula.expression import Expression

Key = dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Bundle:
    """The data of k analyses that have the same rows, with a column for each; or the error that spoils them.

    Attributes:
        keys: For each, its group's value in each column of --by, and its response's name if there are several.
        places: Where each stands among all the analyses.
        rows_read: The group's rows in the file, used or not.
        warnings: Those of each analysis that has any, by its number in the bundle.
        in_cells: Whether the rows have been collapsed.
        joint: Whether the responses make one analysis together, with one key and place.
    """

    responses: Sequence[Expression | None]
    keys: Sequence[Key]
    places: Sequence[int]
    data: Observations | InputError
    rows_read: int
    warnings: Mapping[int, Sequence[str]] = field(default_factory=dict)
    in_cells: bool = False
    joint: bool = False


class Group:
    """Collects one group's rows for all the responses, which go by their places in `needs.responses`."""

    def __init__(self, needs: Needs, sheet: Sheet) -> None:
        self._needs, self._sheet = needs, sheet
        self.rows_read = self.rows_kept = 0
        self._common = Screen(needs, [], Losses(sheet.unit))
        self._own: dict[int, Screen] = {}
        numbers = range(len(needs.responses) or 1)
        if needs.labelled:  # each response is then a factor of its own data
            self._own = {number: self._common.with_response(needs.responses[number]) for number in numbers}
            self._accumulators = [Accumulator(needs, [number]) for number in numbers]
        else:
            self._accumulators = [Accumulator(needs, numbers)]
        self._joint = None
        if needs.joint:
            self._joint = Screen(needs, needs.responses, Losses(sheet.unit)), Accumulator(needs, numbers, joint=True)

    @property
    def first_error(self) -> InputError | None:
        """What has spoilt the first response so far."""
        return self._accumulators[0].error_of(0)

    def add(self, fields: Fields, rows: Ints) -> None:
        """Take in these rows of a block. An error is kept, so that other groups and responses can go on."""
        self.rows_read += len(rows)
        if self._needs.where:
            rows = rows[fields.kept[rows]]
        self.rows_kept += len(rows)
        self._single_out(fields, rows)
        common = self._common.usable(fields, rows)
        own = {number: screen.usable(fields, rows) for number, screen in self._own.items()}
        self._accumulators = [each for whole in self._accumulators for each in _split(whole, common, own)]
        for accumulator in self._accumulators:
            accumulator.add(fields, own.get(accumulator.numbers[0], common))
        if self._joint:
            screen, accumulator = self._joint
            accumulator.add(fields, screen.usable(fields, rows))

    def _single_out(self, fields: Fields, rows: Ints) -> None:
        """Give a screen of its own to each response that has its first gap in these rows."""
        for column, gaps in fields.gaps.items():
            newcomers = [number for number in self._needs.responses_using.get(column, ()) if number not in self._own]
            if newcomers and gaps[rows].any():
                self._own |= {each: self._common.with_response(self._needs.responses[each]) for each in newcomers}

    def finish(self, key: Key, first_place: int, orders: Mapping[str, LevelOrder]) -> Iterator[Bundle]:
        """The bundles, with their levels in order.

        Args:
            key: What tells this group from the others.
            first_place: The place of its first analysis, which is the joint one if there is one.
            orders: The default order of each column's levels.
        """
        if self._joint:
            yield self._joint_bundle(*self._joint, key, first_place, orders)
            first_place += 1
        for accumulator in self._accumulators:
            data = accumulator.finish(orders)
            errors = {number: self._error(accumulator, number) for number in accumulator.spoilt}
            for number, error in errors.items():
                yield self._bundle([number], error, key, first_place)
            columns = [column for column, number in enumerate(accumulator.numbers) if number not in errors]
            if data and columns:
                numbers = [accumulator.numbers[column] for column in columns]
                bundle = self._bundle(numbers, data.responses(columns) if errors else data, key, first_place)
                yield replace(bundle, warnings=self._warnings(accumulator, numbers))

    def _bundle(self, numbers: Sequence[int], data: Observations | InputError, key: Key, first_place: int) -> Bundle:
        named = self._needs.responses
        return Bundle(
            responses=[named[number] for number in numbers] if named else [None],
            keys=[key | {"response": named[number].name} for number in numbers] if len(named) > 1 else [key],
            places=[first_place + number for number in numbers],
            data=data,
            rows_read=self.rows_read,
            in_cells=not self._needs.keep_rows,
        )

    def _joint_bundle(
        self, screen: Screen, accumulator: Accumulator, key: Key, place: int, orders: Mapping[str, LevelOrder]
    ) -> Bundle:
        data = accumulator.finish(orders)
        errors = (accumulator.error_of(number) for number in accumulator.spoilt)
        return Bundle(
            responses=self._needs.responses,
            keys=[key],
            places=[place],
            data=next(filter(None, errors), None) or data or self._none_left(screen),
            rows_read=self.rows_read,
            warnings={0: [f"MANOVA: {text}" for text in self._losses(accumulator, screen)]},
            joint=True,
        )

    def _error(self, accumulator: Accumulator, number: int) -> InputError:
        return accumulator.error_of(number) or self._none_left(self._own.get(number, self._common))

    def _none_left(self, screen: Screen) -> InputError:
        return InputError(f"{self._sheet.name} has no usable rows: {screen.losses.why_none_left()}")

    def _warnings(self, accumulator: Accumulator, numbers: Sequence[int]) -> dict[int, Sequence[str]]:
        common = self._losses(accumulator, self._common)
        found = (self._losses(accumulator, self._own[each]) if each in self._own else common for each in numbers)
        return {column: texts for column, texts in enumerate(found) if texts}

    def _losses(self, accumulator: Accumulator, screen: Screen) -> list[str]:
        warnings = list(screen.losses.warnings(self.rows_read))
        for lone in accumulator.lone_levels:
            warnings += screen.losses.lone_level(lone.column, lone.code, lone.label)
        return warnings


def _split(whole: Accumulator, common: Ints | InputError, own: Mapping[int, Ints | InputError]) -> list[Accumulator]:
    """An accumulator for each set of responses whose screens agree on a block."""
    if len(whole.numbers) == 1 or not own:
        return [whole]

    def outcome(rows: Ints | InputError) -> bytes | InputError:
        return rows if isinstance(rows, InputError) else rows.tobytes()

    usual = outcome(common)
    columns: dict[bytes | InputError, list[int]] = {}
    for column, number in enumerate(whole.numbers):
        columns.setdefault(outcome(own[number]) if number in own else usual, []).append(column)
    return [whole] if len(columns) == 1 else [whole.of_columns(each) for each in columns.values()]


def alike_together(bundles: Sequence[Bundle]) -> list[Bundle]:
    """The bundles, with those of groups that have the same cells, counts and weights made one."""
    alike: dict[Hashable, list[Bundle]] = {}
    for number, bundle in enumerate(bundles):
        alike.setdefault(_layout(bundle) or number, []).append(bundle)
    return [each[0] if len(each) == 1 else _side_by_side(each) for each in alike.values()]


def _layout(bundle: Bundle) -> Hashable | None:
    """All that a bundle's design depends on. None if its rows have more to them: covariates, or lines of their own."""
    data = bundle.data
    if isinstance(data, InputError) or bundle.joint or not bundle.in_cells or data.scales:
        return None
    factors = tuple((tuple(factor.labels), factor.codes.tobytes()) for factor in data.factors.values())
    return factors, data.root.tobytes(), data.counts.tobytes(), data.log_weight, bundle.rows_read


def _side_by_side(bundles: Sequence[Bundle]) -> Bundle:
    cells = [bundle.data for bundle in bundles if isinstance(bundle.data, Observations)]
    warnings: dict[int, Sequence[str]] = {}
    width = 0
    for bundle in bundles:
        warnings |= {width + column: texts for column, texts in bundle.warnings.items()}
        width += len(bundle.places)
    return replace(
        bundles[0],
        responses=[response for bundle in bundles for response in bundle.responses],
        keys=[key for bundle in bundles for key in bundle.keys],
        places=[place for bundle in bundles for place in bundle.places],
        data=replace(
            cells[0],
            y=np.hstack([each.y for each in cells]),
            within=np.hstack([each.within for each in cells]),
            shift=np.concatenate([each.shift for each in cells]),
        ),
        warnings=warnings,
    )
