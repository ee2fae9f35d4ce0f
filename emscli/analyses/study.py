"""What every analysis of data starts and ends with: open, parse, read, then one section for each group and response."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from emscli import progress
from emscli.analyses.settings import Data, Settings
from emscli.data.accumulate import Needs, Part
from emscli.data.gather import MISSING, gather
from emscli.data.observations import Observations
from emscli.data.sources import Dialect, Stacking, open_sheet, words_of
from emscli.errors import EmscliError, InputError
from emscli.formula.expression import Expression
from emscli.formula.model import Roles, parse_model
from emscli.formula.names import Names, split_list
from emscli.formula.terms import Model
from emscli.report import Report, Section
from emscli.words import count, listing, quoted

Analysis = Callable[[Observations, Part], Section]


class Study:
    """Data whose header has been read. `texts` hold names that the header should have."""

    def __init__(self, data: Data, settings: Settings, texts: Sequence[str]) -> None:
        self.settings = settings
        options = [settings.weight or "", settings.stack or "", *split_list(settings.by), *split_list(settings.summary)]
        sheet = None if settings.sheet is None else str(settings.sheet)
        dialect = Dialect(settings.delimiter, settings.decimal, settings.encoding, sheet)
        self.sheet = open_sheet(data, dialect, words_of([*texts, *options]))
        self.inputs = [os.fspath(data)] if isinstance(data, str | os.PathLike) else []
        self._stacking = Stacking.parse(settings.stack, self.sheet) if settings.stack else None
        self.columns = self._stacking.names(self.sheet) if self._stacking else self.sheet.header
        self.parts: list[Part] = []

    def column(self, name: str, option: str) -> str:
        return Names(self.columns).find(name, option)

    def parse(self, text: str, roles: Roles | None = None, *, needs_response: bool = True) -> Model:
        """The model. Where no response is needed, one that the data lack is ignored."""
        new = self._stacking is not None or not needs_response
        model = parse_model(text, Names(self.columns), replace(roles or self.settings.roles, new_response=new))
        absent = list(dict.fromkeys(c for r in model.responses for c in r.columns if c not in self.columns))
        if needs_response and not model.responses:
            raise InputError(
                f"The model has no response. Put its column first, as in {quoted('y = ' + text.lstrip('=~ '))}."
            )
        if self._stacking and (len(absent) > 1 or (model.responses and not absent)):
            raise InputError("With --stack the response is one new name for the stacked values, as in 'score = time'.")
        if absent and not self._stacking:
            self.sheet.warnings.append(
                f"There is no column {quoted(absent[0])}; the layout is taken without a response."
            )
            return replace(model, responses=())
        return model

    def read(
        self,
        models: Sequence[Model],
        *,
        factors: Sequence[str] = (),
        extras: Mapping[str, str] | None = None,
        keep_rows: str = "",
        labelled: bool = False,
    ) -> None:
        """Read the rows that all the models can use. `keep_rows` names what needs them uncollapsed."""
        settings, responses = self.settings, models[0].responses
        by = list(dict.fromkeys(self.column(name, "--by") for name in split_list(settings.by)))
        used = {name for model in models for name in (*model.factors, *model.covariates)}
        if both := [name for name in by if name in used or any(name in response.columns for response in responses)]:
            raise InputError(f"{quoted(both[0])} is in --by and in the model, where it could not vary. Keep it in one.")
        if "response" in by and len(responses) > 1:
            raise InputError("With several responses, a --by column cannot be named 'response'. Rename it.")
        needs = Needs(
            responses,
            list(dict.fromkeys([*(name for model in models for name in model.factors), *factors])),
            {name: value for model in models for name, value in model.covariates.items()},
            list(dict.fromkeys(term.monomial for model in models for term in model.terms)),
            frozenset().union(*(model.assumed for model in models)),
            self.column(settings.weight, "--weight") if settings.weight else None,
            self._summary(responses, keep_rows),
            by,
            extras or {},
            settings.order == "data",
            bool(keep_rows),
            labelled,
        )
        if self._stacking:
            new = [column for response in responses for column in response.columns if column not in self.columns]
            self.sheet = self._stacking.apply(self.sheet, new[0] if new else "")
        self.parts = gather(self.sheet, needs, MISSING if settings.na is None else split_list(settings.na))

    def _summary(self, responses: Sequence[Expression], keep_rows: str) -> list[str]:
        columns = [self.column(name, "--summary") for name in split_list(self.settings.summary)]
        if not columns:
            return []
        if len(set(columns)) != 2 or len(columns) != 2:
            raise InputError("--summary needs two columns, the count and the standard deviation, as in n,sd.")
        conflict = keep_rows or ("--weight" if self.settings.weight else "--stack" if self._stacking else "")
        if conflict or len(responses) > 1 or not all(response.is_column for response in responses):
            reason = conflict or ("A second response" if len(responses) > 1 else "A transformed response")
            raise InputError(
                f"{reason} needs the single observations, which --summary does not have. Drop one of them."
            )
        return columns

    def run(self, command: str, model: str, main_table: str, analyse: Analysis) -> Report:
        """Analyse each part. Among several, one that fails does not stop the others."""
        sections: list[Section] = []
        for part in self.parts:
            if len(self.parts) > 1:
                progress.advance(progress.BATCH, len(sections), len(self.parts))
            try:
                if isinstance(part.data, InputError):
                    raise part.data
                section = analyse(part.data, part)
            except EmscliError as error:
                if not part.key:
                    raise type(error)("\n".join([str(error), *part.warnings])) from None
                section = Section(error=str(error), status=error.status)
            sections.append(replace(section, key=part.key, warnings=[*part.warnings, *section.warnings]))
        return Report(command, model, sections, main_table, self.sheet.warnings, self.inputs)


def describe(model: Model, data: Observations, part: Part) -> list[tuple[str, str]]:
    """The rows used, and each variable with its role and levels."""
    used = f"{data.size:,} used of {part.rows_read:,} read"
    facts = [
        (
            "Rows",
            used if data.size <= part.rows_read else f"{part.rows_read:,} cells, of {count(data.size, 'observation')}",
        )
    ]
    for name in model.factors:
        labels, outer = data.factors[name].labels, [f for f in model.factors if f in model.ancestors[name]]
        role = "random" if name in model.random_factors else "fixed"
        within = f", within {listing(outer)}" if outer else ""
        shown = labels if len(labels) <= 12 else [*labels[:4], "...", labels[-1]]
        facts.append((name, f"{role}{within}, {count(len(labels), 'level')}: {', '.join(shown)}"))
    return facts + [(name, f"covariate, mean {data.covariate_mean(name):.6g}") for name in model.covariates]
