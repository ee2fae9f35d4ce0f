"""A balanced mixed model whose standard errors come from the mean squares, as in the textbooks.

Let V = Σ σᵢ² ZᵢZᵢ′ + σ² I. Where each ZᵢZᵢ′ maps the span of X into itself, generalized least squares is ordinary
least squares whatever the variances. Then Lβ is estimated by A′y, with A = X(X′X)⁻L′ (rows × functions), and

    Cov(A′y) = Σ σᵢ² (Zᵢ′A)′(Zᵢ′A) + σ² A′A.

With the ANOVA estimates put in as they are, negative or not, this is a combination of mean squares. Its df are
Satterthwaite's, which for one mean square are that stratum's own.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.likelihood.mixed import Given, MixedFit
from emscli.likelihood.residuals import ErrorModel
from emscli.linear.design import Design
from emscli.linear.estimates import Uncertainty, uncorrelated_directions
from emscli.linear.fit import Sampling
from emscli.linear.projection import Block


def has_orthogonal_strata(whole: Design) -> bool:
    """Whether the design is balanced in the sense that matters here, as split plots and Latin squares are.

    Each random term's levels are of one size, the ZᵢZᵢ′ commute, and each keeps the span of X. The last two hold
    for every vector if they hold for a random one.
    """
    fixed = Design(whole.model.fixed_part, whole.data).full
    blocks = [whole.block(term) for term in whole.model.random_terms]
    if any(np.ptp(block.lengths) > 1e-9 * block.lengths.max() or not block.lengths.any() for block in blocks):
        return False
    probe = np.random.default_rng(0).normal(size=len(whole.data.y))

    def averaged(block: Block, vector: Floats) -> Floats:
        return block.times(block.inner(vector) / block.lengths)

    gaps = [averaged(block, fixed.fitted(probe)) - fixed.fitted(averaged(block, probe)) for block in blocks]
    gaps += [averaged(a, averaged(b, probe)) - averaged(b, averaged(a, probe)) for a, b in combinations(blocks, 2)]
    return all(np.linalg.norm(gap) < 1e-8 for gap in gaps)


class MeanSquareFit(MixedFit):
    """The fit at the ANOVA estimates `moments`, for a design that `has_orthogonal_strata`.

    Predictions of random effects need true variances, so for them a negative estimate is zero.
    """

    def __init__(self, whole: Design, errors: ErrorModel, moments: Given, *, kenward_roger: bool = False) -> None:
        given = moments._replace(parameters=np.maximum(moments.parameters, 0))
        super().__init__(whole, errors, "anova", kenward_roger=kenward_roger, given=given)
        self._moments = moments

    def sampling(self, working: Floats, random: Floats | None) -> Sampling:
        if random is not None and random.any():
            return super().sampling(working, random)
        design, variances = self.design, self._moments.parameters
        entries = len(working) * max(len(design.data.y), len(working) * len(variances))
        limits.require(entries, limits.DENSE_ENTRIES, "These estimates need {} numbers")
        weights = design.full.times(design.full.solve(working.T))
        sums = [self.whole.block(term).inner(weights) for term in self.whole.model.random_terms]
        parts = np.array([each.T @ each for each in [*sums, weights]])  # variances × functions × functions
        covariance = np.tensordot(variances, parts, 1)
        uncertainty = Uncertainty(
            gradients=np.tensordot(uncorrelated_directions(self._moments.covariance), parts, 1),
            from_bounds=parts[:0],
            adjusted=covariance if self._kenward_roger else None,  # on balanced data their adjustment is zero
            definite=np.tensordot(np.abs(variances), parts, 1),
        )
        return Sampling(weights.T @ design.response(design.model.all_terms), covariance, 1.0, uncertainty)
