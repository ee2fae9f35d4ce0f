"""R's .rds files and .RData workspaces, through rdata, which runs no R code."""

import datetime
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import rdata

from emscli.arrays import Floats
from emscli.data.columns import (
    CategoryColumn,
    LabelledColumn,
    NumberColumn,
    RawColumn,
    TextColumn,
    UnusableColumn,
    cell_text,
)
from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect
from emscli.data.readers.frames import sheet_of_columns
from emscli.data.readers.header import hint_count
from emscli.data.readers.workbook import best_sheet, named_sheet
from emscli.data.sheet import Sheet
from emscli.errors import InputError
from emscli.words import quoted

_CLASSES = ("data.frame", "ordered", "factor", "haven_labelled", "labelled", "Date", "POSIXct", "integer64")
_CURE = "In R, export the data frame with write.csv()."
_EPOCH = datetime.datetime(1970, 1, 1)


@dataclass(frozen=True)
class _Classed:
    """An object of one of `_CLASSES`, as it is stored."""

    kind: str
    value: Any
    attributes: Mapping[str, Any]


def read_r(content: Content, dialect: Dialect) -> Sheet:
    """The data frame in the file. Of several, it is that which --sheet names, or which has the model's columns."""
    # rdata warns of each class that it has no conversion for.
    with damage_named(content.name, "an R file", _CURE), warnings.catch_warnings(action="ignore"):
        stored = rdata.conversion.convert(
            rdata.parser.parse_data(content.whole()),
            constructor_dict={kind: _keeper(kind) for kind in _CLASSES},
            default_encoding=dialect.encoding or "utf-8",
        )
    objects = stored if isinstance(stored, dict) else {"": stored}
    frames = {str(title): each for title, each in objects.items() if _is_frame(each)}
    if not frames:
        raise InputError(f"{content.name} holds no data frame. In R, save as.data.frame(x) with saveRDS().")
    if dialect.sheet:
        title = named_sheet(list(frames), dialect.sheet, "data frame")
        frames = {title: frames[title]}
    scores = {title: hint_count(list(frame.value), dialect.hints) for title, frame in frames.items()}
    title, choice = best_sheet(content.name, scores, "data frame")
    sheet = _table(content.name, frames[title])
    sheet.warnings += choice
    return sheet


def _keeper(kind: str) -> Callable[[Any, Mapping[str, Any]], _Classed]:
    return lambda value, attributes: _Classed(kind, value, attributes)


def _is_frame(stored: Any) -> bool:
    return isinstance(stored, _Classed) and stored.kind == "data.frame" and isinstance(stored.value, dict)


def _table(name: str, frame: _Classed) -> Sheet:
    names = list(frame.attributes["names"])
    row_names = frame.attributes["row.names"]
    rows = len(row_names)
    if rows == 2 and np.ma.is_masked(row_names):  # the row names 1 to n are stored as NA and ±n
        rows = abs(int(row_names[1]))

    def column(j: int) -> RawColumn:
        with damage_named(name, "an R file", _CURE):
            found = _column(frame.value[names[j]], rows)
        reason = f"{name}: column {quoted(names[j])} is a list or a matrix. In R, make plain columns of it."
        return found or UnusableColumn([""] * rows, reason)

    return sheet_of_columns(name, names, column, rows, by_column=True)


def _column(stored: Any, rows: int) -> RawColumn | None:
    """None for what is no vector of `rows` values. The matrix of one column that scale() gives is one."""
    classed = stored if isinstance(stored, _Classed) else _Classed("", stored, {})
    if not hasattr(classed.value, "dtype") or classed.value.size != rows:
        return None
    values = _vector(classed.value)
    if classed.kind in ("ordered", "factor"):
        levels = _texts(_vector(classed.attributes["levels"]))
        return CategoryColumn.in_order(levels, np.ma.filled(values, 0) - 1, ordinal=classed.kind == "ordered")
    if classed.kind == "integer64":
        whole = np.asarray(values, dtype=float).view(np.int64)
        return TextColumn(["" if value == -(2**63) else str(value) for value in whole.tolist()])
    if classed.kind in ("Date", "POSIXct"):
        seconds = _numbers(values) * (86400 if classed.kind == "Date" else 1)
        return TextColumn([_moment(value) for value in seconds.tolist()])
    if values.dtype.kind in "if":
        return _labelled_numbers(_numbers(values), classed.attributes)
    declared_missing = _texts(_vector(classed.attributes.get("na_values", [])))
    return TextColumn(["" if text in declared_missing else text for text in _texts(values)])


def _labelled_numbers(numbers: Floats, attributes: Mapping[str, Any]) -> RawColumn:
    """Numbers, with the value labels and missing codes that haven keeps from SPSS and Stata."""
    missing = np.isin(numbers, _vector(attributes.get("na_values", [])))
    if "na_range" in attributes:
        low, high = _vector(attributes["na_range"])
        missing |= (numbers >= low) & (numbers <= high)
    numbers = np.where(missing, np.nan, numbers)
    labels = _labels(attributes)
    return LabelledColumn(numbers, labels) if labels else NumberColumn(numbers)


def _labels(attributes: Mapping[str, Any]) -> dict[float, str]:
    """haven holds them as a vector of codes whose names are the labels."""
    codes: Any = attributes.get("labels")
    if not hasattr(codes, "coords"):
        return {}
    return dict(zip(_vector(codes).tolist(), _texts(_vector(codes.coords["dim_0"]))))


def _vector(stored: Any) -> Any:
    """A flat array. rdata gives one that has names as an array of xarray's."""
    return np.ravel(stored.values if hasattr(stored, "coords") else stored)


def _numbers(values: Any) -> Floats:
    numbers: Floats = np.ma.filled(values.astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that numpy would warn of


def _texts(values: Any) -> list[str]:
    # Bytes come from a file that does not declare its encoding.
    return [
        each.decode("cp1252", "replace") if isinstance(each, bytes) else cell_text(each) for each in values.tolist()
    ]


def _moment(seconds: float) -> str:
    """In UTC."""
    return cell_text(_EPOCH + datetime.timedelta(seconds=seconds)) if np.isfinite(seconds) else ""
