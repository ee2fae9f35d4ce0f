"""Generalized linear models: the case without random terms, which IRLS fits by itself.

The covariance of the estimates is C = (X′WX)⁻¹, with the expected information W at the fit. The negative binomial's
shape is found by a search over such fits, and then taken as known.

Under some links a finite η gives a mean of 0 or 1, and the maximum may lie on that boundary. If the expected
information of the rows G (k, p) on the boundary is infinite, the covariance is its limit, C − CG′(GCG′)⁻GC, which is
the same whatever finite weights C gives those rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emscli.arrays import Bools, Floats, Ints
from emscli.errors import ConvergenceError, InputError
from emscli.formula.terms import Term
from emscli.likelihood.algebra.equations import Equations, fixed_columns
from emscli.likelihood.algebra.factorization import Factorization
from emscli.likelihood.constraints import basis_of, without_repeats
from emscli.likelihood.families import NegativeBinomial, Normal
from emscli.likelihood.irls import LEAST_OF_START, Iterate, Reweighting, weighted_factor
from emscli.likelihood.optimize import minimize
from emscli.likelihood.parameters import Parameter, Space
from emscli.likelihood.response import Derivatives, Response
from emscli.linear.design import Design
from emscli.linear.estimates import Uncertainty
from emscli.linear.fit import Fit, Sampling
from emscli.linear.hypotheses import hypothesis
from emscli.linear.projection import Block, Projection

NO_FIT = "The fit did not converge. Try the family's default link, or fewer terms."
_SHORT_OF_LIMIT = 1e-7  # the share of their variance that means on the boundary keep, so that `Estimates` can tell them


@dataclass(frozen=True)
class FixedPart:
    """The columns of some fixed terms, of which `kept` are independent. `null` is L (k, columns) for Lβ = 0."""

    blocks: Sequence[Block]
    kept: Ints
    null: Floats | None = None


class _AtShape:
    """The negative binomial's likelihood at one shape, with the effects at their best for it."""

    conditioning = 1.0
    exact = radial = None

    def __init__(self, response: Response, equations: Equations, null: Floats | None, found: Iterate) -> None:
        self.response, self.found, self._equations, self._null = response, found, equations, null
        rows = Derivatives(response, found.eta)
        self.parameters, self.size = np.array([response.family.shape]), len(response.y)
        self.deviance = response.saturated + found.penalized
        self.noise = 1e-10 + 1e-14 * (abs(response.saturated) + float(response.weights @ response.y))
        self.gradient = np.array([-2 * rows.by_shape[0].sum()])
        self.information = np.array([[response.weights @ response.family.shape_effect(rows.means)[0] ** 2]])
        self.visible = np.array([1 / max(rows.means.mu.mean(), 1e-9)])

    def moved(self, parameters: Floats) -> _AtShape | None:
        response = self.response.at(float(parameters[0]))
        found = Reweighting(response, self._equations, null=self._null).run()
        return _AtShape(response, self._equations, self._null, found) if found else None


