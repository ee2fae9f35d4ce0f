"""Computing an expression on some rows.

Numbers are arrays with one entry for each row; a condition is 1 or 0. What is missing or undefined is NaN, or among
labels the code −1.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from emscli.arrays import Floats, combine, first_rows
from emscli.data.levels import exact_value, level_values
from emscli.data.observations import Factor
from emscli.data.order import sorted_ranks
from emscli.data.whole_columns import Summary, summarize
from emscli.errors import InputError
from emscli.formula.expression import EQUALITIES, LOGIC, ORDERINGS, WHOLE_COLUMN, Expression
from emscli.words import quoted

_TRUTH_LABELS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
# A number that was read with an offset taken off may differ from the same number, typed, in its last bit.
_LAST_BITS = 4e-16


class RowSource(Protocol):
    """The file's columns on some rows."""

    @property
    def size(self) -> int: ...

    def numbers(self, name: str) -> Floats: ...

    def levels(self, name: str) -> Factor: ...


def columns_used(expression: Expression, *, as_levels: bool) -> tuple[list[str], list[str]]:
    """The file's columns that an expression reads as numbers, and those that it reads as levels."""
    if expression.is_column and not expression.function:
        return ([], [expression.name]) if as_levels else ([expression.name], [])
    numbers: list[str] = []
    levels: list[str] = []
    waiting = [(expression, as_levels)]
    while waiting:
        each, wanted = waiting.pop()
        if each.is_column and not each.function:
            (levels if wanted else numbers).append(each.name)
        arguments = list(zip(each.arguments, _wants_levels(each, wanted)))
        waiting += reversed(arguments)
    return numbers, levels


def reads_levels(quantity: Expression) -> bool:
    """Whether a number is computed from the levels of some column, as I(site == 'n') is."""
    _, levels = columns_used(quantity, as_levels=False)
    return bool(levels)


def _wants_levels(expression: Expression, as_levels: bool) -> list[bool]:
    """For each argument, whether it is taken as levels. `as_levels` says how the result is taken."""
    function, count = expression.function, len(expression.arguments)
    if function in ("same", "defined"):
        return [as_levels]
    if function == "ifelse":
        return [True, expression.kind == "label", expression.kind == "label"]
    if function in (*EQUALITIES, *ORDERINGS):
        return [expression.compares_labels] * count
    return [function in (*LOGIC, "factor", "interaction", "missing")] * count


class Evaluator:
    """Computes expressions on the rows of a source.

    `summaries` holds what scale, rank and the like have learnt of their columns. One that is not there yet is learnt
    from these rows. `held` gives values by name, in place of computing them.
    """

    def __init__(
        self, source: RowSource, summaries: dict[str, Summary] | None = None, held: Mapping[str, float] | None = None
    ) -> None:
        self._source = source
        self._summaries = {} if summaries is None else summaries
        self._held = held or {}

    def numbers(self, expression: Expression) -> Floats:
        """The value in each row, NaN where it is missing or undefined."""
        if expression.kind == "label":
            raise InputError(f"{quoted(expression.name)} holds labels, where numbers are needed. Use it as a factor.")
        with np.errstate(all="ignore"):
            return self._numbers(expression)

    def _numbers(self, expression: Expression) -> Floats:
        function, arguments = expression.function, expression.arguments
        constant = self._held.get(expression.name, expression.constant)
        if constant is not None:
            return np.full(self._source.size, constant, dtype=float)
        if not function:
            return self._source.numbers(expression.name)
        if function in LOGIC:
            return _logic(function, [self.truth(argument) for argument in arguments])
        if function == "missing":
            return (self.levels(arguments[0]).codes < 0).astype(float)
        if function in (*EQUALITIES, *ORDERINGS):
            return self._comparison(expression)
        if function == "ifelse":
            test, yes, no = self.truth(arguments[0]), self._numbers(arguments[1]), self._numbers(arguments[2])
            return np.where(np.isnan(test), np.nan, np.where(test == 1, yes, no))
        if function in WHOLE_COLUMN:
            values = self._numbers(arguments[0])
            if expression.name not in self._summaries:
                self._summaries[expression.name] = summarize(expression, values)
            return self._summaries[expression.name](values)
        return _arithmetic(function, [self._numbers(argument) for argument in arguments])

    def truth(self, expression: Expression) -> Floats:
        """A condition, or a column of TRUE and FALSE, yes and no, or 1 and 0."""
        if expression.kind == "truth":
            return self.numbers(expression)
        levels = self.levels(expression)
        values = [_TRUTH_LABELS.get(label.casefold(), _key(label)) for label in levels.labels]
        if others := [label for label, value in zip(levels.labels, values) if value not in (0, 1)]:
            cure = f"Compare it with something, as in {expression.name} == '{others[0]}'."
            raise InputError(f"{quoted(expression.name)} is not a condition: it holds {quoted(others[0])}. {cure}")
        return _by_row(levels, values)

    def levels(self, expression: Expression) -> Factor:
        """The level in each row, with code −1 where it is missing or undefined."""
        function, arguments = expression.function, expression.arguments
        if function in ("same", "defined", "factor"):
            return self.levels(arguments[0])
        if expression.is_column:
            return self._source.levels(expression.name)
        if expression.constant is not None and expression.kind != "truth":
            return Factor([constant_label(expression)], np.zeros(self._source.size, dtype=np.intp))
        if function == "interaction":
            return _interaction([self.levels(argument) for argument in arguments])
        if function == "ifelse" and expression.kind == "label":
            test, yes, no = self.truth(arguments[0]), self.levels(arguments[1]), self.levels(arguments[2])
            codes = np.where(test == 1, yes.codes, np.where(no.codes < 0, -1, no.codes + len(yes.labels)))
            return Factor([*yes.labels, *no.labels], np.where(np.isnan(test), -1, codes))
        return _levels_of_numbers(self.numbers(expression), is_truth=expression.kind == "truth")

    def _comparison(self, expression: Expression) -> Floats:
        function = expression.function
        if expression.compares_labels:
            sides = [self.levels(each) for each in expression.arguments]
            left, *others = _on_one_scale(sides, _identity(expression), ordered=function in ORDERINGS)
        else:
            left, *others = (self._numbers(each) for each in expression.arguments)
        holds = np.zeros(len(left), dtype=bool)
        for right in others:
            snapped = np.where(np.isclose(left, right, rtol=_LAST_BITS, atol=0), right, left)
            holds |= getattr(np, "equal" if function == "in" else function)(snapped, right)
        return np.where(np.isnan(left) | np.isnan(others[0]), np.nan, holds)


