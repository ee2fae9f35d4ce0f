"""Generalized linear models, by iteratively reweighted least squares on the linear model's projections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emscli import progress
from emscli.arrays import Bools, Floats
from emscli.errors import ConvergenceError
from emscli.formula.terms import Term
from emscli.likelihood.families import Family, Link
from emscli.linear.design import Design
from emscli.linear.fit import Fit, Uncertainty
from emscli.linear.hypotheses import hypothesis
from emscli.linear.projection import Block, Projection

_ITERATIONS = 300


@dataclass(frozen=True)
class Response:
    """What is modelled, row by row. A binomial `y` is a proportion of `trials`."""

    family: Family
    link: Link
    y: Floats
    trials: Floats
    weights: Floats
    offset: Floats

    def mean(self, eta: Floats) -> Floats:
        """The mean, kept off the edge of its range where only rounding put it there."""
        low, high = self.family.support
        with np.errstate(all="ignore"):
            mu = self.link.inverse(eta)
        return np.where(mu == low, 1e-150, np.where(mu == high, high * (1 - 2**-53), mu))

    def deviance(self, eta: Floats) -> float:
        """Infinite where a mean is impossible."""
        mu, (low, high) = self.mean(eta), self.family.support
        if not ((mu > low) & (mu < high)).all():
            return math.inf
        with np.errstate(over="ignore", divide="ignore"):
            return float(self.weights * self.trials @ self.family.unit_deviance(self.y, mu))

    def scoring(self, eta: Floats) -> tuple[Floats, Floats]:
        """Each row's score and expected information for its η."""
        mu, slope = self.mean(eta), self.link.slope(eta)
        gain = self.weights * self.trials * slope / self.family.variance(mu)
        return gain * (self.y - mu), gain * slope

    @cached_property
    def start(self) -> Floats:
        """The data themselves, drawn in from the edges."""
        mu: Floats
        if self.family.support[1] == 1:
            mu = (self.trials * self.y + 0.5) / (self.trials + 1)
        else:
            mu = self.y if self.family.has_dispersion else self.y + 0.1
        with np.errstate(all="ignore"):
            eta: Floats = self.link.forward(mu)
        return np.where(np.isfinite(eta), eta, float(self.link.forward(np.abs(mu).mean() or 1.0)))


class Converged(NamedTuple):
    eta: Floats
    deviance: float
    coefficients: Floats
    projection: Projection


def _iterate(response: Response, blocks: Sequence[Block], guide: Projection, null: Floats | None = None) -> Converged:
    """Fisher scoring, under the constraint Lβ = 0 if `null` gives L."""
    eta, deviance = response.start, math.inf
    safe = np.full(len(eta), response.link.forward(response.mean(eta).mean()))
    # Where the data are separated the weights head for zero. A floor keeps the equations solvable.
    floor = 1e-10 * response.scoring(eta)[1]
    for iteration in range(_ITERATIONS):
        progress.advance("Fitting", iteration)
        score, weights = response.scoring(eta)
        weights = np.maximum(weights, np.maximum(floor, 1e-13 * weights.max()))
        root = np.sqrt(weights)
        projection = Projection([block.scaled(root) for block in blocks], guide)
        coefficients = projection.coefficients((eta - response.offset + score / weights) * root)
        if null is not None:
            reach = projection.solve(null.T)
            for _ in range(2):
                coefficients -= reach @ np.linalg.solve(null @ reach, null @ coefficients)
        proposed = projection.times(coefficients) / root + response.offset
        change, trial = float(weights @ (proposed - eta) ** 2), response.deviance(proposed)
        scale = trial / len(eta) + 1e-14 * float(weights @ eta**2) if response.family.has_dispersion else 1.0
        if math.isfinite(trial) and (change < 1e-14 * scale or (change < 1e-9 * scale and iteration > 30)):
            return Converged(proposed, trial if trial > 1e-11 * scale else 0.0, coefficients, projection)
        # Until one whole step has been taken, η need not lie in the model, so its deviance is no yardstick.
        in_model = math.isfinite(trial) or math.isfinite(deviance)
        rounding = 1e-9 * (scale + min(trial, deviance)) + 1e-14 * weights.sum() * (not response.family.has_dispersion)
        for _ in range(50):
            if math.isfinite(trial) and trial <= deviance + rounding:
                break
            proposed = (proposed + (eta if iteration else safe)) / 2
            trial = response.deviance(proposed)
        else:
            break
        eta, deviance = proposed, trial if in_model else math.inf
    raise ConvergenceError("The fit did not converge. Try the family's default link, or fewer terms.")


