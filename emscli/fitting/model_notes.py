"""Where a model, as typed, may not mean here what its author expects of R or SAS."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from emscli.data.levels import level_values
from emscli.formula.coding import loose_margins
from emscli.formula.model import Model
from emscli.formula.terms import ERROR, Term
from emscli.linear.design import Design
from emscli.linear.expectations import AnovaTable
from emscli.words import ROMAN, listing


def meaning_notes(design: Design, tables: Sequence[AnovaTable]) -> Iterator[str]:
    """All that bears on these ANOVA tables."""
    yield from strata_notes(design, tables)
    yield from weighting_notes(design, tables)
    types = [table.ss_type for table in tables]
    yield from type_notes(design.model, types)
    yield from origin_notes(design, types)


def origin_notes(design: Design, types: Sequence[int]) -> Iterator[str]:
    """Where each level has its own slope, Types III and IV compare the levels where the covariate is zero."""
    model = design.model
    if not model.covariates or max(types) < 3:
        return
    plain = [name for name, covariate in model.covariates.items() if covariate.function != "poly"]
    fixed, tested, origins = model.fixed_part.terms, dict[Term, None](), dict[str, None]()
    for term, sloped in product(fixed, [each for each in fixed if each.covariates]):
        if not term.covariates and term.factors == sloped.factors:
            for name in sloped.covariates:
                if name in plain and design.data.covariate_mean(name):
                    tested[term] = origins[f"{name} = 0"] = None
    if tested:
        yield (
            f"The Type {ROMAN[max(types)]} test of {listing(tested)} holds only at {listing(origins)}, since the "
            "slopes may differ. `emscli means` compares the levels at the mean, or at the value of --at."
        )


def type_notes(model: Model, types: Sequence[int]) -> Iterator[str]:
    """In R an interaction with a covariate contains its factors' terms; in SAS, whose Type II this is, it does not."""
    if not model.in_r or 2 not in types or model.stratified:
        return
    fixed = model.fixed_part.terms
    differing = [term for term in fixed if any(o.is_relative_of(term) and not o.contains(term) for o in fixed)]
    if differing:
        yield (
            f"Type II adjusts {listing(differing)} for the interactions with a covariate too, as SAS does and "
            "car::Anova does not. For car's test, drop those interactions and use the full model's error."
        )
    margins, coded = list(loose_margins(model)), []
    for term in fixed:
        left_out = {other for other in fixed if other is term or other.is_relative_of(term)}
        leans = any(each.hosts and each.term not in left_out and left_out.issuperset(each.hosts) for each in margins)
        if leans or any(other.spans(term) and other not in left_out for other in fixed):
            coded.append(term)
    if coded:
        yield (
            f"The Type II test of {listing(coded)} is not car::Anova's, which depends on how R codes the other terms. "
            "The two agree in a model with an intercept, all lower-order terms, and one spelling of each variable."
        )


def missing_within_notes(design: Design) -> Iterator[str]:
    """afex adds the factors of Error(id/(a*b)) to the fixed part. R's aov does not, and nor does emscli."""
    model, missing = design.model, dict[str, None]()
    for term in model.random_terms:
        if term.origin != "Error" or len(term.crossed) != 1 or term.crossed[0] not in model.random_factors:
            continue
        units, outer = design.levels(term), design.grouping(frozenset(term.nested))
        reused = term.nested and design.grouping(term.crossed).size <= units.size / 2
        # Plots that are numbered anew in each block are reused too, but they carry a treatment.
        treatments = (design.grouping([factor]) for factor in model.fixed_part.factors)
        if reused and not any(units.refines(each) and not outer.refines(each) for each in treatments):
            missing[term.crossed[0]] = None
    if missing:
        crossed = "*".join(missing)
        yield (
            f"{listing(missing)}, in Error() alone, {'is' if len(missing) == 1 else 'are'} taken as random and nested, "
            f"as in R's aov. To test what varies within subjects, as afex does, add {crossed} to the fixed terms too."
        )


def _numbered_strata_notes(design: Design) -> Iterator[str]:
    """R's aov takes a column of numbers as a slope, even in Error(). One in the fixed part has its own note."""
    model = design.model
    bare = [name for name in model.factors if name in model.undeclared_strata - model.undeclared]
    numbered = [name for name in bare if len(level_values(design.data.factors[name].labels) or ()) > 2]
    if numbered:
        calls = listing(f"factor({name})" for name in numbered)
        yield f"In Error(), numbers are taken as levels. For the same strata, R's aov needs {calls}."


def strata_notes(design: Design, tables: Sequence[AnovaTable]) -> Iterator[str]:
    """Why the table of a model with Error() is not R's, or is R's but not exact."""
    model = design.model
    yield from missing_within_notes(design)
    yield from _numbered_strata_notes(design)
    if not any(term.origin == "Error" for term in model.terms) or not model.fixed_part.terms:
        return
    if not model.stratified:
        reason = "A fixed term lies in more than one stratum of Error(), as with missing cells or incomplete blocks"
        if not model.has_error_terms:
            reason = "Not all the random terms are in Error()"
        elif any(name not in model.variables for term in model.random_terms for name in term.covariates):
            reason = "Each degree of a polynomial in Error() has a variance of its own"
        yield f"{reason}, so this is SAS's table and not that of R's aov. `emscli mixed` combines the strata."
        return
    if unequal := dict.fromkeys(term for table in tables for term in table.strata if not table.is_matched(term)):
        yield (
            f"The test of {listing(unequal)} is R's, against the stratum's own error, but is approximate: the units "
            "differ in size, or share variance with a later stratum. `emscli mixed` allows for that."
        )


def last_stratum(design: Design) -> Term | None:
    """The term of Error() that has one row in each level, and so is the error itself."""
    strata = (term for term in design.model.random_terms if term.origin == "Error" and not term.covariates)
    return next((term for term in strata if design.levels(term).size == design.data.size), None)


def weighting_notes(design: Design, tables: Sequence[AnovaTable]) -> Iterator[str]:
    """SAS's Type III averages over the levels of a random term, so their unequal counts weight the fixed cells."""
    model = design.model
    if model.stratified or all(table.ss_type != 3 for table in tables):
        return
    fixed, weighted = model.fixed_part.terms, dict[Term, Term]()
    for unit in model.random_terms:
        for cells in (term for term in fixed if unit.contains(term) and len(term.factors) > 1):
            counts = np.bincount(design.parents(unit, cells))
            if counts.min() < counts.max():
                weighted |= {term: unit for term in fixed if cells.contains(term) and term not in weighted}
    if weighted:
        unit = Counter(weighted.values()).most_common(1)[0][0]
        or_strata = "" if model.has_error_terms else ", or R's notation with Error()"
        yield (
            f"The Type III hypothesis of {listing(weighted)} is SAS's, in which the unequal counts of {unit} weight "
            f"the cells. For plain averages of the cells use `emscli mixed`{or_strata}."
        )


def weight_notes(model: Model, weight: str | None) -> Iterator[str]:
    if weight and model.random_terms:
        yield f"{ERROR} is the variance of a row whose {weight} is 1, so the percentages depend on the weights' units."
