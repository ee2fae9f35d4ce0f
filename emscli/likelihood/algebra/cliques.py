"""A sparse matrix as many small dense ones, each of which touches a few columns: its clique.

The rows of W are such a matrix, and so are a subject's rows, and the products of a level's effects with the other
terms. For b cliques, the *local* matrices are one array (b, m, d + c). The first d columns differ from clique to
clique, and need scattered sums. The last c are common to all, and go through BLAS. Where a clique lacks a column, the
local matrix holds zeros.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from emscli.arrays import Floats, Ints

_COMMON_SHARE = 1 / 6  # from which the zeros of a dense product cost less than scattering
_SMALL = 50_000  # numbers in a matrix that is simply dense
_FEW = 3  # scattered columns
_CHUNK = 1_000_000  # numbers in a temporary array


class Places(Protocol):
    """Where the entries of a symmetric matrix are stored."""

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """The place of each entry. The two arrays broadcast."""

    def may_keep(self, count: int) -> bool:
        """Whether there is room to remember this many places."""


class Cliques:
    """The columns of some cliques: `own` is (b, d) and `common` is (c,). Each clique uses its first `sizes` of d."""

    def __init__(self, own: Ints, common: Ints, sizes: Ints | None = None) -> None:
        self.own, self.common, self._sizes = own, common, sizes
        self.count, self.scattered = own.shape
        self.width = self.scattered + len(common)
        self._common_slots: Ints | None = None
        self._own_slots: dict[int, Ints] = {}

    @classmethod
    def one(cls, columns: Ints) -> Cliques:
        return cls(np.zeros((1, 0), dtype=np.intp), columns)

    @classmethod
    def of(cls, owners: Ints, columns: Ints, count: int, height: int = 1) -> tuple[Cliques, Ints]:
        """The cliques in which `owners[i]` has `columns[i]`, and the local column of each such pair.

        The pairs are distinct, and sorted by owner. `height` is the m of the local matrices.
        """
        frequency = np.bincount(columns)
        is_small = count * height * np.count_nonzero(frequency) <= _SMALL
        is_common = frequency > (0 if is_small else _COMMON_SHARE * count)
        scattered = np.flatnonzero(~is_common[columns])
        sizes = np.bincount(owners[scattered], minlength=count)
        # The padding names a column like the others, which keeps the search for places on its short way.
        own = np.full((count, sizes.max(initial=0)), columns[scattered].max(initial=0), dtype=np.intp)
        places = (own.shape[1] + np.cumsum(is_common) - 1)[columns]
        places[scattered] = np.arange(len(scattered)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        own[owners[scattered], places[scattered]] = columns[scattered]
        return cls(own, np.flatnonzero(is_common), sizes), places

    def _chunks(self, per_column: int) -> Iterator[slice]:
        """Runs of cliques for which an array of `per_column` numbers for each own column stays small."""
        if self.scattered:
            step = max(1, _CHUNK // max(1, self.scattered * per_column))
            yield from (slice(start, start + step) for start in range(0, self.count, step))

    @cached_property
    def _alike(self) -> list[tuple[slice | Ints, int]]:
        """Chunks of cliques, each with the own columns that it uses. Sorting by size spares the products of padding."""
        chunks, sizes = list(self._chunks(self.width)), self._sizes
        if sizes is None or len(chunks) < 2 or sizes.min() > 0.8 * self.scattered:
            return [(chunk, self.scattered) for chunk in chunks]
        order = np.argsort(sizes, kind="stable")
        return [(order[chunk], int(sizes[order[chunk]].max())) for chunk in chunks]

    def _flat_common(self, local: Floats) -> Floats:
        return local[:, :, self.scattered :].reshape(local.shape[0] * local.shape[1], len(self.common))

    def times(self, local: Floats, columns: Floats) -> Floats:
        """The matrix times some columns (width of the equations, k), as (b, m, k)."""
        product = (self._flat_common(local) @ columns[self.common]).reshape(*local.shape[:2], columns.shape[1])
        if local.shape[1] == 1 and self.scattered <= _FEW:  # as in the rows of W, where BLAS would only be overhead
            for j in range(self.scattered):
                product[:, 0] += local[:, :, j] * columns.take(self.own[:, j], axis=0)
            return product
        for chunk in self._chunks(columns.shape[1]):
            product[chunk] += local[chunk, :, : self.scattered] @ columns.take(self.own[chunk], axis=0)
        return product

    def add_inner(self, target: Floats, local: Floats, values: Floats) -> None:
        """Add the matrix's transpose times `values` (b, m, k) to the contiguous `target` (all columns, k)."""
        size = values.shape[2]
        target[self.common] += self._flat_common(local).T @ values.reshape(len(local) * local.shape[1], size)
        for chunk in self._chunks(size):
            places = self.own[chunk] if size == 1 else self.own[chunk, :, None] * size + np.arange(size)
            products = _transposed_times(local[chunk, :, : self.scattered], values[chunk])
            np.add.at(target.reshape(-1), places.ravel(), products.ravel())

    def add_products(self, places: Places, entries: Floats, left: Floats, right: Floats) -> None:
        """Add the symmetric Σ left′right to some stored `entries`, in which (i, j) and (j, i) add up in one place."""
        common = self._flat_common(left).T @ self._flat_common(right)
        np.add.at(entries, self._common(places).ravel(), common.ravel())
        for number, (chunk, used) in enumerate(self._alike):
            both_sides = np.concatenate([right[chunk, :, :used], 2 * right[chunk, :, self.scattered :]], axis=2)
            products = _transposed_times(left[chunk, :, :used], both_sides)
            np.add.at(entries, self._own(places, number).ravel(), products.ravel())

    def times_stored(self, places: Places, entries: Floats, local: Floats) -> Floats:
        """Each local matrix times its clique's part of a stored symmetric matrix, as (b, m, d + c)."""
        split = self.scattered
        common = self._flat_common(local) @ entries.take(self._common(places))
        common = common.reshape(*local.shape[:2], len(self.common))
        if not split:
            return common
        product = np.concatenate([np.zeros((*local.shape[:2], split)), common], axis=2)
        for number, (chunk, used) in enumerate(self._alike):
            part = entries.take(self._own(places, number))  # the own rows of the clique's matrix
            own = local[chunk, :, :used]
            product[chunk, :, :used] = np.concatenate([own, local[chunk, :, split:]], axis=2) @ part.mT
            product[chunk, :, split:] += own @ part[:, :, used:]
        return product

    def _common(self, places: Places) -> Ints:
        if self._common_slots is None:
            self._common_slots = places.slots(self.common[:, None], self.common)
        return self._common_slots

    def _own(self, places: Places, number: int) -> Ints:
        if number in self._own_slots:
            return self._own_slots[number]
        chunk, used = self._alike[number]
        own = self.own[chunk, :used, None]
        slots = np.concatenate([places.slots(own, own.mT), places.slots(own, self.common)], axis=2)
        if places.may_keep(slots.size):
            self._own_slots[number] = slots
        return slots


def _transposed_times(left: Floats, right: Floats) -> Floats:
    """left′right for each clique. An outer product is quicker without BLAS."""
    return left.mT * right if left.shape[1] == 1 else left.mT @ right
