"""Estimates of variance components, and of their sums and ratios, with intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from emscli.distributions import chi2_quantile, t_critical
from emscli.formula.terms import ERROR, Term
from emscli.inference import mls
from emscli.linear.expectations import AnovaTable

Sum = Mapping[str, float]
_NAN = math.nan


class Interval(NamedTuple):
    estimate: float
    se: float = _NAN
    lower: float = _NAN
    upper: float = _NAN


class Components:
    """Estimates by name, with their covariance. `method` is satterthwaite or wald. NaN marks the unknown."""

    def __init__(
        self, estimates: Mapping[str, float], covariance: Sequence[Sequence[float]], method: str, alpha: float
    ) -> None:
        self.estimates, self.method, self.alpha = estimates, method, alpha
        self.keep_negative = False
        self._covariance = {name: dict(zip(estimates, row)) for name, row in zip(estimates, covariance)}

    def counted(self, weights: Sum) -> float:
        """A sum of components, in which a negative one counts as zero unless it is to be kept."""
        values = ((weight, self.estimates[name]) for name, weight in weights.items() if weight)
        return sum(weight * (0.0 if value < 0 and not self.keep_negative else value) for weight, value in values)

    def variance(self, weights: Sum) -> float:
        used = [(name, weight) for name, weight in weights.items() if weight]
        return max(sum(u * v * self._covariance[a][b] for a, u in used for b, v in used), 0.0)

    def single(self, name: str) -> Interval:
        return self._interval({name: 1.0}, self.estimates[name])

    def sum(self, weights: Sum) -> Interval:
        return self._interval(weights, self.counted(weights))

    def _interval(self, weights: Sum, estimate: float) -> Interval:
        se = math.sqrt(self.variance(weights))
        if not se > 0:
            return Interval(estimate)
        is_error = len(weights) == 1 and next(iter(weights)).partition("(")[0] == ERROR.name
        if (self.method == "wald" and not is_error) or min(weights.values()) < 0:
            reach = float(t_critical(self.alpha, math.inf)) * se
            return Interval(estimate, se, estimate - reach, estimate + reach)
        df = 2 * (estimate / se) ** 2
        least, most = (chi2_quantile(q, df) for q in (self.alpha / 2, 1 - self.alpha / 2))
        if not (estimate > 0 and 0 < least < df < most):  # with next to no df the limits miss their own estimate
            return Interval(estimate, se)
        return Interval(estimate, se, df * estimate / most, df * estimate / least)

    def ratio(self, top: Sum, bottom: Sum) -> Interval:
        """By the delta method: as it is for Wald, else on the log scale or, for a share, the logit scale."""
        size = self.counted(bottom)
        if not size > 0:
            return Interval(_NAN)
        estimate = self.counted(top) / size
        se = math.sqrt(self.variance(difference(top, bottom, estimate))) / size
        reach, most = float(t_critical(self.alpha, math.inf)) * se, ceiling(top, bottom)
        if not se > 0:
            return Interval(estimate)
        if self.method == "wald":
            return Interval(estimate, se, estimate - reach, estimate + reach)
        if not 0 < estimate < most:
            return Interval(estimate, se)
        rest = 1 - estimate / most
        odds, shrink = estimate / rest, math.exp(-reach / (estimate * rest))
        below = shrink + odds / most
        return Interval(estimate, se, odds * shrink / (1 + odds * shrink / most), odds / below if below else math.inf)


def difference(top: Sum, bottom: Sum, ratio: float) -> Sum:
    return {name: top.get(name, 0) - ratio * bottom.get(name, 0) for name in {**top, **bottom}}


def ceiling(top: Sum, bottom: Sum) -> float:
    """The most that a ratio of sums of variances can be."""
    shares = [
        weight / bottom[name] if bottom.get(name, 0) > 0 else math.inf for name, weight in top.items() if weight > 0
    ]
    return max(shares, default=math.inf) if min(bottom.values()) >= 0 else math.inf


class Moments(Components):
    """Method-of-moments estimates, which are combinations of mean squares. `method` may also be mls."""

    def __init__(self, table: AnovaTable, method: str, alpha: float, *, balanced: bool = False) -> None:
        self.table, self._balanced = table, balanced
        self._weights = {term.name: table.component(term) for term in table.sources if term.random}
        estimates = {name: table.value(weights) if weights else _NAN for name, weights in self._weights.items()}
        spread = {term: 2 * source.ms**2 / source.df for term, source in table.sources.items() if source.df}
        self.covariance = [
            [
                sum(w * b.get(term, 0) * spread[term] for term, w in a.items()) if a and b else _NAN
                for b in self._weights.values()
            ]
            for a in self._weights.values()
        ]
        super().__init__(estimates, self.covariance, method, alpha)

    def _pieces(self, weights: Sum) -> list[mls.Piece]:
        combined: dict[Term, float] = {}
        for name, weight in weights.items():
            for term, share in (self._weights[name] or {}).items():
                total = combined.get(term, 0) + weight * share
                combined[term] = total if abs(total) > 1e-12 * abs(weight * share) else 0.0
        return [mls.Piece(w * self.table.sources[term].ms, self.table.sources[term].df) for term, w in combined.items()]

    def _interval(self, weights: Sum, estimate: float) -> Interval:
        if self.method != "mls" or not self.variance(weights) > 0:
            return super()._interval(weights, estimate)
        # The limits are those of the sum as it stands: zeroing a negative part would spoil their coverage.
        lower, upper = mls.limits(self._pieces(weights), self.alpha)
        least = 0.0 if min(weights.values()) >= 0 else -math.inf
        return Interval(estimate, math.sqrt(self.variance(weights)), max(lower, least), max(upper, estimate, least))

    def ratio(self, top: Sum, bottom: Sum) -> Interval:
        delta = super().ratio(top, bottom)
        if self.method != "mls" or math.isnan(delta.se) or min([*top.values(), *bottom.values()]) < 0:
            return delta
        limits = self._gauge_limits(top, bottom) or mls.ratio_limits(
            lambda ratio: self._pieces(difference(top, bottom, ratio)), abs(delta.estimate) or 1.0, self.alpha
        )
        lower, upper = (min(limit, ceiling(top, bottom)) for limit in limits)
        return delta._replace(lower=min(lower, max(delta.estimate, 0)), upper=max(upper, delta.estimate))

    def _gauge_limits(self, top: Sum, bottom: Sum) -> tuple[float, float] | None:
        """Limits for a function of Part/Gauge in a balanced two-factor study, if this ratio is one."""
        terms = sorted(self.table.terms, key=lambda term: len(term.factors))
        crossed = [len(term.factors) for term in terms] == [1, 1, 2] and terms[2].factors == terms[0].factors | terms[
            1
        ].factors
        if not (self._balanced and crossed and all(term.random for term in terms)):
            return None
        for part, operator in (terms[:2], terms[1::-1]):
            gauge = [operator, terms[2], ERROR]
            shares = [{weights.get(term.name, 0) for term in gauge} for weights in (top, bottom)]
            if all(len(share) == 1 for share in shares):
                sources = (self.table.sources[term] for term in [part, *gauge])
                ends = mls.part_over_gauge([mls.Piece(source.ms, source.df) for source in sources], self.alpha)
                (a, c), (b, d) = (top.get(part.name, 0), bottom.get(part.name, 0)), (share.pop() for share in shares)
                values = [(a * end + b) / (c * end + d) if c * end + d else math.inf for end in ends]
                return min(values), max(values)
        return None
