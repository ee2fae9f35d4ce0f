"""The parameters of a likelihood, their bounds, and coordinates in which those bounds are simple.

A covariance matrix G (s, s) is held as its variances and then its covariances. It must be positive semidefinite, which
is no box in those numbers. So each step of a search takes new coordinates. With G = U diag(d) U′ and d falling,

    G(d*, c) = U L diag(d*) L′ U′,   where L is unit lower triangular with Lᵢⱼ = cᵢⱼ / dⱼ.

This is a pivoted Cholesky factor without its square roots. Each d* is bounded at zero as a variance component is, and
reaches it exactly; s = 1 is a variance component. With Γ = U′(∂ deviance/∂G)U, the curvature of these coordinates
adds 2Γᵢₖ / dⱼ to the Hessian in cᵢⱼ and cₖⱼ. Where several d are zero, U makes Γ diagonal among them, so that the
search stops only if no direction out of the boundary descends.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats, Ints

CORRELATION_MARGIN = 1e-7  # how far a correlation of the errors stays from a singular matrix
_ROUNDED_ZERO = 1e-14  # of the greatest eigenvalue

# A `variance` and a `covariance` belong to a random term, and an `error` is a variance of the errors. A `scale` is any
# other number from zero up, and a `coefficient` is unbounded.
Role = Literal["variance", "covariance", "error", "correlation", "scale", "coefficient"]


class Parameter(NamedTuple):
    """The names of variances are those of components."""

    name: str
    role: Role
    lower: float = -math.inf
    upper: float = math.inf


@cache
def entry_places(size: int) -> tuple[Ints, Ints]:
    """The row and the column of each parameter of a covariance matrix. A covariance's row is the greater."""
    above, below = np.triu_indices(size, 1)
    return np.concatenate([np.arange(size), below]), np.concatenate([np.arange(size), above])


def as_matrix(entries: Floats) -> Floats:
    """The symmetric matrix that has these variances and covariances."""
    size = math.isqrt(2 * len(entries))
    rows, columns = entry_places(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def as_entries(matrix: Floats) -> Floats:
    entries: Floats = matrix[entry_places(len(matrix))]
    return entries


def by_entries(derivative: Floats) -> Floats:
    """A derivative in a matrix (s, s, ...) as one in its parameters, of which a covariance stands in two places."""
    rows, columns = entry_places(len(derivative))
    entries: Floats = derivative[rows, columns] + derivative[columns, rows]
    entries[: len(derivative)] /= 2
    return entries


def congruence(basis: Floats) -> Floats:
    """The matrix that takes the parameters of G to those of basis G basis′."""
    rows, columns = entry_places(len(basis))
    return by_entries(basis[rows].T[:, None] * basis[columns].T).T


def bordered(corner: Floats, vector: Floats, product: Floats) -> Floats:
    """The symmetric matrix that has this `corner` before its last row and column, and this product with a vector."""
    matrix = np.empty((len(vector),) * 2)
    matrix[:-1, :-1] = corner
    matrix[-1, :-1] = matrix[:-1, -1] = (product[:-1] - corner @ vector[:-1]) / vector[-1]
    matrix[-1, -1] = (product[-1] - matrix[-1, :-1] @ vector[:-1]) / vector[-1]
    return matrix


def spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """The falling eigenvalues of a covariance matrix, with rounding taken out of the zeros, and its eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.where(values > _ROUNDED_ZERO * values[-1], values, 0)[::-1], vectors[:, ::-1]


class Space:
    """Some parameters, of which each of `matrices` is a covariance matrix with s > 1."""

    def __init__(self, parameters: Sequence[Parameter], matrices: Sequence[slice] = ()) -> None:
        self.parameters, self.matrices = parameters, matrices
        self.lower = np.array([each.lower for each in parameters])
        self.upper = np.array([each.upper for each in parameters])
        self.is_scale = self.has_role("variance", "error", "scale")
        self.is_correlation = self.has_role("correlation")

    def has_role(self, *roles: Role) -> Bools:
        return np.array([each.role in roles for each in self.parameters], dtype=bool)


class Coordinates:
    """Coordinates around some parameters, at which the deviance has this `gradient`.

    `visible` is, for each parameter from zero up, the size below which it hardly matters.

    Attributes:
        origin: Where the parameters themselves lie.
        lower, upper: The bounds. Those of a cᵢⱼ keep a step from more than doubling the i-th variance.
        sizes: For each coordinate, a change that would matter.
        jacobian: The derivative of the parameters (rows) in the coordinates (columns).
        slope: The gradient in the coordinates.
        bend: What their curvature adds to the Hessian, without the negative part, which is zero at an optimum.
    """

    def __init__(self, space: Space, parameters: Floats, gradient: Floats, visible: Floats) -> None:
        self.space, self._axes = space, list[Floats]()
        self.origin, self.lower, self.upper = parameters.copy(), space.lower.copy(), space.upper.copy()
        self.sizes = np.where(space.is_scale, parameters + visible, 1)
        self.jacobian, self.bend = np.eye(len(parameters)), np.zeros((len(parameters),) * 2)
        for span in space.matrices:
            self._turn(span, gradient[span], visible[span.start])
        self.slope: Floats = gradient @ self.jacobian

    def _turn(self, span: slice, gradient: Floats, visible: float) -> None:
        """Give one covariance matrix the coordinates of its eigenvectors."""
        values, axes = spectrum(as_matrix(self.origin[span]))
        size, rank, doubled = len(values), int(np.count_nonzero(values)), as_matrix(gradient)
        derivative = (doubled + np.diag(doubled.diagonal())) / 2
        if size - rank > 1:
            null = axes[:, rank:]
            axes = np.hstack([axes[:, :rank], null @ np.linalg.eigh(null.T @ derivative @ null)[1]])
        self._axes.append(axes)
        rows, columns = (each[size:] for each in entry_places(size))
        sizes, cross = values + visible, slice(span.start + size, span.stop)
        self.origin[span] = np.concatenate([values, np.zeros(len(rows))])
        self.sizes[span] = np.concatenate([sizes, np.sqrt(sizes[rows] * sizes[columns])])
        self.upper[cross] = np.sqrt(values[columns] * sizes[rows])
        self.lower[cross] = -self.upper[cross]
        self.jacobian[span, span] = congruence(axes)
        turned = axes.T @ derivative @ axes
        for j in range(min(rank, size - 1)):
            slopes, directions = np.linalg.eigh(turned[j + 1 :, j + 1 :])
            own = cross.start + np.flatnonzero(columns == j)
            self.bend[np.ix_(own, own)] = 2 * (directions * np.maximum(slopes, 0)) @ directions.T / values[j]

    @property
    def free(self) -> Bools:
        """The coordinates that are off their bounds."""
        return (self.origin > self.lower) & (self.origin < self.upper)

    def curvature(self, hessian: Floats) -> Floats:
        """A Hessian in the parameters as one in the coordinates."""
        return self.jacobian.T @ hessian @ self.jacobian + self.bend

    def parameters(self, coordinates: Floats) -> Floats:
        """The parameters at some coordinates."""
        parameters = coordinates.copy()
        for span, axes in zip(self.space.matrices, self._axes):
            size = len(axes)
            before, after = (each[span][:size] for each in (self.origin, coordinates))
            lower = np.tril(as_matrix(coordinates[span]), -1) / np.where(before > 0, before, 1) + np.eye(size)
            parameters[span] = as_entries((axes @ lower * after) @ (axes @ lower).T)
        return parameters
