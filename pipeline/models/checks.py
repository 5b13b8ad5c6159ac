"""Checking that the arrays of a model's trie fit together."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.models.trie import Trie
from pipeline.stores import schema
from pipeline.stores.manifest import Manifest, damaged
from smoothing.estimators.context_types import ContextTypes

_STRIDE = 1 << 22  # items at a time, so that no check needs the memory of a whole array


def verify_trie(trie: Trie, manifest: Manifest, path: Path) -> None:
    """Check the pointers, ids and numbers, which a pass through the whole model takes on trust."""
    last_word, most = manifest["ngrams"][0] - 1, np.finfo(np.float32).max
    _verify_range(path / schema.NGRAM_PROBABILITY.name, trie.probability, -np.inf, 0)
    _verify_range(path / schema.CONTEXT_BACKOFF.name, trie.backoff, -np.inf, most)
    _verify_range(path / schema.NGRAM_WORD.name, trie.word, 0, last_word)
    _verify_range(path / schema.CONTEXT_WORD.name, trie.context_word, 0, last_word)
    first_contexts = np.cumsum([0, *manifest["contexts"]])
    first_ngrams = np.cumsum(manifest["ngrams"])
    for array, pointers, firsts in (
        (schema.CONTEXT_FOLLOWERS, trie.followers, first_ngrams),
        (schema.CONTEXT_CHILDREN, trie.children, first_contexts[1:]),
    ):
        parts = (pointers[at : at + _STRIDE + 1] for at in range(0, len(pointers), _STRIDE))
        falls = any((part[1:] < part[:-1]).any() for part in parts)
        if falls or not np.array_equal(pointers[first_contexts[: len(firsts)]], firsts):
            raise damaged(path / array.name, "its pointers do not rise through each order")


def verify_order(trie: Trie, path: Path) -> None:
    """Check that each context's followers and children are sorted, as a search assumes."""
    _verify_runs(path / schema.CONTEXT_FOLLOWERS.name, trie.followers, trie.word)
    _verify_runs(path / schema.CONTEXT_CHILDREN.name, trie.children, trie.context_word)


def verify_types(types: ContextTypes, path: Path) -> None:
    """Check that every affinity will be a number above zero."""
    weight, ratio = (path / array.name for array in schema.CONTEXT_TYPE_ARRAYS)
    single = np.finfo(np.float32)
    _verify_range(weight, types.weight, 0, 1)
    _verify_range(weight, types.weight.sum(axis=1), 0.999, 1.001)
    _verify_range(ratio, types.ratio, float(single.tiny), single.max)


def _verify_range(path: Path, values: NDArray[Any], low: float, high: Any) -> None:
    if len(values) and not low <= values.min() <= values.max() <= high:  # NaN fails too
        raise damaged(path, "it holds values out of range")


def _verify_runs(path: Path, pointers: NDArray[Any], words: NDArray[Any]) -> None:
    """Check that the word ids rise between each pointer and the next."""
    for start in range(0, len(pointers) - 1, _STRIDE):
        bounds = pointers[start : start + _STRIDE + 1].astype(np.int64)
        run = words[bounds[0] : bounds[-1]]
        restarts = np.flatnonzero(run[1:] <= run[:-1]) + bounds[0] + 1
        if not np.isin(restarts, bounds).all():
            raise damaged(path, "it does not divide the words into sorted lists")
