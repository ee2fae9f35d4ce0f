"""The methods straight from their definitions, with n × n matrices. It shares no code with emscli."""

import re
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, null_space, orth, solve_triangular

COVARIATES = {"x", "z"}


def parts(term):
    names = [] if term == "Intercept" else re.findall(r"\w+", term)
    return sorted(n for n in names if n in COVARIATES), [n for n in names if n not in COVARIATES]


def contains(outer, inner):
    (own, more), (other, fewer) = parts(outer), parts(inner)
    return own == other and set(more) > set(fewer)


def combinations_of(frame, factors):
    """Each row's place among the sorted combinations that occur."""
    codes = np.zeros(len(frame), int)
    for factor in factors:
        own = np.unique(frame[factor].to_numpy(), return_inverse=True)[1]
        codes = np.unique(codes * len(frame) + own, return_inverse=True)[1]
    return codes


def columns(frame, term):
    """A term's columns in SAS's order: nesting factors slowest, then the last factor fastest."""
    covariates, factors = parts(term)
    nested = re.findall(r"\w+", term.partition("(")[2])
    order = nested + [f for f in factors if f not in nested]
    codes, values = combinations_of(frame, order), np.ones(len(frame))
    for covariate in covariates:
        values = values * frame[covariate].to_numpy()
    return np.eye(codes.max() + 1)[codes] * values[:, None]


def projector(matrix):
    lengths = np.linalg.norm(matrix, axis=0)
    basis = (
        orth(matrix[:, lengths > 1e-9] / lengths[lengths > 1e-9], rcond=1e-9)
        if (lengths > 1e-9).any()
        else matrix[:, :0]
    )
    return basis @ basis.T


def _clear(rows, column):
    """The other rows with this column cleared, and the row that cleared it, scaled to 1 there."""
    if np.abs(rows[:, column]).max(initial=0) < 1e-9:
        return rows, None
    best = np.abs(rows[:, column]).argmax()
    pivot, others = rows[best] / rows[best, column], np.delete(rows, best, axis=0)
    return others - np.outer(others[:, column], pivot), pivot


class Linear:
    """`terms` are spelt as emscli spells them, with "Intercept" first if there is one."""

    def __init__(self, frame, terms, weight=None):
        root = np.sqrt(frame[weight].to_numpy()) if weight else np.ones(len(frame))
        self.terms, self.y = terms, frame["y"].to_numpy() * root
        self.blocks = {term: columns(frame, term) * root[:, None] for term in terms}
        self.x = np.hstack(list(self.blocks.values()))
        self.owner = np.concatenate([[term] * block.shape[1] for term, block in self.blocks.items()])
        self._projectors, self._type3 = {}, {}
        self.error = np.eye(len(frame)) - self.onto(terms)

    @cached_property
    def inverse(self):
        return np.linalg.pinv(self.x, rcond=1e-11)

    @cached_property
    def null_space(self):
        return null_space(self.x, rcond=1e-10)

    def onto(self, terms):
        """The projector on the columns of these terms."""
        if (key := frozenset(terms)) not in self._projectors:
            self._projectors[key] = projector(self.x[:, np.isin(self.owner, terms)])
        return self._projectors[key]

    def reduction(self, term, given):
        return self.onto([*given, term]) - self.onto(given)

    def type2(self, term):
        return self.reduction(term, [t for t in self.terms if t != term and not contains(t, term)])

    def functions_of(self, form):
        return orth(self.x.T @ form, rcond=1e-9).T if np.trace(form) > 0.5 else self.x[:0]

    def type3_functions(self, term):
        """R-101: the Type II functions, made orthogonal to all functions of the containing terms alone."""
        others = [other for other in self.terms if not contains(other, term)]
        outer = self.functions_of(self.onto(self.terms) - self.onto(others))
        functions = self.functions_of(self.type2(term))
        return functions - functions @ projector(outer.T)

    def type4_functions(self, term):
        """The plain algorithm, on all columns at once: the rows, and whether they are unique."""
        outer = [other for other in self.terms if contains(other, term)]
        own, others = np.flatnonzero(self.owner == term), [t for t in self.terms if t not in (term, *outer)]
        free, rows = self.functions_of(self.onto(self.terms) - self.onto(others)), []
        for column in own:
            free, pivot = _clear(free, column)
            rows = rows if pivot is None else [*(row - row[column] * pivot for row in rows), pivot]
        tops = [other for other in outer if not any(contains(larger, other) for larger in outer)]
        level = {
            j: own[np.abs(self.x[:, own].T @ self.x[:, j]).argmax()] for j in np.flatnonzero(np.isin(self.owner, tops))
        }
        unique = True
        for k, row in enumerate(rows if len(free) else []):
            moves = free
            for j in (j for j in level if abs(row[level[j]]) < 1e-9):
                moves, pivot = _clear(moves, j)
                row = row if pivot is None else row - row[j] * pivot
            active = [j for j in level if abs(row[level[j]]) > 1e-9]
            alive = [j for j in active if max([abs(row[j]), *np.abs(moves[:, j])]) > 1e-9]
            unique = unique and alive == active
            for j in alive:
                share = row[level[j]] / sum((level[i], self.owner[i]) == (level[j], self.owner[j]) for i in alive)
                moves, pivot = _clear(moves, j)
                row = row if pivot is None else row + (share - row[j]) * pivot
            rows[k] = row
        return np.array(rows).reshape(len(rows), len(self.owner)), unique

    def form_of(self, functions):
        """The Q of SS(Lβ = 0) = y′Qy."""
        return projector(self.inverse.T @ functions.T)

    def form(self, term, ss_type):
        if ss_type == 1:
            return self.reduction(term, self.terms[: self.terms.index(term)])
        if ss_type == 2:
            return self.type2(term)
        if term not in self._type3:
            self._type3[term] = self.form_of(self.type3_functions(term))
        return self._type3[term]

    def line(self, form):
        """df, SS, and each term's coefficient in the expected mean square."""
        df = round(np.trace(form))
        coefficients = {t: np.vdot(b, form @ b) / df for t, b in self.blocks.items() if df and t != "Intercept"}
        return df, self.y @ form @ self.y, coefficients

    def is_estimable(self, functions):
        return np.abs(functions @ self.null_space).max(initial=0) < 1e-7


