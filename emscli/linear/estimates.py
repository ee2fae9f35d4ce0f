"""Linear functions of a fit, with their t and F tests. Every kind of fit answers in `Estimates`.

For q functions with the estimates v (q,) and the covariance Φ (q, q), Wald's F is v′Φ⁻¹v / q. Under least squares its
denominator df are the error's. Where Φ rests on estimated variances, let Gᵢ (q, q) be its derivative along the i-th of
some uncorrelated parameters of unit variance. Then the df are

    one function    2Φ² / Σ Gᵢ²                                       Satterthwaite (1946)
    several         those that give F the mean of Σ t² / q, for the   Fai and Cornelius (1996)
                    uncorrelated t's along the eigenvectors of Φ
    or              those that match two moments of a scaled F,       Kenward and Roger (1997)
                    through Σ (tr Φ⁻¹Gᵢ)² and Σ tr (Φ⁻¹Gᵢ)²
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.distributions import f_tail
from emscli.linear.cholesky import Cholesky

_MOST_FROM_BOUNDS = 0.01  # the share is about 1e-7 for a function that has a variance of its own, else about 1
_CANCELLED = 1e-12  # a variance that is no more than this share of its parts is zero or negative


class Uncertainty(NamedTuple):
    """How the covariance of some estimates depends on estimated variance parameters.

    `gradients[i]` is its derivative along the i-th of some uncorrelated parameters of unit variance. `from_bounds[i]`
    is the part of it that exists only because a parameter stops just short of a singular fit. `adjusted` is the
    covariance that Kenward and Roger put in its place. Where variances may be negative, so may that of a function;
    `definite` is then the covariance with their signs dropped, from which ranks and sizes can be judged.
    """

    gradients: Floats
    from_bounds: Floats
    adjusted: Floats | None = None
    definite: Floats | None = None

    def combine(self, rows: Floats) -> Uncertainty:
        adjusted = None if self.adjusted is None else rows @ self.adjusted @ rows.T
        definite = None if self.definite is None else rows @ self.definite @ rows.T
        return Uncertainty(rows @ self.gradients @ rows.T, rows @ self.from_bounds @ rows.T, adjusted, definite)


def uncorrelated_directions(covariance: Floats) -> Floats:
    """Rows D with D′D = `covariance`: changes in some parameters that are uncorrelated and of unit variance."""
    unit = np.sqrt(covariance.diagonal())
    safe = np.where(unit > 0, unit, 1)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    directions: Floats = (unit[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T
    return directions


class Singles(NamedTuple):
    """Functions taken one at a time. What is not estimable is NaN."""

    estimate: Floats
    se: Floats
    df: Floats
    estimable: Bools

    @property
    def t(self) -> Floats:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)


class JointTest(NamedTuple):
    """`quadratic` is the sum of squares in units of the fit's dispersion."""

    df: int
    error_df: float = math.nan
    f: float = math.nan
    p: float = math.nan
    quadratic: float = math.nan


