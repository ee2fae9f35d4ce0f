"""Permutation tests that follow the expected mean squares (Anderson and ter Braak, 2003).

A term's denominator names the units that are exchangeable under its null: the rows for Error, else the levels of a
random term. What moves is each unit's residual from the model in which the term's hypothesis holds (Freedman and Lane,
1983), and the statistic is the term's own F. Units stay within their blocks, if the model has random ones.

Let y′Qy be the term's sum of squares. The rows' residuals are Qy + e, where e is what the whole model leaves of y.

For m units with columns Z (n, m) and the line y′Ry, they are the shortest u with QZu = Qy and RZu = Ry. In balanced
data these are the unit means of Qy + Ry; otherwise they are also adjusted for what varies within the units. The two
sums of squares of an arrangement v of u are v′(Z′QZ)v and v′(Z′RZ)v. The mean squares of finer terms, which a
synthesized denominator has, are not moved by the units and keep their values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Protocol

import numpy as np

from emscli import limits, progress
from emscli.arrays import Floats, Ints, column_squares, combine, dense
from emscli.data.observations import Observations
from emscli.data.partition import Partition
from emscli.formula.terms import ERROR, Term
from emscli.inference.arrangements import Arrangements
from emscli.linear.design import Design
from emscli.linear.error_strata import sums_of_squares
from emscli.linear.expectations import AnovaTable, Weights
from emscli.linear.projection import stack
from emscli.linear.squares import SumsOfSquares
from emscli.linear.testing import f_test

_TIE = 1e-9  # an F that falls short of another by less than this share is as large
_NOTHING = 1e-13  # the share of the residuals' sum of squares that rounding may leave in a line
_TOO_MANY = "With so many units the F test is safe: leave out --robust permutation."


class Obstacle(Enum):
    """Why a term has no permutation test."""

    NO_F = auto()
    NO_UNITS = auto()  # no one random term accounts for its denominator
    TESTS_A_MEAN = auto()  # its hypothesis is about the mean of the units, which moving them does not change


@dataclass(frozen=True, kw_only=True)
class PermutationTest:
    """One term's test.

    Attributes:
        units: The random term whose levels were moved, or Error for the rows.
        size: How many units there are.
        within: The random term within whose levels they stayed, if any.
        arrangements: How many p rests on, the observed one included.
        listed: Whether those are all that there are.
        least_p: What the most extreme of them would have got.
    """

    p: float
    units: Term
    size: int
    within: Term | None
    arrangements: int
    listed: bool
    least_p: float


class _Units(Protocol):
    """The m things that move, with their `residuals` (m,). `design` has the rows that they are made of."""

    design: Design
    residuals: Floats

    def groups(self, grouping: Partition) -> Ints:
        """(m,) each unit's group, among some that are no finer than the units."""

    def constant(self) -> Floats:
        """(m,) the residuals that one amount added to every unit would give, scaled to a sum of squares of 1."""

    def kinds(self) -> Ints:
        """(m,) codes that units share if swapping their residuals can change neither sum of squares."""

    def squares(self, values: Floats) -> tuple[Floats, Floats]:
        """The sums of squares (k,) of the term and of the units, for k arrangements (m, k)."""


class Permutations:
    """The tests of the fixed terms in one table.

    Args:
        squares: The model on its cells.
        table: Its lines of one type.
        rows: The single observations.
        number: The permutations to draw. If that would be all the other arrangements or more, they are listed.
        seed: Every term starts from it, so that its p does not depend on the tests before it.
    """

    def __init__(self, squares: SumsOfSquares, table: AnovaTable, rows: Observations, number: int, seed: int) -> None:
        self._squares, self._table, self._rows = squares, table, rows
        self._number, self._seed = number, seed

    @cached_property
    def _on_rows(self) -> SumsOfSquares:
        return sums_of_squares(Design(self._squares.model, self._rows))

    def test(self, term: Term) -> PermutationTest | Obstacle:
        """The test of a fixed term, or the reason that it has none."""
        denominator = self._table.denominator(term)
        if not denominator or math.isnan(f_test(self._table, term).f):
            return Obstacle.NO_F
        unit = self._unit(term, denominator)
        if unit is None:
            return Obstacle.NO_UNITS
        units: _Units
        if unit is ERROR:
            units = _Rows(self._on_rows, term, self._table.ss_type)
        else:
            units = _Levels(self._squares, term, unit, self._table.ss_type)
        unmoved, sums = np.ravel(units.squares(units.residuals[:, None])), self._sums(term, unit)
        if not np.allclose(unmoved, sums, rtol=1e-6, atol=_NOTHING * sum(sums)):  # the units do not carry both lines
            return Obstacle.NO_UNITS
        if units.squares(units.constant()[:, None])[0] > _TIE:
            return Obstacle.TESTS_A_MEAN
        return self._permute(term, unit, units)

    def _permute(self, term: Term, unit: Term, units: _Units) -> PermutationTest:
        within = _enclosing(units.design, unit)
        groups = units.groups(units.design.grouping(within.factors if within else ()))
        size = len(groups)
        kinds, _ = combine([(groups, size), (units.kinds(), size)], size)
        arrangements = Arrangements(groups, kinds)
        observed = self._f(term, unit, units, units.residuals[:, None])
        listed = arrangements.number <= self._number + 1
        if listed:  # the observed arrangement is among them
            batches, f_values = arrangements.listed(), []
        else:
            batches, f_values = arrangements.drawn(self._number, self._seed), [observed]
        done = 0
        for sources in batches:
            f_values.append(self._f(term, unit, units, units.residuals[sources]))
            done += sources.shape[1]
            progress.advance(f"Permuting for {term}", done, min(arrangements.number, self._number))
        f = np.concatenate(f_values)
        return PermutationTest(
            p=float(np.mean(f >= observed[0] * (1 - _TIE))),
            units=unit,
            size=size,
            within=within,
            arrangements=len(f),
            listed=listed,
            least_p=float(np.mean(f >= f.max() * (1 - _TIE))),
        )

    def _sums(self, term: Term, unit: Term) -> list[float]:
        return [self._table.sources[term].ss, self._table.sources[unit].ss]

    def _unit(self, term: Term, denominator: Weights) -> Term | None:
        """The denominator's coarsest term, if all its others lie within that, and the term applies to whole units."""
        design = self._squares.design
        random = [each for each in denominator if each is not ERROR]
        if not random:
            return ERROR
        unit = min(random, key=lambda each: design.levels(each).size)
        if unit.parts or denominator[unit] < 0 or not all(_refines(design, each, unit) for each in random):
            return None
        return unit if term in self._table.strata or _refines(design, unit, term) else None

    def _f(self, term: Term, unit: Term, units: _Units, values: Floats) -> Floats:
        """(k,) the F of k arrangements. It is 0 where the term shows nothing, else infinite without a denominator."""
        table, weights = self._table, dict(self._table.denominator(term) or {})
        own, of_units = units.squares(values)
        nothing = _NOTHING * sum(self._sums(term, unit))
        unit_weight = weights.pop(unit) / table.sources[unit].df
        error_ms = unit_weight * np.where(of_units > nothing, of_units, 0) + table.value(weights)
        f = np.divide(own / table.sources[term].df, error_ms, out=np.full(len(own), np.inf), where=error_ms > 0)
        return np.where(own > nothing, f, 0)


