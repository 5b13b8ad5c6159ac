"""What a kernel may ask of any kind of model that offers a walker.

A *walker* is a model's arrays together with buffers to work in. With it, a line or a word is scored
in a single compiled call. A new kind of walker takes a line in each table here.
"""

import sys

from pipeline.models import trie_walker
from pipeline.models.interface import NgramModel
from pipeline.models.kenlm import vocabulary, walking
from pipeline.tokens.words import HashTable
from pipeline.tokens.words import look_up as look_up_or_add
from smoothing.numerics.arrays import Bytes, Counts, Ids
from smoothing.numerics.kernel import by_type, kernel

MOST_TOKENS = trie_walker.MOST_TOKENS

# (walker, tokens, bos, scores, lengths): score a line, which has no marker but a final </s>.
score_tokens = by_type(
    {trie_walker.TrieWalker: trie_walker.score_line, walking.BinaryWalker: walking.score_tokens}
)
# (walker, before, word, after, rules): write the next state, which may be the same object as the
# last, and return the word's log10 probability and its n-gram's length. Markers are words like any
# other.
step = by_type({trie_walker.TrieWalker: trie_walker.step, walking.BinaryWalker: walking.step})


def shared_walker(model: NgramModel) -> object | None:
    """Return a walker for kernels that keep the GIL, which alone guards its buffers."""
    return model.walker() if getattr(sys, "_is_gil_enabled", lambda: True)() else None


@kernel
def _look_up(table: HashTable, ids: Ids, text: Bytes, starts: Counts, ends: Counts) -> None:
    look_up_or_add(table, False, ids, text, starts, ends)


# (table, ids, text, starts, ends): write the id of each text[start:end], or NO_WORD.
look_up = by_type({HashTable: _look_up, vocabulary.Vocabulary: vocabulary.look_up})
