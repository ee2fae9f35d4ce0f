"""Coefficients of estimable functions as exact fractions.

A double cannot tell 123456/7654321 from its neighbours. So for a small design of factors the functions are worked
again in rational arithmetic, by R-101's own row operations. Elsewhere only a simple fraction is recognised.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emscli.formula.terms import Term
from emscli.linear.design import Design

Rationals = NDArray[Any]
_MOST_PARAMETERS = 120


def simple_fraction(value: float, largest: int = 2000) -> Fraction | None:
    """The fraction with a small denominator that a number equals but for rounding."""
    if abs(value) > 1e6:
        return None
    fraction = Fraction(value).limit_denominator(largest)
    return fraction if abs(value - fraction) <= 1e-12 * abs(value) else None


def cross_products(design: Design) -> Rationals | None:
    """X′X in whole numbers, if the design is small and has factors and plain weights alone."""
    if design.model.covariates or design.width > _MOST_PARAMETERS:
        return None
    weights = design.data.root**2 * (1000 if design.data.log_weight else 1)
    whole = np.round(weights)
    if whole.sum() > 2**50 or (np.abs(weights - whole) > 1e-12 * weights).any():
        return None
    products = np.zeros((design.width, design.width))
    places = [design.columns[term].start + design.levels(term).codes for term in design.model.all_terms]
    for rows in places:
        for columns in places:
            np.add.at(products, (rows, columns), whole)
    return products.astype(np.int64).astype(object)


def exact_rows(design: Design, products: Rationals, term: Term, ss_type: int) -> list[list[Fraction]]:
    """A term's functions of Type I, II or III."""
    given = design.columns_of(design.model.adjusted_for(term, ss_type)).tolist()
    own = design.columns_of([term]).tolist()
    outer = design.columns_of(design.model.containing(term) if ss_type == 3 else ()).tolist()
    rows = _eliminate(products[given + own + outer], given + own + outer)
    tested = {column: row for column, row in rows.items() if column in own}
    # Type III takes out of each row its projection on the functions of the containing terms.
    done: list[Rationals] = []
    for row in (rows[column] for column in outer if column in rows):
        done.append(_orthogonal(row, done))
    final = {column: _orthogonal(row, done) for column, row in tested.items()}
    return [[Fraction(entry, row[column]) for entry in row] for column, row in final.items()]


def _reduced(row: Rationals) -> Rationals:
    reduced: Rationals = row // (np.gcd.reduce(row) or 1)
    return reduced


def _orthogonal(row: Rationals, basis: Sequence[Rationals]) -> Rationals:
    for other in basis:
        if overlap := row.dot(other):
            row = _reduced(row * other.dot(other) - overlap * other)
    return row


def _eliminate(matrix: Rationals, order: Sequence[int]) -> dict[int, Rationals]:
    """Gauss-Jordan in whole numbers, pivoting on the diagonal. Gives the nonzero rows by their leading column."""
    rows = dict(zip(order, matrix))
    for column in order:
        pivot = rows[column]
        if not pivot[column]:
            del rows[column]
            continue
        for other, row in rows.items():
            if other != column and row[column]:
                rows[other] = _reduced(row * pivot[column] - row[column] * pivot)
    return rows
