"""A size curve: one model, pruned further and further, and tested at each size."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.counting.staging import StagedShard
from pipeline.model_files.measuring import file_bytes
from pipeline.model_files.writers import FORMATS
from pipeline.models.store import ModelStore
from pipeline.reshaping.pruning.limits import Limits
from pipeline.reshaping.pruning.prune import Pruning, pruned_facts
from pipeline.reshaping.pruning.shrinker import Shrinker
from pipeline.running.run import Run
from pipeline.scoring.evaluation import summarize, total_stretches
from pipeline.scoring.scorer import Scorer
from pipeline.stores.manifest import store_bytes
from pipeline.tokenizers.whitespace import IS_SEPARATOR
from tallygram.reports.ranking import Size

PERCENTS = (50, 20, 10, 5, 2, 1)


def size_curve(
    model: ModelStore, test: Sequence[StagedShard], rivals: Sequence[Scorer], run: Run
) -> list[Size]:
    shrinker = Shrinker(model, model.order, None, run)
    sizes = [run.step(_measure, model.path, 100, test, rivals, run)]
    for percent in PERCENTS:
        if (ngrams := shrinker.size * percent // 100) >= model.words.size:
            facts = pruned_facts(model, Pruning(Limits(f"{percent}%")))
            shrinker.lower_ceiling(ngrams)
            shrinker.write(ngrams, facts, pruned := run.local_folder("pruned"))
            sizes.append(run.step(_measure, pruned, percent, test, rivals, run))
            run.sweeper.discard([pruned])
    shrinker.close()
    return sizes


def _measure(
    store: Path, percent: int, test: Sequence[StagedShard], rivals: Sequence[Scorer], run: Run
) -> Size:
    model, arpa_bytes = ModelStore(store), None
    result = summarize(total_stretches(Scorer(model), test, 1, run, rivals).sum(axis=1)).to_json()
    if not IS_SEPARATOR[model.words.data].any():
        arpa_bytes = file_bytes(model, FORMATS["arpa"], run)
    perplexities = result["perplexity"], result["perplexity_without_oov"]
    return Size(percent, sum(model.ngram_counts), store_bytes(store), arpa_bytes, *perplexities)
