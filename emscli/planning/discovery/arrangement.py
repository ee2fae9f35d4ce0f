"""The order of the factors' partitions: what is nested in what (Bailey, 2008; Bate and Chatfield, 2016).

A term is a set of factors that holds, with each of them, all that it is nested in. Its partition is their product.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np

from emscli.arrays import Floats
from emscli.data.partition import Partition, are_even
from emscli.data.vocabulary import UNITS, hint_of

Factors = frozenset[str]
Relation = Literal["crossed", "partly crossed", "nested", "same"]


class FileCells:
    """The m combinations that occur of all the factors, as the file labels them.

    Attributes:
        factors: Each factor's partition of the cells, in the order of the file.
        rows: (m,) The rows in each cell.
        of_row: (n,) The cell of each row.
    """

    def __init__(self, factors: Mapping[str, Partition], rows: int) -> None:
        cells = Partition.product(factors.values(), rows)
        self.factors = {name: Partition(each.codes[cells.first], each.size) for name, each in factors.items()}
        self.rows, self.of_row = cells.counts, cells.codes
        self.total = rows
        self._products: dict[Factors, Partition] = {}

    def product(self, names: Iterable[str]) -> Partition:
        key = frozenset(names)
        if key not in self._products:
            if len(self._products) * len(self.rows) > 20_000_000:
                self._products.clear()
            self._products[key] = Partition.product((self.factors[name] for name in key), len(self.rows))
        return self._products[key]

    def rows_in(self, names: Iterable[str]) -> Floats:
        """The rows in each combination of these factors that occurs."""
        return np.bincount(self.product(names).codes, self.rows).astype(float)

    def is_replicated(self, names: Iterable[str]) -> bool:
        """Whether the combinations of these factors commonly have several rows."""
        return bool(np.mean(self.rows_in(names) > 1) >= 0.25)

    def is_within(self, inner: str, outer: str) -> bool:
        return self.factors[inner].size > self.factors[outer].size and self.factors[inner].refines(self.factors[outer])

    def innermost(self, names: Sequence[str]) -> list[str]:
        """Those in which none of the others is nested."""
        return [name for name in names if not any(self.is_within(other, name) for other in names)]

    def relation(self, first: str, second: str) -> tuple[str, str, Relation, bool]:
        """Two factors, the inner one first if there is one; how they are related; and whether that is balanced."""
        a, b, rows = self.factors[first], self.factors[second], self.rows_in([first, second])
        is_equal = bool(rows.min() == rows.max())
        if len(rows) == a.size == b.size:
            return first, second, "same", is_equal
        if len(rows) == b.size:
            return self.relation(second, first)
        if len(rows) == a.size:
            return first, second, "nested", is_equal and len(set(a.classes_in(b).tolist())) == 1
        if len(rows) == a.size * b.size:
            return first, second, "crossed", is_equal
        return first, second, "partly crossed", False


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What the data cannot decide.

    Attributes:
        random: The factors that are units or blocks.
        restarts: For each factor whose ids start again, the factors in which they do.
        strata: Further random terms, such as block × treatment where no column marks the whole plots.
        varying: The random factors over whose levels the treatments' effects are taken to vary.
        subjects: Those that take their treatments in turn.
    """

    random: Factors = frozenset()
    restarts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    strata: Sequence[Factors] = ()
    varying: Factors = frozenset()
    subjects: Factors = frozenset()


