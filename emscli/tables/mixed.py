"""The section of `mixed`: the likelihood, the variances, the tests of the fixed terms and their solution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from emscli.fitting.mixed import components_of
from emscli.fitting.mixed_notes import flatness_notes
from emscli.fitting.model_notes import origin_notes, type_notes, weight_notes
from emscli.fitting.settings import Settings
from emscli.fitting.specification import Fitted
from emscli.fitting.study import Sample
from emscli.likelihood.mixed import MixedFit
from emscli.likelihood.repeated import Repeated
from emscli.linear.hypotheses import hypothesis
from emscli.planning.layout_notes import layout_notes, why_df_lost
from emscli.report import Column, Fact, Panel, Schema, Section, Table
from emscli.tables.columns import DF, ERROR_DF, TYPE, F, P
from emscli.tables.components import Relative, components_table, interval_fact, slope_notes
from emscli.tables.likelihood import mixed_likelihood_table
from emscli.tables.lines import not_unique_note, test_columns
from emscli.tables.pictures import residual_panels
from emscli.tables.random_effects import Curves, blups_table, correlations_tables, line_panels, prediction_panels
from emscli.tables.sections import fit_section
from emscli.tables.solution import solution_table

FIXED_TESTS = Schema("fixed_tests", "Tests of fixed terms", ["source", DF, ERROR_DF, F, P, TYPE])
COVARIANCE = Schema(
    "covariance",
    "Covariance within subjects",
    ["row", "column", "covariance", "correlation", "row_time", "column_time", Column("group", optional=True)],
)


def mixed_section(
    fitted: Fitted[MixedFit],
    sample: Sample,
    settings: Settings,
    *,
    ci: str = "satterthwaite",
    blups: bool = False,
    plot: bool = False,
) -> Section:
    fit, model, relative = fitted.fit, fitted.model, Relative.of(sample)
    components = components_of(fit.variances, ci, settings.alpha)
    tests, test_notes = _fixed_tests(fit, settings.types)
    tables = [mixed_likelihood_table(fit), components_table(model, components, relative)]
    tables += correlations_tables(fit.variances)
    facts = relative.facts
    if isinstance(fit.errors, Repeated):
        facts += _rho_facts(fit, fit.errors)
        if fit.errors.shares_times:
            tables.append(_covariance_table(fit, fit.errors))
    tables += [tests, solution_table(fit)]
    if blups:
        tables.append(blups_table(fit))
    notes = [*type_notes(model, settings.types), *origin_notes(fit.design, settings.types)]
    notes += [*layout_notes(fit.design), *flatness_notes(fit.variances)]
    notes += [*slope_notes(model), *weight_notes(model, settings.weight), *test_notes]
    if fit.method == "known":
        notes.append("With known variances the tests are normal and χ² ones, so they have no error df.")
    else:
        facts += [
            ("Test df", "Kenward-Roger" if settings.kenward_roger else "Satterthwaite"),
            interval_fact(components),
        ]
    panels = _panels(fit, sample.response_name, settings.alpha) if plot else []
    return fit_section(fitted, sample, tables, facts=facts, notes=notes, panels=panels)


def _fixed_tests(fit: MixedFit, types: Sequence[int]) -> tuple[Table, list[str]]:
    rows, notes = [], []
    for ss_type in types:
        for term in fit.design.model.terms:
            tested = hypothesis(fit.design, term, ss_type)
            row: dict[str, Any] = {"type": ss_type, "source": term.name, "df": 0}
            if len(tested.rows):
                row |= test_columns(fit.estimate(tested.rows).test())
            rows.append(row)
            if not row["df"]:
                notes.append(f"{term} has no df: {why_df_lost(fit.design, term, ss_type)}.")
            if not tested.unique:
                notes.append(not_unique_note([term]))
    return FIXED_TESTS.table(rows), notes


def _covariance_table(fit: MixedFit, residuals: Repeated) -> Table:
    times, rows = residuals.covariance.times.labels, []
    for group, matrix in zip(residuals.groups, residuals.matrices(fit.solution.precision.parameters)):
        sd = np.sqrt(matrix.diagonal())
        for i, j in np.ndindex(matrix.shape):
            place = {"row": i + 1, "column": j + 1, "row_time": times[i], "column_time": times[j], "group": group}
            correlation = 1.0 if i == j else matrix[i, j] / sd[i] / sd[j]
            rows.append(place | {"covariance": matrix[i, j], "correlation": correlation})
    return COVARIANCE.table(rows, including=["group"] if any(residuals.groups) else [])


def _rho_facts(fit: MixedFit, errors: Repeated) -> list[Fact]:
    """Under --unequal, the groups' correlations in continuous time, for which `likelihood` has no room."""
    by_group = errors.correlations_per_unit(fit.solution.precision.parameters)
    if len(by_group) < 2:
        return []
    return [("ρ", ", ".join(f"{rho:.4g} in {group}" for group, rho in by_group.items()))]


def _panels(fit: MixedFit, response: str, alpha: float) -> list[Panel]:
    """The residuals, each level's line, and the predicted effects."""
    data = fit.whole.data
    fitted = data.values() - fit.residuals / data.root
    lines = line_panels(fit, Curves(response, data.values(), fitted, np.positive))
    return [*residual_panels(fitted, fit.residuals), *lines, *prediction_panels(fit, alpha)]
