"""Factoring cross-products that may be singular, and the echelon form of what they span.

For a semidefinite A (p, p) of rank r, LAPACK's pivoted Cholesky factorization (dpstrf) finds r independent columns
and an upper triangle U (r, r). With those columns first,

    A = [U B]′[U B],   A⁻ = [(U′U)⁻¹ 0; 0 0],   and the null space is spanned by [−U⁻¹B; I].
"""

import numpy as np

from emscli.arrays import TOLERANCE, Floats, Ints
from emscli.compiled import lapack
from emscli.errors import InputError

NOISE = 1e-9  # in an entry of a null vector or of a function, when the largest is about 1
_LEAST_GIVEN_PIVOT = 1e-7


class Cholesky:
    """U′U of the independent columns of a semidefinite matrix.

    Args:
        matrix: A (p, p).
        lengths: (p,) each column's sum of squares before anything was taken out of it; by default A's diagonal.
            Pivots are judged against these, so that no unit of measurement moves the rank.
        pivots: The independent columns, if they are known.

    Attributes:
        size: p.
        rank: r.
        pivots: (r,) the independent columns, in the order of U.

    Raises:
        InputError: If the given pivots are dependent within rounding.
    """

    def __init__(self, matrix: Floats, lengths: Floats | None = None, pivots: Ints | None = None) -> None:
        lengths = matrix.diagonal() if lengths is None else lengths
        self.size = len(matrix)
        self._unit = np.sqrt(np.where(lengths > 0, lengths, 1))
        scaled = matrix / self._unit / self._unit[:, None]
        if pivots is None:
            factor, order, self.rank = _pivoted_factor(scaled)
        else:
            factor, order, self.rank = _factor(scaled[np.ix_(pivots, pivots)]), pivots, len(pivots)
        self.pivots: Ints = order[: self.rank]
        self._dependent = order[self.rank :]
        self._upper = np.asfortranarray(np.triu(factor[: self.rank, : self.rank]))
        self._beside = factor[: self.rank, self.rank :].copy()

    @property
    def log_determinant(self) -> float:
        """Of the independent columns' part of A."""
        return 2 * float(np.log(self._upper.diagonal() * self._unit[self.pivots]).sum())

    def whiten(self, columns: Floats) -> Floats:
        """U′⁻¹ times the pivots' rows of C, (p,) or (p, k). The result F has r rows, and F′F = C′A⁻C."""
        scaled = (columns[self.pivots].T / self._unit[self.pivots]).T
        return self._solve(scaled, transposed=True)

    def solve(self, columns: Floats) -> Floats:
        """A⁻C, for C (p,) or (p, k): the solution that is zero on the dependent columns."""
        solution = np.zeros(columns.shape)
        solution[self.pivots] = (self._solve(self.whiten(columns)).T / self._unit[self.pivots]).T
        return solution

    def null_space(self) -> Floats:
        """(p, p − r) a basis, with rounding noise set to zero."""
        basis = np.zeros((self.size, len(self._dependent)))
        basis[self.pivots] = -self._solve(self._beside)
        basis[np.abs(basis) < NOISE] = 0
        basis[self._dependent, np.arange(len(self._dependent))] = 1
        return basis / self._unit[:, None] * self._unit[self._dependent]

    def _solve(self, columns: Floats, *, transposed: bool = False) -> Floats:
        """U⁻¹, or its transpose, times some columns."""
        if not columns.size:
            return columns
        solution, _ = lapack.dtrtrs(self._upper, columns, trans=transposed)
        return np.asarray(solution)


def _pivoted_factor(matrix: Floats) -> tuple[Floats, Ints, int]:
    """The factor, which overwrites the matrix, the order of its columns, and its rank."""
    if matrix.diagonal().max(initial=0) <= TOLERANCE:  # LAPACK takes the first pivot untested
        return matrix, np.arange(len(matrix)), 0
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=TOLERANCE, overwrite_a=True)
    return factor, order - 1, int(rank)


def _factor(matrix: Floats) -> Floats:
    """The factor of a matrix that is definite but for the effect of its weights."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed or factor.diagonal().min() < _LEAST_GIVEN_PIVOT:
        raise InputError("The weights differ by too many orders of magnitude to compute with. Narrow them.")
    return np.asarray(factor)


def echelon(null: Floats) -> tuple[Ints, Floats]:
    """The reduced echelon form of the functions that are orthogonal to some null vectors.

    The dependent columns are the last that can be, as in SAS.

    Args:
        null: (p, p − r) the vectors. Its rows must be of like scale.

    Returns:
        The column (r,) that leads each function, and the functions (r, p).
    """
    size = len(null)
    rows = np.ascontiguousarray((null / np.abs(null).max(axis=0, initial=0)).T)
    free = np.ones(len(rows), dtype=bool)
    row_of = np.full(size, -1)
    for column in range(size - 1, -1, -1):
        entries = np.abs(rows[:, column]) * free
        if entries.max(initial=0) > 100 * NOISE:
            row = row_of[column] = entries.argmax()
            free[row] = False
            pivot = rows[row] / rows[row, column]
            touched = rows[:, column].nonzero()[0]
            changed = rows[touched] - np.outer(rows[touched, column], pivot)
            rows[touched] = np.where(np.abs(changed) < NOISE / 100, 0, changed)
            rows[row] = pivot
    leading, dependent = np.flatnonzero(row_of < 0), np.flatnonzero(row_of >= 0)
    functions = np.zeros((len(leading), size))
    functions[np.arange(len(leading)), leading] = 1
    functions[:, dependent] = -rows[row_of[dependent]][:, leading].T
    return leading, functions