class Arrangement:
    """The factors of a file under some assumptions.

    Attributes:
        factors: Those that a model needs, in the order of the file.
        outer: For each, all that it is nested in.
        counters: Those that only number the rows of a cell.
        copies: For each that groups the rows as another does, that other.
        labels: For each that only labels the combinations of treatments, those treatments.
    """

    def __init__(self, cells: FileCells, assumed: Assumptions, leaving_out: Iterable[str] = ()) -> None:
        self.cells, self.assumed = cells, assumed
        names = [name for name in cells.factors if name not in set(leaving_out)]
        self.counters = [name for name in names if self._own(name).size == cells.total]
        self.copies = self._copies([name for name in names if name not in self.counters])
        names = [name for name in names if name not in self.counters and name not in self.copies]
        outer = {name: [other for other in names if other != name and self._refines(name, other)] for name in names}
        self.labels = {name: outer[name] for name in names if self._is_label(name, outer[name])}
        self.factors = [name for name in names if name not in self.labels]
        self.outer = {name: frozenset(outer[name]).difference(self.labels) for name in self.factors}
        self.random = [name for name in self.factors if assumed.random & self.closure([name])]
        self.fixed = [name for name in self.factors if name not in self.random]

    def _columns(self, names: Iterable[str]) -> set[str]:
        """The columns that together tell apart the levels of these factors."""
        columns = set(names)
        while more := {parent for name in columns for parent in self.assumed.restarts.get(name, ())} - columns:
            columns |= more
        return columns

    def _own(self, name: str) -> Partition:
        return self.partition([name])

    def _refines(self, inner: str, outer: str) -> bool:
        return self._own(inner).refines(self._own(outer))

    def _copies(self, names: Sequence[str]) -> dict[str, str]:
        """Of factors that are the same, a treatment is kept before a unit, and a unit before any other."""
        ranked = sorted(names, key=lambda name: (hint_of(name) != "treatment", name not in self.assumed.random))
        copies: dict[str, str] = {}
        for kept, other in combinations(ranked, 2):
            if kept not in copies and other not in copies and self._own(kept).is_same_as(self._own(other)):
                copies[other] = kept
        return copies

    def _is_label(self, name: str, outer: Sequence[str]) -> bool:
        if len(outer) < 2 or self.assumed.random.intersection([name, *outer]):
            return False
        return self.partition(outer).size == self._own(name).size

    def closure(self, names: Iterable[str]) -> Factors:
        """These factors, with all that they are nested in."""
        return frozenset(names).union(*(self.outer[name] for name in names))

    def innermost(self, term: Iterable[str]) -> list[str]:
        """The factors of a term that nest none of its others, in the order of the file."""
        nesting = frozenset().union(*(self.outer[name] for name in term))
        return [name for name in self.factors if name in term and name not in nesting]

    def partition(self, names: Iterable[str]) -> Partition:
        return self.cells.product(self._columns(names))

    def rows_in(self, names: Iterable[str]) -> Floats:
        return self.cells.rows_in(self._columns(names))

    def is_replicated(self, names: Iterable[str]) -> bool:
        return self.cells.is_replicated(self._columns(names))

    def are_apart(self, first: str, second: str) -> bool:
        """Whether neither is nested in the other."""
        return first != second and first not in self.outer[second] and second not in self.outer[first]

    def possible(self, first: Factors, second: Factors) -> int:
        """The combinations that two terms would have, if they were crossed within what they share."""
        shared = self.partition(first & second)
        return int(self.partition(first).classes_in(shared) @ self.partition(second).classes_in(shared))

    def filled(self, first: Iterable[str], second: Iterable[str]) -> float:
        """The share of those combinations that occur."""
        a, b = self.closure(list(first)), self.closure(list(second))
        return self.partition(a | b).size / self.possible(a, b)

    @cached_property
    def partly_crossed(self) -> list[tuple[str, str]]:
        """The pairs of factors that are not nested, and lack some combinations."""
        pairs = combinations(self.factors, 2)
        return [(a, b) for a, b in pairs if self.are_apart(a, b) and self.filled([a], [b]) < 1]

    @cached_property
    def treatments(self) -> list[str]:
        """The fixed factors that are not blocks."""
        return [name for name in self.fixed if hint_of(name) != "block" or len(self.fixed) == 1]

    @cached_property
    def units(self) -> list[str]:
        """The random factors that have a treatment to themselves, the largest first."""
        found = [name for name in self.random if self.outer[name].intersection(self.treatments)]
        return sorted(found, key=lambda name: self._own(name).size)

    @cached_property
    def blocks(self) -> list[str]:
        return [name for name in self.factors if name not in self.treatments and name not in self.units]

    @cached_property
    def is_planned(self) -> bool:
        """Whether the treatments meet each other evenly, as they do in an experiment and seldom in a survey."""
        return self.is_planned_among(self.treatments)

    def is_planned_among(self, names: Sequence[str]) -> bool:
        pairs = [pair for pair in combinations(names, 2) if self.are_apart(*pair)]
        return all(self._meet_by_plan(*pair) for pair in pairs)

    def _meet_by_plan(self, first: str, second: str) -> bool:
        """Groups of subjects may differ in size, in an experiment too."""
        filled, subjects = self.filled([first], [second]), self.assumed.subjects.intersection(self.random)
        if filled > 0.6 and are_even(self.rows_in([first, second])):
            return True
        groups = frozenset().union(*(self.outer[subject] for subject in subjects))
        return filled == 1 and len(groups) <= 2 and not groups.isdisjoint([first, second])

    @cached_property
    def crossover(self) -> tuple[str, str, str] | None:
        """Subject, period and treatment, if subjects take the treatments in turn, in different orders."""
        for subject in self.random:
            within = [name for name in self.factors if self.are_apart(subject, name)]
            within = [name for name in within if self.filled([subject], [name]) > 0.7 and not self.outer[name]]
            # The period is the factor that is named so, else the one with more levels, else the first.
            within.sort(key=lambda name: (hint_of(name) != "time", -self._own(name).size))
            for period, treatment in combinations(within, 2):
                is_given = self.partition([subject, period]).refines(self._own(treatment))
                if is_given and treatment in self.fixed and self._may_be_period(subject, period, treatment):
                    return subject, period, treatment
        return None

    def _may_be_period(self, subject: str, period: str, treatment: str) -> bool:
        """In a survey, too, one row for each subject and time has one value of everything else."""
        is_even = self.filled([period], [treatment]) > 0.7 and are_even(self.rows_in([treatment]))
        is_once_each = self._own(period).size == self._own(treatment).size and hint_of(period) not in UNITS
        return is_even and (hint_of(period) == "time" or (is_once_each and period in self.fixed))
