"""The section of `compare`: each model's fit, and its test against the one before."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from emscli.fitting.candidates import Candidate, compare_pair, has_one_fixed_part, union
from emscli.fitting.specification import MixedSpec, Specification
from emscli.fitting.study import Sample
from emscli.report import Column, Schema, Section
from emscli.tables.columns import AIC, BIC, CHI_SQUARE, DF, MINUS_2_LOG_LIK, SS, F, P
from emscli.tables.sections import data_facts

COMPARISON = Schema(
    "comparison",
    "Comparison, each model against the one before",
    [
        "model",
        DF,
        SS,
        F,
        CHI_SQUARE,
        P,
        AIC,
        BIC,
        "parameters",
        MINUS_2_LOG_LIK,
        "method",
        Column("cov", optional=True),
    ],
)


def comparison_section(specifications: Sequence[Specification], sample: Sample) -> Section:
    candidates = [Candidate.of(each, sample) for each in specifications]
    models, first = [each.model for each in specifications], specifications[0]
    notes = [f"{each.name}: {note}" for each in candidates for note in each.fitted.notes]
    method, minor = "ml", []
    if isinstance(first, MixedSpec):
        method = first.method
        if has_one_fixed_part(models):
            minor = [f"The likelihoods are {method.upper()}, and the fixed terms are the same."]
            notes += minor
        else:
            notes.append("The likelihoods are ML: the fixed terms differ, which REML cannot compare.")
    rows = [_row(each, method) for each in candidates]
    for row, (before, after) in zip(rows[1:], pairwise(candidates)):
        test = compare_pair(before, after, sample.rows)
        row |= {"df": test.df, "ss": test.ss, "f": test.f, "chi_square": test.chi_square, "p": test.p}
        if test.note:
            notes.append(test.note)
    shared_facts = [fact for fact in candidates[0].fitted.facts if fact[0] != "Errors"]
    return Section(
        [COMPARISON.table(rows, including=["cov"] if candidates[0].structure else [])],
        notes,
        warnings=list(dict.fromkeys(warning for each in candidates for warning in each.fitted.warnings)),
        facts=[*data_facts(union(models), sample), *shared_facts],
        minor=minor,
    )


def _row(candidate: Candidate, method: str) -> dict[str, Any]:
    aic, bic = candidate.fit.criteria
    return {
        "model": candidate.model.text,
        "cov": candidate.structure,
        "method": method,
        "parameters": candidate.fit.parameter_count,
        "minus_2_log_lik": candidate.fit.minus_2_log_lik,
        "aic": aic,
        "bic": bic,
    }
