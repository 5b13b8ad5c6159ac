"""The report, in the paper's order of argument."""

from smoothing.estimators.charts import Chart
from smoothing.estimators.church_gale.adjusted_counts import THIN_CELL
from smoothing.studies.church_gale.experiment import Experiment
from tallygram.reports.blocks import Block, Panels, Report, Section
from tallygram.reports.church_gale import figures
from tallygram.reports.church_gale.findings import Experiments, beside_the_paper, findings
from tallygram.reports.church_gale.tables import basic_tables, split_table
from tallygram.reports.wording import or_note

_SPLITS = {
    "random": "Each bigram token went at random to the training or the test half",
    "temporal": "The first half of the text is for training and the second for testing",
    "given": "The first text is for training and the second for testing",
}


def church_gale_report(split: str, experiments: Experiments, name: str) -> Report:
    e = experiments[split]
    training, test = e.tables.sizes.values[0]
    subtitle = (
        f"The experiment of Church and Gale (1991), on {name}. {_SPLITS[split]}: "
        f"{training:,.0f} and {test:,.0f} tokens."
    )
    sections = [
        Section("Findings", [*findings(split, experiments), beside_the_paper(split, experiments)]),
        Section("The basic methods", basic_tables(e.basic, scaled=split == "given")),
        Section("A second predictor", _second_predictor(e)),
        Section("Estimates against the standard", _estimates(e)),
        Section("Variances", _variances(e)),
        Section("Precision and efficiency", _precision(e)),
        Section("Relative entropy", _entropy(e)),
        Section(
            "How many different probabilities?",
            _drawn(figures.steps(e), figures.distinct_probabilities(e)),
        ),
        Section("Is the text one language?", [split_table(experiments)]),
    ]
    return Report("Enhanced Good-Turing and deleted estimation", subtitle, sections)


def _drawn(*shown: Chart | Panels) -> list[Block]:
    lack = f"too few bins have {THIN_CELL} such pairs, or the test half has none of them"
    return [block for figure in shown for block in or_note(figure, lack)]


def _second_predictor(e: Experiment) -> list[Block]:
    return [
        "If two words were independent, their pair would be expected jii = c(x)·c(y)/N times. The "
        f"enhanced methods sort all pairs into bins of jii, {e.bins.per_decade} to a factor of "
        "ten, and apply a basic method within each. A cell is the pairs of one bin j and one "
        "count r.",
        *_drawn(figures.second_predictor(e), figures.cell_sizes(e), figures.smoothing(e)),
    ]


def _estimates(e: Experiment) -> list[Block]:
    reading = "Dots are what the test half holds; a good estimate runs through them."
    part = "jii rises far more steeply, and is drawn only at the height of the others."
    caption = f"{reading} A basic method is flat, so it cannot. {part}"
    once = [figures.estimates(e, 1, "Figure 4. Bigrams seen once", caption)]
    if (closer := figures.closer_bins(e, 1)) is not None:
        caption = "Without the bins in which enhanced deleted estimation is far too low."
        once.append(figures.estimates(e, 1, "Figure 4b. The same, closely", caption, closer))
    small = {r: figures.closer_bins(e, r) for r in figures.SMALL_COUNTS}
    if cut := ", ".join(str(r) for r, bins in small.items() if bins is not None):
        part += f" At r = {cut}, the bins in which EDE is far too low are left out."
    return _drawn(
        *once,
        figures.estimates(
            e, 0, "Figure 5. Bigrams never seen", f"{reading} The raw count is 0, off this scale."
        ),
        figures.low_bins(e),
        Panels(
            "Figure 6. Other small counts",
            f"{reading} EGT and EDE are the enhanced estimates, BGT is basic Good-Turing, and MLE "
            f"the raw count. The flatter the dots, the less jii matters. {part}",
            [figures.estimates(e, r, bins=bins) for r, bins in small.items()],
        ),
    )


def _variances(e: Experiment) -> list[Block]:
    reading = (
        "Dots are the variance within each cell; the line is enhanced Good-Turing's prediction."
    )
    return [
        "Good-Turing also predicts how the test counts of a cell's pairs vary: "
        "v = r*·(1 + (r + 1)* − r*). The t-scores further on rest on this prediction.",
        *_drawn(
            figures.variances(e, 1, "Figure 7. Variances of bigrams seen once", reading),
            figures.variances(e, 0, "Figure 8. Variances of bigrams never seen", reading),
            Panels(
                "Figure 9. Variances at other small counts",
                reading,
                [figures.variances(e, r) for r in figures.SMALL_COUNTS],
            ),
        ),
    ]


def _precision(e: Experiment) -> list[Block]:
    reading = "Each point sums up all bins of one count. Lower is better, and 1 is the limit."
    return _drawn(
        figures.t_scores(e, 3, "Figure 10. Errors at r = 3"),
        figures.t_scores(e, 10, "Figure 11. Errors at r = 10"),
        figures.rms_by_count(e, ["egt", "ede"], 1, "Figure 12. The two enhanced methods", reading),
        figures.rms_by_count(
            e, ["egt", "bgt", "mle"], 10, "Figure 13. Enhanced against basic methods", reading
        ),
    )


def _entropy(e: Experiment) -> list[Block]:
    return _drawn(
        figures.entropy(e, 1, "Figure 14. Relative entropy of bigrams seen once"),
        figures.entropy(e, 0, "Figure 15. Relative entropy of bigrams never seen"),
        figures.entropy(e, None, "Figure 16. Relative entropy by count"),
    )
