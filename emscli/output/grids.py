"""How each ordinary table is shown: its title, its column heads and the precision of its figures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from emscli.output import figures
from emscli.output.blocks import Grid
from emscli.report import Row

TITLES = {
    "fit": "Fit",
    "overall": "Whole model",
    "anova": "Analysis of variance",
    "components": "Variance components",
    "combinations": "Sums and ratios of components",
    "capability": "Capability",
    "solution": "Solution (last levels set to zero)",
    "likelihood": "Likelihood",
    "fixed_tests": "Tests of fixed terms",
    "blups": "Predicted random effects",
    "means": "Least-squares means",
    "differences": "Differences",
    "slices": "Tests within slices",
    "slice_differences": "Differences within slices, each slice adjusted on its own",
    "contrasts": "Contrasts",
    "comparison": "Comparison, each model against the one before",
    "deviance": "Likelihood-ratio tests",
    "power": "Power",
    "effect_sizes": "Effect sizes",
    "diagnostics": "Tests of the residuals",
    "outliers": "Largest studentized residuals",
    "residuals": "Residuals",
}
_HEADS = {
    "df": "df",
    "error_df": "Error df",
    "ss": "SS",
    "ms": "MS",
    "p": "p",
    "t": "t",
    "se": "SE",
    "sd": "SD",
    "cv": "%CV",
    "percent": "%",
    "aic": "AIC",
    "bic": "BIC",
    "r_squared": "R²",
    "root_mse": "Root MSE",
    "chi_square": "χ²",
    "pearson": "Pearson χ²",
    "minus_2_log_lik": "−2 log L",
    "error_term": "Tested against",
    "percent_contribution": "% variance",
    "percent_study": "% study",
    "percent_tolerance": "% tolerance",
    "study_variation": "Study var",
    "sd_lower": "SD lower",
    "sd_upper": "SD upper",
    "partial_eta_squared": "Partial η²",
    "omega_squared": "ω²",
    "partial_omega_squared": "Partial ω²",
    "back_estimate": "Back-transformed",
    "back_lower": "Lower",
    "back_upper": "Upper",
    "ratio_lower": "Lower",
    "ratio_upper": "Upper",
}
_TWO_PLACES = {"f", "t", "chi_square", "studentized", "percent", "cv", "aic", "bic", "minus_2_log_lik"}
_FOUR_PLACES = {"r_squared", "power", "leverage", "partial_eta_squared", "omega_squared", "partial_omega_squared"}
_SEAMS = {"sd", "back_estimate", "ratio", "study_variation", "deviance"}
_ON_ONE_SCALE = ("estimate", "se", "lower", "upper")


def _format(column: str, rows: Sequence[Row], *, by_row: bool) -> figures.Format:
    values = [row[column] for row in rows]
    if column == "p":
        return figures.p_value
    if column in ("df", "error_df"):
        return figures.degrees(values)
    if column in _TWO_PLACES or column.startswith("percent"):
        return figures.fixed(2)
    if column in _FOUR_PLACES:
        return figures.fixed(4)
    if by_row:
        return lambda value: figures.short(value, 5) if isinstance(value, float) else figures.plain(value)
    if column in _ON_ONE_SCALE and "se" in rows[0]:
        return figures.measures([row[name] for row in rows for name in ("estimate", "se")], [row["se"] for row in rows])
    if column in ("mean", "observed", "fitted"):
        return figures.measures(values, [row.get("root_mse", row.get("residual")) for row in rows])
    return figures.measures(values, digits=6 if column in ("ss", "ms") else 5)


def grid_of(
    rows: Sequence[Row], columns: Iterable[str], *, keys: int = 1, wrap: str = "", by_row: bool = False
) -> Grid:
    """The columns that have anything in them. With `by_row`, each figure has its own precision."""
    names = list(columns)
    keep = [name for k, name in enumerate(names) if k < keys or any(row.get(name) not in (None, "") for row in rows)]
    cells, align = [], ""
    for name in keep:
        values = [row[name] for row in rows]
        is_text = any(isinstance(value, str | bool) for value in values)
        spell = (
            _format(name, rows, by_row=by_row) if any(isinstance(value, float) for value in values) else figures.plain
        )
        cells.append(list(map(spell, values)))
        align += "w" if name == wrap else "l" if is_text else "r"
    header = [_HEADS.get(name) or name.replace("_", " ").capitalize() for name in keep]
    seam = next((k for k, name in enumerate(keep) if name in _SEAMS and k > keys + 2), 0)
    return Grid(header, list(zip(*cells)), align, keys, seam)