class FixedFit:
    """The maximum over some fixed columns.

    Attributes:
        response: With the negative binomial's shape at its estimate.
        found: The linear predictor, the effects of the kept columns, and the deviance.

    Raises:
        ConvergenceError: If there is none.
    """

    def __init__(self, response: Response, part: FixedPart) -> None:
        self.part, self.equations = part, Equations(fixed_columns(part.blocks, part.kept), len(response.y))
        null = None if part.null is None else part.null[:, part.kept]
        found = Reweighting(response, self.equations, null=null).run()
        if found is None:
            raise ConvergenceError(NO_FIT)
        if isinstance(response.family, NegativeBinomial):
            space = Space([Parameter("theta", "scale", lower=0)])
            point, converged = minimize(_AtShape(response, self.equations, null, found), space)
            if not converged:
                raise ConvergenceError(NO_FIT)
            response, found = point.response, point.found
        self.response, self.found = response, found

    @cached_property
    def perfect(self) -> Bools:
        """The rows that are fitted to an edge at which η is infinite."""
        response = self.response
        is_near = np.abs(response.y - response.means(self.found.eta).mu) < 1e-6
        return np.asarray(response.at_edge & (response.limits.side == 0) & is_near)

    @cached_property
    def inside(self) -> Projection:
        """The projection on the other rows alone."""
        return Projection([block.scaled(~self.perfect * 1.0) for block in self.part.blocks])

    @cached_property
    def separated(self) -> Bools:
        """The rows whose perfect fit sends some estimate to infinity."""
        if self.perfect.any() and self.inside.rank < len(self.part.kept):
            return self.perfect
        return np.zeros(len(self.perfect), dtype=bool)

    @property
    def misfit(self) -> float:
        """What likelihood ratios are differences of: the deviance, or −2 log L where the shape differs between fits."""
        has_shape = isinstance(self.response.family, NegativeBinomial)
        return self.found.penalized + (self.response.saturated if has_shape else 0)


class _Information(NamedTuple):
    """The factored information on the columns `kept`, and a basis of the pinned rows, whitened by it."""

    factor: Factorization
    kept: Ints
    pinned: Floats


