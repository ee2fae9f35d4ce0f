"""The rules of `check`. Each gives a verdict on each term; a failure says what would mend it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from emscli.errors import InputError, choose
from emscli.formula.terms import ERROR, Term
from emscli.formula.values import number, probability
from emscli.inference.power import Power, Truth
from emscli.linear.design import Design
from emscli.linear.expectations import AnovaTable, is_exact, spell
from emscli.linear.strata import Strata
from emscli.linear.structure import cell_counts, cell_name, planned_df
from emscli.planning.layout_notes import empty_cell_text, why_df_lost
from emscli.planning.plans import Plan
from emscli.planning.sizes import OFTEN_UNTESTED, powers
from emscli.words import count, listing


class Verdict(NamedTuple):
    source: str
    passed: bool
    detail: str


def _untested(term: Term) -> Verdict:
    return Verdict(term.name, False, "It has no test. See the rule testable.")


def _unbalanced(plan: Plan) -> Design | None:
    """The design, unless it is known to be complete and equally replicated."""
    return plan.squares.design if plan.squares and plan.layout is None else None


def _why_lost(plan: Plan, term: Term, ss_type: int) -> str:
    if plan.squares:
        return why_df_lost(plan.squares.design, term, ss_type)
    single = [factor for factor in plan.model.live(term) if plan.layout and plan.layout.levels[factor] == 1]
    return f"{single[0]} has one level. It needs more levels" if single else "an earlier term spans it. Move it forward"


def _more_units(plan: Plan, line: Term) -> str:
    """What gives a denominator more df."""
    if line is ERROR:
        return "Add replicates"
    live = plan.model.live(line)
    return f"Add levels of {listing([f for f in live if f in plan.model.random_factors] or live, last='or')}"


def testable(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    for term in table.terms:
        df, weights, lacking = table.sources[term].df, table.denominator(term), table.lacking(term)
        if weights:
            yield Verdict(term.name, True, f"{df:,} df, against {spell(weights)}")
        elif lacking is None:
            yield Verdict(term.name, False, f"No df: {_why_lost(plan, term, table.ss_type)}.")
        elif lacking is ERROR:
            top = max(table.terms, key=lambda other: len(other.factors))
            yield Verdict(
                term.name, False, f"Its denominator needs Error, which has no df. Add replicates, or drop {top}."
            )
        else:
            reason = _why_lost(plan, lacking, table.ss_type)
            yield Verdict(term.name, False, f"Its denominator needs {lacking}, which has no df: {reason}.")


def exact(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    for term in table.terms:
        weights = table.denominator(term)
        if weights and is_exact(weights):
            yield Verdict(term.name, True, f"exact, against {spell(weights)}")
        elif weights:
            cure = (
                "Give every cell the same count."
                if _unbalanced(plan)
                else "Drop a random interaction, or fix a factor."
            )
            yield Verdict(term.name, False, f"No one mean square fits: it needs {spell(weights)}. {cure}")
        else:
            yield _untested(term)


def _imbalance(design: Design, name: str, factors: frozenset[str]) -> str:
    if text := empty_cell_text(design, name, factors):
        return f"{text}. Add rows there."
    counts, first = cell_counts(design, factors), design.grouping(factors).first
    if counts.min() == counts.max():
        return ""
    short = counts.argsort(kind="stable")[: np.count_nonzero(counts < counts.max())]
    places = {
        factor: design.data.factors[factor].codes[first[short[:4]]]
        for factor in design.model.factors
        if factor in factors
    }
    cells = listing((cell_name(design, places, cell) for cell in zip(*places.values())), total=len(short))
    return f"The cells of {name} hold {counts.min():,.0f} to {count(int(counts.max()), 'row')}. Add rows to {cells}."


def balanced(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    """Each term's cells, alone and crossed with each other term's, are equally filled. A Latin square passes."""
    design = _unbalanced(plan)
    for term in table.terms:
        fault = _first_imbalance(design, term, table.terms) if design else ""
        yield Verdict(term.name, not fault, fault or "equal counts")


def _first_imbalance(design: Design, term: Term, terms: Sequence[Term]) -> str:
    """Of a term's own cells, else of its smallest crossing with another. Each crossing is named by its first term."""
    crossings = {term.factors | other.factors: other for other in reversed([term, *terms])}
    for factors in sorted(crossings, key=len):
        other = crossings[factors]
        if fault := _imbalance(design, term.name if other is term else f"{term} by {other}", factors):
            return fault
    return ""


