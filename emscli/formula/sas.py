"""SAS's notation: `A B A*B`, `B(A)`, `A|B|C@2`."""

from collections.abc import Collection
from typing import NamedTuple

from emscli.formula.effects import Effect, Mentions, limit_terms
from emscli.formula.functions import INSTEAD, function_name
from emscli.formula.names import Names
from emscli.formula.tokens import Stream
from emscli.words import quoted

_HINTS = {
    "+": "terms are separated by blanks. Drop the '+', or write '~' for R's notation.",
    ":": "an interaction is written A*B. For R's notation write '~'.",
    "/": "nesting is written B(A). For R's notation write '~'.",
    "^": "a square is written x*x. For R's notation write '~'.",
    "-": "'-' has no meaning. Use --no-intercept, or put a name with a hyphen in backticks.",
    ",": "terms are separated by blanks. Drop the comma.",
    "(": "a bracket must follow a name, as in B(A). For (1|g) write '~' in place of '='.",
}


class Bars(NamedTuple):
    """Effects joined by bars, as in `A|B|C@2`. A term without bars is one effect.

    Attributes:
        effects: The effects, as written.
        most: The most variables that a term may have, if `@` says so.
    """

    effects: tuple[Effect, ...]
    most: int | None

    def expand(self, covariates: Collection[str]) -> list[Effect]:
        """Spell out the terms, left to right: those so far, the new one, then each earlier one crossed with it.

        Args:
            covariates: The variables that are covariates: x|x has the square of a covariate, but A|A is A.

        Returns:
            The different terms, in SAS's order.

        Raises:
            InputError: If there are too many.
        """
        terms: list[Effect] = []
        for new in self.effects:
            crossings = [_cross(old, new, covariates) for old in terms]
            grown = [*terms, new, *(term for term in crossings if term is not None)]
            if self.most is not None:
                grown = [term for term in grown if len(term.variables) <= self.most]
            terms = list(dict.fromkeys(grown))
            limit_terms(terms)
        return terms


def _cross(left: Effect, right: Effect, covariates: Collection[str]) -> Effect | None:
    """The product of two effects, in which only a covariate repeats; None if a factor would nest itself."""
    crossed = left.crossed + tuple(name for name in right.crossed if name in covariates or name not in left.crossed)
    nested = tuple(dict.fromkeys(left.nested + right.nested))
    if set(crossed) & set(nested):
        return None
    return Effect(crossed, nested)


class SasParser:
    """Reads terms in SAS's notation. What it cannot read raises an InputError.

    Attributes:
        stream: The tokens, after the '='.
        names: The columns that the terms may use.
        mentions: Receives each variable and offset that is read.
    """

    def __init__(self, stream: Stream, names: Names, mentions: Mentions) -> None:
        self.stream = stream
        self.names = names
        self.mentions = mentions

    def right_side(self) -> list[Bars]:
        """All the terms. Their bars expand later, since `x|x` depends on the role of x."""
        first = self.stream.peek()
        if first.kind == "number" and first.text == "1" and self.stream.peek(1).kind == "end":
            return []
        groups = []
        while not self.stream.at_end():
            if self.stream.at(*_HINTS):
                raise self.stream.error(_HINTS[self.stream.peek().text])
            if not self.names.matches("offset") and self.mentions.read_offset(self.stream, self.names):
                continue
            effects = [self.effect()]
            while self.stream.accept("|"):
                effects.append(self.effect())
            most = self.stream.whole_number("the most variables in a term") if self.stream.accept("@") else None
            groups.append(Bars(tuple(effects), most))
        return groups

    def effect(self) -> Effect:
        """One term: names joined by '*', with any nesting factors in brackets."""
        start = self.stream.peek()
        crossed: list[str] = []
        nested: list[str] = []
        while not crossed or self.stream.accept("*"):
            crossed += self._variables()
            if self.stream.at("(") and self.stream.peek(1).kind != "number":
                nested += self._nesting()
        if both := [name for name in crossed if name in nested]:
            raise self.stream.error(
                f"{quoted(both[0])} is nested in itself. Name it on one side of the bracket.", start
            )
        self.mentions.numeric.update(name for name in crossed if crossed.count(name) > 1)
        return Effect(tuple(crossed), tuple(dict.fromkeys(nested)))

    def _variables(self) -> list[str]:
        if self._at_call():
            return list(self.mentions.read_call(self.stream, self.names))
        return [self._column()]

    def _at_call(self) -> bool:
        """A column may be called `exp` or `rank`; then the bracket after it means nesting."""
        token = self.stream.peek()
        if not self.stream.at_call() or self.names.matches(token.text):
            return False
        if self.names.open_ended:  # any word may be a name, unless a known variable is a call of it
            return token.text == "factor" or any(name.startswith(f"{token.text}(") for name in self.names.names)
        return function_name(token.text) is not None or token.text in INSTEAD

    def _column(self) -> str:
        return self.mentions.add(self.names.expression(self.names.read(self.stream)))

    def _nesting(self) -> list[str]:
        with self.stream.brackets():
            names = self._variables()
            while not self.stream.at(")") and not self.stream.at_end():
                if self.stream.at("("):
                    names += self._nesting()
                else:
                    self.stream.accept("*", ",")
                    names += self._variables()
        return names
