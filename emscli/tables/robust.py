"""The section of `anova --robust`: tests that do without equal variances or normal errors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from emscli.arrays import Floats
from emscli.data.observations import Observations
from emscli.errors import InputError
from emscli.fitting.robust_request import TO_PERMUTATION, Blocked, RobustRequest, blocked
from emscli.formula.terms import ERROR, Term
from emscli.inference.diagnostics import Check
from emscli.inference.one_way import GroupMeans, require_rankable
from emscli.inference.permutation import Obstacle, Permutations, PermutationTest
from emscli.inference.ranks import friedman, kruskal_wallis
from emscli.linear.design import Design
from emscli.linear.expectations import AnovaTable, spell
from emscli.linear.squares import SumsOfSquares
from emscli.linear.testing import f_test
from emscli.report import Column, Schema, Section
from emscli.tables.columns import DF, ERROR_DF, P
from emscli.words import ROMAN, count, listing, quoted

ROBUST = Schema(
    "robust",
    "Robust tests",
    [
        "source",
        "method",
        Column("statistic", style=2),
        DF,
        ERROR_DF,
        P,
        Column("units", shown=False),
        Column("within", shown=False),
        Column("arrangements", shown=False),
    ],
    keys=2,
)
# Some rows of the table, and what must be said of them.
_Part = tuple[list[dict[str, Any]], list[str]]


def robust_section(
    request: RobustRequest, squares: SumsOfSquares, table: AnovaTable, rows: Observations, alpha: float
) -> Section:
    """The table `robust`. Permutation tests the lines of `table`; it and the ranks need `rows` to be single."""
    tests, notes, facts = [], [], []
    for method in request.methods:
        if method == "welch":
            more_tests, more_notes = _welch(squares.design)
        elif method == "ranks":
            more_tests, more_notes = _ranks(Design(squares.model, rows))
        else:
            permutations = Permutations(squares, table, rows, request.permutations, request.seed)
            found = {term: permutations.test(term) for term in squares.model.fixed_part.terms}
            more_tests = [_permutation_row(table, term, test) for term, test in found.items()]
            more_notes = list(_permutation_notes(found, table, alpha, request.seed))
            facts.append(("Permutations", f"of the Type {ROMAN[table.ss_type]} F"))
        tests += more_tests
        notes += more_notes
    return Section([ROBUST.table(tests)], notes, facts=facts)


def _row(term: Term, method: str, test: Check) -> dict[str, Any]:
    return {"source": term.name, "method": method, **test._asdict()}


def _welch(design: Design) -> _Part:
    (term,) = design.model.terms
    groups = GroupMeans.of(design, term, "--robust welch")
    if len(groups.labels) < 2:
        return [_row(term, "welch", Check(df=0))], []
    if constant := [quoted(label) for label, variance in zip(groups.labels, groups.variances) if not variance]:
        raise InputError(
            f"--robust welch weighs each level by its variance, which is 0 for {term} {listing(constant)}. "
            "Use --robust ranks or permutation."
        )
    return [_row(term, "welch", Check.of(groups.welch_test()))], []


def _ranks(design: Design) -> _Part:
    require_rankable(design.data, "--robust ranks")
    roles = blocked(design.model)
    if roles is None:
        (term,) = design.model.terms
        return [_row(term, "kruskal-wallis", kruskal_wallis(design, term))], []
    test = friedman(_by_block(design, roles))
    note = f"Friedman's test ranks {roles.treatment} within each {roles.block}."
    if not design.model.random_terms:
        note += " The blocks are the second factor, unless --random names them."
    return [_row(roles.treatment, "friedman", test)], [note]


def _by_block(design: Design, roles: Blocked) -> Floats:
    """The readings (blocks, treatments). Each block must have one of each treatment."""
    (treatment,) = roles.treatment.crossed
    blocks, treatments = design.grouping([roles.block]), design.grouping([treatment])
    cells = design.grouping([roles.block, treatment])
    is_faulty = np.bincount(blocks.codes) != treatments.size
    is_faulty |= np.bincount(blocks.codes[cells.first]) != treatments.size
    if is_faulty.any():
        block = int(is_faulty.argmax())
        counts = np.bincount(treatments.codes[blocks.codes == block], minlength=treatments.size)
        level = int((counts != 1).argmax())
        (block_label,) = design.labels_at([roles.block], blocks.first[[block]])
        (label,) = design.labels_at([treatment], treatments.first[[level]])
        raise InputError(
            f"--robust ranks needs one reading of each {treatment} in each {roles.block}, but {roles.block} "
            f"{quoted(block_label)} has {counts[level] or 'none'} of {treatment} {quoted(label)}. {TO_PERMUTATION}"
        )
    return design.data.y[cells.first].reshape(blocks.size, treatments.size)


def _permutation_row(table: AnovaTable, term: Term, test: PermutationTest | Obstacle) -> dict[str, Any]:
    usual = f_test(table, term)
    row = _row(term, "permutation", Check(usual.f, table.sources[term].df, usual.error_df))
    if isinstance(test, Obstacle):
        return row
    within = test.within.name if test.within else None
    return row | {"p": test.p, "units": test.units.name, "within": within, "arrangements": test.arrangements}


def _permutation_notes(
    found: Mapping[Term, PermutationTest | Obstacle], table: AnovaTable, alpha: float, seed: int
) -> Iterator[str]:
    """What was permuted for each term, or why nothing was. Terms that fared alike share a note."""
    alike: dict[str, list[Term]] = defaultdict(list)
    for term, test in found.items():
        if isinstance(test, PermutationTest):
            alike[_how_permuted(test, alpha, seed)].append(term)
        elif test is Obstacle.NO_UNITS:
            cure = "Use Type II or III" if table.ss_type == 1 and len(table.terms) > 1 else "Go by its F test"
            denominator = spell(table.denominator(term) or {})
            alike[f"no one kind of unit can be permuted, as the denominator is {denominator}. {cure}."].append(term)
        elif test is Obstacle.TESTS_A_MEAN:
            text = "the hypothesis is about the units' mean, which permuting cannot move. Go by its F test."
            alike[text].append(term)
    for text, terms in alike.items():
        yield f"For {listing(terms)}, {text}"


def _how_permuted(test: PermutationTest, alpha: float, seed: int) -> str:
    if test.units is ERROR:
        text = f"the {count(test.size, 'row')} were permuted"
    else:
        text = f"the {test.size:,} units of {test.units} were permuted whole"
    if test.within:
        text += f" within each {test.within}"
    if test.listed:
        text += f", in all {count(test.arrangements, 'way')}."
    else:
        text += f", {count(test.arrangements - 1, 'time')} with seed {seed}."
    if test.least_p > alpha:
        text += f" No p could be below {test.least_p:.3g}."
    return text
