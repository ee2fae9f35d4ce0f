"""What a linear or generalized mixed fit says of its random effects: correlations, predictions and pictures."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats, rows_by_code
from emscli.distributions import t_critical
from emscli.formula.terms import Term
from emscli.likelihood.random_terms import RandomEffect, RandomTerm
from emscli.likelihood.variances import Variances, WithVariances
from emscli.linear.design import Design
from emscli.report import Column, Panel, Schema, Series, Table
from emscli.tables.columns import ESTIMATE, SE
from emscli.tables.pictures import covariate_values, fitted_line

CORRELATIONS = Schema(
    "correlations",
    "Correlations of random effects",
    ["group", "first", "second", "covariance", Column("correlation", style=3)],
    keys=3,
)
BLUPS = Schema("blups", "Predicted random effects", ["component", "level", ESTIMATE, SE], keys=2)
_PLOTTED_EFFECTS = 4
_PLOTTED_LINES = 60
_PLOTTED_POINTS = 5000


def correlations_tables(variances: Variances) -> list[Table]:
    """The table `correlations`, if any effects covary."""
    rows = []
    for term, matrix in zip(variances.random.terms, variances.matrices):
        for i, j in combinations(range(term.size), 2):
            product = matrix[i, i] * matrix[j, j]
            correlation = np.clip(matrix[i, j] / np.sqrt(product), -1, 1) if product > 0 else None
            pair = {"group": term.group.name, "first": term.effects[i].label, "second": term.effects[j].label}
            rows.append(pair | {"covariance": matrix[i, j], "correlation": correlation})
    return [CORRELATIONS.table(rows)] if rows else []


def blups_table(fit: WithVariances) -> Table:
    return BLUPS.table(
        {"component": effect.name, "level": level, "estimate": estimate, "se": se}
        for term, effect, estimates, errors in fit.predictions()
        for level, estimate, se in zip(fit.whole.labels(term.group), estimates.tolist(), errors.tolist())
    )


def prediction_panels(fit: WithVariances, alpha: float) -> list[Panel]:
    """Each random effect's predictions, in rising order."""
    panels = []
    for term, effect, estimates, se in islice(fit.predictions(), _PLOTTED_EFFECTS):
        order, labels = np.argsort(estimates, kind="stable"), fit.whole.labels(term.group)
        values, reach = estimates[order], se[order] * t_critical(alpha, np.inf)
        lower, upper = (values - reach).tolist(), (values + reach).tolist()
        marks = Series("intervals", list(range(len(order))), values.tolist(), lower=lower, upper=upper)
        series, ticks = [Series("rule", [], [0]), marks], [labels[k] for k in order]
        panels.append(Panel(f"Predicted effects of {effect.name}", effect.name, "Effect", series, ticks))
    return panels


class Curves(NamedTuple):
    """A response, its linear predictor with the random effects (both (n,)), and the way from that to a mean."""

    name: str
    observed: Floats
    predictor: Floats
    to_mean: Callable[[Floats], Floats]


def line_panels(fit: WithVariances, curves: Curves) -> list[Panel]:
    """The fitted line of each level over the first random slope, if there is one. Many levels are thinned."""
    for term in fit.variances.random.terms:
        for effect in term.effects:
            if len(effect.term.covariates) + len(effect.coding) == 1:
                return [_line_panel(fit.whole, term, effect, curves)]
    return []


def _line_panel(whole: Design, term: RandomTerm, effect: RandomEffect, curves: Curves) -> Panel:
    data, (name,) = whole.data, [*effect.term.covariates, *effect.coding]
    if effect.coding:
        x, ticks = data.factors[name].codes.astype(float), data.factors[name].labels
    else:
        x, ticks = covariate_values(whole, name), ()
    degree = max(each.covariates.count(name) for each in whole.model.all_terms)
    levels = rows_by_code(term.columns.codes, term.columns.levels)
    shown = levels[:: math.ceil(len(levels) / _PLOTTED_LINES)]
    rows = np.concatenate(shown)[:_PLOTTED_POINTS]
    series = [Series("points", x[rows].tolist(), curves.observed[rows].tolist())]
    for own in shown:
        along, values = fitted_line(x[own], curves.predictor[own], degree)
        series.append(Series("line", along.tolist(), curves.to_mean(values).tolist()))
    title = f"The line of each {Term.of((), term.group.crossed, term.group.nested)}"
    if len(shown) < len(levels):
        title += f" ({len(shown)} of {len(levels):,})"
    return Panel(title, name, curves.name, series, ticks)
