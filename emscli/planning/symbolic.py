"""A balanced layout's counts as formulas in letters, as a textbook gives them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from emscli.formula.terms import ERROR, Term
from emscli.linear.strata import Layout, Stratum

REPLICATES = ""


def _sum(parts: Iterable[tuple[float, str]]) -> str | float:
    """Like terms are collected. Without letters the sum is a number."""
    totals: dict[str, float] = {}
    for number, letters in parts:
        totals[letters] = totals.get(letters, 0) + number
    constant = totals.pop("", 0)
    texts = [f"{'' if number == 1 else number}{letters}" for letters, number in totals.items() if number]
    if not texts:
        return constant
    if constant:
        texts = [*texts, str(constant)]
    return re.sub(r"^\(([^()]*)\)$", r"\1", " + ".join(texts))


class Symbols:
    """`letters` gives the letter of each factor that has one, and of the replicates. Without any, all is numbers."""

    def __init__(self, layout: Layout, letters: Mapping[str, str]) -> None:
        self.layout, self.letters = layout, letters
        self._counts = {**layout.levels, REPLICATES: layout.reps}

    def _parts(self, whole: Iterable[str], less_one: Iterable[str] = ()) -> tuple[float, str]:
        """The product of some counts, and of others each less one, as its number and its letters: 3 and b(a−1)."""
        whole, less_one = set(whole), set(less_one)
        plain = [name for name in self._counts if name in whole]
        reduced = [name for name in self._counts if name in less_one]
        number = math.prod(self._counts[name] for name in plain if name not in self.letters)
        number *= math.prod(self._counts[name] - 1 for name in reduced if name not in self.letters)
        letters = [self.letters[name] for name in plain if name in self.letters]
        brackets = "".join(f"({self.letters[name]}−1)" for name in reduced if name in self.letters)
        return number, ("·" if max(map(len, letters), default=1) > 1 else "").join(letters) + brackets

    def product(self, names: Iterable[str]) -> str | float:
        return _sum([self._parts(names)])

    def df(self, strata: Sequence[Stratum], *more: tuple[float, str]) -> str | float:
        """The df of some strata, added to any `more` products."""
        nestings = map(self.layout.model.nesting, strata)
        return _sum([*more, *(self._parts(nesting, stratum - nesting) for stratum, nesting in zip(strata, nestings))])

    def line_df(self, term: Term, ss_type: int) -> str | float:
        layout, factors = self.layout, self.layout.model.factors
        if term is not ERROR:
            return self.df(layout.strata.tested(term, ss_type))
        if not self.letters:
            return layout.error_df
        spanned = layout.strata.spanned()
        if len(factors) > 5:  # too many pooled interactions to list
            return f"{self.product(self._counts)} − [{self.df(spanned)}]"
        pooled = [stratum for stratum in layout.strata.within(factors) if stratum not in spanned]
        return self.df(pooled, self._parts(factors, [REPLICATES]))

    def replication(self, term: Term) -> str | float:
        return self.product(name for name in self._counts if name not in term.factors)

    def coefficient(self, term: Term, part: Term, ss_type: int, restricted: bool) -> str | float:
        """A part's coefficient in a term's expectation. It is a ratio where the part enters by some strata alone."""
        if part is ERROR:
            return 1
        through = self.layout.contributions(term, ss_type, restricted)[part]
        whole = [stratum for stratum in self.layout.strata.tested(term, ss_type) if self.layout.df(stratum)]
        if through == whole:
            return self.replication(part)
        return f"{self.replication(part)}[{self.df(through)}]/[{self.df(whole)}]"