def no_empty_cells(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    """Of each term, and of each pair of crossed factors that share no term."""
    design, model = _unbalanced(plan), plan.model
    subjects = [(term.name, term.factors) for term in table.terms]
    for a, b in combinations(model.factors, 2):
        if not any({a, b} <= term.factors for term in table.terms):
            subjects.append((f"{a}*{b}", model.ancestors[a] | model.ancestors[b] | {a, b}))
    for place, (name, factors) in enumerate(subjects):
        fault = empty_cell_text(design, name, factors) if design else ""
        if fault or place < len(table.terms):
            yield Verdict(name, not fault, f"{fault}. Add rows there." if fault else "every cell has data")


def full_df(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    design, strata = _unbalanced(plan), Strata(plan.model)
    for term in table.terms:
        df = table.sources[term].df
        planned = planned_df(design, strata, term, table.ss_type) if design else df
        if df >= planned:
            yield Verdict(term.name, True, f"all {df:,} df")
        else:
            yield Verdict(term.name, False, f"{df:,} of {planned:,} df: {_why_lost(plan, term, table.ss_type)}.")


def true_replication(plan: Plan, table: AnovaTable) -> Iterator[Verdict]:
    """No fixed term is tested against subsamples of units that another column of the file marks."""
    reason = "no unused column marks larger units" if plan.squares else "the counts give no units beside the model's"
    for term in table.terms:
        if not term.random:
            fault = plan.false_replication.get(term.name)
            yield Verdict(term.name, not fault, fault or reason)


RULES: dict[str, Callable[[Plan, AnovaTable], Iterator[Verdict]]] = {
    "testable": testable,
    "balanced": balanced,
    "exact": exact,
    "no-empty-cells": no_empty_cells,
    "full-df": full_df,
    "true-replication": true_replication,
}


def min_error_df(plan: Plan, table: AnovaTable, least: float, found: Mapping[Term, Power]) -> Iterator[Verdict]:
    """An inexact test has Satterthwaite's df if the variances are stated, else the fewest of its mean squares."""
    for term in table.terms:
        weights = table.denominator(term)
        if not weights:
            yield _untested(term)
            continue
        weakest = min(weights, key=lambda line: table.sources[line].df)
        df, basis = float(table.sources[weakest].df), f"in {weakest}"
        if len(weights) > 1 and term in found and not math.isnan(found[term].error_df):
            df, basis = found[term].error_df, "by Satterthwaite"
        detail = f"{df:.6g} error df, {basis}"
        if df < least:
            detail += f"; {least:g} are required. {_more_units(plan, weakest)}."
        yield Verdict(term.name, df >= least, detail)


def min_power(plan: Plan, table: AnovaTable, least: float, stated: Mapping[Term, Power]) -> Iterator[Verdict]:
    """`stated` holds the terms that were given effects."""
    for term, found in stated.items():
        weights = table.denominator(term)
        if not weights:
            yield _untested(term)
        elif found.power >= least:
            yield Verdict(term.name, True, f"power {found.power:.3f}")
        else:
            fault = f"Power {found.power:.3f}; {least:g} is required."
            if found.untested >= OFTEN_UNTESTED:
                fault += f" In {found.untested:.0%} of studies its denominator would not be positive."
            cure = f"{_more_units(plan, next(iter(weights)))}; `emscli power --solve` finds how many."
            yield Verdict(term.name, False, f"{fault} {cure}")


@dataclass(frozen=True)
class Demands:
    """What `check` asks of a design: some of RULES by name, and the least error df and power."""

    required: Sequence[str]
    error_df: float | None
    power: float | None

    def __post_init__(self) -> None:
        for name in self.required:
            choose(name, RULES, "--require")
        if self.error_df is not None and number(self.error_df, "--min-error-df") < 0:
            raise InputError(f"--min-error-df cannot be {self.error_df:g}. Give 0 or more.")
        if self.power is not None:
            probability(self.power, "--min-power")

    def verdicts(self, plan: Plan, ss_type: int, truth: Truth, alpha: float) -> dict[str, list[Verdict]]:
        """Each rule's verdicts, by its name. The rule testable always runs."""
        table = plan.table(ss_type)
        verdicts = {name: list(RULES[name](plan, table)) for name in ("testable", *self.required)}
        is_stated = truth.variances or truth.effects or truth.differences
        found = powers(plan, ss_type, truth, alpha) if is_stated else {}
        if self.error_df is not None:
            verdicts["min-error-df"] = list(min_error_df(plan, table, self.error_df, found))
        if self.power is not None:
            stated = {term: each for term, each in found.items() if truth.states(term) and not term.random}
            verdicts["min-power"] = list(min_power(plan, table, self.power, stated))
        return verdicts
