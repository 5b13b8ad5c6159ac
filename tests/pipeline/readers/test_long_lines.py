"""A line of many shards gives what it would give in one."""

import io
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tallygram
from pipeline.readers.formats import plain
from pipeline.running import run
from smoothing.statistics.tags import BLOCK_RUN
from tallygram.cli.scoring import print_scores

from building import contents, stored_ngrams, use_sizing


@pytest.fixture
def long(lines, tmp_path):
    words = " ".join(lines * 4).split(" ")
    first, second = " ".join(words[: 2 * BLOCK_RUN]), " ".join(words)
    path = tmp_path / "long.txt"
    path.write_text(f"a b\n{first} </s> {second}{' ' * 30_000}\n\nc\n{first}", "utf-8")
    return path


@pytest.fixture
def cut(monkeypatch):
    def cut():
        use_sizing(monkeypatch, run.Sizing(11_000))
        monkeypatch.setattr(plain, "MAX_TOKEN_BYTES", 1000)

    return cut


def test_counts_tags_and_corpora_are_the_same(long, cut, tmp_path):
    whole = tallygram.count(long, order=4)
    cut()
    corpus = tallygram.ingest(long, output=tmp_path / "corpus")
    assert tallygram.info(corpus, verify=True)["sentences"] == 5
    assert any(
        True in pq.read_table(file).to_pydict().get("continues", []) for file in corpus.glob("p*")
    )
    expected = stored_ngrams(whole._store)
    for source in (long, corpus):
        assert stored_ngrams(tallygram.count(source, order=4)._store) == expected
    assert whole._store.unigrams.by_block.any(axis=0).all()


def test_scores_are_the_same(long, cut, model, capsys, monkeypatch):
    def scores(name):
        print_scores(str(model.path), [name], False, False, {})
        return list(map(float, capsys.readouterr().out.split()))

    expected, by_line = vars(model.evaluate(long)), scores(str(long))
    cut()
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(long.read_bytes())))
    )
    assert vars(model.evaluate(long)) == pytest.approx(expected)
    assert len(by_line) == 5
    assert scores(str(long)) == pytest.approx(by_line)
    assert scores("-") == pytest.approx(by_line)


def test_holding_out_is_the_same(long, cut, tmp_path):
    def perplexity(name):
        return tallygram.compare(long, output=tmp_path / name, methods=["katz"], folds=2)[0][
            "perplexity"
        ]

    expected = perplexity("whole")
    cut()
    assert perplexity("cut") == pytest.approx(expected)


def test_characters_need_no_space_to_be_cut_at(cut, tmp_path):
    letters = np.random.default_rng(0).choice(["A", "猫", "e\u0301", "<unk>"], 30_000)
    (path := tmp_path / "genome").write_text("".join(letters), "utf-8")
    options = {"tokenizer": "chars", "normalize": "nfc"}
    whole = tallygram.train(path, **options)
    cut()
    assert contents(tallygram.train(path, **options).path) == contents(whole.path)
    assert set(whole.vocabulary) == {"</s>", "<unk>", "A", "猫", "é"}


def test_a_row_group_larger_than_a_task_is_read_in_parts(model, lines, cut, tmp_path):
    pq.write_table(pa.table({"text": lines}), path := tmp_path / "one.parquet")
    cut()
    assert contents(tallygram.train(path).path) == contents(model.path)
    assert (
        pq.read_metadata(
            tallygram.ingest(path, output=tmp_path / "c") / "part-000000.parquet"
        ).num_row_groups
        > 3
    )
