"""Counting once, fitting every method, and ranking them on held-out text."""

import json
import shutil
import time
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pipeline.counting.staging import StagedShard, divide
from pipeline.fitting import fit_model
from pipeline.running.run import Run
from pipeline.scoring.evaluation import total_stretches
from pipeline.scoring.scorer import Scorer
from pipeline.stores.model import ModelStore
from pipeline.stores.outputs import is_report_folder, new_output
from pipeline.stores.statistics import StatisticsStore
from pipeline.text.sentences import Sentence
from smoothing.arrays import Counts, Flags
from smoothing.errors import DataWarning, Error
from smoothing.method import Method
from smoothing.registry import METHODS, choose_order, parse_method
from tallygram.destinations import folder_path
from tallygram.inputs import Inputs, Text, plan_counting
from tallygram.options import CountOptions, Settings, StrPath, settle
from tallygram.ranking import BOOTSTRAP_STRETCHES, FEWEST_SENTENCES, Entry, rank
from tallygram.reports.comparison import comparison_report
from tallygram.reports.page import write_report
from tallygram.session import running
from tallygram.stages import DEFAULT_ORDER

STRETCHES = 100
HELD_OUT_EVERY = 10


def compare(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath,
    test: Inputs | None = None,
    methods: Iterable[str] | None = None,
    **options: Unpack[CountOptions],
) -> list[dict[str, Any]]:
    """Rank smoothing methods by perplexity, and give the rows of `results.json`, best first.

    The folder `output` also gets `report.html` and the winner, fitted on all the input, as
    `model.zarr`. `methods` defaults to all that suit the order. Without `test`, every tenth of 100
    contiguous stretches of the input is held out. The other arguments are those of `train`.
    """
    settings = settle(options, CountOptions)
    chosen, order = _choose_methods(methods, settings)
    text, path = Text(inputs, sentences, settings), folder_path(output)
    test_text = None if test is None else Text(test, None, settings)
    paths = text.paths + (test_text.paths if test_text else [])
    if test_text:
        text.warn_if_shared(test_text, "test")

    with (
        new_output(path, settings.force, paths, is_report_folder) as folder,
        running(settings, path) as run,
    ):
        folder.mkdir()
        counting = plan_counting(settings, order, run)
        held_out = test_text.stage(run) if test_text else []
        retained = everything = text.stage(run)
        if not test_text:
            retained, held_out = _hold_out(everything, text.name, run)
        store = text.count(retained, counting.only_for(chosen), run)
        entries, winner, model = _try_each(chosen, store, held_out, run)
        rows = rank(entries, order, settings.seed)
        if (tested := rows[0]["sentences"]) < FEWEST_SENTENCES:
            message = f"a test on {tested} sentence(s) is too small to trust the ranking."
            warnings.warn(message, DataWarning, stacklevel=2)
        report = comparison_report(
            rows, entries, store.manifest, text.name, test_text.name if test_text else None
        )
        if test_text:
            shutil.move(model, folder / "model.zarr")
        else:
            store = text.count(everything, counting.only_for([winner]), run)
            fit_model(store, winner, order, folder / "model.zarr", run)
        (folder / "results.json").write_text(json.dumps(rows, indent=1) + "\n")
        write_report(report, folder)
    return rows


def _choose_methods(names: Iterable[str] | None, settings: Settings) -> tuple[list[Method], int]:
    wanted = [names] if isinstance(names, str) else list(names or filter(None, [settings.method]))
    if wanted:
        methods = list(dict.fromkeys(map(parse_method, wanted)))
        return methods, choose_order(methods, settings.order, DEFAULT_ORDER)
    order = settings.order or DEFAULT_ORDER
    return [make() for make in METHODS.values() if order in make.orders], order


def _hold_out(
    shards: Sequence[StagedShard], name: str, run: Run
) -> tuple[list[StagedShard], list[StagedShard]]:
    sentences = sum(shard.sentences for shard in shards)
    if sentences < 2:
        raise Error(f"{name} is one sentence, so none can be held out.\nGive a text with --test.")
    return divide(shards, partial(is_held_out, sentences=sentences), run)


def is_held_out(number: Counts, sentences: int) -> Flags:
    """In a short text each sentence is a stretch, and of fewer than ten the last is held out."""
    stretch = number * min(STRETCHES, sentences) // sentences
    held_out: Flags = np.equal(stretch % HELD_OUT_EVERY, min(HELD_OUT_EVERY, sentences) - 1)
    return held_out


def _try_each(
    methods: Sequence[Method], store: StatisticsStore, held_out: Sequence[StagedShard], run: Run
) -> tuple[list[Entry], Method, Path]:
    """Also gives the best method and its model. The other models go as soon as they have lost."""
    entries: list[Entry] = []
    folder = run.folder("models")
    best, latest = folder / "best", folder / "latest"
    for method in methods:
        start = time.perf_counter()
        fit = fit_model(store, method, store.order, latest, run)
        seconds = time.perf_counter() - start
        totals = total_stretches(Scorer(ModelStore(latest)), held_out, BOOTSTRAP_STRETCHES, run)
        entries.append(Entry(method, fit.charts, fit.fallbacks, seconds, totals))
        if min(entries, key=Entry.perplexity) is entries[-1]:
            shutil.rmtree(best, ignore_errors=True)
            latest.rename(best)
        else:
            shutil.rmtree(latest)
    return entries, min(entries, key=Entry.perplexity).method, best
