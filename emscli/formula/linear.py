"""Weighted sums as options give them: `A / (A + Error/3)`, `trt[drug] - trt[placebo]`."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from emscli.formula.tokens import Stream, Token
from emscli.limits import LARGEST

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Combination(Generic[Key]):
    """A weighted sum, or the ratio of two."""

    weights: Mapping[Key, float]
    over: Mapping[Key, float] | None = None

    def times(self, factor: float) -> Combination[Key]:
        return Combination({key: factor * weight for key, weight in self.weights.items()}, self.over)


def term_text(stream: Stream) -> str:
    """Take the tokens that spell one term, such as `A*B(C)`, and give their text."""
    start = stream.peek()
    if not start.is_name:
        raise stream.expected("a term")
    stream.take()
    while True:
        if stream.at("*", ":") and stream.peek(1).is_name:
            stream.skip(2)
        elif stream.at("(") and stream.peek(1).is_name:
            with stream.brackets():
                while stream.peek().is_name or stream.at("*", ","):
                    stream.take()
        else:
            return stream.text[start.start : stream.peek(-1).end]


def signed_number(stream: Stream) -> float | None:
    """Take a number or a fraction, with its sign, if one comes next."""
    if stream.peek(1 if stream.at("+", "-") else 0).kind != "number":
        return None
    sign, value = _sign(stream), _number(stream)
    if slash := stream.accept("/"):
        value = _divided(stream, value, _number(stream), slash)
    return sign * value


def _sign(stream: Stream) -> float:
    """Take a sign if one comes next: −1 for a minus, else 1."""
    sign = stream.accept("+", "-")
    return -1.0 if sign and sign.text == "-" else 1.0


def _number(stream: Stream) -> float:
    if stream.peek().kind != "number" or not float(stream.peek().text) < LARGEST:
        raise stream.expected("a number")
    return float(stream.take().text)


def _divided(stream: Stream, value: float, divisor: float, slash: Token) -> float:
    if divisor == 0 or not math.isfinite(value / divisor):
        raise stream.error("this divides by zero. Correct the number.", slash)
    return value / divisor


class CombinationParser(Generic[Key]):
    """Reads sums, products with numbers, and one ratio. `atom` reads one named thing from the stream."""

    def __init__(self, stream: Stream, atom: Callable[[], Mapping[Key, float]]) -> None:
        self.stream = stream
        self.atom = atom

    def form(self) -> Combination[Key]:
        """The whole sum or ratio. Raises an InputError if it cannot be read, or is a bare number."""
        start = self.stream.peek()
        value = self._sum()
        if not isinstance(value, Combination):
            raise self.stream.error("this names nothing of the model. Add a term.", start)
        return value

    def _sum(self) -> Combination[Key] | float:
        left = self._product()
        while self.stream.at("+", "-"):
            sign = self.stream.peek()
            right = self._product()  # which takes the sign as its own
            if not isinstance(left, Combination) and not isinstance(right, Combination):
                left += right
            elif (
                isinstance(left, Combination)
                and isinstance(right, Combination)
                and left.over is None
                and right.over is None
            ):
                keys = {**left.weights, **right.weights}
                left = Combination({key: left.weights.get(key, 0) + right.weights.get(key, 0) for key in keys})
            else:
                raise self.stream.error("only terms can be added here. Write a ratio as (A + B) / (C + D).", sign)
        return left

    def _product(self) -> Combination[Key] | float:
        stream = self.stream
        left = self._multiply(_sign(stream), self._factor(), stream.peek())
        while True:
            token = stream.peek()
            if stream.accept("/"):
                right = self._factor()
                if not isinstance(right, Combination):
                    left = self._multiply(left, _divided(stream, 1, right, token), token)
                elif isinstance(left, Combination) and left.over is None and right.over is None:
                    left = Combination(left.weights, right.weights)
                else:
                    raise stream.error("only one sum can be divided by another, as in (A + B) / (C + D).", token)
            elif stream.accept("*") or (not isinstance(left, Combination) and (token.is_name or stream.at("("))):
                left = self._multiply(left, self._factor(), token)
            else:
                return left

    def _multiply(
        self, left: Combination[Key] | float, right: Combination[Key] | float, token: Token
    ) -> Combination[Key] | float:
        if not isinstance(left, Combination):
            return right.times(left) if isinstance(right, Combination) else left * right
        if isinstance(right, Combination):
            raise self.stream.error("a term can be multiplied by a number alone.", token)
        return left.times(right)

    def _factor(self) -> Combination[Key] | float:
        if self.stream.at("("):
            with self.stream.brackets():
                return self._sum()
        return _number(self.stream) if self.stream.peek().kind == "number" else Combination(self.atom())
