"""Every stored array, declared once. `docs/formats.md` explains how they fit together."""

from typing import Any, NamedTuple

import numpy as np


class Array(NamedTuple):
    name: str
    dtypes: tuple[str, ...]  # the writer takes the first that holds its values
    dimensions: tuple[str, ...]
    meaning: str

    def dtype_for(self, largest: int) -> np.dtype[Any]:
        return np.dtype(self.dtypes[-1 if largest >> 32 else 0])


_ID, _WIDE = ("uint32",), ("uint32", "uint64")
_INT, _SINGLE, _DOUBLE = ("int64",), ("float32",), ("float64",)

# In statistics and in models.
WORD_BYTES = Array("vocabulary/bytes", ("uint8",), ("byte",), "all words in UTF-8, joined")
WORD_OFFSETS = Array(
    "vocabulary/offsets", _INT, ("word_bound",), "where each word begins, and the end"
)
TOKENIZER_FILE = Array("tokenizer_file", ("uint8",), ("byte",), "a subword tokenizer's file")

# In statistics.
UNIGRAM_COUNT = Array("unigrams/count", _INT, ("word",), "c(w); 0 for <s>")
UNIGRAM_BY_BLOCK = Array("unigrams/by_block", _INT, ("word", "block"), "c(w) in each block")
PARTITION_PLAN = Array(
    "partition_plan",
    _INT,
    ("partition", "fact"),
    "first word id, end of the ids, number of its trunk or -1, and 1 if it is a trunk",
)
PARTITION_SIZES = Array(
    "partition_sizes",
    _INT,
    ("partition", "order", "size"),
    "contexts, n-grams and tags, from order 2",
)

# In statistics, under partitions/NUMBER/. Each holds its levels end to end, from order 2 up.
LEVEL_ARRAYS = (
    Array("context_word", _ID, ("context",), "oldest word of each context"),
    Array("followers", _ID, ("context_bound",), "first n-gram of each context, and the end"),
    Array("children", _ID, ("parent_bound",), "first context under each shorter one, and the end"),
    Array("word", _ID, ("ngram",), "last word of each n-gram"),
    Array("suffix", _ID, ("ngram",), "its place in the level below, without its oldest word"),
    Array("count", _WIDE, ("ngram",), "how often it occurs"),
    Array("tags", ("uint16",), ("occurrence",), "span, quarter and block of each occurrence"),
)
PREDECESSORS = Array(
    "predecessors",
    _ID,
    ("deleted_fold", "kind", "ngram"),
    "in a trunk: the words seen before each n-gram, and those seen there once",
)

# In statistics, under tables/NAME/.
TABLE_ARRAYS = (
    Array("row", _INT, ("cell",), "row of each cell"),
    Array("column", _INT, ("cell",), "column of each cell"),
    Array("values", _DOUBLE, ("quantity", "cell"), "its quantities"),
)

# In models.
NGRAM_WORD = Array("ngrams/word", _ID, ("ngram",), "last word of each n-gram")
NGRAM_PROBABILITY = Array("ngrams/log10_probability", _SINGLE, ("ngram",), "log10 p(w|h)")
CONTEXT_WORD = Array("contexts/word", _ID, ("context",), "oldest word of each context")
CONTEXT_BACKOFF = Array(
    "contexts/log10_backoff", _SINGLE, ("context",), "log10 of its backoff weight"
)
CONTEXT_FOLLOWERS = Array(
    "contexts/followers", _WIDE, ("context_bound",), "its first n-gram, and the end"
)
CONTEXT_CHILDREN = Array(
    "contexts/children", _WIDE, ("parent_bound",), "first context one word longer, and the end"
)

# In models of Church and Gale's two methods.
BIGRAM_VARIANCE = Array("church_gale/variance", _SINGLE, ("bigram",), "variance of each seen r*")
UNSEEN_ARRAYS = (
    Array("church_gale/log_context", _DOUBLE, ("word",), "log10 of c(x·)/N"),
    Array("church_gale/log_word", _DOUBLE, ("word",), "log10 of c(·y), or 0 if unseen"),
    Array("church_gale/log_jii", _DOUBLE, ("bin",), "log10 jii at the centre of each bin"),
    Array("church_gale/log_zero", _DOUBLE, ("bin",), "log10 r* there for r = 0"),
    Array("church_gale/log_one", _DOUBLE, ("bin",), "log10 r* there for r = 1"),
)

# In models of `dirichlet-mixture`.
CONTEXT_TYPE_ARRAYS = (
    Array("context_types/weight", _SINGLE, ("word", "type"), "each type's part in a backoff"),
    Array("context_types/ratio", _SINGLE, ("type", "word"), "p(w|type) over the unigram p(w)"),
)
