import json
import re

import numpy as np
import pytest

import tallygram
from smoothing.registry import METHODS
from tallygram.comparison import is_held_out

from building import contents


def test_results_are_those_of_training_and_evaluating_each_method(lines, tmp_path):
    (test := tmp_path / "<script>.txt").write_text("\n".join(lines[1200:]), "utf-8")
    rows = tallygram.compare(sentences=lines[:1200], test=test, order=2, output=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "results.json").read_text()) == rows
    assert {row["method"] for row in rows} == set(METHODS)
    perplexities = [row["perplexity_without_oov"] for row in rows]
    assert perplexities == sorted(perplexities)
    for row, perplexity in zip(rows, perplexities, strict=True):
        model = tallygram.train(sentences=lines[:1200], order=2, method=row["method"])
        expected = model.evaluate(test).to_json()
        assert {key: row[key] for key in expected} == pytest.approx(expected)
        low, high = row["interval"]
        assert low <= perplexity / perplexities[0] <= high < low + 0.1
    assert rows[0]["interval"] == [1, 1]
    assert tallygram.load(tmp_path / "out" / "model.zarr").method == rows[0]["method"]

    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(f"<h2>{name}</h2>" in page for name in METHODS)
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * len(METHODS)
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


def test_some_but_not_all_of_any_text_is_held_out():
    for sentences in range(2, 250):
        assert 0 < is_held_out(np.arange(sentences), sentences).sum() <= sentences / 2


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
