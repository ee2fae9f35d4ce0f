"""Minimising a deviance, −2 log L, by Newton steps within bounds.

The average information stands in for the Hessian (Gilmour, Thompson and Cullis, 1995). Far from the optimum it is
scaled towards the expected information. Near it, what the last steps have shown of the true Hessian is added by BFGS
updates. If progress is still slow, the observed Hessian is used.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from emscli import cores, progress
from emscli.arrays import Floats
from emscli.likelihood.parameters import Coordinates, Space, bordered

_AVERAGE_STEPS = 12
_NEAR = 1.0  # the predicted fall in the deviance, below which a step is short enough to learn the Hessian from
_SHORT = 0.01  # the predicted fall and the relative step, below which the information hardly changes
_REMEMBERED = 4
_SETTLED = 1e-12  # the predicted fall after which one more step ends the search
_SLIGHT = 1e-8  # a relative step that is then not worth taking
_CLEAN = 1e-9  # in `Point.noise`, below which the terms of the exact Hessian do not cancel
_SINGULAR = 1e-11  # in `Point.conditioning`
_MANY_ROWS = 3000  # from which the likelihood is nearly quadratic, and a step too costly to take for a seventh digit
_ROUNDING_PER_ROW = 1e-12  # in the deviance: a sum of many like terms errs to one side
_WORTH_SHARING = 100_000  # rows times parameters, from which the differences are shared among the cores


class Point(Protocol):
    """A likelihood at some parameters.

    Attributes:
        noise: The rounding error of the deviance.
        conditioning: How far the errors' covariance is from singular, from 0 to 1.
        size: The number of rows.
    """

    parameters: Floats
    deviance: float
    noise: float
    conditioning: float
    size: int

    @property
    def gradient(self) -> Floats: ...

    @property
    def information(self) -> Floats:
        """A positive semidefinite stand-in for the Hessian of the deviance."""

    @property
    def exact(self) -> Floats | None:
        """The Hessian itself, where it is cheap."""

    @property
    def radial(self) -> Floats | None:
        """The Hessian times the parameters, where it is known."""

    @property
    def visible(self) -> Floats:
        """For each parameter from zero up, the size below which it hardly matters."""

    def moved(self, parameters: Floats) -> Self | None:
        """The likelihood at other parameters, or None where it cannot be computed."""


P = TypeVar("P", bound=Point)


class Search(NamedTuple, Generic[P]):
    """The best point that a search found, and whether it is an optimum."""

    point: P
    converged: bool


def coordinates_at(point: Point, space: Space) -> Coordinates:
    return Coordinates(space, point.parameters, point.gradient, point.visible)


def minimize(point: P, space: Space, iterations: int = 120) -> Search[P]:
    """Descend from a point."""
    decrement, is_short, secants = np.inf, False, list[tuple[Floats, Floats]]()
    settled, slight = (_SETTLED, _SLIGHT) if point.size < _MANY_ROWS else (100 * _SETTLED, 100 * _SLIGHT)
    for iteration in range(iterations):
        progress.advance("Fitting", iteration)
        around = coordinates_at(point, space)
        if not is_short:
            information = point.information
        curvature = around.curvature(_updated(information, secants))
        if not secants:
            curvature = _towards_expected(curvature, around)
        if iteration >= _AVERAGE_STEPS and (observed := hessian(point, around, central=False)) is not None:
            free = around.free
            curvature[free] = curvature[:, free] = 0
            curvature[np.ix_(free, free)] = observed
        target = _target(around, curvature)
        decrement = float(around.slope @ (around.origin - target))
        length = float((np.abs(target - around.origin) / around.sizes).max())
        is_short = decrement < _SHORT and length < _SHORT
        if decrement < 1e-15 or (decrement < settled and length < slight):
            return Search(point, converged=True)
        better = _line_search(point, around, target, decrement)
        if better is None:
            break
        if better.conditioning < _SINGULAR:  # and the likelihood still rises
            return Search(better, converged=False)
        if decrement < max(_SETTLED, (100 * better.noise) ** 2):
            return Search(better, converged=True)
        if decrement < _NEAR:
            secants.append((better.parameters - point.parameters, better.gradient - point.gradient))
            del secants[:-_REMEMBERED]
        else:
            secants = []
        point = better
    return Search(point, converged=decrement < max(1e-6, 1000 * point.noise))


def best_of(searches: Sequence[Search[P]]) -> P | None:
    """The first optimum that no other search bettered, if there is one."""
    lowest = min((each.point.deviance + 100 * each.point.noise for each in searches), default=0) + 1e-6
    return next((each.point for each in searches if each.converged and each.point.deviance <= lowest), None)


def _updated(information: Floats, secants: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The information, made to fit some steps and the changes in the gradient over them."""
    for step, change in secants:
        predicted = information @ step
        expected, found = step @ predicted, step @ change
        if 0.05 * expected < found < 20 * expected:
            information = information + np.outer(change, change / found) - np.outer(predicted, predicted / expected)
    return information


