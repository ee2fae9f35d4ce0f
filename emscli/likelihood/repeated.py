"""Errors that are correlated within subjects.

In general a window is a subject's rows, and windows with the same times share one inverse. Under a Markov structure,
the density of a series is that of its neighbouring pairs over that of the single rows that two pairs share. So

    R⁻¹ = Σ sign × (a window's covariance)⁻¹,   log det R = Σ sign × log det (a window's covariance),

with sign 1 for the pairs and −1 for the shared rows, and the cost is linear in the length of the series.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, totals
from emscli.data.observations import Factor
from emscli.data.partition import Partition
from emscli.likelihood.patterns import WindowBatch, alike_windows
from emscli.likelihood.residuals import Precision, error_variance
from emscli.likelihood.structures import ContinuousAutoregressive, OverTimes, Pairs


class Schedule(NamedTuple):
    """Each row's subject, time and group. Rows are sorted by subject, and within it by time."""

    subjects: Ints
    times: Ints
    groups: Factor


def _subject_windows(subjects: Ints) -> Iterator[tuple[Ints, int]]:
    sizes = np.bincount(subjects)
    cure = "Check --subject. For long series choose --cov ar1, arh1 or car1."
    limits.require(float(sizes @ sizes), limits.VISIT_PAIRS, "The subjects have {} pairs of visits", cure)
    first = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        yield first[sizes == size, None] + np.arange(size), 1


def _markov_windows(subjects: Ints) -> Iterator[tuple[Ints, int]]:
    starts = np.flatnonzero(subjects[1:] == subjects[:-1])
    pairs = starts[:, None] + np.arange(2)
    uses = np.bincount(pairs.ravel(), minlength=len(subjects))
    alone, shared = (np.flatnonzero(uses == count)[:, None] for count in (0, 2))
    batches = (pairs[starts % 2 == 0], 1), (pairs[starts % 2 == 1], 1), (alone, 1), (shared, -1)
    return ((rows, sign) for rows, sign in batches if len(rows))


