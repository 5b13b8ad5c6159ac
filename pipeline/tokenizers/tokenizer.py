"""How text becomes tokens: one of three ways to split it, and what is then done to each token."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from pipeline.tokenizers.characters import last_cut, split_characters
from pipeline.tokenizers.lexical import lexical_rules
from pipeline.tokenizers.prose import join_lines, split_prose
from pipeline.tokenizers.whitespace import (
    LF,
    SEPARATORS,
    BadText,
    decoded,
    split_at_spaces,
    split_tokens,
)
from pipeline.tokens.shards import Stream
from pipeline.tokens.words import Words
from smoothing.errors import Error
from smoothing.numerics.arrays import MARKERS

NUMBER = "#"  # as in Peto (1994, 3.1)

# A model must read text as its training text was read. So when the rules change, the earlier ones
# stay, for the stores that were made with them. A record that names no rules has the first.
FIRST_RULES, RULES = 1, 2

_MARK = codecs.BOM_UTF8
_IS_NUMBER = {
    FIRST_RULES: re.compile(r"[-+−]?\.?\d+(?:[.,:]\d+)*").fullmatch,
    RULES: re.compile(
        r"[-+−]?\.?\d+(?:[-‐‑–.,:/]\d+)*(?:st|nd|rd|th|(?<=0)s|er|re|ère|e|ème|\.?[ºª])?",
        re.IGNORECASE,
    ).fullmatch,
}
_FORMS: dict[str, Literal["NFC", "NFKC"]] = {"nfc": "NFC", "nfkc": "NFKC"}
_ALLOWED: dict[str, Sequence[object]] = {
    "name": ("whitespace", "words", "chars"),
    "lowercase": (True,),
    "fold_numbers": (True,),
    "normalize": tuple(_FORMS),
    "sentence_per_line": (True,),
    "rules": (RULES,),
}


@dataclass(frozen=True)
class Tokenizer:
    """Two that differ only in their `rules` are equal, so models of any age can be combined."""

    name: str = "whitespace"
    lowercase: bool = False
    fold_numbers: bool = False
    normalize: str | None = None
    sentence_per_line: bool = False  # only with `words`
    rules: int = field(default=RULES, compare=False)

    @classmethod
    def recorded(cls, record: Any, where: object) -> "Tokenizer":
        known = isinstance(record, dict) and all(
            value in _ALLOWED.get(key, ()) for key, value in record.items()
        )
        if not known:
            raise Error(f"{where} uses a tokenizer that this release lacks. Upgrade tallygram.")
        return cls(**{"rules": FIRST_RULES, **record})

    @property
    def record(self) -> dict[str, Any]:
        """As the stores keep it."""
        values = asdict(self) | {"rules": self.rules != FIRST_RULES and self.rules}
        return {key: value for key, value in values.items() if value}

    def __str__(self) -> str:
        options = {key: value for key, value in self.record.items() if key != "rules"}
        flags = [f"--{key.replace('_', '-')} {value}" for key, value in options.items()]
        return " ".join(flags).replace("--name", "--tokenizer").replace(" True", "")

    @property
    def form(self) -> Literal["NFC", "NFKC"] | None:
        return _FORMS.get(self.normalize or ("nfc" if self.name == "words" else ""))

    @property
    def finds_sentences(self) -> bool:
        return self.name == "words" and not self.sentence_per_line

    def as_old_as(self, others: Iterable["Tokenizer"]) -> "Tokenizer":
        """With the earliest rules among them, under which every word of each can still occur."""
        return replace(self, rules=min(other.rules for other in (self, *others)))

    def keeping(self, words: Words) -> "Tokenizer":
        """For a model from elsewhere. If it lists a word such as <S>, that stays a word."""
        return replace(self, rules=FIRST_RULES) if _has_capital_markers(words) else self

    def fold(self, token: str) -> str:
        token = unicodedata.normalize(form, token) if (form := self.form) else token
        if self.fold_numbers and _IS_NUMBER[self.rules](token):
            return NUMBER
        if self.rules == FIRST_RULES:
            return token.lower() if self.lowercase else token
        if self.lowercase:  # Python makes an i and a separate dot of the Turkish İ
            return token.lower().replace("i\u0307", "i")
        return token.lower() if token[:1] == "<" and token.lower() in MARKERS else token

    def fold_all(self, stream: Stream, is_normal: bool = False) -> Stream:
        """`is_normal` says that the words are in the right Unicode form already."""
        folds = self.lowercase or self.fold_numbers or (self.form and not is_normal)
        if not (folds or (self.rules > FIRST_RULES and _has_capital_markers(stream.words))):
            return stream
        return stream.renamed(Words.of(map(self.fold, stream.words.strings())))

    def tokens(self, line: str) -> list[str]:
        """With </s> between the sentences that it finds."""
        if self == PLAIN:
            return list(map(self.fold, split_tokens(line))) if "<" in line else split_tokens(line)
        text = bytearray(line.replace("\n", " ") + "\n", "utf-8", "replace")
        try:
            words, ids = Splitter(self)(text)
        except BadText:
            raise Error("a sentence has a token longer than the limit of 1 MiB.") from None
        return list(map(words.strings().__getitem__, ids[:-1].tolist()))

    def last_cut(self, text: bytearray) -> int:
        """The last place at which a part of a long line can end; 0 if there is none."""
        if self.name == "chars":
            return last_cut(text)
        return 1 + max(text.rfind(byte) for byte in SEPARATORS.encode())


PLAIN = Tokenizer()


def _has_capital_markers(words: Words) -> bool:
    """Such as <UNK>, <S> and </S>, which speech transcripts and Web 1T have."""
    data, offsets = words
    tags = np.flatnonzero(data.take(offsets[:-1], mode="clip") == ord("<"))
    tags = tags[offsets[tags + 1] - offsets[tags] <= len("<unk>")]
    short = map(words.word, tags.tolist())
    return any(word not in MARKERS and word.lower() in MARKERS for word in short)


class Splitter:
    """Tokenizes one text, block by block. A block ends with a line, or at a `last_cut`."""

    def __init__(
        self, tokenizer: Tokenizer, joins_lines: bool = False, joins_all: bool = False
    ) -> None:
        """It joins the lines of a paragraph, or with `joins_all` the paragraphs too."""
        self._tokenizer, self._joins_lines, self._joins_all = tokenizer, joins_lines, joins_all
        self._state, self._in_line = np.zeros(3, np.int64), False

    def __call__(self, text: bytearray, ends: Any = ()) -> Stream:
        """Lines are joined in `text` itself, but never across the `ends` of files or rows."""
        tokenizer = self._tokenizer
        if self._joins_lines:
            data = np.frombuffer(text, np.uint8)
            self._in_line = join_lines(data, self._in_line)
            if self._joins_all:
                data[data == LF] = ord(" ")
            data[np.asarray(ends, np.int64) - 1] = LF
        if _MARK[:1] in text and _MARK in text:  # where files were joined with `cat`
            text = text.replace(b"\n" + _MARK, b"\n   ")
            text[:3] = text[:3].replace(_MARK, b"   ")
        is_revised = tokenizer.rules > FIRST_RULES
        if tokenizer.name == "words":
            form, finds = tokenizer.form or "NFC", tokenizer.finds_sentences
            stream = split_prose(text, form, lexical_rules(is_revised), finds, self._state)
        else:
            if tokenizer.form and not text.isascii():  # it may make spaces or join letters
                text = bytearray(unicodedata.normalize(tokenizer.form, decoded(text)), "utf-8")
            if tokenizer.name == "chars":
                stream = split_characters(text, is_revised, self._state)
            else:
                stream = split_at_spaces(text)
        return tokenizer.fold_all(stream, is_normal=True)
