"""The bytes of a file, of standard input, or of what an archive holds."""

from __future__ import annotations

import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import IO

from emscli import limits, progress
from emscli.errors import EmscliError, InputError
from emscli.words import quoted, suggest

PIECE = 1 << 20


class Content:
    """Bytes that can be read once, since a pipe cannot go back.

    Attributes:
        name: What messages call them.
        start: The first piece, by which the format is known.
        pieces: All of them, from the start.
        path: The ordinary file that holds just these bytes, if there is one.
        packed_size: If they are being unpacked, gives the bytes of the outermost archive that have been used.
    """

    def __init__(
        self,
        name: str,
        pieces: Iterator[bytes],
        *,
        path: str | None = None,
        packed_size: Callable[[], int] | None = None,
    ) -> None:
        self.name, self.path, self.packed_size = name, path, packed_size
        self.start = next(pieces, b"")
        self.pieces = chain([self.start], pieces)
        self._whole: bytes | None = None

    def whole(self) -> bytes:
        """All the bytes, for a format that cannot be read as a stream. This may be called again."""
        if self._whole is None:
            held = io.BytesIO()
            for piece in self.pieces:
                held.write(piece)
                what = f"{self.name} must be held in memory, has at least {{}} bytes"
                limits.require(held.tell(), limits.HELD_BYTES, what, "Save it as CSV or as a plain Parquet file.")
            self._whole = held.getvalue()
        return self._whole

    def seekable(self) -> str | io.BytesIO:
        """The path, or else the bytes as a file, for a library that moves about in them."""
        return self.path or io.BytesIO(self.whole())


def open_content(path: str) -> Content:
    """Begin to read a file, or standard input if the path is '-'.

    Raises:
        InputError: If there is no such file, or nothing is piped in.
    """
    if path != "-":
        return Content(path, _pieces(path, path), path=path if os.path.isfile(path) else None)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("DATA is '-', but nothing is piped in. Give a file, or pipe one: cat data.csv | emscli ...")
    return Content("standard input", _pieces(path, "standard input"))


def pieces_of(file: IO[bytes]) -> Iterator[bytes]:
    """What is left of a file, in pieces of the size in which all data are read."""
    while piece := file.read(PIECE):
        yield piece


def _pieces(path: str, name: str) -> Iterator[bytes]:
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            size = None
            if path != "-" and stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
                size = status.st_size
            done = 0
            for piece in pieces_of(file):
                yield piece
                done += len(piece)
                progress.advance(f"Reading {name}", done, size)
    except FileNotFoundError:
        raise InputError(f"There is no file {quoted(path)}. {_nearby(path)}") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror or error}. Give a readable file.") from None


def _nearby(path: str) -> str:
    """A file of nearly this name in its folder. A shared suffix does not make two names alike."""
    from difflib import get_close_matches

    folder, name = os.path.split(path)
    try:
        others = os.listdir(folder or ".")
    except OSError:
        others = []
    stem = os.path.splitext(name)[0].lower()
    alike = [other for other in others if get_close_matches(stem, [os.path.splitext(other)[0].lower()])]
    hint = suggest(name, alike, "files")
    return hint if hint.startswith("Did") else "Check the path; DATA comes first, then the model."


@contextmanager
def damage_named(name: str, kind: str, cure: str = "Save it again, or export it as CSV.") -> Iterator[None]:
    """Turn a library's failure on a file into a message. On damaged bytes, libraries raise errors of every class."""
    try:
        yield
    except (EmscliError, ImportError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:150].rstrip(".") or type(error).__name__
        raise InputError(f"{name} cannot be read as {kind} ({reason}). {cure}") from None
