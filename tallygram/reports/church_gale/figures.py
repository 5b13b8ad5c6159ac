"""The counterparts of the paper's Figures 1 to 18. An estimator has one colour throughout."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smoothing.estimators.charts import FEWEST_POINTS, Chart, Series
from smoothing.numerics.arrays import Flags, Floats
from smoothing.studies.church_gale.basic import ratio
from smoothing.studies.church_gale.experiment import COMPARED, SIGNIFICANT_T, Experiment
from tallygram.reports.blocks import Panels
from tallygram.reports.wording import number

LOOKS = {
    "egt": ("enhanced Good-Turing", 0),
    "ede": ("enhanced deleted", 1),
    "bgt": ("basic Good-Turing", 2),
    "mle": ("raw count", 3),
    "ue": ("jii", 4),
    "egt_loo": ("corrected", 2),
}
_SHORT = {"egt": "EGT", "ede": "EDE", "bgt": "BGT", "mle": "MLE", "ue": "jii"}
_BLACK = 6
_JII = "jii (count expected by chance)"
_R = "r (count in training)"
SMALL_COUNTS = (2, 5, 8, 11, 14, 17)


def _jii(e: Experiment) -> Floats:
    return 10**e.bins.centres


def _at(e: Experiment, values: Floats, r: int) -> Floats:
    """Make a series for the count r, across the bins in which it has enough pairs."""
    return np.where(e.usable[:, r], values[:, r], np.nan)


def _line(name: str, x: Any, y: Any, short: bool = False, style: Any = "line") -> Series:
    label, colour = LOOKS[name]
    return Series(_SHORT[name] if short else label, x, y, style, colour)


def _level(x: Any, y: float, reach: Any) -> Series:
    """Make a horizontal dashed line, over the x at which `reach` is known."""
    return Series("", x, np.where(np.isfinite(reach), y, np.nan), "guide")


def second_predictor(e: Experiment) -> Chart:
    mean = ratio(e.sizes @ e.r, e.sizes.sum(axis=1))
    return Chart(
        "Figure 1. jii predicts a bigram's count",
        "Each dot is a bin of word pairs. The closer the dots keep to a rising line, the more jii "
        "tells about a pair, even one never seen.",
        _JII,
        "mean count in training",
        [
            Series("bins", _jii(e), mean, "points", _BLACK),
            Series("count = jii", _jii(e), _jii(e), "guide"),
        ],
        log_x=True,
        log_y=True,
    )


def cell_sizes(e: Experiment) -> Chart:
    return Chart(
        "Figure 2. Numbers of distinct bigrams",
        "N_jr for small r. Unseen pairs (r = 0) follow a curve of another shape, so they are "
        "smoothed apart from the rest.",
        _JII,
        "pairs in the bin, N_jr",
        [Series(f"r = {r}", _jii(e), e.sizes[:, r]) for r in (1, 2, 3, 0)],
        log_x=True,
        log_y=True,
    )


def smoothing(e: Experiment) -> Panels:
    """Plot the smoothing of the bin nearest the paper's, where jii is about 1.4."""
    j = int(np.argmin(np.where(e.sizes[:, 1:].any(axis=1), np.abs(e.bins.centres - 0.15), np.inf)))
    seen = np.flatnonzero((e.sizes[j] > 0) & (e.r > 0))
    r, sizes = e.r[seen], e.sizes[j, seen]
    bounds = np.concatenate([[0], r, [2 * r[-1] - (r[-2] if len(r) > 1 else 0)]])
    averaged = sizes / (0.5 * (bounds[2:] - bounds[:-2]))
    every = np.arange(1, r[-1] + 1)
    steps = np.log(e.good_turing.at(every[:-1])[j] / every[1:])  # S(N_r+1)/S(N_r) = r*/(r + 1)
    smooth = np.exp((logs := np.concatenate([[0], steps.cumsum()])) - logs.max())
    fitted = Series("smoothed", every, smooth * sizes.sum() / smooth.sum(), "line", 0)
    panels = {
        "as counted": [Series("N_jr", r, sizes, "cloud", _BLACK)],
        "zeros averaged in": [Series("averaged", r, averaged, "cloud", _BLACK), fitted],
    }
    return Panels(
        "Figure 3. Averaging zeros and smoothing",
        f"The bin around jii = {number(_jii(e)[j], 2)}. As counted, N_jr cannot fall below 1. "
        "Spread over the gaps between occupied counts, it keeps falling, and r* is read from the "
        "line's slope.",
        [Chart(title, "", _R, "pairs", series, True, True) for title, series in panels.items()],
    )


def estimates(
    e: Experiment, r: int, title: str = "", caption: str = "", bins: Flags | None = None
) -> Chart:
    """Plot the estimates in these bins. A chart without a title is a panel of a larger figure."""
    names = ("egt", "ede", "bgt", "mle") if r else ("egt", "ede", "bgt")
    x, kept = _jii(e), True if bins is None else bins
    standard = np.where(kept, _at(e, e.standard, r), np.nan)
    lines = {name: np.where(kept, _at(e, e.estimates[name], r), np.nan) for name in names}
    series = [Series("standard", x, standard, "points", _BLACK)]
    series += [_line(name, x, y, short=not title) for name, y in lines.items()]
    reach = x[np.isfinite(lines["egt"])]
    if r and len(reach):  # jii spans many more decades, and would flatten all the others
        values = np.concatenate([standard[standard > 0], *lines.values()])
        low, high = max(np.nanmin(values), reach[0]), min(np.nanmax(values), reach[-1])
        reach = np.array([low, high] if low < high else [])
    series.append(_line("ue", reach, reach, short=not title))
    return Chart(title or f"r = {r}", caption, _JII, "adjusted count r*", series, True, True)


