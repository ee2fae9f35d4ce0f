"""Recognising complete layouts. If balanced too, their sums of squares follow from marginal means.

The cells of a complete layout form an array with an axis for each factor. A stratum, as in `strata`, has the
projection

    S = M₁ ⊗ M₂ ⊗ ...,   where Mᵢ = J/a for a factor outside it, I for one that nests another in it, else I − J/a,

and a is the factor's number of levels. S is applied by taking means along the axes, and is never formed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats, Ints
from emscli.linear.design import Design
from emscli.linear.strata import Layout, Stratum

_MOST_AXES = 29


def weigh_alike(root: Floats) -> bool:
    """Whether cells with these roots of weights (n,) are balanced, if they fill a layout."""
    return bool(root.max() - root.min() <= 1e-14 * root.max())


class CellGrid(NamedTuple):
    """Cells that fill a layout.

    Attributes:
        layout: The numbers of levels and of replicates.
        order: (n,) the cells, in the order of an array with an axis for each factor.
    """

    layout: Layout
    order: Ints

    @classmethod
    def find(cls, design: Design) -> CellGrid | None:
        """The grid, if the design has factors alone and no empty cell."""
        model, root = design.model, design.data.root
        if model.covariates or not 0 < len(model.factors) <= _MOST_AXES:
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
        return cls(Layout(model, levels, reps, design.data.size), np.argsort(place))

    def _array(self, y: Floats) -> Floats:
        """y with an axis for each factor, and then its own for the responses if it has one."""
        return y[self.order].reshape([*self.layout.levels.values(), *y.shape[1:]])

    def scores(self, y: Floats, strata: Iterable[Stratum]) -> Floats:
        """The effects of y, (n,) or (n, k), in these strata, scaled so that their squares add up to y′(ΣS)y."""
        array, model = self._array(y), self.layout.model
        parts = [y[:0]]
        for stratum in strata:
            effects = stratum_effects(array, model.factors, stratum, model.nesting(stratum))
            effects = effects.reshape([self.layout.cells(stratum), *y.shape[1:]])
            parts.append(effects * math.sqrt(len(y) / len(effects)))
        return np.concatenate(parts)

    def residuals(self, y: Floats) -> Floats:
        """What the model leaves of y, (n,) or (n, k). Projections on terms commute, so each is swept out once."""
        array, model = self._array(y), self.layout.model
        for term in model.all_terms:
            axes = tuple(axis for axis, factor in enumerate(model.factors) if factor not in term.factors)
            array = array - array.mean(axis=axes, keepdims=True)
        residuals = np.empty(y.shape)
        residuals[self.order] = array.reshape(y.shape)
        return residuals

    def contrasts(self, strata: Iterable[Stratum]) -> Floats:
        """(n, df) contrasts of the cell means that span these strata."""
        parts = [np.zeros((len(self.order), 0))]
        for stratum in strata:
            nesting, product = self.layout.model.nesting(stratum), np.ones((1, 1))
            for factor, size in self.layout.levels.items():
                if factor not in stratum:
                    own = np.ones((size, 1))
                elif factor in nesting:
                    own = np.eye(size)
                else:
                    own = np.eye(size, size - 1) - 1 / size
                # The Kronecker product, without the overhead of np.kron.
                product = (product[:, None, :, None] * own[:, None, :]).reshape(len(product) * size, -1)
            parts.append(product)
        return np.concatenate(parts, axis=1)[np.argsort(self.order)]


def stratum_effects(array: Floats, factors: Sequence[str], stratum: Stratum, nesting: Stratum) -> Floats:
    """The part of an array that lies in one stratum.

    Args:
        array: It has an axis for each factor. Any further axes are carried along.
        factors: Their names, in the order of the axes.
        stratum: The factors of the stratum.
        nesting: Those of them that nest others.

    Returns:
        The effects. The axes of the factors outside the stratum have length 1.
    """
    outside = tuple(axis for axis, factor in enumerate(factors) if factor not in stratum)
    effects: Floats = array.mean(axis=outside, keepdims=True)
    for axis, factor in enumerate(factors):
        if factor in stratum and factor not in nesting:
            effects = effects - effects.mean(axis=axis, keepdims=True)
    return effects
