"""The interface of the `kenlm` module, over any model that tallygram opens.

    from tallygram import kenlm

    model = kenlm.Model("model.bin")
    model.score("a sentence to score")

`install()` makes `import kenlm` give this module, for libraries that import that one themselves.

The results are KenLM's. So text is only split at white space, whatever tokenizer a Zarr model
names, <s> and </s> in a sentence are words like any other, and scores have single precision.
"""

import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import total_ordering
from typing import Any

import numpy as np

from pipeline.models.states import state_bytes
from pipeline.scoring.lines import LineScorer
from pipeline.scoring.scorer import Scorer
from pipeline.scoring.steps import Stepper
from smoothing.errors import Error
from smoothing.estimators.method import MAX_ORDER
from smoothing.numerics.arrays import UNK
from tallygram.loading import open_as_kenlm
from tallygram.settings.options import Settings

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
    "install",
]

_STATE_BYTES = state_bytes(MAX_ORDER)
_encode = str.encode  # which raises a TypeError for bytes, as KenLM does


def install() -> None:
    """Make `import kenlm` give this module. Call it before you import a library that uses that."""
    sys.modules["kenlm"] = sys.modules[__name__]


class LoadMethod:
    """The values of `Config.load_method`."""

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    """The values of `Config.arpa_complain`."""

    ALL, EXPENSIVE, NONE = range(3)


class Config:
    """How to load a model. A model is always mapped, so only `show_progress` has an effect."""

    __slots__ = ("arpa_complain", "load_method", "show_progress")

    def __init__(self) -> None:
        self.load_method = LoadMethod.POPULATE_OR_READ
        self.arpa_complain = ARPALoadComplain.ALL
        self.show_progress = True


class FullScoreReturn:
    """A word's log10 probability, the length of its n-gram, and whether the word is unknown."""

    __slots__ = ("log_prob", "ngram_length", "oov")

    def __init__(self, log_prob: float, ngram_length: int, oov: bool) -> None:
        self.log_prob, self.ngram_length, self.oov = log_prob, ngram_length, oov

    def __repr__(self) -> str:
        return f"FullScoreReturn({self.log_prob!r}, {self.ngram_length!r}, {self.oov!r})"


@total_ordering
class State:
    """The words of a sentence that still matter. States can be compared, hashed and copied."""

    __slots__ = ("_packed",)

    def __init__(self) -> None:
        self._packed = bytearray(_STATE_BYTES)

    def __eq__(self, other: object) -> bool:
        return self._packed == other._packed if isinstance(other, State) else NotImplemented

    def __lt__(self, other: "State") -> bool:
        return self._packed < other._packed if isinstance(other, State) else NotImplemented

    def __hash__(self) -> int:
        return hash(bytes(self._packed))

    def __copy__(self) -> "State":
        (copy := State())._packed[:] = self._packed
        return copy

    def __deepcopy__(self, memo: object = None) -> "State":
        return self.__copy__()


class Model:
    """A KenLM binary, an ARPA file or a Zarr model. One that cannot be read raises `OSError`."""

    def __init__(self, path: str | bytes | os.PathLike[str], config: Config | None = None) -> None:
        self.path = os.path.abspath(os.fsencode(path))
        settings = Settings(quiet=config is not None and not config.show_progress)
        try:
            model, self._temporary = open_as_kenlm(os.fsdecode(self.path), settings)
        except Error as error:
            raise OSError(f"Cannot read model '{os.fsdecode(path)}' ({error})") from error
        self._order, scorer = model.order, Scorer(model)
        self._lines, self._steps = LineScorer(scorer, as_kenlm=True), Stepper(scorer, as_kenlm=True)
        # BaseScore puts the compiled call here when it is first used. An attribute is the quickest.
        self._quick_score: Callable[[bytearray, bytes, bytearray], float] = lambda *_: math.nan

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path)!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.path,)

    def __contains__(self, word: str | bytes) -> bool:
        return self._steps.word_id(word.encode() if type(word) is str else _bytes(word)) != UNK

    @property
    def order(self) -> int:
        """The length of the model's longest n-grams."""
        return self._order

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """Return the log10 probability of a sentence, after <s> if `bos`, with </s> if `eos`."""
        line = sentence.encode() if type(sentence) is str else _bytes(sentence)
        if (total := self._lines.total(line, bos, eos)) == total:  # NaN is not equal to itself
            return total
        scores = [0, *(log10 for log10, _, _ in self._word_by_word(line, bos, eos))]
        return float(np.cumsum(scores, dtype=np.float32)[-1])

    def perplexity(self, sentence: str | bytes) -> float:
        """Return the perplexity of a sentence, over its words and </s>."""
        line = sentence.encode() if type(sentence) is str else _bytes(sentence)
        if (perplexity := self._lines.perplexity(line, True, True)) == perplexity:
            return perplexity
        return float(10.0 ** (-self.score(line) / (len(line.split()) + 1)))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """Give each word's log10 probability, its n-gram's length, and whether it is unknown."""
        line = sentence.encode() if type(sentence) is str else _bytes(sentence)
        return self._lines.full_scores(line, bos, eos) or self._word_by_word(line, bos, eos)

    def BeginSentenceWrite(self, state: State) -> None:
        """Set the state to that at the start of a sentence."""
        state._packed[:] = self._steps.starts[True].ljust(_STATE_BYTES, b"\0")

    def NullContextWrite(self, state: State) -> None:
        """Set the state to one that knows no words."""
        state._packed[:] = bytes(_STATE_BYTES)

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        """Return a word's log10 probability after `in_state`. Write the next into `out_state`."""
        quick_score = self._quick_score
        if (log10 := quick_score(in_state._packed, _encode(word), out_state._packed)) == log10:
            return log10
        self._quick_score = self._steps.quick_score
        return self.BaseFullScore(in_state, word, out_state).log_prob

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """Do as `BaseScore`, and say more about the word."""
        before, after = in_state._packed, out_state._packed
        return FullScoreReturn(*self._steps.score(before, _encode(word), after))

    def _word_by_word(self, line: bytes, bos: bool, eos: bool) -> Iterator[tuple[float, int, bool]]:
        state = bytearray(self._steps.starts[bool(bos)])
        for word in line.split() + [b"</s>"] * bool(eos):
            yield self._steps.score(state, word, state)


class LanguageModel(Model):
    """An older name for `Model`."""


def _bytes(text: object) -> bytes:
    if not isinstance(text, str | bytes):
        raise TypeError(f"Cannot convert {type(text)} to string")
    return text.encode() if isinstance(text, str) else text
