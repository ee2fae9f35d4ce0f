"""The fit of a linear mixed model: by REML or ML, or at variances that come from elsewhere.

The variances come first. The mixed-model equations are then solved at them, if anything is asked of the effects.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.errors import ConvergenceError, InputError
from emscli.likelihood.error_contrasts import DirectMaximum, direct_maximum
from emscli.likelihood.gaussian import Gaussian, Solution
from emscli.likelihood.identify import Cures
from emscli.likelihood.maximize import TOO_UNEQUAL, maximize
from emscli.likelihood.optimize import covariance_at
from emscli.likelihood.random_terms import RandomPart, random_terms
from emscli.likelihood.residuals import ErrorModel
from emscli.likelihood.sensitivity import Sensitivity
from emscli.likelihood.starts import first_start, other_starts
from emscli.likelihood.variances import Predicted, Variances, predicted
from emscli.linear.design import Design
from emscli.linear.fit import Fit, Sampling
from emscli.linear.hypotheses import general_form


class Given(NamedTuple):
    """Variances from outside the likelihood, with the covariance of their estimates (zero if they are known)."""

    parameters: Floats
    covariance: Floats


class Explained(NamedTuple):
    """The shares of a row's variance that the fixed terms explain, and that all terms do."""

    marginal: float
    conditional: float


