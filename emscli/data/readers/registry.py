"""The formats of DATA, each declared once: how it is known, and what reads it.

A file is known by its bytes and not by its name, so a pipe works too. The first declaration that fits is taken, and
what fits none is delimited text. A reader's module is imported only when its format is met.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from emscli import limits
from emscli.data.readers import archives
from emscli.data.readers.content import Content, open_content
from emscli.data.readers.dialect import Dialect
from emscli.data.sheet import Sheet
from emscli.errors import InputError

_OLE = rb"\xd0\xcf\x11\xe0"  # the container of Microsoft's older documents
_MARKUP = rb"(?is)(\xef\xbb\xbf)?\s*"


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """A kind of file. It is known by any one of `start`, `member` and `suffixes`.

    Attributes:
        name: What messages call such a file.
        start: A pattern for its first bytes.
        member: A pattern for a path within it, if it is a zip archive.
        suffixes: Endings of its name, which count only for a file that is not text.
    """

    name: str
    start: bytes = b""
    member: str = ""
    suffixes: tuple[str, ...] = ()

    def fits(self, content: Content, members: Collection[str]) -> bool:
        """Whether the content has this format. `members` are the paths within it, if it is a zip archive."""
        if self.start and re.match(self.start, content.start[:2000]):
            return True
        if self.member and any(re.fullmatch(self.member, path) for path in members):
            return True
        return content.name.lower().endswith(self.suffixes) and b"\0" in content.start


@dataclass(frozen=True, kw_only=True)
class Readable(FileFormat):
    """A format that holds a table.

    Attributes:
        reader: `module.function` in this package: from a `Content` and a `Dialect` to a `Sheet`.
        options: Which of --sheet, --header and --cells it takes.
        extra: The optional dependency that installs its library, if it needs one.
    """

    reader: str
    options: Collection[str] = ()
    extra: str = ""


@dataclass(frozen=True, kw_only=True)
class Archive(FileFormat):
    """A format that holds another file. `unpack` gives that file, and what is left to say of it."""

    unpack: Callable[[Content, Dialect], tuple[Content, Dialect]]


@dataclass(frozen=True, kw_only=True)
class Unreadable(FileFormat):
    """A format that is only recognised. `cure` says how to get the data out of it."""

    cure: str


_OF_GRIDS = ("sheet", "header", "cells")
_SAVE_AS = "Open it in a spreadsheet, and save it as .xlsx or CSV."
_UNPACK = "Unpack it first, or pack the file with zip, gzip, bzip2 or xz."

TEXT = Readable(name="text", reader="delimited.read_delimited", options=("header", "cells"))
FORMATS: list[FileFormat] = [
    Unreadable(
        name="a Minitab file",
        start=rb"Minitab Portable Worksheet",
        suffixes=(".mtw", ".mwx", ".mpj", ".mpx"),
        cure="In Minitab, choose File > Save Worksheet As, and save it as CSV or .xlsx.",
    ),
    Unreadable(
        name="a JMP table", suffixes=(".jmp",), cure="In JMP, choose File > Export, and save it as CSV or .xlsx."
    ),
    Unreadable(name="a Prism file", suffixes=(".prism", ".pzf"), cure="In Prism, export the data table as CSV."),
    Unreadable(name="a jamovi or JASP file", suffixes=(".omv", ".jasp"), cure="Export its data as CSV."),
    Unreadable(name="a Genstat spreadsheet", suffixes=(".gsh", ".gwb"), cure="In Genstat, save it as CSV or .xlsx."),
    Unreadable(name="a SAS catalog of formats", suffixes=(".sas7bcat",), cure="Give the data set, a .sas7bdat file."),
    Readable(name="a workbook", member=r"(?i)xl[/\\]workbook\.(xml|bin)", reader="xlsx.read_xlsx", options=_OF_GRIDS),
    Readable(name="a workbook", member=r"content\.xml", reader="ods.read_ods", options=_OF_GRIDS),
    Unreadable(name="a Word document", member=r"word/document\.xml", cure="Copy its table into a spreadsheet."),
    Unreadable(name="a Numbers file", member=r"Index/Document\.iwa", cure="In Numbers, export it as CSV or .xlsx."),
    Readable(name="a workbook", start=_OLE, reader="xls.read_xls", options=_OF_GRIDS),
    Readable(name="an SPSS file", start=rb"\$FL[23]@\(#\)", reader="packages.read_spss"),
    Readable(name="an SPSS file", start=rb"(?s).{40,42}ASCII SPSS PORT FILE", reader="packages.read_spss_portable"),
    Readable(name="a Stata file", start=rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", reader="packages.read_stata"),
    Readable(name="a SAS data set", start=rb"\x00{12}\xc2\xea\x81\x60", reader="packages.read_sas"),
    Readable(name="a SAS transport file", start=rb"HEADER RECORD\*{7}LIB", reader="packages.read_sas_transport"),
    Unreadable(
        name="a SAS CPORT file",
        start=rb"\*\*COMPRESSED\*\*",
        cure="In SAS, restore it with PROC CIMPORT, and give the .sas7bdat file.",
    ),
    Readable(name="an R file", start=rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]", reader="r_data.read_r", options=("sheet",)),
    Readable(
        name="a Parquet file",
        start=rb"PAR1\x15",
        suffixes=(".parquet",),
        reader="parquet.read_parquet",
        extra="parquet",
    ),
    Archive(name="a gzip file", start=rb"\x1f\x8b", unpack=archives.unpack_gzip),
    Archive(name="a bzip2 file", start=rb"BZh[1-9](1AY&SY|\x17rE8P)", unpack=archives.unpack_bzip2),
    Archive(name="an xz file", start=rb"\xfd7zXZ\0", unpack=archives.unpack_xz),
    Archive(name="a zip archive", member=r"(?s).*", unpack=archives.unpack_zip),
    Unreadable(name="a tar archive", start=rb"(?s).{257}ustar(\0|  \0)", cure=_UNPACK),
    Unreadable(name="a 7z, RAR or Zstandard archive", start=rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", cure=_UNPACK),
    Unreadable(name="an Arrow (Feather) file", start=rb"ARROW1\0", cure="Save it as Parquet."),
    Unreadable(name="an SQLite database", start=rb"SQLite format 3\0", cure="Export a query: sqlite3 -csv -header."),
    Unreadable(name="a MATLAB or HDF5 file", start=rb"MATLAB \d\.\d MAT|\x89HDF", cure="Export the table as CSV."),
    Unreadable(name="a PDF document", start=rb"%PDF-\d", cure="Copy its table into a spreadsheet."),
    Unreadable(name="a web page", start=_MARKUP + rb"(<.*)?<(!doctype html|html|table)[\s>]", cure=_SAVE_AS),
    Unreadable(name="an XML document", start=_MARKUP + rb"<\?xml", cure="Export its table as CSV or .xlsx."),
    Unreadable(name="JSON", start=_MARKUP + rb'(\[\s*)?\{\s*"[^"]*"\s*:', cure="Convert it to CSV."),
]


def open_sheet(data: Any, dialect: Dialect) -> Sheet:
    """Open the data and read their header.

    Args:
        data: A path, '-' for standard input, or a data frame of pandas or Polars.
        dialect: What the user has said of the file.

    Returns:
        The table, whose rows are still to be read.

    Raises:
        InputError: If the data hold no table that can be read, or an option does not apply to their format.
    """
    if isinstance(data, str | os.PathLike):
        sheet = _read(open_content(os.fspath(data)), dialect)
    else:
        from emscli.data.readers.frames import read_frame

        _require_options("DATA is a data frame", dialect, ("sheet",))
        sheet = read_frame(data)
    sheet.decimal = dialect.decimal
    return sheet


def _read(content: Content, dialect: Dialect) -> Sheet:
    for _ in range(limits.NESTED_ARCHIVES + 1):
        found = _format_of(content)
        if isinstance(found, Readable):
            return _read_table(found, content, dialect)
        if isinstance(found, Unreadable):
            raise InputError(f"{content.name} is {found.name}, which emscli cannot read. {found.cure}")
        if isinstance(found, Archive):
            content, dialect = found.unpack(content, dialect)
    raise InputError(f"{content.name} is packed more than {limits.NESTED_ARCHIVES} times over. Unpack it first.")


def _format_of(content: Content) -> FileFormat:
    members = archives.zip_members(content)
    return next((each for each in FORMATS if each.fits(content, members)), TEXT)


def _read_table(found: Readable, content: Content, dialect: Dialect) -> Sheet:
    _require_options(f"{content.name} is {found.name}", dialect, found.options)
    module, _, function = found.reader.partition(".")
    try:
        read: Callable[[Content, Dialect], Sheet] = getattr(import_module(f"{__package__}.{module}"), function)
        return read(content, dialect)
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        cure = f"Install it: pip install {library}"
        if found.extra:
            cure += f' (or, in a clone of emscli, pip install ".[{found.extra}]")'
        raise InputError(f"{content.name} is {found.name}, which needs the library {library}. {cure}") from None


def _require_options(fact: str, dialect: Dialect, allowed: Collection[str]) -> None:
    if dialect.sheet and "sheet" not in allowed:
        raise InputError(f"--sheet is for workbooks, and {fact}. Leave it out.")
    if dialect.header and "header" not in allowed:
        raise InputError(f"--header is for text and workbooks, and {fact}, which names its columns. Leave it out.")
    if dialect.cells and "cells" not in allowed:
        raise InputError(f"--cells is for text and workbooks, and {fact}. Choose rows with --where.")
