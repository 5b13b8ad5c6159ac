"""Each worded finding of the studies, on a corpus where it holds and on one where it does not."""

import random
from itertools import accumulate

import pyarrow as pa
import pytest

import tallygram

PRECISION, EFFICIENCY, UNSEEN, BIAS, DRIFT = range(5)


@pytest.fixture(scope="module")
def language():
    rng, names = random.Random(0), [f"w{i}" for i in range(5000)]
    weights = list(accumulate(1 / rank for rank in range(1, 5001)))
    return [" ".join(rng.choices(names, cum_weights=weights, k=12)) for _ in range(30_000)]


@pytest.fixture
def two_texts(tmp_path):
    def findings(training, test):
        (tmp_path / "test").write_text("\n".join(test), "utf-8")
        return tallygram.study_church_gale(sentences=training, test=tmp_path / "test").findings

    return findings


def dialect(lines):
    """Two common words have changed places with two rarer ones."""
    other = {"w1": "w7", "w7": "w1", "w2": "w9", "w9": "w2"}
    return [" ".join(other.get(word, word) for word in line.split(" ")) for line in lines]


def independent_words(lines, length, words):
    rng, names = random.Random(0), [f"w{i}" for i in range(words)]
    return [" ".join(rng.choices(names, k=length)) for _ in range(lines)]


def test_darwin_is_not_austen_but_their_shuffled_lines_are_one_language(data):
    books = [*data("prose", "darwin-descent"), *data("prose", "austen")]
    study = tallygram.study_church_gale(books[0], test=books[1], tokenizer="words")
    assert "The two texts differ" in study.findings[DRIFT]
    lines = [line for book in books for line in text_of(book).splitlines()]
    random.Random(0).shuffle(lines)
    assert "not clearly different" in tallygram.study_church_gale(sentences=lines).findings[DRIFT]


def text_of(path):
    with pa.input_stream(path) as stream:
        return stream.read().decode()


def test_two_samples_of_one_language_bear_the_paper_out(language, two_texts):
    findings = two_texts(language[:15_000], language[15_000:])
    assert (
        "10 to 49 times, enhanced Good-Turing predicts the test counts nearly"
        in findings[PRECISION]
    )
    assert "Good-Turing makes better use" in findings[EFFICIENCY]
    assert "not all alike" in findings[UNSEEN]
    assert "of rare words (the 6 lowest bins)" in findings[BIAS]
    assert "not clearly different" in findings[DRIFT]
    assert not any("no fair test" in finding for finding in findings)


def test_another_language_is_no_test_of_the_methods(language, two_texts):
    findings = two_texts(language[:15_000], dialect(language[15_000:]))
    assert "differ in their language" in findings[DRIFT]
    assert "beyond chance" in findings[PRECISION]
    assert "makes better use" not in findings[EFFICIENCY]
    assert all("no fair test" in findings[k] for k in (PRECISION, EFFICIENCY, BIAS))


def test_a_copy_is_called_one(language, two_texts):
    findings = two_texts(language[:3000], [*language[:2000], *language[3000:4000]])
    assert "more alike than chance allows" in findings[DRIFT]
    assert "test text repeats the training text" in findings[EFFICIENCY]


@pytest.mark.parametrize("training", [600, 3000, 5400])
def test_words_that_repeat_within_a_line_do_not_make_two_languages(language, two_texts, training):
    lines = [f"{line} {line}" if k % 3 else line for k, line in enumerate(language[:6000])]
    assert "not clearly different" in two_texts(lines[:training], lines[training:])[DRIFT]


def test_two_languages_are_told_apart_in_one_line_each(language, two_texts):
    first, second = " ".join(language[:1200]), " ".join(dialect(language[1200:2400]))
    assert "differ in their language" in two_texts([first], [second])[DRIFT]


def test_errors_in_a_few_cells_may_be_chance(language):
    findings = tallygram.study_church_gale(sentences=language[:16_000]).findings
    assert "may be chance" in findings[PRECISION]


def test_a_small_lead_names_no_winner(data):
    [book] = data("prose", "darwin-descent")
    findings = tallygram.study_church_gale(sentences=text_of(book).splitlines()[:900]).findings
    assert "Neither enhanced method" in findings[EFFICIENCY]


def test_among_equally_likely_words_unseen_pairs_are_alike_and_none_is_rare():
    findings = tallygram.study_church_gale(sentences=independent_words(300, 300, 300)).findings
    assert "cannot be told apart" in findings[UNSEEN]
    assert "of rare words" not in findings[BIAS]


def test_petos_findings_hold_for_independent_words():
    models, weights, samples = tallygram.study_peto(
        sentences=independent_words(6000, 9, 10)
    ).findings
    assert "that holds here" in models
    assert "matters little here" in weights
    assert "samples 1 and 2 are the same" in samples
    assert "is much the same" in samples


def test_petos_findings_fail_where_some_contexts_are_far_more_certain_than_others():
    """The phrases sort first, and each of their rare words has only one word after it."""
    rng = random.Random(0)
    starts = (rng.choices(range(400), k=4) for _ in range(1500))
    lines = [" ".join(f"a{k} b{k}" for k in some) for some in starts]
    lines += [*independent_words(1500, 8, 30), *["w1 w2"] * 90]
    rng.shuffle(lines)
    models, weights, samples = tallygram.study_peto(sentences=lines, buckets="1,150").findings
    assert "does not hold here" in models
    assert "matters more here" in weights
    assert "repeated sentences left in" in samples
    assert "depends on the sentences chosen" in samples
    assert "several numbers" in tallygram.study_peto(sentences=lines, buckets="3").findings[1]
