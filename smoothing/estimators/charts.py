"""Plots and tables as plain data, so that a method can describe its own for the reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smoothing.numerics.arrays import Flags, Floats

FEWEST_POINTS = 3  # a report shows fewer as a table


class Series(NamedTuple):
    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["joined", "line", "steps", "points", "cloud", "guide"] = "joined"
    colour: int | None = None  # an index into the palette; by default, the series' own index
    names: Sequence[str] = ()  # written beside the points


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str  # how to read it
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None  # by default, all the data

    def shown(self, series: Series) -> Flags:
        """Mark the points of a series that these axes can show."""
        x, y = np.asarray(series.x, float), np.asarray(series.y, float)
        in_range = ((x > 0) | (not self.log_x)) & ((y > 0) | (not self.log_y))
        return np.asarray(np.isfinite(x + y) & in_range)

    @property
    def is_worth_plotting(self) -> bool:
        """Whether one line has enough points to have a shape, or all the dots together do."""
        counts = [(s.style, int(self.shown(s).sum())) for s in self.series if s.style != "guide"]
        dots = sum(count for style, count in counts if style in ("points", "cloud"))
        return max([dots, *(count for _, count in counts)]) >= FEWEST_POINTS


@dataclass(frozen=True)
class Grid:
    """A table."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    groups: Sequence[str] = ()  # headings that share the columns after the first equally


def tuning_chart(name: str, tried: Floats, perplexities: Floats, best: float, at: float) -> Chart:
    return Chart(
        f"Held-out perplexity by {name}",
        f"The marked {name} was chosen. The flatter the curve around it, the less its exact "
        "value matters.",
        name,
        "perplexity of the held-out tokens",
        [Series("tried", tried, perplexities), Series("chosen", [best], [at], "points")],
        log_x=True,
        log_y=True,
    )