class Repeated:
    """A structure within subjects, with its own parameters in each group."""

    def __init__(self, covariance: OverTimes, visits: Schedule) -> None:
        self.covariance, self.visits, self.groups = covariance, visits, visits.groups.labels
        self.subjects: Ints | None = visits.subjects
        labels: Sequence[str] = covariance.times.labels if covariance.structure.heterogeneous else [""]
        self.parameters = []
        for group in self.groups:
            self.parameters += [error_variance(group, time) for time in labels]
            self.parameters += [
                each._replace(name=f"{each.name} in {group}") if group else each for each in covariance.correlations
            ]
        windows = list((_markov_windows if covariance.pattern.is_markov else _subject_windows)(visits.subjects))
        places = Partition.of_codes(visits.groups.codes * len(covariance.times.labels) + visits.times)
        self.batches = [WindowBatch(rows, alike_windows(places, rows)) for rows, _ in windows]
        self.signs = [sign for _, sign in windows]
        self.entries, self._pairs = self._index(visits)

    def _index(self, visits: Schedule) -> tuple[list[Ints], list[Pairs]]:
        """For each batch, its patterns' places (g, m, m) among the pairs of times; and each group's pairs."""
        size, keyed = len(self.covariance.times.labels), []
        places = visits.groups.codes * size + visits.times
        for batch in self.batches:
            patterns = places[batch.rows[batch.patterns.first]][:, :, None]
            keyed.append(np.minimum(patterns, patterns.mT) * size + np.maximum(patterns, patterns.mT) % size)
        keys = np.unique(np.concatenate([np.unique(each) for each in keyed]))
        group, first, second = keys // size**2, keys // size % size, keys % size
        pairs = [Pairs(first[group == k], second[group == k]) for k in range(len(self.groups))]
        return [np.searchsorted(keys, each) for each in keyed], pairs

    def by_group(self, parameters: Floats) -> Iterator[tuple[Floats, Pairs]]:
        """Each group's parameters and pairs of times."""
        return zip(parameters.reshape(len(self.groups), -1), self._pairs)

    def by_pair(self, blocks: Sequence[Floats]) -> list[Floats]:
        """The sums of some matrices (g, m, m) on each batch, for each group's pairs of times."""
        ends = np.cumsum([len(pairs.first) for pairs in self._pairs])
        sums = np.zeros(ends[-1])
        for entries, block in zip(self.entries, blocks):
            sums += totals(entries.ravel(), block.ravel(), len(sums))
        return np.split(sums, ends[:-1])

    def matrices(self, parameters: Floats) -> list[Floats]:
        """Each group's covariance over all times."""
        return [self.covariance.matrix(own) for own, _ in self.by_group(parameters)]

    def correlations_per_unit(self, parameters: Floats) -> dict[str, float]:
        """Under a structure in continuous time, each group's correlation over one unit of it. Else empty."""
        pattern = self.covariance.pattern
        if not isinstance(pattern, ContinuousAutoregressive):
            return {}
        by_group = zip(self.groups, self.by_group(parameters))
        return {group: pattern.per_unit(own[self.covariance.variances :]) for group, (own, _) in by_group}

    @property
    def shares_times(self) -> bool:
        """Whether a matrix over all times describes the subjects: one has them all, or on average each has half."""
        if not self.covariance.pattern.is_continuous:
            return True
        sizes, times = np.bincount(self.visits.subjects), len(self.covariance.times.labels)
        return times <= limits.VISITS and bool(sizes.max() == times or (2 * sizes.mean() >= times and len(sizes) > 2))

    def start(self, residuals: Floats, variance: float) -> Floats:
        residuals = residuals + 1e-4 * np.sqrt(variance) * np.cos(np.arange(len(residuals)))  # never all zero
        scaled = residuals * np.sqrt(variance / np.mean(residuals * residuals))
        products = self.by_pair([batch.outer_sums(scaled) for batch in self.batches])
        counts = self.by_pair([batch.outer_sums(np.ones(len(scaled))) for batch in self.batches])
        return np.concatenate([self.covariance.start(*each) for each in zip(self._pairs, products, counts)])

    def other_starts(self, start: Floats) -> Iterator[Floats]:
        """Strong correlations of both signs, each drawn in until it gives a covariance matrix."""
        is_pattern = np.array([each.role != "error" for each in self.parameters])
        lower = np.array([each.lower for each in self.parameters])
        count = int(is_pattern.sum())
        if count > 10:
            return
        mixed = np.random.default_rng(0).choice([-1, 1], (6 if 1 < count < 6 else 0, count))
        for signs in dict.fromkeys(map(tuple, [np.ones(count), -np.ones(count), *mixed])):
            other = start.copy()
            by_group = np.reshape(signs, (len(self.groups), -1))
            other[is_pattern] = np.concatenate([self.covariance.pattern.strong(each) for each in by_group])
            while self.precision(other) is None or (other <= lower).any():
                other[is_pattern] *= 0.8
            yield other

    def precision(self, parameters: Floats) -> Precision | None:
        try:
            return _Patterned(self, parameters)
        except np.linalg.LinAlgError:
            return None


def _unexplained(matrices: Floats, roots: Floats) -> float:
    return float((np.einsum("pii->pi", roots) ** 2 / np.einsum("pii->pi", matrices)).min())


