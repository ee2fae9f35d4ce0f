"""The section of `--diagnostics`: tests of what least squares assumes, the best power, and what to try."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from emscli.arrays import Floats
from emscli.fitting.study import Sample
from emscli.inference.box_cox import box_cox
from emscli.inference.diagnostics import (
    SHAPIRO_MOST,
    Check,
    Residuals,
    bartlett,
    levene,
    nonadditivity,
    samples_of,
    shapiro_wilk,
)
from emscli.inference.lack_of_fit import ErrorSplit, like_runs
from emscli.linear.design import Design
from emscli.linear.squares import SumsOfSquares
from emscli.report import Column, Schema, Section
from emscli.tables.advice import Symptoms, advice
from emscli.tables.columns import DF, ERROR_DF, P
from emscli.tables.residuals import outliers_table
from emscli.words import listing

DIAGNOSTICS = Schema("diagnostics", "Tests of the residuals", ["test", Column("statistic", style=4), DF, ERROR_DF, P])
BOX_COX = Schema(
    "box_cox",
    "Box-Cox power of the response",
    [Column("lambda", "λ", 2), Column("lower", style=2), Column("upper", style=2)],
    keys=0,
)
_ALWAYS_LISTED = ("Shapiro-Wilk", "Brown-Forsythe")  # scripts count on these rows, if only as nulls


def diagnostics_section(
    squares: SumsOfSquares, design: Design, residuals: Residuals, sample: Sample, alpha: float, *, tried: Sequence[str]
) -> Section:
    """The tables `diagnostics`, `outliers` and `box_cox`.

    `design` is the model of `squares` on single rows, and `tried` has the methods of --robust that were asked for.
    """
    factors = _variance_groups(design)
    samples = _samples(design, residuals, factors)
    split = ErrorSplit.of(squares, like_runs(design.data))
    checks = {
        "Shapiro-Wilk": shapiro_wilk(residuals.scaled[residuals.informative]),
        "Brown-Forsythe": levene(samples, np.median) if factors else Check(),
        "Levene": levene(samples, np.mean),
        "Bartlett": bartlett(samples),
        "Nonadditivity": nonadditivity(design, residuals),
        "Lack of fit": Check.of(split.lack_of_fit.against(split.pure)),
    }
    rows = [
        {"test": name, **check._asdict()}
        for name, check in checks.items()
        if name in _ALWAYS_LISTED or not math.isnan(check.statistic)
    ]
    tables = [DIAGNOSTICS.table(rows), outliers_table(design, residuals)]
    has_offset = bool(design.model.offsets)
    power = box_cox(design, squares.error_df, alpha) if squares.error_ss and not has_offset else None
    if power:
        tables.append(BOX_COX.table([{"lambda": power.power, "lower": power.lower, "upper": power.upper}]))
    notes = []
    if factors and squares.error_ss:
        notes.append(f"The tests of equal spread compare the residuals across {listing(factors)}.")
    if len(residuals.informative) > SHAPIRO_MOST:
        notes.append(f"Shapiro-Wilk has no p above {SHAPIRO_MOST:,} residuals. Judge by the normal plot (--plot).")
    symptoms = Symptoms(
        failed=frozenset(name for name, check in checks.items() if check.p < alpha),
        passed=frozenset(name for name, check in checks.items() if check.p >= alpha),
        power=power,
        outliers=design.data.lines[residuals.outliers(alpha)].tolist(),
        uneven_factor=_most_uneven(design, residuals, factors),
        tried=tried,
    )
    return Section(tables, [*notes, *advice(symptoms, design, sample.response)])


def _variance_groups(design: Design) -> list[str]:
    """The finest cells that hold three rows on average: with two, the distances from the median are all tied."""
    model, rows = design.model, len(design.data.y)
    fixed = frozenset(model.factors) - model.random_factors
    choices = [frozenset(model.factors), fixed, *(term.factors for term in model.terms)]
    usable = [factors for factors in choices if 1 < design.grouping(factors).size <= rows / 2.5]
    best = max(usable, key=lambda factors: design.grouping(factors).size, default=frozenset())
    return [factor for factor in model.factors if factor in best]


def _samples(design: Design, residuals: Residuals, factors: list[str]) -> list[Floats]:
    rows, groups = residuals.informative, design.grouping(factors)
    return samples_of(residuals.scaled[rows], groups.codes[rows], groups.size)


def _most_uneven(design: Design, residuals: Residuals, factors: list[str]) -> str:
    """The factor across which the spread differs most surely: a fixed one, if the model has any."""
    model = design.model
    fixed = [factor for factor in model.factors if factor not in model.random_factors]
    tails = {factor: levene(_samples(design, residuals, [factor]), np.median).p for factor in fixed or factors}
    return min(tails, key=lambda factor: np.nan_to_num(tails[factor], nan=1), default="")
