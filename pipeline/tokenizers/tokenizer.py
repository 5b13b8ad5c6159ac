"""`Tokenizer` holds the options that turn text into tokens, and `Splitter` applies them.

The text is split by one of the tokenizers in `registry`. Each token is then *folded*: put in lower
case, replaced by # if it is a number, or normalized, as the options ask. The pieces of a subword
tokenizer are never folded, for they need not be text at all. Its lines are folded instead.
"""

import codecs
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np

from pipeline.tokenizers import ccnet, subwords
from pipeline.tokenizers.files import Record, TokenizerFile
from pipeline.tokenizers.registry import TOKENIZERS, Entry
from pipeline.tokenizers.whitespace import (
    IS_SEPARATOR,
    LF,
    SEPARATORS,
    BadText,
    decoded,
    split_tokens,
)
from pipeline.tokens.shards import LINE_END, Stream
from pipeline.tokens.words import MAX_TOKEN_BYTES, Lexicon, Words
from smoothing.errors import Error
from smoothing.numerics.arrays import BOS, MARKERS, Bytes, Ids
from smoothing.numerics.kernel import kernel

NUMBER = "#"  # as in Peto (1994, 3.1)
CCNET = "ccnet"

# A model must read text as its training text was read. So when the rules change, the earlier ones
# stay, for the stores that were made with them. A record that names no rules has the first.
FIRST_RULES, RULES = 1, 2

_BOM = codecs.BOM_UTF8
_BATCH_TOKENS = 1 << 16  # held as Python strings at one time
_split_at_markers = re.compile(
    f"(?<![^{SEPARATORS}])({'|'.join(MARKERS)})(?![^{SEPARATORS}])", re.IGNORECASE | re.ASCII
).split
_replace_numeric = re.compile(f"(?<![^{SEPARATORS}])[-+−]?\\.?\\d[^{SEPARATORS}]*").sub
_imported = cache(import_module)
_IS_NUMBER = {
    FIRST_RULES: re.compile(r"[-+−]?\.?\d+(?:[.,:]\d+)*").fullmatch,
    RULES: re.compile(
        r"[-+−]?\.?\d+(?:[-‐‑–.,:/]\d+)*(?:st|nd|rd|th|(?<=0)s|er|re|ère|e|ème|\.?[ºª])?",
        re.IGNORECASE,
    ).fullmatch,
}
_FORMS: dict[str, Literal["NFC", "NFKC"]] = {"nfc": "NFC", "nfkc": "NFKC"}
_ALLOWED: dict[str, Sequence[object]] = {
    "lowercase": (True,),
    "fold_numbers": (True,),
    "normalize": (*_FORMS, CCNET),
    "sentence_per_line": (True,),
    "rules": (RULES,),
}
_FILE_KEYS = ("file", "sha256", "file_missing")


