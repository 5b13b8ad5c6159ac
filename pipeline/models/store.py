"""The model store: a trie in six arrays. Tasks write segments of them, which are then joined."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.models.trie import Trie
from pipeline.running.runner import Runner, ThreadRunner
from pipeline.storage.slices import Slice, write_slices
from pipeline.stores import schema
from pipeline.stores.arrays import (
    checked_words,
    open_array,
    release_pages,
    write_array,
    write_group,
    write_joined,
    write_words,
)
from pipeline.stores.manifest import (
    Manifest,
    damaged,
    new_manifest,
    read_manifest,
    replaced,
    store_version,
)
from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokens.words import Words
from smoothing.estimators.method import MAX_ORDER
from smoothing.estimators.unseen_pairs import UnseenPairs

SPELLING = "spelling"  # the folder of a model of letters, within a model of words
# What is written in whole huge pages, Linux can keep and map as such, which speeds up every lookup.
_BLOCK_BYTES = 2 << 20
TRIE_ARRAYS = (  # in the order of Trie's fields
    schema.NGRAM_WORD,
    schema.NGRAM_PROBABILITY,
    schema.CONTEXT_WORD,
    schema.CONTEXT_BACKOFF,
    schema.CONTEXT_FOLLOWERS,
    schema.CONTEXT_CHILDREN,
)


class LevelSegment(NamedTuple):
    """One partition's part of one order. Pointers count from its own start, and have no end."""

    word: Slice
    probability: Slice
    context_word: Slice
    backoff: Slice
    followers: Slice
    children: Slice  # of the contexts one word shorter, into these
    variance: Slice

    @classmethod
    def written(cls, path: Path, **arrays: NDArray[Any]) -> "LevelSegment":
        """Those that are not given are empty."""
        nothing = dict.fromkeys(cls._fields, np.empty(0, np.uint32))
        return cls(*write_slices(path, list((nothing | arrays).values())))


class _Join(NamedTuple):
    array: schema.Array
    slices: list[Slice]
    bases: list[int] | None = None  # for pointers: where each slice's targets begin, and the end


def write_model(
    store: Path,
    words: Words,
    levels: Sequence[Sequence[LevelSegment]],
    unseen: UnseenPairs | None,
    facts: Manifest,
    runner: Runner,
) -> None:
    """`levels` has the segments of each order in turn, from a single one for the unigrams."""
    segments = [segment for level in levels for segment in level]
    ngram_bases = np.cumsum([0, *(segment.word.length for segment in segments)]).tolist()
    context_bases = np.cumsum([0, *(segment.context_word.length for segment in segments)]).tolist()
    bases = {schema.CONTEXT_FOLLOWERS: ngram_bases, schema.CONTEXT_CHILDREN: context_bases}
    arrays = (*TRIE_ARRAYS, schema.BIGRAM_VARIANCE) if unseen else TRIE_ARRAYS
    joins = [
        _Join(array, [segment[i] for segment in segments], bases.get(array))
        for i, array in enumerate(arrays)
    ]
    runner.map("Writing the model", _join, joins, (store, max(ngram_bases[-1], context_bases[-1])))
    write_words(store, words)
    for array, values in zip(schema.UNSEEN_ARRAYS, unseen or (), strict=False):
        write_array(store, array, values)
    manifest = new_manifest(
        "model",
        order=len(levels),
        vocabulary_size=words.size - 1,
        ngrams=[sum(segment.word.length for segment in level) for level in levels],
        contexts=[sum(segment.context_word.length for segment in level) for level in levels[1:]],
        form="church-gale" if unseen else "backoff",
        **facts,
    )
    write_group(store, manifest)


def listed_facts(method: str, tokenizer: Tokenizer, **parameters: object) -> Manifest:
    """Those of a model that was not fitted on a text of ours."""
    unknown = ("tuning_tokens", "spelling_model", "sentences", "tokens", "fingerprint")
    facts = {"method": method, "parameters": parameters, "fallbacks": [], "settings": {}}
    return {**facts, **dict.fromkeys(unknown), "tokenizer": tokenizer.record}


def _join(join: _Join, shared: tuple[Path, int]) -> None:
    store, largest = shared
    largest = largest if join.bases else 0  # only pointers widen
    blocks = _blocks(join, join.array.dtype_for(largest))
    write_joined(store, join.array, blocks, largest=largest)


