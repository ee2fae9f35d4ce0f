"""Recognising complete layouts. If balanced too, their sums of squares follow from marginal means."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Floats, Ints
from emscli.linear.design import Design
from emscli.linear.strata import Layout, Stratum


@dataclass(frozen=True)
class Grid:
    """Cells that fill a layout. `order` puts them in the order of an array with an axis for each factor."""

    layout: Layout
    order: Ints
    balanced: bool

    @classmethod
    def find(cls, design: Design) -> Grid | None:
        """The grid, if the design has factors alone and no empty cell. It is `balanced` if all cells weigh alike."""
        model, root = design.model, design.data.root
        if model.covariates or not 0 < len(model.factors) < 30:
            return None
        levels, place = {}, np.zeros(len(root), dtype=np.intp)
        for factor in model.factors:
            siblings = design.siblings(factor)
            levels[factor] = int(siblings[0])
            if (siblings != siblings[0]).any() or math.prod(levels.values()) > len(root):
                return None
            within_parent = design.grouping([*sorted(model.ancestors[factor]), factor]).codes % levels[factor]
            place = place * levels[factor] + within_parent
        if not math.prod(levels.values()) == design.grouping(model.factors).size == len(root):
            return None
        weight = float(root[0]) ** 2
        reps = round(weight) if abs(weight - round(weight)) < 1e-12 * weight else weight
        return cls(
            Layout(model, levels, reps, design.data.size),
            np.argsort(place),
            bool(root.max() - root.min() <= 1e-14 * root.max()),
        )

    def _array(self, y: Floats) -> Floats:
        return y[self.order].reshape(list(self.layout.levels.values()))

    def sum_of_squares(self, y: Floats, strata: Iterable[Stratum]) -> float:
        array, factors = self._array(y), self.layout.model.factors
        effects = (stratum_effects(array, factors, s, self.layout.model.nesting(s)) for s in strata)
        return sum(float(np.square(each).sum()) * y.size / each.size for each in effects)

    def contrasts(self, strata: Iterable[Stratum]) -> Floats:
        """Columns, with a row for each cell, that span these strata."""
        parts = [np.zeros((len(self.order), 0))]
        for stratum in strata:
            nesting, part = self.layout.model.nesting(stratum), np.ones((1, 1))
            for factor, size in self.layout.levels.items():
                own = np.eye(size) if factor in stratum else np.ones((size, 1))
                own = own[:, :-1] - 1 / size if factor in stratum - nesting else own
                part = (part[:, None, :, None] * own[:, None, :]).reshape(len(part) * size, -1)
            parts.append(part)
        return np.concatenate(parts, axis=1)[np.argsort(self.order)]

    def lack_of_fit(self, y: Floats) -> float:
        """What the model leaves of the cell means. Projections on terms commute, so each is swept out once."""
        residuals, model = self._array(y), self.layout.model
        for term in model.all_terms:
            axes = tuple(axis for axis, factor in enumerate(model.factors) if factor not in term.factors)
            residuals = residuals - residuals.mean(axis=axes, keepdims=True)
        return float(np.square(residuals).sum())


def stratum_effects(array: Floats, factors: Sequence[str], stratum: Stratum, nesting: Stratum) -> Floats:
    """The part of an array, with an axis for each factor, that lies in one stratum. Other axes shrink to length 1."""
    effects: Floats = array.mean(axis=tuple(axis for axis, f in enumerate(factors) if f not in stratum), keepdims=True)
    for axis, factor in enumerate(factors):
        if factor in stratum and factor not in nesting:
            effects = effects - effects.mean(axis=axis, keepdims=True)
    return effects
