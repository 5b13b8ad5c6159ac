"""The result of a study, and the folder that it writes."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tallygram.reports.blocks import Report
from tallygram.reports.page import write_report


@dataclass(frozen=True)
class Study:
    """The results of `study_church_gale` or `study_peto`.

    Attributes:
        findings: What the study found, in the sentences with which its report opens.
        summary: The contents of `summary.json`. A figure is None if the corpus is too small for it.
        tables: A `pyarrow.Table` for each name. `to_pandas` and `to_pylist` convert one.

    Examples:
        >>> sorted(tallygram.study_peto("train.txt").tables)
        ['fits', 'lambdas', 'perplexity', 'words']
    """

    findings: list[str]
    summary: dict[str, Any]
    tables: dict[str, Any]


def write_study(study: Study, report: Report, folder: Path) -> None:
    (folder / "summary.json").write_text(
        json.dumps(study.summary, indent=1, allow_nan=False) + "\n"
    )
    write_report(report, folder)


def plain(value: Any) -> Any:
    """Convert arrays to lists, and numbers that are not finite to None, as JSON needs."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
