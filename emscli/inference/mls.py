"""Modified large-sample limits for combinations of mean squares.

For a sum Σ xᵢ − Σ zⱼ of weighted mean squares on nᵢ and mⱼ df, the lower limit lies below the estimate by the root of

    Σ (Gᵢ xᵢ)² + Σ (Hⱼ zⱼ)² + cross terms,   G = 1 − n / χ²₁₋α/₂(n),   H = m / χ²α/₂(m) − 1,

and the upper one above it by the same with x and z exchanged. Sums follow Graybill and Wang (1980), the cross terms of
differences Ting et al., and part over gauge Leiva and Graybill.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from emscli.distributions import chi2_quantile, f_quantile


class Piece(NamedTuple):
    """A mean square times its weight, and its df."""

    value: float
    df: float


def limits(pieces: Sequence[Piece], alpha: float) -> tuple[float, float]:
    """The limits of the sum of the pieces, not truncated at zero."""
    total = sum(piece.value for piece in pieces)
    positive = [piece for piece in pieces if piece.value > 0]
    negative = [Piece(-piece.value, piece.df) for piece in pieces if piece.value < 0]
    return total - _reach(positive, negative, alpha / 2), total + _reach(negative, positive, alpha / 2)


def _reach(shrinking: Sequence[Piece], growing: Sequence[Piece], tail: float) -> float:
    """How far the sum may lie to the side on which the first pieces are smaller and the others larger."""

    def g(df: float) -> float:
        return 1 - df / chi2_quantile(1 - tail, df)

    def h(df: float) -> float:
        return df / chi2_quantile(tail, df) - 1

    variance = sum((g(n) * x) ** 2 for x, n in shrinking) + sum((h(m) * z) ** 2 for z, m in growing)
    for x, n in shrinking:
        for z, m in growing:
            f = f_quantile(1 - tail, n, m)
            variance += ((f - 1) ** 2 - (g(n) * f) ** 2 - h(m) ** 2) / f * x * z
    if growing:  # a plain sum has no cross terms
        for (x, n), (z, m) in combinations(shrinking, 2):
            joint = (g(n + m) * (n + m)) ** 2 / (n * m) - g(n) ** 2 * n / m - g(m) ** 2 * m / n
            variance += joint / (len(shrinking) - 1) * x * z
    return math.sqrt(max(variance, 0))


def ratio_limits(difference: Callable[[float], Sequence[Piece]], guess: float, alpha: float) -> tuple[float, float]:
    """The ρ at which each limit of N − ρD, given as `difference(ρ)`, is zero."""

    def root(side: int) -> float:
        def limit(ratio: float) -> float:
            return limits(difference(ratio), alpha)[side]

        if not limit(0) > 0:
            return 0.0
        low, high = 0.0, guess
        while limit(high) > 0:
            if high > 1e15 * guess:
                return math.inf
            low, high = high, 4 * high
        return _zero_between(limit, low, high)

    return root(0), root(1)


def _zero_between(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function that is positive at `low`, and not at `high`, falls to zero.

    This is the Illinois form of false position. Importing scipy.optimize would double the time of a gauge study.
    """
    above, below, moved_low = function(low), function(high), None
    for _ in range(200):
        if high - low <= 1e-14 * high or not below:
            break
        middle = low + (high - low) * above / (above - below)
        value = function(middle)
        if value > 0:
            low, above, below = middle, value, below / 2 if moved_low is True else below
        else:
            high, below, above = middle, value, above / 2 if moved_low is False else above
        moved_low = value > 0
    return high


def part_over_gauge(mean_squares: Sequence[Piece], alpha: float) -> tuple[float, float]:
    """The limits of Part/Gauge in a balanced crossed study, from its four mean squares."""
    part, operator, interaction, error = mean_squares
    p, o = part.df + 1, operator.df + 1
    r = error.df / (p * o) + 1

    def limit(z: float) -> float:
        k = part.df / chi2_quantile(z, part.df)
        top = p * k * (part.value - f_quantile(z, part.df, interaction.df) * interaction.value)
        spread = o * k * f_quantile(z, part.df, operator.df) * operator.value + o * (p - 1) * interaction.value
        bottom = p * o * (r - 1) * error.value + spread
        return max(top / bottom, 0) if bottom else math.nan

    return limit(1 - alpha / 2), limit(alpha / 2)
