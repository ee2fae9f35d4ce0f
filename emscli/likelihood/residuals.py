"""The covariance R of the errors: independent with one variance for each group, or patterned within subjects.

Rows come scaled by the roots of their weights, so weights do not appear here. Both kinds give R⁻¹ as a sum of small
matrices on windows of rows, and need of the rest of the model only U = WNW′ + ee′, summed over the windows of each
pattern:

    ∂ deviance/∂θ = tr R⁻¹Ṙ − tr R⁻¹ṘR⁻¹U,   for Ṙ = ∂R/∂θ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from emscli.arrays import Floats, Ints, totals
from emscli.data.observations import Factor, Observations
from emscli.data.partition import Partition
from emscli.likelihood.parameters import Parameter
from emscli.likelihood.patterns import WindowBatch


class Precision(Protocol):
    """R⁻¹ at some parameters.

    Attributes:
        deviance: What R alone adds to −2 log L.
        conditioning: The least share of a time's variance that the earlier times leave unexplained.
    """

    parameters: Floats
    deviance: float
    conditioning: float

    @property
    def blocks(self) -> Sequence[Floats]:
        """Its part (g, m, m) on the patterns of each batch of windows."""

    @property
    def variances(self) -> Floats:
        """The diagonal of R."""

    def block_slopes(self) -> Iterator[Sequence[Floats]]:
        """R⁻¹ṘR⁻¹ in the form of `blocks`, for each parameter."""

    def times(self, columns: Floats) -> Floats:
        """R⁻¹ times some columns (n, k)."""

    def gradient(self, spreads: Sequence[Floats]) -> Floats:
        """The derivative of the deviance, from U in the form of `blocks`."""

    def variates(self, columns: Floats) -> Iterator[Floats]:
        """Ṙ times some columns (n, k), for each parameter."""

    def hidden_information(self, *, expected: bool) -> Floats:
        """What the variation within collapsed cells says of each parameter."""


class ErrorModel(Protocol):
    """`subjects` has each row's subject; None for independent errors."""

    parameters: list[Parameter]
    subjects: Ints | None

    @property
    def batches(self) -> Sequence[WindowBatch]:
        """The windows."""

    def start(self, residuals: Floats, variance: float) -> Floats:
        """Parameters that have the pattern of some residuals and, on average, this variance."""

    def other_starts(self, start: Floats) -> Iterator[Floats]:
        """Parameters with quite other correlations."""

    def precision(self, parameters: Floats) -> Precision | None:
        """None where R is not positive definite."""


def error_variance(*levels: str) -> Parameter:
    """The variance of the errors in some group, at some time."""
    inside = ", ".join(filter(None, levels))
    return Parameter(f"Error({inside})" if inside else "Error", "error", lower=0)


class Independent:
    """One variance for each level of `groups`."""

    subjects: Ints | None = None

    def __init__(self, data: Observations, groups: Factor) -> None:
        self.parameters = [error_variance(label) for label in groups.labels]
        self.groups = groups.codes
        self.counts, self.within = self.by_group(data.counts), self.by_group(data.within)
        self.hidden = self.counts - self.by_group(np.ones(len(data.y)))

    @property
    def batches(self) -> Sequence[WindowBatch]:
        """Each row is a window, and each group a pattern."""
        return [WindowBatch(np.arange(len(self.groups))[:, None], Partition(self.groups, len(self.parameters)))]

    def by_group(self, values: Floats) -> Floats:
        return totals(self.groups, values, len(self.parameters))

    def start(self, residuals: Floats, variance: float) -> Floats:
        if len(self.parameters) == 1:
            return np.array([variance])
        own = (self.by_group(residuals * residuals) + self.within) / self.counts
        if own.min() <= 1e-20 * own.max():  # a group without variation, whose rounding errors are no variance
            return np.full(len(own), variance)
        return variance * own / np.average(own, weights=self.counts)

    def other_starts(self, start: Floats) -> Iterator[Floats]:
        return iter(())

    def precision(self, parameters: Floats) -> Precision:
        return _Diagonal(self, parameters)


class _Diagonal:
    conditioning = 1.0

    def __init__(self, errors: Independent, parameters: Floats) -> None:
        self._errors, self.parameters = errors, parameters
        self._inverse = (1 / parameters)[errors.groups, None]
        self.deviance = float(errors.counts @ np.log(parameters) + errors.within @ (1 / parameters))

    @property
    def blocks(self) -> Sequence[Floats]:
        return [1 / self.parameters[:, None, None]]

    @property
    def variances(self) -> Floats:
        return self.parameters[self._errors.groups]

    def block_slopes(self) -> Iterator[Sequence[Floats]]:
        return ([slope[:, None, None]] for slope in np.diag(self.parameters**-2))

    def times(self, columns: Floats) -> Floats:
        return self._inverse * columns

    def gradient(self, spreads: Sequence[Floats]) -> Floats:
        squares = self._errors.within + spreads[0][:, 0, 0]
        return (self._errors.counts - squares / self.parameters) / self.parameters

    def variates(self, columns: Floats) -> Iterator[Floats]:
        for group in range(len(self.parameters)):
            yield np.where(self._errors.groups[:, None] == group, columns, 0)

    def hidden_information(self, *, expected: bool) -> Floats:
        return (self._errors.hidden if expected else self._errors.within / self.parameters) / self.parameters**2
