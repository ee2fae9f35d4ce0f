"""False replication: a fixed term that is tested against subsamples of its units (Hurlbert, 1984).

A column U that the model does not use marks the units of a fixed term T when

- U refines T and has more levels, and its levels have several rows;
- no term of the model accounts for it; and
- it looks like the labels of units, and not like a finer treatment, a measurement or the model's own cells.

The first two are facts of the data. The last is a judgement, which errs towards silence.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emscli.data.levels import level_values
from emscli.data.partition import Partition, are_even
from emscli.data.subsamples import SubsampleWatch, UnitCells, UnusedColumn
from emscli.data.vocabulary import UNITS, are_codes, are_serial, head_word, hint_of
from emscli.fitting.study import Study
from emscli.formula.lookup import parse_effect
from emscli.formula.model import Model
from emscli.formula.names import spelled
from emscli.formula.terms import Term
from emscli.planning.shell import shell_word
from emscli.words import count, listing, quoted, span

_BITS_AGAINST_CHANCE = 8
_MANY_NAMES = 10


@dataclass(frozen=True, kw_only=True)
class Subsampling:
    """A column of units that the model leaves out.

    Attributes:
        column: Its name.
        terms: The fixed terms that are constant within its levels, and are tested as if they were not.
        within: The model's factors that are constant within its levels.
        units: The number of its levels: the true replicates.
        per_level: The least and most of them in a level of the first term; None if that is a slope.
        rows: The rows that they hold.
        against: The finer random term that stands in for them; None for the rows.
    """

    column: str
    terms: Sequence[Term]
    within: Sequence[str]
    units: int
    per_level: tuple[int, int] | None
    rows: int
    against: Term | None


class _Candidate:
    """One unused column, on the rows of one group, beside one model."""

    def __init__(self, column: UnusedColumn, cells: UnitCells, model: Model, subject: Sequence[str]) -> None:
        self._column, self._cells, self._model = column, cells, model
        self._units = cells.partition([], by_unit=True)
        self._sizes = np.bincount(self._units.codes, cells.counts)
        self._rows = int(self._sizes.sum())
        self._hint = hint_of(column.name)
        self._random = list(model.random_terms)
        if subject:
            self._random.append(Term.of((), subject, random=True))

    def _columns(self, variables: Sequence[str]) -> list[str]:
        """The file's columns behind some variables of the model."""
        known = {**self._model.variables, **self._model.covariates}
        return [column for name in variables for column in (known[name].file_columns if name in known else [name])]

    def _partition(self, variables: Sequence[str]) -> Partition | None:
        """The cells by these variables. None if one of them is a number that varies within the units."""
        cells, parts = self._cells, []
        for name in self._columns(variables):
            if name in cells.levels:
                parts.append(Partition.of_codes(cells.levels[name]))
            elif name in cells.numbers:
                parts.append(Partition.of_values(cells.numbers[name]))
            else:
                return None
        return Partition.product(parts, len(cells.units))

    def _is_constant(self, variables: Sequence[str]) -> bool:
        partition = self._partition(variables)
        return partition is not None and self._units.refines(partition)

    @cached_property
    def _within(self) -> list[str]:
        return [factor for factor in self._model.factors if self._is_constant([factor])]

    def _random_inside(self, levels: Partition) -> list[Term]:
        """The random terms that refine a partition."""
        return [term for term in self._random if (own := self._partition(_variables(term))) and own.refines(levels)]

    def _exposed(self) -> dict[Term, Partition]:
        """The fixed terms that are constant within the units, and have no random term at or above these."""
        exposed = {}
        for term in self._model.fixed_part.terms:
            levels = self._partition(_variables(term))
            if levels is None or levels.size < 2 or not self._units.refines(levels):
                continue
            if levels.size == self._units.size and not (term.covariates and self._hint in UNITS):
                return {}  # the model has this column under another name
            if not any(self._is_constant(_variables(random)) for random in self._random_inside(levels)):
                exposed[term] = levels
        return exposed

    def subsampling(self) -> Subsampling | None:
        """What the column shows, if it is one of units that the model leaves out."""
        if np.mean(self._sizes > 1) < 0.5 or self._column.unlabelled > self._rows / 4:
            return None
        exposed = self._exposed()
        # The blocks of a fixed-effects model are not what it tests.
        terms = [term for term in exposed if not all(map(_names_blocks, _variables(term)))]
        if not terms or self._is_model_cells():
            return None
        levels = exposed[terms[0]]
        finer = self._random_inside(levels)
        if self._hint not in UNITS and (finer or not self._looks_like_units(levels)):
            return None
        per_level = self._units.classes_in(levels)
        return Subsampling(
            column=self._column.name,
            terms=terms,
            within=self._within,
            units=self._units.size,
            per_level=None if terms[0].covariates else (int(per_level.min()), int(per_level.max())),
            rows=self._rows,
            against=finer[0] if finer else None,
        )

    def _is_model_cells(self) -> bool:
        """Whether the column only labels combinations of treatments. Block × treatment is a plot, and no such label."""
        cells = self._partition(self._model.factors)
        if self._hint in UNITS or cells is None or not cells.refines(self._units):
            return False
        parents = self._partition(self._within)
        has_block = any(name in self._model.random_factors or _names_blocks(name) for name in self._within)
        return not (has_block and parents and parents.size == self._units.size)

    def _looks_like_units(self, levels: Partition) -> bool:
        """Whether the labels are those of units, where the name does not say so."""
        is_day = head_word(self._column.name) in ("day", "date", "session")
        if self._hint not in ("", "id", "replicate") and not is_day:
            return False
        agreements = (self._rows - self._units.size) * math.log2(levels.size)
        per_level = self._units.classes_in(levels)
        if agreements < _BITS_AGAINST_CHANCE or np.mean(per_level > 1) < 0.75:
            return False
        labels = [self._column.reader.labels[code] for code in self._cells.units[self._units.first].tolist()]
        values = level_values(labels)
        if values is None:
            return self._hint == "id" or are_codes(labels) or len(labels) >= _MANY_NAMES
        if not all(value.is_integer() and value >= 0 for value in values):
            return False
        if self._hint == "id":
            return True
        # A factor that was cut from a measurement changes as seldom as it can along the measurement's values.
        in_order = levels.codes[self._units.first][np.argsort(values)]
        is_cut = np.count_nonzero(in_order[1:] != in_order[:-1]) < levels.size
        is_regular = are_even(self._sizes)
        is_together = self._column.stretches <= 2 * len(self._column.reader.labels)
        if is_cut:
            return not is_day and are_serial(values) and (is_regular or is_together)
        return is_regular or is_together or are_serial(values)


