"""What makes a Python function a command: its declaration, and the keywords that its signature and docstring give."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin

from emscli.options import OnTerminal, Option, ToFile
from emscli.words import suggest

Function = TypeVar("Function", bound=Callable[..., Any])
_ARRAYS = ("data", "error_covariance")  # the keywords whose frames and arrays stay as they are


@dataclass(frozen=True, kw_only=True)
class Command:
    """One command.

    Attributes:
        name: That of its function.
        title: What heads its report.
        main_table: The table that CSV gives.
        most_used: The keywords with which its help begins.
        examples: Command lines for its help, without `emscli NAME`. A newline marks where one may break.
        tolerates: A group of options that its function lets pass, though they are not its own.
        tests_terms: Whether it tests the fixed terms of a model, and so warns of false replication.
    """

    name: str
    title: str
    main_table: str
    most_used: Sequence[str]
    examples: Sequence[str]
    tolerates: type | None = None
    tests_terms: bool = False

    def declare(self, function: Function) -> Function:
        """Make a function this command. `public` says what it gains."""
        declared = public(function, self.tolerates)
        declared.command = self  # type: ignore[attr-defined]
        return declared


class Keyword(NamedTuple):
    """A keyword of a function. `kind` is its type, and `spelling` says how the command line gives it."""

    name: str
    kind: Any
    spelling: Option | ToFile | OnTerminal
    required: bool = False


def keywords(function: Callable[..., Any]) -> Iterator[Keyword]:
    """A function's own keywords, with their help from its docstring, and then those of its group of options."""
    explained = _arguments_in(function.__doc__ or "")
    for parameter in inspect.signature(inspect.unwrap(function)).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            (group,) = get_args(parameter.annotation)
            yield from (Keyword(name, *get_args(each)) for name, each in group.__annotations__.items())
        elif parameter.kind is parameter.KEYWORD_ONLY:
            kind, spelling = parameter.annotation, Option()
            if get_origin(kind) is Annotated:
                kind, spelling = get_args(kind)
            if isinstance(spelling, Option) and not spelling.help:
                spelling = spelling._replace(help=explained.get(parameter.name, ""))
            yield Keyword(parameter.name, kind, spelling, required=parameter.default is parameter.empty)


def _arguments_in(docstring: str) -> dict[str, str]:
    """The entries under `Args:`, each on one line."""
    section = inspect.cleandoc(docstring).partition("\nArgs:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def public(function: Function, tolerates: type | None = None) -> Function:
    """The function as users meet it.

    It takes numpy's scalars and arrays for Python's, and refuses a keyword that it lacks with the nearest one. Its
    signature and docstring spell out the shared options, for `help()` and for notebooks.
    """
    signature = inspect.signature(function)
    shared = [keyword for keyword in keywords(function) if keyword.name not in signature.parameters]
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    known = [*(each.name for each in own), *(keyword.name for keyword in shared)]
    accepted = {*known, *(tolerates.__annotations__ if tolerates else ())}

    @functools.wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        for name in given.keys() - accepted:
            hint = suggest(name, known, "keywords")
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}. {hint}")
        return function(*arguments, **{name: v if name in _ARRAYS else _plain(v) for name, v in given.items()})

    added = [inspect.Parameter(k.name, inspect.Parameter.KEYWORD_ONLY, default=..., annotation=k.kind) for k in shared]
    bare = [each.replace(annotation=_without_spelling(each.annotation)) for each in own]
    checked.__signature__ = signature.replace(parameters=[*bare, *added])  # type: ignore[attr-defined]
    if shared and function.__doc__:
        lines = (f"    {k.name}: {k.spelling.help}" for k in shared if isinstance(k.spelling, Option))
        checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__), "", "Other Parameters:", *lines])
    return cast(Function, checked)


def _without_spelling(annotation: Any) -> Any:
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _plain(value: Any) -> Any:
    """Python's own numbers, texts and lists in place of numpy's and pandas'."""
    if isinstance(value, Mapping):
        return {_plain(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if not hasattr(value, "tolist"):
        return value
    plain = value.tolist()
    return float(str(value)) if isinstance(plain, float) else plain  # by its text, a float32 0.05 stays 0.05
