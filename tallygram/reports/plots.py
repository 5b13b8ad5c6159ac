"""The one plot style: a `Chart` as SVG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from pipeline.stores.outputs import FIGURE_CREATOR
from smoothing.estimators.charts import Chart
from tallygram.reports.labels import add_legend, name_points, thin_ticks, wrapped

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPoX<>*pd"
_DASHES = ("-", (0, (4, 1.2)), (0, (5, 1, 1, 1)), (0, (1, 1)), (0, (4, 1, 1, 1, 1, 1)))
_LINE_INCHES = 0.19
_ROUND = [1, 2, 5, 10]
_STYLE: dict[Any, Any] = {
    "font.size": 11,
    "text.parse_math": False,  # labels may be corpus text
    "text.hinting": "no_hinting",  # so that text is measured as the SVG has it
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.columnspacing": 1.1,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "tallygram",
}
_SERIES: dict[str, dict[str, Any]] = {
    "joined": {"markersize": 4.5, "linewidth": 1.5},
    "line": {"marker": "", "linewidth": 1.8},
    "steps": {"marker": "", "linestyle": "-", "linewidth": 1.2},
    "points": {"linestyle": "", "markersize": 4, "zorder": 3},
    "cloud": {"linestyle": "", "markersize": 3, "alpha": 0.55, "markeredgewidth": 0},
    "guide": {"marker": "", "linestyle": "--", "linewidth": 1.1, "color": "#55616e"},
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Shape(NamedTuple):
    inches: tuple[float, float]  # without the legend
    across: int  # the letters that fit on a line
    up: int


_PANEL = _Shape((4.2, 3.0), 34, 26)
_PLAIN = _Shape((5.6, 3.5), 55, 33)
_TALL = _Shape((5.6, 5.2), 55, 50)


def draw(chart: Chart, is_panel: bool = False) -> bytes:
    with laid_out(chart, is_panel) as figure:
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": FIGURE_CREATOR})
    return svg.getvalue()


@contextmanager
def laid_out(chart: Chart, is_panel: bool = False) -> Iterator[Any]:
    """Yield the figure with all its text in place. A panel is smaller, and has its own title."""
    lines = sum(series.style in ("joined", "line") for series in chart.series)
    names = sum(len(series.names) for series in chart.series)
    shape = _PANEL if is_panel else _TALL if max(lines, names) > len(COLOURS) else _PLAIN
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has more fonts than matplotlib
        figure: Any = Figure(figsize=shape.inches, dpi=144, layout="constrained")
        FigureCanvasAgg(figure)  # to measure text with
        axes = figure.add_subplot()
        if names:
            axes.margins(0.1)
        drawn = [_plot(axes, chart, i, lines > 1) for i in range(len(chart.series))]
        _scale(axes, chart, is_panel)
        _add_titles(axes, chart, shape)
        if keys := [i for i, s in enumerate(chart.series) if s.label and chart.shown(s).any()]:
            labels = [chart.series[i].label for i in keys]
            add_legend(figure, [drawn[i] for i in keys], labels, shape.across)
        figure.get_layout_engine().execute(figure)
        while thin_ticks(axes.xaxis, 8) | thin_ticks(axes.yaxis, 1):
            figure.get_layout_engine().execute(figure)
        figure.set_layout_engine("none")
        name_points(axes, chart)
        yield figure


def _plot(axes: Any, chart: Chart, index: int, is_dashed: bool) -> Any:
    """Draw a series. Colours, markers and dashes cycle with different periods, so none repeats.

    Dashes also let a line show through another that runs on top of it.
    """
    series = chart.series[index]
    n = index if series.colour is None else series.colour
    look = {
        "color": COLOURS[n % len(COLOURS)],
        "marker": _MARKERS[n % len(_MARKERS)],
        "linestyle": _DASHES[n % len(_DASHES)] if is_dashed else "-",
    } | _SERIES[series.style]
    if n // len(COLOURS) % 2:
        look["markerfacecolor"] = "white"
    shown = chart.shown(series)
    y = np.where(shown, np.asarray(series.y, float), np.nan)  # NaN leaves a gap
    if series.style == "line":  # a point between two gaps would be invisible
        beside = np.pad(shown, 1)
        if (alone := shown & ~beside[:-2] & ~beside[2:]).any():
            axes.plot(np.asarray(series.x)[alone], y[alone], "_", color=look["color"], mew=1.8)
    return axes.plot(series.x, y, **look)[0]


def _add_titles(axes: Any, chart: Chart, shape: _Shape) -> None:
    below = wrapped(chart.x_label, shape.across)
    above = wrapped(chart.title, shape.across) if shape is _PANEL else ""
    axes.set(xlabel=below, ylabel=wrapped(chart.y_label, shape.up))
    axes.set_title(above, loc="left", fontsize=11, fontweight="bold")
    axes.figure.set_figheight(shape.inches[1] + _LINE_INCHES * (below + above).count("\n"))


def _scale(axes: Any, chart: Chart, is_panel: bool) -> None:
    if chart.log_x:
        axes.set_xscale("log")
        _label_powers(axes.xaxis, 5 if is_panel else 7)
    elif all(np.asarray(series.x).dtype.kind == "i" for series in chart.series):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=_ROUND, min_n_ticks=1))
    if chart.log_y:
        axes.set_yscale("log")
    axes.set_ylim(chart.y_range)
    if chart.log_y:
        _label_powers(axes.yaxis, 8)


def _label_powers(axis: Any, ticks: int) -> None:
    low, high = axis.get_view_interval()
    if high < 8 * low:
        axis.set_major_locator(MaxNLocator(6, steps=_ROUND))
    else:
        axis.set_major_locator(
            LogLocator(
                subs=(1, 2, 5) if high < 150 * low else (1,),
                numticks=None if high < 150 * low else ticks,
            )
        )
    as_powers = high > 1e5 * low or low <= 1e-4 or high >= 1e6
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, as_powers)))
    axis.set_minor_locator(NullLocator())


def _tick(value: float, as_powers: bool) -> str:
    if value <= 0 or value in (1, 10) or not as_powers:
        return f"{value:,g}"
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = f"{value / 10**exponent:.6g}×".removeprefix("1×")
    return f"{factor}10{str(exponent).translate(_SUPERSCRIPTS)}"
