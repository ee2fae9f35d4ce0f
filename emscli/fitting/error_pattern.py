"""From --repeated, --subject, --cov and --unequal to the covariance of the errors."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from emscli import limits
from emscli.data.observations import Factor, Observations
from emscli.data.order import natural_key
from emscli.data.partition import Partition
from emscli.data.sheet import Sheet
from emscli.data.times import Timeline, timeline
from emscli.errors import InputError
from emscli.fitting.specification import ErrorPattern
from emscli.formula.model import Model
from emscli.likelihood.repeated import Repeated, Schedule
from emscli.likelihood.residuals import ErrorModel, Independent
from emscli.likelihood.structures import STRUCTURES, OverTimes, Times
from emscli.report import Fact
from emscli.words import count, listing, quoted

_LISTED_TIMES = 30


@dataclass(frozen=True)
class Patterned:
    """The errors of some rows, which are in the order that the errors need."""

    rows: Observations
    errors: ErrorModel
    facts: list[Fact] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def patterned(model: Model, rows: Observations, pattern: ErrorPattern, sheet: Sheet) -> Patterned:
    """The errors that the options describe.

    Raises:
        InputError: If the rows do not fit the description, as when a subject has two rows for one time.
    """
    if pattern.time and pattern.structure:
        found = _repeated(model, rows, pattern, sheet)
    elif rows.covariance is not None:
        from emscli.likelihood.known import Known

        found = Patterned(rows, Known(rows.covariance))
    else:
        found = Patterned(rows, Independent(rows, _groups(rows, pattern)))
    if pattern.unequal:
        found.facts.append(("Unequal", f"the errors have their own variance in each {pattern.unequal}"))
    return found


def _groups(rows: Observations, pattern: ErrorPattern) -> Factor:
    return rows.factors[pattern.unequal] if pattern.unequal else Factor([""], np.zeros(len(rows.y), dtype=np.intp))


def _repeated(model: Model, rows: Observations, pattern: ErrorPattern, sheet: Sheet) -> Patterned:
    name, cov = str(pattern.time), str(pattern.structure)
    structure, factor = STRUCTURES[cov], rows.factors[name]
    times, warnings = Timeline(factor.labels, None, certain=True), []
    if structure.pattern.uses_lags:
        # Their order in the file is no guide, since the first subject may miss one.
        times = timeline(sorted(factor.labels, key=natural_key), factor.typed_order)
        if structure.pattern.is_continuous:
            warnings = _distance_warnings(times, name, cov)
        else:
            warnings = _lag_warnings(times, name, cov)
    place = {label: k for k, label in enumerate(times.labels)}
    places = np.array([place[label] for label in factor.labels])[factor.codes]
    subjects = rows.grouping(pattern.subject).codes
    order = np.lexsort((places, subjects))
    rows = rows.take(order)
    visits = Schedule(subjects[order], places[order], _groups(rows, pattern))
    _require_single_rows(model, rows, visits, pattern, sheet)
    _require_whole_subjects(rows, visits, pattern)
    errors = Repeated(_over_times(cov, times, visits, name), visits)
    shown = times.labels if len(place) <= _LISTED_TIMES else [*times.labels[:4], "...", times.labels[-1]]
    within = f"{structure.title} ({cov}) within {count(visits.subjects[-1] + 1, 'subject')}"
    return Patterned(rows, errors, [("Errors", within), ("Times", ", ".join(shown))], warnings)


def _lag_warnings(times: Timeline, name: str, cov: str) -> list[str]:
    if not times.certain and len(times.labels) > 2:
        return [
            f"The labels of {name} do not settle the order of the times, so {cov} counts lags in this one: "
            f'{", ".join(times.labels)}. Give the true order as --order "{name}=FIRST,SECOND,...".'
        ]
    if times.is_uneven:
        uneven = f"The times ({listing(times.labels)}) are unevenly spaced, but {cov} takes each step as one lag."
        return [f"{uneven} --cov car1 uses their distances." if cov == "ar1" else uneven]
    return []


def _distance_warnings(times: Timeline, name: str, cov: str) -> list[str]:
    """Refuse times that have no distances, and show those that are a guess."""
    if times.values is None or list(times.values) not in (sorted(times.values), sorted(times.values, reverse=True)):
        raise InputError(
            f"--cov {cov} needs the distances between the times, and {name} ({listing(times.labels)}) does not give "
            "them in its order. Name a column of numbers or dates in --repeated, or count lags with --cov ar1."
        )
    if times.certain:
        return []
    read = listing(f"{label} = {value:g}" for label, value in times.scores.items())
    return [f"The labels of {name} do not settle the times, so {cov} takes them as {read}."]


def _over_times(cov: str, times: Timeline, visits: Schedule, name: str) -> OverTimes:
    structure = STRUCTURES[cov]
    if len(times.labels) < 2:
        raise InputError(f"--repeated needs two or more times, and {quoted(name)} has one. Leave it out.")
    if structure.pattern.is_continuous:
        values = np.abs(np.array(times.values) - np.array(times.values)[0])
        steps = np.diff(values[visits.times])[np.diff(visits.subjects) == 0]
        return OverTimes(structure, Times(times.labels, values, steps))
    cure = "Check that --repeated names the visit. For dates or measured times choose --cov car1."
    limits.require(len(times.labels), limits.VISITS, f"{quoted(name)} has {{}} times", cure)
    covariance = OverTimes(structure, Times(times.labels))
    limits.require(
        covariance.size, limits.COVARIANCE_PARAMETERS, f"--cov {cov} has {{}} parameters", "Choose ar1 or cs."
    )
    return covariance


def _subject_at(rows: Observations, pattern: ErrorPattern, row: int) -> str:
    return ", ".join(f"{name} {_label_at(rows, name, row)}" for name in pattern.subject)


def _label_at(rows: Observations, name: str, row: int) -> str:
    return quoted(rows.factors[name].labels[rows.factors[name].codes[row]])


def _require_single_rows(
    model: Model, rows: Observations, visits: Schedule, pattern: ErrorPattern, sheet: Sheet
) -> None:
    """Refuse two rows of one subject and time."""
    twice = np.flatnonzero((np.diff(visits.subjects) == 0) & (np.diff(visits.times) == 0))
    if not len(twice):
        return
    row, time = int(twice[0]), str(pattern.time)
    same = (visits.subjects == visits.subjects[row]) & (visits.times == visits.times[row])
    cure = 'Keep one row for each subject and time. If ids restart in each group, give --subject "id(group)".'
    if outer := [name for name in model.factors if rows.grouping([*pattern.subject, time, name]).size == len(same)]:
        cure = f'If the numbers restart in each {outer[0]}, give --subject "{"*".join(pattern.subject)}({outer[0]})".'
    raise InputError(
        f"{sheet.name}, {sheet.unit}s {listing(rows.lines[same])}: {_subject_at(rows, pattern, row)} has {same.sum()} "
        f"rows for {time} {_label_at(rows, time, row)}. {cure}"
    )


def _require_whole_subjects(rows: Observations, visits: Schedule, pattern: ErrorPattern) -> None:
    """Refuse an --unequal factor that varies within a subject."""
    subjects, groups = Partition.of_codes(visits.subjects), visits.groups
    if not subjects.fixes(groups.codes):
        row = int(np.argmax(groups.codes[subjects.first][subjects.codes] != groups.codes))
        raise InputError(
            f"--unequal must group whole subjects, but {pattern.unequal} varies within "
            f"{_subject_at(rows, pattern, row)}. For a variance at each time, choose --cov csh, arh1 or un."
        )
