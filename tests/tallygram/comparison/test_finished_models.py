import json
import re
import warnings

import fsspec
import pytest

import tallygram

from building import contents


@pytest.fixture(scope="module")
def folder(lines, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    texts = {"train": lines[:400], "more": lines[:1200], "test": lines[1200:]}
    for name, own in texts.items():
        (folder / f"{name}.txt").write_text("\n".join(own), "utf-8")
    tallygram.train(folder / "more.txt", output=folder / "big.zarr", order=2)
    tallygram.train(folder / "more.txt", output=folder / "cut.arpa", order=4, vocab_size=150)
    return folder


@pytest.fixture
def compare(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    usual = {"test": "test.txt", "output": tmp_path / "out", "force": True}
    return lambda *inputs, **options: tallygram.compare(*inputs, **usual | options)


def test_every_row_is_scored_on_the_tokens_that_all_know(compare, lines, tmp_path):
    with pytest.warns(tallygram.DataWarning, match="favours a smaller vocabulary") as caught:
        rows = compare("train.txt", methods=["katz"], models=["big.zarr", "cut.arpa", "./big.zarr"])
    models = {name: tallygram.load(name) for name in ("big.zarr", "cut.arpa")}
    models["katz"] = tallygram.train("train.txt", method="katz")
    scores = {
        name: [score for line in lines[1200:] for score in model.full_scores(line)]
        for name, model in models.items()
    }
    known = [not any(oov for *_, oov in token) for token in zip(*scores.values(), strict=True)]
    assert sorted(row["method"] for row in rows) == sorted(models)
    for row in rows:
        model, own = models[row["method"]], scores[row["method"]]
        log10 = sum(score[0] for score, is_known in zip(own, known, strict=True) if is_known)
        assert row["perplexity_without_oov"] == pytest.approx(10 ** (-log10 / sum(known)))
        alone = model.evaluate("test.txt")
        assert row["own_oov"] == alone.oov <= row["oov"] == known.count(False)
        assert row["perplexity"] == pytest.approx(alone.perplexity)
        assert (row["order"], row["vocabulary_size"]) == (model.order, len(model.vocabulary))
        assert ("model" in row) == (row["fit_seconds"] is None) == (row["method"] != "katz")
    assert len({row["own_oov"] for row in rows}) == 3
    assert any(f"the {known.count(False)} test tokens" in str(one.message) for one in caught)
    assert json.loads((tmp_path / "out" / "results.json").read_text()) == rows

    assert rows[0]["model"] == {
        "method": "kneser-ney",
        "ngrams": models["big.zarr"].info()["ngrams"],
    }
    assert contents(tmp_path / "out" / "model.zarr") == contents(models["katz"].path)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "The best method, katz, is saved" in page
    assert "The vocabularies differ" in page


def test_a_model_ties_with_its_own_method_and_without_a_warning(compare):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*vocabularies")
        first, second = compare(
            "more.txt", methods="kneser-ney", order=2, models=tallygram.load("big.zarr")
        )
    assert first["perplexity_without_oov"] == second["perplexity_without_oov"]
    assert second["interval"] == [1, 1]


def test_models_of_any_format_need_no_training_text(compare, command, tmp_path):
    model = tallygram.load("big.zarr")
    model.save(binary := tmp_path / "<b>.bin", format="kenlm")
    model.save(url := "memory://finished/big.arpa.gz")
    models = f"--model big.zarr --model '{binary}' --model {url}"
    try:
        shown = command(f"compare --test test.txt {models} -o {tmp_path}/out")
    finally:
        fsspec.filesystem("memory").rm("/finished", recursive=True)
    expected = model.evaluate("test.txt").perplexity_without_oov
    for name in ("big.zarr", binary, url):
        assert re.search(rf"(?m)^{re.escape(str(name))} +{expected:.2f} ", shown)
    assert "model.zarr" not in shown
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "report.html",
        "results.json",
    ]
    assert "<b>.bin" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert len(compare(models="big.zarr")) == 1  # --force knows such a folder as its own


def test_the_texts_are_read_as_the_models_read_theirs(compare, lines, tmp_path):
    (upper := tmp_path / "upper.txt").write_text("\n".join(lines[1200:]).upper(), "utf-8")
    lower = tallygram.train("more.txt", lowercase=True, output=tmp_path / "lower")
    lower.save(binary := tmp_path / "lower.bin", format="kenlm")  # it records no options
    rows = compare("more.txt", methods="kneser-ney", models=[lower, binary], test=upper)
    expected = lower.evaluate(upper).perplexity_without_oov
    assert [row["perplexity_without_oov"] for row in rows] == pytest.approx([expected] * 3)

    with pytest.raises(
        tallygram.Error, match=r"--lowercase, and big\.zarr with .* cannot be compared"
    ):
        compare(models=[lower, "big.zarr"])
    assert len(compare(models=[lower, "big.zarr"], lowercase=True)) == 2
    corpus = tallygram.ingest("train.txt", tokenizer="chars", output=tmp_path / "corpus")
    with pytest.raises(tallygram.Error, match="corpus with --tokenizer chars"):
        compare(corpus, models="big.zarr")


@pytest.mark.slow
def test_the_curves_are_of_the_fitted_methods_and_on_the_same_tokens(compare, client):
    curves = {"learning_curve": True, "size_curve": True, "client": client}
    rows = {
        r["method"]: r for r in compare("more.txt", methods="katz", models="cut.arpa", **curves)
    }
    katz, key = rows["katz"], "perplexity_without_oov"
    assert katz["oov"] > katz["own_oov"]
    assert katz["learning_curve"][-1][key] == katz[key] == pytest.approx(katz["size_curve"][0][key])
    assert not rows["cut.arpa"].keys() & {"learning_curve", "size_curve"}


def test_what_cannot_be_ranked_is_refused(compare, tmp_path):
    for options, message in [
        ({"test": None}, "--model needs --test"),
        ({"test": None, "inputs": "train.txt", "folds": 3}, "--model needs --test"),
        ({"methods": ["katz"]}, "--method is for the methods that are fitted"),
        ({"learning_curve": True}, "--learning-curve is for the methods"),
        ({"models": [3]}, "takes paths"),
        ({"models": "absent.arpa"}, "absent.arpa"),
        ({"models": "train.txt"}, "train.txt"),
        ({"models": ["big.zarr", tallygram.train(sentences=["x y"])]}, "no word of the test text"),
    ]:
        with pytest.raises(tallygram.Error, match=message):
            compare(**{"models": "big.zarr"} | options)
    assert not list(tmp_path.iterdir())
    compare("train.txt", methods="witten-bell")
    with pytest.raises(tallygram.Error, match="would replace the input"):
        compare(models=tmp_path / "out" / "model.zarr")
    with pytest.warns(tallygram.DataWarning, match="big.zarr was trained on the test text"):
        compare(models="big.zarr", test="more.txt")


def test_a_model_that_is_named_like_a_method_is_told_apart(compare, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tallygram.load(folder / "big.zarr").save("witten-bell")
    rows = compare(
        folder / "train.txt", test=folder / "test.txt", methods="witten-bell", models="witten-bell"
    )
    assert [row["method"] for row in rows] == ["./witten-bell", "witten-bell"]
