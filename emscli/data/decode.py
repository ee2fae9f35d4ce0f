"""Bytes to text, piece by piece: byte-order marks, UTF-16, legacy code pages and any line end."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress

from emscli.errors import InputError
from emscli.words import quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]


def decode(
    pieces: Iterator[bytes], name: str, encoding: str | None, hints: Collection[str], warnings: list[str]
) -> Iterator[str]:
    """The text of a file with every line end as a newline. `hints` are words that the header should hold."""
    piece = next(pieces, b"")
    codec = encoding or _marked(piece)
    undecided = codec is None  # while all is ASCII, UTF-8 is only a guess
    decoder = _decoder(codec or "utf-8")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line, first = 1, True
    while True:
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            line += piece[: getattr(error, "start", 0)].count(b"\n")
            guess = _code_page(piece, hints) if undecided and piece else None
            if guess is None:
                cure = "Save the file as UTF-8, or name its encoding in --encoding."
                raise InputError(f"{name}, line {line}: the text is not valid {codec or 'UTF-8'}. {cure}") from None
            warnings.append(f"{name} is not UTF-8 and was read as {guess}. If names look wrong, give --encoding.")
            codec, undecided, decoder = guess, False, _decoder(guess)
            continue
        undecided = undecided and text.isascii()
        text = newlines.decode(text.lstrip("\ufeff") if first else text, final=not piece)
        if "\0" in text:
            cure = "Give a CSV, .xlsx or gzip file, or the right --encoding."
            raise InputError(f"{name} is not text: it holds zero bytes. {cure}")
        yield text
        if not piece:
            return
        line, first, piece = line + text.count("\n"), False, next(pieces, b"")


def _decoder(codec: str) -> codecs.IncrementalDecoder:
    try:
        "a".encode(codec)  # refuses codecs that are not for text, such as base64
        return codecs.getincrementaldecoder(codec)()
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(codec)} is not known. Try utf-8, utf-16, cp1252 or latin-1.") from None


def _marked(start: bytes) -> str | None:
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 6 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(piece: bytes, hints: Collection[str]) -> str | None:
    """The likeliest legacy encoding, or None where the bytes mix UTF-8 with another."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in piece.splitlines() if not line.isascii()][:500])
    foreign = [word for word in hints if not word.isascii()]
    guess = next((c for c in _CODE_PAGES if any(w in sample.decode(c, "replace").casefold() for w in foreign)), None)
    if guess is None and not re.search(rb"[\x80-\xff]{3}", sample):
        # A few accents are too little for a statistical guess, and Western Windows is by far the commonest.
        with suppress(UnicodeError):
            guess = "cp1252" if re.fullmatch(r"[\x00-\x7f\xa0-\xff€–—‘’“”‰šžœŠŽ]*", sample.decode("cp1252")) else None
    if guess is None:
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best() or from_bytes(sample).best()
        guess = best.encoding if best else "latin-1"
    mixed = guess in ("cp1252", "cp1250") and any(_is_utf8(line) for line in sample.splitlines())
    return None if mixed else guess


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", "ignore").encode() == line
