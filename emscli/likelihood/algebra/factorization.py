"""Block Cholesky factorization of C = Λ′AΛ + J, its solves, and the entries of its inverse that are needed.

A = W′R⁻¹W is stored. Λ has an s × s root of G for each level of a random term, and J a one for each of its columns; a
fixed column has Λ = 1 and J = 0. Nothing here needs Λ⁻¹, so a singular G is an ordinary value.

A front has, once the earlier ones are eliminated, its own block A (k, k) and products B (k, r) with its neighbours.
With Λ′AΛ + J = LL′ and K = L⁻¹Λ′,

    F = KB                        eliminating the front takes F′F from the neighbours' block
    N = ΛC⁻¹Λ′                    the covariance of the errors of prediction, from the last front back (Takahashi,
                                  Fagan and Chen, 1973): −K′FNᵣ beside the front, and K′(I + FNᵣF′)K on it
    M = A − Q′Q − ENᵣE′           the front's block of Z′PZ, where Q = KA and E = B − Q′F

for the neighbours' part Nᵣ of N. The derivative of log det C in a term's G is the sum of M's blocks over its levels.
Where a scalar variance g is far from zero, M's diagonal is also (1 − diag C⁻¹)/g, which spares a large front a product.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emscli.arrays import Floats
from emscli.compiled import blas, lapack
from emscli.likelihood.algebra.storage import Stage, Storage

_LARGE = 200  # columns
_NARROW = 8
_FAR_FROM_ZERO = 0.01  # a variance times the mean of its diagonal of A


class _Scaling:
    """Λ and J on the columns of a stage. Terms beyond the `roots` are fixed."""

    def __init__(self, stage: Stage, roots: Sequence[Floats]) -> None:
        self.diagonal = np.ones((stage.own.shape[1], 1))
        self.blocks: list[tuple[slice, Floats]] = []
        self.random = 0  # the number of random columns, which come first
        for term, span in stage.segments:
            if term < len(roots):
                self.random = span.stop
                if len(roots[term]) == 1:
                    self.diagonal[span] = roots[term]
                else:
                    self.blocks.append((span, roots[term]))

    def times(self, matrices: Floats, *, transposed: bool = False) -> Floats:
        """Λ or Λ′ times each of some matrices (b, k, m)."""
        product = matrices * self.diagonal
        for span, root in self.blocks:
            part, factor = matrices[:, span], root.T if transposed else root
            size, width = len(root), part.shape[2]
            if len(part) > _LARGE and 0 < width <= _NARROW:  # one product is quicker than one for each level
                scaled = part.reshape(-1, size * width) @ np.kron(factor.T, np.eye(width))
            else:
                scaled = factor @ part.reshape(len(part), part.shape[1] // size, size, width)
            product[:, span] = scaled.reshape(part.shape)
        return product

    def around(self, matrices: Floats, *, transposed: bool = False) -> Floats:
        """ΛMΛ′ or Λ′MΛ, for each of some symmetric matrices M (b, k, k)."""
        product = self.times(matrices, transposed=transposed)
        if self.blocks:
            return self.times(product.mT, transposed=transposed)
        product *= self.diagonal.T
        return product


class _Fronts(NamedTuple):
    """A factored stage: A, B, L⁻¹ and F, each with the fronts on its first axis."""

    stage: Stage
    scaling: _Scaling
    own: Floats
    cross: Floats
    root: Floats
    swept: Floats


class Solved(NamedTuple):
    """For right sides g: `effects` is b = ΛC⁻¹Λ′g, `spherical` is u with b = Λu, and `scores` is g − Ab.

    In a random term's rows the scores are G⁻¹b wherever G has an inverse.
    """

    effects: Floats
    spherical: Floats
    scores: Floats


class Inverse(NamedTuple):
    """`traces` has the derivative of log det C in each random term's G. `entries` is N, at `Storage.slots`."""

    traces: list[Floats]
    entries: Floats


