"""The programs that decoders use must give a pruned model the scores that we give it."""

import math

import pytest

import tallygram

from building import zipfian_lines

pytestmark = pytest.mark.slow

LIMITS = {
    "a fifth": {"max_ngrams": "20%"},
    "almost only unigrams": {"max_ngrams": 340},
    "by entropy": {"entropy_threshold": 3e-5},
}


@pytest.fixture(scope="module")
def full(lines):
    return tallygram.train(sentences=lines, order=5)


@pytest.fixture(scope="module")
def sentences(full):
    held_out = (line.split() for line in zipfian_lines(1800)[1500:])
    return [["<s>", *words, "</s>"] for words in held_out if {*words} <= {*full.vocabulary}]


@pytest.fixture(params=LIMITS)
def pruned(request, full, tmp_path):
    path = tmp_path / "m.arpa"
    return tallygram.prune(full, output=path, **LIMITS[request.param]), str(path)


def our_scores(model, sentences):
    assert len(sentences) > 100
    return model.score_many([words[1:-1] for words in sentences]).tolist()


def test_kenlm(pruned, sentences):
    theirs = pytest.importorskip("kenlm").Model(pruned[1])
    scores = [theirs.score(" ".join(words[1:-1])) for words in sentences]
    assert scores == pytest.approx(our_scores(pruned[0], sentences), abs=1e-3)


def test_kaldi(pruned, sentences, tmp_path):
    """Walk G.fst, and take a backoff arc only where the word has no arc."""
    kaldilm, table = pytest.importorskip("kaldilm"), tmp_path / "words.txt"
    text = kaldilm.arpa2fst(pruned[1], write_symbol_table=str(table))
    rows = [row for line in text.splitlines() if len(row := line.split()) > 3]
    arcs = {(row[0], row[2]): (row[1], sum(map(float, row[4:]))) for row in rows}
    labels = dict(line.rsplit(maxsplit=1) for line in table.read_text("utf-8").split("\n")[:-1])

    def score(words):
        state, costs = rows[0][0], 0
        for label in map(labels.get, words):
            while (state, label) not in arcs:
                state, cost = arcs[state, "0"]
                costs += cost
            state, cost = arcs[state, label]
            costs += cost
        return -costs / math.log(10)

    assert [*map(score, sentences)] == pytest.approx(our_scores(pruned[0], sentences), abs=1e-3)


def test_pocketsphinx(pruned, sentences, tmp_path):
    """It needs the two precautions that docs/formats.md gives."""
    sphinx, (model, path) = pytest.importorskip("pocketsphinx"), pruned
    if "entropy_threshold" in model.info()["pruning"]:
        tallygram.prune(model, max_ngrams="1B", output=(path := str(tmp_path / "filled.arpa")))
    theirs = sphinx.NGramModel(sphinx.Config(loglevel="ERROR"), sphinx.LogMath(), path)

    def score(words):
        latest_first = ((words[i::-1] + ["<s>"] * 3)[: model.order] for i in range(1, len(words)))
        return sum(map(theirs.prob, latest_first)) * math.log10(1.0001)

    assert [*map(score, sentences)] == pytest.approx(our_scores(model, sentences), abs=5e-3)
