"""From text to a model: `train`, and its parts `ingest`, `count` and `fit`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pipeline import ingest as ingestion
from pipeline.counting.staging import StagedShard
from pipeline.fitting.fit import Fitting, fit_model
from pipeline.models.writing import unfitted_facts
from pipeline.readers.sentences import Sentence
from pipeline.reshaping.pruning.limits import Limits
from pipeline.running.run import Run
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url
from pipeline.stores.manifest import store_fingerprint
from pipeline.stores.remote import local_store
from pipeline.stores.statistics import StatisticsStore
from smoothing.errors import UsageError
from smoothing.registry import DEFAULT_METHOD, choose_order, parse_method
from smoothing.reshaping.pruning import kept_words
from tallygram.inspection import described
from tallygram.model import Model, model_at
from tallygram.settings.destinations import (
    Recipe,
    Temporary,
    file_path,
    folder_path,
    format_of,
    format_suffix,
    limits_of,
    new_file,
    new_limited_model,
    new_store,
)
from tallygram.settings.inputs import Inputs, StagedCounts, Text, plan_counting, tuning_text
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
    """Estimate a language model from text. It counts only what the method needs.

    The most used of the shared options are `order`, which is 3 by default, `tokenizer` and `vocab`.

    Args:
        inputs: Files, folders, globs, URLs, or a corpus that `ingest` made.
        sentences: Text held in Python, in place of `inputs`: any iterable of strings or of lists of
            tokens. It is read once.
        output: Where to keep the model. A name that ends in `.arpa` or `.lm` gives an ARPA file,
            and any other a Zarr store. Without it, the model lasts as long as the returned object.
        method: The smoothing method, as `name` or `name:key=value,...`. The default is
            `kneser-ney`. Others include `enhanced-kneser-ney`, `katz` and `witten-bell`.
        tune: Text on which the method fits its parameters, in place of held-out parts of the input.

    Returns:
        The model, ready to query.

    Examples:
        >>> model = tallygram.train("train.txt", order=2, method="witten-bell")
        >>> round(model.probability("sat", "the cat"), 3)
        0.25
    """
    settings = resolve_settings(options, TrainOptions, method)
    fitting = _plan_fitting(settings, DEFAULT_ORDER, output)
    text = Text(inputs, sentences, settings)
    tuning = tuning_text(tune, [fitting.method], fitting.order, settings, text.tokenizer)
    text.warn_if_shared(tuning, "tuning")

    with new_limited_model(output, settings, Recipe.of("train", text, tuning)) as new:
        run = new.run
        counting = plan_counting(text, settings, fitting.order, run).only_for([fitting.method])
        # Read. Each stage after this deletes the files of the one before, as it uses them.
        held_out = tuning.stage(run) if tuning else ()
        staged = _read(text, settings, run)
        # Rank the vocabulary, shuffle, and count the n-grams.
        statistics = text.count(staged, replace(counting, consumes=True), run)
        # Fit the method, and write the model. It is pruned to any limits when this block ends.
        _check_limits(statistics, fitting, limits_of(settings, output), run)
        run.step(
            _fit, statistics, fitting._replace(tuning=held_out, consumes=True), new.folder, run
        )
        run.sweeper.discard(partition.folder for partition in statistics.partitions)
    return model_at(new)


@with_options
def ingest(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath,
    **options: Unpack[IngestOptions],
) -> Path | str:
    """Tokenize text once into a corpus, which is a folder of Parquet files.

    Args:
        inputs: The text, as in `train`.
        sentences: Text held in Python, in place of `inputs`.
        output: The folder to write.

    Returns:
        The path or URL of the corpus, which every function takes as its `inputs`.

    Examples:
        >>> corpus = tallygram.ingest("train.txt", output="corpus")
        >>> tallygram.info(corpus)["sentences"]
        8
    """
    settings = resolve_settings(options, IngestOptions)
    text = Text(inputs, sentences, settings)
    with new_store(output, settings, Recipe.of("ingest", text)) as new:
        chunks = text.chunks(new.run)
        ingestion.ingest(chunks, text.name, new.folder, text.provenance(), new.run)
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

    With `from_counts`, the inputs list n-grams and their counts, and the order is by default that
    of the longest.

    Args:
        inputs: The text, as in `train`.
        sentences: Text held in Python, in place of `inputs`.
        output: The Zarr store to write. Without it, the counts last as long as the returned object.

    Examples:
        >>> tallygram.count("train.txt", order=3).info()["ngrams"]
        [15, 23, 23]
    """
    settings = resolve_settings(options, CountOptions)
    text = Text(inputs, sentences, settings)

    with new_store(output, settings, Recipe.of("count", text)) as new:
        run = new.run
        counting = plan_counting(text, settings, settings.order or DEFAULT_ORDER, run)
        # Read.
        staged = _read(text, settings, run)
        if isinstance(staged, StagedCounts) and not settings.order:
            counting = replace(counting, order=staged.longest)
        # Rank the vocabulary, shuffle, and count the n-grams with the tables of every method.
        text.count(staged, replace(counting.with_all_tables(), consumes=True), run, new.folder)
    statistics = Statistics(new.final)
    statistics._temporary = new.temporary  # noqa: SLF001
    return statistics


def statistics_store(statistics: "Statistics") -> StatisticsStore:
    """Return what stands behind a `Statistics`, for the rest of the package to work with."""
    return statistics._store  # noqa: SLF001


