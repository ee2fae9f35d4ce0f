"""Where the search for the likelihood's maximum begins: at rough moments and, if need be, at other places too."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from emscli.arrays import Floats, Ints, totals
from emscli.data.partition import Partition
from emscli.errors import ConvergenceError, InputError
from emscli.formula.model import Model
from emscli.likelihood.algebra.ordering import TermColumns
from emscli.likelihood.gaussian import Gaussian
from emscli.likelihood.parameters import as_entries
from emscli.likelihood.random_terms import RandomPart
from emscli.linear.design import Design
from emscli.linear.projection import dense_width
from emscli.linear.squares import SumsOfSquares

_MOST_VARIED = 6  # terms that each get starts of their own
_DIRECTIONS = 4  # random starts for a model with a covariance matrix
_FEW_LEVELS = 10  # for each parameter of a covariance matrix


def first_start(model: Gaussian, whole: Design) -> Floats:
    """Rough moment estimates, from sweeping each term's means out of the residuals of the fixed part."""
    design = model.fixed
    data, fixed = design.data, SumsOfSquares(design, closed_forms=False)
    if not fixed.error_ss:
        raise InputError(
            "The response is constant, or the fixed terms fit it exactly, so no variance is left to estimate. Check it."
        )
    total, terms = fixed.error_ss / fixed.error_df, model.random.terms
    residuals: Floats = model.y[:, 0] - design.full.fitted(model.y[:, 0])
    spreads, swept = {}, list[tuple[Ints, float]]()
    for k in np.argsort([term.columns.width for term in terms], kind="stable"):
        columns = terms[k].columns
        spreads[k], residuals, df = _swept(columns, residuals)
        levels = Partition(columns.codes, columns.levels)  # their df include those of the terms that nest them
        swept = [*(each for each in swept if not levels.fixes(each[0])), (columns.codes, df)]
    used = max(sum(df for _, df in swept), model.rank)
    error = float(residuals @ residuals + data.within.sum()) / max(data.size - used, 1)
    if terms and dense_width([whole.levels(term).size for term in whole.spanning(whole.model.all_terms)]) < 400:
        error = _error_variance(whole, total)
    elif data.size - used < 1:
        error = 0.1 * total
    error = max(error, 1e-14 * total)
    variances = [_less_noise(spreads[k], error / term.leverage()) for k, term in enumerate(terms)]
    return np.concatenate([*variances, model.errors.start(residuals, error)])


def _swept(columns: TermColumns, residuals: Floats) -> tuple[Floats, Floats, float]:
    """The spread (s, s) of each level's least-squares effects, the residuals that they leave, and their df."""
    values, size = columns.values, columns.size
    products = (values[:, :, None] * values[:, None]).reshape(len(values), -1)
    grams = totals(columns.codes, products, columns.levels).reshape(-1, size, size)
    sums = totals(columns.codes, values * residuals[:, None], columns.levels)
    lengths = np.einsum("lii->l", grams) / size
    if size == 1:
        inverses = np.divide(1, grams, out=np.zeros(grams.shape), where=grams > 0)
    else:
        inverses = np.linalg.inv(grams + (1e-9 * lengths + 1e-100)[:, None, None] * np.eye(size))
    effects = np.einsum("lij,lj->li", inverses, sums)
    spread = sums.T @ effects / max(lengths.sum(), 1e-300)
    left = residuals - np.einsum("ni,ni->n", values, effects[columns.codes])
    return (spread + spread.T) / 2, left, float(np.vdot(inverses, grams))


def _error_variance(whole: Design, total: float) -> float:
    """The error mean square with every term as fixed, which may show that the likelihood has no maximum."""
    squares = SumsOfSquares(whole, closed_forms=False)
    if squares.error_df and not squares.error_ss:
        raise ConvergenceError(
            "The fit did not converge: the model fits the data exactly, so the likelihood has no maximum. "
            "Use --method anova, or check for repeated rows."
        )
    return squares.error_ss / squares.error_df if squares.error_df else 0.1 * total


