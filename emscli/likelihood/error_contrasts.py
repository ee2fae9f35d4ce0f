"""REML of variance components without the mixed-model equations, where the data are balanced or the cells are few.

REML is the likelihood of the error contrasts z = Ky, for orthonormal rows K with KX = 0 (Harville, 1974). They have
the covariance V = Σ θᵢVᵢ, where Vᵢ = KZᵢZᵢ′K′ and the error's is I. With u = V⁻¹z,

    −2 log L  = constant + log det X′X + log det V + z′u
    gradient  = Tθ − q,     Tᵢⱼ = tr V⁻¹VᵢV⁻¹Vⱼ,   qᵢ = u′Vᵢu
    Hessian   = 2A − T,     Aᵢⱼ = u′VᵢV⁻¹Vⱼu.

In a *stratum*, every Vᵢ is a multiple of I, so only the df and the sum of squares matter. Balanced data are all strata.
Other data have one, within the cells, and the contrasts between the cells are then taken as dense matrices.

Solving Tθ = q is Rao's (1971) MINQUE, which on balanced data gives the ANOVA estimates. It is repeated until it nears
the maximum, and Newton's steps end the search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats, column_squares
from emscli.likelihood.gaussian import Gaussian
from emscli.likelihood.identify import is_regular
from emscli.likelihood.residuals import Independent
from emscli.linear.design import Design
from emscli.linear.squares import SumsOfSquares

_FEW_CELLS = 120  # up to which dense matrices cost less than the equations
_STEPS = 20
_SETTLED = 1e-8  # the relative step that ends the search
_LEAST_SHARE = 1e-6  # of the error's variance in the greatest, for dense matrices to keep their digits
_ROUNDING = 1e-20  # of y′y


class DirectMaximum(NamedTuple):
    """A maximum of the restricted likelihood in k variances, of which the error's is the last.

    Attributes:
        parameters: (k,) The variances.
        covariance: (k, k) Of their estimates, from the observed information. A variance of zero is taken as known.
        deviance: −2 log L.
        fixed_values: (n,) Xβ.
        is_global: Whether each mean square equals its expectation, so that no other maximum can be higher.
    """

    parameters: Floats
    covariance: Floats
    deviance: float
    fixed_values: Floats
    is_global: bool


class _Strata(NamedTuple):
    """g strata: their df and sums of squares (g,), and each variance's coefficient in their mean squares (g, k)."""

    df: Floats
    ss: Floats
    coefficients: Floats


class _Dense(NamedTuple):
    """m contrasts: z (m,), each Vᵢ (k, m, m), and each variance's part ZᵢZᵢ′K′ in Cov(y, z), as (k, n, m)."""

    z: Floats
    parts: Floats
    with_rows: Floats


class _Point:
    """The likelihood at some variances (k,). `traces` is T, and `scaled_ss` (g,) the strata's SS over variance."""

    def __init__(self, variances: Floats, strata: _Strata, dense: _Dense) -> None:
        self.variances, self._strata, self._z = variances, strata, dense.z
        self._expected = strata.coefficients @ variances
        self.scaled_ss = strata.ss / self._expected
        relative = strata.coefficients.T / self._expected
        count, size = dense.parts.shape[:2]
        self._matrix = (variances @ dense.parts.reshape(count, -1)).reshape(size, size)
        inverse = np.linalg.inv(self._matrix)
        self.u: Floats = inverse @ dense.z
        products, variates = dense.parts @ inverse, dense.parts @ self.u
        dense_traces = products.reshape(count, -1) @ products.mT.reshape(count, -1).T
        self.traces: Floats = relative * strata.df @ relative.T + dense_traces
        self.gradient: Floats = self.traces @ variances - relative @ self.scaled_ss - variates @ self.u
        average = relative * self.scaled_ss @ relative.T + variates @ inverse @ variates.T
        self.hessian: Floats = 2 * average - self.traces

    @property
    def is_near(self) -> bool:
        """Whether each variance that is not zero lies within about a standard error of its best value."""
        return bool((np.square(self.gradient) <= self.traces.diagonal())[self.variances > 0].all())

    def deviance(self) -> float:
        """log det V + z′u."""
        in_strata = self._strata.df @ np.log(self._expected) + self.scaled_ss.sum()
        return float(in_strata + np.linalg.slogdet(self._matrix)[1] + self._z @ self.u)


