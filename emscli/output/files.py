"""Writing files whole or not at all, and never over an input."""

import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress

from emscli.errors import InputError
from emscli.words import quoted


def _identity(path: str) -> object:
    """What two names of one file share. '-' is the file, if any, behind standard input."""
    try:
        found = os.fstat(0) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path)
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else object()


def require_safe(targets: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse to write over an input, over a folder, or to one file twice."""
    read, written = set(map(_identity, inputs)), set()
    for path in targets:
        if (identity := _identity(path)) in read:
            raise InputError(
                f"{quoted(path)} is an input of this run and will not be overwritten. Choose another path."
            )
        if identity in written:
            raise InputError(f"{quoted(path)} would be written twice. Give each output its own path.")
        if os.path.isdir(path):
            raise InputError(f"{quoted(path)} is a folder, where a file is to be written. Choose another path.")
        written.add(identity)


def write_all(contents: Sequence[tuple[str, bytes]], folder: str | None = None) -> None:
    """Write every file beside its place, then move them all in. `folder` is made first if need be."""
    staged: list[tuple[str, str]] = []
    path = folder or ""
    try:
        if folder:
            os.makedirs(folder, exist_ok=True)
        for path, content in contents:
            if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
                with open(path, "wb") as stream:
                    stream.write(content)
                continue
            target = os.path.realpath(path)
            draft = os.path.join(os.path.dirname(target), f".emscli-{os.urandom(6).hex()}.tmp")
            with open(draft, "xb") as file:
                staged.append((draft, target))
                file.write(content)
            if os.path.exists(target):
                os.close(os.open(target, os.O_WRONLY))  # a file that may not be written may not be replaced
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        for draft, path in staged:
            os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"{quoted(path)} cannot be written: {error.strerror}. Check the folder and its permissions."
        ) from None
    finally:
        for draft, _ in staged:
            with suppress(OSError):
                os.remove(draft)
