"""From an arrangement to a model.

Treatments interact where the data cross them. Each unit is nested in all that is constant within it. Blocks do not
interact with treatments, unless a column of units or the assumptions say so.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from emscli.data.partition import are_even
from emscli.data.vocabulary import head_word
from emscli.formula.names import spelled
from emscli.planning.discovery.arrangement import Arrangement, Factors

_MOST_IN_FULL = 6
_MOST_IN_PAIRS = 11
_MOST_UNPLANNED = 3


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A model for an arrangement.

    Attributes:
        left: The responses, as the model spells them; empty if there are none.
        products: The interactions and squares of covariates.
        forced: The factors that would pass for measurements, and so are written in factor().
    """

    arrangement: Arrangement
    fixed: Sequence[Factors]
    random: Sequence[Factors]
    left: str = ""
    covariates: Sequence[str] = ()
    products: Sequence[tuple[str, str]] = ()
    forced: Collection[str] = ()

    @property
    def terms(self) -> list[Factors]:
        return [*self.fixed, *self.random]

    def order(self, term: Factors) -> int:
        """1 for a factor, 2 for an interaction of two, and so on."""
        return len(self.arrangement.innermost(term))

    def without(self, terms: Collection[Factors]) -> Proposal:
        """The proposal less these terms, and the interactions that contain them."""

        def kept(own: Sequence[Factors]) -> list[Factors]:
            lost = [term for term in own if term in terms or (self.order(term) > 1 and any(t < term for t in terms))]
            return [term for term in own if term not in lost]

        return replace(self, fixed=kept(self.fixed), random=kept(self.random))

    def spell(self, term: Factors) -> str:
        """A term in SAS's notation."""
        crossed = self.arrangement.innermost(term)
        nested = [name for name in self.arrangement.factors if name in term and name not in crossed]
        text = "*".join(map(self._name, crossed))
        return f"{text}({' '.join(map(spelled, nested))})" if nested else text

    def _name(self, name: str) -> str:
        return f"factor({spelled(name)})" if name in self.forced and not self.covariates else spelled(name)

    def _fixed_words(self) -> list[str]:
        """The fixed terms, with bars where they are all those of some factors up to an order."""
        plain = [term for term in self.fixed if self.order(term) == len(term)]
        crossed = [name for name in self.arrangement.factors if any(name in t and len(t) > 1 for t in plain)]
        highest = max(map(len, plain), default=0)
        barred = {frozenset(names) for size in range(1, highest + 1) for names in combinations(crossed, size)}
        if not crossed or not barred.issubset(plain):
            return [self.spell(term) for term in self.fixed]
        bars = "|".join(map(self._name, crossed)) + (f"@{highest}" if highest < len(crossed) else "")
        return list(dict.fromkeys(bars if term in barred else self.spell(term) for term in self.fixed))

    @property
    def polynomial(self) -> list[str]:
        """The covariates and their products, with bars if every pair is among those."""
        pairs = list(combinations(self.covariates, 2))
        if not pairs or not set(pairs) <= set(self.products):
            return [*map(spelled, self.covariates), *("*".join(map(spelled, pair)) for pair in self.products)]
        bars = "|".join(map(spelled, self.covariates)) + ("@2" if len(pairs) > 1 else "")
        return [bars, *("*".join(map(spelled, pair)) for pair in self.products if pair not in pairs)]

    @property
    def model(self) -> str:
        """Covariates, then blocks, treatments and units."""
        blocks = [term for term in self.random if term.isdisjoint(self.arrangement.fixed)]
        others = [term for term in self.random if term not in blocks]
        words = [*self.polynomial, *map(self.spell, blocks), *self._fixed_words()]
        right = " ".join([*words, *map(self.spell, others)]) or "1"
        return f"{self.left} = {right}" if self.left else right

    @property
    def random_items(self) -> list[str]:
        """What --random must list."""
        factors = [name for name in self.arrangement.random if any(name in term for term in self.random)]
        return [*map(spelled, factors), *(self.spell(term) for term in self.random if term.isdisjoint(factors))]


