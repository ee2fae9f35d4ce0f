"""How the covariance of estimated effects changes with the variance parameters, from which their df follow.

A function ℓ of the effects has the error variance ℓ′Nℓ, with N = ΛC⁻¹Λ′. For x = Nℓ and v = ℓ − Ax, its derivative is
Σ vv′ over the levels in a term's G, and x′W′R⁻¹ṘR⁻¹Wx in a parameter of R. From these come Satterthwaite's df, and
Kenward and Roger's (1997) adjustment without its term in second derivatives. There are q functions and k parameters.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emscli.arrays import Floats
from emscli.likelihood.algebra.factorization import Solved
from emscli.likelihood.gaussian import Solution
from emscli.likelihood.parameters import by_entries
from emscli.linear.estimates import Uncertainty, uncorrelated_directions

_FEW_FUNCTIONS = 60  # up to which carrying each to the rows costs less than forming W′R⁻¹ṘR⁻¹W
_SMALL_EQUATIONS = 10_000  # stored entries


class Sensitivity:
    """The derivatives at one solution. `kenward_roger` says whether their adjustment is wanted too."""

    def __init__(self, solution: Solution, *, kenward_roger: bool) -> None:
        self._solution, self._model, self._kenward_roger = solution, solution.model, kenward_roger
        # W′R⁻¹ṘR⁻¹W may be so small that forming it once, for all later estimates, beats the rows.
        self._keeps_slopes = self._model.equations.storage.size <= min(len(self._model.y), _SMALL_EQUATIONS)

    def uses_rows(self, functions: int) -> bool:
        """Whether so many functions would each be carried to the rows of the data."""
        if self._kenward_roger:
            return True
        return not (self._model.plain or self._keeps_slopes) and functions <= _FEW_FUNCTIONS

    def uncertainty(self, solved: Solved, covariance: Floats, of_parameters: Floats) -> Uncertainty:
        """The uncertainty of the functions' covariance (q, q), given that of the parameters (k, k).

        `solved` holds x and v, each (width, q).
        """
        solution = self._solution
        weighted = None
        if self.uses_rows(len(covariance)):
            weighted = solution.precision.times(self._model.equations.times(solved.effects))
        gradients = self._gradients(solved, covariance, weighted)
        directions, adjusted = uncorrelated_directions(of_parameters), None
        if self._kenward_roger and weighted is not None:
            adjusted = covariance.copy()
            for direction in directions:
                variates = zip(direction, solution.variates(-solved.scores, weighted))
                combined = sum((share * each for share, each in variates), np.zeros(weighted.shape))
                adjusted += 2 * solution.projected(combined)
        margins = self._model.margins(solution.parameters)
        from_bounds = gradients[margins > 0] * margins[margins > 0, None, None]
        return Uncertainty(np.tensordot(directions, gradients, 1), from_bounds, adjusted)

    def _gradients(self, solved: Solved, covariance: Floats, weighted: Floats | None) -> Floats:
        """(k, q, q) the derivative in each parameter. `weighted` is R⁻¹Wx (n, q), if the rows are used."""
        model, parameters = self._model, self._solution.parameters
        gradients: list[Floats] = [np.zeros((0, *covariance.shape))]
        for scores in model.random.by_level(solved.scores):
            by_effect = scores.transpose(1, 0, 2)
            gradients.append(by_entries(by_effect.mT[:, None] @ by_effect))
        if model.plain:  # the covariance is homogeneous in the parameters
            from_terms = np.tensordot(parameters[:-1], np.concatenate(gradients), 1)
            gradients.append((covariance - from_terms)[None] / parameters[-1])
        elif weighted is not None:
            gradients += [(weighted.T @ each)[None] for each in self._solution.precision.variates(weighted)]
        else:
            for slopes in self._kept_slopes if self._keeps_slopes else self._slopes():
                moved = model.equations.storage.times(slopes, solved.effects)
                gradients.append((solved.effects.T @ moved)[None])
        return np.concatenate(gradients)

    def _slopes(self) -> Iterator[Floats]:
        """The stored entries of W′R⁻¹ṘR⁻¹W, for each parameter of the errors."""
        return map(self._model.products_under, self._solution.precision.block_slopes())

    @cached_property
    def _kept_slopes(self) -> list[Floats]:
        return list(self._slopes())
