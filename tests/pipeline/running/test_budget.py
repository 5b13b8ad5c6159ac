import re
import shutil
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

import tallygram
from pipeline.running import needs
from smoothing.registry import METHODS

from building import contents


def test_a_budget_too_small_is_refused_with_one_that_works(text, model):
    memory = "100MB"
    for _ in range(3):
        try:
            small = tallygram.train(text, memory=memory)
            break
        except tallygram.Error as error:
            [memory] = re.findall(r"needs at least (\d+MB)", str(error))
    assert memory != "100MB"
    assert contents(small.path) == contents(model.path)


def test_the_budget_splits_a_word_that_is_every_second_token(lines, monkeypatch):
    sentences = [line.replace(" ", " , ") for line in lines]
    whole = tallygram.count(sentences=sentences, order=4)
    monkeypatch.setattr(needs, "bytes_a_token", lambda _: 600_000)  # as if the corpus were larger
    split = tallygram.count(sentences=sentences, order=4, memory="550MB")
    partitions = split._store.partitions
    assert max(len(p.trunks) for p in partitions) == 2
    assert max(size[2] for p in partitions if not p.place.is_trunk for size in p.sizes) <= 1000
    assert tallygram.info(split.path, verify=True)["ngrams"] == whole.info()["ngrams"]
    for order in (2, 3, 4):
        ours, theirs = (statistics.fit(order=order) for statistics in (split, whole))
        assert contents(ours.path) == contents(theirs.path)


@pytest.mark.parametrize("method", ["backoff-add", "loglinear", "enhanced-kneser-ney"])
def test_splitting_does_not_change_what_a_tuning_text_gives(lines, text, monkeypatch, method):
    whole = tallygram.train(sentences=lines[:900], method=method, tune=text)
    monkeypatch.setattr(needs, "bytes_a_token", lambda _: 1_000_000)
    split = tallygram.train(sentences=lines[:900], method=method, tune=text, memory="550MB")
    assert split.score_many(lines) == pytest.approx(whole.score_many(lines), abs=1e-5)


def test_a_disk_that_is_too_small_is_found_before_the_work(text, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(tallygram.Error, match=r"(?s)needs at least.*--work-dir"):
        tallygram.train(text, output=tmp_path / "m")
    assert list(tmp_path.iterdir()) == [text]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=200_000))
    with pytest.warns(tallygram.DataWarning, match="may need about"):
        tallygram.train(text)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_the_prediction_covers_the_peak_where_no_ngram_repeats(name):
    method, tokens = METHODS[name](), 40_000
    order = min(3, method.orders[-1])
    ids = np.random.default_rng(0).integers(500, size=(tokens // 100, 99))
    sentences = [" ".join(map(str, row)) for row in ids]
    options = {"method": name, "order": order, "workers": 1}
    tallygram.train(sentences=sentences[:20], **options)  # imports and compiles
    tracemalloc.start()
    try:
        model = tallygram.train(sentences=sentences, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    predicted = tokens * needs.bytes_a_token(order) + needs.vocabulary(model._store.words, 6, 1)
    assert peak < predicted + method.memory(model.info()["ngrams"], tokens) + 8e6
