"""What `layout` is asked for, checked against the model."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emscli import limits
from emscli.errors import InputError
from emscli.fitting.settings import Settings
from emscli.formula.names import Names, split_list
from emscli.formula.values import seed_of, whole_number
from emscli.planning.counts import Counts
from emscli.planning.fractions import RegularFraction
from emscli.planning.randomisation import REPLICATE, Units
from emscli.words import count, listing, quoted

Label = str | float
BLOCK_NAMES = ("block", "blocks", "blk")
_DRAWN_SEEDS = 10**6  # few enough to copy by hand


@dataclass(frozen=True, kw_only=True)
class SheetRequest:
    """A design to lay out.

    Attributes:
        labels: Each factor's levels, per parent.
        named: The factors whose levels the user named.
        presumed_blocks: The fixed factors that are taken as blocks for their names alone.
        centre: The number of centre points, in each block.
        centred: The treatments that have a level midway.
        latin: The rows and the columns of a Latin square; empty if there is none.
    """

    units: Units
    labels: Mapping[str, Sequence[Label]]
    named: frozenset[str]
    presumed_blocks: Sequence[str]
    reps: int
    fraction: RegularFraction | None
    centre: int
    centred: Sequence[str]
    latin: tuple[str, ...]
    seed: int

    @classmethod
    def of(cls, text: str, options: Mapping[str, Any]) -> SheetRequest:
        """Read the model and the keywords of `emscli.layout`. Without a seed, one is drawn."""
        counts = Counts(options.get("levels"), options.get("reps"))
        model = counts.model(text, Settings.of({"random": options.get("random")}))
        if not model.factors:
            raise InputError('The model has no factor to lay out. Name them, as in "block treatment".')
        names = Names(model.factors, "factor")
        latin = tuple(names.find(name, "--latin") for name in split_list(options.get("latin")))
        time = names.find(options["repeated"], "--repeated") if options.get("repeated") else None
        blocks = [*latin, *(names.find(name, "--block") for name in split_list(options.get("block")))]
        presumed = [name for name in model.factors if name.lower() in BLOCK_NAMES and name not in blocks]
        units = Units.of(model, [*blocks, *presumed], time)
        runs = None if options.get("runs") is None else whole_number(options["runs"], "--runs")
        centre = whole_number(options["centre"], "--centre") if options.get("centre") else 0
        sizes, named = _sizes(counts, units, latin, runs, two_levels=bool(runs or centre)), counts.names(model)
        labels: dict[str, Sequence[Label]] = {name: range(1, size + 1) for name, size in sizes.items()}
        if runs or centre:
            labels |= dict.fromkeys(units.treatments, (-1, 1))
        labels |= {name: _as_numbers(levels) for name, levels in named.items()}
        return cls(
            units=units,
            labels=labels,
            named=frozenset(named),
            presumed_blocks=[name for name in presumed if name not in model.random_factors],
            reps=int(counts.replicates),
            fraction=_fraction(runs, len(units.treatments)) if runs else None,
            centre=centre,
            centred=_centred(units, labels, latin) if centre else [],
            latin=latin,
            seed=secrets.randbelow(_DRAWN_SEEDS) if options.get("seed") is None else seed_of(options["seed"]),
        )

    def sizes(self, factors: Iterable[str]) -> dict[str, int]:
        """The number of each one's levels."""
        return {name: len(self.labels[name]) for name in factors}

    def others(self) -> list[str]:
        """The factors that are neither blocks nor treatments."""
        known = {*self.units.blocks, *self.units.treatments}
        return [name for name in self.units.model.factors if name not in known]

    def midpoint(self, factor: str) -> float:
        low, high = map(float, self.labels[factor])
        middle = float(f"{(low + high) / 2:.15g}")
        return int(middle) if middle.is_integer() else middle


