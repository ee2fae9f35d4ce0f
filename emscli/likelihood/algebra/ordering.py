"""The order in which columns are eliminated, chosen so that few zeros fill in.

1. The terms within one grouping, such as subjects or days, fall into small blocks that do not touch each other. They
   are absorbed in batches.
2. If few columns are left, they are one dense front.
3. Otherwise the levels left are put in minimum-degree order, and merged along their elimination tree into fronts
   wherever that saves time (Ashcraft and Grimes, 1989). Randomly crossed levels end in one front, as in step 2.

The fixed effects come last, so that ML can leave them out of the determinant.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emscli import limits, progress
from emscli.arrays import Floats, Ints, Matrix, combine, first_rows, rows_by_code
from emscli.likelihood.algebra.cliques import Cliques
from emscli.likelihood.algebra.storage import Segment, Stage

_ONE_FRONT = 90  # columns, up to which nothing is worth absorbing
_DENSE_REST = 1200  # columns, up to which no sparse order is sought
_ENTRY_COST = 300  # of one stored or scattered entry, in floating-point operations
_FRONT_COST = 8_000_000  # of the calls that one stage takes
_HUB_SHARE = 1 / 6  # of the cliques, from which a level is taken to touch every other
_CURE = f"Drop a crossed term that has many levels. {limits.MISTAKEN_FACTOR}"


class TermColumns(NamedTuple):
    """s columns for each level: row i has `values[i]` (s,) in those of level `codes[i]`."""

    codes: Ints
    values: Floats
    levels: int
    is_random: bool

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    @property
    def width(self) -> int:
        return self.levels * self.size


def plan(terms: Sequence[TermColumns], subjects: Ints | None) -> list[Stage]:
    """The stages for these terms, of which the random ones come first. Errors are correlated within `subjects`."""
    starts = np.cumsum([0, *(term.width for term in terms)])
    inside, blocks = _absorbed(terms, subjects) if starts[-1] > _ONE_FRONT else ([], None)
    rest = [k for k in range(len(terms)) if k not in inside]
    columns = np.concatenate([np.zeros(0, np.intp), *(np.arange(starts[k], starts[k + 1]) for k in rest)])
    is_wide = sum(terms[k].width for k in rest if terms[k].is_random) > _DENSE_REST
    if blocks is None and not is_wide:
        return [_front(columns, np.zeros(0, np.intp), starts)] if len(columns) else []
    owners = next(each for each in (blocks, subjects, np.arange(len(terms[0].codes))) if each is not None)
    touched = _touched(terms, rest, starts, owners)
    stages = [] if blocks is None else list(_batches(terms, inside, starts, blocks, touched))
    if is_wide:
        stages += [_front(own, reach, starts) for own, reach in _sparse_fronts(terms, starts, columns, touched)]
    elif len(columns):
        stages.append(_front(columns, np.zeros(0, np.intp), starts))
    return stages


def _front(own: Ints, reach: Ints, starts: Ints) -> Stage:
    """A stage of one front, whose columns are in rising order."""
    limits.require(len(own), limits.DENSE_COLUMNS, "The crossed terms need a dense block of {} columns", _CURE)
    cuts = pairwise(np.searchsorted(own, starts).tolist())
    segments = [Segment(term, slice(low, high)) for term, (low, high) in enumerate(cuts) if high > low]
    return Stage(own[None], segments, Cliques.one(reach), np.ones((1, len(reach)), dtype=bool))


def _absorbed(terms: Sequence[TermColumns], subjects: Ints | None) -> tuple[list[int], Ints | None]:
    """The terms within the grouping that leaves the least work, and each row's block."""

    def rest_cost(columns: int) -> float:
        return float(min(columns, _DENSE_REST)) ** 2 * columns

    random = [k for k, term in enumerate(terms) if term.is_random]
    if not random and subjects is None:
        widest = max(range(len(terms)), key=lambda k: terms[k].width)
        return [widest], terms[widest].codes
    total = sum(term.width for term in terms)
    firsts = {k: first_rows(terms[k].codes, terms[k].levels) for k in random}
    least, chosen, blocks = rest_cost(total) + _ENTRY_COST * total**2, list[int](), None
    for outer in [*(terms[k].codes for k in random), *([] if subjects is None else [subjects])]:
        count = int(outer.max()) + 1
        if subjects is not None and (outer[first_rows(subjects, int(subjects.max()) + 1)][subjects] != outer).any():
            continue
        inside = [k for k in random if terms[k].levels >= count and (outer[firsts[k]][terms[k].codes] == outer).all()]
        if inside:
            sizes = sum(np.bincount(outer[firsts[k]], minlength=count) * float(terms[k].size) for k in inside)
            left = total - sum(terms[k].width for k in inside)
            cost = np.sum(sizes**2 * (sizes + _ENTRY_COST)) + rest_cost(left) + _ENTRY_COST * min(left, 100) * left
            if cost < least and np.sum(sizes**2) < limits.DENSE_ENTRIES / 4:
                least, chosen, blocks = cost, inside, outer
    return chosen, blocks


