"""Arithmetic on columns, as in `log(y + 1)` or `I(x^2)`. It is parsed to a tree and never run as code."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emscli import limits
from emscli.formula.names import Names
from emscli.formula.tokens import Stream
from emscli.words import listing, quoted

# The user's spelling, and the numpy function that it stands for.
FUNCTIONS = {name: name for name in ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs")} | {
    "ln": "log",
    "asin": "arcsin",
    "I": "positive",
}
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_INSTEAD = {"poly": "Write x + I(x^2).", "offset": "Name a column in --offset.", "c": "Write factor(A)."}
_LONGEST = 200


def is_function(word: str) -> bool:
    return word == "I" or word.lower() in FUNCTIONS


@dataclass(frozen=True)
class Expression:
    """A column, a number, or a numpy function of expressions. `name` is how the output spells it."""

    name: str
    function: str = ""
    arguments: tuple[Expression, ...] = ()
    number: float | None = None

    @property
    def is_column(self) -> bool:
        return not self.function and self.number is None

    @property
    def columns(self) -> tuple[str, ...]:
        if self.is_column:
            return (self.name,)
        return tuple(dict.fromkeys(column for argument in self.arguments for column in argument.columns))

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """The value for these arrays or numbers. Where it is undefined it is NaN or infinite."""
        import numpy as np

        if not self.function:
            return columns[self.name] if self.number is None else self.number
        with np.errstate(all="ignore"):
            return getattr(np, self.function)(*(argument.evaluate(columns) for argument in self.arguments))

    def as_product(self) -> tuple[Expression, ...]:
        """The variables whose product this is: (x, x) for I(x^2). Other arithmetic is one variable."""
        return self._product() or (self,)

    def _product(self) -> tuple[Expression, ...]:
        if self.is_column:
            return (self,)
        parts = [argument._product() for argument in self.arguments]
        if self.function in ("positive", "multiply") and all(parts):
            return sum(parts, ())
        if self.function == "power" and self.arguments[1].number in range(1, limits.VARIABLES_IN_TERM + 1):
            power = int(self.arguments[1].number or 0)
            return parts[0] * power if len(parts[0]) * power <= limits.VARIABLES_IN_TERM else ()
        return ()


class ExpressionParser:
    """Reads arithmetic from a stream, with the usual precedence."""

    def __init__(self, stream: Stream, names: Names, *, may_be_new: bool = False) -> None:
        self.stream = stream
        self.names = names
        self.may_be_new = may_be_new
        self._operations = 0

    def sum(self) -> Expression:
        left = self._product()
        while sign := self.stream.accept("+", "-"):
            left = self._join(left, sign.text, self._product())
        return left

    def call(self) -> Expression:
        """A function's name and its bracketed argument."""
        token = self.stream.take()
        name = token.text if token.text == "I" else token.text.lower()
        if name not in FUNCTIONS:
            cure = _INSTEAD.get(name, f"The functions are {listing(FUNCTIONS, 20)}.")
            raise self.stream.error(f"the function {quoted(token.text)} is not supported. {cure}", token)
        with self.stream.brackets():
            argument = self.sum()
        if not argument.columns:
            raise self.stream.error("this function uses no column. Put a column's name in it.", token)
        return Expression(f"{name}({argument.name})", FUNCTIONS[name], (argument,))

    def _product(self) -> Expression:
        left = self._signed()
        while sign := self.stream.accept("*", "/"):
            left = self._join(left, sign.text, self._signed())
        return left

    def _signed(self) -> Expression:
        negative = self.stream.accept("-")
        value = self._atom()
        if self.stream.accept("^"):
            flipped = self.stream.accept("-")
            exponent = self._atom()
            value = self._join(value, "^", _negated(exponent) if flipped else exponent)
        return _negated(value) if negative else value

    def _atom(self) -> Expression:
        stream, token = self.stream, self.stream.peek()
        if token.kind == "number":
            return Expression(stream.take().text, number=float(token.text))
        if stream.at("("):
            with stream.brackets():
                inner = self.sum()
            return Expression(f"({inner.name})", "positive", (inner,))
        if token.kind == "name" and stream.at("(", ahead=1) and not self._is_column(token.text):
            return self.call()
        return Expression(self.names.read(stream, may_be_new=self.may_be_new))

    def _is_column(self, name: str) -> bool:
        """Whether a word before a bracket is, or begins, the name of a column, as in Yield (kg)."""
        return not is_function(name) and any(column.lower().startswith(name.lower()) for column in self.names.names)

    def _join(self, left: Expression, sign: str, right: Expression) -> Expression:
        self._operations += 1
        if self._operations > _LONGEST:
            raise self.stream.error(f"the arithmetic has more than {_LONGEST} steps. Compute the column beforehand.")
        return Expression(f"{left.name}{sign}{right.name}", _OPERATORS[sign], (left, right))


def _negated(value: Expression) -> Expression:
    return Expression(f"-{value.name}", "negative", (value,))
