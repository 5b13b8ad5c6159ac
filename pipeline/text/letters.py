"""Words as sentences of their letters, for a spelling model."""

from typing import NamedTuple

import numpy as np

from pipeline.text.shards import LINE_END, Shard, close_sentences
from pipeline.text.words import Lexicon, Words

CHARACTERS = 0x110000 - 0x800  # in Unicode, the surrogates aside


class Letters(NamedTuple):
    """A piece with a line for each word, and a token for each character."""

    words: Words

    def read(self) -> Shard:
        data, offsets = self.words
        starts = np.flatnonzero(data & 0xC0 != 0x80)  # in UTF-8, 10xxxxxx continues a character
        ids = (lexicon := Lexicon()).add(Words(data, np.append(starts, len(data))))
        lines = np.insert(ids, np.searchsorted(starts, offsets[1:]), LINE_END)
        return close_sentences(lexicon.words, lines, keep_blank_lines=True)