@dataclass(frozen=True)
class Tokenizer:
    """A tokenizer's name and options: all that a store must remember to read text in the same way.

    Two that differ only in their `rules` are equal, so models of any age can be combined.
    """

    name: str = "whitespace"
    lowercase: bool = False
    fold_numbers: bool = False
    normalize: str | None = None
    sentence_per_line: bool = False  # only for a tokenizer that finds sentences
    rules: int = field(default=RULES, compare=False)
    file: TokenizerFile | None = None  # only for a subword tokenizer

    @classmethod
    def recorded(cls, record: Any, where: object, look_for_file: bool = True) -> "Tokenizer":
        """The inverse of `record`. `where` names the store or the ARPA file that has the record."""
        allowed = _ALLOWED | {"name": tuple(TOKENIZERS)}
        known = isinstance(record, dict) and all(
            value in allowed.get(key, ()) for key, value in record.items() if key not in _FILE_KEYS
        )
        if not known:
            raise Error(f"{where} uses a tokenizer that this release lacks. Upgrade tallygram.")
        options = {key: value for key, value in record.items() if key not in _FILE_KEYS}
        tokenizer = cls(**{"rules": FIRST_RULES, **options})
        if not tokenizer.entry.library:
            return tokenizer
        if not (isinstance(record.get("file"), str) and isinstance(record.get("sha256"), str)):
            raise Error(f"{where} is damaged: the record of its tokenizer names no file.")
        file = TokenizerFile(record["file"], record["sha256"])
        return tokenizer.with_file(file.found_near(Path(str(where))) if look_for_file else file)

    @property
    def record(self) -> dict[str, Any]:
        """The options as a store's manifest and an ARPA file's comment keep them."""
        values = {"name": self.name} | self._options
        values |= {} if self.rules == FIRST_RULES else {"rules": self.rules}
        if not self.file:
            return values
        values |= {"file": self.file.name, "sha256": self.file.sha256}
        if self.file.content is None:
            return values | {"file_missing": True}
        record = Record(values)
        record.content = self.file.content
        return record

    @property
    def _options(self) -> dict[str, Any]:
        names = "lowercase", "fold_numbers", "normalize", "sentence_per_line"
        return {name: value for name in names if (value := getattr(self, name))}

    def __str__(self) -> str:
        """The flags that choose this tokenizer, as they are typed in a shell."""
        words = ["--tokenizer", f"{self.name}:{self.file.name}" if self.file else self.name]
        for name, value in self._options.items():
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
        return shlex.join(words)

    def with_file(self, file: TokenizerFile) -> "Tokenizer":
        return replace(self, file=file)

    @property
    def entry(self) -> Entry:
        return TOKENIZERS[self.name]

    @property
    def module(self) -> ModuleType:
        return _imported(self.entry.module)

    @property
    def encoder(self) -> subwords.Encoder:
        """The library of a subword tokenizer, which loads the file when it is first asked for."""
        assert self.file
        return subwords.encoder_of(self.name, self.file)

    @property
    def folds_lines(self) -> bool:
        """Whether a line is folded or split as a whole, so that its ends matter."""
        return bool(self.file) or self.normalize == CCNET

    @property
    def folds_words(self) -> bool:
        """Whether a model's words must be respelt with `fold` to match text that this reads."""
        return not self.file and bool(
            self.lowercase or self.fold_numbers or self.normalize or self.form
        )

    @property
    def needs_whole_lines(self) -> bool:
        return self.folds_lines or not hasattr(self.module, "split_block")

    @property
    def is_revised(self) -> bool:
        return self.rules > FIRST_RULES

    @property
    def form(self) -> Literal["NFC", "NFKC"] | None:
        return _FORMS.get(self.normalize or "") or _FORMS.get(self.entry.own_form or "")

    @property
    def finds_sentences(self) -> bool:
        return self.entry.finds_sentences and not self.sentence_per_line

    def as_old_as(self, others: Iterable["Tokenizer"]) -> "Tokenizer":
        """A copy with the earliest rules among them, under which all their words can occur."""
        group = [self, *others]
        whole = (t.file for t in group if t.file and t.file == self.file and t.file.content)
        return replace(self, rules=min(t.rules for t in group), file=next(whole, self.file))

    def keeping(self, words: Words) -> "Tokenizer":
        """A copy for a model from another toolkit. If that lists <S> as a word, it stays one."""
        return replace(self, rules=FIRST_RULES) if _has_capital_markers(words) else self

    def fold(self, token: str) -> str:
        if self.file:
            return token
        if self.normalize == CCNET:
            token = ccnet.fold(token).strip(" ") or token
        token = unicodedata.normalize(form, token) if (form := self.form) else token
        if self.fold_numbers and _IS_NUMBER[self.rules](token):
            return NUMBER
        if self.rules == FIRST_RULES:
            return token.lower() if self.lowercase else token
        if self.lowercase:
            return _lower(token)
        return token.lower() if token[:1] == "<" and token.lower() in MARKERS else token

    def fold_all(self, stream: Stream, is_normal: bool = False) -> Stream:
        """Fold every word. `is_normal` says that they are in the right Unicode form already."""
        if self.file:
            return stream
        folds = self.lowercase or self.fold_numbers or (self.folds_words and not is_normal)
        if not (folds or (self.is_revised and _has_capital_markers(stream.words))):
            return stream
        return stream.renamed(Words.of(map(self.fold, stream.words.strings())))

    def tokens(self, line: str) -> list[str]:
        """The folded tokens of one line, with </s> between any sentences that are found in it."""
        if self == PLAIN:
            return list(map(self.fold, split_tokens(line))) if "<" in line else split_tokens(line)
        text = bytearray(line.replace("\n", " ") + "\n", "utf-8", "replace")
        if self.file:
            [line, _] = _folded_lines(Splitter(self).normalized(text), self)
            return self.encoder.line_pieces(line)
        try:
            words, ids = Splitter(self)(text)
        except BadText:
            raise Error("a sentence has a token longer than the limit of 1 MiB.") from None
        return list(map(words.strings().__getitem__, ids[:-1].tolist()))

    def context_tokens(self, text: str) -> list[str]:
        """As `tokens`, for the words before another, which may begin with <s> for any tokenizer."""
        before, *rest = _split_at_markers(text, 1)
        if self.file and rest and rest[0] == MARKERS[BOS] and not before.strip(SEPARATORS):
            return [rest[0], *self.tokens(rest[1].lstrip(SEPARATORS))]
        return self.tokens(text)

    def last_cut(self, text: bytearray) -> int:
        """The last offset at which a very long line can be cut into blocks, or 0."""
        if hasattr(self.module, "last_cut"):
            return int(self.module.last_cut(text))
        return 1 + max(text.rfind(byte) for byte in SEPARATORS.encode())


