"""Numbers as a report shows them, and what stands in for a figure that the corpus cannot fill."""

import math
from dataclasses import replace
from typing import Any

from smoothing.estimators.charts import FEWEST_POINTS, Chart
from tallygram.reports.blocks import Block, Note, Panels

TOO_SMALL = "too little text"


def too_small(purpose: str) -> str:
    return f"The corpus is too small, or too repetitive, to {purpose}."


def known(*values: Any) -> bool:
    return all(value is not None and math.isfinite(value) for value in values)


def number(value: Any, digits: int = 3, missing: str = "–") -> str:
    """Format a number to so many significant digits, never with an exponent."""
    if not known(value):
        return missing
    if not value:
        return "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # 0.9996 may round up to 1.00
    return f"{value:,.{max(0, digits - 1 - exponent)}f}"


def whole(value: Any, missing: str = "–") -> str:
    return f"{value:,.0f}" if known(value) else missing


def or_note(figure: Chart | Panels, lack: str) -> list[Block]:
    """Put a note for a chart whose first series is empty, or a panel where it is too short.

    `lack` says what is missing.
    """
    charts = figure.charts if isinstance(figure, Panels) else [figure]
    fewest = FEWEST_POINTS if isinstance(figure, Panels) else 1
    shown = [c for c in charts if c.series and c.shown(c.series[0]).sum() >= fewest]
    if not shown:
        return [Note(f"{figure.title}. The corpus is too small for this figure: {lack}.")]
    if isinstance(figure, Chart) or len(shown) == len(charts):
        return [figure]
    absent = ", ".join(chart.title for chart in charts if all(chart is not s for s in shown))
    return [replace(figure, charts=shown), Note(f"The corpus is too small for {absent}: {lack}.")]
