"""Where the search for the likelihood's maximum begins."""

from collections.abc import Iterator

import numpy as np

from emscli.arrays import Floats
from emscli.errors import ConvergenceError, InputError
from emscli.likelihood.equations import Equations
from emscli.linear.design import Design
from emscli.linear.projection import dense_width
from emscli.linear.squares import SumsOfSquares


def first_start(eq: Equations, design: Design, whole: Design) -> Floats:
    """Rough moment estimates, from sweeping each term's means out of the residuals of the fixed part, `design`."""
    data, fixed = design.data, SumsOfSquares(design, closed_forms=False)
    if not fixed.error_ss:
        raise InputError(
            "The response is constant, or the fixed terms fit it exactly, so no variance is left to estimate. Check it."
        )
    residuals = eq.y - design.full.fitted(eq.y)
    raw, used = np.zeros(len(eq.random)), eq.rank
    for k in np.argsort([block.width for block in eq.random], kind="stable"):
        block = eq.random[k]
        inner = block.inner(residuals)
        means = np.divide(inner, block.lengths, out=np.zeros(block.width), where=block.lengths > 0)
        raw[k], used = means @ inner / max(block.lengths.sum(), 1e-300), max(used, block.width)
        residuals = residuals - block.times(means)
    total = fixed.error_ss / fixed.error_df
    error = float(residuals @ residuals + data.within.sum()) / max(data.size - used, 1)
    if eq.random and dense_width([whole.levels(term).size for term in whole.spanning(whole.model.all_terms)]) < 400:
        squares = SumsOfSquares(whole, closed_forms=False)
        if squares.error_df and not squares.error_ss:
            raise ConvergenceError(
                "The fit did not converge: the model fits the data exactly, so the likelihood has no maximum. "
                "Use --method anova, or check for repeated rows."
            )
        error = squares.error_ss / squares.error_df if squares.error_df else 0.1 * total
    error = max(error, 1e-14 * total)
    variances = np.maximum(raw - error / eq.leverage, 0.1 * (raw + error / eq.leverage))
    return np.concatenate([variances, eq.residuals.start(residuals, error)])


def other_starts(eq: Equations, start: Floats, observations: int) -> Iterator[Floats]:
    """With few data the likelihood may have several maxima, so a small problem is searched from several places."""
    if eq.width > 150 or len(eq.y) > 1000:
        return
    if eq.random and (eq.width <= 40 or observations <= 60 + eq.rank):
        yield from _other_variances(eq, start)
    if 0 < np.count_nonzero(~eq.residuals.is_variance) <= 10 and len(eq.y) <= 400:
        yield from _other_correlations(eq, start)


def _other_variances(eq: Equations, start: Floats) -> Iterator[Floats]:
    """The other maxima mostly lie where some variances are zero."""
    size, spread = len(eq.random), np.array([np.mean(block.values**2) for block in eq.random])
    total = eq.error_variance(start) + float(start[:size] @ spread)
    alone = np.eye(size)[: 6 * (size > 1)]
    choices = [(np.zeros(size), 1.0), (np.full(size, 3.0), 0.01), *((row, 0.5) for row in alone)]
    for shares, error in [*choices, *((1 - row, 0.05) for row in alone)]:
        factor = max(error * total / eq.error_variance(start), 1e-2)
        yield np.concatenate([shares * total / spread, start[size:] * np.where(eq.residuals.is_variance, factor, 1)])


def _other_correlations(eq: Equations, start: Floats) -> Iterator[Floats]:
    """Strong correlations of both signs, each drawn in until it gives a covariance matrix."""
    size, correlations = len(eq.random), ~eq.residuals.is_variance
    count = int(correlations.sum())
    signs = [np.ones(count), -np.ones(count), *np.random.default_rng(0).choice([-1, 1], (6 * (1 < count < 6), count))]
    for pattern in dict.fromkeys(map(tuple, signs)):
        own = start[size:].copy()
        own[correlations] = 0.9 * np.array(pattern)
        while eq.residuals.precision(own) is None or (own <= eq.residuals.bounds()[0]).any():
            own[correlations] *= 0.8
        yield np.concatenate([start[:size], own])