def _refines(design: Design, inner: Term, outer: Term) -> bool:
    """Whether the outer term's columns are sums of the inner one's, in these data."""
    return inner.monomial == outer.monomial and design.levels(inner).refines(design.levels(outer))


def _enclosing(design: Design, unit: Term) -> Term | None:
    """The finest random term that holds the units and crosses no other that does. Those are left to the residuals."""
    random = design.model.random_terms
    if unit is ERROR:
        holders = [term for term in random if not term.covariates]
    else:
        holders = [term for term in random if _refines(design, unit, term) and not _refines(design, term, unit)]
    nested = [
        term
        for term in holders
        if all(_refines(design, term, other) or _refines(design, other, term) for other in holders)
    ]
    return max(nested, key=lambda term: design.levels(term).size, default=None)


class _Rows:
    """Single observations, each times the root of its weight."""

    def __init__(self, squares: SumsOfSquares, term: Term, ss_type: int) -> None:
        self.design, self._squares, self._form = squares.design, squares, squares.form(term, ss_type)
        model = squares.model
        tested = self._form.project(self.design.response(model.adjusted_for(term, ss_type)))
        self.residuals: Floats = tested + squares.residuals(self.design.response(model.all_terms))

    def groups(self, grouping: Partition) -> Ints:
        return grouping.codes

    def constant(self) -> Floats:
        root = self.design.data.root
        return root / math.sqrt(root @ root)

    def kinds(self) -> Ints:
        cells = self.design.grouping(self.design.model.factors).codes
        columns = np.column_stack([cells, *self.design.data.powers.values()])
        return np.unique(columns, axis=0, return_inverse=True)[1].ravel()

    def squares(self, values: Floats) -> tuple[Floats, Floats]:
        return column_squares(self._form.scores(values)), column_squares(self._squares.residuals(values))


class _Levels:
    """The levels of a random term, each with all its rows."""

    def __init__(self, squares: SumsOfSquares, term: Term, unit: Term, ss_type: int) -> None:
        design = self.design = squares.design
        self._levels = design.levels(unit)
        limits.require(self._levels.size, limits.PERMUTED_UNITS, f"{unit} has {{}} units to permute", _TOO_MANY)
        entries = self._levels.size * len(design.data.y)
        limits.require(entries, limits.DENSE_ENTRIES // 4, f"Permuting {unit} needs {{}} numbers", _TOO_MANY)
        columns = dense(stack([design.block(unit)]))
        self._grams, products = [], np.zeros(self._levels.size)
        for line in (term, unit):
            y = design.response(squares.model.adjusted_for(line, ss_type))
            scores = squares.scores(line, ss_type, np.column_stack([columns, y]))
            self._grams.append(scores[:, :-1].T @ scores[:, :-1])
            products += scores[:, :-1].T @ scores[:, -1]
        self.residuals = np.linalg.pinv(self._grams[0] + self._grams[1], 1e-11, hermitian=True) @ products
        self._length = math.sqrt(float(np.square(columns).sum()))

    def groups(self, grouping: Partition) -> Ints:
        return grouping.codes[self._levels.first]

    def constant(self) -> Floats:
        return np.full(self._levels.size, 1 / self._length)

    def kinds(self) -> Ints:
        """Units i and j may swap if eᵢ − eⱼ is an eigenvector of both matrices, which one random vector shows."""
        probe = np.random.default_rng(0).normal(size=self._levels.size)
        alike = np.ones((len(probe), len(probe)), dtype=bool)
        for gram in self._grams:
            image, eigenvalues = gram @ probe, gram.diagonal()[:, None] - gram
            gaps = np.subtract.outer(image, image) - eigenvalues * np.subtract.outer(probe, probe)
            alike &= np.abs(gaps) <= 1e-11 * gram.max()
        first_alike: Ints = alike.argmax(axis=1)
        return first_alike

    def squares(self, values: Floats) -> tuple[Floats, Floats]:
        own, of_units = (np.einsum("ij,ij->j", values, gram @ values) for gram in self._grams)
        return own, of_units
