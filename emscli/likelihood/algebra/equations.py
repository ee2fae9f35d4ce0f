"""The columns W = [Z X] of a model, and the penalized least-squares equations on them.

Columns are numbered term by term, the random terms first; within a term, level by level. Only the independent columns
of X take part. A *window* is some rows whose errors are correlated: R⁻¹ is a sum of small matrices on windows, and
for independent errors each row is its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints
from emscli.data.partition import Partition
from emscli.likelihood.algebra.cliques import Cliques
from emscli.likelihood.algebra.factorization import Factorization
from emscli.likelihood.algebra.ordering import TermColumns, plan
from emscli.likelihood.algebra.storage import Storage
from emscli.linear.projection import Block


def fixed_columns(blocks: Sequence[Block], kept: Ints) -> list[TermColumns]:
    """The columns `kept` of some blocks that stand side by side. A row whose column is dropped gets a zero."""
    terms, start = [], 0
    for block in blocks:
        levels = kept[(kept >= start) & (kept < start + block.width)] - start
        start += block.width
        if len(levels):
            place = np.full(block.width, -1)
            place[levels] = np.arange(len(levels))
            codes = place[block.codes]
            values = np.where(codes < 0, 0, block.values)
            terms.append(TermColumns(np.maximum(codes, 0), values[:, None], len(levels), is_random=False))
    return terms


class Windows:
    """W on b windows of m rows. `rows` is (b, m); `columns` and `values` (n, c) are the entries of all rows of W."""

    def __init__(self, storage: Storage, rows: Ints, columns: Ints, values: Floats) -> None:
        self._storage = storage
        (count, height), values = rows.shape, values[rows]
        used = values != 0
        (window, row, _), column = used.nonzero(), columns[rows][used]
        if height == 1:
            self.cliques, places = Cliques.of(window, column, count)
        else:
            pairs, pair_of = np.unique(window * storage.width + column, return_inverse=True)
            self.cliques, places = Cliques.of(pairs // storage.width, pairs % storage.width, count, height)
            places = places[pair_of]
        limits.require(rows.size * self.cliques.width, 4 * limits.DENSE_ENTRIES, "The model's rows need {} numbers")
        self.local = np.zeros((count, height, self.cliques.width))
        self.local[window, row, places] = values[used]

    def add_products(self, entries: Floats, precisions: Floats) -> None:
        """Add W′R⁻¹W, for each window's part of R⁻¹ (b, m, m)."""
        weighted = precisions * self.local if precisions.shape[1] == 1 else precisions @ self.local
        self.cliques.add_products(self._storage, entries, self.local, weighted)

    def spreads(self, inverse: Floats) -> Floats:
        """WNW′ on each window (b, m, m), for the stored entries of N."""
        return self.cliques.times_stored(self._storage, inverse, self.local) @ self.local.mT


class Equations:
    """What does not change with the parameters. Errors may be correlated within `subjects`.

    Attributes:
        spans: The columns of each term.
        random_width: The number of columns in Z.
    """

    def __init__(self, terms: Sequence[TermColumns], rows: int, subjects: Ints | None = None) -> None:
        ends = np.cumsum([0, *(term.width for term in terms)]).tolist()
        self.terms, self.width = terms, ends[-1]
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.random_width = sum(term.width for term in terms if term.is_random)
        self.storage = Storage(plan(terms, subjects), self.width)
        self._height = rows
        self.rows = self.windows([np.arange(rows)[:, None]])[0]

    def _entries(self) -> tuple[Ints, Floats]:
        """The columns and the values (n, c) of each row of W."""
        columns = [
            span.start + term.codes[:, None] * term.size + np.arange(term.size)
            for term, span in zip(self.terms, self.spans)
        ]
        none = np.zeros((self._height, 0), dtype=np.intp)
        return np.hstack([none, *columns]), np.hstack([none, *(term.values for term in self.terms)], dtype=float)

    @cached_property
    def distinct_rows(self) -> Partition:
        """The rows that are the same in W."""
        levels = [Partition.of_codes(term.codes) for term in self.terms]
        values = [Partition.of_values(column) for term in self.terms for column in term.values.T]
        return Partition.product([*levels, *values], self._height)

    def windows(self, batches: Sequence[Ints]) -> list[Windows]:
        """W on some batches of windows, each given by its rows (b, m)."""
        columns, values = self._entries()
        return [Windows(self.storage, rows, columns, values) for rows in batches]

    def times(self, effects: Floats) -> Floats:
        """Wb, as (n, k) for effects (width, k)."""
        return self.rows.cliques.times(self.rows.local, effects)[:, 0]

    def inner(self, values: Floats) -> Floats:
        """W′y, as (width, k) for values (n, k)."""
        products = np.zeros((self.width, values.shape[1]))
        self.rows.cliques.add_inner(products, self.rows.local, values[:, None])
        return products

    def some_rows(self, rows: Ints) -> Floats:
        """These rows of W, as a dense matrix."""
        limits.require(len(rows) * self.width, limits.DENSE_ENTRIES, "These rows of the model need {} numbers")
        matrix = np.zeros((len(rows), self.width))
        for term, span in zip(self.terms, self.spans):
            columns = span.start + term.codes[rows, None] * term.size + np.arange(term.size)
            matrix[np.arange(len(rows))[:, None], columns] = term.values[rows]
        return matrix

    def products(self, weights: Floats) -> Floats:
        """The stored entries of W′ diag(weights) W."""
        entries = np.zeros(self.storage.size)
        self.rows.add_products(entries, weights[:, None, None])
        return entries

    def factor(self, entries: Floats, roots: Sequence[Floats] = ()) -> Factorization:
        """Factor the equations for these entries of A, which are overwritten, and each random term's Λ."""
        return Factorization(self.storage, entries, roots)
