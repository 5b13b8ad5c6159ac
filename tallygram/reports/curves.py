"""The curves in the report of `compare`. A plot has few lines, and a table has every number."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothing.estimators.charts import FEWEST_POINTS, Chart, Grid, Series
from smoothing.numerics.arrays import Floats
from tallygram.reports.blocks import Block, Note, Panels
from tallygram.reports.ranking import SIZE_COLUMNS, size_cells
from tallygram.reports.wording import number

Rows = Sequence[dict[str, Any]]

MOST_LINES = 4
LINES_A_PANEL = 3
CLEAR_GAP = 0.04  # of a plot's height; lines that are closer over half their length run together
_LEAST_LOGARITHMIC = 0.5  # a panel with a smaller percentage has a linear scale, which can show 0
_PERPLEXITY = "perplexity without OOV"


def perplexities(rows: Rows, trials: str) -> Floats:
    """Return a row for each method and a column for each trial. A value may be infinite."""
    return np.array([[t["perplexity_without_oov"] or np.inf for t in row[trials]] for row in rows])


def distinct_lines(values: Floats) -> list[int]:
    """Choose the first row, and then each that a logarithmic plot would show apart from those."""
    logs, chosen = np.log(values), [0]
    for row in range(1, len(logs)):
        lines = logs[[*chosen, row]]
        gaps = [np.median(abs(a - b)) for i, a in enumerate(lines) for b in lines[:i]]
        if len(chosen) < MOST_LINES and min(gaps) > CLEAR_GAP * np.ptp(lines):
            chosen.append(row)
    return chosen


def learning_curves(rows: Rows) -> list[Block]:
    sizes = [trial["training_tokens"] for trial in rows[0]["learning_curve"]]
    values = perplexities(rows, "learning_curve")
    table = Grid(
        "Perplexity without OOV, by the number of training tokens.",
        ["Method", *(f"{size:,}" for size in sizes)],
        [
            [row["method"], *(number(value, 4, "inf") for value in own)]
            for row, own in zip(rows, values, strict=True)
        ],
    )
    finite = np.isfinite(values).all(axis=1)
    if len(sizes) < FEWEST_POINTS or not finite.any():
        lack = "the text has too few sentences" if finite.any() else "the perplexities are infinite"
        return [Note(f"There is no curve to plot, since {lack}."), table]
    names, values = [rows[i]["method"] for i in np.flatnonzero(finite).tolist()], values[finite]
    chosen = distinct_lines(values)
    whole = Chart(
        "Perplexity by training size",
        "Every size has the vocabulary of the largest and the same test text, so the points can be "
        "compared. A curve that still falls at its end would gain from more text."
        + f" The plot has only methods that lie clearly apart, and at most {MOST_LINES}."
        * (len(chosen) < len(names)),
        "training tokens",
        _PERPLEXITY,
        [Series(names[i], sizes, values[i]) for i in chosen],
        log_x=True,
        log_y=True,
    )
    return [whole, *_against_the_best(names, sizes, values), table]


def _against_the_best(names: Sequence[str], sizes: Sequence[int], values: Floats) -> list[Block]:
    """Neighbours in the ranking share a panel, whose own scale then draws them apart."""
    if len(names) < 2:
        return []
    above, shares = 100 * (values / values[0] - 1), 100 * np.divide(sizes, sizes[-1])
    groups = np.array_split(np.arange(1, len(names)), -(-(len(names) - 1) // LINES_A_PANEL))
    charts = [
        Chart(
            f"Methods {group[0] + 1} to {group[-1] + 1}" if group[1:].size else names[group[0]],
            "",
            "% of the training text",
            "% above the best",
            [Series(names[i], shares, above[i]) for i in group],
            log_x=True,
            log_y=bool(above[group].min() > _LEAST_LOGARITHMIC),
        )
        for group in groups
    ]
    caption = (
        f"How much higher each method's perplexity is than that of {names[0]}, in the order of the "
        "ranking. Each panel has its own scale. Where a curve crosses another, or 0, the better "
        "choice depends on the amount of text."
    )
    return [Panels("Each method against the best", caption, charts)]


def size_curves(rows: Rows) -> list[Block]:
    def chart(key: str, unit: float, title: str, label: str) -> Chart:
        series = [
            Series(
                row["method"],
                [(size[key] or np.nan) / unit for size in row["size_curve"]],
                perplexities([row], "size_curve")[0],
            )
            for row in rows[:MOST_LINES]
        ]
        caption = (
            "Each point is the whole model, or what --max-ngrams leaves of it. At a given size, "
            "the lowest curve is the best choice."
        )
        if len(rows) > MOST_LINES:
            caption += f" The plot has the {MOST_LINES} best methods, and the table has all."
        return Chart(title, caption, label, _PERPLEXITY, series, log_x=True)

    charts = [
        chart("ngrams", 1, "Perplexity by number of n-grams", "n-grams"),
        chart("arpa_bytes", 1e6, "Perplexity by size of the file", "MB of uncompressed ARPA"),
    ]
    caption = (
        "A share is of all the n-grams. The unigrams are never dropped, so a share that they "
        "exceed is left out."
    )
    plots = [own for own in charts if own.is_worth_plotting]
    return [*plots, Grid(caption, SIZE_COLUMNS, size_cells(rows))]
