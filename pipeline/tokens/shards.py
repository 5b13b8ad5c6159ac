"""Streams and shards: tokens as ids into their own list of words.

Every form of input becomes a stream of tokens and then shards of sentences, and no later stage sees
text. A sentence too long for one shard is cut after a multiple of BLOCK_RUN tokens, where it moves
to another held-out block in any case.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pipeline.tokens.words import MAX_TOKEN_BYTES, NO_WORD, Lexicon, Words
from smoothing.errors import Error
from smoothing.estimators.method import MAX_ORDER
from smoothing.numerics.arrays import BOS, EOS, Bytes, Counts, Flags, Ids
from smoothing.numerics.kernel import kernel
from smoothing.statistics.tags import BLOCK_RUN

LINE_END = NO_WORD
NO_LEAD: Ids = np.empty(0, np.uint32)
BEGINS_MARKED, ENDS_MARKED = 1, 2  # a line has <s> at its start, or </s> at its end
_NO_MARKS: Bytes = np.zeros(1, np.uint8)


class Stream(NamedTuple):
    """Tokens as they stand in the text. It may begin and end anywhere in a line."""

    words: Words  # the markers first
    ids: Ids  # into `words`, with LINE_END after each line

    def renamed(self, words: Words) -> "Stream":
        """A copy with word i spelt as words[i]. Words that are now equal get one id."""
        ids = np.append((lexicon := Lexicon()).add(words), np.uint32(LINE_END))
        return Stream(lexicon.words, ids[np.minimum(self.ids, words.size)])


class Shard(NamedTuple):
    words: Words  # the markers first
    tokens: Ids  # each sentence ends in </s>, unless it goes on in the next shard; <s> is implied
    line_ends: Ids  # for each line that ends here, the number of tokens up to its end
    lead: Ids = NO_LEAD  # if its first sentence began earlier: the context of its first token
    runs: int = 0  # and how many runs of BLOCK_RUN tokens that sentence has had
    marks: Bytes = _NO_MARKS  # BEGINS_MARKED and ENDS_MARKED for each line, and for the rest

    @property
    def continues(self) -> bool:
        return bool(len(self.tokens)) and self.tokens[-1] != EOS

    def sentence_ends(self) -> Counts:
        """The offset after each sentence, including a last one that goes on in the next shard."""
        ends = np.flatnonzero(self.tokens == EOS) + 1
        return np.append(ends, len(self.tokens)) if self.continues else ends


class Chunk(Protocol):
    """A part of the input that any worker can read. It holds whole sentences."""

    def shards(self) -> Iterator[Shard]:
        """Read the chunk. It nearly always makes one shard, and each shard fits a task."""


def close_sentences(stream: Stream, keep_blank_lines: bool) -> Shard:
    """Make a shard of a stream, which is overwritten. <s>, </s> and line ends divide sentences."""
    words, ids = stream
    line_ends = np.empty(np.count_nonzero(ids == LINE_END), np.uint32)
    marks = np.zeros(len(line_ends) + 1, np.uint8)
    size = _close(ids, keep_blank_lines, line_ends, marks)
    return Shard(words, ids[:size], line_ends, marks=marks)


def shards_of(streams: Iterable[Stream], keep_blank_lines: bool) -> Iterator[Shard]:
    """Make shards of the streams of one text, of which the last must end with a line.

    The unfinished end of a stream is carried over to the next shard.
    """
    carried, lead, runs = None, 0, 0
    for stream in streams:
        words, ids = _joined(carried, stream) if carried else stream
        own = ids[lead:]
        start, cut, stop = _last_run(own)
        later_runs = runs * (start == 0) + (cut - start) // BLOCK_RUN
        later_lead = MAX_ORDER - 1 if later_runs and cut < stop else 0
        rest = ids[lead + cut - later_lead : lead + stop]
        carried = Stream(words, rest.copy()) if len(rest) else None
        if cut:
            shard = close_sentences(Stream(words, own[:cut]), keep_blank_lines)
            yield shard._replace(lead=ids[:lead], runs=runs)
        lead, runs = later_lead, later_runs


def _last_run(ids: Ids) -> tuple[int, int, int]:
    """Find where to cut a stream whose last line is unfinished.

    Returns the start of its last sentence, the start of that sentence's last run of BLOCK_RUN
    tokens, and the end of the sentence.
    """
    if not len(ids) or ids[-1] == LINE_END:
        return len(ids), len(ids), len(ids)
    line = _after_last(ids == LINE_END)
    if not (stop := _after_last(ids[line:] > EOS)):
        return line, line, line
    start, stop = line + _after_last(ids[line : line + stop] <= EOS), line + stop
    return start, start + (stop - 1 - start) // BLOCK_RUN * BLOCK_RUN, stop + 1


def _after_last(flags: Flags) -> int:
    return len(flags) - int(flags[::-1].argmax()) if flags.any() else 0


def _joined(carried: Stream, stream: Stream) -> Stream:
    lexicon = Lexicon(stream.words)
    first = lexicon.add(carried.words.take(carried.ids.astype(np.int64)))
    return Stream(lexicon.words, np.concatenate([first, stream.ids]))


def is_list(kind: Any) -> bool:
    import pyarrow as pa

    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def stream_of_lists(lists: Any, where: str, continues: Flags | None = None) -> Stream:
    """Make a stream of a chunked Arrow column of token lists.

    Each list is a line, unless it `continues` in the next. In a list of lists, each inner one is a
    sentence of that line.
    """
    import pyarrow.compute as pc

    ends = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64).cumsum()
    ends = ends if continues is None else ends[~continues]
    if not is_list(lists.type.value_type):
        words, ids = _numbered(lists, where)
        return Stream(words, np.insert(ids, ends, LINE_END))
    words, ids = stream_of_lists(pc.list_flatten(lists), where)
    inner_ends = np.flatnonzero(ids == LINE_END)
    ids[inner_ends] = EOS
    return Stream(words, np.insert(ids, np.append(0, inner_ends + 1)[ends], LINE_END))


def _numbered(lists: Any, where: str) -> tuple[Words, Ids]:
    """The words and the ids of all the lists. An integer is the word that spells it in decimal."""
    import pyarrow as pa

    lexicon, parts = Lexicon(), [np.empty(0, np.uint32)]
    for chunk in lists.chunks:  # each has a dictionary of its own
        tokens = chunk.flatten()
        if tokens.null_count:
            raise Error(f"{where} has a token that is null. Remove it, or make it a word.")
        if not len(tokens):
            continue
        if not pa.types.is_dictionary(tokens.type):
            tokens = tokens.dictionary_encode()
        parts.append(lexicon.add(Words.from_arrow(tokens.dictionary))[tokens.indices.to_numpy()])
    if ((ids := np.concatenate(parts)) == NO_WORD).any():
        raise Error(f"{where} has a token that is empty. Remove it, or make it a word.")
    if lexicon.words.longest > MAX_TOKEN_BYTES:
        raise Error(f"{where} has a token longer than the limit of 1 MiB.")
    if not lexicon.words.is_utf8:
        raise Error(f"{where} has a token that is not valid UTF-8.")
    return lexicon.words, ids


def lists_of_shard(shard: Shard) -> Any:
    """An Arrow list of dictionary-encoded tokens for each sentence, without its </s>."""
    import pyarrow as pa

    ends = np.flatnonzero(shard.tokens == EOS)
    ids = shard.tokens[shard.tokens != EOS].view(np.int32)
    bounds: list[Any] = [[0], ends - np.arange(len(ends)), [len(ids)] * int(shard.continues)]
    words = shard.words.to_arrow().cast(pa.string())
    tokens = pa.DictionaryArray.from_arrays(ids, words, safe=False)
    return pa.ListArray.from_arrays(np.concatenate(bounds).astype(np.int32), tokens)


@kernel
def _close(ids: Ids, keep_blank_lines: bool, line_ends: Ids, marks: Bytes) -> int:
    size = sentence_start = line_start = lines = 0
    after_eos = -1
    for i in range(len(ids)):
        token = ids[i]
        if EOS < token < LINE_END:
            ids[size] = token
            size += 1
            continue
        marks[lines] |= BEGINS_MARKED * (token == BOS and size == line_start)
        marks[lines] |= ENDS_MARKED * (token == LINE_END and i == after_eos)
        after_eos = i + 1 if token == EOS else after_eos
        blank_line = token == LINE_END and size == line_start
        if size > sentence_start or (blank_line and keep_blank_lines):
            ids[size] = EOS
            size += 1
            sentence_start = size
        if token == LINE_END:
            line_ends[lines] = line_start = size
            lines += 1
    return size
