"""What the data cannot decide: which factors are random, and whether ids start again in each parent.

Both are guessed from names, labels and the order of the columns, in which a parent usually stands before its child.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from string import ascii_lowercase

import numpy as np

from emscli.data.levels import level_values
from emscli.data.survey import FileColumn
from emscli.data.vocabulary import UNITS, are_codes, are_serial, head_word, hint_of, is_place, may_be_time
from emscli.planning.discovery.arrangement import Assumptions, FileCells
from emscli.planning.discovery.cast import Stated
from emscli.planning.discovery.roles import is_yes_or_no
from emscli.words import roman

BY_NAME = "its name"
_MANY_LEVELS = 25
_LEAST_SUBJECTS = 6
# Names of units that are as often given to kinds of thing: class for first and second, part for leaf and root.
_ALSO_KINDS = (
    "class part plant animal fish bird tree school location site field family culture leaf item env environment"
)
# What a subject belongs to, and so cannot meet each level of.
_GROUPS = "group grp arm sequence seq program programme sex gender cohort strain genotype species breed"
# Units that are as often blocks.
_SETS = "batch lot litter day date"
# Units that can seldom take a second treatment.
_VESSELS = "tank aquarium pond mesocosm cage pen paddock pot jar flask chamber plot wholeplot mainplot plant seedling"
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def is_numbered(column: FileColumn) -> bool:
    """Whether the labels are serial numbers or codes, which say nothing of their levels."""
    labels = column.labels
    values = level_values(labels)
    if is_yes_or_no(column):
        return False
    if all(len(label) == 1 and label.isalpha() for label in labels):
        return ascii_lowercase.startswith("".join(sorted(map(str.lower, labels))))  # L, M and H are no codes
    return are_codes(labels) if values is None else column.is_whole and are_serial(values)


def _is_day(column: FileColumn) -> bool:
    return head_word(column.name) in ("day", "date") or bool(_ISO_DATE.match(column.labels[0]))


class Guesses:
    """The likeliest assumptions.

    Attributes:
        reasons: For each factor that was guessed to be random, why.
        blocks: Those of them that only their labels show to be blocks.
    """

    def __init__(
        self, cells: FileCells, columns: Mapping[str, FileColumn], stated: Stated, covariates: Sequence[str]
    ) -> None:
        self._cells, self._columns, self._stated, self._covariates = cells, columns, stated, covariates
        self._names = names = list(cells.factors)
        self._outer = {name: [other for other in names if cells.is_within(name, other)] for name in names}
        given = [
            *stated.random,
            stated.wide_row,
            *(crossed[0] for crossed, _ in stated.random_terms if len(crossed) == 1),
        ]
        self._given = [name for name in names if name in given]
        self.blocks = [name for name in names if self._is_roman_block(name)]
        self.reasons: dict[str, str] = {}
        if not stated.random and not stated.random_terms:
            unsaid = [name for name in names if name not in self._given]
            self.reasons = {name: reason for name in unsaid if (reason := self._why_random(name))}
        self._random = {*self._given, *self.reasons}
        self.assumptions = self._assume()

    def _assume(self) -> Assumptions:
        written = {crossed[0]: nested for crossed, nested in self._stated.random_terms if len(crossed) == 1}
        restarts = {name: parents for name in self._names if (parents := self._parents(name))} | written
        restarts = {name: [p for p in parents if p in self._names] for name, parents in restarts.items()}
        strata = [frozenset([*crossed, *nested]) for crossed, nested in self._stated.random_terms if len(crossed) > 1]
        subjects = {name for name in self._random if hint_of(name) in ("subject", "id") or self._is_followed(name)}
        subjects |= self._random & {self._stated.wide_row}
        return Assumptions(
            random=frozenset(self._random),
            restarts={name: parents for name, parents in restarts.items() if name in self._names},
            strata=[stratum for stratum in strata if stratum.issubset(self._names)],
            varying=frozenset(name for name in self._random if name in subjects or hint_of(name) == "rater"),
            subjects=frozenset(subjects),
        )

    def _why_random(self, name: str) -> str:
        column, hint, size = self._columns[name], hint_of(name), self._cells.factors[name].size
        outer, numbered = self._outer[name], is_numbered(column)
        if is_yes_or_no(column) or hint in ("treatment", "covariate", "outcome", "response"):
            return ""
        if hint in (*UNITS, "id"):
            is_kind = head_word(name) in _ALSO_KINDS.split() and not outer and size <= (4 if numbered else 8)
            is_among_units = self._has_unit_after(name) or self._follows(name, ("unit", "block"))
            return "" if is_kind and not (numbered and is_among_units) else BY_NAME
        if hint == "replicate":
            return BY_NAME if numbered and (outer or self._counts_rows(name)) else ""
        if _is_day(column) and (self._has_unit_after(name) or any(hint_of(other) != "time" for other in outer)):
            return BY_NAME
        if hint != "time" and outer and self._is_unit_of(name, outer) and (numbered or size >= 10):
            return "its nesting"
        if name in self.blocks:
            return "its Roman numerals"
        if self._is_followed(name):
            return "its series in time"
        return "its many levels" if size >= _MANY_LEVELS and not (column.is_numeric and hint == "time") else ""

    def _is_roman_block(self, name: str) -> bool:
        """Whether I, II, III and so on each hold every combination of the other factors once."""
        labels = self._columns[name].labels
        is_roman = 2 < len(labels) < 40 and set(labels) == set(map(roman, range(1, len(labels) + 1)))
        return is_roman and not hint_of(name) and not self._outer[name] and not self._cells.is_replicated(self._names)

    def _is_followed(self, name: str) -> bool:
        """Whether numbers whose name says nothing each have one series of rows in time, as the ids of subjects do."""
        column, cells = self._columns[name], self._cells
        if hint_of(name) or cells.factors[name].size < _LEAST_SUBJECTS:
            return False
        values = level_values(column.labels) if column.is_whole else None
        # Doses are mostly round numbers.
        if not is_numbered(column) and not (values and min(values) > 100 and any(value % 5 for value in values)):
            return False
        if times := [other for other in self._names if may_be_time(other) and other not in self._outer[name]]:
            return not cells.is_replicated([name, times[0]])
        return len(self._names) == 1 and any(hint_of(other) == "time" for other in self._covariates)

    def _follows(self, name: str, hints: Sequence[str]) -> bool:
        return any(hint_of(other) in hints for other in self._names[: self._names.index(name)])

    def _counts_rows(self, name: str) -> bool:
        """Samples that go by letters are mostly materials, each of which is measured in several ways."""
        return head_word(name) != "sample" or not self._columns[name].labels[0].isalpha()

    def _has_unit_after(self, name: str) -> bool:
        later = self._names[self._names.index(name) + 1 :]
        return any(hint_of(other) == "unit" for other in later)

    def _is_unit_of(self, name: str, outer: Sequence[str]) -> bool:
        """Whether a nested factor is more than a label for all the combinations of the others."""
        own, parents = self._cells.factors[name], self._cells.product(outer)
        if own.size > parents.size:
            return bool(np.mean(own.classes_in(parents) > 1) >= 0.5)
        return len(outer) < len(self._names) - 1 and not all(hint_of(other) == "treatment" for other in outer)

    def _parents(self, name: str) -> list[str]:
        """The factors in which a column's ids seem to start again."""
        cells, hint, word = self._cells, hint_of(name), head_word(name)
        is_counter = hint == "replicate" and name not in self._stated.classes and self._counts_rows(name)
        if not (name in self._random or is_counter) or self._outer[name] or not is_numbered(self._columns[name]):
            return []
        others = [other for other in self._names if other != name]
        before = self._names[: self._names.index(name)]
        earlier = [other for other in before if hint_of(other) != "time" or other in self._random]
        if children := [other for other in others if name in self._outer[other]]:
            # A column may spell out the very nesting: cask a of batch B is sample B:a.
            is_spelt_out = all(cells.factors[child].is_same_as(cells.product([name, *earlier])) for child in children)
            return earlier if hint == "unit" and is_spelt_out and self._random.issuperset(earlier) else []
        may_count = name not in self._given
        if word == "replicate" and not earlier:
            return []  # it leads the file, as blocks do
        if word in ("site", "location") and self._follows(name, ("unit",)):
            return earlier
        if hint == "replicate" or (word == "rep" and before == others and len(others) > 1):
            if earlier and cells.is_replicated([name, *earlier]):
                return earlier if not cells.is_replicated(self._names) or earlier == others else []
            return others if may_count and not cells.is_replicated(self._names) else []
        parents = self._likely_parents(name, earlier)
        if parents and not cells.is_replicated([name, *parents]) and (not may_count or word in _SETS.split()):
            return []
        return parents

    def _likely_parents(self, name: str, earlier: Sequence[str]) -> list[str]:
        hint = hint_of(name)
        is_followed = any(hint_of(other) == "time" for other in self._names)
        if head_word(name) in _VESSELS.split() and (hint == "unit" or not is_followed):
            later = [other for other in self._names if hint_of(other) in ("", "treatment", "block")]
            return list(earlier) or later
        if hint == "unit" or _is_day(self._columns[name]):
            return [other for other in earlier if hint_of(other) != "rater"]
        if hint == "block" and head_word(name) in ("block", "blk", "rep", "replication", "row", "col", "column"):
            larger = [
                other for other in self._names if is_place(other) or (other in earlier and hint_of(other) == "block")
            ]
            return [other for other in larger if head_word(other) not in ("row", "col", "column")]
        if hint not in ("subject", "id"):
            return []
        homes = [other for other in self._names if other in self._random and hint_of(other) == "unit"]
        groups = [other for other in self._names if head_word(other) in _GROUPS.split()]
        if is_followed and self._cells.is_replicated([name, *earlier]):
            groups += earlier
        return [other for other in self._names if other in homes or other in groups]
