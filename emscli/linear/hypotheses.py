"""The estimable functions of R-101: the general form, and each term's hypothesis of Types I to IV.

Lβ is estimable if LN = 0, where N (p, p − rank) spans the null space of X. For one term, part X into X₁, its own
columns; X₀, those that it is adjusted for; and X₂, the rest. Part L (df, p) and N likewise. Then L₀ = 0, and L₁ spans
the rows of X₁′(I − P₀)X₁, where P₀ projects on X₀. The types differ in X₀ and in how L₂ is chosen:

    I, II   L₂ is that of the reduction, X₁′(I − P₀)X₂, and so depends on the counts.
    III     L₂ is the shortest solution of L₂N₂ = −L₁N₁.
    IV      L₂ is the solution that `type4` picks.
"""

from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, assemble, dense
from emscli.formula.terms import Term
from emscli.linear.centring import too_far
from emscli.linear.cholesky import NOISE, Cholesky, echelon
from emscli.linear.design import Design
from emscli.linear.projection import Block
from emscli.linear.rank import Ranks
from emscli.linear.type4 import share_evenly


class Hypothesis(NamedTuple):
    """Lβ = 0 on the user's parameters. Row k has 1 in column `leading[k]`, which names its symbol."""

    rows: Floats
    leading: Ints
    unique: bool = True


def general_form(design: Design) -> Hypothesis:
    """The Hermite form of X′X: every estimable function is a combination of its rows."""
    size = design.magnitudes(working=False)
    leading, rows = echelon(design.user_null_space * size[:, None])
    return Hypothesis(rows * size / size[leading, None], leading)


def hypothesis(design: Design, term: Term, ss_type: int) -> Hypothesis:
    """The functions that a term's sum of squares tests.

    The parts of a polynomial are taken in turn: each is adjusted for the earlier ones, and the later ones count among
    the terms that contain it. Type IV, which shares coefficients among cells, takes each degree by itself.
    """
    model, found = design.model, []
    for k, piece in enumerate(term.pieces):
        given = (*model.adjusted_for(term, ss_type), *term.pieces[:k])
        containing = (*term.pieces[k + 1 :], *model.containing(term))
        if ss_type == 4 and term.parts:
            containing = tuple(other for other in containing if other.contains(piece))
            given = tuple(other for other in model.all_terms if other is not piece and other not in containing)
        found.append(_functions(design, piece, ss_type, given, containing))
    if len(found) == 1:
        return found[0]
    rows, leading = np.concatenate([each.rows for each in found]), np.concatenate([each.leading for each in found])
    # Clearing each leading column from the other rows keeps the span, and gives each symbol its own parameter.
    return Hypothesis(np.linalg.solve(rows[:, leading], rows), leading, all(each.unique for each in found))


def _functions(
    design: Design, term: Term, ss_type: int, given: tuple[Term, ...], containing: tuple[Term, ...]
) -> Hypothesis:
    leading, own = _own_part(design, term, given)
    cure = f"Choose --type 1 or 2. {limits.MISTAKEN_FACTOR}"
    limits.require(len(own) * design.width, limits.DENSE_ENTRIES, f"The functions of {term} need {{}} numbers", cure)
    rows, unique = np.zeros((len(own), design.width)), True
    rows[:, design.columns[term]] = own
    if len(own) and (ss_type == 1 or (ss_type == 2 and containing)):
        _follow_reduction(design, term, given, leading, rows)
    elif len(own) and containing:
        null, outer = design.user_null_space, design.columns_of(containing)
        # Estimability asks that L₂N₂ = −L₁N₁.
        inner, null = null[design.columns[term]], null[outer]
        involved = null.any(axis=0)
        null = null[:, involved]
        size = np.maximum(null.max(axis=0), -null.min(axis=0))
        needed, null = -own @ inner[:, involved] / size, null / size
        if ss_type == 3:
            rows[:, outer] = _shortest(null, needed)
        else:
            rows[:, outer], unique = share_evenly(design, term, containing, own, null, needed)
        rows[np.abs(rows) < NOISE / 100] = 0
    return Hypothesis(rows, design.columns[term].start + leading, unique)


def _shortest(null: Floats, needed: Floats) -> Floats:
    """The shortest rows L₂ with L₂N₂ as needed: those orthogonal to the functions of the containing terms."""
    places = null.nonzero()
    matrix = assemble(places[0], places[1], null[places], (null.shape[0], null.shape[1]))
    if null.shape[0] >= null.shape[1]:
        return dense(matrix @ Cholesky(dense(matrix.T @ matrix)).solve(needed.T)).T
    # N₂ is wide, so the smaller problem is to take any solution and remove what N₂ does not see.
    factor = Cholesky(dense(matrix @ matrix.T))
    solution, unseen = factor.solve(matrix @ needed.T), np.linalg.qr(factor.null_space())[0]
    solution -= unseen @ (unseen.T @ solution)
    return solution.T


def _own_part(design: Design, term: Term, given: tuple[Term, ...]) -> tuple[Ints, Floats]:
    """What the term's own coefficients can be: the leading columns (df,) and the echelon rows (df, levels)."""
    width = design.levels(term).size
    limits.require(width, limits.DENSE_COLUMNS, f"The functions of {term} have {{}} levels to compare")
    if term.covariates and design.stands_alone(term):
        return np.arange(width), np.eye(width)
    ranks = design.ranks
    factor = _adjusted_products(ranks, term, given)
    if ranks.near_zero:
        df = ranks.projection((*given, term)).rank - ranks.projection(given).rank
        if factor.rank != df:
            # A far covariate's slopes all but span the term. Which contrasts exist does not depend on how far it is.
            factor = _adjusted_products(ranks.near_zero, term, given)
        if factor.rank != df:
            raise too_far(term)
    return echelon(factor.null_space())


def _adjusted_products(ranks: Ranks, term: Term, given: tuple[Term, ...]) -> Cholesky:
    """The factor of X₁′(I − P₀)X₁."""
    block = ranks.matrix.block(term, given)
    return Cholesky(np.diag(block.lengths) - ranks.projection(given).gram(block), block.lengths)


def _follow_reduction(design: Design, term: Term, given: tuple[Term, ...], leading: Ints, rows: Floats) -> None:
    """Fill in the other terms' coefficients in the rows of the forward Doolittle, X₁′(I − P₀)X."""
    block = design.block(term, given)
    limits.require(len(block.codes) * len(leading), limits.DENSE_ENTRIES, f"The functions of {term} need {{}} numbers")
    columns = block.times(np.eye(block.width)[:, leading])
    residuals = columns - design.projection(given).fitted(columns)
    weights = np.linalg.solve(residuals.T @ residuals, residuals.T).T
    for other in design.model.all_terms:
        if other is not term and other not in given:
            block = design.block(other, given)
            products = block.inner(weights)
            bound = Block(block.codes, np.abs(block.values), block.width).inner(np.abs(weights).max(axis=1))
            rows[:, design.columns[other]] = np.where(np.abs(products) < 1e-12 * bound[:, None], 0, products).T
