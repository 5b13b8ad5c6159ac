import json
import re

import numpy as np
import pytest

import tallygram
from smoothing.registry import METHODS
from tallygram.comparison.trials import in_fold

from building import contents


def test_results_are_those_of_training_and_evaluating_each_method(lines, tmp_path):
    (test := tmp_path / "<script>.txt").write_text("\n".join(lines[1200:]), "utf-8")
    rows = tallygram.compare(sentences=lines[:1200], test=test, order=2, output=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "results.json").read_text()) == rows
    only_named = {"mle", "uniform", "dirichlet-mixture", "enhanced-katz", "clustered-kneser-ney"}
    tried = set(METHODS) - only_named
    assert {row["method"] for row in rows} == tried
    perplexities = [row["perplexity_without_oov"] for row in rows]
    assert perplexities == sorted(perplexities)
    for row, perplexity in zip(rows, perplexities, strict=True):
        model = tallygram.train(sentences=lines[:1200], order=2, method=row["method"])
        expected = model.evaluate(test).to_json()
        assert {key: row[key] for key in expected} == pytest.approx(expected)
        low, high = row["interval"]
        assert low <= perplexity / perplexities[0] <= high < low * 1.3
    assert rows[0]["interval"] == [1, 1]
    assert tallygram.load(tmp_path / "out" / "model.zarr").method == rows[0]["method"]

    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(f"<h2>{name}</h2>" in page for name in tried)
    assert re.search("Left out, unless named with --method: .*mle", page)
    assert re.search(r"Parameters: variance = \d", page)
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_without_a_test_text_a_tenth_is_held_out_and_the_winner_sees_it_all(lines, text, tmp_path):
    [best, *_] = tallygram.compare(text, output=tmp_path / "out")
    held_out = [line for i, line in enumerate(lines) if i // 15 % 10 == 9]
    retained = [line for i, line in enumerate(lines) if i // 15 % 10 != 9]
    expected = tallygram.train(sentences=retained, method=best["method"]).evaluate(
        sentences=held_out
    )
    assert best["perplexity"] == pytest.approx(expected.perplexity)
    whole = tallygram.train(text, method=best["method"])
    assert contents(tmp_path / "out" / "model.zarr") == contents(whole.path)


@pytest.mark.parametrize("folds", [2, 7, 10, 100])
def test_each_sentence_is_in_one_fold_and_no_fold_is_empty(folds):
    for size in range(folds, 250):
        member = np.array([in_fold(np.arange(size), size, folds, fold) for fold in range(folds)])
        assert member.any(axis=1).all()
        assert (member.sum(axis=0) == 1).all()


def test_cross_validation_pools_the_folds(lines, tmp_path):
    rows = tallygram.compare(
        sentences=lines, folds=4, methods=["katz", "mle"], output=tmp_path / "o"
    )
    parts = [
        [[s for i, s in enumerate(lines) if (i // 15 % 4 == k) == held] for held in (0, 1)]
        for k in range(4)
    ]
    results = [tallygram.train(sentences=a, method="katz").evaluate(sentences=b) for a, b in parts]
    assert [fold["perplexity"] for fold in rows[0]["folds"]] == pytest.approx(
        [r.perplexity for r in results]
    )
    assert rows[0]["log10_probability"] == pytest.approx(sum(r.log10_probability for r in results))
    assert rows[0]["sentences"] == len(lines)
    assert (rows[1]["perplexity"], rows[1]["interval"]) == (None, [None, None])
    assert tallygram.info(tmp_path / "o" / "model.zarr")["sentences"] == len(lines)


def test_the_learning_curve_keeps_the_vocabulary_and_ends_at_the_result(lines, tmp_path):
    (test := tmp_path / "test").write_text("\n".join(lines[1280:]), "utf-8")
    options = {"test": test, "methods": ["kneser-ney", "add"], "learning_curve": True}
    [best, _] = tallygram.compare(sentences=lines[:1280], output=tmp_path / "o", **options)
    curve = [point["perplexity"] for point in best["learning_curve"]]
    assert curve == sorted(curve, reverse=True)
    assert (len(curve), curve[-1]) == (6, best["perplexity"])
    vocabulary = tallygram.load(tmp_path / "o" / "model.zarr").vocabulary
    (tmp_path / "vocab").write_text("\n".join(vocabulary), "utf-8")
    half = [line for i, line in enumerate(lines[:1280]) if i // 10 % 2 == 0]
    model = tallygram.train(sentences=half, vocab=tmp_path / "vocab")
    assert curve[-2] == pytest.approx(model.evaluate(test).perplexity)
    assert (tmp_path / "o" / "figures" / "perplexity-by-training-size.svg").exists()


@pytest.mark.parametrize("methods", [["mle"], ["mle", "uniform"]])
def test_infinite_perplexities_on_two_sentences_still_give_a_report(tmp_path, methods):
    options = {"folds": 2, "learning_curve": True, "methods": methods}
    rows = tallygram.compare(sentences=["a b", "b a"], output=tmp_path / "o", **options)
    assert [row["method"] for row in rows] == methods[::-1]
    assert "nan" not in (tmp_path / "o" / "report.html").read_text("utf-8").split("<img")[0]


def test_folds_need_sentences_and_no_test_text(text, tmp_path):
    with pytest.raises(tallygram.UsageError, match="not both"):
        tallygram.compare(text, test=text, folds=3, output=tmp_path / "o")
    with pytest.raises(tallygram.Error, match="too few for 3 folds"):
        tallygram.compare(sentences=["a", "b"], folds=3, output=tmp_path / "o")


@pytest.mark.parametrize("order", [1, 2, 3])
def test_two_sentences_are_enough(tmp_path, order):
    tallygram.compare(sentences=["a", "b"], order=order, output=tmp_path / "out")
    assert "Fallback:" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_force_replaces_a_report_but_not_a_users_file_in_it(text, tmp_path):
    arguments = {"output": tmp_path / "out", "methods": ["dirichlet"], "force": True}
    tallygram.compare(text, **arguments)
    with pytest.warns(tallygram.DataWarning, match="also training text"):
        tallygram.compare(text, test=text, **arguments)
    for name in ("notes.txt", "figures/mine.svg", "model.zarr/ngrams/notes.txt"):
        (tmp_path / "out" / name).write_text("mine")
        with pytest.raises(tallygram.Error, match="did not write"):
            tallygram.compare(text, **arguments)
        (tmp_path / "out" / name).unlink()


def test_earlier_outputs_in_an_input_folder_are_not_text(text, model, tmp_path):
    tallygram.compare(text, output=tmp_path / "out", methods=["dirichlet"])
    model.save(tmp_path / "m.arpa")
    model.save(tmp_path / "m.zarr")
    with pytest.warns(tallygram.DataWarning, match="passed over") as caught:
        assert tallygram.train(tmp_path).vocabulary == model.vocabulary
    assert sum("passed over" in str(warning.message) for warning in caught) == 3


def test_a_profile_names_the_method_and_a_few_sentences_are_no_test(lines, tmp_path):
    (profile := tmp_path / "profile.toml").write_text('method = "dirichlet"')
    with pytest.warns(tallygram.DataWarning, match="too small to trust"):
        rows = tallygram.compare(sentences=lines[:50], output=tmp_path / "out", config=profile)
    assert [row["method"] for row in rows] == ["dirichlet"]


def test_the_first_number_of_each_row_is_the_one_that_ranks(lines, text, tmp_path, command):
    (test := tmp_path / "test").write_text("\n".join(f"{line} new" for line in lines[:99]), "utf-8")
    methods = "--method katz --method kneser-ney --method add"
    shown = command(f"compare {text} --test {test} --order 2 {methods} -o {tmp_path}/out")
    rows = json.loads((tmp_path / "out" / "results.json").read_text())
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for table in (shown, re.sub("<[^>]*>", " ", page)):
        assert re.search(r"Method\s+Perplexity without OOV\s", table)
        for row in rows:
            assert re.search(rf"{row['method']}\s+{row['perplexity_without_oov']:.2f}\s", table)
            assert f"{row['perplexity']:.2f}" in table
