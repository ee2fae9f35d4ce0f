"""The design of one table: roles, then the rows and columns that a model can use, then the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from emscli.arrays import Bools, Ints
from emscli.data.partition import Partition
from emscli.data.survey import FileColumn, Survey
from emscli.data.vocabulary import hint_of, may_be_time
from emscli.errors import InputError
from emscli.formula.names import spelled
from emscli.planning.discovery.arrangement import Arrangement, Factors, FileCells
from emscli.planning.discovery.cast import Stated, cast
from emscli.planning.discovery.guesses import Guesses
from emscli.planning.discovery.roles import is_yes_or_no
from emscli.planning.discovery.run_order import strata_in_run_order
from emscli.planning.discovery.trial import Bench, Trial
from emscli.words import listing, quoted

_MOST_FACTORS = 24
_MOST_COVARIATES = 10
_MOST_LOST = 0.2  # of the rows, to the gaps in a column that nobody asked for


class Description:
    """What a table shows of its design.

    Args:
        survey: The table.
        stated: What the options say.
        repeats: (n,) The observations that each row stands for, if it is not one.

    Attributes:
        cast: The columns' roles.
        unused: For each factor or covariate that no model can take, why.
        rows: Those that have every value which the model needs.
        cells: The factors on those rows.
        plots_in_order: The whole plots that only the order of the rows shows.
        first_arrangement: How they are arranged, before any is left out for being confounded.
        trial: The proposal, with its df and denominators.
    """

    def __init__(self, survey: Survey, stated: Stated, repeats: Ints | None = None) -> None:
        self.survey, self.stated, self.is_summarised = survey, stated, repeats is not None
        self.cast = cast(survey, stated)
        self.unused: dict[str, str] = {}
        self._kept = self._rows_with_response()
        factors = self._usable(self._without_indicators(self.cast.having("factor")), stated.factors, _MOST_FACTORS)
        own = [
            name
            for name in self.cast.having("covariate")
            if name in stated.covariates or name not in self.cast.carriers
        ]
        own = self._without_second_clocks(own, factors)
        surface = self.cast.surface
        certain = [*stated.covariates, *(surface.variables if surface else ())]
        covariates = self._usable(own, certain, min(_MOST_COVARIATES, int(self._kept.sum()) // 3))
        self.rows = np.flatnonzero(self._kept)
        observed = self.rows if repeats is None else np.repeat(self.rows, repeats[self.rows])
        self.cells = self._cells(factors, observed)
        self.guesses = Guesses(self.cells, survey.columns, stated, covariates)
        numbers = [name for name in self.cast.responses if survey.columns[name].is_numeric and repeats is None]
        self.bench = Bench(
            survey=survey,
            rows=observed,
            response=next(iter(numbers), None),
            covariates=covariates,
            products=surface.products if surface else (),
        )
        assumed = self.guesses.assumptions
        self.plots_in_order = [] if assumed.strata else strata_in_run_order(Arrangement(self.cells, assumed))
        self.first_arrangement = Arrangement(self.cells, replace(assumed, strata=assumed.strata or self.plots_in_order))
        self.trial = self.try_out(self.first_arrangement)

    @property
    def arrangement(self) -> Arrangement:
        return self.trial.proposal.arrangement

    @property
    def strata(self) -> list[Factors]:
        """The plots in the model that have no column of their own."""
        return [term for term in self.trial.proposal.random if term in self.arrangement.assumed.strata]

    def _rows_with_response(self) -> Bools:
        columns = [self.survey.columns[name] for name in self.cast.responses]
        kept = np.any([_present(column, len(self.survey.lines)) for column in columns], axis=0)
        return kept if kept.any() else np.ones(len(self.survey.lines), dtype=bool)  # a sheet yet to be filled in

    def _without_indicators(self, factors: Sequence[str]) -> list[str]:
        """A column of 0 and 1 that marks one level of a time or a treatment adds nothing to it."""
        columns = self.survey.columns
        kinds = [name for name in factors if hint_of(name) in ("time", "treatment") and len(columns[name].counts) > 2]
        flags = [name for name in factors if is_yes_or_no(columns[name]) and name not in self.stated.factors]
        for flag, kind in product(flags, kinds):
            marks, levels = self._partition(flag), self._partition(kind)
            if marks.size == 2 and levels.refines(marks) and levels.classes_in(marks).min() == 1:
                self.unused[flag] = f"marks one level of {kind}"
        return [name for name in factors if name not in self.unused]

    def _without_second_clocks(self, covariates: Sequence[str], factors: Sequence[str]) -> list[str]:
        """The exact time of each visit would take from the visits nearly all of their sum of squares."""
        if self.cast.surface:
            return list(covariates)
        clocks = [name for name in covariates if may_be_time(name) and name not in self.stated.covariates]
        for clock, visit in product(clocks, filter(may_be_time, factors)):
            values, visits = self.survey.columns[clock].values, self._partition(visit)
            if values is not None and not np.isnan(values := values[self._kept]).any():
                means = np.bincount(visits.codes, values) / visits.counts
                if np.var(values - means[visits.codes]) < 0.05 * np.var(values):
                    self.unused[clock] = f"nearly the same as {visit}"
        return [name for name in covariates if name not in self.unused]

    def _partition(self, name: str) -> Partition:
        """The rows that are still kept, by the levels of a factor. Its gaps are one more level."""
        levels = self.survey.columns[name].levels
        codes = levels.codes.astype(np.intp) + 1 if levels else np.arange(len(self._kept))
        return Partition.of_codes(codes[self._kept])

    def _usable(self, names: Sequence[str], stated: Sequence[str], most: int) -> list[str]:
        """Those that cost few rows, and are not too many. The rows that lack them are dropped."""
        usable: list[str] = []
        for name in sorted(names, key=lambda name: (name not in stated, self.survey.columns[name].missing)):
            kept = self._kept & _present(self.survey.columns[name], len(self._kept))
            if name in stated and not kept.any():
                raise InputError(f"No row has a value in all of {listing(map(quoted, [*usable, name]))}. Check them.")
            if name not in stated and kept.sum() < (1 - _MOST_LOST) * self._kept.sum():
                self.unused[name] = "too many gaps"
            elif name not in stated and len(usable) >= most:
                self.unused[name] = "too many columns"
            else:
                usable.append(name)
                self._kept = kept
        return [name for name in names if name in usable]

    def _cells(self, factors: Sequence[str], rows: Ints) -> FileCells:
        partitions = {}
        for name in factors:
            levels = self.survey.columns[name].levels
            if levels and (partition := Partition.of_codes(levels.codes[rows].astype(np.intp))).size > 1:
                partitions[name] = partition
            else:
                self.unused[name] = "one level in the rows used"
        return FileCells(partitions, len(rows))

    def try_out(self, arrangement: Arrangement) -> Trial:
        """The proposal for one reading of the factors, with its response."""
        trial = self.bench.try_out(arrangement)
        return replace(trial, proposal=replace(trial.proposal, left=" ".join(self.response_words)))

    @property
    def response_words(self) -> list[str]:
        """The responses as a model spells them, with a range for several columns side by side."""
        responses, header = self.cast.responses, list(self.survey.columns)
        if len(responses) > 2 and header[header.index(responses[0]) :][: len(responses)] == list(responses):
            return [f"{spelled(responses[0])}--{spelled(responses[-1])}"]
        return list(map(spelled, responses))

    @property
    def is_binomial(self) -> bool:
        """Whether the response is yes or no, or a count out of some trials."""
        columns = [self.survey.columns[name] for name in self.cast.responses]
        is_binary = bool(columns) and all(is_yes_or_no(column) or not column.is_numeric for column in columns)
        return bool(self.cast.trials) or (is_binary and all(column.distinct == 2 for column in columns))


def _present(column: FileColumn, rows: int) -> Bools:
    if column.levels:
        return column.levels.codes >= 0
    return np.ones(rows, dtype=bool) if column.values is None else ~np.isnan(column.values)
