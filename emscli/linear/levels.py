"""The levels of a model's terms in some data: which row lies in which column of X.

X is R-101's overparameterized matrix. It has a column for each level of each term that occurs, so an empty cell has
none. Throughout this package, n counts the rows of the data, which are usually cells, and p counts the columns of X.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from emscli.arrays import Ints
from emscli.data.observations import Observations
from emscli.data.partition import Partition
from emscli.formula.model import Model
from emscli.formula.terms import Term

_WORTH_ASKING_THE_DATA = 1000  # columns


class TermLevels:
    """The terms of `model` on the factors of `data`. Weights, covariates and responses play no part."""

    def __init__(self, model: Model, data: Observations) -> None:
        self.model = model
        self.data = data
        self._groupings: dict[tuple[str, ...], Partition] = {}
        self._siblings: dict[str, Ints] = {}

    def grouping(self, factors: Sequence[str] | frozenset[str]) -> Partition:
        """The combinations of these factors, the last running fastest; for a set, in the data's order of factors."""
        if isinstance(factors, frozenset):
            key = tuple(factor for factor in self.data.factors if factor in factors)
        else:
            key = tuple(factors)
        if key not in self._groupings:
            self._groupings[key] = self.data.grouping(key)
        return self._groupings[key]

    def levels(self, term: Term) -> Partition:
        """A term's columns, in SAS's order: the nesting factors run slowest."""
        return self.grouping(term.nested + term.crossed)

    def labels(self, term: Term) -> list[str]:
        """The levels of a term's columns, in the order of its spelling."""
        return self.labels_at(term.crossed + term.nested, self.levels(term).first)

    def labels_at(self, factors: Iterable[str], rows: Ints, joint: str = " ") -> list[str]:
        """For each of the rows, its levels of these factors, with `joint` between them."""
        columns = []
        for name in factors:
            factor = self.data.factors[name]
            columns.append([factor.labels[code] for code in factor.codes[rows].tolist()])
        if not columns:
            return [""] * len(rows)
        return [joint.join(levels) for levels in zip(*columns)]

    @cached_property
    def parameters(self) -> list[str]:
        """The names of the p columns, as in `A*B 1 2`."""
        return [f"{term} {label}".rstrip() for term in self.model.all_terms for label in self.labels(term)]

    @cached_property
    def columns(self) -> dict[Term, slice]:
        """Where each term's parameters lie among all. A polynomial is here in its parts."""
        ends = np.cumsum(self.widths(self.model.all_terms)).tolist()
        return {term: slice(start, end) for term, start, end in zip(self.model.all_terms, [0, *ends], ends)}

    @cached_property
    def width(self) -> int:
        """p, the number of columns."""
        return sum(self.widths(self.model.all_terms))

    def widths(self, terms: Iterable[Term]) -> list[int]:
        """The number of columns of each of these terms."""
        return [self.levels(term).size for term in terms]

    def columns_of(self, terms: Iterable[Term]) -> Ints:
        """The places of these terms' columns among all."""
        spans = [self.columns[term] for term in terms]
        return np.array([column for span in spans for column in range(span.start, span.stop)], dtype=np.intp)

    def parents(self, term: Term, outer: Term) -> Ints:
        """For each column of a term, the column of the outer term in whose level it lies."""
        return self.levels(outer).codes[self.levels(term).first]

    def siblings(self, factor: str) -> Ints:
        """(n,) how many levels the factor has within each row's levels of the factors that nest it."""
        if factor not in self._siblings:
            outer = self.model.ancestors[factor]
            parents, own = self.grouping(outer), self.grouping(outer | {factor})
            self._siblings[factor] = np.bincount(parents.codes[own.first])[parents.codes]
        return self._siblings[factor]

    def spanning(self, terms: Iterable[Term]) -> list[Term]:
        """Those of the terms that no other of them spans, in an order that does not depend on the given one."""
        left = sorted(terms, key=lambda term: (-len(term.factors), term.name))
        kept: list[Term] = []
        while left:
            kept.append(left[0])
            left = [term for term in left if not kept[-1].spans(term)]
        if sum(self.widths(kept)) <= _WORTH_ASKING_THE_DATA:
            return kept
        # The data may nest in the widest term some that the model crosses with it.
        widest = max(kept, key=lambda term: self.levels(term).size)
        alike = [term for term in kept if term is not widest and term.monomial == widest.monomial]
        inside = [term for term in alike if self.levels(widest).refines(self.levels(term))]
        return [term for term in kept if term not in inside]
