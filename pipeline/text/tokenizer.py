"""How text becomes tokens: one of three ways to split it, and what is then done to each token."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from pipeline.text.characters import last_cut, split_characters
from pipeline.text.prose import join_lines, split_prose
from pipeline.text.shards import Stream
from pipeline.text.whitespace import LF, SEPARATORS, BadText, decoded, split_at_spaces, split_tokens
from pipeline.text.words import Words
from smoothing.errors import Error

NUMBER = "#"  # as in Peto (1994, 3.1)

_MARK = codecs.BOM_UTF8
_IS_NUMBER = re.compile(r"[-+−]?\.?\d+(?:[.,:]\d+)*").fullmatch
_FORMS: dict[str, Literal["NFC", "NFKC"]] = {"nfc": "NFC", "nfkc": "NFKC"}
_ALLOWED: dict[str, Sequence[object]] = {
    "name": ("whitespace", "words", "chars"),
    "lowercase": (True,),
    "fold_numbers": (True,),
    "normalize": tuple(_FORMS),
}


@dataclass(frozen=True)
class Tokenizer:
    name: str = "whitespace"
    lowercase: bool = False
    fold_numbers: bool = False
    normalize: str | None = None

    @classmethod
    def recorded(cls, record: Any, where: object) -> "Tokenizer":
        known = isinstance(record, dict) and all(
            value in _ALLOWED.get(key, ()) for key, value in record.items()
        )
        if not known:
            raise Error(f"{where} uses a tokenizer that this release lacks. Upgrade tallygram.")
        return cls(**record)

    @property
    def record(self) -> dict[str, Any]:
        """As the stores keep it."""
        return {key: value for key, value in asdict(self).items() if value}

    def __str__(self) -> str:
        flags = [f"--{key.replace('_', '-')} {value}" for key, value in self.record.items()]
        return " ".join(flags).replace("--name", "--tokenizer").replace(" True", "")

    @property
    def form(self) -> Literal["NFC", "NFKC"] | None:
        return _FORMS.get(self.normalize or ("nfc" if self.name == "words" else ""))

    def fold(self, token: str) -> str:
        token = unicodedata.normalize(form, token) if (form := self.form) else token
        if self.fold_numbers and _IS_NUMBER(token):
            return NUMBER
        return token.lower() if self.lowercase else token

    def fold_all(self, stream: Stream) -> Stream:
        if not (self.lowercase or self.fold_numbers or self.form):
            return stream
        return stream.renamed(Words.of(map(self.fold, stream.words.strings())))

    def tokens(self, line: str) -> list[str]:
        """With </s> between the sentences that it finds."""
        if self == PLAIN:
            return split_tokens(line)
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


class Splitter:
    """Tokenizes one text, block by block. A block ends with a line, or at a `last_cut`."""

    def __init__(
        self, tokenizer: Tokenizer, joins_lines: bool = False, joins_all: bool = False
    ) -> None:
        """It joins the lines of a paragraph, or with `joins_all` the paragraphs too."""
        self._tokenizer, self._joins_lines, self._joins_all = tokenizer, joins_lines, joins_all
        self._state, self._in_line = np.zeros(2, np.int64), False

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
        if tokenizer.name == "words":
            stream = split_prose(text, tokenizer.form or "NFC", self._state)
        else:
            if tokenizer.form and not text.isascii():  # it may make spaces or join letters
                text = bytearray(unicodedata.normalize(tokenizer.form, decoded(text)), "utf-8")
            is_chars = tokenizer.name == "chars"
            stream = split_characters(text, self._state) if is_chars else split_at_spaces(text)
        folds = tokenizer.lowercase or tokenizer.fold_numbers
        return tokenizer.fold_all(stream) if folds else stream
