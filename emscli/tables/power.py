"""The power of each test of a design, the sizes that reach a target, and the power curves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.formula.terms import Term
from emscli.inference.power import Power, Truth
from emscli.planning.plans import Plan
from emscli.planning.sizes import LARGEST_SIZE, OFTEN_UNTESTED, REPS, Sizes, powers
from emscli.report import Column, Panel, Schema, Section, Series
from emscli.tables.columns import DF, ERROR_DF
from emscli.tables.plans import plan_notes
from emscli.words import listing

POWER = Schema(
    "power",
    "Power",
    ["source", DF, ERROR_DF, "noncentrality", Column("power", style=4), "exact", Column("size", optional=True)],
)
_CURVE_POINTS = 50


def power_section(
    plan: Plan, truth: Truth, settings: Settings, *, target: float | None, solve: str | None, plot: bool
) -> Section:
    """With a `target`, a term with stated effects is shown at its own least size, and the others at the largest."""
    ss_type = settings.types[-1]
    sizes = Sizes(plan, solve or REPS, ss_type, truth, settings.alpha)
    found = dict(powers(plan, ss_type, truth, settings.alpha))
    stated = [term for term in plan.model.terms if truth.states(term)]
    if not stated:
        raise InputError("No term has a stated effect. Add --effects or --difference, or a random term's variance.")
    least = {term: sizes.least(term, target) for term in stated} if target else {}
    largest = max(filter(None, least.values()), default=None)
    rows = []
    for term in plan.model.terms:
        size, sized = least.get(term, largest), plan
        if size:
            found[term], sized = sizes.precise(term, size), sizes.plan(size)
        rows.append(_row(term, sized.table(ss_type).sources[term].df, found[term]) | {"size": least.get(term)})
    facts = [("Alpha", f"{settings.alpha:g}")]
    if target:
        facts.append(("Target", f"{target}, by the number of {sizes.unit}"))
        notes = [_out_of_reach(term, sizes) for term, size in least.items() if size is None]
    else:
        notes = plan_notes(plan, [plan.table(ss_type)])
    notes += [*_inexact_notes(found), *_layout_notes(plan, truth)]
    if largest:
        note = f"Size is the least number of {sizes.unit} for that term, and its figures are for that size."
        if len(least) < len(rows):
            note += f" Terms without stated effects are shown at {largest:,}."
        notes.append(note)
    table = POWER.table(rows, including=["size"] if target else [])
    return Section([table], notes, facts=facts, panels=[_curves(sizes, stated, least, target)] if plot else [])


def _row(term: Term, df: int, found: Power) -> dict[str, Any]:
    return {
        "source": term.name,
        "df": df,
        "error_df": found.error_df,
        "noncentrality": found.noncentrality,
        "power": found.power,
        "exact": found.exact,
    }


def _out_of_reach(term: Term, sizes: Sizes) -> str:
    limit = sizes.precise(term, LARGEST_SIZE).power
    reason = "it has no test" if math.isnan(limit) else f"its power levels off at {limit:.3f}"
    cure = "Add units to the term that it is tested against."
    return f"No number of {sizes.unit} brings {term} to the target: {reason}. Its row is for the counts above. {cure}"


def _inexact_notes(shown: Mapping[Term, Power]) -> Iterator[str]:
    inexact = {term: found for term, found in shown.items() if found.exact is False and not math.isnan(found.power)}
    if inexact:
        yield (
            f"The power of {listing(inexact)} is integrated over the mean squares, to about three decimals, "
            "since Satterthwaite's df vary with the data. The error df shown are at the expected mean squares."
        )
    if untested := [f"{term} in {p.untested:.0%}" for term, p in inexact.items() if p.untested >= OFTEN_UNTESTED]:
        yield (
            f"A denominator that is not positive would leave no test of {listing(untested)} of studies, which count "
            "as misses. More levels of the random factors make that rarer."
        )


def _layout_notes(plan: Plan, truth: Truth) -> Iterator[str]:
    if plan.layout is None and truth.differences:
        yield "--difference is put between the two levels where this layout makes it hardest to detect."
    if plan.layout is None and plan.model.random_terms:
        yield "In an unbalanced mixed design the mean squares are only nearly χ², so power is approximate."


def _curves(sizes: Sizes, terms: list[Term], least: Mapping[Term, int | None], target: float | None) -> Panel:
    """The curves run half as far again as the sizes that the fixed terms need."""
    needed = [size for term, size in least.items() if size and not term.random] or filter(None, least.values())
    last = math.ceil(1.5 * max([8, sizes.present, *needed]))
    counts = sorted({1 + round(k * (last - 1) / _CURVE_POINTS) for k in range(_CURVE_POINTS + 1)})
    series = [
        Series("profile", counts, [sizes.rough(term, size).power for size in counts], term.name) for term in terms
    ]
    if target:
        series.append(Series("rule", [], [target]))
    return Panel("Power curves", f"Number of {sizes.unit}", "Power", series, legend="Term")
