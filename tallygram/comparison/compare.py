"""Counting once, fitting every method, and ranking them on held-out text."""

import json
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

from pipeline.counting.staging import StagedShard
from pipeline.fitting.fit import Fitting, fit_model
from pipeline.readers.sentences import Sentence
from smoothing.errors import DataWarning, UsageError
from smoothing.estimators.method import Method
from smoothing.registry import DEFAULT_METHOD, METHODS, choose_order, parse_method
from tallygram.comparison.trials import Trials
from tallygram.reports.comparison import Design, comparison_report
from tallygram.reports.page import write_report
from tallygram.reports.ranking import FEWEST_SENTENCES, Entry, rank
from tallygram.settings.console import tell
from tallygram.settings.destinations import Recipe, new_report
from tallygram.settings.inputs import Inputs, Text, plan_counting, tuning_text
from tallygram.settings.options import CompareOptions, Settings, StrPath
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.signatures import with_options
from tallygram.stages import DEFAULT_ORDER


@with_options
def compare(
    inputs: Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    output: StrPath,
    test: Inputs | None = None,
    tune: Inputs | None = None,
    methods: Iterable[str] | None = None,
    **options: Unpack[CompareOptions],
) -> list[dict[str, Any]]:
    """Fit several smoothing methods on one text, and rank them by perplexity on held-out text.

    Args:
        inputs: The training text, as in `train`.
        sentences: Training text held in Python, in place of `inputs`.
        output: The folder for `results.json`, `report.html` and `model.zarr`, which is the best
            method fitted on all the training text.
        test: The text to rank on. Without it, the input is divided into 100 contiguous stretches
            and every tenth is held out, or, with `folds`, each fold in turn.
        tune: Text on which the methods fit their parameters, as in `train`.
        methods: The methods to compare. By default, all that suit the order and the text's size.

    Returns:
        The rows of `results.json`, one for each method, best first.

    Examples:
        >>> rows = tallygram.compare(
        ...     "train.txt", test="test.txt", methods=["add", "witten-bell"], order=2, output="out"
        ... )
        >>> [row["method"] for row in rows]
        ['add', 'witten-bell']
    """
    settings = resolve_settings(options, CompareOptions)
    if test is not None and options.get("folds"):
        raise UsageError("cross-validation needs no test text. Give --test or --folds, not both.")
    named, order = _named_methods(methods, settings)
    prune = settings.prune or ()
    for method in named or [parse_method(DEFAULT_METHOD)]:
        Fitting(method, order, prune=prune).check()
    if settings.size_curve and named and not any(method.is_backoff for method in named):
        raise UsageError(f"{named[0].name} is no backoff model, so it has no --size-curve.")
    text = Text(inputs, sentences, settings)
    test_text = None if test is None else Text(test, None, settings, text.tokenizer)
    tuning = tuning_text(
        tune, named or [make() for make in METHODS.values()], order, settings, text.tokenizer
    )
    text.warn_if_shared(test_text, "test")
    text.warn_if_shared(tuning, "tuning")
    if tuning:
        tuning.warn_if_shared(test_text, "test", "tuning")
    recipe = Recipe.of(f"compare {named}", text, test_text, tuning)

    with new_report(output, settings, recipe) as (folder, run):
        counting, model = plan_counting(text, settings, order, run), folder / "model.zarr"
        held_out, tuned_on = (given.stage(run) if given else [] for given in (test_text, tuning))
        everything = text.stage_training(run)
        chosen, left_out = (named, []) if named else _usual_methods(everything, order, prune)
        if left_out and not settings.quiet:
            tell(f"Left out, unless named with --method: {', '.join(left_out)}.")
        fittings = [
            Fitting(method, order, tuned_on, settings.spelling_model, prune) for method in chosen
        ]
        curves = settings.learning_curve, settings.size_curve
        trials = Trials(text, counting.only_for(chosen), fittings, *curves, run)
        if test_text:
            entries = trials.run_once(everything, held_out, winner=model)
        else:
            entries = trials.cross_validate(everything, settings.folds)
            winner = fittings[chosen.index(min(entries, key=Entry.perplexity).method)]
            fit_model(
                text.count(everything, counting.only_for([winner.method]), run), winner, model, run
            )
        rows = rank(entries, order, settings.seed)
        if (tested := rows[0]["sentences"]) < FEWEST_SENTENCES:
            message = f"a test on {tested} sentence(s) is too small to trust the ranking."
            warnings.warn(message, DataWarning, stacklevel=2)
        (folder / "results.json").write_text(json.dumps(rows, indent=1) + "\n")
        test_name, tuning_name = (given.name if given else None for given in (test_text, tuning))
        design = Design(text.name, test_name, tuning_name, left_out)
        write_report(comparison_report(rows, entries, design), folder)
    return rows


def _named_methods(names: Iterable[str] | None, settings: Settings) -> tuple[list[Method], int]:
    wanted = [names] if isinstance(names, str) else list(names or filter(None, [settings.method]))
    methods = list(dict.fromkeys(map(parse_method, wanted)))
    return methods, choose_order(methods, settings.order, DEFAULT_ORDER)


def _usual_methods(
    shards: Sequence[StagedShard], order: int, prune: Sequence[int]
) -> tuple[list[Method], list[str]]:
    """Return the methods to compare by default, and the names of those left out, with reasons."""
    tokens = sum(shard.tokens.length for shard in shards)
    suited = [make() for make in METHODS.values() if order in make.orders]
    reasons = {method: method.not_by_default(tokens, order) for method in suited}
    reasons |= {m: "it cannot be pruned" for m in suited if any(prune) and not m.is_backoff}
    left_out = [f"{method.name} ({reason})" for method, reason in reasons.items() if reason]
    return [method for method in suited if not reasons[method]], left_out
