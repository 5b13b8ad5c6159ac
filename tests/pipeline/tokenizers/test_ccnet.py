"""`--normalize ccnet` folds a line as CCNet does, whichever tokenizer then splits it."""

import random
import unicodedata

import pytest

import tallygram
from pipeline.running.run import Sizing
from pipeline.tokenizers import ccnet

from building import stored_ngrams, use_sizing
from subword_files import PUNCTUATION, ccnet_by_character


def folded(lines):
    return ccnet.fold_lines(bytearray("\n".join(lines) + "\n", "utf-8")).decode().split("\n")[:-1]


@pytest.mark.parametrize("copies", [1, 500], ids=["in Python", "in the kernel"])
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (" Café «N°42»—ÇA… ", 'cafe "n°00" - ca...'),
        ("a\tb\x85c\r", "abc"),
        ("\u00a0\x00 x—", " x - "),
        ("１٣²", "00²"),
        ("ΟΔΟΣ ΣΟΣ", "οδος σος"),
        ("한", "\u1112\u1161\u11ab"),
        (" \t ", ""),
    ],
)
def test_lines_that_were_folded_on_paper(line, expected, copies):
    assert folded([line] * copies) == [expected] * copies


@pytest.mark.fuzz
def test_every_character_is_folded_as_by_the_slow_way():
    assigned = (chr(code) for code in range(11, 0x20000))
    characters = [c for c in assigned if unicodedata.category(c) not in ("Cn", "Cs", "Co")]
    lines = [f"{c}A{c}" for c in characters]
    assert folded(lines) == list(map(ccnet_by_character, lines))


@pytest.mark.fuzz
@pytest.mark.parametrize("more", ["", "Σ", "\U0001d165\U0001d16d\u302e"])
def test_characters_that_depend_on_their_neighbours(more):
    rng, pool = random.Random(0), [*" \t\r\x00\x1c\u2003aZİ7é\u0301\u0323한😀" + more, *PUNCTUATION]
    lines = ["".join(rng.choices(pool, k=rng.randrange(9))) for _ in range(5000)]
    assert folded(lines) == list(map(ccnet_by_character, lines))


@pytest.mark.parametrize("tokenizer", ["whitespace", "words", "chars"])
def test_it_comes_before_any_tokenizer(tmp_path, monkeypatch, tokenizer):
    lines = ["Él PAGÓ 12—no…", "", "Dos\tTRES “sí” 한"] * 300
    (raw := tmp_path / "raw").write_text("\n".join(lines), "utf-8")
    (done := tmp_path / "done").write_text("\n".join(map(ccnet_by_character, lines)), "utf-8")
    use_sizing(monkeypatch, Sizing(5000))
    ours = tallygram.count(raw, tokenizer=tokenizer, normalize="ccnet")
    expected = tallygram.count(done, tokenizer=tokenizer)
    assert stored_ngrams(ours._store) == stored_ngrams(expected._store)
    model, plain = ours.fit(method="witten-bell"), expected.fit(method="witten-bell")
    assert model.score(lines[2]) == plain.score(ccnet_by_character(lines[2]))


def test_a_paragraph_that_is_read_in_blocks_loses_no_word(tmp_path, monkeypatch):
    (path := tmp_path / "text").write_text("Ab Cd\n" * 5000)
    use_sizing(monkeypatch, Sizing(1000))
    counted = tallygram.count(path, tokenizer="words", normalize="ccnet")
    assert counted.info()["tokens"] == 10_001


def test_lists_of_words_are_folded_too(tmp_path):
    (vocab := tmp_path / "vocab").write_text("ÉTÉ\t19\n", "utf-8")
    sentences = [["Été", "42", "x"]]
    model = tallygram.train(sentences=sentences, normalize="ccnet", vocab=vocab, method="uniform")
    assert sorted(model.vocabulary[2:]) == ["00", "ete"]
    assert not any(oov for *_, oov in model.full_scores(["ÊTE", "77"]))


def test_a_bad_byte_is_reported_with_its_line(tmp_path):
    (path := tmp_path / "bad").write_bytes("É…\n".encode() * 3000 + b"\xff\n")
    with pytest.raises(tallygram.Error, match="line 3001: byte 0xFF"):
        tallygram.count(path, normalize="ccnet", encoding="utf-8")
