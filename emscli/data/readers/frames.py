"""Data frames of pandas and of Polars. Neither library is imported unless the frame is its own."""

import datetime
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emscli.data.columns import CategoryColumn, NumberColumn, RawColumn, TextColumn, number_text
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError

_NAME = "the DataFrame"


def read_frame(frame: Any) -> Sheet:
    """The table of a frame. An ordered Categorical or an Enum keeps the order of its levels.

    The named levels of pandas' index, such as `groupby` and `pivot` leave, are further columns.

    Raises:
        InputError: If the object is no such frame.
    """
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(frame, pandas.DataFrame):
        return _pandas_sheet(frame)
    if polars and isinstance(frame, polars.DataFrame):
        return sheet_of_columns(_NAME, frame.columns, lambda j: _polars_column(frame.to_series(j)), len(frame))
    if polars and isinstance(frame, polars.LazyFrame):
        raise InputError("The data are a LazyFrame. Give frame.collect().")
    raise InputError(f"The data must be a path, or a DataFrame of pandas or Polars, not {type(frame).__name__}.")


def sheet_of_columns(
    name: str, header: Sequence[Any], column: Callable[[int], RawColumn], rows: int, *, by_column: bool = False
) -> Sheet:
    """A table of one block, for a source that has named columns and no lines. Its rows count from 1."""
    blocks = [RowBlock(column, np.arange(1, rows + 1))] if rows else []
    names = [str(each) for each in header]
    return Sheet(name=name, header=names, blocks=iter(blocks), unit="row", header_line=0, by_column=by_column)


def durations(values: Sequence[datetime.timedelta | None]) -> CategoryColumn:
    """Lengths of time as levels in their true order, which their texts lack: '1 day' sorts before '12:00:00'."""
    present = sorted({value for value in values if value is not None})
    code_of = {value: code for code, value in enumerate(present)}
    codes = np.array([-1 if value is None else code_of[value] for value in values])
    return CategoryColumn(list(map(str, present)), codes, [each.total_seconds() for each in present], ordinal=True)


def _pandas_sheet(frame: Any) -> Sheet:
    own = [str(name) for name in frame.columns]
    indexed = [name for name in frame.index.names if name is not None and str(name) not in own]

    def column(j: int) -> RawColumn:
        if j < len(own):
            return _pandas_column(frame.iloc[:, j])
        return _pandas_column(frame.index.get_level_values(indexed[j - len(own)]).to_series())

    return sheet_of_columns(_NAME, [*own, *indexed], column, len(frame))


def _pandas_column(series: Any) -> RawColumn:
    import pandas as pd

    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = _pandas_column(series.cat.categories.to_series())
        texts = [categories.text(k) for k in range(len(series.cat.categories))]
        if series.cat.ordered:
            return CategoryColumn.in_order(texts, series.cat.codes.to_numpy(), ordinal=True)
        return CategoryColumn(texts, series.cat.codes.to_numpy())
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return NumberColumn(series.to_numpy())
    if isinstance(series.dtype, pd.Float32Dtype | pd.Float64Dtype):
        return NumberColumn(series.to_numpy(series.dtype.numpy_dtype, na_value=np.nan))
    cells = zip(series.tolist(), series.isna().tolist())
    if series.dtype.kind == "m":
        return durations([None if is_missing else value for value, is_missing in cells])
    return TextColumn(["" if is_missing else _text(value) for value, is_missing in cells])


def _polars_column(series: Any) -> RawColumn:
    polars, kind = sys.modules["polars"], series.dtype
    if isinstance(kind, polars.Enum):
        codes = series.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return CategoryColumn.in_order(kind.categories.to_list(), codes, ordinal=True)
    if isinstance(kind, polars.Duration):
        return durations(series.to_list())
    # Whole numbers with gaps would become floats, and long ids would lose digits.
    if kind.is_float() or (kind.is_integer() and not series.null_count() and "128" not in str(kind)):
        return NumberColumn(series.to_numpy())
    return TextColumn(["" if value is None else _text(value) for value in series.to_list()])


def _text(value: Any) -> str:
    return number_text(float(value)) if isinstance(value, float) else str(value)
