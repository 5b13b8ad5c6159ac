"""Text to model: the stages one at a time, and `train`, which runs them all."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from pipeline import ingest as ingestion
from pipeline.counting.count import Counting
from pipeline.fitting.fit import Fitting, fit_model
from pipeline.model_files.arpa.writer import not_expressible
from pipeline.readers.sentences import Sentence
from pipeline.running.run import Run
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url
from pipeline.stores.manifest import store_fingerprint
from pipeline.stores.remote import local_store
from pipeline.stores.statistics import StatisticsStore
from smoothing.errors import UsageError
from smoothing.estimators.method import Method
from smoothing.registry import DEFAULT_METHOD, choose_order, parse_method
from tallygram.inspection import described
from tallygram.model import Model, model_at
from tallygram.settings.destinations import (
    Recipe,
    Temporary,
    file_path,
    file_sink,
    folder_path,
    kind_by_name,
    means_arpa,
    new_model,
    new_store,
)
from tallygram.settings.inputs import Inputs, Text, plan_counting, tuning_text
from tallygram.settings.options import (
    CountOptions,
    FitOptions,
    IngestOptions,
    OutputOptions,
    Settings,
    StrPath,
    TrainOptions,
)
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options

DEFAULT_ORDER = 3


@with_options
def train(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath | None = None,
    method: str | None = None,
    tune: Inputs | None = None,
    **options: Unpack[TrainOptions],
) -> Model:
    """Estimate a model from text, counting only what `method` needs.

    Args:
        inputs: Files, folders, globs, URLs or a corpus.
        sentences: In their place, any iterable of strings or lists of tokens. It is read once.
        output: Where to keep the model: ARPA if named `*.arpa` or `*.lm`, otherwise Zarr.
            Without it, the model's files last as long as the returned object.
        method: `name` or `name:key=value,...`; `kneser-ney` by default.
        tune: Text to fit the method's parameters on, in place of deleted parts of the input.
        options: The command line's flags as keywords, and `client`, a `distributed.Client`.
    """
    settings = resolve_settings(options, TrainOptions, method)
    chosen = parse_method(settings.method or DEFAULT_METHOD)
    order = choose_order([chosen], settings.order, DEFAULT_ORDER)
    text = Text(inputs, sentences, settings)
    tuning = tuning_text(tune, [chosen], order, settings, text.tokenizer)
    text.warn_if_shared(tuning, "tuning")

    def statistics(run: Run) -> StatisticsStore:
        return _count(text, settings, order, lambda counting: counting.only_for([chosen]), run)

    return _make_model(
        statistics, chosen, order, tuning, output, settings, Recipe.of("train", text, tuning)
    )


@with_options
def ingest(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath,
    **options: Unpack[IngestOptions],
) -> Path | str:
    """Tokenize text into a corpus, a folder of Parquet files, and give its path or URL."""
    settings = resolve_settings(options, IngestOptions)
    text = Text(inputs, sentences, settings)
    with new_store(output, settings, Recipe.of("ingest", text)) as (new, run, _):
        ingestion.ingest(chunks := text.chunks(run), text.name, new, text.provenance(), run)
        text.check_tokenizer(chunks[0])
        text.check_words(chunks, text.name)
    return folder_path(output)


@with_options
def count(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath | None = None,
    **options: Unpack[CountOptions],
) -> "Statistics":
    """Count text once, into statistics from which every method can be fitted.

    The arguments are those of `train`. With `from_counts`, the inputs list n-grams and their
    counts, and the order is by default that of the longest.
    """
    settings = resolve_settings(options, CountOptions)
    text = Text(inputs, sentences, settings)
    with new_store(output, settings, Recipe.of("count", text)) as (new, run, temporary):
        _count(text, settings, settings.order, Counting.with_all_tables, run, new)
    statistics = Statistics(new if output is None else output)
    statistics._temporary = temporary
    return statistics


def _count(
    text: Text,
    settings: Settings,
    order: int | None,
    choose_tables: Callable[[Counting], Counting],
    run: Run,
    store: Path | None = None,
) -> StatisticsStore:
    def plan(order: int) -> Counting:
        return replace(choose_tables(plan_counting(text, settings, order, run)), consumes=True)

    if settings.from_counts:
        return text.count_listed(plan, order, run, store)
    counting = plan(order or DEFAULT_ORDER)
    return text.count(text.stage_training(run), counting, run, store)


@with_options
def fit(
    statistics: StrPath,
    method: str | None = None,
    *,
    output: StrPath | None = None,
    tune: Inputs | None = None,
    **options: Unpack[FitOptions],
) -> Model:
    """Fit a model from the statistics at a path. See `Statistics.fit`."""
    return Statistics(statistics).fit(method, output=output, tune=tune, **options)


class Statistics:
    """The counts of a corpus, as `count` stored them."""

    def __init__(self, path: StrPath) -> None:
        with plain_os_errors():
            self._store = StatisticsStore(local_store(path))
        self._temporary: Temporary | None = None
        self._origin = path if is_url(path) else self.path

    def __repr__(self) -> str:
        return f"<tallygram.Statistics of order {self.order} at {self.path}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self._origin,)

    @property
    def path(self) -> Path:
        """Its Zarr store."""
        return self._store.path

    @property
    def order(self) -> int:
        """The length of its longest n-grams."""
        return self._store.order

    def info(self) -> dict[str, Any]:
        """What `tallygram info --json` prints."""
        return described(self._store.manifest, self.path)

    @with_options
    def export(self, output: StrPath, **options: Unpack[OutputOptions]) -> None:
        """Write every n-gram with its count: as `*.parquet`, or as `*.tsv` (compressed or not)."""
        from pipeline.count_files.writer import is_table_of_counts, write_counts

        settings = resolve_settings(options, OutputOptions)
        is_parquet = Path(output).suffix.lower() == ".parquet"
        if not (is_parquet or kind_by_name(output) == ".tsv" or file_path(output) is None):
            raise UsageError(
                f"counts are exported as *.parquet or *.tsv, and {output} is neither.\n"
                "For a model, use `tallygram fit`."
            )
        recipe = Recipe([os.fspath(self._origin)], [None])
        with file_sink(output, settings, recipe, is_table_of_counts) as (sink, suffix, run):
            self._store.require_unchanged()
            run.runner.check_visible([self.path])
            write_counts(self._store, sink, None if is_parquet else suffix, run.runner)

    @with_options
    def fit(
        self,
        method: str | None = None,
        *,
        output: StrPath | None = None,
        tune: Inputs | None = None,
        **options: Unpack[FitOptions],
    ) -> Model:
        """A model of the counted order or a lower `order`. The text is not needed."""
        self._store.require_unchanged()
        settings = resolve_settings(options, FitOptions, method)
        chosen = parse_method(settings.method or DEFAULT_METHOD)
        order = choose_order([chosen], settings.order, self.order)
        tuning = tuning_text(tune, [chosen], order, settings, self._store.tokenizer)
        paths, work = Recipe.of("fit", tuning)
        recipe = Recipe([*paths, os.fspath(self._origin)], [*work, store_fingerprint(self.path)])
        return _make_model(lambda _: self._store, chosen, order, tuning, output, settings, recipe)


def _make_model(
    statistics: Callable[[Run], StatisticsStore],
    method: Method,
    order: int,
    tuning: Text | None,
    output: StrPath | None,
    settings: Settings,
    recipe: Recipe,
) -> Model:
    fitting = Fitting(method, order, (), settings.spelling_model, settings.prune or ())
    fitting.check()
    if means_arpa(output, settings) and not method.is_backoff:
        raise not_expressible(method.name)

    def fit_into(model: Path, run: Run) -> list[Path]:
        """Gives what is left of the statistics, if they were made for this model alone."""
        tuning_shards, store = tuning.stage(run) if tuning else (), statistics(run)
        own = store.path.is_relative_to(run.local_root)
        fit_model(store, fitting._replace(tuning=tuning_shards, consumes=own), model, run)
        return [stored.folder for stored in store.partitions if own]

    def make(model: Path, run: Run) -> None:
        run.sweeper.discard(run.step(fit_into, model, run))

    return model_at(*new_model(make, output, settings, recipe))
