"""What must be said of a mixed fit: boundaries, df that flatter, and groups that have no variance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emscli.arrays import totals
from emscli.data.levels import level_values
from emscli.data.observations import Observations
from emscli.data.partition import Partition
from emscli.distributions import f_quantile, f_tail
from emscli.fitting.singular import lost_rank_notes, zero_variance_note
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.likelihood.mean_squares import has_orthogonal_strata
from emscli.likelihood.mixed import MixedFit
from emscli.likelihood.repeated import Repeated
from emscli.likelihood.variances import Variances
from emscli.linear.design import Design
from emscli.words import count, listing, quoted

_LIBERAL = 0.075  # the size, half as much again as 5%, from which a test gets a note


def boundary_notes(fit: MixedFit, *, tests: bool) -> Iterator[str]:
    """The parameters that a likelihood fit put on a bound. `tests` says whether fixed terms will be tested."""
    variances = fit.variances
    if zero := zero_variance_note(variances):
        yield zero + borrowed_df(fit) if tests else zero
    yield from lost_rank_notes(fit.whole.model, variances)
    yield from unvarying_slope_notes(fit.whole, variances)
    if len(edge := np.array(variances.names)[fit.on_bound & ~variances.is_component]):
        yield f"The fit puts {listing(edge)} at the edge of its range, where it is taken as known."
    if fit.has_exact_errors:
        yield (
            "The fit treats some of the data as free of error, so standard errors and tests that would rest on them "
            "alone are left empty. Try a simpler model."
        )


def flatness_notes(variances: Variances) -> Iterator[str]:
    if np.isnan(variances.covariance).any():
        yield "The likelihood is flat at its maximum, so the variances have no standard errors and the tests no df."


def borrowed_df(fit: MixedFit) -> str:
    """Sentences, to follow another, on the fixed terms whose error term has no variance. Empty if there are none."""
    whole, subjects = fit.whole, fit.errors.subjects
    random, variances = whole.model.random_terms, fit.variances
    present = {
        effect.term for term, rank in zip(variances.random.terms, variances.ranks) if rank for effect in term.effects
    }
    vanished = [term for term in random if term not in present]
    if subjects is not None:  # the errors' own correlation keeps the subjects' stratum
        vanished = [term for term in vanished if not whole.levels(term).fixes(subjects)]

    def is_tested_against(term: Term, error: Term) -> bool:
        nearer = (other for other in present if _lies_in(whole, term, other) and _lies_in(whole, other, error))
        return _lies_in(whole, term, error) and not any(nearer)

    terms = [term for term in fit.design.model.terms if any(is_tested_against(term, error) for error in vanished)]
    if not terms:
        return ""
    said = f" Tests and comparisons of {listing(terms)} thus borrow df from a lower stratum, and may be too liberal."
    if not fit.likelihood.plain or any(term.slope for term in random):
        return said
    cure = "--method anova" if has_orthogonal_strata(whole) else "`emscli anova`"
    return f"{said} {cure} keeps the design's df."


def unvarying_slope_notes(whole: Design, variances: Variances) -> Iterator[str]:
    """A note on each slope whose covariate is constant within every level, which is nearly always a mistake."""
    for term in variances.random.terms:
        slopes = [effect for effect in term.effects if term.size > 1 and effect.term.covariates and not effect.coding]
        for effect in slopes:
            if _lies_in(whole, Term.of(effect.term.covariates, ()), term.group):
                yield (
                    f"{effect.label} is constant within each {term.group}, so none has a slope of its own: "
                    f"{effect.name} only lets the variance of {term.group} change with {effect.label}. "
                    "Unless that is meant, leave it out of the random term."
                )


def _lies_in(design: Design, term: Term, outer: Term) -> bool:
    """Whether, on these data, a term varies only between the levels of another."""
    if term.parts:
        return all(_lies_in(design, part, outer) for part in term.parts)
    if not design.levels(outer).refines(design.levels(term)):
        return False
    if term.monomial == outer.monomial or outer.covariates:
        return term.monomial == outer.monomial
    block, values = design.block(outer), design.block(term, design.model.all_terms).values
    within = values - block.times(block.inner(values) / block.lengths)
    return bool(within @ within <= 1e-16 * (values @ values))


def unstructured_notes(fit: MixedFit, time: str) -> Iterator[str]:
    """Say so where Satterthwaite's df make the joint tests of an unstructured covariance too liberal.

    With complete data, q contrasts of the times and ν df between subjects, they refer Hotelling's T²/q to F(q, ν).
    In truth T²(ν − q + 1)/(νq) is F(q, ν − q + 1), from which the size of the test follows.
    """
    design, residuals = fit.design, fit.errors
    assert isinstance(residuals, Repeated) and residuals.subjects is not None
    if time not in design.model.factors:
        return
    subjects = Partition.of_codes(residuals.subjects)
    between = [term for term in design.model.all_terms if subjects.refines(design.levels(term))]
    q, nu = len(residuals.covariance.times.labels) - 1, subjects.size - design.projection(between).rank
    if nu < q:
        return
    size = f_tail(f_quantile(0.95, q, nu) * (nu - q + 1) / nu, q, nu - q + 1)
    if size > _LIBERAL:
        yield (
            f"With --cov un and only {count(subjects.size, 'subject')}, joint tests over {time} are too liberal: one "
            f"at 5% rejects about {size:.0%} of true hypotheses. Use --df kr."
        )


def groups_without_variance(model: Model, rows: Observations, name: str) -> dict[int, str]:
    """For each level of the --unequal factor whose own rows show no variance, why not and what to do."""
    factor, cells = rows.factors[name], rows.grouping(dict.fromkeys([name, *model.fixed_part.factors]))
    levels = len(factor.labels)
    counts = totals(factor.codes, rows.counts, levels)
    cell_counts = np.bincount(factor.codes[cells.first], minlength=levels)
    means = cells.totals(rows.root * rows.y) / cells.totals(rows.root**2)
    spread = totals(factor.codes, (rows.y - rows.root * means[cells.codes]) ** 2 + rows.within, levels)
    is_constant = (spread <= 1e-20 * totals(factor.codes, rows.y**2 + rows.within, levels)) | (
        spread <= 1e-20 * spread.max()
    )
    found = {}
    for level in np.flatnonzero(is_constant).tolist():
        label = factor.labels[level]
        if counts[level] == 1:
            why = "has one row"
        elif cell_counts[level] == 1:
            why = "has the same response in every row"
        elif counts[level] > cell_counts[level]:
            why = "has a response that is constant within each cell"
        else:
            continue
        column = name if name.isidentifier() else f"`{name}`"
        value = label if level_values(factor.labels) else f"'{label}'"
        found[level] = (
            f"{name} {quoted(label)} {why}, and so no variance of its own. "
            f'Leave it out with --where "{column} != {value}", or drop --unequal.'
        )
    return found
