"""SAS's notation: `A B A*B`, `B(A)`, `A|B|C@2`."""

from collections.abc import Iterator
from dataclasses import dataclass

from emscli.formula.effects import Effect, IsCovariate, Mentions, limit_terms
from emscli.formula.expression import Expression, ExpressionParser, is_function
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


@dataclass(frozen=True)
class Bars:
    """Effects joined by bars, with the most variables that a term may have."""

    effects: tuple[Effect, ...]
    most: int | None

    def expand(self, is_covariate: IsCovariate) -> list[Effect]:
        """Left to right: the terms so far, the new one, then each earlier one crossed with it."""
        terms: list[Effect] = []
        for new in self.effects:
            grown = [*terms, new, *(term for old in terms for term in _cross(old, new, is_covariate))]
            kept = [t for t in grown if self.most is None or len(t.crossed) + len(t.nested) <= self.most]
            terms = list(dict.fromkeys(kept))
            limit_terms(terms)
        return terms


def _cross(left: Effect, right: Effect, is_covariate: IsCovariate) -> Iterator[Effect]:
    crossed = left.crossed + tuple(name for name in right.crossed if is_covariate(name) or name not in left.crossed)
    nested = tuple(dict.fromkeys(left.nested + right.nested))
    if not set(crossed) & set(nested):
        yield Effect(crossed, nested)


class SasParser:
    """Reads the right side of a model. Bars expand later, since `x|x` depends on the role of x."""

    def __init__(self, stream: Stream, names: Names, mentions: Mentions) -> None:
        self.stream = stream
        self.names = names
        self.mentions = mentions

    def right_side(self) -> list[Bars]:
        if self.stream.peek().text == "1" and self.stream.peek(1).kind == "end":
            return []
        groups = []
        while not self.stream.at_end():
            if self.stream.at(*_HINTS):
                raise self.stream.error(_HINTS[self.stream.peek().text])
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
        token = self.stream.peek()
        # A column may be called `exp` or `I`; then the bracket after it means nesting.
        if token.kind == "name" and self.stream.at("(", ahead=1) and not self._is_column(token.text):
            if token.text == "factor":
                self.stream.take()
                with self.stream.brackets():
                    name = self._column()
                self.mentions.factors.add(name)
                return [name]
            if is_function(token.text):
                return [self.mentions.add(v) for v in ExpressionParser(self.stream, self.names).call().as_product()]
        return [self._column()]

    def _is_column(self, name: str) -> bool:
        return self.names.open_ended or bool(self.names.matches(name))

    def _column(self) -> str:
        return self.mentions.add(Expression(self.names.read(self.stream)))

    def _nesting(self) -> list[str]:
        with self.stream.brackets():
            names = [self._column()]
            while not self.stream.at(")") and not self.stream.at_end():
                if self.stream.at("("):
                    names += self._nesting()
                else:
                    self.stream.accept("*", ",")
                    names.append(self._column())
        return names
