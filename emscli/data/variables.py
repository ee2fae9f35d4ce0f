"""A model's variables on the rows of a block, with a message that names the cell where one is undefined."""

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.data.columns import CategoryColumn, NumberColumn, RawColumn
from emscli.data.evaluate import Evaluator
from emscli.data.fields import Fields, Selection, of_rows
from emscli.data.observations import Factor
from emscli.data.whole_columns import Summary
from emscli.formula.expression import Expression
from emscli.limits import LARGEST


class LevelTable:
    """Codes for the levels of a computed factor, the same in every block."""

    def __init__(self) -> None:
        self.labels: list[str] = []
        self._code_of: dict[str, int] = {}

    def recode(self, factor: Factor) -> Factor:
        """One block's factor in the shared codes."""
        for label in factor.labels:
            if label not in self._code_of:
                self._code_of[label] = len(self.labels)
                self.labels.append(label)
        codes = np.array([*(self._code_of[label] for label in factor.labels), -1], dtype=np.intp)
        return Factor(self.labels, codes[factor.codes])


class Variables:
    """Some rows of a block, none with a gap in the columns that are asked for."""

    def __init__(self, fields: Fields, rows: Ints, summaries: dict[str, Summary]) -> None:
        self.fields, self.rows = fields, rows
        self._evaluator = Evaluator(Selection(fields, rows), summaries)

    def offset_values(self, variable: Expression) -> tuple[Floats, float]:
        """The values less an offset, and that offset. A column of the file keeps all its digits so."""
        if variable.is_column and not variable.function:
            return of_rows(self.fields.numbers[variable.name], self.rows), self.fields.offsets[variable.name]
        values = self._evaluator.numbers(variable)
        self._require_defined(np.abs(values) < LARGEST, variable)
        return values, 0.0

    def values(self, variable: Expression) -> Floats:
        """The value in each row. One that is undefined stops the analysis."""
        values, offset = self.offset_values(variable)
        return values + offset

    def levels(self, variable: Expression) -> Factor:
        """The level in each row. One that is undefined stops the analysis."""
        factor = self._evaluator.levels(variable)
        if variable.level_column is None:
            self._require_defined(factor.codes >= 0, variable)
        return factor

    def require(self, good: Bools, variable: Expression, problem: str) -> None:
        """Name the cell behind the first of these values that is not good."""
        if not variable.is_column or variable.function:
            problem = f"gives a value of {variable.name} that {problem}"
        self.fields.require(good, variable.file_columns[0], self.rows, problem)

    def _require_defined(self, good: Bools, variable: Expression) -> None:
        if not good.all():
            culprit = self._culprit(variable, int(good.argmin()))
            cure = "Correct it, leave it out with --where, or use another transformation."
            self.fields.require(good, culprit, self.rows, f"leaves {variable.name} undefined or too large. {cure}")

    def _culprit(self, variable: Expression, row: int) -> str:
        """The column to point at: one that is not positive in this row, as a divisor or a logarithm minds."""
        numeric = [name for name in variable.file_columns if name in self.fields.numbers]
        suspects = [name for name in numeric if self.fields.number(name, self.rows[row : row + 1])[0] <= 0]
        return [*suspects, *numeric, *variable.file_columns][0]


def defined_column(definition: Expression, fields: Fields) -> RawColumn:
    """A column of --define on all the rows of a block, as if the file had it. It is empty where it has no value."""
    evaluator = Evaluator(Selection(fields, np.arange(len(fields.lines))))
    if definition.kind == "number":
        return NumberColumn(evaluator.numbers(definition), computed=True)
    factor = evaluator.levels(definition)
    return CategoryColumn(list(factor.labels), factor.codes)
