"""Minimising −2 log L by Newton steps within bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emscli import progress
from emscli.arrays import Bools, Floats
from emscli.likelihood.equations import Equations, Solution

_AVERAGE_STEPS = 12
_MANY_ROWS = 3000


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats

    def interior(self, parameters: Floats) -> Bools:
        return (parameters > self.lower) & (parameters < self.upper)


def minimize(point: Solution, bounds: Bounds, iterations: int = 120) -> tuple[Solution, bool]:
    """The best point found, and whether it is an optimum.

    The average information serves as the Hessian while it makes quick progress; then the observed one takes over.
    """
    decrement = np.inf
    for iteration in range(iterations):
        progress.advance("Fitting", iteration)
        curvature = point.information()
        if iteration >= _AVERAGE_STEPS and (observed := hessian(point, bounds)) is not None:
            free = bounds.interior(point.parameters)
            curvature[free] = curvature[:, free] = 0
            curvature[np.ix_(free, free)] = observed
        target = _target(point, curvature, bounds)
        decrement = float(point.gradient @ (point.parameters - target))
        if decrement < 1e-17:
            return point, True
        better = _line_search(point, target, decrement)
        if better is None:
            break
        point = better
        if point.precision.conditioning < 1e-11:  # R is all but singular, and the likelihood still rises
            return point, False
        if decrement < max(1e-12, (100 * point.noise) ** 2):
            return point, True
    return point, decrement < max(1e-6, 1000 * point.noise)


def _sizes(point: Solution) -> Floats:
    """For each parameter, a change that would matter."""
    eq, parameters = point.equations, point.parameters
    own = point.precision.parameters
    visible = eq.error_variance(parameters) / eq.leverage
    return np.concatenate([parameters[: len(eq.random)] + visible, np.where(eq.residuals.is_variance, own, 1)])


def _target(point: Solution, curvature: Floats, bounds: Bounds) -> Floats:
    """The minimum of the quadratic model within bounds, by fixing each parameter as it meets one."""
    eq, here, size = point.equations, point.parameters, _sizes(point)
    # The model is poor far from the optimum: a variance falls by steps, and to zero only once it is small.
    is_variance = np.isinf(bounds.upper)
    small = np.concatenate(
        [here[: len(eq.random)] < 0.2 * size[: len(eq.random)], np.zeros(len(eq.residuals.names), bool)]
    )
    near = np.minimum(here - bounds.lower, bounds.upper - here) < 1e-4
    gradual = np.where(is_variance, ~small, ~near)
    lower = np.where(
        gradual,
        np.maximum(bounds.lower, np.where(is_variance, 0.05 * here, 0.1 * here + 0.9 * bounds.lower)),
        bounds.lower,
    )
    upper = np.where(gradual & ~is_variance, 0.1 * here + 0.9 * bounds.upper, bounds.upper)
    slope, matrix = point.gradient * size, curvature * size * size[:, None]
    matrix += np.diag(1e-11 * matrix.diagonal() + 1e-6 * np.abs(slope) + 1e-100)
    free = ~((here <= lower) & (slope > 0) | (here >= upper) & (slope < 0))
    target = here.copy()
    while free.any():
        step = np.zeros(len(here))
        remaining = slope + matrix @ ((target - here) / size)
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], remaining[free]) * size[free]
        wall = np.where(step < 0, lower, upper)
        room = np.divide(wall - target, step, out=np.full(len(here), np.inf), where=step != 0)
        first = room.argmin()
        if room[first] >= 1:
            return np.clip(target + step, lower, upper)
        target += room[first] * step
        target[first], free[first] = wall[first], False
    return np.clip(target, lower, upper)


def _line_search(point: Solution, target: Floats, decrement: float) -> Solution | None:
    for halvings in range(30):
        share = 0.5**halvings
        trial = point.equations.at(point.parameters + share * (target - point.parameters) if halvings else target)
        # Near the optimum the gain is lost in rounding, and the gradient alone must be trusted.
        allowance = 10 * point.noise if decrement < 1000 * point.noise else 0
        if trial and trial.deviance <= point.deviance - 0.1 * share * decrement + allowance:
            return trial
    return None


def hessian(point: Solution, bounds: Bounds) -> Floats | None:
    """The observed Hessian of −2 log L in the parameters off their bounds, if it is positive definite.

    It is a difference of the exact gradient, with a step that balances truncation against rounding. With many
    rows the likelihood is so nearly quadratic that a step to one side is enough.
    """
    here, free = point.parameters, bounds.interior(point.parameters)
    sides = (1, -1) if len(point.equations.y) < _MANY_ROWS else (1,)
    spread = np.minimum(np.maximum(point.information().diagonal(), 1e-300) ** -0.5, _sizes(point))
    room = np.minimum(here - bounds.lower, bounds.upper - here) / 2
    steps = np.minimum(spread * min(point.noise ** (1 / (1 + len(sides))), 0.01), room)
    rows: list[Floats] = []
    for j in np.flatnonzero(free):
        progress.advance("Standard errors", len(rows), int(free.sum()))
        step = steps[j] * (np.arange(len(here)) == j)
        slopes = [side.gradient[free] for sign in sides if (side := point.equations.at(here + sign * step))]
        if len(slopes) < len(sides):
            return None
        rows.append((slopes[0] - [*slopes, point.gradient[free]][1]) / (len(sides) * steps[j]))
    matrix = np.array(rows).reshape(len(rows), len(rows))
    matrix = (matrix + matrix.T) / 2
    return matrix if np.linalg.eigvalsh(matrix * spread[free] * spread[free, None]).min(initial=1) > 1e-9 else None


def inseparable(equations: Equations) -> Bools:
    """The parameters in one combination that no response could reveal. All false if the model is identified."""
    residuals, rng = equations.residuals, np.random.default_rng(0)
    rows = len(equations.y)
    variances = [1 / (np.mean(block.values**2) or 1) for block in equations.random]
    neutral = np.concatenate([variances, np.where(residuals.is_variance, 1, 0.4)])
    point = equations.at(neutral)
    if point is None:
        return np.zeros(len(neutral), dtype=bool)
    probes = 1 if rows > 100 * len(neutral) + 2000 else 2 + min(len(neutral) // 2, 25)
    information = np.sum([point.information(rng.normal(size=rows)) for _ in range(probes)], axis=0)
    size = information.diagonal() * neutral**2
    if size.min() < 1e-18:
        return np.equal(np.arange(len(size)), int(size.argmin()))
    unit = np.sqrt(information.diagonal())
    values, vectors = np.linalg.eigh(information / unit / unit[:, None])
    flagged: Bools = (np.abs(vectors[:, 0]) > 1e-4) & (values[0] < 1e-11)
    return flagged
