from collections import Counter

import pytest

import tallygram
from pipeline.running import run
from smoothing.registry import METHODS

import arpa_reference
from building import contents, use_sizing


def counted(lines, order):
    sentences = [["<s>", *line.split(" "), "</s>"] for line in lines]
    spans = (
        (s, i, n) for s in sentences for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )
    return Counter(tuple(s[i : i + n]) for s, i, n in spans)


def test_a_case_worked_on_paper():
    """D_2 is 1.5. After a, b is seen twice and kept, and c once and dropped."""
    model = tallygram.train(sentences=["a b", "a b", "a c"], order=2, prune=[0, 1])
    gamma = (1.5 + 1) / 3
    assert model.probability("b", ["a"]) == pytest.approx(0.5 / 3 + gamma * model.probability("b"))
    assert model.probability("c", ["a"]) == pytest.approx(gamma * model.probability("c"))


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].is_backoff])
@pytest.mark.parametrize("thresholds", [(0, 1, 2), (6, 6, 6)])
def test_the_right_ngrams_stay_and_sum_to_one(statistics, lines, tmp_path, method, thresholds):
    notation = f"{method}:variance=1" if method == "loglinear" else method
    pruned = statistics.fit(notation, order=3, prune=thresholds, output=tmp_path / "m.arpa")
    entries = arpa_reference.read_arpa(tmp_path / "m.arpa")
    expected = {g for g, count in counted(lines, 3).items() if count > thresholds[len(g) - 1]}
    assert set(entries) == expected | {("<unk>",)}
    assert tallygram.info(pruned.path, verify=True)["prune"] == list(thresholds)
    arpa_reference.assert_normalized(pruned, [*pruned.vocabulary[2:9], pruned.vocabulary[-1]])
    if method != "kneser-ney" and not thresholds[0]:
        whole = statistics.fit(notation, order=3)
        for *context, word in list(expected - {("<s>",)})[::20]:
            assert pruned.probability(word, context) == pytest.approx(
                whole.probability(word, context)
            )


@pytest.mark.parametrize("prune", ["0,0,1", "0,30", "8", "9999"])
def test_splitting_changes_nothing(statistics, lines, monkeypatch, prune):
    expected = [statistics.fit(method, prune=prune) for method in ("kneser-ney", "katz")]
    use_sizing(monkeypatch, run.Sizing(1 << 20, 400, 400))
    for model in expected:
        split = tallygram.train(sentences=lines, order=4, method=model.method, prune=prune)
        assert contents(split.path) == contents(model.path)


def test_a_context_that_keeps_every_word_takes_what_was_freed():
    sentences = ["a a a", "a <unk>", "a <unk>", "a b"]
    model = tallygram.train(sentences=[*sentences, "a"], order=2, method="witten-bell", prune=1)
    assert model.vocabulary == ("</s>", "<unk>", "a")
    arpa_reference.assert_normalized(model, ["a"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prune": "0,2,1"}, "must not fall"),
        ({"prune": "0 0 1"}, "such as 0,0,1"),
        ({"prune": "0,0,0,1"}, "4 thresholds for order 3"),
        ({"prune": "0,1", "method": "enhanced-deleted"}, "cannot be pruned"),
    ],
)
def test_bad_thresholds_are_refused(text, options, message):
    with pytest.raises(tallygram.UsageError, match=message):
        tallygram.train(text, **options)
