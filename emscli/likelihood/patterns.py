"""The model's columns W on windows of rows whose errors have a few covariance matrices between them.

Windows with the same covariance, such as subjects with the same visits, have one *pattern*. The likelihood needs only
sums over each pattern's windows, so those whose rows of W are the same too are computed once, and counted.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from emscli.arrays import Floats, Ints, combine
from emscli.data.partition import Partition
from emscli.likelihood.algebra.equations import Equations, Windows


class WindowBatch(NamedTuple):
    """b windows of m rows that do not overlap: the `rows` (b, m), and which of g patterns each window has."""

    rows: Ints
    patterns: Partition

    def outer_sums(self, values: Floats) -> Floats:
        """(g, m, m) the sum over each pattern of vv′, where v is a window's part of the values (n,)."""
        own = values[self.rows]
        return _sums(self.patterns, own[:, :, None] * own[:, None])


def alike_windows(alike_rows: Partition, rows: Ints) -> Partition:
    """The windows, given by their rows (b, m), that are alike row by row."""
    return Partition(*combine([(alike_rows.codes[column], alike_rows.size) for column in rows.T], len(rows)))


def _sums(groups: Partition, matrices: Floats) -> Floats:
    return groups.totals(matrices.reshape(len(matrices), -1)).reshape(groups.size, *matrices.shape[1:])


class CountedWindows:
    """W on one batch. `kinds` groups the windows that are alike, and `windows` has the first of each kind."""

    def __init__(self, batch: WindowBatch, kinds: Partition, windows: Windows) -> None:
        self._windows, self._counts = windows, kinds.counts[:, None, None]
        self._patterns = Partition(batch.patterns.codes[kinds.first], batch.patterns.size)

    def add_products(self, entries: Floats, matrices: Floats) -> None:
        """Add W′MW to some stored entries, for each pattern's part of M (g, m, m)."""
        self._windows.add_products(entries, self._counts * matrices[self._patterns.codes])

    def spreads(self, inverse: Floats) -> Floats:
        """(g, m, m) the sum of WNW′ over each pattern, for the stored entries of N."""
        return _sums(self._patterns, self._counts * self._windows.spreads(inverse))


def counted_windows(equations: Equations, batches: Sequence[WindowBatch]) -> list[CountedWindows]:
    """W on each of some batches."""
    kinds = [batch.patterns * alike_windows(equations.distinct_rows, batch.rows) for batch in batches]
    windows = equations.windows([batch.rows[own.first] for batch, own in zip(batches, kinds)])
    return [CountedWindows(*each) for each in zip(batches, kinds, windows)]
