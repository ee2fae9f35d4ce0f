"""The data sets of SPSS, Stata and SAS, through pyreadstat. It makes their declared missing values NaN."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyreadstat

from emscli.arrays import Floats
from emscli.data.columns import LabelledColumn, NumberColumn, RawColumn, TextColumn, cell_text, labelled_texts
from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect
from emscli.data.readers.frames import sheet_of_columns
from emscli.data.sheet import Sheet
from emscli.formula.names import fold


def read_spss(content: Content, dialect: Dialect) -> Sheet:
    """The table of a .sav or .zsav file."""
    return _read(pyreadstat.read_sav, "an SPSS file", content, dialect)


def read_spss_portable(content: Content, dialect: Dialect) -> Sheet:
    """The table of a .por file, which declares its own characters."""
    return _read(pyreadstat.read_por, "an SPSS file", content, Dialect(hints=dialect.hints))


def read_stata(content: Content, dialect: Dialect) -> Sheet:
    """The table of a .dta file."""
    return _read(pyreadstat.read_dta, "a Stata file", content, dialect)


def read_sas(content: Content, dialect: Dialect) -> Sheet:
    """The table of a .sas7bdat file."""
    return _read(pyreadstat.read_sas7bdat, "a SAS data set", content, dialect)


def read_sas_transport(content: Content, dialect: Dialect) -> Sheet:
    """The table of an .xpt file."""
    return _read(pyreadstat.read_xport, "a SAS transport file", content, dialect)


def _read(parse: Callable[..., Any], kind: str, content: Content, dialect: Dialect) -> Sheet:
    """Each pass reads the whole file. The first keeps the columns that the user named; another is seldom needed."""

    def read(**choices: Any) -> Any:
        if dialect.encoding:
            choices["encoding"] = dialect.encoding
        with damage_named(content.name, kind, "Save it again or export it as CSV; for old text, try --encoding."):
            return parse(content.seekable(), output_format="dict", **choices)

    names = read(metadataonly=True)[1].column_names
    named, description = read(usecols=[name for name in names if fold(name) in dialect.hints] or names[:1])
    everything = cache(read)

    def column(j: int) -> RawColumn:
        values, described = (named, description) if names[j] in named else everything()
        name = names[j]
        is_single = described.readstat_variable_types.get(name) == "float"  # Stata's default type
        return _column(values[name], described.variable_value_labels.get(name, {}), np.float32 if is_single else float)

    rows = max(map(len, named.values()), default=0)
    return sheet_of_columns(content.name, names, column, rows, by_column=True)


def _column(values: Sequence[Any], labels: Mapping[Any, str], precision: type) -> RawColumn:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {float, int}:
        numbers: Floats = np.array(values, dtype=precision)
        numeric_labels = {code: label for code, label in labels.items() if not isinstance(code, str)}  # not Stata's .a
        return LabelledColumn(numbers, numeric_labels) if numeric_labels else NumberColumn(numbers)
    texts = TextColumn([cell_text(value) for value in values])
    return labelled_texts(texts, labels) if labels and str in kinds else texts
