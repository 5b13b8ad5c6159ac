"""The report of `compare`: the ranking, and then what each method fitted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smoothing.estimators.charts import Chart, Grid, Series
from smoothing.registry import METHODS
from tallygram.reports.page import Block, Note, Report, Section
from tallygram.reports.ranking import (
    COLUMNS,
    FEWEST_SENTENCES,
    SIZE_COLUMNS,
    Entry,
    size_cells,
    table_cells,
)
from tallygram.reports.wording import number

Rows = Sequence[dict[str, Any]]

LEADERS = 6  # methods in the close view of the learning curves
_LONGEST_LIST = 8  # a parameter with more numbers is left to its plot


class Design(NamedTuple):
    """The names of the texts, and the methods that were not tried."""

    training: str
    test: str | None
    tuning: str | None
    left_out: Sequence[str]


def comparison_report(rows: Rows, entries: Sequence[Entry], design: Design) -> Report:
    ranked = sorted(entries, key=Entry.perplexity)
    caption = (
        "Lower is better. Methods are ranked without the OOV tokens, whose probability says more "
        "about the vocabulary than about the method. The interval is of the ratio to the best, "
        "from a paired bootstrap over stretches of the test text."
    )
    ranking: list[Block] = [_verdict(rows), Grid(caption, COLUMNS, table_cells(rows))]
    if unsuited := [name for name, make in METHODS.items() if rows[0]["order"] not in make.orders]:
        ranking.append(f"Not available at this order: {', '.join(unsuited)}.")
    if design.left_out:
        ranking.append(f"Left out, unless named with --method: {', '.join(design.left_out)}.")
    sections = [Section("Ranking", ranking)]
    if "folds" in rows[0]:
        sections.append(Section("Cross-validation", [_folds(rows)]))
    if "learning_curve" in rows[0]:
        sections.append(Section("Learning curves", _curves(rows)))
    if pruned := [row for row in rows if "size_curve" in row]:
        sections.append(Section("Size curves", _size_curves(pruned)))
    sections += map(_method_section, ranked)
    return Report("Smoothing methods compared", _subtitle(rows[0], ranked[0], design), sections)


def _subtitle(best: dict[str, Any], entry: Entry, design: Design) -> str:
    trial, folds = entry.folds[-1], len(entry.folds)
    source = f"of {design.test}" if design.test else "held out from it"
    if folds > 1:
        source = f"in {folds} folds, each held out in turn (sizes and parameters are the last's)"
    return (
        f"Order {best['order']}. Fitted on {trial.training_tokens:,} tokens of {design.training}, "
        f"with a vocabulary of {trial.vocabulary_size:,}"
        f"{f', and tuned on {design.tuning}' if design.tuning else ''}. "
        f"Tested on {best['tokens']:,} tokens {source}, "
        f"{best['oov'] / best['tokens']:.2%} of them out of vocabulary (OOV)."
    )


def _perplexities(rows: Rows, trials: str) -> Any:
    """Return a row for each method and a column for each trial. A value may be infinite."""
    values = [[t["perplexity_without_oov"] or np.inf for t in row[trials]] for row in rows]
    return np.array(values)


def _folds(rows: Rows) -> Grid:
    values = _perplexities(rows, "folds")
    wins = (values == values.min(axis=0)).sum(axis=1)
    cells = [
        [row["method"], number(own.min(), 5, "inf"), number(own.max(), 5, "inf"), str(won)]
        for row, own, won in zip(rows, values, wins, strict=True)
    ]
    caption = "Perplexity without OOV in the single folds. The ranking above pools their tokens."
    return Grid(caption, ("Method", "Easiest fold", "Hardest fold", "Folds won"), cells)


def _curves(rows: Rows) -> list[Block]:
    sizes = [trial["training_tokens"] for trial in rows[0]["learning_curve"]]
    values = _perplexities(rows, "learning_curve")
    if len(sizes) < 2 or not np.isfinite(values).any():
        return [
            Note("There is no curve: the text is one sentence, or every perplexity is infinite.")
        ]
    series = [Series(row["method"], sizes, own) for row, own in zip(rows, values, strict=True)]
    whole = Chart(
        "Perplexity by training size",
        "Every size has the vocabulary of the largest and the same test text, so the points can be "
        "compared. A curve that still falls at its end would gain from more text.",
        "training tokens",
        "perplexity without OOV",
        series,
        log_x=True,
        log_y=True,
    )
    if len(rows) < 2 or not np.isfinite(values[0]).all():
        return [whole]
    close = Chart(
        "The leading methods, closely",
        f"The same curves as a ratio to {rows[0]['method']}. Where two cross, the better choice "
        "depends on the amount of text.",
        "training tokens",
        "ratio to the winner",
        [line._replace(y=line.y / values[0]) for line in series[:LEADERS]],
        log_x=True,
    )
    return [whole, close]


def _size_curves(rows: Rows) -> list[Block]:
    def chart(key: str, unit: float, title: str, label: str) -> Chart:
        series = [
            Series(
                row["method"],
                [(size[key] or np.nan) / unit for size in row["size_curve"]],
                _perplexities([row], "size_curve")[0],
            )
            for row in rows[:LEADERS]
        ]
        caption = (
            "Each point is the whole model, or what --max-ngrams leaves of it. At a given size, "
            "the lowest curve is the best choice."
        )
        if len(rows) > LEADERS:
            caption += f" The plot has the {LEADERS} best methods, and the table has all."
        return Chart(title, caption, label, "perplexity without OOV", series, log_x=True)

    charts = [
        chart("ngrams", 1, "Perplexity by number of n-grams", "n-grams"),
        chart("arpa_bytes", 1e6, "Perplexity by size of the file", "MB of uncompressed ARPA"),
    ]
    caption = (
        "A share is of all the n-grams. The unigrams are never dropped, so a share that they "
        "exceed is left out."
    )
    shown = [own for own in charts if any(own.shown(line).sum() > 1 for line in own.series)]
    return [*shown, Grid(caption, SIZE_COLUMNS, size_cells(rows))]


def _verdict(rows: Rows) -> str:
    best, *others = rows
    kept = "It is saved beside this page as model.zarr, fitted on all the input."
    if not others:
        return f"Only {best['method']} was tried. {kept}"
    if best["sentences"] < FEWEST_SENTENCES:
        margin = "but that text has too few sentences to trust the ranking or its intervals"
    elif close := [row["method"] for row in others if (row["interval"][0] or 2) <= 1]:
        margin = f"but this test text cannot tell it from {', '.join(close)}"
    else:
        margin = f"and its lead over {others[0]['method']} is more than chance would give"
    return f"{best['method']} predicts the test text best, {margin}. {kept}"


def _method_section(entry: Entry) -> Section:
    blocks: list[Block] = [Note(f"Fallback: {fallback}") for fallback in entry.fallbacks]
    shown = [
        f"{name} = {', '.join(f'{x:,}' if isinstance(x, int) else number(x, 4) for x in values)}"
        for name, value in entry.parameters.items()
        if 0 < len(values := value if isinstance(value, list) else [value]) <= _LONGEST_LIST
        and all(isinstance(x, int | float) for x in values)
    ]
    blocks += [f"Parameters: {'; '.join(shown)}."] if shown else []
    blocks += entry.charts
    return Section(entry.method.notation, blocks or ["It has no parameters to fit."])
