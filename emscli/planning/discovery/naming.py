"""The usual name of a design."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from emscli.data.vocabulary import hint_of, may_be_time
from emscli.planning.discovery.arrangement import Arrangement, Factors
from emscli.words import listing

_NEARLY_ALL = 0.85  # of the combinations, so that a few lost rows do not change the name
_SPLITS = {2: "split plot", 3: "split-split plot"}


def design_name(arrangement: Arrangement, covariates: Sequence[str]) -> str:
    """Such as 'split plot, in complete blocks'. It takes for granted that what looks randomised was."""
    if not arrangement.factors:
        return "regression" if covariates else "one sample"
    if _latin_square(arrangement):
        is_in_turn = arrangement.crossover and hint_of(arrangement.crossover[1]) == "time"
        return "Latin square, as a crossover" if is_in_turn else "Latin square"
    if arrangement.crossover:
        return "crossover"
    if _has_subjects(arrangement) and any(map(may_be_time, covariates)):
        return "repeated measures, at uneven times"
    if not arrangement.treatments:
        return _random_name(arrangement)
    strata = _strata(arrangement)
    blocking = _blocking(arrangement, strata[0])
    has_varying_effects = not arrangement.assumed.varying.isdisjoint(arrangement.random)
    if any(not (a <= b or b <= a) for a, b in combinations(strata, 2)):
        name = "crossed random factors" if _has_subjects(arrangement) else "strip plot"
    elif _is_repeated(arrangement, strata):
        return f"repeated measures, in {blocking}" if blocking and len(strata) > 1 else "repeated measures"
    elif len(strata) > 1:
        name = _SPLITS.get(len(strata), f"split plot with {len(strata)} sizes of plot")
    elif has_varying_effects and not arrangement.units and arrangement.is_replicated(arrangement.factors):
        return "factorial of fixed and random factors"
    else:
        name = _unsplit_name(arrangement, blocking)
        return f"{name}, with {'a covariate' if len(covariates) == 1 else 'covariates'}" if covariates else name
    return f"{name}, in {blocking}" if blocking else name


def _strata(arrangement: Arrangement) -> list[Factors]:
    """The treatments that are constant within each size of unit, from the largest units down to the rows."""
    terms = [*(arrangement.outer[unit] for unit in arrangement.units), *arrangement.assumed.strata]
    treatments = frozenset(arrangement.treatments)
    return sorted(dict.fromkeys([*(term & treatments for term in terms), treatments]), key=len)


def _has_subjects(arrangement: Arrangement) -> bool:
    return not arrangement.assumed.subjects.isdisjoint(arrangement.random)


def _is_repeated(arrangement: Arrangement, strata: list[Factors]) -> bool:
    """Whether a subject meets several treatments, or any unit several times."""
    for name in arrangement.random:
        within = strata[-1] - arrangement.outer[name]
        if within and name in arrangement.assumed.subjects:
            return True
        if within and all(map(may_be_time, within)) and hint_of(name) != "block":
            return True
    return False


def _latin_square(arrangement: Arrangement) -> bool:
    """Three factors or more of k levels, of which each pair meets once."""
    sizes = {arrangement.partition([name]).size for name in arrangement.factors}
    if len(arrangement.factors) not in (3, 4) or len(sizes) > 1 or min(sizes) < 3:
        return False
    cells = arrangement.partition(arrangement.factors).size
    pairs = combinations(arrangement.factors, 2)
    return cells >= 0.75 * min(sizes) ** 2 and all(arrangement.partition(pair).size == cells for pair in pairs)


def _random_name(arrangement: Arrangement) -> str:
    pairs = list(combinations(arrangement.factors, 2))
    apart = [pair for pair in pairs if arrangement.are_apart(*pair)]
    if not pairs:
        return "one random factor"
    if not apart:
        return "nested"
    return "crossed random factors" if len(apart) == len(pairs) else "nested and crossed random factors"


def _blocking(arrangement: Arrangement, treatments: Factors) -> str:
    """How the treatments of the largest units lie in the blocks."""
    blocks = arrangement.innermost(arrangement.blocks)
    if len(blocks) != 1:
        return f"blocks by {listing(blocks)}" if blocks else ""
    if arrangement.filled(blocks, treatments) >= _NEARLY_ALL or _has_a_full_block(arrangement, blocks, treatments):
        return "complete blocks"
    block, treatment = arrangement.partition(blocks), arrangement.partition(treatments)
    if block.size * treatment.size > 1_000_000 or treatment.size > 1000:
        return "incomplete blocks"
    incidence = np.zeros((treatment.size, block.size))
    incidence[treatment.codes, block.codes] = 1
    meetings = (incidence @ incidence.T)[np.triu_indices(treatment.size, 1)]
    is_balanced = np.ptp(meetings) == 0 and np.ptp(incidence.sum(axis=0)) == 0
    return "balanced incomplete blocks" if is_balanced else "incomplete blocks"


def _has_a_full_block(arrangement: Arrangement, blocks: list[str], treatments: Factors) -> bool:
    """Whether a block holds every treatment and most hold nearly all, so that they have only lost some."""
    held = arrangement.partition([*blocks, *treatments]).classes_in(arrangement.partition(blocks))
    return bool(held.max() == arrangement.partition(treatments).size and np.median(held) >= 0.7 * held.max())


def _unsplit_name(arrangement: Arrangement, blocking: str) -> str:
    treatments = arrangement.treatments
    crossed = arrangement.innermost(treatments)
    if not arrangement.is_planned and len(treatments) > 3:
        return "observational, it seems: the factors do not meet evenly"
    if len(crossed) > 1:
        sizes = [arrangement.partition([name]).size for name in crossed]
        is_plain = len(crossed) == len(treatments)
        name = f"{' × '.join(map(str, sizes))} factorial" if is_plain else "nested factorial"
        if is_plain and len(sizes) > 3 and len(set(sizes)) == 1:
            name = f"{sizes[0]}^{len(sizes)} factorial"
        is_fraction = arrangement.partition(crossed).size <= np.prod(sizes, dtype=float) / 2
        if is_plain and is_fraction:
            name = f"fraction of a {name}" if arrangement.is_planned else f"incomplete {name}"
        if blocking:
            name += f" in {blocking}"
    elif len(treatments) > 1:
        name = f"nested, in {blocking}" if blocking else "nested"
    elif blocking:
        name = f"randomised {blocking}" if blocking == "complete blocks" else blocking
    elif arrangement.units:
        return "nested: one treatment factor, with subsamples"
    else:
        name = "one-way"
    return f"{name}, with subsamples" if arrangement.units else name
