"""A report as plain data, and the folder that it becomes."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from smoothing.charts import Chart
from tallygram import __version__

_GENERATOR = '<meta name="generator" content="tallygram'
_OUR_FILES = re.compile(r"report\.html|results\.json|model\.zarr|figures|\.DS_Store")


@dataclass(frozen=True)
class Note:
    """Something that the reader should not miss."""

    text: str


@dataclass(frozen=True)
class Grid:
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[str | Note | Grid | Chart]


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]


def write_report(report: Report, folder: Path) -> None:
    """`report.html`, which needs no other file, and each figure again in `figures/`."""
    import jinja2

    from tallygram.reports.plots import draw

    drawn: list[Path] = []

    def figure(chart: Chart) -> str:
        slug = re.sub("[^a-z0-9]+", "-", chart.title.lower()).strip("-")
        drawn.append(folder / "figures" / f"{len(drawn) + 1:02}-{slug}.svg")
        drawn[-1].parent.mkdir(exist_ok=True)
        drawn[-1].write_bytes(svg := draw(chart))
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        report=report, figure=figure, kind=lambda block: type(block).__name__, version=__version__
    )
    (folder / "report.html").write_text(page, "utf-8", "replace")


def is_report_folder(folder: Path) -> bool:
    """Whether it holds a report of ours and nothing of the user's."""
    page = folder / "report.html"
    return (
        page.is_file()
        and _GENERATOR in page.read_text("utf-8", "replace")
        and all(_OUR_FILES.fullmatch(entry.name) for entry in folder.iterdir())
    )
