"""Least squares under linear constraints: Lβ = 0, and limits on the fitted values of some rows.

With b the free solution and C = (X′WX)⁻¹, the solution under Gβ = h is b + CG′(GCG′)⁻(h − Gb). Under Gβ ≥ h, the rows
that bind come from non-negative least squares on the dual: Lawson and Hanson's least-distance programming.
For n rows, p independent columns and k constraints, β is (p,), L and G are (k, p), and h is (k,).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.data.partition import Partition
from emscli.likelihood.algebra.equations import Equations
from emscli.likelihood.algebra.factorization import Factorization

_FIRST_BATCH = 100


@dataclass(frozen=True)
class RowLimits:
    """Row i needs side[i] × (η[i] − limit[i]) ≥ 0, where `side` is 1 or −1; 0 leaves it free. Both are (n,)."""

    limit: Floats
    side: Floats
    tolerance: float

    def slack(self, eta: Floats) -> Floats:
        return np.where(self.side == 0, np.inf, self.side * (eta - self.limit))

    def reached(self, eta: Floats) -> Bools:
        return self.slack(eta) <= self.tolerance


class Constraints(NamedTuple):
    """`null` is L, perhaps with no rows, and `limits` are on η = Xβ + `offset`."""

    null: Floats
    limits: RowLimits
    offset: Floats


def without_repeats(equations: Equations, rows: Ints) -> Ints:
    """The first of each set of these rows that are the same in X, in the given order."""
    if not len(rows):
        return rows
    return rows[np.sort(Partition.of_codes(equations.distinct_rows.codes[rows]).first)]


def basis_of(columns: Floats) -> Floats:
    """An orthonormal basis of some columns, whatever their lengths."""
    lengths = np.linalg.norm(columns, axis=0)
    axes, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    basis: Floats = axes[:, sizes > 1e-9]
    return basis


def _hold(factor: Factorization, coefficients: Floats, functions: Floats, values: Floats) -> Floats:
    """The least-squares solution in which independent `functions` have `values`, from the free `coefficients`."""
    if not len(functions):
        return coefficients
    reach = factor.solve(functions.T).effects
    for _ in range(3):  # the later passes take out rounding
        coefficients = coefficients + reach @ np.linalg.solve(functions @ reach, values - functions @ coefficients)
    return coefficients


def constrain(
    equations: Equations, factor: Factorization, free: Floats, constraints: Constraints
) -> tuple[Floats, Floats] | None:
    """The coefficients and η nearest to the `free` solution that meet the constraints, or None if none do."""
    null, limits, offset = constraints
    zeros = np.zeros(len(null))
    coefficients = unbounded = _hold(factor, free, null, zeros)
    watched = np.zeros(0, dtype=np.intp)
    while True:
        eta = offset + equations.times(coefficients[:, None])[:, 0]
        slack = limits.slack(eta)
        beyond = np.flatnonzero(slack < -limits.tolerance)
        if not len(beyond):
            return coefficients, np.where(limits.reached(eta), limits.limit, eta)
        if np.isin(beyond, watched).any():
            return None
        # Few rows bind, so only the worst are taken in at a time.
        worst = without_repeats(equations, beyond[np.argsort(slack[beyond])])
        watched = np.concatenate([watched, worst[: _FIRST_BATCH + len(watched)]])
        side = limits.side[watched]
        functions, least = equations.some_rows(watched) * side[:, None], side * (limits.limit - offset)[watched]
        binding = _binding(factor, null, functions, least - functions @ unbounded)
        try:
            held = np.vstack([null, functions[binding]])
            coefficients = _hold(factor, unbounded, held, np.concatenate([zeros, least[binding]]))
        except np.linalg.LinAlgError:
            return None


def _binding(factor: Factorization, null: Floats, functions: Floats, shortfall: Floats) -> Bools:
    """Which constraints bind in the shortest step that raises each function by its shortfall, and keeps Lβ."""
    from scipy.optimize import nnls

    whitened, fixed = factor.whiten(functions.T), basis_of(factor.whiten(null.T))
    lengths = np.linalg.norm(whitened, axis=0)
    lengths[lengths == 0] = 1
    directions = (whitened - fixed @ (fixed.T @ whitened)) / lengths
    distances = shortfall / lengths
    system = np.vstack([directions, distances / distances.max()])
    target = np.zeros(len(system))
    target[-1] = 1
    multipliers: Floats = nnls(system, target, maxiter=30 * len(functions))[0]
    binding: Bools = multipliers > 1e-12 * multipliers.max()
    return binding
