"""The report of Peto's experiment."""

from typing import Any

import numpy as np

from smoothing.charts import Chart, Series
from tallygram.comparison.ranking import FEWEST_SENTENCES
from tallygram.console import printable
from tallygram.reports.page import Block, Grid, Note, Report, Section
from tallygram.reports.wording import TOO_SMALL, known, number, or_note, too_small, whole
from tallygram.studies.study import Study

# Peto (1994), Table 1: about two million words of the Canadian Hansard.
_PAPER = [
    ("3 λ", "–", "89.57", "–"),
    ("15 λ", "79.60", "88.47", "91.82"),
    ("150 λ", "–", "88.91", "–"),
    ("Dirichlet", "79.90", "89.06", "92.28"),
]
_SAMPLES = ("Sample 1", "Sample 2", "Sample 3")
COMMON_WORDS = 1000  # among which departures are looked for, since a rare word's u is mostly chance
LISTED_WORDS = 10


def _label(method: str) -> str:
    buckets = method.partition("buckets=")[2]
    return f"{buckets} λ" if buckets else method.title()


def findings(summary: dict[str, Any]) -> list[str]:
    first, second, third = summary["samples"]
    if third["sentences"] < FEWEST_SENTENCES:
        return [too_small("compare the models: too few test sentences are new and of known words")]
    perplexity = second["perplexity"]
    deleted = {name: value for name, value in perplexity.items() if name.startswith("deleted")}
    best = min(deleted, key=deleted.__getitem__)

    def against(value: float, other: float) -> str:
        gap = abs(value / other - 1)
        side = "above" if value > other else "below"
        return f"{gap:.1%} {side}" if gap >= 0.001 else "within 0.1% of"

    dirichlet = perplexity["dirichlet"]
    spread = ", ".join(f"{value:.2f} with {_label(name)}" for name, value in deleted.items())
    return [
        f"On test sentences that occur nowhere else (sample 2), the Dirichlet model has perplexity "
        f"{dirichlet:.2f}, which is {against(dirichlet, deleted[best])} the best deleted "
        "interpolation. Peto found the two within 1% of each other.",
        f"Deleted interpolation has {spread}. Peto found that the number of weights mattered "
        f"little. For scale, Kneser-Ney has {perplexity['kneser-ney']:.2f}.",
        f"With repeated sentences left in (sample 1), the Dirichlet model's perplexity is "
        f"{against(first['perplexity']['dirichlet'], dirichlet)} that of sample 2; in the paper it "
        f"was 10.3% below. On half of sample 2 (sample 3) the perplexity is "
        f"{against(third['perplexity']['dirichlet'], dirichlet)} that of the whole; in the paper, "
        "3.6% above.",
    ]


def peto_report(study: Study, name: str) -> Report:
    training = study.summary["training"]
    subtitle = (
        f"The experiment of Peto (1994), on {name}. Sentences were dealt into nine blocks, and "
        f"bigram models fitted on six: {training['tokens']:,} tokens, with a vocabulary of "
        f"{training['vocabulary_size']:,}."
    )
    sections = [
        Section("Findings", [*study.findings, *_perplexities(study.summary["samples"])]),
        Section("How much each context borrows", _weights(study)),
        Section("What the Dirichlet prior learns", _measure(study)),
        Section("The cost of fitting", _costs(study.summary["fits"])),
    ]
    return Report("Deleted interpolation and the Dirichlet model", subtitle, sections)


def _perplexities(samples: list[dict[str, Any]]) -> list[Block]:
    def shown(value: float | None) -> str:
        return f"{value:.2f}" if known(value) else TOO_SMALL

    rows = [
        *(
            [_label(m), *(shown(s["perplexity"][m]) for s in samples)]
            for m in samples[0]["perplexity"]
        ),
        *([size.title(), *(whole(s[size]) for s in samples)] for size in ("sentences", "tokens")),
    ]
    caption = (
        "Lower is better. Sample 1 is the test sentences with no unknown word. Sample 2 drops "
        "those that occur in training or twice in the test blocks. Sample 3 is its first half, "
        "sorted. The λ rows are deleted interpolation with so many weights."
    )
    paper = "On two million words of Canadian parliamentary debate. A dash was not measured."
    return [
        Grid(caption, ["Model", *_SAMPLES], rows, "Table 1. Perplexities on this corpus"),
        Grid(paper, ["Model", *_SAMPLES], _PAPER, "Table 1 of the paper"),
    ]


