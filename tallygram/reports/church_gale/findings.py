"""What the experiment found on this corpus, in plain words and beside the paper's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smoothing.estimators.charts import Grid
from smoothing.studies.church_gale.experiment import COMPARED, Experiment
from tallygram.reports.wording import TOO_SMALL, known, number, too_small, whole

Experiments = Mapping[str, Experiment]

SETTLED = slice(10, COMPARED)  # the counts at which the paper finds its t-scores level
LOWEST_DECADES = 2  # of jii, which hold the pairs of rare words
_MIN_TOKENS = 20  # in a cell, for its standard to be worth a ratio
_MIN_CELLS = 20  # for a mean over cells to be worth a sentence
_NEARLY_PERFECT = 1.25  # an RMS t


def findings(split: str, experiments: Experiments) -> list[str]:
    e = experiments[split]
    caveat = "" if split == "random" else _caveat(e)
    return [
        _precision(e, caveat),
        _efficiency(e, caveat),
        _unseen(e),
        _low_bin_bias(e, caveat),
        _drift(experiments),
    ]


def settled_rms(e: Experiment, estimator: str) -> float:
    return float(e.rms_t(estimator, SETTLED)[0])


def contiguous(experiments: Experiments) -> Experiment | None:
    """Return the experiment whose halves are different stretches of the text, if any."""
    return experiments.get("temporal") or experiments.get("given")


def _caveat(e: Experiment) -> str:
    """The estimators assume that the halves are independent samples of one language."""
    if not (e.drift.differs or e.drift.repeats):
        return ""
    fault = "differs from" if e.drift.differs else "repeats"
    return f" But the test text {fault} the training text, so this is no fair test of a method."


def _precision(e: Experiment, caveat: str) -> str:
    good_turing, deleted, mle = (settled_rms(e, name) for name in ("egt", "ede", "mle"))
    if (cells := e.usable[:, SETTLED].sum()) < _MIN_CELLS:
        return too_small("measure the estimators' errors at counts of 10 to 49")
    if good_turing < _NEARLY_PERFECT:
        verdict = "nearly as well as the test half can show"
    elif good_turing < 1 + 3 / np.sqrt(2 * cells):  # three standard errors of an RMS
        verdict = "with errors that, in so few cells, may be chance"
    else:
        verdict = "with errors beyond chance"
    return (
        f"For bigrams seen 10 to 49 times, enhanced Good-Turing predicts the test counts "
        f"{verdict}. Its typical error is {number(good_turing)} standard errors, where a perfect "
        f"predictor has 1. Enhanced deleted estimation has {number(deleted)}, and the raw count "
        f"{number(mle)}.{caveat}"
    )


def _efficiency(e: Experiment, caveat: str) -> str:
    cells = e.usable[:, 1:COMPARED].sum()
    if cells < _MIN_CELLS or not known(ratio := e.efficiency(0.05)) or not ratio:
        return too_small("say which enhanced estimator uses its data better")
    names = ["Good-Turing", "deleted estimation"][:: 1 if ratio >= 1 else -1]
    errors = (
        f"{names[1]} has {number(max(ratio, 1 / ratio), 2)} times the squared error of "
        f"{names[0]}, the extreme 5% at each end aside."
    )
    if caveat:
        return f"Of the two enhanced methods, {errors}{caveat}"
    # The logarithm of a ratio of two mean squares has a standard error of about 2/√cells.
    if abs(np.log(ratio)) < 2 * 2 / np.sqrt(cells):
        return f"Neither enhanced method clearly makes better use of the text: {errors}"
    return (
        f"Of the two enhanced methods, {names[0]} makes better use of the text: {errors} The "
        "paper reads that as the factor by which it needs more text."
    )


def _unseen(e: Experiment) -> str:
    """Estimates can differ by their bias alone, so the test half has to bear them out."""
    distinct = e.distinct_probabilities[0]
    if e.test_counts[:, 0].sum() < _MIN_TOKENS or not known(distinct):
        return too_small("tell unseen bigrams apart")
    if not e.unseen_differ:
        return (
            "Bigrams that were never seen cannot be told apart here: in the test half, those of "
            "frequent words are not clearly more common than those of rare words."
        )
    if distinct < 2:
        return too_small("tell unseen bigrams apart")
    estimates = e.estimates["egt"][e.usable[:, 0], 0]
    return (
        f"Bigrams that were never seen are not all alike. Their estimates span "
        f"{np.log10(estimates.max() / estimates.min()):.1f} orders of magnitude, in which "
        f"{whole(distinct)} significantly different probabilities can be told apart."
    )


def _low_bin_bias(e: Experiment, caveat: str) -> str:
    bins = np.flatnonzero(e.usable[:, 0])
    lowest = bins[: LOWEST_DECADES * e.bins.per_decade]
    if (observed := e.test_counts[lowest, 0].sum()) < _MIN_TOKENS:
        return too_small("measure Good-Turing's bias for unseen pairs of rare words")
    plain, corrected = (
        number(e.sizes[lowest, 0] @ e.estimates[name][lowest, 0] / (e.scale * observed))
        for name in ("egt", "egt_loo")
    )
    before, after = (number(e.rms_t(name)[0]) for name in ("egt", "egt_loo"))
    pairs = (
        f"unseen pairs of rare words (the {len(lowest)} lowest bins)"
        if len(bins) > len(lowest)
        else "all unseen pairs (they fill too few bins to single out the rare words)"
    )
    return (
        f"For {pairs}, Good-Turing predicts {plain} times what the test half holds. Binning each "
        f"bigram seen once as if that occurrence were left out makes it {corrected} times, and "
        f"takes the typical error over all unseen pairs from {before} to {after} standard "
        f"errors.{caveat}"
    )


def _drift(experiments: Experiments) -> str:
    apart = contiguous(experiments)
    if not apart or not known((drift := apart.drift).distance):
        return too_small("say whether its language changes from part to part")
    parts = "The two texts" if "given" in experiments else "The first and second half of the text"
    if drift.differs:
        verdict = "differ in their language"
    elif drift.repeats:
        verdict = "are more alike than chance allows, as when one repeats passages of the other"
    else:
        verdict = "are not clearly different"
    interleaved = f" Interleaved lines of the same text are {number(drift.interleaved, 2)} apart."
    return (
        f"{parts} {verdict}. Judged by the bigrams of all counts, they are "
        f"{number(drift.distance, 2)} apart, with a standard error of {number(drift.error, 1)}, "
        "on a scale from 0 for random halves to 1 for halves that share no bigram."
        f"{interleaved * known(drift.interleaved)}"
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