class _Patterned:
    def __init__(self, errors: Repeated, parameters: Floats) -> None:
        self._errors, self.parameters = errors, parameters
        covariance = errors.covariance
        self.deviance, self.conditioning, self._inverses = 0.0, 1.0, []
        if not covariance.pattern.is_markov:  # the matrix over all times must be a covariance matrix too
            whole = np.array(errors.matrices(parameters))
            self.conditioning = _unexplained(whole, np.linalg.cholesky(whole))
        values = np.concatenate([covariance.covariances(*each) for each in errors.by_group(parameters)])
        for batch, sign, entries in zip(errors.batches, errors.signs, errors.entries):
            matrices = values[entries]
            roots = np.linalg.cholesky(matrices)
            inverse_roots = np.linalg.inv(roots)
            self._inverses.append(inverse_roots.mT @ inverse_roots)
            logs = np.log(np.einsum("pii->pi", roots)).sum(axis=1)
            self.deviance += 2 * sign * float(batch.patterns.counts @ logs)
            self.conditioning = min(self.conditioning, _unexplained(matrices, roots))
        self.blocks: Sequence[Floats] = [sign * inverse for sign, inverse in zip(errors.signs, self._inverses)]

    @property
    def variances(self) -> Floats:
        visits, by_group = self._errors.visits, self.parameters.reshape(len(self._errors.groups), -1)
        return by_group[visits.groups.codes, self._errors.covariance.variance_of[visits.times]]

    def _product(self, blocks: Sequence[Floats], columns: Floats) -> Floats:
        product = np.zeros(columns.shape)
        for batch, block in zip(self._errors.batches, blocks):
            each, own = block.take(batch.patterns.codes, axis=0), columns.take(batch.rows, axis=0)
            own = np.einsum("bij,bjk->bik", each, own) if own.shape[2] == 1 else each @ own  # whichever is quicker
            if self._errors.covariance.pattern.is_markov:  # the windows overlap
                own += product.take(batch.rows, axis=0)
            product[batch.rows] = own
        return product

    def times(self, columns: Floats) -> Floats:
        return self._product(self.blocks, columns)

    @cached_property
    def _derivatives(self) -> list[Floats]:
        return [self._errors.covariance.derivatives(*each) for each in self._errors.by_group(self.parameters)]

    def gradient(self, spreads: Sequence[Floats]) -> Floats:
        weights = [
            batch.patterns.counts[:, None, None] * block - block @ spread @ inverse
            for batch, block, spread, inverse in zip(self._errors.batches, self.blocks, spreads, self._inverses)
        ]
        return np.concatenate([slopes @ sums for slopes, sums in zip(self._derivatives, self._errors.by_pair(weights))])

    def _on_patterns(self) -> Iterator[list[Floats]]:
        """The derivative of each pattern's covariance, by batch, for each parameter."""
        for group, slopes in enumerate(self._derivatives):
            for slope in slopes:
                parts = [slope if k == group else np.zeros(each.shape[1]) for k, each in enumerate(self._derivatives)]
                by_pair = np.concatenate(parts)
                yield [by_pair[entries] for entries in self._errors.entries]

    def block_slopes(self) -> Iterator[Sequence[Floats]]:
        for slopes in self._on_patterns():
            yield [first @ slope @ last for first, slope, last in zip(self.blocks, slopes, self._inverses)]

    def variates(self, columns: Floats) -> Iterator[Floats]:
        if not self._errors.covariance.pattern.is_markov:
            return (self._product(slopes, columns) for slopes in self._on_patterns())
        spread = self._covariance_times(columns)  # the windows overlap, so go by Ṙ = R (R⁻¹ṘR⁻¹) R
        return (self._covariance_times(self._product(slopes, spread)) for slopes in self.block_slopes())

    def _covariance_times(self, columns: Floats) -> Floats:
        """R times some columns, where R⁻¹ is tridiagonal."""
        bands = np.zeros((2, len(columns)))
        for batch, block in zip(self._errors.batches, self.blocks):
            bands[0, batch.rows] += np.einsum("gii->gi", block)[batch.patterns.codes]
            if block.shape[1] == 2:
                bands[1, batch.rows[:, 0]] = block[batch.patterns.codes, 0, 1]
        from scipy.linalg import solveh_banded

        product: Floats = solveh_banded(bands, columns, lower=True, check_finite=False)
        return product

    def hidden_information(self, *, expected: bool) -> Floats:
        return np.zeros(len(self.parameters))
