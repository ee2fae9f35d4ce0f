"""Regular two-level fractions of minimum aberration.

With N = 2^m runs, a factor's column is a product of some of the m basic columns, and is written as the integer whose
bits name them. A *word* is a set of factors whose product is constant; the resolution is the length of the shortest.
A fraction has minimum aberration if it has the fewest words of length 3, then of length 4, and so on (Fries and
Hunter, 1980). That is the same as having the least moments

    K_t = Σ_runs (the number of factors at which the run agrees with the first)^t,    t = 1, 2, ...

in that order (Xu, 2003), and these are quick to compute.

Up to N/2 factors the best fraction has no word of length 3, and such fractions are few. They are grown a column at a
time, keeping one of each kind: at most 49 for 64 runs. Past N/2 factors the best is the N/2 products of odd length
with the best fraction of N/2 runs for the rest (Butler, 2003).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from operator import xor

import numpy as np

from emscli.arrays import Ints

EXHAUSTIVE_RUNS = 64  # up to here the search keeps every kind of fraction
_KINDS_KEPT = 60
FactorColumns = tuple[int, ...]


@dataclass(frozen=True)
class RegularFraction:
    """`columns` has an integer for each factor. From `best`, the first are the basic ones: 1, 2, 4, ..."""

    runs: int
    columns: FactorColumns

    @classmethod
    def best(cls, runs: int, factors: int) -> "RegularFraction":
        """The fraction of least aberration. `runs` is a power of 2, above `factors` and at most 2^factors."""
        return cls(runs, _in_own_basis(_least_aberration(runs, factors)))

    @classmethod
    def through(cls, corners: Ints) -> "RegularFraction":
        """The smallest fraction that holds these runs, runs × factors of 0 and 1. Its columns keep their order."""
        basis: list[int] = []  # independent differences between runs, with a bit for each factor
        for run in (corners ^ corners[0]).tolist():
            difference = sum(bit << factor for factor, bit in enumerate(run))
            for known in basis:
                difference = min(difference, difference ^ known)
            if difference:
                basis.append(difference)
        factors = range(corners.shape[1])
        columns = (sum((known >> factor & 1) << k for k, known in enumerate(basis)) for factor in factors)
        return cls(2 ** len(basis), tuple(columns))

    @property
    def basic(self) -> int:
        """The number of factors that form a full factorial."""
        return self.runs.bit_length() - 1

    def levels(self) -> Ints:
        """Runs × factors: 0 for low and 1 for high. All generators have the sign +, so one run is high throughout."""
        return 1 - _parities(self.runs)[list(self.columns)].T[::-1]

    def generator(self, factor: int) -> list[int]:
        """The basic factors whose product gives this one."""
        return [k for k in range(self.basic) if self.columns[factor] >> k & 1]

    def column_of(self, factors: Sequence[int]) -> int:
        """The column of an interaction. Effects with one column are aliases; that of the mean is 0."""
        return reduce(xor, (self.columns[factor] for factor in factors), 0)

    def resolution(self) -> int:
        """The length of the shortest word. The fraction must not be the full factorial."""
        length = 1
        while not any(reduce(xor, word) == 0 for word in combinations(self.columns, length)):
            length += 1
        return length


@cache
def _parities(runs: int) -> Ints:
    """Columns × runs: 1 where a column's level in a run differs from that in the first."""
    return np.array([[(column & run).bit_count() % 2 for run in range(runs)] for column in range(runs)])


def _least_aberration(runs: int, factors: int) -> FactorColumns:
    if factors > runs // 2:
        return (*range(runs // 2, runs), *_least_aberration(runs // 2, factors - runs // 2))
    return _kinds(runs, factors)[0]


@cache
def _kinds(runs: int, factors: int) -> list[FactorColumns]:
    """The fractions without a word of length 3, one of each kind, the least aberration first."""
    if factors < runs.bit_length():
        return [tuple(1 << k for k in range(factors))]
    fractions = sorted(extensions(_kinds(runs, factors - 1), runs), key=lambda columns: _moments(columns, runs))
    # A fraction of odd products alone can always be extended, so the search never runs out.
    odd = [columns for columns in fractions if all(column.bit_count() % 2 for column in columns)]
    return list(dict.fromkeys([*fractions[:_KINDS_KEPT], *odd[:1]]))


def extensions(fractions: Sequence[FactorColumns], runs: int) -> list[FactorColumns]:
    """One of each kind among the fractions that have one more column than these, and no word of length 3.

    Two count as one kind if their pairs of factors score alike, on a score that no relabelling changes. For 64 runs
    this tells apart as many kinds as Chen, Sun and Wu (1993) list.
    """
    kinds: dict[tuple[bytes, ...], FactorColumns] = {}
    for columns in fractions:
        taken = {0, *columns, *(first ^ second for first, second in combinations(columns, 2))}
        for column in sorted(set(range(runs)) - taken):
            differs = _parities(runs)[[*columns, column]]
            scores = np.sort((differs * differs.sum(axis=0) ** 7) @ differs.T, axis=1)
            kinds.setdefault(tuple(sorted(row.tobytes() for row in scores)), (*columns, column))
    return list(kinds.values())


def _moments(columns: FactorColumns, runs: int) -> list[int]:
    agreements = len(columns) - _parities(runs)[list(columns)].sum(axis=0)
    tally = list(enumerate(np.bincount(agreements).tolist()))
    return [sum(times * agreed**power for agreed, times in tally) for power in range(3, len(columns) + 1)]


def _in_own_basis(columns: FactorColumns) -> FactorColumns:
    """The same fraction, with some of its own columns as the basic ones, and those first."""
    renamed = {0: 0}  # every product of the basic columns so far, with its new integer
    for column in columns:
        if column not in renamed:
            bit = len(renamed)
            renamed |= {product ^ column: name | bit for product, name in renamed.items()}
    return tuple(sorted((renamed[column] for column in columns), key=lambda name: (name.bit_count() > 1, name)))
