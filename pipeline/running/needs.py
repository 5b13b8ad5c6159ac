"""What the work takes, in bytes of memory and of disk.

The figures for memory are those of the hungriest method on text in which no n-gram repeats.
A test holds them to the arrays that are allocated, and `benchmarks/memory.py` to whole processes.
"""

import shutil
import warnings
from pathlib import Path

from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, Error

BYTES_A_TEXT_BYTE = 30  # to read a shard, shuffle it or score it
BYTES_A_TAG = 8  # with the arrays that are made of it
THREAD_BYTES_A_WORD = 60  # for each thread's own vectors over the vocabulary
_BYTES_AN_NGRAM = 130
_BYTES_A_WINDOW = 80


def bytes_a_token(order: int) -> int:
    """In a task on a partition."""
    return _BYTES_A_WINDOW + (_BYTES_AN_NGRAM + BYTES_A_TAG) * (order - 1)


def bytes_a_record(width: int) -> int:
    """In a task that sorts a range and builds on it, even if that is twice as large as planned."""
    return 2 * (80 + 20 * width)


def partition(ngrams: int, tags: int) -> int:
    """For a task that fits so many n-grams, and holds so many tags at once."""
    return _BYTES_AN_NGRAM * ngrams + BYTES_A_TAG * tags


def vocabulary(words: Words, blocks: int, threads: int) -> int:
    """The words, their hash table, and the vectors and tables over them."""
    return 3 * len(words.data) + words.size * (200 + 40 * blocks + THREAD_BYTES_A_WORD * threads)


def check_disk(
    folder: Path, tokens: int, window_bytes: int, order: int, tagged: bool, combines: bool
) -> None:
    """The windows and tags are certain, unless they are combined. The n-grams are not."""
    windows = tokens * (window_bytes + 2 * order * tagged)
    certain = 0 if combines else windows
    usual = windows + tokens * (6 + 20 * max(order - 2, 0))
    free = shutil.disk_usage(folder).free
    place = f"the disk of {folder.parent} has {free / 1e6:,.0f} MB free"
    advice = "Free some space, or put the output or --work-dir on a larger disk."
    if certain > free:
        raise Error(
            f"counting needs at least {certain / 1e6:,.0f} MB, with the model about "
            f"{usual / 1e6:,.0f} MB, and {place}.\n{advice}"
        )
    if usual > free:
        message = f"this may need about {usual / 1e6:,.0f} MB, and {place}. {advice}"
        warnings.warn(message, DataWarning, stacklevel=2)
