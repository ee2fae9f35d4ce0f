"""Setting up a mixed model: where its variances come from, and what must be said of them."""

from __future__ import annotations

import math

import numpy as np

from emscli.data.observations import Observations
from emscli.errors import InputError
from emscli.fitting.components import moments_of
from emscli.fitting.error_pattern import patterned
from emscli.fitting.mixed_notes import borrowed_df, boundary_notes, groups_without_variance, unstructured_notes
from emscli.fitting.model_notes import missing_within_notes
from emscli.fitting.random_terms import estimable_model
from emscli.fitting.specification import ErrorPattern, Fitted, MixedSpec
from emscli.fitting.stated import stated_variances
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.formula.terms import ERROR
from emscli.inference.components import Components
from emscli.likelihood.mean_squares import MeanSquareFit, has_orthogonal_strata
from emscli.likelihood.mixed import Given, MixedFit
from emscli.likelihood.residuals import ErrorModel
from emscli.likelihood.variances import Variances
from emscli.linear.design import Design
from emscli.linear.error_strata import sums_of_squares
from emscli.linear.structure import with_implied_nesting
from emscli.options import Assignments
from emscli.words import ROMAN, listing


def fit_mixed(specification: MixedSpec, sample: Sample) -> Fitted[MixedFit]:
    """Fit a linear mixed model by REML, ML or moments, or at known variances.

    A random term that these rows leave nothing to estimate from is left out, with a note.
    """
    pattern, method, kenward_roger = specification.errors, specification.method, specification.kenward_roger
    model, dropped = estimable_model(specification.model, sample.rows)
    notes = [*missing_within_notes(Design(specification.model, sample.rows)), *dropped]
    found = patterned(model, sample.rows, pattern, sample.sheet)
    whole, errors, warnings = Design(model, found.rows), found.errors, found.warnings
    if specification.variances or method == "anova":
        _require_components(model, "--variances" if specification.variances else "--method anova")
    if specification.variances:
        title = "known variances"
        fit = MixedFit(
            whole, errors, "known", kenward_roger=kenward_roger, given=_known(model, specification.variances)
        )
    elif method == "anova":
        title = f"ANOVA, Type {ROMAN[specification.ss_type]}"
        fit = _by_moments(whole, errors, specification, notes)
    else:
        title, doubts = method.upper(), _doubts(model, found.rows, pattern, errors)
        fit = MixedFit(whole, errors, method, kenward_roger=kenward_roger, doubts=doubts)
        notes += boundary_notes(fit, tests=specification.tests)
        if specification.tests and pattern.time and pattern.structure == "un" and not kenward_roger:
            notes += unstructured_notes(fit, pattern.time)
    if fit.is_local:
        warnings.append(
            "This is the best regular maximum: the likelihood rises higher towards a singular covariance matrix. "
            "The data may be too few for this covariance; check the results with a simpler one."
        )
    uses_equations = specification.tests or not fit.direct
    if uses_equations and fit.solution.noise > 1e-5:
        warnings.append(
            "One variance is over 10^10 times the error's, so standard errors and df may be off by a few percent."
        )
    return Fitted(model, fit, [("Method", title), *found.facts], notes, warnings)


def _require_components(model: Model, option: str) -> None:
    if brackets := dict.fromkeys(term.slope.bracket for term in model.random_terms if term.slope):
        raise InputError(f"{listing(brackets)} needs a fit by likelihood. Leave out {option}.")


def _doubts(model: Model, rows: Observations, pattern: ErrorPattern, errors: ErrorModel) -> dict[str, str]:
    """What to say of each parameter of an --unequal group that shows no variance, should it spoil the fit."""
    if not pattern.unequal:
        return {}
    reasons = groups_without_variance(model, rows, pattern.unequal)
    per_group = len(errors.parameters) // len(rows.factors[pattern.unequal].labels)
    return {each.name: reasons[k // per_group] for k, each in enumerate(errors.parameters) if k // per_group in reasons}


def _known(model: Model, variances: Assignments) -> Given:
    terms, stated = [*model.random_terms, ERROR], stated_variances(model, variances)
    if missing := [term for term in terms if term not in stated]:
        raise InputError(f"--variances lacks {listing(missing)}. Give the variance of every random term and of Error.")
    return Given(np.array([stated[term] for term in terms]), np.zeros((len(terms), len(terms))))


def _by_moments(whole: Design, errors: ErrorModel, specification: MixedSpec, notes: list[str]) -> MixedFit:
    moments, more = moments_of(
        sums_of_squares(with_implied_nesting(whole)), specification.ss_type, "satterthwaite", alpha=0.05
    )
    estimates = moments.estimates
    if unknown := [
        name for name, value in estimates.items() if math.isnan(value) or (name == ERROR.name and not value)
    ]:
        raise InputError(
            f"The ANOVA method gives no variance for {listing(unknown)}. Drop a term, or use --method reml."
        )
    notes += more
    given = Given(np.array(list(estimates.values())), np.array(moments.covariance))
    kenward_roger = specification.kenward_roger
    negative = [name for name, value in estimates.items() if value < 0]
    opening = f"The ANOVA estimate of the variance of {listing(negative)} is negative"
    fit: MixedFit
    if given.parameters.min() <= 0 and has_orthogonal_strata(whole):
        fit = MeanSquareFit(whole, errors, given, kenward_roger=kenward_roger)
        note = (
            f"{opening}. It counts as zero in components and predictions, but fixed effects take their errors from "
            "the mean squares as they are, and have none where those add up to less than zero."
        )
    else:
        given = given._replace(parameters=np.maximum(given.parameters, 0))
        fit = MixedFit(whole, errors, "anova", kenward_roger=kenward_roger, given=given)
        note = f"{opening}; the fit takes it as zero.{borrowed_df(fit)}"
    if negative:
        notes.append(note)
    return fit


def components_of(variances: Variances, ci: str, alpha: float) -> Components:
    """The variances among a fit's parameters."""
    kept = np.flatnonzero(variances.is_component)
    estimates = {variances.names[k]: float(variances.estimates[k]) for k in kept}
    errors = [each.name for each in variances.parameters if each.role == "error"]
    return Components(estimates, variances.covariance[np.ix_(kept, kept)].tolist(), ci, alpha, errors)
