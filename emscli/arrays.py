"""Array types, and the grouping of rows by integer codes."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# A numpy array when small and a scipy sparse array when large; code keeps to what both can do.
Matrix: TypeAlias = Any
# A float for one response (n,), and an array (k,) for k responses (n, k); code keeps to what both can do.
PerResponse: TypeAlias = Any
DENSE_BELOW = 1_000_000
# A column counts as dependent when others explain all but this share of its squared length.
TOLERANCE = 1e-10
_FEW_COLUMNS = 4
_MOST_AT_ONCE = 20_000_000  # entries, each of which needs an index


def per_response(values: Any) -> PerResponse:
    """An array (k,) as it is, and one of numpy's single numbers as a float."""
    return values if np.ndim(values) else float(values)


def column_squares(values: Floats) -> PerResponse:
    """The sum of squares of a vector (n,), or of each column of a matrix (n, k)."""
    return per_response(np.square(values).sum(axis=0))


def ratio(numerator: PerResponse, denominator: PerResponse) -> PerResponse:
    """The quotient, and NaN where the denominator is not positive."""
    return per_response(numerator / np.where(denominator > 0, denominator, np.nan))


def renumber(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Codes 0, 1, ... in the order of keys that lie below `bound`, and the key of each code."""
    if bound > 8 * len(keys) + 70_000:
        present, codes = np.unique(keys, return_inverse=True)
        return codes, present
    seen = np.zeros(bound, dtype=bool)
    seen[keys] = True
    present = seen.nonzero()[0]
    if len(present) == bound:
        return keys, present
    code_of = np.empty(bound, dtype=np.intp)
    code_of[present] = np.arange(len(present))
    return code_of.take(keys), present


def combine(columns: Sequence[tuple[Ints, int]], rows: int) -> tuple[Ints, int]:
    """Number the combinations of (codes, size) that occur, the last column running fastest."""
    keys: Ints = np.zeros(rows, dtype=np.intp)
    bound = 1
    for codes, size in columns:
        if bound * size >= 2**62:
            keys, present = renumber(keys, bound)
            bound = len(present)
        keys = keys * size + codes if bound > 1 else codes.astype(np.intp, copy=False)
        bound *= size
    keys, present = renumber(keys, bound)
    return keys, len(present)


def first_rows(codes: Ints, size: int) -> Ints:
    """The first row that has each code."""
    rows = np.full(size, len(codes), dtype=np.intp)
    np.minimum.at(rows, codes, np.arange(len(codes)))
    return rows


def totals(codes: Ints, values: Floats, size: int) -> Floats:
    """Sums of the rows of `values`, (n,) or (n, k), by their codes (n,): a row for each of `size` codes."""
    if values.ndim == 1:
        return np.bincount(codes, values, size).astype(float, copy=False)
    width = values.shape[1]
    if width > _FEW_COLUMNS and values.size <= _MOST_AT_ONCE:
        places = codes[:, None].astype(np.intp) * width + np.arange(width)
        return np.bincount(places.ravel(), values.ravel(), size * width).astype(float, copy=False).reshape(size, width)
    sums = np.zeros((size, width))
    for j in range(width):
        sums[:, j] = np.bincount(codes, values[:, j], size)
    return sums


def rows_by_code(codes: Ints, size: int) -> list[Ints]:
    """The rows that have each code, in their order."""
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=size)).tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends)]


def midranks(values: Floats) -> Floats:
    """The ranks from 1, where equal values share their mean rank."""
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(ties) - (ties - 1) / 2)[place]
    return ranks


def scale_rows(factors: Floats, matrix: Matrix) -> Matrix:
    """diag(factors) @ matrix, for a vector too."""
    if isinstance(matrix, np.ndarray):
        return factors * matrix if matrix.ndim == 1 else factors[:, None] * matrix
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def orthonormal(columns: Floats) -> Floats:
    """Orthonormal columns (n, k) whose first j span what the first j of these independent ones do."""
    return np.linalg.qr(columns)[0]


def dense(matrix: Matrix) -> Floats:
    """The matrix as a numpy array."""
    array: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return array


def assemble(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int], *, keep_sparse: bool = False) -> Matrix:
    """The matrix that sums these entries: dense when small, which also spares the import of scipy.sparse."""
    if shape[0] * shape[1] <= DENSE_BELOW and not keep_sparse:
        return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).astype(float).reshape(shape)
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape=shape)
