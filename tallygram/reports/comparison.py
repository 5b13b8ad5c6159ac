"""The report of `compare`: the ranking, and then what each method fitted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from smoothing.estimators.charts import Grid
from smoothing.registry import METHODS
from tallygram.reports.blocks import Block, Note, Report, Section
from tallygram.reports.curves import (
    Rows,
    learning_curves,
    perplexities,
    size_curves,
)
from tallygram.reports.ranking import (
    FEWEST_SENTENCES,
    Entry,
    Finished,
    left_out_tokens,
    ranking_table,
)
from tallygram.reports.wording import number

_LONGEST_LIST = 8  # a parameter with more numbers is left to its plot


class Design(NamedTuple):
    """The names of the texts, and the methods that were not tried."""

    training: str | None
    test: str | None
    tuning: str | None
    left_out: Sequence[str]


def comparison_report(rows: Rows, entries: Sequence[Entry], design: Design) -> Report:
    ranked, fitted = sorted(entries, key=Entry.perplexity), [r for r in rows if "model" not in r]
    sections = [Section("Ranking", _ranking(rows, fitted, design))]
    if finished := [row for row in rows if "model" in row]:
        sections.append(Section("Finished models", [_finished(finished)]))
    if "folds" in rows[0]:
        sections.append(Section("Cross-validation", [_folds(rows)]))
    if grown := [row for row in rows if "learning_curve" in row]:
        sections.append(Section("Learning curves", learning_curves(grown)))
    if pruned := [row for row in rows if "size_curve" in row]:
        sections.append(Section("Size curves", size_curves(pruned)))
    methods = [entry for entry in ranked if not isinstance(entry.method, Finished)]
    sections += map(_method_section, methods)
    subtitle = _tested(rows[0], ranked[0], design)
    if methods:
        subtitle = f"{_fitted(fitted[0], methods[0], design, bool(finished))} {subtitle}"
    return Report(f"{'Models' if finished else 'Smoothing methods'} compared", subtitle, sections)


def _fitted(best: dict[str, Any], entry: Entry, design: Design, has_models: bool) -> str:
    trial, order = entry.folds[-1], best["order"]
    start = f"The methods were fitted at order {order}" if has_models else f"Order {order}. Fitted"
    return (
        f"{start} on {trial.training_tokens:,} tokens of {design.training}, "
        f"with a vocabulary of {trial.vocabulary_size:,}"
        f"{f', and tuned on {design.tuning}' if design.tuning else ''}."
    )


def _tested(best: dict[str, Any], entry: Entry, design: Design) -> str:
    source = f"of {design.test}" if design.test else "held out from it"
    if (folds := len(entry.folds)) > 1:
        source = f"in {folds} folds, each held out in turn (sizes and parameters are the last's)"
    return (
        f"Tested on {best['tokens']:,} tokens {source}, "
        f"{best['oov'] / best['tokens']:.2%} of them out of vocabulary (OOV)"
        f"{' for at least one model' * ('own_oov' in best)}."
    )


def _ranking(rows: Rows, fitted: Rows, design: Design) -> list[Block]:
    caption = (
        "Lower is better. Methods are ranked without the OOV tokens, whose probability says more "
        "about the vocabulary than about the method. The interval is of the ratio to the best, "
        "from a paired bootstrap over stretches of the test text."
    )
    if len(fitted) < len(rows):
        caption += (
            " Every row is tested on the tokens that all the models know, and its own OOV tokens "
            "are those that it lacks itself."
        )
    header, *cells = ranking_table(rows)
    blocks: list[Block] = [_verdict(rows, fitted), Grid(caption, header, cells)]
    if message := left_out_tokens(rows):
        blocks.append(Note(message[0].upper() + message[1:]))
    unsuited = [
        n for n, make in METHODS.items() if fitted and fitted[0]["order"] not in make.orders
    ]
    if unsuited:
        blocks.append(f"Not available at this order: {', '.join(unsuited)}.")
    if design.left_out:
        blocks.append(f"Left out, unless named with --method: {', '.join(design.left_out)}.")
    return blocks


def _finished(rows: Rows) -> Grid:
    cells = [
        [
            row["method"],
            row["model"]["method"],
            f"{row['vocabulary_size']:,}",
            f"{sum(row['model']['ngrams']):,}",
        ]
        for row in rows
    ]
    caption = "These were tested as they are. Their training texts and their sizes may differ."
    return Grid(caption, ("Model", "Method", "Vocabulary", "N-grams"), cells)


def _folds(rows: Rows) -> Grid:
    values = perplexities(rows, "folds")
    wins = (values == values.min(axis=0)).sum(axis=1)
    cells = [
        [row["method"], number(own.min(), 5, "inf"), number(own.max(), 5, "inf"), str(won)]
        for row, own, won in zip(rows, values, wins, strict=True)
    ]
    caption = "Perplexity without OOV in the single folds. The ranking above pools their tokens."
    return Grid(caption, ("Method", "Easiest fold", "Hardest fold", "Folds won"), cells)


def _verdict(rows: Rows, fitted: Rows) -> str:
    best, *others = rows
    kept = "It is saved beside this page as model.zarr, fitted on all the input."
    if "model" in best:
        kept = "No method was fitted, so no model is saved."
    if "model" in best and fitted:
        kept = f"The best method, {fitted[0]['method']}, is saved beside this page as model.zarr."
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
        and all(isinstance(x, int | float) and not isinstance(x, bool) for x in values)
    ]
    blocks += [f"Parameters: {'; '.join(shown)}."] if shown else []
    blocks += entry.charts
    return Section(entry.method.notation, blocks or ["It has no parameters to fit."])
