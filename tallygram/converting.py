"""Models from other models: importing an ARPA file, and mixing."""

import os
import warnings
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Unpack

import numpy as np

from pipeline.fitting.gathering import read_tuning
from pipeline.models.writing import unfitted_facts
from pipeline.readers.files.sources import Source, fingerprint
from pipeline.reshaping import mixing
from pipeline.running.run import Run
from pipeline.scoring.scorer import Scorer
from pipeline.storage.errors import plain_os_errors
from pipeline.stores.manifest import not_a, store_fingerprint
from pipeline.stores.remote import local_store
from pipeline.tokenizers.tokenizer import Tokenizer
from smoothing.errors import DataWarning, Error, UsageError
from tallygram.loading import arpa_source, convert
from tallygram.model import LoadedModel, Model, loaded_model, model_at
from tallygram.settings.destinations import Recipe, new_model
from tallygram.settings.inputs import Inputs, Text, with_flags
from tallygram.settings.options import ImportOptions, MixOptions, Settings, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options


@with_options
def import_arpa(path: StrPath, *, output: StrPath, **options: Unpack[ImportOptions]) -> Model:
    """Convert an ARPA file into a Zarr model, which opens at once at any size.

    The options `tokenizer`, `lowercase`, `fold_numbers` and `normalize` say how its training text
    was prepared. The model then does the same to the text that it scores, and its own words are
    folded to match.

    Args:
        path: An ARPA file from any toolkit, compressed or not.
        output: Where to write the Zarr model.

    Examples:
        >>> model.save("model.arpa")
        >>> tallygram.import_arpa("model.arpa", output="model.zarr").method
        'imported'
    """
    settings = resolve_settings(options, ImportOptions)
    with plain_os_errors():
        if not (source := arpa_source(path, settings)):
            raise not_a("an ARPA file", local_store(path))
    recipe = Recipe([source.location], ["import", fingerprint([source])])
    with new_model(output, settings, recipe) as new:
        convert(source, settings, new.folder, new.run)
    return model_at(new)


@with_options
def mix(
    models: Iterable[Model | StrPath],
    *,
    output: StrPath | None = None,
    tune: Inputs | None = None,
    **options: Unpack[MixOptions],
) -> Model:
    """Interpolate models linearly into one backoff model, which has all their words and n-grams.

    The `weights` are scaled to sum to one. Without `weights` or `tune` they are equal.

    Args:
        models: Two or more models, or their paths.
        output: Where to keep the mixture, as in `train`.
        tune: Text on which to fit the weights.

    Examples:
        >>> other = tallygram.train(sentences=["a bird sat on the rug"], order=2)
        >>> mixture = tallygram.mix([model, other], weights=[3, 1])
        >>> mixture.info()["parameters"]["weights"], "bird" in mixture
        ([0.75, 0.25], True)
    """
    settings = resolve_settings(options, MixOptions)
    given = [models] if isinstance(models, str | os.PathLike | Model) else list(models)
    if len(given) < 2:
        raise UsageError("mix takes two or more models.")
    if tune is not None and options.get("weights") is not None:
        raise UsageError("give --weights or --tune, not both.")
    if len(weights := settings.weights or [1] * len(given)) != len(given):
        raise UsageError(f"{len(given)} models need as many --weights, not {len(weights)}.")
    if tune is not None:
        Text(tune, None, settings)  # a missing file is reported before the models are read
    loaded = [loaded_model(model, settings) for model in given]
    tokenizer = _common_tokenizer(loaded, settings)
    scorers = [model.read_by(tokenizer).scorer for model in loaded]
    tuning = None if tune is None else Text(tune, None, settings, tokenizer)
    recipe = Recipe.of("mix", tuning)
    for model in loaded:
        recipe = recipe.plus(model.origin, _fingerprint(model))
    with new_model(output, settings, recipe) as new:
        run, shares, tokens = new.run, np.divide(weights, sum(weights)), None
        for scorer in scorers:
            scorer.model.check_usable(run.runner)
        if tuning:
            shares, tokens = run.step(_tuned, scorers, tuning, run)
        facts = unfitted_facts("mixture", tokenizer, weights=shares.tolist())
        facts["tuning_tokens"] = tokens
        used = list(compress(scorers, shares))  # the words of any other would get nothing
        run.step(mixing.mix, used, shares[shares > 0], new.folder, facts, run)
    return model_at(new)


def _fingerprint(loaded: LoadedModel) -> str | None:
    """For an ARPA file, return the file's own fingerprint and not that of its temporary store."""
    name = os.fspath(loaded.origin)
    return fingerprint([Source(name, name)]) or store_fingerprint(loaded.model.path)


def _tuned(models: Sequence[Scorer], text: Text, run: Run) -> tuple[np.ndarray, int]:
    tuning = read_tuning(text.stage(run), words := mixing.all_words(models), has_unk=True)
    return mixing.tune_weights(models, words, tuning), int(tuning.counted.sum())


def _common_tokenizer(loaded: Sequence[LoadedModel], settings: Settings) -> Tokenizer:
    models = [own.model for own in loaded]
    for model, origin in ((own.model, own.origin) for own in loaded):
        if not model.is_backoff:
            raise Error(f"{origin} is {model.method}, no backoff model, and cannot be mixed.")
        if model.spelling:
            message = f"the mixture leaves out the spelling model of {origin}."
            warnings.warn(message, DataWarning, stacklevel=3)
    first, *others = dict.fromkeys(with_flags(m.tokenizer, settings) for m in models)
    if others:
        raise Error(
            f"one model reads text with {first}, and another with {others[0]}.\n"
            "If their words go together even so, give the options that the mixture is to use."
        )
    return first.as_old_as(model.tokenizer for model in models)
