"""Least squares on blocks of columns, with the widest block absorbed.

A term's columns have one nonzero entry in each row, so their cross-product is diagonal. The widest block Z is
eliminated by division, and only the Schur complement of the rest R is factored.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, Matrix, assemble, dense, renumber, scale_rows, totals
from emscli.linear.cholesky import Cholesky


@dataclass(frozen=True)
class Block:
    """The columns of one term: row i has `values[i]` in column `codes[i]`."""

    codes: Ints
    values: Floats
    width: int

    @cached_property
    def lengths(self) -> Floats:
        """Each column's sum of squares."""
        return totals(self.codes, self.values * self.values, self.width)

    @property
    def sum_of_squares(self) -> float:
        """tr X′X."""
        return float(self.values @ self.values)

    def normalized(self) -> Block:
        """The columns scaled to length 1. A column of zeros stays so."""
        norms = np.sqrt(np.where(self.lengths > 0, self.lengths, 1))
        return Block(self.codes, self.values / norms[self.codes], self.width)

    def inner(self, y: Floats) -> Floats:
        """X′y."""
        return totals(self.codes, scale_rows(self.values, y), self.width)

    def times(self, coefficients: Floats) -> Floats:
        """Xb."""
        product: Floats = scale_rows(self.values, coefficients[self.codes])
        return product

    def scaled(self, factors: Floats) -> Block:
        return Block(self.codes, self.values * factors, self.width)

    def cross(self, blocks: Sequence[Block]) -> Matrix:
        """X′[X₁ X₂ ...]."""
        return _side_by_side(self.codes, self.values, self.width, blocks)


def stack(blocks: Sequence[Block]) -> Matrix:
    """[X₁ X₂ ...]."""
    size = len(blocks[0].codes)
    return _side_by_side(np.arange(size), np.ones(size), size, blocks)


def _side_by_side(rows: Ints, factors: Floats, height: int, blocks: Sequence[Block]) -> Matrix:
    starts = np.cumsum([0, *(block.width for block in blocks)])
    columns = np.concatenate([block.codes + start for block, start in zip(blocks, starts)])
    values = np.concatenate([block.values * factors for block in blocks])
    return assemble(np.tile(rows, len(blocks)), columns, values, (height, int(starts[-1])))


def dense_width(widths: Sequence[int]) -> int:
    """The columns left once the widest block is absorbed."""
    return sum(widths) - max(widths, default=0)


def cells_are_fewer(cells: int, dense_columns: int) -> bool:
    """Whether a matrix with a column for each cell is to be preferred to a dense block.

    The cells need eigenvectors, which cost about as much as a Cholesky factor of twice the width.
    """
    if cells > limits.DENSE_COLUMNS:
        return False
    return 2 * cells < dense_columns or dense_columns > limits.DENSE_COLUMNS


def kernel(blocks: Sequence[Block]) -> Floats:
    """XX′ (n, n), for X = [X₁ X₂ ...]."""
    size = len(blocks[0].codes)
    products = np.zeros((size, size))
    for block in blocks:
        codes = block.codes.astype(np.min_scalar_type(block.width))  # narrow integers compare faster
        rows, partners = np.divmod(np.flatnonzero(codes[:, None] == codes), size)
        products[rows, partners] += block.values[rows] * block.values[partners]
    return products


