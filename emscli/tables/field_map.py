"""The picture of a run sheet: each run is a tile, each whole plot a column of them, and each block a patch."""

import math
from collections import Counter

import numpy as np

from emscli import limits
from emscli.arrays import Ints, first_rows
from emscli.planning.randomisation import REPLICATE, numbered
from emscli.planning.run_sheet import RunSheet
from emscli.report import Panel, Series

_GAP = 0.6  # tiles, between blocks
_COLOURED = 12  # the most kinds of tile that colours tell apart
_LONGEST_ROW = 12


def field_map(sheet: RunSheet) -> Panel:
    """The colours show the treatments that are assigned first, and the text the run and all of them."""
    limits.require(sheet.size, limits.MAPPED_RUNS, "The map would have {} runs", "Leave out --plot.")
    request, units = sheet.request, sheet.request.units
    blocks = [name for name in units.blocks if name not in request.latin]
    block = _place(sheet, blocks, [])
    across, down = _within_block(sheet, blocks)
    width, height = across.max() + 1 + _GAP / 2, down.max() + 1 + _GAP
    side_by_side = max(1, round(math.sqrt((block.max() + 1) * height / width)))
    x, y = across + block % side_by_side * width, -(down + block // side_by_side * height)
    levels = {name: sheet.column(name) for name in units.model.factors}

    def spelt(names: list[str], run: int) -> str:
        return ", ".join(str(levels[name][run]) for name in names)

    shown = [name for name in units.model.factors if name not in (*units.blocks, *units.plots)]
    coloured = _coloured(sheet, shown)
    kinds, size = numbered(sheet.codes, coloured)
    series = []
    for kind in range(size):
        runs = np.flatnonzero(kinds == kind)
        texts = [f"#{run + 1}\n{spelt(shown, run)}" for run in runs.tolist()]
        series.append(Series("tiles", x[runs].tolist(), y[runs].tolist(), spelt(coloured, runs[0]), texts=texts))
    if blocks:
        starts = first_rows(block, block.max() + 1)
        titles = [", ".join(f"{name} {levels[name][run]}" for name in blocks) for run in starts.tolist()]
        series.append(Series("captions", (x[starts] - 0.5).tolist(), (y[starts] + 0.55).tolist(), texts=titles))
    row, column = request.latin or ("", "")
    title = f"Field map: {', '.join(['run', *shown])}"
    return Panel(title, column, row, series, legend=", ".join(coloured))


def _place(sheet: RunSheet, factors: list[str], within: list[str]) -> Ints:
    """For each run, how many combinations of these factors come before its own in its level of `within`."""
    units, size = numbered(sheet.codes, [*within, *factors])
    parents, seen = numbered(sheet.codes, within)[0], Counter[int]()
    places = np.zeros(size, dtype=np.intp)
    for run in np.sort(first_rows(units, size)).tolist():
        places[units[run]] = seen[parents[run]]
        seen[parents[run]] += 1
    return places[units]


def _within_block(sheet: RunSheet, blocks: list[str]) -> tuple[Ints, Ints]:
    """Each run's column and row in its block."""
    everything = list(sheet.codes)
    if sheet.request.latin:
        row, column = sheet.request.latin
        inside = _place(sheet, everything, [*blocks, row, column])
        return sheet.codes[column] * (inside.max() + 1) + inside, sheet.codes[row]
    first = next((stage for stage in sheet.stages if not set(stage.factors) <= set(blocks)), sheet.stages[-1])
    if REPLICATE not in first.factors or sheet.request.units.time:
        whole_plot = list(first.factors)
        return _place(sheet, whole_plot, blocks), _place(sheet, everything, [*blocks, *whole_plot])
    place = _place(sheet, everything, blocks)
    size = int(place.max()) + 1
    row_length = size if blocks and size <= _LONGEST_ROW else math.ceil(math.sqrt(size))
    return place % row_length, place // row_length


def _coloured(sheet: RunSheet, shown: list[str]) -> list[str]:
    """The factors of the first stage that assigns any, as many of them as have few enough combinations."""
    first = next((stage.factors for stage in sheet.stages if stage.shuffled), shown)
    names = [name for name in shown if name in first]
    while names and numbered(sheet.codes, names)[1] > _COLOURED:
        names.pop()
    return names
