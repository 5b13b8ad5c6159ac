"""The folder that a report becomes."""

import base64
import re
from dataclasses import replace
from importlib.resources import files
from itertools import zip_longest
from pathlib import Path

from pipeline.stores.manifest import REPORT_PAGE
from smoothing.estimators.charts import Chart, Grid
from tallygram.reports.blocks import Panels, Report
from tallygram.reports.few_points import plot_or_table
from tallygram.settings.console import printable
from tallygram.version import __version__

_LETTERS_A_LINE = 80


def write_report(report: Report, folder: Path) -> None:
    """Write `report.html`, which needs no other file, and each figure again in `figures/`."""
    import jinja2

    from tallygram.reports.plots import draw

    def figure(chart: Chart, panels: Panels | None = None) -> str:
        name = _slug(f"{panels.title if panels else ''} {chart.title}")
        path = folder / "figures" / f"{name or 'figure'}.svg"
        while path.exists():
            path = path.with_stem(f"{path.stem}-again")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(svg := draw(chart, is_panel=bool(panels)))
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    sections = [
        replace(section, blocks=[new for old in section.blocks for new in plot_or_table(old)])
        for section in report.sections
    ]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        report=replace(report, sections=sections),
        anchors=[f"{n}-{_slug(section.heading)}" for n, section in enumerate(sections, 1)],
        figure=figure,
        kind=lambda block: type(block).__name__,
        printable=printable,
        is_wide=_is_wide,
        text_columns=_text_columns,
        version=__version__,
    )
    (folder / REPORT_PAGE).write_text(page, "utf-8", "replace")


def _slug(title: str) -> str:
    return "-".join(re.findall("[a-z0-9]+", title.lower()))[:120]


def _is_wide(grid: Grid) -> bool:
    """Whether a table needs smaller type to fit the page. Headings and phrases can wrap."""
    words = [max(heading.split(), key=len, default="") for heading in grid.columns]
    columns = zip(zip_longest(words, *grid.rows, fillvalue=""), _text_columns(grid), strict=True)
    letters = sum(
        max(len(str(cell)) for cell in cells) + 2 for cells, wraps in columns if not wraps
    )
    return bool(grid.groups) or letters > _LETTERS_A_LINE


def _text_columns(grid: Grid) -> list[bool]:
    """Mark the columns that hold phrases or lists of words, which wrap and are set flush left."""

    def is_text(cell: str) -> bool:
        return len(cell) > 24 and " " in cell and sum(map(str.isalpha, cell)) > len(cell) / 4

    columns = zip_longest(grid.columns, *grid.rows, fillvalue="")
    return [any(is_text(str(cell)) for cell in column[1:]) for column in columns]
