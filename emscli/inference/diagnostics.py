"""Residuals of a least-squares fit, and tests of what it assumes.

Row i has the weight w, the leverage h and the residual e. The model has rank r and the error mean square s². Then

    Cook's distance = w e² h / (r s² (1 − h)²),   Var(fitted) = s² h / w,   Var(new reading − fitted) = s² (1 + h) / w.

The tests take the residuals times √w. Those of equal spread treat them as if they were independent samples, which is
so when the groups are the cells of a model with every interaction.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats, Ints, rows_by_code
from emscli.distributions import chi2_tail, f_tail, t_critical, t_tails
from emscli.inference.lack_of_fit import Share
from emscli.linear.design import Design
from emscli.linear.estimates import JointTest

SHAPIRO_MOST = 5000  # values; above it the approximation for p is not known to hold
_FORCED = 1 - 1e-9  # a row of this leverage or more is fitted whatever its value


class Check(NamedTuple):
    """A test of one assumption. What it lacks is NaN, and so is the statistic of one that does not apply."""

    statistic: float = math.nan
    df: float = math.nan
    error_df: float = math.nan
    p: float = math.nan

    @classmethod
    def of(cls, test: JointTest) -> Check:
        return cls(test.f, test.df, test.error_df, test.p)


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """What a fit says of each of its n rows. Every array is (n,).

    Attributes:
        scaled: The residuals times the roots of their weights.
        studentized: Each leaves its own row out of s. It is NaN, as `cook` is, for a row that is fitted by force.
        spread: s/√w, the standard deviation of the row's error.
    """

    observed: Floats
    fitted: Floats
    raw: Floats
    scaled: Floats
    leverage: Floats
    studentized: Floats
    cook: Floats
    spread: Floats
    error: Share

    @classmethod
    def of(cls, design: Design, error_ss: float, error_df: int) -> Residuals:
        """From a design whose rows are not collapsed, with every term taken as fixed."""
        data, terms, error = design.data, design.model.all_terms, Share(error_df, error_ss)
        projection, y = design.projection(terms), design.response(terms)
        leverage = projection.leverages().clip(0, 1)
        free = (leverage < _FORCED) & (error_ss > 0)
        scaled = np.where(free, y - projection.fitted(y), 0)
        studentized, cook = np.full((2, len(y)), np.nan)
        own = scaled[free] ** 2 / (1 - leverage[free])  # what the error would lose with the row
        if error_df > 1:
            rest = np.maximum(error_ss - own, 1e-14 * error_ss) / (error_df - 1)
            studentized[free] = np.sign(scaled[free]) * np.sqrt(own / rest)
        if projection.rank:
            cook[free] = own / error.ms * leverage[free] / (1 - leverage[free]) / projection.rank
        raw = scaled / data.root
        return cls(
            observed=data.values(),
            fitted=data.values() - raw,
            raw=raw,
            scaled=scaled,
            leverage=leverage,
            studentized=studentized,
            cook=cook,
            spread=math.sqrt(error.ms) / data.root,
            error=error,
        )

    @property
    def press(self) -> float:
        """The sum of squared errors of predicting each row from the others; NaN if some row cannot be."""
        if len(self.informative) < len(self.leverage):
            return math.nan
        return float(np.square(self.scaled / (1 - self.leverage)).sum())

    @property
    def informative(self) -> Ints:
        """The rows that the model does not fit by force."""
        return np.flatnonzero(self.leverage < _FORCED)

    def margins(self, alpha: float) -> tuple[Floats, Floats]:
        """Half the width of the limits of each row's mean, and of a new reading like it."""
        unit = t_critical(alpha, self.error.df) * self.spread
        return unit * np.sqrt(self.leverage), unit * np.sqrt(1 + self.leverage)

    def outliers(self, alpha: float) -> Ints:
        """The rows whose studentized residual is significant by Bonferroni's test, the largest first."""
        size = np.nan_to_num(np.abs(self.studentized))
        rows = np.flatnonzero(t_tails(size, self.error.df - 1) * len(self.informative) < alpha)
        return rows[np.argsort(-size[rows], kind="stable")]


def shapiro_wilk(residuals: Floats) -> Check:
    """The test of normality. With too many values it has no p."""
    from scipy.stats import shapiro

    if len(residuals) < 3 or not residuals.any():
        return Check()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        w, p = shapiro(residuals / np.abs(residuals).max())
    return Check(float(w), p=float(p) if len(residuals) <= SHAPIRO_MOST else math.nan)


def samples_of(residuals: Floats, groups: Ints, size: int) -> list[Floats]:
    """The residuals of each of `size` groups that has more than one."""
    return [residuals[rows] for rows in rows_by_code(groups, size) if len(rows) > 1]


def levene(samples: list[Floats], centre: Callable[[Floats], float]) -> Check:
    """A one-way ANOVA of the distances from each sample's centre: Levene's with the mean, else Brown-Forsythe's."""
    distances = [np.abs(each - centre(each)) for each in samples]
    df, error_df = len(samples) - 1, sum(map(len, samples)) - len(samples)
    within = sum(float(np.square(each - each.mean()).sum()) for each in distances)
    if df < 1 or within <= 1e-20 * sum(float(each @ each) for each in samples):
        return Check(df=max(df, 0), error_df=error_df)
    mean = np.concatenate(distances).mean()
    between = sum(len(each) * float(each.mean() - mean) ** 2 for each in distances)
    f = between / df / (within / error_df)
    return Check(f, df, error_df, f_tail(f, df, error_df))


def bartlett(samples: list[Floats]) -> Check:
    """The likelihood ratio test of equal variances, with Bartlett's correction. A constant sample leaves none."""
    variances = np.array([each.var(ddof=1) for each in samples])
    if len(samples) < 2 or variances.min() <= 1e-20 * variances.max():
        return Check()
    dfs, df = np.array([len(each) - 1 for each in samples]), len(samples) - 1
    pooled = dfs @ variances / dfs.sum()
    correction = 1 + ((1 / dfs).sum() - 1 / dfs.sum()) / (3 * df)
    chi_square = max(float(dfs @ np.log(pooled / variances) / correction), 0.0)
    return Check(chi_square, df, p=chi2_tail(chi_square, df))


def nonadditivity(design: Design, residuals: Residuals) -> Check:
    """Tukey's (1949) test on one df: the F for adding the squared fitted values to a model of main effects."""
    model, error = design.model, residuals.error
    if model.covariates or len(model.terms) < 2 or any(len(term.factors) > 1 for term in model.terms) or error.df < 2:
        return Check()
    centred = residuals.fitted - residuals.fitted.mean()
    squares = design.data.root * centred**2
    beyond = squares - design.projection(model.all_terms).fitted(squares)
    has_effects = np.ptp(centred) > 1e-9 * np.abs(residuals.raw).max()
    if not has_effects or beyond @ beyond <= 1e-18 * (squares @ squares):
        return Check()
    taken = float(beyond @ residuals.scaled) ** 2 / float(beyond @ beyond)
    # A table that is an exact product leaves nothing but rounding, and gets a very large F.
    rest = Share(error.df - 1, max(error.ss - taken, 1e-14 * error.ss))
    return Check.of(Share(1, taken).against(rest))
