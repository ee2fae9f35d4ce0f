"""The section of `effects`: effects and their aliases, the ANOVA with its lack of fit, and the fitted equation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from emscli import limits
from emscli.fitting.coded import CodedDesign
from emscli.fitting.study import Sample
from emscli.formula.terms import INTERCEPT
from emscli.inference.factorial import Effects, alias_matrix
from emscli.linear.fit import LeastSquares
from emscli.linear.squares import SumsOfSquares
from emscli.planning.fractions import RegularFraction
from emscli.report import Column, Fact, Schema, Section, Table
from emscli.tables.anova import fit_table
from emscli.tables.columns import DF, SE, P, T
from emscli.tables.effect_plots import effect_panels
from emscli.tables.pure_error import anova_with_lack_of_fit
from emscli.tables.sections import data_facts
from emscli.tables.surface import surface_section
from emscli.words import count, listing, roman

EFFECTS = Schema(
    "effects",
    "Effects in coded units, by size",
    [
        "source",
        Column("effect", style="estimate"),
        Column("coefficient", style="estimate"),
        *(SE, DF, T, P),
        Column("vif", "VIF", 2),
        Column("active", shown=False),
    ],
)
ALIASES = Schema("aliases", "What each effect estimates", ["source", "alias", "coefficient"])
_LONGEST_ALIAS = 3  # factors
_NEARLY_WHOLE = 0.75  # the share of a fraction's runs from which the others are called lost


def effects_section(coded: CodedDesign, sample: Sample, alpha: float, *, plot: bool) -> Section:
    """A term is active if its p is below `alpha`."""
    fit = LeastSquares(SumsOfSquares(coded.design, closed_forms=False))
    columns = np.column_stack([coded.product(term.covariates) for term in coded.terms])
    effects = Effects.of(fit, coded.terms, columns)
    rows_used = data_facts(coded.design.model.with_terms([]), sample)
    section = Section(
        [_effects_table(coded, effects, alpha), _aliases_table(coded, fit)],
        [*_dropped_notes(coded), *_error_notes(fit, effects)],
        facts=[*rows_used, *_design_facts(coded), *_coding_facts(coded), _active_fact(coded, effects, alpha)],
    )
    section += anova_with_lack_of_fit(coded, fit.squares, alpha) + Section([fit_table(fit.squares, sample)])
    section += surface_section(coded, fit, effects, sample.response_name, plot=plot)
    if plot and not section.panels:
        section += Section(panels=effect_panels([term.name for term in coded.terms], effects, alpha))
    return section


def _effects_table(coded: CodedDesign, effects: Effects, alpha: float) -> Table:
    return EFFECTS.of_columns(
        {
            "source": [term.name for term in coded.terms],
            "effect": 2 * effects.coefficient,
            "coefficient": effects.coefficient,
            "se": effects.se,
            "df": [int(effects.df) if effects.df.is_integer() else effects.df] * len(coded.terms),
            "t": effects.t,
            "p": effects.p,
            "vif": effects.vif,
            "active": effects.p < alpha,
        }
    )


def _aliases_table(coded: CodedDesign, fit: LeastSquares) -> Table:
    """Against each product of up to three distinct variables that is not fitted."""
    fitted = {term.monomial for term in coded.terms}
    products = (each for size in range(1, _LONGEST_ALIAS + 1) for each in combinations(coded.values, size))
    omitted = [names for names in products if tuple(sorted(names)) not in fitted]
    if not omitted:
        return ALIASES.table([])
    cells = len(coded.design.data.y)
    limits.require(cells * len(omitted), limits.DENSE_ENTRIES, "The aliases need {} numbers", "Use `emscli anova`.")
    matrix = alias_matrix(fit, coded.terms, np.column_stack([coded.product(names) for names in omitted]))
    return ALIASES.table(
        {"source": coded.terms[term].name, "alias": "*".join(omitted[other]), "coefficient": matrix[term, other]}
        for term, other in zip(*np.nonzero(matrix))
    )


def _design_facts(coded: CodedDesign) -> Iterator[Fact]:
    """The kind of two-level design that the corner runs form, if they are most of the runs."""
    values = np.unique(np.column_stack(list(coded.values.values())), axis=0)
    corners, factors = values[(np.abs(values) == 1).all(axis=1)], values.shape[1]
    if not np.isin(values, (-1, 0, 1)).all() or len(corners) < max(len(values) / 2, 2):
        return
    fraction = RegularFraction.through((corners > 0).astype(np.intp))
    lost = fraction.runs - len(corners)
    if len(corners) < _NEARLY_WHOLE * fraction.runs:
        yield "Design", f"{len(corners)} of the 2^{factors} corners, not a regular fraction: some aliases are partial"
        return
    kind = f"full 2^{factors} factorial"
    if fraction.basic < factors:
        kind = f"2^({factors}-{factors - fraction.basic}) fraction of resolution {roman(fraction.resolution())}"
    yield "Design", f"{kind}, less {count(lost, 'corner')}" if lost else kind


def _coding_facts(coded: CodedDesign) -> Iterator[Fact]:
    """The blocks, and each variable that was not coded already."""
    for name in coded.design.model.factors:
        yield name, count(len(coded.design.data.factors[name].labels), "block")
    for name, coding in coded.codings.items():
        if (coding.low, coding.high) != (-1, 1):
            yield name, str(coding)


def _active_fact(coded: CodedDesign, effects: Effects, alpha: float) -> Fact:
    by_size = np.argsort(-np.abs(effects.coefficient), kind="stable")
    active = [coded.terms[k] for k in by_size if effects.p[k] < alpha]
    return "Active", f"{listing(active, 12) or 'none'} (p < {alpha:g}, marked *)"


def _dropped_notes(coded: CodedDesign) -> Iterator[str]:
    reasons = []
    for term, partners in coded.dropped.items():
        others = [each for each in partners if each is not INTERCEPT]
        reasons.append(f"{term} ({listing(others, 3) or 'the mean'})")
    if reasons:
        yield f"Left out, since each is fully aliased with what is in its bracket: {listing(reasons, 6)}."
    for term, partners in coded.dropped.items():
        if len(partners) == 1 and len(partners[0].covariates) > len(term.covariates):
            yield (
                f"{partners[0]} is kept and the simpler {term} is not, since it comes first in the model. For the "
                "usual choice, write the terms in order of their size, as R's y ~ A*B*C does."
            )
            break


def _error_notes(fit: LeastSquares, effects: Effects) -> Iterator[str]:
    if fit.squares.error_df and not fit.squares.error_ss:
        yield "The model fits exactly: the error sum of squares is 0, so tests are undefined."
    if fit.squares.error_df:
        return
    note = "There are no error df, so the tests are Lenth's, which takes the smaller effects for noise."
    if not effects.se[0] > 0:
        note += " Here too many effects are exactly zero for it to give any."
    elif effects.correlated:
        note += " It supposes uncorrelated effects, and these are not, so take its p-values as rough."
    yield note