PLAIN = Tokenizer()


def _lower(text: str) -> str:
    return text.lower().replace("i\u0307", "i")  # Python makes an i and a dot of the Turkish İ


def _has_capital_markers(words: Words) -> bool:
    """Whether <UNK>, <S> or </S> is among the words, as in speech transcripts and Web 1T."""
    data, offsets = words
    tags = np.flatnonzero(data.take(offsets[:-1], mode="clip") == ord("<"))
    tags = tags[offsets[tags + 1] - offsets[tags] <= len("<unk>")]
    short = map(words.word, tags.tolist())
    return any(word not in MARKERS and word.lower() in MARKERS for word in short)


class Splitter:
    """Tokenizes one text, block by block. A block ends with a line, or at a `last_cut`."""

    # A line begins with a byte-order mark where files were joined with `cat`.
    stray_mark = re.compile(b"%b(?<![^\\n]%b)" % (_BOM, _BOM))
    strips_lines = False  # white space at the ends of a line is kept from a subword tokenizer

    def __init__(
        self, tokenizer: Tokenizer, joins_lines: bool = False, joins_all: bool = False
    ) -> None:
        """`joins_lines` makes each paragraph one line, and `joins_all` joins those too."""
        self._tokenizer, self._joins_lines, self._joins_all = tokenizer, joins_lines, joins_all
        self._state, self._in_line = np.zeros(3, np.int64), False

    def __call__(self, text: bytearray, ends: Any = ()) -> Stream:
        """Lines are joined in `text` itself, but never across `ends`, where files or rows end."""
        tokenizer = self._tokenizer
        if self._joins_lines:
            data = np.frombuffer(text, np.uint8)
            self._in_line = _join_lines(data, self._in_line)
            if self._joins_all:
                data[data == LF] = ord(" ")
            data[np.asarray(ends, np.int64) - 1] = LF
        text = self.normalized(text)  # first, since it may make spaces or join letters
        if tokenizer.file:
            return self._split_into_pieces(text)
        if hasattr(tokenizer.module, "split_block"):
            stream = tokenizer.module.split_block(text, tokenizer, self._state)
        else:
            stream = _split_lines(text, tokenizer.module.tokenize)
        return tokenizer.fold_all(stream, is_normal=True)

    def normalized(self, text: bytearray) -> bytearray:
        """Apply --normalize to a block, and drop its stray byte-order marks."""
        tokenizer = self._tokenizer
        if _BOM[:1] in text and _BOM in text:
            # Spaces keep the offsets of bad bytes, but a subword tokenizer may make pieces of them.
            if tokenizer.file:
                decoded(text)
            text = bytearray(self.stray_mark.sub(b"" if tokenizer.file else b"   ", text))
        if tokenizer.normalize == CCNET:  # a block of joined lines may end in a space
            return ccnet.fold_lines(text) + b" " * text.endswith(b" ")
        if tokenizer.form and not tokenizer.entry.own_form and not text.isascii():
            return bytearray(unicodedata.normalize(tokenizer.form, decoded(text)), "utf-8")
        return text

    def _split_into_pieces(self, text: bytearray) -> Stream:
        tokenizer = self._tokenizer
        lines = _folded_lines(text, tokenizer)
        if self._joins_lines:  # then only the markers can end sentences
            return _split_lines(bytearray("\n".join(lines), "utf-8"), tokenizer.encoder.line_pieces)
        lines = [line.strip(SEPARATORS) for line in lines] if self.strips_lines else lines
        words, ids = subwords.split_lines(lines[:-1], tokenizer.encoder)
        if words.longest > MAX_TOKEN_BYTES:
            first = (ids == np.diff(words.offsets).argmax()).argmax()
            before = text.split(b"\n")[: np.count_nonzero(ids[:first] == LINE_END)]
            raise BadText(sum(map(len, before)) + len(before), too_long=True)
        return Stream(words, ids)


