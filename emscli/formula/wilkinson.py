"""R's notation, after Wilkinson and Rogers: `A*B`, `A/B`, `(A+B+C)^2`, `(1|g)`, `Error(block/plot)`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from emscli.formula.effects import Bar, Effect, Mentions
from emscli.formula.expression import Expression
from emscli.formula.functions import function_name
from emscli.formula.grammar import ExpressionParser
from emscli.formula.names import Names, spelled
from emscli.formula.products import Product, as_effects, bare_name, interact, names_in, single, unique, within
from emscli.formula.terms import Origin
from emscli.formula.tokens import Stream, Token

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class RightSide(NamedTuple):
    """The effects of a formula, sorted by degree as in R, and whether it has an intercept."""

    effects: list[Effect]
    intercept: bool


class WilkinsonParser:
    """Reads terms in R's notation. What it cannot read raises an InputError.

    Each operator is a method that works on lists of products. From the loosest binding to the tightest they are
    `+ -`, `* /`, `%in%`, `:` and `^`.

    Attributes:
        stream: The tokens, after the '~'.
        names: The columns that the terms may use.
        mentions: Receives each variable and offset that is read.
        responses: The columns of the left side, which `.` leaves out.
    """

    def __init__(self, stream: Stream, names: Names, mentions: Mentions, responses: Iterable[str]) -> None:
        self.stream = stream
        self.names = names
        self.mentions = mentions
        self.responses = set(responses)
        self._intercept = True  # the last word on it, which brackets do not confine
        self._adding = True  # false within what a minus removes
        self._grouping = False  # right of a bar, where every variable is a factor

    def right_side(self) -> RightSide:
        """All the terms, to the end of the stream."""
        products = self._sum(outermost=True)
        if self.stream.at("|", "||"):
            raise self.stream.error("a random term needs brackets, as in (1|g). A*B crosses two factors.")
        if self.stream.at(*_COMPARISONS):
            raise self.stream.error("a comparison in a model needs I(), as in I(x > 1).")
        if not self.stream.at_end():
            raise self.stream.expected("'+' between terms")
        return RightSide(as_effects(products), self._intercept)

    def _sum(self, *, outermost: bool = False) -> list[Product]:
        products: list[Product] = []
        sign = self.stream.accept("+", "-")
        while True:
            adding = sign is None or sign.text == "+"
            if self.stream.peek().kind == "number" and self.stream.peek().text in ("0", "1"):
                is_one = self.stream.take().text == "1"
                is_added = adding == self._adding  # a minus within a minus adds
                self._intercept = is_one if is_added else not is_one
            elif adding and outermost and self.mentions.read_offset(self.stream, self.names):
                pass
            elif adding:
                products = unique([*products, *self._product()])
            else:
                self._adding = not self._adding
                dropped = {product.key for product in self._product()}
                self._adding = not self._adding
                products = [product for product in products if product.key not in dropped]
            if not (sign := self.stream.accept("+", "-")):
                return products

    def _product(self) -> list[Product]:
        left = self._nested()
        while sign := self.stream.accept("*", "/"):
            if not left:  # R would drop what follows too
                raise self.stream.error(f"no term is left before '{sign.text}'. Remove the empty brackets.", sign)
            right = self._nested()
            if sign.text == "*":
                left = unique([*left, *right, *interact(left, right)])
            else:
                left = unique([*left, *within(right, left)])
        return left

    def _nested(self) -> list[Product]:
        left = self._interaction()
        while self.stream.accept("%in%"):
            left = within(left, self._interaction())
        return left

    def _interaction(self) -> list[Product]:
        left = self._power()
        while self.stream.accept(":"):
            left = interact(left, self._power())
        return left

    def _power(self) -> list[Product]:
        base = products = self._atom()
        if caret := self.stream.accept("^"):
            if len(base) == 1:
                raise self.stream.error("'^' crosses the terms of a sum. For a power write I(x^2).", caret)
            degree = min(self.stream.whole_number("the highest degree"), len(base))
            for _ in range(degree - 1):
                products = interact(base, products)  # in R's order, on which Type I depends
        return products

    def _atom(self) -> list[Product]:
        stream, token = self.stream, self.stream.peek()
        if stream.at("("):
            with stream.brackets():
                return self._bracketed(token)
        if stream.at_call():
            return self._call(token)
        if token.kind == "name" and token.text == ".":
            stream.take()
            return [self._column(name) for name in self.names.names if name not in self.responses]
        return [self._column(self.names.read(stream))]

    def _bracketed(self, opening: Token) -> list[Product]:
        """A random term, a comparison, or a sum of terms."""
        stream = self.stream
        if self._lies_ahead("|", "||") and not self._lies_ahead(*_COMPARISONS):
            return self._bar(opening)
        if self._lies_ahead(*_COMPARISONS):
            test = ExpressionParser(stream, self.names).expression()
            if not test.columns:
                raise stream.error("this comparison uses no column. Put a column's name in it.", opening)
            return [self._variable(Expression(f"I({test.name})", test.kind, "same", (test,)))]
        start = stream.position
        products = self._sum()
        if stream.position == start + 1 and not products:
            raise stream.error("a 0 or 1 in brackets needs a bar, as in (1|g). Else move it outside.", opening)
        return products

    def _lies_ahead(self, *symbols: str) -> bool:
        """Whether one of these comes before the open bracket closes, outside any inner brackets."""
        depth = 0
        for token in self.stream.tokens[self.stream.position :]:
            depth += token.depth_change
            if depth < 0:
                return False
            if depth == 0 and token.kind == "symbol" and token.text in symbols:
                return True
        return False

    def _column(self, name: str) -> Product:
        return self._variable(self.names.expression(name))

    def _variable(self, variable: Expression) -> Product:
        if self._grouping:
            return single(self.mentions.add_factor(variable))
        return single(self.mentions.add(variable))

    def _call(self, token: Token) -> list[Product]:
        stream, mentions = self.stream, self.mentions
        if token.text == "Error":
            stream.take()
            with stream.brackets():
                strata = self._groups("Error")
            mentions.strata.update(names_in(strata))
            return strata
        if self._is_nesting(token):
            cure = "Write A/B or B %in% A, or use '=' in place of '~'."
            raise stream.error(f"{token.text} is a column, and B(A) is SAS's nesting. {cure}", token)
        atom = mentions.read_call(stream, self.names)
        if self._grouping:
            if len(atom) > 1 or mentions.variables[atom[0]].function == "poly":
                raise stream.error("this cannot group the rows. Put a factor right of the bar.", token)
            return [self._variable(mentions.variables[atom[0]])]
        return [Product(atoms=(atom,))]

    def _is_nesting(self, token: Token) -> bool:
        """Whether a column's name before a bracket must be SAS's B(A), and not a function that shares the name."""
        if not self.names.matches(token.text) or function_name(token.text) in ("I", "log", "exp", "factor"):
            return False
        return function_name(token.text) is None or (self.stream.peek(2).is_name and self.stream.at(")", ahead=3))

    def _groups(self, origin: Origin) -> list[Product]:
        """The terms right of a bar, or within Error(). A 0 or 1 among them says nothing of the intercept."""
        grouping, intercept = self._grouping, self._intercept
        self._grouping = origin == "bar"
        groups = [product._replace(origin=origin) for product in self._sum()]
        self._grouping, self._intercept = grouping, intercept
        if not groups:
            raise self.stream.error("a random term needs a grouping factor, as in (1|g).")
        return groups

    def _bar(self, opening: Token) -> list[Product]:
        """The random terms of (x|g) or (x||g). What is left of the bar has an intercept of its own."""
        intercept, adding = self._intercept, self._adding
        self._intercept, self._adding = True, True
        slopes = self._sum()
        if not (bar := self.stream.accept("|", "||")):
            raise self.stream.expected("'|'")
        products = self._random(slopes, opening, bar, intercept=self._intercept)
        self._intercept, self._adding = intercept, adding
        return products

    def _random(self, slopes: list[Product], opening: Token, bar: Token, *, intercept: bool) -> list[Product]:
        if not slopes and not intercept:
            raise self.stream.error("nothing is left of the bar. Write (1|g), or (0 + x|g) for a slope.", bar)
        if any(slope.origin != "plain" for slope in slopes):
            raise self.stream.error("a random term cannot stand left of a bar. Give each its own brackets.", bar)
        groups = self._groups("bar")
        if len(names := names_in(groups)) == 1:
            self.mentions.sole_factors.add(bare_name(names[0]))
        self.mentions.slopes.update(names_in(slopes))
        if not slopes:
            return groups
        bracket = self.stream.text[opening.start : self.stream.peek().end]
        products = []
        for place, left in enumerate([Product(atoms=()), *slopes] if intercept else slopes):
            for group in groups:
                where = Bar(
                    group=tuple(names_in([group])),
                    bracket=bracket,
                    written=self._written(left),
                    place=place,
                    covaries=bar.text == "|",
                )
                products.append(left.times(group)._replace(bar=where))
        return unique(products)

    def _written(self, product: Product) -> str:
        """A product as a formula would spell it."""
        variables = self.mentions.variables
        atoms = [[spelled(name) if variables[name].is_column else name for name in atom] for atom in product.atoms]
        return ":".join(atom[0] if len(atom) == 1 else f"I({'*'.join(atom)})" for atom in atoms) or "1"