class GeneralizedFit(Fit):
    def __init__(self, design: Design, response: Response) -> None:
        self.design, self.response = design, response
        self.result = _iterate(response, design.blocks, design.full)
        self.fitted = response.mean(self.result.eta)
        self.error_df = len(response.y) - design.full.rank
        self._deviances = {frozenset(design.model.all_terms): (self.result.deviance, design.full.rank)}

    @cached_property
    def pearson(self) -> float:
        response, mu = self.response, self.fitted
        return float(response.weights * response.trials @ ((response.y - mu) ** 2 / response.family.variance(mu)))

    @property
    def dispersion(self) -> float:
        if not self.response.family.has_dispersion:
            return 1.0
        return self.pearson / self.error_df * bool(self.result.deviance) if self.error_df else math.nan

    @cached_property
    def minus_2_log_lik(self) -> float:
        response, deviance = self.response, self.result.deviance
        if response.family.has_dispersion and not deviance:
            return math.nan
        return -2 * float(
            response.family.log_density(response.y, self.fitted, response.trials, response.weights, deviance).sum()
        )

    @property
    def parameter_count(self) -> int:
        return self.design.full.rank + self.response.family.has_dispersion

    def deviance_residuals(self) -> Floats:
        response, mu = self.response, self.fitted
        squares = response.weights * response.trials * response.family.unit_deviance(response.y, mu)
        residuals: Floats = np.sign(response.y - mu) * np.sqrt(np.maximum(squares, 0))
        return residuals

    @cached_property
    def _inside(self) -> tuple[Bools, Projection]:
        """The rows that are not fitted to the very edge of their range, and the projection on those alone."""
        response = self.response
        edge = np.isin(response.y, response.family.support) & (np.abs(response.y - self.fitted) < 1e-6)
        if not edge.any():
            return ~edge, self.design.full
        return ~edge, Projection([block.scaled(~edge * 1.0) for block in self.design.blocks])

    @property
    def separated(self) -> Bools:
        """The rows whose perfect fit sends some estimate to infinity."""
        inside, projection = self._inside
        return ~inside & (projection.rank < self.design.full.rank)

    @cached_property
    def null_space(self) -> Floats:
        """Under separation, the directions in which the estimates run away are not estimable either."""
        return self.design.cleaned(self._inside[1].null_space()) if self.separated.any() else self.design.null_space

    def moments(self, working: Floats, random: Floats | None) -> tuple[Floats, Floats, float, float | Uncertainty]:
        whitened = self.result.projection.whiten(working)
        df = self.error_df if self.response.family.has_dispersion else math.inf
        return working @ self.result.coefficients, whitened.T @ whitened, self.dispersion, df

    def _least_deviance(self, blocks: Sequence[Block], guide: Projection, null: Floats | None = None) -> float:
        """Infinite where there is no fit, as when the hypothesis asks for means that the link cannot give."""
        try:
            return _iterate(self.response, blocks, guide, null).deviance
        except ConvergenceError:
            return math.inf

    def _deviance_of(self, terms: tuple[Term, ...]) -> tuple[float, int]:
        """The deviance and the rank of a model with only these terms."""
        design, key = self.design, frozenset(terms)
        if not terms:
            return self.response.deviance(self.response.offset), 0
        if key not in self._deviances:
            blocks = design.spanning_blocks(terms)
            self._deviances[key] = self._least_deviance(blocks, Projection(blocks)), design.projection(terms).rank
        return self._deviances[key]

    def likelihood_ratio(self, term: Term, ss_type: int) -> tuple[int, float]:
        """The df and the scaled change in deviance for a term's hypothesis: infinite if no fit meets it."""
        design, given = self.design, self.design.model.adjusted_for(term, ss_type)
        if ss_type > 2 and design.model.containing(term):
            null = design.to_working(hypothesis(design, term, ss_type).rows)
            df, after = len(null), self.result.deviance
            before = self._least_deviance(design.blocks, design.full, null) if df else after
        else:
            (before, low), (after, high) = self._deviance_of(given), self._deviance_of((*given, term))
            df = high - low
        if df and math.isinf(before + after):
            return df, math.inf
        return df, max(before - after, 0) / self.dispersion if df and self.dispersion > 0 else math.nan
