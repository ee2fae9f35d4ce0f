"""A balanced layout's counts as formulas in letters, as a textbook gives them."""

import math
from collections.abc import Iterable, Mapping, Sequence

from emscli.formula.terms import ERROR, Term
from emscli.linear.strata import Layout, Stratum

REPLICATES = ""


class Symbols:
    """`letters` gives the letter of each factor that has one, and of the replicates. Without any, all is numbers."""

    def __init__(self, layout: Layout, letters: Mapping[str, str]) -> None:
        self.layout, self.letters = layout, letters
        self._counts = {**layout.levels, REPLICATES: layout.reps}

    def product(self, whole: Iterable[str], less_one: Iterable[str] = ()) -> str | float:
        """The product of some counts, and of others each less one: 3b(a−1)."""
        plain, reduced = ([name for name in self._counts if name in chosen] for chosen in (set(whole), set(less_one)))
        number = math.prod(
            self._counts[name] - (name in reduced) for name in plain + reduced if name not in self.letters
        )
        letters = [self.letters[name] for name in plain if name in self.letters]
        brackets = [f"({self.letters[name]}−1)" for name in reduced if name in self.letters]
        if not number or not letters + brackets:
            return number
        text = ("" if number == 1 else str(number)) + ("·" if max(map(len, letters), default=1) > 1 else "").join(
            letters
        )
        return brackets[0][1:-1] if not text and len(brackets) == 1 else text + "".join(brackets)

    def df(self, strata: Sequence[Stratum], *more: str | float) -> str | float:
        nestings = map(self.layout.strata.nesting, strata)
        parts = [*more, *(self.product(nesting, stratum - nesting) for stratum, nesting in zip(strata, nestings))]
        number = sum(part for part in parts if not isinstance(part, str))
        texts = [part for part in parts if isinstance(part, str)]
        return " + ".join([*texts, *[str(number)] * bool(number)]) if texts else number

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
        return self.df(pooled, self.product(factors, [REPLICATES]))

    def replication(self, term: Term) -> str | float:
        return self.product(name for name in self._counts if name not in term.factors)

    def coefficient(self, term: Term, part: Term, ss_type: int, restricted: bool) -> str | float:
        """A part's coefficient in a term's expectation. It is a ratio where the part enters by some strata alone."""
        if part is ERROR:
            return 1
        through = self.layout.contributions(term, ss_type, restricted)[part]
        whole = [stratum for stratum in self.layout.strata.tested(term, ss_type) if self.layout.df(stratum)]
        share = "" if through == whole else f"[{self.df(through)}]/[{self.df(whole)}]"
        return f"{self.replication(part)}{share}" if share else self.replication(part)
