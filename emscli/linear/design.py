"""A model on some data: the columns of its terms, and projections on them. It needs no response.

The model is E(y) = Xβ, with X (n, p) as in R-101. A function Lβ is estimable where LN = 0, for the null space N of X.

The arithmetic uses working columns XT, in which covariates are centred as far as the model allows. Their coefficients
are T⁻¹β, so a function L of the user's parameters is the function LT of the working ones. Everything that is printed
is about the user's.

`TermLevels` knows the rows of each column and `ModelMatrix` their values. `Ranks` judges which are independent.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from emscli.arrays import Floats, Matrix, PerResponse, assemble, dense
from emscli.formula.terms import Term
from emscli.linear.matrix import ModelMatrix
from emscli.linear.projection import Projection
from emscli.linear.rank import ProjectionCache, Ranks


class Design(ModelMatrix):
    """`Design(model, data)`: weighted least squares on any of the model's terms. All is computed when first needed."""

    def shift(self, given: Iterable[Term]) -> PerResponse:
        """What can be left off the response: its shift, if these terms span a constant."""
        return self.data.shift if any(not term.covariates for term in given) else 0.0

    def response(self, given: Iterable[Term]) -> Floats:
        """(n,) or (n, k): the weighted response, less what these terms let be left off."""
        data = self.data
        if any(not term.covariates for term in given):
            return data.y
        whole: Floats = data.y + np.multiply.outer(data.root, data.shift)
        return whole

    @cached_property
    def ranks(self) -> Ranks:
        """Where the ranks of this design's projections are decided."""
        return Ranks.of(self)

    def projection(self, terms: Collection[Term]) -> Projection:
        """The projection on the span of these terms. Its coefficients belong to no parameters in particular."""
        if self.ranks.row_lengths is None:
            return self.ranks.projection(terms)
        return self._weighted_projections.get(terms, self._weighted_projection)

    @cached_property
    def _weighted_projections(self) -> ProjectionCache:
        return ProjectionCache(self.ranks.matrix)

    def _weighted_projection(self, terms: Collection[Term]) -> Projection:
        blocks = self.spanning_blocks(terms)
        return Projection(blocks, guide=self.ranks.projection(terms) if len(blocks) > 1 else None)

    @cached_property
    def full(self) -> Projection:
        """The projection that has a coefficient for every working parameter."""
        if self.ranks.row_lengths is None:
            return self.ranks.full
        return Projection(self.blocks, guide=self.ranks.full)

    @cached_property
    def _corrections(self) -> tuple[Matrix, Matrix]:
        """T − I (p, p), and the same sums of the sizes of its parts."""
        rows, columns, values = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for term, host, multiple in self.centring.corrections(self.model.all_terms):
            parents = self.parents(host, term)
            rows.append(self.columns[host].start + np.arange(len(parents)))
            columns.append(self.columns[term].start + parents)
            values.append(np.full(len(parents), multiple))
        places, entries = (np.concatenate(rows), np.concatenate(columns)), np.concatenate(values)
        shape = self.width, self.width
        return assemble(*places, entries, shape), assemble(*places, np.abs(entries), shape)

    def to_working(self, functions: Floats) -> Floats:
        """LT (q, p): functions of the user's parameters, in rows, as functions of the working ones."""
        if not self.model.covariates:
            return functions
        corrections, _ = self._corrections
        return functions + dense(functions @ corrections)

    def to_user(self, coefficients: Floats) -> Floats:
        """Tb (p, k): working coefficients, in columns, as the user's. A sum that cancels is set to zero."""
        corrections, sizes = self._corrections
        user = coefficients + dense(corrections @ coefficients)
        user[np.abs(user) < 1e-12 * (np.abs(coefficients) + sizes @ np.abs(coefficients))] = 0
        return user

    def magnitudes(self, *, working: bool) -> Floats:
        """(p,) the typical size of an entry in each of the working columns, or of the user's: 1 for a factor."""
        blocks = self.blocks if working else [self.block(term) for term in self.model.all_terms]
        weight = self.data.root @ self.data.root
        sizes = [math.sqrt(block.sum_of_squares / weight) or 1.0 for block in blocks]
        return np.repeat(sizes, [block.width for block in blocks])

    @cached_property
    def null_space(self) -> Floats:
        """(p, p − rank) a basis of the working coefficients that the data cannot tell from zero."""
        return self.cleaned(self.ranks.full.null_space())

    @cached_property
    def user_null_space(self) -> Floats:
        """(p, p − rank) the same basis, as coefficients of the user's parameters."""
        return self.to_user(self.null_space) if self.model.covariates else self.null_space

    def stands_alone(self, term: Term) -> bool:
        """Whether each of a term's parameters is estimable."""
        return not self.user_null_space[self.columns[term]].any()

    def cleaned(self, basis: Floats) -> Floats:
        """Set to zero, in place, the rounding noise in working coefficients (p, k), and return them."""
        size = np.abs(basis) * self.magnitudes(working=True)[:, None]
        basis[size < 1e-9 * size.max(axis=0, initial=0)] = 0
        return basis
