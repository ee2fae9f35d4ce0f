"""The panels that several commands draw, as plain numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emscli.arrays import Floats, Ints
from emscli.compiled import special
from emscli.data.observations import Observations
from emscli.data.partition import Partition
from emscli.formula.terms import Term
from emscli.linear.design import Design
from emscli.report import Panel, Row, Series

_MOST_POINTS = 5000


def _thinned(values: Floats) -> Ints:
    """The rows to draw: all, or an even spread of them that keeps the extremes."""
    order = np.argsort(values, kind="stable")
    if len(order) <= _MOST_POINTS:
        return order
    return np.concatenate([order[:100], order[100 : -100 : len(order) // _MOST_POINTS + 1], order[-100:]])


def residual_panels(fitted: Floats, residuals: Floats) -> list[Panel]:
    """Residuals against fitted values, and their normal plot."""
    shown = _thinned(residuals)
    ranks = np.argsort(np.argsort(residuals, kind="stable"))[shown]
    scores = special.ndtri((ranks + 0.625) / (len(residuals) + 0.25))
    ends = scores[[0, -1]]
    scatter = [Series("rule", [], [0]), Series("points", fitted[shown].tolist(), residuals[shown].tolist())]
    line = Series("line", ends.tolist(), (residuals.mean() + ends * residuals.std()).tolist())
    normal = [line, Series("points", scores.tolist(), residuals[shown].tolist())]
    return [
        Panel("Residuals against fitted values", "Fitted value", "Residual", scatter),
        Panel("Normal plot of residuals", "Normal score", "Residual", normal),
    ]


def _group_means(data: Observations, groups: Partition) -> Floats:
    return groups.totals(data.root * data.y) / groups.totals(data.root**2) + float(data.shift)


def broken_profile(values: Floats, groups: Ints) -> Series:
    """Values side by side, joined for as long as their group stays the same."""
    breaks = np.flatnonzero(np.diff(groups)) + 1
    x, y = np.insert(np.arange(len(values), dtype=float), breaks, np.nan), np.insert(values, breaks, np.nan)
    return Series("profile", x.tolist(), y.tolist())


def readings_panel(design: Design, factors: Sequence[str], response: str, title: str) -> Panel:
    """Every reading above its cell, with the cell means joined within each level of the first factor."""
    data, cells = design.data, design.grouping(factors)
    values, means, first = data.values(), _group_means(data, cells), cells.first
    shown = _thinned(values)
    series = [Series("points", cells.codes[shown].tolist(), values[shown].tolist())]
    outer = data.factors[factors[0]].codes[first] if len(factors) > 1 else np.zeros_like(first)
    series.append(broken_profile(means, outer))
    return Panel(title, ", ".join(factors), response, series, design.labels_at(factors, first, ", "))


def covariate_values(design: Design, name: str) -> Floats:
    """A covariate in each row, in the user's units."""
    return design.block(Term.of((name,), ())).values / design.data.root


def fitted_line(x: Floats, predictor: Floats, degree: int) -> tuple[Floats, Floats]:
    """One level's predictor as a polynomial in x, which averages over its other variables; for a factor, its means."""
    places, codes = np.unique(x, return_inverse=True)
    if not degree or len(places) == 1:
        return places, np.bincount(codes, predictor) / np.bincount(codes)
    along = np.linspace(places[0], places[-1], 25)
    return along, np.polynomial.Polynomial.fit(x, predictor, min(degree, len(places) - 1))(along)


def covariate_panel(design: Design, fitted: Floats, response: str) -> Panel:
    """The readings over a model's one covariate, with the fitted line of each level of its one factor, if any."""
    model, data = design.model, design.data
    (name,) = model.covariates
    x, y = covariate_values(design, name), data.values()
    degree = max(len(term.covariates) for term in model.terms)
    levels, shown, series = design.grouping(model.factors), _thinned(y), []
    for code, label in enumerate(design.labels_at(model.factors, levels.first)):
        own = levels.codes == code
        drawn = shown[own[shown]]
        along, line = fitted_line(x[own], fitted[own], degree)
        series.append(Series("points", x[drawn].tolist(), y[drawn].tolist(), label or ""))
        series.append(Series("line", along.tolist(), line.tolist(), label or ""))
    return Panel("Readings and the fit", name, response, series, legend="".join(model.factors))


def profiles(
    design: Design,
    across: str,
    lines: str,
    rows: Ints,
    values: Floats,
    limits: Sequence[Floats] = (),
    texts: Sequence[str] | None = None,
) -> list[Series]:
    """One line for each level of a factor, through values that belong to these rows. An empty cell is a gap."""
    x, group = design.data.factors[across], design.data.factors[lines]
    series = []
    for code, label in enumerate(group.labels):
        own = group.codes[rows] == code
        filled = np.full((1 + len(limits), len(x.labels)), np.nan)
        filled[:, x.codes[rows][own]] = np.array([values, *limits])[:, own]
        marks = dict(zip(x.codes[rows][own].tolist(), np.array(texts)[own].tolist())) if texts else {}
        (y, *ends), places = filled.tolist(), list(range(len(x.labels)))
        lower, upper = ends or ((), ())
        series.append(Series("profile", places, y, label, lower, upper, [marks.get(k, "") for k in places]))
    return series


def interaction_panel(design: Design, factors: Sequence[str], response: str, *, lines: str = "") -> Panel:
    """The observed means of two factors. Unless `lines` names one, that with fewer levels makes the lines."""
    lines = lines or min(factors, key=lambda name: len(design.data.factors[name].labels))
    (across,) = (name for name in factors if name != lines)
    cells = design.grouping(factors)
    series = profiles(design, across, lines, cells.first, _group_means(design.data, cells))
    return Panel(
        "Interaction of observed means", across, f"Mean {response}", series, design.data.factors[across].labels, lines
    )


def bars_panel(title: str, rows: Sequence[Row], names: str, columns: dict[str, str], y_label: str) -> Panel:
    """Bars from some columns of a table's rows, each given with its label. The column `names` labels the rows."""
    x = list(range(len(rows)))
    series = [
        Series("bars", x, [float(row[column] or 0) for row in rows], label)
        for column, label in columns.items()
        if any(row[column] is not None for row in rows)
    ]
    return Panel(title, "", y_label, series, [str(row[names]) for row in rows])
