"""Data as weighted rows, and their collapse to cells.

Every column is stored times the root of its row's weight, so least squares needs plain inner products alone.
Within a cell, let [√w, the products of covariates, y] = QR. Collapsing replaces the cell's rows by those of the
triangular R, which has the same inner products: one row for the cell's mean and one for each product that varies within
it. What is left of the response is the cell's `within` sum of squares. Collapsed rows can be collapsed again, and so
the blocks of a file merge.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats, Ints, PerResponse, combine, per_response, scale_rows, totals
from emscli.data.partition import Partition
from emscli.data.whole_columns import Summary
from emscli.formula.terms import Monomial

# What is left of a covariate in a cell is rounding error if its sum of squares falls below this share of the whole.
_ROUNDING = 1e-22


class Factor(NamedTuple):
    """The levels in their order, and each row's place among them: (n,) codes.

    `typed_order` holds the labels as the user listed them: in --order NAME=..., in --stack, or in the file's own
    declaration. It is empty if there is no such list, and may hold labels that these rows lack.
    """

    labels: Sequence[str]
    codes: Ints
    typed_order: Sequence[str] = ()


class Scale(NamedTuple):
    """A covariate x is held as (x − origin) / unit."""

    origin: float
    unit: float


@dataclass(frozen=True)
class Observations:
    """Single rows, or the rows that stand for cells. There are n of them, and every array is (n,).

    k responses that share the rows may be held at once. Then `y` and `within` are (n, k), and `shift` is (k,).

    Attributes:
        factors: Each row's levels.
        powers: Each product of standardized covariates, times √w. The empty product `()` is √w itself.
        y: The response less `shift`, times √w.
        counts: The observations behind each row.
        within: The sum of squares of those observations that the row no longer shows.
        scatter: (k, k) if wanted, the responses' cross-products that the rows no longer show, summed over the rows.
        lines: The line in the file of the first of them.
        scales: How each covariate was standardized.
        log_weight: The sum of log w over the observations, which a likelihood needs.
        extras: Further numbers by role, such as the trials; not weighted, and lost on collapsing.
        inner_means: The means of the columns inside transformed covariates.
        summaries: What scale(), rank() and poly() learnt from the rows. With `inner_means`, it gives the covariates
            at any point.
        covariance: (n, n) The known V of single rows with Var(e) = σ²V. `log_weight` is then −log det V.
    """

    factors: Mapping[str, Factor]
    powers: Mapping[Monomial, Floats]
    y: Floats
    counts: Floats
    within: Floats
    lines: Ints
    scales: Mapping[str, Scale] = field(default_factory=dict)
    scatter: Floats | None = None
    shift: PerResponse = 0.0
    log_weight: float = 0.0
    extras: Mapping[str, Floats] = field(default_factory=dict)
    inner_means: Mapping[str, float] = field(default_factory=dict)
    summaries: dict[str, Summary] = field(default_factory=dict)
    covariance: Floats | None = None

    @property
    def root(self) -> Floats:
        """√w."""
        return self.powers[()]

    @property
    def size(self) -> int:
        """The number of observations."""
        return round(float(self.counts.sum()))

    def response(self, column: int) -> Observations:
        """The data of one of k responses."""
        y, within = self.y[:, column].copy(), self.within[:, column].copy()
        return replace(self, y=y, within=within, scatter=None, shift=float(self.shift[column]))

    def responses(self, columns: Sequence[int]) -> Observations:
        """The data of some of k responses."""
        kept = list(columns)
        return replace(self, y=self.y[:, kept], within=self.within[:, kept], scatter=None, shift=self.shift[kept])

    def values(self) -> Floats:
        """The response of rows that are not collapsed, as the user gave it."""
        values: Floats = (self.y.T / self.root).T + self.shift
        return values

    def mean(self) -> PerResponse:
        """The weighted mean of the response."""
        return per_response(self.root @ self.y / (self.root @ self.root)) + self.shift

    def covariate_mean(self, name: str) -> float:
        """The weighted mean; zero if only rounding keeps it from that."""
        scale = self.scales[name]
        mean = scale.origin + scale.unit * float(self.root @ self.powers[(name,)] / (self.root @ self.root))
        return mean if abs(mean) > 1e-14 * scale.unit else 0.0

    def grouping(self, names: Iterable[str]) -> Partition:
        """The combinations of these factors that occur, the last running fastest."""
        factors = [self.factors[name] for name in names]
        return Partition(*combine([(factor.codes, len(factor.labels)) for factor in factors], len(self.y)))

    def take(self, rows: Ints) -> Observations:
        """These rows, in this order."""
        return replace(
            self,
            factors={name: factor._replace(codes=factor.codes[rows]) for name, factor in self.factors.items()},
            powers={monomial: values[rows] for monomial, values in self.powers.items()},
            y=self.y[rows],
            counts=self.counts[rows],
            within=self.within[rows],
            lines=self.lines[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
            covariance=None if self.covariance is None else self.covariance[np.ix_(rows, rows)],
        )

    def collapse(self, names: Iterable[str] | None = None) -> Observations:
        """The cells of some factors.

        Args:
            names: The factors to keep; by default all.

        Returns:
            First a row for each cell's mean, in the order of `grouping`; then, for each product of covariates, a row
            for each cell in which it varies. Correlated rows cannot be merged, and stay as they are.
        """
        if self.covariance is not None:
            return self
        names = list(self.factors if names is None else names)
        cells = self.grouping(names)
        cell, size = cells.codes, cells.size
        triangles = _triangles(list(self.powers.values()), self.y, cell, size)
        rows = cells.first[triangles.cells]
        counts, within = np.zeros(len(rows)), np.zeros(triangles.y.shape)
        counts[:size] = np.bincount(cell, self.counts, size)
        within[:size] = totals(cell, self.within + triangles.residuals * triangles.residuals, size)
        return replace(
            self,
            factors={name: self.factors[name]._replace(codes=self.factors[name].codes[rows]) for name in names},
            powers=dict(zip(self.powers, triangles.columns)),
            y=triangles.y,
            counts=counts,
            within=within,
            scatter=None if self.scatter is None else self.scatter + triangles.residuals.T @ triangles.residuals,
            lines=self.lines[rows],
            extras={},
        )


class _Triangles(NamedTuple):
    """The m rows of all cells' factors R, from n rows of p columns.

    Attributes:
        columns: (p, m) The entries of those rows, but for the response's.
        y: (m,) or (m, k) Those of the response.
        cells: (m,) The cell of each.
        residuals: (n,) or (n, k) What is left of the response.
    """

    columns: Floats
    y: Floats
    cells: Ints
    residuals: Floats


def _triangles(columns: list[Floats], y: Floats, cell: Ints, size: int) -> _Triangles:
    """Modified Gram-Schmidt in all cells at once. `columns` are √w and the products; `cell` has `size` codes."""
    floors = [_ROUNDING * totals(cell, column * column, size) for column in columns[1:]]
    columns = [*columns, y]
    rows, y_rows, cells = [], [], []
    for j, floor in enumerate([np.zeros(size), *floors]):
        squares = np.bincount(cell, columns[j] * columns[j], size)
        norm = np.sqrt(np.where(squares > floor, squares, 0))
        unit = columns[j] * np.divide(1, norm, out=np.zeros(size), where=norm > 0)[cell]
        row = [np.zeros((size, *column.shape[1:])) for column in columns]  # row j of R, for each cell
        row[j] = norm
        passes = 2 if j == 0 else 1  # a second pass takes the rounding error out of the means
        for later in range(j + 1, len(columns)):
            for _ in range(passes):
                step = totals(cell, scale_rows(unit, columns[later]), size)
                columns[later] = columns[later] - scale_rows(unit, step.take(cell, axis=0))
                row[later] += step
        varying = np.flatnonzero(norm)
        cells.append(varying)
        rows.append(np.array(row[:-1])[:, varying])
        y_rows.append(row[-1][varying])
    return _Triangles(
        columns=np.concatenate(rows, axis=1),
        y=np.concatenate(y_rows),
        cells=np.concatenate(cells),
        residuals=columns[-1],
    )


def concatenate(parts: Sequence[Observations]) -> Observations:
    """The rows of all parts, which share their levels and scales."""
    last = parts[-1]
    if len(parts) == 1:
        return last
    scatters = [part.scatter for part in parts if part.scatter is not None]
    return replace(
        last,
        factors={
            name: Factor(factor.labels, np.concatenate([part.factors[name].codes for part in parts]))
            for name, factor in last.factors.items()
        },
        powers={monomial: np.concatenate([part.powers[monomial] for part in parts]) for monomial in last.powers},
        y=np.concatenate([part.y for part in parts]),
        counts=np.concatenate([part.counts for part in parts]),
        within=np.concatenate([part.within for part in parts]),
        scatter=np.sum(scatters, axis=0) if scatters else None,
        lines=np.concatenate([part.lines for part in parts]),
        log_weight=sum(part.log_weight for part in parts),
        extras={name: np.concatenate([part.extras[name] for part in parts]) for name in last.extras},
    )


@lru_cache(maxsize=4096)
def divisors(monomial: Monomial) -> tuple[Monomial, ...]:
    """Every product of some of the monomial's covariates, from the empty one to the whole."""
    return tuple(dict.fromkeys(part for size in range(len(monomial) + 1) for part in combinations(monomial, size)))
