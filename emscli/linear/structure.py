"""What a layout lacks: empty cells, unequal counts, hidden nesting, and df lost to confounding."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats
from emscli.formula.terms import Term
from emscli.linear.design import Design
from emscli.linear.strata import Strata

_EXAMPLES = 8
_MOST_SUSPECTS = 40  # terms that are tried as confounders


class EmptyCells(NamedTuple):
    """How many combinations of levels have no data, and the first few, as in `(A=1, B=3)`."""

    number: int
    examples: list[str]


def _split(design: Design, factors: frozenset[str]) -> tuple[frozenset[str], list[str]]:
    """The factors that nest others of these, and the rest in the model's order."""
    outer = design.model.nesting(factors)
    return outer, [factor for factor in design.model.factors if factor in factors - outer]


def _planned(design: Design, factors: frozenset[str], less: int = 0) -> Floats:
    """For each combination of the nesting factors, the product of the others' numbers of levels, each less `less`."""
    outer, live = _split(design, factors)
    rows = design.grouping(outer).first
    planned: Floats = np.prod([np.ones(len(rows)), *(design.siblings(factor)[rows] - less for factor in live)], axis=0)
    return planned


def cell_name(design: Design, factors: Iterable[str], codes: Iterable[int]) -> str:
    return f"({', '.join(f'{name}={design.data.factors[name].labels[code]}' for name, code in zip(factors, codes))})"


def empty_cells(design: Design, factors: frozenset[str]) -> EmptyCells:
    """The combinations of these factors that have no data."""
    outer, live = _split(design, factors)
    if len(live) < 2:
        return EmptyCells(0, [])
    parents, cells = design.grouping(outer), design.grouping(factors)
    short = _planned(design, factors) - np.bincount(parents.codes[cells.first])
    names = [factor for factor in design.model.factors if factor in factors]
    data = design.data.factors

    def missing() -> Iterator[str]:
        seen = set(zip(*(data[name].codes[cells.first].tolist() for name in names)))
        for row in parents.first[short > 0]:
            choices = []
            for name in names:
                family = design.grouping(design.model.ancestors[name]).codes
                codes = [data[name].codes[row]] if name in outer else np.unique(data[name].codes[family == family[row]])
                choices.append(list(map(int, codes)))
            for cell in product(*choices):
                if cell not in seen:
                    yield cell_name(design, names, cell)

    return EmptyCells(int(short.sum()), list(islice(missing(), _EXAMPLES)) if short.any() else [])


def cell_counts(design: Design, factors: frozenset[str]) -> Floats:
    """The observations in each combination of these factors that has any."""
    return design.grouping(factors).totals(design.data.counts)


def hidden_nesting(design: Design) -> Iterator[tuple[str, str, bool]]:
    """(inner, outer, both ways): factors that the model crosses, though each level of one fixes the other's."""
    ancestors = design.model.ancestors
    for a, b in combinations(design.model.factors, 2):
        if a in ancestors[b] or b in ancestors[a] or min(design.siblings(a).max(), design.siblings(b).max()) < 2:
            continue
        first, second = design.grouping(ancestors[a] | {a}), design.grouping(ancestors[b] | {b})
        if first.refines(second):
            yield a, b, second.refines(first)
        elif second.refines(first):
            yield b, a, False


def with_implied_nesting(design: Design) -> Design:
    """The design with each group of R's notation nested in the factors that the data show it to be nested in.

    Error(subject) on ids that are unique across treatments means subject(treatment). Terms keep their names and
    their columns; only what they contain changes.
    """
    model, outers = design.model, dict[str, set[str]]()
    for inner, outer, mutual in hidden_nesting(design) if model.groups else ():
        if inner in model.groups and not mutual:
            outers.setdefault(inner, set()).update(model.ancestors[outer], [outer])
    terms = []
    for term in model.terms:
        nested = set(term.nested).union(*(outers.get(factor, ()) for factor in term.factors)) - set(term.crossed)
        within = tuple(factor for factor in model.factors if factor in nested)
        grown = replace(term, nested=within, parts=tuple(replace(part, nested=within) for part in term.parts))
        terms.append(term if grown.key == term.key else grown)
    if not outers or len({term.key for term in terms}) < len(terms):
        return design
    return Design(model.with_terms(terms), design.data)


def planned_df(design: Design, strata: Strata, term: Term, ss_type: int) -> int:
    """The df that a term would have if every combination of levels had data."""
    planned = sum(_planned(design, stratum, less=1).sum() for stratum in strata.tested(term, ss_type))
    return round(planned) * len(term.pieces)


def confounders(design: Design, term: Term, ss_type: int) -> list[Term]:
    """A smallest set of other terms that takes from a term all the df that it loses to them."""
    given = design.model.adjusted_for(term, ss_type)
    others = [other for other in given if (other.factors or other.covariates) and not term.spans(other)]
    if not others:
        return []
    margins = [other for other in given if other not in others]
    dfs: dict[frozenset[Term], int] = {}

    def df_after(chosen: list[Term]) -> int:
        before = [*margins, *chosen]
        key = design.span_key(before)
        if key not in dfs:
            dfs[key] = design.ranks.of_terms([*before, *term.pieces]) - design.ranks.of_terms(before)
        return dfs[key]

    left = df_after(others)
    if df_after([]) == left:
        return []
    suspects = others[:_MOST_SUSPECTS]
    for suspect in suspects:
        if df_after([suspect]) == left:
            return [suspect]
    for suspect in reversed(suspects):
        if df_after([other for other in others if other is not suspect]) == left:
            others.remove(suspect)
    return others
