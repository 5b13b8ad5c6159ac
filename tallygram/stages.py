"""Text to model: the stages one at a time, and `train`, which runs them all."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Unpack

from pipeline import ingest as ingestion
from pipeline.arpa.writer import not_expressible, write_arpa
from pipeline.fitting.fit import Fitting, fit_model
from pipeline.running.run import Run, plain_os_errors
from pipeline.stores.model import ModelStore
from pipeline.stores.outputs import new_output
from pipeline.stores.statistics import StatisticsStore
from pipeline.text.sentences import Sentence
from smoothing.method import Method
from smoothing.registry import DEFAULT_METHOD, choose_order, parse_method
from tallygram.destinations import (
    Temporary,
    arpa_sink,
    file_path,
    folder_path,
    means_arpa,
    new_store,
)
from tallygram.inputs import Inputs, Text, plan_counting, tuning_text
from tallygram.inspection import described
from tallygram.model import Model
from tallygram.options import (
    CountOptions,
    FitOptions,
    IngestOptions,
    Settings,
    StrPath,
    TrainOptions,
    settle,
)
from tallygram.session import running

DEFAULT_ORDER = 3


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
    settings = settle(options, TrainOptions, method)
    chosen = parse_method(settings.method or DEFAULT_METHOD)
    order = choose_order([chosen], settings.order, DEFAULT_ORDER)
    text, tuning = Text(inputs, sentences, settings), tuning_text(tune, [chosen], settings)
    text.warn_if_shared(tuning, "tuning")

    def statistics(run: Run) -> StatisticsStore:
        counting = plan_counting(settings, order, run).only_for([chosen])
        return text.count(text.stage(run), counting, run)

    return _make_model(statistics, chosen, order, tuning, output, settings, text.paths)


def ingest(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath,
    **options: Unpack[IngestOptions],
) -> Path:
    """Tokenize text into a corpus, a folder of Parquet files, and give its path."""
    settings = settle(options, IngestOptions)
    text, path = Text(inputs, sentences, settings), folder_path(output)
    with new_output(path, settings.force, text.paths) as new, running(settings, path) as run:
        ingestion.ingest(text.pieces(run), text.name, new, text.provenance(), run)
    return path


def count(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath | None = None,
    **options: Unpack[CountOptions],
) -> "Statistics":
    """Count text once, into statistics from which every method can be fitted.

    The arguments are those of `train`.
    """
    settings = settle(options, CountOptions)
    text = Text(inputs, sentences, settings)
    path = None if output is None else folder_path(output)
    with new_store(path, settings, text.paths) as (new, temporary), running(settings, path) as run:
        counting = plan_counting(settings, settings.order or DEFAULT_ORDER, run).with_all_tables()
        text.count(text.stage(run), counting, run, new)
    statistics = Statistics(path or new)
    statistics._temporary = temporary
    return statistics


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
            self._store = StatisticsStore(Path(path).expanduser())
        self._temporary: Temporary | None = None

    def __repr__(self) -> str:
        return f"<tallygram.Statistics of order {self.order} at {self.path}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Statistics, (self.path,)

    @property
    def path(self) -> Path:
        return self._store.path

    @property
    def order(self) -> int:
        return self._store.order

    def info(self) -> dict[str, Any]:
        return described(self._store.manifest, self.path)

    def fit(
        self,
        method: str | None = None,
        *,
        output: StrPath | None = None,
        tune: Inputs | None = None,
        **options: Unpack[FitOptions],
    ) -> Model:
        """A model of the counted order or a lower `order`. The text is not needed."""
        settings = settle(options, FitOptions, method)
        chosen = parse_method(settings.method or DEFAULT_METHOD)
        order = choose_order([chosen], settings.order, self.order)
        tuning = tuning_text(tune, [chosen], settings)
        return _make_model(
            lambda _: self._store, chosen, order, tuning, output, settings, [self.path]
        )


def _make_model(
    statistics: Callable[[Run], StatisticsStore],
    method: Method,
    order: int,
    tuning: Text | None,
    output: StrPath | None,
    settings: Settings,
    inputs: Sequence[str | Path],
) -> Model:
    def fit_into(model: Path, run: Run) -> None:
        shards = tuning.stage(run) if tuning else []
        fit_model(
            statistics(run), Fitting(method, order, shards, settings.spelling_model), model, run
        )

    inputs = [*inputs, *(tuning.paths if tuning else ())]
    if output is None or not means_arpa(output, settings):
        path = None if output is None else folder_path(output)
        with new_store(path, settings, inputs) as (new, temporary), running(settings, path) as run:
            fit_into(new, run)
        return Model._owning(path or new, temporary)

    if not method.is_backoff:
        raise not_expressible(method.name)
    path = file_path(output)
    with arpa_sink(path, settings, inputs) as (sink, suffix), running(settings, path) as run:
        temporary = Temporary(settings, path)
        fit_into(temporary.path, run)
        write_arpa(ModelStore(temporary.path), sink, suffix, run.runner)
    return Model._owning(temporary.path, temporary)