def _weights(study: Study) -> list[Block]:
    """Each bucket is a level stretch, from its lowest count to the next bucket's."""
    rows, alpha = study.tables["lambdas"].to_pylist(), study.summary["alpha"]
    most = max(study.tables["words"]["count"].to_pylist())
    series = []
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        edges = np.clip([*(row["lowest_count"] for row in own), most], 1, most)
        values = np.array([row["lambda"] for row in own], float)
        series.append(
            Series(_label(method), np.repeat(edges, 2)[1:-1], np.repeat(values, 2), "line")
        )
    counts = np.geomspace(1, most, 200)
    chart = Chart(
        "Weight of the unigram by context frequency",
        "The share of a prediction that comes from the unigram. Deleted interpolation fits a step "
        "for each bucket of contexts; the Dirichlet model's α/(F + α) is one smooth curve, here "
        f"with α = {number(alpha, 4)}. Peto's buckets are of equal width, so all rare contexts "
        "share the first.",
        "count of the context, F",
        "weight of the unigram",
        [*series, Series("Dirichlet", counts, alpha / (counts + alpha), "line", 6)],
        log_x=True,
    )
    return or_note(chart, "no context recurs in another block")


def _measure(study: Study) -> list[Block]:
    words = study.tables["words"].sort_by([("count", "descending")])
    count, u = words["count"].to_numpy(), words["u"].to_numpy()
    common = np.flatnonzero(count[:COMMON_WORDS] >= 10)
    sample = np.union1d(common, np.geomspace(1, len(count), 1500).astype(np.int64) - 1)
    series = [Series("words", count[sample], u[sample], "cloud")]
    departures: list[Block] = [
        Note("The corpus is too small to say which words depart from the trend.")
    ]
    if len(np.unique(count[common])) > 1:
        trend = np.exp(
            np.polyval(
                np.polyfit(np.log(count[common]), np.log(u[common]), 1), np.log(count[common])
            )
        )
        ranked, listed = np.argsort(u[common] / trend), min(LISTED_WORDS, len(common) // 2)
        series.append(Series("trend", count[common], trend, "guide"))
        departures = []
        for side, chosen, colour in (
            ("below", ranked[:listed], 1),
            ("above", ranked[::-1][:listed], 2),
        ):
            rows = words.take(chosen).to_pylist()
            names = [_short(row["word"]) for row in rows]
            series.append(
                Series(f"furthest {side}", count[chosen], u[chosen], "points", colour, names)
            )
            cells = [
                [
                    name,
                    whole(row["count"]),
                    whole(row["contexts"]),
                    number(row["u"]),
                    number(row["u"] / expected, 2),
                ]
                for name, row, expected in zip(names, rows, trend[chosen], strict=True)
            ]
            columns = ["Word", "Count", "Distinct words before it", "u", "u / trend"]
            caption = f"Among the {len(common):,} commonest."
            departures.append(Grid(caption, columns, cells, f"Words furthest {side} the trend"))
    chart = Chart(
        "Prior measure by word frequency",
        "u stands in for a word's frequency after a context that has not seen it. It follows the "
        "number of different contexts a word comes after, so one that lives in a fixed phrase "
        "falls far below the trend. Rare words are sampled.",
        "count of the word",
        "u",
        series,
        log_x=True,
        log_y=True,
    )
    return [chart, *departures]


def _short(word: str) -> str:
    return printable(word if len(word) <= 40 else word[:39] + "…")


def _costs(fits: list[dict[str, Any]]) -> list[Block]:
    rows = [
        [_label(f["method"]), str(f["iterations"] or "none"), f"{f['seconds']:.2f}"] for f in fits
    ]
    caption = (
        "The time to find each model's parameters from the stored counts, its pass over them "
        "included. An iteration is one evaluation of the slope, for the λ that took most or for α."
    )
    notes = [Note(f"{_label(f['method'])}: {text}") for f in fits for text in f["fallbacks"]]
    return [Grid(caption, ["Model", "Iterations", "Seconds"], rows), *notes]