class Estimates(NamedTuple):
    """Linear functions of a fit, with covariance `dispersion` times `unscaled`.

    `gaps` is LN for the null space N, and `gap_bounds` what rounding could make of it: a combination of these
    functions is estimable where its gaps vanish, even if the functions themselves are not.
    """

    values: Floats
    unscaled: Floats
    dispersion: float
    error_df: float | Uncertainty
    gaps: Floats
    gap_bounds: Floats

    @property
    def estimable(self) -> Bools:
        return np.asarray((np.abs(self.gaps) <= self.gap_bounds).all(axis=1))

    def combine(self, rows: Floats) -> Estimates:
        """These combinations of the functions."""
        df = self.error_df.combine(rows) if isinstance(self.error_df, Uncertainty) else self.error_df
        gaps, bounds = rows @ self.gaps, np.abs(rows) @ self.gap_bounds
        return Estimates(rows @ self.values, rows @ self.unscaled @ rows.T, self.dispersion, df, gaps, bounds)

    def singles(self) -> Singles:
        return self._singles(self.values, self.estimable, np.arange(len(self.values)), None)

    def differences(self, first: Ints, second: Ints) -> Singles:
        """Function `first[k]` minus function `second[k]`, without the covariances of so many differences."""
        estimable = np.ones(len(first), dtype=bool)
        for column in np.flatnonzero((np.abs(self.gaps) > self.gap_bounds).any(axis=0)):
            gap, bound = self.gaps[:, column], self.gap_bounds[:, column]
            estimable &= np.abs(gap[first] - gap[second]) <= bound[first] + bound[second]
        return self._singles(self.values[first] - self.values[second], estimable, first, second)

    def _singles(self, values: Floats, estimable: Bools, first: Ints, second: Ints | None) -> Singles:
        def variances(matrix: Floats) -> Floats:
            own = matrix[..., first, first]
            return own if second is None else own + matrix[..., second, second] - 2 * matrix[..., first, second]

        variance, uncertainty = variances(self.unscaled), self.error_df
        if isinstance(uncertainty, Uncertainty):
            df = _satterthwaite(variance, variances(uncertainty.gradients))
            spurious = np.abs(variances(uncertainty.from_bounds)).sum(axis=0) > _MOST_FROM_BOUNDS * variance
            if uncertainty.definite is not None:
                spurious |= variance < _CANCELLED * variances(uncertainty.definite)
            variance = variance if uncertainty.adjusted is None else variances(uncertainty.adjusted)
            variance, df = np.where(spurious, np.nan, [variance, df])
        else:
            df = np.full(len(values), uncertainty or np.nan)
        se = np.sqrt(np.maximum(variance, 0) * self.dispersion)
        values, se, df = np.where(estimable, [values, se, df], np.nan)
        return Singles(values, se, df, estimable)

    def independent(self) -> Ints:
        """Functions that are linearly independent and imply the others."""
        definite = self.error_df.definite if isinstance(self.error_df, Uncertainty) else None
        return np.sort(Cholesky(self.unscaled if definite is None else definite).pivots)

    def test(self, null: Floats | None = None) -> JointTest:
        """The F test that all the functions equal `null`, or zero. They must be estimable."""
        keep = np.eye(len(self.values))[self.independent()]
        if not len(keep):
            return JointTest(0)
        own = self.combine(keep)
        distance = own.values if null is None else own.values - keep @ null
        df, uncertainty, covariance, factor = len(keep), own.error_df, own.unscaled, 1.0
        if not isinstance(uncertainty, Uncertainty):
            error_df = uncertainty or math.nan
        elif _lacks_variance(covariance, uncertainty):
            return JointTest(df)
        elif uncertainty.adjusted is None:
            error_df = _fai_cornelius(covariance, uncertainty.gradients)
        else:
            error_df, factor = _kenward_roger(covariance, uncertainty.gradients)
            covariance = uncertainty.adjusted
        quadratic = float(np.square(Cholesky(covariance).whiten(distance)).sum())
        f = factor * quadratic / df / self.dispersion if self.dispersion > 0 else math.nan
        return JointTest(df, error_df, f, f_tail(f, df, error_df), quadratic)


def _lacks_variance(covariance: Floats, uncertainty: Uncertainty) -> bool:
    """Whether some combination of independent functions has no positive variance of its own."""
    if uncertainty.definite is not None:
        whiten = Cholesky(uncertainty.definite).whiten
        return bool(np.linalg.eigvalsh(whiten(whiten(covariance).T)).min() < _CANCELLED)
    return any(abs(np.linalg.solve(covariance, part).trace()) > _MOST_FROM_BOUNDS for part in uncertainty.from_bounds)


def _satterthwaite(variances: Floats, gradients: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        df: Floats = 2 / np.square(gradients / variances).sum(axis=0)
    return df


def _fai_cornelius(covariance: Floats, gradients: Floats) -> float:
    """Satterthwaite's df for several functions: match the mean of F to that of independent squared t's."""
    variances, axes = np.linalg.eigh(covariance)
    dfs = _satterthwaite(variances, (gradients @ axes * axes).sum(axis=1))
    if np.isinf(dfs).all() or dfs.max() - dfs.min() < 1e-6 * dfs.min():
        return float(dfs.mean())
    if dfs.min() <= 2:
        return min(2.0, float(dfs.max()))
    excess = float((2 / (dfs - 2)).sum())
    return 2 * (len(dfs) + excess) / excess


def _kenward_roger(covariance: Floats, gradients: Floats) -> tuple[float, float]:
    """The denominator df and the scale of F, from Kenward and Roger (1997)."""
    q = len(covariance)
    relative = np.linalg.solve(covariance, gradients)
    a1 = float(np.square(np.einsum("kii->k", relative)).sum())
    a2 = float(np.einsum("kij,kji->", relative, relative))
    if a2 < 1e-10:  # df in the billions, which the formula would lose in rounding
        return math.inf, 1.0
    if abs(a1 - q * a2) < 1e-7 * a1:  # an exact F test, at which the general formula can be 0/0
        return 2 * q / a2, 1.0
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (numerator / (3 * q + 2 * (1 - g)) for numerator in (g, q - g, q + 2 - g))
    rho = (1 - a2 / q) ** 2 * (1 + c1 * b) / (q * (1 - c2 * b) ** 2 * (1 - c3 * b))
    df = 4 + (q + 2) / (q * rho - 1)
    scale = df * (1 - a2 / q) / (df - 2)
    return (df, scale) if df > 0 and scale > 0 else (math.nan, math.nan)
