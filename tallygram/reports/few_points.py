"""A chart of one or two points shows no shape, so a report gives its numbers instead."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smoothing.estimators.charts import Chart, Grid, Series
from tallygram.reports.blocks import Block, Note, Panels
from tallygram.reports.wording import number

_MOST_COLUMNS = 4
_OF_THE_PLOT = re.compile(r"\b(dot|line|curve|point|plot|scale|marked|drawn)s?\b", re.IGNORECASE)


def plot_or_table(block: Block) -> list[Block]:
    """Replace each chart that has too few points by a table, or, if it has none, by a note."""
    if isinstance(block, Chart) and not block.is_worth_plotting:
        return [_as_numbers(block)]
    if not isinstance(block, Panels):
        return [block]
    plotted = [chart for chart in block.charts if chart.is_worth_plotting]
    tables = [
        _as_numbers(replace(chart, title=f"{block.title}: {chart.title}"))
        for chart in block.charts
        if not chart.is_worth_plotting
    ]
    return [replace(block, charts=plotted), *tables] if plotted else [*tables]


def _as_numbers(chart: Chart) -> Grid | Note:
    rows = [
        (series.label or chart.y_label, points)
        for series in chart.series
        if series.style != "guide" and (points := _points(chart, series))
    ]
    if not rows:
        return Note(f"{chart.title}. There are no values to show.")
    # The sentences that say how to read the plot do not apply to a table.
    kept = [s for s in re.split(r"(?<=\.) ", chart.caption) if s and not _OF_THE_PLOT.search(s)]
    caption = " ".join([*kept, f"The table gives {chart.y_label} by {chart.x_label}."])
    places = sorted({x for _, points in rows for x, _ in points})
    cells: list[Sequence[str]]
    if len(places) > _MOST_COLUMNS or any(len(dict(points)) < len(points) for _, points in rows):
        cells = [[label, _shown(x), _shown(y)] for label, points in rows for x, y in points]
        return Grid(caption, ["", chart.x_label, chart.y_label], cells, chart.title)
    cells = [[label, *(_shown(dict(points).get(x)) for x in places)] for label, points in rows]
    return Grid(caption, [chart.x_label, *map(_shown, places)], cells, chart.title)


def _points(chart: Chart, series: Series) -> list[tuple[float, float]]:
    x, y = (np.asarray(values, float)[chart.shown(series)].tolist() for values in series[1:3])
    return list(zip(x, y, strict=True))


def _shown(value: float | None) -> str:
    return f"{value:,.0f}" if value is not None and value.is_integer() else number(value, 4)