class Factorization:
    """C, factored. `entries` hold A and are overwritten; `roots` has each random term's Λ.

    Attributes:
        log_determinant: Of C.
        random_log_determinant: Of its part for the random terms.
        pivots: The square of each diagonal entry of the Cholesky factor, by column.

    Raises:
        LinAlgError: If C is not positive definite in double precision.
    """

    def __init__(self, storage: Storage, entries: Floats, roots: Sequence[Floats]) -> None:
        self._storage, self._roots = storage, roots
        self.log_determinant = self.random_log_determinant = 0.0
        self.pivots = np.empty(storage.width)
        self._fronts = [self._eliminate(entries, index) for index in range(len(storage.stages))]

    def _eliminate(self, entries: Floats, index: int) -> _Fronts:
        stage = self._storage.stages[index]
        scaling = _Scaling(stage, self._roots)
        own, cross = self._storage.blocks(entries, index)
        np.multiply(own + own.mT, 0.5, out=own)
        matrices = scaling.around(own, transposed=True)
        np.einsum("bii->bi", matrices)[:, : scaling.random] += 1
        root = _inverse_roots(matrices)
        self.pivots[stage.own] = pivots = np.einsum("bii->bi", root) ** -2
        logs = np.log(pivots).sum(axis=0)
        self.log_determinant += float(logs.sum())
        self.random_log_determinant += float(logs[: scaling.random].sum())
        swept = cross
        if stage.neighbours.width:
            cross *= 0.5
            swept = _lower_times(root, scaling.times(cross, transposed=True))
            stage.neighbours.add_products(self._storage, entries, -swept, swept)
        return _Fronts(stage, scaling, own, cross, root, swept)

    def _forward(self, right: Floats) -> tuple[list[Floats], Floats]:
        """L⁻¹Λ′g by stages, and g as each front met it."""
        halves: list[Floats] = []
        right = np.array(right, order="C")
        for each in self._fronts:
            halves.append(each.root @ each.scaling.times(right[each.stage.own], transposed=True))
            if each.stage.neighbours.width:
                each.stage.neighbours.add_inner(right, each.swept, -halves[-1])
        return halves, right

    def whiten(self, right: Floats) -> Floats:
        """H with H′H = g′Ng, for the columns g (width, m)."""
        whitened = np.empty(right.shape)
        for each, half in zip(self._fronts, self._forward(right)[0]):
            whitened[each.stage.own] = half
        return whitened

    def solve(self, right: Floats, *, with_scores: bool = False) -> Solved:
        """The solution for the columns g (width, m). Without `with_scores`, the scores are not filled in."""
        halves, scores = self._forward(right)
        effects, spherical = np.zeros((2, *right.shape))
        for each, half in zip(reversed(self._fronts), reversed(halves)):
            own, neighbours = each.stage.own, each.stage.neighbours
            if neighbours.width:
                half -= neighbours.times(each.swept, effects)
            spherical[own] = unscaled = each.root.mT @ half
            effects[own] = part = each.scaling.times(unscaled)
            if with_scores:
                scores[own] -= each.own @ part + neighbours.times(each.cross, effects)
        return Solved(effects, spherical, scores)

    def invert(self, *, with_fixed: bool, complete: bool) -> Inverse:
        """The traces and N. Without `with_fixed`, they are those of the random terms' part of C.

        Unless `complete`, N is left out where the traces do not need it.
        """
        entries = np.zeros(self._storage.size)
        traces: list[Floats] = [np.zeros(root.shape) for root in self._roots]
        for index, each in reversed(list(enumerate(self._fronts))):
            root = each.root
            if not with_fixed and each.scaling.random < root.shape[1]:
                root = root * (np.arange(root.shape[1]) < each.scaling.random)[:, None]
            if each.scaling.random:
                self._add_traces(traces, entries, each, root)
            if complete or (index and len(root) == 1):  # a batch is a leaf: no other front has its columns
                self._add_inverse(entries, index, root)
        return Inverse(traces, entries)

    def _add_inverse(self, entries: Floats, index: int, root: Floats) -> None:
        """Store a stage's part of N, once the later stages' are there. The own blocks are read above the diagonal."""
        each, (own, cross) = self._fronts[index], self._storage.blocks(entries, index)
        neighbours = each.stage.neighbours
        if _is_large(root) and not neighbours.width and not each.scaling.blocks:  # K is triangular too
            own[0] = lapack.dlauum(root[0] * each.scaling.diagonal.T, lower=True, overwrite_c=True)[0].T
            return
        core = _lower_gram(root)
        if neighbours.width:
            spread = root.mT @ each.swept
            carried = neighbours.times_stored(self._storage, entries, spread)
            core += carried @ spread.mT
            cross[:] = -each.scaling.times(carried)
        own[:] = each.scaling.around(core)

    def _has_shortcut(self, each: _Fronts) -> bool:
        """Whether this is one large last front, in which every variance is scalar and far from zero."""
        if each.stage.neighbours.width or not _is_large(each.own):
            return False
        random = [(self._roots[term], span) for term, span in each.stage.segments if term < len(self._roots)]
        diagonal = each.own[0].diagonal()
        return all(
            root.size == 1 and root.item() ** 2 * diagonal[span].mean() > _FAR_FROM_ZERO for root, span in random
        )

    def _add_traces(self, traces: list[Floats], entries: Floats, each: _Fronts, root: Floats) -> None:
        if self._has_shortcut(each):
            inverse = np.einsum("ij,ij->j", root[0], root[0])
            for term, span in each.stage.segments:
                if term < len(traces):
                    traces[term] += np.sum(1 - inverse[span]) / self._roots[term] ** 2
            return
        explained = _lower_times(root, each.scaling.times(each.own, transposed=True))
        if each.stage.neighbours.width:
            rest = each.cross - explained.mT @ each.swept
            carried = each.stage.neighbours.times_stored(self._storage, entries, rest)
        for term, span in each.stage.segments:
            if term < len(traces):
                size = len(traces[term])
                levels = (span.stop - span.start) // size
                own = each.own[:, span, span].reshape(-1, levels, size, levels, size)
                traces[term] += np.einsum("blilj->ij", own)
                traces[term] -= _level_products(explained.mT[:, span], explained.mT[:, span], size)
                if each.stage.neighbours.width:
                    traces[term] -= _level_products(carried[:, span], rest[:, span], size)