def _blocks(join: _Join, dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """The whole array, through one buffer."""
    block, used = np.empty(_BLOCK_BYTES // dtype.itemsize, dtype), 0
    for number, rest in enumerate(join.slices):
        while size := min(rest.length, len(block) - used):
            part, room = rest.part(0, size), block[used : used + size]
            if join.bases:
                np.add(part.read(), join.bases[number], out=room, dtype=dtype)
            else:
                part.read_into(room)
            rest, used = rest.part(size, rest.length), (used + size) % len(block)
            if not used:
                yield block
    yield block[:used]
    if join.bases:
        yield np.array(join.bases[-1:], dtype)


class ModelStore:
    """Opens in constant time, and pickles as its path.

    Its arrays are mapped, so it stays the same model when another takes its place on the disk.
    """

    def __init__(self, path: Path) -> None:
        self._version = store_version(path)
        self._arrays: dict[schema.Array, NDArray[Any]] = {}
        self._files: dict[str, os.stat_result] = {}  # as they were when they were mapped
        self.manifest: dict[str, Any] = read_manifest(path, "model")
        self.tokenizer = Tokenizer.recorded(self.manifest["tokenizer"], path)
        self.path = path.resolve()
        self.order: int = self.manifest["order"]
        self._words = Words(self._map(schema.WORD_BYTES), self._map(schema.WORD_OFFSETS))
        self.trie = Trie(*map(self._map, TRIE_ARRAYS))
        self.unseen: UnseenPairs | None = None
        if self.manifest["form"] == "church-gale":
            self.unseen = UnseenPairs(*map(self._map, schema.UNSEEN_ARRAYS))
            self.variance = self._map(schema.BIGRAM_VARIANCE)
        self.spelling = (
            ModelStore(self.path / SPELLING) if self.manifest["spelling_model"] else None
        )
        self._require_at_path()  # or its arrays may be those of two models
        self._check_lengths()

    def __reduce__(self) -> tuple[Any, ...]:
        self._require_at_path()
        return ModelStore, (self.path,)

    @cached_property
    def words(self) -> Words:
        return checked_words(self._words, self.path)

    def release_pages(self) -> None:
        """Stop holding what has been read of the arrays in this process's memory."""
        for array in self.trie:
            release_pages(array)

    def check_usable(self, runner: Runner) -> None:
        """Threads share our mappings. Other workers open the path, and must find this model."""
        self._require_intact()
        if not isinstance(runner, ThreadRunner):
            self._require_at_path()
            runner.check_visible([self.path])

    def write_copy(self, store: Path) -> None:
        """From the mappings, whatever is at its path by now."""
        self._require_intact()
        for array, values in self._arrays.items():
            write_joined(store, array, [values], largest=(values.itemsize == 8) << 32)
            release_pages(values)
        if self.spelling:
            self.spelling.write_copy(store / SPELLING)
        self._require_intact()
        write_group(store, self.manifest)

    def _map(self, array: schema.Array) -> NDArray[Any]:
        stored = open_array(self.path, array)
        self._arrays[array] = stored.map()
        if stored.chunk.length:
            self._files[stored.chunk.path] = os.stat(stored.chunk.path)
        return self._arrays[array]

    def _require_at_path(self) -> None:
        if store_version(self.path) != self._version:
            raise replaced(self.path)

    def _require_intact(self) -> None:
        """A file that was written to in place, as by cp, has changed under its mapping too."""
        for path, then in self._files.items():
            try:
                now = os.stat(path)
            except (FileNotFoundError, NotADirectoryError):
                continue
            is_same = (now.st_size, now.st_mtime_ns) == (then.st_size, then.st_mtime_ns)
            if os.path.samestat(now, then) and not is_same:
                raise replaced(self.path)

    def _check_lengths(self) -> None:
        ngrams, contexts = self.manifest["ngrams"], self.manifest["contexts"]
        numbers = (
            [self.order, *ngrams, *contexts] if type(ngrams) is type(contexts) is list else [-1]
        )
        if not all(type(number) is int and number >= 0 for number in numbers):
            raise damaged(self.path, "the sizes in its manifest are not whole numbers")
        expected = [sum(ngrams)] * 2 + [sum(contexts)] * 2
        expected += [sum(contexts) + 1, sum(contexts[:-1]) + 1]
        agree = (
            [len(array) for array in self.trie] == expected
            and self.order == len(ngrams) == len(contexts) + 1 <= MAX_ORDER
            and {ngrams[0], *contexts[:1]} == {self._words.size}
        )
        if agree and self.unseen:
            by_word, by_bin = (
                {len(a) for a in part} for part in (self.unseen[:2], self.unseen[2:])
            )
            agree = by_word == {self._words.size} and len(by_bin) == 1 and by_bin != {0}
            agree &= ngrams[1:] == [len(self.variance)]
        if not agree:
            raise damaged(self.path, "the lengths of its arrays disagree with its manifest")
