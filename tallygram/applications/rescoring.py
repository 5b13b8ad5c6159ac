"""The best hypothesis of an n-best list, by Bayes' theorem (Eisner 2011, question 11)."""

import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from smoothing.errors import DataWarning, Error, UsageError
from smoothing.numerics.arrays import Floats
from tallygram.applications.arguments import not_negative
from tallygram.applications.nbest.lists import Format, Utterance
from tallygram.applications.nbest.reading import read_lists
from tallygram.model import Model, model_with_options, public_model
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import ModelOptions, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options

TRIED_WEIGHTS = np.append(0, 2 ** np.arange(-8, 8.1, 0.125))

_USUAL_WEIGHTS = {
    Format.SRILM: "SRILM's own default is 8",
    Format.KALDI: "Kaldi's recipes try 7 to 17",
    Format.MOSES: "Moses starts from 0.5, and tunes it",
}
_SAMPLED_LISTS = 200


@with_options
def rescore(
    model: Model | StrPath,
    lists: Inputs,
    *,
    weight: float | None = None,
    dev: Inputs | None = None,
    reference: Inputs | None = None,
    dev_reference: Inputs | None = None,
    **options: Unpack[ModelOptions],
) -> dict[str, Any]:
    """Choose from each n-best list by acoustic score + weight × the model's log probability.

    Args:
        model: A `Model`, or the path of one.
        lists: Files of n-best lists, as JSON or in the format of Eisner, SRILM, Moses or Kaldi.
        weight: The weight of the model. It is 1 unless it is given or tuned.
        dev: Other n-best lists, on which to tune the weight.
        reference: The files with the references of `lists`, for SRILM, Moses and Kaldi.
        dev_reference: The files with the references of `dev`.

    Returns:
        A dict with the `weight`, the choice for each of the `utterances`, and three rates over all
        reference words: `word_error_rate`, `acoustic_error_rate` (at weight 0) and
        `oracle_error_rate` (the best possible).

    Examples:
        >>> import json
        >>> heard = [{"text": "a mat", "acoustic": -4}, {"text": "a dog", "acoustic": -5}]
        >>> with open("lists.json", "w") as file:
        ...     json.dump({"reference": "a dog", "hypotheses": heard}, file)
        >>> result = tallygram.rescore(model, "lists.json")
        >>> result["acoustic_error_rate"], result["word_error_rate"]
        (0.5, 0.0)
    """
    settings = resolve_settings(options, ModelOptions)
    if dev is not None and weight is not None:
        raise UsageError("give --weight or --dev, not both.")
    if dev is None and dev_reference is not None:
        raise UsageError("--dev-reference goes with --dev.")
    given = None if weight is None else not_negative("--weight", weight)
    text = Text(lists, None, settings)
    development, references, dev_references = (
        None if files is None else Text(files, None, settings)
        for files in (dev, reference, dev_reference)
    )
    utterances = read_lists(text, references)
    text.warn_if_shared(development, "development", "test")
    tuning = read_lists(development, dev_references) if development else []
    model = public_model(model_with_options(model, options))
    if given is None:
        given = _tuned_weight(model, tuning) if tuning else _default_weight(utterances)
    return choose_best(model, utterances, given)


def _default_weight(utterances: Sequence[Utterance]) -> float:
    if usual := _USUAL_WEIGHTS.get(utterances[0].format):
        message = f"the model's weight is 1, where {usual}. Give --weight, or tune it with --dev."
        warnings.warn(message, DataWarning, stacklevel=3)
    return 1.0


def choose_best(model: Model, utterances: Sequence[Utterance], weight: float) -> dict[str, Any]:
    _warn_of_unknown_words(model, utterances)
    scores = _scores(model, utterances)
    if ruled_out := sum(np.isneginf(own).all() for _, own in scores):
        message = (
            f"the model rules out all of {ruled_out:,} list(s); there the acoustic score decides."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    chosen = _choices(scores, weight)
    oracle = [np.argmin([h.errors or 0 for h in u.hypotheses]).item() for u in utterances]
    rows = [
        {
            "id": utterance.name,
            "index": index,
            "text": utterance.hypotheses[index].text,
            "errors": utterance.hypotheses[index].errors,
            "reference_words": utterance.words,
            "word_error_rate": _error_rate([utterance], [index]),
        }
        for utterance, index in zip(utterances, chosen, strict=True)
    ]
    return {
        "weight": weight,
        "word_error_rate": _error_rate(utterances, chosen),
        "acoustic_error_rate": _error_rate(utterances, _choices(scores, 0)),
        "oracle_error_rate": _error_rate(utterances, oracle),
        "utterances": rows,
    }


def _warn_of_unknown_words(model: Model, utterances: Sequence[Utterance]) -> None:
    """Most words are unknown when the lists are in capitals, or hold ids or pieces of words."""
    sample = utterances[:: len(utterances) // _SAMPLED_LISTS + 1]
    tokens = [token for u in sample for h in u.hypotheses[:5] for token in model.tokenize(h.text)]
    unknown = [token for token in tokens if token not in model]
    if len(unknown) > len(tokens) / 2:
        message = (
            f"the model does not know {len(unknown) / len(tokens):.0%} of the words in the lists, "
            f"such as {unknown[0]!r}. They must be spelt and split as its training text was."
        )
        warnings.warn(message, DataWarning, stacklevel=3)


def _scores(model: Model, utterances: Sequence[Utterance]) -> list[Floats]:
    """Return for each list a row of acoustic scores and a row of the model's, both in log10."""
    hypotheses = [hypothesis for utterance in utterances for hypothesis in utterance.hypotheses]
    language = model.score_many(h.text for h in hypotheses) + [h.graph for h in hypotheses]
    both = np.array([[h.acoustic for h in hypotheses], language])
    return np.split(both, np.cumsum([len(u.hypotheses) for u in utterances])[:-1], axis=1)


def _choices(scores: Sequence[Floats], weight: float) -> list[int]:
    return [
        int(np.argmax(acoustic + weight * own if weight and own.max() > -np.inf else acoustic))
        for acoustic, own in scores
    ]


def _error_rate(utterances: Sequence[Utterance], chosen: Sequence[int]) -> float | None:
    """Return the word error rate over the utterances that have a reference."""
    errors = sum(u.hypotheses[i].errors or 0 for u, i in zip(utterances, chosen, strict=True))
    words = sum(utterance.words or 0 for utterance in utterances)
    return errors / words if words else None


def _tuned_weight(model: Model, utterances: Sequence[Utterance]) -> float:
    """Return the median of the weights that make the fewest errors."""
    if not any(utterance.words for utterance in utterances):
        raise Error(
            "the development lists have no references, so they cannot tune the weight.\n"
            "Give a file of them as --dev-reference."
        )
    scores = _scores(model, utterances)
    rates = np.array(
        [_error_rate(utterances, _choices(scores, weight)) for weight in TRIED_WEIGHTS]
    )
    best = TRIED_WEIGHTS[rates == rates.min()]
    return float(best[len(best) // 2])
