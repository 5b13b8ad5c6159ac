import random
import re
from collections import Counter
from itertools import islice

import pyarrow as pa
import pytest

import tallygram
from pipeline.running import run
from smoothing.registry import METHODS

from building import use_sizing


def plain_samples(lines):
    training = [line for i, line in enumerate(lines) if i % 9 < 6]
    test = [line for i, line in enumerate(lines) if i % 9 >= 6]
    words, times = {word for line in training for word in line.split(" ")}, Counter(lines)
    first = [line for line in test if words.issuperset(line.split(" "))]
    second = [line for line in first if times[line] == 1]
    return training, [first, second, sorted(second)[: len(second) // 2]]


@pytest.mark.parametrize("sizing", [run.Sizing(), run.Sizing(900, 100)], ids=["whole", "split"])
def test_samples_and_perplexities_equal_a_plain_computation(lines, tmp_path, monkeypatch, sizing):
    # "w1\x01" sorts after the word "w1" but before the sentence "w1 w2".
    lines = [line.replace("w2 ", "w1\x01 ") for line in lines]
    (tmp_path / "text").write_text("\n".join(lines), "utf-8")
    use_sizing(monkeypatch, sizing)
    study = tallygram.study_peto(tmp_path / "text", buckets="3,15")
    training, samples = plain_samples(lines)
    assert len(samples[0]) > len(samples[1]) > 100
    for method in study.tables["fits"]["method"].to_pylist():
        model = tallygram.train(sentences=training, order=2, method=method)
        for ours, sample in zip(study.summary["samples"], samples, strict=True):
            expected = model.evaluate(sentences=sample)
            assert (ours["sentences"], ours["tokens"]) == (expected.sentences, expected.tokens)
            assert ours["perplexity"][method] == pytest.approx(expected.perplexity)


def test_the_tables_hold_the_fitted_parameters(lines, client):
    study = tallygram.study_peto(sentences=lines, client=client)
    training, _ = plain_samples(lines)
    assert sum(study.tables["words"]["u"].to_pylist()) == pytest.approx(study.summary["alpha"])
    model = tallygram.train(sentences=training, order=2, method="deleted-interpolation:buckets=3")
    papers = tallygram.train(sentences=training, order=2, method="dirichlet:solver=mackay")
    assert study.summary["alpha_mackay"] == pytest.approx(papers.info()["parameters"]["alpha"])
    assert study.summary["alpha_mackay"] != pytest.approx(study.summary["alpha"])
    lambdas = model.info()["parameters"]["lambdas"]
    assert study.tables["lambdas"]["lambda"].to_pylist()[:3] == pytest.approx(lambdas)
    assert [fit["iterations"] > 2 for fit in study.summary["fits"]] == [True] * 4 + [
        False,
        True,
        True,
    ]


def test_the_report_judges_the_papers_solver_and_shows_the_types(tmp_path):
    """The d-words are followed by the n-words, and the n-words by the v-words."""
    rng = random.Random(0)
    lines = [" ".join(f"{kind}{rng.randrange(30)}" for kind in "dnvdn") for _ in range(900)]
    study = tallygram.study_peto(sentences=lines, buckets="3", output=tmp_path / "out")
    found = study.summary["samples"][1]["perplexity"]
    assert f"own solver has perplexity {found['dirichlet:solver=mackay']:.2f}," in study.findings[0]
    assert f"mixture) it has {found['dirichlet-mixture']:.2f}," in study.findings[0]
    assert found["dirichlet-mixture"] < found["dirichlet"]
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert re.search(r"(d\d+\W+){3,}(n\d+\W+){3,}", re.sub("<[^>]*>", " ", page))


def test_without_memory_for_the_mixture_the_rest_is_done(lines, tmp_path, monkeypatch):
    monkeypatch.setattr(METHODS["dirichlet-mixture"], "memory", lambda *_: 1 << 50)
    with pytest.warns(tallygram.DataWarning, match="leaves out dirichlet-mixture: .* memory"):
        study = tallygram.study_peto(sentences=lines, buckets="3", output=tmp_path / "out")
    assert study.summary["fits"][-1]["method"] == "dirichlet:solver=mackay"
    assert "The mixture was left out" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_books(data):
    with pa.input_stream(data("books", "train")[0]) as stream:
        lines = list(islice(stream.read(30_000_000).split(b"\n"), 135_000))
    summary = tallygram.study_peto(sentences=map(bytes.decode, lines)).summary
    assert summary["training"]["tokens"] - summary["training"]["sentences"] == 2_087_186
    assert summary["alpha"] == pytest.approx(257.33, abs=0.01)
    expected = [
        (39_017, 858_864, [153.94, 152.21, 150.46, 155.27, 138.74]),
        (34_531, 845_855, [160.12, 158.26, 156.42, 161.21, 144.22]),
        (17_265, 399_031, [132.73, 131.41, 129.75, 133.76, 120.18]),
    ]
    for sample, (sentences, tokens, perplexities) in zip(summary["samples"], expected, strict=True):
        assert (sample["sentences"], sample["tokens"]) == (sentences, tokens)
        assert list(sample["perplexity"].values())[:5] == pytest.approx(perplexities, rel=1e-4)
        assert sample["perplexity"]["dirichlet-mixture"] < min(perplexities[:4])
