"""A report as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass

from smoothing.estimators.charts import Chart, Grid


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
