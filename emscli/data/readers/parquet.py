"""Parquet, through pyarrow: one row group at a time, and of that only the columns that are used."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from emscli import progress
from emscli.data.columns import CategoryColumn, NumberColumn, RawColumn, UnusableColumn, cell_text
from emscli.data.readers.content import Content, damage_named
from emscli.data.readers.dialect import Dialect
from emscli.data.readers.frames import durations
from emscli.data.sheet import RowBlock, Sheet
from emscli.words import quoted

_BLOCK_ROWS = 100_000
_KIND = "a Parquet file"


def read_parquet(content: Content, dialect: Dialect) -> Sheet:
    """Read the names, and leave the rows to be read. An ordered dictionary keeps the order of its levels."""
    with damage_named(content.name, _KIND):
        file = parquet.ParquetFile(content.seekable())
        names = file.schema_arrow.names
    blocks = _blocks(file, content.name)
    return Sheet(name=content.name, header=names, blocks=blocks, unit="row", header_line=0, by_column=True)


def _blocks(file: Any, name: str) -> Iterator[RowBlock]:
    before = 0
    for group in range(file.num_row_groups):
        whole_column = _group_reader(file, group, name)
        size = file.metadata.row_group(group).num_rows
        for start in range(0, size, _BLOCK_ROWS):
            rows = range(start, min(start + _BLOCK_ROWS, size))
            yield RowBlock(_block_reader(whole_column, rows, name), np.arange(rows.start, rows.stop) + before + 1)
            progress.advance(f"Reading {name}", before + rows.stop, file.metadata.num_rows)
        before += size


def _group_reader(file: Any, group: int, name: str) -> Callable[[int], Any]:
    """Gives a row group's column at a place, as a table of that column alone, and reads it just once."""
    names = file.schema_arrow.names

    @cache
    def whole_column(j: int) -> Any:
        with damage_named(name, _KIND):
            return file.read_row_group(group, columns=[names[j]], use_threads=False).select([names[j]])

    return whole_column


def _block_reader(whole_column: Callable[[int], Any], rows: range, name: str) -> Callable[[int], RawColumn]:
    def column(j: int) -> RawColumn:
        table = whole_column(j)
        values = table.column(0).slice(rows.start, len(rows)).combine_chunks()
        if pa.types.is_nested(values.type):
            reason = f"{name}: column {quoted(table.column_names[0])} holds lists or records. Flatten it first."
            return UnusableColumn([""] * len(rows), reason)
        with damage_named(name, _KIND):
            return _column(values)

    return column


def _column(values: Any) -> RawColumn:
    kind = values.type
    # Whole numbers with gaps would become floats, and long ids would lose digits.
    if pa.types.is_floating(kind) or (pa.types.is_integer(kind) and not values.null_count):
        return NumberColumn(_numbers(values, np.nan))
    if pa.types.is_duration(kind):
        return durations(values.to_pylist())
    if pa.types.is_decimal(kind):
        values = values.cast(pa.string())
    if not pa.types.is_dictionary(values.type):
        values = values.dictionary_encode()
    texts = [_text(value) for value in values.dictionary.to_pylist()]
    codes = _numbers(values.indices.cast(pa.int64()), -1)
    return CategoryColumn.in_order(texts, codes, ordinal=True) if values.type.ordered else CategoryColumn(texts, codes)


def _numbers(values: Any, missing: float) -> Any:
    return (values.fill_null(missing) if values.null_count else values).to_numpy()


def _text(value: Any) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else cell_text(value)
