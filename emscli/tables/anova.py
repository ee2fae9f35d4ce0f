"""The section of `anova`: the fit, the ANOVA table, what random terms add, and the extras that were asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from emscli.arrays import PerResponse, ratio
from emscli.data.observations import Observations
from emscli.distributions import f_tails
from emscli.fitting.model_notes import last_stratum, meaning_notes, weight_notes
from emscli.fitting.robust_request import RobustRequest
from emscli.fitting.settings import Settings
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.formula.terms import ERROR, Term
from emscli.inference.components import Moments
from emscli.linear.design import Design
from emscli.linear.error_strata import sums_of_squares
from emscli.linear.expectations import AnovaTable, Weights
from emscli.linear.fit import LeastSquares
from emscli.linear.squares import SumsOfSquares
from emscli.linear.structure import with_implied_nesting
from emscli.planning.layout_notes import layout_notes, no_df_notes
from emscli.report import Batch, Column, Schema, Section, Table, side_by_side
from emscli.tables.columns import CV, DF, MS, SS, F, P
from emscli.tables.components import Relative, components_table, interval_fact, moment_notes, slope_notes
from emscli.tables.effect_sizes import effect_sizes_table
from emscli.tables.lines import (
    anova_table,
    assumption_notes,
    ems_table,
    error_terms_table,
    irregular_test_notes,
    mixed_model_fact,
    no_error_notes,
    notes_by_type,
)
from emscli.tables.sections import data_facts
from emscli.words import listing

FIT = Schema(
    "fit",
    "Fit",
    [
        Column("n_read", shown=False),
        Column("n_used", shown=False),
        Column("mean", style="reading"),
        Column("r_squared", "R²", 4),
        Column("root_mse", "Root MSE"),
        CV,
        Column("adjusted_r_squared", "Adjusted R²", 4),
        Column("predicted_r_squared", "Predicted R²", 4, optional=True),
        Column("geometric_cv", "Geometric %CV", CV.style, optional=True),
    ],
    keys=0,
)
OVERALL = Schema("overall", "Whole model", ["source", DF, SS, MS, F, P])


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What is wanted beside the usual tables."""

    solution: bool = False
    effect_sizes: bool = False
    observed: frozenset[str] = frozenset()
    multivariate: bool = False
    diagnostics: bool = False
    robust: RobustRequest = field(default_factory=RobustRequest)
    residuals: bool = False
    plot: bool = False

    @property
    def needing_rows(self) -> str:
        """The first option that needs single observations; empty if none does."""
        wanted = {"--diagnostics": self.diagnostics, "--residuals": self.residuals, "--plot": self.plot}
        return next((option for option, given in wanted.items() if given), self.robust.needing_rows)

    @property
    def take_a_matrix(self) -> bool:
        """Whether all that is wanted can be computed for many responses at once."""
        return self == Extras(effect_sizes=self.effect_sizes, observed=self.observed, multivariate=self.multivariate)


def anova_section(model: Model, sample: Sample, settings: Settings, extras: Extras) -> Section:
    """The analysis of one sample, which holds single observations if the extras need them, and else cells."""
    cells = sample.rows.collapse() if extras.needing_rows else sample.rows
    squares = _squares(model, cells, settings)
    # The solution comes first, so that one too long to list is refused before any other work.
    solution = _solution_section(squares) if extras.solution else Section()
    on_rows, press = Section(), None
    if extras.diagnostics or extras.residuals or extras.plot:
        on_rows, press = _residual_section(squares, sample, settings, extras)
    lines = _lines(squares, settings)
    section = _analysis(squares, lines, sample, settings, extras, press).section(0) + solution
    if extras.robust.methods:
        from emscli.tables.robust import robust_section

        section += robust_section(extras.robust, squares, lines[-1], sample.rows, settings.alpha)
    return section + on_rows


def _residual_section(
    squares: SumsOfSquares, sample: Sample, settings: Settings, extras: Extras
) -> tuple[Section, float | None]:
    """As far as each is wanted: the tests of the residuals, a row for each observation, the pictures; and PRESS."""
    from emscli.inference.diagnostics import Residuals
    from emscli.tables.diagnostics import diagnostics_section
    from emscli.tables.residuals import fit_panels, residuals_table

    section, alpha = Section(), settings.alpha
    if last := last_stratum(squares.design):  # with it in the model, every residual would be zero
        others = [term for term in squares.model.terms if term is not last]
        squares = _squares(replace(squares.model, stratified=False).with_terms(others), squares.design.data, settings)
        section = Section(notes=[f"The residuals are those of the last stratum, {last}."])
    design = Design(squares.model, sample.rows)
    residuals, press = Residuals.of(design, squares.error_ss, squares.error_df), None
    if extras.diagnostics:
        section += diagnostics_section(squares, design, residuals, sample, alpha, tried=extras.robust.methods)
        press = math.nan if last else residuals.press
    if extras.residuals:
        section += Section([residuals_table(design, residuals, alpha)])
    if extras.plot:
        section += Section(panels=fit_panels(design, residuals, sample.response_name))
    return section, press


