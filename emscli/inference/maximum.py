"""The distribution of the largest |t| in a family of comparisons: Tukey's and Dunnett's.

The tail of the largest |z| is tabulated once for the family. Each p-value is then one short integral over the
estimated standard deviation, so thousands of them, each with its own df, take a moment.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from emscli.arrays import Floats
from emscli.distributions import t_critical

_FARTHEST = 35.0


class LargestT:
    """`tail` gives P(largest |z| > w) at the points of `grid`, for a family of `size` comparisons."""

    def __init__(self, grid: Floats, tail: Floats, size: int) -> None:
        self._size = size
        # Its ratio to the tail of one |z| is smooth, and constant far out.
        self._log_ratio = CubicSpline(grid, np.log(tail) - special.log_ndtr(-grid))
        self._end = grid[-1]

    def _normal_tail(self, w: Floats) -> Floats:
        tail: Floats = np.exp(np.minimum(self._log_ratio(np.minimum(w, self._end)) + special.log_ndtr(-w), 0))
        return tail

    def tail(self, t: Floats, df: Floats) -> Floats:
        """P(largest |T| > |t|), by the trapezoid rule in log s."""
        result = self._normal_tail(np.abs(t))
        finite = np.flatnonzero(df < 1e8)
        for rows in np.array_split(finite, len(finite) // 1000 + 1) if len(finite) else ():
            q, n = np.abs(t[rows, None]), df[rows, None]
            width = 1 / np.sqrt(2 * n)
            low, high = -0.5 * np.log1p(q * q / n) - 8 * width - 25 / n, np.minimum(8 * width, 4)
            nodes = int(np.clip(((high - low) / np.minimum(0.03, width / 2)).max(), 50, 3000))
            u = low + (high - low) * np.linspace(0, 1, nodes)
            log_density = (
                math.log(2) + n / 2 * (np.log(n / 2) - 1) - special.gammaln(n / 2) + n * (u - np.expm1(2 * u) / 2)
            )
            integrand = np.exp(log_density) * self._normal_tail(q * np.exp(u))
            result[rows] = integrand.sum(axis=1) * (high - low)[:, 0] / (nodes - 1)
        return np.minimum(result, 1)

    def critical(self, alpha: float, df: Floats) -> Floats:
        """The |t| that the largest exceeds with probability alpha."""
        distinct, place = np.unique(np.minimum(df, 1e9), return_inverse=True)
        many = len(distinct) > 60 and distinct[-1] > 1.001 * distinct[0]
        knots = np.geomspace(distinct[0], distinct[-1], 60) if many else np.unique(distinct.round(9))
        low, high = np.log(t_critical(alpha, knots)), np.log(t_critical(alpha / self._size, knots))
        for _ in range(42):
            middle = (low + high) / 2
            beyond = self.tail(np.exp(middle), knots) < alpha
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        found = CubicSpline(np.log(knots), high)(np.log(distinct)) if many else np.interp(distinct, knots, high)
        critical: Floats = np.exp(found)[place]
        return critical


def _tabulated(tail: Callable[[Floats], Floats], step: float, size: int) -> LargestT:
    grid = np.concatenate([np.arange(0, 8, step), np.arange(8, _FARTHEST, 5 * step)])
    return LargestT(grid, tail(grid[:, None]), size)


def tukey(means: int) -> LargestT:
    """All pairs of some means: the studentized range over √2."""

    def tail(w: Floats) -> Floats:
        spread = w * math.sqrt(2)
        z, step = spread / 2 + np.arange(-12, 9, 0.04), 0.04  # the largest of the means
        top = special.log_ndtr(z)
        with np.errstate(divide="ignore"):
            some_beyond = -np.expm1((means - 1) * np.log1p(-np.exp(special.log_ndtr(z - spread) - top)))
        density = means * np.exp((means - 1) * top - z * z / 2) / math.sqrt(2 * math.pi)
        total: Floats = (density * some_beyond).sum(axis=1) * step
        return total

    return _tabulated(tail, 0.02, means * (means - 1) // 2)


def dunnett(correlation: Floats) -> LargestT:
    """Comparisons with these correlations."""
    loadings = _one_factor(correlation)
    if loadings is None:
        return _tabulated(lambda w: _sampled_tail(w[:, 0], correlation), 0.25, len(correlation))

    def tail(w: Floats) -> Floats:
        z, step = np.arange(0.025, _FARTHEST + 8, 0.05), 0.05
        log_inside = np.zeros((len(w), len(z)))
        for loading, times in zip(*np.unique(np.abs(loadings).round(12), return_counts=True)):
            spread = math.sqrt(1 - loading * loading)
            outside = special.ndtr((loading * z - w) / spread) + special.ndtr((-loading * z - w) / spread)
            with np.errstate(divide="ignore"):
                log_inside += times * np.log1p(-np.minimum(outside, 1))
        total: Floats = -np.expm1(log_inside) @ np.exp(-z * z / 2) * 2 * step / math.sqrt(2 * math.pi)
        return total

    return _tabulated(tail, 0.05, len(correlation))


def _one_factor(correlation: Floats) -> Floats | None:
    """λ with ρᵢⱼ = λᵢλⱼ, as when the means are independent. Then one integral gives the tail exactly."""
    size = len(correlation)
    if size < 3:
        loadings = np.full(size, math.sqrt(abs(correlation[0, -1])) * (size - 1))
    elif np.abs(correlation).min() > 1e-9:
        own, j, k = np.arange(size), (np.arange(size) + 1) % size, (np.arange(size) + 2) % size
        loadings = np.sqrt(np.abs(correlation[own, j] * correlation[own, k] / correlation[j, k]))
        if np.abs(np.outer(loadings, loadings) - correlation)[~np.eye(size, dtype=bool)].max() > 1e-8:
            return None
    else:
        return None
    return loadings if loadings.max() < 0.997 else None


def _sampled_tail(grid: Floats, correlation: Floats) -> Floats:
    """For any correlations, by the union sampler of Owen, Maximov and Chertkov (2019) on fixed Sobol points.

    Force one |z| beyond w; the tail is the Bonferroni bound times the mean of 1 / (the number beyond w).
    """
    from scipy.stats import qmc

    size = len(correlation)
    values, vectors = np.linalg.eigh(correlation)
    points = (
        qmc.Sobol(size + 1, rng=0).random_base2(int(np.clip(21 - 2 * math.log2(size), 7, 15))).clip(1e-12, 1 - 1e-12)
    )
    normal = special.ndtri(points[:, 1:]) @ (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
    forced = -special.ndtri_exp(np.log(points[:, :1]) + special.log_ndtr(-grid))
    share = np.zeros(len(grid))
    for k, row in enumerate(correlation):
        others = normal - np.outer(normal[:, k], row)
        for place, w in enumerate(grid):
            beyond = (np.abs(others + np.outer(forced[:, place], row)) >= w).sum(axis=1)
            share[place] += np.mean(1 / np.maximum(beyond, 1))
    tail: Floats = 2 * special.ndtr(-grid) * share
    return tail
