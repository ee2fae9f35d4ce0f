"""Cutting delimited text into fields: row by row for any text, and with array operations where it is regular."""

import csv

import numpy as np

from emscli import limits
from emscli.data.columns import ByteColumn
from emscli.data.readers.header import Rows
from emscli.data.sheet import RowBlock

_SENTINEL = "\0"


class UnendingField(Exception):
    """A field on `line` that runs past the text or past the limit. `rows` are those before it."""

    def __init__(self, line: int, rows: Rows) -> None:
        self.line, self.rows = line, rows


def split_rows(text: str, delimiter: str, line: int) -> Rows:
    """The rows of some whole lines, of which the first has the number `line`. A blank delimiter is any run of blanks.

    Raises:
        UnendingField: If a quote is not closed, or a field is longer than the limit, which is the csv module's.
    """
    lines = text.split("\n")[:-1]
    if delimiter == " ":
        lines = [each.replace("\t", " ").strip() for each in lines]
    reader = csv.reader((each + "\n" for each in [*lines, _SENTINEL]), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    start = line
    try:
        for row in reader:
            rows.append((start, row))
            start = line + reader.line_num
    except csv.Error:
        raise UnendingField(start, rows) from None
    if rows[-1][1] != [_SENTINEL]:
        raise UnendingField(rows[-1][0], rows[:-1])
    return rows[:-1]


def regular_block(text: str, delimiter: str, line: int, width: int) -> RowBlock | None:
    """The n rows of some whole lines, many times faster than row by row.

    Returns:
        None unless each line has `width` fields, none is empty, and quotes stand only around whole fields.
    """
    if delimiter == " " or not delimiter.isascii():
        return None
    raw = text.encode()
    data = np.frombuffer(raw, dtype=np.uint8)
    is_end = data == ord("\n")
    rows = np.count_nonzero(is_end)
    cuts = np.flatnonzero(is_end | (data == ord(delimiter)))
    if len(cuts) != rows * width or not is_end.take(cuts[width - 1 :: width]).all():
        return None
    # Both are (width, n): where each field begins, and where the sign after it stands.
    ends = np.ascontiguousarray(cuts.reshape(rows, width).T)
    starts = np.zeros(ends.shape, dtype=ends.dtype)
    np.add(ends[:-1], 1, out=starts[1:])
    starts[0, 1:] = ends[-1, :-1] + 1
    lengths = ends[-1] - starts[0]
    if lengths.min() < width:
        return None  # an empty row
    if lengths.max() > limits.CELL_CHARACTERS and (ends - starts).max() > limits.CELL_CHARACTERS:
        return None
    if '"' in text:
        wrapped = (data[starts] == ord('"')) & (data[ends - 1] == ord('"')) & (ends - starts > 1)
        if 2 * np.count_nonzero(wrapped) != text.count('"'):
            return None
        starts, ends = starts + wrapped, ends - wrapped
    return RowBlock(
        lambda j: ByteColumn(raw, starts[j], ends[j]),
        np.arange(line, line + rows),
        columns=lambda places: ByteColumn(raw, starts[list(places)].ravel(), ends[list(places)].ravel()),
    )