class Mixed:
    """A normal model whose covariance is `covariance(θ)`, with a fixed part x of full rank."""

    def __init__(self, x, y, covariance, restricted=True):
        self.x, self.y, self.covariance, self.restricted = x, y, covariance, restricted
        self._parameter_covariances = {}

    def gls(self, theta):
        inverse = np.linalg.inv(self.covariance(theta))
        phi = np.linalg.inv(self.x.T @ inverse @ self.x)
        return phi @ self.x.T @ inverse @ self.y, phi, inverse - inverse @ self.x @ phi @ self.x.T @ inverse

    def _whitened(self, theta):
        """With V = LL′: log |V|, and the R of L⁻¹[X y] = QR."""
        root = cholesky(self.covariance(theta), lower=True)
        whitened = solve_triangular(root, np.column_stack([self.x, self.y]), lower=True)
        return 2 * np.log(root.diagonal()).sum(), np.linalg.qr(whitened, mode="r")

    def deviance(self, theta):
        log_det, r = self._whitened(theta)
        size = len(self.y) - self.restricted * self.x.shape[1]
        value = size * np.log(2 * np.pi) + log_det + r[-1, -1] ** 2
        return value + self.restricted * np.log(r.diagonal()[:-1] ** 2).sum()

    def slope(self, function, theta, step=1e-4):
        moves = np.diag(step * np.abs(theta))
        return np.array([(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in moves])

    def parameter_covariance(self, theta):
        """It is kept for any θ that agrees to five digits, as the estimates by different routes do."""
        key = tuple(f"{value:.5g}" for value in theta)
        if key not in self._parameter_covariances:
            hessian = self.slope(lambda t: self.slope(self.deviance, t, 1e-3), theta, 1e-3)
            self._parameter_covariances[key] = 2 * np.linalg.inv(hessian)
        return self._parameter_covariances[key]

    def satterthwaite(self, functions, theta):
        """The df of one function, or of each row of a matrix of them."""

        def variances(t):
            r = self._whitened(t)[1][:-1, :-1]
            return np.square(solve_triangular(r, np.transpose(functions), trans="T")).sum(axis=0)

        gradients = self.slope(variances, theta)
        return 2 * variances(theta) ** 2 / (gradients * (self.parameter_covariance(theta) @ gradients)).sum(axis=0)

    def kenward_roger(self, theta):
        """The adjusted covariance of the fixed effects, without the term in second derivatives."""
        (_, phi, p), w = self.gls(theta), self.parameter_covariance(theta)
        sides = self.slope(self.covariance, theta) @ np.linalg.solve(self.covariance(theta), self.x @ phi)
        return phi + 2 * np.einsum("ij,ina,jnb->ab", w, sides, p @ sides)
