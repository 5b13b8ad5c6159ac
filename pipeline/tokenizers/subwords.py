"""What the subword tokenizers share: loading their files, and turning their ids into streams.

A library gets batches of lines, which it splits without the GIL and on one core. It answers with
ids, so Python spells each distinct piece of a block only once.
"""

import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache
from importlib import import_module
from itertools import chain
from typing import Protocol

import numpy as np

from pipeline.tokenizers.files import TokenizerFile
from pipeline.tokenizers.registry import TOKENIZERS
from pipeline.tokens.shards import LINE_END, Stream
from pipeline.tokens.words import Lexicon, Words
from smoothing.errors import Error
from smoothing.numerics.arrays import Counts, Ids

_BATCH_CHARACTERS = 1 << 18  # their ids are held as Python lists at one time
_loading = threading.Lock()


class Encoder(Protocol):
    """A library with a file loaded. Many threads may call it at once."""

    size: int  # all ids are below this
    unknown: int | None  # an id that does not say how its piece is spelt

    def ids(self, lines: list[str]) -> list[list[int]]: ...

    def pieces(self, lines: list[str]) -> list[list[str]]: ...

    def line_pieces(self, line: str) -> list[str]: ...

    def spell(self, ids: list[int]) -> list[str]: ...

    def text(self, pieces: list[str]) -> str: ...


def encoder_of(name: str, file: TokenizerFile) -> Encoder:
    """Load the file of the tokenizer with this name, or say why that cannot be done."""
    if file.content is None:
        raise Error(
            f"the model splits text with the file {file.name}, of which ARPA holds no copy.\n"
            f"Put that file beside the ARPA file, or give --tokenizer {name}:FILE. "
            "`import` with that option makes a model that keeps a copy."
        )
    with _loading:
        return _loaded(name, file)


@lru_cache(8)
def _loaded(name: str, file: TokenizerFile) -> Encoder:
    entry = TOKENIZERS[name]
    try:
        import_module(str(entry.library))
    except ImportError as error:
        raise Error(
            f"--tokenizer {name} needs the package {entry.library} ({error}).\n"
            "Install tallygram with its subwords extra."
        ) from None
    if file.content and file.content.startswith(b"version https://git-lfs"):
        raise Error(f"{file.name} is a Git LFS pointer. `git lfs pull` fetches the file itself.")
    encoder: Encoder = import_module(entry.module).load(file.content, file.name)
    return encoder


def split_lines(lines: Sequence[str], encoder: Encoder) -> Stream:
    """Return the pieces of each line, and LINE_END after them."""
    numbers = _Numbers(encoder.size)
    batches = [_encode(batch, encoder, numbers) for batch in _batches(lines)]
    ids = np.concatenate([np.empty(0, np.uint32), *batches])
    is_used = np.zeros(encoder.size + len(numbers), bool)
    is_used[ids] = True
    known = np.flatnonzero(is_used[: encoder.size])
    lexicon, renumbered = Lexicon(), np.empty(len(is_used), np.uint32)
    renumbered[known] = lexicon.add(Words.of(encoder.spell(known.tolist())))
    renumbered[encoder.size :] = lexicon.add(Words.of(numbers))
    if (renumbered[known] == LINE_END).any():
        raise Error("the tokenizer made an empty piece, which cannot be a word of a model.")
    return Stream(lexicon.words, renumbered[ids])


class _Numbers(dict[str, int]):
    """Numbers the pieces that came as strings, after the library's own ids."""

    def __init__(self, first: int) -> None:
        self._first = first
        self.line_end = self[""]  # the id of an empty word is LINE_END

    def __missing__(self, piece: str) -> int:
        return self.setdefault(piece, self._first + len(self))


def _batches(lines: Sequence[str]) -> Iterator[list[str]]:
    ends, start = np.fromiter(map(len, lines), np.int64, len(lines)).cumsum(), 0
    while start < len(lines):
        stop = 1 + int(ends.searchsorted(ends[start] + _BATCH_CHARACTERS))
        yield list(lines[start:stop])
        start = stop


def _encode(lines: list[str], encoder: Encoder, numbers: _Numbers) -> Ids:
    rows = encoder.ids(lines)
    ids, ends = _joined(rows)
    if encoder.unknown is not None and len(places := np.flatnonzero(ids == encoder.unknown)):
        # An unknown piece keeps its spelling, which only the slower call for strings tells.
        again = np.unique(ends.searchsorted(places, side="right"))
        pieces = encoder.pieces([lines[i] for i in again.tolist()])
        sizes = np.diff(ends, prepend=0)[again]
        line = ends[again].searchsorted(places, side="right")
        within = places - (ends[again] - sizes)[line]
        found = zip(line.tolist(), within.tolist(), strict=True)
        ids[places] = [numbers[pieces[i][k]] for i, k in found]
    return np.insert(ids, ends, numbers.line_end)


def _joined(rows: list[list[int]]) -> tuple[Ids, Counts]:
    """Return all the ids, and where each row ends."""
    ends = np.fromiter(map(len, rows), np.int64, len(rows)).cumsum()
    return np.fromiter(chain.from_iterable(rows), np.uint32, ends[-1]), ends
