"""The rows that some responses share, taken in block by block and collapsed as they grow.

A row of weight w enters as √w (y − y₀) and √w times each product of standardized covariates (x − x₀) / s. The origins
y₀ and x₀ and the units s come from the first block: any values near the data will do, since they only keep digits.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, renumber, scale_rows, totals
from emscli.data.evaluate import Evaluator
from emscli.data.fields import Fields, Joined, Selection, of_rows
from emscli.data.measured import refuse_measurement
from emscli.data.needs import Needs
from emscli.data.observations import Factor, Observations, Scale, concatenate
from emscli.data.order import LevelOrder, listed_ranks, sorted_ranks
from emscli.data.variables import LevelTable, Variables
from emscli.data.whole_columns import Summary
from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.formula.terms import Monomial

_BUFFER = 100_000


class LoneLevel(NamedTuple):
    """The only level that a column has in some rows."""

    column: str
    code: int
    label: str


class _Weighting(NamedTuple):
    """What n rows stand for. The fields are those of `Observations`, and the arrays are (n,)."""

    root: Floats
    counts: Floats
    within: Floats
    log_weight: float = 0.0


class Accumulator:
    """Collects the rows that k responses share.

    Args:
        needs: The variables.
        numbers: The places of the responses in `needs.responses`; a 0 if there is none.
        joint: Whether the responses' cross-products within the cells are kept.

    Attributes:
        lone_levels: The columns that have one level in these rows, once all are in.
    """

    def __init__(self, needs: Needs, numbers: Sequence[int], *, joint: bool = False) -> None:
        self.needs, self.numbers, self._joint = needs, numbers, joint
        self._responses = [needs.responses[number] for number in numbers] if needs.responses else []
        self._factors = needs.factors_with(self._responses)
        self.lone_levels: list[LoneLevel] = []
        self._error: InputError | None = None
        self._own_errors: dict[int, InputError] = {}
        self._waiting: list[Selection] = []
        self._summaries: dict[str, Summary] = {}
        self._computed_levels = {name: LevelTable() for name, each in self._factors.items() if not each.level_column}
        self._parts: list[Observations] = []
        self._rows_collapsed = 0
        self._scales: dict[str, Scale] = {}
        self._origins: Floats = np.zeros(len(numbers))
        self._inner_sums = dict.fromkeys(needs.inner_columns, 0.0)

    def of_columns(self, columns: Sequence[int]) -> Accumulator:
        """An accumulator that goes on from here with some of the responses."""
        new = copy(self)
        new.numbers = [self.numbers[column] for column in columns]
        new._responses = [self._responses[column] for column in columns]
        new._own_errors = {number: self._own_errors[number] for number in new.numbers if number in self._own_errors}
        new._parts = [part.responses(columns) for part in self._parts]
        new._origins = self._origins[list(columns)]
        new._waiting, new._summaries = list(self._waiting), dict(self._summaries)
        new._scales, new._inner_sums = dict(self._scales), dict(self._inner_sums)
        new._computed_levels = deepcopy(self._computed_levels)
        return new

    def error_of(self, number: int) -> InputError | None:
        """The first error that has spoilt a response."""
        return self._own_errors.get(number, self._error)

    @property
    def spoilt(self) -> Sequence[int]:
        """The responses that have an error or no rows, once all are in."""
        return self.numbers if self._error or not self._parts else list(self._own_errors)

    def add(self, fields: Fields, rows: Ints | InputError) -> None:
        """Take in these usable rows of a block, or the error that was met in place of them."""
        if self._error:
            return
        if isinstance(rows, InputError):
            self._error = rows
        elif len(rows) and self.needs.waits:
            self._waiting.append(Selection(fields, rows))
        elif len(rows):
            try:
                self._take(Variables(fields, rows, self._summaries))
            except InputError as error:
                self._error = error

    def _take(self, variables: Variables) -> None:
        """Add rows. All are collapsed once they have doubled, so that the work stays linear however many cells."""
        self._parts.append(self._observations(variables))
        held = sum(len(part.y) for part in self._parts)
        allowed = max(_BUFFER // (len(self.needs.powers) + len(self.numbers) - 1), 2 * self._rows_collapsed)
        if held > allowed and not self.needs.keep_rows:
            self._parts = [concatenate(self._parts).collapse()]
            self._rows_collapsed = len(self._parts[0].y)

    def _take_waiting(self) -> None:
        """Let scale(), rank() and the like learn from all the rows, then add these block by block."""
        everything = Evaluator(Joined(self._waiting), self._summaries)
        for variable in self.needs.quantities_with(self._responses):
            everything.numbers(variable)
        for name in self._computed_levels:
            everything.levels(self._factors[name])
        for selection in self._waiting:
            self._take(Variables(selection.fields, selection.rows, self._summaries))
        self._waiting = []

    def _observations(self, variables: Variables) -> Observations:
        needs, size = self.needs, len(variables.rows)
        limits.require(size * len(needs.powers), limits.DENSE_ENTRIES, "The covariates need {} numbers at a time")
        weighting = self._weighting(variables)
        y, offsets = self._response_matrix(variables)
        if not self._parts:
            self._origins = _middle(y)
        standardized = {name: self._standardized(name, variables, x) for name, x in needs.covariates.items()}
        powers: dict[Monomial, Floats] = {(): weighting.root}
        for monomial in needs.powers[1:]:
            powers[monomial] = powers[monomial[:-1]] * standardized[monomial[-1]]
        for name, column in needs.inner_columns.items():
            self._inner_sums[name] += float(weighting.root**2 @ variables.values(column))
        factors = {name: variables.levels(variable) for name, variable in self._factors.items()}
        return Observations(
            factors=factors | {name: table.recode(factors[name]) for name, table in self._computed_levels.items()},
            powers=powers,
            y=scale_rows(weighting.root, y - self._origins),
            counts=weighting.counts,
            within=np.broadcast_to(weighting.within[:, None], y.shape),
            scatter=np.zeros((len(offsets), len(offsets))) if self._joint else None,
            lines=of_rows(variables.fields.lines, variables.rows),
            scales=self._scales,
            shift=offsets + self._origins,
            log_weight=weighting.log_weight,
            extras={role: variables.values(variable) for role, variable in needs.extras.items()},
        )

    def _weighting(self, variables: Variables) -> _Weighting:
        needs, size = self.needs, len(variables.rows)
        if needs.weight:
            weights = variables.values(needs.weight)
            cure = "Correct it, or make it 0 to leave the row out."
            variables.require(weights > 1 / limits.LARGEST, needs.weight, f"is not a weight. {cure}")
            return _Weighting(
                root=np.sqrt(weights),
                counts=np.ones(size),
                within=np.zeros(size),
                log_weight=float(np.log(weights).sum()),
            )
        if needs.summary:
            evaluator = Evaluator(Selection(variables.fields, variables.rows), self._summaries)
            counts, sd = (np.nan_to_num(evaluator.numbers(each)) for each in needs.summary)
            whole = (counts >= 1) & (counts % 1 == 0) & (counts < 2**53)
            variables.require(whole, needs.summary[0], "is not a count. --summary needs whole numbers from 1.")
            variables.require(sd >= 0, needs.summary[1], "is not a standard deviation. It must be 0 or more.")
            return _Weighting(root=np.sqrt(counts), counts=counts, within=(counts - 1) * sd * sd)
        ones = np.ones(size)
        return _Weighting(root=ones, counts=ones, within=np.zeros(size))

    def _response_matrix(self, variables: Variables) -> tuple[Floats, Floats]:
        """The (n, k) responses less the model's offset and a constant each, and those (k,) constants.

        A response that is undefined in some row keeps its error, and is zero here so that the others can go on.
        """
        y, shifts = np.zeros((len(self.numbers), len(variables.rows))), np.zeros(len(self.numbers))
        if self.needs.labelled or not self._responses:
            return y.T, shifts
        for column, response in enumerate(self._responses):
            try:
                y[column], shifts[column] = variables.offset_values(response)
            except InputError as error:
                self._own_errors.setdefault(self.numbers[column], error)
        if self.needs.offset:
            y -= variables.values(self.needs.offset)
        return y.T, shifts

    def _standardized(self, name: str, variables: Variables, covariate: Expression) -> Floats:
        values, offset = variables.offset_values(covariate)
        if not self._parts:
            centre = float(_middle(values))
            unit = float(np.sqrt(np.mean((values - centre) ** 2)))
            if unit == 0:
                unit = abs(offset + centre) or 1.0
            self._scales[name] = Scale(offset + centre, unit)
        scale = self._scales[name]
        return (values - (scale.origin - offset)) / scale.unit

    def finish(self, orders: Mapping[str, LevelOrder]) -> Observations | None:
        """The data with their levels in order; None if there are no rows, or an error spoils them all.

        Args:
            orders: The default order of each column's levels.
        """
        if self._error or not (self._parts or self._waiting):
            return None
        try:
            data = self._all_rows()
            factors = {name: self._ordered(name, data, orders) for name in data.factors}
        except InputError as error:
            self._error = error
            return None
        for name, factor in factors.items():
            if len(factor.labels) == 1 and (column := self._factors[name].level_column):
                self.lone_levels.append(LoneLevel(column, int(data.factors[name].codes[0]), factor.labels[0]))
        weight = float(data.root @ data.root)
        means = {name: total / weight for name, total in self._inner_sums.items()}
        data = replace(data, factors=factors, inner_means=means, summaries=self._summaries)
        return data if self.needs.keep_rows else data.collapse()

    def _all_rows(self) -> Observations:
        if self._waiting:
            self._take_waiting()
        data = concatenate(self._parts)
        sizes = np.abs(data.y).max(axis=0)
        for column in np.flatnonzero((sizes > 0) & (sizes < 1 / limits.LARGEST)).tolist():
            error = InputError("The response is too small to compute with. Change its units.")
            self._own_errors.setdefault(self.numbers[column], error)
        for name in self.needs.assumed.intersection(self._computed_levels):
            factor = data.factors[name]
            refuse_measurement(name, factor.labels, totals(factor.codes, data.counts, len(factor.labels)))
        return data

    def _ordered(self, name: str, data: Observations, orders: Mapping[str, LevelOrder]) -> Factor:
        """A factor with only the levels that these rows have, in their order."""
        factor, column = data.factors[name], self._factors[name].level_column
        codes, present = renumber(factor.codes, len(factor.labels))
        labels = [factor.labels[code] for code in present.tolist()]
        if name in self.needs.orders:
            keys = listed_ranks(name, labels, self.needs.orders[name])
        elif self.needs.data_order:
            keys = np.full(len(present), data.lines.max())
            np.minimum.at(keys, codes, data.lines)
        elif column:
            keys = orders[column].ranks[present]
        else:
            keys = sorted_ranks(labels)
        order = keys.argsort(kind="stable")
        labels = [labels[place] for place in order.tolist()]
        typed: Sequence[str] = ()
        if name in self.needs.orders:  # with the levels that these rows lack, since a missed visit is a lag
            spelt = dict(zip(keys[order].tolist(), labels))
            typed = [spelt.get(place, label) for place, label in enumerate(self.needs.orders[name])]
        elif column:
            typed = self.needs.stacked.get(column, orders[column].times)
        return Factor(labels, order.argsort()[codes], typed)


def _middle(values: Floats) -> Floats:
    """Each column's median, as one of its values, so that taking it off loses no digit."""
    middle: Floats = np.partition(values, len(values) // 2, axis=0)[len(values) // 2].copy()
    return middle
