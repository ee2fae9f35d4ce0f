"""The control charts of a gauge study, as a table and as panels, and the picture that they are part of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emscli.fitting.gauge import GaugeColumns
from emscli.inference.control_charts import Chart, ControlCharts, control_charts
from emscli.linear.design import Design
from emscli.report import Column, Panel, Schema, Section, Series, Table
from emscli.tables.pictures import bars_panel, broken_profile, interaction_panel, readings_panel
from emscli.words import count, listing, span

CHARTS = Schema(
    "charts",
    "Control charts",
    [
        "chart",
        *(Column(name, scale="centre") for name in ("centre", "lower", "upper")),
        "outside",
        "points",
    ],
    aside=True,  # a study --by centre keeps that name in the other tables
)
_SHARES = {
    "percent_contribution": "% contribution",
    "percent_study": "% study variation",
    "percent_tolerance": "% tolerance",
}


def _cell_factors(columns: GaugeColumns) -> list[str]:
    """In the charts' order: the operators run slowest, and the parts fastest."""
    return [*columns.conditions, columns.part]


def charts_of(design: Design, columns: GaugeColumns) -> ControlCharts | None:
    """The charts of a design that holds single readings."""
    cells = design.grouping(_cell_factors(columns))
    return control_charts(design.data.values(), cells.codes, cells.size)


def charts_section(charts: ControlCharts, design: Design, columns: GaugeColumns) -> Section:
    """The table of the limits, with notes that name the cells out of control."""
    usual, rows, notes = charts.usual_cell, [], []
    for name, chart in (("mean", charts.means), ("range", charts.ranges)):
        limits = {"centre": chart.centre[usual], "lower": chart.lower[usual], "upper": chart.upper[usual]}
        rows.append(
            {"chart": name, **limits, "outside": chart.outside.sum(), "points": np.isfinite(chart.points).sum()}
        )
    if charts.sizes.min() < charts.sizes.max():
        notes.append(
            f"The cells hold {span(charts.sizes.min(), charts.sizes.max())} readings. The charts' table gives the "
            f"limits for {charts.sizes[usual]:,}, but each cell is judged by its own."
        )
    factors = _cell_factors(columns)
    wide = design.grouping(factors).first[charts.ranges.points > charts.ranges.upper]
    if len(wide):
        cells = listing((f"({label})" for label in design.labels_at(factors, wide[:5], ", ")), total=len(wide))
        notes.append(
            f"The range is above its limit in {count(len(wide), 'cell')} of ({', '.join(factors)}): {cells}. "
            "Check those readings, since repeatability is taken to be the same throughout."
        )
    return Section([CHARTS.table(rows)], notes)


def gauge_panels(design: Design, columns: GaugeColumns, capability: Table, charts: ControlCharts | None) -> list[Panel]:
    """In rows of two: the components and the charts on the left, and the readings on the right."""
    response, part = columns.response, columns.part
    bars = bars_panel("Components of variation", capability.rows[:-1], "source", _SHARES, "Percent")
    left = [replace(bars, ticks=["Repeat.", "Reprod.", "Gauge", "Part"])]
    if charts:
        left.append(_chart_panel(charts.ranges, design, columns, "Range", flagged=True))
        left.append(_chart_panel(charts.means, design, columns, "Mean", flagged=False))
    part_factors = [*design.model.ancestors[part], part]
    by_part = readings_panel(design, part_factors, response, f"Readings by {part}")
    right = [_staged(by_part, design, part_factors)]
    for name in columns.conditions:
        right.append(readings_panel(design, [name], response, f"Readings by {name}"))
        if not columns.nested:
            right.append(interaction_panel(design, [part, name], response, lines=name))
    paired = [panel for pair in zip(left, right) for panel in pair]
    return [*paired, *left[len(right) :], *right[len(left) :]]


def _chart_panel(chart: Chart, design: Design, columns: GaugeColumns, what: str, *, flagged: bool) -> Panel:
    """A stage for each operator. Means are meant to fall outside their limits, so only ranges are `flagged`."""
    factors = _cell_factors(columns)
    first = design.grouping(factors).first
    x = np.arange(len(first), dtype=float)
    series = [
        Series("limit", x.tolist(), chart.upper.tolist(), texts=["UCL"]),
        Series("centre", x.tolist(), chart.centre.tolist(), texts=["CL"]),
        Series("limit", x.tolist(), chart.lower.tolist(), texts=["LCL"]),
        broken_profile(chart.points, design.grouping(columns.conditions).codes[first]),
    ]
    if flagged:
        series.append(Series("flags", x[chart.outside].tolist(), chart.points[chart.outside].tolist()))
    title = f"{what} chart by {factors[0]}"
    panel = Panel(title, columns.part, f"{what} of {columns.response}", series, design.labels_at(factors, first))
    return _staged(panel, design, factors)


def _staged(panel: Panel, design: Design, factors: Sequence[str]) -> Panel:
    """A panel of the cells of these factors. If there are several, the first names stages, and leaves the ticks."""
    if len(factors) == 1:
        return panel
    stage, inner, first = design.data.factors[factors[0]], factors[1:], design.grouping(factors).first
    starts = np.flatnonzero(np.diff(stage.codes[first], prepend=-1))
    series = [*panel.series, Series("stages", starts.tolist(), [], texts=stage.labels)]
    return replace(panel, series=series, x_label=", ".join(inner), ticks=design.labels_at(inner, first, ", "))
