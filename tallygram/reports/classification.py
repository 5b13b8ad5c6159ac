"""The report of `classify` on its development files."""

from typing import Any

from smoothing.estimators.charts import Chart, Grid, Series
from tallygram.reports.blocks import Block, Report, Section


def confusion_cells(result: dict[str, Any]) -> list[list[str]]:
    """Return the confusion matrix as rows of text, with its heading first."""
    names, confusion = result["classes"], result["development"]["confusion"]
    rows = ([name, *(f"{n:,}" for n in row)] for name, row in zip(names, confusion, strict=True))
    return [["True class, taken for", *names], *rows]


def classification_report(result: dict[str, Any]) -> Report:
    found, (heading, *cells) = result["development"], confusion_cells(result)
    errors: list[Block] = [
        f"{found['error_rate']:.2%} of the {found['files']:,} development files are misclassified.",
        Grid(
            "A row for each true class, and a column for the class that was chosen.", heading, cells
        ),
    ]
    sections = [Section("Errors", errors)]
    if found["tried"]:
        rows = [[row["method"], f"{row['error_rate']:.2%}"] for row in found["tried"]]
        caption = (
            f"{result['method']} was chosen on these same files, so expect somewhat more errors on "
            "new ones. Of equal rates, the one that is surest of the right classes wins."
        )
        sections.append(Section("Tuning", [Grid(caption, ["Method", "Error rate"], rows)]))
    by_length = _accuracy(
        "document length",
        "Each point is a group of files of similar length.",
        "tokens in a file, on average",
        found["by_length"],
        "words",
    )
    by_size: Block = "That needs every class as text of several sentences, and not as a model."
    if found["by_training_size"][1:]:
        by_size = _accuracy(
            "training size",
            "Each point has half the sentences of the next, in every class.",
            "training tokens of all classes",
            found["by_training_size"],
            "training_tokens",
        )
    sections += [Section("Document length", [by_length]), Section("Training size", [by_size])]
    method = f" Method: {result['method']}." if result["method"] else ""
    return Report("Classifying files", f"{len(result['classes'])} classes.{method}", sections)


def _accuracy(
    against: str, caption: str, label: str, rows: list[dict[str, Any]], key: str
) -> Chart:
    series = Series("", [row[key] for row in rows], [100 * row["accuracy"] for row in rows])
    # A flat line has no range of its own, and one around 100% would pass what is possible.
    y_range = (-4, 104) if len({row["accuracy"] for row in rows}) == 1 else None
    title = f"Accuracy by {against}"
    return Chart(title, caption, label, "accuracy (%)", [series], log_x=True, y_range=y_range)
