"""A backoff model as a trie of contexts, and the kernels that walk it.

Contexts are numbered by length and then by their words, newest first. Those of one word are all
the words, in order of id. N-grams are numbered by order, then context, then word, and likewise
begin with all the words.

    context "of"  ──children──▶  "one of"  ──children──▶  "is one of"
        │ followers                 │ followers               │ followers
    the, a, his, …              the, them, …              the, …

A pointer is never trusted beyond the end of its array, so a damaged model cannot crash a walk.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smoothing.arrays import BOS, EOS, Bytes, Counts, Floats, Ids
from smoothing.kernel import kernel, signed, unsigned

ABSENT = -1


class Trie(NamedTuple):
    word: Ids
    probability: NDArray[np.float32]  # log10
    context_word: Ids  # the oldest
    backoff: NDArray[np.float32]  # log10
    followers: NDArray[Any]  # the n-grams of context h are followers[h]:followers[h + 1]
    children: NDArray[Any]  # likewise the contexts that add an older word to h


def unfold(trie: Trie, order: int, ngrams: range) -> tuple[Ids, Counts]:
    """The words of some n-grams of one order, a row each; and the context of each."""
    rows = np.empty((len(ngrams), order), np.uint32)
    rows[:, -1] = trie.word[ngrams.start : ngrams.stop]
    context = node = _owners(trie.followers, np.arange(ngrams.start, ngrams.stop))
    for place in range(order - 1):
        node = _owners(trie.children, node) if place else node
        rows[:, place] = trie.context_word[node]
    return rows, context


def _owners(pointers: NDArray[Any], items: Counts) -> Counts:
    """The items ascend."""
    first, last = pointers.searchsorted(items[[0, -1]].astype(pointers.dtype), "right")
    return pointers[first:last].searchsorted(items.astype(pointers.dtype), "right") + int(first - 1)


def score_ngrams(trie: Trie, order: int, rows: Ids) -> tuple[Floats, Bytes]:
    """log10 p of each row's last word after its others, and the length that was found."""
    tokens, width = np.ascontiguousarray(rows).reshape(-1), rows.shape[1]
    scores, lengths = np.empty(len(tokens)), np.empty(len(tokens), np.uint8)
    visits, path = (
        np.arange(width - 1, len(tokens), width),
        np.empty(min(order, width) - 1, np.int64),
    )
    score_tokens(trie, tokens, visits, False, path, scores, lengths)
    return scores[width - 1 :: width], lengths[width - 1 :: width]


@kernel
def find(words: Ids, pointers: NDArray[Any], node: int, word: int) -> int:
    """The place of `word` in the sorted list of `node`, or ABSENT."""
    if node + 1 >= len(pointers):
        return ABSENT
    start = signed(pointers[node])
    size = min(signed(pointers[node + 1]), len(words)) - start
    if size <= 0 or start < 0:
        return ABSENT
    while size > 1:
        half = size >> 1
        start += half if words[unsigned(start + half)] <= word else 0
        size -= half
    return start if words[unsigned(start)] == word else ABSENT


@kernel
def _contexts(trie: Trie, tokens: Ids, at: int, opens: bool, path: Counts) -> int:
    """Fill `path` with the listed contexts of tokens[at], shortest first, and give their number.

    A sentence starts after each </s>, and at the first token too if `opens`.
    """
    depth = 0
    while depth < len(path) and (depth < at or opens):
        word = BOS if depth == at or tokens[at - depth - 1] == EOS else tokens[at - depth - 1]
        node = find(trie.context_word, trie.children, path[depth - 1], word) if depth else word
        if node == ABSENT:
            break
        path[depth] = node
        depth += 1
        if word == BOS:
            break
    return depth


@kernel
def score_tokens(
    trie: Trie,
    tokens: Ids,
    visits: Counts,
    opens: bool,
    path: Counts,
    scores: Floats,
    lengths: Bytes,
) -> None:
    """log10 p of each token, and the length of the n-gram that gave it.

    `visits` has the tokens' places in any order, and `path` has room for order − 1 contexts.
    """
    for i in visits:
        depth = _contexts(trie, tokens, i, opens, path)
        backoff, ngram = 0.0, ABSENT
        while depth:
            ngram = find(trie.word, trie.followers, path[depth - 1], signed(tokens[i]))
            if ngram != ABSENT:
                break
            depth -= 1
            backoff += trie.backoff[path[depth]]
        scores[i] = backoff + trie.probability[ngram if depth else signed(tokens[i])]
        lengths[i] = depth + 1


@kernel
def score_vocabulary(
    trie: Trie, context: Ids, path: Counts, scores: Floats, lengths: Bytes
) -> None:
    """The same for every word at once, after `context`."""
    for word in range(len(scores)):
        scores[word], lengths[word] = trie.probability[word], 1
    for depth in range(_contexts(trie, context, len(context), False, path)):
        node = path[depth]
        for word in range(len(scores)):
            scores[word] += trie.backoff[node]
        stop = min(signed(trie.followers[node + 1]), len(trie.word))
        for ngram in range(max(signed(trie.followers[node]), 0), stop):
            word = min(signed(trie.word[ngram]), len(scores) - 1)
            scores[word], lengths[word] = trie.probability[ngram], depth + 2
