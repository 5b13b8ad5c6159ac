"""The commonest n-grams of a text, and its tokens, types and counts of counts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from pipeline.analyses.commonest import commonest
from pipeline.fitting.gathering import Gatherer
from pipeline.readers.sentences import Sentence
from pipeline.running.run import Run
from pipeline.stores.ngrams import Counted
from pipeline.stores.statistics import StatisticsStore
from smoothing.estimators.frequencies import counts_of_counts, frequency_tallies
from smoothing.statistics.tables import Table
from tallygram.applications.arguments import whole_number
from tallygram.settings.inputs import Inputs, Text
from tallygram.settings.options import Settings, TopOptions
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running
from tallygram.settings.signatures import with_options
from tallygram.stages import read_for_counting
from tallygram.statistics import Statistics, statistics_or_text


@with_options
def top(
    source: Statistics | Inputs | None = None,
    *,
    sentences: Iterable[Sentence] | None = None,
    top: int = 10,
    **options: Unpack[TopOptions],
) -> list[dict[str, Any]]:
    """Find the commonest n-grams of each order up to `order`, and say how many there are in all.

    Args:
        source: The files of a text, a corpus, or statistics from `count`.
        sentences: The text as strings or lists of tokens, in place of `source`.
        top: How many n-grams of each order to return.

    Returns:
        A row for each `order` from 1. It has the number of occurrences of n-grams as `tokens`, and
        that of distinct n-grams as `types`. `N_r` maps each count r, as a string, to the number of
        n-grams that have it. `commonest` lists n-grams, each with its `tokens` and its `count`.

    Examples:
        >>> words, pairs = tallygram.top("train.txt", order=2, top=1)
        >>> pairs["tokens"], pairs["types"], pairs["commonest"]
        (51, 23, [{'tokens': ['<s>', 'the'], 'count': 7}])
    """
    settings, top = resolve_settings(options, TopOptions), whole_number("--top", top)
    given = statistics_or_text(source, sentences, settings)
    with running(settings) as run:
        if isinstance(given, Text):
            store = _count(given, settings, run)
        else:
            (store := given).require_unchanged()
            store.require_order(settings.order or 1)
            run.runner.check_visible([store.path])
        statistics, order = Gatherer(store, run, with_tags=False), settings.order or store.order
        found = zip(
            counts_of_counts(statistics, order), commonest(statistics, order, top), strict=True
        )
        return [_row(statistics, sizes, best) for sizes, best in found]


def _count(text: Text, settings: Settings, run: Run) -> StatisticsStore:
    staged, counting = read_for_counting(text, settings, run)
    tallies = frequency_tallies(counting.order)
    return text.count(staged, replace(counting, tagged=False, tallies=tallies), run)


def _row(statistics: Gatherer, table: Table, best: Counted) -> dict[str, Any]:
    sizes = dict(zip(table.column.tolist(), map(int, table.values[0]), strict=True))
    order, words = best.ids.shape[1], statistics.words(best.ids.reshape(-1))
    return {
        "order": order,
        "tokens": sum(r * size for r, size in sizes.items()),
        "types": sum(sizes.values()),
        "N_r": {str(r): size for r, size in sizes.items()},
        "commonest": [
            {"tokens": words[i * order : (i + 1) * order], "count": count}
            for i, count in enumerate(best.counts.tolist())
        ],
    }
