"""The role of each column, from the pattern of its values and, where that leaves a doubt, from its name."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from emscli.arrays import Ints
from emscli.data.levels import level_values
from emscli.data.partition import Partition, are_even
from emscli.data.survey import FileColumn, Survey
from emscli.data.vocabulary import UNITS, are_serial, head_word, hint_of

ColumnRole = Literal["response", "factor", "covariate", "id", "constant"]
_MOST_PLANNED = 12  # more numbers than this are a scale, unless they number something
_MOST_TIMES = 31
_QUANTITIES = "dose dosage level concentration conc rate temperature temp fertilizer fertiliser nitrogen"
_PLACEHOLDERS = ("col", "column", "var", "field", "factor")
OUTCOMES = ("response", "count", "outcome")
_YES_AND_NO = ({"0", "1"}, {"no", "yes"}, {"n", "y"}, {"false", "true"})


def is_yes_or_no(column: FileColumn) -> bool:
    return bool(column.levels) and column.distinct == 2 and {x.lower() for x in column.labels} in _YES_AND_NO


def could_be_ids(column: FileColumn) -> bool:
    """Whether a column holds texts, or whole numbers that are serial or named as units are."""
    if not column.is_numeric or hint_of(column.name) in (*UNITS, "id"):
        return True
    return column.is_whole and are_serial(level_values(column.labels) or [0.5])


def apparent_roles(survey: Survey, aside: Collection[str]) -> dict[str, ColumnRole]:
    """The role that each column seems to have, but for those set aside. Every measurement is a response, for now."""
    rows = len(survey.lines)
    roles = {name: _first_role(column, rows) for name, column in survey.columns.items() if name not in aside}
    return roles | _second_thoughts(survey, roles)


def _first_role(column: FileColumn, rows: int) -> ColumnRole:
    """The role that a column suggests by itself."""
    present, hint = rows - column.missing, hint_of(column.name)
    if column.distinct is not None and column.distinct <= 1:
        return "constant"
    is_unique = column.levels is None or len(column.counts) > 0.9 * present
    if not column.is_numeric:
        return "id" if is_unique else "factor"
    if not is_unique:
        return "factor" if _are_levels(column, present) else "response"
    if not column.is_whole or column.values is None or column.distinct is None or column.distinct <= 0.9 * present:
        return "response"
    least, most = np.nanmin(column.values), np.nanmax(column.values)
    is_row_number = column.distinct == present and least in (0, 1) and most <= 1.1 * present
    return "id" if hint in (*UNITS, "id", "replicate") or (is_row_number and not hint) else "response"


def _are_levels(column: FileColumn, present: int) -> bool:
    """Whether numbers that repeat are the levels of a factor. Planned levels are few, or evenly filled."""
    hint, size = hint_of(column.name), len(column.counts)
    is_even = present >= 1.8 * size and are_even(column.counts)
    if hint in (*UNITS, "id", "replicate"):
        return column.is_whole or is_even or 5 * size <= present
    if hint in OUTCOMES:
        return _are_equal(column.counts) and size <= 6 and 3 * size <= present
    if size == 2 or (is_even and size <= _MOST_PLANNED):
        return True
    is_serial = column.is_whole and are_serial(level_values(column.labels) or [0])
    if hint in ("covariate", "total"):
        return is_serial and size <= 6 and 3 * size <= present and hint == "covariate"
    if 2 * size <= present and size <= (_MOST_PLANNED if hint else 5):
        return True
    if hint == "treatment" and head_word(column.name) not in _QUANTITIES.split():
        return column.is_whole and 2 * size <= present
    if not is_serial or column.levels is None:
        return False
    if hint == "time":
        return is_even and size <= _MOST_TIMES
    is_together = np.count_nonzero(np.diff(column.levels.codes)) < size
    return bool(is_even or is_together)


def _are_equal(counts: Ints) -> bool:
    """Whether most counts are the largest, as the rows of units are and the ties of a measurement are not."""
    return bool(len(counts) and counts.max() > 1 and np.mean(counts == counts.max()) >= 0.75)


def _second_thoughts(survey: Survey, roles: Mapping[str, ColumnRole]) -> dict[str, ColumnRole]:
    """The columns of numbers whose first role the other columns contradict."""
    columns = {name: survey.columns[name] for name in roles if survey.columns[name].levels}
    factors = [name for name in columns if roles[name] == "factor"]
    numbers = [name for name in columns if columns[name].is_numeric and hint_of(name) not in (*UNITS, "id")]
    series: dict[str, list[str]] = {}
    for name, role in roles.items():
        series.setdefault(stem_of(name), []).append(role)
    changed: dict[str, ColumnRole] = {}
    for name in numbers:
        column, siblings = columns[name], series[stem_of(name)]
        is_equal, size = _are_equal(column.counts), len(column.counts)
        is_in_series = len(stem_of(name)) > 2 and stem_of(name)[:-1] not in _PLACEHOLDERS
        if roles[name] != "factor":
            # Ids, unless they are a measurement of units that have a column of their own.
            are_ids = is_equal and column.is_whole and column.counts.max() > 2 and not hint_of(name)
            if are_ids and not carriers_of(survey, [name], factors):
                changed[name] = "factor"
        elif is_in_series and size > 2 and not is_equal and 2 * siblings.count("response") > len(siblings):
            changed[name] = "response"
        elif size > 4 and column.counts.min() < column.counts.max():
            alike = [other for other in factors if size < len(columns[other].counts) < 1.5 * size]
            if alike and not could_be_ids(column) and carriers_of(survey, [name], alike):
                changed[name] = "response"  # measured on units, of which a few tie
    return changed


def carriers_of(survey: Survey, measured: Sequence[str], factors: Sequence[str]) -> dict[str, str]:
    """The measurements that were made once for each level of a factor, with the coarsest such factor."""
    carriers = {}
    repeated = [name for name in factors if 1.5 * len(survey.columns[name].counts) <= len(survey.lines)]
    for factor in sorted(repeated, key=lambda name: -len(survey.columns[name].counts))[:20]:
        levels = survey.columns[factor].levels
        partition = Partition.of_codes(levels.codes.astype(np.intp) + 1) if levels else None
        for name in measured:
            column = survey.columns[name]
            if not partition or column.values is None or (column.distinct or np.inf) > partition.size:
                continue
            if partition.fixes(np.nan_to_num(column.values)):
                carriers[name] = factor
    return carriers


def stem_of(name: str) -> str:
    """What a series of columns shares: gene for gene12, and week for week_2. Empty if a name has no number."""
    stem, numbers = re.subn(r"[-_. ]?[0-9]+(?:\.[0-9]+)?", "#", name.lower())
    return stem if numbers else ""