def _towards_expected(average: Floats, around: Coordinates) -> Floats:
    """The average information, scaled towards the expected one, with which a balanced design needs a single step.

    For a mean square whose expectation is λ, the expected information is the average one plus the gradient over λ.
    """
    diagonal = average.diagonal()
    excess = np.divide(around.slope / around.sizes, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    scales = np.sqrt(np.where(around.space.is_scale, np.clip(1 + excess, 0.5, 2), 1))
    scaled: Floats = average * scales * scales[:, None]
    return scaled


def _reach(around: Coordinates) -> tuple[Floats, Floats]:
    """The bounds of one step. The quadratic model is poor far from the optimum, so a bound is met only from nearby."""
    here, lower, upper, space = around.origin, around.lower, around.upper, around.space
    is_large = space.is_scale & (here >= 0.2 * around.sizes)
    lower = np.where(is_large, np.maximum(lower, 0.05 * here), lower)
    if space.is_correlation.any():
        is_far = space.is_correlation & (np.minimum(here - lower, upper - here) >= 1e-4)
        lower, upper = (np.where(is_far, 0.1 * here + 0.9 * bound, bound) for bound in (lower, upper))
    return lower, upper


def _target(around: Coordinates, curvature: Floats) -> Floats:
    """The minimum of the quadratic model within reach, by fixing each coordinate as it meets a bound."""
    here, size, (lower, upper) = around.origin, around.sizes, _reach(around)
    slope, matrix = around.slope * size, curvature * size * size[:, None]
    matrix += np.diag(1e-11 * matrix.diagonal() + 1e-6 * np.abs(slope) + 1e-100)
    free = ~((here <= lower) & (slope >= 0) | (here >= upper) & (slope <= 0))
    target = here.copy()
    while free.any():
        step = np.zeros(len(here))
        remaining = slope + matrix @ ((target - here) / size)
        step[free] = -np.linalg.solve(matrix[free][:, free], remaining[free]) * size[free]
        ahead = target + step
        if ((ahead >= lower) & (ahead <= upper)).all():
            return ahead
        wall = np.where(step < 0, lower, upper)
        room = np.divide(wall - target, step, out=np.full(len(here), np.inf), where=step != 0)
        first = room.argmin()
        target += min(room[first], 1) * step
        target[first], free[first] = wall[first], False
    return np.clip(target, lower, upper)


def _line_search(point: P, around: Coordinates, target: Floats, decrement: float) -> P | None:
    # Near the optimum the gain is lost in rounding, and the gradient alone must be trusted.
    rounding = max(point.noise, _ROUNDING_PER_ROW * point.size)
    allowance = 10 * rounding if decrement < 1000 * rounding else 0
    for halvings in range(30):
        share = 0.5**halvings
        trial = point.moved(around.parameters(target + (1 - share) * (around.origin - target)))
        if trial and trial.deviance <= point.deviance - 0.1 * share * decrement + allowance:
            return trial
    return None


def hessian(point: Point, around: Coordinates, *, central: bool) -> Floats | None:
    """The observed Hessian of the deviance in the free coordinates, if it is positive definite."""
    free, diagonal = around.free, around.curvature(point.information).diagonal()
    spread = np.minimum(np.maximum(diagonal, 1e-300) ** -0.5, around.sizes)
    matrix: Floats | None
    if point.noise < _CLEAN and (exact := point.exact) is not None:
        matrix = around.jacobian[:, free].T @ exact @ around.jacobian[:, free]
    elif (matrix := _differenced(point, around, spread, central=central)) is None:
        return None
    matrix = matrix + around.bend[free][:, free]
    return matrix if np.linalg.eigvalsh(matrix * spread[free] * spread[free, None]).min(initial=1) > 1e-9 else None


def _differenced(point: Point, around: Coordinates, spread: Floats, *, central: bool) -> Floats | None:
    """Differences of the exact gradient, with a step that balances truncation against rounding.

    A step to one side is enough where the likelihood is nearly quadratic, or where the Hessian only steers.
    """
    here, free = around.origin, np.flatnonzero(around.free)
    room = np.minimum(here - around.lower, around.upper - here) / 2
    share = point.noise ** (1 / 3) if central else (100 * point.noise) ** (1 / 2)
    steps = np.minimum(spread * min(share, 0.01), room)
    # The last row follows from `radial`, without loss if its parameter is the best determined.
    radial = point.radial if around.free[-1] and np.argmax(here / spread) == len(here) - 1 else None
    moved = free if radial is None else free[:-1]

    def row(j: int) -> Floats:
        step = np.where(np.arange(len(here)) == j, steps[j], 0)
        ahead = point.moved(around.parameters(here + step))
        behind = point.moved(around.parameters(here - step)) if central else point
        if ahead is None or behind is None:
            return np.full(len(moved), np.nan)
        change: Floats = (ahead.gradient - behind.gradient) @ around.jacobian[:, moved]
        return change / float(2 * steps[j] if central else steps[j])

    is_long = point.size * len(moved) >= _WORTH_SHARING
    rows = cores.results_of([partial(row, j) for j in moved], "Standard errors", is_long=is_long)
    matrix = np.reshape(rows, (len(moved), len(moved)))
    if np.isnan(matrix).any():
        return None
    matrix = (matrix + matrix.T) / 2
    return matrix if radial is None else bordered(matrix, here[free], radial @ around.jacobian[:, free])


def covariance_at(point: Point, space: Space) -> Floats:
    """The covariance of the estimates, from the observed information.

    What lies on a bound is taken as known. Where the optimum is flat, all is NaN.
    """
    around = coordinates_at(point, space)
    observed = hessian(point, around, central=point.size < _MANY_ROWS)
    if observed is None:
        return np.full(around.jacobian.shape, np.nan)
    unit = np.sqrt(observed.diagonal())
    moves = around.jacobian[:, around.free] / unit
    covariance: Floats = 2 * moves @ np.linalg.solve(observed / unit / unit[:, None], moves.T)
    return covariance
