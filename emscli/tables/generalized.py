"""The section of `glm`: the likelihood, the analysis of deviance and the solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from emscli import cores
from emscli.distributions import chi2_tail, f_tail
from emscli.fitting.mixed import components_of
from emscli.fitting.model_notes import origin_notes, type_notes
from emscli.fitting.settings import Settings
from emscli.fitting.specification import Fitted
from emscli.fitting.study import Sample
from emscli.formula.terms import Term
from emscli.inference.components import Components
from emscli.likelihood.generalized import GeneralizedFit
from emscli.likelihood.generalized_mixed import GeneralizedMixedFit
from emscli.linear.hypotheses import hypothesis
from emscli.planning.layout_notes import layout_notes
from emscli.report import Column, Schema, Section, Table
from emscli.tables.columns import CHI_SQUARE, DF, ERROR_DF, TYPE, F, P
from emscli.tables.components import COMPONENTS, interval_fact
from emscli.tables.likelihood import generalized_likelihood_table
from emscli.tables.pictures import residual_panels
from emscli.tables.random_effects import Curves, blups_table, correlations_tables, line_panels, prediction_panels
from emscli.tables.sections import fit_section
from emscli.tables.solution import solution_table
from emscli.words import ROMAN, listing

_COLUMNS: list[Column | str] = [
    TYPE,
    "source",
    DF,
    CHI_SQUARE,
    P,
    replace(F, optional=True),
    replace(ERROR_DF, optional=True),
]
DEVIANCE = Schema("deviance", "Likelihood-ratio tests", _COLUMNS)
WALD = Schema("deviance", "Wald tests", _COLUMNS)


@dataclass(frozen=True, kw_only=True)
class GeneralizedRequest:
    """What `glm` is asked for, beside the fit."""

    wald: bool = False
    blups: bool = False
    plot: bool = False


def generalized_section(
    fitted: Fitted[GeneralizedFit], sample: Sample, settings: Settings, request: GeneralizedRequest
) -> Section:
    fit = fitted.fit
    solution = solution_table(fit)
    deviance, warnings = _deviance_table(fit, settings.types, wald=request.wald)
    notes = [*type_notes(fitted.model, settings.types), *origin_notes(fit.design, settings.types)]
    # Separation and boundaries change how the tables are read, so their warnings stand beside them too.
    notes += [*layout_notes(fit.design), *fitted.warnings, *warnings]
    panels = residual_panels(fit.fitted, fit.deviance_residuals()) if request.plot else []
    variances, predictions, facts = [], [], []
    if isinstance(fit, GeneralizedMixedFit):
        components = components_of(fit.variances, "satterthwaite", settings.alpha)
        variances = [_components_table(components), *correlations_tables(fit.variances)]
        facts.append(interval_fact(components))
        if np.isnan(fit.variances.covariance).any():
            notes.append("The likelihood is flat at its maximum, so the standard errors take the variances as known.")
        if request.blups:
            predictions = [blups_table(fit)]
        if request.plot:
            curves = Curves(sample.response_name, fit.response.y, fit.eta, fit.response.link.inverse)
            panels += [*line_panels(fit, curves), *prediction_panels(fit, settings.alpha)]
    tables = [generalized_likelihood_table(fit), *variances, deviance, solution, *predictions]
    return fit_section(fitted, sample, tables, facts=facts, notes=notes, warnings=warnings, panels=panels)


def _components_table(components: Components) -> Table:
    """On the scale of the link, where a reading has no total variance to take shares of."""
    return COMPONENTS.table(
        {"component": name, **components.single(name)._asdict(), "sd": math.sqrt(estimate)}
        for name, estimate in components.estimates.items()
    )


def _deviance_table(fit: GeneralizedFit, types: Sequence[int], *, wald: bool) -> tuple[Table, list[str]]:
    """The tests of the terms, and a warning if any has none."""
    rows, untested, is_quasi = [], [], fit.response.family.is_quasi
    lines = list(product(types, fit.design.model.terms))
    test = partial(_wald, fit) if wald else fit.likelihood_ratio
    results = cores.results_of([partial(test, term, ss_type) for ss_type, term in lines], "Testing the terms")
    for (ss_type, term), (df, statistic) in zip(lines, results):
        row = {"type": ss_type, "source": term.name, "df": df, "chi_square": statistic}
        if math.isinf(statistic):
            untested.append(f"{term} (Type {ROMAN[ss_type]})")
        elif is_quasi and df:
            row |= {"f": statistic / df, "error_df": fit.error_df, "p": f_tail(statistic / df, df, fit.error_df)}
        elif math.isfinite(statistic):
            row["p"] = chi2_tail(statistic, df)
        rows.append(row)
    warnings = []
    if untested and wald:
        reason = "it rests on estimates that are infinite or on the boundary. Use --tests lr."
        warnings.append(f"There is no Wald test of {listing(untested)}: {reason}")
    elif untested:
        reason = "the model without it cannot be fitted under this link. Keep the intercept, or try another link."
        warnings.append(f"There is no test of {listing(untested)}: {reason}")
    return (WALD if wald else DEVIANCE).table(rows, including=["f", "error_df"] if is_quasi else []), warnings


def _wald(fit: GeneralizedFit, term: Term, ss_type: int) -> tuple[int, float]:
    """The df and Wald's χ² for a term's hypothesis: infinite if the estimates allow none."""
    functions = hypothesis(fit.design, term, ss_type).rows
    if not len(functions) or not fit.dispersion > 0:
        return len(functions), math.nan
    estimates = fit.estimate(functions)
    f = estimates.test().f if estimates.estimable.all() else math.nan
    return len(functions), math.inf if math.isnan(f) else len(functions) * f