def _folded_lines(text: bytearray, tokenizer: Tokenizer) -> list[str]:
    """The lines as a subword tokenizer gets them, and then what follows the last line end."""
    whole = decoded(text)
    if tokenizer.fold_numbers:
        is_number = _IS_NUMBER[RULES]
        whole = _replace_numeric(lambda word: NUMBER if is_number(word[0]) else word[0], whole)
    lines = (_lower(whole) if tokenizer.lowercase else whole).split("\n")
    return [line.rstrip("\r") if line.strip(SEPARATORS) else "" for line in lines]


def _split_lines(text: bytearray, tokenize: Callable[[str], list[str]]) -> Stream:
    """Tokenize a block with a function that takes one line."""
    lexicon, ids, tokens = Lexicon(), list[Ids](), list[str]()
    offset = 0
    for line in decoded(text).split("\n"):
        for i, part in enumerate(_split_at_markers(line)):
            if part := part.strip(SEPARATORS):
                tokens += [part] if i % 2 else filter(None, tokenize(part))
        start, offset = offset, offset + len(line.encode()) + 1
        is_last = offset > len(text)  # what follows the last LF
        tokens += [] if is_last else [""]  # the id of an empty word is LINE_END
        if is_last or len(tokens) > _BATCH_TOKENS or offset - start > MAX_TOKEN_BYTES:
            if (words := Words.of(tokens)).longest > MAX_TOKEN_BYTES:
                raise BadText(start, too_long=True)
            ids.append(lexicon.add(words))
            tokens = []
    return Stream(lexicon.words, np.concatenate(ids))


@kernel
def _join_lines(text: Bytes, has_content: bool) -> bool:
    """Make each paragraph one line, by keeping only the line ends of blank lines.

    `has_content` says whether the current line has a token yet, and is returned for the next block.
    """
    for i in range(len(text)):
        if text[i] == LF:
            text[i] = ord(" ") if has_content else LF
            has_content = False
        else:
            has_content |= not IS_SEPARATOR[text[i]]
    return has_content
