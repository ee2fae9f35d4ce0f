"""The section of `estimable`: the general form, and the hypothesis behind each sum of squares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.fitting.model_notes import type_notes
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.linear import exact
from emscli.linear.design import Design
from emscli.linear.error_strata import sums_of_squares
from emscli.linear.hypotheses import Hypothesis, general_form, hypothesis
from emscli.linear.structure import with_implied_nesting
from emscli.planning.layout_notes import layout_notes, why_df_lost
from emscli.report import Schema, Section, Table
from emscli.tables.lines import not_unique_note
from emscli.tables.sections import data_facts
from emscli.words import ROMAN, listing

ESTIMABLE = Schema(
    "estimable",
    "General form of the estimable functions",
    ["type", "source", "parameter", "symbol", "coefficient", "fraction"],
)
CELL_MEANS = Schema(
    "cell_means", "Hypotheses in cell means", ["type", "source", "cell", "symbol", "coefficient", "fraction"]
)
_MOST_ROWS = 1_000_000


def estimable_section(
    model: Model, sample: Sample, types: Sequence[int], *, only: Term | None, cell_means: bool, printed: bool
) -> Section:
    """`only` keeps to one term. `printed` applies the lower limit on size that suits a terminal."""
    design, notes = _tested_design(with_implied_nesting(Design(model, sample.rows)), types)
    terms = [term for term in design.model.terms if only is None or term.name == only.name]
    most = limits.PRINTED_PARAMETERS if printed else limits.LISTED_PARAMETERS
    if only is None:
        to_file = ", or write a file with --output functions.csv" if printed else ""
        limits.require(
            design.width, most, "The design has {} parameters to show", f"Ask for one term with --term{to_file}."
        )
    functions = _Functions(design, cell_means)
    notes += [*type_notes(design.model, types), *layout_notes(design)]
    if design.width <= most:
        functions.add("general", None, general_form(design))
    else:
        notes.append(f"The general form, of {design.width:,} parameters, is left out.")
    for ss_type in types:
        tested = {term: hypothesis(design, term, ss_type) for term in terms}
        for term, found in tested.items():
            functions.add(ss_type, term, found)
        notes += _notes(design, functions.even, ss_type, tested)
    facts = data_facts(design.model, sample)
    if cell_means:
        facts.append(("Cell means", f"μ({','.join(design.model.factors)})"))
    return Section(functions.tables(), notes, facts=facts)


def _tested_design(design: Design, types: Sequence[int]) -> tuple[Design, list[str]]:
    """The design whose hypotheses `anova` tests. Under error strata they are those of the fixed terms alone.

    On balanced data those of Types II to IV are the whole model's too, which also show the random effects.
    """
    squares = sums_of_squares(design) if design.model.has_error_terms else None
    if squares is None or not squares.model.stratified or (squares.grid and 1 not in types):
        return design, []
    fixed = squares.model.fixed_part
    note = "The terms of Error() are strata, and play no part in these hypotheses."
    return Design(fixed, design.data.collapse(fixed.factors)), [note]


class _Functions:
    """The rows of the tables, as hypotheses are added. `even` has the same cells with one observation each."""

    def __init__(self, design: Design, cell_means: bool) -> None:
        self.design, self.cell_means = design, cell_means
        self.even: Design | None = None
        if not design.model.covariates:
            ones = np.ones(len(design.data.y))
            self.even = Design(design.model, replace(design.data, powers={(): ones}, log_weight=0))
        self._products = exact.cross_products(design)
        self._simple = cache(exact.simple_fraction)
        self._rows: dict[str, list[dict[str, Any]]] = {"parameter": [], "cell": []}

    def add(self, ss_type: int | str, term: Term | None, tested: Hypothesis) -> None:
        known: dict[float, Fraction] = {}
        if term and self._products is not None and ss_type in (1, 2, 3) and len(tested.rows):
            rational = exact.exact_rows(self.design, self._products, term, int(ss_type))
            values = np.array(rational, dtype=float)
            if values.shape == tested.rows.shape and np.allclose(values, tested.rows, atol=1e-7):
                tested = tested._replace(rows=values)
                known = {float(fraction): fraction for row in rational for fraction in row}
        head = {"type": ss_type, "source": term.name if term else None}
        self._list(head, tested, "parameter", self.design.parameters, known)
        if self.cell_means and term and self.even and len(tested.rows):
            cells = self.even.labels_at(self.even.model.factors, np.arange(len(self.even.data.y)), ",")
            self._list(head, tested._replace(rows=_on_cells(self.even, tested.rows)), "cell", cells, known)

    def _list(
        self, head: dict[str, Any], tested: Hypothesis, column: str, names: list[str], known: Mapping[float, Fraction]
    ) -> None:
        """A row for each nonzero coefficient, with `names` in `column`."""
        records, size = self._rows[column], int(np.count_nonzero(tested.rows))
        limits.require(len(records) + size, _MOST_ROWS, "The functions have {} coefficients", "Use --term.")
        places, functions = np.nonzero(tested.rows.T)
        symbols, values = (tested.leading[functions] + 1).tolist(), tested.rows[functions, places].tolist()
        for place, symbol, value in zip(places.tolist(), symbols, values):
            record = head | {column: names[place], "symbol": f"L{symbol}", "coefficient": value}
            if fraction := known.get(value) or self._simple(value):
                record |= {"coefficient": float(fraction), "fraction": str(fraction)}
            records.append(record)

    def tables(self) -> list[Table]:
        tables = [ESTIMABLE.table(self._rows["parameter"])]
        if self.cell_means:
            tables.append(CELL_MEANS.table(self._rows["cell"]))
        return tables


def _on_cells(even: Design, rows: Floats) -> Floats:
    """K with KX = L. If the model does not fit every cell, the shortest of the many that there are."""
    cells = even.grouping(even.model.factors)
    for term in even.model.terms:
        if even.levels(term).size == cells.size:
            return rows[:, even.columns[term]][:, even.levels(term).codes]
    weights = even.full.times(even.full.solve(rows.T)).T
    return np.where(np.abs(weights) < 1e-11, 0, weights)


def _notes(design: Design, even: Design | None, ss_type: int, tested: Mapping[Term, Hypothesis]) -> Iterator[str]:
    kind, weighted = f"Type {ROMAN[ss_type]}", []
    for term, found in tested.items():
        if not len(found.rows):
            yield f"{kind}: {term} has no df, and so no functions: {why_df_lost(design, term, ss_type)}."
            continue
        involved = {other for other, columns in design.columns.items() if found.rows[:, columns].any()}
        lines = [line for line in design.model.lines if not line.spans(term)]
        if others := [line for line in lines if involved.intersection(line.pieces)]:
            yield f"{kind}: the hypothesis of {term} also involves {listing(others)}."
        if even and ss_type < 3 and not np.allclose(found.rows, hypothesis(even, term, ss_type).rows, atol=1e-10):
            weighted.append(term)
    if weighted:
        yield f"{kind}: the hypothesis of {listing(weighted)} depends on the cell counts."
    if several := [term for term, found in tested.items() if not found.unique]:
        yield not_unique_note(several)
