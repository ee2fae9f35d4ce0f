"""The lines of an ANOVA table: df, sums of squares y′Qy, and the coefficients tr X′QX / df of their expectations.

Balanced data take the closed forms of `strata` and `balanced`. Other data take the forms that `ways` chooses.

The restricted model centres a random term's columns X over each of its fixed subscripts. The centring is a product
of matrices I − J/a, for a subscript with a levels. Multiplied out, it makes a trace an alternating sum over the sets
of subscripts that are averaged.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Protocol

import numpy as np

from emscli.arrays import Floats, PerResponse, column_squares, per_response
from emscli.formula.terms import ERROR, INTERCEPT, Term
from emscli.linear.balanced import CellGrid, weigh_alike
from emscli.linear.design import Design
from emscli.linear.expectations import AnovaTable, Source
from emscli.linear.forms import ColumnSums, QuadraticForm
from emscli.linear.ways import LineForms

ROUNDING = 1e-25  # the share of y′y under which a sum of squares is zero


class Solver(Protocol):
    """The normal equations of all terms."""

    def coefficients(self, y: Floats) -> Floats:
        """A solution, (p,)."""

    def whiten(self, functions: Floats) -> Floats:
        """F such that F′F is the covariance of the estimates of the rows L, over σ²."""


class SumsOfSquares:
    """The ANOVA tables of a design.

    The tables are those of the design's own response. If that is a matrix (n, k), each sum of squares is an array (k,),
    and all else is shared. `scores` and `residuals` serve any other responses on the same cells.

    Args:
        design: The model on its cells.
        restricted: Whether expectations follow the restricted mixed model.
        closed_forms: Whether complete data may take the short ways.

    Attributes:
        grid: The layout of the cells if they are balanced, else None.
    """

    def __init__(self, design: Design, *, restricted: bool = False, closed_forms: bool = True) -> None:
        self.design, self.model, self.restricted = design, design.model, restricted
        self._closed_forms = closed_forms
        self.grid = self._complete if weigh_alike(design.data.root) else None
        self._tables: dict[tuple[int, bool], AnovaTable] = {}
        self._centrings: dict[Term, list[tuple[int, ColumnSums]]] = {}

    @cached_property
    def _complete(self) -> CellGrid | None:
        return CellGrid.find(self.design) if self._closed_forms else None

    @cached_property
    def _lines(self) -> LineForms:
        return LineForms(self.design, self._complete)

    @property
    def is_balanced(self) -> bool:
        """Whether the random terms' mean squares are independent multiples of χ²."""
        return self.grid is not None

    @property
    def solver(self) -> Solver:
        """What estimates the working parameters."""
        return self.design.full

    @property
    def mean(self) -> PerResponse:
        """The response's, as the model with an intercept alone would estimate it."""
        return self.design.data.mean()

    def form(self, term: Term, ss_type: int) -> QuadraticForm:
        """The Q of a term's line."""
        return self._lines.form(term, ss_type)

    def scores(self, term: Term, ss_type: int, y: Floats) -> Floats:
        """Numbers whose squares add up to a term's sum of squares, from one factorization for all responses.

        Args:
            term: One of the model's.
            ss_type: 1 to 4.
            y: (n,) or (n, k): responses on the design's rows, times the roots of their weights.

        Returns:
            S, with a column for each response and at least df rows, such that S′S = y′Qy.
        """
        if self.grid:
            return self.grid.scores(y, self.grid.layout.strata.tested(term, ss_type))
        return self.form(term, ss_type).scores(y)

    def residuals(self, y: Floats) -> Floats:
        """What the model leaves of y, (n,) or (n, k). The error adds to this the spread within the cells."""
        if self.grid:
            return self.grid.residuals(y)
        return y - self._lines.fitted(y)

    @cached_property
    def error_df(self) -> int:
        """The observations less the rank of the model."""
        if self.grid:
            return self.grid.layout.error_df
        return self.design.data.size - self._lines.rank

    @cached_property
    def error_ss(self) -> PerResponse:
        """The lack of fit of the cell means, and the spread within the cells."""
        if not self.error_df:
            return self._nothing
        y = self.design.response(self.model.all_terms)
        return self._above_rounding(column_squares(self.residuals(y)) + self._within, y)

    @cached_property
    def total_ss(self) -> PerResponse:
        """About the mean if the model has an intercept, else about zero."""
        y = self.design.response([INTERCEPT] if self.model.intercept else [])
        root = self.design.data.root
        centred = y - np.multiply.outer(root, root @ y / (root @ root)) if self.model.intercept else y
        return self._above_rounding(column_squares(centred) + self._within, y)

    @cached_property
    def model_ss(self) -> PerResponse:
        """Summed directly where it is small, since the total less the error would lose its digits."""
        if self.grid is None and np.any(self.error_ss > 0.99 * self.total_ss):
            given = [INTERCEPT] if self.model.intercept else []
            y = self.design.response(given)
            return self._sum_of_squares(self._lines.fitted(y) - self.design.projection(given).fitted(y), y)
        if self.grid and self.model.intercept:
            y = self.design.data.y
            beyond_the_mean = [stratum for stratum in self.grid.layout.strata.spanned() if stratum]
            return self._sum_of_squares(self.grid.scores(y, beyond_the_mean), y)
        return self._total_less_error()

    def _total_less_error(self) -> PerResponse:
        return per_response(np.maximum(self.total_ss - self.error_ss, 0.0))

    @cached_property
    def _within(self) -> PerResponse:
        return per_response(self.design.data.within.sum(axis=0))

    @property
    def _nothing(self) -> PerResponse:
        """The sum of squares of a line without df."""
        return 0.0 * self._within

    def table(self, ss_type: int, *, expectations: bool = True) -> AnovaTable:
        """The lines of one type.

        Args:
            ss_type: 1 to 4.
            expectations: If false, which a fixed model can afford, an expectation may hold Error alone.

        Raises:
            InputError: If the design is past a limit of size.
        """
        key = ss_type, expectations
        if key not in self._tables:
            if self.grid is None:
                self._lines.require_size(ss_type)
            error_df, error_ss = self.error_df, self.error_ss
            sources = [self._source(term, ss_type, expectations=expectations) for term in self.model.terms]
            self._tables[key] = AnovaTable.of(ss_type, sources, error_df, error_ss)
        return self._tables[key]

    def _above_rounding(self, ss: PerResponse, y: Floats) -> PerResponse:
        """A sum of squares, or zero if rounding alone could explain it."""
        return ss * (ss > ROUNDING * (column_squares(y) + self._within))

    def _sum_of_squares(self, scores: Floats, y: Floats) -> PerResponse:
        return self._above_rounding(column_squares(scores), y)

    def _source(self, term: Term, ss_type: int, *, expectations: bool) -> Source:
        given = frozenset(self.model.adjusted_for(term, ss_type))
        y = self.design.response(given)
        if self.grid:
            source = self.grid.layout.source(term, ss_type, self.restricted)
            return source._replace(ss=self._sum_of_squares(self.scores(term, ss_type, y), y))
        form = self.form(term, ss_type)
        if not form.df:
            return Source(term, 0, {}, self._nothing)
        expectation = {ERROR: 1.0}
        if expectations:
            for other in self.model.terms:
                if trace := sum(self._trace(form, piece) for piece in other.pieces if piece not in given):
                    expectation[other] = trace / form.df
        return Source(term, form.df, expectation, self._sum_of_squares(form.scores(y), y), unique=form.unique)

    def _trace(self, form: QuadraticForm, term: Term) -> float:
        """tr X′QX for a term's columns, which the restricted model centres first."""
        whole = form.trace(term)
        if not (self.restricted and whole):
            return whole
        if term not in self._centrings:
            self._centrings[term] = list(self._centring(term))
        trace = whole + sum(sign * form.trace(term, sums) for sign, sums in self._centrings[term])
        return trace if trace > 1e-9 * whole else 0.0

    def _centring(self, term: Term) -> Iterator[tuple[int, ColumnSums]]:
        """For each set of fixed subscripts, its sign, and sums M of the term's columns with MM′ = X(J/a)X′."""
        design, fixed = self.design, self.model.restricted_over(term)
        rows = design.levels(term).first
        levels = {factor: design.siblings(factor)[rows] for factor in fixed}
        for size in range(1, len(fixed) + 1):
            for averaged in combinations(fixed, size):
                groups = design.grouping(term.factors.difference(averaged))
                scale = 1 / np.sqrt(np.prod([levels[factor] for factor in averaged], axis=0))
                yield (-1) ** size, ColumnSums(groups.codes[rows], groups.size, scale)
