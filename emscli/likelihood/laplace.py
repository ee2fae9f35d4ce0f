"""The likelihood of a generalized mixed model, by Laplace's approximation, with its exact gradient.

For η = offset + Xβ + Zb at the conditional modes b = Λu, each row has the score s and the observed information w.
With C = Λ′Z′ diag(w) ZΛ + I and N = ΛC⁻¹Λ′,

    −2 log L ≈ −2 log p(y | η) + u′u + log det C.

The modes make the first two terms stationary, but not the third. Its derivative in η is t = hw′, for the leverages
h = diag ZNZ′. Carried through the modes this becomes a = t − w ZNZ′t, and

    ∂/∂β = X′(a − 2s),      ∂/∂G = ∂ log det C/∂G − Σ (Z′s − Z′a)(Z′s)′ over the levels.

The parameters are those of the random terms, the family's shape if it has one, and coefficients γ of the columns
`fixed` (n, p). The information is that of the linear mixed model which the last step of IRLS solves.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from emscli.arrays import Floats
from emscli.likelihood.algebra.equations import Equations
from emscli.likelihood.algebra.factorization import Factorization
from emscli.likelihood.irls import Iterate, Reweighting, weighted_factor
from emscli.likelihood.parameters import Parameter, Space
from emscli.likelihood.quadrature import Quadrature
from emscli.likelihood.random_terms import RandomPart
from emscli.likelihood.response import Derivatives, Response

_LEAST_DISPERSION = 1e-10  # of that without random terms


class Laplace:
    """What does not change from one iteration to the next. With several `points`, quadrature corrects the result.

    `equations` have the columns of the random terms alone. The response's offset holds the part of Xβ at γ = 0.
    """

    def __init__(
        self, response: Response, random: RandomPart, equations: Equations, fixed: Floats, points: int
    ) -> None:
        self.response, self.random, self.equations, self.fixed, self.points = response, random, equations, fixed, points
        family, parameters = response.family, list(random.parameters)
        if family.shape_name and family.is_discrete:
            parameters.append(Parameter(family.shape_name, "scale", lower=0))
        elif family.shape_name:
            parameters.append(Parameter(family.shape_name, "error", lower=_LEAST_DISPERSION * family.shape))
        self.variance_count = len(parameters)
        coefficients = [Parameter("", "coefficient")] * fixed.shape[1]
        self.space = Space([*parameters, *coefficients], random.matrix_spans)

    def at(self, parameters: Floats, start: Floats | None = None) -> Expansion | None:
        """The approximation at these parameters, with the modes sought from the η `start`. None if there are none."""
        response = replace(self.response, offset=self.response.offset + self.fixed @ parameters[self.variance_count :])
        if response.family.shape_name:
            response = response.at(float(parameters[self.random.count]))
        roots = self.random.roots(parameters)
        with np.errstate(all="ignore"):  # a wild trial overflows, and is then turned down
            mode = Reweighting(response, self.equations, roots).run(start)
            if mode is None:
                return None
            rows = Derivatives(response, mode.eta)
            factor = weighted_factor(self.equations, rows.observed, roots)
            point = factor and Expansion(self, parameters, response, mode, rows, factor)
        return point if point and np.isfinite(point.deviance) else None


class Expansion:
    """The approximation at some parameters."""

    conditioning = 1.0
    exact = radial = None

    def __init__(
        self,
        model: Laplace,
        parameters: Floats,
        response: Response,
        mode: Iterate,
        rows: Derivatives,
        factor: Factorization,
    ) -> None:
        self.model, self.parameters, self.response = model, parameters, response
        self.mode, self.rows, self.factor, self.size = mode, rows, factor, len(response.y)
        self.deviance = response.saturated + mode.penalized + factor.log_determinant
        self._quadrature = None
        if model.points > 1:
            self._quadrature = Quadrature(
                model.random.terms[0].columns, float(parameters[0]), response, rows, model.points
            )
            self.deviance += self._quadrature.correction
        size = abs(response.saturated) + mode.penalized + float(np.abs(rows.observed) @ (1 + np.abs(mode.eta)))
        self.noise = 1e-12 + 2e-15 * (size + float(factor.pivots.max()))

    def moved(self, parameters: Floats) -> Expansion | None:
        return self.model.at(parameters, self.mode.eta)

    @cached_property
    def visible(self) -> Floats:
        model, weights = self.model, self.rows.expected
        visible = np.zeros(len(self.parameters))
        visible[: model.random.count] = 1 / model.random.for_each_parameter(
            [term.leverage(weights) for term in model.random.terms]
        )
        if self.response.family.shape_name and self.response.family.is_discrete:
            visible[model.random.count] = 1 / self.rows.means.mu.mean()
        return visible

    @cached_property
    def _scores(self) -> Floats:
        return self.model.equations.inner(self.rows.score[:, None])

    @cached_property
    def gradient(self) -> Floats:
        model, equations, rows = self.model, self.model.equations, self.rows
        inverse = self.factor.invert(with_fixed=False, complete=True)
        # The derivatives of log det C, and of any correction, in each row's w and then in its η.
        by_weight = equations.rows.spreads(inverse.entries)[:, 0, 0]
        by_eta: Floats = np.zeros(len(by_weight))
        direct: Floats = np.zeros(2)
        if self._quadrature:
            slopes = self._quadrature.slopes()
            by_weight, by_eta, direct = by_weight + slopes.by_weight, slopes.by_eta, slopes.by_parameters
        by_eta = by_eta + by_weight * rows.change
        solved = self.factor.solve(equations.inner(by_eta[:, None]), with_scores=True)
        through_modes = equations.times(solved.effects)[:, 0]
        parts = [model.random.gradient(inverse.traces, self._scores - solved.scores, self._scores) + direct[0]]
        if self.response.family.shape_name:
            density, score, observed = rows.by_shape
            parts.append(np.array([by_weight @ observed + through_modes @ score - 2 * density.sum() + direct[1]]))
        return np.concatenate([*parts, (by_eta - rows.observed * through_modes - 2 * rows.score) @ model.fixed])

    def working_products(self, columns: Floats) -> Floats:
        """Y′V⁻¹Y for some columns (n, k), where V = ZGZ′ + diag(1/w) with the expected information w."""
        equations, weights, factor = self.model.equations, self.rows.expected[:, None], self.factor
        if not np.allclose(self.rows.expected, self.rows.observed, rtol=1e-6, atol=1e-12):
            factor = weighted_factor(equations, self.rows.expected, self.model.random.roots(self.parameters)) or factor
        effects, spherical, _ = factor.solve(equations.inner(weights * columns))
        errors = columns - equations.times(effects)
        return errors.T @ (weights * errors) + spherical.T @ spherical

    @cached_property
    def information(self) -> Floats:
        model, count = self.model, self.model.variance_count
        variates = list(model.random.variates(self._scores))
        if self.response.family.shape_name:
            variates.append((-self.rows.by_shape[1] / np.maximum(self.rows.expected, 1e-300))[:, None])
        products = self.working_products(np.hstack([*variates, model.fixed]))
        products[:count, count:] = products[count:, :count] = 0
        products[count:, count:] *= 2
        return products