class GeneralizedFit(Fit):
    """`response` has the family's shape at its estimate; `eta` is the linear predictor."""

    def __init__(self, design: Design, response: Response) -> None:
        self.design, self._given = design, response
        self.fixed = FixedFit(response, FixedPart(design.blocks, design.full.independent))
        self.response, self.eta = self.fixed.response, self.fixed.found.eta
        self.error_df = len(response.y) - design.full.rank
        self._misfits: dict[frozenset[Term], float] = {}

    @property
    def fitted(self) -> Floats:
        return self.response.means(self.eta).mu

    @property
    def deviance(self) -> float:
        return self.fixed.found.penalized

    @property
    def misfit(self) -> float:
        """Over `scale`, its change between nested fits is their likelihood ratio."""
        return self.fixed.misfit

    @property
    def scale(self) -> float:
        return self.dispersion

    @cached_property
    def pearson(self) -> float:
        response, means = self.response, self.response.means(self.eta)
        return float(
            response.weights * response.trials @ ((response.y - means.mu) ** 2 / response.family.variance(means))
        )

    @property
    def dispersion(self) -> float:
        if not self.response.family.has_dispersion:
            return 1.0
        if not self.error_df:
            return math.nan
        return self.pearson / self.error_df if self.deviance else 0.0

    @cached_property
    def minus_2_log_lik(self) -> float:
        response, family = self.response, self.response.family
        if family.is_quasi or (family.has_dispersion and not self.deviance):
            return math.nan
        if family.has_dispersion:  # for the gamma, the usual stand-in for its maximum-likelihood estimate
            response = response.at(
                self.deviance / (len(response.y) if isinstance(family, Normal) else response.weights.sum())
            )
        return response.saturated + self.deviance / response.family.dispersion

    @property
    def parameter_count(self) -> int:
        return self.design.full.rank + bool(self.response.family.shape_name)

    def deviance_residuals(self) -> Floats:
        response = self.response
        squares = response.deviances(self.eta) * response.family.dispersion
        residuals: Floats = np.sign(response.y - self.fitted) * np.sqrt(np.maximum(squares, 0))
        return residuals

    @property
    def separated(self) -> Bools:
        return self.fixed.separated

    @property
    def converged(self) -> bool:
        """Whether the maximum is at finite estimates. A search that fails gives no fit at all."""
        return not self.separated.any()

    @cached_property
    def null_space(self) -> Floats:
        """Under separation, the directions in which the estimates run away are not estimable either."""
        return self.design.cleaned(self.fixed.inside.null_space()) if self.separated.any() else self.design.null_space

    @property
    def on_boundary(self) -> Bools:
        """The rows whose mean is fitted at an end of its range by finite estimates."""
        return self.response.limits.reached(self.eta)

    @cached_property
    def pinned(self) -> Bools:
        """The rows on the boundary whose expected information is infinite. Under the sqrt link it stays finite."""
        has_slope: Bools = np.abs(self.response.link.slope(self.eta)) > 1e-30
        return self.on_boundary & has_slope

    @cached_property
    def _information(self) -> _Information:
        response, pinned, separated = self.response, self.pinned, self.separated
        weights, equations, kept = Derivatives(response, self.eta).expected, self.fixed.equations, self.fixed.part.kept
        if separated.any():
            floor = LEAST_OF_START * Derivatives(response, response.start).expected
            weights, kept = np.where(separated, np.maximum(weights, floor), weights), self.fixed.inside.independent
            equations = Equations(fixed_columns(self.design.blocks, kept), len(weights))
        rows = without_repeats(equations, np.flatnonzero(pinned))
        if len(rows):
            # Any weight gives the same limit. One like a typical parameter's loses the fewest digits.
            others = weights[~pinned & ~separated]
            typical = np.median(others) * len(others) / len(kept) if len(others) else 1.0
            weights[pinned] = 0
            weights[rows] = typical
        factor = weighted_factor(equations, weights)
        if factor is None:
            raise InputError("The weights differ by too many orders of magnitude to compute with. Narrow them.")
        return _Information(factor, kept, basis_of(factor.whiten(equations.some_rows(rows).T)))

    def sampling(self, working: Floats, random: Floats | None) -> Sampling:
        factor, kept, pinned = self._information
        values = working[:, self.fixed.part.kept] @ self.fixed.found.effects
        whitened = factor.whiten(working[:, kept].T)
        if not self.pinned.any():
            df = self.error_df if self.response.family.has_dispersion else math.inf
            return Sampling(values, whitened.T @ whitened, self.dispersion, df)
        along = pinned.T @ whitened
        across = whitened - pinned @ along
        limit, vanishing = across.T @ across, _SHORT_OF_LIMIT * along.T @ along
        is_fixed = limit.diagonal() < 1e-9 * vanishing.diagonal()
        values[is_fixed & (np.abs(values) < self.response.limits.tolerance)] = 0
        uncertainty = Uncertainty(np.zeros((0, *limit.shape)), vanishing[None], limit)
        return Sampling(values, limit + vanishing, self.dispersion, uncertainty)

    def _misfit_of(self, part: FixedPart) -> float:
        return FixedFit(self._given, part).misfit

    def _least_misfit(self, part: FixedPart) -> float:
        """Infinite where there is no fit, as when the hypothesis asks for means that the link cannot give."""
        try:
            return self._misfit_of(part)
        except ConvergenceError:
            return math.inf

    def _misfit_with(self, terms: tuple[Term, ...]) -> float:
        """That of a model with only these fixed terms."""
        key = frozenset(terms)
        if key == frozenset(self.design.model.all_terms):
            return self.misfit
        if key not in self._misfits:
            blocks = self.design.spanning_blocks(terms)
            self._misfits[key] = self._least_misfit(FixedPart(blocks, Projection(blocks).independent))
        return self._misfits[key]

    def likelihood_ratio(self, term: Term, ss_type: int) -> tuple[int, float]:
        """The df and the scaled change in deviance for a term's hypothesis: infinite if no fit meets it."""
        design, given = self.design, self.design.model.adjusted_for(term, ss_type)
        if ss_type > 2 and design.model.containing(term):
            null = design.to_working(hypothesis(design, term, ss_type).rows)
            df, after = len(null), self.misfit
            before = self._least_misfit(FixedPart(design.blocks, design.full.independent, null)) if df else after
        else:
            both = (*given, *term.pieces)
            df = design.projection(both).rank - design.projection(given).rank
            before, after = self._misfit_with(given), self._misfit_with(both)
        if df and math.isinf(before + after):
            return df, math.inf
        return df, max(before - after, 0) / self.scale if df and self.scale > 0 else math.nan
