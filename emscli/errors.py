"""What can go wrong for a user, each with its exit status."""

from collections.abc import Collection

from emscli.words import quoted, suggest


class EmscliError(Exception):
    """A failure whose message is meant for the user."""

    status = 2


class InputError(EmscliError, ValueError):
    """Bad usage, model or data."""


class ConvergenceError(EmscliError):
    """A fit that did not reach an optimum."""

    status = 3


def marked(message: str, text: str, start: int, length: int = 1) -> InputError:
    """An error that shows `text` with a mark under the place at fault."""
    left = max(0, start - 50)
    shown = "".join(c if c.isprintable() else " " for c in text[left : left + 76])
    return InputError(f"{message}\n  {shown}\n  {' ' * (start - left)}{'^' * max(1, min(length, 26))}")


def choose(value: str, choices: Collection[str], option: str) -> str:
    """The value of an option that takes one of a few words."""
    if value not in choices:
        raise InputError(f"{option} cannot be {quoted(str(value))}. {suggest(str(value), choices, 'choices')}")
    return value
