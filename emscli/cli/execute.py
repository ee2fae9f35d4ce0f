"""Running one command: options to an analysis, and its report to files and the terminal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from emscli.cli import console, startup, streams
from emscli.cli.parameters import DESTINATION
from emscli.command import keywords
from emscli.errors import EmscliError, InputError
from emscli.formula.names import split_list
from emscli.options import OnTerminal, Option, ToFile
from emscli.output import files
from emscli.output.destination import Destination
from emscli.output.digest import messages
from emscli.report import Report


def execute(function: Callable[..., Report], values: dict[str, Any]) -> int:
    """Run a command's function on the values that click has read, and give the exit status."""
    try:
        given = {name: value for name, value in values.items() if _is_given(value)}
        destination = Destination(
            command=function.__name__,
            format=given.get("format"),
            output=given.get("output"),
            tables=split_list(given.get("table")),
            plot=given.get("plot"),
            residuals=given.get("residuals"),
            full="full" in given,
        )
        with console.showing_progress():
            report = destination.deliver(_analyse(function, given, destination))
        _present(report, destination)
    except BrokenPipeError:
        return streams.CLOSED_PIPE
    except EmscliError as error:
        console.say("error", str(error))
        return error.status
    except MemoryError:
        cure = "Check for an id or a measurement taken for a factor."
        console.say("error", f"The job needs more memory than there is. {cure}")
        return InputError.status
    return report.status


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != ()


def _analyse(function: Callable[..., Report], given: dict[str, Any], destination: Destination) -> Report:
    arguments = given.pop("arguments", ())
    if len(arguments) > 2:
        raise InputError(f"There are {len(arguments)} arguments, where [DATA] MODEL belong. Put the model in quotes.")
    given |= zip(("model", "data"), reversed(arguments))
    paths = ["data"]
    for keyword in keywords(function):
        if isinstance(keyword.spelling, OnTerminal):
            given[keyword.name] = destination.to_terminal and destination.form == "text"
        elif isinstance(keyword.spelling, ToFile) and keyword.name in (*given, *destination.tables):
            given[keyword.name] = True
        elif isinstance(keyword.spelling, Option) and keyword.spelling.metavar == "FILE":
            paths.append(keyword.name)
    given = {name: v if name in paths else _decoded(v) for name, v in given.items() if name not in DESTINATION}
    inputs = [given[name] for name in paths if name in given]
    files.require_safe(destination.named_files, inputs, printing=destination.to_terminal)
    if inputs or "variances" in given:  # a design from counts alone needs no arrays
        startup.load_numpy()
    positional = [given.pop("data"), *given.pop("models")] if "models" in given else []
    return function(*positional, **given)


def _decoded(value: Any) -> Any:
    """In an ASCII locale, arguments typed in UTF-8 arrive as escaped bytes."""
    if isinstance(value, tuple):
        return tuple(map(_decoded, value))
    return value.encode(errors="surrogateescape").decode(errors="replace") if isinstance(value, str) else value


def _present(report: Report, destination: Destination) -> None:
    for warning in messages(report, "warnings"):
        console.say("warning", warning)
    if destination.to_terminal:
        console.show(report, destination.form)
    if destination.form == "csv":  # it has no place for notes
        for note in messages(report, "notes"):
            console.say("note", note)
    for failure in messages(report, "errors"):
        console.say("error", failure)
