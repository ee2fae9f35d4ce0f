"""Matching what the user typed to the names of columns."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from emscli.errors import InputError
from emscli.formula.expression import Expression
from emscli.formula.tokens import Stream, Token
from emscli.words import listing, quoted, suggest

_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_BACKTICKS = re.compile(r"`[^`]*`")
_INNERMOST_BRACKETS = re.compile(r"\([^()]*\)")


def fold(name: str) -> str:
    """The form in which names match when they do not match exactly."""
    return unicodedata.normalize("NFC", " ".join(name.split())).casefold()


def spelled(name: str) -> str:
    """A name as a model string must give it: in backticks, if it has blanks or signs."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    return f"`{name.replace('`', '``')}`"


def split_list(value: str | Sequence[str] | None) -> list[str]:
    """Split an option's value at its commas, but not at those within brackets or backticks.

    Args:
        value: A string such as "a,b", several such strings, or None if the option was not given.

    Returns:
        The items that are not blank, without outer spaces.
    """
    if isinstance(value, str):
        value = [value]
    items = [item for text in value or [] for item in _items(str(text))]
    return [item.strip() for item in items if item.strip()]


def _items(text: str) -> list[str]:
    """What is enclosed is blanked out, from the inside outwards. The commas that are left part the items."""
    outside = text
    for enclosed in (_BACKTICKS, _INNERMOST_BRACKETS):
        while enclosed.search(outside):
            outside = enclosed.sub(lambda match: " " * len(match[0]), outside)
    return [text[item.start() : item.end()] for item in re.finditer("[^,]+", outside)]


class Names:
    """The names that a model or an option may use. A name matches exactly, or else but for case and spaces.

    Attributes:
        names: The names, in the file's order.
        kind: What messages call one of them: "column", or "variable".
        open_ended: Whether an unknown name that is read joins them, and is no error.
        definitions: The formulas of those that come from --define.
        advice: What is said whenever a name is not found.
    """

    def __init__(
        self,
        names: Iterable[str],
        kind: str = "column",
        *,
        open_ended: bool = False,
        definitions: Mapping[str, Expression] | None = None,
        advice: Sequence[str] = (),
    ) -> None:
        self.names = [name for name in names if name]
        self.kind = kind
        self.open_ended = open_ended
        self.definitions = definitions or {}
        self.advice = advice

    def closed(self) -> "Names":
        """A copy that takes no unknown names."""
        return Names(self.names, self.kind, definitions=self.definitions)

    def expression(self, name: str) -> Expression:
        """The column of exactly this name."""
        return self.definitions.get(name) or Expression(name)

    def matches(self, name: str) -> list[str]:
        """The exact match, else all that match but for case and spaces."""
        if name in self.names:
            return [name]
        folded = fold(name)
        return list(dict.fromkeys(known for known in self.names if fold(known) == folded))

    def _problem(self, name: str) -> str:
        if found := self.matches(name):
            return f"{quoted(name)} could be {listing(map(quoted, found), last='or')}. Spell it exactly."
        suggestion = suggest(name, self.names, f"{self.kind}s")
        return " ".join([f"there is no {self.kind} {quoted(name)}.", suggestion, *self.advice])

    def find(self, name: str, option: str) -> str:
        """The one name that an option's value refers to.

        Args:
            name: The value as typed. It may be in backticks.
            option: The option, for messages.

        Raises:
            InputError: If it matches no name, or several.
        """
        found = self.matches(name) or self.matches(name.strip().strip("`"))
        if len(found) != 1:
            raise InputError(f"In {option}, {self._problem(name)}")
        return found[0]

    def find_several(self, item: str, option: str) -> list[str]:
        """The names that an item of a list refers to.

        Args:
            item: One name, a range as in `t1--t3`, or all that begin alike, as in `t:`.
            option: The option, for messages.

        Raises:
            InputError: If it refers to none.
        """
        if self.matches(item) or self.matches(item.strip("`")):
            return [self.find(item, option)]
        try:
            if item.endswith(":"):
                return self.beginning(item[:-1].strip("`"))
            first, dashes, last = item.partition("--")
            if dashes:
                return self.between(self.find(first, option), self.find(last, option))
            return [self.find(item, option)]
        except LookupError as problem:
            raise InputError(f"In {option}, {problem}") from None

    def beginning(self, prefix: str) -> list[str]:
        """The names that begin so, but for case. Raises LookupError if there is none."""
        if found := [name for name in self.names if fold(name).startswith(fold(prefix))]:
            return found
        raise LookupError(f"no column begins with {quoted(prefix)}. Check the header.")

    def between(self, first: str, last: str) -> list[str]:
        """The names from one to the other, with both. Raises LookupError if they stand the other way round."""
        if found := self.names[self.names.index(first) : self.names.index(last) + 1]:
            return found
        raise LookupError(f"{quoted(first)} stands after {quoted(last)} in the file. Swap them.")

    def read(self, stream: Stream, *, may_be_new: bool = False, hint: str = "") -> str:
        """Take a name from a stream.

        Args:
            stream: The tokens, at the name.
            may_be_new: Whether an unknown name joins the others this once.
            hint: What ends the message if there is no such name.

        Returns:
            The name, as the file spells it.

        Raises:
            InputError: If the next token matches no name, or several.
        """
        token = stream.peek()
        found = self.matches(token.text) if token.is_name else []
        if len(found) == 1:
            stream.take()
            return found[0]
        if token.is_name and not found and (self.open_ended or may_be_new):
            self.names.append(stream.take().text)
            return token.text
        self.require_backticks(stream)
        if token.is_name:
            raise stream.error(self._problem(token.text) + hint)
        if token.kind == "text" and (found := self.matches(token.text)):
            raise stream.error(f"a name goes in backticks, not quotes: `{found[0]}`.")
        raise stream.expected(f"a {self.kind}'s name")

    def require_backticks(self, stream: Stream) -> None:
        """Stop if the next token is part of a name that was typed without the backticks that it needs."""
        if odd := self._odd_name_at(stream.text, stream.peek()):
            raise stream.error(f"the name {quoted(odd)} needs backticks: {spelled(odd)}.")

    def _odd_name_at(self, text: str, token: Token) -> str | None:
        """A name with blanks or signs, typed without backticks, that covers the token."""
        for name in self.names:
            if spelled(name) != name and token.kind not in ("quoted", "text"):
                for match in re.finditer(re.escape(name), text, re.IGNORECASE):
                    if match.start() <= token.start < match.end():
                        return name
        return None