def _touched(terms: Sequence[TermColumns], rest: list[int], starts: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs of an owner of rows and a column of these terms that its rows have, sorted by owner."""
    width, count, keys = int(starts[-1]), int(owners.max()) + 1, [np.zeros(0, np.intp)]
    for k in rest:
        term = terms[k]
        pairs = (owners * term.levels + term.codes)[term.values.any(axis=1)]
        owner, level = np.divmod(_distinct(pairs, count * term.levels), term.levels)
        keys.append(((owner * width + starts[k] + level * term.size)[:, None] + np.arange(term.size)).ravel())
    owner, column = np.divmod(np.sort(np.concatenate(keys)), width)
    return owner, column


def _distinct(keys: Ints, bound: int) -> Ints:
    if bound <= 4 * len(keys):
        return np.flatnonzero(np.bincount(keys))
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _batches(
    terms: Sequence[TermColumns], inside: list[int], starts: Ints, blocks: Ints, touched: tuple[Ints, Ints]
) -> Iterator[Stage]:
    """The absorbed blocks, in stages of those with as many levels of each term and about as many neighbours."""
    count, (owner, column) = int(blocks.max()) + 1, touched
    homes = [blocks[first_rows(terms[k].codes, terms[k].levels)] for k in inside]
    levels = [np.argsort(home, kind="stable") for home in homes]
    counts = [np.bincount(home, minlength=count) for home in homes]
    is_rare = np.bincount(column, minlength=1) <= _HUB_SHARE * count
    scattered = np.bincount(owner[is_rare[column]], minlength=count)
    band = (np.log(scattered + 1) / np.log(1.25)).astype(np.intp) if count > 500 else np.zeros(count, np.intp)
    shapes, size = combine([(each, int(each.max()) + 1) for each in (*counts, band)], count)
    place = np.empty(count, dtype=np.intp)
    for members, pairs in zip(rows_by_code(shapes, size), rows_by_code(shapes[owner], size)):
        parts, segments, start = [], [], 0
        for k, order, each in zip(inside, levels, counts):
            own_levels = order[(np.cumsum(each) - each)[members, None] + np.arange(each[members[0]])]
            columns = starts[k] + own_levels[:, :, None] * terms[k].size + np.arange(terms[k].size)
            parts.append(columns.reshape(len(members), -1))
            segments.append(Segment(k, slice(start, start + parts[-1].shape[1])))
            start += parts[-1].shape[1]
        place[members] = np.arange(len(members))
        neighbours, local = Cliques.of(place[owner[pairs]], column[pairs], len(members), start)
        present = np.zeros((len(members), neighbours.width), dtype=bool)
        present[place[owner[pairs]], local] = True
        yield Stage(np.hstack(parts), segments, neighbours, present)


@dataclass
class _Supernode:
    """Levels that are eliminated together, with their number of columns, and the later levels that they touch."""

    members: list[int]
    columns: int
    reach: set[int]


def _cost(columns: int, reach: float) -> float:
    return _FRONT_COST + 2 * columns * (columns + reach) ** 2 + _ENTRY_COST * (columns + reach) ** 2


def _sparse_fronts(
    terms: Sequence[TermColumns], starts: Ints, rest: Ints, touched: tuple[Ints, Ints]
) -> Iterator[tuple[Ints, Ints]]:
    """The own columns and the neighbours of each front. The graph has a node for each level: its first column."""
    owner, column = touched
    term = np.searchsorted(starts, np.arange(starts[-1]), side="right") - 1
    sizes = np.array([each.size for each in terms])[term]
    leading = rest[(rest - starts[term[rest]]) % sizes[rest] == 0]
    is_hub = np.bincount(column, minlength=starts[-1])[leading] > _HUB_SHARE * (owner.max() + 1)
    hubs, nodes = leading[is_hub], leading[~is_hub]
    progress.advance("Ordering the levels", 0)
    graph = _graph(owner, column, nodes)
    count = int(np.searchsorted(nodes, sum(each.width for each in terms if each.is_random)))
    _require_little_fill(graph[:count, :count])
    order = np.concatenate([_minimum_degree(graph[:count, :count]), np.arange(count, len(nodes))])
    nodes = nodes[order]

    def columns_of(first_columns: Ints) -> Ints:
        widths = sizes[first_columns]
        return np.sort(np.repeat(first_columns - (np.cumsum(widths) - widths), widths) + np.arange(widths.sum()))

    for each in _supernodes(graph[order][:, order], sizes[nodes].tolist(), count):
        yield columns_of(nodes[each.members]), columns_of(np.concatenate([nodes[sorted(each.reach)], hubs]))
    if len(last := np.concatenate([nodes[count:], hubs])):
        yield columns_of(last), np.zeros(0, np.intp)


def _graph(owner: Ints, column: Ints, nodes: Ints) -> Matrix:
    """Which of the nodes share an owner."""
    from scipy import sparse

    kept = np.isin(column, nodes)
    pairs = min(float(np.sum(np.bincount(owner[kept]).astype(float) ** 2)), float(len(nodes)) ** 2)
    limits.require(pairs, limits.DENSE_ENTRIES, "The crossed terms have {} pairs of levels", _CURE)
    places = owner[kept].astype(np.int32), np.searchsorted(nodes, column[kept]).astype(np.int32)
    entries = np.ones(kept.sum(), dtype=np.float32), places
    incidence = sparse.csr_array(entries, shape=(owner.max() + 1, len(nodes)))
    return (incidence.T @ incidence).tocsr()


def _require_little_fill(graph: Matrix) -> None:
    """Refuse many randomly crossed levels at once: ordering them would take minutes, to the same end.

    Each round eliminates the nodes that have fewer neighbours than any of their neighbours has, which joins the
    neighbours of each. The rounds go on while the graph grows fast.
    """
    graph = graph.astype(bool)
    while graph.shape[0] ** 2 > 2 * limits.DENSE_ENTRIES:
        degrees = np.diff(graph.indptr)  # each node is its own neighbour
        ranks = np.argsort(np.argsort(degrees, kind="stable")).astype(np.int32)
        least, is_used = ranks.copy(), degrees > 0
        least[is_used] = np.minimum.reduceat(ranks[graph.indices], graph.indptr[:-1][is_used])
        is_gone = least == ranks
        joined = float(np.sum(degrees[is_gone].astype(float) ** 2))
        limits.require(
            graph.nnz + joined, limits.DENSE_ENTRIES, "The crossed terms have over {} pairs of levels", _CURE
        )
        before, cliques = graph.nnz, graph[is_gone][:, ~is_gone]
        graph = (graph[~is_gone][:, ~is_gone] + cliques.T @ cliques).tocsr()
        if graph.nnz < 1.2 * before:
            return


def _minimum_degree(graph: Matrix) -> Ints:
    """SuperLU's order, from a factorization that drops every entry and so costs nothing."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    if not graph.shape[0]:
        return np.zeros(0, np.intp)
    matrix = sparse.csc_array(graph + sparse.diags_array(2 * graph.sum(axis=1) + 1), dtype=float)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    options = {"SymmetricMode": True}
    factor = spilu(matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(factor.perm_c)


def _supernodes(graph: Matrix, sizes: list[int], count: int) -> Iterator[_Supernode]:
    """The fronts of the first `count` nodes, each before those that it touches."""
    from scipy import sparse

    later = sparse.triu(graph, 1, format="csr")
    ends, mean_size = later.indptr.tolist(), sum(sizes) / max(len(sizes), 1)

    def cost(columns: int, reach: set[int]) -> float:
        return _cost(columns, len(reach) * mean_size)

    def saves(first: _Supernode, second: _Supernode, reach: set[int]) -> bool:
        apart = cost(first.columns, first.reach) + cost(second.columns, second.reach)
        return cost(first.columns + second.columns, reach) < apart

    waiting: dict[int, list[_Supernode]] = {}
    for node in range(count):
        children = waiting.pop(node, [])
        reach = set(later.indices[ends[node] : ends[node + 1]].tolist()).union(*(child.reach for child in children))
        reach.discard(node)
        limits.require(
            len(reach), limits.DENSE_COLUMNS, "The crossed terms need a dense block of over {} columns", _CURE
        )
        parent = _Supernode([node], sizes[node], reach)
        for child in sorted(children, key=lambda child: -len(child.reach)):
            if saves(child, parent, reach):
                child.members += parent.members
                parent.members, parent.columns = child.members, parent.columns + child.columns
            else:
                yield child
        waiting.setdefault(min(min(reach, default=count), count), []).append(parent)
    pool = _Supernode([], 0, set())  # separate parts of the graph can share a front
    for root in waiting.get(count, []):
        if pool.members and not saves(pool, root, pool.reach | root.reach):
            yield pool
            pool = _Supernode([], 0, set())
        pool = _Supernode(pool.members + root.members, pool.columns + root.columns, pool.reach | root.reach)
    if pool.members:
        yield pool
