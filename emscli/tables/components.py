"""The tables of variance components, with their notes. `anova`, `varcomp`, `gauge` and `mixed` share them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from emscli.arrays import PerResponse
from emscli.fitting.components import total_of
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.formula.terms import ERROR
from emscli.inference.components import Components, Interval, Moments
from emscli.report import Column, Fact, Schema, Table
from emscli.tables.columns import CV, ESTIMATE, LOWER, SD, SE, UPPER
from emscli.words import ROMAN, confidence, listing

COMPONENTS = Schema(
    "components", "Variance components", ["component", ESTIMATE, SE, LOWER, UPPER, Column("percent", "%", 2), SD, CV]
)
COMBINATIONS = Schema("combinations", "Sums and ratios of components", ["name", ESTIMATE, LOWER, UPPER, SE, SD, CV])
CI_NAMES = {"mls": "modified large-sample", "satterthwaite": "Satterthwaite", "wald": "Wald"}


def root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan


class Relative(NamedTuple):
    """What a coefficient of variation is relative to: the mean or, for a logged response, the logarithm's base."""

    mean: PerResponse
    log_base: float | None = None

    @classmethod
    def of(cls, sample: Sample) -> Relative:
        return cls(sample.rows.mean(), sample.response.log_base if sample.response else None)

    def cv(self, variance: float) -> float:
        """In percent. That of a logged response is the lognormal's, which does not depend on its units."""
        if self.log_base is None:
            return 100 * root(variance) / abs(float(self.mean)) if self.mean else math.nan
        natural = variance * math.log(self.log_base) ** 2
        return 100 * root(math.expm1(natural)) if natural < 700 else math.nan

    def sd_at(self, cv: float) -> float:
        """The standard deviation that has this %CV."""
        if self.log_base is None:
            return cv / 100 * abs(float(self.mean))
        return math.sqrt(math.log1p((cv / 100) ** 2)) / abs(math.log(self.log_base))

    @property
    def facts(self) -> list[Fact]:
        return [] if self.log_base is None else [("%CV", "of the response before its logarithm, as lognormal")]


def components_table(model: Model, components: Components, relative: Relative) -> Table:
    parts = total_of(model) if ERROR.name in components.estimates else {}  # none if the error variance differs by row
    total, rows = components.counted(parts), []
    for name in components.estimates:
        counted = components.counted({name: 1})
        row = {"component": name, **components.single(name)._asdict(), "sd": root(counted)}
        if name in parts and total > 0:
            row["percent"] = 100 * counted / total
        if name in parts or name.startswith(ERROR.name):
            row["cv"] = relative.cv(counted)
        rows.append(row)
    return COMPONENTS.table(rows)


def combinations_table(sums: Mapping[str, Interval], ratios: set[str], relative: Relative) -> Table:
    rows = []
    for name, interval in sums.items():
        variance = math.nan if name in ratios else interval.estimate
        rows.append({"name": name, **interval._asdict(), "sd": root(variance), "cv": relative.cv(variance)})
    return COMBINATIONS.table(rows)


def interval_fact(components: Components) -> Fact:
    return "Limits", f"{confidence(components.alpha)}, {CI_NAMES[components.method]}"


def moment_notes(moments: Moments, *, balanced: bool) -> Iterator[str]:
    table = moments.table
    if negative := [name for name, value in moments.estimates.items() if value < 0]:
        treatment = "is kept in" if moments.keep_negative else "counts as zero in"
        yield (
            f"The variance of {listing(negative)} has a negative estimate, which {treatment} percentages and sums. "
            "The true variance may be small, or the model wrong."
        )
    unknown = [name for name, value in moments.estimates.items() if math.isnan(value)]
    if table.sequential and len(unknown) == 2 and ERROR.name in unknown:
        yield f"With one row in each level, {unknown[0]} is also Error. `emscli varcomp` gives its variance."
    elif unknown:
        yield f"The Type {ROMAN[table.ss_type]} mean squares cannot separate the variance of {listing(unknown)}."
    if biased := [t for t in table.terms if t.random and table.fixed_parts(table.component(t) or {})]:
        yield f"The variance of {listing(biased)} is inflated by any fixed effects. Put the fixed terms first."
    if not balanced:
        yield "The data are unbalanced, so the limits of the variance components, but for Error's, are approximate."


def slope_notes(model: Model) -> Iterator[str]:
    if total_of(model) and (slopes := [term for term in model.random_terms if term.covariates]):
        yield f"{listing(slopes)} is the variance of a slope, in other units: percentages and Total leave it out."
