"""The values at which LS-means hold the covariates, and the rates at which those follow one of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats
from emscli.data.evaluate import Evaluator, reads_levels
from emscli.data.observations import Factor, Observations
from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.formula.model import Model
from emscli.words import listing

_SMALL_MOVE = 1e-4  # standard deviations; a central difference then has about eight digits


@dataclass(frozen=True)
class _Point:
    """One row of numbers."""

    values: Mapping[str, float]
    size: int = 1

    def numbers(self, name: str) -> Floats:
        return np.array([self.values[name]])

    def levels(self, name: str) -> Factor:
        raise InputError(f"--at cannot set a covariate that depends on the levels of {name}. Set it by its own name.")


@dataclass(frozen=True)
class Held:
    """`covariates` has a value for each of the model's; `shown` has those that the others follow from."""

    covariates: dict[str, float]
    shown: dict[str, float]


def held_values(model: Model, data: Observations, chosen: Mapping[str, float] | None = None) -> Held:
    """Each covariate at its mean or its chosen value, such that all belong to one point where they can.

    A column that stands bare, rescaled or in poly() is at its mean, and every expression of it is evaluated there. So
    is one of a covariate, such as I(log(x)^2) beside log(x). Any other covariate is at its own mean.

    Args:
        model: The fixed part.
        data: The rows of the fit.
        chosen: The values of --at, for covariates or for the columns inside them.
    """
    chosen, covariates = chosen or {}, model.covariates
    means = {**data.inner_means, **{name: data.covariate_mean(name) for name in covariates}}
    anchors = dict.fromkeys(chosen)
    for covariate in covariates.values():
        if covariate.is_linear or covariate.function == "poly":
            anchors |= dict.fromkeys(covariate.columns)
    shown: dict[str, float] = {}
    values: dict[str, float] = {}
    # The simplest come first, since others may be built on them.
    for name, covariate in sorted(covariates.items(), key=lambda item: item[1].size):
        inner = [each.name for each in covariate.walk() if each.name in values or each.name in chosen]
        follows = bool(inner or anchors.keys() & set(covariate.columns))
        if reads_levels(covariate) and not chosen.keys() & set(covariate.columns):
            follows = False  # levels have no mean
        if name in chosen or covariate.is_column or not follows:
            shown[name] = values[name] = chosen.get(name, means[name])
            continue
        point = {column: chosen.get(column, means.get(column, math.nan)) for column in covariate.columns}
        values[name] = _evaluate(covariate, data, point | values)
        if not inner or anchors.keys() & set(covariate.columns):
            shown |= point
    return Held({name: values[name] for name in covariates}, shown)


def trend_origin(model: Model, data: Observations, chosen: Mapping[str, float], along: str) -> float:
    """Where the slope along a covariate, or a column inside one, is taken: where LS-means hold it, else at its mean."""
    held = held_values(model, data, chosen)
    known = {**data.inner_means, **held.shown, **held.covariates, **chosen}
    if along not in known:
        raise InputError(f"In --trend, {along} has no mean to take the slope at. Give its value in --at.")
    return known[along]


def held_rates(model: Model, data: Observations, chosen: Mapping[str, float], along: str) -> dict[str, float]:
    """The derivative of each covariate at the point of `held_values`.

    Args:
        model: The fixed part.
        data: The rows of the fit.
        chosen: The values of --at, with one for `along`.
        along: The covariate, or the column inside some, that moves.

    Raises:
        InputError: If the model is flat there, or has no derivative.
    """
    units = np.array([data.scales[name].unit for name in model.covariates])

    def covariates_at(value: float) -> Floats:
        try:
            return np.array(list(held_values(model, data, {**chosen, along: value}).covariates.values()))
        except InputError:  # outside the domain of a logarithm, say
            return np.full(len(units), np.nan)

    centre = chosen[along]
    middle, step = covariates_at(centre), 1e3 * max(abs(centre), 1)
    # The scale of a column inside a covariate is not known, so the step shrinks until no covariate moves far.
    while step > 1e-14 * abs(centre) + 1e-40:
        below, above = covariates_at(centre - step), covariates_at(centre + step)
        if (np.abs(np.array([below, above]) - middle) <= _SMALL_MOVE * units).all():
            rates = (above - below) / ((centre + step) - (centre - step))
            if rates.any():
                return dict(zip(model.covariates, rates.tolist()))
            break
        step /= 4
    raise InputError(f"In --trend, the model has no slope at {along} = {centre:g}. Give another value in --at.")


def _evaluate(covariate: Expression, data: Observations, point: Mapping[str, float]) -> float:
    value = float(Evaluator(_Point(point), data.summaries, held=point).numbers(covariate)[0])
    if not math.isfinite(value):
        place = listing(f"{column} = {point[column]:g}" for column in covariate.columns)
        raise InputError(f"{covariate.name} is undefined at {place}. Give values that suit it in --at.")
    return value
