"""What goes wrong for users of other toolkits, a test for each kind.

Other files have more: small and repetitive text in test_every_method, ARPA dialects in
test_arpa_reading, counts in test_count_files, and disk and memory in test_budget.
"""

import math
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import tallygram

import arpa_reference
from building import contents


def test_unseen_words_leave_the_perplexity_finite():
    result = tallygram.train(sentences=["a b"]).evaluate(sentences=["c d"])
    assert (math.isfinite(result.perplexity), result.oov) == (True, 2)
    mle = tallygram.train(sentences=["a b"], method="mle")
    assert mle.evaluate(sentences=["c d"]).zero_probability_tokens == 2


def test_markers_in_the_text_are_boundaries_and_the_unknown_word_is_learnt():
    marked, plain = (tallygram.train(sentences=[s, "a <unk>"]) for s in ("<s> a b </s>", "a b"))
    assert contents(marked.path) == contents(plain.path)
    assert marked.probability("new", ["a"]) == pytest.approx(marked.probability("b", ["a"]))


@pytest.mark.parametrize("options", [{}, {"prune": 99}, {"vocab_size": 5}, {"order": 1}])
def test_an_export_has_what_a_decoder_needs(text, tmp_path, options):
    model = tallygram.train(text, output=tmp_path / "m.arpa", **options)
    entries = arpa_reference.read_arpa(tmp_path / "m.arpa")
    written = (tmp_path / "m.arpa").read_text("utf-8")
    assert {("<s>",), ("</s>",), ("<unk>",)} <= set(entries)
    for order in range(1, model.order + 1):
        assert f"ngram {order}={sum(len(ngram) == order for ngram in entries)}\n" in written
    arpa_reference.assert_normalized(tallygram.load(tmp_path / "m.arpa"), model.vocabulary[2:5])


def test_a_model_is_not_taken_for_text_nor_text_for_a_model(model, text, tmp_path):
    model.save(tmp_path / "m.arpa.gz")
    for given, what in [(tmp_path / "m.arpa.gz", "ARPA format"), (model.path, "tallygram model")]:
        with pytest.raises(tallygram.Error, match=f"{what}, not text"):
            tallygram.train(given)
    with pytest.raises(tallygram.Error, match="is a plain file, not a tallygram model"):
        tallygram.load(text)


def test_a_character_12_gram_trains_exports_and_reloads(text, lines, tmp_path):
    model = tallygram.train(text, tokenizer="chars", order=12, output=tmp_path / "m.arpa")
    loaded = tallygram.load(tmp_path / "m.arpa")
    assert loaded.score_many(lines) == pytest.approx(model.score_many(lines), abs=1e-4)
    assert max(length for _, length, _ in loaded.full_scores(max(lines, key=len))) == 12


@pytest.mark.slow
def test_a_tuned_mixture_beats_both_its_parts(data, tmp_path):
    wiki, books = data("wikitext-2", "valid"), data("books", "test")
    shared = tallygram.train([*wiki, *books], order=1, vocab_size=8000).vocabulary
    (tmp_path / "vocab").write_text("\n".join(shared), "utf-8")
    paths = [tmp_path / "general.arpa", tmp_path / "domain.arpa"]
    parts = [
        tallygram.train(t, vocab=tmp_path / "vocab", output=p)
        for t, p in zip((books, wiki), paths, strict=True)
    ]
    mixed = tallygram.mix(paths, tune=(domain := data("wikitext-2", "test")))
    assert mixed.evaluate(domain).perplexity < 0.95 * min(
        p.evaluate(domain).perplexity for p in parts
    )
    arpa_reference.assert_normalized(mixed, ["the", "of", "said"])


@pytest.mark.slow
def test_pruning_gives_what_lmplz_gives(data, tmp_path):
    """The figures are those of `lmplz -o 3 --prune 0 1 1` and `query`, with <unk> renamed."""
    for name in ("train", "test"):
        corpus = tallygram.ingest(data("wikitext-2", name), output=tmp_path / name)
        rows = pq.read_table(corpus)["tokens"].to_pylist()
        renamed = "".join(" ".join(row).replace("<unk>", "UNK#") + "\n" for row in rows)
        (tmp_path / f"{name}.txt").write_text(renamed, "utf-8")
    model = tallygram.train(tmp_path / "train.txt", prune="0,1,1")
    assert model.info()["ngrams"] == [33_280, 205_743, 201_431]
    assert model.evaluate(tmp_path / "test.txt").perplexity == pytest.approx(254.01417, rel=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak as Linux reports it")
def test_a_corpus_of_one_line_trains_within_the_budget(lines, tmp_path):
    part = (" ".join(lines) + " ").encode()
    (tmp_path / "text8").write_bytes(part * (100_000_000 // len(part)))
    script = """
import re, tallygram
model = tallygram.train("text8", method="deleted-interpolation", memory="500MB", order=2)
assert model.info()["sentences"] == 1
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) < 500e6 / 1024
