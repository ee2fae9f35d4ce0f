"""Henderson's mixed-model equations, and from them −2 log L, its gradient and the average information.

With W = [Z X] and Λ the random effects' standard deviations (1 for the fixed ones), the coefficient matrix is
C = ΛW′R⁻¹WΛ + diag(1 for each random effect). It stays regular when a variance is zero. Columns run: absorbed
random terms, other random terms, fixed effects.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from emscli.arrays import Floats, Matrix, assemble, dense, scale_rows
from emscli.likelihood import absorb
from emscli.likelihood.residuals import Precision, Residuals
from emscli.linear.design import Design
from emscli.linear.projection import Block


class _Gram(NamedTuple):
    """W′R⁻¹W in three parts: the absorbed blocks, their products with the rest, and the rest."""

    blocks: Floats
    cross: Matrix
    rest: Floats


class Equations:
    """What does not change from one iteration to the next. Parameters are the terms' variances, then R's."""

    def __init__(self, fixed: Design, random: Sequence[Block], residuals: Residuals, *, restricted: bool) -> None:
        self.random, self.residuals, self.restricted = random, residuals, restricted
        data, self.rank = fixed.data, fixed.full.rank
        self.y = fixed.response(fixed.model.all_terms)
        self.constant = (data.size - self.rank * restricted) * math.log(2 * math.pi) - data.log_weight
        inside, self.absorbed = absorb.plan(random, self.rank, residuals.subjects)
        self.split = self.absorbed.size if self.absorbed else 0
        self.columns, start = [slice(0)] * len(random), 0
        for k in [*inside, *(k for k in range(len(random)) if k not in inside)]:
            self.columns[k] = slice(start, start := start + random[k].width)
        self.random_width, self.width = start, start + self.rank
        self.matrix = self._stack(fixed)
        self.transposed = self.matrix.T if isinstance(self.matrix, np.ndarray) else self.matrix.T.tocsr()
        # What a unit of each variance weighs against a unit of error variance, in one level.
        self.leverage = np.array([block.lengths.mean() or 1.0 for block in random])
        self.plain = len(residuals.names) == 1

    def _stack(self, fixed: Design) -> Matrix:
        place = np.full(fixed.width, -1)
        place[fixed.full.independent] = self.random_width + np.arange(self.rank)
        columns = [block.codes + span.start for block, span in zip(self.random, self.columns)]
        columns += [place[span][block.codes] for block, span in zip(fixed.blocks, fixed.columns.values())]
        values = np.concatenate([block.values for block in [*self.random, *fixed.blocks]])
        rows, joined = np.tile(np.arange(len(self.y)), len(columns)), np.concatenate(columns)
        used = (joined >= 0) & (values != 0)
        small = not self.absorbed and len(self.y) * self.width < 50_000
        return assemble(rows[used], joined[used], values[used], (len(self.y), self.width), keep_sparse=not small)

    def _parts(self, gram: Matrix) -> _Gram:
        if not self.absorbed:
            return _Gram(np.zeros(0), np.zeros((0, self.width)), dense(gram))
        top, split = gram[: self.split], self.split
        cross = top[:, split:]
        cross = dense(cross) if cross.shape[1] <= 50 or cross.nnz > 0.1 * math.prod(cross.shape) else cross
        return _Gram(self.absorbed.pack(top[:, :split]), cross, dense(gram[split:, split:]))

    @cached_property
    def _plain_gram(self) -> _Gram:
        return self._parts(self.transposed @ self.matrix)

    def gram(self, precision: Precision) -> tuple[_Gram, float]:
        """W′R⁻¹W, as a matrix and a number to multiply it by."""
        if self.plain:
            return self._plain_gram, 1 / float(precision.parameters[0])
        return self._parts(self.transposed @ precision.times(self.matrix)), 1.0

    def error_variance(self, parameters: Floats) -> float:
        return float(parameters[len(self.random) :][self.residuals.is_variance].mean())

    def at(self, parameters: Floats) -> Solution | None:
        """The equations solved at these parameters, or None where they give no covariance matrix."""
        precision = self.residuals.precision(parameters[len(self.random) :])
        try:
            return Solution(self, parameters, precision) if precision else None
        except np.linalg.LinAlgError:
            return None


class Solution:
    """The factored equations. `effects` are the coefficients of WΛ."""

    def __init__(self, equations: Equations, parameters: Floats, precision: Precision) -> None:
        self.equations, self.parameters, self.precision = equations, parameters, precision
        eq, split = equations, equations.split
        # A variance of zero becomes too small to matter, so that its gradient is the limit from above.
        self.variances = np.maximum(parameters[: len(eq.random)], 1e-30 * eq.error_variance(parameters) / eq.leverage)
        self.scale = np.ones(eq.width)
        for span, variance in zip(eq.columns, self.variances):
            self.scale[span] = math.sqrt(variance)
        gram, factor = eq.gram(precision)
        scale = self.scale
        rest = factor * gram.rest
        self._dense_random = eq.random_width - split
        log_determinant, largest = 0.0, (rest.diagonal() * scale[split:] ** 2)[: self._dense_random].max(initial=1)
        if eq.absorbed:
            self._blocks = eq.absorbed.invert(factor * gram.blocks, scale[:split])
            root = self._blocks.root
            half = root @ scale_rows(factor * scale[:split], gram.cross)
            rest -= dense(half.T @ half).T  # the same matrix, in the order of memory that the product has
            self._swept = root.T @ half  # lacks the scale of its columns
            log_determinant = self._blocks.log_determinant
        rest *= scale[split:]
        rest *= scale[split:, None]
        self._schur, matrix = rest, rest.copy()
        matrix[np.diag_indices(self._dense_random)] += 1
        self._lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        self._counted = eq.width - split if eq.restricted else self._dense_random  # ML leaves the fixed effects out
        log_determinant += 2 * np.log(self._lower.diagonal()[: self._counted]).sum()
        self.effects, self.errors = self._fit(eq.y)
        self._weighted = precision.times(self.errors)
        random = self.effects[: eq.random_width]
        quadratic = self.errors @ self._weighted + random @ random
        self.deviance = float(eq.constant + precision.deviance + log_determinant + quadratic)
        largest = max(largest, (self.variances * eq.leverage).max(initial=0) / eq.error_variance(parameters))
        self.noise = 2e-16 * float(largest + abs(log_determinant) + abs(precision.deviance) + quadratic)

    def solve(self, right: Floats) -> Floats:
        """C⁻¹ times some columns."""
        split, scale = self.equations.split, self.scale[self.equations.split :]
        rest: Floats = right[split:] - scale_rows(scale, self._swept.T @ right[:split]) if split else right
        rest = lapack.dpotrs(self._lower, rest, lower=True)[0]
        if not split:
            return rest
        root = self._blocks.root
        return np.concatenate([root.T @ (root @ right[:split]) - self._swept @ scale_rows(scale, rest), rest])

    def fitted(self, effects: Floats) -> Floats:
        fitted: Floats = self.equations.matrix @ scale_rows(self.scale, effects)
        return fitted

    def _fit(self, y: Floats) -> tuple[Floats, Floats]:
        effects = self.solve(scale_rows(self.scale, self.equations.transposed @ self.precision.times(y)))
        return effects, y - self.fitted(effects)

    def projected(self, columns: Floats) -> Floats:
        """Y′PY, as a sum of squares so that nothing cancels."""
        effects, errors = self._fit(columns)
        random = effects[: self.equations.random_width]
        products: Floats = errors.T @ self.precision.times(errors) + random.T @ random
        return products

    def inverse_factors(self, *, with_fixed: bool) -> Iterator[Matrix]:
        """Matrices T whose TT′ add up to ΛC⁻¹Λ, each small enough to multiply by W."""
        eq, split = self.equations, self.equations.split
        if split:
            root = self._blocks.root.T.tocsr()
            root.resize(eq.width, split)
            yield scale_rows(self.scale, root)
        size = eq.width - split if with_fixed else self._dense_random
        upper = scale_rows(self.scale[split:], lapack.dtrtri(self._lower, lower=True)[0].T)
        step = max(1, 4_000_000 // max(eq.width, len(eq.y)))
        for start in range(0, size, step):
            part = upper[:, start : min(start + step, size)]
            yield np.concatenate([-scale_rows(self.scale[:split], self._swept @ part), part]) if split else part

    @cached_property
    def effective_df(self) -> Floats:
        """σᵢ² tr Zᵢ′PZᵢ for each random term: how many of its levels the data speak for."""
        eq, split, size = self.equations, self.equations.split, self._counted
        if not eq.random:
            return np.zeros(0)
        inverse = np.zeros((0, 0))
        if size:
            half = lapack.dpotri(self._lower[:size, :size], lower=True)[0].T
            inverse = half + half.T
            inverse[np.diag_indices(size)] /= 2
        shares = absorb.explained_shares(inverse, self._schur[:size, :size])
        scale = self.scale[split : split + size]
        df = []
        for span in eq.columns:
            if span.start >= split:
                df.append(shares[span.start - split : span.stop - split].sum())
            else:
                swept = self._swept[span]
                products = dense(swept.T @ swept).T[:size, :size]
                df.append(
                    self._blocks.explained[span].sum() - np.einsum("ij,ij,j->i", inverse, products, scale) @ scale
                )
        return np.array(df)

    @cached_property
    def gradient(self) -> Floats:
        """Of −2 log L: tr PVᵢ − y′PVᵢPy."""
        eq, own = self.equations, self.precision.parameters
        squares = np.array([self.effects[span] @ self.effects[span] for span in eq.columns])
        if eq.plain:  # the traces add up to the number of rows, which gives the last for nothing
            traces = (self.effective_df.sum() + eq.rank * eq.restricted) / own + self._weighted @ self._weighted
        else:
            spread = (eq.matrix @ factor for factor in self.inverse_factors(with_fixed=eq.restricted))
            traces = eq.residuals.traces(self.precision, chain([self.errors[:, None]], spread))
        return np.concatenate([(self.effective_df - squares) / self.variances, self.precision.gradient - traces])

    def variates(self, effects: Floats, weighted: Floats) -> Iterator[Floats]:
        """VᵢPy for each parameter, from the effects and the weighted errors of a fit to y."""
        eq = self.equations
        for block, span, variance in zip(eq.random, eq.columns, self.variances):
            yield block.times(effects[span]) / math.sqrt(variance)
        yield from eq.residuals.derivatives(self.precision.parameters, weighted)

    def information(self, probe: Floats | None = None) -> Floats:
        """y′PVᵢPVⱼPy, which stands in for the Hessian of −2 log L. A `probe` takes the place of y."""
        effects, errors = (self.effects, self.errors) if probe is None else self._fit(probe)
        information = self.projected(np.column_stack(list(self.variates(effects, self.precision.times(errors)))))
        hidden = self.equations.residuals.hidden_information(self.precision.parameters, expected=probe is not None)
        information[np.diag_indices(len(information))] += np.concatenate([np.zeros(len(self.variances)), hidden])
        return information
