"""What `anova` says of single observations: each one's residual and limits, and their pictures."""

import numpy as np

from emscli.arrays import Ints
from emscli.inference.diagnostics import Residuals
from emscli.linear.design import Design
from emscli.report import Column, Panel, Schema, Table
from emscli.tables.pictures import covariate_panel, interaction_panel, readings_panel, residual_panels

_ROW: list[Column | str] = [
    "line",
    "cell",
    Column("observed", style="reading"),
    Column("fitted", style="reading"),
    "residual",
    Column("studentized", style=2),
    Column("leverage", style=4),
    Column("cook", style=3),
]
_LIMITS = [
    Column("lower", style="reading", seam=True),
    Column("upper", style="reading"),
    Column("prediction_lower", style="reading"),
    Column("prediction_upper", style="reading"),
]
RESIDUALS = Schema("residuals", "Residuals", [*_ROW, *_LIMITS])
OUTLIERS = Schema("outliers", "Largest studentized residuals", _ROW)
_LARGEST = 5
_MOST_LINES = 8  # that colours tell apart


def residuals_table(design: Design, residuals: Residuals, alpha: float) -> Table:
    """Every row of a least-squares fit, with the limits of its mean and of a new reading."""
    fitted, (of_mean, of_reading) = residuals.fitted, residuals.margins(alpha)
    limits = {
        "lower": fitted - of_mean,
        "upper": fitted + of_mean,
        "prediction_lower": fitted - of_reading,
        "prediction_upper": fitted + of_reading,
    }
    return RESIDUALS.of_columns(_columns(design, residuals, np.arange(len(fitted))) | limits)


def outliers_table(design: Design, residuals: Residuals) -> Table:
    """The few rows with the largest studentized residuals."""
    size = np.nan_to_num(np.abs(residuals.studentized)).round(9)
    largest = np.argsort(-size, kind="stable")[: min(_LARGEST, np.count_nonzero(size))]
    return OUTLIERS.of_columns(_columns(design, residuals, largest))


def _columns(design: Design, residuals: Residuals, rows: Ints) -> dict[str, object]:
    columns = {
        "line": design.data.lines,
        "observed": residuals.observed,
        "fitted": residuals.fitted,
        "residual": residuals.raw,
        "studentized": residuals.studentized,
        "leverage": residuals.leverage,
        "cook": residuals.cook,
    }
    cells = design.labels_at(design.model.factors, rows)
    return {"cell": cells, **{name: values[rows] for name, values in columns.items()}}


def fit_panels(design: Design, residuals: Residuals, response: str) -> list[Panel]:
    """The readings or their means, and then the residuals. An exact fit has none worth drawing."""
    panels = _readings_panels(design, residuals, response)
    if panels and not residuals.error.ss:
        return panels
    return [*panels, *residual_panels(residuals.fitted, residuals.scaled)]


def _readings_panels(design: Design, residuals: Residuals, response: str) -> list[Panel]:
    """The lines over a covariate; or the first interaction of two factors, fixed if one is; or one factor's levels."""
    model = design.model
    if len(model.covariates) == 1 and len(model.factors) <= 1 and design.grouping(model.factors).size <= _MOST_LINES:
        return [covariate_panel(design, residuals.fitted, response)]
    pairs = [term for term in model.terms if len(term.crossed) == 2 and not term.nested]
    crossed = [factor for factor in model.factors if not model.ancestors[factor]]
    factors = min(pairs, key=lambda term: term.random).crossed if pairs else crossed[:2]
    if len(factors) == 2:
        return [interaction_panel(design, factors, response)]
    return [readings_panel(design, factors, response, f"Readings by {factors[0]}")] if factors else []
