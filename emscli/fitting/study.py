"""What every analysis of data starts with: open the file, parse the models, and read the rows that they need."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING

from emscli import limits
from emscli.data.bundles import Bundle
from emscli.data.gather import gather, missing_markers
from emscli.data.known_covariance import KnownCovariance
from emscli.data.levels import LevelReader, level_values
from emscli.data.needs import Columns, Needs
from emscli.data.observations import Observations
from emscli.data.readers.dialect import words_of
from emscli.data.readers.registry import open_sheet
from emscli.data.sheet import Sheet
from emscli.data.stacking import Stacking
from emscli.data.subsamples import SubsampleWatch
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.formula.derived import parse_condition, parse_definitions, parse_quantity
from emscli.formula.expression import Expression
from emscli.formula.model import Model
from emscli.formula.names import Names
from emscli.formula.parse import parse_model
from emscli.formula.roles import Roles
from emscli.options import Data
from emscli.words import quoted

if TYPE_CHECKING:
    from emscli.data.survey import Survey


@dataclass(frozen=True)
class Sample:
    """The rows of one group and response. `rows_read` counts those that were left out too.

    For an analysis that takes a matrix, the rows may hold k responses. `response` and `key` are then the first one's.
    """

    rows: Observations
    response: Expression | None
    rows_read: int
    sheet: Sheet
    key: Mapping[str, str] = field(default_factory=dict)

    @property
    def response_name(self) -> str:
        return self.response.name if self.response else ""


class Study:
    """Data whose header has been read. `parse` gives the models, and `read` then fills `bundles`.

    Args:
        data: A path, a frame or an open sheet.
        settings: The options.
        texts: The models as typed. The names in them help to find the header.

    Attributes:
        models: Those that the rows were read for.
        bundles: The data of each group, with the responses that have the same rows together.
        subsamples: The unused columns that may mark units, once the rows are read.
        header: The options that change which numbers are analysed, for the head of the report.
    """

    def __init__(self, data: Data | Sheet, settings: Settings, texts: Sequence[str]) -> None:
        self.settings, reading = settings, settings.reading
        dialect = replace(reading.dialect, hints=words_of([*texts, *settings.naming_columns]))
        self.sheet = data if isinstance(data, Sheet) else open_sheet(data, dialect)
        self.inputs = [os.fspath(data)] if isinstance(data, str | os.PathLike) else []
        self._missing = missing_markers(reading.na)
        self._known = (
            None if settings.error_covariance is None else KnownCovariance(settings.error_covariance, self.sheet)
        )
        self.inputs += [self._known.path] if self._known and self._known.path else []
        self._stacking = Stacking.parse(reading.stack, reading.definitions, self.sheet) if reading.stack else None
        if self._stacking:
            self._in_file, self._definitions = self._stacking.names, self._stacking.definitions
        else:
            self._in_file = self.sheet.header
            self._definitions = parse_definitions(reading.definitions, Names(self._in_file, advice=self.sheet.advice))
        stacked = self._stacking is not None
        self._conditions = [parse_condition(text, self.names, may_be_new=stacked) for text in reading.conditions]
        self.models: Sequence[Model] = ()
        self.header: dict[str, str] = {}
        self.bundles: list[Bundle] = []

    @property
    def names(self) -> Names:
        """The columns of the file and of --define."""
        return Names([*self._in_file, *self._definitions], definitions=self._definitions, advice=self.sheet.advice)

    @property
    def stacking(self) -> Stacking | None:
        return self._stacking

    def column(self, name: str, option: str) -> str:
        """The column that an option names, as the file spells it."""
        return self.names.find(name, option)

    def quantity(self, text: str, option: str) -> Expression:
        """The column, or the arithmetic on columns, that an option gives."""
        return parse_quantity(text, self.names, option)

    def parse(self, text: str, roles: Roles | None = None, *, needs_response: bool = True) -> Model:
        """The model. Where no response is needed, one that the data lack is ignored."""
        new = self._stacking is not None or not needs_response
        roles = replace(
            roles or self.settings.roles,
            new_response=new,
            holds_numbers=self._holds_numbers,
            holds_labels=lambda name: not self._holds_numbers(name),
        )
        model = parse_model(text, self.names, roles)
        if needs_response and not model.responses:
            raise InputError(
                f"The model has no response. Put its column first, as in {quoted('y = ' + text.lstrip('=~ '))}."
            )
        if self.settings.offset:
            model = replace(model, offsets=(*model.offsets, self.quantity(self.settings.offset, "--offset")))
        absent = self._new_names(model.responses)
        if absent and not self._stacking:
            self.sheet.warnings.append(
                f"There is no column {quoted(absent[0])}; the layout is taken without a response."
            )
            return replace(model, responses=())
        return model

    def _new_names(self, expressions: Sequence[Expression]) -> list[str]:
        known = set(self._in_file)
        return list(dict.fromkeys(name for each in expressions for name in each.file_columns if name not in known))

    def _holds_numbers(self, name: str) -> bool:
        """Whether a column's first rows are all numbers, as R would have it."""
        column = self.names.expression(name).unwrapped
        if not column.is_column:
            return column.kind == "number"
        if self._stacking and column.name == self._stacking.factor:
            return level_values(self._stacking.labels) is not None
        if column.name not in self.sheet.header:
            return column.name in self._in_file  # the number of a wide row
        first = next(self.sheet.blocks, None)
        if first is None:
            return False
        self.sheet.blocks = chain([first], self.sheet.blocks)
        reader = LevelReader(column.name, self.sheet, self._missing)
        reader.read(first.column(self.sheet.position(column.name)))
        return level_values(reader.labels) is not None

    def read(
        self,
        models: Sequence[Model],
        *,
        factors: Sequence[str] = (),
        extras: Mapping[str, Expression] | None = None,
        keep_rows: str = "",
        labelled: bool = False,
        thorough: bool = False,
        joint: bool = False,
    ) -> None:
        """Read the rows that all the models can use.

        Args:
            models: They share their responses.
            factors: Further columns to read as levels.
            extras: Further numbers to keep for each row, by role. One called `offset` is not taken off the response.
            keep_rows: The option that needs the rows uncollapsed, if any does.
            labelled: Whether the response is read as levels.
            thorough: Whether every unused column is searched for units, whatever that costs.
            joint: Whether several responses are also wanted together, on the rows that are complete for all.
        """
        settings, extras = self.settings, extras or {}
        responses = list(dict.fromkeys(models[0].responses))
        variables = {name: model.variables[name] for model in models for name in model.factors}
        variables |= {name: self.names.expression(name) for name in factors if name not in variables}
        by = self._groups(models)
        needs = Needs(
            responses=responses,
            factors=variables,
            covariates={name: value for model in models for name, value in model.covariates.items()},
            monomials=list(dict.fromkeys(term.monomial for model in models for term in model.all_terms)),
            assumed=frozenset().union(*(model.assumed for model in models)),
            weight=self.quantity(settings.weight, "--weight") if settings.weight else None,
            offset=None if "offset" in extras else total_offset(models),
            summary=self._summary(responses, keep_rows),
            extras=extras,
            by=by,
            where=self._conditions,
            orders=self._orders({**variables, **by, **{each.name: each for each in responses if labelled}}),
            stacked={self._stacking.factor: self._stacking.labels} if self._stacking else {},
            data_order=settings.reading.data_order,
            keep_rows=bool(keep_rows or self._known),
            labelled=labelled,
            joint=joint and len(responses) > 1,
        )
        if needs.joint:
            limits.require(len(responses), limits.JOINT_RESPONSES, "MANOVA is asked of {} responses", "Use fewer.")
        self.models, self.header = models, self._describe_options(needs)
        self.sheet.warnings += dict.fromkeys(warning for model in models for warning in model.warnings)
        if self._stacking:
            self.sheet = self._stacking.apply(self.sheet, responses, needs.all_columns, self._missing)
        self.subsamples = SubsampleWatch(self.sheet, needs, models[0], self._missing, thorough=thorough)
        self.bundles = gather(self.sheet, needs, self._missing, self.subsamples)
        if self._known:
            self._known.require_size()

    def survey(self, values: str, *, factors: Collection[str], wanted: Collection[str]) -> Survey:
        """Read every column, in place of those of a model. `values` names the stacked values, if there are any."""
        from emscli.data.survey import survey

        variables = {name: self.names.expression(name) for name in self.names.names}
        if self._stacking:
            self.sheet = self._stacking.apply(self.sheet, [], Columns.of([Expression(values)], []), self._missing)
            variables = {name: each for name, each in variables.items() if name not in self._stacking.labels}
            variables.setdefault(values, Expression(values))
        self.header = self._describe_rows()
        return survey(self.sheet, variables, self._conditions, self._missing, factors=factors, wanted=wanted)

    def _groups(self, models: Sequence[Model]) -> dict[str, Expression]:
        """The columns of --by."""
        names = [self.column(name, "--by") for name in self.settings.reading.by]
        by, responses = {name: self.names.expression(name) for name in names}, models[0].responses
        used = {name for model in models for name in (*model.factors, *model.covariates)}
        if both := [name for name in by if name in used or any(name in response.columns for response in responses)]:
            raise InputError(f"{quoted(both[0])} is in --by and in the model, where it could not vary. Keep it in one.")
        if "response" in by and len(responses) > 1:
            raise InputError("With several responses, a --by column cannot be named 'response'. Rename it.")
        if pooled := [name for name, variable in by.items() if variable.needs_all_rows]:
            reason = "it is computed from the rows of each group"
            raise InputError(f"{quoted(pooled[0])} cannot be in --by: {reason}. Define it with plain numbers.")
        return by

    def _orders(self, factors: Mapping[str, Expression]) -> dict[str, Sequence[str]]:
        """The lists of --order NAME=..., by the name of each factor that they apply to."""
        orders: dict[str, Sequence[str]] = {}
        for typed, labels in self.settings.reading.level_orders.items():
            name = Names(dict.fromkeys([*factors, *self.names.names])).find(typed, "--order")
            meant = [each for each in factors if each in (name, f"factor({name})")]
            if not meant:
                self.sheet.warnings.append(f"--order for {quoted(name)} has no effect: it is not a factor here.")
            orders |= dict.fromkeys(meant, labels)
        return orders

    def _summary(self, responses: Sequence[Expression], keep_rows: str) -> list[Expression]:
        columns = [self.column(name, "--summary") for name in self.settings.reading.summary]
        if not columns:
            return []
        if len(set(columns)) != 2 or len(columns) != 2:
            raise InputError("--summary needs two columns, the count and the standard deviation, as in n,sd.")
        conflicts = {
            keep_rows: bool(keep_rows),
            "--weight": bool(self.settings.weight),
            "--stack": bool(self._stacking),
            "A second response": len(responses) > 1,
            "A transformed response": not all(response.unwrapped.is_column for response in responses),
        }
        for reason, holds in conflicts.items():
            if holds:
                cure = "Drop one of them."
                raise InputError(f"{reason} needs the single observations, which --summary does not have. {cure}")
        return [self.names.expression(name) for name in columns]

    def _describe_rows(self) -> dict[str, str]:
        conditions = self.settings.reading.conditions
        header = {
            "Where": " and ".join(f"({text})" if len(conditions) > 1 else text for text in conditions),
            "Defined": "; ".join(self.settings.reading.definitions),
        }
        return {name: text for name, text in header.items() if text}

    def _describe_options(self, needs: Needs) -> dict[str, str]:
        offset = needs.offset or needs.extras.get("offset")
        trials = needs.extras.get("trials")
        header = {
            **self._describe_rows(),
            "Weight": needs.weight.name if needs.weight else "",
            "Errors": f"covariance proportional to {self._known.name}" if self._known else "",
            "Trials": trials.name if trials else "",
            "Offset": offset.name if offset else "",
        }
        return {name: text for name, text in header.items() if text}

    @property
    def analyses(self) -> int:
        """How many analyses the groups and responses make."""
        return sum(len(bundle.places) for bundle in self.bundles)

    def sample(self, bundle: Bundle, column: int | None = None) -> Sample:
        """One response of a bundle, or else all as a matrix. Raises the error that spoils them, if one does."""
        if isinstance(bundle.data, InputError):
            raise bundle.data
        rows = bundle.data if column is None else bundle.data.response(column)
        if self._known:
            rows = self._known.attached_to(rows)
        return Sample(rows, bundle.responses[column or 0], bundle.rows_read, self.sheet, bundle.keys[column or 0])


def total_offset(models: Sequence[Model]) -> Expression | None:
    """The sum of the offsets, which all the models must share."""
    offsets = models[0].offsets
    if any(set(model.offsets) != set(offsets) for model in models):
        raise InputError("The models have different offsets, so they cannot be compared. Give them the same one.")
    total = offsets[0] if offsets else None
    for offset in offsets[1:]:
        if total:
            total = Expression(f"{total.name} + {offset.name}", "number", "add", (total, offset))
    return total
