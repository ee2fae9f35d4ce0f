"""The model matrix X (n, p), held as a block of columns for each term.

Every row is stored times the root of its weight, so that X′X is the weighted cross-product. A term with covariates
has working columns, which `centring` explains.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from emscli.data.observations import Observations
from emscli.formula.terms import Term
from emscli.linear.centring import Centring
from emscli.linear.levels import TermLevels
from emscli.linear.projection import Block


class ModelMatrix(TermLevels):
    """The columns of a model's terms, with the data's weights and covariates."""

    @cached_property
    def centring(self) -> Centring:
        """How the working columns differ from the user's."""
        return Centring({name: self.data.scales[name] for name in self.model.covariates})

    def revalued(self, data: Observations) -> ModelMatrix:
        """The matrix of data that have the same levels, and other weights or covariates."""
        matrix = ModelMatrix(self.model, data)
        matrix._groupings = self._groupings
        return matrix

    def block(self, term: Term, given: Collection[Term] = ()) -> Block:
        """A term's columns, less the lower products of its covariates that the given terms span."""
        levels = self.levels(term)
        if not term.covariates:
            return Block(levels.codes, self.data.root, levels.size)
        parts = self.centring.working_parts(term, given)
        values = np.sum([multiple * self.data.powers[part] for part, multiple in parts.items()], axis=0)
        return Block(levels.codes, values, levels.size)

    @cached_property
    def blocks(self) -> list[Block]:
        """The working columns of all terms."""
        return [self.block(term, self.model.all_terms) for term in self.model.all_terms]

    def spanning_blocks(self, terms: Collection[Term]) -> list[Block]:
        """Few columns that span what these terms span; for no term, one column of zeros.

        A covariate far from zero makes x*A nearly a multiple of A. Where that is so, its sums over coarser levels,
        which can be centred, are added, so that nothing rests on a small difference of large columns.
        """
        kept = self.spanning(terms)
        if not kept:
            rows = len(self.data.root)
            return [Block(np.zeros(rows, np.intp), np.zeros(rows), 1)]
        coarser = set()
        if self.centring.far:
            for term in set(self.centring.uncentred(terms)).intersection(kept):
                shared = [term.factors & other.factors for other in terms if not other.factors >= term.factors]
                coarser |= {(term.covariates, tuple(sorted(factors))) for factors in shared}
        sums = [Term.of(covariates, factors) for covariates, factors in sorted(coarser)]
        return [self.block(term, terms) for term in [*kept, *sums]]

    def span_key(self, terms: Collection[Term]) -> frozenset[Term]:
        """What two sets of terms share if `spanning_blocks` serves both alike."""
        return frozenset(terms if self.centring.far else self.spanning(terms))
