"""The section of `varcomp`, and the estimation of components that `gauge` shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from emscli.errors import InputError, choose
from emscli.fitting.claims import parse_claims
from emscli.fitting.components import evaluate, moments_of, parse_combinations
from emscli.fitting.model_notes import weight_notes
from emscli.fitting.random_terms import estimable_model
from emscli.fitting.settings import Settings
from emscli.fitting.specification import MixedSpec
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.inference.components import Components
from emscli.linear.design import Design
from emscli.linear.error_strata import sums_of_squares
from emscli.linear.squares import SumsOfSquares
from emscli.linear.structure import with_implied_nesting
from emscli.options import Assignments
from emscli.planning.layout_notes import layout_notes
from emscli.report import Panel, Section, Table
from emscli.tables.claims import claims_section
from emscli.tables.components import (
    CI_NAMES,
    Relative,
    combinations_table,
    components_table,
    interval_fact,
    moment_notes,
    slope_notes,
)
from emscli.tables.sections import data_facts
from emscli.words import ROMAN


class Estimated(NamedTuple):
    """Variance components, with the tables, facts and notes that come with their method."""

    components: Components
    section: Section


@dataclass(frozen=True)
class Estimator:
    """How components are estimated. `ci` is None for the method's usual limits."""

    settings: Settings
    ci: str | None
    keep_negative: bool

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Estimator:
        settings, ci = Settings.of(options), options.get("ci")
        estimator = cls(settings, choose(ci, CI_NAMES, "--ci") if ci else None, bool(options.get("keep_negative")))
        if estimator.method != "anova" and (ci == "mls" or settings.restricted):
            option = "--restricted" if settings.restricted else "--ci mls"
            raise InputError(f"{option} rests on mean squares. Leave it out, or use --method anova.")
        if settings.repeated or settings.unequal or settings.variances or settings.family:
            raise InputError("Variance components are estimated for independent normal errors. Use `mixed` or `glm`.")
        return estimator

    @property
    def method(self) -> str:
        return self.settings.method or "anova"

    def estimate(self, squares: SumsOfSquares, sample: Sample) -> Estimated:
        if self.method == "anova":
            components, section = self._by_moments(squares)
        else:
            components, section = self._by_likelihood(squares.design, sample)
        before = [] if squares.grid else list(layout_notes(squares.design))
        after = [*slope_notes(squares.model), *weight_notes(squares.model, self.settings.weight)]
        if self.keep_negative and self.method != "anova":
            section += Section(warnings=[f"--keep-negative does not apply: {self.method.upper()} gives none."])
        if components.method != "mls":
            after.insert(0, "These limits are approximate: they rest on large-sample theory.")
        return Estimated(
            components, Section(notes=before) + section + Section((), after, facts=[interval_fact(components)])
        )

    def _by_moments(self, squares: SumsOfSquares) -> Estimated:
        settings = self.settings
        moments, notes = moments_of(squares, settings.types[-1], self.ci or "mls", settings.alpha)
        moments.keep_negative = self.keep_negative
        if not any(source.ss for source in moments.table.sources.values()):
            notes.append("The response is constant, so every variance is zero.")
        elif squares.error_df and not squares.error_ss:
            notes.append("The model fits exactly: the error sum of squares is 0, so Error's variance has no limits.")
        notes += moment_notes(moments, balanced=squares.is_balanced)
        title = f"ANOVA, Type {ROMAN[settings.types[-1]]}"
        if settings.restricted:
            title += ", restricted model"
        return Estimated(moments, Section(notes=notes, facts=[("Method", title)]))

    def _by_likelihood(self, design: Design, sample: Sample) -> Estimated:
        from emscli.fitting.mixed import components_of, fit_mixed
        from emscli.fitting.mixed_notes import flatness_notes
        from emscli.tables.likelihood import mixed_likelihood_table

        specification = MixedSpec(model=design.model, method=self.method, tests=False)
        fitted = fit_mixed(specification, replace(sample, rows=design.data))
        notes = [*fitted.notes, *fitted.warnings, *flatness_notes(fitted.fit.variances)]
        components = components_of(fitted.fit.variances, self.ci or "satterthwaite", self.settings.alpha)
        return Estimated(components, Section([mixed_likelihood_table(fitted.fit)], notes, facts=fitted.facts))


def varcomp_section(
    model: Model, sample: Sample, estimator: Estimator, combine: Sequence[str], claimed: Assignments, *, plot: bool
) -> Section:
    """`sample` holds single observations if `plot` is wanted, else cells."""
    kept, notes = estimable_model(model, sample.rows)
    cells = sample.rows.collapse(kept.factors) if plot or kept is not model else sample.rows
    design = with_implied_nesting(Design(kept, cells))
    squares = sums_of_squares(design, restricted=estimator.settings.restricted)
    components, by_method = estimator.estimate(squares, sample)
    relative, combinations = Relative.of(sample), parse_combinations(combine, kept)
    ratios = {name for name, each in combinations.items() if each.over is not None}
    table = components_table(kept, components, relative)
    own = Section(
        [table, combinations_table(evaluate(combinations, components), ratios, relative)],
        notes,
        facts=[*data_facts(design.model, sample), ("Mean", f"{relative.mean:.6g}"), *relative.facts],
        panels=_panels(Design(design.model, sample.rows), table, sample.response_name) if plot else [],
    )
    claims = parse_claims(claimed, kept, combinations)
    tested = claims_section(claims, components, relative) if claims else Section()
    return own + by_method + tested


def _panels(design: Design, components: Table, response: str) -> list[Panel]:
    from emscli.tables.pictures import bars_panel, readings_panel

    model = design.model
    factors = sorted(model.factors, key=lambda factor: len(model.ancestors[factor]))
    bars = bars_panel("Variance components", components.rows, "component", {"percent": ""}, "% of total variance")
    return [readings_panel(design, factors, response, "Variability chart"), bars]