def _variables(term: Term) -> list[str]:
    return [*term.crossed, *term.nested, *term.pieces[0].covariates]


def _names_blocks(name: str) -> bool:
    return hint_of(name) in UNITS


def _group_cells(watch: SubsampleWatch, cells: UnitCells, key: Mapping[str, str]) -> UnitCells | None:
    """The cells of one group of --by."""
    inside = np.ones(len(cells.units), dtype=bool)
    for name in watch.groups:
        if key.get(name) not in watch.labels[name]:
            return None  # the groups are computed from this column
        inside &= cells.levels[name] == watch.labels[name].index(key[name])
    return cells.take(np.flatnonzero(inside)) if inside.any() else None


def find_subsampling(study: Study, key: Mapping[str, str]) -> list[Subsampling]:
    """The columns of units that a study's model leaves out, the largest units first.

    Args:
        study: One that has been read.
        key: The group of --by, if there are groups.
    """
    watch, found = study.subsamples, []
    typed = study.settings.subject
    subject = parse_effect(typed, study.names, "--subject").variables if typed else ()
    for column in watch.columns:
        cells = _group_cells(watch, column.cells, key) if column.cells else None
        if cells and (shown := _Candidate(column, cells, study.models[0], subject).subsampling()):
            found.append(shown)
    # Of the columns within the same factors, one that is named as units are is the surer.
    named = [each for each in found if hint_of(each.column) in (*UNITS, "id")]
    others = [each for each in found if all(each.within != surer.within for surer in named)]
    return sorted([*named, *others], key=lambda each: each.units)


def _needed(found: Sequence[Subsampling]) -> Iterator[tuple[Subsampling, list[Term]]]:
    """Each column with the terms whose largest units it marks. A smaller unit of the same terms changes no test."""
    covered: set[Term] = set()
    for each in found:
        if terms := [term for term in each.terms if term not in covered]:
            covered.update(terms)
            yield each, terms


def faults_by_term(study: Study, key: Mapping[str, str]) -> dict[str, str]:
    """For each falsely replicated term, by its name: what is wrong in one group of --by, and the cure."""
    found = find_subsampling(study, key)
    cure = _cure(found, study)
    return {term.name: f"It {_fault(each, [term])} {cure}" for each, terms in _needed(found) for term in terms}


def replication_warnings(study: Study) -> list[str]:
    """The warning of false replication, if it is due: once, for the first group in which it is."""
    keys = (bundle.keys[0] for bundle in study.bundles)
    groups = {tuple(key.get(name) for name in study.subsamples.groups): key for key in keys}
    for key in groups.values():
        if found := find_subsampling(study, key):
            place = ", ".join(f"{name} = {key[name]}" for name in study.subsamples.groups)
            faults = " ".join(f"{listing(terms, 4)} {_fault(each, terms)}" for each, terms in _needed(found))
            cure = _cure(found, study)
            return [f"False replication{f' (first at {place})' if place else ''}: {faults} {cure}"]
    return []


def _fault(found: Subsampling, terms: Sequence[Term]) -> str:
    is_one = len(terms) == 1
    against = f"the finer {found.against}" if found.against else count(found.rows, "row")
    replicates = count(found.units, "true replicate")
    if found.per_level and terms[0] is found.terms[0]:
        replicates += f" ({span(*found.per_level)} for each {terms[0]})"
    return (
        f"{'is' if is_one else 'are'} tested against {against}, but {'is' if is_one else 'are'} constant within each "
        f"level of the column {quoted(found.column)}. That leaves {replicates}."
    )


def _cure(found: Sequence[Subsampling], study: Study) -> str:
    """The model with its units, in the notation that the user chose."""
    model, random, is_generalized = study.models[0], study.settings.roles.random, bool(study.settings.family)
    needed = [each for each, _ in _needed(found)]
    text, names = model.text.strip(), [spelled(each.column) for each in needed]
    # Sums of squares cannot part a slope, or a term that is not written as nested, from the units that span it.
    needs_mixed = any(each.against or any(term.covariates for term in each.terms) for each in needed)
    advice = "With `emscli mixed`, fit" if needs_mixed and not is_generalized else "Fit"
    if model.in_r:
        return f"{advice} {shell_word(text + ''.join(f' + (1|{name})' for name in names))}."
    for place, each in enumerate(needed):
        outer = [spelled(factor) if model.variables[factor].is_column else factor for factor in each.within]
        outer += [spelled(larger.column) for larger in needed[:place] if set(larger.within) < set(each.within)]
        text += f" {names[place]}({' '.join(outer)})" if outer else f" {names[place]}"
    return f"{advice} {shell_word(text)} with --random {shell_word(','.join([*random, *names]))}."