def _are_crossed(arrangement: Arrangement, names: Sequence[str], least: float) -> bool:
    """Whether enough combinations occur, and their interaction is not another factor in disguise."""
    if arrangement.filled(names[:-1], names[-1:]) < least:
        return False
    term = arrangement.closure(names)
    cells = arrangement.partition(term)
    return not any(cells.refines(arrangement.partition([name])) for name in arrangement.factors if name not in term)


def _interacting(arrangement: Arrangement) -> list[str]:
    """The treatments, less the period and the sequence of a crossover, which are blocks in time."""
    if arrangement.crossover is None:
        return arrangement.treatments
    subject, period, treatment = arrangement.crossover
    given = arrangement.partition([treatment])
    sequences = [name for name in arrangement.outer[subject] if arrangement.partition([name, period]).refines(given)]
    carried = [name for name in arrangement.treatments if head_word(name).startswith("carry")]
    return [name for name in arrangement.treatments if name not in (period, *sequences, *carried)]


def highest_order(arrangement: Arrangement) -> int:
    """The most treatments that one interaction may have."""
    names = _interacting(arrangement)
    if len(names) <= _MOST_UNPLANNED:
        return len(names)
    if not arrangement.is_planned or len(names) > _MOST_IN_PAIRS:
        return 1
    is_full = are_even(arrangement.rows_in(names)) or arrangement.filled(names[:-1], names[-1:]) == 1
    is_replicated = arrangement.is_replicated(names) and is_full
    return len(names) if len(names) <= _MOST_IN_FULL and is_replicated else 2


def _fixed_terms(arrangement: Arrangement) -> list[Factors]:
    factors = sorted(arrangement.fixed, key=lambda name: (name in arrangement.treatments, len(arrangement.outer[name])))
    terms = [arrangement.closure([name]) for name in factors]
    for order in range(2, highest_order(arrangement) + 1):
        for names in combinations(_interacting(arrangement), order):
            if not all(arrangement.are_apart(*pair) for pair in combinations(names, 2)):
                continue
            has_margins = all(arrangement.closure(margin) in terms for margin in combinations(names, order - 1))
            if has_margins and _are_crossed(arrangement, names, 0.6):
                terms.append(arrangement.closure(names))
    return terms


def varying_terms(arrangement: Arrangement, unit: str, fixed: Sequence[Factors]) -> Iterator[Factors]:
    """The interactions of a random factor with the treatments that vary within it, where rows replicate them."""
    own, interacting = arrangement.closure([unit]), _interacting(arrangement)
    within = [name for name in interacting if name not in own and arrangement.filled([unit], [name]) >= 0.75]
    marked = {
        name for other in arrangement.random if unit in arrangement.outer[other] for name in arrangement.outer[other]
    }
    if len(within) > _MOST_UNPLANNED or highest_order(arrangement) < min(2, len(interacting)):
        return
    for term in fixed:
        crossed = arrangement.innermost(term)
        if any(name not in within for name in crossed) or marked.issuperset(crossed):
            continue
        if arrangement.is_replicated(own | term) and _are_crossed(arrangement, [*crossed, unit], 0.75):
            yield own | term


def _random_terms(arrangement: Arrangement, fixed: Sequence[Factors]) -> list[Factors]:
    terms = [arrangement.closure([name]) for name in arrangement.random]
    for order in (2, 3):
        for names in combinations(arrangement.random, order):
            if all(arrangement.are_apart(*pair) for pair in combinations(names, 2)):
                has_margins = all(arrangement.closure(margin) in terms for margin in combinations(names, order - 1))
                # Strips of one block meet in a plot, which holds one combination of the treatments and needs no term.
                is_plot = not arrangement.is_replicated(names)
                if has_margins and not is_plot and _are_crossed(arrangement, names, 0.75):
                    terms.append(arrangement.closure(names))
    for unit in arrangement.random:
        if unit in arrangement.assumed.varying:
            terms += varying_terms(arrangement, unit, fixed)
    terms += [arrangement.closure(term) for term in arrangement.assumed.strata if term.issubset(arrangement.factors)]
    return sorted(dict.fromkeys(terms), key=len)


def propose(arrangement: Arrangement) -> Proposal:
    """Every term that the arrangement suggests. Some may yet prove to have no df."""
    fixed = _fixed_terms(arrangement)
    random = _random_terms(arrangement, fixed)
    return Proposal(arrangement=arrangement, fixed=[term for term in fixed if term not in random], random=random)
