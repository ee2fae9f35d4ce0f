"""Tests and limits for a family of m functions, from their t statistics. Arrays are (m,).

With p₁ ≤ ... ≤ pₘ the single p-values, the adjusted one of pᵢ is:

    Bonferroni, Šidák             m pᵢ,   1 − (1 − pᵢ)ᵐ
    Holm (1979)                   max over j ≤ i of (m − j + 1) pⱼ
    Hochberg (1988)               min over j ≥ i of (m − j + 1) pⱼ
    Benjamini and Hochberg (1995) min over j ≥ i of m pⱼ / j
    Hommel (1988)                 max over r of min(r pᵢ, Simes's p of the r largest)

Tukey's, Dunnett's and the multivariate t refer each t to the largest in the family; see `maximum`. The range tests
order the k means. If the studentized range of r neighbours has the tail P, their p is P (Student-Newman-Keuls),
1 − (1 − P)^(1/(r − 1)) (Duncan), or 1 − (1 − P)^(k/r) for r < k − 1 and else P (Ryan-Einot-Gabriel-Welsch). A pair
takes the greatest p of the ranges that hold it.

Equivalence within ±D is the two one-sided tests of Schuirmann (1987), of which the worse has t = (D − |estimate|)/se.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints
from emscli.compiled import special
from emscli.distributions import f_quantile, f_tail, t_critical
from emscli.errors import InputError
from emscli.inference.procedure import Procedure
from emscli.linear.estimates import Singles
from emscli.options import Side

if TYPE_CHECKING:
    from emscli.inference.maximum import LargestT


class Pairing(NamedTuple):
    """Which two means each function is the difference of, by their places from the least mean to the greatest."""

    first: Ints
    second: Ints


class Inferences(NamedTuple):
    """Adjusted tests and limits. What has no test is NaN, and so is the open end of a one-sided interval."""

    t: Floats
    p: Floats
    lower: Floats
    upper: Floats
    p_equivalence: Floats

    @property
    def tested(self) -> int:
        """The size of the family."""
        return int(np.count_nonzero(~np.isnan(self.p)))


def infer(
    found: Singles,
    procedure: Procedure,
    covariance: Callable[[Ints], Floats],
    *,
    null: Floats | float = 0.0,
    pairing: Pairing | None = None,
) -> Inferences:
    """Test some functions as one family. Those that have no test are not counted in it.

    Args:
        found: The functions' estimates.
        procedure: How they are tested.
        covariance: Gives the covariance of the functions at some places, to any scale. Few methods call it.
        null: Their values under the hypothesis.
        pairing: What makes them differences of means, if they are.

    Returns:
        The tests, and limits at 1 − α; with a margin of equivalence, at 1 − 2α.
    """
    se = np.where(found.se > 0, found.se, np.nan)
    t = (found.estimate - null) / se
    tested = np.flatnonzero(~np.isnan(t) & ~np.isnan(found.df))
    p, multiple, p_equivalence = np.full((3, len(t)), np.nan)
    if len(tested):
        own = Pairing(pairing.first[tested], pairing.second[tested]) if pairing else None
        tests = _Tests(found.df[tested], se[tested], lambda: covariance(tested), own)
        reference = _Reference(procedure.method, tests, sides=1 if procedure.side else 2)
        towards = {"less": -t, "greater": t, None: np.abs(t)}[procedure.side]
        p[tested] = reference.p(towards[tested])
        if procedure.margin is not None:
            reference = _Reference(procedure.method, tests, sides=1)
            p_equivalence[tested] = reference.p((procedure.margin / se - np.abs(t))[tested])
        if procedure.adjustment.has_limits:
            multiple[tested] = reference.critical(procedure.alpha)
    lower, upper = interval(found.estimate, multiple * se, procedure.side)
    return Inferences(t, p, lower, upper, p_equivalence)


def interval(estimates: Floats, reach: Floats, side: Side | None) -> tuple[Floats, Floats]:
    """The lower and upper limits, estimates ∓ reach. The open end of a one-sided interval is NaN."""
    open_end = np.full(len(estimates), np.nan)
    lower = open_end if side == "less" else estimates - reach
    upper = open_end if side == "greater" else estimates + reach
    return lower, upper


@dataclass(frozen=True)
class _Tests:
    """What the methods need to know of a family."""

    df: Floats
    se: Floats
    covariance: Callable[[], Floats]
    pairing: Pairing | None

    @property
    def means(self) -> int:
        """How many means are compared."""
        return len(np.union1d(*self.pairing)) if self.pairing else 0

    @property
    def are_all_pairs(self) -> bool:
        return len(self.df) == self.means * (self.means - 1) // 2

    @property
    def rank(self) -> int:
        """The dimension that they span."""
        return self.means - 1 if self.pairing else int(np.linalg.matrix_rank(self.correlation(), tol=1e-9))

    def correlation(self) -> Floats:
        cure = "Choose another method in --adjust."
        limits.require(len(self.df), limits.MEANS, "The multivariate t has {} comparisons", cure)
        covariance = self.covariance()
        sd = np.sqrt(covariance.diagonal())
        correlation: Floats = covariance / sd / sd[:, None]
        return correlation


class _Reference:
    """What one method compares t with. With one side t has its sign, and with two it is |t|."""

    def __init__(self, method: str, tests: _Tests, *, sides: int) -> None:
        self._method = method if len(tests.df) > 1 else "none"
        self._tests, self._sides = tests, sides
        self._largest = self._largest_t() if self._method in ("tukey", "games-howell", "dunnett", "mvt") else None

    def _largest_t(self) -> LargestT:
        from emscli.inference import maximum

        tests = self._tests
        # All pairs with one standard error have Tukey's distribution, which needs no sampling.
        is_range = self._sides == 2 and tests.are_all_pairs and np.ptp(tests.se) < 1e-9 * tests.se[0]
        if self._method in ("tukey", "games-howell") or is_range:
            return maximum.tukey(tests.means)
        return maximum.multivariate(tests.correlation(), sides=self._sides)

    def p(self, t: Floats) -> Floats:
        method, df = self._method, self._tests.df
        single: Floats = self._sides * special.stdtr(df, -t)
        if self._largest:
            return np.maximum(self._largest.tail(t, df), single)
        if method == "scheffe":
            rank = self._tests.rank
            return np.array([f_tail(value * value / rank, rank, own) for value, own in zip(t.tolist(), df.tolist())])
        if method in ("snk", "duncan", "regwq"):
            return _range_p(method, t, self._tests)
        return adjusted_p(single, method)

    def critical(self, alpha: float) -> Floats:
        """The multiples of the standard errors that give limits."""
        method, df = self._method, self._tests.df
        if self._largest:
            return self._largest.critical(alpha, df)
        if method == "scheffe":
            rank = self._tests.rank
            return np.sqrt([rank * f_quantile(1 - alpha, rank, own) for own in df.tolist()])
        if method == "none":
            each = alpha
        elif method == "sidak":
            each = -np.expm1(np.log1p(-alpha) / len(df))
        else:  # Bonferroni's, which also hold with Holm's tests
            each = alpha / len(df)
        critical: Floats = t_critical(each * 2 / self._sides, df)
        return critical


def adjusted_p(p: Floats, method: str) -> Floats:
    """Adjust some p-values by a method that needs nothing else.

    Args:
        p: (m,) None may be NaN.
        method: none, bonferroni, sidak, holm, hochberg, hommel or fdr.

    Returns:
        (m,) The adjusted ones, in the same order.
    """
    size, order = len(p), np.argsort(p)
    rising, remaining = p[order], np.arange(len(p), 0, -1)
    match method:
        case "none":
            return p
        case "bonferroni":
            adjusted = size * rising
        case "sidak":
            adjusted = _any_of(rising, size)
        case "holm":
            adjusted = np.maximum.accumulate(remaining * rising)
        case "hochberg":
            adjusted = _least_from_here(remaining * rising)
        case "fdr":
            adjusted = _least_from_here(size * rising / np.arange(1, size + 1))
        case "hommel":
            adjusted = _hommel(rising)
        case _:
            raise ValueError(f"{method} needs more than p-values")
    return np.minimum(adjusted, 1)[order.argsort()]


def _any_of(p: Floats, times: float) -> Floats:
    """1 − (1 − p)^times, with the digits of a tiny p."""
    with np.errstate(divide="ignore"):
        return -np.expm1(times * np.log1p(-p))


def _least_from_here(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]


def _hommel(rising: Floats) -> Floats:
    limits.require(len(rising), limits.HOMMEL, "Hommel's method has {} tests", "Choose --adjust hochberg.")
    adjusted, places = rising, np.arange(1, len(rising) + 1)
    for size in range(2, len(rising) + 1):
        simes = size * (rising[-size:] / places[:size]).min()
        adjusted = np.maximum(adjusted, np.minimum(size * rising, simes))
    return adjusted


def _range_p(method: str, t: Floats, tests: _Tests) -> Floats:
    """A range is tested by the t of its two ends, on that pair's own standard error and df."""
    from emscli.inference.maximum import tukey

    if tests.pairing is None or not tests.are_all_pairs:
        raise InputError(f"--adjust {method} needs a test of every pair, and some have none. Choose --adjust tukey.")
    means = tests.means
    low, high = np.sort(np.searchsorted(np.union1d(*tests.pairing), np.array(tests.pairing)), axis=0)
    by_ends = np.zeros((means, means))
    for span in range(2, means + 1):
        own = np.flatnonzero(high - low + 1 == span)
        p = tukey(span).tail(t[own], tests.df[own])
        if method == "duncan":
            p = _any_of(p, 1 / (span - 1))
        elif method == "regwq" and span < means - 1:
            p = _any_of(p, means / span)
        by_ends[low[own], high[own]] = p
    # The ranges that hold a pair begin no later and end no sooner.
    beginning_no_later = np.maximum.accumulate(by_ends, axis=0)
    holding = np.maximum.accumulate(beginning_no_later[:, ::-1], axis=1)[:, ::-1]
    greatest: Floats = holding[low, high]
    return greatest
