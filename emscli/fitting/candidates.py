"""Models side by side: fitting each to the same rows, and testing one against another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from emscli.data.observations import Observations
from emscli.distributions import chi2_tail, f_tail
from emscli.errors import EmscliError, InputError
from emscli.fitting.dispatch import fit_sample
from emscli.fitting.setup import Setup
from emscli.fitting.specification import Fitted, MixedSpec, Specification
from emscli.fitting.study import Sample
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.likelihood.generalized import GeneralizedFit
from emscli.likelihood.structures import STRUCTURES
from emscli.likelihood.variances import WithVariances
from emscli.linear.design import Design
from emscli.linear.fit import Fit, LeastSquares
from emscli.words import listing, quoted


def has_one_fixed_part(models: Sequence[Model]) -> bool:
    return len({frozenset(term.key for term in model.fixed_part.all_terms) for model in models}) == 1


def comparable(setup: Setup) -> list[Specification]:
    """Each model with each covariance structure, all under one likelihood: ML if the fixed terms differ."""
    models = setup.models
    if len(models) * len(setup.error_patterns) < 2:
        cure = "Add a model, or list structures: --cov cs,ar1."
        raise InputError(f"There is one model, and nothing to compare it with. {cure}")
    if setup.settings.family or not any(map(setup.is_mixed, models)):
        return [setup.specification(model) for model in models]
    method = (setup.settings.method or "reml") if has_one_fixed_part(models) else "ml"
    mixed = (setup.as_mixed(model, errors) for model in models for errors in setup.error_patterns)
    return [replace(each, method=method, tests=False) for each in mixed]


@dataclass(frozen=True)
class Candidate:
    """One of the fits. `structure` names the covariance of its errors, if they have a pattern."""

    fitted: Fitted[Fit]
    structure: str | None

    @classmethod
    def of(cls, specification: Specification, sample: Sample) -> Candidate:
        structure = specification.errors.structure if isinstance(specification, MixedSpec) else None
        try:
            return cls(fit_sample(specification, sample), structure)
        except EmscliError as error:
            raise type(error)(f"For {_name(specification.model, structure)}: {error}") from None

    @property
    def model(self) -> Model:
        return self.fitted.model

    @property
    def fit(self) -> Fit:
        return self.fitted.fit

    @property
    def name(self) -> str:
        return _name(self.model, self.structure)

    @property
    def variances(self) -> dict[object, Term]:
        """The random terms, by what they are in any model: one may spell x as factor(x)."""
        columns = {name: self.model.variables[name].level_column or name for name in self.model.factors}
        return {(term.monomial, frozenset(map(columns.get, term.factors))): term for term in self.model.random_terms}

    def is_within(self, larger: Candidate, rows: Observations) -> bool:
        """Whether this is a special case of the other. The fixed parts are judged by what they span."""
        both = union([self.model.fixed_part, larger.model.fixed_part])
        if Design(both, rows).projection(both.all_terms).rank != larger.fit.design.full.rank:
            return False
        if self.structure != larger.structure and self.structure not in STRUCTURES[str(larger.structure)].special_cases:
            return False
        if not any(term.slope for each in (self, larger) for term in each.model.random_terms):
            return self.variances.keys() <= larger.variances.keys()
        if isinstance(self.fit, WithVariances) and isinstance(larger.fit, WithVariances):
            return self.fit.variances.random.lies_within(larger.fit.variances.random, len(rows.y))
        return not self.variances


def _name(model: Model, structure: str | None) -> str:
    return f"{quoted(model.text)} with {structure}" if structure else quoted(model.text)


def union(models: Sequence[Model]) -> Model:
    """A model with the terms of all."""
    terms = {term.key: term for model in models for term in model.terms}
    return replace(
        models[0],
        terms=tuple(terms.values()),
        intercept=any(model.intercept for model in models),
        factors=tuple(dict.fromkeys(factor for model in models for factor in model.factors)),
        variables={name: value for model in models for name, value in model.variables.items()},
        covariates={name: value for model in models for name, value in model.covariates.items()},
    )


class ModelTest(NamedTuple):
    """An F test, a likelihood ratio, or neither; with what must be said of it."""

    df: int
    ss: float = math.nan
    f: float = math.nan
    chi_square: float = math.nan
    p: float = math.nan
    note: str = ""


def compare_pair(first: Candidate, second: Candidate, rows: Observations) -> ModelTest:
    """Test the smaller of two fits against the larger, if it is a special case of it."""
    small, large = sorted((first, second), key=lambda each: each.fit.parameter_count)
    df, both = large.fit.parameter_count - small.fit.parameter_count, f"{first.name} and {second.name}"
    if not small.is_within(large, rows):
        return ModelTest(df, note=f"{both} are not nested, so there is no test. The lower AIC or BIC is the better.")
    if not df:
        return ModelTest(0, note=f"{both} are the same model on these data.")
    if isinstance(small.fit, LeastSquares) and isinstance(large.fit, LeastSquares):
        full = large.fit.squares
        ss = max(small.fit.squares.error_ss - full.error_ss, 0)
        f = ss / df / (full.error_ss / full.error_df) if full.error_ss else math.nan
        return ModelTest(df, ss=ss, f=f, p=f_tail(f, df, full.error_df))
    statistic = small.fit.minus_2_log_lik - large.fit.minus_2_log_lik
    if isinstance(small.fit, GeneralizedFit) and isinstance(large.fit, GeneralizedFit) and not large.variances:
        statistic = (small.fit.misfit - large.fit.misfit) / large.fit.scale if large.fit.scale > 0 else math.nan
        if large.fit.response.family.is_quasi:
            f = max(statistic, 0.0) / df
            return ModelTest(df, f=f, p=f_tail(f, df, large.fit.error_df))
    note = ""
    if tested := [term for key, term in large.variances.items() if key not in small.variances]:
        note = (
            f"The variance of {listing(tested)} is tested at its boundary, zero, so the χ² p-value is conservative: "
            "for one variance the true one is about half as large."
        )
    return ModelTest(df, chi_square=max(statistic, 0.0), p=chi2_tail(statistic, df), note=note)
