"""What must be said of a generalized fit: its dispersion, means on the boundary, and separation."""

from __future__ import annotations

import numpy as np

from emscli.data.sheet import Sheet
from emscli.distributions import chi2_tail
from emscli.likelihood.families import Binomial, NegativeBinomial
from emscli.likelihood.generalized import GeneralizedFit
from emscli.likelihood.generalized_mixed import GeneralizedMixedFit
from emscli.words import listing, quoted


def dispersion_notes(fit: GeneralizedFit) -> list[str]:
    family, df = fit.response.family, fit.error_df
    if family.has_dispersion:
        if fit.dispersion > 0:
            return []
        return ["There is no residual variation to estimate the dispersion from, so there are no tests."]
    if isinstance(family, NegativeBinomial):
        if family.shape:
            return []
        return ["θ is infinite, its boundary: the counts vary no more than Poisson's, and the fit is that family's."]
    is_binomial = isinstance(family, Binomial)
    is_binary = is_binomial and fit.response.trials.max() == 1
    if is_binary or df <= 0 or fit.pearson < 1.2 * df or chi2_tail(fit.pearson, df) > 0.05:
        return []
    cure = "--family quasibinomial" if is_binomial else "--family negbin or quasipoisson"
    if isinstance(fit, GeneralizedMixedFit):
        cure = "A random term with one level for each row" + ("" if is_binomial else ", or --family negbin,")
    return [
        f"Overdispersion: Pearson's χ² is {fit.pearson / df:.3g} times its {df:,} df, where the family expects 1. "
        f"The standard errors should likely be {(fit.pearson / df) ** 0.5:.2g} times as large, and the p-values "
        f"larger. {cure} allows for it."
    ]


def uniform_level_warnings(fit: GeneralizedMixedFit) -> list[str]:
    return [
        f"Separation: each level of {group} has only successes or only failures, so its variance has no finite "
        f"estimate. It and the tests are artefacts of the approximation. Analyse one row for each {group}."
        for group in fit.uniform_groups
    ]


def boundary_warnings(fit: GeneralizedFit, sheet: Sheet) -> list[str]:
    rows = fit.on_boundary
    if not rows.any():
        return []
    ends = " or ".join(f"{end:g}" for end in np.unique(fit.response.y[rows]))
    unit = sheet.unit if rows.sum() == 1 else f"{sheet.unit}s"
    errors = "Standard errors take such a mean as known, and are left empty where nothing else varies. "
    return [
        f"The fitted mean is on the boundary, at {ends}, in {unit} {listing(fit.design.data.lines[rows], 6)}. "
        f"{errors if fit.pinned.any() else ''}Tests and limits are approximate there: "
        "prefer the likelihood-ratio tests, or the family's default link."
    ]


def separation_warnings(fit: GeneralizedFit, sheet: Sheet) -> list[str]:
    rows, design = fit.separated, fit.design
    if not rows.any():
        return []
    where = f"the {sheet.unit}s {listing(design.data.lines[rows], 6)}"
    of_factors = [term for term in design.model.terms if not term.covariates]
    for term in sorted(of_factors, key=lambda term: len(term.factors)):
        levels, y = design.levels(term), fit.response.y
        has_other_rows = levels.totals(np.where(rows & (y == y[levels.first][levels.codes]), 0.0, 1.0))
        if (found := has_other_rows == 0).any():
            where = f"{term} {listing(map(quoted, np.array(design.labels(term))[found].tolist()))}"
            break
    outcome = "only successes or only failures" if fit.response.family.support[1] == 1 else "only zeros"
    return [
        f"Separation: the model predicts {where} perfectly ({outcome}), so some estimates are infinite and are left "
        "empty. Likelihood-ratio tests still hold. Merge levels or drop a term for finite estimates."
    ]
