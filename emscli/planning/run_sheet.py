"""A run sheet: the runs of a design, in a random order, with a simulated response if one is wanted.

Random numbers come from numpy's `RandomState`, whose stream is frozen. With the order of the draws in this package,
which a test holds fixed, that makes a seed give the same sheet in every release.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints, first_rows
from emscli.formula.terms import ERROR, Term
from emscli.inference.power import Truth
from emscli.planning.randomisation import REPLICATE, Codes, OrderingStep, latin_square, numbered, places
from emscli.planning.sheet_request import Label, SheetRequest
from emscli.planning.simulation import EACH_ROW, simulate

CENTRE = -1  # the code of a level midway between a factor's two
_FEWER = "Check --levels and --reps, or give --runs for a fraction."


@dataclass(frozen=True)
class RunSheet:
    """`codes` has the runs in their order, and `stages` says how that came about."""

    request: SheetRequest
    codes: Codes
    stages: Sequence[OrderingStep]

    @classmethod
    def drawn(cls, request: SheetRequest) -> RunSheet:
        """The sheet that the request's seed gives."""
        generator = np.random.RandomState(request.seed)
        if request.latin:
            codes = _latin_runs(request, generator)
            in_turn = [name for name in request.units.blocks if name not in request.latin]
            stages = [OrderingStep((name,), (), shuffled=False) for name in (*in_turn, *request.latin)]
            stages.append(OrderingStep((*request.others(), REPLICATE), (), shuffled=False))
        else:
            codes, stages = _all_runs(request), request.units.stages()
        order = np.lexsort(places(codes, stages, generator)[::-1])
        return cls(request, {name: values[order] for name, values in codes.items()}, stages)

    @property
    def size(self) -> int:
        return len(self.codes[REPLICATE])

    def column(self, factor: str) -> list[Label]:
        """A factor's level in each run. Nested units that have no names are numbered throughout, in run order."""
        request, model = self.request, self.request.units.model
        if model.ancestors[factor] and factor not in request.named and factor not in request.units.treatments:
            units, size = numbered(self.codes, [*sorted(model.ancestors[factor]), factor])
            ranks = np.argsort(np.argsort(first_rows(units, size)))
            return list((ranks[units] + 1).tolist())
        labels = list(request.labels[factor])
        if factor in request.centred:
            labels.append(request.midpoint(factor))
        return [labels[code] for code in self.codes[factor].tolist()]

    def response(self, truth: Truth) -> Floats:
        """A simulated value for each run, to a thousandth of the error's standard deviation or finer."""
        model, mean = self.request.units.model, np.zeros(self.size)
        for term in model.fixed_part.terms:
            if truth.states(term):
                mean += self._effects(term, truth)
        stated = [term for term in (*model.random_terms, ERROR) if term in truth.variances]
        deviations = {_factors(term): math.sqrt(truth.variances[term]) for term in stated}
        # A stream of its own, so that asking for a response leaves the order of the runs as it was.
        values = simulate(self.codes, mean, deviations, np.random.RandomState([self.request.seed, 1]))
        return values.round(3 - math.floor(math.log10(deviations[EACH_ROW])))

    def _effects(self, term: Term, truth: Truth) -> Floats:
        """A fixed term's effect in each run. At a centre point it is the mean over the two levels."""
        shape = [len(self.request.labels[name]) for name in _factors(term)]
        if term in truth.effects:
            table = truth.effects_of(term, math.prod(shape)).reshape(shape)
        else:
            table = np.zeros(shape)
            table[..., 0], table[..., -1] = -truth.differences[term] / 2, truth.differences[term] / 2
        for axis, name in enumerate(_factors(term)):
            if name in self.request.centred:
                table = np.concatenate([table, table.mean(axis=axis, keepdims=True)], axis=axis)
        return table[tuple(self.codes[name] for name in _factors(term))]


def _factors(term: Term) -> tuple[str, ...]:
    """In the order of the term's parameters."""
    return term.nested + term.crossed


def _grid(sizes: Mapping[str, int]) -> dict[str, Ints]:
    """Every combination of these factors, the last running fastest."""
    total, grid = math.prod(sizes.values()), dict[str, Ints]()
    limits.require(total, limits.RUNS, "The sheet would have {} runs or more", _FEWER)
    repeats = total
    for name, size in sizes.items():
        repeats //= size
        grid[name] = np.arange(total) // repeats % size
    return grid


def _size(codes: Codes) -> int:
    return max(map(len, codes.values()), default=1)


def _crossed(first: Codes, second: Codes) -> dict[str, Ints]:
    """Each run of the first with each of the second."""
    limits.require(_size(first) * _size(second), limits.RUNS, "The sheet would have {} runs", _FEWER)
    repeated = {name: np.repeat(codes, _size(second)) for name, codes in first.items()}
    return repeated | {name: np.tile(codes, _size(first)) for name, codes in second.items()}


def _treatments(request: SheetRequest) -> dict[str, Ints]:
    """The combinations of the treatments: all of them, or the fraction's."""
    names = request.units.treatments
    if request.fraction:
        return dict(zip(names, request.fraction.levels().T))
    return _grid(request.sizes(names))


def _all_runs(request: SheetRequest) -> dict[str, Ints]:
    """The runs in a standard order: each unit has every treatment, and the centre points."""
    units, runs = request.units, _crossed(_treatments(request), _grid({REPLICATE: request.reps}))
    if request.centre:
        uncentred = [name for name in units.treatments if name not in request.centred]
        centre = _grid(request.sizes(uncentred) | {REPLICATE: request.centre})
        centre |= {name: np.full(_size(centre), CENTRE) for name in request.centred}
        runs = {name: np.concatenate([codes, centre[name]]) for name, codes in runs.items()}
    return _crossed(_grid(request.sizes(name for name in units.model.factors if name not in units.treatments)), runs)


def _latin_runs(request: SheetRequest, generator: np.random.RandomState) -> dict[str, Ints]:
    """A square of its own for each level of the other blocks."""
    treatments, (row, column) = _treatments(request), request.latin
    runs = _grid(request.sizes([*request.units.blocks, *request.others()]) | {REPLICATE: request.reps})
    square, count = numbered(runs, [name for name in request.units.blocks if name not in request.latin])
    shape = len(request.labels[row]), len(request.labels[column])
    squares = np.array([latin_square(*shape, _size(treatments), generator) for _ in range(count)])
    given = squares[square, runs[row], runs[column]]
    return runs | {name: codes[given] for name, codes in treatments.items()}
