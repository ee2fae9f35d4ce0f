"""The fit of a generalized mixed model, by maximum likelihood over the variances and the fixed effects together.

The fit without random terms comes first. It gives the start, and shows any separation: rows that the fixed effects
can predict perfectly have the likelihood 1 whatever the random effects are, so they are set aside.

Standard errors come from the observed information of all parameters together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from emscli import limits
from emscli.arrays import Floats
from emscli.errors import ConvergenceError, InputError
from emscli.formula.model import Model
from emscli.formula.terms import Term
from emscli.likelihood.algebra.equations import Equations
from emscli.likelihood.constraints import basis_of
from emscli.likelihood.families import Binomial
from emscli.likelihood.generalized import NO_FIT, FixedFit, FixedPart, GeneralizedFit
from emscli.likelihood.identify import Cures, dependent, in_users_terms, neutral_variances, unidentified
from emscli.likelihood.laplace import Expansion, Laplace
from emscli.likelihood.optimize import Search, best_of, covariance_at, minimize
from emscli.likelihood.random_terms import RandomPart, random_terms
from emscli.likelihood.response import Derivatives, Response
from emscli.likelihood.starts import has_few_levels, other_variances, rival_starts
from emscli.likelihood.variances import Predicted, Variances, predicted
from emscli.linear.cholesky import Cholesky
from emscli.linear.design import Design
from emscli.linear.fit import Sampling

_FEW_ROWS = 400  # up to which the search has several starts


class _Integrated:
    """A fixed part with the random terms integrated out. Its effects are those of `fixed` plus `directions` γ."""

    def __init__(self, fixed: FixedFit, random: RandomPart, equations: Equations, points: int) -> None:
        self.fixed, response = fixed, fixed.response
        self.rows = np.flatnonzero(~fixed.separated)
        if len(self.rows) < len(response.y):
            terms = [
                each.columns._replace(codes=each.columns.codes[self.rows], values=each.columns.values[self.rows])
                for each in random.terms
            ]
            random = RandomPart([term._replace(columns=columns) for term, columns in zip(random.terms, terms)])
            equations = Equations(terms, len(self.rows))
        eta = fixed.found.eta
        if response.limits.reached(eta).any():
            raise ConvergenceError(
                "The fit did not converge: a mean is on the boundary, where random effects cannot move it. "
                "Try the family's default link."
            )
        if not response.family.is_discrete:
            if not fixed.found.penalized:
                raise InputError(
                    "The fixed terms fit the response exactly, so no variance is left to estimate. Check it."
                )
            response = response.at(fixed.found.penalized / len(eta))
        response = replace(response, offset=eta).take(self.rows)
        self.directions, columns = self._directions(Derivatives(response, response.offset).expected)
        self.likelihood = Laplace(response, random, equations, columns, points)

    def _directions(self, weights: Floats) -> tuple[Floats, Floats]:
        """The ways in which the effects may move, (kept, p), and their columns (n, p), of unit information."""
        equations, part = self.fixed.equations, self.fixed.part
        cure = "A factor with so many levels is better named in --random."
        limits.require(len(self.rows) * equations.width, limits.DENSE_ENTRIES, "The fixed terms need {} numbers", cure)
        columns = equations.some_rows(self.rows)
        lengths = np.sqrt(weights @ columns**2)
        directions = np.diag(1 / np.where(lengths > 0, lengths, 1))
        if part.null is not None:
            held = basis_of((part.null[:, part.kept] @ directions).T)
            directions = directions @ np.linalg.svd(held)[0][:, held.shape[1] :]
        columns = columns @ directions
        gram = Cholesky(columns.T * weights @ columns, np.ones(columns.shape[1]))
        whitening = gram.whiten(np.eye(columns.shape[1])).T
        return directions @ whitening, columns @ whitening

    def start(self, variances: Floats, share: float = 1.0) -> Expansion | None:
        """The point with these variances, this share of the shape, and the effects of the fit without random terms."""
        likelihood, family = self.likelihood, self.likelihood.response.family
        shape = [share * family.shape] if family.shape_name else []
        return likelihood.at(np.concatenate([variances, shape, np.zeros(self.directions.shape[1])]))

    def maximum(self, fixed_part: Model, variances: Floats | None = None) -> Expansion:
        """The best fit, from these variances if they are known to be near."""
        likelihood, random = self.likelihood, self.likelihood.random
        unit = self._unit()
        first = neutral_variances(random)[0] * unit / max(len(random.terms), 2) if variances is None else variances
        starts = [(each, 0.5) for each in (first, *rival_starts(random, fixed_part, first))]
        if len(self.rows) <= _FEW_ROWS or (has_few_levels(random) and len(self.rows) <= 5 * _FEW_ROWS):
            starts += other_variances(random, 2 * unit)
        searches: list[Search[Expansion]] = []
        for each, share in starts:
            if point := self.start(each, max(share, 0.1)) or self.start(each / 100):
                searches.append(minimize(point, likelihood.space, iterations=40 if searches else 120))
        best = best_of(searches) or best_of([search for search in searches if search.converged])
        if best is None:
            raise ConvergenceError(NO_FIT)
        return best

    def _unit(self) -> float:
        """A variance on the scale of η that is large, but not absurd."""
        response = self.likelihood.response
        rows = Derivatives(response, response.offset)
        weight = float(rows.expected.sum())
        spread = float(rows.expected @ (response.start - response.offset) ** 2) / weight
        return max(spread, 0.1 * len(self.rows) / weight if not response.family.is_discrete else 1e-12)


class GeneralizedMixedFit(GeneralizedFit):
    """`design` is the fixed part and `whole` the model with its random terms. `eta` holds the predicted effects."""

    def __init__(self, whole: Design, response: Response, points: int) -> None:
        self.whole, self.points = whole, points
        self._random = random = RandomPart(random_terms(whole))
        if points > 1 and random.count > 1:
            effects = sum(term.size for term in random.terms)
            raise InputError(
                f"--points integrates over one random effect, and the model has {effects}. "
                "Leave it out, for Laplace's approximation."
            )
        super().__init__(Design(whole.model.fixed_part, whole.data), response)
        if self.separated.all():
            raise InputError(
                "Separation: the fixed terms predict every row perfectly, so nothing is left to estimate a variance "
                "from. Drop the random terms for the likelihood-ratio tests, or drop a fixed term."
            )
        self._equations = Equations([term.columns for term in random.terms], len(response.y))
        self._integrated = _Integrated(self.fixed, random, self._equations, points)
        self._require_identified()
        self._point = point = self._integrated.maximum(self.design.model)
        self._count = count = point.model.variance_count
        own = slice(random.count)
        self.variances = Variances(random, random.parameters, point.parameters[own], lambda: self._covariance[own, own])
        self.error_df -= count
        self.response = self.response.at(point.response.family.shape)
        self._effects = self.fixed.found.effects + self._integrated.directions @ point.parameters[count:]
        self.eta = self.eta.copy()
        self.eta[self._integrated.rows] = point.mode.eta

    def _require_identified(self) -> None:
        """Refuse variances that even a normal response with known error variances could not tell apart."""
        likelihood, rng = self._integrated.likelihood, np.random.default_rng(0)
        random, rows, family = likelihood.random, len(self._integrated.rows), self.response.family
        probes = rng.normal(size=(rows, 1 if rows > 100 * random.count + 2000 else 2 + min(random.count, 25)))
        basis = basis_of(likelihood.fixed)
        probes -= basis @ (basis.T @ probes)
        variates = list(random.variates(random.inner(probes)))
        sizes = list(neutral_variances(random)[1])
        # One trial has no variance beyond its mean's, and a continuous response has a dispersion for that.
        is_binary = family.support[1] == 1 and self.response.trials.max() == 1
        if is_binary or not family.is_discrete:
            variates, sizes = [*variates, probes], [*sizes, 1.0]
        columns = np.column_stack([(each - basis @ (basis.T @ each)).ravel() for each in variates])
        flagged = in_users_terms(random, dependent(columns.T @ columns, np.array(sizes), least=1e-12))
        if is_binary and flagged[-1] and flagged.sum() > 1:
            names = [each.name for each, flag in zip(random.parameters, flagged) if flag]
            raise InputError(
                f"The data cannot tell {names[-1]} apart from the chance of a single yes or no, since its levels have "
                "too few rows. Drop it from the model."
            )
        if flagged[: random.count].any():
            raise unidentified(random, likelihood.space.parameters, flagged, Cures("Drop a random term.", {}))

    @cached_property
    def _covariance(self) -> Floats:
        """Of the working variances, the shape and γ."""
        return covariance_at(self._point, self._point.model.space)

    @cached_property
    def _spread(self) -> Floats:
        """A root (p, p) of the covariance of γ. Where the variances are not determined, they are taken as known."""
        covariance = self._covariance[self._count :, self._count :]
        if np.isnan(covariance).any():
            covariance = 2 * np.linalg.inv(self._point.information[self._count :, self._count :])
        return np.linalg.cholesky(covariance)

    @cached_property
    def _carried(self) -> Floats:
        """How the modes of the random effects move (width, p) along each column of `_spread`."""
        point = self._point
        moves = point.rows.observed[:, None] * (point.model.fixed @ self._spread)
        return -point.factor.solve(point.model.equations.inner(moves)).effects

    @cached_property
    def uniform_groups(self) -> list[Term]:
        """The groups in which no level has both outcomes. The true likelihood rises without end in their variance."""
        response = self.response
        if not isinstance(response.family, Binomial) or not response.at_edge.all():
            return []
        groups = {term.group: self.whole.levels(term.group) for term in self._random.terms}
        return [group for group, each in groups.items() if (response.y == response.y[each.first][each.codes]).all()]

    @property
    def converged(self) -> bool:
        return super().converged and not self.uniform_groups

    @property
    def deviance(self) -> float:
        """That of the rows, given the predicted effects."""
        return self._point.response.deviance(self._point.mode.eta) * self.response.family.dispersion

    @property
    def minus_2_log_lik(self) -> float:
        return self._point.deviance

    @property
    def misfit(self) -> float:
        return self._point.deviance

    @property
    def scale(self) -> float:
        return 1.0

    @property
    def dispersion(self) -> float:
        return self.response.family.dispersion

    @property
    def parameter_count(self) -> int:
        return self.design.full.rank + self._count

    def predictions(self) -> Iterator[Predicted]:
        """The conditional modes of each random effect. Their errors include those of the fixed effects."""
        point = self._point
        inverse = point.factor.invert(with_fixed=False, complete=True).entries
        storage = point.model.equations.storage
        return predicted(self._random, point.mode.effects[:, None], storage, inverse, self._carried)

    def sampling(self, working: Floats, random: Floats | None) -> Sampling:
        kept = working[:, self.fixed.part.kept]
        values, spread = kept @ self._effects, kept @ self._integrated.directions @ self._spread
        if random is None:
            return Sampling(values, spread @ spread.T, 1.0, math.inf)
        functions = self._random.as_working(self.whole, random)
        spread, whitened = spread + functions.T @ self._carried, self._point.factor.whiten(functions)
        return Sampling(
            values + self._point.mode.effects @ functions, spread @ spread.T + whitened.T @ whitened, 1.0, math.inf
        )

    def _misfit_of(self, part: FixedPart) -> float:
        reduced = FixedFit(self._given, part)
        if reduced.separated.all():
            return 0.0
        near = self.variances.working[: self._random.count]
        return (
            _Integrated(reduced, self._random, self._equations, self.points).maximum(self.design.model, near).deviance
        )
