"""Fast n-gram language models from large corpora.

    model = tallygram.train("corpus.txt", order=3)
    model.score("a sentence to score")

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line answers at once and `import tallygram` is cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tallygram.shadowing import check_not_shadowed

check_not_shadowed()

from smoothing.errors import DataWarning, Error, UsageError  # noqa: E402

if TYPE_CHECKING:
    from pipeline.scoring.evaluation import Evaluation
    from tallygram.comparison.compare import compare
    from tallygram.converting import import_arpa, mix
    from tallygram.inspection import info
    from tallygram.model import Model, load
    from tallygram.stages import Statistics, count, fit, ingest, train
    from tallygram.studies.church_gale import study_church_gale
    from tallygram.studies.peto import study_peto
    from tallygram.studies.study import Study

__version__ = "0.1.0"
__all__ = [
    "DataWarning",
    "Error",
    "Evaluation",
    "Model",
    "Statistics",
    "Study",
    "UsageError",
    "compare",
    "count",
    "fit",
    "import_arpa",
    "info",
    "ingest",
    "load",
    "mix",
    "study_church_gale",
    "study_peto",
    "train",
]

_HOMES = {
    "pipeline.scoring.evaluation": ("Evaluation",),
    "tallygram.comparison.compare": ("compare",),
    "tallygram.converting": ("import_arpa", "mix"),
    "tallygram.inspection": ("info",),
    "tallygram.model": ("Model", "load"),
    "tallygram.stages": ("Statistics", "count", "fit", "ingest", "train"),
    "tallygram.studies.church_gale": ("study_church_gale",),
    "tallygram.studies.peto": ("study_peto",),
    "tallygram.studies.study": ("Study",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'tallygram' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