class Projection:
    """The projection on the span of some blocks. Coefficients run through the blocks in their given order.

    A `guide` is the same projection under milder weights; it decides which columns are independent.
    """

    def __init__(self, blocks: Sequence[Block], guide: Projection | None = None) -> None:
        widths = [block.width for block in blocks]
        limits.require(dense_width(widths), limits.DENSE_COLUMNS, "The model needs a dense block of {} columns")
        place = widths.index(max(widths))
        self.width = sum(widths)
        self._wide, self._rest = blocks[place], [*blocks[:place], *blocks[place + 1 :]]
        self._wide_columns = slice(sum(widths[:place]), sum(widths[: place + 1]))
        self._passes = 2 if guide is None else 5
        lengths = self._wide.lengths
        self._inverse = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        self.rank = int(np.count_nonzero(lengths))
        if self._rest:
            self._rest_columns = np.delete(np.arange(self.width), self._wide_columns)
            self._matrix = stack(self._rest)
            cross = self._wide.cross(self._rest)
            self._swept = scale_rows(self._inverse, cross)  # (Z′Z)⁻¹Z′R
            gram = dense(self._matrix.T @ self._matrix)
            lengths = gram.diagonal().copy()
            gram -= dense(cross.T @ self._swept)
            self._schur: Cholesky = Cholesky(gram, lengths, None if guide is None else guide._schur.pivots)
            self.rank += self._schur.rank

    @cached_property
    def independent(self) -> Ints:
        """Columns that form a basis."""
        wide = self._wide_columns.start + self._inverse.nonzero()[0]
        return np.sort(np.concatenate([wide, self._rest_columns[self._schur.pivots]])) if self._rest else wide

    @property
    def log_determinant(self) -> float:
        """log det X′X, for the independent columns."""
        wide = -float(np.log(self._inverse[self._inverse > 0]).sum())
        return wide + self._schur.log_determinant if self._rest else wide

    def solve(self, right: Floats) -> Floats:
        """(X′X)⁻ times the given columns."""
        solution = np.empty(right.shape)
        wide = right[self._wide_columns]
        solution[self._wide_columns] = scale_rows(self._inverse, wide)
        if self._rest:
            rest = self._schur.solve(right[self._rest_columns] - self._swept.T @ wide)
            solution[self._rest_columns] = rest
            solution[self._wide_columns] -= self._swept @ rest
        return solution

    def inner(self, y: Floats) -> Floats:
        """X′y."""
        if not self._rest:
            return self._wide.inner(y)
        products = np.empty((self.width, *y.shape[1:]))
        products[self._wide_columns], products[self._rest_columns] = self._wide.inner(y), self._matrix.T @ y
        return products

    def times(self, coefficients: Floats) -> Floats:
        """Xb."""
        fitted = self._wide.times(coefficients[self._wide_columns])
        return fitted + self._matrix @ coefficients[self._rest_columns] if self._rest else fitted

    def coefficients(self, y: Floats) -> Floats:
        """A least-squares solution, refined so that the normal equations lose no digits."""
        solution = self.solve(self.inner(y))
        for _ in range(self._passes - 1):
            solution += self.solve(self.inner(y - self.times(solution)))
        return solution

    def fitted(self, y: Floats) -> Floats:
        return self.times(self.coefficients(y))

    def whiten(self, functions: Floats) -> Floats:
        """F with F′F = L(X′X)⁻L′, for the rows L."""
        wide = functions[:, self._wide_columns].T
        parts = [scale_rows(np.sqrt(self._inverse), wide)]
        if self._rest:
            parts.append(self._schur.whiten(functions[:, self._rest_columns].T - self._swept.T @ wide))
        return np.concatenate(parts)

    def gram(self, block: Block) -> Floats:
        """X′PX for a block X."""
        cross = self._wide.cross([block])
        gram = dense(cross.T @ scale_rows(self._inverse, cross))
        if self._rest:
            whitened = self._schur.whiten(dense(self._beyond(block)).T)
            gram += whitened.T @ whitened
        return gram

    def trace(self, block: Block) -> float:
        """tr X′PX for a block X of any width."""
        pairs, keys = renumber(self._wide.codes * block.width + block.codes, self._wide.width * block.width)
        cross = np.bincount(pairs, self._wide.values * block.values)
        total = float(cross * cross @ self._inverse[keys // block.width])
        if self._rest and self._schur.rank:
            beyond = self._beyond(block)
            total += float(np.trace(self._schur.whiten(self._schur.whiten(dense(beyond.T @ beyond)).T)))
        return total

    def leverages(self) -> Floats:
        """The diagonal of the projection."""
        leverages = self._wide.values**2 * self._inverse[self._wide.codes]
        if self._rest:
            step = max(1, 4_000_000 // self._schur.size)
            for start in range(0, len(leverages), step):
                rows = slice(start, start + step)
                swept = scale_rows(self._wide.values[rows], dense(self._swept[self._wide.codes[rows]]))
                leverages[rows] += (self._schur.whiten((dense(self._matrix[rows]) - swept).T) ** 2).sum(axis=0)
        return leverages

    def null_space(self) -> Floats:
        """A basis of the coefficients that Xb sends to zero."""
        nullity = self.width - self.rank
        limits.require(self.width * nullity, limits.DENSE_ENTRIES, "The model's dependencies need {} numbers")
        basis = np.zeros((self.width, nullity))
        empty = self._wide_columns.start + np.flatnonzero(self._inverse == 0)
        basis[empty, np.arange(len(empty))] = 1
        if self._rest:
            rest = self._schur.null_space()
            basis[self._rest_columns, len(empty) :] = rest
            basis[self._wide_columns, len(empty) :] = -(self._swept @ rest)
        return basis

    def _beyond(self, block: Block) -> Matrix:
        """X′(I − P_Z)R."""
        direct, through = block.cross(self._rest), block.cross([self._wide]) @ self._swept
        if isinstance(direct, np.ndarray) or isinstance(through, np.ndarray):
            return dense(direct) - dense(through)
        return direct - through