def _level_products(left: Floats, right: Floats, size: int) -> Floats:
    """The sum of the diagonal blocks, `size` square, of left right′ over all fronts."""
    if size == 1:
        return np.full((1, 1), np.einsum("bkm,bkm->", left, right))
    left, right = (np.stack([each[:, j::size] for j in range(size)]).reshape(size, -1) for each in (left, right))
    return left @ right.T


def _inverse_roots(matrices: Floats) -> Floats:
    """L⁻¹ for each LL′ (b, k, k). The matrices are overwritten."""
    count, size = matrices.shape[:2]
    if count <= 4 * size:
        matrices = matrices if matrices[0].flags.f_contiguous else matrices.mT  # LAPACK's order, without a copy
        for index, matrix in enumerate(matrices):
            lower, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
            if failed or not lower[-1, -1] > 0:
                raise np.linalg.LinAlgError
            matrices[index] = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        return matrices
    # With many small matrices, the loop runs over the columns and each step serves the whole batch.
    rest, roots = matrices.transpose(1, 2, 0).copy(), np.zeros((size, size, count))
    roots[np.arange(size), np.arange(size)] = 1
    for j in range(size):
        if not (rest[j, j] > 0).all():
            raise np.linalg.LinAlgError
        pivot = np.sqrt(rest[j, j])
        column = rest[j + 1 :, j, None] / pivot
        roots[j, : j + 1] /= pivot
        roots[j + 1 :, : j + 1] -= column * roots[j, : j + 1]
        rest[j + 1 :, j + 1 :] -= column * column[:, 0]
    return np.ascontiguousarray(roots.transpose(2, 0, 1))


def _is_large(matrices: Floats) -> bool:
    """Whether this is one matrix, so large that it pays to use the zeros of a triangle."""
    return len(matrices) == 1 and matrices.shape[1] >= _LARGE


def _lower_times(lower: Floats, matrices: Floats) -> Floats:
    if not _is_large(lower):
        return lower @ matrices
    product: Floats = blas.dtrmm(1.0, lower[0], matrices[0].T, side=1, lower=True, trans_a=True).T
    return product[None]


def _lower_gram(lower: Floats) -> Floats:
    """L′L for each lower triangular L."""
    if not _is_large(lower):
        return lower.mT @ lower
    half: Floats = lapack.dlauum(lower[0], lower=True)[0]
    half[np.diag_indices(len(half))] /= 2
    return (half + half.T)[None]
