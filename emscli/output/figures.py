"""Numbers at a sensible precision, with the decimal points of a column in line."""

import math
from collections.abc import Callable, Sequence

from emscli.report import Value

Spelling = Callable[[Value], str]


def _digits(value: float) -> int:
    """The place of the leading digit: 3 for 123, 0 for 0.5."""
    return math.floor(math.log10(abs(value))) + 1


def plain(value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return short(value)
    return "" if value is None else str(value)


def short(value: float, digits: int = 4) -> str:
    """A number on its own, without trailing zeros."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def fixed(decimals: int) -> Spelling:
    return lambda value: (
        f"{value:z.{decimals}{'f' if abs(value) < 1e9 else 'e'}}" if isinstance(value, float) else plain(value)
    )


def p_value(value: Value) -> str:
    return "<0.0001" if isinstance(value, float) and value < 0.0001 else fixed(4)(value)


def degrees(values: Sequence[Value]) -> Spelling:
    """Whole df as whole numbers, and others to two places."""
    whole = all(abs(value - round(value)) < 5e-4 for value in values if isinstance(value, float))
    return fixed(0 if whole else 2)


def measures(values: Sequence[Value], errors: Sequence[Value] = (), digits: int = 5) -> Spelling:
    """So many digits of the largest value, and two fewer of the smallest one or of the smallest standard error."""
    sizes = [abs(value) for value in values if isinstance(value, float) and value]
    if not sizes:
        return fixed(0)
    largest, spreads = max(sizes), [error for error in errors if isinstance(error, float) and error]
    top, bottom = _digits(largest), _digits(min(spreads or sizes))
    if top > 14 or top < -4 or (top > 10 and bottom > 3):
        return lambda value: f"{value:.4e}" if isinstance(value, float) and value else plain(value)
    decimals = max(digits - top, min(digits - 2 - bottom, (16 if spreads else 8) - max(top, 0), 8), 0)

    def spell(value: Value) -> str:
        if not isinstance(value, float):
            return plain(value)
        # Beside a standard error that shows, a value that rounds to zero is zero for all purposes.
        too_small = (not spreads or min(spreads) < 5 * 10.0**-decimals) and 0 < abs(value) < 5 * 10.0**-decimals
        return f"{value:.2e}" if too_small or abs(value) > max(1e4 * largest, 1e6) else f"{value:z.{decimals}f}"

    return spell
