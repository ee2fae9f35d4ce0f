"""Where each entry of the equations lies in one flat array.

Columns are eliminated in *fronts*: dense groups of k columns, with the r later columns that they touch. A *stage* is
a batch of b fronts of one shape that do not touch each other. It stores its own blocks (b, k, k) and then their
products with the neighbours (b, k, r). An entry that no front holds is zero, and all such share the last place.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Bools, Floats, Ints
from emscli.likelihood.algebra.cliques import Cliques

_KEPT_SLOTS = 50_000_000  # places beyond these are looked up afresh each time
_TABLE = 4_000_000  # pairs of a front and a column, up to which a table takes the place of a search


class Segment(NamedTuple):
    """The columns of a front that belong to one term: whole levels, one after another."""

    term: int
    span: slice


class Stage(NamedTuple):
    """`own` is (b, k). `present` (b, r) says which of the neighbours' local columns a front really touches."""

    own: Ints
    segments: Sequence[Segment]
    neighbours: Cliques
    present: Bools


class Storage:
    """The places of the entries, for `width` columns that are eliminated in these stages."""

    def __init__(self, stages: Sequence[Stage], width: int) -> None:
        self.stages, self.width = stages, width
        self._room = _KEPT_SLOTS
        self._front, self._local, self._own_row, self._cross_row = np.zeros((4, width), dtype=np.intp)
        self._starts: list[int] = []
        keys, places = [], []
        start = fronts = 0
        for stage in stages:
            (count, size), reach = stage.own.shape, stage.neighbours.width
            rows = np.arange(stage.own.size).reshape(count, size)
            self._starts.append(start)
            self._front[stage.own] = fronts + np.arange(count)[:, None]
            self._local[stage.own] = np.arange(size)
            self._own_row[stage.own] = start + rows * size
            self._cross_row[stage.own] = start + rows.size * size + rows * reach
            if reach:
                front, place = stage.present.nonzero()
                common = np.broadcast_to(stage.neighbours.common, (count, len(stage.neighbours.common)))
                keys.append((fronts + front) * width + np.hstack([stage.neighbours.own, common])[front, place])
                places.append(place)
            start, fronts = start + rows.size * (size + reach), fronts + count
        self.size = start + 1
        limits.require(self.size, limits.DENSE_ENTRIES, "The mixed-model equations need {} numbers")
        self._neighbours = _Neighbours(keys, places, fronts, width) if keys else None

    def blocks(self, entries: Floats, index: int) -> tuple[Floats, Floats]:
        """Views of a stage's own blocks (b, k, k) and of their products with the neighbours (b, k, r)."""
        stage, start = self.stages[index], self._starts[index]
        (count, size), reach = stage.own.shape, stage.neighbours.width
        middle = start + count * size * size
        own, cross = entries[start:middle], entries[middle : middle + count * size * reach]
        return own.reshape(count, size, size), cross.reshape(count, size, reach)

    def diagonal(self, entries: Floats) -> Floats:
        diagonal: Floats = entries[self._own_row + self._local]
        return diagonal

    def times(self, entries: Floats, columns: Floats) -> Floats:
        """A stored sum of products, as `Cliques.add_products` leaves it, times some columns (width, k)."""
        product = np.zeros(columns.shape)
        for index, stage in enumerate(self.stages):
            own, cross = self.blocks(entries, index)
            product[stage.own] += (own + own.mT) @ columns[stage.own] + stage.neighbours.times(cross, columns)
            stage.neighbours.add_inner(product, cross, columns[stage.own])
        return product / 2

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """The place of each entry. The two arrays broadcast. (i, j) and (j, i) share one, which spares the cache."""
        slots: Ints = self._own_row[rows] + self._local[columns]
        np.minimum(slots, self._own_row[columns] + self._local[rows], out=slots)
        row_front, column_front = self._front[rows], self._front[columns]
        if not slots.size or row_front.min() == row_front.max() == column_front.min() == column_front.max():
            return slots
        apart = row_front != column_front
        if not apart.any():
            return slots
        if self._neighbours is None:
            return np.where(apart, self.size - 1, slots)
        row_is_first = row_front < column_front
        place = self._neighbours.find(np.minimum(row_front, column_front), np.where(row_is_first, columns, rows))
        across = np.where(row_is_first, self._cross_row[rows], self._cross_row[columns]) + place
        return np.where(apart, np.where(place < 0, self.size - 1, across), slots)

    def may_keep(self, count: int) -> bool:
        self._room -= count
        return self._room >= 0


class _Neighbours:
    """The local column that a front gives a neighbour. A key is front × width + column."""

    def __init__(self, keys: Sequence[Ints], places: Sequence[Ints], fronts: int, width: int) -> None:
        joined, self._places, self._width = np.concatenate(keys), np.concatenate(places), width
        front, column = np.divmod(joined, width)
        touched = np.bincount(column, minlength=width) > 0
        self._rank = np.cumsum(touched) * touched  # from 1, so that 0 stands for a column that no front touches
        self._table: Ints | None = None
        if fronts * int(touched.sum()) <= _TABLE:
            self._table = np.full((fronts, int(touched.sum()) + 1), -1, dtype=np.int32)
            self._table[front, self._rank[column]] = self._places
        else:
            order = np.argsort(joined, kind="stable")
            self._keys, self._places = joined[order], self._places[order]

    def find(self, fronts: Ints, columns: Ints) -> Ints:
        """−1 where the front does not touch the column."""
        if self._table is not None:
            places: Ints = self._table.take(fronts * self._table.shape[1] + self._rank[columns])
            return places
        wanted = fronts * self._width + columns
        found = np.searchsorted(self._keys[:-1], wanted)
        return np.where(self._keys[found] == wanted, self._places[found], -1)
