"""The tokenizers by name. To add one, write a module in this folder and a line in `TOKENIZERS`.

The simplest module has one function:

    def tokenize(line: str) -> list[str]:
        return line.split(",")

It gets each line without the white space at its ends. It never sees <s>, </s> or <unk>: where a
line has these, it gets the text between them. `--normalize` is applied before it, and
`--lowercase` and `--fold-numbers` after it. Many threads may call it at once.

A fast tokenizer, such as `characters`, works on blocks of many lines, and has instead:

    def split_block(text: bytearray, tokenizer: Tokenizer, state: Counts) -> Stream

`state` is three integers that start at zero and are kept from one block of a text to the next.
A very long line is cut into blocks at white space, or where the module's `last_cut(text)` says.

A subword tokenizer is named with a file, as in `sentencepiece:FILE`. Its entry names the `library`
that it needs, and its module has:

    def load(content: bytes, name: str) -> subwords.Encoder

It gets whole lines, with any markers in them, and all the folding is applied before it.

`tallygram --help` reads the names here, so this module must not import numpy or numba.
"""

from typing import NamedTuple


class Entry(NamedTuple):
    """Where a tokenizer's code is, and what the rest of the program needs to know about it."""

    module: str  # imported when the tokenizer is first used
    finds_sentences: bool = False  # it gets paragraphs, and puts </s> between their sentences
    own_form: str | None = None  # it normalizes Unicode itself, by default to this form
    by_character: bool = False  # each character is a token, and ▁ stands for a space
    keeps_punctuation: bool = False  # punctuation stays on the words, so raw prose draws a warning
    library: str | None = None  # it is a subword tokenizer, and this package reads its file


# Stores and ARPA files record these names, so a name must never change its meaning.
TOKENIZERS = {
    "whitespace": Entry("pipeline.tokenizers.whitespace", keeps_punctuation=True),
    "words": Entry("pipeline.tokenizers.prose", finds_sentences=True, own_form="nfc"),
    "chars": Entry("pipeline.tokenizers.characters", by_character=True),
    "sentencepiece": Entry("pipeline.tokenizers.sentence_piece", library="sentencepiece"),
    "huggingface": Entry("pipeline.tokenizers.hugging_face", library="tokenizers"),
}
