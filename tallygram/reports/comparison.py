"""The report of `compare`: the ranking, and then what each method fitted."""

from collections.abc import Sequence
from typing import Any

from pipeline.stores.manifest import Manifest
from smoothing.registry import METHODS
from tallygram.ranking import COLUMNS, FEWEST_SENTENCES, Entry, table_cells
from tallygram.reports.page import Grid, Note, Report, Section

Rows = Sequence[dict[str, Any]]


def comparison_report(
    rows: Rows, entries: Sequence[Entry], counted: Manifest, train: str, test: str | None
) -> Report:
    best = rows[0]
    subtitle = (
        f"Order {best['order']}. Fitted on {counted['tokens']:,} tokens of {train}, with a "
        f"vocabulary of {counted['vocabulary_size']:,}. Tested on {best['tokens']:,} tokens "
        f"{f'of {test}' if test else 'held out from it'}, "
        f"{best['oov'] / best['tokens']:.2%} of them out of vocabulary (OOV)."
    )
    caption = (
        "Lower is better. Methods are ranked without the OOV tokens, whose probability says more "
        "about the vocabulary than about the method. The interval is of the ratio to the best, "
        "from a paired bootstrap over stretches of the test text."
    )
    ranking: list[Any] = [_verdict(rows), Grid(caption, COLUMNS, table_cells(rows))]
    if left_out := [name for name, make in METHODS.items() if best["order"] not in make.orders]:
        ranking.append(f"Not available at this order: {', '.join(left_out)}.")
    sections = [_method_section(entry) for entry in sorted(entries, key=Entry.perplexity)]
    return Report("Smoothing methods compared", subtitle, [Section("Ranking", ranking), *sections])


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
    notes = [Note(f"Fallback: {fallback}") for fallback in entry.fallbacks]
    charts: Sequence[Any] = entry.charts or ["At this order it has no parameters to plot."]
    return Section(entry.method.notation, [*notes, *charts])
