"""The other readings of a table, between which its data cannot decide."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from emscli.data.vocabulary import UNITS, hint_of, is_place, may_be_time
from emscli.planning.discovery.analysis import Analysis, analysis_of, other_analyses
from emscli.planning.discovery.arrangement import Arrangement, Assumptions
from emscli.planning.discovery.description import Description
from emscli.planning.discovery.guesses import BY_NAME, is_numbered
from emscli.planning.discovery.proposal import Proposal
from emscli.words import listing

_MOST_SHOWN = 4
_MOST_TRIED = 8


@dataclass(frozen=True)
class Alternative:
    """The analysis that is right if a condition holds.

    Attributes:
        condition: It follows the word 'if'.
        design: The name that the design would then have, if it hangs on plots that no column marks.
    """

    condition: str
    analysis: Analysis
    design: str = ""


class _Doubt(NamedTuple):
    condition: str
    assumed: Assumptions
    design: str = ""


def alternatives(description: Description) -> list[Alternative]:
    """The readings that give another model, those that matter most to the tests first."""
    doubts = _Doubts(description, description.arrangement)
    found, seen = list[Alternative](), [_spelling(description.trial.proposal)]
    ranked = [*doubts.of_ids(), *doubts.of_plots(), *doubts.of_varying_effects(), *doubts.of_fixed_ids()]
    for condition, assumed, design in [*ranked, *doubts.of_randomness()][:_MOST_TRIED]:
        trial = description.try_out(Arrangement(description.cells, assumed))
        if _spelling(trial.proposal) not in seen and len(trial.confounded) <= len(description.trial.confounded):
            seen.append(_spelling(trial.proposal))
            found.append(Alternative(condition, analysis_of(description, trial.proposal), design))
        if len(found) == _MOST_SHOWN:
            break
    return [*found, *(Alternative(*each) for each in other_analyses(description))]


def _spelling(proposal: Proposal) -> tuple[set[frozenset[str]], ...]:
    return set(proposal.fixed), set(proposal.random)


class _Doubts:
    """Each method gives conditions, with the assumptions that they lead to."""

    def __init__(self, description: Description, arrangement: Arrangement) -> None:
        self._description, self._arrangement = description, arrangement
        self._assumed, self._columns = arrangement.assumed, description.survey.columns

    def _first_label(self, name: str) -> str:
        label = min(self._columns[name].labels, key=lambda text: (len(text), text))
        return label if label.lower().startswith(name.lower()) else f"{name} {label}"

    def of_ids(self) -> Iterator[_Doubt]:
        """Ids that start again in each parent look crossed with it."""
        assumed, arrangement = self._assumed, self._arrangement
        written = [crossed[0] for crossed, _ in self._description.stated.random_terms]
        for name, parents in assumed.restarts.items():
            is_subsample = name not in arrangement.factors and not assumed.random.isdisjoint(parents)
            if name not in written and not is_subsample:
                others = {each: own for each, own in assumed.restarts.items() if each != name}
                places = listing(arrangement.cells.innermost(parents))
                condition = f"{self._first_label(name)} is one and the same in every {places}"
                yield _Doubt(condition, replace(assumed, restarts=others, random=assumed.random | {name}))
        yield from self._starting_again(arrangement.random)

    def of_fixed_ids(self) -> Iterator[_Doubt]:
        """The last of the factors may only number the units of the others."""
        arrangement = self._arrangement
        has_varying_effects = arrangement.assumed.varying and arrangement.is_replicated(arrangement.factors)
        if arrangement.is_planned and not has_varying_effects:
            yield from self._starting_again([name for name in arrangement.factors[-1:] if name in arrangement.fixed])

    def _starting_again(self, names: Sequence[str]) -> Iterator[_Doubt]:
        assumed = self._assumed
        for name in names:
            if name not in assumed.restarts and (parents := self._possible_parents(name)):
                places = listing(self._arrangement.innermost(parents))
                condition = (
                    f"the labels of {name} start again, so that each {places} has its own {self._first_label(name)}"
                )
                restarts = {**assumed.restarts, name: parents}
                yield _Doubt(condition, replace(assumed, restarts=restarts, random=assumed.random | {name}))

    def _possible_parents(self, name: str) -> list[str]:
        """The factors that a column of serial numbers meets in full: those before it, if there are any."""
        arrangement, hint = self._arrangement, hint_of(name)
        if hint in ("treatment", "time", "covariate") or not is_numbered(self._columns[name]):
            return []
        if arrangement.outer[name] or any(name in outer for outer in arrangement.outer.values()):
            return []
        met = [other for other in arrangement.factors if other != name and arrangement.filled([name], [other]) > 0.7]
        met = [other for other in met if not may_be_time(other)]
        earlier = [other for other in met if other in arrangement.factors[: arrangement.factors.index(name)]]
        if name not in arrangement.random:
            return earlier
        if hint == "block" or arrangement.crossover or name in self._description.guesses.blocks:
            return []
        return earlier or met[:1]

    def _sole_block(self) -> str | None:
        arrangement = self._arrangement
        blocks = [name for name in arrangement.innermost(arrangement.blocks) if name not in self._assumed.varying]
        return blocks[0] if len(blocks) == 1 and arrangement.is_planned and not arrangement.units else None

    def of_plots(self) -> Iterator[_Doubt]:
        """Without a column of plots, nothing shows which rows of a block were treated together."""
        assumed, arrangement, block = self._assumed, self._arrangement, self._sole_block()
        if found := self._description.plots_in_order:
            condition = "the order of the rows means nothing, and each run was randomised singly"
            yield _Doubt(condition, replace(assumed, strata=()))
        if block is None or (assumed.strata and not found):
            return
        treatments = arrangement.treatments
        if not found and treatments and arrangement.is_replicated([block, *treatments]):
            if is_place(block):
                return  # the rows are then plots
            condition = f"the rows that share {listing([block, *treatments])} are samples from one plot"
            yield _Doubt(condition, replace(assumed, strata=[frozenset([block, *treatments])]), "trial with subsamples")
        if len(treatments) > 1:
            yield from (doubt for doubt in self._splits(block) if set(found) <= set(doubt.assumed.strata))

    def _splits(self, block: str) -> Iterator[_Doubt]:
        """Split and strip plots. The treatment whose rows most stand together is the likeliest to be on whole plots."""
        arrangement = self._arrangement
        whole = [name for name in arrangement.treatments if not may_be_time(name)]
        whole = [name for name in whole if arrangement.is_replicated([block, name])]
        whole = [name for name in whole if arrangement.filled([block], [name]) > 0.7]
        whole.sort(key=lambda name: self._stretches([block, name]))

        def split(design: str, condition: str, *applied: Sequence[str]) -> _Doubt:
            strata = [frozenset([block, *names]) for names in applied]
            return _Doubt(f"{condition} (a {design})", replace(self._assumed, strata=strata), design)

        for name in whole[:2]:
            yield split("split plot", f"{name} was applied to whole plots in each {block}", [name])
        if len(whole) < 2:
            return
        first, second = whole[:2]
        if len(arrangement.treatments) == 2:
            condition = f"{first} and {second} were applied in strips that cross each {block}"
            yield split("strip plot", condition, [first], [second])
        elif arrangement.filled([block], [first, second]) > 0.7:
            condition = f"{first} was applied to whole plots, and {second} to parts of those"
            yield split("split-split plot", condition, [first], [first, second])

    def _stretches(self, names: Sequence[str]) -> int:
        """How often these columns change from one row to the next."""
        factors = [levels for name in names if (levels := self._columns[name].levels)]
        return int(np.any([np.diff(levels.codes) != 0 for levels in factors], axis=0).sum())

    def of_varying_effects(self) -> Iterator[_Doubt]:
        """A treatment that is replicated within a unit or a place may act differently in each."""
        assumed, arrangement = self._assumed, self._arrangement
        for name in arrangement.random:
            within = [other for other in arrangement.treatments if arrangement.are_apart(name, other)]
            may_vary = name in arrangement.innermost(arrangement.units) or is_place(name)
            if within and may_vary and arrangement.is_replicated([name, *within]):
                condition = f"the effects of {listing(within, 3)} differ from one {name} to another"
                yield _Doubt(condition, replace(assumed, varying=assumed.varying | {name}))

    def of_randomness(self) -> Iterator[_Doubt]:
        """Whether levels are a sample is a fact about the study, and not about its data."""
        stated = self._description.stated
        if not stated.random and not stated.random_terms:
            yield from islice(self._as_fixed(), 2)
            yield from islice(self._as_random(), 3)

    def _as_fixed(self) -> Iterator[_Doubt]:
        assumed, arrangement = self._assumed, self._arrangement
        reasons = self._description.guesses.reasons
        doubted = [[name] for name in arrangement.random if reasons.get(name, BY_NAME) != BY_NAME]
        doubted += [[name] for name in arrangement.blocks if name in assumed.varying - assumed.subjects]
        if not arrangement.fixed and not any(arrangement.outer.values()) and not assumed.varying:
            doubted.append(arrangement.random)
        for names in filter(None, doubted):
            condition = f"the levels of {listing(names)} were chosen, and you want to compare them"
            yield _Doubt(condition, replace(assumed, random=assumed.random.difference(names)))

    def _as_random(self) -> Iterator[_Doubt]:
        assumed, arrangement = self._assumed, self._arrangement
        for name in sorted(filter(self._may_be_sample, arrangement.fixed), key=lambda n: -len(self._columns[n].counts)):
            sampled = replace(assumed, random=assumed.random | {name})
            yield _Doubt(f"the levels of {name} are a random sample, as blocks and subjects are", sampled)
            blocked = _Doubts(self._description, Arrangement(arrangement.cells, sampled))
            if not arrangement.random and blocked._sole_block() == name and len(arrangement.treatments) > 2:
                for doubt in islice(blocked._splits(name), 1):
                    yield doubt._replace(condition=f"{name} marks blocks, and {doubt.condition}")

    def _may_be_sample(self, name: str) -> bool:
        arrangement, column, hint = self._arrangement, self._columns[name], hint_of(name)
        if len(column.counts) < 3:
            return False
        if hint in (*UNITS, "replicate") or (not hint and arrangement.outer[name]):
            return True
        # Where blocks or subjects have been found, the other factors are most likely the treatments.
        has_rival = any(
            other not in arrangement.assumed.varying - arrangement.assumed.subjects for other in arrangement.random
        )
        return not hint and is_numbered(column) and arrangement.is_planned and not has_rival
