"""The values of options: numbers, probabilities, and names with values as in `A=3,B=5`."""

import math
import re
from collections.abc import Mapping
from typing import Any

from emscli.errors import InputError
from emscli.formula.names import split_list
from emscli.limits import LARGEST
from emscli.options import Assignments
from emscli.words import quoted


def texts_of(value: Any) -> list[str]:
    """The values of an option that may be repeated, each whole."""
    if isinstance(value, str | int | float):
        return [str(value)]
    return [str(text) for text in value or []]


def number(value: Any, option: str) -> float:
    """A finite number, which may be written as a fraction."""
    top, slash, bottom = str(value).replace("−", "-").partition("/")
    try:
        result = float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        result = math.nan
    if not abs(result) < LARGEST:
        raise InputError(f"In {option}, {quoted(str(value))} is not a number. Write it as in 2.5.")
    return result


def probability(value: Any, option: str) -> float:
    """A number between 0 and 1."""
    chance = number(value, option)
    if not 1e-12 <= chance < 1:
        raise InputError(f"{option} must lie between 0 and 1, not {value}. Write 5% as 0.05.")
    return chance


def whole_number(value: object, option: str, least: int = 1, most: int = 10**12, alternative: str = "") -> int:
    """A whole number between two limits. `alternative` ends the sentence that says what may be given."""
    text = str(value).strip()
    if not (text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most):
        cure = f"Give a whole number from {least} to {most:.10g}{alternative}."
        raise InputError(f"{option} cannot be {quoted(text)}. {cure}")
    return int(text)


def seed_of(value: object) -> int:
    """The value of --seed, which must suit numpy's RandomState."""
    return whole_number(value, "--seed", least=0, most=2**32 - 1)


def assignments(value: Assignments, option: str, example: str) -> list[tuple[str, list[str]]]:
    """Each name with its values: 'A=-1,0,1,B=2' gives A three and B one."""
    if isinstance(value, Mapping):
        lists = ((name, v if isinstance(v, list | tuple | range) else str(v).split(",")) for name, v in value.items())
        return [(str(name), [str(each).strip() for each in values]) for name, values in lists]
    found: list[tuple[str, list[str]]] = []
    for item in split_list(value):
        name, sign, first = item.rpartition("=")
        if (sign and not (name.strip() and first.strip())) or not (sign or found):
            raise InputError(f"In {option}, {quoted(item)} should be a name and a value, as in {example}.")
        if sign:
            found.append((name.strip(), []))
        found[-1][1].extend(re.split(r"\s+", first.strip()))
    return found


def single_values(value: Assignments, option: str, example: str) -> list[tuple[str, str]]:
    """Each name with its one value."""
    found = assignments(value, option, example)
    for name, values in found:
        if len(values) != 1:
            raise InputError(
                f"In {option}, {quoted(name)} has {len(values)} values. Give one for each name, as in {example}."
            )
    return [(name, values[0]) for name, values in found]
