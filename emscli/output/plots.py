"""Drawing a section's panels with matplotlib."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from emscli.output.blocks import visible, visible_lines
from emscli.output.chart_marks import CHART_KINDS, draw_chart_marks
from emscli.output.fonts import fonts_for, quiet_matplotlib
from emscli.output.tiles import draw_tiles
from emscli.report import Panel, Section, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv"
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is text
    "text.usetex": False,
    "svg.hashsalt": "emscli",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "font.size": 9.5,
    "legend.frameon": False,
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MOST_TICKS = 40
_MOST_NAMED = 20  # series in a legend
_CHARACTERS_ACROSS = 48


def draw(section: Section, suffix: str, *, for_paper: bool = False) -> bytes:
    """The picture as PNG, SVG or PDF. The same section gives the same bytes, whatever the user's matplotlibrc holds.

    `for_paper` makes it narrower and finer, so that it is legible at the width of a page.
    """
    with quiet_matplotlib():
        from matplotlib import style

        fonts = fonts_for(section)
        # Where no font here has a character, the viewer of an SVG file may well have one.
        lettering = {"font.family": fonts.families, "svg.fonttype": "none" if fonts.lacking else "path"}
        with style.context(["default", _STYLE, lettering]):
            buffer, dpi = io.BytesIO(), 220 if for_paper else 130
            _figure(section, for_paper=for_paper).savefig(buffer, format=suffix, dpi=dpi, metadata=_UNDATED[suffix])
    return buffer.getvalue()


def _figure(section: Section, *, for_paper: bool) -> Figure:
    from matplotlib.figure import Figure

    panels = section.panels
    has_charts = any(series.kind in CHART_KINDS for panel in panels for series in panel.series)
    across = min(len(panels), 2 if for_paper or has_charts or len(panels) == 4 else 3)
    if panels[0].stacked:
        across = 1
    down = math.ceil(len(panels) / across)
    shares = [min(max(len(panel.ticks) / 12, 1), 2) for panel in panels]
    shares = shares[:across] if 1 in (across, down) else [1.2] * across
    width, height = 4.8 * sum(shares), 4.2 * down
    if across == 1:
        width, height = width + 2.4, height + 0.8
    elif for_paper:
        width, height = 9, 3.4 * down
    elif has_charts:
        width, height = 13, 3.6 * down
    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.add_gridspec(down, across, width_ratios=shares)
    for k, panel in enumerate(panels):
        above = figure.axes[0] if k and panel.stacked else None
        _panel(figure.add_subplot(grid[divmod(k, across)], sharey=above), panel, legend_below=has_charts)
    if section.key:
        figure.suptitle(_folded(section.title, 80))
    return figure


def _fit_to_boxes(axes: Axes, boxes: Sequence[Series]) -> None:
    """A diagram has no axes, and the size at which boxes that stand one unit apart do not touch."""
    x, y = [x for series in boxes for x in series.x], [y for series in boxes for y in series.y]
    letters = max(len(line) for series in boxes for text in series.texts for line in text.split("\n"))
    width = (max(x) - min(x) + 1.4) * (0.082 * letters + 0.35) + 0.8  # inches
    height = (max(y) - min(y)) * max(0.95, width / 14) + 1
    figure: Any = axes.figure
    figure.set_size_inches(min(max(width, 6), 40), min(max(height, 3.5), 30))
    axes.set_axis_off()
    axes.set(xlim=(min(x) - 0.7, max(x) + 0.7), ylim=(min(y) - 0.4, max(y) + 0.4))


def _folded(text: str, width: int) -> str:
    """A long name in up to three lines, so that it leaves room for the axes. Its end, which often differs, is kept."""
    lines = textwrap.wrap(visible(text), width)
    return "\n".join(lines if len(lines) <= 3 else [lines[0], f"{lines[1]}…", visible(text)[-width:]])


def _panel(axes: Axes, panel: Panel, *, legend_below: bool) -> None:
    if any(series.kind == "tiles" for series in panel.series):
        draw_tiles(axes, panel)
        return
    named = list(dict.fromkeys(series.label for series in panel.series if series.label))  # each has a colour
    handles: dict[str, Any] = {}
    for series in (each for each in panel.series if each.kind not in CHART_KINDS):
        place = named.index(series.label) if series.label else 0
        would_overlap = series.kind == "bars" or (series.kind == "profile" and series.lower)
        step = (0.8 if series.kind == "bars" else 0.3) / max(len(named), 1)
        shift = (place - (len(named) - 1) / 2) * step if would_overlap and named else 0.0
        handle = _marks(axes, series, [x + shift for x in series.x], place, step)
        if series.kind != "boxes":
            _letters(axes, series, shift, place, len(panel.ticks))
        if series.label:
            handles.setdefault(series.label, handle)
    draw_chart_marks(axes, panel)
    axes.set(title=_folded(panel.title, 55), xlabel=_folded(panel.x_label, 60), ylabel=_folded(panel.y_label, 45))
    if boxes := [series for series in panel.series if series.kind == "boxes"]:
        _fit_to_boxes(axes, boxes)
    elif panel.ticks:
        _ticks(axes, panel.ticks)
    elif all(isinstance(x, int) for series in panel.series for x in series.x):
        axes.locator_params(axis="x", integer=True)
    if 0 < len(named) <= _MOST_NAMED:
        _legend(axes, panel, handles, below=legend_below)


def _legend(axes: Axes, panel: Panel, handles: Mapping[str, Any], *, below: bool) -> None:
    """It stands outside the axes if it has a title, or if bars may fill them."""
    place: dict[str, Any] = {}
    is_outside = panel.legend or any(series.kind == "bars" for series in panel.series)
    if is_outside and below:  # at the side it would narrow every panel of its column
        longest, gap = min(max(map(len, handles)), 24), 0.22 if panel.x_label else 0.1
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -gap), "ncols": 64 // (longest + 8)}
    elif is_outside:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(handles.values(), [_folded(label, 24) for label in handles], title=_folded(panel.legend, 24), **place)


def _ticks(axes: Axes, ticks: Sequence[str]) -> None:
    """The names of the levels: level if they fit, on several lines if need be, and else slanted or upright."""
    every = math.ceil(len(ticks) / _MOST_TICKS)
    shown, style = ticks[::every], dict[str, Any]()
    room = _CHARACTERS_ACROSS // len(shown) - 1
    longest_word = max(len(word) for tick in shown for word in re.split(r"(?<=[^\W\d]-)| ", visible(tick)))
    if 0 < longest_word <= room and max(map(len, shown)) <= 2 * room:
        labels = [_folded(tick, room) for tick in shown]
    else:
        labels = [_folded(tick, 28) for tick in shown]
        style = {"rotation": 90} if len(shown) > 12 else {"rotation": 30, "ha": "right"}
    if len(shown) > 24:
        style["fontsize"] = 7.5
    axes.set_xticks(range(0, len(ticks), every), labels, **style)
    axes.tick_params(axis="x", bottom=all(ticks))
    axes.set_xlim(-0.6, len(ticks) - 0.4)


def _letters(axes: Axes, series: Series, shift: float, place: int, ticks: int) -> None:
    """The texts above their points: upright if they would touch, and not at all if the points nearly do."""
    if ticks > 1.5 * _MOST_TICKS or not any(series.texts):
        return
    upright = ticks * (max(map(len, series.texts)) + 1) > 130
    style: dict[str, Any] = {"color": _COLOURS[place % len(_COLOURS)], "rotation": 90 if upright else 0}
    for left, top, text in zip(series.x, series.upper or series.y, series.texts):
        if text and math.isfinite(top):
            axes.annotate(text, (left + shift, top), (0, 3), textcoords="offset points", ha="center", **style)
    axes.set_ymargin(0.12 if upright else 0.08)


def _marks(axes: Axes, series: Series, x: list[float], place: int, width: float) -> Any:
    colour, small = _COLOURS[place % len(_COLOURS)], len(x) > 60
    if series.kind == "rule":
        return axes.axhline(series.y[0], color="0.5", linewidth=0.8, linestyle="--")
    if series.kind in ("line", "edges"):
        return axes.plot(x, series.y, color=colour if series.label else "0.5", linewidth=1)[0]
    if series.kind == "contours":
        axes.contourf(x, series.y, series.z, levels=10, cmap="YlGnBu", alpha=0.35)
        axes.use_sticky_edges = False  # so that runs on the edge are drawn whole
        return axes.contour(x, series.y, series.z, levels=10, colors="0.35", linewidths=0.7).clabel(fontsize=8)
    if series.kind == "points":
        size, shade = 6 if len(x) > 500 else 18, colour if series.label else "0.3"
        return axes.scatter(x, series.y, s=size, color=shade, alpha=0.55, linewidths=0)
    if series.kind == "bars":
        bars = axes.bar(x, series.y, width, color=colour)
        axes.bar_label(bars, fmt="%.1f", fontsize=8)
        axes.set_ymargin(0.1)  # room for the labels
        return bars
    if series.kind == "boxes":
        box = {"boxstyle": "round,pad=0.5" if place else "square,pad=0.4", "facecolor": "white", "edgecolor": colour}
        for left, height, text in zip(x, series.y, series.texts):
            axes.text(left, height, visible_lines(text), ha="center", va="center", bbox=box)
        return axes.plot([], [], "o" if place else "s", color=colour, markerfacecolor="white")[0]
    if series.lower:
        axes.vlines(x, series.lower, series.upper, color=colour, linewidth=0.6 if small else 1.3)
    style, marker = "-" if series.kind == "profile" else "", _MARKERS[place % len(_MARKERS)]
    return axes.plot(x, series.y, linestyle=style, marker=marker, markersize=2.5 if small else 4.5, color=colour)[0]
