"""The matrix V of --error-covariance, which has a row and a column for each row of DATA."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emscli import limits
from emscli.arrays import Floats, Ints
from emscli.data.observations import Observations
from emscli.data.readers.content import open_content
from emscli.data.sheet import RowBlock, Sheet
from emscli.errors import InputError
from emscli.options import Matrix
from emscli.words import count, quoted

OPTION = "--error-covariance"
_ASYMMETRY = 1e-8  # of a correlation
_LEAST_OWN = 1e-12  # the share of a row's variance that the earlier rows must leave unexplained


class KnownCovariance:
    """V, from a text file or an array. It must be made before the sheet's rows are read, since it counts them."""

    def __init__(self, source: Matrix, sheet: Sheet) -> None:
        self.path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        self.name, self._sheet = self.path or "the matrix", sheet
        self._matrix = self._read(self.path) if self.path is not None else _as_array(source)
        self._require_symmetric()
        self._lines: list[Ints] = []
        sheet.blocks = self._counting(sheet.blocks)

    def _counting(self, blocks: Iterator[RowBlock]) -> Iterator[RowBlock]:
        for block in blocks:
            self._lines.append(block.lines)
            yield block

    def require_size(self) -> None:
        """Once the sheet has been read, refuse a V that does not have its number of rows."""
        rows, size = sum(map(len, self._lines)), len(self._matrix)
        if rows != size:
            raise InputError(
                f"{OPTION}: {self.name} is {size:,} by {size:,}, and {self._sheet.name} has {count(rows, 'row')}. "
                "Give a row and a column for each, in the same order, including any that the analysis leaves out."
            )

    def attached_to(self, rows: Observations) -> Observations:
        """Some single rows of the sheet, with their part of V."""
        places = np.searchsorted(np.concatenate(self._lines), rows.lines)
        own = self._matrix[np.ix_(places, places)]
        own = (own + own.T) / 2
        from scipy.linalg.lapack import dpotrf

        root, failed = dpotrf(own, lower=True)  # `failed` is the row, from 1, at which Cholesky's method stopped
        left = root.diagonal()[: failed - 1 if failed else None] ** 2  # each row's variance, given the earlier ones
        weak = np.flatnonzero(left <= _LEAST_OWN * own.diagonal()[: len(left)])
        if failed or len(weak):
            row = places[weak[0] if len(weak) else failed - 1] + 1
            raise InputError(
                f"{OPTION}: {self.name} is not positive definite: given the earlier rows, row {row:,} has no variance "
                "left. Check that row's entries, and give them with more digits if they were rounded."
            )
        return replace(rows, covariance=own, log_weight=-float(np.log(left).sum()))

    def _read(self, path: str) -> Floats:
        """The matrix in a file. Labels above and beside it are passed over."""
        rows = _cells_of(path)
        has_header = len(rows) > 1 and (len(rows) == len(rows[-1]) + 1 or not all(map(_is_number, rows[0])))
        body = rows[1:] if has_header else rows
        beside = int(has_header and all(len(row) == len(body) + 1 for row in body))
        if has_header:
            self._sheet.warnings.append(f"The labels in {path} are not matched: its rows go with the data's, in order.")
        limits.require(len(body), limits.DENSE_COLUMNS, f"{OPTION} has {{}} rows", "Use --repeated or random terms.")
        for number, row in enumerate(body, 1):
            if len(row) - beside != len(body):
                raise InputError(
                    f"{OPTION}: {path} has {count(len(body), 'row')}, and row {number:,} has "
                    f"{count(len(row) - beside, 'number')}. The matrix must be square, with both halves."
                )
        try:
            return np.array([row[beside:] for row in body], dtype=float)
        except ValueError:
            number, cell = next(
                (k, cell) for k, row in enumerate(body, 1) for cell in row[beside:] if not _is_number(cell)
            )
            raise InputError(f"{OPTION}: {path} has {quoted(cell)} in row {number:,}. Give a number.") from None

    def _require_symmetric(self) -> None:
        matrix, opening = self._matrix, f"{OPTION}: {self.name}"
        if len(unusable := np.argwhere(~(np.abs(matrix) < limits.LARGEST))):
            row, column = unusable[0]
            raise InputError(
                f"{opening} has {matrix[row, column]} in row {row + 1}, column {column + 1}. Give a number."
            )
        if len(flat := np.flatnonzero(matrix.diagonal() <= 0)):
            raise InputError(f"{opening} is not positive definite: row {flat[0] + 1} needs a variance above zero.")
        sd = np.sqrt(matrix.diagonal())
        if len(unlike := np.argwhere(np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(sd, sd))):
            row, column = unlike[0]
            raise InputError(
                f"{opening} is not symmetric: row {row + 1}, column {column + 1} has {matrix[row, column]:.10g}, and "
                f"row {column + 1}, column {row + 1} has {matrix[column, row]:.10g}. Make them equal."
            )


def _cells_of(path: str) -> list[list[str]]:
    """The rows of a text file, cut at commas, semicolons, tabs or blanks. Decimal commas become points."""
    text = open_content(path).whole().decode("utf-8-sig", errors="replace")
    first = text.lstrip().partition("\n")[0]
    delimiter = next((mark for mark in ";\t," if mark in first), " ")
    lines = (line.strip(" \r\n") for line in io.StringIO(text))
    try:
        rows = [row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if any(row)]
    except csv.Error:
        rows = []
    if not rows or "\0" in text:
        raise InputError(f"{OPTION}: {path} is empty, or not text. Save the matrix as CSV.")
    return rows if delimiter == "," else [[cell.replace(",", ".") for cell in row] for row in rows]


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _as_array(source: Matrix) -> Floats:
    try:
        matrix = np.array(source, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{OPTION} needs a square matrix of numbers, or the path of a CSV file that holds one.")
    return matrix