def anova_batch(model: Model, sample: Sample, settings: Settings, extras: Extras) -> Batch:
    """The analyses of a matrix of responses, from one factorization. The extras must `take_a_matrix`."""
    squares = _squares(model, sample.rows, settings)
    return _analysis(squares, _lines(squares, settings), sample, settings, extras)


def joint_section(model: Model, sample: Sample, settings: Settings) -> Section:
    """The MANOVA of a sample that holds all the responses."""
    from emscli.tables.multivariate import manova_section

    squares = _squares(model, sample.rows.collapse(), settings)
    return manova_section(squares, _lines(squares, settings), sample)


def _squares(model: Model, cells: Observations, settings: Settings) -> SumsOfSquares:
    return sums_of_squares(with_implied_nesting(Design(model, cells)), restricted=settings.restricted)


def _lines(squares: SumsOfSquares, settings: Settings) -> list[AnovaTable]:
    return [squares.table(ss_type, expectations=bool(squares.model.random_terms)) for ss_type in settings.types]


def _analysis(
    squares: SumsOfSquares,
    lines: Sequence[AnovaTable],
    sample: Sample,
    settings: Settings,
    extras: Extras,
    press: float | None = None,
) -> Batch:
    """All that is computed alike for one response and for many."""
    model, relative = squares.model, Relative.of(sample)
    fit = fit_table(squares, sample, press=press)
    tables = [fit, _overall_table(squares), anova_table(lines)]
    section = Section(tables, facts=[*data_facts(model, sample), *relative.facts])
    batch = Batch(section + _design_notes(squares, lines, repeated=bool(settings.repeated)))
    batch += Batch.of_notes(_response_notes(squares, lines))
    if model.random_terms:
        batch += _random_part(squares, lines, settings, relative)
    if extras.effect_sizes:
        batch += Batch(Section([effect_sizes_table(squares, lines, extras.observed)]))
    if model.has_error_terms or settings.repeated or extras.multivariate:
        return _with_repeated_measures(batch, squares, settings, extras)
    return batch


def _with_repeated_measures(batch: Batch, squares: SumsOfSquares, settings: Settings, extras: Extras) -> Batch:
    """Under --repeated their tests lead, and what only shows how the denominators came about is minor."""
    from emscli.tables.repeated import repeated_part

    is_declared, is_within = bool(settings.repeated), extras.multivariate and len(set(squares.model.responses)) == 1
    part = repeated_part(
        squares, settings.types, declared=is_declared, observed=extras.observed, multivariate=is_within
    )
    if not is_declared:
        return batch + part
    minor = ["overall", "ems", "error_terms", "components", "Mixed model", "Limits"]
    if not (extras.diagnostics and squares.error_df):  # else it has the predicted R²
        minor.append("fit")
    return part + batch + Batch(Section(minor=minor))


def _random_part(squares: SumsOfSquares, lines: Sequence[AnovaTable], settings: Settings, relative: Relative) -> Batch:
    model, components, notes = squares.model, [], {}
    for column, mean in enumerate(np.atleast_1d(relative.mean).tolist()):
        moments = Moments(lines[-1].of_response(column), "mls", settings.alpha)
        components.append(components_table(model, moments, relative._replace(mean=mean)))
        notes[column] = [
            *moment_notes(moments, balanced=squares.is_balanced),
            *slope_notes(model),
            *weight_notes(model, settings.weight),
        ]
    tables = [ems_table(lines), error_terms_table(lines), side_by_side(components)]
    facts = [mixed_model_fact(settings.restricted), interval_fact(moments)]
    own = {column: Section(notes=texts, minor=texts if settings.repeated else ()) for column, texts in notes.items()}
    return Batch(Section(tables, facts=facts), own)