def _sizes(counts: Counts, units: Units, latin: Sequence[str], runs: int | None, *, two_levels: bool) -> dict[str, int]:
    """Each factor's number of levels. Those that a fraction or a square settles need not be given."""
    model = units.model
    sizes = {name: int(size) for name, size in counts.given(model).items()}
    if two_levels:
        sizes = dict.fromkeys(units.treatments, 2) | sizes
        _require_two_levels(units, sizes, "--runs" if runs else "--centre")
    if latin and all(name in sizes for name in units.treatments):
        treatments = runs or math.prod(sizes[name] for name in units.treatments)
        sizes = dict.fromkeys(latin, treatments) | sizes
        _require_square(units, latin, sizes, treatments)
    counts.require_all(model, sizes)
    limits.require(max(sizes.values()), limits.RUNS, "A factor has {} levels", "Check --levels.")
    return sizes


def _require_two_levels(units: Units, sizes: Mapping[str, int], option: str) -> None:
    if not units.treatments:
        raise InputError(f"{option} is for fixed treatments, and the model has none. Leave it out.")
    for name in units.treatments:
        if sizes[name] != 2 or units.model.ancestors[name]:
            fault = f"has {count(sizes[name], 'level')}" if sizes[name] != 2 else "is nested"
            cure = f"If it is a block, give --block {name}."
            raise InputError(f"{option} is for crossed factors of two levels, and {quoted(name)} {fault}. {cure}")


def _require_square(units: Units, latin: Sequence[str], sizes: Mapping[str, int], treatments: int) -> None:
    if len(set(latin)) != 2 or len(latin) != 2 or units.time in latin:
        raise InputError("--latin needs two factors, the rows and the columns, as in --latin row,column.")
    if not units.treatments or units.model.nesting(latin).intersection([*latin, *units.treatments]):
        raise InputError(f'--latin needs {listing(latin)} crossed, and a treatment, as in "{" ".join(latin)} trt".')
    for name in latin:
        if sizes[name] % treatments:
            raise InputError(
                f"A Latin square of {count(treatments, 'treatment')} needs {treatments} levels of {quoted(name)}, or a "
                f"multiple of that, not {sizes[name]}. Correct --levels; or, if a factor counts squares, give --block."
            )


def _as_numbers(labels: Sequence[str]) -> Sequence[Label]:
    """Levels as numbers, if that changes none of their spellings."""
    numbers: list[Label] = []
    for label in labels:
        try:
            value = float(label)
        except ValueError:
            return labels
        if not abs(value) < 1e15 or label not in (str(value), f"{value:.0f}"):
            return labels
        numbers.append(value if "." in label or "e" in label else int(value))
    return numbers


def _is_number(label: Label) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False


def _fraction(runs: int, factors: int) -> RegularFraction | None:
    """None where the runs are those of the full factorial."""
    fewest, full = 1 << factors.bit_length(), 2**factors
    if runs == full:
        return None
    if runs.bit_count() != 1 or not fewest <= runs <= full:
        choices = listing((2**k for k in range(factors.bit_length(), factors + 1)), 5, "or")
        more = " For replicates add --reps." if runs > full else ""
        raise InputError(f"--runs cannot be {runs} for {count(factors, 'factor')} of two levels. Give {choices}.{more}")
    limits.require(runs, limits.FRACTION_RUNS, "The fraction has {} runs", "Ask for fewer, with --reps if need be.")
    return RegularFraction.best(runs, factors)


def _centred(units: Units, labels: Mapping[str, Sequence[Label]], latin: Sequence[str]) -> list[str]:
    if latin or any(stage.shuffled and REPLICATE not in stage.factors for stage in units.stages()):
        raise InputError("--centre needs runs that are randomised singly, in blocks or not. Leave it out.")
    centred = [name for name in units.treatments if all(map(_is_number, labels[name]))]
    if not centred:
        raise InputError('--centre needs a factor whose two levels are numbers, as in --levels "heat=80/90".')
    return centred