def _less_noise(spread: Floats, noise: float) -> Floats:
    """The parameters of a covariance matrix, well inside its bounds, that would give means this spread."""
    values, vectors = np.linalg.eigh(spread) if len(spread) > 1 else (spread[0], np.ones((1, 1)))
    values = np.maximum(values - noise, 0.1 * (np.abs(values) + noise))
    return as_entries(vectors * values @ vectors.T)


def other_starts(model: Gaussian, start: Floats) -> Iterator[Floats]:
    """Further places to search from, where rival terms or few data may give the likelihood several maxima."""
    random, width = model.random, model.width
    yield from rival_starts(random, model.fixed.model, start)
    if width > 150 + 100 * len(random.matrix_spans) or len(model.y) > 1000:
        return
    errors, own = model.error_variance(start), start[random.count :]
    if random.terms and (width <= 40 or model.observations <= 60 + model.rank or has_few_levels(random)):
        pairs = zip(random.matrices(start), _mean_squares(random))
        total = errors + sum(np.trace(matrix) * square for matrix, square in pairs)
        for variances, share in other_variances(random, total):
            factor = max(share * total / errors, 1e-2)
            yield np.concatenate([variances, np.where(model.is_error[random.count :], factor * own, own)])
    if len(model.y) <= 400:
        yield from (np.concatenate([start[: random.count], other]) for other in model.errors.other_starts(own))


def rival_starts(random: RandomPart, fixed_part: Model, start: Floats) -> Iterator[Floats]:
    """A start for each of the terms that overlap in a stratum with no term of its own, as A*B and B*C do without B.

    Either may account for that stratum, and each way can be a maximum, however many data there are.
    """
    factors = {
        span.start: term.group.factors
        for term, span in zip(random.terms, random.spans)
        if term.size == 1 and not term.effects[0].term.covariates
    }
    fixed = [term.factors for term in fixed_part.all_terms if not term.covariates]
    rivals = set[int]()
    for first, second in combinations(factors, 2):
        shared = factors[first] & factors[second]
        if shared and shared not in factors.values() and not any(shared <= each for each in fixed):
            rivals |= {first, second}
    places = sorted(rivals)
    for winner in places[:_MOST_VARIED]:
        other = start.copy()
        other[places] = 0
        other[winner] = start[places].sum()
        yield other


def has_few_levels(random: RandomPart) -> bool:
    """Whether some covariance matrix rests on few levels for its parameters."""
    return any(term.size > 1 and term.columns.levels < _FEW_LEVELS * len(term.parameters) for term in random.terms)


def _mean_squares(random: RandomPart) -> list[float]:
    return [float(np.mean(term.columns.values**2)) or 1.0 for term in random.terms]


def other_variances(random: RandomPart, total: float) -> Iterator[tuple[Floats, float]]:
    """Parameters for the random terms, in multiples of a row's `total` variance, with the errors' multiple.

    The other maxima mostly lie where some variances are zero, or where a matrix has lost rank in another direction.
    """
    count, units = len(random.terms), [total / square for square in _mean_squares(random)]

    def spherical(shares: Floats) -> Floats:
        triples = zip(random.terms, shares, units)
        return np.concatenate([as_entries(np.eye(term.size)) * share * unit for term, share, unit in triples])

    yield spherical(np.zeros(count)), 1.0
    yield spherical(np.full(count, 3.0)), 0.01
    alone = np.eye(count)[: _MOST_VARIED if count > 1 else 0]
    yield from ((spherical(shares), 0.5) for shares in alone)
    yield from ((spherical(1 - shares), 0.05) for shares in alone)
    rng = np.random.default_rng(0)
    for k in range(_DIRECTIONS if random.matrix_spans else 0):
        roots = [rng.normal(size=(term.size, 1)) for term in random.terms]
        parts = [as_entries(root @ root.T) * unit / len(root) for root, unit in zip(roots, units)]
        yield np.concatenate(parts), 0.05 if k % 2 else 0.5
