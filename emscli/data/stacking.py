"""--stack: a wide table as a long one, with a row for each of its rows and stacked columns.

The long table keeps every wide column under its own name, so that a baseline can be a covariate too. It gains three:
the number of the wide row, the new factor, and the stacked values, which take whatever new name the model gives them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import filterfalse

import numpy as np

from emscli.data.columns import CategoryColumn, NumberColumn, RawColumn
from emscli.data.fields import Fields
from emscli.data.levels import LevelReader
from emscli.data.needs import Columns
from emscli.data.numbers import NumberReader
from emscli.data.readers.dialect import ROW
from emscli.data.sheet import RowBlock, Sheet
from emscli.data.variables import Variables, defined_column
from emscli.errors import InputError
from emscli.formula.derived import parse_definitions
from emscli.formula.expression import Expression
from emscli.formula.names import Names, split_list
from emscli.words import listing, quoted

_ONE_NAME = "With --stack the response is one new name for the stacked values, as in 'score = time'"


@dataclass(frozen=True, kw_only=True)
class Stacking:
    """Wide columns that become the levels of one factor.

    Attributes:
        factor: The new factor's name.
        columns: The stacked columns, of the file or of --define, in the order typed.
        names: The columns of the long table, without the stacked values. An empty name hides its column.
        definitions: All the columns of --define, by name.
    """

    factor: str
    columns: Sequence[Expression]
    names: Sequence[str]
    definitions: dict[str, Expression]

    @classmethod
    def parse(cls, text: str, definitions: Sequence[str], sheet: Sheet) -> Stacking:
        """Read --stack together with --define, since each may use the other's columns.

        Raises:
            InputError: If either names what the sheet lacks, or a stacked definition is not one of the wide table.
        """
        typed, _, listed = (part.strip() for part in text.partition("="))
        factor = typed.strip("`")
        defined_names = [each.partition("=")[0].strip().strip("`") for each in definitions]
        row = "" if Names([*sheet.header, factor, *defined_names]).matches(ROW) else ROW
        names = [*("" if name == factor else name for name in sheet.header), row, factor]
        # The stacked values have no name until a model or a definition gives them one.
        defined = parse_definitions(definitions, Names(names, advice=sheet.advice), may_be_new=True)
        wide = Names([*sheet.header, *defined], definitions=defined, advice=sheet.advice)
        columns = [name for item in split_list(listed) for name in wide.find_several(item, "--stack")]
        if not factor or len(columns) < 2 or len(set(columns)) < len(columns):
            raise InputError(
                "--stack needs a new factor and two or more different columns, as in t=t1,t2,t3 or t=t1--t3."
            )
        if Names(name for name in sheet.header if name not in columns).matches(factor):
            raise InputError(f"In --stack, {quoted(factor)} is a column already. Give the new factor another name.")
        for name in columns:
            _require_wide(wide.expression(name), sheet)
        return cls(factor=factor, columns=[wide.expression(name) for name in columns], names=names, definitions=defined)

    @property
    def labels(self) -> list[str]:
        """The new factor's levels."""
        return [column.name for column in self.columns]

    def apply(self, sheet: Sheet, responses: Sequence[Expression], used: Columns, missing: frozenset[str]) -> Sheet:
        """The long table.

        Args:
            sheet: The wide one.
            responses: Those of the model.
            used: All the columns that the analysis reads. The one that is new holds the stacked values.
            missing: What marks a missing value.
        """
        values = self._name_of_values(responses, [*used.numbers, *used.levels])
        if values in self.labels:
            sheet.warnings.append(f"With --stack, {quoted(values)} stands for the values of all the stacked columns.")
        header = [*("" if name == values else name for name in self.names), values]
        return replace(sheet, header=header, blocks=self._blocks(sheet, missing), stacked=self.labels)

    def _name_of_values(self, responses: Sequence[Expression], used: Iterable[str]) -> str:
        new = [name for name in dict.fromkeys(used) if name not in self.names]
        if len(new) > 1:
            raise InputError(f"{_ONE_NAME}, but {listing(map(quoted, new))} are all new. Use one.")
        if not responses:
            return new[0] if new else ""
        in_responses = {name for response in responses for name in response.file_columns}
        # With no new name, a response may borrow that of a stacked column, or be called `row`.
        spare = new or [*self.labels, self.names[-2]]
        candidates = [name for name in spare if name in in_responses]
        if len(candidates) != 1:
            raise InputError(f"{_ONE_NAME}.")
        return candidates[0]

    def _blocks(self, sheet: Sheet, missing: frozenset[str]) -> Iterator[RowBlock]:
        """For each wide block, one for each stacked column."""
        computed = [column for column in self.columns if column.function]
        needed = Columns.of(filter(_is_number, computed), filterfalse(_is_number, computed))
        levels = {name: LevelReader(name, sheet, missing) for name in needed.levels}
        numbers = {name: NumberReader(name, sheet, missing, response=True) for name in needed.numbers}
        rows_before = 0
        for block in sheet.blocks:
            size, wide_column = len(block.lines), cache(block.column)
            fields = Fields(sheet, replace(block, column=wide_column), levels, numbers)
            row_numbers = NumberColumn(np.arange(1, size + 1) + rows_before, computed=True)
            for column in self.columns:
                values = _computed(column, fields) if column.function else wide_column(sheet.position(column.name))
                level = CategoryColumn([column.name], np.zeros(size, dtype=np.intp))
                origins = {len(sheet.header) + 2: column.name}
                yield RowBlock(
                    _widened(wide_column, len(sheet.header), [row_numbers, level, values]), block.lines, origins
                )
            rows_before += size


def _widened(column: Callable[[int], RawColumn], width: int, added: Sequence[RawColumn]) -> Callable[[int], RawColumn]:
    return lambda j: column(j) if j < width else added[j - width]


def _is_number(definition: Expression) -> bool:
    return definition.kind == "number"


def _require_wide(column: Expression, sheet: Sheet) -> None:
    if foreign := [name for name in column.file_columns if name not in sheet.header]:
        raise InputError(
            f"{quoted(column.name)} is in --stack, so it must be defined from the file's own columns, and "
            f"{quoted(foreign[0])} is not one."
        )
    if column.needs_all_rows:
        reason = "it is computed from all the rows that are analysed"
        raise InputError(f"{quoted(column.name)} cannot be in --stack: {reason}. Define it with plain numbers.")


def _computed(definition: Expression, fields: Fields) -> RawColumn:
    """A column of --define on a wide block. It is empty where a gap spoils it; where else it is undefined, an error."""
    rows = np.arange(len(fields.lines))
    fields.require_readable(definition.file_columns, rows)
    complete = np.ones(len(rows), dtype=bool)
    for name in definition.file_columns:
        complete &= ~fields.gaps.get(name, np.False_)
    whole_rows = Variables(fields, rows[complete], {})
    if _is_number(definition):  # only for their checks
        whole_rows.values(definition)
    else:
        whole_rows.levels(definition)
    return defined_column(definition, fields)