def _solution_section(squares: SumsOfSquares) -> Section:
    from emscli.tables.solution import solution_table

    notes = []
    if squares.model.random_terms:
        notes.append("The solution takes every term as fixed. `emscli mixed` gives the mixed model's.")
    return Section([solution_table(LeastSquares(squares))], notes)


def _design_notes(squares: SumsOfSquares, lines: Sequence[AnovaTable], *, repeated: bool) -> Section:
    """The notes on a layout and on its tests. Those that all repeated measures would have are minor there."""
    design = squares.design
    notes = list(meaning_notes(design, lines))
    if not squares.grid:
        notes += layout_notes(design)
    notes += notes_by_type(lines, lambda table: no_df_notes(design, table), irregular_test_notes)
    routine = notes_by_type(lines, no_error_notes, assumption_notes)
    return Section(notes=[*notes, *routine], minor=routine if repeated else ())


def _response_notes(squares: SumsOfSquares, lines: Sequence[AnovaTable]) -> dict[int, list[str]]:
    """Why a response lacks tests that its design has, by the response's column."""
    is_constant = np.atleast_1d(squares.total_ss == 0)
    fits_exactly = np.atleast_1d(squares.error_ss == 0) & (squares.error_df > 0)
    is_odd = is_constant | fits_exactly
    for table in lines:
        for weights in _random_denominators(table).values():
            is_odd |= table.value(weights) <= 0
    found = {}
    for column in np.flatnonzero(is_odd).tolist():
        notes = []
        if is_constant[column]:
            notes.append("The response is constant, so there is nothing to explain: F, p and R² are undefined.")
        elif fits_exactly[column]:
            notes.append("The model fits exactly: the error sum of squares is 0, so tests against Error are undefined.")
        found[column] = notes + notes_by_type([table.of_response(column) for table in lines], _sign_notes)
    return found


def _random_denominators(table: AnovaTable) -> dict[Term, Weights]:
    """The denominators that are not Error alone."""
    return {term: weights for term in table.terms if (weights := table.denominator(term)) and list(weights) != [ERROR]}


def _sign_notes(table: AnovaTable) -> Iterator[str]:
    bad = [term for term, weights in _random_denominators(table).items() if table.value(weights) <= 0]
    if bad and any(source.ss for source in table.sources.values()):
        yield f"The denominator of {listing(bad)} is not positive, so there is no F. `emscli mixed` may give a test."


def _error_ms(squares: SumsOfSquares) -> PerResponse:
    return squares.error_ss / (squares.error_df or math.nan)


def _total_df(squares: SumsOfSquares) -> int:
    size = squares.design.data.size
    return size - 1 if squares.model.intercept else size


def fit_table(squares: SumsOfSquares, sample: Sample, *, press: float | None = None) -> Table:
    """The rows used, the mean, R² and the size of the error. Given PRESS, also the predicted R²."""
    data, error_ms, relative = squares.design.data, _error_ms(squares), Relative.of(sample)
    mean = squares.mean
    is_zero = np.abs(mean) <= 1e-14 * np.abs(data.y).max(axis=0)
    cv = 100 * np.sqrt(error_ms) / np.where(is_zero, np.nan, mean)  # with the mean's sign, as in SAS
    row = {
        "n_read": max(sample.rows_read, data.size),
        "n_used": data.size,
        "mean": mean,
        "r_squared": np.minimum(ratio(squares.model_ss, squares.total_ss), 1.0),
        "root_mse": np.sqrt(error_ms),
        "cv": cv,
        "adjusted_r_squared": 1 - ratio(error_ms * _total_df(squares), squares.total_ss),
    }
    if relative.log_base:
        row["geometric_cv"] = np.vectorize(relative.cv, otypes=[float])(error_ms)
    if press is not None:
        row["predicted_r_squared"] = 1 - ratio(press, squares.total_ss)
    return FIT.table([row], including=row)


def _overall_table(squares: SumsOfSquares) -> Table:
    error_df, error_ms = squares.error_df, _error_ms(squares)
    total = "Corrected Total" if squares.model.intercept else "Uncorrected Total"
    df = _total_df(squares) - error_df
    ms = squares.model_ss / (df or math.nan)
    f = ratio(ms, error_ms)
    return OVERALL.table(
        [
            {"source": "Model", "df": df, "ss": squares.model_ss, "ms": ms, "f": f, "p": f_tails(f, df, error_df)},
            {"source": "Error", "df": error_df, "ss": squares.error_ss, "ms": error_ms},
            {"source": total, "df": _total_df(squares), "ss": squares.total_ss},
        ]
    )
