"""The counterparts of the paper's Tables I to V."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from smoothing.estimators.charts import Grid
from smoothing.numerics.arrays import Floats
from smoothing.studies.church_gale.experiment import BasicTable
from tallygram.reports.blocks import Block, Note
from tallygram.reports.church_gale.findings import Experiments, contiguous
from tallygram.reports.wording import number, whole

SHOWN = 10  # counts, from 0
_GAPS = "A dash stands where the corpus is too small for an estimate."


def _grid(title: str, caption: str, columns: Iterable[tuple[str, Sequence[str]]]) -> Grid:
    headings, cells = zip(*columns, strict=True)
    rows = [[str(r), *(column[r] for column in cells)] for r in range(SHOWN)]
    gaps = any("–" in row for row in rows)
    return Grid(f"{caption} {_GAPS}" if gaps else caption, ["r", *headings], rows, title)


def _counts(values: Floats) -> list[str]:
    return [whole(value) for value in values]


def _estimates(values: Floats, digits: int = 3) -> list[str]:
    return [number(value, digits) for value in values]


def basic_tables(table: BasicTable, scaled: bool) -> list[Block]:
    halves = zip(("N⁰", "C⁰¹", "N¹", "C¹⁰"), map(_counts, table.halves), strict=True)
    return [
        _grid(
            "Table I. Basic Good-Turing",
            "N bigrams were seen r times in training. Turing's r* = (r + 1)·N(r + 1)/N(r) is how "
            "often each is expected in as much new text.",
            {"N": _counts(table.sizes), "Good-Turing r*": _estimates(table.bgt)}.items(),
        ),
        _grid(
            "Table II. Basic held out",
            "Those bigrams occur C times in the test half. C/N is the standard that every estimate "
            "is held to. At r = 0, C includes the pairs with a new word, since Turing's formula "
            "predicts those too." + " It is scaled here to the size of the training text." * scaled,
            {
                "N": _counts(table.sizes),
                "C": _counts(table.test_counts),
                "Standard": _estimates(table.standard),
            }.items(),
        ),
        _grid(
            "Table III. Basic deleted",
            "The training half is halved again, and each part is held out from the other: "
            "r* = (C⁰¹ + C¹⁰)/(N⁰ + N¹).",
            [*halves, ("Deleted r*", _estimates(table.bde))],
        ),
    ]


def split_table(experiments: Experiments) -> Block:
    title = "Tables IV and V. Two ways to split"
    apart, mixed = contiguous(experiments), experiments.get("random")
    if not apart or not mixed:
        return Note(f"{title}. The corpus is too small to be split in both ways.")
    columns = [
        column
        for table in (apart.basic, mixed.basic)
        for column in (
            ("Standard", _estimates(table.standard)),
            ("Error", _estimates(table.standard_error, 1)),
            ("r*", _estimates(table.bgt)),
            ("t", _estimates(table.t, 2)),
        )
    ]
    caption = (
        "The standard, its standard error, basic Good-Turing's r*, and t, their difference in "
        "standard errors. As in the paper, t leaves out the error of r* itself, so single scores "
        "of 5 or more come by chance. Where the language changes, t is far below 0 at r = 0 and "
        "mostly above 0 elsewhere. Words that repeat within a line have the same effect, which "
        "the finding at the top of this page allows for."
    )
    first = "The two texts" if "given" in experiments else "First and second half"
    return replace(_grid(title, caption, columns), groups=[first, "Random halves"])