def direct_maximum(model: Gaussian, whole: Design) -> DirectMaximum | None:
    """The maximum, if this is REML on variance components, and it is cheap to find here and plainly regular.

    Args:
        model: The likelihood.
        whole: The design with its random terms.
    """
    random, errors = model.random, model.errors
    if not (model.plain and model.restricted and isinstance(errors, Independent)):
        return None
    if not random.terms or random.matrix_spans:
        return None
    count, rows = random.count + 1, len(model.y)
    if strata := _balanced_strata(whole, model.y[:, 0]):
        dense = _Dense(np.zeros(0), np.zeros((count, 0, 0)), np.zeros((count, rows, 0)))
    elif rows <= _FEW_CELLS:
        strata = _Strata(errors.hidden, errors.within, np.eye(count)[-1:])
        dense = _between_cells(model)
    else:
        return None
    try:
        with np.errstate(all="ignore"):
            return _maximum(model, strata, dense)
    except np.linalg.LinAlgError:
        return None


def _balanced_strata(whole: Design, y: Floats) -> _Strata | None:
    """The strata that the fixed terms leave, and the error's. None unless the data are balanced."""
    model = whole.model
    if any(term.slope for term in model.random_terms):
        return None
    squares = SumsOfSquares(whole)
    if squares.grid is None:
        return None
    layout = squares.grid.layout
    rows = [[squares.error_df, squares.error_ss, *(0 for _ in model.random_terms), 1]]
    for stratum in layout.strata.spanned():
        holders = layout.strata.holders(stratum)
        if all(term.random for term in holders):
            coefficients = [layout.replication(term) if term in holders else 0 for term in model.random_terms]
            rows.append([layout.df(stratum), column_squares(squares.grid.scores(y, [stratum])), *coefficients, 1])
    table = np.array([row for row in rows if row[0]], dtype=float)
    return _Strata(table[:, 0], table[:, 1], table[:, 2:]) if len(table) else None


def _between_cells(model: Gaussian) -> _Dense:
    fixed = model.fixed.full
    columns = fixed.times(np.eye(fixed.width)[:, fixed.independent])
    contrasts = np.linalg.qr(columns, mode="complete")[0][:, model.rank :]  # K′
    kernels = [
        (each.codes[:, None] == each.codes) * (each.values @ each.values.T)
        for each in (term.columns for term in model.random.terms)
    ]
    with_rows = np.array([*(kernel @ contrasts for kernel in kernels), contrasts])
    return _Dense(model.y[:, 0] @ contrasts, contrasts.T @ with_rows, with_rows)


def _maximum(model: Gaussian, strata: _Strata, dense: _Dense) -> DirectMaximum | None:
    rounding = _ROUNDING * float(np.vdot(model.y, model.y))
    least_share = _LEAST_SHARE if len(dense.z) else 0.0
    variances = _prior(strata, dense)
    for steps in range(_STEPS):
        point = _Point(variances, strata, dense)
        variances = _step(variances, point.gradient, point.hessian if steps and point.is_near else point.traces)
        if not variances[-1] > max(least_share * variances.max(), rounding):
            return None
        if (np.abs(variances - point.variances) <= _SETTLED * variances).all():
            break
    else:
        return None
    free, sizes = variances > 0, variances + np.append(variances[-1] / model.leverage, 0)
    if not (is_regular(point.traces, sizes) and is_regular(point.hessian[free][:, free], sizes[free])):
        return None
    return DirectMaximum(
        parameters=variances,
        covariance=2 * _inverse_within(point.hessian, free),
        deviance=model.constant + model.fixed.full.log_determinant + point.deviance(),
        fixed_values=model.fixed.full.fitted(model.y[:, 0] - point.variances @ (dense.with_rows @ point.u)),
        is_global=not len(dense.z) and bool(np.abs(point.scaled_ss / strata.df - 1).max() < 1e-6),
    )


def _prior(strata: _Strata, dense: _Dense) -> Floats:
    """Variances to weigh MINQUE's first step by: all alike, or each as great as the mean squares allow."""
    if len(dense.z):
        return np.ones(len(dense.parts))
    limits: Floats = (strata.ss / strata.df)[:, None] / strata.coefficients
    return np.asarray(limits.min(axis=0))


def _step(variances: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """The minimum of a quadratic model of the deviance, in which a variance that would turn negative is zero."""
    free = (variances > 0) | (gradient < 0)
    target = variances - _inverse_within(curvature, free) @ gradient
    while target.min() < 0:
        free &= target > 0
        to_zero = np.where(free, 0, -variances)
        target = variances + to_zero - _inverse_within(curvature, free) @ (gradient + curvature @ to_zero)
    return target


def _inverse_within(matrix: Floats, free: Bools) -> Floats:
    """The inverse of the part of a matrix that belongs to the free variances, with zeros around it."""
    unit = np.where(free, matrix.diagonal() ** -0.5, 0)
    scales = unit * unit[:, None]
    inverse: Floats = scales * np.linalg.inv(matrix * scales + np.diag(~free))
    return inverse
