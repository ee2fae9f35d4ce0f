"""The likelihood of a normal response, with its gradient and the average information.

For V = ZGZ′ + R, P = V⁻¹ − V⁻¹X(X′V⁻¹X)⁻¹X′V⁻¹, the errors e = y − Wb and the spherical effects u,

    −2 log L  = constant + log det R + log det C + e′R⁻¹e + u′u     (ML leaves X out of the determinant)
    ∂/∂θᵢ     = tr PVᵢ − y′PVᵢPy,   for Vᵢ = ∂V/∂θᵢ                   (ML has V⁻¹ in the trace)
    Hessian   = 2 y′PVᵢPVⱼPy − tr PVᵢPVⱼ,   where V is linear in θ      (likewise)
              ≈ y′PVᵢPVⱼPy, the average information

The parameters are those of the random terms, then those of R. Columns of data are (n, k), and of effects (width, k).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from emscli.arrays import Bools, Floats
from emscli.likelihood.algebra.equations import Equations, fixed_columns
from emscli.likelihood.algebra.factorization import Solved
from emscli.likelihood.parameters import CORRELATION_MARGIN, Space, bordered
from emscli.likelihood.patterns import CountedWindows, counted_windows
from emscli.likelihood.random_terms import RandomPart
from emscli.likelihood.residuals import ErrorModel, Precision
from emscli.linear.design import Design

_EPSILON = 2e-16
_SMALL_Z = 100_000  # numbers in Z and in Z′PZ, up to which the exact Hessian costs less than differences


class Gaussian:
    """What does not change from one iteration to the next. `restricted` chooses REML.

    Attributes:
        fixed: The design of the fixed part.
        plain: Whether R is one variance times the identity. W′W is then formed once.
        width: The number of columns in W.
    """

    def __init__(self, fixed: Design, random: RandomPart, errors: ErrorModel, *, restricted: bool) -> None:
        self.fixed, self.random, self.errors, self.restricted = fixed, random, errors, restricted
        self.observations, self.rank = fixed.data.size, fixed.full.rank
        self.width = random.width + self.rank
        self.y = fixed.response(fixed.model.all_terms)[:, None]
        self.df = self.observations - (self.rank if restricted else 0)
        self.constant = self.df * math.log(2 * math.pi) - fixed.data.log_weight
        self.space = Space([*random.parameters, *errors.parameters], random.matrix_spans)
        self.is_error = self.space.has_role("error")
        self.plain = len(errors.parameters) == 1 and errors.subjects is None
        self.leverage = random.for_each_parameter([term.leverage() for term in random.terms])

    @cached_property
    def equations(self) -> Equations:
        fixed = fixed_columns(self.fixed.blocks, self.fixed.full.independent)
        return Equations([*(term.columns for term in self.random.terms), *fixed], len(self.y), self.errors.subjects)

    @cached_property
    def windows(self) -> list[CountedWindows]:
        """W on each batch of the errors' windows."""
        return counted_windows(self.equations, self.errors.batches)

    @cached_property
    def _unweighted(self) -> Floats:
        return self.equations.products(np.ones(len(self.y)))

    def products(self, precision: Precision) -> Floats:
        """The stored entries of W′R⁻¹W."""
        if self.plain:
            return self._unweighted / float(precision.parameters[0])
        return self.products_under(precision.blocks)

    def products_under(self, matrices: Sequence[Floats]) -> Floats:
        """The stored entries of W′MW, for an M that is given on the patterns of each batch."""
        entries = np.zeros(self.equations.storage.size)
        for windows, blocks in zip(self.windows, matrices):
            windows.add_products(entries, blocks)
        return entries

    def error_variance(self, parameters: Floats) -> float:
        """The mean of the errors' variances."""
        return float(parameters[-1] if self.plain else parameters[self.is_error].mean())

    def on_bound(self, parameters: Floats) -> Bools:
        """Which of the errors' parameters are on a bound. False for those of the random terms."""
        reached: Bools = (parameters <= self.space.lower) | (parameters >= self.space.upper)
        reached[: self.random.count] = False
        return reached

    def margins(self, parameters: Floats) -> Floats:
        """How far each of the errors' parameters that is on a bound stops short of a singular fit; else zero."""
        margins = np.where(self.space.is_correlation, CORRELATION_MARGIN, parameters)
        return np.where(self.on_bound(parameters), margins, 0.0)

    def at(self, parameters: Floats) -> Solution | None:
        """The equations solved at these parameters, or None where they give no covariance matrix."""
        precision = self.errors.precision(parameters[self.random.count :])
        try:
            return Solution(self, parameters, precision) if precision else None
        except np.linalg.LinAlgError:
            return None