@with_options
def fit(
    statistics: StrPath,
    method: str | None = None,
    *,
    output: StrPath | None = None,
    tune: Inputs | None = None,
    **options: Unpack[FitOptions],
) -> Model:
    """Fit a model from stored statistics. This is `Statistics(statistics).fit(...)`.

    Args:
        statistics: The path or URL of a store that `count` wrote.
        method: The smoothing method, as in `train`.
        output: Where to keep the model, as in `train`.
        tune: Text on which the method fits its parameters, as in `train`.

    Examples:
        >>> statistics = tallygram.count("train.txt", output="counts.zarr")
        >>> tallygram.fit("counts.zarr", "witten-bell").method
        'witten-bell'
    """
    return Statistics(statistics).fit(method, output=output, tune=tune, **options)


class Statistics:
    """The counts of a corpus, from which any method can be fitted without the text.

    Args:
        path: The path or URL of a store that `count` wrote.

    Examples:
        >>> counted = tallygram.count("train.txt", order=4, output="counts.zarr")
        >>> tallygram.Statistics("counts.zarr").order
        4
    """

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
        """The folder of its Zarr store."""
        return self._store.path

    @property
    def order(self) -> int:
        """The length of its longest n-grams."""
        return self._store.order

    def info(self) -> dict[str, Any]:
        """Return its settings and sizes, as `tallygram info --json` prints them.

        Examples:
            >>> tallygram.count("train.txt").info()["sentences"]
            8
        """
        return described(self._store.manifest, self.path)

    @with_options
    def export(self, output: StrPath, **options: Unpack[OutputOptions]) -> None:
        """Write every n-gram with its count.

        Args:
            output: A `.parquet` file, or a `.tsv` file, which may be compressed as in `.tsv.gz`.

        Examples:
            >>> tallygram.count("train.txt", order=2).export("counts.tsv")
            >>> [line.split() for line in open("counts.tsv") if line.startswith("the cat")]
            [['the', 'cat', '5']]
        """
        from pipeline.count_files.writer import is_table_of_counts, write_counts

        settings = resolve_settings(options, OutputOptions)
        is_parquet = Path(output).suffix.lower() == ".parquet"
        if not (is_parquet or format_suffix(output) == ".tsv" or file_path(output) is None):
            raise UsageError(
                f"counts are exported as *.parquet or *.tsv, and {output} is neither.\n"
                "For a model, use `tallygram fit`."
            )
        recipe = Recipe([os.fspath(self._origin)], [None])
        with new_file(output, settings, recipe, is_table_of_counts) as (sink, run):
            self._store.require_unchanged()
            run.runner.check_visible([self.path])
            write_counts(self._store, sink.file, None if is_parquet else sink.suffix, run.runner)

    @with_options
    def fit(
        self,
        method: str | None = None,
        *,
        output: StrPath | None = None,
        tune: Inputs | None = None,
        **options: Unpack[FitOptions],
    ) -> Model:
        """Fit a model of the counted order, or of a lower `order`.

        Args:
            method: The smoothing method, as in `train`.
            output: Where to keep the model, as in `train`.
            tune: Text on which the method fits its parameters, as in `train`.

        Examples:
            >>> statistics = tallygram.count("train.txt", order=3)
            >>> [statistics.fit("witten-bell", order=n).order for n in (2, 3)]
            [2, 3]
        """
        self._store.require_unchanged()
        settings = resolve_settings(options, FitOptions, method)
        fitting = _plan_fitting(settings, self.order, output)
        tuning = tuning_text(tune, [fitting.method], fitting.order, settings, self._store.tokenizer)
        recipe = Recipe.of("fit", tuning).plus(self._origin, store_fingerprint(self.path))

        with new_limited_model(output, settings, recipe) as new:
            run = new.run
            # Read the tuning text, fit the method, and write the model.
            _check_limits(self._store, fitting, limits_of(settings, output), run)
            held_out = tuning.stage(run) if tuning else ()
            run.step(_fit, self._store, fitting._replace(tuning=held_out), new.folder, run)
        return model_at(new)


def _plan_fitting(settings: Settings, usual_order: int, output: StrPath | None) -> Fitting:
    """Refuse what cannot be fitted or written now, before any work is done."""
    method = parse_method(settings.method or DEFAULT_METHOD)
    order = choose_order([method], settings.order, usual_order)
    fitting = Fitting(method, order, (), settings.spelling_model, settings.prune or ())
    fitting.check()
    if file_format := format_of(output, settings.format):
        if not method.is_backoff:
            raise file_format.cannot_express(method.name)
        file_format.check_order(order)
    if limits_of(settings, output).record and not method.is_backoff:
        raise UsageError(f"{method.name} is no backoff model, so it cannot be pruned.")
    return fitting


def _check_limits(statistics: StatisticsStore, fitting: Fitting, limits: Limits, run: Run) -> None:
    """Refuse a size that the words alone exceed, before the method is fitted."""
    words = statistics.words.first(kept_words(statistics.unigrams, fitting.cutoffs))
    limits.most_ngrams(sum(statistics.manifest["ngrams"][: fitting.order]), words.size)
    if limits.max_size:  # Probabilities of 1 take the least room in any format.
        facts = unfitted_facts("", statistics.tokenizer)
        run.step(limits.least_bytes, words, np.zeros(words.size, np.float32), facts, None, run)


def _read(text: Text, settings: Settings, run: Run) -> list[StagedShard] | StagedCounts:
    return text.stage_counts(run) if settings.from_counts else text.stage_training(run)


def _fit(statistics: StatisticsStore, fitting: Fitting, model: Path, run: Run) -> None:
    """Drop the result of `fit_model`, which can be large, so that the journal need not keep it."""
    fit_model(statistics, fitting, model, run)
