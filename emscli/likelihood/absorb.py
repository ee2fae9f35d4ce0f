"""Random terms that fall into small independent blocks, such as days and their runs, need no dense algebra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, Matrix, first_rows, totals
from emscli.linear.design import Grouping
from emscli.linear.projection import Block

_SMALL = 150
_SPARSE_COST = 2000  # of one entry of a sparse matrix, in dense operations


class Inverse(NamedTuple):
    """Of A + I: its log determinant, the inverse of its Cholesky factor, and the diagonal of I − (A + I)⁻¹."""

    log_determinant: float
    root: Matrix
    explained: Floats


class Absorbed:
    """Columns whose cross-products are block diagonal. `groups` gives each column's block."""

    def __init__(self, groups: Ints) -> None:
        self.size = len(groups)
        sizes = np.bincount(groups)
        order = np.lexsort((groups, sizes[groups]))  # blocks of one size lie together, to be inverted in one call
        width = sizes[groups[order]]
        self._row_start, self._place = np.empty((2, self.size), dtype=np.intp)
        self._row_start[order] = np.cumsum(width) - width
        self._place[order] = np.arange(self.size) - first_rows(groups[order], len(sizes))[groups[order]]
        self._runs = [(int(size), order[width == size].reshape(-1, size)) for size in np.unique(width)]
        self._rows = np.repeat(order, width)
        self._columns = np.concatenate([np.repeat(members, size, axis=0).ravel() for size, members in self._runs])

    def pack(self, gram: Matrix) -> Floats:
        """The blocks of a sparse matrix, one after another."""
        entries = gram.tocoo()
        return totals(self._row_start[entries.row] + self._place[entries.col], entries.data, len(self._rows))

    def invert(self, packed: Floats, scale: Floats) -> Inverse:
        """Invert ΛAΛ + I, block by block."""
        from scipy import sparse

        scaled, start = packed * scale[self._rows] * scale[self._columns], 0
        roots, explained, log_determinant = np.empty(len(packed)), np.empty(self.size), 0.0
        for size, members in self._runs:
            span = slice(start, start := start + members.size * size)
            blocks = scaled[span].reshape(-1, size, size)
            lower = np.sqrt(blocks + 1) if size == 1 else np.linalg.cholesky(blocks + np.eye(size))
            root = 1 / lower if size == 1 else np.linalg.inv(lower)
            log_determinant += 2 * float(np.log(np.einsum("bii->bi", lower)).sum())
            explained[members] = explained_shares(root.transpose(0, 2, 1) @ root, blocks)
            roots[span] = root.ravel()
        matrix = sparse.csr_array((roots, (self._rows, self._columns)), shape=(self.size, self.size))
        return Inverse(log_determinant, matrix, explained)


def explained_shares(inverse: Floats, gram: Floats) -> Floats:
    """1 less the diagonal of the inverse of gram + I, without the cancellation where that diagonal is near 1."""
    diagonal = np.einsum("...ii->...i", inverse)
    shares: Floats = np.where(diagonal < 0.99, 1 - diagonal, np.einsum("...ij,...ij->...i", inverse, gram))
    return shares


def plan(blocks: Sequence[Block], fixed_width: int, subjects: Ints | None) -> tuple[list[int], Absorbed | None]:
    """Which random terms to absorb: those within the grouping that leaves the least work."""
    groupings = [Grouping(block.codes, block.width) for block in blocks]
    total = fixed_width + sum(block.width for block in blocks)
    best: tuple[float, list[int], Ints | None] = (float(total) ** 3, [], None)
    linked = None if subjects is None else Grouping(subjects, int(subjects.max()) + 1)
    for outer in [*groupings, *([linked] if linked else [])] if total > _SMALL else []:
        inside = [k for k, grouping in enumerate(groupings) if grouping.refines(outer)]
        if inside and (linked is None or linked.refines(outer)):
            groups = np.concatenate([outer.codes[groupings[k].first] for k in inside])
            sizes = np.bincount(groups).astype(float)
            work = float(sizes**2 @ (sizes + _SPARSE_COST)) + float(total - len(groups)) ** 3
            if work < best[0] and sizes @ sizes < limits.DENSE_ENTRIES / 4:
                best = work, inside, groups
    _, inside, chosen = best
    left = total - sum(blocks[k].width for k in inside)
    limits.require(left, limits.DENSE_COLUMNS, "The crossed terms need a dense block of {} columns")
    return inside, None if chosen is None else Absorbed(chosen)
