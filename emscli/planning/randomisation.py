"""The order of a design's runs, randomised stratum by stratum (Nelder, 1965; Bailey, 2008).

The random terms say what the units are. Blocks run in turn. A random term that holds the blocks and some treatments is
a whole plot: those treatments are shuffled within each block, and its runs stay together. Two such terms, neither
within the other, are crossing strips. The treatments that are left are shuffled within the smallest unit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emscli.arrays import Ints, combine
from emscli.formula.model import Model
from emscli.words import listing

# Each factor's level in each run, counted from 0 within its parent.
Codes = Mapping[str, Ints]
REPLICATE = ""  # the key of the replicates among the codes


@dataclass(frozen=True)
class OrderingStep:
    """One step of the ordering: the combinations of `factors` are arranged afresh in each level of `within`."""

    factors: tuple[str, ...]
    within: tuple[str, ...]
    shuffled: bool

    def __str__(self) -> str:
        what = listing(name for name in self.factors if name != REPLICATE) or "replicates"
        if not self.shuffled:
            return f"{what} in turn"
        return f"{what} at random within each {'*'.join(self.within)}" if self.within else f"{what} at random"


@dataclass(frozen=True)
class Units:
    """What a model's factors are to the one who runs the experiment.

    Attributes:
        blocks: Groups of units that exist before any treatment is given.
        treatments: The fixed factors that are assigned.
        plots: Random factors nested in treatments: the units to which those are given.
        time: A factor whose levels can only come in their own order.
    """

    model: Model
    blocks: tuple[str, ...]
    treatments: tuple[str, ...]
    plots: tuple[str, ...]
    time: str | None

    @classmethod
    def of(cls, model: Model, declared_blocks: Collection[str], time: str | None) -> Units:
        """The units that a model implies. `declared_blocks` are blocks whether they are random or not."""
        units = [name for name in model.factors if name in {*model.random_factors, *declared_blocks} and name != time]
        treatments = [name for name in model.factors if name not in units and name != time]
        plots = [name for name in units if model.ancestors[name].intersection(treatments)]
        blocks = [name for name in units if name not in plots]
        # Items that every subject meets, or the parts and operators of a gauge study, are shuffled like treatments.
        if plots:
            blocks = [name for name in blocks if name in declared_blocks or name in model.nesting(plots)]
        elif not treatments and not time:
            nesting = model.nesting(units)
            blocks = [name for name in blocks if name in declared_blocks or name in nesting or model.ancestors[name]]
        return cls(model, tuple(blocks), tuple(treatments), tuple(plots), time)

    def stages(self) -> list[OrderingStep]:
        """The steps, from the largest units to single runs."""
        model = self.model
        by_depth = sorted(self.blocks, key=lambda name: len(model.ancestors[name]))
        stages = [OrderingStep((name,), tuple(by_depth[:k]), shuffled=False) for k, name in enumerate(by_depth)]
        placed = set(self.blocks)
        for unit in self._whole_plots():
            if new := unit - placed:
                assigned = bool(new.intersection(self.treatments))
                stages.append(OrderingStep(self._ordered(new), self._ordered(unit & placed), shuffled=assigned))
                placed |= new
        rest = self._ordered(set(model.factors) - placed - {self.time})
        stages.append(OrderingStep((*rest, REPLICATE), self._ordered(placed), shuffled=bool(rest)))
        if self.time:
            stages.append(OrderingStep((self.time,), (), shuffled=False))
        return stages

    def _whole_plots(self) -> list[frozenset[str]]:
        """The random terms that are units, the largest first. A treatment by site is none, if sites hold blocks."""
        blocks, known = set(self.blocks), {*self.blocks, *self.treatments, *self.plots}
        terms = [term.factors - {self.time} for term in self.model.random_terms]
        return sorted((factors for factors in terms if blocks <= factors <= known), key=len)

    def _ordered(self, names: Iterable[str | None]) -> tuple[str, ...]:
        chosen = set(names)
        return tuple(name for name in self.model.factors if name in chosen)


def numbered(codes: Codes, names: Sequence[str]) -> tuple[Ints, int]:
    """A number for each run's combination of these factors, and how many there are."""
    columns = [(codes[name] - codes[name].min(), int(np.ptp(codes[name])) + 1) for name in names]
    return combine(columns, len(codes[REPLICATE]))


def places(codes: Codes, stages: Sequence[OrderingStep], generator: np.random.RandomState) -> Ints:
    """Stages × runs: keys that, taken stage by stage, sort the runs into their order."""
    keys = []
    for stage in stages:
        units, size = numbered(codes, [*stage.within, *stage.factors])
        # One permutation of all the units shuffles each parent's share of them, evenly and independently.
        keys.append(generator.permutation(size)[units] if stage.shuffled else units)
    return np.array(keys)


def latin_square(rows: int, columns: int, treatments: int, generator: np.random.RandomState) -> Ints:
    """Rows × columns: a cyclic square, repeated to fill them, with its rows, columns and letters each permuted."""
    cyclic = np.add.outer(generator.permutation(rows), generator.permutation(columns)) % treatments
    square: Ints = generator.permutation(treatments)[cyclic]
    return square
