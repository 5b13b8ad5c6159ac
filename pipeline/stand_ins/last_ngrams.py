"""The few n-grams that `lmplz` tallies under the wrong count when it estimates its discounts.

It numbers the words as they first appear, and sorts n-grams by their newest word first. The last
one of each order is tallied under its count, and not its adjusted count. That changes the discounts
a little for words, and much for a small vocabulary such as letters, so a stand-in must do the same.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pipeline.counting.staging import StagedShard
from pipeline.running.run import Run
from pipeline.tokens.words import Lexicon, Words
from smoothing.numerics.arrays import BOS, EOS

_Endings = Counter[tuple[int, ...]]  # n-grams, with their newest word first, and their counts


def last_ngrams(
    shards: Sequence[StagedShard], seen: Words, order: int, run: Run
) -> tuple[tuple[int, int], ...]:
    """Return the adjusted count and the count of the last n-gram of each order below the highest.

    `seen` lists the words as they first appear.
    """
    if order == 1:
        return ()
    shared = Lexicon(seen), order
    endings = run.runner.reduce("Finding the last n-grams", _endings, shards, shared, _added)
    found: list[tuple[int, int]] = []
    last = max(endings)
    for length in range(1, order):
        longer = [n for words, n in endings.items() if words[:-1] == last[:length]]
        if longer:  # one that begins with <s> has none, and keeps its count in any case
            found.append((len(longer), sum(longer)))
    return tuple(found)


def _endings(staged: StagedShard, shared: tuple[Lexicon, int]) -> _Endings:
    """Count the ways in which each of the shard's last n-grams is extended by an older word."""
    (lexicon, order), found = shared, _Endings()
    ids, last = lexicon.find(staged.words()), (lexicon.size - 1,)
    if last[0] not in ids:
        return found
    shard = staged.read()
    tokens = np.concatenate([[EOS], ids[shard.lead], ids[shard.tokens]])
    tokens[tokens == EOS] = BOS
    places = np.flatnonzero(tokens == last[0])
    places = places[places > len(shard.lead)]
    ending: tuple[int, ...] = last
    while len(places) and len(ending) < order and ending[-1] != BOS:
        older, counts = np.unique(tokens[places - 1], return_counts=True)
        found.update({(*ending, int(w)): int(n) for w, n in zip(older, counts, strict=True)})
        places, ending = places[tokens[places - 1] == older[-1]] - 1, (*ending, int(older[-1]))
    return found


def _added(parts: Sequence[_Endings]) -> _Endings:
    return sum(parts, _Endings())
