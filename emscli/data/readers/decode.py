"""Bytes to text, piece by piece: byte-order marks, UTF-16, legacy code pages and any line end."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from emscli import limits
from emscli.data.readers.dialect import Dialect
from emscli.errors import InputError
from emscli.formula.names import fold
from emscli.words import quoted

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
# These are tried only where the names that the user typed can confirm them.
_RARER_PAGES = ["cp950", "cp1255", "cp1256", "cp1257", "cp1258", "cp874", "cp852", "cp866", "koi8_r", "euc_jp"]


class Decoder:
    """Decodes one file. If it has to guess the encoding, it says so in `warnings` and in its own `doubts`."""

    def __init__(self, name: str, dialect: Dialect, warnings: list[str]) -> None:
        self._name, self._dialect, self._warnings = name, dialect, warnings
        self.doubts: list[str] = []
        self._line = 1
        self._line_length = 0

    def texts(self, pieces: Iterator[bytes]) -> Iterator[str]:
        """The text of the pieces, with every line end as a newline.

        Raises:
            InputError: If the bytes are not text in one encoding, or a line is longer than the limit.
        """
        piece = next(pieces, b"")
        codec = self._dialect.encoding or _marked(piece)
        undecided = codec is None  # while all is ASCII, UTF-8 is only a guess
        decoder = _decoder(codec or "utf-8")
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        is_first = True
        while True:
            try:
                text = decoder.decode(piece, final=not piece)
            except UnicodeError as error:
                if undecided and b"\0" in piece:
                    raise self._not_text() from None
                guess = _code_page(piece, self._dialect.hints) if undecided and piece else None
                if guess is None:
                    raise self._invalid(codec or "UTF-8", piece[: getattr(error, "start", 0)]) from None
                self._confess(guess)
                codec, undecided, decoder = guess, False, _decoder(guess)
                continue
            undecided = undecided and text.isascii()
            text = newlines.decode(text.lstrip("\ufeff") if is_first else text, final=not piece)
            self._check(text)
            yield text
            if not piece:
                return
            is_first, piece = False, next(pieces, b"")

    def _invalid(self, codec: str, before: bytes) -> InputError:
        line = self._line + before.count(b"\n")
        cure = "Save the file as UTF-8, or name its encoding in --encoding."
        return InputError(f"{self._name}, line {line}: the text is not valid {codec}. {cure}")

    def _not_text(self) -> InputError:
        return InputError(
            f"{self._name} is not text, nor in any format that emscli reads. Export the data as CSV or .xlsx; "
            "if it is text, name its encoding in --encoding."
        )

    def _confess(self, guess: str) -> None:
        doubt = f"{self._name} is not UTF-8 and was read as {guess}. If names look wrong, give --encoding."
        self.doubts.append(doubt)
        self._warnings.append(doubt)

    def _check(self, text: str) -> None:
        if "\0" in text:
            raise self._not_text()
        first_end, last_end = text.find("\n"), text.rfind("\n")
        self._line_length += first_end if first_end >= 0 else len(text)
        if self._line_length > limits.LINE_CHARACTERS:
            raise InputError(
                f"{self._name}, line {self._line} is longer than the limit of {limits.LINE_CHARACTERS:,} characters. "
                "Check that the file is a table, with a line for each row."
            )
        if last_end >= 0:
            self._line_length = len(text) - last_end - 1
            self._line += _line_ends(text)


def _line_ends(text: str) -> int:
    """The number of newlines, several times faster than str.count."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), dtype=np.uint8) == ord("\n")))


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
    guess = _page_of_names(sample, hints)
    if guess is None and not re.search(rb"[\x80-\xff]{3}", sample):
        # A few accents are too little for a statistical guess, and Western Windows is by far the commonest.
        with suppress(UnicodeError):
            guess = "cp1252" if re.fullmatch(r"[\x00-\x7f\xa0-\xff€–—‘’“”‰šžœŠŽ]*", sample.decode("cp1252")) else None
    if guess is None:
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best() or from_bytes(sample).best()
        guess = best.encoding if best else "latin-1"
    mixed = guess in ("cp1252", "cp1250") and any(_is_utf8(line) for line in sample.splitlines())
    return None if mixed else guess


def _page_of_names(sample: bytes, hints: Collection[str]) -> str | None:
    """The first code page in which the text holds the most of the user's names, of those that are not ASCII."""
    foreign = [word for word in hints if not word.isascii()]
    best, most = None, 0
    for page in [*_CODE_PAGES, *_RARER_PAGES] if foreign else []:
        text = fold(sample.decode(page, "replace"))
        found = sum(word in text for word in foreign)
        if found > most:
            best, most = page, found
    return best


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", "ignore").encode() == line
