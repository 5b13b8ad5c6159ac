"""Checking a store whole: every array is there, opens in zarr, and agrees with the others."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.stores import schema
from pipeline.stores.corpus import listed_files
from pipeline.stores.manifest import damaged, read_manifest
from pipeline.stores.model import ModelStore
from pipeline.stores.statistics import StatisticsStore
from pipeline.text.decoding import Reading
from pipeline.text.words import Lexicon, Words

_STRIDE = 1 << 22  # items at a time, so that no check needs the memory of a whole array


def verify(path: Path, kind: str, whole: bool) -> None:
    """Without `whole`, only as far as opening the store does."""
    checks: dict[str, tuple[Callable[[Path], object], Callable[[Path], object]]] = {
        "corpus": (partial(listed_files, kind="corpus"), _verify_corpus),
        "statistics": (StatisticsStore, _verify_statistics),
        "scores": (listed_files, listed_files),
        "model": (ModelStore, _verify_model),
    }
    checks[kind][whole](path)


def verify_trie(store: ModelStore) -> None:
    """What a pass through a whole model takes on trust: its pointers, ids and numbers."""
    trie, last_word, most = store.trie, store.words.size - 1, np.finfo(np.float32).max
    _verify_range(store.path / schema.NGRAM_PROBABILITY.name, trie.probability, -np.inf, 0)
    _verify_range(store.path / schema.CONTEXT_BACKOFF.name, trie.backoff, -np.inf, most)
    _verify_range(store.path / schema.NGRAM_WORD.name, trie.word, 0, last_word)
    _verify_range(store.path / schema.CONTEXT_WORD.name, trie.context_word, 0, last_word)
    first_contexts = np.cumsum([0, *store.manifest["contexts"]])
    first_ngrams = np.cumsum(store.manifest["ngrams"])
    for array, pointers, firsts in (
        (schema.CONTEXT_FOLLOWERS, trie.followers, first_ngrams),
        (schema.CONTEXT_CHILDREN, trie.children, first_contexts[1:]),
    ):
        parts = (pointers[at : at + _STRIDE + 1] for at in range(0, len(pointers), _STRIDE))
        falls = any((part[1:] < part[:-1]).any() for part in parts)
        if falls or not np.array_equal(pointers[first_contexts[: len(firsts)]], firsts):
            raise damaged(store.path / array.name, "its pointers do not rise through each order")


def _verify_corpus(path: Path) -> None:
    from pipeline.text.parquet import split_parquet

    reading = Reading(keep_blank_lines=True)
    for file, entry in zip(
        listed_files(path, "corpus"), read_manifest(path, "corpus")["shards"], strict=True
    ):
        pieces = split_parquet(str(file), str(file), reading, _STRIDE)
        shards = (shard for piece in pieces if piece.groups for shard in piece.shards())
        if sum(len(shard.tokens) for shard in shards) != entry["tokens"]:
            raise damaged(file, "its tokens are not as many as the manifest says")


def _verify_statistics(path: Path) -> None:
    store = StatisticsStore(path)
    _verify_zarr(path, store.words)
    for name in store.manifest["tables"]:
        table = store.table(name)
        if table is None or not np.isfinite(table.values).all():
            raise damaged(path / "tables" / name, "it holds values that are not finite")
    for stored in store.partitions:
        bigrams = stored.read(store.order, with_tags=True).level(2)
        expected = store.unigrams.context_count[bigrams.context_word]
        if not np.array_equal(bigrams.total(bigrams.count), expected):
            raise damaged(stored.folder, "its bigrams do not add up to the unigrams")


def _verify_model(path: Path) -> None:
    store = ModelStore(path)
    _verify_zarr(path, store.words)
    verify_trie(store)
    trie = store.trie
    _verify_runs(path / schema.CONTEXT_FOLLOWERS.name, trie.followers, trie.word)
    _verify_runs(path / schema.CONTEXT_CHILDREN.name, trie.children, trie.context_word)
    if store.spelling:
        _verify_model(store.spelling.path)


def _verify_zarr(path: Path, words: Words) -> None:
    import zarr

    if Lexicon(words).size != words.size:
        raise damaged(path / schema.WORD_BYTES.name, "a word stands in it twice")
    try:
        zarr.open_group(path, mode="r").members(max_depth=None)
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(path, f"zarr cannot open it ({error})") from None


def _verify_range(path: Path, values: NDArray[Any], low: float, high: Any) -> None:
    if len(values) and not low <= values.min() <= values.max() <= high:  # NaN fails too
        raise damaged(path, "it holds values out of range")


def _verify_runs(path: Path, pointers: NDArray[Any], words: NDArray[Any]) -> None:
    """Between two pointers the words rise."""
    for start in range(0, len(pointers) - 1, _STRIDE):
        bounds = pointers[start : start + _STRIDE + 1].astype(np.int64)
        run = words[bounds[0] : bounds[-1]]
        restarts = np.flatnonzero(run[1:] <= run[:-1]) + bounds[0] + 1
        if not np.isin(restarts, bounds).all():
            raise damaged(path, "it does not divide the words into sorted lists")
