"""The entry point."""

import atexit
import os
import signal
import sys
from types import FrameType
from typing import NoReturn

from emscli.cli import startup, streams

INTERNAL_ERROR = 70


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    sys.exit(128 + number)  # unwinds, so that no draft of a file is left behind


def run() -> None:
    """Run the command line, and end the process."""
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    streams.guard()
    startup.tune()
    succeeded = False

    @atexit.register  # first, so that it is called after the libraries have cleared up
    def leave() -> None:
        if succeeded:
            os._exit(0)  # taking every module apart would add a twentieth to a small job

    from emscli.cli.commands import cli

    try:
        cli(prog_name="emscli")
    except SystemExit as stop:
        sys.stdout.flush()
        sys.stderr.flush()
        succeeded = not stop.code
        raise
    except Exception as error:
        if os.environ.get("EMSCLI_TRACEBACK"):
            raise
        print(
            f"error: emscli has a fault: {error!a}. Please report it; EMSCLI_TRACEBACK=1 shows where.", file=sys.stderr
        )
        sys.exit(INTERNAL_ERROR)
