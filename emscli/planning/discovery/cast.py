"""The columns that a model is to use: its response, trials and covariates, by their roles and by the options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.data.partition import are_even
from emscli.data.survey import FileColumn, Survey
from emscli.data.vocabulary import UNITS, head_word, hint_of, words_in
from emscli.errors import InputError
from emscli.planning.discovery.roles import OUTCOMES, ColumnRole, apparent_roles, carriers_of, is_yes_or_no, stem_of
from emscli.planning.discovery.surfaces import SurfaceRuns, find_surface
from emscli.words import quoted


@dataclass(frozen=True, kw_only=True)
class Stated:
    """What the options say. Each list holds columns, as the file spells them.

    Attributes:
        random_terms: The items of --random that have several factors, each as (crossed, nested).
        aside: The columns of --by and --summary, which no model uses.
        wide_row: Under --stack, the column that numbers the wide rows.
    """

    responses: Sequence[str] = ()
    classes: Sequence[str] = ()
    covariates: Sequence[str] = ()
    random: Sequence[str] = ()
    random_terms: Sequence[tuple[Sequence[str], Sequence[str]]] = ()
    aside: Sequence[str] = ()
    wide_row: str | None = None

    @property
    def factors(self) -> list[str]:
        in_terms = [name for crossed, nested in self.random_terms for name in (*crossed, *nested)]
        return list(dict.fromkeys([*self.classes, *self.random, *in_terms]))


@dataclass(frozen=True, kw_only=True)
class Cast:
    """The roles of all columns.

    Attributes:
        responses: Those that the proposal analyses; other columns may have the role too.
        trials: The column that the response is a count out of, if there seems to be one.
        carriers: For each covariate that is constant within the levels of a factor, that factor.
        surface: The covariates that were set about a centre, if some were.
    """

    roles: Mapping[str, ColumnRole]
    responses: Sequence[str]
    trials: str | None
    carriers: Mapping[str, str]
    surface: SurfaceRuns | None

    def having(self, role: ColumnRole) -> list[str]:
        return [name for name, own in self.roles.items() if own == role]


def cast(survey: Survey, stated: Stated) -> Cast:
    """Give every column its role.

    Raises:
        InputError: If the options give a column two roles, or one that its values rule out.
    """
    _require_possible(survey, stated)
    columns, roles = survey.columns, _with_stated_factors(survey, apparent_roles(survey, stated.aside), stated)
    unclaimed = [name for name in roles if name not in (*stated.factors, *stated.responses)]
    surface = find_surface([columns[name] for name in unclaimed if hint_of(name) not in (*UNITS, "id", "replicate")])
    covariates = [*stated.covariates, *(surface.variables if surface else ())]
    roles |= dict.fromkeys(covariates, "covariate")
    roles |= dict.fromkeys(stated.responses, "response")
    free = [name for name in roles if name not in (*stated.factors, *covariates, stated.wide_row)]
    measured = [name for name in free if roles[name] == "response"]
    carriers = carriers_of(survey, [*measured, *stated.covariates], [name for name in roles if roles[name] == "factor"])
    candidates = [name for name in measured if name not in carriers]
    responses = list(stated.responses) or _responses(survey, candidates, [n for n in free if roles[n] == "factor"])
    trials = _trials(survey, responses, free)
    others = [name for name in measured if name not in responses]
    is_regression = "factor" not in (role for name, role in roles.items() if name not in (*responses, trials))
    for name in others:
        if name in carriers or (not covariates and _explains(name, responses, stated, list(roles), is_regression)):
            roles[name] = "covariate"
    roles |= dict.fromkeys(responses, "response")
    if trials:
        roles[trials] = "response"
    return Cast(roles=roles, responses=responses, trials=trials, carriers=carriers, surface=surface)


def _with_stated_factors(survey: Survey, apparent: Mapping[str, ColumnRole], stated: Stated) -> dict[str, ColumnRole]:
    roles = dict(apparent)
    for name in roles:
        column = survey.columns[name]
        if stated.classes and roles[name] == "factor" and column.is_numeric:
            roles[name] = "response"  # as elsewhere, --class lists all the factors that are numbers
        if name in (*stated.factors, stated.wide_row) and roles[name] != "constant":
            roles[name] = "id" if column.distinct == len(survey.lines) - column.missing else "factor"
    return roles


def _require_possible(survey: Survey, stated: Stated) -> None:
    options = {"--response": stated.responses, "--covariate": stated.covariates}
    for option, names in options.items():
        for name in names:
            column = survey.columns[name]
            if name in stated.factors or (option == "--response" and name in stated.covariates):
                raise InputError(f"{quoted(name)} is in {option}, and another option gives it another role. Keep one.")
            if not column.is_numeric and not (option == "--response" and column.distinct == 2):
                raise InputError(f"{option} names {quoted(name)}, which does not hold numbers. Name another column.")


def _responses(survey: Survey, measured: Sequence[str], factors: Sequence[str]) -> list[str]:
    """The likeliest response, or all of a series such as gene1, gene2, ..."""
    uneven = [name for name in factors if not are_even(survey.columns[name].counts)]
    binary = [name for name in factors if survey.columns[name].distinct == 2]
    for hint in OUTCOMES:
        named = [name for name in measured if hint_of(name) == hint]
        if not named and (hint == "response" or not measured):
            named = [name for name in binary if hint_of(name) == hint]
        if not named and not measured and hint == "response":
            named = [name for name in factors if hint_of(name) == hint and survey.columns[name].is_numeric]
        if named:
            return _series(named[-1], measured)
    plausible = [name for name in measured if hint_of(name) not in ("covariate", "total", "treatment", "time")]
    series = _series(measured[-1], measured) if measured else []
    if len(series) > 1 and hint_of(series[0]) != "covariate":
        return series
    last = survey.columns[list(survey.columns)[-1]]
    if last.name in measured and _is_time_taken(last):
        return [last.name]
    if plausible:
        return _series(plausible[-1], measured)
    # A score with few values looks like a factor, but nobody planned how often each would occur.
    if is_yes_or_no(last) and np.ptp(last.counts) > 2 + 0.02 * len(survey.lines):
        uneven.append(last.name)
    is_score = is_yes_or_no(last) or (last.is_numeric and len(last.counts) > 2)
    is_duration = head_word(last.name) == "time" and len(last.counts) > 5
    if is_score and last.name in uneven and (is_duration or not hint_of(last.name)) and len(survey.columns) > 1:
        return [last.name]
    return list(measured[-1:])


def _is_time_taken(column: FileColumn) -> bool:
    """Whether a column called time is a duration. The times of a series mostly rise from one row to the next."""
    if head_word(column.name) != "time" or column.values is None or len(column.values) < 10:
        return False
    is_varied = column.distinct is None or column.distinct > 0.25 * len(column.values)
    return is_varied and bool(0.35 < np.mean(np.diff(column.values) > 0) < 0.6)


def _series(name: str, measured: Sequence[str]) -> list[str]:
    stem = stem_of(name)
    return [other for other in measured if stem and stem_of(other) == stem] or [name]


def _trials(survey: Survey, responses: Sequence[str], free: Sequence[str]) -> str | None:
    counted = survey.columns[responses[0]] if len(responses) == 1 else None
    if counted is None or counted.values is None or not counted.is_whole or np.nanmin(counted.values) < 0:
        return None
    for name in free:
        column = survey.columns[name]
        if name == counted.name or hint_of(name) != "total" or not column.is_whole or column.values is None:
            continue
        if not (counted.values > column.values).any() and np.nanmin(column.values) > 0 and counted.distinct != 2:
            return name
    return None


def _explains(name: str, responses: Sequence[str], stated: Stated, header: Sequence[str], is_regression: bool) -> bool:
    """Whether a measurement that is not analysed is a covariate. Adjusting for another outcome would bias the tests."""
    hint = hint_of(name)
    if not responses:
        return True
    if stem_of(name) and stem_of(name) == stem_of(responses[0]):
        return False
    is_before = name.lower().replace("pre", "post", 1) == responses[0].lower()
    if is_before or hint in ("covariate", "treatment", "time"):
        return True
    if len(responses) > 1:
        return False
    if is_regression or hint_of(responses[0]) == "response":
        return True
    is_akin = hint in OUTCOMES or set(words_in(name)) & set(words_in(responses[0]))
    return bool(stated.responses) and not is_akin and header.index(name) < header.index(responses[0])
