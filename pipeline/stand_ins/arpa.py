"""ARPA as `lmplz` lays it out, for readers that know no other.

Nothing stands before `\\data\\`, every n-gram below the highest order has a backoff weight, and <s>
has the log10 probability 0. This module is a `Writer`, so that a size limit measures this layout.
"""

from typing import Any, cast

import numpy as np

from pipeline.model_files.arpa import writer
from pipeline.model_files.arpa.writer import recognizes as recognizes
from pipeline.model_files.writers import FileOptions, Format
from pipeline.models.interface import NgramModel, Ngrams
from pipeline.running.run import Run
from pipeline.storage.compression import Sink
from pipeline.tokens.words import Lexicon, Words
from smoothing.numerics.arrays import BOS, EOS, UNK

FORMAT = Format("ARPA", (), __name__, FileOptions(no_comment=True))


def write(
    model: NgramModel, sink: Sink, run: Run, options: FileOptions, seen: Words | None = None
) -> None:
    """The unigrams follow the order of `seen`, from which KenLM will take their ids."""
    writer.write(cast(NgramModel, _Listing(model, seen or model.words)), sink, run, options)


class _Listing:
    """A model that differs from another only in how it lists its n-grams."""

    def __init__(self, model: NgramModel, seen: Words) -> None:
        self._model, ids = model, Lexicon(model.words).find(seen)
        self._ids = np.concatenate([[UNK, BOS, EOS], ids[ids > UNK]])
        self._unigrams = model.ngrams(1, range(model.words.size))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def ngrams(self, order: int, span: range) -> Ngrams:
        if order > 1:
            ids, log10, backoff = self._model.ngrams(order, span)
        else:
            ids, log10, backoff = (a[self._ids[span.start : span.stop]] for a in self._unigrams)
            log10[ids[:, 0] == BOS] = 0
        if order < self._model.order:
            backoff = np.where(np.isnan(backoff), np.float32(0), backoff)
        return Ngrams(ids, log10, backoff)
