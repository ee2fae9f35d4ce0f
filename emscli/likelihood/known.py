"""Errors with R = σ²V, for a known V: Aitken's model beside random terms.

A window is a set of rows that V correlates with each other and with no others. With n rows,

    deviance = n log σ²,   ∂ deviance/∂σ² = n/σ² − tr V⁻¹U/σ⁴.

The constant log det V comes with the data, as the weights' does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from emscli import limits
from emscli.arrays import Floats, Ints
from emscli.data.partition import Partition
from emscli.likelihood.patterns import WindowBatch
from emscli.likelihood.residuals import Precision, error_variance


class Known:
    """The errors of n rows, for V (n, n). `inverses` holds V⁻¹ (b, m, m) on each batch of windows."""

    def __init__(self, covariance: Floats) -> None:
        self.covariance, self.parameters = covariance, [error_variance()]
        subjects = connected_components(covariance != 0, directed=False)[1].astype(np.intp)
        sizes, order = np.bincount(subjects), np.argsort(subjects, kind="stable")
        cure = "`emscli anova` has no such limit."
        limits.require(float(sizes @ sizes), limits.VISIT_PAIRS, "V links {} pairs of rows", cure)
        self.windows = [order[sizes[subjects[order]] == size].reshape(-1, size) for size in np.unique(sizes)]
        self.batches = [WindowBatch(rows, Partition.of_codes(np.arange(len(rows)))) for rows in self.windows]
        self.inverses = [np.linalg.inv(covariance[rows[:, :, None], rows[:, None]]) for rows in self.windows]
        self.subjects: Ints | None = subjects

    def start(self, residuals: Floats, variance: float) -> Floats:
        return np.array([variance / self.covariance.diagonal().mean()])

    def other_starts(self, start: Floats) -> Iterator[Floats]:
        return iter(())

    def precision(self, parameters: Floats) -> Precision:
        return _Scaled(self, parameters)


class _Scaled:
    conditioning = 1.0

    def __init__(self, errors: Known, parameters: Floats) -> None:
        self._errors, self.parameters, self._variance = errors, parameters, float(parameters[0])
        self.deviance = len(errors.covariance) * math.log(self._variance)

    @property
    def blocks(self) -> Sequence[Floats]:
        return [inverse / self._variance for inverse in self._errors.inverses]

    @property
    def variances(self) -> Floats:
        return self._variance * self._errors.covariance.diagonal()

    def block_slopes(self) -> Iterator[Sequence[Floats]]:
        yield [block / self._variance for block in self.blocks]

    def times(self, columns: Floats) -> Floats:
        product = np.empty(columns.shape)
        for rows, inverse in zip(self._errors.windows, self._errors.inverses):
            product[rows] = inverse @ columns[rows] / self._variance
        return product

    def gradient(self, spreads: Sequence[Floats]) -> Floats:
        trace = sum(np.vdot(inverse, spread) for inverse, spread in zip(self._errors.inverses, spreads))
        return np.array([(len(self._errors.covariance) - trace / self._variance) / self._variance])

    def variates(self, columns: Floats) -> Iterator[Floats]:
        yield self._errors.covariance @ columns

    def hidden_information(self, *, expected: bool) -> Floats:
        return np.zeros(1)
