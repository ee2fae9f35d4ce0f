"""The Cornfield-Tukey worksheet and the Hasse diagram of a design."""

from __future__ import annotations

import math
from collections.abc import Mapping

from emscli.formula.terms import ERROR, INTERCEPT, Term
from emscli.planning.hasse import Hasse
from emscli.planning.plans import Plan
from emscli.planning.symbolic import REPLICATES, Symbols
from emscli.report import Panel, Schema, Series, Table
from emscli.words import plural

WORKSHEET = Schema(
    "worksheet", "Cornfield-Tukey worksheet", ["source", "kind", "subscript", "role", "levels", "entry", "product"]
)
HASSE = Schema("hasse", "Hasse diagram", ["node", "source", "levels", "df", "random", "above"])
# The levels and the df of each term of a diagram.
LevelsAndDf = Mapping[Term, tuple[str | float, str | float]]


def worksheet_table(symbols: Symbols) -> Table:
    """A row for each source and subscript: 1 where the source has the subscript, else its number of levels."""
    model = symbols.layout.model
    subscripts = list(model.factors)
    if symbols.layout.reps != 1:
        subscripts.append(REPLICATES)
    return WORKSHEET.table(
        {
            "source": term.name,
            "kind": "variance" if term.random else "fixed",
            "subscript": name or "replicate",
            "role": "fixed" if name and name not in model.random_factors else "random",
            "levels": symbols.product([name]),
            "entry": 1 if term is ERROR or name in term.factors else symbols.product([name]),
            "product": 1 if term is ERROR else symbols.replication(term),
        }
        for term in (*model.terms, ERROR)
        for name in subscripts
    )


def _name(term: Term) -> str:
    return "Mean" if term is INTERCEPT else term.name


def sizes_in_symbols(symbols: Symbols, ss_type: int) -> LevelsAndDf:
    model = symbols.layout.model
    subscripts = {term: term.factors for term in model.lines} | {ERROR: frozenset([*model.factors, REPLICATES])}
    return {term: (symbols.product(names), symbols.line_df(term, ss_type)) for term, names in subscripts.items()}


def sizes_in_data(plan: Plan, ss_type: int, rows: int) -> LevelsAndDf:
    """The levels that occur, and the df that they give. Covariates have no place in the diagram."""
    sources = plan.table(ss_type).sources
    sizes = {term: (plan.width(term), sources[term].df) for term in plan.model.terms if not term.covariates}
    return {INTERCEPT: (1, 1), **sizes, ERROR: (rows, sources[ERROR].df)}


def hasse_table(sizes: LevelsAndDf) -> Table:
    """A row for each line of the diagram. `node` and `above` number the terms from the top."""
    hasse, rows = Hasse(sizes), []
    node = {term: number for number, term in enumerate(hasse.above, 1)}
    for term, above in hasse.above.items():
        levels, df = sizes[term]
        row = {"node": node[term], "source": _name(term), "random": term.random, "levels": levels, "df": df}
        rows += [row | {"above": node[outer]} for outer in above] or [row]
    return HASSE.table(rows)


def hasse_panel(sizes: LevelsAndDf) -> Panel:
    places, lines = Hasse(sizes).routes()
    points = [point for line in lines for point in (*line, (math.nan, math.nan))]  # NaN lifts the pen
    series = [Series("edges", [x for x, _ in points], [y for _, y in points])]
    for label, random in (("fixed", False), ("random", True)):
        terms = [term for term in places if term.random == random]
        texts = [f"{_name(t)}\n{sizes[t][0]} {plural('level', sizes[t][0])}, {sizes[t][1]} df" for t in terms]
        series.append(Series("boxes", [places[t][0] for t in terms], [places[t][1] for t in terms], label, texts=texts))
    return Panel(HASSE.title, "", "", series)
