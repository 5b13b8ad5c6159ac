"""A report as plain data, and the folder that it becomes."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from pipeline.stores.manifest import REPORT_PAGE
from smoothing.estimators.charts import Chart, Grid
from tallygram.version import __version__


@dataclass(frozen=True)
class Note:
    """Something that the reader should not miss."""

    text: str


@dataclass(frozen=True)
class Panels:
    """Small charts side by side, as one figure."""

    title: str
    caption: str
    charts: Sequence[Chart]


Block = str | Note | Grid | Chart | Panels


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]


def write_report(report: Report, folder: Path) -> None:
    """Write `report.html`, which needs no other file, and each figure again in `figures/`."""
    import jinja2

    from tallygram.reports.plots import draw

    def figure(chart: Chart, panels: Panels | None = None) -> str:
        words = re.findall("[a-z0-9]+", f"{panels.title if panels else ''} {chart.title}".lower())
        path = folder / "figures" / f"{'-'.join(words)}.svg"
        while path.exists():
            path = path.with_stem(f"{path.stem}-again")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(svg := draw(chart, is_panel=bool(panels)))
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        report=report, figure=figure, kind=lambda block: type(block).__name__, version=__version__
    )
    (folder / REPORT_PAGE).write_text(page, "utf-8", "replace")
