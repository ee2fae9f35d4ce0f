"""The random part of a model: for each term, levels, s columns of values, and a covariance matrix G (s, s).

The levels of a term are independent, and so are the terms. A variance component has s = 1.

A free G fits the same whatever basis its effects are written in. So the arithmetic uses *working* effects, whose
columns are centred, orthogonal and of one size, and no covariate's origin or unit can harm a fit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, totals
from emscli.errors import InputError
from emscli.formula.slopes import brackets
from emscli.formula.terms import Term
from emscli.likelihood.algebra.ordering import TermColumns
from emscli.likelihood.parameters import Parameter, as_matrix, by_entries, congruence, entry_places, spectrum
from emscli.linear.design import Design
from emscli.words import listing

_DEPENDENT = 1e-7  # the share of an effect's length that the earlier effects must leave
_FEWER = "Left of a bar, a column with any text in it is a factor. For one variance over its levels write (1|g:A)."


class RandomEffect(NamedTuple):
    """One column of values: the covariates of `term`, times a number for the level of each factor in `coding`.

    `label` is Intercept, x or A[level], and `name` is its row among the components.
    """

    term: Term
    name: str
    label: str
    coding: Mapping[str, Floats]

    def coded(self, codes: Mapping[str, Ints]) -> Floats | float:
        """The factors' part of the values, for rows with these codes."""
        values: Floats | float = 1.0
        for factor, numbers in self.coding.items():
            values = values * numbers[codes[factor]]
        return values


class RandomTerm(NamedTuple):
    """Effects that covary within each level of `group`. `basis` (s, s) takes the working effects to the user's."""

    group: Term
    effects: Sequence[RandomEffect]
    columns: TermColumns
    basis: Floats

    @property
    def size(self) -> int:
        return len(self.effects)

    @property
    def parameters(self) -> list[Parameter]:
        variances = [Parameter(effect.name, "variance", lower=0) for effect in self.effects]
        pairs = list(zip(*entry_places(self.size)))[self.size :]
        names = [f"the covariance of {self.effects[j].name} with {self.effects[i].name}" for i, j in pairs]
        return [*variances, *(Parameter(name, "covariance") for name in names)]

    def leverage(self, weights: Floats | float = 1.0) -> float:
        """What a unit of this variance weighs in one level, against a unit of the errors'."""
        return float(np.sum(weights * np.square(self.columns.values).T)) / self.columns.width or 1.0


def random_terms(whole: Design) -> list[RandomTerm]:
    """The random terms of a design, with the model's terms that covary joined into one."""
    together = {term: bracket for bracket in brackets(whole.model.random_terms) for term in bracket}
    found = []
    for term in whole.model.random_terms:
        if term.slope is None or not term.slope.covaries:
            group = term.slope.group if term.slope else term
            found += [_scalar(whole, group, effect) for effect in _effects(whole, term)]
        elif term is together[term][0]:
            effects = [effect for member in together[term] for effect in _effects(whole, member)]
            count = len(effects) * (len(effects) + 1) // 2
            limits.require(count, limits.COVARIANCE_PARAMETERS, f"{term.slope.bracket} has {{}} parameters", _FEWER)
            group = term.slope.group
            found.append(_correlated(whole, group, effects) if len(effects) > 1 else _scalar(whole, group, effects[0]))
    return found


def _effects(whole: Design, term: Term) -> Iterator[RandomEffect]:
    if term.slope is None:
        yield RandomEffect(term, term.name, "*".join(term.covariates) or "Intercept", {})
        return
    group = term.slope.group
    factors = {name: whole.data.factors[name] for name in whole.model.factors if name in term.factors - group.factors}
    count = math.prod(len(factor.labels) for factor in factors.values())
    limits.require(count, limits.COVARIANCE_PARAMETERS, f"{term} has {{}} effects in {term.slope.bracket}", _FEWER)
    choices = []
    for name, factor in factors.items():
        coding = np.eye(len(factor.labels))
        if name in term.slope.contrasted:
            if len(coding) == 1:
                raise InputError(f"{name} has one level, so it has no effect to vary with {group}. Leave it out.")
            coding = coding[:-1] - coding[-1]
        choices.append([(f"{name}[{label}]", numbers) for label, numbers in zip(factor.labels, coding)])
    for choice in product(*choices):
        label = "*".join([*term.covariates, *(level for level, _ in choice)])
        codings = {name: numbers for name, (_, numbers) in zip(factors, choice)}
        yield RandomEffect(term, f"{label}*{group}" if label else group.name, label or "Intercept", codings)


