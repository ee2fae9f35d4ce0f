"""Least squares under equalities and limits, against a trial of every set of limits that could bind."""

from itertools import combinations

import numpy as np
import pytest

from emscli.likelihood.algebra.equations import Equations
from emscli.likelihood.algebra.ordering import TermColumns
from emscli.likelihood.constraints import Constraints, RowLimits, constrain

ROWS, COLUMNS = 9, 4


def by_enumeration(x, y, null, limit, side):
    candidates = []
    for size in range(COLUMNS - len(null) + 1):
        for binding in map(list, combinations(np.flatnonzero(side), size)):
            held, values = np.vstack([null, x[binding]]), np.concatenate([np.zeros(len(null)), limit[binding]])
            system = np.block([[x.T @ x, held.T], [held, np.zeros((len(held), len(held)))]])
            coefficients = np.linalg.solve(system, np.concatenate([x.T @ y, values]))[:COLUMNS]
            if (side * (x @ coefficients - limit) > -1e-9).all():
                candidates.append(coefficients)
    return min(candidates, key=lambda coefficients: np.sum((y - x @ coefficients) ** 2))


@pytest.mark.parametrize("equalities", [0, 1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_the_nearest_fit_within_the_limits(seed, equalities):
    rng = np.random.default_rng(seed)
    x, y, null = rng.normal(size=(ROWS, COLUMNS)), 3 * rng.normal(size=ROWS), rng.normal(size=(equalities, COLUMNS))
    side = rng.choice([-1.0, 0.0, 1.0], ROWS, p=[0.4, 0.2, 0.4])
    limit = -side * rng.random(ROWS)  # so that zero is within them
    equations = Equations([TermColumns(np.zeros(ROWS, dtype=np.intp), x, 1, is_random=False)], ROWS)
    factor = equations.factor(equations.products(np.ones(ROWS)))
    constraints = Constraints(null, RowLimits(limit, side, 1e-10), np.zeros(ROWS))
    coefficients, _ = constrain(equations, factor, np.linalg.lstsq(x, y)[0], constraints)
    assert coefficients == pytest.approx(by_enumeration(x, y, null, limit, side), abs=1e-8)
