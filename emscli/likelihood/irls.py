"""Penalized iteratively reweighted least squares: the effects that minimise deviance + u′u.

Each step solves the mixed-model equations for the working response η + score/w with weights w (Nelder and Wedderburn,
1972). On fixed columns alone there is no penalty, and this fits a generalized linear model by Fisher scoring, with w
the expected information. On random columns it finds the conditional modes that Laplace's approximation expands around.

The steps are Newton's, with w the observed information, where the modes must be exact, where a mean can reach 0 or 1,
and where scoring is slow: under a link that is not canonical, outliers can make it swing for ever.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emscli import progress
from emscli.arrays import Floats
from emscli.likelihood.algebra.equations import Equations
from emscli.likelihood.algebra.factorization import Factorization
from emscli.likelihood.constraints import Constraints, constrain
from emscli.likelihood.response import Derivatives, Response

_ITERATIONS = 300
_SCORING_STEPS = 6
_HALVINGS = 50
# The weighted sum of squares of a step in η, in units of the dispersion, at which the iteration stops.
_SETTLED_SCORING = 1e-14
_SETTLED_NEWTON = 1e-11
_SETTLED_LATE, _LATE = 1e-9, 30  # under separation the steps shrink only as fast as the weights
# Floors on weights that head for zero, to keep the equations solvable.
LEAST_OF_START = 1e-10
_LEAST_OF_LARGEST = 1e-13
_LEAST_DAMPING = 1e-6
_LEAST_PIVOT = 1e-14  # of its diagonal entry


@dataclass(frozen=True)
class Iterate:
    """A linear predictor η (n,), with its effects and spherical effects (width,).

    `penalized` is infinite where η is impossible, or does not yet lie in the model.
    """

    eta: Floats
    effects: Floats
    spherical: Floats
    penalized: float


def weighted_factor(equations: Equations, weights: Floats, roots: Sequence[Floats] = ()) -> Factorization | None:
    """The equations under these weights, or None if double precision cannot solve them."""
    entries = equations.products(weights)
    diagonal = equations.storage.diagonal(entries)
    try:
        factor = equations.factor(entries, roots)
    except np.linalg.LinAlgError:
        return None
    return factor if roots or (factor.pivots >= _LEAST_PIVOT * diagonal).all() else None


class Reweighting:
    """The iteration on some equations, which are all fixed or all random.

    Args:
        response: Its offset is the part of η that the equations do not give.
        equations: The columns.
        roots: Each random term's Λ.
        null: L, for fixed effects under Lβ = 0.
    """

    def __init__(
        self, response: Response, equations: Equations, roots: Sequence[Floats] = (), null: Floats | None = None
    ) -> None:
        self._response, self._equations, self._roots = response, equations, roots
        self._null = np.zeros((0, equations.width)) if null is None else null
        self._settled = _SETTLED_NEWTON if roots else _SETTLED_SCORING
        self._floor = 0.0 if roots else LEAST_OF_START * Derivatives(response, response.start).expected

    def run(self, start: Floats | None = None) -> Iterate | None:
        """The minimum, from this η if there is one. None if it was not found."""
        response, here = self._response, self._first(start)
        for iteration in range(_ITERATIONS):
            if not self._roots:
                progress.advance("Fitting", iteration)
            rows = Derivatives(response, here.eta)
            weights = self._weights(rows, iteration)
            if (proposal := self._proposal(rows, weights)) is None:
                return None
            squares, better = (proposal.eta - here.eta) ** 2, min(proposal, here, key=lambda each: each.penalized)
            change, unit = float(np.abs(weights) @ squares), self._unit(better, weights)
            if math.isfinite(proposal.penalized) and change < unit * (
                _SETTLED_LATE if iteration > _LATE else self._settled
            ):
                is_exact = not self._roots and proposal.penalized <= 1e-11 * unit
                return replace(proposal, penalized=0.0) if is_exact else proposal
            if not iteration and start is None and not self._roots:  # the data may be no safe place to fall back on
                here = replace(here, eta=np.full(len(weights), response.link.forward(rows.means.mu.mean())))
            rounding = 1e-9 * (unit + better.penalized)
            if response.family.is_discrete:
                rounding += 1e-14 * weights.sum()
            if (shortened := self._shortened(here, proposal, max(float(weights @ squares), 0), rounding)) is None:
                return None
            here = shortened
        return None

    def _first(self, start: Floats | None) -> Iterate:
        """Without a start, fixed effects begin at the data. Random ones begin at zero, which a step must better."""
        zeros = np.zeros(self._equations.width)
        if start is None and self._roots:
            return self._at(self._response.offset, zeros, zeros)
        return Iterate(self._response.start if start is None else start, zeros, zeros, math.inf)

    def _unit(self, point: Iterate, weights: Floats) -> float:
        """The dispersion that the weights leave out, which is none once random terms have it estimated."""
        if self._response.family.is_discrete:
            return 1.0
        rounding = 1e-14 * float(np.abs(weights) @ point.eta**2)
        return rounding + (1 if self._roots else point.penalized / len(weights))

    def _weights(self, rows: Derivatives, iteration: int) -> Floats:
        response, side = self._response, self._response.limits.side
        if self._roots:
            return rows.observed
        weights = rows.expected
        if side.any():  # a row on the boundary may have no observed information, so it gets some of that nearby
            nearby = Derivatives(response, response.drawn_in(rows.means.mu)).expected
            weights = np.maximum(rows.observed, np.abs(side) * max(0.1**iteration, _LEAST_DAMPING) * nearby)
        elif iteration >= _SCORING_STEPS:
            with np.errstate(all="ignore"):  # it overflows where a mean runs away
                if (np.isfinite(rows.observed) & (rows.observed >= 0)).all():
                    weights = rows.observed
        # Where the data are separated the weights head for zero. Other rows keep theirs, if that can be solved.
        weights = np.where(side == 0, np.maximum(weights, self._floor), weights)
        return np.where(response.at_edge & (side == 0), _raised(weights), weights)

    def _proposal(self, rows: Derivatives, weights: Floats) -> Iterate | None:
        """Where a whole step leads."""
        response, equations = self._response, self._equations
        factor = weighted_factor(equations, weights, self._roots)
        if factor is None:
            weights = _raised(np.maximum(weights, rows.expected) if self._roots else weights)
            factor = weighted_factor(equations, weights, self._roots)
        if factor is None:
            return None
        right = (weights * (rows.eta - response.offset) + rows.score)[:, None]
        effects, spherical, _ = factor.solve(equations.inner(right))
        if self._roots:
            return self._at(response.offset + equations.times(effects)[:, 0], effects[:, 0], spherical[:, 0])
        for _ in range(3):  # so that the normal equations lose no digits
            effects += factor.solve(equations.inner(right - weights[:, None] * equations.times(effects))).effects
        found = constrain(equations, factor, effects[:, 0], Constraints(self._null, response.limits, response.offset))
        return found and self._at(found[1], found[0], np.zeros(equations.width))

    def _at(self, eta: Floats, effects: Floats, spherical: Floats) -> Iterate:
        return Iterate(eta, effects, spherical, self._response.deviance(eta) + float(spherical @ spherical))

    def _shortened(self, here: Iterate, proposal: Iterate, promised: float, rounding: float) -> Iterate | None:
        """The proposal, halved until it is possible and no worse.

        A gamma's deviance rises so slowly with its mean that a wild step may be no worse. So a step that gives less
        than a tenth of the promised fall is halved for as long as that helps.
        """
        in_model = math.isfinite(proposal.penalized) or math.isfinite(here.penalized)
        for halvings in range(_HALVINGS):
            fall = here.penalized - proposal.penalized + rounding if math.isfinite(proposal.penalized) else -math.inf
            if fall >= 0.1 * promised * 0.5**halvings:
                return proposal if in_model else replace(proposal, penalized=math.inf)
            eta, effects = (here.eta + proposal.eta) / 2, (here.effects + proposal.effects) / 2
            half = self._at(eta, effects, (here.spherical + proposal.spherical) / 2)
            if fall >= 0 and half.penalized >= proposal.penalized:
                return proposal
            proposal = half
        return None


def _raised(weights: Floats) -> Floats:
    return np.maximum(weights, _LEAST_OF_LARGEST * float(weights.max()))