def _values(whole: Design, effect: RandomEffect, others: Sequence[RandomEffect] = ()) -> Floats:
    """An effect's column, less what centring takes out and the `others` span."""
    alike = [other for other in others if _same_coding(effect, other)]
    given = [Term.of(other.term.covariates, ()) for other in alike]
    codes = {name: whole.data.factors[name].codes for name in effect.coding}
    return whole.block(Term.of(effect.term.covariates, ()), given).values * effect.coded(codes)


def _same_coding(first: RandomEffect, second: RandomEffect) -> bool:
    if first.coding.keys() != second.coding.keys():
        return False
    return all(np.array_equal(numbers, second.coding[factor]) for factor, numbers in first.coding.items())


def _scalar(whole: Design, group: Term, effect: RandomEffect) -> RandomTerm:
    levels = whole.levels(group)
    columns = TermColumns(levels.codes, _values(whole, effect)[:, None], levels.size, is_random=True)
    return RandomTerm(group, [effect], columns, np.ones((1, 1)))


def _correlated(whole: Design, group: Term, effects: Sequence[RandomEffect]) -> RandomTerm:
    centred = np.column_stack([_values(whole, effect, effects) for effect in effects])
    axes, triangle = np.linalg.qr(centred)
    left = np.zeros(len(effects))
    left[: len(triangle)] = np.abs(triangle.diagonal())
    if len(lost := np.flatnonzero(left <= _DEPENDENT * np.linalg.norm(centred, axis=0))):
        effect = effects[lost[0]]
        others = listing(other.name for other in effects[: lost[0]]) if lost[0] else "zero"
        raise InputError(
            f"The data cannot tell {effect.name} apart from {others}: {effect.label} does not vary on its own. "
            "Leave it out of the random term."
        )
    length = float(np.linalg.norm(whole.data.root))
    users = axes.T @ np.column_stack([_values(whole, effect) for effect in effects]) / length
    levels = whole.levels(group)
    columns = TermColumns(levels.codes, axes * length, levels.size, is_random=True)
    return RandomTerm(group, effects, columns, np.linalg.inv(users))


