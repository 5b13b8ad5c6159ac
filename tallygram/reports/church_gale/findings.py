"""What the experiment found on this corpus, in plain words and beside the paper's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smoothing.church_gale.experiment import COMPARED, SIGNIFICANT_T, Experiment
from tallygram.reports.page import Grid
from tallygram.reports.wording import TOO_SMALL, known, number, too_small, whole

Experiments = Mapping[str, Experiment]

SETTLED = slice(10, COMPARED)  # the counts at which the paper finds its t-scores level
LOWEST_BINS = 6
_MIN_TOKENS = 20  # in a cell, for its standard to be worth a ratio
_MIN_CELLS = 20  # for a mean over cells to be worth a sentence
_MIN_PAIRS = 100  # seen twice, for their test counts to show a change


def findings(split: str, experiments: Experiments) -> list[str]:
    e = experiments[split]
    return [_precision(e), _efficiency(e), _unseen(e), low_bin_bias(e), _drift(experiments)]


def settled_rms(e: Experiment, estimator: str) -> float:
    return float(e.rms_t(estimator, SETTLED)[0])


def contiguous(experiments: Experiments) -> Experiment | None:
    """The split whose halves are different stretches of text."""
    return experiments.get("temporal") or experiments.get("given")


def _precision(e: Experiment) -> str:
    good_turing, deleted, mle = (settled_rms(e, name) for name in ("egt", "ede", "mle"))
    if e.usable[:, SETTLED].sum() < _MIN_CELLS:
        return too_small("measure the estimators' errors at counts of 10 to 49")
    verdict = (
        "nearly as well as the test half can show"
        if good_turing < 1.25
        else "with errors beyond chance"
    )
    return (
        f"Enhanced Good-Turing predicts the test counts {verdict}. For bigrams seen 10 to 49 times "
        f"its typical error is {number(good_turing)} standard errors, where a perfect predictor "
        f"has 1. Enhanced deleted estimation has {number(deleted)}, and the raw count "
        f"{number(mle)}."
    )


def _efficiency(e: Experiment) -> str:
    if e.usable[:, 1:COMPARED].sum() < _MIN_CELLS or not known(ratio := e.efficiency(0.05)):
        return too_small("say which enhanced estimator uses its data better")
    names = ["Good-Turing", "deleted estimation"][:: 1 if ratio >= 1 else -1]
    return (
        f"Of the two enhanced methods, {names[0]} makes better use of the text: {names[1]} has "
        f"{number(max(ratio, 1 / ratio), 2)} times its squared error, the extreme 5% at each end "
        "aside. The paper reads that as the factor by which it needs more text."
    )


def _unseen(e: Experiment) -> str:
    if not known(distinct := e.distinct_probabilities[0]) or distinct < 2:
        return too_small("tell unseen bigrams apart")
    estimates = e.estimates["egt"][e.usable[:, 0], 0]
    return (
        f"Bigrams that were never seen are not all alike. Their estimates span "
        f"{np.log10(estimates.max() / estimates.min()):.1f} orders of magnitude, in which "
        f"{whole(distinct)} significantly different probabilities can be told apart."
    )


def low_bin_ratios(e: Experiment) -> list[float]:
    """Predicted over observed tokens of unseen pairs in the lowest bins: plain, then corrected."""
    bins = np.flatnonzero(e.usable[:, 0])[:LOWEST_BINS]
    observed = e.test_counts[bins, 0].sum()
    if observed < _MIN_TOKENS:
        return [np.nan, np.nan]
    expected = (e.sizes[bins, 0] @ e.estimates[name][bins, 0] for name in ("egt", "egt_loo"))
    return [float(tokens / (e.scale * observed)) for tokens in expected]


def low_bin_bias(e: Experiment) -> str:
    plain, corrected = low_bin_ratios(e)
    if not known(plain):
        return too_small("measure Good-Turing's bias for unseen pairs of rare words")
    before, after = (number(e.rms_t(name)[0]) for name in ("egt", "egt_loo"))
    return (
        f"For unseen pairs of rare words (the {LOWEST_BINS} lowest bins), Good-Turing predicts "
        f"{number(plain)} times what the test half holds. Binning each bigram seen once as if that "
        f"occurrence were left out makes it {number(corrected)} times, and takes the typical error "
        f"over all unseen pairs from {before} to {after} standard errors."
    )


def _drift(experiments: Experiments) -> str:
    apart, mixed = contiguous(experiments), experiments.get("random")
    enough = apart and apart.basic.sizes[2] >= _MIN_PAIRS
    if not (apart and mixed and enough and known(apart.basic.t[2], mixed.basic.t[2])):
        return too_small("say whether its language changes from part to part")
    parts = "The two texts" if "given" in experiments else "The first and second half of the text"
    differ = abs(apart.basic.t[2]) > max(2 * SIGNIFICANT_T, abs(mixed.basic.t[2]))
    return (
        f"{parts} {'differ in their language' if differ else 'are not clearly different'}. A "
        f"bigram seen twice in one recurs {number(apart.basic.standard[2])} times in as much of "
        f"the other, where Good-Turing expects {number(apart.basic.bgt[2])}. Between random "
        f"halves the figures are {number(mixed.basic.standard[2])} and "
        f"{number(mixed.basic.bgt[2])}."
    )


def beside_the_paper(split: str, experiments: Experiments) -> Grid:
    e, apart = experiments[split], contiguous(experiments)
    drift = [apart.basic.bgt[2], apart.basic.standard[2]] if apart else [np.nan]
    rows: list[tuple[str, Any, str]] = [
        ("Basic Good-Turing at r = 1, 2, 3", e.basic.bgt[1:4], "0.446, 1.26, 2.24"),
        ("Basic held out", e.basic.standard[1:4], "0.448, 1.25, 2.24"),
        ("Basic deleted", e.basic.bde[1:4], "0.396, 1.24, 2.23"),
        (
            "RMS t of enhanced Good-Turing at r = 3, and 10 to 49",
            [e.rms_t("egt")[3], settled_rms(e, "egt")],
            "2.1, near 1",
        ),
        ("RMS t of enhanced deleted", [e.rms_t("ede")[3], settled_rms(e, "ede")], "6.2, about 2"),
        (
            "Efficiency ratio, trimmed by 0, 5% and 20%",
            [e.efficiency(share) for share in (0, 0.05, 0.2)],
            "16.3, 3.7, 2.8",
        ),
        (
            "Relative entropy of Good-Turing and deleted (bits)",
            [e.relative_entropy(name) for name in ("egt", "ede")],
            "0.0080, 0.064",
        ),
        ("Distinct probabilities at r = 0", e.distinct_probabilities[:1], "1,245"),
        ("Good-Turing and held out at r = 2, across parts of the text", drift, "1.24, 1.07"),
    ]
    return Grid(
        "The paper's figures are for 44 million words of Associated Press news from 1988.",
        ("", "This corpus", "The paper"),
        [
            (label, ", ".join(map(number, ours)) if known(*ours) else TOO_SMALL, theirs)
            for label, ours, theirs in rows
        ],
    )
