import bz2
import gzip
import lzma

import numpy as np
import pyarrow as pa
import pytest

import tallygram
from pipeline.model_files.arpa import writer
from smoothing.registry import METHODS

BACKOFF_METHODS = [name for name, method in METHODS.items() if method.is_backoff and name != "mle"]


def assert_kenlm_agrees(kenlm, model, path, sentences):
    model.save(path, force=True)
    config = kenlm.Config()
    config.show_progress = False
    theirs = kenlm.Model(str(path), config)
    for ends in ({}, {"bos": False, "eos": False}):
        ours = [score for s in sentences for score in model.full_scores(s, **ends)]
        expected = [score for s in sentences for score in theirs.full_scores(s, **ends)]
        np.testing.assert_allclose(ours, expected, atol=1e-4, rtol=0)
    assert model.perplexity(sentences[0]) == pytest.approx(
        theirs.perplexity(sentences[0]), rel=1e-4
    )


@pytest.mark.parametrize("method", BACKOFF_METHODS)
def test_kenlm_scores_each_token_as_we_do(kenlm, lines, tmp_path, method):
    statistics = tallygram.count(sentences=lines[:1200], order=6)
    for order in (2, 3, 6):
        tests = [*lines[1100:], "", "never w1 <unk> w2"]
        assert_kenlm_agrees(kenlm, statistics.fit(method, order=order), tmp_path / "m.arpa", tests)


def test_kenlm_takes_orders_that_hold_nothing(kenlm, tmp_path):
    model = tallygram.train(sentences=["a"], order=5)
    assert_kenlm_agrees(kenlm, model, tmp_path / "m.arpa", ["a", "a a b"])


@pytest.mark.slow
def test_kenlm_agrees_on_wikitext(kenlm, wikitext, data, tmp_path):
    with pa.input_stream(data("wikitext-2", "test")[0]) as stream:
        sentences = [line for line in stream.read().decode().split("\n") if line.strip()]
    assert_kenlm_agrees(kenlm, wikitext.fit(order=5), tmp_path / "m.arpa", sentences)


def test_the_header_counts_the_entries_and_all_markers_are_there(model, tmp_path):
    model.save(tmp_path / "m.lm")
    header, *sections, end = (tmp_path / "m.lm").read_text("utf-8").split("\n\n")
    entries = [section.split("\n")[1:] for section in sections]
    assert header.split("\n")[1:] == [f"ngram {n}={len(e)}" for n, e in enumerate(entries, 1)]
    assert [entry.split("\t")[1] for entry in entries[0][:3]] == ["<s>", "</s>", "<unk>"]
    assert end == "\\end\\\n"


@pytest.mark.parametrize(
    ("suffix", "open_"),
    [("", open), (".gz", gzip.open), (".bz2", bz2.open), (".xz", lzma.open), (".zst", None)],
)
def test_parts_and_compression_change_nothing(model, tmp_path, monkeypatch, suffix, open_):
    model.save(tmp_path / "whole.arpa")
    monkeypatch.setattr(writer, "NGRAMS_PER_TASK", 97)
    model.save(path := tmp_path / f"parts.arpa{suffix}")
    with open_(path, "rb") if open_ else pa.input_stream(path) as file:
        assert file.read() == (tmp_path / "whole.arpa").read_bytes()


def test_very_long_words_are_written_whole(tmp_path):
    words = [letter * 50_000 for letter in "abc"]
    tallygram.train(sentences=[words, words[::-1]], output=tmp_path / "m.arpa")
    assert f"\t{' '.join(words)}\n" in (tmp_path / "m.arpa").read_text()


def test_a_token_with_a_space_is_refused(tmp_path):
    with pytest.raises(tallygram.Error, match="'New York'"):
        tallygram.train(sentences=[["New York"]]).save(tmp_path / "m.arpa")


def test_zero_probability_is_written_as_minus_99(kenlm, tmp_path):
    tallygram.train(sentences=["a b"], order=2, method="mle", output=tmp_path / "m.arpa")
    assert "-99.000000\t<unk>" in (tmp_path / "m.arpa").read_text()
    assert kenlm.Model(str(tmp_path / "m.arpa")).score("a b") == 0
