"""The one plot style: a `Chart` as SVG."""

import io
import math
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pipeline.stores.outputs import FIGURE_CREATOR
from smoothing.estimators.charts import Chart, Series

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPo"
_STYLE: dict[Any, Any] = {
    "font.size": 11,
    "text.parse_math": False,  # labels may be corpus text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.columnspacing": 1.1,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "tallygram",
}
_SERIES: dict[str, dict[str, Any]] = {
    "joined": {"markersize": 4.5, "linewidth": 1.5},
    "line": {"marker": "", "linewidth": 1.8},
    "points": {"linestyle": "", "markersize": 4, "zorder": 3},
    "cloud": {"linestyle": "", "markersize": 3, "alpha": 0.55, "markeredgewidth": 0},
    "guide": {"marker": "", "linestyle": "--", "linewidth": 1.1, "color": "#55616e"},
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw(chart: Chart, is_panel: bool = False) -> bytes:
    """A panel is smaller, and carries its own title."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has more fonts than matplotlib
        figure = Figure(figsize=(4.2, 3.4) if is_panel else (5.6, 3.8), layout="constrained")
        axes = figure.add_subplot(xlabel=chart.x_label, ylabel=chart.y_label)
        for i, series in enumerate(chart.series):
            _plot(axes, series, i if series.colour is None else series.colour, chart)
        if chart.log_x:
            axes.set_xscale("log")
            _label_powers(axes.xaxis, 5 if is_panel else 7)
        elif all(np.asarray(series.x).dtype.kind == "i" for series in chart.series):
            axes.xaxis.set_major_locator(
                MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
            )
        if chart.log_y:
            axes.set_yscale("log")
        axes.set_ylim(chart.y_range)
        if chart.log_y:
            _label_powers(axes.yaxis, 8)
        if is_panel:
            axes.set_title(chart.title, loc="left", fontsize=11, fontweight="bold")
        if labels := [series.label for series in chart.series if series.label]:
            columns = (44 if is_panel else 58) // (max(map(len, labels)) + 5)
            figure.legend(loc="outside lower center", ncols=max(columns, 1))
        _name_points(axes, chart)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": FIGURE_CREATOR})
    return svg.getvalue()


def _plot(axes: Any, series: Series, colour: int, chart: Chart) -> None:
    look = {"color": COLOURS[colour % len(COLOURS)], "marker": _MARKERS[colour % len(_MARKERS)]}
    if colour >= len(COLOURS):
        look |= {"linestyle": ":", "markerfacecolor": "white"}
    y = np.where(chart.shown(series), np.asarray(series.y, float), np.nan)  # NaN leaves a gap
    axes.plot(series.x, y, label=series.label, **look | _SERIES[series.style])


def _name_points(axes: Any, chart: Chart) -> None:
    """Each name goes on the first side of its point where it is clear of the others, if any is."""
    taken: list[Any] = []
    for series in (series for series in chart.series if series.names):
        axes.figure.draw_without_rendering()
        for name, *point in zip(
            series.names, np.asarray(series.x), np.asarray(series.y), strict=True
        ):
            for offset, side in ((4, "left"), (-4, "right")):
                place = {"xytext": (offset, 0), "textcoords": "offset points", "ha": side}
                text = axes.annotate(name, point, va="center", fontsize=9, in_layout=False, **place)
                box = text.get_window_extent()
                if not box.count_overlaps(taken) and axes.bbox.x0 < box.x0 < box.x1 < axes.bbox.x1:
                    taken.append(box)
                    break
                text.remove()


def _label_powers(axis: Any, ticks: int) -> None:
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(
            LogLocator(
                subs=(1, 2, 5) if high < 150 * low else (1,),
                numticks=None if high < 150 * low else ticks,
            )
        )
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, high > 1e5 * low)))
    axis.set_minor_locator(NullLocator())


def _tick(value: float, wide_range: bool) -> str:
    if value <= 0 or value in (1, 10) or (0.001 <= value <= 500_000 and not wide_range):
        return f"{value:,g}"
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10**exponent:.3g}×".removeprefix("1×")
    return f"{factor}10{str(exponent).translate(_SUPERSCRIPTS)}"
