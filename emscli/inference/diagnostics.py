"""Residuals of a least-squares fit, and tests of what it assumes."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats, Ints, rows_by_code
from emscli.distributions import f_tail
from emscli.linear.design import Design

SHAPIRO_MOST = 5000  # values; above it the approximation for p is not known to hold


@dataclass(frozen=True)
class Residuals:
    """`scaled` are the residuals times the roots of their weights. `studentized` leave their own row out of s."""

    observed: Floats
    fitted: Floats
    raw: Floats
    scaled: Floats
    leverage: Floats
    studentized: Floats

    @classmethod
    def of(cls, design: Design, error_ss: float, error_df: int) -> Residuals:
        """From a design whose rows are not collapsed, with every term taken as fixed."""
        data, terms = design.data, design.model.all_terms
        projection, y = design.projection(terms), design.response(terms)
        leverage = projection.leverages().clip(0, 1)
        free = (leverage < 1 - 1e-9) & (error_ss > 0)
        scaled = np.where(free, y - projection.fitted(y), 0)
        studentized = np.full(len(y), np.nan)
        if error_df > 1:
            own = scaled[free] ** 2 / (1 - leverage[free])
            rest = np.maximum(error_ss - own, 1e-14 * error_ss) / (error_df - 1)
            studentized[free] = np.sign(scaled[free]) * np.sqrt(own / rest)
        raw = scaled / data.root
        return cls(data.values(), data.values() - raw, raw, scaled, leverage, studentized)

    @property
    def informative(self) -> Ints:
        """The rows that the model does not fit by force."""
        return np.flatnonzero(self.leverage < 1 - 1e-9)


def shapiro_wilk(residuals: Floats) -> tuple[float, float]:
    """W and p. With too many values there is no p."""
    from scipy.stats import shapiro

    if len(residuals) < 3 or not residuals.any():
        return math.nan, math.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        w, p = shapiro(residuals / np.abs(residuals).max())
    return float(w), float(p) if len(residuals) <= SHAPIRO_MOST else math.nan


def brown_forsythe(residuals: Floats, groups: Ints, size: int) -> tuple[float, int, int, float]:
    """F, its two df and p: a one-way ANOVA of the distances from each group's median. Groups of one are left out."""
    spreads = [
        np.abs(residuals[rows] - np.median(residuals[rows])) for rows in rows_by_code(groups, size) if len(rows) > 1
    ]
    df, error_df = len(spreads) - 1, sum(map(len, spreads)) - len(spreads)
    within = sum(float(np.square(each - each.mean()).sum()) for each in spreads)
    if df < 1 or within <= 1e-20 * (residuals @ residuals):
        return math.nan, max(df, 0), error_df, math.nan
    mean = np.concatenate(spreads).mean()
    f = sum(len(each) * float(each.mean() - mean) ** 2 for each in spreads) / df / (within / error_df)
    return f, df, error_df, f_tail(f, df, error_df)
