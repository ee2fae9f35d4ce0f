"""The table `multivariate`, and the section of a MANOVA: several responses, each term against its own denominator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats
from emscli.fitting.study import Sample
from emscli.formula.terms import ERROR, Term
from emscli.inference.multivariate import TESTS, MultivariateTest, multivariate_tests
from emscli.linear.expectations import AnovaTable, is_exact
from emscli.linear.squares import SumsOfSquares
from emscli.linear.visits import Visits
from emscli.report import Column, Schema, Section
from emscli.tables.columns import DF, ERROR_DF, TYPE, F, P
from emscli.tables.sections import data_facts
from emscli.words import listing

MULTIVARIATE = Schema(
    "multivariate",
    "Multivariate tests",
    [TYPE, "source", "test", Column("statistic", style=4), F, DF, ERROR_DF, P],
    keys=2,
)


class TermTests(NamedTuple):
    """A term's four tests, or why it has none: the end of a sentence."""

    ss_type: int
    term: Term
    tests: Sequence[MultivariateTest] = tuple(map(MultivariateTest, TESTS))
    reason: str = ""


def multivariate_section(lines: Sequence[TermTests]) -> Section:
    """The table of these lines, and its notes."""
    rows = [{"type": line.ss_type, "source": line.term.name, **test._asdict()} for line in lines for test in line.tests]
    untested: dict[str, dict[Term, None]] = {}
    for line in lines:
        if line.reason:
            untested.setdefault(line.reason, {})[line.term] = None
    notes = [f"There is no multivariate test of {listing(terms)}: {reason}" for reason, terms in untested.items()]
    if any(line.tests[-1].df < line.tests[0].df for line in lines):
        notes.append(
            "Where the four multivariate tests differ, Pillai's is the most robust. Roy's p is then only a lower bound."
        )
    return Section([MULTIVARIATE.table(rows)], notes)


def manova_section(squares: SumsOfSquares, tables: Sequence[AnovaTable], sample: Sample) -> Section:
    """The multivariate tests of a design whose data hold all the responses, with their `scatter`."""
    model = squares.model
    names = list(dict.fromkeys(response.name for response in model.responses))
    section = multivariate_section([line for table in tables for line in _lines(squares, table, names)])
    visits, notes = Visits.find(squares.design), []
    if visits and not visits.also_varying and max(visits.shape) > 2:
        notes.append(
            "These multivariate tests are across the responses, and assume sphericity within subjects. "
            "For those that do not, give one response."
        )
    return Section(facts=[data_facts(model, sample)[0], ("Responses", listing(names))]) + section + Section(notes=notes)


def _lines(squares: SumsOfSquares, table: AnovaTable, names: Sequence[str]) -> Iterator[TermTests]:
    denominator_products = cache(lambda term: _products(squares, table, term))
    for term in table.terms:
        source, weights = table.sources[term], table.denominator(term)
        if not weights:
            yield TermTests(table.ss_type, term, reason="it has no df, or its denominator has none.")
            continue
        if not is_exact(weights):
            yield TermTests(table.ss_type, term, reason="no single mean square is its denominator.")
            continue
        error = table.sources[next(iter(weights))]
        if error.df < len(names):
            reason = f"with {error.df:,} df for {len(names):,} responses, the matrix of"
            yield TermTests(table.ss_type, term, reason=f"{reason} {error.term} is singular. Use fewer responses.")
            continue
        hypothesis = _products(squares, table, term)
        if tests := multivariate_tests(hypothesis, source.df, denominator_products(error.term), error.df):
            yield TermTests(table.ss_type, term, tests)
            continue
        exact = [name for name, ss in zip(names, error.ss) if not ss]
        cause = f"it is zero for {listing(exact)}" if exact else "in it one response is a combination of the others"
        yield TermTests(
            table.ss_type, term, reason=f"the matrix of {error.term} is singular, since {cause}. Leave that out."
        )


def _products(squares: SumsOfSquares, table: AnovaTable, term: Term) -> Floats:
    """(k, k) a line's sums of squares and products. A response whose sum of squares is only rounding has zeros."""
    design, model = squares.design, squares.model
    if term is ERROR:
        residuals = squares.residuals(design.response(model.all_terms))
        products = residuals.T @ residuals
        if design.data.scatter is not None:
            products += design.data.scatter
    else:
        scores = squares.scores(term, table.ss_type, design.response(model.adjusted_for(term, table.ss_type)))
        products = scores.T @ scores
    is_real = table.sources[term].ss > 0
    return np.where(np.outer(is_real, is_real), products, 0.0)
