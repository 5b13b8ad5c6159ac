"""Results on standard output, for a person or as JSON."""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tallygram.console import printable

if TYPE_CHECKING:
    from tallygram import Evaluation, Study

_LONGEST_LIST = 24  # --json gives the rest


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column is flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        print("  ".join(cells).rstrip())


def ranking(rows: list[dict[str, Any]], output: str, as_json: bool) -> None:
    from tallygram.comparison.ranking import COLUMNS, table_cells

    if as_json:
        return print_json(rows)
    best = rows[0]
    print(f"Order {best['order']}, {best['tokens']:,} test tokens, {best['oov']:,} of them OOV\n")
    print_table([COLUMNS, *table_cells(rows)])
    print(f"\nReport:     {os.path.join(output, 'report.html')}")
    print(f"Best model: {os.path.join(output, 'model.zarr')}")
    return None


def study(result: "Study", output: str, as_json: bool) -> None:
    if as_json:
        return print_json(result.summary)
    paragraphs = [
        textwrap.fill(printable(text), 100, break_on_hyphens=False) for text in result.findings
    ]
    return print("\n\n".join([*paragraphs, f"Report: {os.path.join(output, 'report.html')}"]))


def next_words(predictions: Mapping[str, Sequence[tuple[str, float]]]) -> None:
    print("\nWhat the best model expects next:")
    for prompt, words in predictions.items():
        guesses = "   ".join(f"{printable(word)} {probability:.0%}" for word, probability in words)
        print(f"  {prompt + ' ...':<13} {guesses}")


def evaluation(result: "Evaluation", as_json: bool) -> None:
    if as_json:
        return print_json(result.to_json())
    return print_table(
        [
            ("Perplexity", f"{result.perplexity:,.4f}"),
            ("Perplexity without OOV", f"{result.perplexity_without_oov:,.4f}"),
            ("Bits per token", f"{result.bits_per_token:.4f}"),
            ("Log10 probability", f"{result.log10_probability:,.4f}"),
            ("Sentences", f"{result.sentences:,}"),
            ("Tokens", f"{result.tokens:,}"),
            ("Out of vocabulary (OOV)", f"{result.oov:,}"),
            ("OOV rate", f"{result.oov / result.tokens:.2%}"),
            ("Zero-probability tokens", f"{result.zero_probability_tokens:,}"),
        ]
    )


def facts(values: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(values)
    else:
        print(printable("\n".join(_lines(values, ""))))


def summary(store: dict[str, Any]) -> str:
    if store["kind"] == "scores":
        return f"{store['documents']:,} documents, {store['tokens']:,} tokens"
    if store["kind"] == "corpus":
        return f"{store['sentences']:,} sentences, {store['tokens']:,} tokens"
    sizes = " + ".join(f"{size:,}" for size in store["ngrams"])
    method = f"{store['method']}, " if "method" in store else ""
    if (
        weights := store.get("parameters", {}).get("weights")
        if store.get("method") == "mixture"
        else None
    ):
        method = f"mixture with weights {', '.join(f'{weight:.4f}' for weight in weights)}; "
    source = f" from {store['tokens']:,} tokens" if store["tokens"] else ""
    return f"{method}order {store['order']}, {sizes} n-grams{source}"


def _lines(values: Mapping[Any, Any], indent: str) -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, list) and value and isinstance(value[0], list):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from _lines(value, indent + "  ")
        else:
            yield f"{indent}{key}:".ljust(21) + f" {_shown(value)}"


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        items = list(value)
        shown = "  ".join(map(_shown, items[:_LONGEST_LIST]))
        return shown + "  ..." * (len(items) > _LONGEST_LIST) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.6g}" if isinstance(value, float) and abs(value) < 1e6 else f"{value:,.0f}"
    return "none" if value is None else str(value)
