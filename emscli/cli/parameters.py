"""A command's arguments and options for click, from the signature of its function."""

import inspect
import os
import re
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click

from emscli.command import Keyword, keywords
from emscli.options import Option, ToFile
from emscli.output.formats import formats_for

_PATH = click.Path(readable=False)
# The options that say where a report goes. They are the command line's alone.
DESTINATION = ("format", "output", "table", "full")


class _Option(click.Option):
    """An option that knows under which heading of the help it belongs."""

    def __init__(self, *names: str, heading: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.heading = heading


class _Model(click.Argument):
    """A model that follows DATA. Whoever leaves it out is told how to get one."""

    def process_value(self, ctx: click.Context, value: Any) -> Any:
        try:
            return super().process_value(ctx, value)
        except click.MissingParameter:
            from emscli.planning.shell import shell_word

            data = str(ctx.params.get("data"))
            path = "DATA" if re.search("[=~]", data) and not os.path.exists(data) else shell_word(data)
            advice = f"To see the file's design and get a model for it, run:\n  emscli describe {path}"
            raise click.MissingParameter(advice, ctx, self) from None


def parameters_of(function: Callable[..., Any]) -> list[click.Parameter]:
    """The arguments, the function's keywords as options, and the options of the output."""
    declared = list(keywords(function))
    options = [_option(each, each.spelling) for each in declared if isinstance(each.spelling, Option)]
    files = [
        _Option(f"--{each.name}", heading="Output", type=_PATH, metavar="PATH", help=each.spelling.help)
        for each in declared
        if isinstance(each.spelling, ToFile)
    ]
    return [*_arguments(function), *options, *_output_options(function.__name__), *files]


def _arguments(function: Callable[..., Any]) -> list[click.Argument]:
    """`data` and `model`, which may be optional, or `data` and `*models`."""
    parameters = inspect.signature(function).parameters
    if "model" in parameters and parameters["model"].default is None:
        return [click.Argument(["arguments"], nargs=-1, metavar="[DATA] MODEL", type=_PATH)]
    arguments = [click.Argument(["data"], type=_PATH)] if "data" in parameters else []
    if "model" in parameters:
        arguments.append(_Model(["model"]) if arguments else click.Argument(["model"]))
    if "models" in parameters:
        arguments.append(click.Argument(["models"], nargs=-1, required=True, metavar="MODEL MODEL..."))
    return arguments


def _option(keyword: Keyword, spelling: Option) -> _Option:
    text = f"{spelling.help}  [default: {spelling.default}]" if spelling.default else spelling.help
    settings: dict[str, Any] = {"heading": spelling.heading, "help": text}
    if keyword.kind is bool:
        settings["is_flag"] = True
    else:
        kind = _PATH if spelling.metavar == "FILE" else _click_type(keyword.kind)
        settings |= {"type": kind, "metavar": spelling.metavar or None, "multiple": spelling.many}
        settings["required"] = keyword.required
    return _Option(spelling.flag or "--" + keyword.name.replace("_", "-"), keyword.name, **settings)


def _click_type(kind: Any) -> Any:
    """A choice for a Literal, a number for a type that is only that, and otherwise text."""
    members = [kind] if get_origin(kind) in (None, Literal) else get_args(kind)
    wanted = [member for member in members if member is not type(None)]
    if get_origin(wanted[0]) is Literal:
        return click.Choice(get_args(wanted[0]))
    return wanted[0] if wanted in ([float], [int]) else str


def _output_options(command: str) -> list[_Option]:
    formats = formats_for(command)
    format_help = f"{', '.join(formats)}.  [default: by the suffix of --output, else text]"
    output_help = "A file, or a folder for a CSV file of each table."
    return [
        _Option("--format", heading="Output", type=click.Choice(formats), metavar="FORMAT", help=format_help),
        _Option("--output", "-o", heading="Output", type=_PATH, metavar="PATH", help=output_help),
        _Option(
            "--table", heading="Output", multiple=True, metavar="NAME", help="Only this table; repeat it for more."
        ),
        _Option(
            "--full", heading="Output", is_flag=True, help="Show every table and note, even of hundreds of analyses."
        ),
    ]