class Solution:
    """The likelihood at some parameters.

    Attributes:
        effects: The random effects in their working basis, then the fixed ones.
        errors: y − Wb.
        scores: Z′Py, above zeros for the fixed effects.
    """

    def __init__(self, model: Gaussian, parameters: Floats, precision: Precision) -> None:
        self.model, self.parameters, self.precision = model, parameters, precision
        self.conditioning, self.size = precision.conditioning, len(model.y)
        equations, roots = model.equations, model.random.roots(parameters)
        entries = model.products(precision)
        diagonal = equations.storage.diagonal(entries)
        self.factor = equations.factor(entries, roots)
        solved, self.errors = self._fit(model.y, with_scores=True)
        self.effects, self.scores = solved.effects, solved.scores
        self._weighted = precision.times(self.errors)
        spherical = solved.spherical[: model.random.width]
        self._quadratic = float(np.vdot(self.errors, self._weighted) + np.vdot(spherical, spherical))
        log_determinant = self.factor.log_determinant if model.restricted else self.factor.random_log_determinant
        self.deviance = model.constant + precision.deviance + log_determinant + self._quadratic
        # Rounding grows with the ratio of a level's variance to the error of its mean.
        ratios = [diagonal[span].max() * np.vdot(root, root) for span, root in zip(model.random.columns, roots)]
        sizes = max(ratios, default=0) + 1 + abs(log_determinant) + abs(precision.deviance) + self._quadratic
        self.noise = _EPSILON * float(sizes)

    def moved(self, parameters: Floats) -> Solution | None:
        return self.model.at(parameters)

    def _fit(self, y: Floats, *, with_scores: bool = False) -> tuple[Solved, Floats]:
        equations = self.model.equations
        solved = self.factor.solve(equations.inner(self.precision.times(y)), with_scores=with_scores)
        return solved, y - equations.times(solved.effects)

    def projected(self, columns: Floats) -> Floats:
        """Y′PY, as a sum of squares so that nothing cancels."""
        solved, errors = self._fit(columns)
        spherical = solved.spherical[: self.model.random.width]
        return errors.T @ self.precision.times(errors) + spherical.T @ spherical

    @cached_property
    def visible(self) -> Floats:
        model = self.model
        visible = np.where(model.is_error, 0.0, 1.0)
        visible[: model.random.count] = model.error_variance(self.parameters) / model.leverage
        return visible

    @cached_property
    def gradient(self) -> Floats:
        model = self.model
        inverse = self.factor.invert(with_fixed=model.restricted, complete=not model.plain)
        by_terms = model.random.gradient(inverse.traces, self.scores, self.scores)
        if model.plain:  # V is homogeneous in its parameters, so Σ θᵢ ∂/∂θᵢ = df − y′Py gives the last for nothing
            hidden = self.precision.hidden_information(expected=False)[0] * self.parameters[-1] ** 2
            rest = model.df - self._quadratic - hidden - by_terms @ self.parameters[:-1]
            return np.append(by_terms, rest / self.parameters[-1])
        spreads = [
            windows.spreads(inverse.entries) + batch.outer_sums(self.errors[:, 0])
            for batch, windows in zip(model.errors.batches, model.windows)
        ]
        return np.concatenate([by_terms, self.precision.gradient(spreads)])

    def variates(self, scores: Floats, weighted: Floats) -> Iterator[Floats]:
        """VᵢPy for each parameter, from Z′Py and Py."""
        yield from self.model.random.variates(scores)
        yield from self.precision.variates(weighted)

    def _information(self, scores: Floats, weighted: Floats, *, expected: bool) -> Floats:
        information = self.projected(np.hstack(list(self.variates(scores, weighted))))
        np.einsum("ii->i", information)[self.model.random.count :] += self.precision.hidden_information(
            expected=expected
        )
        return information

    @cached_property
    def information(self) -> Floats:
        return self._information(self.scores, self._weighted, expected=False)

    @property
    def radial(self) -> Floats | None:
        """The Hessian times the parameters, which is known because V is homogeneous in them."""
        return self.information @ self.parameters - self.gradient if self.model.plain else None

    @property
    def exact(self) -> Floats | None:
        """The Hessian in the random terms' parameters and the error variance, for a small model."""
        model, width, radial = self.model, self.model.random.width, self.radial
        if radial is None or width * max(width, len(model.y)) > _SMALL_Z:
            return None
        columns = model.equations.times(np.eye(model.width, width))
        products = self.projected(columns)
        if not model.restricted:  # Z′V⁻¹Z has what the fixed effects took from Z′PZ
            taken = self.factor.whiten(model.equations.inner(self.precision.times(columns)))[width:]
            products += taken.T @ taken
        return bordered(2 * self.information[:-1, :-1] - model.random.pair_traces(products), self.parameters, radial)

    def probed(self, probe: Floats) -> Floats:
        """The average information that another response (n, 1) would give."""
        solved, errors = self._fit(probe, with_scores=True)
        return self._information(solved.scores, self.precision.times(errors), expected=True)
