"""Factoring cross-products that may be singular, and the echelon form of what they span."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from emscli.arrays import Floats, Ints
from emscli.errors import InputError

# A column counts as dependent when others explain all but this share of its squared length.
TOLERANCE = 1e-10
NOISE = 1e-9


class Cholesky:
    """U′U of the independent columns (`pivots`) of a semidefinite matrix.

    Pivots are judged against `lengths`, each column's sum of squares before anything was taken out of it, so no unit
    of measurement moves the rank. Given `pivots`, those columns are used.
    """

    def __init__(self, matrix: Floats, lengths: Floats | None = None, pivots: Ints | None = None) -> None:
        lengths = matrix.diagonal() if lengths is None else lengths
        self.size = len(matrix)
        self._unit = np.sqrt(np.where(lengths > 0, lengths, 1))
        scaled = matrix / self._unit / self._unit[:, None]
        order: Ints = np.arange(self.size)
        rank = 0
        if pivots is not None:
            order, rank = pivots, len(pivots)
            scaled, failed = lapack.dpotrf(scaled[np.ix_(pivots, pivots)]) if rank else (scaled, 0)
            if failed or (rank and scaled.diagonal().min() < 1e-7):
                raise InputError("The weights differ by too many orders of magnitude to compute with. Narrow them.")
        elif self.size and scaled.diagonal().max() > TOLERANCE:  # LAPACK takes the first pivot untested
            scaled, order, rank, _ = lapack.dpstrf(scaled.T, tol=TOLERANCE, overwrite_a=True)
            order = order - 1
        self.rank = int(rank)
        self.pivots: Ints = order[:rank]
        self._dependent = order[rank:]
        self._upper = np.asfortranarray(np.triu(scaled[:rank, :rank]))
        self._beside = scaled[:rank, rank:].copy()

    def whiten(self, columns: Floats) -> Floats:
        """U′⁻¹ times the pivots' rows: the sum of its squares is c′A⁻c for each column c."""
        scaled = (columns[self.pivots].T / self._unit[self.pivots]).T
        return self._solve(scaled, "T")

    def solve(self, columns: Floats) -> Floats:
        """The solution that is zero on the dependent columns."""
        solution = np.zeros(columns.shape)
        solution[self.pivots] = (self._solve(self.whiten(columns), "N").T / self._unit[self.pivots]).T
        return solution

    def null_space(self) -> Floats:
        """A basis, in columns, with rounding noise set to zero."""
        basis = np.zeros((self.size, len(self._dependent)))
        basis[self.pivots] = -self._solve(self._beside, "N")
        basis[np.abs(basis) < NOISE] = 0
        basis[self._dependent, np.arange(len(self._dependent))] = 1
        return basis / self._unit[:, None] * self._unit[self._dependent]

    def _solve(self, columns: Floats, transpose: str) -> Floats:
        if not columns.size:
            return columns
        solution: Floats = solve_triangular(self._upper, columns, trans=transpose, check_finite=False)
        return solution


def echelon(null: Floats) -> tuple[Ints, Floats]:
    """The reduced echelon rows that span the functions orthogonal to `null`, and the column that leads each.

    The dependent columns are the last that can be, as in SAS. The rows of `null` must be of like scale.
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
