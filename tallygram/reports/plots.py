"""The one plot style: a `Chart` as SVG."""

import io
import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from smoothing.charts import Chart

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>"
_STYLE: dict[Any, Any] = {
    "font.size": 11,
    "text.parse_math": False,  # labels may be corpus text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "svg.hashsalt": "tallygram",
}
_SERIES: dict[str, dict[str, Any]] = {
    "joined": {"markersize": 4.5, "linewidth": 1.5},
    "line": {"marker": "", "linewidth": 1.8},
    "points": {"linestyle": "", "markersize": 3, "alpha": 0.55, "markeredgewidth": 0},
    "guide": {"marker": "", "linestyle": "--", "linewidth": 1.1, "color": "#55616e"},
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw(chart: Chart) -> bytes:
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(6, 3.9), layout="constrained")
        axes = figure.add_subplot(xlabel=chart.x_label, ylabel=chart.y_label)
        for i, series in enumerate(chart.series):
            look: dict[str, Any] = {
                "color": COLOURS[i % len(COLOURS)],
                "marker": _MARKERS[i % len(_MARKERS)],
            }
            axes.plot(series.x, series.y, label=series.label, **look | _SERIES[series.style])
        if chart.log_x:
            axes.set_xscale("log")
            _label_powers(axes.xaxis)
        elif all(np.asarray(series.x).dtype.kind == "i" for series in chart.series):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if chart.log_y:
            axes.set_yscale("log")
            _label_powers(axes.yaxis)
        long_labels = max(len(series.label) for series in chart.series) > 9
        figure.legend(loc="outside upper center", ncols=3 if long_labels else 5, columnspacing=1.2)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _label_powers(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
    axis.set_major_formatter(FuncFormatter(_power))
    axis.set_minor_locator(NullLocator())


def _power(value: float, _: object) -> str:
    if value <= 0 or 0.001 <= value <= 10_000:
        return f"{value:,g}"
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10**exponent:.3g}×".removeprefix("1×")
    return f"{factor}10{str(exponent).translate(_SUPERSCRIPTS)}"