class RandomPart:
    """Some random terms. Their parameters, in the working basis, come first among a likelihood's."""

    def __init__(self, terms: Sequence[RandomTerm]) -> None:
        self.terms = terms
        self.parameters: list[Parameter] = []
        self.spans: list[slice] = []  # of each term's parameters
        self.columns: list[slice] = []
        width = 0
        for term in terms:
            own = term.parameters
            self.spans.append(slice(len(self.parameters), len(self.parameters) + len(own)))
            self.columns.append(slice(width, width + term.columns.width))
            self.parameters += own
            width += term.columns.width
        self.count, self.width = len(self.parameters), width
        self.matrix_spans = [span for term, span in zip(terms, self.spans) if term.size > 1]

    def for_each_parameter(self, by_term: Sequence[float]) -> Floats:
        return np.repeat(np.array(by_term, dtype=float), [span.stop - span.start for span in self.spans])

    def matrices(self, parameters: Floats) -> list[Floats]:
        """Each term's G."""
        return [as_matrix(parameters[span]) for span in self.spans]

    def roots(self, parameters: Floats) -> list[Floats]:
        """A Λ with ΛΛ′ = G, for each term."""
        roots = []
        for term, span in zip(self.terms, self.spans):
            if term.size == 1:
                roots.append(np.sqrt(parameters[span, None]))
            else:
                values, vectors = spectrum(as_matrix(parameters[span]))
                roots.append(vectors * np.sqrt(values))
        return roots

    def by_level(self, columns: Floats) -> list[Floats]:
        """Each term's rows of some columns (width, k), as (levels, s, k)."""
        pairs = zip(self.terms, self.columns)
        return [columns[span].reshape(term.columns.levels, term.size, columns.shape[1]) for term, span in pairs]

    def gradient(self, traces: Sequence[Floats], left: Floats, right: Floats) -> Floats:
        """The derivative in the parameters, if that in each G is its trace less Σ left right′ over the levels."""
        parts: list[Floats] = [np.zeros(0)]
        for trace, first, second in zip(traces, self.by_level(left), self.by_level(right)):
            derivative = trace - first[:, :, 0].T @ second[:, :, 0]
            parts.append(derivative[0] if len(derivative) == 1 else by_entries(derivative))
        return np.concatenate(parts)

    def pair_traces(self, products: Floats) -> Floats:
        """tr M(∂G/∂θᵢ)M(∂G/∂θⱼ) for each pair of parameters, where M (width, width) is symmetric."""
        traces = np.empty((self.count, self.count))
        for (i, first), (j, second) in product(enumerate(self.terms), repeat=2):
            block = products[self.columns[i], self.columns[j]]
            block = block.reshape(first.columns.levels, first.size, second.columns.levels, second.size)
            by_effects = np.einsum("lamc,lbmd->cdab", block, block)
            traces[self.spans[i], self.spans[j]] = by_entries(by_entries(by_effects).transpose(1, 2, 0))
        return traces

    def variates(self, scores: Floats) -> Iterator[Floats]:
        """Z (∂G/∂θ) times some scores (width, k), as (n, k) for each parameter θ."""
        for term, own in zip(self.terms, self.by_level(scores)):
            spread, values = own.take(term.columns.codes, axis=0), term.columns.values
            for i, j in zip(*entry_places(term.size)):
                variate = values[:, i, None] * spread[:, j]
                yield variate if i == j else variate + values[:, j, None] * spread[:, i]

    def inner(self, columns: Floats) -> Floats:
        """Z′ times some columns (n, k)."""
        sums: list[Floats] = [np.zeros((0, columns.shape[1]))]
        for each in (term.columns for term in self.terms):
            products = (each.values[:, :, None] * columns[:, None]).reshape(len(columns), -1)
            sums.append(totals(each.codes, products, each.levels).reshape(each.width, -1))
        return np.vstack(sums)

    def lies_within(self, other: RandomPart, rows: int) -> bool:
        """Whether each ZGZ′ of these terms is one of the other's too, judged by its product with random vectors."""
        if not self.terms or not other.terms:
            return not self.terms
        probes = np.random.default_rng(0).normal(size=(rows, 2 + 2 * other.count // rows))
        own, others = (
            np.column_stack([variate.ravel() for variate in part.variates(part.inner(probes))])
            for part in (self, other)
        )
        others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        gaps = own - others @ np.linalg.lstsq(others, own)[0]
        return bool((np.linalg.norm(gaps, axis=0) <= 1e-8 * np.linalg.norm(own, axis=0)).all())

    def as_working(self, whole: Design, coefficients: Floats) -> Floats:
        """Functions (k, columns) of the levels of the model's random terms, as (width, k) on the working effects."""
        ends = np.cumsum([whole.levels(term).size for term in whole.model.random_terms])
        own = dict(zip(whole.model.random_terms, np.split(coefficients.T, ends[:-1])))
        parts = []
        for term in self.terms:
            by_effect = []
            for effect in term.effects:
                first = whole.levels(effect.term).first
                coded = effect.coded({name: whole.data.factors[name].codes[first] for name in effect.coding})
                by_effect.append(totals(term.columns.codes[first], (own[effect.term].T * coded).T, term.columns.levels))
            parts.append((term.basis.T @ np.stack(by_effect, axis=1)).reshape(term.columns.width, -1))
        return np.vstack(parts)

    @cached_property
    def _to_user(self) -> list[tuple[slice, Floats]]:
        return [(span, congruence(term.basis)) for term, span in zip(self.terms, self.spans) if term.size > 1]

    def to_user(self, working: Floats) -> Floats:
        """Parameters, or an array with a row for each, in the user's basis. Rows beyond the random part's are kept."""
        user = working.copy()
        for span, matrix in self._to_user:
            user[span] = matrix @ working[span]
        return user
