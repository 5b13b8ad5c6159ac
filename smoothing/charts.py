"""A plot as plain data, so that a method can describe its own and reports need not know it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike


class Series(NamedTuple):
    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["joined", "line", "points", "guide"] = "joined"


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str  # how to read it
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
