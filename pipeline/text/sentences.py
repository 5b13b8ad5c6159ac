"""Sentences held in Python, each a string to tokenize or a list of tokens, as shards."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pipeline.text.decoding import Reading
from pipeline.text.shards import Shard, Stream, close_sentences, stream_of_lists
from pipeline.text.tokenizer import Splitter
from pipeline.text.whitespace import BadText
from smoothing.errors import UsageError

Sentence = str | Sequence[str]

_BATCH = 20_000


class SentencePiece(NamedTuple):
    sentences: list[Sentence]
    reading: Reading

    def shards(self) -> Iterator[Shard]:
        yield close_sentences(self._stream(), self.reading.keep_blank_lines)

    def _stream(self) -> Stream:
        if all(isinstance(sentence, str) for sentence in self.sentences):
            lines = "".join(str(s).replace("\n", " ") + "\n" for s in self.sentences)
            with suppress(BadText):  # the slower way below says what is wrong
                return Splitter(self.reading.tokenizer)(bytearray(lines, "utf-8", "surrogatepass"))
        import pyarrow as pa

        tokenizer = self.reading.tokenizer
        try:
            lists = [
                tokenizer.tokens(s) if isinstance(s, str) else listed_tokens(s)
                for s in self.sentences
            ]
            column = pa.chunked_array([pa.array(lists, pa.large_list(pa.large_string()))])
        except (pa.ArrowException, TypeError, UnicodeError) as error:
            raise UsageError(f"a sentence must be a string or a list of strings: {error}") from None
        return tokenizer.fold_all(stream_of_lists(column, "a sentence"))


def listed_tokens(sentence: Sequence[str]) -> list[str]:
    if isinstance(sentence, Mapping | bytes) or not isinstance(sentence, Iterable):
        kind = type(sentence).__name__
        raise UsageError(f"a sentence must be a string or a list of strings, not {kind}.")
    return list(sentence)


def sentence_pieces(sentences: Iterable[Sentence], reading: Reading) -> Iterator[SentencePiece]:
    """Reads the iterable once, and lazily."""
    if isinstance(sentences, str | bytes):
        raise UsageError("expected many sentences, not one string. Put it in a list.")
    # Lists are copied, since a generator may reuse one.
    remaining = (list(s) if isinstance(s, list) else s for s in sentences)
    while batch := list(islice(remaining, _BATCH)):
        yield SentencePiece(batch, reading)
