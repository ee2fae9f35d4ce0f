"""Covariance structures for repeated measures: one variance or one for each time, and a pattern of correlations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats, Ints

# Given the lags between times, which correlation each pair has, and its power. The diagonal is ignored.
Pattern = Callable[[Ints], tuple[Ints, Ints]]
CORRELATION_MARGIN = 1e-7  # how far a correlation stays from a singular matrix
_NEARLY_ONE = 1 - CORRELATION_MARGIN


def _constant(lags: Ints) -> tuple[Ints, Ints]:
    return np.zeros_like(lags), np.ones_like(lags)


def _autoregressive(lags: Ints) -> tuple[Ints, Ints]:
    return np.zeros_like(lags), lags


def _banded(lags: Ints) -> tuple[Ints, Ints]:
    return lags - 1, np.ones_like(lags)


def _free(lags: Ints) -> tuple[Ints, Ints]:
    index = np.zeros_like(lags)
    lower = np.tril_indices(len(lags), -1)
    index[lower] = np.arange(len(lower[0]))
    return index + index.T, np.ones_like(lags)


@dataclass(frozen=True)
class Kind:
    title: str
    heterogeneous: bool
    pattern: Pattern
    special_cases: tuple[str, ...] = ()

    @property
    def uses_lags(self) -> bool:
        return self.pattern in (_autoregressive, _banded)


KINDS = {
    "cs": Kind("compound symmetry", False, _constant),
    "csh": Kind("heterogeneous compound symmetry", True, _constant, ("cs",)),
    "ar1": Kind("first-order autoregressive", False, _autoregressive),
    "arh1": Kind("heterogeneous first-order autoregressive", True, _autoregressive, ("ar1",)),
    "toep": Kind("Toeplitz", False, _banded, ("cs", "ar1")),
    "un": Kind("unstructured", True, _free, ("cs", "csh", "ar1", "arh1", "toep")),
}


class Structure:
    """A kind of covariance over some times. Its parameters are the variances, then the correlations."""

    def __init__(self, kind: Kind, times: Sequence[str]) -> None:
        self.kind, self.times = kind, times
        positions = np.arange(len(times))
        self._lags = np.abs(positions[:, None] - positions)
        self._apart = self._lags > 0
        index, self._power = kind.pattern(self._lags)
        self._index = np.where(self._apart, index, 0)
        self._variance_of = positions if kind.heterogeneous else np.zeros_like(positions)
        self.variances = int(self._variance_of.max()) + 1
        self.size = self.variances + int(self._index.max()) + 1

    def bounds(self) -> tuple[Floats, Floats]:
        least = -_NEARLY_ONE / (len(self.times) - 1 if self.kind.pattern is _constant else 1)
        is_variance = np.arange(self.size) < self.variances
        return np.where(is_variance, 0, least), np.where(is_variance, np.inf, _NEARLY_ONE)

    def correlation_names(self) -> list[str]:
        if self.kind.pattern is _banded:
            return [f"the correlation at lag {lag}" for lag in range(1, len(self.times))]
        if self.kind.pattern is _free:
            pairs = ((i, j) for i in range(len(self.times)) for j in range(i))
            return [f"the correlation of times {self.times[j]} and {self.times[i]}" for i, j in pairs]
        return ["the correlation within subjects"]

    def _parts(self, parameters: Floats) -> tuple[Floats, Floats]:
        sd = np.sqrt(parameters[self._variance_of])
        return np.outer(sd, sd), parameters[self.variances + self._index]

    def matrix(self, parameters: Floats) -> Floats:
        scale, base = self._parts(parameters)
        return scale * np.where(self._apart, base**self._power, 1)

    def derivatives(self, parameters: Floats) -> Floats:
        """The derivative of the matrix in each parameter."""
        scale, base = self._parts(parameters)
        owns = (self._variance_of == np.arange(self.variances)[:, None]) / parameters[: self.variances, None]
        by_variance = self.matrix(parameters) * (owns[:, :, None] + owns[:, None, :]) / 2
        slope = self._apart * scale * self._power * base ** np.maximum(self._power - 1, 0)
        by_correlation = slope * (self._index == np.arange(self.size - self.variances)[:, None, None])
        return np.concatenate([by_variance, by_correlation])

    def start(self, products: Floats, counts: Floats) -> Floats:
        """Parameters near the sample covariance, which is `products` over `counts`, and safely positive definite."""
        pooled = np.trace(products) / np.trace(counts)
        sums, sizes = (np.bincount(self._variance_of, each.diagonal()) for each in (products, counts))
        variances = (
            np.maximum((sums + 0.1 * pooled) / (sizes + 0.1), 1e-6 * pooled) if sums.all() else sizes * 0 + pooled
        )
        scale, _ = self._parts(np.concatenate([variances, np.zeros(self.size - self.variances)]))
        direct, size = self._apart & (self._power == 1), self.size - self.variances
        sums, sizes = (np.bincount(self._index[direct], each[direct], size) for each in (products / scale, counts))
        correlations = np.where(sizes > 0, sums / np.maximum(sizes, 1), 0.3).clip(-0.98, 0.98)
        while np.linalg.eigvalsh(self.matrix(np.concatenate([variances, correlations])) / scale).min() < 0.005:
            correlations *= 0.9
        return np.concatenate([variances, correlations])
