"""The values of a model's variables on other data than it was fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats, Ints
from emscli.data.evaluate import Evaluator
from emscli.data.fields import Fields, Joined, Selection
from emscli.data.levels import LevelReader, level_values
from emscli.data.needs import Columns
from emscli.data.numbers import NumberReader
from emscli.data.observations import Factor
from emscli.data.sheet import Sheet
from emscli.data.whole_columns import Summary
from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.words import listing, quoted

MISSING_LEVEL, NEW_LEVEL = -1, -2


@dataclass(frozen=True)
class Points:
    """Each array has an entry for every row of the sheet. What is missing is NaN, or has the code −1."""

    size: int
    factors: Mapping[str, Factor]
    numbers: Mapping[str, Floats]

    def codes(self, name: str, known: Sequence[str]) -> Ints:
        """Each row's place among a factor's known levels, or MISSING_LEVEL or NEW_LEVEL. 2.0 is the level 2."""
        by_label = {label: code for code, label in enumerate(known)}
        by_value = {value: code for code, value in enumerate(level_values(known) or ())}
        places = []
        for label in self.factors[name].labels:
            (value,) = level_values([label]) or [np.nan]
            places.append(by_label.get(label, by_value.get(value, NEW_LEVEL)))
        return np.array([*places, MISSING_LEVEL], dtype=np.intp)[self.factors[name].codes]


def read_points(
    sheet: Sheet,
    factors: Mapping[str, Expression],
    numbers: Mapping[str, Expression],
    summaries: Mapping[str, Summary],
    markers: frozenset[str],
) -> Points:
    """Compute some variables on every row of a sheet.

    Args:
        sheet: An open table.
        factors: The variables that are taken as levels, by name.
        numbers: Those that are taken as numbers.
        summaries: What scale(), rank() and poly() learnt from the rows of the fit.
        markers: What marks a missing value.
    """
    columns = Columns.of(numbers.values(), factors.values())
    if absent := [name for name in (*columns.levels, *columns.numbers) if name not in sheet.header]:
        cure = "Add it; or, if only random terms use it, give random=False."
        raise InputError(f"{sheet.name} has no column {listing(map(quoted, absent))}, which the model uses. {cure}")
    level_readers = {name: LevelReader(name, sheet, markers) for name in columns.levels}
    number_readers = {name: NumberReader(name, sheet, markers) for name in columns.numbers}
    selections = []
    for block in sheet.blocks:
        fields, every = Fields(sheet, block, level_readers, number_readers), np.arange(len(block.lines))
        fields.require_readable(columns.numbers, every)
        selections.append(Selection(fields, every))
    source = Joined(selections)
    if not source.size:
        raise InputError(f"{sheet.name} has no rows. Give the values at which to predict.")
    evaluator = Evaluator(source, dict(summaries))
    return Points(
        source.size,
        factors={name: evaluator.levels(variable) for name, variable in factors.items()},
        numbers={name: evaluator.numbers(variable) for name, variable in numbers.items()},
    )
