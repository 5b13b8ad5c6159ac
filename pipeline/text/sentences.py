"""Sentences held in Python, each a string to tokenize or a list of tokens, as shards."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pipeline.text.shards import Shard, shard_of_lists
from pipeline.text.tokenizer import BadText, split_tokens, tokenize
from smoothing.errors import UsageError

Sentence = str | Sequence[str]

_BATCH = 20_000


class SentencePiece(NamedTuple):
    sentences: list[Sentence]
    keep_blank_lines: bool

    def read(self) -> Shard:
        if all(isinstance(sentence, str) for sentence in self.sentences):
            lines = "".join(str(s).replace("\n", " ") + "\n" for s in self.sentences)
            with suppress(BadText):  # the slower way below says what is wrong
                return tokenize(bytearray(lines, "utf-8", "surrogatepass"), self.keep_blank_lines)
        return self._read_lists()

    def _read_lists(self) -> Shard:
        import pyarrow as pa

        try:
            lists = [split_tokens(s) if isinstance(s, str) else list(s) for s in self.sentences]
            column = pa.chunked_array([pa.array(lists, pa.large_list(pa.large_string()))])
        except (pa.ArrowException, TypeError, UnicodeError) as error:
            raise UsageError(f"a sentence must be a string or a list of strings: {error}") from None
        return shard_of_lists(column, self.keep_blank_lines, "a sentence")


def sentence_pieces(
    sentences: Iterable[Sentence], keep_blank_lines: bool
) -> Iterator[SentencePiece]:
    """Reads the iterable once, and lazily."""
    if isinstance(sentences, str | bytes):
        raise UsageError("expected many sentences, not one string. Put it in a list.")
    # Lists are copied, since a generator may reuse one.
    remaining = (list(s) if isinstance(s, list) else s for s in sentences)
    while batch := list(islice(remaining, _BATCH)):
        yield SentencePiece(batch, keep_blank_lines)