class MixedFit(Fit):
    """`design` is the fixed part and `whole` the model with its random terms.

    `doubts` says, by name, why a parameter may have no estimate and what to do; it is the message if that proves so.

    Attributes:
        parameters: Those of the random terms in their working basis, then those of the errors.
        direct: The maximum, if it was found without the equations.
        on_bound: Which of the errors' parameters are on a bound. False for those of the random terms.
        is_local: Whether the likelihood rises above this maximum on its way to a singular covariance of the errors.
    """

    def __init__(
        self,
        whole: Design,
        errors: ErrorModel,
        method: str,
        *,
        kenward_roger: bool = False,
        given: Given | None = None,
        doubts: Mapping[str, str] | None = None,
    ) -> None:
        model = whole.model
        self.whole, self.errors, self.method = whole, errors, method
        self._kenward_roger, self._given = kenward_roger, given
        self.design = Design(model.fixed_part, whole.data)
        if not self.design.full.rank:
            raise InputError("A mixed model needs a fixed part. Keep the intercept, or add a fixed term.")
        self.shift = self.design.shift(model.fixed_part.all_terms)
        simpler = "Try a covariance with fewer parameters."
        if model.random_terms:
            simpler = "Try a simpler model: fewer random terms, or a covariance with fewer parameters."
        limits.require(len(errors.parameters), limits.COVARIANCE_PARAMETERS, "The errors have {} parameters", simpler)
        random = RandomPart(random_terms(whole))
        self.likelihood = likelihood = Gaussian(self.design, random, errors, restricted=method != "ml")
        self.is_local = False
        self.direct: DirectMaximum | None = None
        self._searched: Solution | None = None
        self.parameters = given.parameters if given else self._estimate(Cures(simpler, doubts or {}))
        self.on_bound = likelihood.on_bound(self.parameters)
        estimates = np.where(self.on_bound & likelihood.is_error, 0, self.parameters)
        self.variances = Variances(random, likelihood.space.parameters, estimates, lambda: self._covariance)

    def _estimate(self, cures: Cures) -> Floats:
        likelihood = self.likelihood
        if likelihood.observations <= likelihood.rank:
            raise InputError("The fixed terms use up all the df, so no variance can be estimated. Drop a term.")
        direct = direct_maximum(likelihood, self.whole)
        start = direct.parameters if direct else first_start(likelihood, self.whole)
        if direct and (direct.is_global or not list(other_starts(likelihood, start))):
            self.direct = direct
            return direct.parameters
        self._searched, self.is_local = maximize(likelihood, start, cures)
        return self.solution.parameters

    @cached_property
    def solution(self) -> Solution:
        """The equations, solved at the variances."""
        solution = self._searched or self.likelihood.at(self.parameters)
        if solution is None or solution.noise > 0.01:
            raise ConvergenceError(TOO_UNEQUAL)
        return solution

    @property
    def has_exact_errors(self) -> bool:
        """Whether a parameter is on a bound at which some function of the errors has no variance."""
        return bool(self.likelihood.margins(self.parameters).any())

    @cached_property
    def _covariance(self) -> Floats:
        """Of the working parameters."""
        if self._given:
            present = self._given.parameters > 0
            return self._given.covariance * np.outer(present, present)
        if self.direct:
            return self.direct.covariance
        return covariance_at(self.solution, self.likelihood.space)

    @cached_property
    def minus_2_log_lik(self) -> float:
        """REML's value depends on the coding of the fixed effects. This is for SAS's, which R's default shares."""
        design, likelihood = self.design, self.likelihood
        deviance = (self.direct or self.solution).deviance
        if not likelihood.restricted or design.width == likelihood.rank or design.width > limits.LISTED_PARAMETERS:
            return deviance
        change = design.to_working(general_form(design).rows)[:, design.full.independent]
        return deviance - 2 * float(np.linalg.slogdet(change)[1])

    @property
    def converged(self) -> bool:
        """Whether one more Newton step would gain nothing. Given variances, or a flat optimum, leave none to take."""
        if self._given or self.direct:
            return True
        gradient = self.solution.gradient
        gain = gradient @ self._covariance @ gradient / 4
        return not gain > 1e-3 + 100 * self.solution.noise

    @property
    def parameter_count(self) -> int:
        return self.likelihood.rank + len(self.parameters)

    @property
    def sample_size(self) -> int:
        return self.likelihood.df

    @property
    def residuals(self) -> Floats:
        """The response less the fixed and the predicted random effects, times the root of each row's weight."""
        return self.solution.errors[:, 0]

    def fixed_values(self) -> Floats:
        """Xβ less `shift`, times the root of each row's weight."""
        if self.direct:
            return self.direct.fixed_values
        effects = self.solution.effects.copy()
        effects[: self.likelihood.random.width] = 0
        return self.likelihood.equations.times(effects)[:, 0]

    def explained(self) -> Explained:
        """Nakagawa and Schielzeth's (2013) R², with Johnson's (2014) mean variance for slopes."""
        data, values = self.design.data, self.fixed_values()
        weight = float(data.root @ data.root)
        centred = values - data.root * (data.root @ values) / weight
        fixed = float(centred @ centred) / weight * data.size / (data.size - 1)
        random = self.variances.row_variance(weight)
        by_row = np.full(len(values), self.parameters[-1]) if self.direct else self.solution.precision.variances
        errors = float(data.counts @ by_row) / weight
        total = fixed + random + errors
        return Explained(fixed / total, (fixed + random) / total)

    def predictions(self) -> Iterator[Predicted]:
        """Each random effect's best linear unbiased predictions."""
        inverse = self.solution.factor.invert(with_fixed=True, complete=True).entries
        return predicted(self.likelihood.random, self.solution.effects, self.likelihood.equations.storage, inverse)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.solution, kenward_roger=self._kenward_roger)

    def sampling(self, working: Floats, random: Floats | None) -> Sampling:
        likelihood, count = self.likelihood, len(working)
        height = max(likelihood.width, len(likelihood.y) if self._sensitivity.uses_rows(count) else 0)
        entries = count * max(height, count * len(self.parameters))
        limits.require(entries, limits.DENSE_ENTRIES, "These estimates need {} numbers")
        functions = np.zeros((likelihood.width, count))
        functions[likelihood.random.width :] = working[:, self.design.full.independent].T
        if random is not None:
            functions[: likelihood.random.width] = likelihood.random.as_working(self.whole, random)
        solved = self.solution.factor.solve(functions, with_scores=True)
        values, covariance = functions.T @ self.solution.effects[:, 0], functions.T @ solved.effects
        if np.isnan(self._covariance).any():
            return Sampling(values, covariance, 1.0, math.nan)
        if not self._covariance.any():
            return Sampling(values, covariance, 1.0, math.inf)
        return Sampling(values, covariance, 1.0, self._sensitivity.uncertainty(solved, covariance, self._covariance))
