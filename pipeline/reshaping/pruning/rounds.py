"""Pruning a divided model in rounds. A round drops the cheapest n-grams and refits the others.

The early rounds are bold, since the order of dropping hardly matters among n-grams that will all
go. They do not depend on the limit, so several limits can share them.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.reshaping.pruning import passes
from pipeline.reshaping.pruning.parts import Part, size_of
from pipeline.running.run import Run
from pipeline.storage.slices import Slice
from smoothing.numerics.arrays import Counts

_EARLY_ABOVE = 3  # A round is early while the model has this many times the limit.
_EARLY_SHARE, _LATE_SHARE = 0.75, 0.3  # of the candidates, which a round drops
_LAST_STEPS = 4  # of EM, after the last round
_DIGIT_BITS = 16


def begin(parts: Sequence[Part], ngrams: int, run: Run) -> list[Part]:
    """Rank the candidates, after dropping all but the first so many `ngrams` of the model."""
    if ngrams < size_of(parts):
        return _round(parts, passes.Dropping(from_number=ngrams), (), run)
    return passes.refit(run.step(passes.start, parts, run), (), run)


def approach(parts: Sequence[Part], limit: int, kept: Sequence[Part], run: Run) -> list[Part]:
    """Do the early rounds. The files of the given parts are deleted, except those of `kept`."""
    while size_of(parts) > _EARLY_ABOVE * limit:
        wanted = min(_candidates(parts, _EARLY_SHARE), size_of(parts) // 2)
        parts = _round(parts, passes.Dropping(_cut(parts, wanted, wanted // 8, run)), kept, run)
    return list(parts)


def finish(parts: Sequence[Part], limit: int, kept: Sequence[Part], run: Run) -> list[Part]:
    """Do all the rounds that lead to exactly `limit` n-grams, and let the weights settle."""
    parts = approach(parts, limit, kept, run)
    while (excess := size_of(parts) - limit) > 0:
        wanted = min(_candidates(parts, _LATE_SHARE), excess)
        slack = 0 if wanted == excess else wanted // 8
        parts = _round(parts, passes.Dropping(_cut(parts, wanted, slack, run)), kept, run)
    for _ in range(_LAST_STEPS):
        parts = passes.refit(parts, kept, run)
    return parts


def _candidates(parts: Sequence[Part], share: float) -> int:
    return max(int(share * sum(part.arrays["key"].length for part in parts)), 1)


def _round(
    parts: Sequence[Part], dropping: passes.Dropping, kept: Sequence[Part], run: Run
) -> list[Part]:
    return passes.refit(passes.drop(parts, dropping, kept, run), kept, run)


def _cut(parts: Sequence[Part], wanted: int, slack: int, run: Run) -> int:
    """Find a key that has `wanted` keys below it, or up to `slack` fewer, a digit at a time."""
    keys, cut = [part.arrays["key"] for part in parts], 0
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        counts = run.runner.reduce("Ranking n-grams", _histogram, keys, (cut, shift), _add)
        below = np.append(0, counts.cumsum())
        digit = int(below.searchsorted(wanted, "right")) - 1
        cut, wanted = cut + (digit << shift), wanted - int(below[digit])
        if wanted <= slack:
            break
    return cut


def _histogram(stored: Slice, shared: tuple[int, int]) -> Counts:
    first, shift = shared
    digits = stored.read() - first >> shift
    return np.bincount(digits[(digits >= 0) & (digits < 1 << _DIGIT_BITS)])


def _add(histograms: Sequence[Counts]) -> Counts:
    total = np.zeros(max(map(len, histograms)), np.int64)
    for counts in histograms:
        total[: len(counts)] += counts
    return total
