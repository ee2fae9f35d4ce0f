"""Running one command: options to an analysis, and its report to files and the terminal."""

from __future__ import annotations

from typing import Any

import emscli
from emscli.cli import console, startup
from emscli.errors import EmscliError, InputError
from emscli.formula.names import split_list
from emscli.output import files
from emscli.output.destination import Destination
from emscli.report import Report

_PATHS = ("data", "spec")


def execute(command: str, values: dict[str, Any]) -> int:
    """Returns the exit status."""
    try:
        given = {
            name: value for name, value in values.items() if value is not None and value is not False and value != ()
        }
        where = [given.pop(name, None) for name in ("format", "output", "table", "plot", "residuals")]
        destination = Destination(command, where[0], where[1], split_list(where[2]), where[3], where[4])
        with console.showing_progress():
            report = destination.deliver(_analyse(command, given, destination))
    except EmscliError as error:
        console.say("error", str(error))
        return error.status
    except MemoryError:
        console.say(
            "error", "The job needs more memory than there is. Check for an id or a measurement taken for a factor."
        )
        return InputError.status
    for warning in report.warnings:
        console.say("warning", warning)
    if destination.to_terminal:
        console.show(report, destination.form)
    for note in report.notes if destination.form == "csv" else ():  # CSV has no place for them
        console.say("note", note)
    for failure in report.errors:
        console.say("error", failure)
    return report.status


def _analyse(command: str, given: dict[str, Any], destination: Destination) -> Report:
    arguments = given.pop("arguments", ())
    if len(arguments) > 2:
        raise InputError(f"There are {len(arguments)} arguments, where [DATA] MODEL belong. Put the model in quotes.")
    given |= zip(("model", "data"), reversed(arguments))
    given = {name: value if name in _PATHS else _decoded(value) for name, value in given.items()}
    files.require_safe(destination.named_files, [given[name] for name in _PATHS if name in given])
    given |= {name: True for name in ("plot", "residuals") if getattr(destination, name)}
    if command == "estimable":
        given["printed"] = destination.to_terminal and destination.form == "text"
    positional = [given.pop("data"), *given.pop("models")] if command == "compare" else []
    if "data" in given or command != "ems":
        startup.load_numpy()
    report: Report = getattr(emscli, command)(*positional, **given)
    return report


def _decoded(value: Any) -> Any:
    """In an ASCII locale, arguments typed in UTF-8 arrive as escaped bytes."""
    if isinstance(value, tuple):
        return tuple(map(_decoded, value))
    return value.encode(errors="surrogateescape").decode(errors="replace") if isinstance(value, str) else value
