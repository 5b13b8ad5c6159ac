"""What a study gives, and the folder that it leaves."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tallygram.reports.page import Report, write_report


@dataclass(frozen=True)
class Study:
    """The results of a study."""

    findings: list[str]  # in plain words, as the report opens
    summary: dict[str, Any]  # summary.json; None stands where the corpus is too small for a figure
    tables: dict[str, Any]  # a pyarrow.Table each; `.to_pandas()` and `.to_pylist()` convert one


def write_study(study: Study, report: Report, folder: Path) -> None:
    (folder / "summary.json").write_text(
        json.dumps(study.summary, indent=1, allow_nan=False) + "\n"
    )
    write_report(report, folder)


def plain(value: Any) -> Any:
    """As JSON holds it: lists for arrays, and None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
