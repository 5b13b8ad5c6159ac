import csv
import math

import numpy as np
import pytest

import tallygram
from pipeline.running import run
from smoothing.studies.association import t_score

from building import use_sizing


def test_nugues_table_of_the_collocates_of_set():
    """Table 4.6, where C(set)/N is 0.003447."""
    frequency = np.array([134_882, 1_228_514, 1_375_856, 52_036, 123_831])
    scores = t_score(np.array([5512, 7296, 7688, 888, 1252]), 0.003447, frequency, 1)
    assert scores == pytest.approx([67.980, 35.839, 33.592, 23.780, 23.320], abs=0.01)


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize(
    ("measure", "theirs"),
    [
        ("t-score", "student_t"),
        ("mutual-information", "pmi"),
        ("log-likelihood", "likelihood_ratio"),
    ],
)
def test_the_measures_agree_with_nltk(statistics, lines, window, measure, theirs):
    nltk = pytest.importorskip("nltk.collocations")
    words = [word for line in lines for word in (*line.split(" "), *[None] * window)]
    finder = nltk.BigramCollocationFinder.from_words(words, window_size=window + 1)
    finder.apply_freq_filter(2)
    expected = dict(finder.score_ngrams(getattr(nltk.BigramAssocMeasures, theirs)))
    rows = tallygram.collocations(
        statistics, measure=measure, window=window, min_pair_count=2, top=10**9
    )
    assert {(row["first"], row["second"]): row["score"] for row in rows} == pytest.approx(
        expected, abs=1e-8
    )
    assert [row["score"] for row in rows] == sorted((row["score"] for row in rows), reverse=True)


def test_the_good_turing_t_has_the_models_estimates_and_variances(statistics):
    model, tokens = statistics.fit("enhanced-good-turing"), statistics.info()["tokens"]
    for row in tallygram.collocations(statistics.path, measure="good-turing-t", top=500)[::10]:
        joint, variance = model.joint(row["first"], row["second"])
        chance = row["first_count"] * row["second_count"] / tokens**2
        assert row["score"] == pytest.approx((joint - chance) / math.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"window": 3, "measure": "good-turing-t"}])
def test_text_in_small_parts_gives_what_statistics_give(statistics, text, monkeypatch, options):
    expected = tallygram.collocations(statistics, **options)
    use_sizing(monkeypatch, run.Sizing(20_000, 900, 900))
    assert tallygram.collocations(text, **options) == [pytest.approx(row) for row in expected]


def test_one_word_on_either_side(statistics):
    def pairs(**options):
        rows = tallygram.collocations(
            sentences=["a x b", "x c <unk>"], word="X", lowercase=True, **options
        )
        return {row["first"] + row["second"] for row in rows}

    assert (pairs(), pairs(side="left"), pairs(side="right")) == (
        {"ax", "xb", "xc"},
        {"ax"},
        {"xb", "xc"},
    )
    with pytest.raises(tallygram.Error, match="not a word of this corpus"):
        tallygram.collocations(statistics, word="absent")
    with pytest.raises(tallygram.Error, match="needs order 5"):
        tallygram.collocations(statistics, window=4)


def test_no_token_becomes_a_formula_in_csv(tmp_path, command):
    (tmp_path / "t").write_text('=1+1 @a\n-2 +b\n"=c,=d e;=f\n')
    _, *rows = csv.reader(command(f"collocations {tmp_path}/t --csv").splitlines())
    assert sorted(row[:2] for row in rows) == [['"=c,=d', "e;=f"], ["'-2", "'+b"], ["'=1+1", "'@a"]]
    assert all(float(row[2]) > 0 for row in rows)


@pytest.mark.parametrize("options", [{}, {"window": 2}, {"measure": "good-turing-t"}])
def test_punctuation_is_left_out_before_the_top_is_taken(lines, options):
    sentences = [f'" {line} , -- ❤️ _ .' for line in lines]
    rows = tallygram.collocations(sentences=sentences, top=15, **options)
    marks = {'"', ",", "--", "❤️", "_", "."}
    assert len(rows) == 15
    assert not marks & {row[side] for row in rows for side in ("first", "second")}
    every = tallygram.collocations(sentences=sentences, top=10**9, punctuation=True, **options)
    assert every[0]["first"] in marks
    assert rows == [row for row in every if not marks & {row["first"], row["second"]}][:15]


@pytest.mark.parametrize(
    ("line", "flags", "pairs"),
    [
        ("मैं हूँ ।", "", {"मैं हूँ"}),
        ("कि।", "--tokenizer chars", {"क ि"}),
        ("page 12 , 3.5 n't", "--fold-numbers", {"page #", "# n't"}),
        ("a # b 1", "", {"b 1"}),
        ("a , . b", "--word ,", {"a ,"}),
        ("a , b", "--punctuation", {"a ,", ", b"}),
    ],
)
def test_what_counts_as_a_word(tmp_path, command, line, flags, pairs):
    (tmp_path / "t").write_text(line, "utf-8")
    _, *rows = csv.reader(command(f"collocations {tmp_path}/t --csv {flags}").splitlines())
    assert {" ".join(row[:2]) for row in rows} == pairs