def closer_bins(e: Experiment, r: int) -> Flags | None:
    """If deleted estimation in a few bins stretches the plot far down, mark the other bins."""
    usable, standard = e.usable[:, r], _at(e, e.standard, r)
    others = np.log([r, *e.estimates["egt"][usable, r], *standard[standard > 0]])
    strays = usable & (np.log(e.estimates["ede"][:, r]) < others.min() - np.ptp(others) / 2)
    return ~strays if strays.any() and (usable & ~strays).sum() >= FEWEST_POINTS else None


def low_bins(e: Experiment) -> Chart:
    observed = np.where(e.test_counts[:, 0] >= 10, _at(e, e.standard, 0), np.nan)
    over = {name: e.estimates[name][:, 0] / observed for name in ("egt", "egt_loo", "ede")}
    return Chart(
        "Figure 5b. The bias for unseen pairs, and a correction",
        "Not in the paper. Each estimate at r = 0 over the standard, so 1 is right. The corrected "
        "Good-Turing estimate uses the training half alone.",
        _JII,
        "estimate / standard",
        [
            *(_line(n, _jii(e), y, style="joined") for n, y in over.items()),
            _level(_jii(e), 1, observed),
        ],
        log_x=True,
        log_y=True,
    )


def variances(e: Experiment, r: int, title: str = "", caption: str = "") -> Chart:
    series = [
        Series("observed", _jii(e), _at(e, e.observed_variance, r), "points", _BLACK),
        Series("predicted", _jii(e), _at(e, e.variance, r), "line", LOOKS["egt"][1]),
    ]
    return Chart(
        title or f"r = {r}", caption, _JII, "variance of the test count", series, True, True
    )


def t_scores(e: Experiment, r: int, title: str) -> Panels:
    def panel(name: str) -> Chart:
        t, rms = e.t(name)[:, r], e.rms_t(name)[r]
        series = [Series("", _jii(e), t, "points", LOOKS[name][1])]
        series += [_level(_jii(e), y, t) for y in (-rms, rms)]
        return Chart(f"{LOOKS[name][0]}: RMS {number(rms)}", "", _JII, "t", series, log_x=True)

    return Panels(
        title,
        "Each dot is a bin's error in standard errors, and the dashed lines are their root mean "
        "square (RMS). A perfect predictor scatters about 0 with RMS 1. Mind the two scales.",
        [panel("egt"), panel("ede")],
    )


def rms_by_count(
    e: Experiment, names: Sequence[str], first: int, title: str, caption: str
) -> Chart:
    r = np.arange(first, COMPARED)
    series = [_line(name, r, e.rms_t(name)[first:]) for name in names]
    perfect = _level(r, 1, series[0].y)._replace(label="perfect predictor")
    return Chart(title, caption, _R, "RMS t", [*series, perfect], log_y=True)


def entropy(e: Experiment, r: int | None, title: str) -> Panels:
    """Plot it across the bins of one count, or, if none is given, across the counts."""
    terms = {name: e.entropy_terms(name) for name in ("egt", "ede")}
    weights = terms["egt"].weight
    if r is None:
        x, label, weight = np.arange(COMPARED), _R, weights[:, :COMPARED].sum(axis=0)
        parts = {n: np.nansum(t.log_ratio * weights, axis=0)[:COMPARED] for n, t in terms.items()}
        logs = {name: ratio(part, weight) for name, part in parts.items()}
    else:
        x, label, weight = _jii(e), _JII, _at(e, weights, r)  # type: ignore[assignment]
        logs = {name: _at(e, term.log_ratio, r) for name, term in terms.items()}

    def panel(heading: str, y_label: str, series: list[Series]) -> Chart:
        return Chart(heading, "", label, y_label, series, log_x=r is not None)

    shares = Series("", x, np.where(np.isfinite(logs["egt"]), weight, np.nan), "joined", _BLACK)
    return Panels(
        title,
        "(a) is how far each estimate falls short of the standard, (b) the share of test tokens at "
        "stake, and (c) their product, which adds up to the relative entropy. Nearer 0 is better.",
        [
            panel(
                "(a) error",
                "log₂(standard / estimate)",
                [_line(n, x, y, True) for n, y in logs.items()],
            ),
            panel("(b) weight", "share of test tokens", [shares]),
            panel(
                "(c) product",
                "bits a token",
                [_line(n, x, y * weight, True) for n, y in logs.items()],
            ),
        ],
    )


def steps(e: Experiment) -> Chart:
    x, t = np.sqrt(_jii(e)[1:] * _jii(e)[:-1]), e.steps[:, 0]
    bounds = [_level(x, y, t) for y in (SIGNIFICANT_T, -SIGNIFICANT_T)]
    return Chart(
        "Figure 17. Steps between bins for unseen pairs",
        "Each dot is the rise in enhanced Good-Turing from one bin to the next, in standard "
        "errors. A step beyond the dashed lines (±1.65) is significant, and a larger one is "
        "worth dividing.",
        _JII,
        "t of the step",
        [Series("", x, t, "points", LOOKS["egt"][1]), *bounds],
        log_x=True,
    )


def distinct_probabilities(e: Experiment) -> Chart:
    r, distinct = np.arange(COMPARED), e.distinct_probabilities
    return Chart(
        "Figure 18. Significantly different probabilities",
        "How many levels jii tells apart among bigrams of one count. Where that is above the "
        "dashed lines (1 and 2), the second predictor is still of use. Values below 0.1 are not "
        "drawn.",
        _R,
        "distinct probabilities",
        [
            Series("", r, np.where(distinct >= 0.1, distinct, np.nan)),
            *(_level(r, y, distinct) for y in (1, 2)),
        ],
        log_y=True,
    )
