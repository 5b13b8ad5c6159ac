"""Fast n-gram language models from large corpora.

    model = tallygram.train("corpus.txt", order=3)
    model.score("a sentence to score")

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line answers at once and `import tallygram` is cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tallygram.shadowing import load_own_packages
from tallygram.version import __version__ as __version__

load_own_packages()

from smoothing.errors import DataWarning, Error, UsageError  # noqa: E402

if TYPE_CHECKING:
    from pipeline.scoring.evaluation import Evaluation
    from smoothing.methods.own.level import NgramLevel
    from smoothing.registry import register_method
    from tallygram.applications.choice import choose
    from tallygram.applications.classification import classify
    from tallygram.applications.collocations import collocations
    from tallygram.applications.commonest import top
    from tallygram.applications.eisner import fileprob, speechrec, textcat
    from tallygram.applications.prediction import generate, predict, rank_words
    from tallygram.applications.rescoring import rescore
    from tallygram.applications.search import search
    from tallygram.comparison.compare import compare
    from tallygram.converting import import_arpa, mix, prune
    from tallygram.inspection import info
    from tallygram.model import Model, load
    from tallygram.stages import count, fit, ingest, train
    from tallygram.statistics import Statistics
    from tallygram.studies.church_gale import study_church_gale
    from tallygram.studies.peto import study_peto
    from tallygram.studies.study import Study

__all__ = [
    "DataWarning",
    "Error",
    "Evaluation",
    "Model",
    "NgramLevel",
    "Statistics",
    "Study",
    "UsageError",
    "choose",
    "classify",
    "collocations",
    "compare",
    "count",
    "fileprob",
    "fit",
    "generate",
    "import_arpa",
    "info",
    "ingest",
    "load",
    "mix",
    "predict",
    "prune",
    "rank_words",
    "register_method",
    "rescore",
    "search",
    "speechrec",
    "study_church_gale",
    "study_peto",
    "textcat",
    "top",
    "train",
]

_HOMES = {
    "pipeline.scoring.evaluation": ("Evaluation",),
    "smoothing.methods.own.level": ("NgramLevel",),
    "smoothing.registry": ("register_method",),
    "tallygram.applications.choice": ("choose",),
    "tallygram.applications.classification": ("classify",),
    "tallygram.applications.collocations": ("collocations",),
    "tallygram.applications.commonest": ("top",),
    "tallygram.applications.eisner": ("fileprob", "speechrec", "textcat"),
    "tallygram.applications.prediction": ("generate", "predict", "rank_words"),
    "tallygram.applications.rescoring": ("rescore",),
    "tallygram.applications.search": ("search",),
    "tallygram.comparison.compare": ("compare",),
    "tallygram.converting": ("import_arpa", "mix", "prune"),
    "tallygram.inspection": ("info",),
    "tallygram.model": ("Model", "load"),
    "tallygram.stages": ("count", "fit", "ingest", "train"),
    "tallygram.statistics": ("Statistics",),
    "tallygram.studies.church_gale": ("study_church_gale",),
    "tallygram.studies.peto": ("study_peto",),
    "tallygram.studies.study": ("Study",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "kenlm":
            return import_module("tallygram.kenlm")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'tallygram' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
