"""Drawing a map of tiles. It sizes its own figure, since each tile needs room for its text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from emscli.output.blocks import visible, visible_lines
from emscli.report import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Paul Tol's light and pale schemes, on which black text stays legible.
_FILLS = (
    *("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF"),
    *("#BBCC33", "#DDDDDD", "#AAAA00", "#BBCCEE", "#CCDDAA", "#FFCCCC"),
)
_FONT_SIZE = 8.5
_CHARACTER, _TILE_HEIGHT = 0.08, 0.55  # inches
_LARGEST = 40  # inches; beyond it the tiles shrink


def draw_tiles(axes: Axes, panel: Panel) -> None:
    """Each series of `tiles` has its own colour; `captions` stand above and to the right of their points."""
    tiled = [series for series in panel.series if series.kind == "tiles"]
    x, y = [each for series in tiled for each in series.x], [each for series in tiled for each in series.y]
    longest = max(len(line) for series in tiled for text in series.texts for line in text.split("\n"))
    width = (max(x) - min(x) + 1) * max(0.7, _CHARACTER * (longest + 2))
    height = (max(y) - min(y) + 1.5) * _TILE_HEIGHT
    shrink = min(1, _LARGEST / max(width, height))
    figure: Any = axes.figure
    figure.set_size_inches(max(width * shrink, 4) + 2, max(height * shrink, 2.5) + 0.6)
    handles = []
    for series, fill in zip(tiled, _FILLS):
        bottoms = [centre - 0.5 for centre in series.y]
        handles.append(axes.bar(series.x, 1, 1, bottoms, color=fill, edgecolor="white", linewidth=1.5))
    for series in panel.series:
        place: dict[str, Any] = {"ha": "center", "va": "center"} if series in tiled else {"fontweight": "bold"}
        for left, top, text in zip(series.x, series.y, series.texts):
            axes.text(left, top, visible_lines(text), fontsize=_FONT_SIZE * shrink, in_layout=False, **place)
    axes.set(title=visible(panel.title), xlabel=visible(panel.x_label), ylabel=visible(panel.y_label))
    axes.set(xticks=[], yticks=[], xlim=(min(x) - 0.55, max(x) + 0.55), ylim=(min(y) - 0.55, max(y) + 0.95))
    axes.spines[:].set_visible(False)
    if panel.legend:
        labels = [visible(series.label) for series in tiled]
        axes.legend(handles, labels, title=visible(panel.legend), loc="upper left", bbox_to_anchor=(1, 1))
