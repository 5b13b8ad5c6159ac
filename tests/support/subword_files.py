"""Tiny subword tokenizers, and their libraries' own answers."""

import io
import json
import unicodedata
from collections import Counter
from itertools import pairwise

import sentencepiece
import tokenizers

PUNCTUATION = {"—": " - ", "…": "...", "．": ". "} | dict(
    zip(
        "，。、„”“«»」「《》´∶：？！（）；–～’━\u3008\u3009【】％►",
        ',.,"""""""""\'::?!();-~\'-<>[]%-',
        strict=True,
    )
)


def ccnet_by_character(line):
    """CCNet's folding, in the slow and obvious way."""
    line = unicodedata.normalize("NFD", line.strip().lower())
    line = ["0" if c.isdecimal() else c for c in line if unicodedata.category(c) != "Mn"]
    return "".join(PUNCTUATION.get(c, c) for c in line if not (c < " " or "\x7f" <= c < "\xa0"))


def sentencepiece_file(lines, **options):
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_writer=(file := io.BytesIO()),
        **{"vocab_size": 120, "hard_vocab_limit": False, "num_threads": 1, "minloglevel": 2}
        | options,
    )
    return file.getvalue()


def sentencepiece_splitter(content):
    return sentencepiece.SentencePieceProcessor(model_proto=content).encode_as_pieces


def bpe_description(lines, merges=40):
    """A byte-level BPE, like GPT-2's. The library has no trainer since its release 1.0."""
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    others = [byte for byte in range(256) if byte not in printable]
    letter = {b: chr(b) for b in printable} | {b: chr(256 + i) for i, b in enumerate(others)}
    words = Counter(" " + word for line in lines for word in line.split() if word.isascii())
    spelt, learnt = {word: " ".join(map(letter.get, word.encode())) for word in words}, []
    for _ in range(merges):
        pairs = Counter()
        for word, count in words.items():
            for pair in pairwise(spelt[word].split()):
                pairs[pair] += count
        learnt.append(" ".join(best := max(pairs, key=pairs.get)))
        for word, old in spelt.items():
            spelt[word] = f" {old} ".replace(f" {learnt[-1]} ", f" {''.join(best)} ").strip()
    pieces = dict.fromkeys(["<s>", *letter.values(), *(pair.replace(" ", "") for pair in learnt)])
    flags = dict.fromkeys(["single_word", "lstrip", "rstrip", "normalized"], False)
    level = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    return {
        "version": "1.0",
        "added_tokens": [{"id": 0, "content": "<s>", "special": True, **flags}],
        "decoder": level,
        "pre_tokenizer": level | {"use_regex": False},
        "model": {"type": "BPE", "vocab": {p: i for i, p in enumerate(pieces)}, "merges": learnt},
    }


def huggingface_splitter(description):
    tokenizer = tokenizers.Tokenizer.from_str(json.dumps(description))
    if hasattr(tokenizer, "compile"):
        return tokenizer.compile().tokenize
    return lambda line: tokenizer.encode(line).tokens