def _levels_of_numbers(values: Floats, *, is_truth: bool) -> Factor:
    defined = np.isfinite(values)
    codes = np.full(len(values), -1, dtype=np.intp)
    present, codes[defined] = np.unique(values[defined], return_inverse=True)
    present = present + 0.0  # -0 is 0
    if is_truth:
        return Factor(["TRUE" if value else "FALSE" for value in present], codes)
    return Factor([f"{value:.0f}" if value.is_integer() else f"{value:.12g}" for value in present.tolist()], codes)


def _arithmetic(function: str, values: list[Floats]) -> Floats:
    x = values[0]
    if function in ("same", "defined", "number"):
        return x
    if function == "logit":
        return np.log(x / (1 - x))
    if function == "inverse":
        return 1 / x
    if function == "round":
        return np.round(x, int(np.clip(values[1].max(initial=-300), -300, 300)))
    if function == "log" and len(values) == 2:
        return np.log(x) / np.log(values[1])
    result: Floats = getattr(np, function)(*values)
    return result


def _logic(function: str, values: list[Floats]) -> Floats:
    """As in R, an unknown side does not matter where the other one decides."""
    if function == "not":
        return 1 - values[0]
    decisive = 1.0 if function == "or" else 0.0
    left, right = values
    return np.where((left == decisive) | (right == decisive), decisive, left * right)


def _key(label: str) -> object:
    """What two spellings of one value share: 1, 01 and 1.0, or TRUE, True and 1."""
    if label.casefold() in ("true", "false"):
        return _TRUTH_LABELS[label.casefold()]
    return label if level_values([label]) is None else exact_value(label)


def _text_key(label: str) -> object:
    """What a level shares with its name in quotes. Plot '1.10' is not plot 1.1, nor '01' 1; but '1.0' is 1."""
    if label.casefold() in ("true", "false"):
        return label.casefold()
    return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", label)


def _identity(comparison: Expression) -> Callable[[str], object]:
    """What labels must share to be equal in this comparison."""
    has_text = any(isinstance(each.constant, str) for each in comparison.arguments)
    return _text_key if has_text and comparison.function in EQUALITIES else _key


def is_among(constant: Expression, labels: Iterable[str], comparison: Expression) -> bool:
    """Whether a comparison would find this one of its constants among those labels."""
    key = _identity(comparison)
    return key(constant_label(constant)) in map(key, labels)


def constant_label(constant: Expression) -> str:
    """A text, or a number with all the digits that were typed."""
    if isinstance(constant.constant, str):
        return constant.constant
    return constant.name if level_values([constant.name]) else repr(constant.constant)


def _by_row(factor: Factor, values: Sequence[Any]) -> Floats:
    """Each row's value, from one for each level."""
    return np.array([*values, np.nan], dtype=float)[factor.codes]


def _on_one_scale(factors: list[Factor], key: Callable[[str], object], *, ordered: bool) -> list[Floats]:
    """The rows of each factor as numbers that are equal, and perhaps ordered, as their labels are.

    Labels are ordered as the file declares them, or else as they sort.
    """
    spellings = {key(label): label for factor in factors for label in factor.labels}
    declared = [key(label) for factor in factors for label in factor.typed_order]
    if not ordered:
        place_of = {each: place for place, each in enumerate(spellings)}
    elif set(spellings) <= set(declared):
        place_of = {each: place for place, each in enumerate(declared)}
    else:
        place_of = dict(zip(spellings, sorted_ranks(list(spellings.values())).tolist()))
    return [_by_row(factor, [place_of[key(label)] for label in factor.labels]) for factor in factors]


def _interaction(factors: list[Factor]) -> Factor:
    """A level for each combination, labelled a.b as in R, or a:b where a label holds a point."""
    size = len(factors[0].codes)
    codes, count = combine([(factor.codes + 1, len(factor.labels) + 1) for factor in factors], size)
    labels = []
    for row in first_rows(codes, count).tolist():
        parts = [factor.labels[factor.codes[row]] if factor.codes[row] >= 0 else "" for factor in factors]
        labels.append((":" if any("." in part for part in parts) else ".").join(parts))
    complete = np.logical_and.reduce([factor.codes >= 0 for factor in factors])
    return Factor(labels, np.where(complete, codes, -1))
