"""A shard: whole sentences as ids into the shard's own list of words.

Every form of input becomes one, and everything after that knows nothing of text.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from pipeline.text.words import MAX_TOKEN_BYTES, NO_WORD, Lexicon, Words
from smoothing.arrays import EOS, Ids
from smoothing.errors import Error
from smoothing.kernel import kernel

LINE_END = NO_WORD


class Shard(NamedTuple):
    words: Words  # the markers first
    tokens: Ids  # each sentence ends in </s>; <s> is implied
    line_ends: Ids  # for each line of the input, the number of tokens up to its end


class Piece(Protocol):
    """A part of the input, small enough for one task, that any worker can read."""

    def read(self) -> Shard: ...


def close_sentences(words: Words, ids: Ids, keep_blank_lines: bool) -> Shard:
    """Overwrites `ids`, which ends each line with LINE_END. <s> and </s> divide sentences."""
    line_ends = np.empty(np.count_nonzero(ids == LINE_END), np.uint32)
    return Shard(words, ids[: _close(ids, keep_blank_lines, line_ends)], line_ends)


def shard_of_lists(lists: Any, keep_blank_lines: bool, where: str) -> Shard:
    """From a chunked Arrow column of lists of strings, a list a line. Tokens stay as they are."""
    import pyarrow as pa
    import pyarrow.compute as pc

    lexicon, parts = Lexicon(), [np.empty(0, np.uint32)]
    for chunk in lists.chunks:  # each has a dictionary of its own
        tokens = chunk.flatten()
        if tokens.null_count:
            raise Error(f"{where} has a token that is null. Remove it, or make it a word.")
        if not pa.types.is_dictionary(tokens.type):
            tokens = tokens.dictionary_encode()
        ids = lexicon.add(Words.from_arrow(tokens.dictionary))[tokens.indices.to_numpy()]
        if (ids == NO_WORD).any():
            raise Error(f"{where} has a token that is empty. Remove it, or make it a word.")
        ends = pc.list_value_length(chunk).fill_null(0).to_numpy().cumsum()
        parts.append(np.insert(ids, ends, LINE_END))
    if lexicon.words.longest > MAX_TOKEN_BYTES:
        raise Error(f"{where} has a token longer than the limit of 1 MiB.")
    return close_sentences(lexicon.words, np.concatenate(parts), keep_blank_lines)


def lists_of_shard(shard: Shard) -> Any:
    """An Arrow list of dictionary-encoded tokens for each sentence, without its </s>."""
    import pyarrow as pa

    ends = np.flatnonzero(shard.tokens == EOS)
    offsets = np.concatenate([[0], ends - np.arange(len(ends))]).astype(np.int32)
    ids = shard.tokens[shard.tokens != EOS].view(np.int32)
    words = shard.words.to_arrow().cast(pa.string())
    return pa.ListArray.from_arrays(offsets, pa.DictionaryArray.from_arrays(ids, words, safe=False))


@kernel
def _close(ids: Ids, keep_blank_lines: bool, line_ends: Ids) -> int:
    size = sentence_start = line_start = lines = 0
    for i in range(len(ids)):
        token = ids[i]
        if EOS < token < LINE_END:
            ids[size] = token
            size += 1
            continue
        blank_line = token == LINE_END and size == line_start
        if size > sentence_start or (blank_line and keep_blank_lines):
            ids[size] = EOS
            size += 1
            sentence_start = size
        if token == LINE_END:
            line_ends[lines] = line_start = size
            lines += 1
    return size
