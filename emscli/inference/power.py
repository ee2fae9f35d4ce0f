"""The power of the F tests in an ANOVA table, from stated variances and effects.

Let D be the expectation of a term's denominator, and F* the critical value on (df, error df). Then the power is

    P(F′ > F*), with F′ noncentral by λ = SS(β) / D       for a fixed term,
    P(F > F* D / E(MS))                                   for a random one,

where SS(β) is the sum of squares that the stated effects would give without noise. A denominator of several mean
squares has random df, and goes to `synthesized_power`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats
from emscli.distributions import f_quantile, f_tail, noncentral_f_tail
from emscli.errors import InputError
from emscli.formula.terms import Term
from emscli.inference.synthesized_power import synthesized_power
from emscli.linear.balanced import stratum_effects
from emscli.linear.expectations import AnovaTable, is_exact
from emscli.linear.squares import SumsOfSquares
from emscli.linear.strata import Layout
from emscli.words import count, listing


@dataclass(frozen=True)
class Truth:
    """What is supposed to hold. `differences` put two levels of a term that far apart, and the rest midway."""

    variances: Mapping[Term, float]
    effects: Mapping[Term, Sequence[float]] = field(default_factory=dict)
    differences: Mapping[Term, float] = field(default_factory=dict)

    def states(self, term: Term) -> bool:
        return term in self.variances or term in self.effects or term in self.differences

    def effects_of(self, term: Term, size: int) -> Floats:
        values = self.effects[term]
        if len(values) != size:
            raise InputError(
                f"In --effects, {term} has {count(size, 'level')} but {count(len(values), 'effect')}. "
                "Give one for each level, with the last factor running fastest."
            )
        return np.array(values, dtype=float)


class Power(NamedTuple):
    """`error_df` is at the expected mean squares. `untested` is the share of studies with no positive denominator."""

    error_df: float = math.nan
    noncentrality: float = math.nan
    power: float = math.nan
    exact: bool | None = None
    untested: float = 0.0


def power_of(
    plan: Layout | SumsOfSquares, table: AnovaTable, term: Term, truth: Truth, alpha: float, *, rough: bool = False
) -> Power:
    """The power of one term's test. Without stated effects, only its denominator is described.

    Args:
        plan: A balanced layout, or the sums of squares of any design.
        table: Its lines of one type.
        term: The term that is tested.
        truth: The variances and effects.
        alpha: The level of the test.
        rough: Whether to trade the third decimal of a synthesized test's power for speed.

    Raises:
        InputError: If the term's effects are stated, but not a variance that its test needs.
    """
    source, weights = table.sources[term], table.denominator(term)
    if weights is None:
        return Power()
    needed = dict.fromkeys(part for line in weights for part in table.sources[line].expectation if part.random)
    if missing := [part for part in needed if part not in truth.variances]:
        if truth.states(term):
            example = ",".join(f"{part}=1" for part in missing)
            raise InputError(
                f'The power of {term} needs the variance of {listing(missing)}. Add --variances "{example}".'
            )
        return Power(table.satterthwaite(weights) if len(weights) == 1 else math.nan, exact=is_exact(weights))

    def expected(line: Term) -> float:
        return sum(c * truth.variances[part] for part, c in table.sources[line].expectation.items() if part.random)

    mean_squares = {line: expected(line) for line in weights}
    denominator, error_df = table.value(weights, mean_squares), table.satterthwaite(weights, mean_squares)
    if not truth.states(term) or denominator <= 0:
        return Power(error_df, exact=is_exact(weights))

    # The numerator is scale · χ²(df, noncentrality) / df.
    if term.random:
        scale, noncentrality = expected(term), 0.0
    elif isinstance(plan, Layout):
        scale, noncentrality = denominator, _balanced_ss(plan, term, table.ss_type, truth) / denominator
    else:
        scale, noncentrality = denominator, _unbalanced_ss(plan, term, table.ss_type, truth) / denominator

    if len(weights) > 1:
        power, untested = synthesized_power(
            np.array([weight * mean_squares[line] for line, weight in weights.items()]),
            np.array([table.sources[line].df for line in weights], dtype=float),
            df=source.df,
            scale=scale,
            noncentrality=noncentrality,
            alpha=alpha,
            rough=rough,
        )
        return Power(error_df, math.nan if term.random else noncentrality, power, exact=False, untested=untested)
    critical = f_quantile(1 - alpha, source.df, error_df)
    if term.random:
        return Power(error_df, math.nan, f_tail(critical * denominator / scale, source.df, error_df), is_exact(weights))
    power = float(noncentral_f_tail(critical, source.df, error_df, noncentrality))
    return Power(error_df, noncentrality, power, is_exact(weights))


def _balanced_ss(layout: Layout, term: Term, ss_type: int, truth: Truth) -> float:
    """The sum of squares that the stated effects would give without noise."""
    if term in truth.differences:
        return layout.replication(term) * truth.differences[term] ** 2 / 2
    factors, total = layout.model.factors, 0.0
    for stratum in layout.strata.tested(term, ss_type):
        parts = []
        for other in (holder for holder in layout.strata.holders(stratum) if holder in truth.effects):
            own = other.nested + other.crossed
            values = truth.effects_of(other, layout.cells(own)).reshape([layout.levels[factor] for factor in own])
            ordered = values.transpose([own.index(factor) for factor in factors if factor in own])
            array = ordered.reshape([layout.levels[factor] if factor in own else 1 for factor in factors])
            parts.append(stratum_effects(array, factors, stratum, layout.model.nesting(stratum)))
        total += float(np.square(sum(parts)).sum()) * layout.reps * layout.cells(f for f in factors if f not in stratum)
    return total


def _unbalanced_ss(squares: SumsOfSquares, term: Term, ss_type: int, truth: Truth) -> float:
    """|C₀β|². A difference is put between the two levels where it is hardest to detect."""
    design, form = squares.design, squares.form(term, ss_type)
    given = design.model.adjusted_for(term, ss_type)
    if term in truth.differences:
        block = design.block(term, given)
        scores = form.scores(block.times(np.eye(block.width)))
        products = scores.T @ scores
        distances = products.diagonal()[:, None] + products.diagonal() - 2 * products
        family = design.grouping(term.factors.difference(design.model.live(term))).codes[design.levels(term).first]
        pairs = (family[:, None] == family) & ~np.eye(block.width, dtype=bool)
        if not pairs.any():
            raise InputError(f"--difference needs two levels of {term} to set apart. Use --effects.")
        return float(distances[pairs].min()) * truth.differences[term] ** 2 / 4
    blocks = {other: design.block(other, given) for other in truth.effects if other not in given}
    mean = np.sum([block.times(truth.effects_of(other, block.width)) for other, block in blocks.items()], axis=0)
    return float(np.square(form.scores(mean)).sum())
