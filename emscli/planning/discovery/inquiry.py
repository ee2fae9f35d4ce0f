"""What `describe` was asked: its options, the file that they read, and the same options spelt for the next command."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emscli import limits
from emscli.arrays import Bools, Ints
from emscli.data.losses import Tally
from emscli.data.partition import Partition
from emscli.data.readers.dialect import ROW
from emscli.data.survey import Survey
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.fitting.study import Study
from emscli.formula.lookup import parse_effect
from emscli.formula.names import spelled, split_list
from emscli.formula.values import texts_of
from emscli.options import Data, InputOptions
from emscli.planning.discovery.cast import Stated
from emscli.planning.discovery.description import Description
from emscli.planning.discovery.roles import could_be_ids
from emscli.planning.shell import shell_word
from emscli.words import count, listing, quoted

_MOST_GROUPS = 200
_MOST_SUMMARISED = 5_000_000


class Inquiry:
    """A file, read whole.

    Attributes:
        stated: The roles that the options give.
        survey: Every column.
    """

    def __init__(self, data: Data, options: Mapping[str, Any]) -> None:
        self._options, settings = options, Settings.of(options)
        roles, responses = settings.roles, split_list(options.get("response"))
        self.study = study = Study(data, settings, [*responses, *roles.random, *roles.classes, *roles.covariates])
        self._by = self._columns(settings.reading.by, "--by")
        self._summary = self._columns(settings.reading.summary, "--summary")
        if len(set(self._summary)) not in (0, 2):
            raise InputError("--summary needs two columns, the count and the standard deviation, as in n,sd.")
        values = self._name_of_stacked_values(responses) if study.stacking else ""
        effects = [parse_effect(item, study.names, "--random") for item in roles.random]
        is_term = [bool(effect.nested or len(effect.crossed) > 1) for effect in effects]
        stated = Stated(
            responses=[values] if values else self._columns(responses, "--response"),
            classes=self._columns(roles.classes, "--class"),
            covariates=self._columns(roles.covariates, "--covariate"),
            random=[effect.crossed[0] for effect, term in zip(effects, is_term) if not term],
            random_terms=[(effect.crossed, effect.nested) for effect, term in zip(effects, is_term) if term],
            aside=[*self._by, *self._summary],
        )
        wanted = [*stated.responses, *stated.covariates, *self._summary]
        if both := [name for name in stated.aside if name in (*stated.factors, *stated.responses, *stated.covariates)]:
            raise InputError(
                f"{quoted(both[0])} is in --by or --summary, and another option gives it a role. Keep one."
            )
        self.survey = study.survey(values, factors=[*stated.factors, *self._by], wanted=wanted)
        if absent := [name for name in (*wanted, *stated.factors, *self._by) if name not in self.survey.columns]:
            raise InputError(f"{quoted(absent[0])} is in --stack, and another option gives it a role. Keep one.")
        self.stated = self._with_wide_row(stated) if study.stacking else stated

    def _columns(self, items: Sequence[str], option: str) -> list[str]:
        return list(dict.fromkeys(name for item in items for name in self.study.names.find_several(item, option)))

    def _name_of_stacked_values(self, responses: Sequence[str]) -> str:
        names = self.study.names
        if not responses:
            return next(name for name in ("y", "value", "stacked_value") if not names.matches(name))
        if len(responses) > 1 or names.matches(responses[0].strip("`")):
            raise InputError("With --stack, --response is one new name for the stacked values, such as score.")
        return responses[0].strip("`")

    def _with_wide_row(self, stated: Stated) -> Stated:
        """The wide rows are subjects. A column of the file that tells them apart stands for their numbers."""
        columns, stacking = self.survey.columns, self.study.stacking
        wide_rows, names = Partition.of_codes(self.survey.lines), list(columns)
        if stacking is None:
            return stated
        numbers = ROW if ROW not in self.study.sheet.header[:-3] and ROW in columns else None
        for name in names[: names.index(stacking.factor)]:
            column = columns[name]
            if column.levels and column.distinct == wide_rows.size and wide_rows.fixes(column.levels.codes):
                if name in stated.covariates or not (name == numbers or could_be_ids(column)):
                    continue
                aside = [numbers] if numbers and numbers not in (name, *stated.factors) else []
                return replace(stated, wide_row=name, aside=[*stated.aside, *aside])
        return stated

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.survey.sheet.warnings, *self.survey.warnings, *self._ungrouped()]))

    def _ungrouped(self) -> Iterator[str]:
        """The warning of the rows that are in no group of --by."""
        lost = Tally()
        lost.add(self.survey.lines[~self._is_grouped])
        if lost.rows:
            columns = listing((quoted(name) for name in self._by if self.survey.columns[name].missing), last="or")
            places = lost.places(self.survey.sheet.unit)
            yield f"Dropped {count(lost.rows, 'row')} for missing values in {columns}: {places}."

    @property
    def _is_grouped(self) -> Bools:
        """(n,) Whether a row has a value in every column of --by."""
        grouped = np.ones(len(self.survey.lines), dtype=bool)
        for name in self._by:
            if levels := self.survey.columns[name].levels:
                grouped &= levels.codes >= 0
        return grouped

    def descriptions(self) -> Iterator[tuple[dict[str, str], Description]]:
        """The design of each group of --by, or of the whole file."""
        for key, survey in self._groups():
            yield key, Description(survey, self.stated, self._repeats(survey))

    def _groups(self) -> Iterator[tuple[dict[str, str], Survey]]:
        factors = {name: levels for name in self._by if (levels := self.survey.columns[name].levels)}
        if not factors:
            yield {}, self.survey
            return
        rows = np.flatnonzero(self._is_grouped)
        if not len(rows):
            raise InputError("No row has a value in every column of --by. Check them.")
        groups = Partition.product((Partition.of_codes(each.codes[rows]) for each in factors.values()), len(rows))
        limits.require(groups.size, _MOST_GROUPS, "--by makes {} groups to describe", "Pick some with --where.")
        for group, first in enumerate(rows[groups.first].tolist()):
            key = {name: levels.labels[levels.codes[first]] for name, levels in factors.items()}
            yield key, replace(self.survey.take(rows[groups.codes == group]), rows_read=int(groups.counts[group]))

    def _repeats(self, survey: Survey) -> Ints | None:
        """Under --summary, the observations that each row stands for."""
        if not self._summary:
            return None
        column = survey.columns[self._summary[0]]
        if column.values is None or column.missing or not column.is_whole or column.values.min() < 1:
            raise InputError(f"In --summary, the counts in {quoted(column.name)} must be whole numbers above 0.")
        cure = "Leave out --summary, and describe the cells."
        limits.require(float(column.values.sum()), _MOST_SUMMARISED, "The counts come to {} observations", cure)
        return column.values.astype(np.intp)

    @property
    def path(self) -> str:
        """The file, as a word of a command line. A frame has none."""
        (path,) = self.study.inputs or ["DATA"]
        return shell_word(f"./{path}" if path.startswith("-") and path != "-" else path)

    def reading_words(self, key: Mapping[str, str]) -> list[str]:
        """The options that read these rows again. A group of --by is picked by --where."""
        words = []
        for name in InputOptions.__annotations__:
            value = self._options.get(name)
            if name == "by" or value is None:
                continue
            if isinstance(value, Mapping):
                value = [f"{spelled(str(each))}={','.join(texts_of(given))}" for each, given in value.items()]
            texts = [",".join(texts_of(value))] if name in ("summary", "header", "na") else texts_of(value)
            words += [word for text in texts for word in (f"--{name}", shell_word(text))]
        if key:
            words += ["--where", shell_word(" and ".join(_condition(*each) for each in key.items()))]
        return words


def _condition(name: str, label: str) -> str:
    """That a column has this level. Within quotes, the quote is doubled."""
    quote = '"' if "'" in label else "'"
    return f"{spelled(name)} = {quote}{label.replace(quote, 2 * quote)}{quote}"
