import json

import pyarrow.parquet as pq
import pytest

import tallygram
from tallygram.cli.scoring import print_scores

from samples import chunks_of

MODELS = {
    "plain": {"order": 4},
    "unigrams": {"order": 1},
    "spelt": {"order": 3, "spelling_model": 2},
    "church-gale": {"order": 2, "method": "enhanced-good-turing"},
}


@pytest.mark.parametrize("kind", MODELS)
def test_lines_without_markers_are_scored_as_score_does(text, lines, tmp_path, capsys, kind):
    model, first = tallygram.train(text, **MODELS[kind]), lines[0]
    given = [*lines[:150], "unheard of", f"<s> {first}", f"{first} </s>", f"x </s> {first}", "x"]
    (path := tmp_path / "lines").write_text("\n".join([*given, "", ""]), "utf-8")
    (rows := tmp_path / "rows.json").write_text(json.dumps(given))
    for bos, eos in [(False, True), (True, False), (False, False)]:
        options = {"no_bos": not bos, "no_eos": not eos}
        expected = [model.score(line, bos, eos) for line in [*given, ""]]
        print_scores(str(model.path), [str(path)], False, False, options)
        printed = list(map(float, capsys.readouterr().out.split()))
        assert printed == pytest.approx(expected, abs=1e-4)
        result = model.evaluate(path, **options)
        assert result == model.evaluate(sentences=given, **options)
        assert result.log10_probability == pytest.approx(sum(expected[:-1]))
        assert result.tokens == sum(len([*model.full_scores(line, bos, eos)]) for line in given)
        assert result.sentences == len(given) + 1
        model.score_documents(rows, output=tmp_path / "out", force=True, **options)
        scored = pq.read_table(tmp_path / "out")["log10_probability"].to_pylist()
        assert scored == pytest.approx(expected[:-1], abs=1e-4)


def test_an_enormous_line_loses_its_markers_once(model, lines, tmp_path):
    line = " </s> ".join([" ".join(lines)] * (3_000_000 // len(" ".join(lines))))
    (path := tmp_path / "line").write_text(line, "utf-8")
    with chunks_of(1 << 16):
        result = model.evaluate(path, no_bos=True, no_eos=True)
    assert result.log10_probability == pytest.approx(model.score(line, False, False), abs=1e-3)
