"""A new tokenizer takes one module and one line in the table. This module is such a tokenizer."""

import subprocess
import sys

import pytest

import tallygram
from pipeline.readers.formats import plain
from pipeline.running.run import Sizing
from pipeline.tokenizers.registry import TOKENIZERS, Entry
from tallygram.settings.options import describe

from building import stored_ngrams, use_sizing


def tokenize(line):
    return line.split("+")


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    monkeypatch.setitem(TOKENIZERS, "toy", Entry(__name__))


@pytest.fixture
def sums(text, tmp_path):
    path = tmp_path / "sums.txt"
    path.write_bytes(text.read_bytes().replace(b" ", b"+").replace(b"\n", b"\r\n"))
    return path


@pytest.mark.parametrize("name", ["model", "model.arpa"])
def test_a_saved_model_reads_text_as_it_was_trained(text, sums, lines, tmp_path, command, name):
    expected = tallygram.train(text)
    command(f"train {sums} --tokenizer toy -o {tmp_path / name}")
    model = tallygram.load(tmp_path / name)
    assert model.tokenize("a b+c") == ["a b", "c"]
    scores = [expected.score(line) for line in lines[:20]]
    assert [model.score(line.replace(" ", "+")) for line in lines[:20]] == pytest.approx(scores)
    printed = command(f"score {tmp_path / name} {sums}").split()[:20]
    assert list(map(float, printed)) == pytest.approx(scores, abs=1e-4)
    assert model.evaluate(sums).perplexity == pytest.approx(expected.evaluate(text).perplexity)


def test_a_corpus_records_it(text, sums, tmp_path, monkeypatch):
    corpus = tallygram.ingest(sums, output=tmp_path / "corpus", tokenizer="toy")
    assert tallygram.info(corpus)["tokenizer"]["name"] == "toy"
    counted, expected = tallygram.count(corpus), tallygram.count(text)
    assert stored_ngrams(counted._store) == stored_ngrams(expected._store)
    monkeypatch.delitem(TOKENIZERS, "toy")
    with pytest.raises(tallygram.Error, match="a tokenizer that this release lacks"):
        tallygram.count(corpus)


def test_markers_and_folding_are_handled_for_it():
    model = tallygram.train(sentences=["a+b"], tokenizer="toy", lowercase=True, method="uniform")
    assert model.tokenize("<s> A++b </S> c <unk>") == ["<s>", "a", "b", "</s>", "c", "<unk>"]


def test_it_gets_a_long_line_whole(tmp_path, monkeypatch):
    (path := tmp_path / "long.txt").write_text("a b+" * 20_000)
    use_sizing(monkeypatch, Sizing(11_000))
    monkeypatch.setattr(plain, "MAX_TOKEN_BYTES", 1000)
    counted = tallygram.count(path, tokenizer="toy")
    assert counted._store.words.strings()[3:] == ["a b"]


@pytest.mark.parametrize(
    ("line", "message"),
    [(b"\xc3\xa9\xff", "byte 0xFF"), (b"x" * (2 << 20), "a token is longer")],
    ids=["not UTF-8", "too long"],
)
def test_bad_text_is_reported_with_its_line(tmp_path, line, message):
    (path := tmp_path / "bad.txt").write_bytes("é+b\n".encode() + line + b"\nc\n")
    with pytest.raises(tallygram.Error, match=f"line 2: {message}"):
        tallygram.count(path, tokenizer="toy", encoding="utf-8")


def test_help_and_errors_name_it(text):
    assert "or toy" in describe("tokenizer")
    with pytest.raises(tallygram.UsageError, match="Did you mean 'toy'"):
        tallygram.count(text, tokenizer="toys")


def test_the_table_loads_without_numpy():
    code = "import sys, pipeline.tokenizers.registry; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
